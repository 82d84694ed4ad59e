"""Sums over pairs of rows by their ranks, and Harrell's concordance from those, in O(n log n)."""

from collections.abc import Iterator

import numpy as np

from .._types import Array
from ._risk_sets import RiskSets, running_total


def concordance(risk: Array, weight: Array, share: Array, risk_sets: RiskSets) -> float:
    """Return the weighted share of comparable pairs in which the event has the higher risk.

    Each event, by its share, is compared with every other row at risk at its time. A row with
    an event at that same time takes part by the rest of its share. Equal risks count half.
    The result is NaN if no pair is comparable.
    """
    events, slot = risk_sets.events, risk_sets.event_slot
    mass = weight[events] * share
    all_pairs = mass @ risk_sets.at_risk(weight)[slot]
    tied_pairs = mass @ (risk_sets.at_event(mass)[slot] + weight[events] - mass)
    pairs = all_pairs - tied_pairs
    if pairs <= 1e-12 * all_pairs:
        return np.nan

    # Going backwards through the slots, a row joins at its stop and leaves at its first.
    late = np.flatnonzero(risk_sets.first)
    position = -np.concatenate([risk_sets.stop, risk_sets.first[late]])
    order = np.argsort(position)
    rank = _dense_ranks(risk)
    lead = _lower_minus_higher(
        rank=np.concatenate([rank, rank[late]])[order],
        weight=np.concatenate([weight, -weight[late]])[order],
        length=np.searchsorted(position[order], -slot),
        pivot=rank[events],
    )
    # Pairs of tied events appear in both orders, and cancel in this sum by themselves.
    return float(np.clip(0.5 + mass @ lead / (2 * pairs), 0, 1))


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


def _dense_ranks(values: Array) -> Array:
    """Rank the values, with one rank for those equal but for rounding."""
    distinct, code = np.unique(values, return_inverse=True)
    size = np.maximum(np.abs(distinct[1:]), np.median(np.abs(distinct)))
    return np.concatenate([[0], np.cumsum(np.diff(distinct) > 1e-14 * size)])[code]


def _lower_minus_higher(rank: Array, weight: Array, length: Array, pivot: Array) -> Array:
    """For each prefix, return the weight ranked below its pivot less that ranked above."""
    lead = np.zeros(len(length))
    for total, start, stop, is_lower in split_by_rank(rank, weight, 0 * length, length, pivot):
        lead += np.where(is_lower, 1, -1) * (total[stop] - total[start])
    return lead
