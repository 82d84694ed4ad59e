"""Gehan's equation for one cause on event shares: its roots, their influence, and the residuals."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ..._types import Array
from ...core._estimability import check_causes_are_seen
from ...core._matched_sets import with_sets_as_units
from ...core._pseudo_data import PseudoData
from ...inputs._times import merge_near_ties
from ...solvers._arrays import row_blocks
from ...solvers._cox import CoxPoint, CoxProblem, Sensitivity
from ...solvers._linalg import quartile_scale, standardize, times_in_place
from ...solvers._newton import maximize
from ...solvers._risk_sets import RiskSets
from ..cox._hazards import Hazards
from ._gehan import GehanPoint, GehanProblem, minimize_kinked
from ._hazard import ResidualHazard, speed

_RULE_EXPONENT = -0.26
_MANY_ROWS = 20_000  # beyond which smoothing no longer changes the residuals' spread
_MANY_COLUMNS = 30  # with which the Jacobian costs far more than the equation
_NARROWING = 3  # Newton's method follows the root when the bandwidth shrinks by no more than this
# Of the unsmoothed coefficients, in standard deviations of log time and of each column.
_EXACT, _ROUGH = 1e-11, 1e-5


@dataclass(frozen=True, eq=False)
class Root:
    """A solution, with the smoothed equation's state where that was last evaluated."""

    coef: Array
    unsettled: Array
    n_iter: int
    point: GehanPoint


class RankEquation:
    """The equation on some pseudo-data. Arguments and results are in the user's units."""

    def __init__(self, pseudo: PseudoData, cause: int, draw: Array | None = None) -> None:
        """Set up the equation. `draw` is what perturbation has multiplied each weight by."""
        check_causes_are_seen(sample := pseudo.sample)
        self.pseudo, self.sample, self.cause = pseudo, sample, cause
        # Both rows of every pair in such a stratum carry one unit's weight, but a unit counts once.
        unit = (with_sets_as_units(sample) if draw is None else sample).outcome.unit
        has_one_unit = sample.stratum_maximum(unit) == -sample.stratum_maximum(-unit)
        self.in_one_unit = has_one_unit[sample.stratum]
        self._pair_weight = sample.outcome.weight
        if draw is not None:
            self._pair_weight = self._pair_weight / np.where(self.in_one_unit, np.sqrt(draw), 1)
        n_strata = len(sample.layout.stratum_levels)
        self.scaled = standardize(sample.covariates, sample.stratum, n_strata)
        log_time = standardize(np.log(sample.outcome.time)[:, None], sample.stratum, n_strata)
        self._log_time, self._time_unit = log_time.values[:, 0], float(log_time.scale[0])
        self.coef_unit = self._time_unit / self.scaled.scale
        self.problem = self._problem(pseudo.share(cause))

    def _problem(self, share: Array) -> GehanProblem:
        outcome, X = self.sample.outcome, self.scaled.values
        data = (X, self._log_time, self._pair_weight, outcome.event, share, self.sample.stratum)
        return GehanProblem(*data, self.sample.layout.free_terms)

    def apply_rule(self) -> tuple[Array, float, bool]:
        """Return a starting point, and the bandwidth of Section 4.1 of Qiu et al. (2019).

        That is n^-0.26 times the standard deviation of the residuals of the events known to have
        the cause, under the unsmoothed fit to those events. If they have no spread, that of the
        log times is used, and the last result is false.
        """
        outcome = self.sample.outcome
        factor, rows = len(outcome.time) ** _RULE_EXPONENT, outcome.cause == self.cause
        problem = self._problem(rows[outcome.event] * 1.0)
        start = self._smoothed(problem, np.zeros(len(self.coef_unit)), factor, tolerance=0.03)
        coef = (start if len(rows) > _MANY_ROWS else self.unsmoothed(start, exact=False)).coef

        residual = (self._log_time - self.scaled.values @ (coef / self.coef_unit))[rows]
        weight = outcome.weight[rows]
        stratum = np.unique(self.sample.stratum[rows], return_inverse=True)[1]
        mean = np.bincount(stratum, weight * residual) / np.bincount(stratum, weight)
        residual -= mean[stratum]
        freedom = max(len(residual) - stratum.max() - 1, 1)
        spread = np.sqrt(np.average(residual**2, weights=weight) * len(residual) / freedom)
        # Far tails would widen the rule without bound, and bias the fit.
        spread = min(spread, 2 * quartile_scale(residual, weight) or np.inf)
        has_spread = bool(spread > 10 * _ROUGH)
        return coef, float(factor * (spread if has_spread else 1) * self._time_unit), has_spread

    def at(self, coef: Array, bandwidth: float) -> GehanPoint:
        """Evaluate the smoothed equation."""
        return self.problem.at(coef / self.coef_unit, bandwidth=bandwidth / self._time_unit)

    def smoothed(self, start: Array, bandwidth: float) -> Root:
        """Find the root of the smoothed equation that Newton's method reaches from `start`."""
        width, is_costly = bandwidth / self._time_unit, len(start) > _MANY_COLUMNS
        return self._smoothed(self.problem, start / self.coef_unit, width, is_costly=is_costly)

    def _smoothed(self, problem: GehanProblem, start: Array, width: float, **options: Any) -> Root:
        evaluate = partial(problem.at, bandwidth=width)
        maximum = maximize(evaluate, evaluate(start), free=problem.free, **options)
        point = maximum.point
        unsettled = maximum.unsettled | point.flat_columns()
        return Root(point.coef * self.coef_unit, unsettled, maximum.n_iter, point)

    def follow(self, root: Root, bandwidth: float) -> Root:
        """Move a root to another bandwidth, which may be 0."""
        if bandwidth == 0:
            return self.unsmoothed(root, exact=True)
        width = root.point.bandwidth * self._time_unit
        while not np.isclose(width, bandwidth, rtol=1e-12, atol=0):
            width = max(width / _NARROWING, bandwidth)
            root = self.smoothed(root.coef, width)
        return root

    def unsmoothed(self, root: Root, *, exact: bool) -> Root:
        """Minimise the loss itself, from a root of the smoothed equation."""
        # With many pairs the loss is nearly smooth, and a short step does mean a near minimum.
        tolerance = _EXACT if exact else min(10 * _EXACT * len(self._log_time), _ROUGH)
        point = root.point
        is_flat = point.flat_columns().any()
        guess = np.diag(point.problem.free * 1.0) if is_flat else point.inverse_information
        coef, converged = minimize_kinked(point.problem.unsmoothed, point.coef, guess, tolerance)
        unsettled = root.unsettled | (point.problem.free & (not converged))
        return replace(root, coef=coef * self.coef_unit, unsettled=unsettled)

    def by_unit(self, moved: Sensitivity) -> Array:
        """Turn derivatives to the rows' log weights and event shares into the units' influence."""
        return self.pseudo.influence_of(self.cause, self.pseudo.by_group(moved.weight), moved.share)

    def influence(self, root: Root) -> Array:
        """Differentiate a root of the smoothed equation, at a fixed bandwidth."""
        to_coef = root.point.inverse_information * self.coef_unit
        sensitivity = root.point.gradient_sensitivity()
        sensitivity.weight[self.in_one_unit] /= 2
        influence = times_in_place(self.by_unit(sensitivity), to_coef)
        influence[:, root.unsettled] = np.nan
        return influence

    def residuals(self, coef: Array) -> tuple[ResidualHazard, CoxPoint]:
        """Return the Nelson-Aalen estimate, equation (4), and a model that differentiates it."""
        sample, outcome, centre = self.sample, self.sample.outcome, self.scaled.centre
        parts = (
            speed(sample.covariates[rows], centre[sample.stratum[rows]], coef)
            for rows in row_blocks(*sample.covariates.shape)
        )
        clock = outcome.time * np.concatenate(list(parts))
        (clock,) = merge_near_ties(clock)
        sets = RiskSets.build(clock, outcome.event, None, sample.stratum)
        data = (sample.covariates[:, :0], outcome.weight, self.pseudo.share(self.cause), sets)
        point = CoxProblem(*data, efron=False, penalty=np.empty(0)).at(np.empty(0))
        jumps = point.hazard_jump[:, None]
        baseline = Hazards(np.empty((1, 0)), centre[:, :0], sets.time, sets.stratum, jumps)
        return ResidualHazard(coef, centre, baseline, sample.stratum_maximum(clock)), point
