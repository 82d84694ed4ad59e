"""Keeping arrays over times small: by blocks, or by thinning."""

from collections.abc import Iterator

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
    """Cut into smaller ones, for work that passes over each block many times."""
    return blocks(n_columns, 32 * n_rows)


def narrow_blocks(n_columns: int, n_rows: int) -> list[slice]:
    """Cut columns for work that holds many arrays at once. Long ones are fastest singly."""
    width = _CACHED_CELLS // max(n_rows, 1)
    width = width if width >= _LEAST_WIDTH else 1
    return [slice(at, at + width) for at in range(0, n_columns, width)]


def row_blocks(n_rows: int, n_columns: int) -> list[slice]:
    """Cut rows into blocks whose temporary arrays stay in the cache, and need no fresh memory."""
    size = max(_CACHED_CELLS // max(n_columns, 1), _LEAST_ROWS)
    return [slice(at, at + size) for at in range(0, n_rows, size)]
