"""Events that are known only to lie between two times: reading their bounds, and refusing them."""

from typing import Any

import numpy as np

from .._checks import in_rows
from .._notes import warn
from .._types import Array
from ._times import TIME_TOLERANCE
from ._vectors import read_times


def read_bounds(time: Any, upper: Any, entry: Array | None) -> tuple[Array, Array]:
    """Return the fields `time` and `upper`, with no NaN. The second is infinite if censored."""
    upper = np.nan_to_num(read_times(upper, "upper", finite=False), nan=np.inf, posinf=np.inf)
    time, event = read_times(time, "time", finite=False), np.isfinite(upper)
    if (unseen := np.isnan(time) & ~event).any():
        raise ValueError(
            f"`time` and `upper` are both missing {in_rows(unseen)}. Give `time` the last visit "
            "without the event, or remove those rows from both X and y."
        )
    is_before_first_visit = event & (np.isnan(time) | (time == 0))
    time = np.where(is_before_first_visit, 0.0 if entry is None else entry, time)
    return read_times(time, "time"), upper


def warn_if_never_censored(time: Array, upper: Array) -> None:
    """Warn of bounds that seem to mark censored rows by equal values."""
    if np.isfinite(upper).all() and 0.2 < (is_exact := time == upper).mean() < 1:
        warn(
            "no_censoring",
            f"No row is censored, and `upper` equals `time` {in_rows(is_exact)}, which means an "
            "event at exactly that time. If those rows had none, make their `upper` NaN. "
            "Otherwise pass `event` too.",
        )


def check_bounds(fields: dict[str, Array]) -> None:
    """Require an `upper` for the events alone, and that entry, time and upper are in order."""
    time, upper, event = fields["time"], fields["upper"], fields["event"]
    if (clash := event != np.isfinite(upper)).any():
        raise ValueError(
            f"`event` and `upper` disagree {in_rows(clash)}. An event needs a finite `upper`, "
            "which for an exact time equals `time`. Without an event, `upper` must be NaN."
        )
    slack, entry = 1 + TIME_TOLERANCE, fields.get("entry", 0.0)
    if (early := entry > np.minimum(time, upper) * slack).any():
        raise ValueError(
            f"`entry` is after `time` or `upper` {in_rows(early)}. Whoever enters is free of the "
            "event then, so both must be at least `entry`. Correct those rows."
        )
    if (is_reversed := time > upper * slack).any():
        raise ValueError(
            f"`upper` is before `time` {in_rows(is_reversed)}. `time` is the last visit without "
            "the event, and `upper` the first visit with it, or NaN if there was none. Correct "
            "those rows."
        )


def check_exact(fields: dict[str, Array], owner: str) -> None:
    """Refuse events between two times. Whatever reads a target does so, unless it opts out."""
    if (between := fields["event"] & (fields["upper"] > fields["time"])).any():
        raise ValueError(
            f"{owner} needs exact event times, but `y` has an event between `time` and `upper` "
            f"{in_rows(between)}. To take a bound or a midpoint for the time would bias the "
            "result. Fit SplineHazards, which log_likelihood_scorer can score, or KaplanMeier for "
            "curves by group."
        )
