"""The distribution of a process's supremum, from its influence."""

from collections.abc import Callable, Iterator
from functools import lru_cache

import numpy as np

from .._types import Array

N_DRAWS = 10_000
GRID_SIZE = 100
_BLOCK_CELLS = 2**21


def thin(values: Array, size: int) -> Array:
    """Keep at most `size` values, evenly spread in rank, with both ends among them."""
    if len(values) <= size:
        return values
    return values[np.linspace(0, len(values) - 1, size).round().astype(int)]


def blocks(n_columns: int, n_rows: int) -> Iterator[slice]:
    """Cut columns into blocks, so that no (rows, times) array grows with both."""
    width = max(_BLOCK_CELLS // max(n_rows, 1), 4)
    return (slice(at, min(at + width, n_columns)) for at in range(0, n_columns, width))


def covariance_of(influence: Callable[[slice], Array], size: int, n_rows: int) -> Array:
    """Return the cross-product of an influence that comes in blocks of columns."""
    matrix = None
    for block in blocks(size, n_rows):
        columns = influence(block)
        if matrix is None:
            matrix = np.empty((size, len(columns)))
        matrix[block] = columns.T
    return np.zeros((0, 0)) if matrix is None else matrix @ matrix.T


def draw_process(covariance: Array, dof: float, rng: np.random.Generator) -> Array:
    """Draw paths of shape (N_DRAWS, times).

    Giving each unit's influence a standard normal multiplier yields a normal vector with exactly
    this covariance, so that vector is drawn directly. Finite `dof` makes it a multivariate t.
    """
    values, vectors = np.linalg.eigh(covariance)
    # The symmetric root, unlike others, does not jump when the data change by rounding.
    root = (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T
    paths = _standard_draws(int(rng.integers(2**63)), len(root)) @ root
    if np.isfinite(dof):
        paths /= np.sqrt(rng.chisquare(dof, (N_DRAWS, 1)) / dof)
    return paths


@lru_cache(maxsize=1)  # the curves of one table share their seed
def _standard_draws(seed: int, size: int) -> Array:
    return np.random.default_rng(seed).standard_normal((N_DRAWS, size))


def simulated_p_value(statistic: float, draws: Array) -> float:
    """Return the chance of a statistic as large, counting the observed one among the draws."""
    return float(1 + (draws >= statistic).sum()) / (1 + len(draws))
