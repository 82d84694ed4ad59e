"""A Pipeline's transformers inside a weighting, where some columns may be sampled or go around."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import clone

from .._checks import listing
from .._meta import fit_steps, unwrap
from .._types import Array
from ..imputation._new_rows import as_type
from ..imputation._table import Table, origin_of, trace_outputs, typical_value
from ..inputs._coding import Coding
from ..inputs._frame import as_frame, has_names, without_clashes
from ..inputs._layout import Layout, named
from ..inputs._vectors import holds_numbers, to_floats


@dataclass(frozen=True, eq=False)
class PhaseTwoSteps:
    """Transformers that were fitted to the measured rows, and that take the others too.

    An output is NaN in the rows that lack a column on which it depends. The auxiliaries go around
    the transformers, and follow the outputs.
    """

    layout: Layout  # of X, in which only the auxiliaries have a role
    table: Table  # the fitted steps, with the columns that they take and no row
    placeholders: dict[str, Any]  # by sampled column, a value that the steps take in place of NaN
    outputs: dict[str, list[str]]  # that each sampled column moves
    auxiliaries: dict[str, str]  # their names in X, and among the outputs
    owner: str = "TwoPhaseWeighting"

    @classmethod
    def fit(
        cls,
        owner: str,
        pipeline: Any,
        X: Any,
        y: Array,
        weight: Any,
        is_present: Array,
        sampled: list[str],
        auxiliary: list[str],
        shared: list[str],
    ) -> Self:
        """Fit copies of a Pipeline's steps to the rows of X that have every `sampled` column.

        The `shared` columns go through the steps, and around them too unless they come out as is.
        """
        frame = as_frame(X)
        names = tuple(named(frame).columns)
        taken = [at for at, name in enumerate(names) if name not in auxiliary]
        rows = is_present & named(frame)[sampled].notna().all(axis=1).to_numpy()
        if not rows.any():
            raise ValueError(
                f"No row has all of {listing(sampled)} measured. Name the columns of the sample in "
                "`sampled`."
            )
        library, types = origin_of(X)
        is_array = not (isinstance(X, pd.DataFrame) or has_names(frame))
        measured = frame.iloc[rows, taken].infer_objects()
        table = Table(
            measured[:0].copy(), is_array, (), library, tuple(types[at] for at in taken if types)
        )
        steps = unwrap(clone(pipeline))[0]
        try:
            fit_steps(
                steps, table.for_steps(measured), y[rows], None if weight is None else weight[rows]
            )
        except (KeyError, ValueError) as error:
            if auxiliary:
                error.add_note(f"The Pipeline gets X without the `auxiliary` {listing(auxiliary)}.")
            raise
        table = replace(table, steps=tuple(steps))

        inputs = [names[at] for at in taken]
        moved = dict(zip(inputs, trace_outputs(table, measured)[0], strict=True))
        if dropped := [name for name in shared if not moved[name]]:
            raise ValueError(
                f"The Pipeline drops {listing(dropped)}, which the estimator must see as the "
                "`treatment` or by `adjust`. Let it through, as by remainder='passthrough'."
            )
        hidden = set().union(*(moved[name] for name in sampled))
        # A column whose outputs all depend on phase two would be lost to the sampling model.
        mixed = [n for n in inputs if n not in sampled and moved[n] and moved[n] <= hidden]
        taken_names = (alone := table.outputs(measured)).columns.tolist()
        given = named(measured).reset_index(drop=True)
        mixed += [n for n in shared if n not in mixed and not given[n].equals(alone.get(n))]
        renamed = without_clashes([*taken_names, *auxiliary, *mixed])[len(taken_names) :]
        optional = tuple(map(Coding, auxiliary))
        fitted = cls(
            Layout(names, has_names(frame), (), optional, (), np.zeros((1, 0), dtype=int)),
            table,
            {name: typical_value(measured.iloc[:, inputs.index(name)]) for name in sampled},
            {name: sorted(moved[name]) for name in sampled},
            dict(zip([*auxiliary, *mixed], renamed, strict=True)),
            owner,
        )
        if hidden:
            among = fitted.transform(frame[is_present])[rows[is_present]]
            _check_rows_stand_alone(alone[sorted(hidden)], among)
        return fitted

    @property
    def user_steps(self) -> tuple[Any, ...]:
        """Give the fitted transformers."""
        return self.table.steps

    def renamed(self, names: list[str]) -> list[str]:
        """Name the outputs that hold these columns of X unchanged."""
        return [self.auxiliaries.get(name, name) for name in names]

    def transform(self, X: Any) -> pd.DataFrame:
        """Return the outputs, followed by those auxiliaries that X has."""
        frame = self.layout.align(X, self.owner).reset_index(drop=True)
        optional = {coding.name for coding in self.layout.auxiliaries}
        inputs = [name for name in self.layout.names if name not in optional]
        if absent := [name for name in inputs if name not in frame.columns]:
            raise ValueError(
                f"X lacks the column {listing(absent)}, which it had in `fit`. Only auxiliaries "
                "may be left out."
            )
        filled, lacking = frame[inputs].copy(), frame[list(self.outputs)].isna()
        for name, value in self.placeholders.items():
            column = filled[name].astype(object).mask(lacking[name], value).infer_objects()
            filled[name] = as_type(column, self.table.frame.dtypes.iloc[inputs.index(name)])
        result = self.table.outputs(filled.set_axis(self.table.frame.columns, axis=1)).copy()
        for name, outputs in self.outputs.items():
            for output in outputs if lacking[name].any() else ():
                result[output] = result[output].mask(lacking[name])
        kept = {new: frame[name] for name, new in self.auxiliaries.items() if name in frame.columns}
        return result.assign(**kept)


def _check_rows_stand_alone(alone: pd.DataFrame, among: pd.DataFrame) -> None:
    """Refuse outputs of the measured rows that the others' placeholders would move."""
    for name, column in alone.items():
        other = among[name].reset_index(drop=True)
        if holds_numbers(column):
            is_same = np.allclose(to_floats(column), to_floats(other), 1e-5, 1e-5, equal_nan=True)
        else:
            is_same = column.astype(object).equals(other.astype(object))
        if not is_same:
            raise ValueError(
                f"The Pipeline makes {name!r} from other rows too, as a function that takes a "
                "median does, and the unsampled rows have no value to give. Use a step that learns "
                "in `fit`, such as KBinsDiscretizer, or make that column beforehand."
            )
