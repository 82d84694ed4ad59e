"""A held-out log-likelihood that puts all kinds of survival model on one scale."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._meta import is_ours, unwrap
from .._types import Array, Columns
from ..core._result import predictor_of
from ..core._sample import read_rows
from ..inference._concordance import score_of, scores_by_likelihood, warn_of_nan
from ..inputs._layout import named
from ..solvers._arrays import blocks
from ._held_out import HeldOut, read_sampled
from ._predictions import is_array
from ._scorer import Scorer

_MOST_INTERVALS = 20
_CRUDE_PART = 0.01


def log_likelihood(
    model: Any,
    X: Any,
    y: Any,
    *,
    cause: Any = None,
    sample_weight: Any = None,
    sampled: Columns | None = None,
) -> float:
    """Return the mean log-likelihood of held-out subjects; higher is better.

    A step function has no density, so each model's hazard is averaged over intervals that the data
    alone set: up to 20, with equal numbers of events, as far as the 90th percentile of the event
    times. So that a hazard of 0 costs a finite amount, 1% of each is the interval's crude rate.
    The result compares Cox, additive and AFT models on the same data. Unlike the Brier score it
    needs no model of censoring, and follows every start-stop row. Unknown causes and unmeasured
    covariates are made up for by fixed models of `X` and `y`, which `model` does not affect.

    A target with `upper` scores `SplineHazards` by its exact likelihood, for all causes together.
    That does not compare with the scores on other targets. No other model takes intervals.

    Parameters
    ----------
    model, X, y, sample_weight, sampled
        As in `brier_score`, but an array of risks does not serve.
    cause : label, optional
        Whose cause-specific hazard to score. The default is the estimator's `cause`, and if that is
        None, the sum over all causes. Compare only scores for the same causes.

    Returns
    -------
    float
        NaN, with a warning, if there is no event of the cause.

    Examples
    --------
    >>> from sksurvmiss import AdditiveHazards, CauseSpecificCox
    >>> from sksurvmiss.datasets import load_whas500
    >>> from sksurvmiss.metrics import log_likelihood
    >>> X, y = load_whas500()
    >>> fits = [model().fit(X[::2], y[::2]) for model in (CauseSpecificCox, AdditiveHazards)]
    >>> [round(log_likelihood(fit, X[1::2], y[1::2]), 2) for fit in fits]
    [-2.98, -2.99]
    """
    is_own = not is_array(model) and is_ours(unwrap(model)[1])
    if is_own and scores_by_likelihood(predictor := predictor_of(model), y):
        if cause is not None:
            raise ValueError(
                "Between visits, the likelihood does not split by cause. Leave out `cause`."
            )
        frame, outcome = read_rows(X, y, sample_weight, exact_for=None)
        names = read_sampled(model, X, frame, outcome, sampled)
        return score_of(predictor, X, y, sample_weight, named(frame), names, by_likelihood=True)
    data = HeldOut(model, X, y, sample_weight, cause, sampled)
    if (
        data.cause is None
        and len(data.outcome.causes) > 1
        and not data.predictions.names_its_outcome
    ):
        raise ValueError(
            "This model has one outcome, but `y` has several or unknown causes, and the "
            "log-likelihood scores each cause's hazard. Name the model's in `cause`."
        )
    if not data.is_scorable(needs_causes=True):
        return np.nan
    outcome, weight, edges = data.outcome, data.weight, _edges(data)
    if len(edges) < 2:
        warn_of_nan("Nearly all events in the data being scored are at time 0")
        return np.nan
    causes = slice(None) if data.cause is None else [data.cause]
    share, length = data.shares[:, causes] * (outcome.time <= edges[-1])[:, None], np.diff(edges)
    interval = np.clip(np.searchsorted(edges, outcome.time) - 1, 0, len(length) - 1)
    entry = np.zeros(len(weight)) if outcome.entry is None else outcome.entry
    exposure = np.diff(np.clip(edges, entry[:, None], outcome.time[:, None]))
    n_events = [np.bincount(interval, weight * np.abs(part), len(length)) for part in share.T]
    crude = np.array(n_events) / np.maximum(weight @ exposure, 1e-9 * weight.sum() * length)

    rows, total = np.flatnonzero(weight > 0), 0.0
    curves = data.predictions.curves(data.rows[rows], edges[-1], held_fixed=False)
    for block in blocks(len(rows), crude.size):
        at = rows[block]
        hazard = curves("cumulative_hazard", block, edges)[:, causes]
        if outcome.entry is None:
            hazard[..., 0] = 0  # events at time 0 belong to the first interval
        rate = (1 - _CRUDE_PART) * np.maximum(np.diff(hazard), 0) / length + _CRUDE_PART * crude
        at_exit = rate[np.arange(len(at)), :, interval[at]]
        events = (share[at] * np.log(np.where(share[at] != 0, at_exit, 1))).sum(axis=1)
        total += weight[at] @ (events - np.einsum("ick,ik->i", rate, exposure[at]))
    return float(total / (weight / np.bincount(outcome.subject)[outcome.subject]).sum())


def log_likelihood_scorer(
    *, cause: Any = None, sampled: Columns | None = None
) -> Callable[..., float]:
    """Make a scorer of the held-out log-likelihood.

    Parameters
    ----------
    cause, sampled
        As in `log_likelihood`.

    Returns
    -------
    callable
        ``scorer(model, X, y, sample_weight=None)``, for the `scoring` argument. Under metadata
        routing it asks for ``sample_weight``, unless its ``set_score_request`` says otherwise.
    """
    return Scorer("log_likelihood_scorer", _score, cause=cause, sampled=sampled)


def _score(model: Any, X: Any, y: Any, sample_weight: Any = None, **options: Any) -> float:
    return log_likelihood(model, X, y, sample_weight=sample_weight, **options)


def _edges(data: HeldOut) -> Array:
    """Cut the follow-up at quantiles of the events of all causes."""
    outcome, event = data.outcome, data.outcome.event
    n_intervals = int(np.clip(np.sqrt(event.sum()) / 2, 1, _MOST_INTERVALS))
    levels = np.linspace(0, 0.9, n_intervals + 1)[1:]
    ends = np.quantile(
        outcome.time[event], levels, weights=outcome.weight[event], method="inverted_cdf"
    )
    return np.union1d(0.0 if outcome.entry is None else outcome.entry.min(), ends)
