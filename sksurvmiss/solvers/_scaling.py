"""Centring and scaling covariates, so that results do not depend on their units."""

from dataclasses import dataclass

import numpy as np

from .._types import Array
from ._risk_sets import scatter


@dataclass(frozen=True, eq=False)
class Standardized:
    """Covariates as ``(X - centre[stratum]) / scale``."""

    values: Array
    centre: Array  # (strata, columns)
    scale: Array


def standardize(X: Array, stratum: Array, n_strata: int) -> Standardized:
    """Centre within strata and scale to unit variance. A constant column becomes exactly 0."""
    ones = np.ones(len(X))
    size = np.maximum(scatter(stratum, n_strata, ones), 1)[:, None]
    centre = scatter(stratum, n_strata, ones, X) / size
    values = X - _by_row(centre, stratum)
    # A second pass removes the rounding error of the first, which could pass for variation.
    error = scatter(stratum, n_strata, ones, values) / size
    values -= _by_row(error, stratum)
    scale = np.sqrt(np.einsum("ij,ij->j", values, values) / len(X))
    constant = scale <= 1e-14 * np.abs(centre).max(axis=0)
    scale[constant] = 1.0
    values *= np.where(constant, 0.0, 1 / scale)
    return Standardized(values, centre + error, scale)


def weighted_centre_and_scale(X: Array, weight: Array) -> tuple[Array, Array]:
    """Return the columns' means and standard deviations; that of a constant is exactly 0."""
    shifted = X - X[0]
    mean = weight @ shifted / weight.sum()
    return X[0] + mean, np.sqrt(weight @ (shifted - mean) ** 2 / weight.sum())


def _by_row(by_stratum: Array, stratum: Array) -> Array:
    return by_stratum if len(by_stratum) == 1 else by_stratum[stratum]


def quartile_scale(values: Array, weight: Array) -> float:
    """Return the standard deviation of a normal distribution with these values' quartile range."""
    low, high = np.quantile(values, [0.25, 0.75], weights=weight, method="inverted_cdf")
    return float(high - low) / 1.349
