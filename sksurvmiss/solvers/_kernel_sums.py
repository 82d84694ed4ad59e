"""Sums of product kernels from sources to targets, by whichever route is quickest.

`kernel_sums` chooses among `direct_sums` over pairs, `box_sums` for Gaussian kernels, and
`window_sums`, which is exact for polynomial kernels on one or two axes, in O(n log n).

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
from ._arrays import joint_codes, lexical
from ._kernels import N_TERMS, Boxes, Kernel, Points, expansion, powers
from ._rank_sums import split_by_rank
from ._risk_sets import running_total, scatter

_BLOCK_TARGETS, _BLOCK_SOURCES = 64, 512
# What the fast routes cost, in evaluations of one pair: for a point, and for a column of a box.
_COST_OF_POINT = {1: 100, 2: 1000}
_COST_OF_BOX = {1: 100, 2: 1500}


def kernel_sums(
    kernels: Sequence[Kernel], sources: Points, values: Array, targets: Points
) -> Array:
    """For each target, sum `values` (sources, columns) by ``kernel(source - target)`` on each axis.

    The error is about 1e-9 of the values within reach of a Gaussian kernel, and otherwise only
    that of rounding their total. More than two axes take time in proportion to the close pairs.
    """
    n_axes, n_columns = len(kernels), values.shape[1]
    if not (n_axes and len(sources) and len(targets)):
        return group_sums(sources.group, values, targets.group)
    if n_axes <= 2:
        low, high = _in_reach(kernels[0], np.sort(_first_key(sources)), _first_key(targets))
        # Further columns add little to the direct route, where BLAS sums them.
        budget = (high - low).sum() * (1 / max(n_columns, 1) + 0.02)
        budget -= _COST_OF_POINT[n_axes] * (len(sources) + len(targets)) / 2
        if budget > 0 and not kernels[0].is_gaussian:
            return window_sums(kernels, sources, values, targets)
        if budget > 0:
            position = np.concatenate([sources.position, targets.position])
            boxes = Boxes(position, np.concatenate([sources.group, targets.group]))
            if budget > _COST_OF_BOX[n_axes] * len(boxes.keys):
                return box_sums(kernels, boxes, values)
    return direct_sums(kernels, sources, values, targets)


def group_sums(source_group: Array, values: Array, target_group: Array) -> Array:
    """For each target, sum the values of its whole group."""
    size = max(source_group.max(initial=0), target_group.max(initial=0)) + 1
    return scatter(source_group, size, np.ones(len(values)), values)[target_group]


def direct_sums(
    kernels: Sequence[Kernel], sources: Points, values: Array, targets: Points
) -> Array:
    """Evaluate, in small blocks, every pair that is within reach on the first axis."""
    source_key, target_key = _first_key(sources), _first_key(targets)
    by_source, by_target = np.argsort(source_key), np.argsort(target_key)
    sources, values = sources[by_source], values[by_source]
    low, high = _in_reach(kernels[0], source_key[by_source], target_key)
    result = np.zeros((len(targets), values.shape[1]))
    for at in range(0, len(targets), _BLOCK_TARGETS):
        rows = by_target[at : at + _BLOCK_TARGETS]
        here, end = targets[rows], high[rows[-1]]
        for start in range(low[rows[0]], end, _BLOCK_SOURCES):
            block = slice(start, min(start + _BLOCK_SOURCES, end))
            weight = sources.group[block] == here.group[:, None]
            for axis, kernel in enumerate(kernels):
                weight = weight * kernel(sources.position[block, axis] - here.position[:, [axis]])
            result[rows] += weight @ values[block]
    return result


def box_sums(kernels: Sequence[Kernel], boxes: Boxes, values: Array) -> Array:
    """Sum Gaussian kernels through boxes that hold the sources, then the targets."""
    sources, targets = slice(len(values)), slice(len(values), None)
    spread, read = boxes.basis(sources).T, boxes.basis(targets)
    if len(kernels) == 1:
        return read @ boxes.convolve(expansion(kernels[0]), spread @ values)
    second = powers(boxes.place[:, 1], N_TERMS)
    result = np.empty((read.shape[0], values.shape[1]))
    for column, value in enumerate(values.T):
        moments = spread @ (second[sources] * value[:, None])
        field = boxes.convolve_plane(expansion(kernels[0]), expansion(kernels[1]), moments)
        result[:, column] = np.einsum("ij,ij->i", read @ field, second[targets])
    return result


def window_sums(
    kernels: Sequence[Kernel], sources: Points, values: Array, targets: Points
) -> Array:
    """Sum polynomial kernels on one or two axes exactly, from running totals of moments."""
    # Neighbouring targets read neighbouring sums, which spares the cache.
    tile = np.floor((targets.position - 1) / 2)
    order = np.lexsort((targets.position[:, 0], *tile.T, targets.group))
    result = np.empty((len(targets), values.shape[1]))
    result[order] = _sums_by_tile(kernels, sources, values, targets[order], tile[order])
    return result


def _sums_by_tile(
    kernels: Sequence[Kernel], sources: Points, values: Array, targets: Points, first_tile: Array
) -> Array:
    n_axes, source_tile = len(kernels), np.floor(sources.position / 2)
    place = sources.position - 2 * source_tile - 1
    edge = targets.position - 2 * first_tile - 2  # where the window ends, within either tile
    sides = np.array(list(product((0, 1), repeat=n_axes)))
    tile, met = _number_tiles(sources.group, source_tile, targets.group, first_tile, sides)

    order = np.lexsort((place[:, 0], tile))
    tile, place, values = tile[order], place[order], values[order]
    start, end = np.searchsorted(tile, met), np.searchsorted(tile, met, side="right")
    cut = _find_edges(lexical(tile, place[:, 0]), met, edge[:, 0], sides[:, 0])
    low, high = np.where(sides[:, :1], [start, cut], [cut, end]).reshape(2, -1)

    centre = (2 * sides[:, None] - 1 - edge).reshape(-1, n_axes)  # of a tile, seen from the target
    shifted = [_shifted(kernel, centre[:, axis]) for axis, kernel in enumerate(kernels)]
    monomials = _outer([powers(place[:, a], len(k.coef)) for a, k in enumerate(kernels)])
    if n_axes == 2:
        by_second = lexical(tile, place[:, 1])
        ranked = np.sort(by_second)
        rank = np.searchsorted(ranked, by_second) - np.searchsorted(tile, tile)
        pivot = (_find_edges(ranked, met, edge[:, 1], sides[:, 1]) - start).ravel()

    # On the second axis, the upper end of a tile is the whole of it less the lower end.
    is_lower = np.repeat(sides[:, 1] if n_axes == 2 else 0 * sides[:, 0], len(targets)) == 1
    sums = np.empty((values.shape[1], len(low)))
    for column, value in enumerate(values.T):
        moments = monomials * value[:, None]
        sums[column] = _sum_runs(shifted, running_total(moments), low, high, ~is_lower)
        for run in split_by_rank(rank, moments, low, high, pivot) if n_axes == 2 else ():
            sums[column] += np.where(is_lower, 1, -1) * _sum_runs(shifted, *run)
    return sums.reshape(len(sums), len(sides), -1).sum(axis=1).T


def _find_edges(sorted_sources: Array, met: Array, edge: Array, side: Array) -> Array:
    """Find the windows' edges among the sources, leaving outside any that lies exactly on one."""
    edges = zip(lexical(met, edge), side, strict=True)
    return np.array([sorted_sources.searchsorted(e, "left" if up else "right") for e, up in edges])


def _sum_runs(
    shifted: list[Array], total: Array, start: Array, stop: Array, wanted: Array
) -> Array:
    """Sum the kernel over runs of sources, from running totals of their moments."""
    result = np.zeros(len(start))
    for rows in np.array_split(np.flatnonzero(wanted & (start < stop)), len(start) // 4096 + 1):
        moments = total.take(stop[rows], axis=0) - total.take(start[rows], axis=0)
        for factor in shifted:
            n_powers = factor.shape[1]
            moments = moments.reshape(len(rows), n_powers, moments.shape[1] // n_powers)
            moments = np.einsum("ij,ijk->ik", factor.take(rows, axis=0), moments)
        result[rows] = moments[:, 0]
    return result


def _number_tiles(
    source_group: Array, source_tile: Array, target_group: Array, first_tile: Array, sides: Array
) -> tuple[Array, Array]:
    """Return the sources' tiles, and those that the targets meet, in shape (sides, targets)."""
    group = np.concatenate([source_group, np.tile(target_group, len(sides))])
    corners = np.concatenate([source_tile, *(first_tile + side for side in sides)])
    code = joint_codes(np.column_stack([group, corners]))
    return code[: len(source_tile)], code[len(source_tile) :].reshape(len(sides), -1)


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


def _first_key(points: Points) -> Array:
    return lexical(points.group, points.position[:, 0])


def _in_reach(kernel: Kernel, sorted_sources: Array, targets: Array) -> tuple[Array, Array]:
    margin = 1j * kernel.reach
    low = np.searchsorted(sorted_sources, targets - margin)
    return low, np.searchsorted(sorted_sources, targets + margin, side="right")
