"""Working through large arrays by blocks, and numbering or grouping their values."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from .._types import Array

GRID_SIZE = 100
_BLOCK_CELLS = 2**21
_CACHED_CELLS, _LEAST_ROWS, _LEAST_WIDTH = 2**15, 1024, 6


def thin(values: Array, size: int) -> Array:
    """Keep at most `size` values, evenly spread in rank, with both ends among them."""
    if len(values) <= size:
        return values
    return values[np.linspace(0, len(values) - 1, size).round().astype(int)]


def blocks(n_columns: int, n_rows: int) -> Iterator[slice]:
    """Cut columns into blocks, so that no (rows, times) array grows with both."""
    width = max(_BLOCK_CELLS // max(n_rows, 1), 4)
    return (slice(at, min(at + width, n_columns)) for at in range(0, n_columns, width))


def cached_blocks(n_columns: int, n_rows: int) -> Iterator[slice]:
    """Cut columns into smaller blocks, for work that passes over each block many times."""
    return blocks(n_columns, 32 * n_rows)


def narrow_blocks(n_columns: int, n_rows: int) -> list[slice]:
    """Cut columns for work that holds many arrays at once. Long columns are fastest singly."""
    width = _CACHED_CELLS // max(n_rows, 1)
    width = width if width >= _LEAST_WIDTH else 1
    return [slice(at, at + width) for at in range(0, n_columns, width)]


def row_blocks(n_rows: int, n_columns: int) -> list[slice]:
    """Cut rows into blocks whose temporary arrays stay in the cache, and need no fresh memory."""
    size = max(_CACHED_CELLS // max(n_columns, 1), _LEAST_ROWS)
    return [slice(at, at + size) for at in range(0, n_rows, size)]


def distinct(values: Array, *, are_whole: bool = False) -> tuple[Array, Array]:
    """Return the sorted distinct values, and each one's position among them."""
    if len(values) and values.dtype.kind in "iuf":
        if (values[1:] >= values[:-1]).all():
            is_new = np.concatenate([[True], values[1:] > values[:-1]])
            return values[is_new], is_new.cumsum() - 1
        if are_whole or values.dtype == np.intp:
            least = values.min()
            if values.max().item() - least.item() <= 4 * len(values):
                index = (values - least).astype(np.intp, copy=False)
                present = np.bincount(index) > 0
                return np.flatnonzero(present) + least, (present.cumsum() - 1).take(index)
    return np.unique(values, return_inverse=True)


def inverse_order(order: Array) -> Array:
    """Return each item's place in an order."""
    place = np.empty_like(order)
    place[order] = np.arange(len(order))
    return place


def joint_codes(columns: Array) -> Array:
    """Give each distinct row of an array a number, in their sorted order."""
    code = np.zeros(len(columns), dtype=int)
    for column in columns.T:
        levels, level = distinct(column)
        joint, code = distinct(code * len(levels) + level)
        if len(joint) == len(code):  # no later column can tell more rows apart
            break
    return code


def rows_by_stratum(stratum: Array) -> Iterator[tuple[int, Array]]:
    """Yield each stratum that occurs with the positions of its rows, from one sort."""
    order = np.argsort(stratum, kind="stable")
    for rows in np.split(order, np.flatnonzero(np.diff(stratum[order])) + 1):
        yield int(stratum[rows[0]]), rows


def lexical(major: Array, minor: Array) -> Array:
    """Pair two keys as complex numbers, which NumPy sorts and searches by one, then the other."""
    return major + 1j * minor


def rounded(values: Any, span: Any, outwards: int = 0) -> Array:
    """Round to about a thousandth of each value or of its column's span, whichever is less.

    That hides which measurement a value was. `outwards` is -1 to round down, and 1 to round up.
    """
    size = np.minimum(np.abs(values), np.where(span > 0, span, np.inf))
    digits = 3 - np.floor(np.log10(np.where(size > 0, size, 1)))
    # A whole power of ten is exact, so a value with few digits stays as it is.
    up, down = 10.0 ** digits.clip(0, 300), 10.0 ** (-digits).clip(0, 300)
    to_whole: Any = {-1: np.floor, 0: np.round, 1: np.ceil}[outwards]
    return to_whole(np.round(values * up / down, 9)) * down / up
