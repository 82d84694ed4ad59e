"""The uncertainty of the curves of a cause-specific fit."""

from collections.abc import Callable, Iterator
from functools import cached_property, partial
from typing import Protocol

import numpy as np

from .._types import Array
from ..data._sample import Sample
from ..inference._hazards import CurveGradient, Hazards
from ..inference._resampling import jackknife
from ..solvers._cox import CoxPoint
from ..solvers._running import RunningSums, weight_sensitivity
from ._cause_specific_fit import CauseSpecificFit, Refit
from ._curve_requests import Influence, Request, split_by_request


def evaluate(request: Request, hazards: Hazards, times: Array) -> Array:
    """Return a requested curve at these times."""
    return hazards.predict(request.kind, *request.profile, times)[0, request.cause]


Sums = dict[int, RunningSums]  # by cause, over a stratum's slots


class InfluenceOfHazard(Protocol):
    """The influence of running sums of a profile's hazard jumps."""

    n_cells: int  # that one result takes in the largest working array

    def __call__(self, x: Array, stratum: int, sums: Sums) -> Array:
        """Return shape (units, results)."""

    def slope(self, x: Array, stratum: int, sums: Sums) -> Array:
        """Return the same sums' derivative to the coefficients, in their raveled order."""


class HazardInfluence:
    """The `InfluenceOfHazard` of a cause-specific fit."""

    def __init__(self, fit: CauseSpecificFit, hazards: Hazards, coef_influence: Array) -> None:
        self.fit, self.hazards, self.coef_influence = fit, hazards, coef_influence
        self.n_cells = max(fit.groups[1], len(fit.risk_sets.events) * fit.shares.are_estimated)

    @cached_property
    def _points(self) -> list[CoxPoint]:
        return [self.fit.point(self.hazards, cause) for cause in range(self.fit.n_causes)]

    def _placed(self, x: Array, stratum: int, sums: Sums) -> Iterator[tuple[int, RunningSums]]:
        risk, slots = self.hazards.relative_risk(x, stratum), self.hazards.slots(stratum)
        for cause, own in sums.items():
            yield cause, own.within(slots, self.fit.risk_sets.n_slots, risk[cause])

    def __call__(self, x: Array, stratum: int, sums: Sums) -> Array:
        """Return shape (units, results)."""
        fit, total = self.fit, self.coef_influence @ self.slope(x, stratum, sums)
        for cause, own in self._placed(x, stratum, sums):
            point = self._points[cause]
            total += fit.through_weights(weight_sensitivity(point, own, *fit.groups))
            if fit.shares.are_estimated:
                to_share = own.loading(fit.risk_sets.event_slot[fit.event_positions])
                to_share *= point.jump_sensitivity[2][fit.event_positions, None]
                total += fit.through_shares(cause, to_share)
        return total

    def slope(self, x: Array, stratum: int, sums: Sums) -> Array:
        """Return the same sums' derivative to the coefficients, in their raveled order."""
        n_results = len(next(iter(sums.values())).reached)
        slope = np.zeros((self.fit.n_causes, len(x), n_results))
        for cause, own in self._placed(x, stratum, sums):
            point, terms = self._points[cause], self.fit.settings.included[cause]
            slope[cause, terms] = own.of(point.jump_slope) * self.fit.scaled.scale[terms, None]
            centred = x - self.hazards.centre[stratum]
            slope[cause] += centred[:, None] * own.of(point.hazard_jump[:, None])
        return slope.reshape(-1, n_results)


def differentiate(
    request: Request,
    gradient: Callable[[Request], CurveGradient],
    derivative: Callable[..., Array],
    block: slice,
) -> Array:
    """Differentiate a curve at a block of its times, by an `InfluenceOfHazard` or its `slope`."""
    return derivative(request.x, request.stratum, gradient(request).at(request.all_times[block]))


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
