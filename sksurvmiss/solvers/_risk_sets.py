"""Who is at risk at each event time, and sums in both directions."""

from collections.abc import Iterator
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy import sparse

from .._types import Array
from ._arrays import distinct, row_blocks

# Running sums lose about this factor of their 16 digits when rows are subtracted again.
_MAX_CANCELLATION = 1e7
_FEW_ROWS = 10_000


def scatter(index: Array, size: int, weight: Array, values: Array | None = None) -> Array:
    """Sum `weight * values` by index, into shape (size, ...)."""
    return Scatter(index, size)(weight, values)


class Scatter:
    """`scatter` for a fixed index. SciPy takes longer to check a small matrix than to apply it."""

    def __init__(self, index: Array, size: int) -> None:
        self._index, self._size = index, size
        self._matrix: Any = None

    def __call__(self, weight: Array, values: Array | None = None) -> Array:
        """Sum `weight * values` by the index."""
        if values is None:
            return np.bincount(self._index, weight, self._size).astype(float, copy=False)
        if values.shape[1:] == (1,):
            return self(weight * values[:, 0])[:, None]
        if (matrix := copy(self._matrix)) is not None:
            matrix.data = weight
        else:
            by_column = (weight, self._index, np.arange(len(weight) + 1))
            matrix = sparse.csc_array(by_column, shape=(self._size, len(weight)))
            self._matrix = matrix if len(weight) < _FEW_ROWS else None
        return matrix @ values


def running_total(values: Array, weight: Array | None = None) -> Array:
    """Return cumulative sums of `weight * values` down the first axis, after a leading zero."""
    total = np.empty((len(values) + 1, *values.shape[1:]))
    total[0] = 0
    if weight is None:
        total[1:] = values
    else:
        np.multiply(values.T, weight, out=total[1:].T)
    return accumulate(total)


def accumulate(values: Array) -> Array:
    """Sum down the first axis in place. NumPy goes column by column, so blocks spare the cache."""
    if values.size == len(values):
        return np.add.accumulate(values, out=values)
    # Each addition waits for the one before. As complex numbers, two columns wait together.
    even = values.shape[1] // 2 * 2 * (values.ndim == 2 and values.strides[1] == values.itemsize)
    parts = [values[:, :even].view(complex)] if even else []
    if even < values.shape[1]:
        parts.append(values[:, even:])
    for rows in row_blocks(len(values), values[:1].size):
        for part in parts:
            block = part[max(rows.start - 1, 0) : rows.stop]  # with the total of the block before
            np.add.accumulate(block, out=block)
    return values


@dataclass(frozen=True, eq=False)
class RiskSets:
    """The risk sets of a sample.

    A slot is a distinct event time within a stratum, and slots are sorted by stratum, then time.
    So each row is at risk for one run of slots, ``first <= slot < stop``, whether it is cut
    short by delayed entry or by the edge of its stratum.
    """

    time: Array  # of each slot
    stratum: Array  # of each slot
    first: Array  # of each row
    stop: Array  # of each row
    events: Array  # the rows that end in an event
    avoid_subtraction: bool = False

    @classmethod
    def build(cls, time: Array, event: Array, entry: Array | None, stratum: Array) -> Self:
        """Find the slots, and each row's run of them."""
        events = np.flatnonzero(event)
        times, code = distinct(time)
        has_event = np.zeros(len(times), dtype=bool)
        has_event[code.take(events)] = True
        times, stop = times.compress(has_event), has_event.cumsum().take(code)
        first = np.zeros(len(stop), np.intp) if entry is None else count_reached(times, entry)
        slot_time, slot_stratum = times, np.zeros(len(times), dtype=int)
        if stratum.any():
            width = len(times) + 1
            keys = distinct(stratum[events] * width + stop[events])[0]
            first = count_reached(keys, stratum * width + first)
            stop = count_reached(keys, stratum * width + stop)
            slot_time, slot_stratum = times[keys % width - 1], keys // width
        elif entry is None:
            return cls(slot_time, slot_stratum, first, stop, events)
        ever_at_risk = first < stop
        return cls(slot_time, slot_stratum, first * ever_at_risk, stop * ever_at_risk, events)

    def until(self, time: Array, stratum: Array) -> Self:
        """Give each row the run of its stratum's slots up to and at its `time`."""
        times = np.unique(self.time)
        keys = self.stratum * (len(times) + 1) + count_reached(times, self.time)
        start = stratum * (len(times) + 1)
        first = count_reached(keys, start)
        stop = count_reached(keys, start + count_reached(times, time))
        has_any = first < stop
        return replace(self, first=first * has_any, stop=stop * has_any, events=self.events[:0])

    @property
    def n_slots(self) -> int:
        """Count the slots."""
        return len(self.time)

    @property
    def is_plain(self) -> bool:
        """Tell whether a row's sums are differences of running totals."""
        return not self.avoid_subtraction

    @cached_property
    def event_slot(self) -> Array:
        """Give the slot of each event."""
        return self.stop[self.events] - 1

    @cached_property
    def _starts_late(self) -> bool:
        return bool(self.first.any())

    @cached_property
    def _by_edge(self) -> tuple[Scatter, Scatter]:
        return Scatter(self.stop, self.n_slots + 1), Scatter(self.first, self.n_slots + 1)

    @property
    def edges(self) -> list[tuple[float, Array]]:
        """Give (sign, index) pairs: a row's sum is that of ``sign * running_total[index]``."""
        return [(1.0, self.stop), (-1.0, self.first)] if self._starts_late else [(1.0, self.stop)]

    def suited_to(self, risk: Array) -> Self:
        """Switch to slower sums if these risks differ so much that running sums would cancel."""
        if not self._starts_late or risk.sum() < _MAX_CANCELLATION * self.at_risk(risk).min():
            return self
        return replace(self, avoid_subtraction=True)

    def at_risk(self, weight: Array, values: Array | None = None) -> Array:
        """Sum `weight * values` over the rows at risk, for each slot."""
        if self.avoid_subtraction:
            return self._at_risk_by_blocks(weight, values)
        change = self._by_edge[0](weight, values)
        if self._starts_late:
            change -= self._by_edge[1](weight, values)
        # From the last slot backwards, so that small late risk sets keep their digits.
        accumulate(change[:0:-1])
        return change[1:]

    def at_event(self, weight: Array, values: Array | None = None) -> Array:
        """Sum `weight * values`, given for the events only, by slot."""
        return scatter(self.event_slot, self.n_slots, weight, values)

    def while_at_risk(self, values: Array, weight: Array | None = None) -> Array:
        """Sum the slots' `weight * values` over the run of each row."""
        if self.avoid_subtraction:
            weighted = values if weight is None else (values.T * weight).T
            return self._while_at_risk_by_blocks(weighted)
        total = running_total(values, weight)
        result = total.take(self.stop, axis=0)
        for rows in row_blocks(len(result), total[0].size) if self._starts_late else ():
            result[rows] -= total.take(self.first[rows], axis=0)
        return result

    def _pieces(self) -> Iterator[tuple[Array, Array, int, bool]]:
        """Cut each run into the end of one block and the start of the next.

        Blocks have a power of two as their size, so there are about log(slots) sizes. Yields
        rows, the slot where their piece begins or ends, the size, and whether it begins there.
        """
        last = self.stop - 1
        level = np.where(last < 0, -1, np.frexp(self.first ^ last)[1])
        for bits in np.unique(level[level >= 0]):
            rows, size = np.flatnonzero(level == bits), 1 << max(int(bits) - 1, 0)
            yield rows, self.first[rows], size, True
            if bits:
                yield rows, last[rows], size, False

    def _at_risk_by_blocks(self, weight: Array, values: Array | None) -> Array:
        total = np.zeros((self.n_slots, *(() if values is None else values.shape[1:])))
        for rows, at, size, begins in self._pieces():
            mass = scatter(at, self.n_slots, weight[rows], None if values is None else values[rows])
            total += _block_cumsum(mass, size, forwards=begins)
        return total

    def _while_at_risk_by_blocks(self, values: Array) -> Array:
        total = np.zeros((len(self.stop), *values.shape[1:]))
        for rows, slot, size, begins in self._pieces():
            total[rows] += _block_cumsum(values, size, forwards=not begins)[slot]
        return total


def count_reached(steps: Array, values: Array) -> Array:
    """Count the steps at or below each value. Searching in order is kinder to the cache."""
    order = np.argsort(values)
    count = np.empty(len(values), dtype=np.intp)
    count[order] = np.searchsorted(steps, values[order], side="right")
    return count


def _block_cumsum(values: Array, size: int, *, forwards: bool) -> Array:
    """Return cumulative sums that start afresh in each block of the first axis."""
    n_blocks = -(-len(values) // size)
    padded = np.zeros((n_blocks * size, *values.shape[1:]))
    padded[: len(values)] = values
    blocks = padded.reshape(n_blocks, size, *values.shape[1:])[:, :: 1 if forwards else -1]
    np.cumsum(blocks, axis=1, out=blocks)
    return padded[: len(values)]
