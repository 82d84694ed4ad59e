"""The uncertainty of the curves of a cause-specific fit."""

from collections.abc import Callable, Iterator
from functools import cached_property, partial
from typing import Protocol

import numpy as np

from .._types import Array
from ..data._sample import Sample
from ..inference._hazards import Hazards
from ..inference._resampling import jackknife
from ..solvers._cox import CoxPoint
from ..solvers._sensitivity import Sensitivity
from ._cause_specific_fit import CauseSpecificFit, Refit
from ._curve_requests import Influence, Request, split_by_request


def evaluate(request: Request, hazards: Hazards, times: Array) -> Array:
    """Return a requested curve at these times."""
    return hazards.predict(request.kind, *request.profile, times)[0, request.cause]


class InfluenceOfHazard(Protocol):
    """The influence of any weighted sum of a profile's hazard jumps."""

    def __call__(self, x: Array, stratum: int, loadings: dict[int, Array]) -> Array:
        """Return shape (units, results), for each cause's loading on the stratum's slots."""

    def slope(self, x: Array, stratum: int, loadings: dict[int, Array]) -> Array:
        """Return the same sums' derivative to the coefficients, in their raveled order."""


class HazardInfluence:
    """The `InfluenceOfHazard` of a cause-specific fit."""

    def __init__(self, fit: CauseSpecificFit, hazards: Hazards, coef_influence: Array) -> None:
        self.fit, self.hazards = fit, hazards
        self.coef_influence = coef_influence.reshape(len(coef_influence), *hazards.coef.shape)

    @cached_property
    def _points(self) -> list[CoxPoint]:
        return [self.fit.point(self.hazards, cause) for cause in range(self.fit.n_causes)]

    def __call__(self, x: Array, stratum: int, loadings: dict[int, Array]) -> Array:
        """Return shape (units, results), for each cause's loading on the stratum's slots."""
        parts = [
            self.fit.by_unit(sensitivity, cause) + self.coef_influence[:, cause] @ to_coef
            for cause, sensitivity, to_coef in self._derivatives(x, stratum, loadings)
        ]
        return sum(parts[1:], start=parts[0])

    def slope(self, x: Array, stratum: int, loadings: dict[int, Array]) -> Array:
        """Return the same sums' derivative to the coefficients, in their raveled order."""
        slopes = {cause: to_coef for cause, _, to_coef in self._derivatives(x, stratum, loadings)}
        zero = np.zeros_like(next(iter(slopes.values())))
        return np.vstack([slopes.get(cause, zero) for cause in range(self.fit.n_causes)])

    def _derivatives(
        self, x: Array, stratum: int, loadings: dict[int, Array]
    ) -> Iterator[tuple[int, Sensitivity, Array]]:
        fit, hazards = self.fit, self.hazards
        risk = hazards.relative_risk(x, stratum)
        for cause, own in loadings.items():
            point, terms = self._points[cause], fit.settings.included[cause]
            loading = np.zeros((fit.risk_sets.n_slots, own.shape[1]))
            np.multiply(own, risk[cause], out=loading[hazards.slots(stratum)])
            sensitivity, to_scaled_coef = point.hazard_sensitivity(loading)
            to_coef = np.zeros((len(x), own.shape[1]))
            to_coef[terms] = to_scaled_coef * fit.scaled.scale[terms, None]
            to_coef += np.outer(x - hazards.centre[stratum], point.hazard_jump @ loading)
            yield cause, sensitivity, to_coef


def differentiate(
    request: Request, hazards: Hazards, derivative: Callable[..., Array], block: slice
) -> Array:
    """Differentiate a curve at a block of its times, by an `InfluenceOfHazard` or its `slope`."""
    x, stratum = request.x, request.stratum
    gradient = hazards.gradient(x, stratum, request.kind, request.cause)
    return derivative(x, stratum, gradient.at(request.all_times[block]))


def jackknife_influences(
    requests: list[Request], sample: Sample, refit: Refit, n_jobs: int | None
) -> list[Influence]:
    """Refit once for all curves. Keeping every refit's baseline would take units x times."""
    deviations = jackknife(partial(_refitted_curves, requests, refit), sample, n_jobs)
    return split_by_request(requests, deviations)


def _refitted_curves(requests: list[Request], refit: Refit, sample: Sample) -> Array:
    solution = refit(sample)
    values = np.concatenate([evaluate(r, solution.hazards, r.all_times) for r in requests])
    return values * np.nan if solution.unsettled.any() else values
