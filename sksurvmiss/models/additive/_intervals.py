"""Follow-up cut into intervals within which nobody enters or leaves."""

import numpy as np

from ..._types import Array
from ...solvers._risk_sets import RiskSets


class Intervals:
    """Two grids of intervals, each open on the left and closed on the right.

    A stratum's slots end at its own rows' times. The common steps end at those of all strata and
    at `extra_times`, so each slot is a run of steps, and memory does not grow with the strata.
    """

    def __init__(
        self, time: Array, event: Array, entry: Array | None, stratum: Array, extra_times: Array
    ) -> None:
        n_rows = len(time)
        if entry is not None:
            # Rows that end at the entry times give those their slots.
            time, stratum = np.concatenate([time, entry]), np.tile(stratum, 2)
            entry = np.concatenate([entry, np.full(n_rows, -1.0)])
        sets = RiskSets.build(time, np.ones(len(time), dtype=bool), entry, stratum)
        runs = (sets.first[:n_rows], sets.stop[:n_rows])
        self.slots = RiskSets(sets.time, sets.stratum, *runs, np.flatnonzero(event))

        self.time, code = np.unique(np.concatenate([sets.time, extra_times]), return_inverse=True)
        self.last_step = code[: sets.n_slots]
        follows = np.diff(sets.stratum, prepend=-1) == 0
        runs = (follows * np.roll(self.last_step + 1, 1), self.last_step + 1)
        self._cover = RiskSets(self.time, 0 * code, *runs, np.arange(sets.n_slots))
        self._are_alike = sets.stratum[0] == sets.stratum[-1] and len(self.time) == sets.n_slots

    def over_strata(self, by_slot: Array) -> Array:
        """For each step, sum the values of the slots that hold it."""
        return by_slot if self._are_alike else self._cover.at_risk(np.ones(len(by_slot)), by_slot)

    def at_ends(self, by_slot: Array) -> Array:
        """For each step, sum the values of the slots that end with it."""
        return by_slot if self._are_alike else self._cover.at_event(np.ones(len(by_slot)), by_slot)

    def over_steps(self, by_step: Array) -> Array:
        """For each slot, sum the values of its steps."""
        return by_step if self._are_alike else self._cover.while_at_risk(by_step)
