"""Centring and scaling covariates, so that results do not depend on their units."""

from dataclasses import dataclass

import numpy as np

from .._types import Array
from ._linalg import add_scaled
from ._risk_sets import scatter

_JOINED = 64
_NEAR = 20  # standard deviations


@dataclass(frozen=True, eq=False)
class Standardized:
    """Covariates as ``(X - centre[stratum]) / scale``."""

    values: Array
    centre: Array  # (strata, columns)
    scale: Array


def standardize(
    X: Array, stratum: Array, n_strata: int, order: Array | None = None
) -> Standardized:
    """Centre within strata and scale to unit variance. A constant column becomes exactly 0.

    With `order`, the result has those rows of X, and `stratum` is given for them.
    """
    values = np.array(X, dtype=float, order="C") if order is None else X.take(order, axis=0)
    ones, centre = np.ones(len(values)), np.zeros((n_strata, X.shape[1]))
    size = np.maximum(np.bincount(stratum, minlength=n_strata), 1) if n_strata > 1 else [len(ones)]
    # Far from 0, a second pass removes the rounding of the first, which could pass for variation.
    for _ in range(2):
        total = scatter(stratum, n_strata, ones, values) if n_strata > 1 else ones[None] @ values
        centre += (mean := total / np.array(size)[:, None])
        if n_strata > 1:
            add_scaled(values, ones, -mean, stratum)
        else:
            _by_column(np.subtract, values, mean[0])
        scale = np.sqrt(np.einsum("ij,ij->j", values, values) / len(values))
        if (np.abs(centre) <= _NEAR * scale).all():
            break
    constant = scale <= 1e-14 * np.abs(centre).max(axis=0)
    scale[constant] = 1.0
    _by_column(np.multiply, values, np.where(constant, 0.0, 1 / scale))
    return Standardized(values, centre, scale)


def _by_column(operation: np.ufunc, values: Array, by_column: Array) -> None:
    """Apply it in place. NumPy is slow along short rows, so they are joined into long ones."""
    n_joined, width = len(values) // _JOINED, _JOINED * len(by_column)
    head, rest = values[: n_joined * _JOINED].reshape(n_joined, width), values[n_joined * _JOINED :]
    operation(head, by_column[None].repeat(_JOINED, axis=0).ravel(), out=head)
    operation(rest, by_column, out=rest)


def weighted_centre_and_scale(X: Array, weight: Array) -> tuple[Array, Array]:
    """Return the columns' means and standard deviations; that of a constant is exactly 0."""
    shifted = X - X[0]
    mean = weight @ shifted / weight.sum()
    return X[0] + mean, np.sqrt(weight @ (shifted - mean) ** 2 / weight.sum())


def quartile_scale(values: Array, weight: Array) -> float:
    """Return the standard deviation of a normal distribution with these values' quartile range."""
    low, high = np.quantile(values, [0.25, 0.75], weights=weight, method="inverted_cdf")
    return float(high - low) / 1.349
