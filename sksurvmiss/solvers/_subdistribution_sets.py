"""Fine and Gray's risk sets, in which rows stay at risk after a competing event, with a weight.

That weight is a factor of the row times a curve of time. So the sums over such rows are
cumulative sums too, and no row is expanded (Kawaguchi and others, 2021).
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import reduce
from typing import NamedTuple, Self

import numpy as np

from .._types import Array
from ._arrays import inverse_order, lexical
from ._risk_sets import RiskSets, scatter

# How some results move with a row's presence in a slot: its risk times the sum of such products.
Presence = list[tuple[Array, Array]]  # of shapes (rows, results or 1) and (slots, results or 1)


@dataclass(frozen=True, eq=False)
class CompetingRows:
    """Rows with a competing event, whose later weight is their `factor` times a shared `curve`."""

    rows: Array
    factor: Array
    times: Array  # of all events
    curve: Array


class _Part(NamedTuple):
    """One group, with the slots reversed: a single stratum's runs then all begin at 0."""

    rows: Array
    factor: Array
    curve: Array  # at each slot
    runs: RiskSets
    time_index: Array  # of each slot, among the group's times
    n_times: int


@dataclass(frozen=True, eq=False)
class SubdistributionSets(RiskSets):
    """The plain risk sets, plus the rows that stay at risk after a competing event."""

    parts: tuple[_Part, ...] = ()

    @classmethod
    def of(
        cls,
        sets: RiskSets,
        groups: tuple[CompetingRows, ...],
        order: Array,
        time: Array,
        stratum: Array,
    ) -> Self:
        """Add to sets that were built on the rows in this order, with these times and strata."""
        position, parts, size = inverse_order(order), [], sets.n_slots
        for group in groups:
            rows, at = position[group.rows], np.searchsorted(group.times, sets.time)[::-1]
            slots, ends = lexical(sets.stratum, sets.time), lexical(stratum[rows], time[rows])
            first = size - np.searchsorted(sets.stratum, stratum[rows], side="right")
            stop = size - np.searchsorted(slots, ends, side="right")
            runs = replace(sets, first=first * (first < stop), stop=stop * (first < stop))
            parts.append(_Part(rows, group.factor, group.curve[at], runs, at, len(group.times)))
        return cls(sets.time, sets.stratum, sets.first, sets.stop, sets.events, parts=tuple(parts))

    @property
    def is_plain(self) -> bool:
        """Say that a row's sums are not differences of one running total."""
        return False

    def suited_to(self, risk: Array) -> Self:
        """Switch to slower sums where running sums would cancel, for the competing rows too."""
        if (switched := super().suited_to(risk)) is self:
            return self
        parts = (p._replace(runs=replace(p.runs, avoid_subtraction=True)) for p in self.parts)
        return replace(switched, parts=tuple(parts))

    def at_risk(self, weight: Array, values: Array | None = None) -> Array:
        """Sum `weight * values` over the rows at risk, for each slot."""
        total = super().at_risk(weight, values)
        for rows, factor, curve, runs, *_ in self.parts:
            extra = runs.at_risk(
                weight[rows] * factor, None if values is None else values.take(rows, 0)
            )
            extra *= curve if values is None else curve[:, None]
            total += extra[::-1]
        return total

    def while_at_risk(self, values: Array, weight: Array | None = None) -> Array:
        """Sum the slots' `weight * values` over each row's time at risk, by its weight there."""
        total = super().while_at_risk(values, weight)
        for rows, factor, curve, runs, *_ in self.parts:
            by_slot = curve if weight is None else curve * weight[::-1]
            total[rows] += (runs.while_at_risk(values[::-1], by_slot).T * factor).T
        return total

    def sensitivity(self, risk: Array, presence: Presence) -> Iterator[tuple[Array, Array]]:
        """Yield each group's derivatives to its rows' factors, and to the log of its curve."""
        for rows, factor, curve, runs, time_index, n_times in self.parts:
            to_factor, to_curve, row_risk = [], [], risk[rows]
            for by_row, by_slot in presence:
                by_row, by_slot = by_row.take(rows, axis=0), by_slot[::-1]
                to_factor.append(by_row * runs.while_at_risk(by_slot * curve[:, None]))
                to_curve.append(by_slot * runs.at_risk(row_risk * factor, by_row))
            by_time = scatter(time_index, n_times, curve, reduce(np.add, to_curve))
            yield row_risk[:, None] * reduce(np.add, to_factor), by_time
