"""Natural cubic splines of log time, their knots, and quadrature between two times."""

from functools import cache

import numpy as np
from numpy.polynomial.legendre import leggauss
from scipy.interpolate import CubicSpline, PPoly

from ..._types import Array
from ...core._sample import Outcome

# The least slope of a log cumulative hazard in log time, where a constant hazard has 1.
LEAST_SLOPE = 1e-3

MANY_NODES, _ROOT = 16, 6
_NODES = {1.7: 4, 3: 6, 10: 12}  # for an interval whose ends are within such a factor


def natural_spline(knots: Array) -> PPoly:
    """Return the basis whose coefficients are a spline's values at its knots.

    It is linear beyond the outer knots, and sums to 1.
    """
    unit = np.eye(len(knots))
    cubic = CubicSpline(knots, unit, bc_type="natural")
    first, last = cubic(knots[[0, -1]], 1)
    tails = np.zeros((4, 2, len(knots)))
    tails[2], tails[3] = [first, last], [unit[0] - first, unit[-1]]
    pieces = np.concatenate([tails[:, :1], cubic.c, tails[:, 1:]], axis=1)
    return PPoly(pieces, np.hstack([knots[0] - 1, knots, knots[-1] + 1]))


def event_bounds(outcome: Outcome) -> tuple[Array, Array]:
    """Return the rows' bounds. An event at time 0 counts as one by the first positive time."""
    if not (at_zero := outcome.event & (outcome.upper == 0)).any():
        return outcome.lower, outcome.upper
    first = np.append(outcome.seen_times, 1.0)[1]
    return outcome.lower, np.where(at_zero, first, outcome.upper)


def event_ends(outcome: Outcome) -> list[tuple[Array, Array]]:
    """List by cause the row and the log of each positive end of its events. A time is one end."""
    (lower, upper), ends = event_bounds(outcome), []
    for cause in range(len(outcome.causes)):
        events = outcome.cause == cause
        has_two = events & (lower > 0) & (lower < upper)
        rows = np.append(np.flatnonzero(events), np.flatnonzero(has_two))
        ends.append((rows, np.log(np.append(upper[events], lower[has_two]))))
    return ends


def default_knots(ends: Array, df: int) -> Array:
    """Put knots at equally spaced quantiles; of the distinct values, if ties would join two."""
    levels = np.linspace(0, 1, df + 1)
    knots = np.quantile(ends, levels)
    return knots if (np.diff(knots) > 0).all() else np.quantile(np.unique(ends), levels)


def nodes_needed(lower: Array, upper: Array) -> Array:
    """Count the nodes with which `quadrature` is accurate between these times."""
    return np.select([upper <= factor * lower for factor in _NODES], [*_NODES.values()], MANY_NODES)


def quadrature(lower: Array, upper: Array, n_nodes: int) -> tuple[Array, Array]:
    """Return log times and relative weights, on a new last axis, for integrals over log time.

    The rule is Gauss and Legendre's in the sixth root of time, which tames a hazard that is
    infinite at time 0.
    """
    nodes, weights = _gauss(n_nodes)
    start = ((lower / upper) ** (1 / _ROOT))[..., None]
    root = start + (1 - start) * nodes
    return np.log(upper)[..., None] + _ROOT * np.log(root), weights / root


@cache
def _gauss(n_nodes: int) -> tuple[Array, Array]:
    nodes, weights = leggauss(n_nodes)
    return (nodes + 1) / 2, weights
