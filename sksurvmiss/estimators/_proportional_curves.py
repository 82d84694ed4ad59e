"""The curves that fitted proportional hazards imply."""

from dataclasses import replace
from functools import lru_cache, partial
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from .._checks import warn
from .._types import Array, Seed
from ..inference._bands import NO_BAND, BandGrid, band_grid, first_supported
from ..inference._curves import Curve, check_curve_options, tabulate
from ..inference._hazards import CurveGradient, Hazards
from ._base import SurvivalEstimator
from ._cause_specific_fit import Refit
from ._cause_specific_influence import (
    InfluenceOfHazard,
    differentiate,
    evaluate,
    jackknife_influences,
)
from ._curve_requests import Request, as_curve

_FAR_LOG_RATIO = 25


class ProportionalCurves(SurvivalEstimator):
    """The part of the Cox estimators that turns fitted hazards into curves."""

    n_jobs: int | None
    _hazards: Hazards

    def baseline_hazards(
        self,
        times: Any = None,
        *,
        level: float = 0.95,
        band: str | None = None,
        random_state: Seed = None,
    ) -> pd.DataFrame:
        """Estimate each stratum's cumulative hazard for covariates of 0, with its uncertainty.

        Parameters
        ----------
        times, level, band, random_state
            As in `sksurvmiss.predict_curves`.

        Returns
        -------
        pandas.DataFrame
            The columns of `predict_curves`, with ``term`` in place of ``row``. That is
            "baseline", followed by its stratum if there are strata. ``cause`` is there only if the
            target has causes.
        """
        check_is_fitted(self)
        check_curve_options(band, level)
        layout, strata = self._sample.layout, np.unique(self._sample.stratum)
        if np.abs(self._hazards.centre @ self._hazards.coef.T).max() > _FAR_LOG_RATIO:
            warn(
                "Covariates of 0 lie so far from the data that their hazard may round to 0 or "
                "overflow. Centre columns such as a calendar date, or use predict_curves."
            )
        profiles = (np.zeros((len(strata), len(self.coef_names_))), strata)
        curves = self._curves_of(profiles, "cumulative_hazard", times, with_band=band is not None)
        labelled = []
        for curve in curves:
            term, cause = layout.baseline_name(strata[curve.labels["row"]]), curve.labels["cause"]
            labels = {"term": term} | ({"cause": cause} if self._sample.outcome.has_causes else {})
            labelled.append(replace(curve, labels=labels))
        return tabulate(labelled, "cumulative_hazard", level, band, random_state)

    def _hazard_influence(self) -> InfluenceOfHazard:
        """Rebuild the working state of `fit` for its derivatives."""
        raise NotImplementedError

    def _jackknife_refit(self) -> Refit | None:
        """Return a function that repeats `fit` on other rows; None under the sandwich."""
        raise NotImplementedError

    def _risk(self, frame: pd.DataFrame) -> Array:
        return self._covariates(frame) @ self._hazards.coef[self._cause_index()]

    def _cumulative_hazard(self, X: Array, strata: Array, times: Array) -> Array:
        return self._hazards.predict("cumulative_hazard", X, strata, times).sum(axis=1)

    def _curves(self, X: Any, kind: str, times: Any, *, with_band: bool) -> list[Curve]:
        """Serve `predict_curves`."""
        return self._curves_of(self._read_profiles(X), kind, times, with_band=with_band)

    def _curves_of(
        self, profiles: tuple[Array, Array], kind: str, times: Any, *, with_band: bool
    ) -> list[Curve]:
        sample, hazards = self._sample, self._hazards
        n_curves = 1 if kind == "survival" else len(hazards.coef)
        times = self._times_by_profile(kind, times, profiles, n_curves)
        self._repeat_caveats()
        requests = [
            Request(kind, row, cause, x, stratum, times[row], NO_BAND)
            for row, (x, stratum) in enumerate(zip(*profiles, strict=True))
            for cause in range(n_curves)
        ]
        if with_band:
            requests = [replace(request, grid=self._grid(request)) for request in requests]
        of_hazard = self._hazard_influence()

        @lru_cache(maxsize=1)  # a curve's blocks come one after the other
        def gradient(request: Request) -> CurveGradient:
            return hazards.gradient(request.x, request.stratum, request.kind, request.cause)

        if refit := self._jackknife_refit():
            influences = jackknife_influences(requests, sample, refit, self.n_jobs)
        else:
            influences = [partial(differentiate, r, gradient, of_hazard) for r in requests]
        curves = []
        for request, influence in zip(requests, influences, strict=True):
            slope = partial(differentiate, request, gradient, of_hazard.slope)
            values = evaluate(request, hazards, request.all_times)
            curve = as_curve(request, values, influence, slope, sample)
            curves.append(replace(curve, n_rows=of_hazard.n_cells))
        return curves

    def _rows_in_curves(self) -> Array:
        """Mark the rows whose events make the curves jump."""
        return np.ones(len(self._sample.stratum), dtype=bool)

    def _grid(self, request: Request) -> BandGrid:
        outcome, stratum = self._sample.outcome, request.stratum
        rows = self._sample.stratum == stratum
        events = own = outcome.event & rows
        if request.kind != "survival":
            own = events & (outcome.cause == request.cause)
        gradient = self._hazards.gradient(request.x, stratum, request.kind, request.cause)
        own = own & self._rows_in_curves()
        supported = first_supported(
            outcome.time[own], outcome.unit[own], outcome.count_clusters(rows)
        )
        return band_grid(outcome.time[events], gradient.step_times, supported)
