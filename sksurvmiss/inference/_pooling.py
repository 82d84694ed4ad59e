"""Rubin's rules, and predictions that average over imputations and a row's draws."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, fields, is_dataclass, replace
from functools import partial
from math import gcd
from typing import Any

import numpy as np

from .._types import Array
from ..models._interface import KINDS, Hazard
from ..solvers._linalg import covariance_root
from ._estimate import Estimate


def pool(values: Array, covariances: Sequence[Array], dof: float) -> Estimate:
    """Pool a few values, of shape (imputations, values). A single fit stays as it is."""
    within = covariance_root(np.mean(covariances, axis=0))
    if len(values) == 1:
        return Estimate.of(values[0], within, dof)
    return Estimate.of(values.mean(axis=0), np.vstack([within, _between(values)]), dof, len(values))


def _between(values: Array) -> Array:
    """Return rows whose cross-product is the part of Rubin's variance between imputations."""
    m = len(values)
    return (values - values.mean(axis=0)) * np.sqrt((1 + 1 / m) / (m - 1))


def pool_curve(kind: str, first: Estimate, values: Array, variances: Array) -> Estimate:
    """Pool a curve on the scale of its intervals, from its shapes (imputations, times).

    To keep every fit's influence would take as many copies of the data. So the first one's is
    stretched to the mean variance, and lends its correlations between times.
    """
    most = np.inf if kind == "cumulative_hazard" else 1.0
    inside = np.asarray(((values > 0) & (values < most)).all(axis=0)) & (kind in KINDS)
    scaled, slope = _unbounded(kind, values, inside)
    value = scaled.mean(axis=0)
    grown = np.exp(np.where(inside, value, 0))
    value = np.where(inside, grown if kind == "cumulative_hazard" else np.exp(-grown), value)
    back = 1 / _unbounded(kind, value, inside)[1]
    within = np.sqrt(np.mean(variances * (slope * back) ** 2, axis=0))
    has_own = variances[0] > 0
    stretch = within / np.sqrt(np.where(has_own, variances[0], np.inf))
    rest = np.vstack([np.where(has_own, 0, within), _between(scaled) * back])

    def influence(block: slice) -> Array:
        return np.vstack([first.influence(block) * stretch[block], rest[:, block]])

    return replace(first, value=value, influence=influence, n_imputations=len(values))


def _unbounded(kind: str, values: Array, inside: Array) -> tuple[Array, Array]:
    """Return log or log(-log) of the values `inside` their bounds, with its derivative."""
    safe = np.where(inside, values, 0.5).clip(1e-150)
    own = (np.log(safe), 1 / safe)
    if kind != "cumulative_hazard":
        own = (np.log(-own[0]), own[1] / own[0])
    return np.where(inside, own[0], values), np.where(inside, own[1], 1.0)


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
