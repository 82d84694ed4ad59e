"""The default model for the cause of an event, and for whether it is known."""

from functools import cache
from typing import Any, Literal, Self

import numpy as np
import pandas as pd
from scipy.interpolate import CubicSpline
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.linear_model import LogisticRegression
from sklearn.preprocessing import StandardScaler
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted, validate_data

from .._checks import check_integer, check_non_negative
from .._types import Array, Columns
from ..inputs._frame import select_columns
from ..inputs._vectors import read_weights
from ..solvers._arrays import joint_codes
from ._design import (
    NO_PRODUCTS,
    are_needed,
    bounds_of,
    choose_products,
    multiply,
    side_by_side,
    standardised,
    winsorised,
)

# The rows that the smaller classes need, on average, for a first term, a second, and so on.
_ROWS_FOR_NEXT_TERM = (10, 20, 40, 80, 400, 2000)
_MOST_GROUP_TERMS = 60
_ROWS_PER_PRODUCT, _MOST_PRODUCTS = 50, 40


class SplineLogisticRegression(ClassifierMixin, BaseEstimator):
    """Logistic regression with a natural cubic spline in the rank of time.

    This is what ``cause_model=None`` and ``missingness_model=None`` mean. It estimates class
    probabilities whose log-odds are a smooth function of the first column, which is ``time`` in the
    frame that plug-ins get, plus a linear function of the other columns. That is what proportional
    hazards for each cause imply. As a cause model it also gains products of time and the columns,
    which other models imply, if the known events show a need. Each stratum with enough rows gets
    its own function of time, since it has its own baselines. Ranks are taken among the distinct
    training times, so no monotone change of the time scale alters the fit, and the spline is flat
    beyond them.

    Parameters
    ----------
    n_terms : int or "auto", default="auto"
        The spline's degrees of freedom; 1 is a straight line in the rank. "auto" starts at 1, and
        adds a term when the classes other than the largest average 20, 40, 80, 400 and 2,000 rows.
    alpha : float, default=0.1
        Ridge penalty on the coefficients of the standardised columns. The default is like a
        normal prior with standard deviation 3: it keeps them finite when a class is rare.
    by : columns, "strata" or None, default="strata"
        Columns whose combinations get their own function of time. "strata" means those that the
        estimator marked in the frame's ``attrs["strata"]``. A group's departure from the largest
        has as many terms as "auto" gives it, or none if its smaller classes average under 10
        rows; all groups together have at most 60.
    n_products : int or "auto", default="auto"
        The most products to add. Whole groups are added in this order, for as long as they fit:
        each column by time, squares, pairs of columns, and further products of those with time.
        Levels under 10% and the `by` columns take no part. For a cause model, whose frame has
        ``attrs["is_cause"]``, "auto" allows one for every 50 rows that the classes other than the
        largest average, up to 40, and adds them if a score test asks for them at the 2% level.
        Otherwise it adds none.

    Attributes
    ----------
    classes_ : numpy.ndarray of shape (n_classes,)
        The labels, sorted.
    n_terms_ : int
        The terms used, at most one fewer than there are distinct times.
    n_products_ : int
        The products used.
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

    # For models that were stored without them.
    n_products: int | Literal["auto"] = "auto"
    _products, n_products_ = NO_PRODUCTS, 0

    def __init__(
        self,
        *,
        n_terms: int | Literal["auto"] = "auto",
        alpha: float = 0.1,
        by: Columns | None = "strata",
        n_products: int | Literal["auto"] = "auto",
    ) -> None:
        self.n_terms = n_terms
        self.alpha = alpha
        self.by = by
        self.n_products = n_products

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
        is_marked = isinstance(self.by, str) and self.by == "strata"
        attrs = getattr(X, "attrs", {})
        by = attrs.get("strata") if is_marked else self.by
        X, y = validate_data(self, X, y, dtype=float)
        check_classification_targets(y)
        self.classes_, code = np.unique(y, return_inverse=True)
        self.times_ = np.unique(X[:, 0])
        if self.n_terms != "auto":
            check_integer("n_terms", self.n_terms, 1)
        wanted = _terms_for(np.bincount(code)) if self.n_terms == "auto" else int(self.n_terms)
        self.n_terms_ = max(min(wanted, len(self.times_) - 1), 1)
        frame = pd.DataFrame(X, columns=getattr(self, "feature_names_in_", None), copy=False)
        self._by = list(select_columns(frame, by, "by"))
        self._departures = self._find_departures(X[:, self._by], code) if self._by else []
        self._products = NO_PRODUCTS
        design = self._regress(X, y, sample_weight)
        products = self._candidates(X, np.bincount(code), attrs.get("is_cause", False))
        if len(products) and (
            self.n_products != "auto" or self._needs(products, X, design, code, sample_weight)
        ):
            self._products = products
            self._regress(X, y, sample_weight)
        self.n_products_ = len(self._products)
        return self

    def _regress(self, X: Array, y: Array, sample_weight: Any) -> Array:
        design = self._expand(X)
        self.scaler_ = StandardScaler().set_output(transform="default").fit(design)
        design = standardised(design, self.scaler_)
        self.logistic_ = LogisticRegression(
            C=1 / self.alpha if self.alpha else np.inf, solver="newton-cholesky", tol=1e-10
        ).fit(design, y, sample_weight=sample_weight)
        return design

    def _find_departures(self, by: Array, code: Array) -> list[tuple[Array, int]]:
        """List the groups that get their own function of time, each with its number of terms."""
        group = joint_codes(by)
        groups, size = by[np.unique(group, return_index=True)[1]], np.bincount(group)
        most = min(self.n_terms_, _MOST_GROUP_TERMS // max(len(groups) - 1, 1))
        departures = []
        for at in np.argsort(-size, kind="stable")[1:] if most else ():
            counts = np.bincount(code[group == at], minlength=len(self.classes_))
            if n_terms := min(_terms_for(counts), most):
                departures.append((groups[at], n_terms))
        return departures

    def _candidates(self, X: Array, counts: Array, is_cause: bool) -> Array:
        most = is_cause * min(int(_minority_size(counts) / _ROWS_PER_PRODUCT), _MOST_PRODUCTS)
        if self.n_products != "auto":
            check_integer("n_products", most := self.n_products, 0)
        self._bounds = np.zeros((3, X.shape[1]))
        others = np.setdiff1d(range(1, X.shape[1]), self._by)
        if not most or not len(others):
            return NO_PRODUCTS
        self._bounds[:, others] = bounds_of(X[:, others])
        return choose_products(winsorised(X, self._bounds), len(self.times_) - 1, most)

    def _needs(self, products: Array, X: Array, design: Array, code: Array, weight: Any) -> bool:
        """Tell whether a score test of the fitted model asks for these products."""
        ranks, row = self._rank(X)
        extra = multiply(products, ranks[row], winsorised(X, self._bounds))
        chance, weight = self.logistic_.predict_proba(design), read_weights(weight, len(X))[:, None]
        residual = weight * ((code[:, None] == np.arange(chance.shape[1])) - chance)
        tested = slice(int(chance.shape[1] == 2), None)  # one of two classes says all
        variance = weight**2 * chance * (1 - chance)
        return are_needed(extra, design, residual[:, tested], variance[:, tested])

    def _rank(self, X: Array) -> tuple[Array, Array]:
        """Return the sorted ranks, which are faster to work on, and each row's place among them."""
        times, row = np.unique(X[:, 0], return_inverse=True)
        return np.interp(times, self.times_, np.linspace(0, 1, len(self.times_))), row

    def _expand(self, X: Array) -> Array:
        ranks, row = self._rank(X)
        extra = [
            _spline(n_terms)(ranks).take(row, axis=0)
            * (X[:, self._by] == group).all(axis=1, keepdims=True)
            for group, n_terms in self._departures
        ]
        if len(self._products):
            extra.append(multiply(self._products, ranks[row], winsorised(X, self._bounds)))
        return side_by_side([_spline(self.n_terms_)(ranks).take(row, axis=0), X[:, 1:], *extra])

    def model_matrix(self, X: Any) -> Array:
        """Return the standardised spline terms, other columns, groups' own terms and products.

        Parameters
        ----------
        X : array-like of shape (n_rows, n_columns)
            Columns as in `fit`.

        Returns
        -------
        numpy.ndarray of shape (n_rows, n_model_columns)
        """
        check_is_fitted(self)
        X = validate_data(self, X, dtype=float, reset=False)
        return standardised(self._expand(X), self.scaler_)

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


def _minority_size(counts: Array) -> float:
    """Average the sizes of all classes but the largest."""
    return float(counts.sum() - counts.max()) / max(len(counts) - 1, 1)


def _terms_for(counts: Array) -> int:
    return sum(int(_minority_size(counts) >= rows) for rows in _ROWS_FOR_NEXT_TERM)


@cache
def _spline(n_terms: int) -> CubicSpline:
    knots = np.linspace(0, 1, n_terms + 1)
    return CubicSpline(knots, np.eye(len(knots))[:, 1:], bc_type="natural")
