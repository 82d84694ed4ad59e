"""A fitted additive hazard through time, and its predictions."""

from dataclasses import dataclass, replace

import numpy as np

from ..._types import Array
from ...core._model import BandGrid, Hazard, band_grid
from ...core._sample import Sample
from ...inputs._coding import level_groups
from ...inputs._times import TIME_TOLERANCE, steps_reached
from ...solvers._arrays import rows_by_stratum
from ...solvers._risk_sets import running_total

_BLOCK_CELLS = 2**19
_EVENTS_FOR_BAND = 5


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

    def on_grid(self, grid: Array) -> "AdditivePath":
        """Sum the steps between the times of a grid, without the means of those at risk."""
        strata, edges = np.unique(self.slot_stratum), np.append(0, self.time)

        def sums(stratum: int | None) -> Array:
            jump, rate = self._parts(stratum)
            drift = running_total(rate * self.length[:, None])
            total = running_total(jump)[steps_reached(self.time, grid)]
            total += np.transpose([np.interp(grid, edges, column) for column in drift.T])
            return np.diff(total, axis=0, prepend=0)

        by_stratum, effects = np.vstack(list(map(sums, strata))), sums(None)
        is_occupied = np.asarray(by_stratum.any(axis=1))
        return AdditivePath(
            coef=self.coef,
            time=grid,
            used=is_occupied.reshape(len(strata), -1).max(axis=0),
            jump=effects[:, 1:-1],
            drift=np.zeros_like(effects[:, 1:-1]),
            slot_stratum=strata.repeat(len(grid)),
            slot_last_step=np.tile(np.arange(len(grid)), len(strata)),
            slot_occupied=is_occupied,
            slot_jump=by_stratum[:, 0],
            slot_mean=np.zeros((len(by_stratum), effects.shape[1] - 1)),
        )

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


@dataclass(frozen=True, eq=False)
class AdditiveHazard(Hazard):
    """The fitted path, with the centres and scales that standardise a profile for it."""

    path: AdditivePath
    is_varying: Array
    centre: Array  # (strata, terms)
    scale: Array
    max_time: float
    mean_effects: Array  # with the varying ones averaged over the time at risk

    def scaled(self, X: Array, stratum: int | None) -> tuple[Array, Array]:
        """Return the varying and the constant columns. With no stratum, X holds differences."""
        columns = (X if stratum is None else X - self.centre[stratum]) / self.scale
        return columns[..., self.is_varying], columns[..., ~self.is_varying]

    def contrast(self, x: Array, stratum: int | None) -> Contrast:
        """Describe one profile, or one difference between two, to the solver."""
        return Contrast(stratum, *self.scaled(x, stratum))

    def risk(self, X: Array, strata: Array, cause: int) -> Array:
        """Return the mean excess hazards."""
        return X @ self.mean_effects

    def cumulative(self, X: Array, strata: Array, times: Array) -> Array:
        """Return the running maximum of the fitted cumulative hazard."""
        result, reaching = np.empty((len(X), len(times))), times * (1 + TIME_TOLERANCE)
        for stratum, rows in rows_by_stratum(strata):
            varying, constant = self.scaled(X[rows], stratum)
            result[rows] = self.path.monotone_hazard(stratum, varying, constant, reaching)
        return result

    def change_times(self, x: Array, stratum: Array, observed: Array) -> Array:
        """Add times for the drift between the observed ones, as far as the fit goes."""
        return np.append(observed, super().change_times(x, stratum, np.array([self.max_time]))[1:])

    def for_deployment(self, grid: Array | None) -> "AdditiveHazard":
        """Sum the path on a grid; without one, between its event times and a thousand others."""
        if grid is None:
            path = self.path
            events = path.time[path.slot_last_step[path.slot_jump != 0]]
            ends = np.append(events, np.linspace(0, self.max_time, 1001))
            grid = np.unique(np.append(ends, events * (1 - 100 * TIME_TOLERANCE)))
        end = grid[grid <= self.max_time].max()
        return replace(self, path=self.path.on_grid(grid), max_time=float(end))

    def horizon(self, strata: Array) -> Array:
        """Return the time at which the fit ends in each of these strata."""
        path = self.path
        last_slot = np.searchsorted(path.slot_stratum, strata, side="right") - 1
        end = np.minimum(path.time[path.slot_last_step[last_slot]], self.max_time)
        return np.where(path.slot_stratum[last_slot] == strata, end, -np.inf)

    def event_times(self, sample: Sample, stratum: int | None = None) -> Array:
        """Return the event times up to `max_time`, of one stratum or of all."""
        outcome = sample.outcome
        rows = outcome.event & (outcome.time <= self.max_time)
        return outcome.time[rows if stratum is None else rows & (sample.stratum == stratum)]

    def band(self, sample: Sample, stratum: int | None, term: int | None = None) -> BandGrid:
        """Span the event times, once each level of the varying columns, or of one, has had some.

        Until then the sandwich holds little of that level's variance.
        """
        times = self.event_times(sample, stratum)
        outcome, start = sample.outcome, 0.0
        rows = outcome.event & (outcome.time <= self.max_time)
        for coding, terms in sample.layout.covariate_terms():
            if self.is_varying[terms].any() and (term is None or terms.start <= term < terms.stop):
                known = ~np.isnan(sample.covariates[:, terms.start])
                for _, _, members in level_groups((coding,), sample.covariates[known, terms]):
                    seen = np.sort(outcome.time[known][members & rows[known]])
                    start = max(start, seen[:_EVENTS_FOR_BAND][-1] if len(seen) else np.inf)
        return band_grid(times, np.unique(times[times >= start]))
