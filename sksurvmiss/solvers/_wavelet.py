"""Sums over a range of items, split at a rank, for many ranges at once."""

from collections.abc import Iterator

import numpy as np

from .._types import Array
from ._risk_sets import running_total


def split_by_rank(
    rank: Array, values: Array, low: Array, high: Array, pivot: Array
) -> Iterator[tuple[Array, Array, Array, Array]]:
    """Cut each range ``low <= item < high`` into runs that rank wholly below or above its pivot.

    Items are partitioned by one bit of their rank at a time, from the top (a wavelet matrix), and
    each range follows the items that still agree with its pivot. For each bit this yields running
    totals of the values, the ends in them of the run that parts from each pivot, and whether that
    run ranks lower. Items of the pivot's own rank are in no run.
    """
    for bit in reversed(range(int(max(rank.max(), pivot.max())).bit_length())):
        is_one, pivot_is_one = (rank >> bit & 1) == 1, (pivot >> bit & 1) == 1
        ones_before = np.concatenate([[0], np.cumsum(is_one)])
        n_zeros = len(rank) - ones_before[-1]
        order = np.concatenate([np.flatnonzero(~is_one), np.flatnonzero(is_one)])
        rank, values = rank[order], values.take(order, axis=0)

        ends = np.array([low, high])
        ones = ones_before[ends]
        zeros, ones = ends - ones, ones + n_zeros
        start, stop = np.where(pivot_is_one, zeros, ones)
        yield running_total(values), start, stop, pivot_is_one
        low, high = np.where(pivot_is_one, ones, zeros)
