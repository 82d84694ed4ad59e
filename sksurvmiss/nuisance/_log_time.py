"""The default model for a covariate that was measured only in a sample."""

from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.linear_model import LinearRegression
from sklearn.preprocessing import StandardScaler
from sklearn.utils.validation import check_is_fitted, validate_data

from .._types import Array
from ._design import side_by_side, standardised


class LogTimeRegression(RegressorMixin, BaseEstimator):
    """Least squares on the logarithm of time and the other columns, as in Subedi (2021).

    This is what ``covariate_model=None`` means. It estimates a conditional mean that is linear in
    the logarithm of the first column, which is ``time`` in the frame that plug-ins get, and in the
    other columns. A time below half the least positive training time counts as that.

    Attributes
    ----------
    least_time_ : float
        The floor of the times.
    scaler_ : sklearn.preprocessing.StandardScaler
        Standardises the columns, which keeps the fit accurate whatever their units.
    linear_ : sklearn.linear_model.LinearRegression
        The regression on `model_matrix`.

    Examples
    --------
    >>> from sksurvmiss.nuisance import LogTimeRegression
    >>> LogTimeRegression().fit([[1], [10], [100]], [0, 1, 2]).predict([[1000]]).round(6)
    array([3.])
    """

    def __sklearn_tags__(self) -> Any:
        """Say that y may have several columns."""
        tags = super().__sklearn_tags__()
        tags.target_tags.multi_output = True
        return tags

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Fit the model.

        Parameters
        ----------
        X : array-like of shape (n_rows, n_columns)
            Time first, then any further numeric columns.
        y : array-like of shape (n_rows,) or (n_rows, n_outputs)
            The response.
        sample_weight : array-like of shape (n_rows,), optional
            Weights of the squared errors.

        Returns
        -------
        self
        """
        X, y = validate_data(self, X, y, dtype=float, multi_output=True, y_numeric=True)
        positive = X[X[:, 0] > 0, 0]
        self.least_time_ = float(positive.min()) / 2 if len(positive) else 1.0
        matrix = self._expand(X)
        self.scaler_ = StandardScaler().set_output(transform="default").fit(matrix)
        matrix = standardised(matrix, self.scaler_)
        self.linear_ = LinearRegression().fit(matrix, y, sample_weight=sample_weight)
        return self

    def _expand(self, X: Array) -> Array:
        return side_by_side([np.log(np.maximum(X[:, :1], self.least_time_)), X[:, 1:]])

    def model_matrix(self, X: Any) -> Array:
        """Return the standardised log time and other columns.

        Parameters
        ----------
        X : array-like of shape (n_rows, n_columns)
            Columns as in `fit`.

        Returns
        -------
        numpy.ndarray of shape (n_rows, n_columns)
        """
        check_is_fitted(self)
        X = validate_data(self, X, dtype=float, reset=False)
        return standardised(self._expand(X), self.scaler_)

    def predict(self, X: Any) -> Array:
        """Estimate the mean response.

        Parameters
        ----------
        X : array-like of shape (n_rows, n_columns)
            Columns as in `fit`.

        Returns
        -------
        numpy.ndarray of shape (n_rows,) or (n_rows, n_outputs)
        """
        matrix = self.model_matrix(X)
        return self.linear_.predict(matrix)
