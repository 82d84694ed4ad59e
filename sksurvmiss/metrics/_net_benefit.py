"""Decision curves: what acting on a model's risks would gain."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from .._checks import check_level, listing
from .._types import Array, Columns
from ..inference._tables import critical_value
from ..inputs._vectors import read_numbers
from ._comparison import Comparison, by_name
from ._follow_up import COLUMNS, FollowUp, Status
from ._scorer import one_time

ALL, NONE = "treat all", "treat none"
_N_THRESHOLDS = 50


def net_benefit(
    models: Any,
    X: Any,
    y: Any,
    time: Any,
    thresholds: Any = None,
    *,
    cause: Any = None,
    sample_weight: Any = None,
    censoring_by: Columns | None = None,
    censoring_model: Any = None,
    sampled: Columns | None = None,
    level: float = 0.95,
    n_jobs: int | None = None,
    progress: bool | str = "auto",
) -> pd.DataFrame:
    """Estimate the gain from treating those whose predicted risk reaches a threshold.

    A threshold of 10% says that treating one future case is worth treating nine others needlessly.
    The net benefit is the share of all people who are treated cases, less the share who are treated
    needlessly times those odds (Vickers et al., 2008). A model is of use at a threshold if it beats
    both treating everyone and treating nobody. The assumptions and the intervals are those of
    `validate`.

    Parameters
    ----------
    models, X, y, cause, sample_weight, sampled, level, n_jobs, progress
        As in `validate`.
    censoring_by, censoring_model
        As in `brier_score`.
    time : float or timedelta
        The one time by which the risks are taken.
    thresholds : array-like, optional
        Risks from 0 up to, but not including, 1. The default is 50, evenly spaced up to about the
        99th percentile of the predicted risks.

    Returns
    -------
    pandas.DataFrame
        ``model``, ``cause`` if one is scored, ``time``, ``threshold``, and the net benefit as
        ``estimate``, with ``se``, ``lower`` and ``upper``. The models are followed by "treat all"
        and "treat none".

    See Also
    --------
    sksurvmiss.plotting.plot_net_benefit : Draws the table.

    Examples
    --------
    >>> from sksurvmiss import CauseSpecificCox
    >>> from sksurvmiss.datasets import load_whas500
    >>> from sksurvmiss.metrics import net_benefit
    >>> X, y = load_whas500()
    >>> model = CauseSpecificCox().fit(X[::2], y[::2])
    >>> net_benefit(model, X[1::2], y[1::2], 365, [0.2])[["model", "estimate"]].round(2)
                  model  estimate
    0  CauseSpecificCox      0.12
    1         treat all      0.05
    2        treat none      0.00
    """
    check_level(level)
    models, times = by_name(models), one_time(time)
    if taken := {ALL, NONE} & set(models):
        raise ValueError(f"The table has its own rows for {listing(taken)}. Rename that model.")
    if thresholds is not None:
        thresholds = read_numbers(np.atleast_1d(thresholds), "thresholds")
        if not len(thresholds) or thresholds.max() >= 1:
            raise ValueError("`thresholds` must be risks of under 1, such as 0.1 for 10%.")
    comparison = Comparison.of(
        models, X, y, sample_weight, cause, censoring_by, censoring_model, sampled
    )
    rows = comparison.tabulate(partial(_rows, thresholds, level), times, n_jobs, progress)
    table = pd.DataFrame(rows, columns=["model", "time", "threshold", *COLUMNS])
    for name, label in comparison.follow_up.data.labels.items():
        table.insert(1, name, label)
    return table


def _rows(
    thresholds: Array | None,
    level: float,
    follow_up: FollowUp,
    time: float,
    risks: dict[Any, Array],
) -> list[tuple[Any, ...]]:
    status, rows = Status(follow_up, time), []
    if thresholds is None:
        top = max(np.quantile(risk[follow_up.weight > 0], 0.99) for risk in risks.values())
        step = float(f"{np.clip(top, 1e-4, 0.95) / _N_THRESHOLDS:.1g}")
        thresholds = np.round(step * np.arange(1, _N_THRESHOLDS + 1), 10)
        thresholds = thresholds[thresholds < 0.96]
    is_defined = status.has_both
    for name, risk in (risks | {ALL: np.inf, NONE: -np.inf}).items():
        for threshold in thresholds:
            value, se, margin = np.nan, np.nan, np.nan
            if is_defined:
                is_treated = (risk >= threshold) * 1.0
                benefit = status.mean(is_treated, -is_treated * threshold / (1 - threshold))
                (value,), (se,) = benefit.value, benefit.se
                margin = critical_value(level, benefit.dofs[0]) * se
            rows.append((name, time, threshold, value, se, value - margin, value + margin))
    return rows
