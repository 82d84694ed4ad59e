"""From requests for curves to their estimates, over a row's draws and a result's imputations."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import chain, islice
from typing import Any

import numpy as np

from .._types import Array
from ..core._model import Population, Request, curve_kind
from ..core._result import Result
from ._curves import Curve
from ._fitted_curves import fitted_curves
from ._pooling import pool_curve
from ._predictions import check_area, times_by_profile
from ._time_average import curve_values


def curve_labels(result: Result, kind: str) -> list[dict[str, Any]]:
    """Label a profile's curves: one for each fitted cause, unless they are of survival."""
    is_survival = curve_kind(kind) == "survival"
    return [{}] if is_survival else [{"cause": cause} for cause in result.causes.tolist()]


def profile_request(
    result: Result,
    kind: str,
    labels: dict[str, Any],
    profile: tuple[Array, int],
    times: Array,
    cause: int = 0,
) -> Request:
    """Ask for one profile's curve. If its group is unknown, that is the mean of the groups'."""
    (x, stratum), population = profile, None
    if result.recipe.model.is_nonparametric:
        if len(groups := np.flatnonzero(x)) > 1:
            population = Population(np.empty((len(groups), 0)), groups, x[groups])
        x = np.empty(0)
    return Request(kind, labels, x, stratum, times, cause, population=population)


def profile_curves(
    result: Result, profiles: tuple[Array, Array], kind: str, times: Any, *, with_band: bool
) -> list[Curve]:
    """Estimate each profile's curves."""
    labels = curve_labels(result, kind)
    times = times_by_profile(result, curve_kind(kind), times, profiles, len(labels))
    check_area(result, kind, profiles[1], max(map(np.max, times)))
    asked = [
        profile_request(result, kind, {"row": row, **label}, (x, stratum), times[row], cause)
        for row, (x, stratum) in enumerate(zip(*profiles, strict=True))
        for cause, label in enumerate(labels)
    ]
    curves = estimate_curves(result, asked, with_band=with_band)
    if result.mixture is None:
        return curves
    return [replace(c, shown=predicted(result, r)) for c, r in zip(curves, asked, strict=True)]


def predicted(result: Result, request: Request) -> Array:
    """Return what the result itself predicts, which may be a mean over several fits."""
    return curve_values(request, result.predictor.hazard, result.sample.outcome)


def estimate_curves(
    result: Result, asked: list[Request], *, with_band: bool = False
) -> list[Curve]:
    """Estimate curves from each fit that a result holds, and pool them."""
    if with_band:
        result.check_inference()
        band = partial(result.recipe.model.band, result.solution.hazard, result.sample)
        grids = (band(replace(_draws(r)[0], kind=curve_kind(r.kind))) for r in asked)
        asked = [replace(r, grid=grid) for r, grid in zip(asked, grids, strict=True)]
    fits = (_averaged_curves(fit, asked, with_dof=not i) for i, fit in enumerate(result.members()))
    return pooled(result, fits)


def pooled(result: Result, fits: Iterator[list[Curve]]) -> list[Curve]:
    """Pool the curves of the result's members, with the first one's degrees of freedom."""
    first = next(fits)
    if not result.n_pooled:
        return first
    moments = [[(c.estimate.value, c.estimate.se**2) for c in fit] for fit in chain([first], fits)]
    kinds = (curve_kind(curve.request.kind) for curve in first)
    return [
        replace(curve, estimate=pool_curve(kind, curve.estimate, *np.stack(by_fit, 1)))
        for curve, kind, by_fit in zip(first, kinds, zip(*moments, strict=True), strict=True)
    ]


def _draws(request: Request) -> list[Request]:
    """Ask for each draw of a profile that has NaN, and else for the profile."""
    draws = np.atleast_2d(request.x)
    return [replace(request, x=x) for x in (draws if (draws != draws[0]).any() else draws[:1])]


def _averaged_curves(result: Result, asked: list[Request], *, with_dof: bool) -> list[Curve]:
    """Estimate one fit's curves, each as the mean over its profile's draws."""
    draws = list(map(_draws, asked))
    curves, averaged = iter(fitted_curves(result, list(chain(*draws)), with_dof=with_dof)), []
    for count in map(len, draws):
        first, *others = islice(curves, count)
        if others:
            mean = sum((curve.estimate for curve in others), first.estimate) / count
            first = replace(first, estimate=mean)
        averaged.append(first)
    return averaged
