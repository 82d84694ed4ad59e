"""The distribution that maximises the likelihood of events seen between two times."""

import numpy as np
from scipy.optimize import isotonic_regression

from .._types import Array
from ._risk_sets import running_total

_TOLERANCE, _MAX_ITERATIONS, _MAX_HALVINGS = 1e-9, 5000, 10


def turnbull(lower: Array, upper: Array, weight: Array) -> tuple[Array, Array, Array, bool]:
    """Return the ends and chances of the intervals that have any, and whether it converged.

    A row's event is after `lower` and by `upper`, or at both if they are equal. `upper` is infinite
    if it was censored. Only the innermost overlaps of the rows' intervals can have a chance
    (Turnbull, 1976). Each step of the EM algorithm is followed by one of the iterative convex
    minorant (Wellner and Zhan, 1997), and both take linear time.
    """
    # On this scale, an odd number stands for the moment after a time.
    times, rank = np.unique(np.append(lower, upper), return_inverse=True)
    left, right = 2 * rank.reshape(2, -1)
    left += (lower < upper) & ((lower > 0) | np.isinf(upper))
    rights, lefts = np.unique(right), np.unique(left)
    ends = rights[np.unique(np.searchsorted(rights, lefts))]
    starts = lefts[np.searchsorted(lefts, ends, side="right") - 1]
    size = len(ends) + 1
    pairs = np.searchsorted(ends, left) * size + np.searchsorted(ends, right, side="right")
    pairs, code = np.unique(pairs, return_inverse=True)
    chance, converged = _maximize(*np.divmod(pairs, size), np.bincount(code, weight) / weight.sum())
    kept = chance > _TOLERANCE / size
    return times[starts[kept] // 2], times[ends[kept] // 2], chance[kept], converged


def _maximize(first: Array, stop: Array, weight: Array) -> tuple[Array, bool]:
    """Maximise ``weight @ log(F[stop] - F[first])``, over distribution functions F."""
    size = stop.max() + 1

    def gradient(total: Array) -> tuple[Array, Array]:
        """Return each row's chance, and the objective's derivative to F."""
        ratio = weight / (of_rows := total[stop] - total[first])
        return of_rows, np.bincount(stop, ratio, size) - np.bincount(first, ratio, size)

    total = np.linspace(0, 1, size)
    for _ in range(_MAX_ITERATIONS):
        to_chance = -gradient(total)[1].cumsum()[:-1]
        if to_chance.max() < 1 + _TOLERANCE:  # then no shift of chance gains more than that
            return np.diff(total), True
        total = running_total(np.diff(total) * to_chance.clip(0))
        of_rows, slope = gradient(total := total / total[-1])
        curvature = np.bincount(np.append(first, stop), np.tile(weight / of_rows**2, 2), size)
        aim = isotonic_regression((total + slope / curvature)[1:-1], weights=curvature[1:-1]).x
        step = np.hstack([0, aim.clip(0, 1), 1]) - total
        relative = (step[stop] - step[first]) / of_rows
        for part in 0.5 ** np.arange(_MAX_HALVINGS):
            if part * relative.min() > -0.99 and weight @ np.log1p(part * relative) > 0:
                total = total + part * step
                break
    return np.diff(total), False
