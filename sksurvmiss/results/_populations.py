"""From the X of `standardize` to populations, one for each value that a column is set to."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import narwhals
import numpy as np
import pandas as pd

from .._checks import in_rows, plain
from .._notes import warn_notes
from .._types import Array
from ..core._mixture import first_draw
from ..core._model import Population
from ..core._prediction_checks import check_held_fixed
from ..core._result import Result
from ..core._sample import read_rows
from ..imputation._new_rows import as_type, merged
from ..inference._cohort import Members
from ..inputs._coding import observed_levels
from ..inputs._frame import (
    as_frame,
    columns_in_order,
    computed,
    foreign_frame,
    has_names,
    take_rows,
)
from ..inputs._layout import encode, named
from ..inputs._vectors import holds_numbers

_MOST_VALUES = 20  # of a number, for each to be a group by default

_REMEDY = (
    "`y` marks X as the fitted cohort, so pass both as they were in `fit`, in the same order. For "
    "another population, such as a subgroup, leave `y` out."
)


class Populations:
    """X as it was observed, and with `by` set to each of `values`."""

    def __init__(self, result: Result, X: Any, y: Any, by: Any, values: Any) -> None:
        self._is_cohort = y is not None
        if self._is_cohort:
            X = fitted_rows(result, X, y)
            # Read as true values, the fitted rows' curves would spread too far.
            result = replace(result, recipe=result.recipe.predicting_from("noisy"))
        at, self.values = _read_by(frame := as_frame(X), by, values)
        self.by = None if at is None else named(frame).columns[at]
        given = [_with_value(X, frame, at, value) for value in self.values if at is not None]
        self._observed = result.predictor.align(X, check=not given).reset_index(drop=True)
        changed = [result.predictor.align(each).reset_index(drop=True) for each in given]
        self.result, self._changed = result, changed or [self._observed]
        if noise := result.recipe.noise:
            for rows in changed:
                noise.check_change(rows, self._observed)
        check_held_fixed(result.predictor, [] if self.by is None else self._changed_columns())

    def of_members(self) -> Iterator[tuple[Result, list[Population]]]:
        """Yield each fit that the result holds, with its populations."""
        result, fixed, source = self.result, None, np.arange(len(self._observed))
        for number, member in enumerate(result.members()):
            if not self._is_cohort:
                yield member, (fixed := fixed or self._fixed())
                continue
            members, frame = Members(member.pseudo), self._completed(number)
            if not number:
                check_cohort(result, frame)
                warn_notes(*members.notes(result.effects))
            profiles = self._read(frame, source, members.row)
            yield member, [Population(*each, members.weight, members.row) for each in profiles]

    def _completed(self, number: int) -> pd.DataFrame:
        """Put one imputation's values in the cohort's holes, and any value where none is used."""
        if (imputations := self.result.imputations) is None:
            return self._observed
        frame, completed = self._observed.copy(), named(imputations.completed(number))
        for name in [*imputations.imputer.holes(frame), *imputations.sampled]:
            is_present = imputations.outcome.weight > 0
            was_known = named(imputations.table.frame)[name].notna() & is_present
            if (is_new := frame[name].isna().to_numpy() & was_known.to_numpy()).any():
                raise ValueError(
                    f"{name!r} is NaN {in_rows(is_new)}, where it was not in `fit`. With `y`, pass "
                    "the X of `fit`, in the same order."
                )
            frame[name] = merged(frame[name], completed[name])
        return next(imputations.fillings(frame, 1))

    def _fixed(self) -> list[Population]:
        """Give each row the same weight, which its draws share if it has NaN."""
        frame, index = self._observed, np.arange(len(self._observed))[:, None]
        if self.result.imputations:
            frame, index = self.result.imputations.imputer.draws(frame)
        source = np.empty(len(frame), dtype=int)
        source[index] = np.arange(len(index))[:, None]
        weight = np.bincount(index.ravel()) / index.size
        profiles = self._read(frame, source, np.arange(len(frame)))
        return [Population(x, strata, weight) for x, strata in profiles]

    def _read(self, filled: pd.DataFrame, source: Array, rows: Array) -> list[tuple[Array, Array]]:
        """Return these rows' covariates and strata for each value of `by`.

        The column is set after the rows' NaN were filled in from what was observed.
        """
        result, names = self.result, self._changed_columns()
        filled, noise = filled.iloc[rows].reset_index(drop=True), result.recipe.noise
        profiles, source = [], source[rows]
        for changed in self._changed:
            columns = changed[names].iloc[source].reset_index(drop=True)
            if result.imputations and result.imputations.imputer.holes(columns):
                raise ValueError(
                    f"The Pipeline's steps mix {self.by!r} with a column that has NaN. Put them "
                    "inside MultipleImputation, so that they see the imputed values."
                )
            profiles.append(self._profiles(filled.assign(**columns), source))
        x, strata = zip(*profiles, strict=True)
        are_same = (np.array_equal(each, part[0]) for part in (x, strata) for each in part)
        if len(x) > 1 and all(are_same):
            raise ValueError(
                f"Setting {self.by!r} changes nothing, so the model does not use it as a covariate "
                "or in its `strata`. Fit the model with it."
            )
        if self.by is not None and noise and noise.calibrates:
            n_terms = len(result.sample.layout.terms)
            x = tuple(noise.intervened(list(x), *self._profiles(filled, source), n_terms))
        return list(zip(x, strata, strict=True))

    def _changed_columns(self) -> list[str]:
        """Name the columns that change with `by`, after any Pipeline steps."""

        def differs(name: str, frame: pd.DataFrame) -> bool:
            old, new = self._observed[name], frame[name]
            return bool((old.astype(object).ne(new.astype(object)) & new.notna()).any())

        if self.by is not None and self.by in self._observed.columns and not self.result.steps:
            return [self.by]
        return [n for n in self._observed.columns if any(differs(n, c) for c in self._changed)]

    def _profiles(self, frame: pd.DataFrame, source: Array) -> tuple[Array, Array]:
        """Return the covariates and strata of rows that were made from X's rows at `source`."""
        result, layout = self.result, self.result.sample.layout
        x, inputs = result.predictor.covariates(frame)
        if (lacking := result.predictor.sampled_columns(inputs).isna().any(axis=1)).any():
            where = in_rows(np.bincount(source, lacking, len(self._observed)) > 0)
            raise ValueError(
                f"X has NaN {where}, and a prediction in their place would bias the mean. Pass "
                "complete rows, or the X and `y` of `fit`, so that the measured subjects stand for "
                "the cohort."
            )
        return first_draw(x), layout.read_strata(inputs)


def _read_by(frame: pd.DataFrame, by: Any, values: Any) -> tuple[int | None, list[Any]]:
    """Return the column's position and its values."""
    if by is None:
        if values is not None:
            raise ValueError("`values` needs `by`, the column of X that is set to them.")
        return None, [None]
    if len(at := columns_in_order(frame, by, "by")) != 1:
        raise ValueError(f"`by` must be one column; got {by!r}. For a second one, set it in X.")
    column = frame.iloc[:, at[0]]
    if values is None:
        if holds_numbers(column) and column.nunique() > _MOST_VALUES:
            raise ValueError(
                f"{by!r} has {column.nunique()} distinct values. Give those to compare in `values`."
            )
        values = observed_levels(column, str(by))
    listed = list(values) if pd.api.types.is_list_like(values) else [values]
    levels = pd.Series(listed, dtype=object)
    if not len(levels) or levels.isna().any() or levels.duplicated().any():
        raise ValueError(
            f"`values` must be distinct values of {by!r}, and not NaN; got {values!r}."
        )
    return at[0], list(map(plain, levels))


def _with_value(X: Any, frame: pd.DataFrame, at: int, value: Any) -> Any:
    """Set a column in all rows. X keeps its type, and so does the column if it holds the value."""
    if (foreign := foreign_frame(computed(X))) is not None:
        return foreign.with_columns(narwhals.lit(value).alias(foreign.columns[at])).to_native()
    column = as_type(pd.Series([value]), frame.dtypes.iloc[at]).take(np.zeros(len(frame), int))
    changed = frame.copy(deep=False)
    changed.isetitem(at, column.set_axis(frame.index))
    return changed if isinstance(X, pd.DataFrame) or has_names(frame) else changed.to_numpy()


def fitted_rows(result: Result, X: Any, y: Any) -> Any:
    """Require the target of `fit`. Return X, with a fitted row in place of each that was not."""
    fitted, rows = result.sample.outcome, result.sample.positions
    given = read_rows(X, y, exact_for=None)[1].censoring(fitted.dropout_labels)
    is_same = rows.max() < len(given.time) and given.n_units == fitted.n_units
    names = ("time", "event", "unit")
    if not (is_same and all((getattr(given, n)[rows] == getattr(fitted, n)).all() for n in names)):
        raise ValueError(f"`y` is not the target of `fit`. {_REMEDY}")
    source = np.full(len(given.time), rows[0])
    source[rows] = rows
    return X if len(rows) == len(source) else take_rows(computed(X), source)


def check_cohort(result: Result, frame: pd.DataFrame) -> None:
    """Refuse rows in another order.

    A column may have been shifted or set, unless true values are calibrated from what it holds.
    """
    sample, layout = result.sample, result.sample.layout
    frame = frame if len(frame) == len(sample.stratum) else frame.iloc[sample.positions]
    frame = result.imputations.imputer.transformed_draws(frame)[0] if result.imputations else frame
    is_strict = result.recipe.calibrates
    fitted = {"": sample.stratum[:, None] * 1.0}
    given = {"": layout.read_strata(frame, allow_nan=bool(layout.sampled_strata))[:, None] * 1.0}
    parts = [(layout.covariates, sample.covariates)]
    if is_strict:
        parts.append((layout.auxiliaries, sample.auxiliaries))
    for codings, values in parts:
        ends = np.cumsum([len(coding.terms) for coding in codings])
        for coding, terms in zip(codings, np.hsplit(values, ends), strict=False):
            if coding.name in frame.columns:
                fitted[coding.name], given[coding.name] = terms, encode(frame, (coding,))
    for name, terms in fitted.items():
        label = name or ", ".join(coding.name for coding in layout.strata)
        if not _is_alike(terms, given[name], is_strict):
            raise ValueError(f"{label!r} is not as it was in `fit`. {_REMEDY}")


def _is_alike(fitted: Array, given: Array, is_strict: bool) -> bool:
    """Tell whether two codings of a column are equal, or unless strict, well correlated."""
    if np.array_equal(fitted, given, equal_nan=True):
        return True
    if is_strict:
        return np.allclose(fitted, given, equal_nan=True)
    known = ~np.isnan(fitted + given).any(axis=1)
    if not known.any() or not np.ptp(given[known], axis=0).any():
        return bool(known.any())
    old, new = (each[known] - each[known].mean(axis=0) for each in (fitted, given))
    return bool(np.vdot(old, new) >= np.linalg.norm(old) * np.linalg.norm(new) / 2)
