"""Simultaneous confidence bands, as in Section 2.3 of Zhou et al. (2021)."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import stats

from .._types import Array
from ..data._times import TIME_TOLERANCE
from ._multiplier import GRID_SIZE, draw_process, thin

BANDS = ("equal_precision", "hall_wellner")

# -zeta(1/2) / sqrt(2 pi): how far a Brownian path's maximum lies above that of its values on a
# grid, in standard deviations of one increment.
_OVERSHOOT = 0.5826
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
    order, enough = (
        np.argsort(event_times),
        np.clip(n_clusters // 3, _UNITS_FOR_BAND, _CLUSTERS_FOR_BAND),
    )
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


def band_shape(band: str, se: Array, n_units: int) -> Array:
    """Return what the band's half-width is proportional to, before any transformation."""
    if band == "equal_precision":
        return se
    return (1 + n_units * se**2) / np.sqrt(n_units)


def band_multiple(
    band: str,
    grid: BandGrid,
    covariance: Array,
    *,
    n_units: int,
    dof: float,
    level: float,
    rng: np.random.Generator,
) -> float:
    """Return the multiple of `band_shape` that holds the whole process with chance `level`."""
    if not len(covariance) or not np.isfinite(covariance).all():
        return np.nan
    shape = band_shape(band, np.sqrt(np.diag(covariance)), n_units)
    shape = np.where(shape > 0, shape, np.inf)
    paths = draw_process(covariance / np.outer(shape, shape), dof, rng)
    height = np.abs(paths)
    if grid.steps_between > 1:
        # The curve also moves between the grid's times; without this the band is too narrow.
        increment = np.diff(paths, axis=1).std(axis=0)
        height[:, 1:] += _OVERSHOOT * (1 - grid.steps_between**-0.5) * increment
    return float(np.quantile(height.max(axis=1), level))


def local_multiple(
    multiple: float, variance: Array, fourth: Array, n_units: int, dof: float
) -> Any:
    """Widen a band where its standard error rests on a few units, as at early times in clusters.

    `variance` and `fourth` are the sums of the influences' second and fourth powers. They give
    Satterthwaite's degrees of freedom, at which the multiple keeps its tail probability.
    """
    unevenness = fourth / np.where(variance > 0, variance**2, np.inf) - 1 / n_units
    local = np.minimum(2 / np.maximum(unevenness, 1e-12), dof)
    return stats.t.isf(stats.t.sf(multiple, dof), local)
