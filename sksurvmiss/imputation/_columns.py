"""A column as codes for its measured values, and as a predictor of the others."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from scipy.special import ndtri

from .._types import Array
from ..inputs._coding import Coding, learn_coding, observed_levels
from ..inputs._frame import as_label
from ..inputs._layout import MAX_STRATA_SEEN
from ..inputs._vectors import holds_numbers, to_floats
from ._table import Roles

_NEARLY_NORMAL = 0.98  # the correlation of a column with its normal scores


@dataclass(frozen=True, eq=False)
class Column:
    """A column as codes for its distinct measured values.

    Imputations are codes too, so they keep the column's range, rounding and type.
    """

    coding: Coding
    code: Array  # of each row; -1 where it is missing
    donor: Array  # a row that has each value
    values: Array  # sorted; for a category, the codes
    score: Array  # each value's normal score
    centre: Array  # of the terms
    scale: Array
    shown: Array  # each value in a trace: the number, or whether it is the last level
    is_skewed: bool  # then its normal score predicts too

    @classmethod
    def read(cls, series: pd.Series, coding: Coding) -> Self:
        """Code a column that has some measured value."""
        seen = np.flatnonzero(series.notna())
        measured = series.iloc[seen]
        numbers = coding.codes(measured) if coding.levels else coding.encode(measured)[:, 0]
        values, first, inverse, count = np.unique(numbers, True, True, True)
        code = np.full(len(series), -1)
        code[seen] = inverse
        share = count / len(seen)
        score, terms = ndtri(np.cumsum(share) - share / 2), _terms(coding, values)
        centre = share @ terms
        scale = np.sqrt(share @ (terms - centre) ** 2) if len(values) > 1 else np.ones(len(centre))
        is_skewed = (
            not coding.levels
            and len(values) > 2
            and np.corrcoef(numbers, score[inverse])[0, 1] < _NEARLY_NORMAL
        )
        is_last = values == values[-1]
        shown = to_floats(measured)[first] if holds_numbers(series) else is_last
        return cls(coding, code, seen[first], values, score, centre, scale, shown, bool(is_skewed))

    @classmethod
    def of_numbers(cls, numbers: Array, name: str) -> Self:
        """Code something that is not a column of X."""
        return cls.read(pd.Series(numbers), Coding(name))

    @property
    def is_ordered(self) -> bool:
        """Tell whether the column is a number with more than two values."""
        return not self.coding.levels and len(self.values) > 2

    def features(self, values: Array) -> Array:
        """Return standardised predictors for these numbers or codes, and NaN for NaN."""
        features = (_terms(self.coding, values) - self.centre) / self.scale
        if self.is_skewed:
            features = np.column_stack([features, np.interp(values, self.values, self.score)])
        features[np.isnan(values)] = np.nan
        return features

    def numbers(self, series: pd.Series) -> Array:
        """Return the numbers or level codes of new rows. A level that `fit` did not see is NaN."""
        if not self.coding.levels:
            return self.coding.encode(series)[:, 0]
        position = {as_label(level): code for code, level in enumerate(self.coding.levels)}
        code, found = pd.factorize(series)
        return np.array([*(position.get(value, np.nan) for value in found), np.nan])[code]


def _terms(coding: Coding, values: Array) -> Array:
    if coding.levels:
        return (values[:, None] == np.arange(1, len(coding.levels))) * 1.0
    return values[:, None] * 1.0


def read_columns(frame: pd.DataFrame, roles: Roles, event: Array | None) -> dict[int, Column]:
    """Code the columns that take part, by position in X. Event-only ones need the rows' `event`."""
    columns = {}
    for at, (name, series) in enumerate(frame.items()):
        role = roles.role[at]
        if role in ("design", "unused") or (role == "event_only" and event is None):
            continue
        if role == "stratum" and series.nunique() > MAX_STRATA_SEEN:
            continue
        series = series.where(event) if role == "event_only" else series
        try:
            if role == "stratum" or roles.is_category[at]:
                coding = Coding(name, observed_levels(series, name))
            else:
                coding = Coding(name, learn_coding(series, name).levels)
        except ValueError as error:  # a step may make sense of what we cannot, such as a date
            if series.isna().any() and role != "event_only":
                raise ValueError(
                    f"Column {name!r} has NaN, but holds neither numbers nor a few levels, so it "
                    "cannot be imputed. Convert it before it reaches MultipleImputation."
                ) from error
            continue
        columns[at] = Column.read(series, coding)
    return columns


class Predictors:
    """Several columns' features side by side, after a constant."""

    def __init__(self, columns: dict[int, Column]) -> None:
        self.columns = columns
        self.tables = {at: column.features(column.values * 1.0) for at, column in columns.items()}
        ends = 1 + np.cumsum([table.shape[1] for table in self.tables.values()], dtype=int)
        self.width = int(ends.max(initial=1))
        self.block = {
            at: slice(end - table.shape[1], end)
            for (at, table), end in zip(self.tables.items(), ends, strict=True)
        }

    def matrix(self, codes: dict[int, Array], n_rows: int) -> Array:
        """Return the features of complete rows, stored by column since they change by column."""
        matrix = np.ones((n_rows, self.width), order="F")
        for at, block in self.block.items():
            matrix[:, block] = self.tables[at][codes[at]]
        return matrix

    def model_width(self, at: int, *, with_itself: bool) -> int:
        """Count a column's predictors. A learner, or an earlier row, adds one for each level."""
        return self.width - (0 if with_itself else int(self.mask([at]).sum()))

    def mask(self, columns: list[int]) -> Array:
        """Mark the features of some columns."""
        marked = np.zeros(self.width, dtype=bool)
        for at in set(columns) & set(self.block):
            marked[self.block[at]] = True
        return marked

    def terms(self, matrix: Array, without: list[int]) -> list[tuple[str, Array]]:
        """Return what a user's learner sees: the other columns by name, in their own units."""
        return [
            (name, matrix[:, self.block[at].start + step] * col.scale[step] + col.centre[step])
            for at, col in self.columns.items()
            for step, name in enumerate(col.coding.terms)
            if at not in without
        ]
