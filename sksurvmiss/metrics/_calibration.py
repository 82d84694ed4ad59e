"""Observed against predicted risk, in groups of similar predictions."""

from typing import Any

import numpy as np
import pandas as pd

from .._checks import check_integer, check_level, listing
from .._notes import warn
from .._types import Array, Columns
from ..inference._tables import critical_value
from ..inputs._times import read_requested_times
from ._follow_up import COLUMNS, FollowUp, Status, dense_ranks, interval
from ._held_out import HeldOut

_NO_ESTIMATE = (np.nan,) * len(COLUMNS)


def calibration(
    model: Any,
    X: Any,
    y: Any,
    time: Any,
    *,
    n_groups: int = 10,
    cause: Any = None,
    sample_weight: Any = None,
    censoring_by: Columns | None = None,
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
    model, X, y, cause, sample_weight, censoring_by, sampled
        As in `brier_score`.
    time : float or timedelta
        The one time by which the risks are taken.
    n_groups : int, default=10
        The groups are cut at weighted quantiles of the predicted risk. Equal predictions stay
        together, so there may be fewer. A prediction that a whole group's worth of people share is
        a group of its own, and so is each if there are no more than `n_groups`.
    level : float, default=0.95
        The confidence level.

    Returns
    -------
    pandas.DataFrame
        A row for each ``group``, from 1 for the lowest risks: ``cause`` if one is scored, ``time``,
        the number ``n`` of measured subjects, their mean ``predicted`` risk, and the observed risk
        as ``estimate``, with ``se``, ``lower`` and ``upper``. That is NaN, with a warning, for a
        group whose follow-up ends before `time`.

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
    if time is None or len(times := read_requested_times(time)) > 1:
        raise ValueError(f"`time` must be one time; got {time!r}. Make a call for each.")
    data = HeldOut(model, X, y, sample_weight, cause, sampled)
    rows: list[tuple[float, ...]] = [(0, np.nan, *_NO_ESTIMATE)]
    if data.is_scorable(needs_causes=False):
        groups = _groups(FollowUp.of(data, censoring_by), times, n_groups)
        rows = [_row(status, chance, level) for status, chance in groups]
    columns = dict(pd.DataFrame(rows, columns=["n", "predicted", *COLUMNS]).items())
    return pd.DataFrame(
        {"group": np.arange(1, len(rows) + 1), **data.labels, "time": times[0], **columns}
    )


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
    total = status.total.sum()
    proportion = status.case.sum() / total
    influence = status.influence((1 - proportion) / total, -proportion / total)
    risk = status.estimate(proportion, influence, status.total**2)
    value, se, lower, upper = interval(risk, level)
    has_case, has_control = (known.any() for known in status.known)
    margin = 1 - ((1 - level) / 2) ** (1 / status.effective_units(status.total))
    margin += critical_value(level, risk.dof) * se
    if not has_case:
        lower, upper = 0, np.minimum(value + margin, 1)
    if not has_control:
        lower, upper = np.maximum(value - margin, 0) * has_case, 1
    return value, se, lower, upper
