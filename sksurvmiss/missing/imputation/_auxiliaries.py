"""Auxiliaries as predictors of the covariates, less what they owe to the outcome.

A risk factor enters the working Cox model as it is. But no Cox model follows an auxiliary that is
measured after the event, or that nearly gives its time away. Only the rest of such a one may count.
"""

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy.stats import rankdata

from ..._types import Array
from ...data._outcome import Outcome
from ...data._subjects import Subjects
from ...solvers._linalg import pseudo_inverse, weighted_gram

# Of an auxiliary's variance given the covariates. A hazard ratio of 2 a deviation explains less.
_MOST_EXPLAINED = 0.35


class Summaries:
    """The outcome as predictors, on a scale of about 1."""

    def __init__(self, outcome: Outcome, subjects: Subjects, exposure: Array) -> None:
        self._event, self._subjects, self._n_causes = outcome.event, subjects, len(outcome.causes)
        n_known = np.count_nonzero(outcome.cause >= 0) / self._n_causes
        degree = 1 + int(np.searchsorted([20, 40, 80], n_known))
        self.event_time = _polynomials(outcome.time[outcome.event], degree)
        time, hazard = _polynomials(subjects.time, degree), subjects.sum(exposure)
        parts = [hazard / hazard.std().clip(1e-9), time, time * subjects.has_event[:, None]]
        self._follow_up = np.column_stack(parts)

    def of_events(self, cause: Array) -> Array:
        """Describe each event, given the cause of every row."""
        return np.hstack(
            [self.event_time, cause[self._event, None] == np.arange(1, self._n_causes)]
        )

    def of_rows(self, cause: Array) -> Array:
        """Describe the whole follow-up of each row's subject."""
        counts = self._subjects.sum(1.0 * (cause[:, None] == np.arange(self._n_causes)))
        return np.hstack([self._follow_up, counts])[self._subjects.of_row]


def _polynomials(time: Array, degree: int) -> Array:
    return 2 * legvander(2 * rankdata(time) / len(time) - 1, degree)[:, 1:]


def without_outcome(
    values: Array, X: Array, summaries: Array, rows: Array, weight: Array, rng: np.random.Generator
) -> Array:
    """Regress the values of some rows on X and the outcome, and take out the outcome's part.

    The other rows get what they might have had, since to lack a value would reveal the outcome.
    """
    coef, residual = _regress(values[rows], np.hstack([X[rows], summaries]), weight[rows])
    result = X @ coef[: X.shape[1]]
    result[rows] += residual
    result[~rows] += residual[rng.integers(len(residual), size=np.count_nonzero(~rows))]
    result -= result.mean(axis=0)
    if not rows.all():
        return result
    left = weight @ residual**2
    follows = left < (1 - _MOST_EXPLAINED) * (weight @ _regress(values, X, weight)[1] ** 2)
    return np.where(follows, result, values)


def _regress(values: Array, X: Array, weight: Array) -> tuple[Array, Array]:
    coef = pseudo_inverse(weighted_gram(X, weight)) @ ((X.T * weight) @ values)
    return coef, values - X @ coef
