"""The default model for the cause of an event, and for whether it is known."""

from typing import Any, Literal, Self

import numpy as np
from scipy.interpolate import CubicSpline
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.linear_model import LogisticRegression
from sklearn.preprocessing import StandardScaler
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted, validate_data

from .._checks import check_integer, check_non_negative
from .._types import Array

# The rows that the smaller classes need, on average, for a second term, a third, and so on.
_ROWS_FOR_NEXT_TERM = (20, 40, 80, 400, 2000)


class SplineLogisticRegression(ClassifierMixin, BaseEstimator):
    """Logistic regression with a natural cubic spline in the rank of time.

    This is what ``cause_model=None`` and ``missingness_model=None`` mean. It estimates class
    probabilities whose log-odds are a smooth function of the first column, which is ``time`` in
    the frame that plug-ins get, plus a linear function of the other columns. It has no
    interactions. Ranks are taken among the distinct training times, so no monotone change of the
    time scale alters the fit, and the spline is flat beyond the times seen.

    Parameters
    ----------
    n_terms : int or "auto", default="auto"
        The spline's degrees of freedom; 1 is a straight line in the rank. "auto" starts at 1, and
        adds a term when the classes other than the largest average 20, 40, 80, 400 and 2,000 rows.
    alpha : float, default=0.1
        Ridge penalty on the coefficients of the standardised columns. The default is like a
        normal prior with standard deviation 3: it keeps them finite when a class is rare.

    Attributes
    ----------
    classes_ : numpy.ndarray of shape (n_classes,)
        The labels, sorted.
    n_terms_ : int
        The terms used, at most one fewer than there are distinct times.
    times_ : numpy.ndarray
        The distinct training times.
    scaler_ : sklearn.preprocessing.StandardScaler
        Standardises the spline terms and the other columns.
    logistic_ : sklearn.linear_model.LogisticRegression
        The regression on `model_matrix`.

    Examples
    --------
    >>> import numpy as np
    >>> from sksurvmiss.nuisance import SplineLogisticRegression
    >>> time = np.linspace(0, 1, 300)[:, None]
    >>> cause = np.where(np.abs(time[:, 0] - 0.5) < 0.2, "middle", "early or late")
    >>> SplineLogisticRegression().fit(time, cause).predict([[0.1], [0.5], [0.9]]).tolist()
    ['early or late', 'middle', 'early or late']
    """

    def __init__(self, *, n_terms: int | Literal["auto"] = "auto", alpha: float = 0.1) -> None:
        self.n_terms = n_terms
        self.alpha = alpha

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Fit the model.

        Parameters
        ----------
        X : array-like of shape (n_rows, n_columns)
            Time first, then any further numeric columns.
        y : array-like of shape (n_rows,)
            Class labels.
        sample_weight : array-like of shape (n_rows,), optional
            Weights of the likelihood. The ranks and the standardisation are unweighted.

        Returns
        -------
        self
        """
        check_non_negative("alpha", self.alpha)
        X, y = validate_data(self, X, y, dtype=float)
        check_classification_targets(y)
        self.classes_, counts = np.unique(y, return_counts=True)
        self.times_ = np.unique(X[:, 0])
        self.n_terms_ = max(min(self._wanted_terms(counts), len(self.times_) - 1), 1)
        self.scaler_ = StandardScaler().set_output(transform="default")
        self.logistic_ = LogisticRegression(
            C=1 / self.alpha if self.alpha else np.inf, solver="newton-cholesky", tol=1e-10
        ).fit(self.scaler_.fit_transform(self._expand(X)), y, sample_weight=sample_weight)
        return self

    def _wanted_terms(self, counts: Array) -> int:
        if self.n_terms != "auto":
            check_integer("n_terms", self.n_terms, 1)
            return int(self.n_terms)
        smaller = (counts.sum() - counts.max()) / max(len(counts) - 1, 1)
        return 1 + sum(int(smaller >= rows) for rows in _ROWS_FOR_NEXT_TERM)

    def _expand(self, X: Array) -> Array:
        rank = np.interp(X[:, 0], self.times_, np.linspace(0, 1, len(self.times_)))
        knots = np.linspace(0, 1, self.n_terms_ + 1)
        basis = CubicSpline(knots, np.eye(len(knots))[:, 1:], bc_type="natural")
        return np.hstack([basis(rank), X[:, 1:]])

    def model_matrix(self, X: Any) -> Array:
        """Return the standardised spline terms and other columns.

        Parameters
        ----------
        X : array-like of shape (n_rows, n_columns)
            Columns as in `fit`.

        Returns
        -------
        numpy.ndarray of shape (n_rows, n_terms_ + n_columns - 1)
        """
        check_is_fitted(self)
        X = validate_data(self, X, dtype=float, reset=False)
        return self.scaler_.transform(self._expand(X))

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
        matrix = self.model_matrix(X)
        return self.logistic_.predict_proba(matrix)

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
