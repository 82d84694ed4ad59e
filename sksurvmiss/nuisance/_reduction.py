"""Transformers that reduce many columns to linear indices, for a smoother."""

from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, ClassNamePrefixFeaturesOutMixin, TransformerMixin
from sklearn.utils.validation import check_is_fitted, validate_data

from .._checks import check_integer
from .._types import Array
from ..inputs._vectors import read_weights
from ..solvers._linalg import project, weighted_centre_and_scale, weighted_gram, whitening
from ..solvers._risk_sets import scatter


class LinearReduction(ClassNamePrefixFeaturesOutMixin, TransformerMixin, BaseEstimator):
    """The base of the reductions, which differ in how `fit` chooses the indices."""

    mean_: Array
    components_: Array
    _directions: Array

    def __sklearn_tags__(self) -> Any:
        """Say that y is required."""
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        return tags

    def transform(self, X: Any) -> Array:
        """Return the indices.

        Parameters
        ----------
        X : array-like of shape (n_rows, n_columns)
            Columns as in `fit`.

        Returns
        -------
        numpy.ndarray of shape (n_rows, n_indices)
        """
        check_is_fitted(self)
        centred = validate_data(self, X, dtype=float, reset=False) - self.mean_
        return project(centred, self.components_)

    def _coordinates(self, X: Any) -> Array:
        """Return all directions of the columns, uncorrelated and with variance 1."""
        return (np.asarray(X, dtype=float) - self.mean_) @ self._directions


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
        """Differentiate an index's slopes to each row's part of the total weight."""
        slopes, residual = self._slopes[:, index], self._residuals[:, index]
        z = coordinates @ slopes  # the index
        return coordinates * residual[:, None] - np.outer(z * residual + (z**2 - 1) / 2, slopes)


class SlicedInverseRegression(LinearReduction):
    """Reduce the columns to the few linear indices that the response depends on (Li, 1991).

    The rows are sliced by the response, and the indices are the directions in which the slices'
    means differ most, against the columns' own covariance. This assumes that the response depends
    on X through those indices alone, and that the columns are roughly linear in them, as they are
    when elliptical. It cannot see a dependence that is symmetric about the mean. For two classes
    the one index is that of linear discriminant analysis.

    Placed just before a `KernelClassifier` in a plug-in, it gets the weights too, and the standard
    errors include its estimation.

    Parameters
    ----------
    n_components : int, default=1
        The number of indices; at most one fewer than there are slices.
    n_slices : int, default=10
        A numeric response with more values than this is cut into slices of about equal weight.
        Otherwise each value is a slice.

    Attributes
    ----------
    components_ : numpy.ndarray of shape (n_components, n_columns)
        The indices' coefficients. The indices are uncorrelated, with variance 1.
    eigenvalues_ : numpy.ndarray
        The part of each direction's variance that lies between slices, for all directions, in
        descending order. A sharp fall shows how many indices are needed.
    mean_ : numpy.ndarray of shape (n_columns,)
        The columns' weighted means, at which the indices are 0.

    Examples
    --------
    >>> import numpy as np
    >>> from sksurvmiss.nuisance import SlicedInverseRegression
    >>> X = np.random.default_rng(0).normal(size=(5000, 3))
    >>> y = np.exp(0.8 * X[:, 0] + 0.6 * X[:, 1])
    >>> np.abs(SlicedInverseRegression().fit(X, y).components_).round(1)
    array([[0.8, 0.6, 0. ]])
    """

    def __init__(self, *, n_components: int = 1, n_slices: int = 10) -> None:
        self.n_components = n_components
        self.n_slices = n_slices

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Find the indices.

        Parameters
        ----------
        X : array-like of shape (n_rows, n_columns)
            Numeric columns. Constant and collinear ones do no harm.
        y : array-like of shape (n_rows,)
            Class labels or a numeric response.
        sample_weight : array-like of shape (n_rows,), optional
            Their scale changes nothing.

        Returns
        -------
        self
        """
        check_integer("n_components", self.n_components, 1)
        check_integer("n_slices", self.n_slices, 2)
        X, y = validate_data(self, X, y, dtype=float, ensure_min_samples=2)
        weight = read_weights(sample_weight, len(X))
        X, y, weight = X[weight > 0], y[weight > 0], weight[weight > 0] / weight.sum()
        self.mean_, scale = weighted_centre_and_scale(X, weight)
        centred = (X - self.mean_) * (scale > 0)
        to_white = whitening(weighted_gram(centred, weight))

        self._slice = _slices(y, weight, self.n_slices)
        mass = np.bincount(self._slice, weight)
        most = min(len(mass) - 1, to_white.shape[1])
        if self.n_components > most:
            raise ValueError(
                f"`n_components` is {self.n_components}, but {len(mass)} classes or slices and "
                f"{to_white.shape[1]} independent columns give at most {most}. Lower it."
            )
        means = scatter(self._slice, len(mass), weight, centred) / mass[:, None]
        values, vectors = np.linalg.eigh(weighted_gram(means @ to_white, mass))
        directions = to_white @ vectors[:, ::-1]
        loadings = directions * scale[:, None]
        leading = np.take_along_axis(loadings, np.abs(loadings).argmax(axis=0)[None], axis=0)
        self._directions = directions * np.sign(leading)
        self._slice_means = means @ self._directions
        self.eigenvalues_ = np.maximum(values[::-1], 0)
        self.components_ = self._directions[:, : self.n_components].T
        self._n_features_out = self.n_components
        return self

    def _moves(self, index: int, coordinates: Array) -> Array:
        """Return how much of each direction an index gains with a training row's weight.

        This is first-order perturbation of the eigenvector, per part of the total weight.
        """
        z, means = coordinates[:, [index]], self._slice_means[self._slice]
        value = self.eigenvalues_[index]
        change = coordinates * (means[:, [index]] - value * z) + means * (z - means[:, [index]])
        gap = value - self.eigenvalues_
        gap[index] = np.inf
        moves = change / gap
        moves[:, [index]] = (1 - z**2) / 2  # which keeps its variance at 1
        return moves


def _slices(y: Array, weight: Array, n_slices: int) -> Array:
    """Return each row's slice. Equal responses share one."""
    values, code = np.unique(y, return_inverse=True)
    if len(values) <= n_slices or isinstance(values[0], str):
        return code
    mass = np.bincount(code, weight)
    middle = np.cumsum(mass) - mass / 2
    return np.unique(np.floor(middle * n_slices + 1e-9), return_inverse=True)[1][code]
