"""The curves and quantiles that a fitted `RankAFT` predicts."""

from typing import Any

import numpy as np

from .._checks import listing, warn
from .._types import Array
from ..data._limits import MAX_CURVE_CELLS, check_size
from ..data._vectors import read_numbers
from ..inference._bands import NO_BAND, BandGrid, band_grid, first_supported
from ..inference._curves import Curve
from ..inference._residual_hazard import ResidualHazard
from ._curve_requests import Request, from_hazard
from ._rank_fit import RankFit, RankSettings
from ._rank_influence import hazard_influences
from ._unknown_causes import UnknownCauseEstimator


class RankCurves(UnknownCauseEstimator):
    """The part of `RankAFT` that turns the residuals' hazard into predictions."""

    n_jobs: int | None
    _settings: RankSettings
    _hazard: ResidualHazard

    def predict_quantiles(self, X: Any, q: Any = 0.5) -> Array:
        """Predict the first time at which survival has fallen to ``1 - q``.

        Under competing risks these are quantiles of net survival, as described in
        `predict_survival_function`, and not of the time to a first event.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n_rows, n_columns)
            Covariates and strata.
        q : float or array-like, default=0.5
            Levels between 0 and 1. The default gives the median.

        Returns
        -------
        numpy.ndarray of shape (n_rows,) or (n_rows, n_levels)
            NaN, with a warning, where survival does not fall that far within the data.
        """
        levels = read_numbers(np.atleast_1d(q), "q")
        if not len(levels) or ((levels <= 0) | (levels >= 1)).any():
            raise ValueError(f"`q` must lie between 0 and 1, such as 0.5; got {q!r}.")
        covariates, stratum = self._read_profiles(X)
        shape = {"rows": len(stratum), "levels": len(levels)}
        check_size("The quantiles", shape, MAX_CURVE_CELLS, "Ask for fewer `q`, or fewer rows.")
        times = self._hazard.quantiles(covariates, stratum, levels)
        if (missing := np.isnan(times)).any():
            most = -np.expm1(-self._hazard.steps(stratum[missing.any(axis=1).argmax()])[1][-1])
            warn(
                f"The quantile {listing(levels[missing.any(axis=0)])} is NaN, because too few "
                f"events were seen. The data reach `q` = {np.floor(most * 1e3) / 1e3:g}."
            )
        return times if np.ndim(q) else times[:, 0]

    def _cumulative_hazard(self, X: Array, strata: Array, times: Array) -> Array:
        return self._hazard.cumulative(X, strata, times)

    def _change_times(self, x: Array, stratum: Array) -> Array:
        return np.append(0, self._hazard.steps(stratum[0])[0] / self._hazard.speed(x, stratum))

    def _horizon(self, covariates: Array, stratum: Array) -> Array:
        return self._hazard.end[stratum] / self._hazard.speed(covariates, stratum)

    def _curves(self, X: Any, kind: str, times: Any, *, with_band: bool) -> list[Curve]:
        """Serve `predict_curves`."""
        profiles, cause = self._read_profiles(X), self._settings.cause
        if kind == "incidence" and len(self.causes_) > 1:
            raise ValueError(
                "Cumulative incidence needs the hazards of all causes, and RankAFT fits one. Use "
                "CauseSpecificCox, or kind='cumulative_hazard' or 'survival'."
            )
        times = self._times_by_profile(kind, times, profiles)
        self._repeat_caveats()
        requests = [
            Request(kind, row, cause, x, stratum, times[row], self._grid(x, stratum, with_band))
            for row, (x, stratum) in enumerate(zip(*profiles, strict=True))
        ]
        fit = RankFit(self._sample, cause, self._restore_shares())
        coefficients = (self.coef_, self.coef_cov_, self.influence_)
        derivatives = hazard_influences(requests, fit, self._settings, coefficients, self.n_jobs)
        return [
            from_hazard(
                r, self._hazard.cumulative(*r.profile, r.all_times)[0], influence, slope, fit.sample
            )
            for r, influence, slope in zip(requests, *derivatives, strict=True)
        ]

    def _grid(self, x: Array, stratum: int, with_band: bool) -> BandGrid:
        """Span the residuals of the cause's known events, on this profile's clock."""
        sample, hazard = self._sample, self._hazard
        rows = (sample.outcome.cause == self._settings.cause) & (sample.stratum == stratum)
        if not (with_band and rows.any()):
            return NO_BAND
        events = sample.outcome.time[rows] * hazard.speed(sample.covariates[rows], stratum)
        times, cumulative = hazard.steps(stratum)
        own = hazard.speed(x, stratum)
        n_clusters = sample.outcome.count_clusters(sample.stratum == stratum)
        supported = first_supported(events / own, sample.outcome.unit[rows], n_clusters)
        return band_grid(events / own, times[np.diff(cumulative) > 0] / own, supported)
