"""The curves that a fitted `MeasurementErrorCox` predicts."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from .._checks import check_level, check_option, warn
from .._types import Array
from ..data._times import read_requested_times
from ..inference._bands import NO_BAND
from ..inference._curves import Curve, tabulate
from ..inference._default_times import following, spread_times
from ..inference._resampling import jackknife
from ..nuisance._noise_calibration import NoisyRows
from ..solvers._corrected import RowNoise
from ._curve_requests import Request, from_hazard, labelled_curve, split_by_request, split_columns
from ._noise_design import NoiseDesign
from ._noise_doubts import check_one_row_each, is_heavily_truncated
from ._noise_fit import NoisyFit
from ._noise_influence import EntryCurve, ProfileHazard, refitted_entries, refitted_hazards
from ._noisy_hazard import NoisyHazard, Profiles
from ._proportional_curves import ProportionalCurves


class NoisyCurves(ProportionalCurves):
    """The part of `MeasurementErrorCox` that reads profiles and turns the fit into curves."""

    predict_from: str
    influence_: Array
    _design: NoiseDesign
    _hazard: NoisyHazard

    def _profiles(self, frame: pd.DataFrame, *, with_strata: bool) -> Profiles:
        check_option("predict_from", self.predict_from, ("true", "noisy"))
        design, layout = self._design, self._sample.layout
        covariates = layout.read_covariates(design.with_covariates(frame))
        is_noisy = design.corrects and self.predict_from == "noisy"
        stratum = (
            layout.read_strata(frame) if with_strata or is_noisy else np.zeros(len(frame), int)
        )
        if design.model is None or not design.corrects:
            return Profiles(covariates, stratum, None)
        noisy, sources = design.positions(layout), design.read_sources(frame)
        measured = design.model._measure(design.columns, covariates[:, noisy], sources)
        covariates[:, noisy] = measured.values
        if not is_noisy:
            return Profiles(covariates, stratum, None)
        columns = np.hstack([covariates, design.read_auxiliaries(frame, layout)])
        noise = RowNoise(noisy, np.empty(0), measured.overlap, measured.pattern)
        return Profiles(covariates, stratum, NoisyRows(columns, stratum, noise))

    def _covariates(self, frame: pd.DataFrame) -> Array:
        """Return the expected true covariates, then the variance of the true log risk."""
        return self._hazard.expect(self._profiles(frame, with_strata=False))

    def _risk(self, frame: pd.DataFrame) -> Array:
        return self._covariates(frame)[:, :-1] @ self._hazards.coef[0]

    def _cumulative_hazard(self, X: Array, strata: Array, times: Array) -> Array:
        return self._hazard.cumulative(X, strata, times)

    def _curves(self, X: Any, kind: str, times: Any, *, with_band: bool) -> list[Curve]:
        """Serve `predict_curves`."""
        return self._profile_curves(
            self._profiles(self._align(X), with_strata=True), kind, times, with_band=with_band
        )

    def _curves_of(
        self, profiles: tuple[Array, Array], kind: str, times: Any, *, with_band: bool
    ) -> list[Curve]:
        return self._profile_curves(Profiles(*profiles, None), kind, times, with_band=with_band)

    def _profile_curves(
        self, profiles: Profiles, kind: str, times: Any, *, with_band: bool
    ) -> list[Curve]:
        self._check_baselines(profiles.stratum)
        times = self._times_by_profile(
            kind, times, (self._hazard.expect(profiles), profiles.stratum)
        )
        self._repeat_caveats()
        requests = [
            Request(kind, row, 0, x, stratum, times[row], NO_BAND)
            for row, (x, stratum) in enumerate(
                zip(profiles.covariates, profiles.stratum, strict=True)
            )
        ]
        if with_band:
            requests = [replace(request, grid=self._grid(request)) for request in requests]
        fit, asked = NoisyFit(self._sample, self._design), [r.all_times for r in requests]
        point = fit.at(self._hazards.coef[0] * fit.scale)
        hazards = [
            ProfileHazard(fit, point, self._hazard, profiles.take(row), own)
            for row, own in enumerate(asked)
        ]
        influences: list[Any] = [partial(each.influence, self.influence_) for each in hazards]
        if self._design.variance == "jackknife":
            statistic = partial(refitted_hazards, self._design, profiles, asked)
            influences = split_by_request(requests, jackknife(statistic, self._sample, self.n_jobs))
        return [
            from_hazard(request, hazard.values, influence, hazard.slope, self._sample)
            for request, hazard, influence in zip(requests, hazards, influences, strict=True)
        ]

    def entry_distribution(self, times: Any = None, *, level: float = 0.95) -> pd.DataFrame:
        """Estimate the distribution of entry times as it was before any died.

        Those who would have entered late are often not seen. This assumes that entry is independent
        of the covariates within a stratum, and takes their calibrated values as true. Under
        "augmented" it is the weighted distribution (3.13) which that fit holds fixed; otherwise it
        maximises the entry times' likelihood. Either is conditional on entering by the last entry
        seen. If few could have lived that long, it is too high, and its intervals too narrow.

        Parameters
        ----------
        times : array-like, optional
            The default is the distinct entry times, thinned as in `predict_curves`.
        level : float, default=0.95
            The confidence level.

        Returns
        -------
        pandas.DataFrame
            The columns ``term`` ("entry", followed by its stratum if there are strata), ``time``,
            ``estimate`` (the chance to enter by then), ``se``, ``lower`` and ``upper``.
        """
        check_is_fitted(self)
        check_level(level)
        sample, design = self._sample, self._design
        if sample.outcome.entry is None:
            raise ValueError("The target of `fit` had no entry times. Pass `entry` to make_target.")
        check_one_row_each(sample.outcome, "The entry distribution")
        entries, strata = np.unique(sample.outcome.entry), np.unique(sample.stratum)
        times = None if times is None else read_requested_times(times)
        self._repeat_caveats()
        fit = NoisyFit(sample, design)
        curve = EntryCurve(fit, entries, with_influence=True)
        if times is None:
            times = following(spread_times(entries), ((entries, curve.values(s)) for s in strata))
        curve.times = times
        if is_heavily_truncated(fit, self.coef_ * fit.scale):
            warn(
                "Rows at high risk had almost no chance to live to the later entry times, so most "
                "late entries go unseen. The entry distribution is then too high, and its "
                "intervals too narrow. Only its shape among early times can be trusted."
            )
        influences: list[Any] = [partial(curve.influence, stratum) for stratum in strata]
        if design.variance == "jackknife":
            deviations = jackknife(
                partial(refitted_entries, design, strata, times), sample, self.n_jobs
            )
            influences = split_columns(deviations, [len(times)] * len(strata))
        curves = [
            labelled_curve(
                {"term": sample.layout.baseline_name(stratum, "entry")},
                stratum,
                times,
                NO_BAND,
                curve.values(stratum),
                influence,
                sample,
            )
            for stratum, influence in zip(strata, influences, strict=True)
        ]
        table = tabulate(curves, "incidence", level, None, 0)
        table.attrs["kind"] = "entry"
        return table
