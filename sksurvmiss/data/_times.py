"""Times that are equal but for rounding, and follow-up intervals that make sense."""

from datetime import timedelta
from typing import Any

import numpy as np

from .._checks import check_non_negative, in_rows, listing
from .._types import Array
from ..solvers._risk_sets import count_reached
from ._vectors import read_times

# Relative. Wide enough for differences of decimal dates, far below any clock's resolution.
TIME_TOLERANCE = 1e-10


def merge_near_ties(time: Array, entry: Array | None) -> tuple[Array, Array | None]:
    """Give times such as 0.1 + 0.2 and 0.3 one value, the smaller."""
    ordered = np.sort(time if entry is None else np.concatenate([time, entry]))
    gap = ordered[1:] - ordered[:-1]
    is_new = gap > TIME_TOLERANCE * ordered[1:]
    if np.count_nonzero(is_new) == np.count_nonzero(gap > 0):
        return time, entry
    kept = ordered[np.append(True, is_new)]

    def snap(values: Array) -> Array:
        return kept.take(count_reached(kept, values) - 1)

    return snap(time), None if entry is None else snap(entry)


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
