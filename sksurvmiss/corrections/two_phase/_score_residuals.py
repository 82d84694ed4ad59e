"""The Cox score residuals of a cohort with predicted covariates, and their exact derivatives.

They are the influence values to which raking calibrates the weights under proportional hazards.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._types import Array
from ...core._model import Solution
from ...core._pseudo_data import PseudoData
from ...solvers._arrays import inverse_order, narrow_blocks, row_blocks
from ...solvers._cox import MAX_LOG_RISK, CoxProblem
from ...solvers._risk_sets import RiskSets, scatter
from ._conditional_means import CovariateMeans, EventMeans

Pair = tuple[Array, Array]


class CohortResiduals:
    """Every subject's score residuals, at the coefficients of the fit with the plain weights."""

    def __init__(
        self, pseudo: PseudoData, predicted: CovariateMeans, causes: Array, first: Solution
    ) -> None:
        self._predicted, self._causes, sampling = predicted, causes.tolist(), predicted.sampling
        self._coef, self._coef_influence = np.atleast_2d(first.coef), first.influence
        sample, outcome = sampling.sample, sampling.sample.outcome
        # In order of time, so that the sums read memory in order.
        self._order = order = np.argsort(outcome.time)
        self._X = sample.covariates.take(order, axis=0)
        self._X[:, sampling.phase_two] = predicted.values.take(order, axis=0)
        self._X -= np.einsum("ij->j", self._X) / len(order)
        ordered = outcome.take(order)
        sets = RiskSets.build(ordered.time, ordered.event, ordered.entry, sample.stratum[order])
        self._event_order = outcome.event_rank(order[sets.events])
        shares = np.column_stack([pseudo.share(cause) for cause in causes])
        self._shares = EventMeans(sampling, shares, len(causes))
        self._are_estimated = pseudo.shares is not None
        self._residuals = [
            ScoreResiduals(self._X, ordered.weight, share[self._event_order], sets, beta)
            for share, beta in zip(self._shares.values.T, self._coef, strict=True)
        ]

        self._subject, self._weight = sampling.subjects.of_row[order], ordered.weight

    def values(self, pooled: Array) -> list[Array]:
        """Return each cause's residuals per unit of weight, for the `pooled` subjects; else 0."""
        factor = pooled[self._subject] / self._weight
        return [scatter(self._subject, len(pooled), factor, r.values()) for r in self._residuals]

    def backpropagate(
        self, total: Array, shares: dict[int, Array], by_tilt: Pair, by_slope: Pair, pooled: Array
    ) -> None:
        """Add the path through the residuals to the units' `total` and the `shares`, in place.

        With R the residuals, the results move as ``a.T @ R @ tilt + b @ R @ slope`` does, where
        `by_tilt` is ``(a, tilt)`` and `by_slope` is ``(b, slope)``. Only `pooled` subjects count.
        """
        (to_plain, tilts), (shortfall, slope) = by_tilt, by_slope
        sampling = self._predicted.sampling
        outcome, shortfall = sampling.sample.outcome, (pooled * shortfall)[self._subject]
        rest = np.empty((len(shortfall), slope.shape[1]), order="F")
        for rows in row_blocks(*rest.shape):
            subject = self._subject[rows]
            rest[rows] = to_plain.take(subject, axis=0) * pooled[subject, None]
        terms = np.flatnonzero(sampling.phase_two)
        to_imputed = [np.zeros_like(rest) for _ in terms]
        for cause, (residuals, coef) in enumerate(zip(self._residuals, self._coef, strict=True)):
            block = slice(cause * len(coef), (cause + 1) * len(coef))
            tilt, directions = tilts[block], slope[block]
            moved = residuals.sensitivity(
                rest, tilt, shortfall, directions, with_shares=self._are_estimated
            )
            total += outcome.sum_by_unit(moved.weight, self._order)
            total += self._coef_influence[:, block] @ (self._X.T @ moved.log_risk)
            for at, loading in zip(terms, to_imputed, strict=True):
                for j in narrow_blocks(*rest.shape[::-1]):
                    loading[:, j] += (
                        coef[at] * moved.log_risk[:, j] + tilt[at] * moved.to_tilt[:, j]
                    )
                    loading[:, j] += directions[at, j] * moved.to_directions
            if self._are_estimated:
                by_event = moved.share.take(inverse_order(self._event_order), axis=0)
                to_units, to_share = self._shares.backpropagate(cause, by_event)
                total += to_units
                shares[self._causes[cause]] = shares.get(self._causes[cause], 0) + to_share
            del moved
        total += self._predicted.influence(to_imputed.__getitem__, self._order)


@dataclass(frozen=True, eq=False)
class ResidualSensitivity:
    """Derivatives of sums of score residuals, in shape (rows, results)."""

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
    """Each row's term of the Cox score under Breslow's ties, per unit of weight, for a centred X.

    A sum over the rows of a factor times the residual of a column is linear in each of the two. So
    what depends on only one of them is found once for it, as a `_Factor` or a `_Column`.
    """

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
        """Return the residuals times each row's weight, in shape (rows, columns)."""
        # A new point, so that its cached means, as large as X, are freed with it.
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
            part = self._factor(np.ascontiguousarray(factors[:, at]))
            pairs = (part, tilted), (shared, self._column(np.ascontiguousarray(along[:, at])))
            weight[:, at], log_risk[:, at], to_share = self._of_pairs(*pairs, with_shares)
            to_tilt[:, at] = part.through_mean + part.values * martingale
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
