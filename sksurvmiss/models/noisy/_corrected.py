"""The Cox likelihood corrected for normal errors in some columns: (3.5) of Chen and Yi (2020).

Each row's risk is divided by its error's moment generating function. Ties are Breslow's.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Self, TypeVar

import numpy as np

from ..._types import Array
from ...nuisance._noise import RowNoise
from ...solvers._cox import CoxPoint, CoxProblem
from ...solvers._linalg import add_scaled
from ...solvers._newton import Maximum, Point, is_large, maximize

P = TypeVar("P", bound=Point)

_LEAST_STRIDE = 1 / 128


@dataclass(frozen=True, eq=False)
class RowDerivatives:
    """How some results, one a column, move with each row."""

    weight: Array  # (rows, results), to the log of its weight
    log_risk: Array  # (rows, results)
    # (rows,), where result k belongs to covariate k: to that covariate in the risk sets' means
    column: Array | None = None
    share: Array | None = None  # (events, results), for sums of hazard jumps

    def __add__(self, other: Self) -> "RowDerivatives":
        """Add the derivatives of two results, each of which has a column for each covariate."""
        assert self.column is not None
        return RowDerivatives(
            self.weight + other.weight, self.log_risk + other.log_risk, self.column + other.column
        )


class CorrectedPoint:
    """The corrected likelihood at one value of the coefficients.

    The slope of a row's log risk is its covariates less ``covariance @ coef``. So `cox`, the plain
    likelihood on those shifted columns, has the right risks and their right first derivatives.
    """

    def __init__(self, problem: CoxProblem, noise: RowNoise, coef: Array) -> None:
        self.coef, self.noise, self.event_mass = coef, noise, problem.observed
        self._shift = np.zeros((len(noise.overlap), len(coef)))
        self._shift[:, noise.columns] = noise.by_pattern @ coef[noise.columns]
        self._unshifted = CoxPoint(problem, coef, offset=self._of_rows(self._shift @ coef / -2))
        self.value = self._unshifted.value

    @cached_property
    def cox(self) -> CoxPoint:
        """Give the plain likelihood on the shifted columns. Value and score do not need it."""
        problem, shift = self._unshifted.problem, self._shift
        if not shift.any():
            return self._unshifted
        shifted = problem.with_columns(problem.X - self._of_rows(shift))
        return CoxPoint(shifted, self.coef, offset=self._of_rows(shift @ self.coef / 2))

    def _of_rows(self, by_pattern: Array) -> Array:
        return by_pattern if len(by_pattern) == 1 else by_pattern.take(self.noise.pattern, axis=0)

    @cached_property
    def gradient(self) -> Array:
        """Give the corrected score, equation (B.5)."""
        plain = self._unshifted
        return plain.gradient + self.noise.sum_by_pattern(plain.expected) @ self._shift

    @cached_property
    def information(self) -> Array:
        """Give minus the Hessian: the risk sets' variance less that of the errors."""
        return self.cox.information - self._total_noise(self.cox.expected)

    def _total_noise(self, weight: Array) -> Array:
        noise, total = self.noise, np.zeros((len(self.coef),) * 2)
        total[np.ix_(noise.columns, noise.columns)] = noise.cov * noise.total_overlap(weight)
        return total

    def score_derivatives(self) -> RowDerivatives:
        """Differentiate the score, at fixed coefficients."""
        of_means = self._mean_derivatives(self.cox.problem.step_mass)
        to_weight = self.deviation()
        to_weight *= self.event_mass[:, None]
        to_weight += of_means.weight
        return replace(of_means, weight=to_weight)

    def deviation(self) -> Array:
        """Return each event's covariates less the corrected mean in its risk set; else 0."""
        cox, is_event = self.cox, np.zeros(len(self.event_mass))
        is_event[cox.risk_sets.events] = 1
        deviation = cox.problem.X + self._of_rows(self._shift)
        deviation *= is_event[:, None]
        add_scaled(deviation, -is_event, cox.mean, cox.risk_sets.stop - 1)
        return deviation

    def hazard_derivatives(self, loading: Array) -> RowDerivatives:
        """Differentiate `loading.T @ hazard_jump`, at fixed coefficients."""
        cox, moved = self.cox, self.cox.hazard_sensitivity(loading)
        to_log_risk = moved.weight.copy()
        to_log_risk[cox.risk_sets.events] -= cox.problem.share[:, None] * moved.share
        return RowDerivatives(moved.weight, to_log_risk, share=moved.share)

    def slope_derivatives(self, loading: Array, tilt: Array) -> RowDerivatives:
        """Differentiate `loading.T @ hazard_jump + tilt @ jump_slope`, at fixed coefficients."""
        of_jumps = self.hazard_derivatives(loading - tilt[:, None] * self.cox.mean)
        of_means = self._mean_derivatives(tilt * self.cox.hazard_jump)
        return replace(of_jumps, column=np.zeros(len(self.event_mass))) + of_means

    def _mean_derivatives(self, factor: Array) -> RowDerivatives:
        """Differentiate `-factor @ mean`, for the covariates' mean in each risk set."""
        cox, rate = self.cox, factor / self.cox.denominator
        column = -cox.risk * cox.risk_sets.while_at_risk(rate)
        to_log_risk = cox.risk_sets.while_at_risk(cox.mean, rate)
        to_log_risk *= cox.risk[:, None]
        add_scaled(to_log_risk, column, cox.problem.X)
        return RowDerivatives(to_log_risk, to_log_risk, column)

    def to_coef(self, derivatives: RowDerivatives) -> Array:
        """Carry derivatives on to the coefficients, in shape (coefficients, results)."""
        total = self.cox.problem.X.T @ derivatives.log_risk
        if derivatives.column is not None:
            total -= self._total_noise(derivatives.column)
        return total

    def to_noise(self, derivatives: RowDerivatives) -> Array:
        """Carry derivatives on to the errors' covariance, in shape (noisy, noisy, results)."""
        noise, coef = self.noise, self.coef[self.noise.columns]
        by_pattern = noise.sum_by_pattern(np.ones(len(noise.pattern)), derivatives.log_risk)
        total = np.einsum("gab,gr->abr", noise.overlap * np.outer(coef, coef / -2), by_pattern)
        if derivatives.column is not None:
            of_means = noise.total_overlap(derivatives.column) * coef
            total[np.arange(len(coef)), :, noise.columns] -= of_means
        return total


class NoMaximumError(Exception):
    """Newton's method left the region in which the objective is concave."""

    def __init__(self, fraction: float = 0.0) -> None:
        super().__init__(fraction)
        self.fraction = fraction  # of the noise, up to which a maximum was found


def concave_maximum(
    evaluate: Callable[[Array], P],
    start: Array,
    free: Array,
    doubtful: Array,
    *,
    is_costly: bool = False,
) -> Maximum[P]:
    """Maximise while the information is positive definite, and raise `NoMaximumError` otherwise.

    The coefficients marked `doubtful` are already known to be on their way to infinity.
    """
    if not np.isfinite((first := evaluate(start)).value):
        raise NoMaximumError
    maximum = maximize(
        evaluate, first, free=free & ~doubtful, is_costly=is_costly, while_concave=True
    )
    if maximum.unsettled.any():
        raise NoMaximumError
    return replace(maximum, unsettled=doubtful)


def follow_maximum(
    problem: CoxProblem, noise: RowNoise, naive: Maximum[CoxPoint], free: Array
) -> Maximum[CorrectedPoint]:
    """Follow the naive fit's maximum as the noise grows from none to all.

    The likelihood is unbounded, and this local maximum vanishes where it meets a saddle point.
    """
    coef, n_iter, reached, stride = naive.point.coef, naive.n_iter, 0.0, 1.0
    while stride >= _LEAST_STRIDE:
        fraction = min(reached + stride, 1.0)
        evaluate = partial(CorrectedPoint, problem, noise.times(fraction))
        try:
            maximum = concave_maximum(
                evaluate, coef, free, naive.unsettled, is_costly=is_large(problem.X)
            )
        except NoMaximumError:
            stride = (fraction - reached) / 2
            continue
        coef, n_iter, reached = maximum.point.coef, n_iter + maximum.n_iter, fraction
        if reached == 1:
            return replace(maximum, n_iter=n_iter)
    raise NoMaximumError(reached)
