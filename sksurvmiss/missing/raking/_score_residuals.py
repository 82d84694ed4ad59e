"""Each row's term of the Cox score at given coefficients, and how sums of those terms move.

A sum over the rows of a factor times the residual of a column is linear in each of the two. So
what depends on only one of them is found once for it.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._types import Array
from ...solvers._blocks import narrow_blocks
from ...solvers._cox import MAX_LOG_RISK, CoxProblem
from ...solvers._risk_sets import RiskSets


@dataclass(frozen=True, eq=False)
class ResidualSensitivity:
    """Derivatives of shape (rows, results)."""

    weight: Array  # to the log of each row's weight
    log_risk: Array
    to_tilt: Array  # to each row's ``X @ tilt``
    to_directions: Array  # (rows, 1), to its ``X @ directions`` of the same result
    share: Array  # (events, results), if asked for


class _Column(NamedTuple):
    values: Array
    mean: Array  # in each risk set
    expected: Array  # of each row: its distance from that mean, over its hazard


class _Factor(NamedTuple):
    values: Array
    at_risk: Array  # by relative risk
    to_mean: Array  # the derivative to a column's total in each risk set
    through_mean: Array  # what that gives each row


class ScoreResiduals:
    """The score residuals under Breslow's ties, per unit of weight. X should be centred."""

    def __init__(
        self, X: Array, weight: Array, share: Array, risk_sets: RiskSets, coef: Array
    ) -> None:
        no_penalty = np.zeros(len(coef))
        # Imputed values far outside the measured ones must not overflow the risks.
        coef = coef * min(1.0, MAX_LOG_RISK / 4 / np.abs(X @ coef).max(initial=1.0))
        problem = CoxProblem(X, weight, share, risk_sets, efron=False, penalty=no_penalty)
        self._point = point = problem.at(coef)
        self._sets, self._relative = point.risk_sets, point.risk / weight
        self._total, self._jump = point.denominator[:, None], point.hazard_jump[:, None]

    def values(self) -> Array:
        """Return shape (rows, columns), by each row's weight."""
        # A point of its own, whose cached means, as large as X, then go with it.
        return self._point.problem.at(self._point.coef).score_residuals()

    @cached_property
    def _hazard(self) -> Array:
        return self._relative[:, None] * self._sets.while_at_risk(self._jump)

    def _column(self, values: Array) -> _Column:
        mean = self._sets.at_risk(self._point.risk, values) / self._total
        met = self._relative[:, None] * self._sets.while_at_risk(self._jump * mean)
        return _Column(values, mean, values * self._hazard - met)

    def _factor(self, values: Array) -> _Factor:
        sets, point = self._sets, self._point
        at_risk = sets.at_risk(self._relative, values)
        at_events = sets.at_event(point.problem.share, values.take(sets.events, axis=0))
        to_mean = (self._jump * at_risk - at_events) / self._total
        return _Factor(values, at_risk, to_mean, point.risk[:, None] * sets.while_at_risk(to_mean))

    def sensitivity(
        self, factors: Array, tilt: Array, common: Array, directions: Array, *, with_shares: bool
    ) -> ResidualSensitivity:
        """Differentiate ``factors.T @ residuals @ tilt + common @ residuals @ directions``."""
        problem, events = self._point.problem, self._sets.events
        tilted, shared = self._column(problem.X @ tilt[:, None]), self._factor(common[:, None])
        along, martingale = (directions.T @ problem.X.T).T, -self._hazard
        martingale[events] += problem.share[:, None]
        weight, log_risk, to_tilt = (np.empty(factors.shape, order="F") for _ in range(3))
        share = np.empty((len(events) * with_shares, factors.shape[1]), order="F")
        for at in narrow_blocks(*factors.shape[::-1]):
            own = self._factor(np.ascontiguousarray(factors[:, at]))
            pairs = (own, tilted), (shared, self._column(np.ascontiguousarray(along[:, at])))
            weight[:, at], log_risk[:, at], to_share = self._of_pairs(*pairs, with_shares)
            to_tilt[:, at] = own.through_mean + own.values * martingale
            share[:, at] = to_share[: len(share)]
        to_directions = shared.through_mean + shared.values * martingale
        return ResidualSensitivity(weight, log_risk, to_tilt, to_directions, share)

    def _of_pairs(
        self, first: tuple[_Factor, _Column], second: tuple[_Factor, _Column], with_shares: bool
    ) -> tuple[Array, Array, Array]:
        """Differentiate the total of two sums: to the log weights, the log risks and the shares."""
        (f, c), (g, d), sets, problem = first, second, self._sets, self._point.problem
        products = f.values * c.values + g.values * d.values
        to_jump = c.mean * f.at_risk + d.mean * g.at_risk - sets.at_risk(self._relative, products)
        to_jump /= self._total
        to_total = f.to_mean * c.mean + g.to_mean * d.mean + to_jump * self._jump
        to_weight = c.values * f.through_mean + d.values * g.through_mean
        to_weight -= self._point.risk[:, None] * sets.while_at_risk(to_total)
        to_log_risk = to_weight - f.values * c.expected - g.values * d.expected
        to_share = to_jump.take(sets.stop - 1, axis=0)
        to_weight += problem.observed[:, None] * to_share
        if with_shares:
            to_share = problem.weight[:, None] * to_share + products
            for factor, column in (first, second):
                to_share -= factor.values * column.mean.take(sets.stop - 1, axis=0)
            to_share = to_share.take(sets.events, axis=0)
        return to_weight, to_log_risk, to_share
