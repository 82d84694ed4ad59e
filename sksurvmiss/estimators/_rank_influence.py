"""The uncertainty of the curves of a rank fit.

A curve moves with a unit's weight in two ways: through the residuals' hazard at fixed coefficients,
which is smooth, and through the coefficients. It is a step function of those, so its slope is taken
across their own sampling error, which is the distance that matters.
"""

from functools import partial

import numpy as np

from .._types import Array
from ..data._sample import Sample
from ..data._times import steps_reached
from ..inference._residual_hazard import ResidualHazard
from ..solvers._cox import CoxPoint
from ..solvers._linalg import whitening
from ._curve_requests import Influence, Request, split_by_request
from ._rank_fit import RankFit, RankSettings, refit


def hazard_influences(
    requests: list[Request],
    fit: RankFit,
    settings: RankSettings,
    coefficients: tuple[Array, Array, Array],
    n_jobs: int | None,
) -> tuple[list[Influence], list[Influence]]:
    """Return the influence of each request's cumulative hazard, and its slope.

    `coefficients` holds their estimate, covariance and influence.
    """
    coef, covariance, coef_influence = coefficients
    slope = _slope(requests, fit, coef, covariance)
    slopes = split_by_request(requests, slope)
    if settings.is_resampled:
        statistic = partial(
            _refitted_hazards, requests, settings, coef, slope, fit.sample.outcome.weight
        )
        deviations = settings.deviations(statistic, fit.sample, n_jobs)
        return split_by_request(requests, deviations), slopes
    hazard, point = fit.residuals(coef)

    def influence(request: Request, own_slope: Influence, block: slice) -> Array:
        return _direct(request, fit, hazard, point, block) + coef_influence @ own_slope(block)

    return [partial(influence, *pair) for pair in zip(requests, slopes, strict=True)], slopes


def _hazards(requests: list[Request], fit: RankFit, coef: Array) -> Array:
    hazard, _ = fit.residuals(coef)
    return np.concatenate([hazard.cumulative(*r.profile, r.all_times)[0] for r in requests])


def _slope(requests: list[Request], fit: RankFit, coef: Array, covariance: Array) -> Array:
    """Return shape (terms, all times), by central differences along uncorrelated directions."""
    slope = np.zeros((len(coef), sum(len(request.all_times) for request in requests)))
    if not np.isfinite(covariance).all():
        return slope * np.nan
    reach = max(2.0, np.sqrt(len(coef)))  # in standard errors
    for direction in whitening(covariance).T:
        step = reach * covariance @ direction
        change = _hazards(requests, fit, coef + step) - _hazards(requests, fit, coef - step)
        slope += np.outer(direction, change / (2 * reach))
    return slope


def _direct(
    request: Request, fit: RankFit, hazard: ResidualHazard, point: CoxPoint, block: slice
) -> Array:
    baseline, clock = hazard.baseline, request.all_times[block] * hazard.speed(*request.profile)
    slots = baseline.slots(request.stratum)
    reached = steps_reached(baseline.slot_time[slots], clock)
    loading = np.zeros((len(baseline.slot_time), len(clock)))
    loading[slots] = np.arange(slots.stop - slots.start)[:, None] < reached
    return fit.by_unit(point.hazard_sensitivity(loading))


def _refitted_hazards(
    requests: list[Request],
    settings: RankSettings,
    coef: Array,
    slope: Array,
    weight: Array,
    sample: Sample,
) -> Array:
    """Keep the coefficients' part linear: the jackknife fails on a step function."""
    fit, refitted = refit(sample, settings, coef, weight)
    return _hazards(requests, fit, coef) + (refitted - coef) @ slope
