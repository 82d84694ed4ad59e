"""Predicted curves and survival times, with their intervals."""

from typing import Any

import pandas as pd

from .._checks import check_option
from .._types import Seed
from ..core._model import ALL_KINDS
from ..core._result import result_of
from ..inference._curves import check_curve_options, curve_support, tabulate
from ..inference._quantiles import quantile_table
from ..inference._requests import profile_curves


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
    the log(-log) scale for a probability, as in Zhou et al. (2023), and an area is treated as a
    probability once divided by its time. If a profile has NaN, the interval is for the typical
    subject with its other values. It does not show how much the missing value could change the
    curve.

    Parameters
    ----------
    model : estimator, Pipeline or search
        Fitted, and ending in an estimator of this package.
    X : array-like or DataFrame of shape (n_profiles, n_columns)
        The profiles, as they would be passed to ``model.predict``.
    kind : {"survival", "cumulative_hazard", "incidence", "restricted_mean", "time_lost", "hazard"}
        The chance of no event of any cause, or each cause's cumulative hazard or incidence. The
        next two are the areas under survival and under each incidence, from time 0: the mean time
        free of any event, and that lost to each cause. Only `SplineHazards` has each cause's
        "hazard", the rate of events among those who have had none. At time 0 that is NaN.
    times : array-like, optional
        In any order. The default is ``unique_times_``, up to the end of the profile's follow-up, or
        100 of them if there are more than 1,000. More are added until steps drawn through them stay
        within 0.01 of each curve, or within 1% once the cumulative hazard has passed 10. The cost
        grows with the number of times.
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
        The columns ``row`` (position in X), ``cause`` (not for survival and its restricted
        mean), ``time``, ``estimate``, ``se``, ``lower`` and ``upper``, and with a band
        ``band_lower`` and ``band_upper``.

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
    check_option("kind", kind, (*ALL_KINDS, "hazard"))
    check_curve_options(band, level)
    result = result_of(model)
    curves = profile_curves(
        result, result.predictor.profiles(X), kind, times, with_band=band is not None
    )
    table = tabulate(curves, kind, level, band, random_state)
    return result.with_notes(table, curve_support(curves))


def predict_quantiles(model: Any, X: Any, q: Any = 0.5, *, level: float = 0.95) -> pd.DataFrame:
    """Predict the time by which a part `q` of those with given covariates have had an event.

    That is when the survival of `predict_curves` falls to ``1 - q``, so under competing risks it is
    the time to an event of any cause. The limits are the times at which that curve's own limits
    get there (Brookmeyer and Crowley, 1982). A time that is not reached within follow-up is NaN,
    but `SplineHazards` extrapolates to it, with a warning.

    Parameters
    ----------
    model : estimator, Pipeline or search
        Fitted, and ending in an estimator of this package.
    X : array-like or DataFrame of shape (n_profiles, n_columns)
        A few profiles, as they would be passed to ``model.predict``.
    q : float or array-like, default=0.5
        Between 0 and 1. The default gives the median.
    level : float, default=0.95
        The confidence level.

    Returns
    -------
    pandas.DataFrame
        ``row`` (position in X), ``q``, ``estimate``, ``se``, ``lower`` and ``upper``. ``se`` is
        only what the interval's width implies, so report the interval.

    Examples
    --------
    >>> from sksurvmiss import CauseSpecificCox, predict_quantiles
    >>> from sksurvmiss.datasets import load_flchain_causes
    >>> X, y = load_flchain_causes()
    >>> model = CauseSpecificCox().fit(X[["age", "sex"]], y)
    >>> predict_quantiles(model, X[:1].assign(age=80), [0.25, 0.5]).round(2)
       row     q  estimate     se   lower   upper
    0    0  0.25    1626.0  54.05  1514.0  1726.0
    1    0  0.50    3203.0  73.67  3065.0  3354.0
    """
    result = result_of(model)
    return quantile_table(result, result.predictor.profiles(X), q, level)
