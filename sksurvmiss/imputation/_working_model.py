"""The likelihood of each row's outcome, which makes imputations compatible with the model.

It is that of Bartlett, Seaman, White and Carpenter (2015), with a Cox model for every cause as in
Bartlett and Taylor (2016). Units with several events share a gamma frailty for each cause: without
it, Rubin's variance is too small for them.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from math import prod

import numpy as np
import pandas as pd
from scipy.special import gammaln

from .._checks import check_size, listing
from .._types import Array
from ..core._model import Model
from ..core._recipe import Recipe
from ..core._sample import Outcome, Sample
from ..inputs._layout import Layout, encode
from ..solvers._cox import CoxPoint, CoxProblem
from ..solvers._linalg import whitening
from ..solvers._newton import approach
from ..solvers._risk_sets import RiskSets, scatter
from ._conditionals import choose
from ._event_times import EventTimes
from ._table import Table

_SHAPES = 1 / np.geomspace(0.005, 10, 24)[:, None]  # the inverse variances that a frailty may have
_MOST_PERIODS, _EVENTS_PER_TERM = 6, 10
_PERIODS_OF_GROUPS, _MOST_GROUPS, _GROUP = (3, 16), 60, " group"
_HEAVY_TIES = 0.02  # of a risk set
_DRAWS_OF_TIMES = 3  # in a sweep, since they and the baselines hold each other in place
_MOST_LOG_RATIO, _MOST_SCORE = 50.0, 3.0


def imputed_layout(sample: Sample, recipe: Recipe) -> Layout:
    """Give the columns their roles in the imputation, where the groups of curves are covariates."""
    if not recipe.model.is_nonparametric:
        return sample.layout
    one = np.zeros((1, 0), dtype=int)
    return replace(sample.layout, covariates=sample.layout.strata, strata=(), stratum_levels=one)


class Terms:
    """The estimator's own covariates, after the steps; for curves, an indicator of each group.

    Any columns that weights for treatment or dropout need follow them.
    """

    def __init__(
        self,
        table: Table,
        filled: pd.DataFrame,
        outputs: list[set[str]],
        sample: Sample,
        recipe: Recipe,
        choose: Callable[["Terms"], Array] | None = None,
    ) -> None:
        self._table, self._outputs, layout = table, outputs, imputed_layout(sample, recipe)
        self._groups = layout.covariates if recipe.model.is_nonparametric else None
        frame = table.outputs(filled)
        self.stratum, self._n_strata = layout.read_strata(frame), len(layout.stratum_levels)
        given = set(frame.columns) - set(recipe.noisy_columns.all_sources)
        codings = [c for c in layout.covariates if c.name in given and self._groups is None]
        self._codings = (*codings, *(c for c in layout.auxiliaries if c.name in layout.weighted_by))
        # These label the first columns of `start`.
        self.labels = [term for coding in self._codings for term in coding.terms]
        names = [coding.name for coding in self._codings for _ in coding.terms]
        if self._groups is not None:  # any column moves a row between all of them
            sizes = {c.name: len(c.levels or ()) for c in self._groups}
            remedy = "Merge some levels, or fit a regression and use `standardize`."
            check_size("The imputed groups", sizes, _MOST_GROUPS, remedy)
            names, self.labels = ([_GROUP] * prod(sizes.values()) + n for n in (names, self.labels))
            self._outputs = [o | {_GROUP} if o & set(sizes) else o for o in outputs]
        # A term with several coefficients has one for each stratum.
        repeated = np.flatnonzero(np.bincount(recipe.model.effects(sample).term) > 1)
        self._by_stratum = [self.labels.index(layout.terms[at]) for at in repeated]
        self._names = names + [names[at] for at in self._by_stratum for _ in range(self._n_strata)]
        self.design = np.empty((len(frame), 0))
        if recipe.noise:
            self.design = recipe.noise.imputation_predictors(frame)
        self.start = np.hstack([self._encode(frame, self.stratum), self.design])
        self._check(filled)
        self.centre = self.start.mean(axis=0)
        # A penalty on uncorrelated directions does not flatten a square or a spline.
        centred = self.start - self.centre
        centred[:, np.ptp(self.start, axis=0) == 0] = 0
        used = choose(self) if choose else slice(None)  # the terms that the working model has
        directions = whitening(centred[:, used].T @ centred[:, used] / len(centred))
        self.whitening = np.zeros((centred.shape[1], directions.shape[1]))
        self.whitening[used] = directions

    def _encode(self, frame: pd.DataFrame, stratum: Array) -> Array:
        terms = encode(frame, self._codings)
        if self._groups is not None:
            group = np.zeros(len(frame), dtype=int)
            for coding in self._groups:
                group = group * len(coding.levels or ()) + coding.codes(frame[coding.name])
            return np.hstack([np.eye(self._names.count(_GROUP))[group], terms])
        by_stratum = (terms[:, [at]] * np.eye(self._n_strata)[stratum] for at in self._by_stratum)
        return np.hstack([terms, *by_stratum])

    def _check(self, filled: pd.DataFrame) -> None:
        """Require steps that turn each complete row into numbers by itself."""
        terms = self.start[:, : len(self._names)]
        if (lacking := np.isnan(terms).any(axis=0)).any():
            raise ValueError(
                f"The Pipeline's steps give NaN in {listing(np.array(self._names)[lacking])} for "
                "rows that have none. Make them return a number for any mix of measured values."
            )
        rows = np.arange(0, len(filled), 3)
        if self._table.steps and not np.allclose(self.of(filled.take(rows), rows), terms[rows]):
            raise ValueError(
                "What the Pipeline's steps make of a row depends on the other rows, so imputed "
                "values cannot be tried. Use steps that learn in `fit`, such as StandardScaler."
            )

    def of(self, frame: pd.DataFrame, rows: Array) -> Array:
        """Return the terms of these rows, were their columns those of `frame`."""
        return self._encode(self._table.outputs(frame), self.stratum[rows])

    def moved_by(self, at: int) -> Array:
        """Find the terms that depend on a column."""
        return np.flatnonzero([name in self._outputs[at] for name in self._names])

    def is_alone(self, at: int) -> bool:
        """Tell whether a column's terms depend on no other column, so they can be looked up."""
        others = set().union(*self._outputs[:at], *self._outputs[at + 1 :])
        return not self._outputs[at] & (others | {self._names[term] for term in self._by_stratum})


class WorkingData:
    """The risk sets, periods and units of the working model, which no draw changes.

    A kind of event is a cause in a period, and has its own coefficients. Where hazards are not
    proportional, several periods let the effects change with time, and the log hazard bends with
    the square of the risk score. Dropout that is weighted away is one more cause, since it says as
    much of a missing value as an event does.
    """

    def __init__(self, outcome: Outcome, stratum: Array, n_terms: int, model: Model) -> None:
        self._dropout = outcome.exits & ~outcome.event
        self.outcome = outcome = replace(outcome, event=outcome.exits)
        self.n_causes = len(outcome.causes) + int(self._dropout.any())
        self.sets = RiskSets.build(outcome.time, outcome.event, outcome.entry, stratum)
        times = outcome.time[outcome.event]
        affordable = len(times) // (self.n_causes * _EVENTS_PER_TERM * max(n_terms, 1))
        self.n_periods = 1 if model.is_proportional else int(np.clip(affordable, 1, _MOST_PERIODS))
        if model.is_nonparametric:  # then each group's hazard is free to take any shape
            self.n_periods = int(np.clip(3 * affordable, *_PERIODS_OF_GROUPS))
        self.bends = not (model.is_proportional or model.is_nonparametric) and affordable > 0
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
        n_tied = self.sets.at_event(np.ones(len(times))) - 1
        is_heavy = n_tied > _HEAVY_TIES * self.sets.at_risk(np.ones(len(exposure)))
        self.event_times = EventTimes(outcome, stratum, ends) if outcome.between.any() else None
        self.has_heavy_ties = bool(n_tied @ is_heavy > 0.1 * len(times)) and not self.event_times
        self.stratum = stratum

    def kinds(self, cause: Array) -> Array:
        """Return the cause of each event, given that of every row that is no dropout."""
        return np.where(self._dropout, self.n_causes - 1, cause)[self.outcome.event]

    def untied(
        self, risk: Array, is_kind: Array, part: Array, rng: np.random.Generator
    ) -> tuple[RiskSets, Array]:
        """Draw how far into its tie each event came, and return the risk sets in that order.

        Where a tie takes much of its risk set, its events were far from at risk throughout it.
        """
        sets, weight = self.sets, self.outcome.weight
        event_risk, events = risk[:, sets.events].T, weight[sets.events]
        exposure = sets.at_risk(weight, risk.T) - sets.at_event(events * (1 - part), event_risk)
        hazard = sets.at_event(events, is_kind.T * 1.0) / exposure.clip(1e-300)
        rate = (event_risk * hazard[sets.event_slot]).sum(axis=1).clip(1e-9, 1e3)
        part = (-np.log1p(rng.random(len(rate)) * np.expm1(-rate)) / rate).clip(1e-9, 1 - 1e-9)
        time = sets.stop * 1.0
        time[sets.events] -= 1 - part
        return RiskSets.build(time, self.outcome.event, sets.first * 1.0, 0 * sets.stop), part

    def by_unit(self, values: Array, rows: Array, unit: Array) -> Array:
        """Sum shape (kinds, ..., rows) over periods and rows, into (causes, ..., units)."""
        values = values.reshape(self.n_causes, self.n_periods, *values.shape[1:]).sum(axis=1)
        flat = values.reshape(-1, len(unit)).T
        total = scatter(unit, unit.max() + 1, self.weight_in_unit[rows], flat)
        return total.T.reshape(*values.shape[:-1], -1)


class WorkingModel:
    """One draw of the working Cox models' parameters, with each row's expected events under it."""

    def __init__(self, data: WorkingData, n_terms: int) -> None:
        n_kinds, n_units = data.n_causes * data.n_periods, data.unit.max() + 1
        self.coef = np.zeros((n_kinds, n_terms + data.bends))  # the last is of the squared score
        self.direction = np.zeros((n_kinds, n_terms))  # of that score
        self.frailty = np.ones((data.n_causes, n_units * data.has_frailty))
        self.shape = np.empty(0)  # of each cause's frailties
        self.part = np.full(len(data.period), 0.5)  # of its tie, that each event lived through
        self.time = data.outcome.time  # as last drawn, for events between visits
        # In shape (kinds, rows). The expected events are those for a frailty of 1.
        self.observed = self.expected = np.empty(0)
        self.score: Array = np.empty(0)

    def refit(self, data: WorkingData, X: Array, cause: Array, rng: np.random.Generator) -> None:
        """Draw the coefficients and the baselines, given the cause of each event.

        Each event counts by an exponential draw. Risk sets keep their weights, since random ones
        would bias the fit where those sets are small, as matched sets are.
        """
        weight, sets = data.outcome.weight, data.sets
        period, emphasis = data.period, rng.standard_exponential(len(cause))
        penalty = np.full(self.coef.shape[1], 1 / data.n_periods)  # a weak prior for each cause
        self.coef, self.expected = self.coef.copy(), np.empty((len(self.coef), len(X)))
        if data.bends:
            mean = self.coef[:, :-1].reshape(data.n_causes, data.n_periods, -1).mean(axis=1)
            mean /= np.linalg.norm(mean, axis=1, keepdims=True) + 1e-12
            self.direction = mean.repeat(data.n_periods, axis=0)
            self.score = self.direction @ X.T
            columns = [np.column_stack([X, _square(score)]) for score in self.score]
        else:
            columns = [X] * len(self.coef)
        frailties = np.ones((len(self.coef), 1))
        if data.has_frailty:
            frailties = self.frailty[:, data.unit].repeat(data.n_periods, axis=0)
        if data.has_heavy_ties or data.event_times:
            risk = _ratio(np.array(list(map(np.matmul, columns, self.coef)))) * frailties
        if data.event_times:
            by_period = risk.reshape(data.n_causes, data.n_periods, -1)
            for _ in range(_DRAWS_OF_TIMES):
                self.time, period = data.event_times.draw(self.time, by_period, cause, rng)
            sets = RiskSets.build(self.time, data.outcome.event, data.outcome.entry, data.stratum)
        is_kind = np.arange(len(self.coef))[:, None] == cause * data.n_periods + period
        self.observed = np.zeros(self.expected.shape)
        self.observed[:, sets.events] = is_kind
        if data.has_heavy_ties:
            sets, self.part = data.untied(risk, is_kind, self.part, rng)
        for kind, (Z, share, frailty) in enumerate(zip(columns, is_kind, frailties, strict=True)):
            problem = CoxProblem(Z, weight, share * 1.0, sets, efron=True, penalty=penalty)
            problem = problem.with_event_weights(emphasis)
            problem.penalty = penalty
            at = partial(CoxPoint, problem, offset=np.log(frailty))
            if not np.isfinite((point := at(self.coef[kind])).value):
                point = at(0 * penalty)
            point = approach(at, point)
            self.coef[kind], self.expected[kind] = point.coef, point.expected / (weight * frailty)
        self.draw_frailties(data, rng)

    def change(self, rows: Array, step: Array, whitening: Array) -> Array:
        """Return the change in log hazards for a `step` of shape (candidates, rows, some terms)."""
        linear = _projected(self.coef, step, whitening)
        if not len(self.score):
            return linear
        score = self.score[:, None, rows]
        moved = score + _projected(self.direction, step, whitening)
        return linear + self.coef[:, -1:, None] * (_square(moved) - _square(score))

    def draw_frailties(self, data: WorkingData, rng: np.random.Generator) -> None:
        """Draw each cause's frailty variance, with the frailties integrated out, and then those."""
        if not data.has_frailty:
            return
        rows = np.arange(len(data.unit))
        observed = data.by_unit(self.observed, rows, data.unit)
        expected = data.by_unit(self.expected, rows, data.unit)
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
        self, data: WorkingData, rows: Array, change: Array, cell: Array, by_unit: bool
    ) -> Array:
        """Return shape (candidates, cells), for changes in the log hazards of the cells' rows.

        `change` has shape (kinds, candidates, rows). The frailty of a cell that is a whole unit is
        integrated out, or it would hold the value in place.
        """
        observed = self.observed[:, None, rows]
        expected = self.expected[:, None, rows] * _ratio(change)
        if data.has_frailty and by_unit:
            gain = data.by_unit(observed * change, rows, cell)
            events = data.by_unit(observed, rows, cell)
            hazard = data.by_unit(expected, rows, cell)
            shape = self.shape[:, None]
            return np.asarray((gain - (shape + events) * np.log(shape + hazard)).sum(axis=0))
        if data.has_frailty:
            frailty = self.frailty[:, None, data.unit[rows]]
            expected *= frailty.repeat(data.n_periods, axis=0)
        by_row = (observed * change - expected).sum(axis=0)
        if cell.max() + 1 == len(cell):  # a row each, in the same order
            return np.asarray(by_row)
        return scatter(cell, cell.max() + 1, np.ones(len(cell)), by_row.T).T

    def move(self, rows: Array, step: Array, whitening: Array) -> None:
        """Update the rows' expected events for the chosen `step`, of shape (rows, some terms)."""
        self.expected[:, rows] *= _ratio(self.change(rows, step[None], whitening)[:, 0])
        if len(self.score):
            self.score[:, rows] += _projected(self.direction, step[None], whitening)[:, 0]


def _projected(coef: Array, step: Array, whitening: Array) -> Array:
    """Return ``coef @ step`` in shape (kinds, candidates, rows). `coef` is of whitened terms."""
    return np.tensordot(coef[:, : whitening.shape[1]] @ whitening.T, step, (1, 2))


def _square(score: Array) -> Array:
    """Return half the square, but grow linearly far out, where few rows would decide the bend."""
    inner = score.clip(-_MOST_SCORE, _MOST_SCORE)
    return inner * (score - inner / 2)


def _ratio(change: Array) -> Array:
    return np.exp(np.minimum(change, _MOST_LOG_RATIO))
