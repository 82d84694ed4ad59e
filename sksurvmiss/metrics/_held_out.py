"""The data being scored, and any model's predictions for them.

Fixed scoring models, which the scored model does not affect, supply the sampling weights and the
shares of events of unknown cause.
"""

from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from .._checks import listing, plain
from .._meta import is_ours, transform, unwrap
from .._notes import warn, warn_notes
from .._types import Array, Columns
from ..core._prediction_checks import check_follow_up
from ..core._result import predictor_of
from ..core._sample import Outcome, read_rows
from ..core._subjects import by_person
from ..corrections._nuisance_models import idle_chances
from ..corrections._scoring import ScoringShares, ScoringWeights, weighted_columns
from ..inference._concordance import check_scorable, warn_of_nan, warn_of_unmeasured
from ..inputs._causes import cause_index
from ..inputs._frame import as_frame, computed, select_columns, take_rows
from ..inputs._layout import named
from ..inputs._times import steps_reached
from ..inputs._vectors import holds_numbers, to_floats
from ..solvers._arrays import blocks
from ..solvers._risk_sets import scatter

_MOST_MISSED = 0.05  # of the predicted risk; the folds of a sound cross-validation miss less

# From a kind of curve, a block of rows and times, to shape (rows, curves of a row, times).
Curves = Callable[[str, slice, Array], Array]


class HeldOut:
    """The rows of positive weight, beside a model's predictions for them."""

    def __init__(
        self, model: Any, X: Any, y: Any, sample_weight: Any, cause: Any, sampled: Columns | None
    ) -> None:
        frame, outcome = read_rows(X, y, sample_weight)
        self.rows = np.flatnonzero(outcome.weight > 0)
        self.frame, self.outcome = named(frame).iloc[self.rows], outcome.take(self.rows)
        self.predictions = Predictions(model, X, self.outcome)
        self.cause = self.predictions.scored_cause(cause)
        self.sampled = read_sampled(model, X, frame, outcome, sampled)

    @cached_property
    def sampling(self) -> ScoringWeights:
        """Fit the sampling model, of who had the phase-two columns measured."""
        return ScoringWeights(self.frame, self.outcome, self.sampled)

    @property
    def weight(self) -> Array:
        """Give the rows' weights over their chance of being measured; 0 if they were not."""
        return self.sampling.values

    @cached_property
    def _cause_model(self) -> ScoringShares:
        return ScoringShares(self.frame, self.outcome, self.sampling, robust=True)

    @cached_property
    def _codes(self) -> list[int]:
        """Find each of the model's causes among the target's; -1 if it is not there."""
        labels = self.outcome.causes.tolist()
        return [labels.index(c) if c in labels else -1 for c in self.predictions.causes.tolist()]

    @cached_property
    def shares(self) -> Array:
        """Give each row's share in each of the model's causes, in shape (rows, causes)."""
        outcome = self.outcome
        if not outcome.has_causes or len(outcome.causes) == 0:
            return np.outer(outcome.event, np.ones(len(self.predictions.causes)))
        shares = np.zeros((len(outcome.time), len(outcome.causes) + 1))
        shares[outcome.event, :-1] = self._cause_model.values
        return shares[:, self._codes]

    @property
    def share(self) -> Array:
        """Give each row's share in what is scored: one cause, or all."""
        return self.outcome.event if self.cause is None else self.shares[:, self.cause]

    def share_influence(self, to_share: Array, rows: Array) -> Array | float:
        """Turn derivatives to some rows' `share` into the units' influence."""
        if self.cause is None or not self.outcome.unknown.any():
            return 0.0
        by_row = scatter(rows, len(self.frame), np.ones(len(rows)), to_share)
        return self._cause_model.backpropagate(self._codes[self.cause], by_row)

    @property
    def labels(self) -> dict[str, Any]:
        """Give ``{"cause": label}`` for a table, or nothing if no single cause is scored."""
        if self.cause is None or not self.outcome.has_causes:
            return {}
        return {"cause": plain(self.predictions.causes[self.cause])}

    @property
    def is_case(self) -> Array:
        """Mark the rows that are known to end in what is scored."""
        if self.cause is None or not self.outcome.has_causes:
            return self.outcome.event
        return (self.outcome.cause >= 0) & (self.outcome.cause == self._codes[self.cause])

    def is_scorable(self, needs_causes: bool) -> bool:
        """Tell whether there is an event to score, and warn if not."""
        outcome, scored, which = self.outcome, self.is_case, ""
        if self.labels:
            which = f" of cause {self.labels['cause']!r}"
        elif needs_causes and outcome.has_causes:
            scored, which = outcome.cause >= 0, " of known cause"
        if not scored.any():
            warn_of_nan(f"There is no event{which} in the data being scored")
        elif np.isnan(self.weight).any() or not self.weight[scored].any():
            warn_of_unmeasured(self.sampled)
        else:
            return True
        return False

    def first_spells(self) -> tuple[Array, Array]:
        """Follow each subject from its first row to its first event, or to a gap in follow-up.

        Returns the positions of the first and the last rows.
        """
        outcome = by_person(self.outcome)
        order = np.lexsort((outcome.time, outcome.subject))
        is_first = np.diff(outcome.subject[order], prepend=-1) != 0
        ends = outcome.event[order] | np.append(is_first[1:], True)
        if outcome.entry is not None:
            ends[:-1] |= outcome.entry[order][1:] > outcome.time[order][:-1]
        first, last = np.flatnonzero(is_first), np.flatnonzero(ends)
        return order[first], order[last[np.searchsorted(last, first)]]


class Predictions:
    """A fitted estimator of this package or of scikit-survival, after any Pipeline steps."""

    def __init__(self, model: Any, X: Any, outcome: Outcome) -> None:
        self._steps, self._final = unwrap(model)
        self._X, name = computed(X), type(self._final).__name__
        if not hasattr(self._final, "predict_survival_function"):
            raise ValueError(
                f"{name} has no `predict_survival_function`, so only its concordance can be scored."
            )
        check_is_fitted(self._final)
        self._predictor = predictor_of(model) if is_ours(self._final) else None
        self.is_of_incidence = bool(self._predictor and self._predictor.model.is_of_incidence)
        if self._predictor:
            check_scorable(self._predictor, outcome)
            self.causes, self.covers_all_causes = (
                self._predictor.causes,
                self._predictor.has_all_causes,
            )
        elif len(outcome.causes) > 1 or outcome.unknown.any():
            raise ValueError(
                f"{name} models one outcome, but `y` has several or unknown causes. Use an "
                "estimator of sksurvmiss, or score events of any cause with `to_sksurv(y)`."
            )
        else:
            self.causes, self.covers_all_causes = outcome.causes, True

    def scored_cause(self, cause: Any) -> int | None:
        """Find the cause to score among `causes`; None means all of them together."""
        cause = self._predictor.cause if cause is None and self._predictor else cause
        if cause is None:
            return None
        if not self.covers_all_causes and cause not in self.causes.tolist():
            raise ValueError(
                f"This model is for cause {listing(self.causes)} only. Score that, or refit it."
            )
        return cause_index(self.causes, cause)

    def columns(self, rows: Array) -> dict[str, Array]:
        """Give the columns that the predictions depend on, in these rows, as numbers."""
        if (predictor := self._predictor) is None:
            frame = named(as_frame(transform(self._steps, self._X)))
        else:
            frame, layout = predictor.align(self._X, check=False), predictor.layout
            names = {coding.name for coding in (*layout.covariates, *layout.strata)}
            frame = frame[[name for name in frame.columns if predictor.outputs([name]) & names]]
        return {str(name): _as_floats(column) for name, column in frame.iloc[rows].items()}

    def curves(self, rows: Array, last: float, *, held_fixed: bool) -> Curves:
        """Return a function for the curves of these rows, after checking them up to time `last`."""
        if (predictor := self._predictor) is None:
            curves = partial(self._foreign, transform(self._steps, self._X), rows)
            end = np.full(len(rows), getattr(self._final, "unique_times_", [np.inf])[-1])
            check_follow_up(end, last, partial(_end_too_early, curves, end, last))
            return curves
        X, strata = predictor.profiles(self._X, rows, held_fixed=held_fixed)

        def predict(kind: str, block: slice, times: Array) -> Array:
            return predictor.hazard.predict(kind, X[block], strata[block], times)

        def checked(kind: str, block: slice, times: Array) -> Array:
            predictor.check_curves(kind, strata[block])
            return predict(kind, block, times)

        predictor.check_held(last)
        end = predictor.horizon(X, strata)
        check_follow_up(end, last, partial(_end_too_early, predict, end, last))
        return checked

    def _foreign(self, X: Any, rows: Array, kind: str, block: slice, times: Array) -> Array:
        functions = self._final.predict_survival_function(take_rows(X, rows[block]))
        survival = np.array([_evaluate(function, times) for function in functions])[:, None]
        if kind == "cumulative_hazard":
            return -np.log(np.maximum(survival, 1e-16))
        return survival if kind == "survival" else 1 - survival


def _as_floats(column: pd.Series) -> Array:
    if holds_numbers(column):
        return to_floats(column)
    return np.where(column.isna(), np.nan, pd.factorize(column)[0])


def _end_too_early(curves: Curves, end: Array, last: float, is_beyond: Array) -> bool:
    """Tell whether the marked curves miss much of the total risk by `last`, by ending early.

    That is judged as if each hazard went on at its mean rate. So a small stratum that ends a little
    early, or a curve that has all but reached 0, matters little.
    """
    parts = (curves("cumulative_hazard", at, np.array([last])) for at in blocks(len(end), 1024))
    hazard = np.concatenate(list(parts)).sum(axis=(1, 2))
    risk = -np.expm1(-hazard * np.maximum(last / np.maximum(end, 1e-9 * last), 1))
    return bool((risk + np.expm1(-hazard)) @ is_beyond > _MOST_MISSED * risk.sum())


def _evaluate(function: Any, times: Array) -> Array:
    """Read a step function, which is 1 before its first step and flat after its last."""
    return np.append(1, function.a * function.y + function.b)[steps_reached(function.x, times)]


def read_sampled(
    model: Any, X: Any, frame: pd.DataFrame, outcome: Outcome, sampled: Columns | None
) -> list[str]:
    """Name the columns that a subject must have to be scored, and warn if they are a guess.

    `frame` and `outcome` are all the rows of X and y, as they were read.
    """
    frame = named(frame)
    if sampled is not None:
        return list(frame.columns[list(select_columns(frame, sampled, "sampled"))])
    if not (kept := outcome.weight > 0).all():
        frame, outcome = frame[kept], outcome.take(kept)
    names, needed = weighted_columns(frame, outcome), _phase_two(model, X, frame, kept)
    if not names and (hidden := weighted_columns(needed, outcome)):
        warn(
            "unweighted_sample",
            f"The model takes {listing(hidden)} to be measured in a sample. But other columns of X "
            "have NaN too, so everyone is scored, with no weights for the sampling. Name the "
            "columns of the sample in `sampled`, or pass `sampled=[]` if that is what you mean.",
        )
    elif not names:
        if not outcome.unknown.any():
            warn_notes(*idle_chances(outcome))
    elif (frame[names].isna().to_numpy().any(axis=1) & needed.notna().to_numpy().all(axis=1)).any():
        warn(
            "guessed_sample",
            f"{listing(names)} has NaN, and is taken for a column that was measured in a sample: "
            "only the subjects that have it are scored, weighted to stand for the rest. Pass "
            f"`sampled=[]` to score everyone, or `sampled={names}` if that is what you mean.",
        )
    return names


def _phase_two(model: Any, X: Any, frame: pd.DataFrame, kept: Array) -> pd.DataFrame:
    """Give the kept rows' covariates, if the model takes their NaN for a two-phase sample."""
    is_needed = frame.isna().any(axis=None) and is_ours(unwrap(model)[1])
    predictor = predictor_of(model) if is_needed else None
    if predictor is None or predictor.imputer:
        return frame[[]]
    return predictor.sampled_columns(predictor.align(X, check=False)).loc[kept]
