"""All that the chains share and never change."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.polynomial.legendre import legvander
from scipy.stats import rankdata

from ..._types import Array
from ...data._coding import Coding
from ...data._layout import named
from ...data._outcome import Outcome
from ...data._sample import Sample
from ...data._subjects import Subjects
from ...models._interface import Model
from .._features import MAX_STRATA_SEEN
from ._columns import Column, Predictors, read_columns
from ._learners import conditional
from ._refusals import check_design
from ._table import Cells, Table, read_roles, trace_outputs
from ._terms import Terms
from ._variables import Variable, of_events, read_variable
from ._working import Hazards

CAUSE = -1  # its key among the columns' positions; other fixed predictors follow downwards


class Cohort:
    """The rows of positive weight in order of time, with their columns coded."""

    def __init__(
        self,
        table: Table,
        first_fill: Cells,
        outcome: Outcome,
        sample: Sample,
        model: Model,
        learners: dict[int, Any],
        shift: Array | None,
    ) -> None:
        kept = np.flatnonzero(outcome.weight > 0)
        self.rows = kept[np.argsort(outcome.time[kept], kind="stable")]
        self.outcome = outcome = outcome.take(self.rows).with_unit_mean_weight()
        self.subjects, self.learners, self.shift = Subjects(outcome), learners, shift
        frame = table.frame.take(self.rows)
        lacking = frame.isna().to_numpy()
        outputs = trace_outputs(table, table.filled(first_fill).take(self.rows))
        sources = model.design_columns.all_sources
        self.roles = read_roles(outputs, sample.layout, sources, lacking, outcome.event)
        check_design(table, self.roles, outputs, sample.layout, model, self.rows, outcome)

        # The steps may need a value in the columns that they drop.
        self.unused = {at: own for at, own in first_fill.items() if self.roles[at] == "unused"}
        self.table = replace(table, frame=table.filled(self.unused).take(self.rows))
        self.columns = read_columns(named(frame), self.roles)
        self.variables = {
            at: of_events(own, outcome.event)
            if self.roles[at] == "clue"
            else read_variable(own, outcome, self.subjects)
            for at, own in self.columns.items()
            if (own.code[outcome.event if self.roles[at] == "clue" else slice(None)] < 0).any()
        }
        self.holes = {
            at: np.flatnonzero((self.columns[at].code < 0) & (own.owner >= 0))
            for at, own in self.variables.items()
        }
        filled = table.filled({at: first_fill[at] for at in (*self.unused, *self.variables)})
        self.terms = Terms(table, filled.take(self.rows), outputs, self.roles, sample, model)
        self.lookup = {
            at: self.terms.start[self.columns[at].donor][:, self.terms.moved_by(at)]
            for at in self.variables
            if self.terms.is_alone(at)
        }
        n_terms = self.terms.whitening.shape[1]
        self.hazards = Hazards(outcome, self.terms.stratum, n_terms, model.is_proportional)
        self._add_predictors()
        self.has_many_strata = len(sample.layout.stratum_levels) > MAX_STRATA_SEEN
        self.drawn = [
            at
            for at, own in self.variables.items()
            if len(own.missing) and len(self.columns[at].values) > 1
        ]
        for at in self.drawn:
            conditional(self.columns[at], learners.get(at), self.predictors.width)

    def _add_predictors(self) -> None:
        """Set up those of the rows, and those of what only events have."""
        outcome, columns = self.outcome, self.columns
        code = pd.Series(outcome.cause).where(outcome.cause >= 0)
        columns[CAUSE] = Column.read(code, Coding("cause", tuple(range(len(outcome.causes)))))
        self.variables[CAUSE] = of_events(columns[CAUSE], outcome.event)
        late = [CAUSE, *(at for at in columns if at >= 0 and self.roles[at] == "clue")]
        strata = [at for at in columns if at >= 0 and self.roles[at] == "stratum"]

        fixed = [(f"noise term {at}", own) for at, own in enumerate(self.terms.design.T)]
        # Those who enter late have lived that long, which selects among the values.
        fixed += [] if outcome.entry is None else [("entry", outcome.entry)]
        for at, (name, values) in enumerate(fixed, 1):
            columns[CAUSE - at] = Column.of_numbers(values, name)
        self.predictors = Predictors({at: own for at, own in columns.items() if at not in late})
        self.event_predictors = Predictors({at: columns[at] for at in (*late, *strata)})
        rank = rankdata(outcome.time[outcome.event])
        n_known = np.count_nonzero(outcome.cause >= 0) / len(outcome.causes)
        degree = 1 + np.searchsorted([20, 40, 80], n_known)
        self.event_time = 2 * legvander(2 * rank / len(rank) - 1, degree)[:, 1:]

    def group(self, variable: Variable) -> Array | None:
        """Return what a variable's owners may be alike within, beyond the predictors."""
        if variable.level == "row" and self.subjects.size < len(self.rows):
            return self.subjects.of_row
        if self.outcome.has_clusters and variable.level != "cluster":
            return self.hazards.unit[variable.lead]
        return self.terms.stratum[variable.lead] if self.has_many_strata else None

    def cells(self, drawn: dict[int, Array]) -> Cells:
        """Turn the codes of each variable's missing owners into the cells of X."""
        cells = {}
        for at, holes in self.holes.items():
            code = self.codes(at, drawn.get(at))[holes]
            cells[at] = self.rows[holes], self.rows[self.columns[at].donor[code]]
        return cells

    def codes(self, at: int, drawn: Array | None) -> Array:
        """Return a column's code in every row. One that has a single value needs no draw."""
        if at not in self.variables:
            return self.columns[at].code
        variable = self.variables[at]
        code = variable.code.copy()
        code[variable.rows] = 0 if drawn is None else drawn[variable.cell]
        return code
