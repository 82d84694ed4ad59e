"""Curves for new rows: reading the rows and the times, and giving the result its shape."""

from functools import partial
from typing import Any

import numpy as np

from .._checks import in_rows, listing, warn
from .._types import Array
from ..data._limits import MAX_CURVE_CELLS, MAX_TABLE_ROWS, check_curve_size
from ..data._recurrence import strata_past_first_events
from ..data._times import TIME_TOLERANCE, read_requested_times, steps_reached
from ..inference._default_times import following, spread_times
from ..inference._mixture import Mixture
from ..inference._step_functions import Predict, step_functions
from ._risk_scores import RiskScores

_PARTS, _LEAST_CELLS = 32, 2**16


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
        return self._as_asked("survival", self._survival, X, return_array, times)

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
        return self._as_asked("cumulative_hazard", self._cumulative_hazard, X, return_array, times)

    def _cumulative_hazard(self, X: Array, strata: Array, times: Array) -> Array:
        """Return that of all causes fitted, in shape (profiles, times)."""
        raise NotImplementedError

    def _survival(self, X: Array, strata: Array, times: Array) -> Array:
        return np.exp(-self._cumulative_hazard(X, strata, times))

    def _curve_values(self, X: Any, kind: str, times: Array) -> Array:
        """Return the estimates of `predict_curves`, in shape (rows, curves of a row, times)."""
        profiles = self._read_profiles(X)
        self._warn_of_later_events(kind, profiles[1])
        return self._values(kind, *profiles, times)

    def _values(self, kind: str, X: Array, strata: Array, times: Array) -> Array:
        hazard = self._cumulative_hazard(X, strata, times)[:, None]
        if kind == "cumulative_hazard":
            return hazard
        return np.exp(-hazard) if kind == "survival" else -np.expm1(-hazard)

    def _as_asked(
        self, kind: str, predict: Predict, X: Any, return_array: bool, times: Any
    ) -> Array:
        """Return curves as an array, or as scikit-survival's step functions."""
        if not isinstance(return_array, bool | np.bool_):
            raise ValueError(
                f"`return_array` must be True or False; got {return_array!r}. Give times by "
                "keyword, as `times=`."
            )
        profiles = self._read_profiles(X)
        requested = self._read_times(times, profiles)
        values = self._in_parts(kind, predict, profiles, requested)
        if return_array or times is not None:
            return values
        return step_functions(requested, values, predict, *profiles)

    def _in_parts(
        self, kind: str, predict: Predict, profiles: tuple[Array, Array], times: Array
    ) -> Array:
        """Predict a few rows at a time, so that working arrays stay small beside the result."""
        covariates, stratum = profiles
        self._warn_of_later_events(kind, stratum)
        n_causes = len(self._sample.outcome.causes)
        n_parts = min(len(stratum), _PARTS * n_causes, len(stratum) * len(times) // _LEAST_CELLS)
        if n_parts < 2:
            return predict(covariates, stratum, times)
        result = None
        for rows in np.array_split(np.argsort(stratum, kind="stable"), n_parts):
            part = predict(covariates[rows], stratum[rows], times)
            result = np.empty((len(stratum), *part.shape[1:])) if result is None else result
            result[rows] = part
        return np.asarray(result)

    def _warn_of_later_events(self, kind: str, stratum: Array) -> None:
        if (
            kind != "cumulative_hazard"
            and np.isin(strata_past_first_events(self._sample), stratum).any()
        ):
            warn(
                "Some subjects have rows after an event, as with recurrent events or an "
                "illness-death table. This curve counts their later events and time at risk too, "
                "so it is not the chance of a first event, or of none. For that, fit only the rows "
                "up to each subject's first event. Hazard ratios and cumulative hazards describe "
                "all events, and are not affected."
            )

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
        self, kind: str, times: Any, profiles: tuple[Array, Array], n_curves: int = 1
    ) -> list[Array]:
        """Give the times of `predict_curves`. A mixture stands for its own default times."""
        self._warn_of_later_events(kind, profiles[1])
        check = partial(check_curve_size, len(profiles[0]), n_curves, most=MAX_TABLE_ROWS)
        if times is None:
            times = Mixture([self], np.ones(1))
        if not isinstance(times, Mixture):
            check(np.size(times))
            return [self._read_times(times, profiles)] * len(profiles[0])
        check(len(spread_times(self.unique_times_)))
        # Profiles that are followed equally long share their times, so that they can be compared.
        ends = self._horizon(*profiles)
        _, first, group = np.unique(
            steps_reached(self.unique_times_, ends), return_index=True, return_inverse=True
        )
        shared = [
            following(
                spread_times(self.unique_times_, ends[row]),
                (
                    self._moves(kind, times, *(own[[at]] for own in profiles))
                    for at in np.flatnonzero(group == number)
                ),
            )
            for number, row in enumerate(first)
        ]
        check(max(map(len, shared)))
        return [shared[number] for number in group]

    def _moves(self, kind: str, model: Mixture, x: Array, stratum: Array) -> tuple[Array, Array]:
        """Follow one profile's curve for all causes, which moves at least as much as any one's."""
        changes = np.unique(np.hstack([own._change_times(x, stratum) for own in model.models]))
        if kind == "cumulative_hazard":
            return changes, model.mean("_cumulative_hazard", x, stratum, changes)[0]
        return changes, 1 - model.mean("_survival", x, stratum, changes)[0]

    def _change_times(self, x: Array, stratum: Array) -> Array:
        """Give the times at which one profile's curve may change, closely enough to draw it."""
        return self.unique_times_
