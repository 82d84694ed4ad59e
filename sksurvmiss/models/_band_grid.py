"""The range of a simultaneous band, and the times at which it is simulated."""

from dataclasses import dataclass

import numpy as np

from .._types import Array
from ..data._times import TIME_TOLERANCE
from ..solvers._blocks import GRID_SIZE, thin

# From here on the curve is so close to a Brownian path that this makes up for a coarser grid.
_MANY_STEPS = 5000
# A curve that is too low by chance has too small a standard error, until this many units have had
# an event. Clusters need more, up to a third of them, since a rare one can carry most early events.
_UNITS_FOR_BAND, _CLUSTERS_FOR_BAND = 5, 15


@dataclass(frozen=True, eq=False)
class BandGrid:
    """The range of a band, and the times at which its supremum is simulated.

    If the first of those lies after `start`, the band before it follows from the band there, since
    the curve moves one way.
    """

    start: float
    end: float
    times: Array
    steps_between: float  # steps of the curve from one of these times to the next

    def covers(self, times: Array) -> Array:
        """Mark the times in the band's range."""
        slack = 1 + TIME_TOLERANCE
        return (times * slack >= self.start) & (times <= self.end * slack)

    def precedes(self, times: Array) -> Array:
        """Mark the times in the range that come before the first simulated one."""
        return self.covers(times) & (times * (1 + TIME_TOLERANCE) < self.times.min(initial=np.inf))


NO_BAND = BandGrid(np.inf, 0.0, np.empty(0), 1.0)


def first_supported(event_times: Array, unit: Array, n_clusters: int) -> float:
    """Return when enough units have had one of these events, or else all that ever do."""
    order = np.argsort(event_times)
    enough = np.clip(n_clusters // 3, _UNITS_FOR_BAND, _CLUSTERS_FOR_BAND)
    first_of_unit = np.sort(np.unique(unit[order], return_index=True)[1])
    return float(event_times[order[first_of_unit[:enough]]].max(initial=0.0))


def band_grid(event_times: Array, step_times: Array, supported: float = 0.0) -> BandGrid:
    """Span the 10th to 90th percentile of the event times, once the curve has begun to move."""
    if not len(step_times):
        return NO_BAND
    start = max(np.quantile(event_times, 0.1, method="lower"), step_times[0])
    end = np.quantile(event_times, 0.9, method="higher")
    if start > end:
        return NO_BAND
    first = np.clip(supported, start, end)
    steps = np.append(first, step_times[(step_times > first) & (step_times <= end)])
    times = thin(steps, GRID_SIZE if len(steps) < _MANY_STEPS else GRID_SIZE // 3)
    return BandGrid(start, end, times, len(steps) / len(times))
