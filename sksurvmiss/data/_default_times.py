"""The times at which curves are tabulated when none are asked for."""

from collections.abc import Iterable

import numpy as np

from .._types import Array
from ..data._times import steps_reached
from ..solvers._blocks import thin

_STEP = 0.009  # the rest of 0.01 is for curves that drift between their listed changes
_FAR = 10  # a cumulative hazard beyond this is followed to within 1% of itself


def spread_times(unique_times: Array, horizon: float = np.inf) -> Array:
    """Keep the times up to a horizon: all of a small cohort's, and 100 of a large one's."""
    times = unique_times[: max(int(steps_reached(unique_times, np.array(horizon))), 1)]
    return times if len(times) <= 1000 else thin(times, 100)


def following(times: Array, curves: Iterable[tuple[Array, Array]]) -> Array:
    """Add to `times` until steps drawn through them stay within 0.01 of every curve.

    A curve is the sorted times at which it changes, and how far it has moved by each.
    """
    for changes, moved in curves:
        size = np.abs(moved)
        scaled = np.sign(moved) * (np.minimum(size, _FAR) + np.log(np.clip(size / _FAR, 1, 1e6)))
        step = _STEP if (np.diff(scaled) > -1e-12).all() else _STEP / 2
        # The stretch after each of `times` is cut wherever the curve has gone one more step.
        at_times = np.append(0, scaled)[np.searchsorted(changes, times, side="right")]
        stretch = np.searchsorted(times, changes, side="right")
        gone = np.trunc((scaled - np.append(0, at_times)[stretch]) / step)
        before = np.append(0, gone[:-1]) * (np.diff(stretch, prepend=0) == 0)
        times = np.union1d(times, changes[(gone != before) & (changes <= times[-1])])
    return times
