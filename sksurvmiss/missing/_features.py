"""The frame that nuisance models see."""

from typing import Any

import numpy as np
import pandas as pd

from .._types import Array
from ..data._layout import Layout
from ..data._sample import Sample
from ..solvers._blocks import row_blocks

MAX_STRATA_SEEN = 50


def _needs_stratum_dummies(layout: Layout) -> bool:
    return not {c.name for c in layout.strata} <= {c.name for c in layout.auxiliaries}


def strata_are_hidden(layout: Layout) -> bool:
    """Tell whether there are too many strata to give the nuisance models a column for each."""
    return _needs_stratum_dummies(layout) and len(layout.stratum_levels) > MAX_STRATA_SEEN


def stratum_dummies(layout: Layout, stratum: Array) -> Array:
    """Return a column for each stratum but the first, unless they are auxiliaries or too many."""
    is_seen = _needs_stratum_dummies(layout) and not strata_are_hidden(layout)
    return stratum[:, None] == np.arange(1, len(layout.stratum_levels) * is_seen)


def nuisance_frame(
    sample: Sample, rows: Array, history: dict[str, Array], terms: Array | slice = slice(None)
) -> pd.DataFrame:
    """Return some rows' `history`, the covariates that `terms` marks, auxiliaries and strata.

    The strata belong here because each has its own baselines, and so its own mix of causes.
    `attrs["strata"]` lists the columns that tell them apart.
    """
    layout = sample.layout
    sources = [coding.name for coding in layout.auxiliaries for _ in coding.terms]
    rows = np.flatnonzero(rows) if rows.dtype == bool else rows
    auxiliaries = sample.auxiliaries.take(rows, axis=0)
    for name, n_missing in zip(sources, np.isnan(auxiliaries).sum(axis=0), strict=True):
        if n_missing:
            raise ValueError(
                f"Auxiliary {name!r} is NaN for {n_missing} of the {len(auxiliaries)} rows on "
                "which the nuisance models need it. Fill it in there, for example with a level "
                "that means 'not recorded', or put the estimator inside MultipleImputation."
            )
    dummies = stratum_dummies(layout, sample.stratum[rows])
    names = [*history, *np.array(layout.terms, dtype=object)[terms]]
    in_strata = {coding.name for coding in layout.strata}
    marks_strata = (
        [False] * len(names) + [name in in_strata for name in sources] + [True] * dummies.shape[1]
    )
    names += [term for coding in layout.auxiliaries for term in coding.terms]
    names += layout.stratum_names[1:] if dummies.shape[1] else []
    values = np.empty((len(names), len(rows)))  # a column a row, as pandas keeps them
    for at in row_blocks(len(rows), len(names)):
        own: list[Any] = [[column[at] for column in history.values()]]
        own += [sample.covariates[rows[at]].T[terms], auxiliaries[at].T, dummies[at].T]
        np.concatenate(own, out=values[:, at])
    frame = pd.DataFrame(values.T, columns=without_clashes(names), copy=False)
    frame.attrs["strata"] = frame.columns[marks_strata].tolist()
    return frame


def without_clashes(names: list[str]) -> list[str]:
    """Append underscores to a name that is taken, such as a user's own "time"."""
    unique: list[str] = []
    for name in names:
        clashes = name in unique
        while clashes:
            name += "_"
            clashes = name in unique or name in names
        unique.append(name)
    return unique
