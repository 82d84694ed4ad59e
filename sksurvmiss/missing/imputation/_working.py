"""The likelihood of each row's outcome, which makes imputations compatible with the model.

It is that of Bartlett, Seaman, White and Carpenter (2015), with a Cox model for every cause as in
Bartlett and Taylor (2016). Units with several events share a gamma frailty for each cause: without
it, Rubin's variance is too small for them.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.special import gammaln

from ..._types import Array
from ...data._outcome import Outcome
from ...solvers._cox import CoxPoint, CoxProblem
from ...solvers._newton import approach
from ...solvers._risk_sets import RiskSets, scatter
from ._conditionals import choose

_SHAPES = 1 / np.geomspace(0.005, 10, 24)[:, None]  # the inverse variances that a frailty may have
_MOST_PERIODS, _EVENTS_PER_TERM = 4, 10
_MOST_LOG_RATIO = 50.0


class Hazards:
    """What stays fixed. A kind of event is a cause in a period, and has its own coefficients.

    Several periods let effects change with time, for the models in which hazards are not
    proportional.
    """

    def __init__(self, outcome: Outcome, stratum: Array, n_terms: int, is_proportional: bool):
        self.outcome, self.n_causes = outcome, len(outcome.causes)
        self.sets = RiskSets.build(outcome.time, outcome.event, outcome.entry, stratum)
        times = outcome.time[outcome.event]
        affordable = len(times) // (self.n_causes * _EVENTS_PER_TERM * max(n_terms, 1))
        self.n_periods = 1 if is_proportional else int(np.clip(affordable, 1, _MOST_PERIODS))
        ends = np.quantile(times, np.arange(1, self.n_periods) / self.n_periods)
        self.period = np.searchsorted(ends, times)
        self.unit = np.unique(outcome.unit, return_inverse=True)[1]
        self.has_frailty = bool(np.bincount(self.unit, outcome.event).max() > 1)
        mean_weight = np.bincount(self.unit, outcome.weight) / np.bincount(self.unit)
        self.weight_in_unit = outcome.weight / mean_weight[self.unit]
        exposure = self.sets.while_at_risk(
            self.sets.at_event(outcome.weight[outcome.event]) / self.sets.at_risk(outcome.weight)
        )
        self.crude_residual = outcome.event - exposure

    def by_unit(self, values: Array, rows: Array, unit: Array) -> Array:
        """Sum shape (kinds, ..., rows) over periods and rows, into (causes, ..., units)."""
        values = values.reshape(self.n_causes, self.n_periods, *values.shape[1:]).sum(axis=1)
        flat = values.reshape(-1, len(unit)).T
        total = scatter(unit, unit.max() + 1, self.weight_in_unit[rows], flat)
        return total.T.reshape(*values.shape[:-1], -1)


@dataclass
class Working:
    """One draw of the parameters, with what it implies for each row."""

    coef: Array  # (kinds, terms)
    frailty: Array  # (causes, units)
    shape: Array  # of each cause's frailties
    observed: Array  # (kinds, rows)
    expected: Array  # (kinds, rows), for a frailty of 1

    @classmethod
    def start(cls, hazards: Hazards, n_terms: int) -> "Working":
        """Begin with no effects."""
        coef = np.zeros((hazards.n_causes * hazards.n_periods, n_terms))
        frailty = np.ones((hazards.n_causes, hazards.unit.max() + 1 if hazards.has_frailty else 0))
        return cls(coef, frailty, np.empty(0), np.empty(0), np.empty(0))

    def refit(self, hazards: Hazards, X: Array, cause: Array, rng: np.random.Generator) -> None:
        """Draw the coefficients and the baselines, given the cause of each event.

        Each event counts by an exponential draw. Risk sets keep their weights, since random ones
        would bias the fit where those sets are small, as matched sets are.
        """
        weight, sets = hazards.outcome.weight, hazards.sets
        is_kind = np.arange(len(self.coef))[:, None] == cause * hazards.n_periods + hazards.period
        emphasis, penalty = rng.standard_exponential(len(cause)), np.ones(X.shape[1])
        self.coef, self.expected = self.coef.copy(), np.empty((len(is_kind), len(X)))
        self.observed = np.zeros(self.expected.shape)
        self.observed[:, sets.events] = is_kind
        for kind, share in enumerate(is_kind):
            problem = CoxProblem(X, weight, share * 1.0, sets, efron=True, penalty=penalty)
            problem = problem.emphasised(emphasis)
            problem.penalty, frailty = penalty, np.ones(1)
            if hazards.has_frailty:
                frailty = self.frailty[kind // hazards.n_periods, hazards.unit]
            at = partial(CoxPoint, problem, offset=np.log(frailty))
            if not np.isfinite((point := at(self.coef[kind])).value):
                point = at(0 * penalty)
            point = approach(at, point)
            self.coef[kind], self.expected[kind] = point.coef, point.expected / (weight * frailty)
        self.draw_frailties(hazards, rng)

    def draw_frailties(self, hazards: Hazards, rng: np.random.Generator) -> None:
        """Draw their variance with them integrated out, and then them."""
        if not hazards.has_frailty:
            return
        rows = np.arange(len(hazards.unit))
        observed, expected = (
            hazards.by_unit(own, rows, hazards.unit) for own in (self.observed, self.expected)
        )
        evidence = [
            (
                gammaln(_SHAPES + events)
                - gammaln(_SHAPES)
                + _SHAPES * np.log(_SHAPES)
                - (_SHAPES + events) * np.log(_SHAPES + hazard)
            ).sum(axis=1)
            for events, hazard in zip(observed, expected, strict=True)
        ]
        self.shape = _SHAPES[choose(np.transpose(evidence), rng.random(len(observed)))]
        self.frailty = rng.standard_gamma(self.shape + observed) / (self.shape + expected) + 1e-12

    def log_likelihood(
        self, hazards: Hazards, rows: Array, change: Array, cell: Array, by_unit: bool
    ) -> Array:
        """Return shape (candidates, cells), for changes in the log hazards of the cells' rows.

        `change` has shape (kinds, candidates, rows). The frailty of a cell that is a whole unit is
        integrated out, or it would hold the value in place.
        """
        observed = self.observed[:, None, rows]
        expected = self.expected[:, None, rows] * _ratio(change)
        if hazards.has_frailty and by_unit:
            gain, events, hazard = (
                hazards.by_unit(own, rows, cell) for own in (observed * change, observed, expected)
            )
            shape = self.shape[:, None]
            return np.asarray((gain - (shape + events) * np.log(shape + hazard)).sum(axis=0))
        if hazards.has_frailty:
            frailty = self.frailty[:, None, hazards.unit[rows]]
            expected *= frailty.repeat(hazards.n_periods, axis=0)
        by_row = (observed * change - expected).sum(axis=0)
        if cell.max() + 1 == len(cell):  # a row each, in the same order
            return np.asarray(by_row)
        return scatter(cell, cell.max() + 1, np.ones(len(cell)), by_row.T).T

    def move(self, rows: Array, change: Array) -> None:
        """Follow a change, of shape (kinds, rows), in some rows' log hazards."""
        self.expected[:, rows] *= _ratio(change)


def _ratio(change: Array) -> Array:
    return np.exp(np.minimum(change, _MOST_LOG_RATIO))
