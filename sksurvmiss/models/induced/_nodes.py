"""The places and the blocks of time at which a smoother is evaluated."""

from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Self

import numpy as np
from scipy.spatial import KDTree

from ..._types import Array
from ...solvers._arrays import distinct, joint_codes
from ...solvers._kernels import Points
from ...solvers._risk_sets import RiskSets, running_total

_APART = 1e6  # the distance between groups, when a window has to borrow from another
_BLOCK_CELLS = 2**20
_MOST_BLOCKS = 3000


@dataclass(frozen=True, eq=False)
class Nodes:
    """Nodes, and how each row reads its value from them.

    Either the nodes are rows themselves, or they are the corners of a lattice around the rows.
    """

    points: Points
    of_row: Array  # (rows, corners)
    row: Array | None  # the row that each node is
    offset: Array  # (rows, axes), within the lattice's cell
    spacing: float

    @classmethod
    def at_rows(cls, points: Points, identity: Array) -> Self:
        """Give a node to each distinct `identity`."""
        row = _one_of_each(of_row := distinct(identity)[1])
        return cls(points[row], of_row[:, None], row, points.position[:, :0], 1.0)

    @classmethod
    def on_lattice(cls, points: Points, spacing: float) -> Self:
        """Keep the corners of the occupied cells."""
        cell = np.floor(points.position / spacing)
        one = _one_of_each(of_row := joint_codes(np.vstack([points.group, cell.astype(int).T]).T))
        sides = _sides(cell.shape[1])
        corners = Points(
            (cell[one, None] + sides).reshape(-1, cell.shape[1]) * spacing,
            points.group[one].repeat(len(sides)),
        )
        code = joint_codes(np.column_stack([corners.group, corners.position]))
        return cls(
            corners[_one_of_each(code)],
            code.reshape(len(one), -1).take(of_row, axis=0),
            None,
            points.position / spacing - cell,
            spacing,
        )

    def weights(self, axis: int | None = None) -> Array:
        """Return the linear interpolation's weights, or their slopes along a lattice's axis."""
        weights = np.ones(self.of_row.shape[::-1])
        for at, offset in enumerate(self.offset.T):
            ends = (-1 / self.spacing, 1 / self.spacing) if at == axis else (1 - offset, offset)
            for weight, side in zip(weights, _sides(self.offset.shape[1])[:, at], strict=True):
                weight *= ends[side]
        return np.ascontiguousarray(weights.T)


def _one_of_each(code: Array) -> Array:
    row = np.empty(code.max() + 1, dtype=int)
    row[code] = np.arange(len(code))
    return row


def _sides(n_axes: int) -> Array:
    return np.array(list(product((0, 1), repeat=n_axes)))


def _coordinates(points: Points) -> Array:
    return np.column_stack([points.position, points.group * _APART])


class Neighbours:
    """The pairs of a validated row and a node within reach of each other on every axis."""

    def __init__(self, sources: Points, nodes: Points, reach: float) -> None:
        self._trees = (KDTree(_coordinates(sources)), KDTree(_coordinates(nodes)))
        self._reach = reach

    def count(self) -> int:
        """Count the pairs, without listing them."""
        return int(self._trees[0].count_neighbors(self._trees[1], self._reach, p=np.inf))

    def pairs(self) -> tuple[Array, Array]:
        """List the rows, in order, and their nodes."""
        found = self._trees[0].sparse_distance_matrix(
            self._trees[1], self._reach, np.inf, output_type="ndarray"
        )
        order = np.argsort(found["i"], kind="stable")
        return found["i"][order], found["j"][order]


def nearest_at_risk(
    sources: Points, span: tuple[Array, Array], nodes: Points, wanted: Array
) -> Array:
    """For each block and node that `wanted` marks, return the nearest source at risk there.

    A node keeps its answer until that source leaves or a nearer one enters, so few are searched
    for. Ties go to the earliest source.
    """
    (enters, leaves), answers = span, [np.empty(0, dtype=int)]
    nearest, distance = np.zeros(len(nodes), dtype=int), np.full(len(nodes), np.inf)
    has_entry, previous = enters.any(), -1
    for block in np.flatnonzero(wanted.any(axis=1)).tolist():
        at = np.flatnonzero(wanted[block])
        distance[~wanted[block] | (leaves[nearest] <= block)] = np.inf
        is_stale = np.isinf(distance[at])
        for targets, since in ((at[is_stale], -1), (at[~is_stale & has_entry], previous)):
            if not len(targets):
                continue
            if len(rows := np.flatnonzero((since < enters) & (enters <= block) & (block < leaves))):
                found, squared = _nearest(sources[rows], nodes[targets])
                is_nearer = squared < distance[targets]
                nearest[targets[is_nearer]] = rows[found[is_nearer]]
                distance[targets[is_nearer]] = squared[is_nearer]
        answers.append(nearest[at])
        previous = block
    return np.concatenate(answers)


def _nearest(sources: Points, targets: Points) -> tuple[Array, Array]:
    """Return each target's nearest source, and its squared distance."""
    found, least = np.empty(len(targets), dtype=int), np.empty(len(targets))
    n_parts = len(targets) * len(sources) // _BLOCK_CELLS + 1
    for part in np.array_split(np.arange(len(targets)), n_parts):
        gap = targets.position[part, None] - sources.position
        # Rounded, so that a change of unit does not break a tie.
        squared = np.round(np.einsum("ijk,ijk->ij", gap, gap), 8)
        squared += _APART * (targets.group[part, None] != sources.group)
        found[part], least[part] = squared.argmin(axis=1), squared.min(axis=1)
    return found, least


@dataclass(frozen=True, eq=False)
class TimeBlocks:
    """Blocks of slots. A slot with no validated row at risk joins the block before it."""

    start: Array  # the first slot of each block
    n_covered: Array  # before each slot and after the last: the slots with a validated row at risk

    @classmethod
    def build(cls, sets: RiskSets, risk: Array, turnover: float) -> Self:
        """Start a block whenever this part of the validated rows has changed; 0 means any.

        Rows count by head and by `risk`, since those at high risk leave first and weigh most.
        """
        at_risk, changed = sets.at_risk(np.ones(len(risk))), np.zeros(sets.n_slots)
        for mass in (np.ones(len(risk)), risk) if turnover else (np.ones(len(risk)),):
            moving = sum(
                np.bincount(k, mass, sets.n_slots + 1)[:-1] for k in (sets.first, sets.stop)
            )
            changed += moving / np.maximum(sets.at_risk(mass), moving + mass.min())
        covered = np.flatnonzero(at_risk)
        changed = np.cumsum(changed)[covered]
        changed -= changed[0]
        if turnover:
            changed = np.floor(changed / max(turnover, changed[-1] / _MOST_BLOCKS))
        start = np.append(0, covered[1:][np.diff(changed) > 0])
        return cls(start, running_total((at_risk > 0) * 1.0))

    def __len__(self) -> int:
        """Count the blocks."""
        return len(self.start)

    @cached_property
    def of_slot(self) -> Array:
        """Give each slot's block."""
        return np.searchsorted(self.start, np.arange(len(self.n_covered) - 1), side="right") - 1

    def presence(self, first: Array, stop: Array) -> list[tuple[Array, Array]]:
        """Return blocks and steps whose sums from the end give each row's part in every block.

        That part is the share of the block's covered slots for which the row is at risk.
        """
        bounds, steps = np.append(self.n_covered[self.start], self.n_covered[-1]), []
        for edge, sign in ((stop, 1.0), (first, -1.0)):
            reached = self.n_covered[edge]
            block = np.maximum(np.searchsorted(bounds, reached) - 1, 0)
            part = (reached - bounds[block]) / np.diff(bounds)[block]
            steps.append((block, sign * part))
            steps.append((np.maximum(block - 1, 0), sign * (1 - part) * (block > 0)))
        return [(block, step) for block, step in steps if step.any()]

    def span(self, first: Array, stop: Array) -> tuple[Array, Array]:
        """Return the first block in which each row is at risk, and the one after its last."""
        return self.of_slot[first], np.where(stop > 0, self.of_slot[stop - 1] + 1, 0)
