"""The curves of a cause-specific fit, each with its influence, for `predict_curves`."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from .._checks import listing, warn
from .._types import Array
from ..data._sample import Sample
from ..inference._bands import NO_BAND, BandGrid, band_grid
from ..inference._curves import Curve
from ..inference._hazards import CurveGradient, Hazards
from ..inference._jackknife import jackknife
from ._cause_specific_fit import HazardInfluence, Settings, refit

Influence = Callable[[slice], Array]


@dataclass(frozen=True, eq=False)
class Request:
    """One curve that was asked for."""

    kind: str
    row: int
    cause: int  # 0 for survival
    x: Array
    stratum: int
    times: Array
    grid: BandGrid

    @property
    def all_times(self) -> Array:
        """Give the requested times, then those of the band's grid."""
        return np.concatenate([self.times, self.grid.times])

    def predict(self, hazards: Hazards, times: Array) -> Array:
        """Evaluate the curve."""
        curves = hazards.predict(self.kind, self.x[None], np.array([self.stratum]), times)
        return curves[0, self.cause]


def list_requests(
    sample: Sample,
    hazards: Hazards,
    profiles: tuple[Array, Array],
    kind: str,
    times: list[Array],
    with_band: bool,
) -> list[Request]:
    """List a curve for each profile and cause."""
    outcome, requests = sample.outcome, []
    for row, (x, stratum) in enumerate(zip(*profiles, strict=True)):
        for cause in range(1 if kind == "survival" else len(outcome.causes)):
            grid = NO_BAND
            if with_band:
                event_times = outcome.time[outcome.event & (sample.stratum == stratum)]
                steps = CurveGradient(hazards, x, stratum, kind, cause).step_times
                grid = band_grid(event_times, steps)
            requests.append(Request(kind, row, cause, x, stratum, times[row], grid))
    return requests


def sandwich_influence(request: Request, influence: HazardInfluence, block: slice) -> Array:
    """Differentiate a curve at a block of its times."""
    x, stratum = request.x, request.stratum
    gradient = CurveGradient(influence.hazards, x, stratum, request.kind, request.cause)
    return influence(x, stratum, gradient.at(request.all_times[block]))


def jackknife_influences(
    requests: list[Request], sample: Sample, settings: Settings, n_jobs: int | None
) -> list[Influence]:
    """Refit once for all curves. Keeping every refit's baseline would take units x times."""
    deviations = jackknife(partial(_refitted_curves, requests, settings), sample, n_jobs)
    ends = np.cumsum([len(request.all_times) for request in requests])
    return [partial(_columns, part) for part in np.split(deviations, ends[:-1], axis=1)]


def _refitted_curves(requests: list[Request], settings: Settings, sample: Sample) -> Array:
    solution = refit(sample, settings)
    values = np.concatenate([r.predict(solution.hazards, r.all_times) for r in requests])
    return values * np.nan if solution.unsettled.any() else values


def _columns(matrix: Array, block: slice) -> Array:
    return matrix[:, block]


def as_curve(request: Request, influence: Influence, sample: Sample, hazards: Hazards) -> Curve:
    """Label a curve, and count the units that its baseline rests on."""
    outcome, rows = sample.outcome, sample.stratum == request.stratum
    labels = {"row": request.row}
    if request.kind != "survival":
        labels["cause"] = outcome.causes[request.cause].item()
    n_units = outcome.count_units(rows)
    if n_units < 2:
        warn(
            f"Stratum {listing([sample.layout.stratum_names[request.stratum]])} holds one cluster "
            "or subject at most, which says nothing of its baseline's uncertainty, so its "
            "intervals are NaN. Use strata that span clusters, or leave out `cluster`."
        )
        influence = partial(_columns, np.full((1, len(request.all_times)), np.nan))
    return Curve(
        labels=labels,
        times=request.times,
        estimate=request.predict(hazards, request.times),
        grid=request.grid,
        influence=influence,
        n_rows=len(outcome.time),
        n_units=max(n_units, 1),
        dof=outcome.degrees_of_freedom(rows),
    )
