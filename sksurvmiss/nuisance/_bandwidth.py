"""Which columns a smoother matches exactly, and how wide its windows are on the others."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._checks import listing
from .._notes import Note, SmootherWarning, warn
from .._types import Array
from ..solvers._codes import joint_codes
from ..solvers._risk_sets import scatter
from ..solvers._scaling import quartile_scale, weighted_centre_and_scale
from ._smoother import Smoother

_LONG_TAIL = 3  # the standard deviation, over that which the quartiles imply
_CV_MULTIPLES = 2 ** np.arange(1.5, -4.5, -0.5)


def looks_discrete(X: Array, n_rows: float) -> Array:
    """Mark the columns with two values at most, or with up to five that average ten rows each."""
    n_values = np.array([len(np.unique(column)) for column in X.T])
    return (n_values <= 2) | ((n_values <= 5) & (10 * n_values <= n_rows))


def rule_of_thumb(rule: str, kernel: str, n_rows: float, n_continuous: int) -> float:
    """Return a paper's bandwidth, in standard deviations.

    Section 4 of Liu et al. (2010) gives the Epanechnikov window's half-width. Section 4.1 of Qiu et
    al. (2019) gives the kernel's own standard deviation, which is smaller by a factor sqrt(5).
    """
    if rule == "liu":
        half_width = 2 * n_rows ** (-1 / (n_continuous + 2))
    else:
        half_width = 4 * 5**0.5 * n_rows ** (-1 / (2 * n_continuous + 1))
    return half_width / (5**0.5 if kernel == "gaussian" else 1)


def read_bandwidth(bandwidth: Any, discrete: Array) -> Array:
    """Turn the numbers that a user gave into one a column, with 0 for exact matching."""
    try:
        given = np.asarray(bandwidth, dtype=float)
    except (TypeError, ValueError):
        given = np.array(np.nan)
    if given.ndim > 1 or not (given >= 0 if given.ndim else given > 0).all():
        raise ValueError(
            "`bandwidth` must be 'auto', 'cv', 'liu', a positive number of standard deviations, "
            f"or one such number a column; got {bandwidth!r}."
        )
    if given.ndim == 0 or len(given) == len(discrete):
        return np.where(discrete, 0.0, given)
    if len(given) != (~discrete).sum():
        raise ValueError(
            f"`bandwidth` has {len(given)} values, but X has {len(discrete)} columns, "
            f"{(~discrete).sum()} of them continuous. Give one for each of either. As a plug-in, "
            "the smoother sees time, then the covariates, auxiliaries and strata."
        )
    result = np.zeros(len(discrete))
    result[~discrete] = given
    return result


def cross_validated_multiple(smoother: Smoother) -> float:
    """Return the multiple of the widths with the least leave-one-out squared error."""
    smoother = _without_copies(smoother)
    if len(smoother.X) < 2 or not smoother.continuous.any():
        return 1.0
    errors = []
    for multiple in _CV_MULTIPLES:
        candidate = replace(smoother, width=multiple * smoother.width)
        mean = candidate.windows(smoother.X, leave_own_out=True).mean
        errors.append(smoother.weight @ ((smoother.response - mean) ** 2).sum(axis=1))
    return float(_CV_MULTIPLES[np.argmin(errors)])


def _without_copies(smoother: Smoother) -> Smoother:
    """Merge the rows at one place. A bootstrap's copies would otherwise predict each other."""
    _, first, place = np.unique(joint_codes(smoother.X), return_index=True, return_inverse=True)
    if len(first) == len(place):
        return smoother
    weight = np.bincount(place, smoother.weight)
    response = scatter(place, len(first), smoother.weight / weight[place], smoother.response)
    return replace(smoother, X=smoother.X[first], response=response, weight=weight)


def warn_of_long_tails(X: Array, weight: Array, names: Array) -> None:
    """Warn of continuous columns whose standard deviation is no measure of most rows."""
    for column, scale, name in zip(
        X.T, weighted_centre_and_scale(X, weight)[1], names, strict=True
    ):
        if 0 < _LONG_TAIL * quartile_scale(column, weight) < scale:
            warn(
                Note(
                    f"The far tail of column {listing([name])} sets its standard deviation, so the "
                    "bandwidth's rule gives a window too wide for most rows. Check for miscoded "
                    "values, or put a logarithm or a QuantileTransformer before the smoother.",
                    SmootherWarning,
                )
            )
