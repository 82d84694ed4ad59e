"""What is kept of the imputations: X once, and the cells that were filled."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone

from .._checks import series
from .._meta import final_learner, fit_with_weights, innermost
from .._notes import collect_notes
from .._types import Array
from ..core._description import Description
from ..core._recipe import Recipe
from ..core._sample import Outcome, Sample, read_outcome, without_absent
from ..corrections._nuisance_models import learner_name
from ..inputs._layout import Layout, named
from ._new_rows import Filler, RowImputer, merged
from ._table import Cells, Roles, Table, random_cells

_MOST_ROWS = 20_000  # of completed data, stacked to fit the models for new rows


@dataclass(frozen=True, eq=False)
class Imputations:
    """The imputed cells of X. Each completed X, and the fit to it, is made again on demand."""

    table: Table
    y: Array
    sample_weight: Array | None
    estimator: Any  # the final one, unfitted and seeded
    layout: Layout  # of that estimator, with any groups of curves as covariates
    sources: list[str]  # its columns whose NaN belong to the design
    learners: dict[int, Any]
    seed: int
    cells: Cells = field(default_factory=dict)  # with a row of donors for each imputation
    count: int = 1
    n_iter: int = 0  # the sweeps between two of them
    traces: tuple[dict[int, Array], ...] = ()  # by chain and column, the mean after each sweep
    sampled: tuple[str, ...] = ()  # the columns that stay NaN in the rows of unsampled subjects

    @cached_property
    def outcome(self) -> Outcome:
        """Give the target of all rows, including those of weight 0."""
        return read_outcome(self.y, self.sample_weight, exact_for=None)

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
        if innermost(self.estimator)._model.is_nonparametric:
            text += " In that model each group had its own hazard in each period of follow-up."
        if self.outcome.between.any():
            text += " For that model, the times of events between visits were drawn too."
        if self.sampled:
            text += (
                f" No value of {series(self.sampled)} was imputed for those who were not sampled."
            )
        if len(self.outcome.causes) > 1:
            text += " Every cause had its own working model (Bartlett and Taylor, 2016)."
        if self.layout.auxiliaries:
            text += f" The imputations also used {series(c.name for c in self.layout.auxiliaries)}."
        used = (model for at, model in self.learners.items() if len(self.cells.get(at, [()])[0]))
        if names := dict.fromkeys(learner_name(final_learner(model)) for model in used):
            text += f" The models of the incomplete columns included {series(names)}."
        model, pooled = innermost(self.estimator)._model, "pooled by Rubin's rules (Rubin, 1987)"
        if model.stacks_imputations:
            text += " The completed data sets were stacked, and analysed as one (Du et al., 2022)."
        else:
            text += " Each completed data set was analysed as follows, and the results were "
            text += f"{pooled if model.has_inference else 'averaged'}."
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
        with collect_notes():
            data = self._inputs(frame), self.y, self.sample_weight
            return fit_with_weights(clone(self.estimator), *data)

    def plan(self, frame: pd.DataFrame) -> tuple[Sample, Recipe]:
        """Return what the final estimator would fit of a completed X."""
        _, sample, recipe = self.estimator._prepare(self._inputs(frame), self.y, self.sample_weight)
        return sample, recipe

    def _inputs(self, frame: pd.DataFrame) -> Any:
        return self.table.transformed(without_absent(self._for_steps(frame), self.outcome))

    @cached_property
    def _filler(self) -> Filler:
        outcome, kept = self.outcome, self.outcome.weight > 0
        count = int(np.clip(_MOST_ROWS // kept.sum(), 1, self.count))
        frames = [self._for_steps(self.completed(at))[kept] for at in range(count)]
        table = replace(self.table, frame=pd.concat(frames, ignore_index=True))
        weight = np.tile(outcome.subject_weight()[kept], count)
        subject = np.tile(outcome.subject[kept], count)
        settings = self.learners, self.seed, not innermost(self.estimator)._model.has_inference
        return Filler.fit(table, self._roles_in_new_rows, weight, subject, *settings)

    @property
    def _roles_in_new_rows(self) -> Roles:
        """Give the roles, with the sampled columns' NaN left for the estimator to predict."""
        pairs = zip(self.table.names, self.roles.role, strict=True)
        return replace(self.roles, role=["design" if n in self.sampled else r for n, r in pairs])

    @property
    def imputer(self) -> RowImputer:
        """Give what reads and completes the rows to predict for."""
        table, filler = self.table, partial(getattr, self, "_filler")
        types = self._types if table.steps else None
        return RowImputer(table, self.layout, self._roles_in_new_rows, types, filler)

    def fillings(self, frame: pd.DataFrame, count: int) -> Iterator[pd.DataFrame]:
        """Put one measured value in all holes of a column, from its lowest to its highest."""
        for part in np.linspace(0, 1, count):
            filled = frame.reset_index(drop=True)
            for name in self.imputer.holes(frame):
                known = named(self.table.frame)[name].dropna().drop_duplicates().sort_values()
                donor = np.full(len(frame), round(part * (len(known) - 1)))
                filled[name] = merged(filled[name], known.take(donor))
            yield filled
