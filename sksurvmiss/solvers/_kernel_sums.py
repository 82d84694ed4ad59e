"""Sums of product kernels from sources to targets, by whichever route is quickest."""

from collections.abc import Sequence

import numpy as np

from .._types import Array
from ._boxes import N_TERMS, Boxes, expansion, powers
from ._kernels import Kernel, Points, lexical
from ._risk_sets import scatter
from ._window_sums import window_sums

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


def _first_key(points: Points) -> Array:
    return lexical(points.group, points.position[:, 0])


def _in_reach(kernel: Kernel, sorted_sources: Array, targets: Array) -> tuple[Array, Array]:
    margin = 1j * kernel.reach
    low = np.searchsorted(sorted_sources, targets - margin)
    return low, np.searchsorted(sorted_sources, targets + margin, side="right")
