"""The times at which survival falls to some levels, with Brookmeyer and Crowley's intervals."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from .._checks import MAX_TABLE_ROWS, check_level, check_size
from .._types import Array
from ..core._few_units import Support
from ..core._model import Request
from ..core._prediction_checks import check_follow_up, check_gaps
from ..core._result import Result
from ..inputs._vectors import read_numbers
from ..solvers._arrays import thin
from ._curves import limits
from ._requests import estimate_curves, profile_request
from ._tables import critical_value

_ROUNDING = 1e-10
_CELLS, _LEAST_TIMES = 2**17, 48  # of one round of the search for the limits


def read_levels(q: Any) -> Array:
    """Read `q`, the fractions of a population that have had an event."""
    levels = read_numbers(np.atleast_1d(q), "q")
    if not len(levels) or ((levels <= 0) | (levels >= 1)).any():
        raise ValueError(f"`q` must lie between 0 and 1, such as 0.5; got {q!r}.")
    return levels


def quantile_table(
    result: Result, profiles: tuple[Array, Array], q: Any, level: float
) -> pd.DataFrame:
    """Tabulate each profile's quantiles. A limit is where the pointwise interval gets there."""
    check_level(level)
    result.predictor.check_curves("survival", profiles[1])
    levels, outcome, ends = (
        read_levels(q),
        result.sample.outcome,
        result.predictor.horizon(*profiles),
    )
    shape = {"rows": len(ends), "levels": len(levels)}
    check_size("The quantiles", shape, MAX_TABLE_ROWS // 100, "Ask for fewer `q`, or fewer rows.")
    asked, estimates, extrapolates = [], [], result.recipe.model.is_parametric
    for row, (x, stratum) in enumerate(zip(*profiles, strict=True)):
        request = profile_request(result, "survival", {"row": row}, (x, stratum), levels)
        changes = result.predictor.hazard.change_times(
            *request.profile, outcome.time[outcome.event]
        )
        times = np.unique(np.append(changes[(changes < ends[row]) | extrapolates], ends[row]))
        asked.append(replace(request, times=times))
        estimates.append(_first_times(partial(_survival, result, request), times, 1 - levels))
    check_gaps(result.predictor.scope, profiles[1], np.ravel(estimates))
    if extrapolates:
        last = np.nan_to_num(estimates).max(axis=1)
        check_follow_up(np.where(last > ends, ends, np.inf), last.max(), extrapolates=True)
    (lower, upper), dof = _limits(result, asked, 1 - levels, level)
    estimate = np.ravel(estimates)
    columns = {
        "row": np.arange(len(ends)).repeat(len(levels)),
        "q": np.tile(levels, len(ends)),
        "estimate": estimate,
        "se": (upper - lower) / (2 * critical_value(level, dof)),
        "lower": np.where(estimate < lower, estimate, lower),
        "upper": np.where(estimate > upper, estimate, upper),
    }
    support = [Support("a quantile", each) for each in dof[np.isfinite(estimate)]]
    return result.with_notes(pd.DataFrame(columns), support)


def _survival(result: Result, request: Request, times: Array) -> Array:
    return replace(request, times=times).values(result.predictor.hazard)


def _first_times(curve: Callable[[Array], Array], times: Array, targets: Array) -> Array:
    """Find when a curve gets to each target. If it stays just there, take the middle, as R does."""
    values, edges = curve(times), np.append(0, times)

    def first(target: float) -> float:
        if not (reached := values <= target).any():
            return np.nan
        at = reached.argmax()
        between = np.linspace(edges[at], edges[at + 1], 1001)[1:]  # where a curve drifts
        is_there = curve(between) <= target
        return between[is_there.argmax() if is_there.any() else -1]

    arrives = np.array([first(target + _ROUNDING) for target in targets])
    leaves = np.array([first(target - _ROUNDING) for target in targets])
    return (arrives + np.where(np.isnan(leaves), times[-1], leaves)) / 2


def _tries(low: int, high: int, size: int) -> Array:
    """Choose positions to try, with more near the end, where a limit can cross and come back."""
    if high - low <= size:
        return np.arange(low, high)
    return np.append(
        thin(np.arange(low, high), size), high - np.geomspace(1, high - low, size).astype(int)
    )


def _limits(
    result: Result, asked: list[Request], targets: Array, level: float
) -> tuple[Array, Array]:
    """Narrow down each crossing, since limits at every time would cost rows times events.

    Returns both limits in shape (2, profiles * targets), and the degrees of freedom at the lower.
    """
    size = max(_CELLS // (len(result.sample.stratum) * len(targets)), _LEAST_TIMES)
    # Each crossing is at `high` or between the two, as positions in the times.
    low = np.zeros((len(asked), 2, len(targets)), dtype=int)
    high = low + np.array([len(request.times) for request in asked])[:, None, None]
    dof = np.full(low.shape, np.inf)
    while len(rows := np.flatnonzero((low < high).any(axis=(1, 2)))):
        spans = (set(zip(low[row].flat, high[row].flat, strict=True)) for row in rows)
        tried = [np.unique(np.hstack([_tries(*s, size) for s in each])) for each in spans]
        requests = [
            replace(asked[row], times=asked[row].times[at])
            for row, at in zip(rows, tried, strict=True)
        ]
        for row, at, curve in zip(rows, tried, estimate_curves(result, requests), strict=True):
            value, dofs = curve.estimate.value, curve.estimate.dofs
            margin = critical_value(level, dofs) * curve.estimate.se
            bounds = np.array(limits("survival", value, margin, is_capped=curve.is_parametric))
            if curve.is_parametric:  # whose limits can be wide before the first visit
                bounds[0] = np.fmax.accumulate(bounds[0, ::-1])[::-1]
            # As in R, a curve at 0 gives no upper limit.
            bounds[1, value <= 0] = np.nan
            is_open = (low[row][..., None] <= at) & (at < high[row][..., None])
            is_past = is_open & (bounds[:, None] <= targets[:, None])
            dof[row] = np.where(is_past.any(axis=2), dofs[is_past.argmax(axis=2)], dof[row])
            high[row] = np.where(is_past, at, high[row][..., None]).min(axis=2)
            is_short = is_open & (at < high[row][..., None])
            low[row] = np.where(is_short, at + 1, low[row][..., None]).max(axis=2)
    times = [np.append(r.times, np.nan)[at] for r, at in zip(asked, high, strict=True)]
    return np.hstack(times), dof[:, 0].ravel()
