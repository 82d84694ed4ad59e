"""What becomes of each column of X, on its way through a Pipeline's steps."""

from dataclasses import dataclass
from typing import Literal, Self

import numpy as np
import pandas as pd

from ..._types import Array
from ...data._layout import Layout
from ...data._vectors import holds_numbers
from ._table import Cells, Table

# A "clue" is an auxiliary that only events have. The NaN of a "design" column are meant.
Role = Literal["covariate", "auxiliary", "stratum", "clue", "design", "unused"]
BEYOND_CHANCE = 10  # censored rows that are all alike in a column
_MOST_LEVELS = 50


@dataclass(frozen=True, eq=False)
class Roles:
    """Each list goes by the columns of X."""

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
        outputs, is_category = _trace(table, table.filled(fill).take(rows))
        names: dict[Role, set[str]] = {
            "design": set(sources),
            "covariate": {coding.name for coding in layout.covariates},
            "stratum": {coding.name for coding in layout.strata},
            "auxiliary": {coding.name for coding in layout.auxiliaries},
        }
        roles: list[Role] = []
        for own, (_, column) in zip(outputs, table.frame.take(rows).items(), strict=True):
            role: Role = next((role for role in names if own & names[role]), "unused")
            roles.append("clue" if role == "auxiliary" and _is_clue(column, event) else role)
        return cls(roles, outputs, is_category)

    def having(self, *roles: Role) -> list[int]:
        """List the positions of the columns with any of these roles."""
        return [at for at, role in enumerate(self.role) if role in roles]


def _is_clue(column: pd.Series, event: Array) -> bool:
    """Tell whether the censored have only NaN, or one value that says it does not apply."""
    others = column[~event]
    n_values = others.nunique()
    is_blank = len(others) >= BEYOND_CHANCE if n_values else len(others) > 0
    return n_values <= 1 and is_blank and column.nunique() > n_values


def _trace(table: Table, filled: pd.DataFrame) -> tuple[list[set[str]], list[bool]]:
    """Change each column in every row, and watch the outputs."""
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
        moved = [own for own in before if not before[own].equals(after[own])]
        outputs.append(set(moved) | ({name} & set(before) if len(donor) == 1 else set()))
        is_category.append(2 < len(donor) <= _MOST_LEVELS and _spans(before[moved], donor, code))
    return outputs, is_category


def _spans(outputs: pd.DataFrame, donor: Array, code: Array) -> bool:
    """Tell whether the outputs that depend on a column alone can set each of its values apart."""
    terms = [np.ones((len(donor), 1))]
    for _, own in outputs.items():
        level = pd.factorize(own)[0]
        if (level == level[donor][code]).all():
            values = own.take(donor)
            terms.append(values.to_frame() if holds_numbers(own) else pd.get_dummies(values))
    return bool(np.linalg.matrix_rank(np.hstack(terms).astype(float)) == len(donor))
