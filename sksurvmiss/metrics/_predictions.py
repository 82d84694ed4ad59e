"""The predictions that are scored: of our estimators, of other libraries', or given as an array."""

from collections.abc import Callable
from functools import partial
from inspect import signature
from typing import Any

import numpy as np
import pandas as pd

from .._checks import in_rows, listing
from .._meta import is_ours, transform, unwrap
from .._notes import warn
from .._types import Array
from ..core._prediction_checks import check_follow_up
from ..core._result import predictor_of
from ..core._sample import Outcome
from ..inference._concordance import check_scorable
from ..inputs._causes import cause_index
from ..inputs._frame import as_frame, computed, take_rows
from ..inputs._layout import named
from ..inputs._times import steps_reached
from ..inputs._vectors import check_same_index, holds_numbers, to_floats
from ..solvers._arrays import blocks

_MOST_MISSED = 0.05  # of the predicted risk; the folds of a sound cross-validation miss less
_ROUNDING = 1e-6

# From a kind of curve, a block of rows and times, to shape (rows, curves of a row, times).
Curves = Callable[[str, slice, Array], Array]


class Predictions:
    """What a score needs of any model. Rows are positions in the X that is scored."""

    causes: Array  # that it predicts
    cause: int | None  # the position among them of the one to score; None for any event
    covers_all_causes = True
    is_of_incidence = False  # whether one cause's incidence comes without the others
    names_its_outcome = True  # whether the model says which event its risks are of

    def columns(self, rows: Array) -> dict[str, Array]:
        """Give the columns that the predictions depend on, in these rows, as numbers."""
        return {}

    def curves(self, rows: Array, last: float, *, held_fixed: bool) -> Curves:
        """Return a function for the curves of these rows, after checking them up to time `last`."""
        raise NotImplementedError

    def ranking(self, rows: Array, times: Array) -> Array:
        """Return a score that is higher for earlier events: the mean risk by these times."""
        curves = self.curves(rows, times.max(), held_fixed=False)
        parts = (risk_of(curves, self, at, times) for at in blocks(len(rows), len(times)))
        return np.concatenate([part.mean(axis=1) for part in parts])


def risk_of(curves: Curves, predictions: Predictions, block: slice, times: Array) -> Array:
    """Return the chance of the event that is scored, in shape (rows, times)."""
    if predictions.cause is None or (
        len(predictions.causes) == 1 and not predictions.is_of_incidence
    ):
        return 1 - curves("survival", block, times)[:, 0]
    return curves("incidence", block, times)[:, predictions.cause]


def predictions_of(model: Any, X: Any, outcome: Outcome, cause: Any) -> Predictions:
    """Read a fitted model, or an array of risks, for all the rows of X and their `outcome`."""
    if is_array(model):
        return GivenRisks(model, X, outcome, cause)
    kind = OurPredictions if is_ours(unwrap(model)[1]) else ForeignPredictions
    return kind(model, computed(X), outcome.take(outcome.weight > 0), cause)


def is_array(model: Any) -> bool:
    """Tell risks from a model."""
    return isinstance(model, list | tuple) or hasattr(model, "__array__")


def default_cause(model: Any) -> Any:
    """Return the cause that a model is scored for unless another is named; None for any event."""
    if is_array(model):
        return None
    final = unwrap(model)[1]
    return predictor_of(model).cause if is_ours(final) else getattr(final, "cause_", None)


class OurPredictions(Predictions):
    """A fitted estimator of this package, after any Pipeline steps."""

    def __init__(self, model: Any, X: Any, outcome: Outcome, cause: Any) -> None:
        self._X, self._predictor = X, (predictor := predictor_of(model))
        check_scorable(predictor, outcome)
        self.causes, self.covers_all_causes = predictor.causes, predictor.has_all_causes
        self.is_of_incidence = predictor.model.is_of_incidence
        cause = predictor.cause if cause is None else cause
        if not (cause is None or self.covers_all_causes or cause in self.causes.tolist()):
            raise ValueError(
                f"This model is for cause {listing(self.causes)} only. Score that, or refit it."
            )
        self.cause = None if cause is None else cause_index(self.causes, cause)

    def columns(self, rows: Array) -> dict[str, Array]:
        """Give the covariates and strata."""
        predictor, layout = self._predictor, self._predictor.layout
        frame = predictor.align(self._X, check=False)
        names = {coding.name for coding in (*layout.covariates, *layout.strata)}
        used = [name for name in frame.columns if predictor.outputs([name]) & names]
        return _as_floats(frame[used].iloc[rows])

    def curves(self, rows: Array, last: float, *, held_fixed: bool) -> Curves:
        """Return a function for the curves of these rows, after checking them up to time `last`."""
        predictor = self._predictor
        X, strata = predictor.profiles(self._X, rows, held_fixed=held_fixed)

        def predict(kind: str, block: slice, times: Array) -> Array:
            return predictor.hazard.predict(kind, X[block], strata[block], times)

        def checked(kind: str, block: slice, times: Array) -> Array:
            predictor.check_curves(kind, strata[block])
            return predict(kind, block, times)

        predictor.check_held(last)
        end = predictor.horizon(X, strata)
        matters = partial(_end_too_early, predict, end, last)
        check_follow_up(end, last, matters, extrapolates=predictor.model.is_parametric)
        return checked


class ForeignPredictions(Predictions):
    """Another library's fitted estimator, after any Pipeline steps.

    A model of one outcome is taken to predict the event that is scored.
    """

    def __init__(self, model: Any, X: Any, outcome: Outcome, cause: Any) -> None:
        (self._steps, self._final), self._X = unwrap(model), X
        self._name, self.causes = type(self._final).__name__, outcome.causes
        self.names_its_outcome = hasattr(self._final, "predict_cumulative_incidence")
        cause = default_cause(model) if cause is None else cause
        if self.names_its_outcome:
            self.causes = self._causes(outcome)
        elif cause is not None:
            self.causes = _named_cause(outcome, cause)
            self.is_of_incidence = len(outcome.causes) > 1
        self.cause = None if cause is None else cause_index(self.causes, cause)

    def _causes(self, outcome: Outcome) -> Array:
        """Label the model's causes: as it does, or else in the sorted order of the target's."""
        final, ours = self._final, outcome.causes
        theirs = np.asarray(getattr(final, "causes_", getattr(final, "event_ids_", [0])[1:]))
        if not len(theirs):
            return ours
        if not outcome.has_causes or set(ours.tolist()) <= set(theirs.tolist()):
            return theirs
        if len(ours) != len(theirs) or set(ours.tolist()) & set(theirs.tolist()):
            raise ValueError(
                f"{self._name} predicts the causes {listing(theirs)}, but `y` has {listing(ours)}. "
                "Label them alike, or pass one cause's risks as an array, with `cause`."
            )
        warn(
            "matched_causes",
            f"{self._name} labels its causes {listing(theirs)}, and they are taken for "
            f"{listing(ours)} in that order. To be sure of the match, label them alike, or pass "
            "one cause's risks as an array, with `cause`.",
        )
        return ours

    def _inputs(self, rows: Array) -> Any:
        """Pass only these rows through the steps, since the others may hold NaN."""
        return transform(self._steps, take_rows(self._X, rows))

    def columns(self, rows: Array) -> dict[str, Array]:
        """Give all the columns that reach the estimator."""
        return _as_floats(named(as_frame(self._inputs(rows))))

    def curves(self, rows: Array, last: float, *, held_fixed: bool) -> Curves:
        """Return a function for the curves of these rows, after checking them up to time `last`."""
        if not (self.names_its_outcome or hasattr(self._final, "predict_survival_function")):
            raise ValueError(
                f"{self._name} has no `predict_survival_function` or "
                "`predict_cumulative_incidence`, so only its concordance can be scored. If it can "
                "give risks, pass those as an array."
            )
        curves = partial(self._curves, rows)
        known = getattr(self._final, "unique_times_", getattr(self._final, "time_grid_", [np.inf]))
        end = np.full(len(rows), known[-1])
        check_follow_up(end, last, partial(_end_too_early, curves, end, last))
        return curves

    def _curves(self, rows: Array, kind: str, block: slice, times: Array) -> Array:
        # scikit-survival's step functions hold a value for every training time.
        rows, width = rows[block], len(getattr(self._final, "unique_times_", ()))
        chances = np.concatenate(
            [self._chances(rows[at], times) for at in blocks(len(rows), width)]
        )
        survival, incidence = chances[:, :1], chances[:, 1:]
        if kind != "cumulative_hazard":
            return survival if kind == "survival" else incidence
        # The hazard of all causes between two times is shared as their incidence is.
        gained = np.diff(incidence, prepend=0).clip(1e-300)
        jumps = np.diff(-np.log(np.maximum(survival, 1e-16)), prepend=0)
        return np.cumsum(jumps * gained / gained.sum(axis=1, keepdims=True), axis=2)

    def _chances(self, rows: Array, times: Array) -> Array:
        """Return survival and then the incidences, in shape (rows, 1 + causes, times)."""
        X, final = self._inputs(rows), self._final
        if self.names_its_outcome:
            values = final.predict_cumulative_incidence(X, times=times)
            shape = {"rows": len(rows), "curves": 1 + len(self.causes), "times": len(times)}
            return self._checked(values, shape, rows)
        if "times" in signature(final.predict_survival_function).parameters:
            values = final.predict_survival_function(X, times=times)
            if isinstance(values, pd.DataFrame) and np.array_equal(values.index, times):
                values = values.T  # as lifelines has it
        else:
            values = [_evaluate(function, times) for function in final.predict_survival_function(X)]
        survival = self._checked(values, {"rows": len(rows), "times": len(times)}, rows)
        return np.stack([survival, 1 - survival], axis=1)

    def _checked(self, values: Any, shape: dict[str, int], rows: Array) -> Array:
        if np.shape(values) != tuple(shape.values()):
            raise ValueError(
                f"{self._name} predicts an array of shape {np.shape(values)}, where "
                f"{' x '.join(f'{size} {name}' for name, size in shape.items())} are needed. With "
                "competing causes, survival comes first and then each cause. Pass the risks as an "
                "array instead, with a row a person and a column a time."
            )
        return _valid(np.asarray(values, dtype=float), rows, f"The predictions of {self._name}")

    def ranking(self, rows: Array, times: Array) -> Array:
        """Return `predict`, unless the model has several causes or only curves."""
        if self.names_its_outcome or not hasattr(self._final, "predict"):
            return super().ranking(rows, times)
        # Some of scikit-survival's models predict a time, and say so in this way alone.
        sign = 1 if getattr(self._final, "_predict_risk_score", True) else -1
        values = np.asarray(self._final.predict(self._inputs(rows)), dtype=float)
        if values.size != len(rows):
            raise ValueError(
                f"{self._name}.predict must give one number a row; got {values.shape}."
            )
        return sign * _valid(values.ravel(), rows, f"The predictions of {self._name}", np.inf)


class GivenRisks(Predictions):
    """An array with a row for each row of X, or for each subject, and a column for each time."""

    names_its_outcome = False

    def __init__(self, risks: Any, X: Any, outcome: Outcome, cause: Any) -> None:
        self.causes = outcome.causes if cause is None else _named_cause(outcome, cause)
        self.cause = None if cause is None else 0
        try:
            values = np.asarray(risks, dtype=float)
        except (TypeError, ValueError):
            raise ValueError(
                "Risks must be numbers, with a row a person and a column a time. Give several "
                "models as a dict by name."
            ) from None
        person = outcome.subject
        if values.ndim not in (1, 2) or len(values) not in (len(person), person.max() + 1):
            raise ValueError(
                f"The risks have shape {values.shape}, but need a row for each of the "
                f"{len(person)} rows of X, and a column a time. Of an array with an axis for the "
                "causes, pass one cause's part, and name it in `cause`."
            )
        if len(values) == len(person):
            check_same_index({"X": X, "model": risks})
        elif (np.diff(pd.unique(person)) < 0).any() or not pd.DataFrame(
            risks
        ).index.is_monotonic_increasing:
            raise ValueError(
                "The risks have a row for each subject, but they or the subjects of `y` are not "
                "sorted, so the match is unclear. Give a row for each row of X."
            )
        self._values = (values if len(values) == len(person) else values[person]).reshape(
            len(person), -1
        )

    def at(self, rows: Array, times: Array) -> Array:
        """Return the risks of these rows, which must have a column for each time."""
        if (count := self._values.shape[1]) != len(times):
            raise ValueError(
                f"The risks have shape {self._values.shape}, with {count} times, but {len(times)} "
                "are scored. Pass the times of their columns as `times`."
            )
        return _valid(self._values[rows], rows, "The risks")

    def curves(self, rows: Array, last: float, *, held_fixed: bool) -> Curves:
        """Refuse, since risks at a few times are no curves."""
        raise ValueError(
            "The log-likelihood needs whole curves, so it takes a model and no array of risks. "
            "Use `brier_score`."
        )

    def ranking(self, rows: Array, times: Array) -> Array:
        """Return each row's mean, which need not be a chance."""
        return _valid(self._values[rows], rows, "The risks", np.inf).mean(axis=1)


def _named_cause(outcome: Outcome, cause: Any) -> Array:
    return outcome.causes[[cause_index(outcome.causes, cause)]]


def _valid(values: Array, rows: Array, what: str, most: float = 1.0) -> Array:
    """Require numbers, which lie from 0 to 1 unless `most` is infinite."""
    least = 0 if np.isfinite(most) else -most
    faults = {
        "NaN or infinite": (
            ~np.isfinite(values),
            "Predict for everyone, or name in `sampled` a covariate that only a sample has.",
        ),
        "outside 0 to 1": (
            (values < least - _ROUNDING) | (values > most + _ROUNDING),
            "Give chances of the event, not percentages or risk scores.",
        ),
    }
    for fault, (is_bad, remedy) in faults.items():
        if is_bad.any():
            where = np.bincount(rows, is_bad.reshape(len(rows), -1).any(axis=1)) > 0
            raise ValueError(f"{what} are {fault} {in_rows(where)}. {remedy}")
    return values.clip(least, most)


def _as_floats(frame: pd.DataFrame) -> dict[str, Array]:
    def numbers(column: pd.Series) -> Array:
        if holds_numbers(column):
            return to_floats(column)
        return np.where(column.isna(), np.nan, pd.factorize(column)[0])

    return {str(name): numbers(column) for name, column in frame.items()}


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
