"""Gehan's rank equation with weights and fractional events, smoothed or not.

An event i of mass `weight * share` meets each row j of its stratum, and the loss is the positive
part of ``residual_j - residual_i``. Its gradient is equation (6) of Qiu et al. (2019), and with
a normal distribution function in place of the indicator, equation (7).
"""

from functools import cached_property

import numpy as np

from ..._types import Array
from ...solvers._linalg import add_scaled, invert_information, weighted_gram
from ...solvers._risk_sets import RiskSets
from ...solvers._sensitivity import Sensitivity
from ._pair_sums import PairSums


class GehanProblem:
    """The data of a rank fit. The loss is a mean over pairs, so its scale is that of `log_time`."""

    def __init__(
        self,
        X: Array,
        log_time: Array,
        weight: Array,
        event: Array,
        share: Array,
        stratum: Array,
        free: Array | None = None,
    ) -> None:
        self.free = np.ones(X.shape[1], dtype=bool) if free is None else free
        self.X, self.log_time, self.weight = X, log_time, weight
        self.event, self.stratum = event, stratum
        self.mass = np.zeros(len(weight))
        self.mass[event] = weight[event] * share
        # What each row would weigh in pairs, were it a whole event.
        self.unit_mass = weight / (np.abs(self.mass) @ np.bincount(stratum, weight)[stratum])
        self.mass[event] = self.unit_mass[event] * share

    def at(self, coef: Array, bandwidth: float) -> "GehanPoint":
        """Evaluate the smoothed loss."""
        return GehanPoint(self, coef, bandwidth)

    @cached_property
    def _ranked(self) -> RiskSets:
        """Give the risk sets of rows that are sorted by stratum and residual, with no ties."""
        rank = np.arange(len(self.stratum))
        return RiskSets.build(rank, rank >= 0, None, np.sort(self.stratum))

    def unsmoothed(self, coef: Array) -> tuple[float, Array]:
        """Return the loss itself, and a subgradient, for which any order of ties will do."""
        residual, sets = self.log_time - self.X @ coef, self._ranked
        order = np.lexsort((residual, self.stratum)) if sets.stratum.any() else np.argsort(residual)
        weight, mass, slope = self.weight[order], self.mass[order], np.empty(len(order))
        slope[order] = weight * sets.while_at_risk(mass) - mass * sets.at_risk(weight)
        return float(slope @ residual), -slope @ self.X


class GehanPoint:
    """Minus the smoothed loss at one value of the coefficients, to be maximised."""

    def __init__(self, problem: GehanProblem, coef: Array, bandwidth: float) -> None:
        self.problem, self.coef, self.bandwidth = problem, coef, bandwidth
        residual = problem.log_time - problem.X @ coef
        self.pairs = pairs = PairSums(residual / bandwidth, problem.stratum)
        moments = pairs.moments(np.column_stack([problem.weight, problem.mass]))
        self._weight_above = pairs.above(moments[:, :1])[:, 0]
        self._mass_below = pairs.below(moments[:, 1:])[:, 0]
        weight_near, mass_near = pairs.near(moments).T
        self._closeness = problem.mass * weight_near + problem.weight * mass_near
        self._slope = problem.weight * self._mass_below - problem.mass * self._weight_above
        # The integral of the distribution function is gap * distribution + density.
        self.value = -float(self._slope @ residual + bandwidth * self._closeness.sum() / 2)

    @cached_property
    def gradient(self) -> Array:
        """Give minus the estimating function."""
        return self._slope @ self.problem.X

    @cached_property
    def _covariate_moments(self) -> tuple[Array, Array]:
        X, weight, mass = self.problem.X, self.problem.weight, self.problem.mass
        return self.pairs.moments(X, weight), self.pairs.moments(X, mass)

    @cached_property
    def information(self) -> Array:
        """Give the estimating function's Jacobian, the matrix A of the paper."""
        cross = self.pairs.near_product(*self._covariate_moments)
        return (weighted_gram(self.problem.X, self._closeness) - cross - cross.T) / self.bandwidth

    @cached_property
    def inverse_information(self) -> Array:
        """Give the matrix that turns a change in the gradient into one in the coefficients."""
        return invert_information(self.information, self.problem.free)[0]

    def flat_columns(self) -> Array:
        """Mark the coefficients of directions in which no pair is close: any value fits as well."""
        free = self.problem.free
        values, vectors = np.linalg.eigh(self.information * np.outer(free, free))
        return free & ((vectors[:, np.abs(values) < 1e-12] ** 2).sum(axis=1) > 1e-6)

    def gradient_sensitivity(self) -> Sensitivity:
        """Differentiate the gradient at its root. A row counts as an event and as a comparison."""
        problem, (by_weight, by_mass) = self.problem, self._covariate_moments
        to_mass = self.pairs.above(by_weight)
        add_scaled(to_mass, -self._weight_above, problem.X)
        to_share = to_mass.compress(problem.event, axis=0)
        to_share *= problem.unit_mass[problem.event, None]
        to_mass *= problem.mass[:, None]
        add_scaled(to_mass, problem.weight * self._mass_below, problem.X)
        add_scaled(to_mass, -problem.weight, self.pairs.below(by_mass))
        return Sensitivity(to_mass, to_share)
