"""From a curve's derivative to the baseline's jumps, to its derivatives to the data."""

from collections.abc import Callable
from functools import cache, lru_cache, partial
from typing import Any

import numpy as np

from ..._types import Array
from ...solvers._staircase import Staircase
from .._interface import Derivative, Population, Request
from ._hazards import CurveGradient, Hazards
from ._means import MeanCurve
from ._running import Sums


def curve_derivatives(
    hazards: Hazards,
    asked: list[Request],
    of_sums: Callable[[Sums], tuple[Array, Array]],
    n_cells: int = 0,
    as_staircase: Callable[[Sums], tuple[Staircase, Array] | None] | None = None,
) -> list[Derivative]:
    """Differentiate curves, given both derivatives of sums of the baseline's jumps.

    That to the coefficients has shape (causes, terms, results).
    """

    @lru_cache(maxsize=1)  # a curve's blocks come one after the other
    def gradient(request: Request) -> CurveGradient:
        return hazards.gradient(request.x, request.stratum or 0, request.kind, request.cause)

    def of_profile(route: Callable[[Sums], Any], request: Request, block: slice) -> Any:
        stratum, sums = request.stratum or 0, gradient(request).at(request.all_times[block])
        if (both := route({stratum: sums})) is None:
            return None
        (direct, slope), centred = both, request.x - hazards.centre[stratum]
        for cause, own in sums.items() if len(centred) else ():
            slope[cause] += centred[:, None] * own.of(
                hazards.jumps[hazards.slots(stratum), cause, None]
            )
        return direct, slope.reshape(-1, slope.shape[2])

    @cache  # the causes' curves come together
    def means(kind: str, population: Population, times: bytes) -> dict[int, list[MeanCurve]]:
        return hazards.mean_curves(kind, population, np.frombuffer(times))

    def of_mean(parts: dict[int, MeanCurve], block: slice) -> tuple[Array, Array]:
        sums = {at: {c: own[block] for c, own in part.sums.items()} for at, part in parts.items()}
        direct, slope = of_sums(sums)
        slope += sum(part.slope[..., block] for part in parts.values())
        return direct, slope.reshape(-1, slope.shape[2])

    def derivative(request: Request) -> Derivative:
        if request.population is None:
            whole = as_staircase and partial(of_profile, as_staircase, request, slice(None))
            parts = partial(of_profile, of_sums, request)
            return Derivative(request.values(hazards), parts, n_cells=n_cells, at_once=whole)
        every = means(request.kind, request.population, request.all_times.tobytes())
        curves = {stratum: own[request.cause] for stratum, own in every.items()}
        values = np.sum([part.values for part in curves.values()], axis=0)
        return Derivative(values, partial(of_mean, curves))

    return list(map(derivative, asked))
