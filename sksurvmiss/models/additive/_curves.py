"""The curves and the varying effects of an additive fit, and their derivatives."""

from collections.abc import Callable
from functools import partial

import numpy as np

from ..._notes import warn
from ..._types import Array
from ...core._model import KINDS, Derivative, Fit, Request, Solution, from_hazard
from ...inputs._times import TIME_TOLERANCE, steps_reached
from ...solvers._arrays import blocks, rows_by_stratum
from ...solvers._risk_sets import running_total
from ._hazard import AdditiveHazard, AdditivePath, Contrast

_FALL_THAT_MATTERS = 0.05  # of a cumulative hazard

OfSums = Callable[[Contrast, Array], tuple[Array, Array]]  # both derivatives, given the loading


def loading(request: Request, path: AdditivePath, block: slice) -> Array:
    """Return each step's weight at a block of the times. Those of a sum must be steps' ends."""
    times = request.all_times[block]
    if request.bandwidth:
        return _local_linear(request.bandwidth, path, request.stratum, times)
    return (np.arange(len(path.time))[:, None] < steps_reached(path.time, times)) * 1.0


def summed(request: Request, fit: Fit | None, solution: Solution) -> Array:
    """Return the fitted cumulative hazard or effect at `all_times`, or its smoothed rate."""
    path, times = solution.hazard.path, request.all_times
    increments = path.increments(solution.hazard.contrast(request.x, request.stratum))
    if not request.bandwidth:
        return running_total(increments)[steps_reached(path.time, times)]
    parts = blocks(len(times), len(increments))
    return np.concatenate([increments @ loading(request, path, block) for block in parts])


def _local_linear(bandwidth: float, path: AdditivePath, stratum: int | None, times: Array) -> Array:
    """Smooth the increments into a rate, by an Epanechnikov kernel that is exact for lines.

    The correction matters where the window passes the start or the end of follow-up. The result is
    NaN at a time when nobody is at risk.
    """
    length = path.length * (path.used if stratum is None else path.slots_of(stratum)[1])
    reached = steps_reached(path.time, times)
    followed = np.concatenate([[False], length > 0, [False]])
    # Rows that enter at a time are at risk just after it.
    is_inside = (
        followed[reached] & (times <= path.time[-1] * (1 + TIME_TOLERANCE)) | followed[reached + 1]
    )
    gap = (path.time[:, None] - times) / bandwidth
    kernel = np.maximum(1 - gap**2, 0)
    total, first, second = (length @ (kernel * gap**power) for power in range(3))
    determinant = total * second - first**2
    determinant = np.where(is_inside & (determinant > 0), determinant, np.nan)
    return kernel * (second - first * gap) / determinant


def derivative(
    request: Request, refit: Solution, first: AdditiveHazard, of_sums: OfSums
) -> Derivative:
    """Differentiate a curve. `refit` is the `first` fit again, with steps at the curve's times."""
    hazard = refit.hazard
    if request.population is not None:
        _warn_of_fall("the population", _mean_fall(request, hazard))
        return Derivative(request.values(hazard), partial(_mean_parts, request, hazard, of_sums))
    values = fitted = summed(request, None, refit)
    if request.kind in KINDS:
        values = first.cumulative(*request.profile, request.all_times)[0]
        _warn_of_fall(f"row {request.labels['row']}", (values - fitted)[: len(request.times)].max())
    contrast = hazard.contrast(request.x, request.stratum)

    def parts(block: slice) -> tuple[Array, Array]:
        return of_sums(contrast, loading(request, hazard.path, block))

    return Derivative(values, parts, summed, request.kind in KINDS)


def _mean_parts(
    request: Request, hazard: AdditiveHazard, of_sums: OfSums, block: slice
) -> tuple[Array, Array]:
    """Differentiate a mean curve. Hazards are linear in X, so a few profiles span all members."""
    members, counted = request.members, loading(request, hazard.path, block)
    direct = slope = np.zeros(())
    cumulative = hazard.cumulative(members.x, members.stratum, request.all_times[block])
    factor = members.weight[:, None] * from_hazard(request.kind, cumulative)[1]
    for stratum, rows in rows_by_stratum(members.stratum):
        centre = hazard.centre[stratum]
        moved = ((members.x[rows] - centre) / hazard.scale).T @ factor[rows]
        corners = np.vstack([centre, centre + np.diag(hazard.scale)])
        weights = np.vstack([factor[rows].sum(axis=0) - moved.sum(axis=0), moved])
        for x, weight in zip(corners, weights, strict=True):
            part = of_sums(hazard.contrast(x, stratum), counted * weight)
            direct, slope = direct + part[0], slope + part[1]
    return direct, slope


def _mean_fall(request: Request, hazard: AdditiveHazard) -> float:
    """Return by how much the members' running maxima lie above their fitted hazards."""
    members, path = request.members, hazard.path
    fall = hazard.mean("cumulative_hazard", members, request.times)[0]
    reached = steps_reached(path.time, request.times)
    for stratum, rows in rows_by_stratum(members.stratum):
        mass = members.weight[rows].sum()
        contrast = hazard.contrast(members.weight[rows] @ members.x[rows] / mass, stratum)
        fall -= mass * running_total(path.increments(contrast))[reached]
    return float(fall.max())


def _warn_of_fall(whose: str, fall: float) -> None:
    if fall > _FALL_THAT_MATTERS:
        warn(
            "falling_hazard",
            f"The fitted cumulative hazard of {whose} falls by {fall:.2g}, and the curve holds its "
            "earlier peak in its place. The model fits that profile badly there: let more effects "
            "vary, or set an earlier `max_time`.",
        )
