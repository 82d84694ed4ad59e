"""From requests for curves to their estimates: the one way in which a curve is differentiated."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import chain, islice
from typing import Any

import numpy as np

from .._checks import listing
from .._notes import warn
from .._types import Array
from ..models._interface import Derivative, Fit, Request, Solution
from ._curve_leverage import CurveLeverage
from ._curves import Curve
from ._estimate import Estimate, Influence, columns
from ._model_variance import jump_deviations
from ._pooling import pool_curve
from ._predictions import times_by_profile
from ._result import Result


def profile_curves(
    result: Result, profiles: tuple[Array, Array], kind: str, times: Any, *, with_band: bool
) -> list[Curve]:
    """Estimate each profile's curves, one for each fitted cause unless they are of survival."""
    labels = [{}] if kind == "survival" else [{"cause": c} for c in result.causes.tolist()]
    times = times_by_profile(result, kind, times, profiles, len(labels))
    asked = [
        Request(kind, {"row": row, **own}, x, stratum, times[row], cause)
        for row, (x, stratum) in enumerate(zip(*profiles, strict=True))
        for cause, own in enumerate(labels)
    ]
    curves = estimate_curves(result, asked, with_band=with_band)
    if result.mixture is None:
        return curves
    shown = (result.mixture.predict(kind, *r.profile, r.times)[0, r.cause] for r in asked)
    return [replace(curve, shown=own) for curve, own in zip(curves, shown, strict=True)]


def estimate_curves(
    result: Result, asked: list[Request], *, with_band: bool = False
) -> list[Curve]:
    """Estimate curves from each fit that a result holds, and pool them."""
    if with_band:
        band = partial(result.recipe.model.band, result.solution.hazard, result.sample)
        asked = [replace(own, grid=band(_draws(own)[0])) for own in asked]
    # Pooling takes the first fit's degrees of freedom.
    fits = (_averaged_curves(own, asked, with_dof=not i) for i, own in enumerate(result.members()))
    first = next(fits)
    if not result.n_pooled:
        return first
    moments = [
        [(curve.estimate.value, curve.estimate.se**2) for curve in own]
        for own in chain([first], fits)
    ]
    return [
        replace(curve, estimate=pool_curve(curve.request.kind, curve.estimate, *np.stack(own, 1)))
        for curve, own in zip(first, zip(*moments, strict=True), strict=True)
    ]


def _draws(request: Request) -> list[Request]:
    """Ask for each draw of a profile that has NaN, and else for the profile."""
    draws = np.atleast_2d(request.x)
    return [replace(request, x=x) for x in (draws if (draws != draws[0]).any() else draws[:1])]


def _averaged_curves(result: Result, asked: list[Request], *, with_dof: bool) -> list[Curve]:
    draws = list(map(_draws, asked))
    curves, averaged = iter(_fitted_curves(result, list(chain(*draws)), with_dof=with_dof)), []
    for count in map(len, draws):
        first, *others = islice(curves, count)
        mean = sum((own.estimate for own in others), first.estimate) / count
        averaged.append(replace(first, estimate=mean) if others else first)
    return averaged


def _fitted_curves(result: Result, asked: list[Request], *, with_dof: bool) -> list[Curve]:
    """Add the coefficients' path to each curve's direct influence, or refit once for all curves."""
    sample, solution, recipe = result.sample, result.solution, result.recipe
    cov = result.deviations.T @ result.deviations
    derivatives = result.rebuild(asked).derivatives(solution, cov, asked)
    if recipe.is_refitted:
        statistic = partial(_refitted, [own.refitted for own in derivatives])
        matrix = recipe.settled(solution, sample, asked).deviations(
            statistic, sample, result.n_jobs
        )
        ends = np.cumsum([len(own.values) for own in derivatives])
        influences = [partial(columns, own) for own in np.split(matrix, ends[:-1], axis=1)]
    else:
        pairs = zip(asked, derivatives, strict=True)
        influences = [partial(_influence, result, *own) for own in pairs]
    with_dof &= recipe.variance != "model"
    dofs = [_shares(result, own).dofs() if with_dof else None for own in asked]
    return [_curve(result, *own) for own in zip(asked, derivatives, influences, dofs, strict=True)]


def _shares(result: Result, request: Request) -> CurveLeverage:
    speed = result.recipe.model.speed(result.solution.hazard, request)
    return CurveLeverage(result.leverage, request, speed)


def _influence(result: Result, request: Request, derivative: Derivative, block: slice) -> Array:
    # A diverged fit can overflow here. It has warned already, and its influence is NaN anyway.
    with np.errstate(all="ignore" if np.isnan(result.deviations[:1]).any() else None):
        direct, slope = derivative.parts(block)
        if result.recipe.variance == "model":
            own = replace(request, kind="cumulative_hazard") if derivative.is_hazard else request
            jumps = jump_deviations(result.solution.hazard, result.leverage, own, block)
            return np.vstack([result.deviations @ slope, jumps])
        if result.recipe.variance == "small_sample":
            direct = _shares(result, request).one_step(direct, block)
        direct += result.deviations @ slope
    return direct


def _refitted(curves: list[Callable[[Fit, Solution], Array]], fit: Fit, own: Solution) -> Array:
    return np.concatenate([curve(fit, own) for curve in curves]) * (np.nan if own.failures else 1)


def _curve(
    result: Result,
    request: Request,
    derivative: Derivative,
    influence: Influence,
    dofs: Array | None,
) -> Curve:
    """Count the units that a curve rests on: those of its stratum, if it has one."""
    sample, variance = result.sample, result.recipe.variance
    outcome, values = sample.outcome, derivative.values
    rows = slice(None) if request.stratum is None else sample.stratum == request.stratum
    if (n_units := outcome.count_units(rows)) < 2:
        warn(
            f"Stratum {listing([sample.layout.stratum_names[request.stratum or 0]])} holds one "
            "cluster or subject at most, which says nothing of its baseline's uncertainty, so its "
            "intervals are NaN. Use strata that span clusters, or leave out `cluster`."
        )
        influence = partial(columns, np.full((1, len(values)), np.nan))
    n_cells = (variance == "sandwich" and derivative.n_cells) or len(outcome.time)
    dof = np.inf if dofs is None else dofs.clip(1, max(n_units - 1, 1))
    estimate = Estimate(values, influence, dof, n_cells)
    slope = replace(estimate, influence=lambda block: derivative.parts(block)[1])
    if derivative.is_hazard and request.kind != "cumulative_hazard":
        estimate, slope = (_chance(request.kind, own) for own in (estimate, slope))
    return Curve(request, estimate, slope.influence, max(n_units, 1))


def _chance(kind: str, hazard: Estimate) -> Estimate:
    survival = (-hazard).exp()
    return survival if kind == "survival" else hazard.map(-np.expm1(-hazard.value), survival.value)
