"""The curves that a fitted `CauseSpecificCox` predicts."""

from functools import partial
from typing import Any

import numpy as np

from .._types import Array
from ..data._status import cause_index
from ..inference._step_functions import Predict
from ._cause_specific_fit import CauseSpecificFit, Refit, Settings, refit
from ._cause_specific_influence import HazardInfluence
from ._proportional_curves import ProportionalCurves
from ._unknown_causes import UnknownCauseEstimator


class CauseSpecificCurves(UnknownCauseEstimator, ProportionalCurves):
    """The part of `CauseSpecificCox` that turns fitted hazards into curves."""

    _settings: Settings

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
        if cause is None:
            return super().predict_cumulative_hazard_function(X, return_array, times=times)
        return self._as_asked(
            "cumulative_hazard", partial(self._hazard_of_cause, cause), X, return_array, times
        )

    def _hazard_of_cause(self, cause: Any, X: Array, strata: Array, times: Array) -> Array:
        at = cause_index(self.causes_, cause)
        return self._hazards.predict("cumulative_hazard", X, strata, times)[:, at]

    def _survival(self, X: Array, strata: Array, times: Array) -> Array:
        return self._hazards.predict("survival", X, strata, times)[:, 0]

    def _values(self, kind: str, X: Array, strata: Array, times: Array) -> Array:
        return self._hazards.predict(kind, X, strata, times)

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
        return self._incidence_as_asked(self._chances, X, times)

    def _incidence_as_asked(self, predict: Predict, X: Any, times: Any) -> Array:
        profiles = self._read_profiles(X)
        requested = self._read_times(times, profiles, 1 + len(self.causes_))
        return self._in_parts("incidence", predict, profiles, requested)

    def _chances(self, X: Array, strata: Array, times: Array) -> Array:
        parts = [self._values(kind, X, strata, times) for kind in ("survival", "incidence")]
        return np.concatenate(parts, axis=1)

    def _hazard_influence(self) -> HazardInfluence:
        fit = CauseSpecificFit(self._sample, self._settings, self._restore_shares())
        return HazardInfluence(fit, self._hazards, self.influence_)

    def _jackknife_refit(self) -> Refit | None:
        return partial(refit, self._settings) if self._settings.variance == "jackknife" else None
