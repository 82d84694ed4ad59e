"""Turning one column of X into numbers, and finding the rows of each of its levels."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._checks import MAX_LEVELS, in_rows, listing, plain
from .._types import Array
from ._frame import as_label
from ._labels import check_labels, unreadable
from ._vectors import holds_numbers, to_floats

_FEW_LEVELS = 20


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
        position = {as_label(level): code for code, level in enumerate(self.levels or ())}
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
                f"{unreadable(series)}. Convert it to numbers."
            )
        numbers = to_floats(series)
        if np.isinf(numbers).any():
            raise ValueError(
                f"Column {self.name!r} is infinite {in_rows(np.isinf(numbers))}. "
                "Replace inf by a finite value."
            )
        return numbers


def observed_levels(series: pd.Series, name: str) -> tuple[Any, ...]:
    """List the values that occur: in a categorical's own order, else sorted."""
    levels = tuple(map(plain, pd.Categorical(series).remove_unused_categories().categories))
    if len(set(map(str, levels))) < len(levels):
        raise ValueError(
            f"Column {name!r} has levels that print alike, among {listing(levels)}. Merge them "
            "with `.astype(str)`, or rename them."
        )
    check_labels(series.dropna().unique(), f"Column {name!r}", "Replace it by NaN.")
    return levels


def learn_coding(series: pd.Series, name: str) -> Coding:
    """Decide how to read a covariate or an auxiliary."""
    if holds_numbers(series):
        return Coding(name)
    if (count := series.nunique()) > min(MAX_LEVELS, max(len(series) / 2, _FEW_LEVELS)):
        raise ValueError(
            f"Column {name!r} has {count} levels ({unreadable(series)}) in "
            f"{len(series)} rows. The limit is {MAX_LEVELS}, with two rows a level on average. "
            "Convert a measurement to numbers. Drop an identifier from X, or pass it as "
            "`cluster` to make_target or as `strata`."
        )
    return Coding(name, observed_levels(series, name) or None)


def level_groups(
    codings: tuple[Coding, ...], values: Array, most_values: int = 2, rows: Array | None = None
) -> Iterator[tuple[str, int, Array]]:
    """Yield the name, a term and the rows of each level of a categorical or few-valued column.

    With `rows`, only those rows of the values are meant.
    """
    at = 0
    # A quick look spares most columns.
    head = values[:64] if rows is None else values[rows[:64]]
    n_steps = (np.diff(np.sort(head, axis=0), axis=0) > 0).sum(axis=0).tolist()
    for coding in codings:
        cells = (slice(None) if rows is None else rows, slice(at, at + len(coding.terms)))
        if coding.levels and len(coding.levels) > 1:
            members = np.vstack([~(block := values[cells]).any(axis=1), block.T == 1])
            for level, marked in zip(coding.levels, members, strict=True):
                yield f"{coding.name}={level}", at, marked
        elif coding.terms and n_steps[at] < most_values:
            distinct = np.unique(block := values[cells])
            if len(distinct) == 2 or 2 < len(distinct) <= min(most_values, len(block) / 10):
                for value in distinct:
                    yield f"{coding.name}={value:g}", at, np.equal(block[:, 0], value)
        at += len(coding.terms)
