"""Discrimination, accuracy and calibration in one table, with paired differences."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from .._checks import check_level, listing
from .._notes import warn
from .._types import Array, Columns
from ..core._estimate import Estimate
from ..inference._curves import limits
from ..inference._tables import critical_value
from ..inputs._times import read_requested_times
from ._auc import Pairs, doubts
from ._brier import squared_error
from ._comparison import Comparison, by_name
from ._follow_up import COLUMNS, FollowUp, Status, dense_ranks
from ._regression import linear_predictor, regress

MEASURES = ("auc", "brier", "scaled_brier", "observed_to_expected", "calibration_slope")
_UNDEFINED = (np.nan,) * (len(COLUMNS) + 1)


def validate(
    models: Any,
    X: Any,
    y: Any,
    times: Any,
    *,
    reference: Any = None,
    cause: Any = None,
    sample_weight: Any = None,
    censoring_by: Columns | None = None,
    censoring_model: Any = None,
    sampled: Columns | None = None,
    level: float = 0.95,
    n_jobs: int | None = None,
    progress: bool | str = "auto",
) -> pd.DataFrame:
    """Judge predicted risks on new data, by the five measures that a validation study reports.

    - "auc" is the chance that a case has a higher predicted risk than a control, as in `auc`.
    - "brier" is the mean squared error of the risks, as in `brier_score`. Lower is better.
    - "scaled_brier" is the part of that error which the model removes, against one risk for all.
    - "observed_to_expected" is the observed risk over the mean predicted one. It should be 1.
    - "calibration_slope" is the slope of the outcome on the predicted risk, both on the
      complementary log-log scale. Under 1, the predictions are too extreme.

    The assumptions are those of `brier_score`. The intervals take the predictions as fixed, so they
    suit data that the models were not fitted to. They allow for clusters, and for the models of
    censoring, causes and sampling. Differences are paired, as in Blanche et al. (2015).

    Parameters
    ----------
    models : model, array of risks, or dict of them by name
        Each as in `brier_score`.
    X, y, sample_weight, censoring_by, censoring_model, sampled
        As in `brier_score`. The same subjects are scored for all models.
    times : array-like
        The times by which the risks are taken.
    reference : name, optional
        One of `models`. The others' rows are then their differences from it.
    cause : label, optional
        Whose risk all the models are scored for. The default is the `cause` of those that have one,
        and else any event.
    level : float, default=0.95
        The confidence level.
    n_jobs : int, optional
        The number of processes, over the models and then over the times.
    progress : bool or "auto", default="auto"
        Whether to show a progress bar; "auto" does for long runs in a terminal or a notebook.

    Returns
    -------
    pandas.DataFrame
        ``model``, ``measure``, ``cause`` if one is scored, ``time``, ``estimate``, ``se``,
        ``lower`` and ``upper``. With a `reference`, ``p_value`` tests for no difference; that
        model's rows hold its own measures, and no test. A model that gives everyone the same risk
        has a slope of NaN. So have all measures, with a warning, at a time without a case or a
        control.

    See Also
    --------
    sksurvmiss.plotting.plot_validation : Draws the table.

    Examples
    --------
    >>> from sksurvmiss import CauseSpecificCox
    >>> from sksurvmiss.datasets import load_flchain_causes
    >>> from sksurvmiss.metrics import validate
    >>> X, y = load_flchain_causes()
    >>> X = X[["age", "sex"]]
    >>> model = CauseSpecificCox(cause="cancer").fit(X[::2], y[::2])
    >>> table = validate(model, X[1::2], y[1::2], [3652]).set_index("measure")
    >>> table.loc[["auc", "observed_to_expected"], ["estimate", "lower", "upper"]].round(2)
                          estimate  lower  upper
    measure
    auc                       0.63   0.60   0.67
    observed_to_expected      0.99   0.87   1.12
    """
    check_level(level)
    models, times = by_name(models), read_requested_times(times)
    if reference is not None and (reference not in list(models) or len(models) < 2):
        raise ValueError(
            f"`reference` must name one of several `models`, which are {listing(models)}; got "
            f"{reference!r}. Give the models as a dict by name."
        )
    comparison = Comparison.of(
        models, X, y, sample_weight, cause, censoring_by, censoring_model, sampled
    )
    rows = comparison.tabulate(partial(_rows, reference, level), times, n_jobs, progress)
    rows.sort(key=lambda row: (list(models).index(row[0]), MEASURES.index(row[1])))
    table = pd.DataFrame(rows, columns=["model", "measure", "time", *COLUMNS, "p_value"])
    for name, label in comparison.follow_up.data.labels.items():
        table.insert(2, name, label)
    if reference is None:
        return table.drop(columns="p_value")
    table.attrs["reference"] = reference
    return table


def _rows(
    reference: Any, level: float, follow_up: FollowUp, time: float, risks: dict[Any, Array]
) -> list[tuple[Any, ...]]:
    """Give every model's measures at one time."""
    status = Status(follow_up, time)
    if not status.has_both:
        return [(name, measure, time, *_UNDEFINED) for name in risks for measure in MEASURES]
    found, rows = {name: _measures(status, name, risk) for name, risk in risks.items()}, []
    for name, measures in found.items():
        for measure in MEASURES:
            estimate, cells = measures[measure], _UNDEFINED
            if reference is None or name == reference:
                cells = (
                    cells if estimate is None else (*_interval(measure, estimate, level), np.nan)
                )
            elif estimate is not None and (other := found[reference][measure]) is not None:
                cells = _difference(estimate - other, level)
            rows.append((name, measure, time, *cells))
    return rows


def _measures(status: Status, name: Any, risk: Array) -> dict[str, Estimate | None]:
    auc, slope = Pairs(status, risk).estimate(), None
    for code, text in doubts(status, auc.se[0]):
        warn(code, f"At time {status.time:g}, {text}")
    observed, brier = status.mean(1, 0), status.mean(*squared_error(risk))
    if dense_ranks(risk[status.total > 0]).any():
        x = linear_predictor(status, risk)
        if (fit := regress(status, np.column_stack([np.ones(len(x)), x]))) is None:
            warn(
                "flat_risks",
                f"At time {status.time:g}, the risks of {name!r} part the cases from the controls "
                "without an error, or are only 0 and 1. They have no calibration slope, and the "
                "AUC's interval may be too short. Choose `times` with more events.",
            )
        slope = fit and fit[1:]
    # Predictions are known whether or not the outcome is, so censoring does not weight their mean.
    expected = status.mean_prediction(risk)
    ratio = observed / expected if expected.value[0] > 0 else None
    values = auc, brier, 1 - brier / (observed * (1 - observed)), ratio, slope
    return dict(zip(MEASURES, values, strict=True))


def _interval(measure: str, estimate: Estimate, level: float) -> tuple[float, ...]:
    """Give the estimate, its standard error, and limits formed on a scale without bounds."""
    value, se = estimate.value, estimate.se
    margin = critical_value(level, estimate.dofs) * se
    if measure == "scaled_brier":
        ends = 1 - np.array(limits("cumulative_hazard", 1 - value, margin))[::-1]
    else:
        scales = {"observed_to_expected": "cumulative_hazard", "calibration_slope": "plain"}
        ends = np.array(limits(scales.get(measure, "incidence"), value, margin))
    return tuple(np.hstack([value, se, *ends]))


def _difference(estimate: Estimate, level: float) -> tuple[float, ...]:
    (value,), (se,), (dof,) = estimate.value, estimate.se, estimate.dofs
    margin = critical_value(level, dof) * se
    # Models that agree but for rounding do not differ.
    statistic = 0 if abs(value) < 1e-12 else abs(value) / max(se, 1e-300)
    return value, se, value - margin, value + margin, 2 * stats.t.sf(statistic, dof)
