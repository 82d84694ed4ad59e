"""A linear index for each response, so that a smoother needs one column for it."""

from typing import Any, Self

import numpy as np
from sklearn.utils.validation import validate_data

from .._types import Array
from ..data._vectors import read_weights
from ..solvers._linalg import weighted_gram, whitening
from ..solvers._scaling import weighted_centre_and_scale
from ._reduction import LinearReduction


class LinearIndex(LinearReduction):
    """Reduce the columns to the least squares prediction of each response, with variance 1.

    This is the reduction that Liu et al. (2010) suggest, and that `AuxiliaryCox` uses by default.
    It assumes that the response depends on the columns through those predictions alone. Placed just
    before a kernel smoother, it gets the weights too, and the standard errors allow for it.
    `AuxiliaryCox` takes the regression within the risk sets, given 40 validated events.

    Attributes
    ----------
    components_ : numpy.ndarray of shape (n_responses, n_columns)
        The indices' coefficients.
    mean_ : numpy.ndarray of shape (n_columns,)
        The columns' weighted means, at which the indices are 0.

    Examples
    --------
    >>> from sksurvmiss.nuisance import LinearIndex
    >>> LinearIndex().fit_transform([[0, 0], [0, 1], [1, 0], [1, 1]], [5, 5, 7, 7]).round(6).ravel()
    array([-1., -1.,  1.,  1.])
    """

    _is_imposed = False

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Find the indices.

        Parameters
        ----------
        X : array-like of shape (n_rows, n_columns)
            Numeric columns. Constant and collinear ones do no harm.
        y : array-like of shape (n_rows,) or (n_rows, n_responses)
            Numeric responses.
        sample_weight : array-like of shape (n_rows,), optional
            Their scale changes nothing.

        Returns
        -------
        self
        """
        X, y = validate_data(self, X, y, dtype=float, multi_output=True, y_numeric=True)
        weight = read_weights(sample_weight, len(X))
        X = X[weight > 0]
        y = y[weight > 0].reshape((weight > 0).sum(), -1)
        weight = weight[weight > 0] / weight.sum()
        self.mean_, scale = weighted_centre_and_scale(X, weight)
        self._directions = whitening(weighted_gram((X - self.mean_) * (scale > 0), weight))
        coordinates, centred = self._coordinates(X), y - weighted_centre_and_scale(y, weight)[0]
        slopes = (coordinates.T * weight) @ centred
        spread = np.linalg.norm(slopes, axis=0)
        spread[spread == 0] = np.inf
        self._slopes, self._residuals = slopes / spread, (centred - coordinates @ slopes) / spread
        self.components_ = (self._directions @ self._slopes).T
        self._n_features_out, self._is_imposed = len(self.components_), False
        return self

    def _impose(self, slopes: Array) -> None:
        """Take other slopes of length 1. `_moves` then gives only the indices' change of scale."""
        self._slopes, self._residuals, self._is_imposed = slopes, 0 * self._residuals, True
        self.components_ = (self._directions @ slopes).T

    def _moves(self, index: int, coordinates: Array) -> Array:
        """Return how much of each coordinate an index gains with a row's part of the weight."""
        slopes, residual = self._slopes[:, index], self._residuals[:, index]
        own = coordinates @ slopes
        return coordinates * residual[:, None] - np.outer(own * residual + (own**2 - 1) / 2, slopes)
