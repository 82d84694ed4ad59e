"""The Brier score of survival or of cumulative incidence, and its integral."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from .._notes import warn
from .._types import Array, Columns
from ..inputs._times import read_requested_times
from ._follow_up import FollowUp, Status
from ._held_out import HeldOut
from ._scorer import Scorer, mean_over_time, scoring_times


def brier_score(
    model: Any,
    X: Any,
    y: Any,
    times: Any = None,
    *,
    cause: Any = None,
    sample_weight: Any = None,
    censoring_by: Columns | None = None,
    censoring_model: Any = None,
    sampled: Columns | None = None,
) -> pd.Series:
    """Estimate the mean squared error of a model's predicted chances at each time; lower is better.

    Censoring, unknown causes and unmeasured covariates are made up for by fixed models of `X` and
    `y`, which no parameter or Pipeline step of `model` affects. Censoring must be independent of
    the outcome and the covariates, given `censoring_by`. With delayed entry, the
    chances are conditional on each subject's entry, and the score is over those who have entered
    and could have been followed that far. A subject with start-stop rows is predicted from its
    first, and followed to its first event.

    Parameters
    ----------
    model : fitted estimator, Pipeline or search, or array of shape (n_rows, n_times)
        Another library's estimator needs ``predict_cumulative_incidence(X, times=)``, with survival
        first and then the causes, or `predict_survival_function`. One minus the latter is taken as
        the risk of `cause`. An array holds the risks of `cause` by each of `times`, from each
        subject's entry. It may have one row for each subject, if the subjects are sorted, and
        NaN for those who are not scored.
    X : array-like or DataFrame of shape (n_rows, n_columns)
        Held-out rows, with all the columns of `fit`. Beside an array they still serve the models of
        causes and sampling.
    y : numpy.ndarray of shape (n_rows,)
        Their target.
    times : array-like, optional
        The default is 50 times, evenly spaced between the 10th and 90th percentiles of the events.
    cause : label, optional
        Whose cumulative incidence to score. The default is the estimator's `cause`, and if that is
        None, survival from all causes. `RankAFT`'s hazard is joined with a fixed Cox model's for
        the other causes. With delayed entry, such a model also gives `FineGray` the chance of no
        event by then.
    sample_weight : array-like of shape (n_rows,), optional
        Multiplies the target's weights.
    censoring_by : columns, optional
        The columns of X on which censoring depends. Discrete ones make groups, each with its own
        Kaplan-Meier curve of censoring. If those would average under 5 subjects, as with a
        continuous column, the logistic model is used.
    censoring_model : "logistic" or classifier, optional
        Model censoring as `sksurvmiss.CensoringWeighting` does, where "logistic" is the default. It
        sees `censoring_by`, or else all the columns, which must have no NaN. It follows them over
        start-stop rows, but takes no delayed entry. A learner that no formula covers is
        cross-fitted, and gives no standard errors.
    sampled : columns, optional
        The phase-two columns. Only subjects that have them are scored, by their inverse chances.
        ``[]`` scores all rows, as suits replicates, and NaN that new subjects will have too. The
        default is the columns with NaN. It is ``[]`` only if NaN are scattered, so that over a
        tenth of those columns' measured values lie in incomplete rows. A default that leaves rows
        out brings a warning, unless they lack the covariates of a model for a two-phase sample.
        So does a default of ``[]`` that only columns other than those covariates bring about.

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
    times = scoring_times(times, data.outcome, data.outcome.event)
    result = pd.Series(np.nan, pd.Index(times, name="time"), name="brier_score")
    if not data.is_scorable(needs_causes=False):
        return result
    follow_up = FollowUp.of(data, censoring_by, censoring_model)
    for at, (time, chance) in enumerate(zip(times, follow_up.chances(times).T, strict=True)):
        status = Status(follow_up, time)
        if (total := status.total.sum()) > 0:
            of_case, of_control = squared_error(chance)
            result.iloc[at] = (status.case @ of_case + status.control @ of_control) / total
    if result.isna().any():
        warn(
            "undefined_score",
            f"Nobody in the data being scored, or in a group of them, is followed at time "
            f"{result.index[result.isna()][0]:g}, so the score is NaN. Choose `times` within the "
            "follow-up of every fold.",
        )
    return result


def squared_error(chance: Array) -> tuple[Array, Array]:
    """Return the error of a risk if the event comes, and if it does not."""
    return (1 - chance) ** 2, chance**2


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
    scores = brier_score(model, X, y, times, **options)
    return mean_over_time(scores, scores.index)


def brier_scorer(
    times: Any = None,
    *,
    cause: Any = None,
    censoring_by: Columns | None = None,
    censoring_model: Any = None,
    sampled: Columns | None = None,
) -> Callable[..., float]:
    """Make a scorer of minus the integrated Brier score, so that higher is better.

    Parameters
    ----------
    times, cause, censoring_by, censoring_model, sampled
        As in `brier_score`. The default times are each fold's own.

    Returns
    -------
    callable
        ``scorer(model, X, y, sample_weight=None)``, for the `scoring` argument. Under metadata
        routing it asks for ``sample_weight``, unless its ``set_score_request`` says otherwise.
    """
    times = None if times is None else read_requested_times(times)
    options = {
        "times": times,
        "cause": cause,
        "censoring_by": censoring_by,
        "censoring_model": censoring_model,
        "sampled": sampled,
    }
    return Scorer("brier_scorer", _negated, **options)


def _negated(model: Any, X: Any, y: Any, sample_weight: Any = None, **options: Any) -> float:
    return -integrated_brier_score(model, X, y, sample_weight=sample_weight, **options)
