"""From the hazard jumps of competing causes to probabilities."""

import numpy as np
from scipy.optimize import isotonic_regression
from scipy.special import exprel

from .._types import Array
from ._risk_sets import running_total

_MOST_RUNS = 2000


def monotone_jumps(jumps: Array) -> Array:
    """Replace a cumulative hazard that falls somewhere by its isotonic fit, floored at 0."""
    if (jumps >= 0).all():
        return jumps
    fitted = np.maximum(isotonic_regression(np.cumsum(jumps)).x, 0)
    return np.maximum(np.diff(fitted, prepend=0), 0)


def _loss_per_hazard(total: Array) -> tuple[Array, Array]:
    """Return survival just before each time, and the part of it lost per unit of hazard."""
    before = np.zeros_like(total)
    np.cumsum(total[:-1], axis=0, out=before[1:])
    return np.exp(-before), exprel(-total)


def incidence_jumps(jumps: Array) -> Array:
    """Split the survival lost at each time between the causes, by their hazard jumps.

    `jumps` has shape (times, ..., causes). The incidences sum to 1 - exp(-total hazard).
    """
    survival, loss = _loss_per_hazard(jumps.sum(axis=-1, keepdims=True))
    return survival * loss * jumps


def incidence_gradient(jumps: Array, cause: int) -> Array:
    """Differentiate one cause's incidence jump by the hazard jumps at that same time.

    `jumps` and the result have shape (times, causes). A hazard jump also lowers every later
    incidence jump, by the whole of its size.
    """
    total = jumps.sum(axis=1)
    survival, loss = _loss_per_hazard(total)
    part = np.divide(jumps[:, cause], total, out=np.zeros_like(total), where=total > 0)
    gradient = np.outer(survival * part * (np.exp(-total) - loss), np.ones(jumps.shape[1]))
    gradient[:, cause] += survival * loss
    return gradient


def merge_jumps(jumps: Array, reached: Array, cuts: Array) -> tuple[Array, Array]:
    """Add up the jumps between cuts, so that incidence does not cost profiles times events.

    `cuts` and `reached` count slots. Runs also end at each of `reached`, so survival there stays
    exact, and only the split between the causes changes. Returns the runs' edges and jumps.
    """
    edges = np.unique(np.concatenate([[0], cuts[cuts <= reached.max()], reached]))
    return edges, np.diff(running_total(jumps)[edges], axis=0)


def merge_small_jumps(jumps: Array, reached: Array) -> tuple[Array, Array]:
    """Merge jumps by a rule that suits any profile, and return them with the new `reached`.

    Each run holds a 2,000th of the hazard at most, which moves an incidence by about 1e-6.
    """
    if len(jumps) <= 2 * _MOST_RUNS:
        return jumps[: reached.max()], reached
    total = running_total(jumps)
    level = np.floor(_MOST_RUNS * total.sum(axis=1) / total[-1].sum())
    crossing = np.flatnonzero(np.diff(level))
    edges, merged = merge_jumps(jumps, reached, np.append(crossing, crossing + 1))
    return merged, np.searchsorted(edges, reached)
