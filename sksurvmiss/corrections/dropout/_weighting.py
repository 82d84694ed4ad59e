"""Pieces of follow-up, weighted by the inverse of their chance of not having dropped out.

A piece weighs ``G0(t | x) / G(t | x, auxiliaries)``, with G the chance of having stayed (Robins and
Finkelstein, 2000). The stabiliser G0 sees only what the hazard model holds fixed, so it leaves that
model's parameters as they are. After a competing event at T, a row that stays in Fine and Gray's
risk sets weighs ``G0(t | x) / G(T | x, auxiliaries)``. Under delayed entry that chance of being
followed would depend on x through the entry too. So G0 then sees only time, and Fine and Gray's own
weights are found afterwards, from the weighted pieces.
"""

from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from ..._checks import listing, series
from ..._notes import Note
from ..._types import Array
from ...core._description import Description, counted
from ...core._pseudo_data import Effects, Feature, Gradient, PseudoData, Step
from ...core._recipe import Recipe
from ...core._sample import NO_CAUSE, Sample
from ...core._subjects import Subjects, by_person
from ...nuisance._many_columns import screened
from ...solvers._arrays import joint_codes
from ...solvers._risk_sets import scatter
from ...solvers._subdistribution_sets import CompetingRows
from .._inverse_weights import cap_sentence, capped, dominant_weights
from .._nuisance_models import fitted_by, hidden_strata, nuisance_frame, weighting_notes
from ..treatment._weighting import InverseTreatment
from ._hazard import STABILISER, DropoutHazard
from ._pieces import DropoutPeriods, DropoutPieces

_MOST_ARMS = 5
_JUDGED_EVENTS = 0.9  # weights are noisy in the tail, where they decide little


@dataclass(frozen=True, eq=False)
class InverseCensoring:
    """The stage that cuts follow-up into pieces, and weights them."""

    gives: ClassVar[frozenset[Feature]] = frozenset({"dropout"})

    auxiliary: tuple[str, ...]
    model: Any  # None for the default
    labels: tuple[Any, ...]
    n_periods: int | None
    max_weight: float | None
    # The rest follow from the data and the estimator.
    periods: DropoutPeriods | None = None
    treatment: InverseTreatment | None = None
    unstable: tuple[str, ...] = ()  # the covariates that the stabiliser must not see
    screens: bool = False  # whether its model sees only some of very many covariates
    is_crude: bool = False  # whether the stabiliser sees only time

    def checked(
        self, sample: Sample, recipe: Recipe, treatment: InverseTreatment | None
    ) -> Self | None:
        """Choose the periods and the columns. None means that every weight would be 1."""
        layout, effects = sample.layout, recipe.model.effects(sample)
        names = *self.auxiliary, *(treatment.confounders if treatment else ())
        names += getattr(recipe.model, "strata", ())
        known = {coding.name for coding in layout.auxiliaries}
        further = tuple(name for name in dict.fromkeys(names) if name in known)
        is_omitted = np.isin(np.arange(len(layout.terms)), effects.term[~effects.free.all(axis=0)])
        keeps_rows = any("competing" in stage.gives for stage in recipe.stages)
        if not (np.any(sample.outcome.dropout) and (further or is_omitted.any() or keeps_rows)):
            return None
        subjects = Subjects(by_person(sample.outcome))
        unstable = [
            coding.name
            for coding, terms in layout.covariate_terms()
            if is_omitted[terms].any() or subjects.vary(sample.covariates[:, terms])
        ]
        predicts = not recipe.model.has_inference
        return replace(
            self,
            auxiliary=further,
            periods=DropoutPeriods.of(sample.outcome, self.n_periods),
            treatment=treatment,
            unstable=tuple(unstable),
            screens=predicts,
            is_crude=predicts or (keeps_rows and bool(np.ptp(subjects.entry))),
        )

    def fit(self, pseudo: PseudoData) -> PseudoData:
        """Fit the model of dropout and the stabiliser."""
        step = CensoringWeights(self, pseudo)
        n_pieces = len(step.sample.stratum)
        changes = {"sample": step.sample, "competing": step.competing, "n_groups": n_pieces}
        return pseudo.after(step, group=np.arange(n_pieces), **changes)

    def groups(self, sample: Sample) -> tuple[Array, list[str]]:
        """Return the groups within which the default is fitted, and the columns that make them."""
        layout, columns = sample.layout, {}
        if not layout.covariates and not Subjects(by_person(sample.outcome)).vary(sample.stratum):
            return sample.stratum, [coding.name for coding in layout.strata]
        if self.treatment:
            return self.treatment.code(sample), [self.treatment.treatment]
        if len(layout.covariates) == 1 and not self.unstable and not layout.takes_nan:
            # It is taken for a trial's arm, if it has few values.
            columns = sample.columns([layout.covariates[0].name])
        group = joint_codes(np.hstack([sample.covariates[:, :0], *columns.values()]))
        return (group, [c.name for c in columns]) if group.max() < _MOST_ARMS else (0 * group, [])


class CensoringWeights(Step):
    """Each piece's weight, and its derivative through the models of dropout."""

    def __init__(self, stage: InverseCensoring, pseudo: PseudoData) -> None:
        assert stage.periods
        self.stage, self._pseudo, sample = stage, pseudo, pseudo.sample
        self.uncut = sample
        stays_at_risk = np.zeros(len(sample.stratum), dtype=bool)
        for kept in pseudo.competing:
            stays_at_risk[kept.rows] = True
        self._pieces = pieces = DropoutPieces(stage.periods, sample.outcome, stays_at_risk)
        self._group, self._within = stage.groups(sample)
        columns, baseline, self._seen = self._columns(sample)
        further = [t for c in sample.columns(stage.auxiliary + stage.unstable) for t in c.terms]
        self.hazard = self.stabiliser = DropoutHazard(
            pieces, pseudo, columns, self._group, stage.model, further or list(columns)
        )
        if stage.auxiliary or stage.unstable or stage.is_crude:
            group = self._group * (not stage.is_crude)
            self.stabiliser = DropoutHazard(pieces, pseudo, baseline, group, None, [], STABILISER)
        (cumulative, self._place), (stable, self._stable_place) = (
            each.until_middle() for each in (self.hazard, self.stabiliser)
        )
        self.hazard.check_chances(cumulative, pieces.is_real)
        self._real = np.flatnonzero(pieces.is_real)
        self._own = np.cumsum(pieces.is_real) - 1  # each piece's last real one, among those
        self._values, self._is_free = capped(
            np.exp(cumulative[self._real][self._own] - stable), stage.max_weight
        )
        self.sample = self._split(sample)
        self._parts = [part for each in pseudo.competing for part in self._by_interval(each)]
        self.competing = tuple(part for part, *_ in self._parts)

    def _columns(self, sample: Sample) -> tuple[pd.DataFrame, pd.DataFrame, list[str]]:
        """Return the columns of the model and of the stabiliser, and the names of the first."""
        stage, layout, rows = self.stage, sample.layout, np.arange(len(sample.stratum))
        subjects = Subjects(by_person(sample.outcome))
        terms = np.ones(len(layout.terms), dtype=bool)
        if stage.screens:
            dropout = np.asarray(sample.outcome.dropout)[subjects.last_row, None] * 1.0
            terms = screened(sample.covariates[subjects.last_row], dropout)
        columns = nuisance_frame(sample.with_auxiliaries(stage.auxiliary), rows, {}, terms)
        names = [coding.name for coding, at in layout.covariate_terms() if terms[at].any()]
        names += [*stage.auxiliary, *(coding.name for coding in layout.strata)]
        is_fixed = [c.name not in stage.unstable for c in layout.covariates for _ in c.terms]
        baseline = nuisance_frame(
            sample.with_auxiliaries(()), rows, {}, terms & np.array(is_fixed, dtype=bool)
        )
        if subjects.vary(sample.stratum):
            baseline = baseline.drop(columns=baseline.attrs["strata"])
        baseline = baseline[[]] if stage.is_crude else baseline
        return columns, baseline, list(dict.fromkeys(names))

    def _split(self, sample: Sample) -> Sample:
        """Return the real pieces as start-stop rows, with their weights."""
        pieces, real = self._pieces, self._real
        sample, interval = sample.at(pieces.row[real]), pieces.interval[real]
        outcome, is_last = sample.outcome, pieces.is_last[real]
        # A row that ends at time 0 must still be at risk then.
        origin = 0.0 if outcome.time.all() else -1e-300
        edges = np.concatenate([[origin], pieces.periods.cuts, [np.inf]])
        entry = origin if outcome.entry is None else outcome.entry
        split = replace(
            outcome,
            entry=np.where(pieces.is_first[real], entry, edges[interval]),
            time=np.where(is_last, outcome.time, edges[interval + 1]),
            event=outcome.event & is_last,
            cause=np.where(is_last, outcome.cause, NO_CAUSE),
            weight=outcome.weight * self._values[real],
            subject=by_person(self._pseudo.sample.outcome).subject[pieces.row[real]],
            dropout=np.zeros(len(real), dtype=bool),
        )
        return replace(sample, outcome=split)

    def _by_interval(self, kept: CompetingRows) -> list[tuple[CompetingRows, Array, Array]]:
        """Give the rows that stay at risk a factor by interval, with their pieces and order."""
        pieces, parts = self._pieces, []
        position = np.full(len(self._group), -1)
        position[kept.rows] = np.arange(len(kept.rows))
        position, interval = position[pieces.row], np.searchsorted(pieces.periods.cuts, kept.times)
        stays = np.flatnonzero((position >= 0) & (pieces.is_last | ~pieces.is_real))
        for number in np.intersect1d(pieces.interval[stays], interval):
            own = self._own[at := stays[pieces.interval[stays] == number]]
            factor = kept.factor[position[at]] * self._values[at] / self._values[self._real[own]]
            curve = kept.curve * (interval == number)
            parts.append((CompetingRows(own, factor, kept.times, curve), at, position[at]))
        return parts

    def backpropagate(self, gradient: Gradient) -> Gradient:
        """Add the paths through both models, and go from pieces to the earlier groups."""
        pieces, real, competing = self._pieces, self._real, gradient.competing
        to_values = np.zeros((len(pieces.row), gradient.weight.shape[1]))
        to_values[real] = gradient.weight
        if competing != ():
            (kept,) = self._pseudo.competing
            to_kept, to_curve = (
                np.zeros((len(n), to_values.shape[1])) for n in (kept.rows, kept.times)
            )
            for (part, at, position), (to_factor, by_time) in zip(
                self._parts, competing, strict=True
            ):
                to_log = to_factor * part.factor[:, None]
                to_values[at] += to_log
                to_values[real[part.rows]] -= to_log
                to_kept[position] += to_log / kept.factor[position, None]
                to_curve += by_time
            competing = [(to_kept, to_curve)]
        to_values *= self._is_free[:, None]
        to_rows = -self.stabiliser.backpropagate(self._stable_place, to_values)
        if len(real) < len(to_values):
            to_values = scatter(real[self._own], len(to_values), np.ones(len(to_values)), to_values)
        to_rows += self.hazard.backpropagate(self._place, to_values)
        to_rows += scatter(pieces.row[real], len(to_rows), np.ones(len(real)), gradient.weight)
        return replace(gradient, weight=self._pseudo.by_group(to_rows), competing=competing)

    def inverse_weights(self) -> dict[str, tuple[Array, ...]]:
        """Return each piece's position in X, its weight, its entry and its time."""
        sample, weight = self.sample, self._values[self._real]
        entry = np.asarray(sample.outcome.entry)
        return {"followed": (sample.positions, weight, entry, sample.outcome.time)}

    def describe(self) -> Description:
        """Say what counted as dropout, and how it was modelled."""
        stage, outcome, periods = self.stage, self._pseudo.cohort.outcome, self._pieces.periods
        what = (
            f"ended in {listing(stage.labels)}"
            if stage.labels
            else "was censored before the last time"
        )
        names = [name for name in self._seen if stage.model is not None or name not in self._within]
        how = "logistic regression with a level for each period"
        how += f", on {series(names)}, with penalised terms for curvature and interactions" * bool(
            names
        )
        how += f", within each level of {series(self._within)}" * bool(self._within)
        text = (
            f"To stand for the {np.asarray(outcome.dropout).sum():,} whose follow-up {what}, those "
            "who stayed were weighted by the stabilised inverse of their probability of having "
            "stayed (Robins and Finkelstein, 2000). It was estimated in "
            f"{counted(len(periods.cuts), 'period')} by "
            f"{how if stage.model is None else fitted_by(self.hazard.models[:1])}."
        )
        text += cap_sentence(self._is_free[self._real], stage.max_weight, "the person-periods")
        assumes = [
            f"dropout is independent of the outcome given {series(self._seen) or 'time'}",
            "every kind of subject has some chance of staying",
            "the model of dropout is right",
        ]
        return Description("censoring weights", text, assumes, self.hazard.models)

    def notes(self, effects: Effects) -> list[Note]:
        """Say if a few who stay stand for many, or nobody does."""
        sample, pieces = self._pseudo.sample, self._pieces
        notes = weighting_notes(self.hazard.models, sample, "censoring_model")
        if self.stage.model is not None or sample.layout.covariates:
            notes += hidden_strata(sample.layout)
        end = np.quantile(sample.outcome.time[sample.outcome.event], _JUDGED_EVENTS, method="lower")
        is_judged = pieces.interval <= np.searchsorted(pieces.periods.cuts, end)
        at = is_judged & pieces.is_real
        cell = self._group[pieces.row[at]] * len(pieces.periods.level) + pieces.interval[at]
        remedy = "End follow-up earlier, use fewer `auxiliary` columns, or set `max_weight`."
        remedy += " If most censoring is the study's end, name the rest in `dropout`." * (
            not self.stage.labels
        )
        notes += dominant_weights(self._values[at], cell, "rows at risk in one period", remedy)
        if self.stabiliser is not self.hazard:
            notes += self.hazard.unrepresented(sample.outcome, is_judged, self.stabiliser)
        return notes
