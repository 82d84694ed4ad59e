"""Rubin's rules, for coefficients and for curves."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._types import Array
from ..core._estimate import Estimate
from ..core._model import KINDS
from ..solvers._linalg import covariance_root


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
    """Pool a curve on the scale of its intervals, from arrays of shape (imputations, times).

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
    varies = variances[0] > 0
    stretch = within / np.sqrt(np.where(varies, variances[0], np.inf))
    rest = np.vstack([np.where(varies, 0, within), _between(scaled) * back])

    def influence(block: slice) -> Array:
        return np.vstack([first.influence(block) * stretch[block], rest[:, block]])

    return replace(first, value=value, influence=influence, n_imputations=len(values))


def _unbounded(kind: str, values: Array, inside: Array) -> tuple[Array, Array]:
    """Return log or log(-log) of the values `inside` their bounds, with its derivative."""
    safe = np.where(inside, values, 0.5).clip(1e-150)
    scaled, slope = np.log(safe), 1 / safe
    if kind != "cumulative_hazard":
        scaled, slope = np.log(-scaled), slope / scaled
    return np.where(inside, scaled, values), np.where(inside, slope, 1.0)
