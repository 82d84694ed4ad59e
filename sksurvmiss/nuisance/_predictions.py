"""A plug-in's probabilities or means, cross-fitted or not, and their derivatives."""

from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Any

import numpy as np
import pandas as pd

from .._checks import listing
from .._types import Array
from ._derivatives import (
    KernelDerivative,
    LinearDerivative,
    LogisticDerivative,
    is_fixed,
    is_kernel,
    is_linear,
    is_logistic,
)
from ._plugins import check_classifier, fit_plugin, split_rows


@dataclass(frozen=True, eq=False)
class Classification:
    """A classifier's task: to learn from the rows whose class is observed, and predict for all."""

    role: str
    features: pd.DataFrame
    classes: Array  # sorted labels
    code: Array  # each row's position in `classes`; negative where it is not observed
    weight: Array
    fold: Array | None

    @cached_property
    def splits(self) -> list[tuple[Array, Array]]:
        """Give the masks of training and predicted rows, for each model."""
        return split_rows(self.code >= 0, self.fold)

    def fit(self, model: Any) -> Any:
        """Return the fitted clone, or with cross-fitting a list of one for each fold."""
        fitted = []
        for train, _ in self.splits:
            absent = np.bincount(self.code[train], minlength=len(self.classes)) == 0
            if absent.any():
                raise ValueError(
                    f"A training fold of `{self.role}` has no row of class "
                    f"{listing(self.classes[absent])}, which is too rare to cross-fit. "
                    "Set `cv=None`, or merge rare causes or levels."
                )
            X, y = self.features[train], self.classes[self.code[train]]
            fitted.append(fit_plugin(model, X, y, self.weight[train], self.role))
        return fitted[0] if self.fold is None else fitted


class Probabilities:
    """Each row's class probabilities, from the result of `Classification.fit`."""

    def __init__(self, task: Classification, fitted: Any) -> None:
        self.task, self.fitted = task, fitted
        self.models = [fitted] if task.fold is None else fitted
        self.is_logistic = all(map(is_logistic, self.models))
        self.is_kernel = all(map(is_kernel, self.models))
        self.is_fixed = all(map(is_fixed, self.models))
        self.is_differentiable = self.is_logistic or self.is_kernel or self.is_fixed
        self.values = np.empty((len(task.code), len(task.classes)))
        for at, (model, (_, test)) in enumerate(zip(self.models, task.splits, strict=True)):
            if self.is_logistic:  # whose derivative has the chances at hand
                np.copyto(self.values, self.derivatives[at].probability, where=test[:, None])
            else:
                self.values[test] = _predict(model, task, test)

    @cached_property
    def derivatives(self) -> list[Any]:
        """Give the derivative of each fold's model, which is logistic or a kernel smoother."""
        task = self.task
        fits = zip(self.models, task.splits, strict=True)
        if self.is_kernel:
            return [KernelDerivative(model, task.features, *split) for model, split in fits]
        data = (task.features, task.code[:, None] == np.arange(len(task.classes)), task.weight)
        return [LogisticDerivative(model, *data, *split) for model, split in fits]

    @property
    def shortfall(self) -> float:
        """Give how far a logistic model stopped from its optimum, in standard errors."""
        return max(fold.shortfall for fold in self.derivatives) if self.is_logistic else 0

    def backpropagate(self, category: int, loading: Array) -> Array:
        """Differentiate `loading.T @ values[:, category]` by each row's log-weight."""
        if self.is_fixed:
            return np.zeros_like(loading)
        return reduce(np.add, (fold.backpropagate(category, loading) for fold in self.derivatives))


def _predict(model: Any, task: Classification, rows: Array) -> Array:
    check_classifier(model, task.role, is_fitted=True)
    values = np.asarray(model.predict_proba(task.features[rows]), dtype=float)
    valid = (
        values.shape == (rows.sum(), len(task.classes))
        and np.array_equal(getattr(model, "classes_", task.classes), task.classes)
        and (values >= 0).all()
        and np.allclose(values.sum(axis=1), 1, atol=1e-4)
    )
    if not valid:
        raise ValueError(
            f"`{task.role}` did not return probabilities that sum to 1 for the classes "
            f"{listing(task.classes)}, in that order. Check its `predict_proba`, or choose "
            "another classifier."
        )
    return values


@dataclass(frozen=True, eq=False)
class Regression:
    """A regressor's task: to learn from the rows with an observed response, and predict for all."""

    role: str
    features: pd.DataFrame
    response: Array  # (rows, outputs); NaN where it is not observed
    weight: Array
    fold: Array | None

    @cached_property
    def splits(self) -> list[tuple[Array, Array]]:
        """Give the masks of training and predicted rows, for each model."""
        return split_rows(~np.isnan(self.response[:, 0]), self.fold)

    def fit(self, model: Any) -> Any:
        """Return the fitted clone, or with cross-fitting a list of one for each fold."""
        fitted, response = [], self.response if self.response.shape[1] > 1 else self.response[:, 0]
        for train, _ in self.splits:
            if not train.any():
                raise ValueError(
                    f"A training fold of `{self.role}` has no measured row. Set `cv=None`."
                )
            X, y = self.features[train], response[train]
            fitted.append(fit_plugin(model, X, y, self.weight[train], self.role))
        return fitted[0] if self.fold is None else fitted


class Means:
    """Each row's predicted responses, from the result of `Regression.fit`."""

    def __init__(self, task: Regression, fitted: Any) -> None:
        self.task = task
        self.models = [fitted] if task.fold is None else fitted
        self._is_kernel = all(map(is_kernel, self.models))
        self._is_linear = all(map(is_linear, self.models))
        self.is_fixed = all(map(is_fixed, self.models))
        self.is_differentiable = self._is_kernel or self._is_linear or self.is_fixed
        self.values = np.empty(task.response.shape)
        for at, (model, (_, test)) in enumerate(zip(self.models, task.splits, strict=True)):
            if self._is_linear:  # whose derivative has the means at hand
                np.copyto(self.values, self._derivatives[at].values, where=test[:, None])
                continue
            predicted = np.reshape(model.predict(task.features[test]), (test.sum(), -1))
            if predicted.shape[1] != task.response.shape[1]:
                raise ValueError(
                    f"`{task.role}` predicts {predicted.shape[1]} values a row, but "
                    f"{task.response.shape[1]} are needed. Pass a regressor that is not frozen."
                )
            self.values[test] = predicted
        if not np.isfinite(self.values).all():
            raise ValueError(f"`{task.role}` predicted NaN or infinity. Choose another regressor.")

    @cached_property
    def _derivatives(self) -> list[Any]:
        task = self.task
        fits = zip(self.models, task.splits, strict=True)
        if self._is_kernel:
            return [KernelDerivative(model, task.features, *split) for model, split in fits]
        data = (task.features, task.response, task.weight)
        return [LinearDerivative(model, *data, *split) for model, split in fits]

    @property
    def shortfall(self) -> float:
        """Give how far a linear model stopped from its optimum, in standard errors."""
        return max(fold.shortfall for fold in self._derivatives) if self._is_linear else 0

    def backpropagate(self, output: int, loading: Array) -> Array:
        """Differentiate `loading.T @ values[:, output]` by each row's log-weight."""
        if self.is_fixed:
            return np.zeros_like(loading)
        return reduce(np.add, (fold.backpropagate(output, loading) for fold in self._derivatives))
