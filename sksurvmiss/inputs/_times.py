"""Times of follow-up and of curves: their rounding, their checks and their defaults."""

from collections.abc import Iterable
from datetime import timedelta
from typing import Any

import numpy as np

from .._checks import check_non_negative, in_rows, listing
from .._types import Array
from ..solvers._arrays import thin
from ..solvers._risk_sets import count_reached
from ._vectors import read_times

# Relative. Wide enough for differences of decimal dates, far below any clock's resolution.
TIME_TOLERANCE = 1e-10

_STEP = 0.009  # the rest of 0.01 is for curves that drift between their listed changes
_FAR = 10  # a cumulative hazard beyond this is followed to within 1% of itself


def merge_near_ties(*columns: Array) -> list[Array]:
    """Give times such as 0.1 + 0.2 and 0.3 one value, the smaller, in all of some columns."""
    ordered = np.sort(np.concatenate(columns))
    gap = ordered[1:] - ordered[:-1]
    is_new = gap > TIME_TOLERANCE * ordered[1:]
    if np.count_nonzero(is_new) == np.count_nonzero(gap > 0):
        return list(columns)
    kept = ordered[np.append(True, is_new)]
    return [kept.take(count_reached(kept, values) - 1) for values in columns]


def steps_reached(step_times: Array, times: Array) -> Array:
    """Count the steps at or before each time, allowing for rounding."""
    return np.searchsorted(step_times, times * (1 + TIME_TOLERANCE), side="right")


def read_requested_times(times: Any) -> Array:
    """Read the times at which a prediction is wanted, keeping their order."""
    requested = read_times([np.asarray(times)[()]] if np.ndim(times) == 0 else times, "times")
    if not len(requested):
        raise ValueError("`times` is empty. Give at least one time, or leave it at None.")
    return requested


def read_duration(value: Any, name: str) -> float:
    """Read a parameter that is one time; a timedelta becomes days."""
    if isinstance(value, timedelta | np.timedelta64):
        return float(read_times([value], name)[0])
    check_non_negative(name, value, or_else="a timedelta")
    return float(read_times(np.array([value]), name)[0])


def check_intervals(time: Array, entry: Array | None, subject: Array | None) -> None:
    """Require that each row is at risk for a while, and each subject once at a time."""
    if entry is not None and (empty := entry >= time).any():
        raise ValueError(
            f"`entry` is not before `time` {in_rows(empty)}. A row is at risk when "
            "entry < t <= time, so these never are. Correct them, or remove them from X and y."
        )
    if subject is None:
        return
    order = np.lexsort((time, subject))
    later, earlier = order[1:], order[:-1]
    overlap = subject[later] == subject[earlier]
    if entry is not None:
        overlap &= entry[later] < time[earlier]
    if overlap.any():
        raise ValueError(
            f"The rows of `subject` {listing(np.unique(subject[later[overlap]]))} overlap in "
            "time. Give each row an `entry` at or after the end of the one before. For rows "
            "that run in parallel, use `cluster` in place of `subject`."
        )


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
