"""A curve's mean height from time 0, which times the time is its area.

The mean is a weighted sum of the curve at some nodes, so it serves every model and variance. The
weights follow the curve's own shape between the nodes, which makes one profile's estimate exact.
In a small sample every change is a node, and the influence is exact too.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .._types import Array
from ..core._estimate import Estimate, Influence
from ..core._model import AREAS, NO_BAND, Hazard, Request
from ..core._sample import Outcome
from ..solvers._arrays import blocks, thin

_EXACT_CELLS, _N_STEPS = 2**17, 160
_MOST_EDGES = 20_000  # of a population, whose shape need not be exact


class TimeAverage:
    """The quadrature rule for one request's mean height. `base` asks for the curve at the nodes."""

    def __init__(self, request: Request, hazard: Hazard, outcome: Outcome) -> None:
        times, kind = request.all_times, AREAS[request.kind]
        changes, curve = _shape(replace(request, kind=kind), hazard, outcome.time[outcome.event])
        edges = np.union1d(np.append(0, times), changes[changes < times.max()])
        height = curve(edges)
        at = _nodes(edges, height, np.searchsorted(edges, times), len(outcome.time))
        cell, length = np.repeat(np.arange(len(at) - 1), np.diff(at)), np.diff(edges[at])
        middle = curve(edges[:-1] + np.diff(edges) / 2) if len(cell) else height[:0]
        excess = np.bincount(cell, (middle - height[at][cell]) * np.diff(edges), len(length))
        rise, if_flat = np.diff(height[at]), length / 2 * (np.diff(at) > 1)
        self._right = np.divide(excess, rise, out=if_flat, where=rise != 0).clip(0, length)
        self._left, self._nodes = length - self._right, edges[at]
        self._wanted = np.searchsorted(self._nodes, times)
        self.base = replace(request, kind=kind, times=self._nodes, grid=NO_BAND)

    def of_values(self, values: Array) -> Array:
        """Average a curve that is given at the nodes."""
        return self.of_influence(lambda block: values[None, block], 1)(slice(None))[0]

    def of(self, curve: Estimate) -> Estimate:
        """Average an estimate. Each mean takes the curve's degrees of freedom at half its time."""
        halfway = np.searchsorted(self._nodes, self._nodes[self._wanted] / 2)
        return replace(
            curve,
            value=self.of_values(curve.value),
            influence=self.of_influence(curve.influence, curve.n_cells),
            dof=np.broadcast_to(curve.dof, len(curve))[halfway],
        )

    def of_influence(self, influence: Influence, n_cells: int) -> Influence:
        """Average an influence block by block, each going on from the sum that the last reached."""
        whole = np.append(self._left, 0) + np.append(0, self._right)
        carried: dict[int, Array] = {}  # the sum over the nodes before this one

        def averaged(block: slice) -> Array:
            wanted = self._wanted[block]
            start = next((at for at in carried if at <= wanted.min()), 0)
            before, end = carried.get(start, np.zeros(1)), wanted.max()
            total = before[:, None]
            for part in blocks(end + 1 - start, n_cells):
                at = np.arange(start + part.start, start + part.stop)
                at_nodes = influence(slice(at[0], at[-1] + 1))
                last = np.append(1, self._right)[at, None] * (at[:, None] == wanted)
                total = total + at_nodes @ (whole[at, None] * (at[:, None] < wanted) + last)
                before = before + at_nodes @ (whole[at] * (at < end))
            carried.clear()
            if end < len(whole) - 1:
                carried[end] = before
            return total / np.where(wanted > 0, self._nodes[wanted], 1)

        return averaged


def curve_values(request: Request, hazard: Hazard, outcome: Outcome) -> Array:
    """Predict a curve, or for an area its mean height."""
    if request.kind not in AREAS:
        return request.values(hazard)
    rule = TimeAverage(request, hazard, outcome)
    return rule.of_values(rule.base.values(hazard))


def _shape(
    request: Request, hazard: Hazard, observed: Array
) -> tuple[Array, Callable[[Array], Array]]:
    """Return when a curve may change, and the curve; for a population, a few members' mean."""
    x, strata = request.members.typical
    by_member = (hazard.change_times(x[[at]], strata[[at]], observed) for at in range(len(x)))
    changes = np.unique(np.hstack(list(by_member)))

    def curve(times: Array) -> Array:
        return hazard.predict(request.kind, x, strata, times)[:, request.cause].mean(axis=0)

    return changes if request.population is None else thin(changes, _MOST_EDGES), curve


def _nodes(edges: Array, height: Array, wanted: Array, n_rows: int) -> Array:
    """Choose edges at even steps of time, height and count, anew for much earlier `wanted` ones."""
    if len(edges) * n_rows <= _EXACT_CELLS or len(edges) <= _N_STEPS:
        return np.arange(len(edges))
    moved = np.append(0, np.cumsum(np.abs(np.diff(height))))
    chosen, ends = [np.append(0, wanted)], np.unique(wanted[wanted > 0])
    while len(ends):
        end = ends[-1]
        gone = edges[: end + 1] / edges[end] + moved[: end + 1] / (moved[end] or 1)
        gone += np.linspace(0, 1, end + 1)
        chosen.append(np.searchsorted(gone, np.linspace(0, gone[-1], _N_STEPS + 1)))
        ends = ends[gone[ends] < gone[-1] / 4]
    return np.unique(np.hstack(chosen))
