"""How a fitted logistic regression's probabilities move with its training weights."""

from functools import cache
from typing import Any

import numpy as np
import pandas as pd
from sklearn.linear_model import LogisticRegression

from .._meta import transform, unwrap
from .._types import Array
from ..solvers._linalg import pseudo_inverse, weighted_gram
from ._blind_steps import is_blind
from ._linear import distance_from_optimum, penalised_design, scaled_product, weights_influence
from ._spline import SplineLogisticRegression


def _ridge_strength(model: LogisticRegression) -> float | None:
    """Return the L2 penalty, or None if there is an L1 part."""
    penalty = getattr(model, "penalty", "deprecated")
    if penalty is None or np.isinf(model.C):
        return 0.0
    has_l1 = penalty == "l1" or (penalty != "l2" and model.l1_ratio)
    return None if has_l1 else 1 / model.C


def is_logistic(model: Any) -> bool:
    """Tell whether a fitted plug-in is one whose derivative is known."""
    steps, final = unwrap(model, thaw=False)
    if type(final) is SplineLogisticRegression:
        final = final.logistic_
    return (
        type(final) is LogisticRegression
        and final.class_weight is None
        and _ridge_strength(final) is not None
        and all(map(is_blind, steps))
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
        Masks of the rows that the model was fitted on, and of those it speaks for.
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
        self.design, penalty = _design(final, matrix, train)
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

    def pull_back(self, category: int, loading: Array) -> Array:
        """Differentiate `loading.T @ probability[:, category]`, over `test`, by the log-weights."""
        to_coef = (scaled_product(self.design, slope, loading) for slope in self.slopes(category))
        return self.moved(np.vstack(list(to_coef)))

    def slopes(self, category: int) -> list[Array]:
        """Differentiate that probability, over `test`, by each of the model's log-odds."""
        return [self.test * self._slope(category, by) for by in self.free]

    def moved(self, to_coef: Array) -> Array:
        """Carry derivatives to the coefficients on to the log-weights."""
        directions = (self.inverse @ to_coef).reshape(len(self.free), self.design.shape[1], -1)
        return weights_influence(self.design, self.residual[:, self.free], directions, self.weight)


def _design(model: LogisticRegression, matrix: Any, train: Array) -> tuple[Array, Array]:
    """Return the model's columns with its intercept, and the penalty on each."""
    strength = _ridge_strength(model) or 0.0
    is_penalised = model.fit_intercept and model.solver == "liblinear"  # like any column
    design, penalty = penalised_design(
        matrix, train, strength, model.fit_intercept and not is_penalised
    )
    if is_penalised:
        intercept = np.full(len(design), model.intercept_scaling)
        return np.column_stack([design, intercept]), np.append(penalty, strength)
    return design, penalty
