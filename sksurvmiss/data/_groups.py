"""The groups of rows that discrete columns make."""

from collections.abc import Iterator

import numpy as np

from .._types import Array
from ._coding import Coding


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
        own = (slice(None) if rows is None else rows, slice(at, at + len(coding.terms)))
        if coding.levels and len(coding.levels) > 1:
            members = np.vstack([~(block := values[own]).any(axis=1), block.T == 1])
            for level, marked in zip(coding.levels, members, strict=True):
                yield f"{coding.name}={level}", at, marked
        elif coding.terms and n_steps[at] < most_values:
            distinct = np.unique(block := values[own])
            is_discrete = len(distinct) == 2 or 2 < len(distinct) <= min(
                most_values, len(block) / 10
            )
            for value in distinct if is_discrete else ():
                yield f"{coding.name}={value:g}", at, np.equal(block[:, 0], value)
        at += len(coding.terms)


def rows_by_stratum(stratum: Array) -> Iterator[tuple[int, Array]]:
    """Yield each stratum that occurs with the positions of its rows, from one sort."""
    order = np.argsort(stratum, kind="stable")
    for rows in np.split(order, np.flatnonzero(np.diff(stratum[order])) + 1):
        yield int(stratum[rows[0]]), rows
