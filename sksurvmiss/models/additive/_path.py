"""A fitted additive hazard through time."""

from dataclasses import dataclass

import numpy as np

from ..._types import Array
from ...solvers._risk_sets import running_total

_BLOCK_CELLS = 2**19


@dataclass(frozen=True, eq=False)
class Contrast:
    """The hazard of a profile in a stratum; with no stratum, only its columns' effects."""

    stratum: int | None
    varying: Array
    constant: Array


@dataclass(frozen=True, eq=False)
class AdditivePath:
    """The fit on the steps and slots of `Intervals`.

    A row's hazard is its stratum's Nelson-Aalen jump, plus the effects of how far its columns lie
    from the means of those at risk.
    """

    coef: Array
    time: Array  # at which each step ends
    used: Array  # of each step
    jump: Array  # (steps, varying columns), at a step's end
    drift: Array  # (steps, varying columns), per unit of time within a step
    slot_stratum: Array
    slot_last_step: Array
    slot_occupied: Array
    slot_jump: Array
    slot_mean: Array  # of the varying columns, then of the constant effects' sum

    @property
    def length(self) -> Array:
        """Give the time that each step contributes."""
        return np.diff(self.time, prepend=0) * self.used

    @property
    def start(self) -> float:
        """Give the time at which the fit begins."""
        return float((self.time - self.length)[self.used][0])

    @property
    def basis_increments(self) -> Array:
        """Give each step's increment of every varying effect, then of time."""
        return np.column_stack([self.jump + self.drift * self.length[:, None], self.length])

    def slots_of(self, stratum: int) -> tuple[Array, Array]:
        """Return the stratum's slot at each step, and whether anyone in it is at risk there."""
        low, high = np.searchsorted(self.slot_stratum, [stratum, stratum + 1])
        slot = low + np.searchsorted(self.slot_last_step[low:high], np.arange(len(self.time)))
        inside = np.minimum(slot, high - 1)
        return inside, (slot < high) & self.slot_occupied[inside] & self.used

    def _parts(self, stratum: int | None) -> tuple[Array, Array]:
        """Return the jumps and rates of the baseline, each varying effect and a unit hazard."""
        zero, one = np.zeros(len(self.time)), self.used * 1.0
        jump = np.column_stack([zero, self.jump, zero])
        rate = np.column_stack([zero, self.drift, one])
        if stratum is None:
            return jump, rate
        slot, present = self.slots_of(stratum)
        ends_slot = self.slot_last_step[slot] == np.arange(len(slot))
        jump[:, 0] = ends_slot * self.slot_jump[slot] - (jump[:, 1:] * self.slot_mean[slot]).sum(1)
        rate[:, 0] = -(rate[:, 1:] * self.slot_mean[slot]).sum(axis=1)
        return jump * present[:, None], rate * present[:, None]

    def increments(self, contrast: Contrast) -> Array:
        """Return each step's increment of a cumulative hazard or effect."""
        jump, rate = self._parts(contrast.stratum)
        columns = np.concatenate([[1], contrast.varying, [contrast.constant @ self.coef]])
        return (jump + rate * self.length[:, None]) @ columns

    def monotone_hazard(self, stratum: int, varying: Array, constant: Array, times: Array) -> Array:
        """Return the running maximum of each row's cumulative hazard, in shape (rows, times).

        `times` may pass a step's end by rounding.
        """
        jump, rate = self._parts(stratum)
        after = running_total(jump + rate * self.length[:, None])
        n_ended = np.searchsorted(self.time, times, side="right")
        current = np.minimum(n_ended, len(self.time) - 1)
        elapsed = (times - np.append(0, self.time)[n_ended]) * (n_ended < len(self.time))
        at_times = after[n_ended] + rate[current] * elapsed[:, None]
        # The hazard is linear within a step, so it peaks just before or after a step's end.
        last = n_ended.max()
        after, before = after[: last + 1], after[1 : last + 1] - jump[:last]

        columns = np.column_stack([np.ones(len(varying)), varying, constant @ self.coef])
        result, size = columns @ at_times.T, max(_BLOCK_CELLS // len(after), 1)
        for start in range(0, len(columns), size):
            rows = slice(start, start + size)
            peak = columns[rows] @ after.T
            np.maximum(peak[:, 1:], columns[rows] @ before.T, out=peak[:, 1:])
            result[rows] = np.maximum(result[rows], np.maximum.accumulate(peak, axis=1)[:, n_ended])
        return result
