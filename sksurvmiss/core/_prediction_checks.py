"""Warnings of a prediction that the fit cannot support.

Every prediction reads its rows by `Predictor.align`, which checks their values. Every curve takes
its profiles from `Predictor.profiles`, which checks that they can be held fixed, and has its times
checked against `Predictor.horizon`. A caller that uses only part of what it reads says which part.
"""

from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from .._checks import in_rows, listing
from .._notes import warn
from .._types import Array
from ..inputs._frame import as_frame, number_columns
from ..inputs._labels import is_missing_code
from ..inputs._layout import Layout, named
from ..inputs._screening import outlying_codes
from ..inputs._times import TIME_TOLERANCE
from ..inputs._vectors import holds_numbers, to_floats
from ._sample import Outcome, Sample
from ._subjects import by_person, strata_past_first_events

if TYPE_CHECKING:
    from ._predictor import Predictor


@dataclass(frozen=True, eq=False)
class ColumnRange:
    """A numeric column as the fit saw it."""

    values: Array
    low: float
    high: float


@dataclass(frozen=True, eq=False)
class Scope:
    """What predictions need to know of the training rows: how far those reach."""

    ends: Array  # of each stratum's follow-up, on the model's clock; -inf if it has no baseline
    columns: dict[str, ColumnRange]  # the numeric ones that varied, by their names in aligned rows
    changing: list[str]  # the columns that changed within subjects
    past_first_events: Array  # the strata that pool rows from before and after a person's event
    has_nan: bool
    group_shares: Array | None = None  # of the cohort in each stratum, for curves by group
    gaps: Array = field(default_factory=partial(np.empty, (0, 3)))  # as from `Model.gaps`

    @classmethod
    def of(
        cls, sample: Sample, ends: Array, given: pd.DataFrame | None, group_shares: Array | None
    ) -> Self:
        """Summarise a sample. Under imputation, the columns are those `given` before any steps."""
        layout = sample.layout
        if given is None:
            codings = [c for c in (*layout.covariates, *layout.auxiliaries) for _ in c.terms]
            every = zip(codings, [*sample.covariates.T, *sample.auxiliaries.T], strict=True)
            values = {coding.name: column for coding, column in every if coding.levels is None}
        else:
            values = _numbers(given, given.columns)
        ranges = {
            n: ColumnRange(v, np.fmin.reduce(v), np.fmax.reduce(v)) for n, v in values.items()
        }
        varied = {name: column for name, column in ranges.items() if column.low < column.high}
        fitted = {name: sample.covariates[:, at] for name, at in _free_covariates(layout).items()}
        for coding, levels in zip(layout.strata, layout.stratum_levels.T, strict=True):
            fitted[coding.name] = levels[sample.stratum]
        changing = changing_columns(sample.outcome, fitted, sample.stratum)
        past, has_nan = strata_past_first_events(sample), bool(sample.incomplete_terms.any())
        return cls(ends, varied, changing, past, has_nan, group_shares)


def check_values(
    predictor: "Predictor",
    X: Any,
    frame: pd.DataFrame,
    rows: Array | bool,
    *,
    codes_only: bool = False,
) -> None:
    """Warn of codes such as 999, and of values that are absurdly far from those of the fit.

    `frame` is X after any Pipeline steps, and `rows` marks its rows that are used.
    """
    columns = predictor.scope.columns
    for name, values in _numbers(frame, columns).items():
        seen = columns[name]
        if np.fmin.reduce(values) >= seen.low and np.fmax.reduce(values) <= seen.high:
            continue
        is_outside = np.isfinite(values) & ((values < seen.low) | (values > seen.high))
        is_outside &= rows & _rows_that_read(predictor, frame, name)
        if not is_outside.any():
            continue
        inputs = _numbers(given := named(as_frame(X)), given.columns) if predictor.steps else {}
        if text := _doubt(name, values, is_outside, seen, list(inputs.values()), codes_only):
            warn("extrapolation", text)
            if predictor.steps:  # which may have spread one value over many columns
                return


def _doubt(
    name: str,
    values: Array,
    is_outside: Array,
    seen: ColumnRange,
    inputs: list[Array],
    codes_only: bool,
) -> str:
    """Describe doubtful values, if any. Behind steps, codes are sought among their `inputs`."""
    outside = values[is_outside]
    given = np.array([column[is_outside] for column in inputs or [values]])
    distinct, index = np.unique(np.nan_to_num(given), return_inverse=True)
    codes = np.array([value * is_missing_code(value) for value in distinct.tolist()])
    codes = codes[index].reshape(given.shape)
    code = np.take_along_axis(codes, np.abs(codes).argmax(axis=0)[None], 0)[0]

    fitted = np.unique(seen.values[np.isfinite(seen.values)])
    span, step = seen.high - seen.low, np.diff(fitted).max()
    # Ordinary values of the new rows count too: 99 is an age like any other beside 95 and 96.
    ordinary = np.append(outside[code == 0], [seen.low, seen.high])
    gap = np.maximum(ordinary.min() - outside, outside - ordinary.max())
    # As in `fit`, a code that recurs need not be as far. Nor need a long one, which is seldom real.
    count = np.count_nonzero(code) if np.nanmin(values) < np.nanmax(values) else 1
    weight = np.where(np.abs(code) > 100, 4, min(count, 4))
    is_far = (gap * weight > 2 * span) & (gap > 3 * step)
    is_alone_below_zero = (code < 0) & (ordinary.min() >= -1) & (outside < 0) & (gap > 3)
    # The rule of `fit` looks past a stray real value, among the new rows alone or with the fitted.
    each, first = np.unique(outside, return_index=True)
    pooled = np.append(seen.values, np.repeat(each, np.maximum(weight[first], 1)))
    apart = [
        value for data in (values, pooled) for _, part in outlying_codes(data) for value in part
    ]
    is_coded = (code != 0) & (is_far | is_alone_below_zero | np.isin(outside, apart))
    # A scaler hides a code from the estimator. Zero is exempt, as the profile of a baseline.
    beyond = np.maximum(seen.low - outside, outside - seen.high)
    is_absurd = (beyond > max(5 * span, 20 * step)) & (outside != 0) & (not codes_only)

    if not (is_doubted := is_coded if is_coded.any() else is_absurd).any():
        return ""
    marked = is_outside.copy()
    marked[is_outside] = is_doubted
    shown = np.unique((code if is_coded.any() else outside)[is_doubted])
    held = f"{', '.join(f'{value:g}' for value in shown[:3])} {in_rows(marked)}"
    subject = f"Column {name!r} holds {held},"
    if inputs and is_coded.any():
        subject = f"X holds {held}, which the Pipeline's steps turn into a value of {name!r}"
    return (
        f"{subject} far from the {seen.low:g} to {seen.high:g} of `fit`. The prediction takes it "
        "for a measurement. If X has a code for a missing value there, such as 999, replace it by "
        "NaN and predict with MultipleImputation. Otherwise check the units."
    )


def _numbers(frame: pd.DataFrame, names: Collection[str]) -> dict[str, Array]:
    """Read those of the named columns that are present and numeric."""
    if (numbers := number_columns(frame)) is not None:
        pairs = zip(frame.columns.tolist(), numbers, strict=True)
        return {name: column for name, column in pairs if name in names}
    present = ((name, frame[name]) for name in frame.columns.tolist() if name in names)
    return {name: to_floats(column) for name, column in present if holds_numbers(column)}


def _rows_that_read(predictor: "Predictor", frame: pd.DataFrame, name: str) -> Array | bool:
    """Mark the rows whose prediction depends on a column. An auxiliary may only fill in NaN."""
    layout, read = predictor.layout, set(_free_covariates(predictor.layout))
    if predictor.noise:
        read.update(predictor.noise.design.columns.all_sources)
    auxiliaries, outputs = {coding.name for coding in layout.auxiliaries}, predictor.outputs([name])
    if predictor.calibrates:
        read |= auxiliaries
    if outputs & read:
        return True
    if not (outputs & auxiliaries and (predictor.filling or predictor.imputer)):
        return False
    incomplete = [column for column in frame.columns if predictor.outputs([column]) & read]
    return np.asarray(frame[incomplete].isna().any(axis=1))


def _free_covariates(layout: Layout) -> dict[str, slice]:
    """Find the terms of each covariate whose effect is not held at 0."""
    is_free = layout.free_terms
    return {coding.name: at for coding, at in layout.covariate_terms() if is_free[at].any()}


def check_held_fixed(predictor: "Predictor", chosen: Collection[str] = ()) -> None:
    """Warn of what changed within the fit's subjects, unless it was `chosen` to be set."""
    changing = predictor.scope.changing
    warn_of_changes([name for name in changing if name not in predictor.outputs(chosen)])


def changing_columns(
    outcome: Outcome, columns: dict[str, Array], stratum: Array | None = None
) -> list[str]:
    """Name the columns that change between a person's rows, other than where a curve ends.

    The time to a first event ends at an event. The curve of a `stratum` goes on past one, unless
    the person then leaves that stratum.
    """
    if outcome.entry is None or outcome.count_units() == len(outcome.time):
        return []
    order = np.lexsort((outcome.time, person := by_person(outcome).subject))
    ends = outcome.event[order[:-1]] & (stratum is None or np.diff(stratum[order]) != 0)
    goes_on = (np.diff(person[order]) == 0) & ~ends
    before, after = order[:-1][goes_on], order[1:][goes_on]
    # A Pipeline's steps may round equal rows differently. A NaN is no change.
    return [
        name
        for name, x in columns.items()
        if (np.abs(x[after] - x[before]) > 1e-12 * np.fmax.reduce(np.abs(x), None)).any()
    ]


def warn_of_changes(names: list[str]) -> None:
    """Warn that curves hold these columns fixed, though they changed during follow-up."""
    if names:
        warn(
            "changing_columns",
            f"{listing(names)} changes within subjects during follow-up, but predicted curves hold "
            "it at its first value. They are for someone in whom it never changes, and are not the "
            "risks of those who start there. For those, give each subject its values at entry, in "
            "all rows. If it stands for an effect that changes with time, do not report these "
            "curves. To compare models, use the log-likelihood.",
        )


def check_follow_up(
    horizon: Array,
    last: float,
    matters: Callable[[Array], Any] | None = None,
    *,
    extrapolates: bool = False,
) -> None:
    """Warn of curves that are read at time `last`, after some profiles' follow-up has ended.

    Where profiles are averaged, `matters` tells from a mask of those whether they move the mean.
    """
    is_beyond = last > horizon * (1 + TIME_TOLERANCE)
    if is_beyond.any() and (matters is None or matters(is_beyond)):
        whose = "some rows of X" if matters else f"the profile or group {in_rows(is_beyond)}"
        curves = "repeat their last value, so risks are too low"
        if extrapolates:
            curves = "extrapolate the model's shape, and their intervals take that shape as known"
        warn(
            "beyond_follow_up",
            f"Curves are needed up to time {last:g}, but in the data of `fit`, follow-up ends at "
            f"{horizon.min():g} for {whose}. Those data say nothing of later times: the curves "
            f"there {curves}. Choose earlier times, or fit to longer follow-up.",
        )


def check_gaps(scope: Scope, strata: Array, times: Array) -> None:
    """Warn of times in a stretch with no visit, across which a curve is merely interpolated."""
    slack = 1 + TIME_TOLERANCE
    for _, start, end in scope.gaps[np.isin(scope.gaps[:, 0], strata)]:
        if (is_open := (times > start * slack) & (times * slack < end)).any():
            warn(
                "between_visits",
                f"Too few were seen between times {start:g} and {end:g}, so the data do not say "
                f"how many events had come by {times[is_open][0]:g}. The curve there is a guess, "
                "and any interval may not allow for that. Prefer times at which people were seen.",
            )
            return
