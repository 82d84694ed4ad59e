"""Predictions that average over several fits."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, fields, is_dataclass, replace
from functools import partial, reduce
from math import gcd
from typing import Any

import numpy as np

from .._types import Array
from ._model import Hazard, Population


@dataclass(frozen=True, eq=False)
class Mixture(Hazard):
    """Hazards of one kind, fitted to the same rows, with weights that sum to 1."""

    members: list[Hazard]
    weights: Array

    def _mean(self, of_member: Callable[[Hazard], Array]) -> Array:
        pairs = zip(self.weights, self.members, strict=True)
        return reduce(np.add, (weight * of_member(own) for weight, own in pairs))

    def risk(self, X: Array, strata: Array, cause: int) -> Array:
        """Average the risk scores."""
        return self._mean(lambda own: own.risk(X, strata, cause))

    def cumulative(self, X: Array, strata: Array, times: Array) -> Array:
        """Average the cumulative hazards."""
        return self._mean(lambda own: own.cumulative(X, strata, times))

    def predict(self, kind: str, X: Array, strata: Array, times: Array) -> Array:
        """Average the curves."""
        return self._mean(lambda own: own.predict(kind, X, strata, times))

    def mean(self, kind: str, population: Population, times: Array) -> Array:
        """Average the mean curves."""
        return self._mean(lambda own: own.mean(kind, population, times))

    def change_times(self, x: Array, stratum: Array, observed: Array) -> Array:
        """Pool the times at which any member's curve changes."""
        return np.hstack([own.change_times(x, stratum, observed) for own in self.members])


@dataclass(frozen=True, eq=False)
class Averaged(Hazard):
    """The mean of the imputations' fits. Profiles may have shape (rows, draws, terms)."""

    members: list[Hazard]

    @classmethod
    def of(cls, members: Iterable[Hazard]) -> "Averaged":
        """Keep once whatever arrays the members have in common, such as their times."""
        first, *others = members
        return cls([first, *map(partial(_sharing, first), others)])

    def _mean(self, of: Callable[[Hazard, Array, Array], Array], X: Array, strata: Array) -> Array:
        """Give each member an equal part of the draws, since all pairs would be slow."""
        X = X if X.ndim == 3 else X[:, None]
        differs = np.asarray((X[:, :1] != X).any(axis=(1, 2)))
        period, total = gcd(len(self.members), X.shape[1]), np.zeros(())
        for at, member in enumerate(self.members):
            own = X[:, at % period :: period]
            values, more = of(member, own[:, 0], strata), own[differs, 1:]
            if more.size:
                flat = more.reshape(-1, X.shape[2]), strata[differs].repeat(more.shape[1])
                rest = of(member, *flat).reshape(*more.shape[:2], *values.shape[1:]).sum(axis=1)
                values[differs] = (values[differs] + rest) / own.shape[1]
            total = total + values
        return total / len(self.members)

    def risk(self, X: Array, strata: Array, cause: int) -> Array:
        """Average the risk scores."""
        return self._mean(lambda own, *rows: own.risk(*rows, cause), X, strata)

    def cumulative(self, X: Array, strata: Array, times: Array) -> Array:
        """Average the cumulative hazards."""
        return self._mean(lambda own, *rows: own.cumulative(*rows, times), X, strata)

    def predict(self, kind: str, X: Array, strata: Array, times: Array) -> Array:
        """Average the curves."""
        return self._mean(lambda own, *rows: own.predict(kind, *rows, times), X, strata)

    def change_times(self, x: Array, stratum: Array, observed: Array) -> Array:
        """Follow the first member, which is close enough to draw the mean."""
        return self.members[0].change_times(first_draw(x), stratum, observed)


def first_draw(X: Array) -> Array:
    """Return profiles in shape (rows, terms), whether or not they have draws."""
    return X[:, 0] if X.ndim == 3 else X


def _sharing(first: Any, other: Any) -> Any:
    if isinstance(other, np.ndarray):
        return first if np.array_equal(first, other) else other
    if not is_dataclass(other) or type(first) is not type(other):
        return other
    parts = {
        f.name: _sharing(getattr(first, f.name), getattr(other, f.name)) for f in fields(other)
    }
    return replace(other, **parts)  # type: ignore[type-var]
