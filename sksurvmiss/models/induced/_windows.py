"""Kernel means over the validated rows still at risk: equation (5) of Liu et al. (2010).

The means live in tables with a cell for each block of time and each node. With a block for every
change of the validated risk set and a node for every distinct row, they are exact. Larger data get
blocks of little turnover and a lattice of nodes, so that a table hardly grows with the rows.

A row is at risk for the slots before its exit, less those before its entry. Each of these two
prefixes of the slots is some whole blocks and a piece of one more.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..._types import Array
from ...solvers._arrays import joint_codes
from ...solvers._kernels import Kernel, Points
from ...solvers._risk_sets import RiskSets, scatter
from ..cox._jump_sums import accumulate_rows
from ._nodes import Neighbours, Nodes, TimeBlocks, nearest_at_risk
from ._placement import Placement

EXACT_CELLS = 400_000
_MOST_CELLS = 40_000_000
_TURNOVER = 0.01
_NODES_PER_BANDWIDTH = (128, 64, 32, 16, 8)  # the finest that fits is used
_LATTICE_CELLS = 600_000
_EMPTY = 1e-9  # of one row's weight at the window's centre


class TooLargeError(ValueError):
    """The tables would not fit in memory."""


class Table(NamedTuple):
    """Values by block and node, and their interpolation for the unvalidated rows' prefixes."""

    cells: Array
    reading: sparse.csr_array
    by_prefix: Array  # in its last block


class RowValues(NamedTuple):
    """Values of the unvalidated rows."""

    by_prefix: Array
    outlasting: Array  # their sums by node, beyond each block but the last


class SlotValues(NamedTuple):
    """Values of the slots."""

    by_block: Array
    by_prefix: Array  # their sums over its piece of its last block


class InducedWindows:
    """The smoother of one stratum. Tables have a row for each block.

    An empty window borrows the nearest validated row at risk, with any others at the same place.
    `pilot_risk` is a rough value of what will be averaged, which guides the blocks.
    """

    def __init__(
        self, placement: Placement, validated: Array, pilot_risk: Array, sets: RiskSets
    ) -> None:
        kernel, points, weight = placement.kernel, placement.points, placement.weight
        self._kernel, self.n_axes = kernel, points.position.shape[1]
        self._n_others = (~validated).sum()
        # In order of place, so that ties for the nearest row do not depend on the rows' order.
        site = joint_codes(np.column_stack([points.group, points.position])[validated])
        self.rows = np.flatnonzero(validated)[np.argsort(site, kind="stable")]
        self._sources, self._weight, site = points[self.rows], weight[self.rows], np.sort(site)
        runs = (sets.first[self.rows], sets.stop[self.rows])
        source_sets = RiskSets(sets.time, sets.stratum, *runs, site[:0])
        risk = self._weight * pilot_risk[self.rows]
        self.blocks, self._nodes, self.is_exact = _resolution(
            kernel, points[~validated], placement.identity[~validated], source_sets, risk
        )
        self._presence = self.blocks.presence(*runs)

        neighbours = Neighbours(self._sources, self._nodes.points, kernel.reach)
        self.width = len(self._nodes.points)
        if max(self.width * len(self.blocks), neighbours.count()) > _MOST_CELLS:
            raise TooLargeError
        # Indices of 32 bits take half the memory, and the limit above leaves them room.
        self._pairs, self._empty = [at.astype(np.int32) for at in neighbours.pairs()], site[:0]
        self._cut(sets.first[~validated], sets.stop[~validated], sets)
        self._weigh(site[:0], site[:0])
        self._find_donors(site, self.blocks.span(*runs))

    def _cut(self, first: Array, stop: Array, sets: RiskSets) -> None:
        """Write each unvalidated row's time at risk as the difference of two prefixes."""
        edge = np.concatenate([stop, first])
        kept = np.flatnonzero(edge)
        self._prefix_row, self._sign = kept % len(stop), np.where(kept < len(stop), 1.0, -1.0)
        self._last_block = self.blocks.of_slot[edge[kept] - 1]
        start = self.blocks.start[self._last_block]
        self._pieces = RiskSets(sets.time, sets.stratum, start, edge[kept], kept[:0])
        self._interpolation = self._nodes.weights().take(self._prefix_row, axis=0)

    def _weigh(self, members: Array, member_node: Array) -> None:
        """Set the kernel's and the interpolation's weights. `members` have a separate node."""
        self._members = members.astype(np.int32)
        row, node = np.append(self._pairs[0], self._members), np.append(self._pairs[1], member_node)
        cells = [
            (block.take(row) * self.width + node).astype(np.int32) for block, _ in self._presence
        ]
        self._entries = np.tile(row, len(cells)), np.concatenate(cells)
        del row, node, cells
        self._steps = self._as_steps()
        self._to_cells = self._steps.T
        total = self._sums(self._to_cells, np.ones(len(self.rows)))
        self._filled = total > _EMPTY * self._weight.mean()
        self._filled.ravel()[self._empty] = False
        self._per_total = 1 / np.where(self._filled, total, np.inf)
        corners = self._nodes.of_row.take(self._prefix_row, axis=0)
        self._corners = self._last_block[:, None] * self.width + corners
        self._reading = self._as_reading(self._interpolation)
        self._spreading = self._reading.T

    def _as_steps(self, axis: int | None = None) -> sparse.coo_array:
        """Give each row's steps, whose sums from the end are its weights in the cells.

        With an `axis`, give their derivatives as the rows move along it.
        """
        (row, node), places = self._pairs, self._nodes.points.position
        near = np.append(np.ones(len(row)), np.full(len(self._members), axis is None))
        for at in range(self.n_axes):
            kernel = self._kernel.derivative() if at == axis else self._kernel
            near[: len(row)] *= kernel(self._sources.position[row, at] - places[node, at])
        values = np.empty((len(self._presence), len(near)))
        for out, (_, step) in zip(values, self._presence, strict=True):
            np.multiply(near, (step * self._weight).take(self._entries[0][: len(near)]), out=out)
        shape = len(self.rows), len(self.blocks) * self.width
        return sparse.coo_array((values.ravel(), self._entries), shape=shape)

    def _as_reading(self, weights: Array) -> sparse.csr_array:
        starts = np.arange(0, weights.size + 1, weights.shape[1])
        shape = len(weights), len(self.blocks) * self.width
        return sparse.csr_array((weights.ravel(), self._corners.ravel(), starts), shape=shape)

    def _find_donors(self, site: Array, span: tuple[Array, Array]) -> None:
        """Give each place that empty windows borrow from its own node, and point them there."""
        rows = self.of_rows(np.ones(self._n_others))
        needed = self.to_table(rows, self.of_slots(np.ones(len(self.blocks.of_slot))))
        del rows  # as large as a table
        wanted = (needed > 1e-9) & ~self._filled
        self.n_needed, self.n_empty = needed.sum(), needed[wanted].sum()
        nearest = nearest_at_risk(self._sources, span, self._nodes.points, wanted)
        used, donor = np.unique(site[nearest], return_inverse=True)
        del nearest
        members = np.flatnonzero(np.isin(site, used))
        (block, node), n_nodes = np.divmod(np.flatnonzero(wanted), self.width), self.width
        self.width += len(used)
        self._empty, self._donor = block * self.width + node, block * self.width + n_nodes + donor
        self._weigh(members, n_nodes + np.searchsorted(used, site[members]))

    @cached_property
    def _step_slopes(self) -> list[sparse.coo_array]:
        """Differentiate the steps as their rows move along each axis."""
        return [self._as_steps(axis) for axis in range(self.n_axes)]

    @cached_property
    def _reading_slopes(self) -> list[sparse.csr_array]:
        """Differentiate a lattice's interpolation as the unvalidated rows move along each axis."""
        # Beside an empty window the table jumps, and a jump is no slope.
        is_smooth = self._filled.take(self._corners).all(axis=1, keepdims=True)
        slopes = (self._nodes.weights(at).take(self._prefix_row, 0) for at in range(self.n_axes))
        return [self._as_reading(slope * is_smooth) for slope in slopes]

    def _tabulated(self, spreading: sparse.sparray, values: Array) -> Array:
        # SciPy's product with a table of one cell is a scalar.
        return np.reshape(spreading @ values, (-1, self.width))

    def _sums(self, spreading: sparse.sparray, values: Array) -> Array:
        """Tabulate, and sum from the last block backwards."""
        accumulate_rows((table := self._tabulated(spreading, values))[::-1])
        return table

    def _by_row(self, by_prefix: Array) -> Array:
        return scatter(self._prefix_row, self._n_others, self._sign * by_prefix)

    def mean(self, values: Array) -> Table:
        """Tabulate the kernel means of values given for `rows`."""
        cells = self._sums(self._to_cells, values)
        cells *= self._per_total
        cells.ravel()[self._empty] = cells.take(self._donor)
        return _table(cells, self._reading)

    def slopes(self, values: Array, means: Table) -> list[Table]:
        """Differentiate the means of these values, as an unvalidated row moves along each axis."""
        if self._nodes.row is None:
            return [_table(means.cells, reading) for reading in self._reading_slopes]
        changes = (
            means.cells * self._sums(steps.T, np.ones(len(values))) - self._sums(steps.T, values)
            for steps in self._step_slopes
        )
        return [_table(change * self._per_total, self._reading) for change in changes]

    def backpropagate(self, to_table: Array, *, with_slopes: bool = False) -> Array:
        """Differentiate the sum of `to_table * mean(values)` by the values, into one row.

        Further rows may have each kernel's slope along an axis in place of the kernel.
        """
        to_sums = to_table * self._per_total
        np.add.at(to_sums.ravel(), self._donor, to_table.take(self._empty) * self._per_donor)
        accumulate_rows(to_sums)
        matrices = [self._steps, *(self._step_slopes if with_slopes else ())]
        return np.reshape([steps @ to_sums.ravel() for steps in matrices], (len(matrices), -1))

    @cached_property
    def _per_donor(self) -> Array:
        return self._per_total.take(self._donor)

    def at_exit(self, table: Table) -> Array:
        """Read a table for each unvalidated row, at its last slot."""
        return self._by_row(table.by_prefix * (self._sign > 0))

    def exit_table(self, values: Array) -> Array:
        """Differentiate `values @ at_exit(table)` by the table."""
        return self._tabulated(self._spreading, values.take(self._prefix_row) * (self._sign > 0))

    def of_rows(self, values: Array) -> RowValues:
        """Prepare values of the unvalidated rows for `at_risk` and `to_table`."""
        by_prefix = values.take(self._prefix_row) * self._sign
        return RowValues(by_prefix, self._sums(self._spreading, by_prefix)[1:])

    def of_slots(self, values: Array) -> SlotValues:
        """Prepare values of the slots for `while_at_risk` and `to_table`."""
        by_block = np.add.reduceat(values, self.blocks.start)[:-1, None]
        return SlotValues(by_block, self._pieces.while_at_risk(values))

    def at_risk(self, rows: RowValues, table: Table) -> Array:
        """For each slot, sum the table over the unvalidated rows at risk, times their values."""
        whole = np.append(np.vecdot(rows.outlasting, table.cells[:-1]), 0)
        pieces = self._pieces.at_risk(rows.by_prefix * table.by_prefix)
        return whole.take(self.blocks.of_slot) + pieces

    def while_at_risk(self, slots: SlotValues, table: Table) -> Array:
        """For each unvalidated row, sum the table over its slots, times their values."""
        before = np.empty_like(table.cells)
        before[0] = 0
        np.multiply(table.cells[:-1], slots.by_block, out=before[1:])
        accumulate_rows(before)
        return self._by_row(table.reading @ before.ravel() + table.by_prefix * slots.by_prefix)

    def to_table(self, rows: RowValues, slots: SlotValues) -> Array:
        """Differentiate the sum of `at_risk(rows, table)`, by the slots' values, by the table."""
        table = self._tabulated(self._spreading, rows.by_prefix * slots.by_prefix)
        table[:-1] += rows.outlasting * slots.by_block
        return table


def _table(cells: Array, reading: sparse.csr_array) -> Table:
    return Table(cells, reading, reading @ cells.ravel())


def _resolution(
    kernel: Kernel, targets: Points, identity: Array, validated: RiskSets, risk: Array
) -> tuple[TimeBlocks, Nodes, bool]:
    """Choose the exact blocks and nodes if their tables are small, and tell whether they are."""
    blocks, nodes = TimeBlocks.build(validated, risk, 0), Nodes.at_rows(targets, identity)
    exact_size = len(nodes.points) * max(len(blocks), len(risk) / 10)
    if exact_size <= EXACT_CELLS:
        return blocks, nodes, True
    coarse, fewest = TimeBlocks.build(validated, risk, _TURNOVER), nodes
    for density in _NODES_PER_BANDWIDTH if 1 <= targets.position.shape[1] <= 2 else ():
        lattice = Nodes.on_lattice(targets, (2 if kernel.is_gaussian else 1) / density)
        fewest = min(nodes, lattice, key=lambda each: len(each.points))
        if max(len(lattice.points) * len(coarse), density * len(risk)) <= _LATTICE_CELLS:
            break
    # An approximation that saves little is not worth its error.
    if fewest is nodes and exact_size <= min(3 * len(nodes.points) * len(coarse), _MOST_CELLS / 2):
        return blocks, nodes, True
    return coarse, fewest, False
