"""Kernel means over the validated rows still at risk: equation (5) of Liu et al. (2010).

The means live in tables with a cell for each block of time and each node. With a block for every
change of the validated risk set and a node for every distinct row, they are exact. Larger data get
blocks of little turnover and a lattice of nodes, so that a table hardly grows with the rows.
"""

from copy import copy
from functools import reduce
from itertools import pairwise
from typing import Self

import numpy as np
from scipy import sparse

from ..._types import Array
from ...solvers._codes import joint_codes
from ...solvers._kernels import Kernel, Points
from ...solvers._risk_sets import RiskSets
from ._nodes import Neighbours, Nodes, nearest_at_risk
from ._time_blocks import TimeBlocks

EXACT_CELLS = 400_000
_MOST_CELLS = 40_000_000
_TURNOVER = 0.01
_NODES_PER_BANDWIDTH = (128, 64, 32, 16, 8)  # the finest that fits is used
_LATTICE_CELLS = 600_000
_EMPTY = 1e-9  # of one row's weight at the window's centre


class TooLargeError(ValueError):
    """The tables would not fit in memory."""


class InducedWindows:
    """The smoother of one stratum. Tables are flat, block by block.

    An empty window borrows the nearest validated row at risk, with any others at the same place.
    Rows of equal `identity` have equal places, however the windows move. `pilot_risk` is a rough
    value of what will be averaged, which guides the blocks.
    """

    def __init__(
        self,
        kernel: Kernel,
        points: Points,
        identity: Array,
        validated: Array,
        weight: Array,
        pilot_risk: Array,
        sets: RiskSets,
    ) -> None:
        self._kernel, self._validated = kernel, validated
        # In order of place, so that ties for the nearest row do not depend on the rows' order.
        site = joint_codes(np.column_stack([points.group, points.position])[validated])
        self.rows = np.flatnonzero(validated)[np.argsort(site, kind="stable")]
        self._sources, self._weight, site = points[self.rows], weight[self.rows], np.sort(site)
        runs = (sets.first[self.rows], sets.stop[self.rows])
        own = (
            RiskSets(sets.time, sets.stratum, *runs, site[:0]),
            self._weight * pilot_risk[self.rows],
        )
        self.blocks, self._nodes, self.is_exact = _resolution(
            kernel, points[~validated], identity[~validated], *own
        )
        self._presence = self.blocks.presence(*runs)

        neighbours = Neighbours(self._sources, self._nodes.points, kernel.reach)
        self.width = len(self._nodes.points)
        if max(self.width * len(self.blocks), neighbours.count()) > _MOST_CELLS:
            raise TooLargeError
        self._pairs, self._site_pairs = neighbours.pairs(), (site[:0], site[:0])
        self._empty = self._donor = site[:0]
        self._cut(sets.first[~validated], sets.stop[~validated], sets)
        self._weigh(np.zeros(points.position.shape))
        self._find_donors(site, self.blocks.span(*runs))

    def _cut(self, first: Array, stop: Array, sets: RiskSets) -> None:
        """Write each run as the slots before its stop, less those before its first.

        Each such tail is some whole blocks and a piece of one more.
        """
        edge = np.concatenate([stop, first])
        tails = np.flatnonzero(edge)
        self._tail_row, self._sign = tails % len(stop), np.where(tails < len(stop), 1.0, -1.0)
        self._tail_block = self.blocks.of_slot[edge[tails] - 1]
        self._pieces = RiskSets(
            sets.time, sets.stratum, self.blocks.start[self._tail_block], edge[tails], tails[:0]
        )
        signs = (self._sign, self._tail_row, np.arange(len(tails) + 1))
        self._by_row = sparse.csc_array(signs, shape=(len(stop), len(tails)))

    def _weigh(self, shift: Array) -> None:
        """Set the kernel's and the interpolation's weights, for all rows moved by `shift`."""
        nodes, (row, node), own = self._nodes, self._pairs, shift[~self._validated]
        places = nodes.points.position + (0 if nodes.row is None else own[nodes.row])
        gap = (self._sources.position + shift[self.rows]).take(row, axis=0) - places.take(
            node, axis=0
        )
        near = np.append(self._kernel(gap).prod(axis=1), np.ones(len(self._site_pairs[0])))
        row, node = (np.append(*parts) for parts in zip(self._pairs, self._site_pairs, strict=True))
        shape = (len(self.rows), len(self.blocks) * self.width)
        self._steps = [
            sparse.coo_array((near * step[row], (row, block[row] * self.width + node)), shape=shape)
            for block, step in self._presence
        ]
        total = self._sums(self._weight)
        self._filled = total > _EMPTY * self._weight.mean()
        self._filled[self._empty] = False
        self._per_total = 1 / np.where(self._filled, total, np.inf)

        cells = self._tail_block[:, None] * self.width + nodes.of_row[self._tail_row]
        weights = nodes.weights(own)[self._tail_row]
        # Beside an empty window the table jumps, and a jump is no slope.
        is_rough = ~self._filled[cells].all(axis=1)
        weights[is_rough] = nodes.weights(0 * own)[self._tail_row[is_rough]]
        parts = (weights.ravel(), cells.ravel(), np.arange(0, weights.size + 1, weights.shape[1]))
        self._reading = sparse.csr_array(parts, shape=(len(cells), shape[1]))

    def _find_donors(self, site: Array, span: tuple[Array, Array]) -> None:
        """Give each place that empty windows borrow from its own node, and point them there."""
        n_rows = self._by_row.shape[0]
        needed = self.to_table(np.ones(n_rows), np.ones(len(self.blocks.of_slot)))
        wanted = ((needed > 1e-9) & ~self._filled).reshape(len(self.blocks), self.width)
        self.n_needed, self.n_empty = needed.sum(), needed[wanted.ravel()].sum()
        used, donor = np.unique(
            site[nearest_at_risk(self._sources, span, self._nodes.points, wanted)],
            return_inverse=True,
        )
        members = np.flatnonzero(np.isin(site, used))
        self._site_pairs = (members, self.width + np.searchsorted(used, site[members]))
        (block, node), n_nodes = np.nonzero(wanted), self.width
        self.width += len(used)
        self._empty, self._donor = block * self.width + node, block * self.width + n_nodes + donor
        self._weigh(np.zeros((len(self._validated), self._sources.position.shape[1])))

    def moved(self, shift: Array) -> Self:
        """Return these windows with all rows moved a little, and the same ones empty."""
        other = copy(self)
        other._weigh(shift)
        return other

    def _from_the_end(self, steps: Array) -> Array:
        _add_up_rows(steps.reshape(-1, self.width)[::-1])
        return steps

    def _from_the_start(self, steps: Array) -> Array:
        _add_up_rows(steps.reshape(-1, self.width))
        return steps

    def _sums(self, values: Array) -> Array:
        # SciPy's product with a table of one cell is a scalar.
        total = np.atleast_1d(reduce(np.add, (values @ steps for steps in self._steps)))
        return self._from_the_end(total)

    def mean(self, values: Array) -> Array:
        """Tabulate the kernel means of values given for `rows`."""
        table = self._sums(self._weight * values) * self._per_total
        table[self._empty] = table[self._donor]
        return table

    def pull_back(self, to_table: Array) -> Array:
        """Differentiate `to_table @ mean(values)` by the values."""
        own = to_table + np.bincount(self._donor, to_table[self._empty], len(to_table))
        own = self._from_the_start(own * self._per_total)
        return self._weight * reduce(np.add, (steps @ own for steps in self._steps))

    def at_exit(self, table: Array) -> Array:
        """Read a table for each unvalidated row, at its last slot."""
        return self._by_row @ (self._reading @ table * (self._sign > 0))

    def exit_table(self, values: Array) -> Array:
        """Differentiate `values @ at_exit(table)` by the table."""
        return (values[self._tail_row] * (self._sign > 0)) @ self._reading

    def _whole_blocks(self, values: Array) -> Array:
        """Tabulate the values of the unvalidated rows that outlast each block."""
        table = self._from_the_end((values @ self._by_row) @ self._reading)
        return np.append(table[self.width :], np.zeros(self.width)).reshape(-1, self.width)

    def at_risk(self, values: Array, table: Array) -> Array:
        """For each slot, sum the table over the unvalidated rows at risk, times their values."""
        whole = np.einsum("bn,bn->b", self._whole_blocks(values), table.reshape(-1, self.width))
        return whole[self.blocks.of_slot] + self._pieces.at_risk(
            (values @ self._by_row) * (self._reading @ table)
        )

    def while_at_risk(self, by_slot: Array, table: Array) -> Array:
        """For each unvalidated row, sum the table over its slots, times their values."""
        by_block = np.add.reduceat(by_slot, self.blocks.start)[:, None]
        whole = self._from_the_start((table.reshape(-1, self.width) * by_block).ravel())
        before = np.append(np.zeros(self.width), whole[: -self.width])
        return self._by_row @ (
            self._reading @ before + (self._reading @ table) * self._pieces.while_at_risk(by_slot)
        )

    def to_table(self, values: Array, by_slot: Array) -> Array:
        """Differentiate `by_slot @ at_risk(values, table)` by the table."""
        whole = self._whole_blocks(values) * np.add.reduceat(by_slot, self.blocks.start)[:, None]
        return (
            whole.ravel()
            + ((values @ self._by_row) * self._pieces.while_at_risk(by_slot)) @ self._reading
        )


def _add_up_rows(table: Array) -> None:
    """Form running sums in place. On tables this wide, whole rows add faster than `cumsum` does."""
    for before, row in pairwise(table):
        row += before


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
