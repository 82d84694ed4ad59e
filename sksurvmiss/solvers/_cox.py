"""The weighted Cox partial likelihood with fractional events, and its derivatives.

An event counts `weight * share` in the numerator, while its row keeps `weight` in the risk sets.
This is equation (3) of Zhou et al. (2023), for one cause.
"""

from copy import copy
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse

from .._types import Array
from ._linalg import add_scaled, dependent_columns, invert_information, weighted_gram
from ._risk_sets import RiskSets, running_total, scatter

# Risks are squared in the baseline's derivative, and must stay finite there.
MAX_LOG_RISK = 300.0


@dataclass(frozen=True, eq=False)
class Sensitivity:
    """The derivatives of some results, one a column."""

    weight: Array  # (rows, results), to the log of each row's weight
    share: Array  # (events, results), to each event's share


class _Steps:
    """The terms of the likelihood's denominator.

    Breslow has one step a slot. Efron has one for each of the d tied events, and before step j
    a fraction j / d of each has left the risk set. A fractional event leaves by its share, held
    to [0, 1]: no more of a row can leave than is there.
    """

    def __init__(self, risk_sets: RiskSets, share: Array, efron: bool) -> None:
        self.n_slots, self._share = risk_sets.n_slots, share
        count = risk_sets.at_event((share > 0) * 1.0) if efron else share[:0]
        self.tied = bool((count > 1).any())
        self.count = np.broadcast_to(1, self.n_slots)
        if self.tied:
            self.count = np.maximum(count, 1).astype(int)
            rank = np.arange(len(self.slot)) - (np.cumsum(self.count) - self.count)[self.slot]
            self.fraction = rank / self.count[self.slot]

    @cached_property
    def slot(self) -> Array:
        """Give the slot of each step."""
        return np.repeat(np.arange(self.n_slots), self.count)

    @cached_property
    def leaving(self) -> Array:
        """Give the part of each event's row that leaves."""
        return self._share.clip(0, 1)

    def by_slot(self, weight: Array, values: Array | None = None) -> Array:
        """Sum `weight * values` over the steps of each slot."""
        if self.tied:
            return scatter(self.slot, self.n_slots, weight, values)
        return weight if values is None else weight[:, None] * values

    def by_slot_gone(self, weight: Array, values: Array | None = None) -> Array:
        """Sum `weight * values` by slot, each step times the fraction of ties that has left."""
        return self.by_slot(weight * self.fraction, values)


class CoxProblem:
    """The data of a Cox fit. `penalty` is the ridge strength of each column."""

    def __init__(
        self,
        X: Array,
        weight: Array,
        share: Array,
        risk_sets: RiskSets,
        *,
        efron: bool,
        penalty: Array,
    ) -> None:
        self.X, self.weight, self.share, self.risk_sets = X, weight, share, risk_sets
        self.penalty = penalty
        self.steps = _Steps(risk_sets, share, efron)
        self._set_masses(weight[risk_sets.events])

    def _set_masses(self, event_weight: Array) -> None:
        self.event_weight, self.event_mass = event_weight, event_weight * self.share
        steps, by_slot = self.steps, self.risk_sets.at_event(self.event_mass)
        self.step_mass = (by_slot / steps.count)[steps.slot] if steps.tied else by_slot
        self.observed = np.zeros(len(self.weight))  # each row's event mass
        self.observed[self.risk_sets.events] = self.event_mass

    def with_event_weights(self, factor: Array) -> Self:
        """Return the problem with each event's weight times its `factor`, and with no penalty."""
        problem = copy(self)
        problem.penalty = 0 * self.penalty
        problem._set_masses(self.event_weight * factor)
        return problem

    def at(self, coef: Array) -> "CoxPoint":
        """Evaluate the likelihood."""
        return CoxPoint(self, coef)

    def with_columns(self, X: Array) -> Self:
        """Return the same problem with other covariates."""
        problem = copy(self)
        problem.X = X
        return problem


class CoxPoint:
    """The partial likelihood at one value of the coefficients. `offset` enters risk sets only."""

    def __init__(self, problem: CoxProblem, coef: Array, offset: Array | None = None) -> None:
        self.problem, self.coef, self.value = problem, coef, -np.inf
        log_risk = problem.X @ coef if coef.any() else np.zeros(len(problem.X))
        of_events = problem.observed @ log_risk
        if offset is not None:
            log_risk += offset
        if not log_risk.max() < MAX_LOG_RISK:
            return
        self.risk = np.exp(log_risk, out=log_risk)
        self.risk *= problem.weight
        self.risk_sets = problem.risk_sets.suited_to(self.risk)
        self.denominator = self._remaining()
        if self.denominator.min() > np.exp(-MAX_LOG_RISK):
            self.value = float(
                of_events
                - problem.step_mass @ np.log(self.denominator)
                - problem.penalty @ coef**2 / 2
            )

    def _remaining(self, values: Array | None = None) -> Array:
        """Sum `risk * values` over what remains at risk at each step."""
        steps, events = self.problem.steps, self.risk_sets.events
        total = self.risk_sets.at_risk(self.risk, values)
        if not steps.tied:
            return total
        leaving = self.risk[events] * steps.leaving
        tied = self.risk_sets.at_event(leaving, None if values is None else values[events])
        return total[steps.slot] - (tied[steps.slot].T * steps.fraction).T

    @cached_property
    def _step_jump(self) -> Array:
        return self.problem.step_mass / self.denominator

    @cached_property
    def hazard_jump(self) -> Array:
        """Give the baseline hazard's jump in each slot, for covariates of zero."""
        return self.problem.steps.by_slot(self._step_jump)

    @cached_property
    def mean(self) -> Array:
        """Give the risk-weighted mean of the covariates at each step."""
        total = self._remaining(self.problem.X)
        total /= self.denominator[:, None]
        return total

    @cached_property
    def expected(self) -> Array:
        """Give each row's expected number of events: its weight times its cumulative hazard."""
        steps, sets = self.problem.steps, self.risk_sets
        expected = sets.while_at_risk(self.hazard_jump)
        expected *= self.risk
        if steps.tied:
            missed = steps.by_slot_gone(self._step_jump)[sets.event_slot]
            expected[sets.events] -= self.risk[sets.events] * steps.leaving * missed
        return expected

    def over_exposure(self, values: Array) -> Array:
        """Sum values of shape (steps, columns) over each row's expected events."""
        steps, sets = self.problem.steps, self.risk_sets
        if not steps.tied:
            total = sets.while_at_risk(values, self._step_jump)
        else:
            total = sets.while_at_risk(steps.by_slot(self._step_jump, values))
            missed = steps.by_slot_gone(self._step_jump, values)[sets.event_slot]
            total[sets.events] -= steps.leaving[:, None] * missed
        total *= self.risk[:, None]
        return total

    @cached_property
    def gradient(self) -> Array:
        """Give the score."""
        residual = self.problem.observed - self.expected
        return residual @ self.problem.X - self.problem.penalty * self.coef

    @cached_property
    def information(self) -> Array:
        """Give minus the Hessian, without ever forming a (times, p, p) array."""
        second_moment = weighted_gram(self.problem.X, self.expected)
        squared_mean = weighted_gram(self.mean, self.problem.step_mass)
        return second_moment - squared_mean + np.diag(self.problem.penalty)

    def rough_information(self) -> Array:
        """Approximate the information at half the cost, as if all risk sets had the same mean."""
        X, total = self.problem.X, self.expected @ self.problem.X
        spread = weighted_gram(X, self.expected) - np.outer(total, total / self.expected.sum())
        return spread + np.diag(self.problem.penalty)

    @cached_property
    def inverse_information(self) -> Array:
        """Give the matrix that turns a change in the score into one in the coefficients."""
        return invert_information(self.information)[0]

    def unidentified(self) -> tuple[Array, Array]:
        """Mark the columns that are constant, and those collinear, within the risk sets."""
        problem, sets = self.problem, self.problem.risk_sets
        if (problem.share < 0).any():
            # Negative shares can make the information indefinite with no fault in X.
            X, weight, share = problem.X, problem.weight, problem.steps.leaving
            clipped = CoxProblem(X, weight, share, sets, efron=False, penalty=problem.penalty)
            return clipped.at(self.coef).unidentified()
        constant = np.diag(self.information) <= 1e-12 * problem.event_mass.sum()
        if not constant.any():
            return constant, dependent_columns(self.information)
        collinear = np.zeros_like(constant)
        collinear[~constant] = dependent_columns(self.information[np.ix_(~constant, ~constant)])
        return constant, collinear

    @property
    def _slot_mean(self) -> Array:
        steps = self.problem.steps
        return steps.by_slot(1 / steps.count[steps.slot], self.mean) if steps.tied else self.mean

    def event_deviation(self) -> Array:
        """Return each event's covariates less their mean in its risk set: Schoenfeld's residual."""
        deviation = self.problem.X.take(self.risk_sets.events, axis=0)
        add_scaled(deviation, -np.ones(len(deviation)), self._slot_mean, self.risk_sets.event_slot)
        return deviation

    def score_residuals(self) -> Array:
        """Differentiate the score to the log of each row's weight, at fixed coefficients."""
        total = self.over_exposure(self.mean)
        for factor, values, at in self._other_terms():
            add_scaled(total, factor, values, at)
        return total

    def score_by_group(self, group: Array, size: int) -> Array:
        """Sum the score residuals by group. With few groups, no (rows, columns) array is made."""
        sets, rows = self.risk_sets, np.arange(len(group))
        if 4 * size > len(group) or self.problem.steps.tied or not sets.is_plain:
            return scatter(group, size, np.ones(len(group)), self.score_residuals())
        running, total = running_total(self.mean, self._step_jump), np.zeros((size, len(self.coef)))
        terms = [(sign * self.risk, running, edge) for sign, edge in sets.edges]
        for factor, values, at in (*terms, *self._other_terms()):
            places = (group, rows if at is None else at)
            total += sparse.coo_array((factor, places), shape=(size, len(values))) @ values
        return total

    def _other_terms(self) -> list[tuple[Array, Array, Array | None]]:
        """List the score residuals' other terms, each of which is `factor * values[at]`."""
        problem, last_slot = self.problem, np.maximum(self.risk_sets.stop - 1, 0)
        return [
            (problem.observed - self.expected, problem.X, None),
            (-problem.observed, self._slot_mean, last_slot),
        ]

    def score_to_shares(self) -> Array:
        """Differentiate the score to each event's share, at fixed coefficients."""
        steps, sets, to_share = self.problem.steps, self.risk_sets, self.event_deviation()
        to_share *= self.problem.event_weight[:, None]
        if steps.tied:
            missed = steps.by_slot_gone(self._step_jump)[sets.event_slot, None]
            missed_mean = steps.by_slot_gone(self._step_jump, self.mean)[sets.event_slot]
            to_leaving = self.problem.X.take(sets.events, axis=0) * missed - missed_mean
            add_scaled(to_share, self._is_fractional * self.risk[sets.events], to_leaving)
        return to_share

    @cached_property
    def jump_sensitivity(self) -> tuple[Array, Array, Array]:
        """Differentiate a slot's hazard jump.

        The first result is by slot, to a row's risk. The others are by event, to its log weight
        beyond that, and to its share.
        """
        steps, sets, slot = self.problem.steps, self.risk_sets, self.risk_sets.event_slot
        to_mass = (steps.by_slot(1 / self.denominator) / steps.count)[slot]
        to_weight, to_share = self.problem.event_mass * to_mass, self.problem.event_weight * to_mass
        slope = self._step_jump / self.denominator
        if steps.tied:
            to_leaving = steps.by_slot_gone(slope)[slot] * self.risk[sets.events]
            to_weight += steps.leaving * to_leaving
            to_share += self._is_fractional * to_leaving
        return -steps.by_slot(slope), to_weight, to_share

    @cached_property
    def jump_slope(self) -> Array:
        """Differentiate each slot's hazard jump to the coefficients."""
        return self.problem.steps.by_slot(-self._step_jump, self.mean)

    def hazard_sensitivity(self, loading: Array) -> Sensitivity:
        """Differentiate `loading.T @ hazard_jump` at fixed coefficients."""
        sets, (to_risk, to_weight, to_share) = self.risk_sets, self.jump_sensitivity
        total = sets.while_at_risk(loading, to_risk)
        total *= self.risk[:, None]
        at_events = loading.take(sets.event_slot, axis=0)
        total += scatter(sets.events, len(total), to_weight, at_events)
        return Sensitivity(total, at_events * to_share[:, None])

    @property
    def _is_fractional(self) -> Array:
        return (self.problem.share > 0) & (self.problem.share < 1)
