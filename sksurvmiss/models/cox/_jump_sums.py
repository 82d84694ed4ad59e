"""Derivatives of running sums of a Cox baseline's jumps, added up by group.

A row's derivative follows the sum while the row is at risk, and is constant afterwards. So a
group's takes two cumulative sums over the wanted times, and no array has rows times those times.
"""

from dataclasses import dataclass
from functools import reduce
from itertools import pairwise

import numpy as np

from ..._types import Array
from ...solvers._arrays import distinct
from ...solvers._cox import CoxPoint
from ...solvers._cumulative_influence import CumulativeInfluence
from ...solvers._linalg import add_scaled
from ...solvers._risk_sets import accumulate, running_total, scatter


@dataclass(frozen=True, eq=False)
class RunningSums:
    """Result k sums the first `reached[k]` slots' jumps, each times ``by_slot @ by_result``."""

    reached: Array
    by_slot: Array  # (slots, factors)
    by_result: Array  # (factors, results)

    def loading(self, slots: Array | slice = slice(None)) -> Array:
        """Return the jumps' weights, in shape (slots, results)."""
        passed = np.arange(len(self.by_slot))[slots, None] < self.reached
        return passed * (self.by_slot[slots] @ self.by_result)

    def __getitem__(self, block: slice) -> "RunningSums":
        """Keep some results."""
        return RunningSums(self.reached[block], self.by_slot, self.by_result[:, block])

    def __mul__(self, factor: float) -> "RunningSums":
        """Scale the results."""
        return RunningSums(self.reached, self.by_slot * factor, self.by_result)

    def within(self, slots: slice, n_slots: int) -> "RunningSums":
        """Place one stratum's sums among all slots."""
        by_slot = np.zeros((n_slots, self.by_slot.shape[1]))
        by_slot[slots] = self.by_slot
        return RunningSums(self.reached + slots.start, by_slot, self.by_result)

    def of(self, values: Array) -> Array:
        """Sum `values` (slots, columns) in place of the jumps, into shape (columns, results)."""
        ends, position = distinct(self.reached)
        passes = _first_passing(ends, len(values))[1:]
        total = np.zeros((values.shape[1], len(self.reached)))
        for weight, factor in zip(self.by_slot.T, self.by_result, strict=True):
            running = accumulate(scatter(passes, len(ends) + 1, weight, values))
            total += running.take(position, 0).T * factor
            del running
        return total


Sums = dict[int, dict[int, RunningSums]]  # by stratum, and by the cause whose jumps they sum


def _first_passing(ends: Array, n_slots: int) -> Array:
    """For each count of slots from 0, find the first of the sorted `ends` that reaches it."""
    return np.cumsum(np.bincount(ends + 1, minlength=n_slots + 2))[: n_slots + 1]


def weight_sensitivity(point: CoxPoint, sums: RunningSums, group: Array, n_groups: int) -> Array:
    """Differentiate the sums to the log weights of each group's rows, at fixed coefficients."""
    sets = point.risk_sets
    ends, position = distinct(sums.reached)
    passes, (to_risk, to_event, _) = _first_passing(ends, sets.n_slots), point.jump_sensitivity
    edges = [(count, sign * point.risk) for sign, count in sets.edges]

    def by_group(count: Array, values: Array, rows: Array | slice = slice(None)) -> Array:
        cell = passes[count] * n_groups + group[rows]
        return np.bincount(cell, values, (len(ends) + 1) * n_groups).reshape(-1, n_groups)

    # The risk that is still to leave, less that still to enter.
    change = reduce(np.add, (by_group(*edge) for edge in edges))
    at_risk = accumulate_rows(change[::-1])[::-1][1:]
    result = np.zeros((len(position), n_groups))
    for weight, factor in zip(sums.by_slot.T, sums.by_result, strict=True):
        running = running_total(weight * to_risk)
        total = by_group(sets.event_slot + 1, weight[sets.event_slot] * to_event, sets.events)
        total += sum(by_group(count, risk * running[count]) for count, risk in edges)
        total = accumulate_rows(total)[:-1] + running[ends, None] * at_risk
        result += total[position] * factor[:, None]
    return result.T


def cumulative_influence(
    parts: list[tuple[CoxPoint, RunningSums]], slots: slice, group: Array, n_groups: int
) -> CumulativeInfluence:
    """Add up `weight_sensitivity` over the causes, in cumulative form, for one stratum's `slots`.

    The causes' sums must differ in `by_slot` alone.
    """
    sets, first = parts[0][0].risk_sets, parts[0][1]
    ends, position = distinct(first.reached)
    leaving = np.flatnonzero((slots.start < sets.stop) & (sets.stop <= slots.stop))
    entering = leaving[sets.first[leaving] > slots.start]
    rows, count = np.append(leaving, entering), np.append(sets.stop[leaving], sets.first[entering])
    sign = np.repeat([1.0, -1.0], [len(leaving), len(entering)])
    passed, at_risk, levels = np.zeros((len(rows), len(first.by_result))), [], []
    for point, sums in parts:
        to_risk, to_event, _ = point.jump_sensitivity
        running, risk = running_total(sums.by_slot, to_risk), sign * point.risk[rows]
        of_event = scatter(sets.events, len(group), to_event)[rows] * (sign > 0)
        add_scaled(passed, risk, running, count)
        add_scaled(passed, of_event, sums.by_slot, count - 1)
        at_risk.append(risk)
        levels.append(np.einsum("tf,ft->t", running.take(sums.reached, axis=0), sums.by_result))
    step, awaited = _first_passing(ends, sets.n_slots)[count], np.transpose(at_risk)
    fixed, factors = np.empty((n_groups, 0)), np.vstack([first.by_result, *levels])
    return CumulativeInfluence(group[rows], step, passed, awaited, fixed, position, factors)


def accumulate_rows(values: Array) -> Array:
    """Form cumulative sums of the rows in place. For few long rows this beats `cumsum`."""
    for before, row in pairwise(values):
        row += before
    return values
