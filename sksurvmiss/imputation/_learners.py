"""A user's learner as a source of one column's predictors.

The learner predicts rows that it was not fitted to, and the default model turns its predictions
into a distribution. So one that overfits does not make the imputations too certain.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import is_classifier

from .._checks import check_size, listing
from .._meta import seeded, weight_keyword
from .._types import Array
from ..inputs._frame import select_columns, without_clashes
from ..nuisance._plugins import check_regressor, fit_plugin
from ._columns import Column
from ._conditionals import Ordered, Unordered

_MOST_CLASSES = 20
_MOST_COEFFICIENTS = 2000
_LEAST_CHANCE = 1e-3

Named = list[tuple[str, Array]]  # columns with their names


def read_learners(given: Any, frame: pd.DataFrame) -> dict[int, Any]:
    """Check `covariate_model`, and return the learner of each column that has one."""
    if not isinstance(given, Mapping):
        given = dict.fromkeys(map(str, frame.columns), given)
    learners: dict[int, Any] = {}
    for key, learner in given.items():
        positions = select_columns(frame, key, "covariate_model")
        if learner is not None:
            check_regressor(learner, "covariate_model")
            learners |= dict.fromkeys(positions, learner)
    return learners


def conditional(column: Column, learner: Any, width: int) -> Ordered | Unordered:
    """Choose a column's model, unfitted."""
    name, n_values = listing([column.coding.name]), len(column.values)
    if column.is_ordered and (learner is None or not is_classifier(learner)):
        return Ordered(n_values)
    if column.is_ordered and n_values > _MOST_CLASSES:
        raise ValueError(
            f"`covariate_model` is a classifier, but {name} is a number with {n_values} values. "
            "Give a dict of learners by column, with a regressor for this one."
        )
    shape = {"levels": n_values - 1, "predictors": width}
    check_size(f"The model of {name}", shape, _MOST_COEFFICIENTS, "Merge levels, or drop columns.")
    return Unordered(n_values)


def _frame(terms: Named) -> pd.DataFrame:
    if not terms:
        raise ValueError("`covariate_model` has no other column to predict from. Leave it out.")
    names, values = zip(*terms, strict=True)
    return pd.DataFrame(np.column_stack(values), columns=without_clashes(list(names)))


class CrossFit:
    """The learner, fitted to each of two random halves of the subjects."""

    def __init__(
        self,
        learner: Any,
        column: Column,
        terms: Named,
        code: Array,
        weight: Array,
        subject: Array,
        rng: np.random.Generator,
    ) -> None:
        self._column, self._classifies = column, is_classifier(learner)
        frame, subject = _frame(terms), np.unique(subject, return_inverse=True)[1]
        half = rng.permutation(subject.max() + 1)[subject] % 2
        self._fits, predicted = [], []
        for test in (half == 0, half == 1):
            rows, seed = np.flatnonzero(~test & (weight > 0)), int(rng.integers(2**31 - 1))
            mass = weight[rows]
            if weight_keyword(learner) is None:
                rows, mass = rng.choice(rows, len(rows), p=mass / mass.sum()), np.ones(len(rows))
            self._fits.append(self._fit(seeded(learner, seed), frame.iloc[rows], code[rows], mass))
            predicted.append(self._features(self._fits[-1], frame[test]))
        self.held_out = np.vstack(predicted)[np.argsort(np.argsort(half, kind="stable"))]

    def _fit(self, learner: Any, frame: pd.DataFrame, code: Array, weight: Array) -> list[Any]:
        if not np.ptp(code):  # which many learners refuse
            return []
        targets = [code] if self._classifies else [self._column.values[code] * 1.0]
        if not (self._classifies or self._column.is_ordered):
            targets = [(code == level) * 1.0 for level in range(1, len(self._column.values))]
        return [fit_plugin(learner, frame, y, weight, "covariate_model") for y in targets]

    def _features(self, fits: list[Any], frame: pd.DataFrame) -> Array:
        column, constant = self._column, np.ones(len(frame))
        if column.is_ordered and not self._classifies:
            mean = np.ravel(fits[0].predict(frame)) if fits else constant * column.centre
            features = column.features(mean)
        else:
            chance = np.zeros((len(frame), len(column.values)))
            if fits and self._classifies:
                chance[:, np.asarray(fits[0].classes_, dtype=int)] = fits[0].predict_proba(frame)
            elif fits:
                chance[:, 1:] = np.column_stack([fit.predict(frame) for fit in fits])
                chance[:, 0] = 1 - chance.sum(axis=1)
            odds = np.log(chance.clip(_LEAST_CHANCE, 1))
            features = odds[:, 1:] - odds[:, :1]
        if not np.isfinite(features).all():
            raise ValueError(
                f"`covariate_model` predicted NaN or inf for {column.coding.name!r}. Choose "
                "another learner, or scale its inputs in a Pipeline."
            )
        return np.column_stack([constant, features])

    def features(self, terms: Named) -> Array:
        """Return the predictors of new rows."""
        first, second = (self._features(fits, _frame(terms)) for fits in self._fits)
        return (first + second) / 2
