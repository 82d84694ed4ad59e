"""The hazard of an accelerated failure time model's residuals, and the curves that follow."""

from dataclasses import dataclass, replace

import numpy as np

from ..._types import Array
from ...core._model import Hazard
from ...inputs._times import steps_reached
from ...solvers._arrays import rows_by_stratum
from ...solvers._risk_sets import running_total
from ..cox._hazards import Hazards

_MAX_LOG_SPEED = 300.0
_KEPT_HAZARDS = -np.log1p(-np.arange(1, 1000) / 1000)  # where survival has fallen by each 0.001


def speed(X: Array, centre: Array, coef: Array) -> Array:
    """Return how much faster each row's clock runs than that of a row at the centre."""
    return np.exp(np.clip((centre - X) @ coef, -_MAX_LOG_SPEED, _MAX_LOG_SPEED))


@dataclass(frozen=True, eq=False)
class ResidualHazard(Hazard):
    """A row's cumulative hazard at a time is the baseline's at ``time * speed``."""

    coef: Array
    centre: Array  # (strata, terms)
    baseline: Hazards  # of one cause and no covariates, on the clock of the centre
    end: Array  # of each stratum's follow-up, on that clock

    def speed(self, X: Array, strata: Array | int) -> Array:
        """Return the speed of each row's clock."""
        return speed(X, self.centre[strata], self.coef)

    def steps(self, stratum: int) -> tuple[Array, Array]:
        """Return the baseline's times, and its cumulative hazard before and after each."""
        times = self.baseline.slot_time[self.baseline.slots(stratum)]
        return times, running_total(self.baseline.baseline(stratum)[:, 0])

    def risk(self, X: Array, strata: Array, cause: int) -> Array:
        """Return minus the expected log time, up to a constant."""
        return X @ -self.coef

    def change_times(self, x: Array, stratum: Array, observed: Array) -> Array:
        """Put the residuals' steps on this profile's clock."""
        return np.append(0, self.steps(stratum[0])[0] / self.speed(x, stratum))

    def cumulative(self, X: Array, strata: Array, times: Array) -> Array:
        """Return the cumulative hazard, in shape (rows, times)."""
        result = np.empty((len(X), len(times)))
        for stratum, rows in rows_by_stratum(strata):
            step_times, hazard = self.steps(stratum)
            speeds = self.speed(X[rows], stratum)
            result[rows] = hazard[steps_reached(step_times, np.outer(speeds, times))]
        return result

    def for_deployment(self, grid: Array | None) -> "ResidualHazard":
        """Keep the baseline's first step past each of some levels of survival.

        Each profile has its own clock, so no grid of times would serve them all.
        """
        if grid is None:
            return self
        strata, times, jumps = np.unique(self.baseline.slot_stratum), [], []
        for stratum in strata:
            step_times, hazard = self.steps(stratum)
            kept = np.searchsorted(hazard[1:], _KEPT_HAZARDS).clip(max=len(step_times) - 1)
            times.append(step_times[kept])
            jumps.append(np.diff(hazard[1:][kept], prepend=0))
        slots = np.hstack(times), strata.repeat(len(_KEPT_HAZARDS)), np.hstack(jumps)[:, None]
        return replace(self, baseline=Hazards(self.baseline.coef, self.baseline.centre, *slots))

    def quantiles(self, X: Array, strata: Array, levels: Array) -> Array:
        """Return the first times at which 1 - survival reaches each level; NaN if it never does."""
        result = np.empty((len(X), len(levels)))
        for stratum, rows in rows_by_stratum(strata):
            step_times, hazard = self.steps(stratum)
            reached = np.append(step_times, np.nan)[np.searchsorted(hazard[1:], -np.log1p(-levels))]
            result[rows] = reached / self.speed(X[rows], stratum)[:, None]
        return result
