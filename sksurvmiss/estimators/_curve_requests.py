"""The curves that `predict_curves` asks of an estimator, and their hand-over."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from .._checks import listing, warn
from .._types import Array
from ..data._sample import Sample
from ..inference._bands import BandGrid
from ..inference._curves import Curve

Influence = Callable[[slice], Array]


@dataclass(frozen=True, eq=False)
class Request:
    """One curve that was asked for."""

    kind: str
    row: int
    cause: int
    x: Array
    stratum: int
    times: Array
    grid: BandGrid

    @property
    def all_times(self) -> Array:
        """Give the requested times, then those of the band's grid."""
        return np.concatenate([self.times, self.grid.times])

    @property
    def profile(self) -> tuple[Array, Array]:
        """Give the covariates and the stratum as arrays of one row."""
        return self.x[None], np.array([self.stratum])


def split_by_request(requests: list[Request], matrix: Array) -> list[Influence]:
    """Cut a matrix whose columns are all times of all requests."""
    return split_columns(matrix, [len(request.all_times) for request in requests])


def split_columns(matrix: Array, widths: list[int]) -> list[Influence]:
    """Cut a matrix into influences of these widths."""
    return [partial(_columns, part) for part in np.split(matrix, np.cumsum(widths)[:-1], axis=1)]


def _columns(matrix: Array, block: slice) -> Array:
    return matrix[:, block]


def from_hazard(
    request: Request, hazard: Array, influence: Influence, slope: Influence, sample: Sample
) -> Curve:
    """Make a curve of a lone cause's cumulative hazard at `all_times`, and of its derivatives."""
    estimate, factor = hazard, np.ones(len(hazard))
    if request.kind == "survival":
        estimate, factor = np.exp(-hazard), -np.exp(-hazard)
    elif request.kind == "incidence":
        estimate, factor = -np.expm1(-hazard), np.exp(-hazard)
    return as_curve(
        request,
        estimate,
        lambda block: influence(block) * factor[block],
        lambda block: slope(block) * factor[block],
        sample,
    )


def as_curve(
    request: Request, estimate: Array, influence: Influence, slope: Influence, sample: Sample
) -> Curve:
    """Label a curve, given at `all_times`, by its row and cause."""
    labels, (asked, on_grid) = {"row": request.row}, np.split(estimate, [len(request.times)])
    if request.kind != "survival":
        labels["cause"] = sample.outcome.causes[request.cause].item()
    curve = labelled_curve(
        labels, request.stratum, request.times, request.grid, asked, influence, sample
    )
    return replace(curve, slope=slope, on_grid=on_grid)


def labelled_curve(
    labels: dict[str, Any],
    stratum: int | None,
    times: Array,
    grid: BandGrid,
    estimate: Array,
    influence: Influence,
    sample: Sample,
) -> Curve:
    """Count the units that a curve rests on: those of its stratum, if it has one."""
    outcome = sample.outcome
    rows = slice(None) if stratum is None else sample.stratum == stratum
    n_units = outcome.count_units(rows)
    if n_units < 2:
        warn(
            f"Stratum {listing([sample.layout.stratum_names[stratum or 0]])} holds one cluster "
            "or subject at most, which says nothing of its baseline's uncertainty, so its "
            "intervals are NaN. Use strata that span clusters, or leave out `cluster`."
        )
        influence = partial(_columns, np.full((1, len(times) + len(grid.times)), np.nan))
    return Curve(
        labels=labels,
        times=times,
        estimate=estimate,
        grid=grid,
        influence=influence,
        n_rows=len(outcome.time),
        n_units=max(n_units, 1),
        dof=outcome.degrees_of_freedom(rows),
    )
