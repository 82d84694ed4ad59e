"""The curves that a fitted `AdditiveHazards` predicts."""

from functools import partial
from typing import Any

import numpy as np

from .._checks import warn
from .._types import Array
from ..data._groups import level_groups, rows_by_stratum
from ..data._times import TIME_TOLERANCE
from ..inference._bands import NO_BAND, BandGrid, band_grid
from ..inference._curves import Curve
from ..solvers._additive_path import AdditivePath
from ._additive_fit import NO_TIMES, Effects, SampledAdditiveFit
from ._additive_inference import Functional, cumulative, influences, rebuild
from ._curve_requests import Influence, Request, from_hazard
from ._two_phase import TwoPhaseEstimator

_EVENTS_FOR_BAND = 5
_FALL_THAT_MATTERS = 0.05  # of a cumulative hazard


class AdditiveCurves(TwoPhaseEstimator):
    """The part of `AdditiveHazards` that turns the fitted path into curves."""

    n_jobs: int | None
    _varying: Effects
    _path: AdditivePath

    def _cumulative_hazard(self, X: Array, strata: Array, times: Array) -> Array:
        result, reaching = np.empty((len(X), len(times))), times * (1 + TIME_TOLERANCE)
        for stratum, rows in rows_by_stratum(strata):
            columns = self._varying.scaled(X[rows], stratum)
            result[rows] = self._path.monotone_hazard(stratum, *columns, reaching)
        return result

    def _change_times(self, x: Array, stratum: Array) -> Array:
        # The hazard also drifts between the observed times; at high risk, survival falls early.
        grid = np.append(np.linspace(0, 1, 5000), np.geomspace(1e-5, 0.1, 5000))
        return np.append(self.unique_times_, grid * self._varying.max_time)

    def _horizon(self, covariates: Array, stratum: Array) -> Array:
        last_slot = np.searchsorted(self._path.slot_stratum, stratum, side="right") - 1
        return np.minimum(
            self._path.time[self._path.slot_last_step[last_slot]], self._varying.max_time
        )

    def _curves(self, X: Any, kind: str, times: Any, *, with_band: bool) -> list[Curve]:
        """Serve `predict_curves`."""
        profiles = self._read_profiles(X)
        times = self._times_by_profile(kind, times, profiles)
        requests = [
            Request(
                kind, row, 0, x, stratum, times[row], self._grid(stratum) if with_band else NO_BAND
            )
            for row, (x, stratum) in enumerate(zip(*profiles, strict=True))
        ]
        functionals = [Functional(r.x, r.stratum, r.all_times, cumulative) for r in requests]
        fit, curves = self._rebuilt(functionals), []
        of_each = influences(functionals, fit, self._design, self.n_jobs)
        for request, functional, influence in zip(requests, functionals, of_each, strict=True):
            fitted, slope = functional.values(fit), partial(functional.slope, fit)
            hazard = self._cumulative_hazard(*request.profile, request.all_times)[0]
            curves.append(from_hazard(request, hazard, influence, slope, self._sample))
            if (fall := (hazard - fitted)[: len(request.times)].max()) > _FALL_THAT_MATTERS:
                warn(
                    f"The fitted cumulative hazard of row {request.row} falls by {fall:.2g}, and "
                    "the curve holds its earlier peak in its place. The model fits that profile "
                    "badly there: let more effects vary, or set an earlier `max_time`."
                )
        return curves

    def _event_times(self, stratum: int | None) -> Array:
        outcome = self._sample.outcome
        rows = outcome.event & (outcome.time <= self._varying.max_time)
        return outcome.time[rows if stratum is None else rows & (self._sample.stratum == stratum)]

    def _grid(self, stratum: int | None, term: int | None = None) -> BandGrid:
        """Span the event times, once each level of the varying columns, or of one, has had some.

        Until then the sandwich holds little of that level's variance.
        """
        sample, times = self._sample, self._event_times(stratum)
        outcome, start = sample.outcome, 0.0
        rows = outcome.event & (outcome.time <= self._varying.max_time)
        for coding, terms in sample.layout.covariate_terms():
            if self._varying.is_varying[terms].any() and (
                term is None or terms.start <= term < terms.stop
            ):
                known = ~np.isnan(sample.covariates[:, terms.start])
                for _, _, members in level_groups((coding,), sample.covariates[known, terms]):
                    own = np.sort(outcome.time[known][members & rows[known]])
                    start = max(start, own[:_EVENTS_FOR_BAND][-1] if len(own) else np.inf)
        return band_grid(times, np.unique(times[times >= start]))

    def _evaluate(
        self, functionals: list[Functional], extra_times: Array = NO_TIMES
    ) -> tuple[list[Array], list[Influence]]:
        """Return the values and influences."""
        fit = self._rebuilt(functionals, extra_times)
        values = [functional.values(fit) for functional in functionals]
        return values, influences(functionals, fit, self._design, self.n_jobs)

    def _rebuilt(
        self, functionals: list[Functional], extra_times: Array = NO_TIMES
    ) -> SampledAdditiveFit:
        """Rebuild the fit with steps at their times."""
        self._repeat_caveats()
        times = np.concatenate([extra_times, *(each.times for each in functionals)])
        return rebuild(self._design, self._varying, times, self._sample, self._fitted_plugins())
