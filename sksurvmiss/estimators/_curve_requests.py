"""The curves that `predict_curves` asks of an estimator, and their hand-over."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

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
    ends = np.cumsum([len(request.all_times) for request in requests])
    return [partial(_columns, part) for part in np.split(matrix, ends[:-1], axis=1)]


def _columns(matrix: Array, block: slice) -> Array:
    return matrix[:, block]


def as_curve(request: Request, estimate: Array, influence: Influence, sample: Sample) -> Curve:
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
        estimate=estimate,
        grid=request.grid,
        influence=influence,
        n_rows=len(outcome.time),
        n_units=max(n_units, 1),
        dof=outcome.degrees_of_freedom(rows),
    )
