"""Kernel smoothers as scikit-learn estimators."""

from typing import Any, Literal, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted, validate_data

from .._checks import check_option
from .._notes import Note, SmootherWarning, warn_notes
from .._types import Array, Columns
from ..inputs._frame import select_columns
from ..inputs._vectors import read_weights
from ..solvers._kernels import KERNELS
from ..solvers._linalg import weighted_centre_and_scale
from ._smoother import (
    Smoother,
    cross_validated_multiple,
    looks_discrete,
    read_bandwidth,
    rule_of_thumb,
    warn_of_long_tails,
)

_MOST_CONTINUOUS = 3
_MANY_EMPTY = 0.05
_BOUND_MATTERS = 0.005  # the mean change, as a part of the response's range


class _KernelSmoother(BaseEstimator):
    """What the classifier and the regressor share."""

    def __init__(
        self,
        *,
        bandwidth: Any = "auto",
        kernel: str = "epanechnikov",
        order: int | Literal["auto"] = "auto",
        discrete: Columns = "auto",
    ) -> None:
        self.bandwidth = bandwidth
        self.kernel = kernel
        self.order = order
        self.discrete = discrete

    def _fit(self, X: Array, response: Array, sample_weight: Any) -> Self:
        check_option("kernel", self.kernel, ("epanechnikov", "gaussian"))
        check_option("order", self.order, ("auto", 2, 4))
        weight = read_weights(sample_weight, len(X))
        kept = weight > 0
        self._X, self._response, self._weight = X[kept], response[kept], weight[kept]
        self._centre, self.scale_ = weighted_centre_and_scale(self._X, self._weight)
        n_rows = max(weight.sum(), kept.sum())
        discrete = self._discrete_columns(n_rows) | (self.scale_ == 0)

        rule = self.bandwidth if isinstance(self.bandwidth, str) else None
        if rule in ("auto", "cv", "liu"):
            width = rule_of_thumb(rule, self.kernel, n_rows, (~discrete).sum())
            self.bandwidth_ = ~discrete * width
        else:
            self.bandwidth_ = read_bandwidth(self.bandwidth, discrete)
        n_continuous = np.count_nonzero(self.bandwidth_)
        by_rule = 4 if rule == "auto" and n_continuous > 1 else 2
        self.order_ = by_rule if self.order == "auto" else int(self.order)
        self._kernel_name = self.kernel
        if n_continuous > _MOST_CONTINUOUS:
            text = (
                f"{type(self).__name__} is smoothing over {n_continuous} continuous columns. "
                f"With more than {_MOST_CONTINUOUS}, windows are either empty or too wide. "
                "Reduce them first, in a Pipeline, with "
                "sksurvmiss.nuisance.SlicedInverseRegression."
            )
            warn_notes(Note("many_smoothed_columns", text, SmootherWarning))
        if rule == "auto":
            names = getattr(self, "feature_names_in_", np.arange(self.n_features_in_))
            smooth = self.bandwidth_ > 0
            warn_of_long_tails(self._X[:, smooth], self._weight, names[smooth])
        if rule == "cv":
            self.bandwidth_ *= cross_validated_multiple(self._smoother())
        return self

    def _discrete_columns(self, n_rows: float) -> Array:
        if isinstance(self.discrete, str) and self.discrete == "auto":
            return looks_discrete(self._X, n_rows)
        frame = pd.DataFrame(self._X, columns=getattr(self, "feature_names_in_", None), copy=False)
        return np.isin(np.arange(frame.shape[1]), select_columns(frame, self.discrete, "discrete"))

    def _smoother(self) -> Smoother:
        kernel, width = KERNELS[self._kernel_name, self.order_], self.bandwidth_ * self.scale_
        return Smoother(kernel, self._X, self._response, self._weight, self._centre, width)

    def _read(self, X: Any) -> Array:
        check_is_fitted(self)
        return validate_data(self, X, dtype=float, reset=False)

    def _mean(self, X: Any) -> Array:
        X = self._read(X)
        windows = self._smoother().windows(X)
        if windows.empty.mean() > _MANY_EMPTY:
            text = (
                f"The window of {type(self).__name__} is empty for {windows.empty.sum()} of "
                f"{len(X)} rows, which get the mean of a wider group. Raise its `bandwidth`, "
                "or give it fewer columns."
            )
            warn_notes(Note("empty_windows", text, SmootherWarning))
        return windows.mean

    def _warn_if_bound_matters(self, change: Array) -> None:
        """Warn if clipping moved the predictions much. `change` is in parts of their range."""
        if change.mean() > _BOUND_MATTERS:
            text = (
                f"The fourth-order kernel of {type(self).__name__} left the possible range in "
                f"{np.count_nonzero(change > 1e-9)} of {len(change)} rows, which were set to "
                "its bound. Use `order=2`, or a larger `bandwidth`."
            )
            warn_notes(Note("bounded_smoother", text, SmootherWarning))

    def is_empty(self, X: Any) -> Array:
        """Tell for which rows the window is empty, so that a wider group's mean stands in.

        Parameters
        ----------
        X : array-like of shape (n_rows, n_columns)
            Columns as in `fit`.

        Returns
        -------
        numpy.ndarray of shape (n_rows,)
        """
        X = self._read(X)
        return self._smoother().windows(X).empty


class KernelClassifier(ClassifierMixin, _KernelSmoother):
    """Class probabilities by Nadaraya-Watson smoothing with a product kernel.

    The probability of a class is its weighted share among nearby training rows, as in equations
    (10) and (13) of Qiu et al. (2019). This assumes only that it is smooth in the continuous
    columns. Discrete columns are matched exactly. A row whose window is empty gets the shares
    among all rows that match on the discrete columns, or failing that among all rows. A
    fourth-order kernel's negative probabilities are set to 0, and the rest rescaled. Either brings
    a warning when it is more than rare.

    One or two continuous columns take O(n log n) time, and more take up to O(n^2).

    Parameters
    ----------
    bandwidth : float, array-like, "auto", "cv" or "liu", default="auto"
        The window's half-width, in weighted standard deviations of each column; for the Gaussian
        kernel, its standard deviation. An array has a value for each column, or for each
        continuous one; 0 asks for exact matching. "auto" is the rule of Qiu et al. for d
        continuous columns: ``h = 4 * n ** (-1 / (2 * d + 1))``, with a half-width of
        ``sqrt(5) * h``. "cv" is the multiple of that, from 1/16 to 2.8, with the least
        leave-one-out squared error. "liu" is the narrower rule of Liu et al. (2010), a half-width
        of ``2 * n ** (-1 / (d + 2))``.
    kernel : {"epanechnikov", "gaussian"}, default="epanechnikov"
        The kernel of each continuous column.
    order : {"auto", 2, 4}, default="auto"
        A fourth-order kernel has less bias, but is negative in its tails. "auto" is 4 under
        ``bandwidth="auto"`` with several continuous columns, as that rule requires, and else 2.
    discrete : columns or "auto", default="auto"
        The columns to match exactly, by name, position or mask. "auto" takes those with two
        values, or with up to five that average ten rows each.

    Attributes
    ----------
    classes_ : numpy.ndarray of shape (n_classes,)
        The labels, sorted.
    bandwidth_ : numpy.ndarray of shape (n_columns,)
        The bandwidths used, and 0 for the discrete columns.
    scale_ : numpy.ndarray of shape (n_columns,)
        The standard deviations that they multiply.
    order_ : int
        The order used.

    Examples
    --------
    >>> from sksurvmiss.nuisance import KernelClassifier
    >>> model = KernelClassifier(bandwidth=1).fit([[1], [2], [3], [4]], ["a", "a", "b", "b"])
    >>> model.predict_proba([[1.5], [2.5]]).tolist()
    [[1.0, 0.0], [0.5, 0.5]]
    """

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Keep the training rows, and settle the bandwidths.

        Parameters
        ----------
        X : array-like of shape (n_rows, n_columns)
            Numeric columns.
        y : array-like of shape (n_rows,)
            Class labels.
        sample_weight : array-like of shape (n_rows,), optional
            The rules take n to be their sum, or the number of rows if that is larger.

        Returns
        -------
        self
        """
        X, y = validate_data(self, X, y, dtype=float)
        check_classification_targets(y)
        self.classes_, code = np.unique(y, return_inverse=True)
        # The first class's share is what the others leave.
        indicators = (code[:, None] == np.arange(1, len(self.classes_))) * 1.0
        return self._fit(X, indicators, sample_weight)

    def predict_proba(self, X: Any) -> Array:
        """Estimate the probability of each class.

        Parameters
        ----------
        X : array-like of shape (n_rows, n_columns)
            Columns as in `fit`.

        Returns
        -------
        numpy.ndarray of shape (n_rows, n_classes)
        """
        raw = with_first_class(self._mean(X))
        bounded = np.maximum(raw, 0)
        self._warn_if_bound_matters(np.minimum((bounded - raw).sum(axis=1), 1))
        return bounded / bounded.sum(axis=1, keepdims=True)

    def predict(self, X: Any) -> Array:
        """Return the most probable class.

        Parameters
        ----------
        X : array-like of shape (n_rows, n_columns)
            Columns as in `fit`.

        Returns
        -------
        numpy.ndarray of shape (n_rows,)
        """
        most_probable = self.predict_proba(X).argmax(axis=1)
        return self.classes_[most_probable]


class KernelRegressor(RegressorMixin, _KernelSmoother):
    """A conditional mean by Nadaraya-Watson smoothing with a product kernel.

    The prediction is the weighted mean response of nearby training rows. This assumes only that
    the mean is smooth in the continuous columns. Discrete columns are matched exactly. A row whose
    window is empty gets the mean of all rows that match on the discrete columns, or failing that
    of all rows. A fourth-order kernel's prediction is held within the range of the training
    responses. Either brings a warning when it is more than rare.

    Parameters
    ----------
    bandwidth : float, array-like, "auto", "cv" or "liu", default="auto"
        The window's half-width in standard deviations of each column, or a rule.
    kernel : {"epanechnikov", "gaussian"}, default="epanechnikov"
        The kernel of each continuous column.
    order : {"auto", 2, 4}, default="auto"
        The kernel's order.
    discrete : columns or "auto", default="auto"
        The columns to match exactly.

    Attributes
    ----------
    bandwidth_ : numpy.ndarray of shape (n_columns,)
        The bandwidths used, and 0 for the discrete columns.
    scale_ : numpy.ndarray of shape (n_columns,)
        The standard deviations that they multiply.
    order_ : int
        The order used.

    See Also
    --------
    KernelClassifier : Describes the parameters in full.

    Examples
    --------
    >>> from sksurvmiss.nuisance import KernelRegressor
    >>> KernelRegressor(bandwidth=1).fit([[1], [2], [3], [4]], [1, 2, 4, 8]).predict([[2.5]])
    array([3.])
    """

    def __sklearn_tags__(self) -> Any:
        """Say that y may have several columns, and that many columns of X are fitted poorly."""
        tags = super().__sklearn_tags__()
        tags.target_tags.multi_output = True
        tags.regressor_tags.poor_score = True
        return tags

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Keep the training rows, and settle the bandwidths.

        Parameters
        ----------
        X : array-like of shape (n_rows, n_columns)
            Numeric columns.
        y : array-like of shape (n_rows,) or (n_rows, n_outputs)
            The response.
        sample_weight : array-like of shape (n_rows,), optional
            The rules take n to be their sum, or the number of rows if that is larger.

        Returns
        -------
        self
        """
        X, y = validate_data(self, X, y, dtype=float, multi_output=True, y_numeric=True)
        self._output_shape = y.shape[1:]
        return self._fit(X, np.asarray(y, dtype=float).reshape(len(y), -1), sample_weight)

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
        raw = self._mean(X)
        least, most = self._response.min(axis=0), self._response.max(axis=0)
        bounded, span = raw.clip(least, most), np.where(most > least, most - least, np.inf)
        self._warn_if_bound_matters(np.minimum(np.abs(bounded - raw) / span, 1).max(axis=1))
        return bounded.reshape(len(raw), *self._output_shape)


def with_first_class(shares: Array) -> Array:
    """Prepend the first class's probability, which is 1 less the sum of the others."""
    return np.column_stack([1 - shares.sum(axis=1), shares])
