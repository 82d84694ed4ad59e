"""Predictions that average over several fits."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, fields, is_dataclass, replace
from functools import partial, reduce
from math import gcd
from typing import Any, Self

import numpy as np

from .._types import Array
from ._model import Hazard, Population
from ._sample import Outcome

Predict = Callable[[Hazard, Array, Array], Array]  # from a member, profiles and their strata


@dataclass(frozen=True, eq=False)
class Mixture(Hazard):
    """The mean prediction of hazards of one kind: of candidate models, or of fits to imputed data.

    Profiles may have shape (rows, draws, terms), with several draws in place of each row's NaN.
    """

    members: list[Hazard]
    weights: Array | None = None  # which sum to 1; None for imputations, which all count alike

    @classmethod
    def of_imputations(cls, members: Iterable[Hazard]) -> Self:
        """Mix the hazards equally, keeping one copy of any array that they have in common."""
        first, *others = members
        return cls([first, *map(partial(_sharing, first), others)])

    def _average(self, values: Iterable[Array]) -> Array:
        if self.weights is None:
            return reduce(np.add, values) / len(self.members)
        return reduce(np.add, map(np.multiply, self.weights, values))

    def _over_draws(self, predict: Predict, X: Array, strata: Array) -> Iterator[Array]:
        """Yield each member's mean over an equal part of the draws, as all pairs would be slow."""
        X = X if X.ndim == 3 else X[:, None]
        differs = np.asarray((X[:, :1] != X).any(axis=(1, 2)))
        period = gcd(len(self.members), X.shape[1])
        for at, member in enumerate(self.members):
            draws = X[:, at % period :: period]
            values, more = predict(member, draws[:, 0], strata), draws[differs, 1:]
            if more.size:
                flat = more.reshape(-1, X.shape[2]), strata[differs].repeat(more.shape[1])
                rest = predict(member, *flat).reshape(*more.shape[:2], *values.shape[1:])
                values[differs] = (values[differs] + rest.sum(axis=1)) / draws.shape[1]
            yield values

    def _mean(self, predict: Predict, X: Array, strata: Array) -> Array:
        return self._average(self._over_draws(predict, X, strata))

    def risk(self, X: Array, strata: Array, cause: int) -> Array:
        """Average the risk scores."""
        return self._mean(lambda member, *rows: member.risk(*rows, cause), X, strata)

    def cumulative(self, X: Array, strata: Array, times: Array) -> Array:
        """Average the cumulative hazards."""
        return self._mean(lambda member, *rows: member.cumulative(*rows, times), X, strata)

    def predict(self, kind: str, X: Array, strata: Array, times: Array) -> Array:
        """Average the curves."""
        return self._mean(lambda member, *rows: member.predict(kind, *rows, times), X, strata)

    def likelihood(self, X: Array, strata: Array, outcome: Outcome) -> Array:
        """Average the chances of the rows' outcomes."""

        def of_rows(member: Hazard, x: Array, rows: Array) -> Array:
            return member.likelihood(x, strata[rows], outcome.take(rows))

        return self._mean(of_rows, X, np.arange(len(X)))

    def mean(self, kind: str, population: Population, times: Array) -> Array:
        """Average the members' mean curves over a population."""
        return self._average(member.mean(kind, population, times) for member in self.members)

    def for_deployment(self, grid: Array | None) -> "Mixture":
        """Separate each member from its training rows."""
        return Mixture([member.for_deployment(grid) for member in self.members], self.weights)

    def change_times(self, x: Array, stratum: Array, observed: Array) -> Array:
        """Pool the times at which the members' curves change. One imputation is enough to draw."""
        members = self.members[:1] if self.weights is None else self.members
        return np.hstack([each.change_times(first_draw(x), stratum, observed) for each in members])


def first_draw(X: Array) -> Array:
    """Return profiles in shape (rows, terms), whether or not they have draws."""
    return X[:, 0] if X.ndim == 3 else X


def _sharing(first: Any, other: Any) -> Any:
    """Return `other`, with the arrays of `first` in place of equal ones."""
    if isinstance(other, np.ndarray):
        return first if np.array_equal(first, other) else other
    if not is_dataclass(other) or type(first) is not type(other):
        return other
    names = [field.name for field in fields(other)]
    parts = {name: _sharing(getattr(first, name), getattr(other, name)) for name in names}
    return replace(other, **parts)  # type: ignore[type-var]
