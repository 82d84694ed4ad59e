"""Exact sums of polynomial kernels on one or two axes, in O(n log n).

Within a window the kernel is a polynomial, so its sum needs only the moments of the sources there.
Moments are taken about the centres of tiles as wide as a window, which keeps their digits. A window
then meets two tiles on each axis: the upper end of one, and the lower end of the next.
"""

from collections.abc import Sequence
from itertools import product

import numpy as np
from numpy.polynomial import polynomial
from scipy.special import factorial

from .._types import Array
from ._boxes import powers
from ._codes import joint_codes
from ._kernels import Kernel, Points, lexical
from ._risk_sets import running_total
from ._wavelet import split_by_rank


def window_sums(
    kernels: Sequence[Kernel], sources: Points, values: Array, targets: Points
) -> Array:
    """Return what `kernel_sums` does."""
    # Neighbouring targets read neighbouring sums, which spares the cache.
    tile = np.floor((targets.position - 1) / 2)
    order = np.lexsort((targets.position[:, 0], *tile.T, targets.group))
    result = np.empty((len(targets), values.shape[1]))
    result[order] = _sums(kernels, sources, values, targets[order], tile[order])
    return result


def _sums(
    kernels: Sequence[Kernel], sources: Points, values: Array, targets: Points, first_tile: Array
) -> Array:
    n_axes, own_tile = len(kernels), np.floor(sources.position / 2)
    place = sources.position - 2 * own_tile - 1
    edge = targets.position - 2 * first_tile - 2  # where the window ends, within either tile
    sides = np.array(list(product((0, 1), repeat=n_axes)))
    tile, met = _number_tiles(sources.group, own_tile, targets.group, first_tile, sides)

    order = np.lexsort((place[:, 0], tile))
    tile, place, values = tile[order], place[order], values[order]
    start, end = np.searchsorted(tile, met), np.searchsorted(tile, met, side="right")
    cut = _cut(lexical(tile, place[:, 0]), met, edge[:, 0], sides[:, 0])
    low, high = np.where(sides[:, :1], [start, cut], [cut, end]).reshape(2, -1)

    centre = (2 * sides[:, None] - 1 - edge).reshape(-1, n_axes)  # of a tile, seen from the target
    shifted = [_shifted(kernel, centre[:, axis]) for axis, kernel in enumerate(kernels)]
    monomials = _outer([powers(place[:, a], len(k.coef)) for a, k in enumerate(kernels)])
    if n_axes == 2:
        by_second = lexical(tile, place[:, 1])
        ranked = np.sort(by_second)
        rank = np.searchsorted(ranked, by_second) - np.searchsorted(tile, tile)
        pivot = (_cut(ranked, met, edge[:, 1], sides[:, 1]) - start).ravel()

    # On the second axis, the upper end of a tile is the whole of it less the lower end.
    is_lower = np.repeat(sides[:, 1] if n_axes == 2 else 0 * sides[:, 0], len(targets)) == 1
    sums = np.empty((values.shape[1], len(low)))
    for column, value in enumerate(values.T):
        moments = monomials * value[:, None]
        sums[column] = _read(shifted, running_total(moments), low, high, ~is_lower)
        for run in split_by_rank(rank, moments, low, high, pivot) if n_axes == 2 else ():
            sums[column] += np.where(is_lower, 1, -1) * _read(shifted, *run)
    return sums.reshape(len(sums), len(sides), -1).sum(axis=1).T


def _cut(sorted_sources: Array, met: Array, edge: Array, side: Array) -> Array:
    """Find the windows' edges among the sources, leaving outside any that lies exactly on one."""
    edges = zip(lexical(met, edge), side, strict=True)
    return np.array(
        [np.searchsorted(sorted_sources, e, "left" if up else "right") for e, up in edges]
    )


def _read(shifted: list[Array], total: Array, start: Array, stop: Array, wanted: Array) -> Array:
    """Sum the kernel over runs of sources, from running totals of their moments."""
    result = np.zeros(len(start))
    for rows in np.array_split(np.flatnonzero(wanted & (start < stop)), len(start) // 4096 + 1):
        moments = total.take(stop[rows], axis=0) - total.take(start[rows], axis=0)
        for factor in shifted:
            moments = moments.reshape(
                len(rows), factor.shape[1], moments.shape[1] // factor.shape[1]
            )
            moments = np.einsum("ij,ijk->ik", factor.take(rows, axis=0), moments)
        result[rows] = moments[:, 0]
    return result


def _number_tiles(
    source_group: Array, own_tile: Array, target_group: Array, first_tile: Array, sides: Array
) -> tuple[Array, Array]:
    """Return the sources' tiles, and those that the targets meet, in shape (sides, targets)."""
    group = np.concatenate([source_group, np.tile(target_group, len(sides))])
    corners = np.concatenate([own_tile, *(first_tile + side for side in sides)])
    code = joint_codes(np.column_stack([group, corners]))
    return code[: len(own_tile)], code[len(own_tile) :].reshape(len(sides), -1)


def _shifted(kernel: Kernel, centre: Array) -> Array:
    """Give the coefficients of ``kernel(centre + place)`` in the powers of `place`."""
    degrees = np.arange(len(kernel.coef))
    slopes = [polynomial.polyval(centre, polynomial.polyder(kernel.coef, d)) for d in degrees]
    return np.column_stack(slopes) / factorial(degrees)


def _outer(factors: list[Array]) -> Array:
    """Multiply every column of one factor by every column of the other, if there are two."""
    if len(factors) == 1:
        return factors[0]
    return np.einsum("ij,ik->ijk", *factors).reshape(len(factors[0]), -1)
