"""The weighted Cox partial likelihood with fractional events, and its derivatives.

An event counts `weight * share` in the numerator, while its row keeps `weight` in the risk sets.
This is equation (3) of Zhou et al. (2021), for one cause.
"""

from copy import copy
from functools import cached_property
from typing import Self

import numpy as np

from .._types import Array
from ._linalg import dependent_columns, invert_information, weighted_gram
from ._risk_sets import RiskSets, scatter
from ._sensitivity import Sensitivity

# Risks are squared in the baseline's derivative, and must stay finite there.
MAX_LOG_RISK = 300.0


class _Steps:
    """The terms of the likelihood's denominator.

    Breslow has one step a slot. Efron has one for each of the d tied events, and before step j
    a fraction j / d of each has left the risk set. A fractional event leaves by its share, held
    to [0, 1]: no more of a row can leave than is there.
    """

    def __init__(self, risk_sets: RiskSets, share: Array, efron: bool) -> None:
        self.n_slots = risk_sets.n_slots
        self.leaving = np.clip(share, 0, 1)
        count = np.maximum(risk_sets.at_event((share > 0) * 1.0), 1).astype(int)
        self.tied = efron and bool((count > 1).any())
        self.count = count if self.tied else np.ones_like(count)
        self.slot = np.repeat(np.arange(self.n_slots), self.count)
        rank = np.arange(len(self.slot)) - (np.cumsum(self.count) - self.count)[self.slot]
        self.fraction = rank / self.count[self.slot]

    def by_slot(self, weight: Array, values: Array | None = None) -> Array:
        """Sum `weight * values` over the steps of each slot."""
        if self.tied:
            return scatter(self.slot, self.n_slots, weight, values)
        return weight if values is None else weight[:, None] * values

    def by_slot_gone(self, weight: Array, values: Array | None = None) -> Array:
        """Sum likewise, each step by the fraction of the tied events that has left."""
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
        by_slot = self.risk_sets.at_event(self.event_mass)
        self.step_mass = (by_slot / self.steps.count)[self.steps.slot]

    def emphasised(self, factor: Array) -> Self:
        """Count each event by a function of its time, with no penalty."""
        problem = copy(self)
        problem.penalty = 0 * self.penalty
        problem._set_masses(self.event_weight * factor)
        return problem

    def at(self, coef: Array) -> "CoxPoint":
        """Evaluate the likelihood."""
        return CoxPoint(self, coef)

    def with_columns(self, X: Array) -> Self:
        """Put other covariates in place of these."""
        problem = copy(self)
        problem.X = X
        return problem


class CoxPoint:
    """The partial likelihood at one value of the coefficients. An `offset` is for the risk sets."""

    def __init__(self, problem: CoxProblem, coef: Array, offset: Array | float = 0.0) -> None:
        self.problem, self.coef, self.value = problem, coef, -np.inf
        log_risk = problem.X @ coef
        if not (shifted := log_risk + offset).max() < MAX_LOG_RISK:
            return
        self.risk = problem.weight * np.exp(shifted)
        self.risk_sets = problem.risk_sets.suited_to(self.risk)
        self.denominator = self._remaining()
        if self.denominator.min() > np.exp(-MAX_LOG_RISK):
            self.value = float(
                problem.event_mass @ log_risk[self.risk_sets.events]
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
    def _exposure(self) -> Array:
        """Give the baseline hazard that each row has lived through."""
        return self.risk_sets.while_at_risk(self.hazard_jump)

    @cached_property
    def expected(self) -> Array:
        """Give each row's expected event mass."""
        steps, sets = self.problem.steps, self.risk_sets
        expected = self.risk * self._exposure
        if steps.tied:
            missed = steps.by_slot_gone(self._step_jump)[sets.event_slot]
            expected[sets.events] -= self.risk[sets.events] * steps.leaving * missed
        return expected

    def over_exposure(self, values: Array) -> Array:
        """Sum values of shape (steps, columns) over each row's expected events."""
        steps, sets = self.problem.steps, self.risk_sets
        total = sets.while_at_risk(steps.by_slot(self._step_jump, values))
        if steps.tied:
            missed = steps.by_slot_gone(self._step_jump, values)[sets.event_slot]
            total[sets.events] -= steps.leaving[:, None] * missed
        total *= self.risk[:, None]
        return total

    @cached_property
    def gradient(self) -> Array:
        """Give the score."""
        residual = -self.expected
        residual[self.risk_sets.events] += self.problem.event_mass
        return residual @ self.problem.X - self.problem.penalty * self.coef

    @cached_property
    def information(self) -> Array:
        """Give minus the Hessian, without ever forming a (times, p, p) array."""
        second_moment = weighted_gram(self.problem.X, self.expected)
        squared_mean = weighted_gram(self.mean, self.problem.step_mass)
        return second_moment - squared_mean + np.diag(self.problem.penalty)

    @cached_property
    def inverse_information(self) -> Array:
        """Give the matrix that turns a change in the score into one in the coefficients."""
        return invert_information(self.information)[0]

    def unidentified(self) -> tuple[Array, Array]:
        """Mark the columns that are constant, and those collinear, within the risk sets."""
        problem = self.problem
        if (problem.share < 0).any():
            # Negative shares can make the information indefinite with no fault in X.
            data = (problem.X, problem.weight, problem.steps.leaving, problem.risk_sets)
            clipped = CoxProblem(*data, efron=False, penalty=problem.penalty)
            return clipped.at(self.coef).unidentified()
        constant = np.diag(self.information) <= 1e-12 * problem.event_mass.sum()
        collinear = np.zeros_like(constant)
        collinear[~constant] = dependent_columns(self.information[np.ix_(~constant, ~constant)])
        return constant, collinear

    def event_deviation(self) -> Array:
        """Return each event's covariates less their mean in its risk set: Schoenfeld's residual."""
        steps, sets = self.problem.steps, self.risk_sets
        mean = steps.by_slot(1 / steps.count[steps.slot], self.mean) if steps.tied else self.mean
        deviation = self.problem.X.take(sets.events, axis=0)
        deviation -= mean.take(sets.event_slot, axis=0)
        return deviation

    def score_sensitivity(self) -> Sensitivity:
        """Differentiate the score, at fixed coefficients."""
        X, steps, sets = self.problem.X, self.problem.steps, self.risk_sets
        total = sets.while_at_risk(self.jump_slope)
        total += self._exposure[:, None] * X
        total *= -self.risk[:, None]
        deviation, problem = self.event_deviation(), self.problem
        total += scatter(sets.events, len(total), problem.event_mass, deviation)
        to_share = problem.event_weight[:, None] * deviation
        if steps.tied:
            missed = steps.by_slot_gone(self._step_jump)[sets.event_slot, None]
            missed_mean = steps.by_slot_gone(self._step_jump, self.mean)[sets.event_slot]
            to_leaving = X.take(sets.events, axis=0) * missed - missed_mean
            to_leaving *= self.risk[sets.events, None]
            total[sets.events] += steps.leaving[:, None] * to_leaving
            to_share += self._is_fractional[:, None] * to_leaving
        return Sensitivity(total, to_share)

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
        total = sets.while_at_risk(loading * to_risk[:, None])
        total *= self.risk[:, None]
        at_events = loading.take(sets.event_slot, axis=0)
        total += scatter(sets.events, len(total), to_weight, at_events)
        return Sensitivity(total, at_events * to_share[:, None])

    @property
    def _is_fractional(self) -> Array:
        return (self.problem.share > 0) & (self.problem.share < 1)
