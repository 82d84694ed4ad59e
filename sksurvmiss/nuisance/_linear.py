"""How a fitted linear regression's predictions move with its training weights."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.linear_model import LinearRegression, Ridge

from .._meta import transform, unwrap
from .._types import Array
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
    design = np.asarray(matrix.toarray() if sparse.issparse(matrix) else matrix, dtype=float)
    penalty = np.full(design.shape[1], strength)
    if not intercept:
        return design, penalty
    # A free intercept absorbs any shift, and this one keeps large values well conditioned.
    design = np.column_stack([design, np.ones(len(design))])
    design -= np.append(design[train.argmax(), :-1], 0.0)
    return design, np.append(penalty, 0.0)


def distance_from_optimum(score: Array, inverse: Array) -> Array:
    """Return the length in standard errors of Newton's step, for each column of `score`."""
    return np.sqrt(np.maximum(np.einsum("ik,ij,jk->k", score, inverse, score, optimize=True), 0))


def at_mean_one(to_weight: Array, weight: Array) -> Array:
    """Allow for weights held at mean 1: raising one lowers all, which matters under a penalty."""
    to_weight -= np.outer(weight, to_weight.sum(axis=0) / weight.sum())
    return to_weight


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
        residual = response - np.reshape(final.predict(matrix), response.shape)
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
        result = self._projected(loading)
        result *= self.residual[:, [output]]
        return at_mean_one(result, self.weight)

    def to_response(self, loading: Array) -> Array:
        """Differentiate the same sums by the responses."""
        return self.weight[:, None] * self._projected(loading)

    def _projected(self, loading: Array) -> Array:
        return self.design @ (self.inverse @ (self.design.T @ (self.test[:, None] * loading)))
