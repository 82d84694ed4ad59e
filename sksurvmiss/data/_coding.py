"""Turning one column of X into numbers."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._checks import in_rows, listing, plain
from .._types import Array
from ._vectors import holds_numbers, to_floats

MAX_LEVELS = 500


@dataclass(frozen=True)
class Coding:
    """How a column is read: as it stands, or as dummies against its first level."""

    name: str
    levels: tuple[Any, ...] | None = None

    @property
    def terms(self) -> list[str]:
        """Name the model columns that this column becomes."""
        if self.levels is None:
            return [self.name]
        return [f"{self.name}={level}" for level in self.levels[1:]]

    def encode(self, series: pd.Series) -> Array:
        """Return shape (rows, terms), with NaN wherever the value is missing."""
        if self.levels is None:
            return self._numbers(series)[:, None]
        codes = self.codes(series)
        dummies = (codes[:, None] == np.arange(1, len(self.levels))).astype(float)
        dummies[codes < 0] = np.nan
        return dummies

    def codes(self, series: pd.Series) -> Array:
        """Return each row's position among the levels, or -1 if it is missing."""
        row_codes, found = pd.factorize(series)
        position = {level: code for code, level in enumerate(self.levels or ())}
        if unseen := [value for value in found if value not in position]:
            raise ValueError(
                f"Column {self.name!r} holds {listing(unseen)}, not seen in `fit`, which had "
                f"{listing(position)}. Merge rare levels into others before fitting."
            )
        return np.array([*(position[value] for value in found), -1])[row_codes]

    def _numbers(self, series: pd.Series) -> Array:
        if isinstance(series.dtype, pd.CategoricalDtype):
            series = series.astype(object)
        if not holds_numbers(series):
            raise ValueError(
                f"Column {self.name!r} held numbers in `fit`, but now holds "
                f"{listing(series.dropna().unique(), 3)}. Convert it to numbers."
            )
        numbers = to_floats(series)
        if np.isinf(numbers).any():
            raise ValueError(
                f"Column {self.name!r} is infinite {in_rows(np.isinf(numbers))}. "
                "Replace inf by a finite value."
            )
        return numbers


def observed_levels(series: pd.Series) -> tuple[Any, ...]:
    """List the values that occur: in a categorical's own order, else sorted."""
    return tuple(map(plain, pd.Categorical(series).remove_unused_categories().categories))


def learn_coding(series: pd.Series, name: str) -> Coding:
    """Decide how to read a covariate or an auxiliary."""
    if not isinstance(series.dtype, pd.CategoricalDtype):
        if holds_numbers(series):
            return Coding(name)
        _check_text(series, name)
    levels = observed_levels(series)
    if len(levels) > MAX_LEVELS:
        raise ValueError(
            f"Column {name!r} has {len(levels)} levels, and the limit is {MAX_LEVELS}. Drop an "
            "identifier from X, or pass it as `cluster` to make_target or as `strata`."
        )
    return Coding(name, levels) if levels else Coding(name)


def _check_text(series: pd.Series, name: str) -> None:
    """Refuse to make categories of dates, or of numbers that arrived as text."""
    values = series.dropna()
    kind = pd.api.types.infer_dtype(values)
    if kind not in ("string", "mixed", "mixed-integer", "empty"):
        raise ValueError(
            f"Column {name!r} holds {kind} values. Convert it to real numbers, such as years, "
            "or to a categorical with `.astype('category')`."
        )
    text = pd.Series(values.astype(str).unique(), dtype=object)
    numeric = text.str.fullmatch(r"\s*[<>]?=?\s*[-+]?[\d.,\s]*\d[.,]?([eE][-+]?\d+)?\s*%?\s*")
    if 2 * numeric.sum() > len(text):
        unreadable = text[pd.to_numeric(text, errors="coerce").isna()]
        raise ValueError(
            f"Column {name!r} looks numeric but holds text, such as "
            f"{listing(unreadable if len(unreadable) else text, 3)}. Convert it to numbers, or "
            "with `.astype('category')` if these are categories."
        )
