"""Curves for new rows: reading the rows and the times, and giving the result its shape."""

from typing import Any

import numpy as np

from .._checks import in_rows, listing, warn
from .._types import Array
from ..data._limits import MAX_CURVE_CELLS, MAX_TABLE_ROWS, check_curve_size
from ..data._times import TIME_TOLERANCE, read_requested_times
from ..inference._curves import default_times
from ..inference._step_functions import Predict, step_functions
from ._risk_scores import RiskScores


class ProfileCurves(RiskScores):
    """The part of every estimator that predicts curves from its `_cumulative_hazard`."""

    def predict_survival_function(
        self, X: Any, return_array: bool = False, *, times: Any = None
    ) -> Array:
        """Predict the chance of no event, with each row's covariates held fixed from time 0.

        This is ``exp(-cumulative hazard)``, or for `AalenJohansen` the product-limit estimate.
        Beyond the follow-up of rows like it, a curve repeats its last value.

        `RankAFT` fits one cause, so under competing risks its survival is a net one: that with the
        other causes removed, if the causes act independently. One minus it overstates the chance
        of an event of that cause, which `CauseSpecificCox` predicts.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n_rows, n_columns)
            Covariates and strata, read as in `predict`.
        return_array : bool, default=False
            Whether to return the values at ``unique_times_`` in place of functions.
        times : array-like, optional
            Return the values at these times, as an array.

        Returns
        -------
        numpy.ndarray
            One `sksurv.functions.StepFunction` a row, or values of shape (n_rows, n_times).
        """
        return self._as_asked(self._survival, X, return_array, times)

    def predict_cumulative_hazard_function(
        self, X: Any, return_array: bool = False, *, times: Any = None
    ) -> Array:
        """Predict the cumulative hazard, with each row's covariates held fixed from time 0.

        For `RankAFT` it is that of the fitted cause, among those who are free of every cause. A
        fitted additive hazard can be negative, so `AdditiveHazards` gives its running maximum.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n_rows, n_columns)
            Covariates and strata, read as in `predict`.
        return_array : bool, default=False
            Whether to return the values at ``unique_times_`` in place of functions.
        times : array-like, optional
            Return the values at these times, as an array.

        Returns
        -------
        numpy.ndarray
            One `sksurv.functions.StepFunction` a row, or values of shape (n_rows, n_times).
        """
        return self._as_asked(self._cumulative_hazard, X, return_array, times)

    def _cumulative_hazard(self, X: Array, strata: Array, times: Array) -> Array:
        """Return that of all causes fitted, in shape (profiles, times)."""
        raise NotImplementedError

    def _survival(self, X: Array, strata: Array, times: Array) -> Array:
        return np.exp(-self._cumulative_hazard(X, strata, times))

    def _curve_values(self, X: Any, kind: str, times: Array) -> Array:
        """Return the estimates of `predict_curves`, in shape (rows, curves of a row, times)."""
        hazard = self._cumulative_hazard(*self._read_profiles(X), times)[:, None]
        if kind == "cumulative_hazard":
            return hazard
        return np.exp(-hazard) if kind == "survival" else -np.expm1(-hazard)

    def _as_asked(self, predict: Predict, X: Any, return_array: bool, times: Any) -> Array:
        """Return curves as an array, or as scikit-survival's step functions."""
        if not isinstance(return_array, bool | np.bool_):
            raise ValueError(
                f"`return_array` must be True or False; got {return_array!r}. Give times by "
                "keyword, as `times=`."
            )
        profiles = self._read_profiles(X)
        requested = self._read_times(times, profiles)
        if return_array or times is not None:
            return predict(*profiles, requested)
        return step_functions(requested, predict, *profiles)

    def _read_profiles(self, X: Any) -> tuple[Array, Array]:
        """Return the covariates and the stratum of each row."""
        frame = self._align(X)
        layout = self._sample.layout
        covariates, stratum = self._covariates(frame), layout.read_strata(frame)
        self._check_baselines(stratum)
        return covariates, stratum

    def _fitted_strata(self) -> Array:
        """List, with any repeats, the strata that have a baseline."""
        return self._sample.stratum

    def _check_baselines(self, stratum: Array) -> None:
        layout = self._sample.layout
        if len(unfitted := np.setdiff1d(stratum, self._fitted_strata())):
            raise ValueError(
                f"Stratum {listing(np.array(layout.stratum_names)[unfitted])} has no baseline: "
                "its rows were all incomplete cases. Merge rare strata."
            )

    def _horizon(self, covariates: Array, stratum: Array) -> Array:
        """Return the last time of which the data speak, for each profile."""
        return self._sample.stratum_maximum(self._sample.outcome.time)[stratum]

    def _read_times(self, times: Any, profiles: tuple[Array, Array], n_curves: int = 1) -> Array:
        requested = self.unique_times_ if times is None else read_requested_times(times)
        check_curve_size(len(profiles[0]), n_curves, len(requested), MAX_CURVE_CELLS)
        if times is None:
            return requested
        horizon = self._horizon(*profiles)
        if (beyond := requested.max() > horizon * (1 + TIME_TOLERANCE)).any():
            warn(
                f"`times` reaches {requested.max():g}, but follow-up ends at {horizon.min():g} "
                f"for the likes of X {in_rows(beyond)}. The data say nothing of later times: "
                "the curves there repeat their last value."
            )
        return requested

    def _times_by_profile(
        self, times: Any, profiles: tuple[Array, Array], n_curves: int = 1
    ) -> list[Array]:
        """Give the times of `predict_curves`."""
        n_times = np.size(default_times(self.unique_times_, np.inf) if times is None else times)
        check_curve_size(len(profiles[0]), n_curves, n_times, MAX_TABLE_ROWS)
        if times is None:
            return [default_times(self.unique_times_, end) for end in self._horizon(*profiles)]
        return [self._read_times(times, profiles)] * len(profiles[0])
