"""Observed against predicted risk, in groups of similar predictions or as a smooth curve."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.interpolate import CubicSpline

from .._checks import check_integer, check_level, check_option, listing
from .._notes import warn
from .._types import Array, Columns
from ..inference._tables import critical_value
from ._follow_up import COLUMNS, FollowUp, Status, dense_ranks, interval
from ._held_out import HeldOut
from ._regression import cloglog, linear_predictor, regress
from ._scorer import one_time

_NO_ESTIMATE = (np.nan,) * len(COLUMNS)
_N_POINTS, _CASES_FOR_FOUR_KNOTS = 50, 100


def calibration(
    model: Any,
    X: Any,
    y: Any,
    time: Any,
    *,
    n_groups: int = 10,
    smooth: bool = False,
    cause: Any = None,
    sample_weight: Any = None,
    censoring_by: Columns | None = None,
    censoring_model: Any = None,
    sampled: Columns | None = None,
    level: float = 0.95,
) -> pd.DataFrame:
    """Estimate the risk of the event by a time, in groups that have similar predicted risks.

    Censoring is modelled within each group, so on complete data the observed risk is the group's
    Kaplan-Meier or Aalen-Johansen estimate. The assumptions are otherwise those of `brier_score`.
    With delayed entry, both risks run from each subject's entry, and are over those who have
    entered and could have been followed to `time`.

    Standard errors take the predictions and the groups as fixed, so they suit data that the model
    was not fitted to. They allow for clusters, and for the models of censoring, causes and
    sampling. A group with no known event gets the exact binomial limit for its effective number of
    subjects, or of clusters. So does one in which all had the event.

    Parameters
    ----------
    model, X, y, cause, sample_weight, censoring_by, censoring_model, sampled
        As in `brier_score`.
    time : float or timedelta
        The one time by which the risks are taken.
    n_groups : int, default=10
        The groups are cut at weighted quantiles of the predicted risk. Equal predictions stay
        together, so there may be fewer. A prediction that a whole group's worth of people share is
        a group of its own, and so is each if there are no more than `n_groups`.
    smooth : bool, default=False
        Whether to give a curve in place of groups. It is a binary regression on a natural spline of
        the predicted risk, both on the complementary log-log scale, with 3 knots, or from 100 cases
        and controls 4. Censoring is then modelled as in `brier_score`.
    level : float, default=0.95
        The confidence level.

    Returns
    -------
    pandas.DataFrame
        A row for each ``group``, from 1 for the lowest risks: ``cause`` if one is scored, ``time``,
        the number ``n`` of measured subjects, their mean ``predicted`` risk, and the observed risk
        as ``estimate``, with ``se``, ``lower`` and ``upper``. That is NaN, with a warning, for a
        group whose follow-up ends before `time`. A curve has no ``group`` or ``n``, and 50 rows
        from the 1st to the 99th percentile of ``predicted``.

    Examples
    --------
    >>> from sksurvmiss import CauseSpecificCox
    >>> from sksurvmiss.datasets import load_whas500
    >>> from sksurvmiss.metrics import calibration
    >>> X, y = load_whas500()
    >>> model = CauseSpecificCox().fit(X[::2], y[::2])
    >>> calibration(model, X[1::2], y[1::2], 365, n_groups=3).round(2)
       group   time   n  predicted  estimate    se  lower  upper
    0      1  365.0  77       0.03      0.04  0.02   0.01   0.10
    1      2  365.0  76       0.12      0.20  0.05   0.12   0.29
    2      3  365.0  77       0.44      0.48  0.06   0.36   0.59
    """
    check_level(level)
    check_integer("n_groups", n_groups, 1)
    check_option("smooth", smooth, (False, True))
    if smooth and n_groups != 10:
        raise ValueError("A smooth curve has no groups. Leave out `n_groups`, or `smooth`.")
    times, data = one_time(time), HeldOut(model, X, y, sample_weight, cause, sampled)
    if smooth:
        curve = np.full((1, 1 + len(COLUMNS)), np.nan)
        if data.is_scorable(needs_causes=False):
            curve = _curve(FollowUp.of(data, censoring_by, censoring_model), times, level)
        along = dict(zip(["predicted", *COLUMNS], curve.T, strict=True))
        return pd.DataFrame({**data.labels, "time": times[0], **along})
    rows: list[tuple[float, ...]] = [(0, np.nan, *_NO_ESTIMATE)]
    if data.is_scorable(needs_causes=False):
        groups = _groups(FollowUp.of(data, censoring_by, censoring_model), times, n_groups)
        rows = [_row(status, chance, level) for status, chance in groups]
    columns = dict(pd.DataFrame(rows, columns=["n", "predicted", *COLUMNS]).items())
    return pd.DataFrame(
        {"group": np.arange(1, len(rows) + 1), **data.labels, "time": times[0], **columns}
    )


def _curve(follow_up: FollowUp, times: Array, level: float) -> Array:
    """Return predicted risks, each with the observed risk and its interval."""
    status, chance = Status(follow_up, times[0]), follow_up.chances(times)[:, 0]
    if not status.has_both:
        return np.full((1, 1 + len(COLUMNS)), np.nan)
    x, rows = linear_predictor(status, chance), status.total > 0
    quantiles = partial(np.quantile, x[rows], weights=status.total[rows], method="inverted_cdf")
    is_large = min(known.sum() for known in status.known) >= _CASES_FOR_FOUR_KNOTS
    knots = np.unique(quantiles([0.05, 0.35, 0.65, 0.95] if is_large else [0.1, 0.5, 0.9]).round(9))
    fit = regress(status, _spline(knots, x)) if len(knots) > 1 else None
    if fit is None:
        raise ValueError(
            "No smooth curve fits: the predicted risks take too few values, or some range of them "
            "has no case or no control. Use groups, with smooth=False."
        )
    low, high = -np.expm1(-np.exp(quantiles([0.01, 0.99])))
    predicted = np.linspace(low, high, _N_POINTS)
    fitted = _spline(knots, cloglog(predicted)) @ fit
    margin = critical_value(level, fitted.dofs) * fitted.se
    hazard = np.exp(fitted.value + np.outer([0, -1, 1], margin).clip(max=50))
    value, lower, upper = -np.expm1(-hazard)
    return np.column_stack([predicted, value, fitted.se * hazard[0] * (1 - value), lower, upper])


def _spline(knots: Array, x: Array) -> Array:
    """Return a constant and a natural cubic spline, which is straight beyond the outer knots."""
    basis = CubicSpline(knots, np.eye(len(knots))[:, 1:], bc_type="natural")
    inner = x.clip(knots[0], knots[-1])
    return np.column_stack([np.ones(len(x)), basis(inner) + basis(inner, 1) * (x - inner)[:, None]])


def _groups(follow_up: FollowUp, times: Array, n_groups: int) -> list[tuple[Status, Array]]:
    """Give each group's cases and controls, by its own censoring, with their predicted risks."""
    time = times[0]
    subjects = np.flatnonzero(follow_up.censoring.followed(time)[0] & (follow_up.weight > 0))
    if not len(subjects):
        raise ValueError(
            f"Nobody in the data being scored, or in a group of `censoring_by`, is followed at "
            f"time {time:g}. Choose a `time` within the follow-up."
        )
    if n_groups > max(len(subjects) / 5, 1):
        raise ValueError(
            f"{n_groups} groups of {len(subjects)} subjects would have under 5 each. Lower "
            "`n_groups`."
        )
    chance = follow_up.chances(times)[:, 0]
    group = _quantile_groups(chance[subjects], follow_up.weight[subjects], n_groups)
    members = (subjects[group == code] for code in np.unique(group))
    groups = [(Status(follow_up.among(rows), time), chance[rows]) for rows in members]
    if lost := [at for at, (status, _) in enumerate(groups, 1) if not status.total.any()]:
        warn(
            "undefined_score",
            f"Nobody in group {listing(lost)}, or in its part of a group of `censoring_by`, is "
            f"followed at time {time:g}, so its observed risk is NaN. Choose an earlier `time`, "
            "or lower `n_groups`.",
        )
    return groups


def _quantile_groups(chance: Array, weight: Array, n_groups: int) -> Array:
    """Cut at weighted quantiles; under equal weights, as R's ``cut(x, quantile(x))`` does.

    A common prediction is cut off on both sides too, or it would swallow rare ones beside it.
    """
    rank = dense_ranks(chance)
    by_rank = np.bincount(rank, weight := weight / weight.mean())
    position = (np.cumsum(by_rank) - by_rank) / max(len(rank) - 1, 1)
    quantile = np.ceil(position * n_groups - 1e-9).clip(1, n_groups)
    is_common = (by_rank * n_groups >= len(rank)) | (len(by_rank) <= n_groups)
    is_cut = (np.diff(quantile) > 0) | is_common[1:] | is_common[:-1]
    # Where that makes too many groups, those whose predictions are nearest are joined.
    total = np.bincount(rank, weight * chance)
    while len(first := np.flatnonzero(np.append(True, is_cut))) > n_groups:
        mean = np.add.reduceat(total, first) / np.add.reduceat(by_rank, first)
        is_cut[first[np.diff(mean).argmin() + 1] - 1] = False
    return np.append(0, np.cumsum(is_cut))[rank]


def _row(status: Status, chance: Array, level: float) -> tuple[float, ...]:
    """Give a group's size, its predicted risk and its observed risk with an interval."""
    follow_up = status.follow_up
    counts = follow_up.censoring.followed(status.time)[0]
    if not status.total.any():
        return len(chance), np.average(chance, weights=follow_up.weight), *_NO_ESTIMATE
    predicted = np.average(chance, weights=counts * follow_up.weight)
    return counts.sum(), predicted, *_observed_risk(status, level)


def _observed_risk(status: Status, level: float) -> tuple[float, ...]:
    """Return the weighted proportion of cases, its standard error and its limits.

    If no case or no control is known, the exact binomial limit is added to the margin that unknown
    causes give.
    """
    value, se, lower, upper = interval(risk := status.mean(1, 0), level)
    has_case, has_control = (known.any() for known in status.known)
    margin = 1 - ((1 - level) / 2) ** (1 / status.effective_units(status.total))
    margin += critical_value(level, risk.dof) * se
    if not has_case:
        lower, upper = 0, np.minimum(value + margin, 1)
    if not has_control:
        lower, upper = np.maximum(value - margin, 0) * has_case, 1
    return value, se, lower, upper
