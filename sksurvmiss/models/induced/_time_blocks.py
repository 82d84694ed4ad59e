"""Runs of event times over which the validated rows at risk stay the same, or nearly so."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from ..._types import Array
from ...solvers._risk_sets import RiskSets, running_total

_MOST_BLOCKS = 3000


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
            steps += [
                (block, sign * part),
                (np.maximum(block - 1, 0), sign * (1 - part) * (block > 0)),
            ]
        return [(block, step) for block, step in steps if step.any()]

    def span(self, first: Array, stop: Array) -> tuple[Array, Array]:
        """Return the first block in which each row is at risk, and the one after its last."""
        return self.of_slot[first], np.where(stop > 0, self.of_slot[stop - 1] + 1, 0)
