"""The curves that a fitted `CauseSpecificCox` predicts."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .._types import Array
from ..data._status import cause_index
from ..inference._bands import NO_BAND, BandGrid, band_grid
from ..inference._curves import Curve
from ..inference._hazards import CurveGradient, Hazards
from ._cause_specific_fit import CauseSpecificFit, Settings
from ._cause_specific_influence import (
    HazardInfluence,
    evaluate,
    jackknife_influences,
    sandwich_influence,
)
from ._curve_requests import Request, as_curve
from ._unknown_causes import UnknownCauseEstimator


class CauseSpecificCurves(UnknownCauseEstimator):
    """The part of `CauseSpecificCox` that turns fitted hazards into curves."""

    n_jobs: int | None
    _settings: Settings
    _hazards: Hazards

    def predict_survival_function(
        self, X: Any, return_array: bool = False, *, times: Any = None
    ) -> Array:
        """Predict the chance of no event of any cause, ``exp(-total cumulative hazard)``.

        Each row's covariates are held fixed from time 0. After its stratum's follow-up ends, a
        curve repeats its last value.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n_rows, n_columns)
            Covariates and strata.
        return_array : bool, default=False
            Whether to return the values at ``unique_times_`` in place of functions.
        times : array-like, optional
            Return the values at these times, as an array.

        Returns
        -------
        numpy.ndarray
            One `sksurv.functions.StepFunction` a row, or values of shape (n_rows, n_times).
        """
        values = self._predict("survival", X, times)[:, 0]
        return self._as_asked(values, 1.0, return_array, times)

    def predict_cumulative_hazard_function(
        self, X: Any, return_array: bool = False, *, times: Any = None, cause: Any = None
    ) -> Array:
        """Predict the cumulative hazard of all causes together, or of one.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n_rows, n_columns)
            Covariates and strata.
        return_array : bool, default=False
            Whether to return the values at ``unique_times_`` in place of functions.
        times : array-like, optional
            Return the values at these times, as an array.
        cause : label, optional
            The cause. The default is the sum over all, whatever the estimator's own `cause`.

        Returns
        -------
        numpy.ndarray
            One `sksurv.functions.StepFunction` a row, or values of shape (n_rows, n_times).
        """
        by_cause = self._predict("cumulative_hazard", X, times)
        chosen = slice(None) if cause is None else [cause_index(self.causes_, cause)]
        values = by_cause[:, chosen].sum(axis=1)
        return self._as_asked(values, 0.0, return_array, times)

    def predict_cumulative_incidence(self, X: Any, times: Any = None) -> Array:
        """Predict the chance of no event, and of an event of each cause, by each time.

        The survival lost at each event time is split between the causes in proportion to their
        hazard jumps, so the probabilities sum to 1.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n_rows, n_columns)
            Covariates and strata.
        times : array-like, optional
            The default is ``unique_times_``.

        Returns
        -------
        numpy.ndarray of shape (n_rows, 1 + n_causes, n_times)
            Survival first, then the causes in the order of ``causes_``.
        """
        profiles = self._read_profiles(X)
        at = (*profiles, self._read_times(times, profiles))
        parts = [self._hazards.predict(kind, *at) for kind in ("survival", "incidence")]
        return np.concatenate(parts, axis=1)

    def _predict(self, kind: str, X: Any, times: Any) -> Array:
        profiles = self._read_profiles(X)
        return self._hazards.predict(kind, *profiles, self._read_times(times, profiles))

    def _curves(self, X: Any, kind: str, times: Any, *, with_band: bool) -> list[Curve]:
        """Serve `predict_curves`."""
        profiles = self._read_profiles(X)
        times = self._times_by_profile(times, profiles)
        sample, settings, hazards = self._sample, self._settings, self._hazards
        self._repeat_caveats()
        requests = [
            Request(kind, row, cause, x, stratum, times[row], NO_BAND)
            for row, (x, stratum) in enumerate(zip(*profiles, strict=True))
            for cause in range(1 if kind == "survival" else len(self.causes_))
        ]
        if with_band:
            requests = [replace(request, grid=self._grid(request)) for request in requests]
        if settings.variance == "jackknife":
            influences = jackknife_influences(requests, sample, settings, self.n_jobs)
        else:
            fit = CauseSpecificFit(sample, settings, self._restore_shares())
            of_hazard = HazardInfluence(fit, hazards, self.influence_)
            influences = [partial(sandwich_influence, r, of_hazard) for r in requests]
        return [
            as_curve(request, evaluate(request, hazards, request.times), influence, sample)
            for request, influence in zip(requests, influences, strict=True)
        ]

    def _grid(self, request: Request) -> BandGrid:
        sample, stratum = self._sample, request.stratum
        event_times = sample.outcome.time[sample.outcome.event & (sample.stratum == stratum)]
        gradient = CurveGradient(self._hazards, request.x, stratum, request.kind, request.cause)
        return band_grid(event_times, gradient.step_times)
