"""Simultaneous confidence bands, as in Section 2.3 of Zhou et al. (2023)."""

from typing import Any

import numpy as np
from scipy import stats

from .._types import Array
from ..core._model import BandGrid
from ._supremum_tests import draw_process

BANDS = ("equal_precision", "hall_wellner")

# -zeta(1/2) / sqrt(2 pi): how far a Brownian path's maximum lies above that of its values on a
# grid, in standard deviations of one increment.
_OVERSHOOT = 0.5826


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
    multiple: float, variance: Array, fourth: Array, n_units: int, dof: float, dofs: Array
) -> Any:
    """Widen a band where its standard error rests on a few units, as at early times in clusters.

    `variance` and `fourth` are the sums of the influences' second and fourth powers. They give
    Satterthwaite's degrees of freedom. At those, or at each time's `dofs` if they are fewer,
    the multiple keeps its tail probability.
    """
    unevenness = fourth / np.where(variance > 0, variance**2, np.inf) - 1 / n_units
    local = np.minimum(2 / np.maximum(unevenness, 1e-12), np.minimum(dofs, dof))
    return stats.t.isf(stats.t.sf(multiple, dof), local)
