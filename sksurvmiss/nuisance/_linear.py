"""How a fitted linear regression's predictions move with its training weights."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.linear_model import LinearRegression, Ridge

from .._meta import transform, unwrap
from .._types import Array
from ..solvers._blocks import row_blocks
from ..solvers._linalg import pseudo_inverse, weighted_gram
from ._blind_steps import is_blind
from ._log_time import LogTimeRegression


def is_linear(model: Any) -> bool:
    """Tell whether a fitted plug-in is a least squares fit whose derivative is known."""
    steps, final = unwrap(model, thaw=False)
    if type(final) is LogTimeRegression:
        final = final.linear_
    return (
        type(final) in (LinearRegression, Ridge)
        and not final.positive
        and np.size(getattr(final, "alpha", 0)) == 1
        and all(map(is_blind, steps))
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

    def pull_back(self, output: int, loading: Array) -> Array:
        """Differentiate `loading.T @ prediction[:, output]`, over `test`, by the log-weights."""
        directions = self._direction(loading)[None]
        return weights_influence(self.design, self.residual[:, [output]], directions, self.weight)

    def to_response(self, loading: Array) -> Array:
        """Differentiate the same sums by the responses."""
        return self.weight[:, None] * (self.design @ self._direction(loading))

    def _direction(self, loading: Array) -> Array:
        return self.inverse @ scaled_product(self.design, self.test, loading)
