"""Fitting a classifier to pieces of follow-up, or a survival learner to each cause."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from ..._checks import check_size, listing
from ..._meta import final_learner, seeded, unwrap
from ..._notes import Note
from ..._types import Array
from ...core._description import Description, counted, hazard_of, independent_censoring
from ...core._estimability import check_causes_are_seen
from ...core._folds import balanced_folds
from ...core._model import Model, Solution
from ...core._periods import Periods, Steps, hazards_of, joined
from ...core._pseudo_data import PseudoData
from ...core._sample import Outcome
from ...core._subjects import Subjects
from ...inputs._frame import without_clashes
from ...inputs._target import pack
from ._calibration import Recalibration, class_totals
from ._donors import Donors
from ._hazard import LearnedHazard, chances, with_period
from ._learners import binned, check_takes_weights, default_learner, fit_learner, is_classifier

# Of rows times periods times columns: what "auto" keeps within, and the limit.
_USUAL_CELLS, _MOST_CELLS = 100_000_000, 500_000_000
_WORKING_COLUMNS = 8
_FAR_APART = 0.3  # in the share of NaN
_MOST_TIED_PERIODS, _MANY_EVENTS = 20, 20_000


@dataclass(frozen=True, eq=False)
class LearnedModel(Model):
    """Any learner as a model of each cause's hazard. None stands for the default, and "auto"."""

    ratio: ClassVar[str | None] = None
    is_proportional: ClassVar[bool] = False
    has_inference: ClassVar[bool] = False
    has_likelihood: ClassVar[bool] = False

    learner: Any
    n_periods: int | None
    seed: int

    def start(self, pseudo: PseudoData) -> Any:
        """Set up a fit."""
        return LearnedFit(pseudo, self)

    def notes(self, fit: Any, solution: Solution, se: Array) -> list[Note]:
        """Note columns whose gaps say so much of the outcome that they may follow from it."""
        sample, names = fit.pseudo.sample, []
        subjects, status = Subjects(sample.outcome), sample.outcome.status
        lacking, status = np.isnan(sample.covariates[subjects.first_row]), status[subjects.last_row]
        for coding, terms in sample.layout.covariate_terms() if lacking.any() else ():
            if any(_differ(lacking[:, terms.start], status == kind) for kind in np.unique(status)):
                names.append(coding.name)
        text = (
            f"Whether {listing(names)} is NaN says much of the outcome, and the learner predicts "
            "from that. If it was measured because of the outcome, as in a case-cohort study, the "
            "risks are wrong for new rows, and scores far too good. Use "
            "TwoPhaseWeighting(LearnedHazards()) or MultipleImputation(LearnedHazards())."
        )
        return [Note("gaps_follow_outcome", text)] if names else []

    def describe(self, pseudo: PseudoData, solution: Solution | None) -> Description:
        """Name the learner, and say what it was fitted to."""
        name = "gradient boosting" if self.learner is None else _name(self.learner)
        how = "once for each cause" if len(pseudo.sample.outcome.causes) > 1 else "to the times"
        if self.learner is None or is_classifier(self.learner):
            count = solution and counted(solution.hazard.period[-1] + 1, "period")
            how = (
                f"as a classifier of events in {count or 'periods'} of follow-up, with its "
                "predictions recalibrated to the events observed in each"
            )
        text = f"The model of {hazard_of(pseudo.sample, None)} was {name}, fitted {how}."
        if pseudo.sample.layout.takes_nan and np.isnan(pseudo.sample.covariates).any():
            text += " Missing covariates were passed to it as missing."
        return Description(name, text, [independent_censoring(pseudo.sample)])


def _differ(lacking: Array, group: Array) -> bool:
    """Tell whether a group's share of NaN is clearly far from the others', or is 0 alone."""
    if group.all():
        return False
    inside, outside, both = lacking[group].mean(), lacking[~group].mean(), lacking.mean()
    se = np.sqrt(both * (1 - both) * (1 / group.sum() + 1 / (~group).sum()))
    least = _FAR_APART if inside else 0.1
    return bool(abs(inside - outside) > max(least, 4 * se))


def _name(learner: Any) -> str:
    return type(final_learner(learner)).__name__


@dataclass(frozen=True, eq=False)
class _Cases:
    """Pieces of follow-up: one of class 0 without an event, or one for each share in a cause."""

    periods: Periods
    row: Array
    interval: Array
    label: Array
    weight: Array

    @classmethod
    def of(cls, outcome: Outcome, shares: Array, n_periods: int) -> Self:
        periods = Periods.of(outcome, n_periods)
        pieces, factor = periods.pieces(outcome)
        has_event = pieces.is_last & outcome.event[pieces.row]
        free, ended = np.flatnonzero(~has_event & (factor > 0)), np.flatnonzero(has_event)
        if not len(free):
            raise ValueError(
                "Every row has its event at the same time, so there is no hazard to learn. Check "
                "`time` in make_target."
            )
        event, cause = np.nonzero(shares := shares[pieces.row[ended]])
        row, interval = (
            each[np.append(free, ended[event])] for each in (pieces.row, pieces.interval)
        )
        label = np.append(np.zeros(len(free), dtype=int), cause + 1)
        weight = outcome.weight[row] * np.append(factor[free], shares[event, cause])
        return cls(periods, row, interval, label, weight)

    def steps(self, outcome: Outcome, shares: Array) -> Steps:
        count, n_classes = len(self.periods.period), shares.shape[1] + 1
        totals = class_totals(self.label, self.weight, self.interval, count, n_classes)
        crude = hazards_of(totals[:, 1:] / totals.sum(axis=1, keepdims=True).clip(1e-300))
        return Steps.of(self.periods, outcome, shares, crude)

    def recalibration(self, chance: Array, *, with_slopes: bool) -> Recalibration:
        data = self.label, self.weight, self.interval, len(self.periods.period)
        return Recalibration.fit(chance, *data, with_slopes=with_slopes)


class LearnedFit:
    """The rows, with each one's share in each cause."""

    def __init__(self, pseudo: PseudoData, model: LearnedModel) -> None:
        check_causes_are_seen(pseudo.sample)
        self.pseudo, self._model, outcome = pseudo, model, pseudo.sample.outcome
        shares = np.zeros((len(outcome.time), len(outcome.causes)))
        shares[outcome.event] = np.column_stack([*map(pseudo.share, range(shares.shape[1]))])
        self._sample, rows = joined(pseudo.sample)
        self._shares, self._is_weighted = shares[rows], bool(np.ptp(outcome.weight) > 1e-9)
        self._n_events = outcome.event.sum() / len(outcome.causes)

    def solve(self, *, with_influence: bool) -> Solution:
        """Fit the learners."""
        model = self._model
        learner = default_learner(self._n_events, model.seed)
        if model.learner is not None:
            learner = seeded(model.learner, model.seed)
        check_takes_weights(learner, self._is_weighted or bool((self._shares % 1).any()))
        fit = self._fit_classifier if is_classifier(learner) else self._fit_survival_learner
        hazard, sample = fit(learner), self._sample
        if (is_sampled := self.pseudo.cohort.incomplete_terms).any():
            donors = Donors.of(sample.covariates, sample.outcome.subject_weight(), is_sampled)
            hazard = replace(hazard, donors=donors)
        return Solution(hazard)

    def _cases(self) -> _Cases:
        """Cut the rows. "auto" takes more periods for more events, as far as memory allows."""
        outcome, count = self._sample.outcome, self._model.n_periods
        n_rows, n_columns = self._sample.covariates.shape
        if count is None:
            count = int(np.clip(np.log2(self._n_events / 16), 3, 6))
            if (n_times := len(np.unique(outcome.time[outcome.event]))) <= _MOST_TIED_PERIODS:
                count = n_times if 10 * n_times <= outcome.event.sum() else count
            count = min(count, max(_USUAL_CELLS // (n_rows * (n_columns + _WORKING_COLUMNS)), 3))
        shape = {"rows": n_rows, "periods": count, "columns": n_columns + 1}
        check_size("The learner", shape, _MOST_CELLS, "Lower `n_periods`, or use fewer columns.")
        return _Cases.of(outcome, self._shares, count)

    def _folds(self, kinds: Array) -> Iterator[Array]:
        """Mark the rows of each fold of whole units. Each fit needs events of all these `kinds`."""
        outcome = self._sample.outcome
        if min(map(outcome.count_units, kinds)) < 2:
            raise ValueError(
                "One subject or cluster has all the events, or all of one cause, so the learner "
                "cannot be checked on others. Merge rare causes, or use LogisticRegression."
            )
        # Under weights, fits to a smaller part of the rows would differ too much from the whole's.
        fold = balanced_folds(outcome, min(5 if self._is_weighted else 3, outcome.count_units()))
        return (fold == number for number in np.unique(fold))

    def _fit_classifier(self, learner: Any) -> LearnedHazard:
        sample, cases = self._sample, self._cases()
        *terms, period = without_clashes([*sample.layout.terms, "period"])
        X, names = binned(learner, sample.covariates), (period, *terms)
        frame = with_period(names, cases.periods.period[cases.interval], X[cases.row])

        def fit(at: Array | slice) -> Any:
            data = frame.iloc[at], cases.label[at], cases.weight[at]
            return fit_learner(learner, *data, sample, cases.row[at])

        fitted, n_classes = fit(slice(None)), len(sample.outcome.causes) + 1
        # A linear model cannot recall its rows, and nor can the default's trees if they are many.
        is_flexible = not hasattr(unwrap(fitted)[1], "coef_")
        if self._model.learner is None and not self._is_weighted:
            is_flexible = self._n_events < _MANY_EVENTS
        chance = (
            np.empty((len(frame), n_classes)) if is_flexible else chances(fitted, frame, n_classes)
        )
        for rows in self._folds(sample.outcome.event[None]) if is_flexible else ():
            at = rows[cases.row]
            chance[at] = chances(fit(~at), frame.iloc[at], n_classes)
        scaling = cases.recalibration(chance, with_slopes=is_flexible)
        steps = cases.steps(sample.outcome, self._shares)
        return LearnedHazard([fitted], names, steps, cases.periods.period, scaling)

    def _fit_survival_learner(self, learner: Any) -> LearnedHazard:
        sample, outcome = self._sample, self._sample.outcome
        if outcome.entry is not None and outcome.entry.any():
            raise ValueError(
                f"The {_name(learner)} in `learner` cannot take delayed entry or start-stop rows, "
                "such as CensoringWeighting makes. Use a classifier, such as the default."
            )
        if self._shares.max() > 1 + 1e-9:
            raise ValueError(
                f"The {_name(learner)} in `learner` cannot count a row as more than one event, as "
                "method='ipw' would. Use method='imputation', or a classifier."
            )
        times, everyone = np.unique(outcome.time[outcome.event]), np.ones(len(outcome.time), bool)
        learners, names = self._for_each_cause(learner, everyone), tuple(sample.layout.terms)
        hazard = LearnedHazard(
            learners, names, steps := Steps.each_time(times), steps.interval, None, times
        )
        hazard.scores(sample.covariates[:1])  # which fails if the learner has no curves
        if not self._is_weighted:  # then its own curves are about calibrated
            return hazard
        cases = self._cases()
        periods, steps = cases.periods, cases.steps(outcome, self._shares)
        ends = times[np.searchsorted(periods.place, np.arange(len(periods.period)) + 1)]
        hazard = replace(hazard, steps=steps, period=periods.period, ends=ends)
        scores = np.empty((len(ends), len(everyone), len(learners) + 1))
        for rows in self._folds(self._shares.T > 0):
            refit = replace(hazard, learners=self._for_each_cause(learner, ~rows))
            for part in np.array_split(np.flatnonzero(rows), rows.sum() // 1000 + 1):
                scores[:, part] = refit.scores(sample.covariates[part])
        scaling = cases.recalibration(scores[cases.interval, cases.row], with_slopes=True)
        return replace(hazard, scaling=scaling)

    def _for_each_cause(self, learner: Any, rows: Array) -> list[Any]:
        """Fit to each of the marked rows as an event by its share, and as censored by the rest."""
        sample, learners = self._sample, []
        for share in self._shares.T:
            parts = np.column_stack([1 - share, share]) * (rows * sample.outcome.weight)[:, None]
            row, is_event = np.nonzero(parts > 0)
            y = pack({"event": is_event == 1, "time": sample.outcome.time[row]})
            frame = pd.DataFrame(sample.covariates[row], columns=sample.layout.terms)
            learners.append(fit_learner(learner, frame, y, parts[row, is_event], sample, row))
        return learners
