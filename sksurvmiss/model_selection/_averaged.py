"""The predictions of a chosen or averaged model."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, MetaEstimatorMixin
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_is_fitted

from .._meta import final_learner, transform
from .._types import Array
from ..inference._curves import Curve
from ..inference._mixture import Mixture


def _has_incidence(selector: Any) -> bool:
    model = getattr(selector, "full_estimator_", final_learner(selector.estimator))
    return hasattr(model, "predict_cumulative_incidence")


class AveragedPredictions(MetaEstimatorMixin, BaseEstimator):
    """The part of `FocusedSelector` that weights its models' predictions."""

    full_estimator_: Any
    _steps: list[Any]
    _members: list[Any]
    _weights: Array

    def _inputs(self, X: Any) -> Any:
        check_is_fitted(self)
        return transform(self._steps, X)

    @property
    def _mixture(self) -> Mixture:
        return Mixture(self._members, self._weights)

    def predict(self, X: Any) -> Array:
        """Return the chosen model's risk score, or the models' weighted mean: higher means earlier.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n_rows, n_columns)
            Columns as in `fit`, also those that were left out.

        Returns
        -------
        numpy.ndarray of shape (n_rows,)
        """
        X = self._inputs(X)
        return self._mixture.mean("_risk", self.full_estimator_._align(X))

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """Return Harrell's concordance of `predict`, as the estimator's own `score` does.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n_rows, n_columns)
            Columns as in `fit`.
        y : numpy.ndarray of shape (n_rows,)
            A target like that of `fit`.
        sample_weight : array-like of shape (n_rows,), optional
            Multiplies the target's weights.

        Returns
        -------
        float
        """
        return self._score(X, y, sample_weight, None)

    def _score(self, X: Any, y: Any, sample_weight: Any, yardstick: pd.DataFrame | None) -> float:
        X, risk = self._inputs(X), partial(self._mixture.mean, "_risk")
        return self.full_estimator_._score(X, y, sample_weight, yardstick, risk)

    def predict_survival_function(
        self, X: Any, return_array: bool = False, *, times: Any = None
    ) -> Array:
        """Predict the chosen model's survival curves, or the models' weighted mean.

        Parameters
        ----------
        X, return_array, times
            As for the estimator's own method.

        Returns
        -------
        numpy.ndarray
            One `sksurv.functions.StepFunction` a row, or values of shape (n_rows, n_times).
        """
        return self._as_asked(X, return_array, times, "_survival")

    def predict_cumulative_hazard_function(
        self, X: Any, return_array: bool = False, *, times: Any = None, cause: Any = None
    ) -> Array:
        """Predict the chosen model's cumulative hazards, or the models' weighted mean.

        Parameters
        ----------
        X, return_array, times, cause
            As for the estimator's own method. Only `CauseSpecificCox` takes a `cause`.

        Returns
        -------
        numpy.ndarray
            One `sksurv.functions.StepFunction` a row, or values of shape (n_rows, n_times).
        """
        if cause is None:
            return self._as_asked(X, return_array, times, "_cumulative_hazard")
        if not _has_incidence(self):
            raise ValueError("This estimator has one cumulative hazard only. Leave out `cause`.")
        return self._as_asked(X, return_array, times, "_hazard_of_cause", cause)

    def _as_asked(self, X: Any, return_array: bool, times: Any, *call: Any) -> Array:
        X = self._inputs(X)
        kind = "survival" if call[0] == "_survival" else "cumulative_hazard"
        predict = partial(self._mixture.mean, *call)
        return self.full_estimator_._as_asked(kind, predict, X, return_array, times)

    @available_if(_has_incidence)
    def predict_cumulative_incidence(self, X: Any, times: Any = None) -> Array:
        """Predict the chosen model's survival and incidences, or the models' weighted mean.

        Parameters
        ----------
        X, times
            As in `CauseSpecificCox.predict_cumulative_incidence`.

        Returns
        -------
        numpy.ndarray of shape (n_rows, 1 + n_causes, n_times)
        """
        X = self._inputs(X)
        predict = partial(self._mixture.mean, "_chances")
        return self.full_estimator_._incidence_as_asked(predict, X, times)

    def _curve_values(self, X: Any, kind: str, times: Array) -> Array:
        X = self._inputs(X)
        return self._mixture.mean("_curve_values", X, kind, times)

    def _curves(self, X: Any, kind: str, times: Any, *, with_band: bool) -> list[Curve]:
        """Serve `predict_curves`, with the full model's intervals, which no selection narrows."""
        X = self._inputs(X)
        times = self._mixture if times is None else times
        curves = self.full_estimator_._curves(X, kind, times, with_band=with_band)
        union = np.unique(np.concatenate([curve.times for curve in curves]))
        values = self._mixture.mean("_curve_values", X, kind, union).reshape(len(curves), -1)
        return [
            replace(curve, estimate=own[np.searchsorted(union, curve.times)], centre=curve.estimate)
            for curve, own in zip(curves, values, strict=True)
        ]
