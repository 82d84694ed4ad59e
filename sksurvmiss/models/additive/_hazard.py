"""A fitted additive hazard in the user's units."""

from dataclasses import dataclass

import numpy as np

from ..._types import Array
from ...data._groups import level_groups, rows_by_stratum
from ...data._sample import Sample
from ...data._times import TIME_TOLERANCE
from .._band_grid import BandGrid, band_grid
from .._interface import Hazard
from ._path import AdditivePath, Contrast

_EVENTS_FOR_BAND = 5


@dataclass(frozen=True, eq=False)
class AdditiveHazard(Hazard):
    """The fitted path, and how a profile is put on its scale."""

    path: AdditivePath
    is_varying: Array
    centre: Array  # (strata, terms)
    scale: Array
    max_time: float
    mean_effects: Array  # with the varying ones averaged over the time at risk

    def scaled(self, X: Array, stratum: int | None) -> tuple[Array, Array]:
        """Return the varying and the constant columns. With no stratum, X holds differences."""
        columns = (X if stratum is None else X - self.centre[stratum]) / self.scale
        return columns[..., self.is_varying], columns[..., ~self.is_varying]

    def contrast(self, x: Array, stratum: int | None) -> Contrast:
        """Describe one profile, or one difference between two, to the solver."""
        return Contrast(stratum, *self.scaled(x, stratum))

    def risk(self, X: Array, strata: Array, cause: int) -> Array:
        """Return the mean excess hazards."""
        return X @ self.mean_effects

    def cumulative(self, X: Array, strata: Array, times: Array) -> Array:
        """Return the running maximum of the fitted cumulative hazard."""
        result, reaching = np.empty((len(X), len(times))), times * (1 + TIME_TOLERANCE)
        for stratum, rows in rows_by_stratum(strata):
            result[rows] = self.path.monotone_hazard(
                stratum, *self.scaled(X[rows], stratum), reaching
            )
        return result

    def change_times(self, x: Array, stratum: Array, observed: Array) -> Array:
        """Add times for the drift between the observed ones. At high risk, survival falls early."""
        grid = np.append(np.linspace(0, 1, 5000), np.geomspace(1e-5, 0.1, 5000))
        return np.append(observed, grid * self.max_time)

    def horizon(self, strata: Array) -> Array:
        """Return the time at which the fit ends in each of these strata."""
        path = self.path
        last_slot = np.searchsorted(path.slot_stratum, strata, side="right") - 1
        end = np.minimum(path.time[path.slot_last_step[last_slot]], self.max_time)
        return np.where(path.slot_stratum[last_slot] == strata, end, -np.inf)

    def event_times(self, sample: Sample, stratum: int | None = None) -> Array:
        """Return those within the fit, of one stratum or of all."""
        outcome = sample.outcome
        rows = outcome.event & (outcome.time <= self.max_time)
        return outcome.time[rows if stratum is None else rows & (sample.stratum == stratum)]

    def band(self, sample: Sample, stratum: int | None, term: int | None = None) -> BandGrid:
        """Span the event times, once each level of the varying columns, or of one, has had some.

        Until then the sandwich holds little of that level's variance.
        """
        times = self.event_times(sample, stratum)
        outcome, start = sample.outcome, 0.0
        rows = outcome.event & (outcome.time <= self.max_time)
        for coding, terms in sample.layout.covariate_terms():
            if self.is_varying[terms].any() and (term is None or terms.start <= term < terms.stop):
                known = ~np.isnan(sample.covariates[:, terms.start])
                for _, _, members in level_groups((coding,), sample.covariates[known, terms]):
                    own = np.sort(outcome.time[known][members & rows[known]])
                    start = max(start, own[:_EVENTS_FOR_BAND][-1] if len(own) else np.inf)
        return band_grid(times, np.unique(times[times >= start]))
