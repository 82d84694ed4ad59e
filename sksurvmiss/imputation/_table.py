"""X as the user gave it, the steps that it must pass, and what becomes of each column."""

from contextlib import suppress
from dataclasses import dataclass
from importlib.util import find_spec
from typing import Any, Literal, Self

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd

from .._checks import plain
from .._meta import transform
from .._types import Array
from ..inputs._frame import as_frame, column_names, foreign_frame
from ..inputs._layout import Layout, named
from ..inputs._vectors import holds_numbers, to_floats
from ..solvers._arrays import rounded

Type = tuple[Any, ...]  # a narwhals type's name and arguments, as plain values that can be stored
Cells = dict[int, tuple[Array, Array]]  # by column: some rows, and the row whose value each takes

# "event_only" is an auxiliary that only events have. The NaN of a "design" column are meant.
Role = Literal["covariate", "auxiliary", "stratum", "event_only", "design", "unused"]
BEYOND_CHANCE = 10  # censored rows that are all alike in a column
_MOST_LEVELS = 50
_SHARED = 5  # rows with one value, which then tells of none of them


def origin_of(X: Any) -> tuple[str | None, tuple[Type, ...]]:
    """Name the library of X if it is Polars or PyArrow, and the type of each column."""
    frame = foreign_frame(X)
    if frame is None or frame.implementation.value not in ("polars", "pyarrow"):
        return None, ()
    return frame.implementation.value, tuple(map(_plain, frame.schema.values()))


def _plain(dtype: Any) -> Type:
    arguments = ("categories", "time_unit", "time_zone", "precision", "scale")
    return type(dtype).__name__, *(getattr(dtype, arg) for arg in arguments if hasattr(dtype, arg))


def to_foreign(frame: pd.DataFrame, library: Any, types: dict[str, Type]) -> Any:
    """Make a Polars or PyArrow table, with null for NaN. Polars needs no PyArrow for it."""
    columns = {name: _column(column, library, types[name]) for name, column in frame.items()}
    return nw.from_dict(columns).to_native()


def _column(column: pd.Series, library: Any, dtype: Type) -> "nw.Series[Any]":
    """Convert a column and restore its type, unless that alters a value, as in new rows it can."""
    if library == "pyarrow" and isinstance(column.dtype, pd.CategoricalDtype):
        # A cast would order the levels as they happen to occur.
        dictionary = nw.from_native(column, series_only=True).to_arrow()
        return nw.new_series("", dictionary, backend=library)
    values = column.to_numpy()
    if values.dtype.kind not in "biuf" or column.hasnans:
        values = column.astype(object).where(column.notna(), None).tolist()
    series = nw.new_series("", values, backend=library)
    with suppress(Exception):  # each library has its own errors
        cast = series.cast(getattr(nw, dtype[0])(*dtype[1:]))
        if not series.dtype.is_numeric() or (cast.cast(series.dtype) == series).all():
            return cast
    return series


@dataclass(frozen=True, eq=False)
class Table:
    """The columns before any step of a Pipeline."""

    frame: pd.DataFrame
    is_array: bool
    steps: tuple[Any, ...] = ()
    library: str | None = None  # whose tables the steps take, if not pandas'
    types: tuple[Type, ...] = ()  # of the columns there

    @property
    def names(self) -> tuple[str, ...]:
        """Name the columns."""
        return column_names(self.frame)

    def filled(self, cells: Cells, rows: Array | None = None) -> pd.DataFrame:
        """Copy values into some cells, which keeps every type. `rows` picks the rows first."""
        frame = self.frame.copy(deep=False) if rows is None else self.frame.take(rows)
        for at, (filled, donors) in cells.items():
            source = np.arange(len(frame)) if rows is None else rows.copy()
            source[filled] = donors
            column = self.frame.iloc[:, at].take(source).set_axis(frame.index)
            is_boxed = column.dtype == object and holds_numbers(column)  # as booleans with NaN are
            frame.isetitem(at, column.infer_objects() if is_boxed else column)
        return frame

    def as_given(self, frame: pd.DataFrame) -> Any:
        """Return an array if X was one."""
        return frame.to_numpy() if self.is_array else frame

    def for_steps(self, frame: pd.DataFrame) -> Any:
        """Return the kind of table that X was. A stored model may open without its library."""
        if self.library is None or find_spec(self.library) is None:
            return self.as_given(frame)
        return to_foreign(frame, self.library, dict(zip(self.names, self.types, strict=True)))

    def transformed(self, frame: pd.DataFrame) -> Any:
        """Pass rows through the steps."""
        return transform(list(self.steps), self.for_steps(frame))

    def outputs(self, frame: pd.DataFrame) -> pd.DataFrame:
        """Pass rows through the steps, and name the columns as the estimator does."""
        return named(as_frame(self.transformed(frame.reset_index(drop=True))))


def typical_value(column: pd.Series) -> Any:
    """Return a value that a column could hold, and that is no one row's."""
    counts = column.value_counts()
    if len(counts) and counts.iloc[0] >= _SHARED:
        return plain(counts.index[0])
    if not (len(counts) and holds_numbers(column)):
        return plain(counts.index[0]) if 0 < len(counts) <= _MOST_LEVELS else None
    numbers = to_floats(column.dropna())
    return float(rounded(np.median(numbers), np.ptp(numbers)))


def random_cells(frame: pd.DataFrame, rows: Array, rng: np.random.Generator) -> Cells:
    """Give each NaN among these rows a measured value of its column."""
    lacking = frame.isna().to_numpy()[rows]
    return {
        at: (rows[lacks], rng.choice(rows[~lacks], lacks.sum()))
        for at, lacks in enumerate(lacking.T)
        if lacks.any()
    }


@dataclass(frozen=True, eq=False)
class Roles:
    """What the estimator does with each column of X. Each list has an entry for each column."""

    role: list[Role]
    outputs: list[set[str]]  # the estimator's columns that it bears on
    is_category: list[bool]  # whether the steps give each of its values an effect of its own

    @classmethod
    def read(
        cls,
        table: Table,
        fill: Cells,
        rows: Array,
        event: Array,
        layout: Layout,
        sources: list[str],
    ) -> Self:
        """Give each column the first role among those of its outputs, in these rows."""
        outputs, is_category = trace_outputs(table, table.filled(fill).take(rows))
        names: dict[Role, set[str]] = {
            "design": set(sources),
            "covariate": {coding.name for coding in layout.covariates},
            "stratum": {coding.name for coding in layout.strata},
            "auxiliary": {coding.name for coding in layout.auxiliaries},
        }
        if not table.steps:  # where a number makes groups or strata, its values are levels
            leveled = {c.name for c in (*layout.covariates, *layout.auxiliaries) if c.levels}
            is_category = [
                name in leveled and holds_numbers(named(table.frame)[name]) for name in table.names
            ]
        roles: list[Role] = []
        for moved, (_, column) in zip(outputs, table.frame.take(rows).items(), strict=True):
            role: Role = next((role for role in names if moved & names[role]), "unused")
            is_event_only = role == "auxiliary" and _is_event_only(column, event)
            roles.append("event_only" if is_event_only else role)
        return cls(roles, outputs, is_category)

    def having(self, *roles: Role) -> list[int]:
        """List the positions of the columns with any of these roles."""
        return [at for at, role in enumerate(self.role) if role in roles]


def _is_event_only(column: pd.Series, event: Array) -> bool:
    """Tell whether the censored have only NaN, or one value that says it does not apply."""
    others = column[~event]
    n_values = others.nunique()
    is_blank = len(others) >= BEYOND_CHANCE if n_values else len(others) > 0
    return n_values <= 1 and is_blank and column.nunique() > n_values


def trace_outputs(table: Table, filled: pd.DataFrame) -> tuple[list[set[str]], list[bool]]:
    """Return the `outputs` and `is_category` of `Roles`, by changing each column in every row."""
    if not table.steps:
        return [{name} for name in table.names], [False] * len(table.names)
    before, rng, outputs, is_category = table.outputs(filled), np.random.default_rng(0), [], []
    for at, name in enumerate(table.names):
        column = filled.iloc[:, at]
        _, donor, code = np.unique(pd.factorize(column)[0], return_index=True, return_inverse=True)
        other = (code + rng.integers(1, max(len(donor), 2), len(code))) % len(donor)
        changed = filled.copy(deep=False)
        changed.isetitem(at, column.take(donor[other]).set_axis(filled.index))
        after = table.outputs(changed)
        moved = [out for out in before if not before[out].equals(after[out])]
        outputs.append(set(moved) | ({name} & set(before) if len(donor) == 1 else set()))
        is_category.append(2 < len(donor) <= _MOST_LEVELS and _spans(before[moved], donor, code))
    return outputs, is_category


def _spans(outputs: pd.DataFrame, donor: Array, code: Array) -> bool:
    """Tell whether the outputs that depend on a column alone can set each of its values apart."""
    terms = [np.ones((len(donor), 1))]
    for _, output in outputs.items():
        level = pd.factorize(output)[0]
        if (level == level[donor][code]).all():
            values = output.take(donor)
            terms.append(values.to_frame() if holds_numbers(output) else pd.get_dummies(values))
    return bool(np.linalg.matrix_rank(np.hstack(terms).astype(float)) == len(donor))
