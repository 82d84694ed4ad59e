"""Fitting a classifier to pieces of follow-up, or a survival learner to each cause."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from ..._checks import check_size
from ..._meta import final_learner, seeded
from ..._types import Array
from ...core._description import Description, counted, hazard_of, independent_censoring
from ...core._estimability import check_causes_are_seen
from ...core._model import Model, Solution
from ...core._periods import Periods, joined
from ...core._pseudo_data import PseudoData
from ...core._sample import Outcome
from ...inputs._frame import without_clashes
from ...inputs._target import pack
from ...solvers._risk_sets import Scatter
from ._hazard import LearnedHazard, chances, with_period
from ._learners import binned, check_takes_weights, default_learner, fit_learner, is_classifier

# Of rows times periods times columns: what "auto" keeps within, and the limit.
_USUAL_CELLS, _MOST_CELLS = 100_000_000, 500_000_000
_WORKING_COLUMNS = 8
_MOST_TIED_PERIODS = 20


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

    def describe(self, pseudo: PseudoData, solution: Solution | None) -> Description:
        """Name the learner, and say what it was fitted to."""
        name = "gradient boosting" if self.learner is None else _name(self.learner)
        how = "once for each cause" if len(pseudo.sample.outcome.causes) > 1 else "to the times"
        if self.learner is None or is_classifier(self.learner):
            count = solution and counted(solution.hazard.periods.period[-1] + 1, "period")
            how = (
                f"as a classifier of events in {count or 'periods'} of follow-up, with its "
                "predictions scaled to the events observed in each"
            )
        text = f"The model of {hazard_of(pseudo.sample, None)} was {name}, fitted {how}."
        if pseudo.sample.layout.takes_nan and np.isnan(pseudo.sample.covariates).any():
            text += " Missing covariates were passed to it as missing."
        return Description(name, text, [independent_censoring(pseudo.sample)])


def _name(learner: Any) -> str:
    return type(final_learner(learner)).__name__


class LearnedFit:
    """The rows, with each one's share in each cause."""

    def __init__(self, pseudo: PseudoData, model: LearnedModel) -> None:
        check_causes_are_seen(pseudo.sample)
        self.pseudo, self._model, outcome = pseudo, model, pseudo.sample.outcome
        shares = np.zeros((len(outcome.time), len(outcome.causes)))
        shares[outcome.event] = np.column_stack([*map(pseudo.share, range(shares.shape[1]))])
        self._sample, rows = joined(pseudo.sample)
        self._shares = shares[rows]

    def solve(self, *, with_influence: bool) -> Solution:
        """Fit the learners."""
        model, outcome = self._model, self._sample.outcome
        learner = default_learner(outcome.event.sum() / len(outcome.causes), model.seed)
        if model.learner is not None:
            learner = seeded(model.learner, model.seed)
        check_takes_weights(learner, outcome.weight, self._shares)
        fit = self._fit_classifier if is_classifier(learner) else self._fit_each_cause
        return Solution(fit(learner))

    def _fit_classifier(self, learner: Any) -> LearnedHazard:
        """Fit to pieces of class 0, and to a piece of class k for each share in the kth cause."""
        sample, outcome = self._sample, self._sample.outcome
        names = tuple(without_clashes([*sample.layout.terms, "period"]))
        names = (names[-1], *names[:-1])
        periods = Periods.of(outcome, self._n_periods(outcome, len(names)))
        pieces, factor = periods.pieces(outcome)
        has_event = pieces.is_last & outcome.event[pieces.row]
        free, ended = np.flatnonzero(~has_event & (factor > 0)), np.flatnonzero(has_event)
        shares = self._shares[pieces.row[ended]]
        event, cause = np.nonzero(shares > 0)
        at = np.append(free, ended[event])
        row, interval = pieces.row[at], pieces.interval[at]
        label = np.append(np.zeros(len(free), dtype=int), cause + 1)
        weight = outcome.weight[row] * np.append(factor[free], shares[event, cause])
        if not len(free):
            raise ValueError(
                "Every row has its event at the same time, so there is no hazard to learn. Check "
                "`time` in make_target."
            )
        del pieces, factor, has_event, free, at
        frame = with_period(
            names, periods.period[interval], binned(learner, sample.covariates)[row]
        )
        fitted = fit_learner(learner, frame, label, weight, sample, row)
        chance = chances(fitted, frame, len(outcome.causes) + 1)
        levels = _levels(chance, label, weight, interval, len(periods.period))
        return LearnedHazard([fitted], names, periods, levels)

    def _n_periods(self, outcome: Outcome, n_columns: int) -> int:
        """Choose more periods for more events, as far as memory allows."""
        n_rows, count = len(outcome.time), self._model.n_periods
        if count is None:
            count = int(np.clip(np.log2(outcome.event.sum() / len(outcome.causes) / 8), 3, 8))
            if (n_times := len(np.unique(outcome.time[outcome.event]))) <= _MOST_TIED_PERIODS:
                count = n_times if 10 * n_times <= outcome.event.sum() else count
            count = min(count, max(_USUAL_CELLS // (n_rows * (n_columns + _WORKING_COLUMNS)), 3))
        shape = {"rows": n_rows, "periods": count, "columns": n_columns}
        check_size("The learner", shape, _MOST_CELLS, "Lower `n_periods`, or use fewer columns.")
        return count

    def _fit_each_cause(self, learner: Any) -> LearnedHazard:
        """Fit to each row as an event by its share, and as censored by the rest."""
        sample, outcome = self._sample, self._sample.outcome
        if outcome.entry is not None and outcome.entry.any():
            raise ValueError(
                f"The {_name(learner)} in `learner` cannot take delayed entry or start-stop rows. "
                "Use a classifier, such as the default."
            )
        if self._shares.max() > 1 + 1e-9:
            raise ValueError(
                f"The {_name(learner)} in `learner` cannot count a row as more than one event, as "
                "method='ipw' would. Use method='imputation', or a classifier."
            )
        names, learners = tuple(sample.layout.terms), []
        for share in self._shares.T:
            row, is_event = np.nonzero(parts := np.column_stack([1 - share, share]).clip(0))
            y = pack({"event": is_event == 1, "time": outcome.time[row]})
            frame = pd.DataFrame(sample.covariates[row], columns=list(names))
            weight = outcome.weight[row] * parts[row, is_event]
            learners.append(fit_learner(learner, frame, y, weight, sample, row))
        periods = Periods.each_time(np.unique(outcome.time[outcome.event]))
        hazard = LearnedHazard(learners, names, periods)
        hazard.risk(sample.covariates[:1], sample.stratum[:1], 0)  # which fails if it has no curves
        return hazard


def _levels(chance: Array, label: Array, weight: Array, interval: Array, count: int) -> Array:
    """Find factors on the chances by which each interval's expected events are the observed ones.

    They serve as a baseline hazard does, and undo the pull of a penalty or of class weights on the
    overall risk. The method is iterative proportional fitting.
    """
    total, n_classes = Scatter(interval, count), chance.shape[1]
    observed = np.bincount(interval * n_classes + label, weight, count * n_classes)
    observed, levels = observed.reshape(count, n_classes), np.ones((count, n_classes))
    for _ in range(100):
        scale = np.einsum("ij,ij->i", chance, levels[interval])
        last, levels = levels, observed / total(weight / scale, chance).clip(1e-300)
        levels /= levels.max(axis=1, keepdims=True).clip(1e-300)
        if np.allclose(levels, last, rtol=1e-7, atol=0):
            break
    return levels
