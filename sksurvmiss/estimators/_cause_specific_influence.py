"""The uncertainty of the curves of a cause-specific fit."""

from functools import cached_property, partial
from typing import Protocol

import numpy as np

from .._types import Array
from ..data._sample import Sample
from ..inference._hazards import CurveGradient, Hazards
from ..inference._resampling import jackknife
from ..solvers._cox import CoxPoint
from ._cause_specific_fit import CauseSpecificFit, Refit
from ._curve_requests import Influence, Request, split_by_request


def evaluate(request: Request, hazards: Hazards, times: Array) -> Array:
    """Return a requested curve at these times."""
    return hazards.predict(request.kind, *request.profile, times)[0, request.cause]


class InfluenceOfHazard(Protocol):
    """The influence of any weighted sum of a profile's hazard jumps."""

    hazards: Hazards

    def __call__(self, x: Array, stratum: int, loadings: dict[int, Array]) -> Array:
        """Return shape (units, results), for each cause's loading on the stratum's slots."""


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
        fit, hazards = self.fit, self.hazards
        risk, parts = hazards.relative_risk(x, stratum), []
        for cause, own in loadings.items():
            point, terms = self._points[cause], fit.settings.included[cause]
            loading = np.zeros((fit.risk_sets.n_slots, own.shape[1]))
            np.multiply(own, risk[cause], out=loading[hazards.slots(stratum)])
            sensitivity, to_scaled_coef = point.hazard_sensitivity(loading)
            to_coef = np.zeros((len(x), own.shape[1]))
            to_coef[terms] = to_scaled_coef * fit.scaled.scale[terms, None]
            to_coef += np.outer(x - hazards.centre[stratum], point.hazard_jump @ loading)
            parts.append(fit.by_unit(sensitivity, cause) + self.coef_influence[:, cause] @ to_coef)
        return sum(parts[1:], start=parts[0])


def sandwich_influence(request: Request, influence: InfluenceOfHazard, block: slice) -> Array:
    """Differentiate a curve at a block of its times."""
    x, stratum = request.x, request.stratum
    gradient = CurveGradient(influence.hazards, x, stratum, request.kind, request.cause)
    return influence(x, stratum, gradient.at(request.all_times[block]))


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
