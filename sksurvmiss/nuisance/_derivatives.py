"""The derivatives of a fitted plug-in's predictions to the logs of its training weights."""

from functools import cache
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn import preprocessing
from sklearn.compose import ColumnTransformer
from sklearn.decomposition import PCA
from sklearn.feature_selection import VarianceThreshold
from sklearn.frozen import FrozenEstimator
from sklearn.impute import SimpleImputer
from sklearn.linear_model import LinearRegression, LogisticRegression, Ridge
from sklearn.pipeline import FeatureUnion, Pipeline

from .._meta import transform, unwrap
from .._types import Array
from ..solvers._arrays import row_blocks
from ..solvers._linalg import pseudo_inverse, weighted_gram
from ._kernel import KernelClassifier, KernelRegressor, with_first_class
from ._log_time import LogTimeRegression
from ._plugins import REDUCTIONS
from ._spline import SplineLogisticRegression

# Exact types, because a subclass could read the response.
_UNSUPERVISED = {
    preprocessing.Binarizer,
    preprocessing.FunctionTransformer,
    preprocessing.KBinsDiscretizer,
    preprocessing.MaxAbsScaler,
    preprocessing.MinMaxScaler,
    preprocessing.Normalizer,
    preprocessing.OneHotEncoder,
    preprocessing.OrdinalEncoder,
    preprocessing.PolynomialFeatures,
    preprocessing.PowerTransformer,
    preprocessing.QuantileTransformer,
    preprocessing.RobustScaler,
    preprocessing.SplineTransformer,
    preprocessing.StandardScaler,
    FrozenEstimator,
    PCA,
    SimpleImputer,
    VarianceThreshold,
}


def is_fixed(model: Any) -> bool:
    """Tell whether a fitted plug-in is frozen, so that the training weights do not move it."""
    steps, final = unwrap(model, thaw=False)
    return isinstance(final, FrozenEstimator) and all(map(is_unsupervised, steps))


def is_unsupervised(step: Any) -> bool:
    """Tell whether a fitted step is known not to read the response."""
    if step is None or isinstance(step, str):
        return True
    if type(step) is Pipeline:
        return all(is_unsupervised(inner) for _, inner in step.steps)
    if type(step) is FeatureUnion:
        return all(is_unsupervised(inner) for _, inner in step.transformer_list)
    if type(step) is ColumnTransformer:
        return all(is_unsupervised(inner) for _, inner, _ in step.transformers_)
    return type(step) in _UNSUPERVISED


def is_linear(model: Any) -> bool:
    """Tell whether a fitted plug-in is a least squares fit whose derivative is known."""
    steps, final = unwrap(model, thaw=False)
    if type(final) is LogTimeRegression:
        final = final.linear_
    return (
        type(final) in (LinearRegression, Ridge)
        and not final.positive
        and np.size(getattr(final, "alpha", 0)) == 1
        and all(map(is_unsupervised, steps))
    )


def penalised_design(
    matrix: Any, train: Array, strength: float, intercept: bool
) -> tuple[Array, Array]:
    """Return a model's columns with any free intercept, and the ridge penalty on each."""
    columns = np.asarray(matrix.toarray() if sparse.issparse(matrix) else matrix, dtype=float)
    penalty = np.full(columns.shape[1], strength)
    if not intercept:
        return columns, penalty
    # A free intercept absorbs any shift, and this one keeps large values well conditioned.
    design = np.empty((len(columns), len(penalty) + 1), order="F")
    np.subtract(columns, columns[train.argmax()], out=design[:, :-1])
    design[:, -1] = 1
    return design, np.append(penalty, 0.0)


def scaled_product(design: Array, factor: Array, loading: Array) -> Array:
    """Return ``design.T @ (factor[:, None] * loading)``, with no temporary array of that size."""
    total = np.zeros((design.shape[1], loading.shape[1]))
    for rows in row_blocks(*loading.shape):
        total += design[rows].T @ (factor[rows, None] * loading[rows])
    return total


def distance_from_optimum(score: Array, inverse: Array) -> Array:
    """Return the length in standard errors of Newton's step, for each column of `score`."""
    return np.sqrt(np.maximum(np.einsum("ik,ij,jk->k", score, inverse, score, optimize=True), 0))


def weights_influence(design: Array, residuals: Array, directions: Array, weight: Array) -> Array:
    """Return the sum over outputs of each row's residual times ``design @ direction``.

    The weights are held at mean 1, so raising one lowers all, which matters under a penalty.
    """
    common = np.einsum("oq,oqr->r", residuals.T @ design, directions) / weight.sum()
    result = np.empty((len(design), len(common)))
    for rows in row_blocks(*result.shape):
        total = np.dot(weight[rows, None], -common[None], out=result[rows])
        for residual, direction in zip(residuals[rows].T, directions, strict=True):
            total += residual[:, None] * (design[rows] @ direction)
    return result


class LinearDerivative:
    """The derivative of a model that `is_linear`. `response` is read on the training rows only.

    `shortfall` is how far the solver stopped from the optimum, in standard errors.
    """

    def __init__(
        self,
        model: Any,
        features: pd.DataFrame,
        response: Array,
        weight: Array,
        train: Array,
        test: Array,
    ) -> None:
        steps, final = unwrap(model)
        matrix = transform(steps, features)
        if isinstance(final, LogTimeRegression):
            matrix, final = final.model_matrix(matrix), final.linear_
        self.test, self.weight = test, train * weight / weight[train].mean()
        self.values = np.reshape(final.predict(matrix), response.shape)
        residual = response - self.values
        self.residual = np.where(train[:, None], self.weight[:, None] * residual, 0)
        strength = float(np.ravel(getattr(final, "alpha", 0))[0])
        self.design, penalty = penalised_design(matrix, train, strength, final.fit_intercept)
        self.inverse = pseudo_inverse(weighted_gram(self.design, self.weight) + np.diag(penalty))

        coef = np.zeros((len(penalty), response.shape[1]))
        coef[: np.shape(final.coef_)[-1]] = np.atleast_2d(final.coef_).T
        score = self.design.T @ self.residual - penalty[:, None] * coef
        # The floor keeps the rounding of a perfect fit from counting.
        spread = np.maximum(residual[train].std(axis=0), 1e-6 * np.abs(response[train]).max(axis=0))
        distance = distance_from_optimum(score, self.inverse) / np.where(spread > 0, spread, np.inf)
        self.shortfall = float(distance.max())

    def backpropagate(self, output: int, loading: Array) -> Array:
        """Differentiate `loading.T @ prediction[:, output]`, over `test`, by the log-weights."""
        directions = self._direction(loading)[None]
        return weights_influence(self.design, self.residual[:, [output]], directions, self.weight)

    def to_response(self, loading: Array) -> Array:
        """Differentiate `loading.T @ prediction`, over `test`, by the training responses."""
        return self.weight[:, None] * (self.design @ self._direction(loading))

    def _direction(self, loading: Array) -> Array:
        return self.inverse @ scaled_product(self.design, self.test, loading)


def _ridge_strength(model: LogisticRegression) -> float | None:
    """Return the L2 penalty, or None if there is an L1 part."""
    penalty = getattr(model, "penalty", "deprecated")
    if penalty is None or np.isinf(model.C):
        return 0.0
    has_l1 = penalty == "l1" or (penalty != "l2" and model.l1_ratio)
    return None if has_l1 else 1 / model.C


def is_logistic(model: Any) -> bool:
    """Tell whether a fitted plug-in is a logistic regression whose derivative is known."""
    steps, final = unwrap(model, thaw=False)
    if type(final) is SplineLogisticRegression:
        final = final.logistic_
    return (
        type(final) is LogisticRegression
        and final.class_weight is None
        and _ridge_strength(final) is not None
        and all(map(is_unsupervised, steps))
    )


class LogisticDerivative:
    """The implicit derivative of a model that `is_logistic`, through its score equation.

    `shortfall` is how far the solver stopped from that equation's root, in standard errors.

    Parameters
    ----------
    model
        Fitted on the rows `train`, with their weights at mean 1.
    features, observed, weight
        For all rows. `observed` marks each row's class, in the order of the model's classes.
    train, test
        Masks of the rows that the model was fitted on, and of those that it predicts.
    """

    def __init__(
        self,
        model: Any,
        features: pd.DataFrame,
        observed: Array,
        weight: Array,
        train: Array,
        test: Array,
    ) -> None:
        steps, final = unwrap(model)
        matrix = transform(steps, features)
        if isinstance(final, SplineLogisticRegression):
            matrix, final = final.model_matrix(matrix), final.logistic_
        self.test, self.probability = test, final.predict_proba(matrix)
        self.design, penalty = _logistic_design(final, matrix, train)
        # With two classes scikit-learn has one set of coefficients, otherwise one for each.
        self.free = [1] if observed.shape[1] == 2 else list(range(observed.shape[1]))
        self.weight = train * weight / weight[train].mean()
        self.residual = self.weight[:, None] * (observed - self.probability)

        @cache
        def curvature(a: int, b: int) -> Array:
            sign = 1 if a == b else -1  # weights of one sign take half the work
            return sign * weighted_gram(self.design, sign * self.weight * self._slope(a, b))

        information = np.block([[curvature(*sorted((a, b))) for b in self.free] for a in self.free])
        self.inverse = pseudo_inverse(information + np.diag(np.tile(penalty, len(self.free))))
        coef = np.column_stack([final.coef_, final.intercept_ / final.intercept_scaling])
        score = self.residual[:, self.free].T @ self.design - penalty * coef[:, : len(penalty)]
        self.shortfall = float(distance_from_optimum(score.reshape(-1, 1), self.inverse)[0])

    def _slope(self, category: int, by: int) -> Array:
        """Differentiate one class's probability by another's log-odds."""
        return self.probability[:, category] * ((category == by) - self.probability[:, by])

    def backpropagate(self, category: int, loading: Array) -> Array:
        """Differentiate `loading.T @ probability[:, category]`, over `test`, by the log-weights."""
        to_coef = (scaled_product(self.design, slope, loading) for slope in self.slopes(category))
        return self.moved(np.vstack(list(to_coef)))

    def slopes(self, category: int) -> list[Array]:
        """Differentiate a class's probability, over `test`, by each of the model's log-odds."""
        return [self.test * self._slope(category, by) for by in self.free]

    def moved(self, to_coef: Array) -> Array:
        """Backpropagate derivatives to the coefficients into derivatives to the log-weights."""
        directions = (self.inverse @ to_coef).reshape(len(self.free), self.design.shape[1], -1)
        return weights_influence(self.design, self.residual[:, self.free], directions, self.weight)


def _logistic_design(model: LogisticRegression, matrix: Any, train: Array) -> tuple[Array, Array]:
    """Return the model's columns with its intercept, and the penalty on each."""
    strength = _ridge_strength(model) or 0.0
    if not (model.fit_intercept and model.solver == "liblinear"):
        return penalised_design(matrix, train, strength, model.fit_intercept)
    # liblinear penalises the intercept like any column.
    design, penalty = penalised_design(matrix, train, strength, intercept=False)
    intercept = np.full(len(design), model.intercept_scaling)
    return np.column_stack([design, intercept]), np.append(penalty, strength)


def _split(model: Any) -> tuple[list[Any], Any, Any]:
    """Return the first steps, the reduction that comes last among them if any, and the learner."""
    steps, final = unwrap(model, thaw=False)
    if steps and type(steps[-1]) in REDUCTIONS:
        return steps[:-1], steps[-1], final
    return steps, None, final


def is_kernel(model: Any) -> bool:
    """Tell whether a fitted plug-in is a smoother whose derivative is known."""
    steps, _, final = _split(model)
    return type(final) in (KernelClassifier, KernelRegressor) and all(map(is_unsupervised, steps))


def window_moves(
    model: Any, features: pd.DataFrame, train: Array
) -> list[tuple[int, Array, Array]]:
    """Describe how the training weights move the rows on each axis of a model that `is_kernel`.

    Returns the axis, fields of shape (rows, k) in bandwidths, and moves of shape (training rows,
    k). A training row's log-weight shifts every row by the fields times its moves.
    """
    steps, reduction, final = _split(model)
    before, smoother = transform(steps, features), final._smoother()
    part, result = (smoother.weight / smoother.weight.sum())[:, None], []
    for axis, column in enumerate(np.flatnonzero(smoother.continuous).tolist()):
        if reduction is None:
            centre, scale = smoother.centre[column], final.scale_[column]
            coordinates = (np.asarray(before, dtype=float)[:, [column]] - centre) / scale
            move = (1 - coordinates[train] ** 2) / 2
        else:
            coordinates = reduction._coordinates(before)
            move = reduction._moves(column, coordinates[train])
        result.append((axis, coordinates / final.bandwidth_[column], part * move))
    return result


class KernelDerivative:
    """The exact derivative of a model that `is_kernel`, with the interface of the logistic one.

    A weight acts within the windows, and also moves them: through the standard deviations that
    scale the bandwidth, and through the directions of a reduction.
    """

    def __init__(self, model: Any, features: pd.DataFrame, train: Array, test: Array) -> None:
        self.train, self.test = train, test
        steps, final = unwrap(model)
        self.is_classifier = isinstance(final, KernelClassifier)
        X = np.asarray(transform(steps, features), dtype=float)
        self.windows = final._smoother().windows(X[test])
        moves, to_shifts = [np.empty((train.sum(), 0))], [self.windows.mean[:, None][:, :0]]
        for axis, fields, move in window_moves(model, features, train):
            moves.append(move)
            to_shifts.append(self.windows.shift_derivative(axis, fields[train], fields[test]))
        self.moves, self.to_shifts = np.hstack(moves), np.concatenate(to_shifts, axis=1)

    def _slope(self, output: int) -> Array:
        """Differentiate one bounded prediction by the smoother's means before bounding."""
        mean, response = self.windows.mean, self.windows.smoother.response
        if not self.is_classifier:
            inside = (mean > response.min(axis=0)) & (mean < response.max(axis=0))
            return inside * (np.arange(mean.shape[1]) == output) * 1.0
        raw = with_first_class(mean)
        bounded = np.maximum(raw, 0)
        total = bounded.sum(axis=1, keepdims=True)
        slope = (np.arange(raw.shape[1]) == output) - bounded[:, [output]] / total
        slope *= (raw > 0) / total
        return slope[:, 1:] - slope[:, :1]

    def backpropagate(self, output: int, loading: Array) -> Array:
        """Differentiate `loading.T @ prediction[:, output]`, over `test`, by the log-weights."""
        slope = self._slope(output)
        on_test, result = loading[self.test], np.zeros_like(loading)
        to_moves = np.einsum("imc,ic->mi", self.to_shifts, slope) @ on_test
        result[self.train] = self.windows.backpropagate(slope, on_test) + self.moves @ to_moves
        return result
