"""X as the user gave it, the steps that it must pass, and what becomes of each column."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd

from ..._meta import transform
from ..._types import Array
from ...data._frame import as_frame, column_names
from ...data._layout import Layout, named
from ...data._vectors import holds_numbers

# A "clue" is an auxiliary that only events have. The NaN of a "design" column are meant.
Role = Literal["covariate", "auxiliary", "stratum", "clue", "design", "unused"]
Cells = dict[int, tuple[Array, Array]]  # by column: some rows, and the row whose value each takes


@dataclass(frozen=True, eq=False)
class Table:
    """The columns before any step of a Pipeline."""

    frame: pd.DataFrame
    is_array: bool
    steps: tuple[Any, ...] = ()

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

    def transformed(self, frame: pd.DataFrame) -> Any:
        """Pass rows through the steps."""
        return transform(list(self.steps), self.as_given(frame))

    def outputs(self, frame: pd.DataFrame) -> pd.DataFrame:
        """Do so, with the names that the estimator gives the result's columns."""
        return named(as_frame(self.transformed(frame.reset_index(drop=True))))


def random_cells(frame: pd.DataFrame, rows: Array, rng: np.random.Generator) -> Cells:
    """Give each NaN among these rows a measured value of its column."""
    lacking = frame.isna().to_numpy()[rows]
    return {
        at: (rows[own], rng.choice(rows[~own], own.sum()))
        for at, own in enumerate(lacking.T)
        if own.any()
    }


def trace_outputs(table: Table, filled: pd.DataFrame) -> list[set[str]]:
    """Find the outputs that each column bears on, by changing its value in every row."""
    if not table.steps:
        return [{name} for name in table.names]
    before, rng, found = table.outputs(filled), np.random.default_rng(0), []
    for at, name in enumerate(table.names):
        column = filled.iloc[:, at]
        _, donor, code = np.unique(pd.factorize(column)[0], return_index=True, return_inverse=True)
        other = (code + rng.integers(1, max(len(donor), 2), len(code))) % len(donor)
        changed = filled.copy(deep=False)
        changed.isetitem(at, column.take(donor[other]).set_axis(filled.index))
        after = table.outputs(changed)
        found.append(
            {own for own in before if not before[own].equals(after[own])}
            | ({name} & set(before) if len(donor) == 1 else set())
        )
    return found


def read_roles(
    outputs: list[set[str]], layout: Layout, sources: list[str], lacking: Array, event: Array
) -> list[Role]:
    """Give each column the first role among those of its outputs."""
    names: dict[Role, set[str]] = {
        "design": set(sources),
        "covariate": {coding.name for coding in layout.covariates},
        "stratum": {coding.name for coding in layout.strata},
        "auxiliary": {coding.name for coding in layout.auxiliaries},
    }
    is_clue: Any = lacking[~event].all(axis=0) & ~lacking[event].all(axis=0) & ~event.all()
    roles: list[Role] = []
    for own, of_events in zip(outputs, is_clue, strict=True):
        role: Role = next((role for role in names if own & names[role]), "unused")
        roles.append("clue" if role == "auxiliary" and of_events else role)
    return roles
