"""Predicted curves with pointwise intervals and simultaneous bands."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._checks import check_level, check_option, generator
from .._meta import final_estimator
from .._types import Array, Seed
from ._bands import BANDS, BandGrid, band_multiple, band_shape, local_multiple
from ._multiplier import blocks, covariance_of
from ._tables import critical_value

KINDS = ("survival", "cumulative_hazard", "incidence")


@dataclass(frozen=True, eq=False)
class Curve:
    """One curve as an estimator hands it over.

    `influence(block)` has shape (units, times in the block), where the block is a slice of
    `times` followed by `grid.times`. `slope(block)` is the derivative to the coefficients, with
    the baseline following them, in shape (coefficients, times in the block).
    """

    labels: dict[str, Any]
    times: Array
    estimate: Array
    grid: BandGrid
    influence: Callable[[slice], Array]
    n_rows: int  # of the largest array that a block needs
    n_units: int
    dof: float
    slope: Callable[[slice], Array] | None = None
    on_grid: Array | None = None  # the estimate at `grid.times`, if it moves one way
    centre: Array | None = None  # of the intervals, where that is not the estimate


def predict_curves(
    model: Any,
    X: Any,
    *,
    kind: str,
    times: Any = None,
    level: float = 0.95,
    band: str | None = None,
    random_state: Seed = None,
) -> pd.DataFrame:
    """Predict curves for a few covariate profiles, with their uncertainty.

    The standard errors allow for clusters, weights and the estimation of the nuisance models, by
    the estimator's own `variance`. They treat earlier Pipeline steps, and the choice that a search
    made, as fixed. Intervals and bands are formed on the log scale for a cumulative hazard and on
    the log(-log) scale for a probability, as in Zhou et al. (2021). A covariate that was
    filled in for a profile counts as known.

    Parameters
    ----------
    model : estimator, Pipeline or search
        Fitted, and ending in an estimator of this package.
    X : array-like or DataFrame of shape (n_profiles, n_columns)
        The profiles, as they would be passed to ``model.predict``.
    kind : {"survival", "cumulative_hazard", "incidence"}
        The chance of no event of any cause, or each cause's cumulative hazard or incidence.
    times : array-like, optional
        In any order. The default is ``unique_times_``, as far as the data speak for the profile,
        or 100 of them if there are more than 1,000. More are added until steps drawn through
        them stay within 0.01 of each curve, or within 1% once the cumulative hazard has passed 10.
        The cost grows with the number of times.
    level : float, default=0.95
        The confidence level of the intervals and the band.
    band : {"equal_precision", "hall_wellner"}, optional
        Adds a band that holds one whole curve, from the 10th to the 90th percentile of the event
        times in its stratum. It is NaN outside that range, and does not depend on `times`.
        Until a few units have had an event, it bounds the risk from above only.
    random_state : int or numpy.random.Generator, optional
        Seeds the simulation of the band.

    Returns
    -------
    pandas.DataFrame
        The columns ``row`` (position in X), ``cause`` (not for survival), ``time``,
        ``estimate``, ``se``, ``lower`` and ``upper``, and with a band ``band_lower`` and
        ``band_upper``.

    Examples
    --------
    >>> from sksurvmiss import CauseSpecificCox, predict_curves
    >>> from sksurvmiss.datasets import load_flchain_causes
    >>> X, y = load_flchain_causes()
    >>> model = CauseSpecificCox().fit(X[["age", "sex"]], y)
    >>> predict_curves(model, X[:1].assign(age=70), kind="incidence", times=[3650]).round(3)
       row        cause    time  estimate     se  lower  upper
    0    0       cancer  3650.0     0.069  0.004  0.061  0.077
    1    0  circulatory  3650.0     0.073  0.004  0.065  0.081
    2    0        other  3650.0     0.086  0.005  0.077  0.095
    """
    check_option("kind", kind, KINDS)
    check_curve_options(band, level)
    estimator, X = final_estimator(model, X)
    curves = estimator._curves(X, kind, times, with_band=band is not None)
    return tabulate(curves, kind, level, band, random_state)


def check_curve_options(band: str | None, level: float) -> None:
    """Require a kind of band, and a confidence level."""
    check_option("band", band, (None, *BANDS))
    check_level(level)


def tabulate(
    curves: list[Curve], kind: str, level: float, band: str | None, random_state: Seed
) -> pd.DataFrame:
    """Put curves in one tidy table, with their intervals and any band."""
    # One seed for all, so that a curve's band does not depend on what else was asked for.
    seed = int(generator(random_state).integers(2**63))
    table = pd.concat([_table(c, kind, level, band, seed) for c in curves], ignore_index=True)
    table.attrs["kind"] = kind
    return table


def _table(curve: Curve, kind: str, level: float, band: str | None, seed: int) -> pd.DataFrame:
    # The first time of the band's grid comes along, since the band before it follows from there.
    n_times = len(curve.times)
    parts = blocks(n_times + min(len(curve.grid.times), 1), curve.n_rows)
    squares = (np.square(curve.influence(block)) for block in parts)
    variance, fourth = np.hstack([[own.sum(0), np.einsum("ij,ij->j", own, own)] for own in squares])
    se = np.sqrt(variance)
    columns = {**curve.labels, "time": curve.times, "estimate": curve.estimate, "se": se[:n_times]}
    centre = curve.estimate if curve.centre is None else curve.centre
    margin = critical_value(level, curve.dof) * se[:n_times]
    columns["lower"], columns["upper"] = limits(kind, centre, margin)
    if band is not None:
        multiple = _band_multiple(curve, band, level, seed)
        if band == "equal_precision":
            multiple = local_multiple(multiple, variance, fourth, curve.n_units, curve.dof)
        margin = multiple * band_shape(band, se, curve.n_units)
        lower, upper = _band_limits(curve, kind, centre, margin)
        # A band carried back to the first few events can lie inside their wide intervals.
        columns["band_lower"] = np.minimum(lower, columns["lower"])
        columns["band_upper"] = np.maximum(upper, columns["upper"])
    return pd.DataFrame(columns)


def _band_multiple(curve: Curve, band: str, level: float, seed: int) -> float:
    n_times = len(curve.times)
    covariance = covariance_of(
        lambda block: curve.influence(slice(n_times + block.start, n_times + block.stop)),
        len(curve.grid.times),
        curve.n_rows,
    )
    rng = np.random.default_rng(seed)
    return band_multiple(
        band, curve.grid, covariance, n_units=curve.n_units, dof=curve.dof, level=level, rng=rng
    )


def _band_limits(curve: Curve, kind: str, centre: Array, margin: Array) -> tuple[Array, Array]:
    """Give the band at `curve.times`. The last `margin` is that of the grid's first time."""
    inside = np.where(curve.grid.covers(curve.times), margin[: len(centre)], np.nan)
    lower, upper = limits(kind, centre, inside)
    early = curve.grid.precedes(curve.times) & np.isfinite(margin[-1])
    if curve.on_grid is not None and early.any():
        least, most = limits(kind, curve.on_grid[:1], margin[-1:])
        lower[early], upper[early] = (least, 1.0) if kind == "survival" else (0.0, most)
    return lower, upper


def limits(kind: str, estimate: Array, margin: Array) -> tuple[Array, Array]:
    """Carry `estimate +- margin` to a scale without bounds by the delta method, and back."""
    if kind not in KINDS:
        return estimate - margin, estimate + margin
    with np.errstate(all="ignore"):
        if kind == "cumulative_hazard":
            interior = estimate > 0
            stretch = np.exp(margin / estimate)
            lower, upper = estimate / stretch, estimate * stretch
        else:
            interior = (estimate > 0) & (estimate < 1)
            stretch = np.exp(-margin / (estimate * np.log(estimate)))
            lower, upper = estimate**stretch, estimate ** (1 / stretch)
    # A bound has no such scale, yet an estimate there can be uncertain, as under AIPW.
    most = np.inf if kind == "cumulative_hazard" else 1.0
    plain = np.clip([estimate - margin, estimate + margin], 0, most)
    return np.where(interior, lower, plain[0]), np.where(interior, upper, plain[1])
