"""What is kept of the imputations: X once, and the cells that were filled."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone

from .._checks import series
from .._meta import final_learner, fit_with_weights
from .._notes import collect_notes
from .._types import Array
from ..core._description import Description
from ..core._sample import Outcome, read_outcome, without_absent
from ..corrections._nuisance_models import learner_name
from ..inputs._coding import Coding
from ..inputs._frame import as_frame, has_names
from ..inputs._layout import Layout, named
from ._new_rows import Filler, merged
from ._table import Cells, Roles, Table, random_cells

_MOST_ROWS = 20_000  # of completed data, stacked to fit the models for new rows


@dataclass(frozen=True, eq=False)
class Imputations:
    """The imputed cells of X. Each completed X, and the fit to it, is made again on demand."""

    table: Table
    y: Array
    sample_weight: Array | None
    estimator: Any  # the final one, unfitted and seeded
    layout: Layout  # of that estimator
    sources: list[str]  # its columns whose NaN belong to the design
    learners: dict[int, Any]
    seed: int
    cells: Cells = field(default_factory=dict)  # with a row of donors for each imputation
    count: int = 1
    n_iter: int = 0  # the sweeps between two of them
    traces: tuple[dict[int, Array], ...] = ()  # by chain and column, the mean after each sweep

    @cached_property
    def outcome(self) -> Outcome:
        """Give the target of all rows, including those of weight 0."""
        return read_outcome(self.y, self.sample_weight)

    @cached_property
    def _first_fill(self) -> Cells:
        rows = np.flatnonzero(self.outcome.weight > 0)
        return random_cells(self.table.frame, rows, np.random.default_rng(self.seed))

    @cached_property
    def roles(self) -> Roles:
        """Give each column's role."""
        rows = np.flatnonzero(self.outcome.weight > 0)
        event = self.outcome.event[rows]
        return Roles.read(self.table, self._first_fill, rows, event, self.layout, self.sources)

    @property
    def imputed(self) -> list[tuple[str, int]]:
        """Name each column that was imputed, with its number of cells."""
        cells = sorted(self.cells.items())
        return [(self.table.names[at], len(rows)) for at, (rows, _) in cells if len(rows)]

    def describe(self) -> Description:
        """Say what was imputed and how, for a report."""
        if not self.imputed:
            return Description()
        text = (
            f"Missing values of {series(name for name, _ in self.imputed)} were imputed "
            f"{self.count} times by fully conditional specification, compatibly with a working Cox "
            "model of the outcome (Bartlett et al., 2015)."
        )
        if len(self.outcome.causes) > 1:
            text += " Every cause had its own working model (Bartlett and Taylor, 2016)."
        if self.layout.auxiliaries:
            text += f" The imputations also used {series(c.name for c in self.layout.auxiliaries)}."
        used = (model for at, model in self.learners.items() if len(self.cells.get(at, [()])[0]))
        if names := dict.fromkeys(learner_name(final_learner(model)) for model in used):
            text += f" The models of the incomplete columns included {series(names)}."
        text += (
            " Each completed data set was analysed as follows, and the results were pooled by "
            "Rubin's rules (Rubin, 1987)."
        )
        assumes = ["the covariates are missing at random", "the imputation models are right"]
        return Description(f"{self.count} imputations", text, assumes)

    def completed(self, number: int) -> pd.DataFrame:
        """Return X with one imputation's values."""
        cells = {at: (rows, donors[number]) for at, (rows, donors) in self.cells.items()}
        return self.table.filled(cells)

    def _for_steps(self, frame: pd.DataFrame) -> pd.DataFrame:
        """Fill in the NaN that no fit reads, since the steps may refuse them."""
        if not (self.table.steps and self._first_fill):
            return frame
        cells = {}
        for at in set(self.roles.having("unused", "event_only")) & set(self._first_fill):
            rows, donors = self._first_fill[at]
            left = frame.iloc[rows, at].isna().to_numpy()
            cells[at] = rows[left], donors[left]
        return replace(self.table, frame=frame).filled(cells)

    @cached_property
    def _types(self) -> pd.Series:
        return self._for_steps(self.completed(0)).dtypes

    def fit(self, frame: pd.DataFrame) -> Any:
        """Fit the final estimator to a completed X. Its result has the notes."""
        X = self.table.transformed(without_absent(self._for_steps(frame), self.outcome))
        with collect_notes():
            return fit_with_weights(clone(self.estimator), X, self.y, self.sample_weight)

    @cached_property
    def _filler(self) -> Filler:
        outcome, kept = self.outcome, self.outcome.weight > 0
        count = int(np.clip(_MOST_ROWS // kept.sum(), 1, self.count))
        frames = [self._for_steps(self.completed(at))[kept] for at in range(count)]
        table = replace(self.table, frame=pd.concat(frames, ignore_index=True))
        weight = np.tile(outcome.subject_weight()[kept], count)
        subject = np.tile(outcome.subject[kept], count)
        return Filler(table, self.roles, weight, subject, self.learners, self.seed)

    def align(self, X: Any, owner: str) -> pd.DataFrame:
        """Read X with the names that it had in `fit`."""
        names, layout = self.table.names, self.layout
        optional = () if self.table.steps else layout.auxiliaries
        given = replace(layout, names=names, is_named=has_names(self.table.frame))
        return replace(given, auxiliaries=tuple(Coding(c.name) for c in optional)).align(X, owner)

    def holes(self, frame: pd.DataFrame) -> list[str]:
        """Name the columns of aligned rows whose NaN stand for values that are drawn."""
        return [
            name
            for at, name in enumerate(self.table.names)
            if name in frame.columns
            and frame[name].isna().any()
            and self.roles.role[at] not in ("design", "stratum")
        ]

    def fillings(self, frame: pd.DataFrame, count: int) -> Iterator[pd.DataFrame]:
        """Put one measured value in all holes of a column, from its lowest to its highest."""
        for part in np.linspace(0, 1, count):
            filled = frame.reset_index(drop=True)
            for name in self.holes(frame):
                known = named(self.table.frame)[name].dropna().drop_duplicates().sort_values()
                donor = np.full(len(frame), round(part * (len(known) - 1)))
                filled[name] = merged(filled[name], known.take(donor))
            yield filled

    def drawn(self, frame: pd.DataFrame) -> tuple[pd.DataFrame, Array]:
        """Return completed rows, and the positions of each row's draws in shape (rows, draws)."""
        if self.holes(frame):
            return self._filler.draws(frame)
        return frame, np.arange(len(frame))[:, None]

    def draws(self, frame: pd.DataFrame) -> tuple[pd.DataFrame, Array]:
        """Return what `drawn` does, with the completed rows passed through the Pipeline's steps."""
        (frame, index), names = self.drawn(frame), list(self.table.names)
        if not self.table.steps:
            return frame, index
        labels = dict(zip(names, self.table.frame.columns, strict=True))
        frame = frame[[name for name in names if name in frame.columns]].rename(columns=labels)
        for at, label in enumerate(frame.columns):
            frame.isetitem(at, as_type(frame.iloc[:, at], self._types[label]))
        with collect_notes():  # the steps name their columns as they did in `fit`
            return self.layout.align(as_frame(self.table.transformed(frame)), "the steps"), index


def as_type(column: pd.Series, dtype: Any) -> pd.Series:
    """Give a column the type that the steps were fitted to, unless that would alter a value."""
    if isinstance(dtype, pd.CategoricalDtype):
        return column.astype(dtype) if column.isin(dtype.categories).all() else column
    if column.dtype == dtype or column.isna().any():
        return column
    try:
        converted = column.astype(dtype)
    except (TypeError, ValueError):
        return column
    return converted if np.array_equal(converted.astype(object), column.astype(object)) else column
