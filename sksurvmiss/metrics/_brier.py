"""The Brier score of survival or of cumulative incidence, and its integral."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from .._checks import listing
from .._notes import warn
from .._types import Array, Columns
from ..data._frame import select_columns
from ..data._layout import learn_layout
from ..data._limits import MAX_CURVE_CELLS, check_curve_size
from ..data._times import read_requested_times
from ..missing._yardstick import yardstick_hazard
from ..solvers._blocks import blocks, thin
from ..solvers._incidence import incidence_jumps
from ..solvers._risk_sets import running_total
from ._censoring import fit_censoring
from ._held_out import HeldOut
from ._scorer import Scorer

_N_TIMES = 50
_GRID_SIZE = 256


def brier_score(
    model: Any,
    X: Any,
    y: Any,
    times: Any = None,
    *,
    cause: Any = None,
    sample_weight: Any = None,
    censoring_by: Columns | None = None,
    sampled: Columns | None = None,
) -> pd.Series:
    """Estimate the mean squared error of a model's predicted chances at each time; lower is better.

    Censoring, unknown causes and unmeasured covariates are made up for by fixed models of `X` and
    `y`, which no parameter or Pipeline step of `model` affects. Censoring must be independent of
    the outcome and the covariates, within the groups of `censoring_by`. With delayed entry, the
    chances are conditional on each subject's entry, and the score is over those who have entered
    and could have been followed that far. A subject with start-stop rows is predicted from its
    first, and followed to its first event.

    Parameters
    ----------
    model : estimator, Pipeline or search
        Fitted, and ending in an estimator of this package; or of scikit-survival, for one outcome.
    X : array-like or DataFrame of shape (n_rows, n_columns)
        Held-out rows, with all the columns of `fit`.
    y : numpy.ndarray of shape (n_rows,)
        Their target.
    times : array-like, optional
        The default is 50 times, evenly spaced between the 10th and 90th percentiles of the events.
    cause : label, optional
        Whose cumulative incidence to score. The default is the estimator's `cause`, and if that is
        None, survival from all causes. `RankAFT`'s hazard is joined with a fixed Cox model's for
        the other causes.
    sample_weight : array-like of shape (n_rows,), optional
        Multiplies the target's weights.
    censoring_by : columns, optional
        Discrete columns of X, such as the strata, whose groups are censored differently.
    sampled : columns, optional
        The phase-two columns. Only subjects that have them are scored, by their inverse chances.
        ``[]`` scores all rows, as suits replicates. The default is the columns with NaN, or ``[]``
        if NaN are so scattered that the complete rows lack over a tenth of those columns' values.

    Returns
    -------
    pandas.Series
        By time. It is NaN, with a warning, if there is no event of the cause, and after follow-up.

    Examples
    --------
    >>> from sksurvmiss import CauseSpecificCox
    >>> from sksurvmiss.datasets import load_flchain_causes
    >>> from sksurvmiss.metrics import brier_score
    >>> X, y = load_flchain_causes()
    >>> X = X[["age", "sex"]]
    >>> model = CauseSpecificCox(cause="cancer").fit(X[::2], y[::2])
    >>> brier_score(model, X[1::2], y[1::2], [1826, 3652]).round(3).tolist()
    [0.034, 0.059]
    """
    data = HeldOut(model, X, y, sample_weight, cause, sampled)
    times = _default_times(data) if times is None else read_requested_times(times)
    check_curve_size(len(data.frame), 1, len(times), MAX_CURVE_CELLS)
    result = pd.Series(np.nan, pd.Index(times, name="time"), name="brier_score")
    if not data.is_scorable(needs_causes=False):
        return result
    outcome, (first, last) = data.outcome, data.first_spells()
    entry = np.full(len(first), -1.0) if outcome.entry is None else outcome.entry[first]
    group = _groups(data.frame.iloc[first], censoring_by)
    censoring = fit_censoring(
        outcome.time[last], outcome.event[last], entry, outcome.weight[last], group
    )
    kept = data.weight[last] > 0
    _warn_of_changes(data, first)
    share = (outcome.event if data.cause is None else data.shares[:, data.cause])[last][kept]
    chances = _chances(data, first[kept], entry[kept], times)
    for at, (time, chance) in enumerate(zip(times, chances.T, strict=True)):
        ended, at_risk = (part[kept] * data.weight[last][kept] for part in censoring.weights(time))
        total = ended.sum() + at_risk.sum()
        if total > 0:
            errors = ended @ (share * (1 - 2 * chance)) + (ended + at_risk) @ chance**2
            result.iloc[at] = errors / total
    if result.isna().any():
        warn(
            f"Nobody in the data being scored, or in a group of them, is followed at time "
            f"{result.index[result.isna()][0]:g}, so the score is NaN. Choose `times` within the "
            "follow-up of every fold."
        )
    return result


def integrated_brier_score(model: Any, X: Any, y: Any, times: Any = None, **options: Any) -> float:
    """Average the Brier score over the range of `times`, by the trapezoidal rule; lower is better.

    Parameters
    ----------
    model, X, y, times, **options
        As in `brier_score`. One time gives the score at that time.

    Returns
    -------
    float
    """
    scores = brier_score(model, X, y, times, **options).sort_index()
    span = scores.index[-1] - scores.index[0]
    return float(np.trapezoid(scores, scores.index) / span if span else scores.iloc[0])


def brier_scorer(
    times: Any = None,
    *,
    cause: Any = None,
    censoring_by: Columns | None = None,
    sampled: Columns | None = None,
) -> Callable[..., float]:
    """Make a scorer of minus the integrated Brier score, so that higher is better.

    Parameters
    ----------
    times, cause, censoring_by, sampled
        As in `brier_score`. The default times are each fold's own.

    Returns
    -------
    callable
        ``scorer(model, X, y, sample_weight=None)``, for the `scoring` argument. Under metadata
        routing it asks for ``sample_weight``, unless its ``set_score_request`` says otherwise.
    """
    times = None if times is None else read_requested_times(times)
    return Scorer(
        "brier_scorer",
        _negated,
        times=times,
        cause=cause,
        censoring_by=censoring_by,
        sampled=sampled,
    )


def _negated(model: Any, X: Any, y: Any, sample_weight: Any = None, **options: Any) -> float:
    return -integrated_brier_score(model, X, y, sample_weight=sample_weight, **options)


def _default_times(data: HeldOut) -> Array:
    outcome = data.outcome
    rows = outcome.event if outcome.event.any() else slice(None)
    ends = np.quantile(
        outcome.time[rows], [0.1, 0.9], weights=outcome.weight[rows], method="inverted_cdf"
    )
    return np.unique(np.linspace(ends[0], ends[1], _N_TIMES))


def _warn_of_changes(data: HeldOut, first: Array) -> None:
    if len(first) < len(data.frame):
        changing = data.frame.groupby(data.outcome.subject).nunique().max() > 1
        if changing.any():
            warn(
                f"{listing(data.frame.columns[changing])} changes within subjects. The Brier score "
                "holds it at its first value, and so can favour a model without it. Use the "
                "log-likelihood."
            )


def _groups(frame: pd.DataFrame, chosen: Columns | None) -> Array:
    columns = frame.iloc[:, list(select_columns(frame, chosen, "censoring_by"))]
    layout = learn_layout(columns, None, slice(None))
    if len(layout.stratum_levels) > max(len(frame) / 5, 1):
        raise ValueError(
            f"`censoring_by` makes {len(layout.stratum_levels)} groups of {len(frame)} subjects. "
            "Give discrete columns with few levels."
        )
    return layout.read_strata(columns)


def _chances(data: HeldOut, rows: Array, entry: Array, times: Array) -> Array:
    """Predict an event by each time, given none by the row's entry, in shape (rows, times)."""
    entries = thin(np.unique(entry[entry >= 0]), _GRID_SIZE)
    grid, other_hazard = np.union1d(times, entries), None
    if not data.predictions.covers_all_causes:
        outcome = data.outcome
        grid = np.union1d(grid, thin(np.unique(outcome.time[outcome.event]), _GRID_SIZE))
        others = outcome.event - data.shares[:, 0]
        other_hazard = yardstick_hazard(data.frame, outcome, others, grid)
    result, wanted = np.empty((len(rows), len(times))), np.searchsorted(grid, times)
    for block in blocks(len(rows), len(grid)):
        own = rows[block]
        if other_hazard is None:
            survival = data.predictions.at("survival", data.rows[own], grid)[:, 0]
            incidence = 1 - survival
            if data.cause is not None and len(data.predictions.causes) > 1:
                incidence = data.predictions.at("incidence", data.rows[own], grid)[:, data.cause]
        else:
            hazard = data.predictions.at("cumulative_hazard", data.rows[own], grid)[:, 0]
            both = np.stack([hazard, np.outer(other_hazard[0][own], other_hazard[1])], axis=-1)
            jumps = np.diff(both, axis=1, prepend=0).transpose(1, 0, 2)
            survival = np.exp(-both.sum(axis=2))
            incidence = running_total(incidence_jumps(jumps)[..., 0])[1:].T
        before = _at_entry(incidence, grid, entry[block], 0)
        alive = np.maximum(_at_entry(survival, grid, entry[block], 1), 1e-12)
        result[block] = np.clip((incidence[:, wanted] - before) / alive, 0, 1)
    return result


def _at_entry(curves: Array, grid: Array, entry: Array, start: float) -> Array:
    """Read each row's curve at its own entry, between the grid's times if need be."""
    place, rows = np.interp(entry, grid, np.arange(len(grid))), np.arange(len(curves))
    low, high = curves[rows, np.floor(place).astype(int)], curves[rows, np.ceil(place).astype(int)]
    return np.where(entry < 0, start, low + (high - low) * (place % 1))[:, None]
