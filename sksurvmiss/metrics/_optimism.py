"""Harrell's bootstrap correction of a score that was taken on the training data."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from .._meta import final_learner, innermost, is_ours, unwrap
from .._notes import warn
from .._types import Seed
from ..core._sample import read_rows
from ..inputs._frame import computed
from ..workflow._bootstrap import refit_resamples


def optimism(
    model: Any,
    X: Any,
    y: Any,
    scoring: Callable[..., float] | None = None,
    n_resamples: int = 200,
    *,
    sample_weight: Any = None,
    n_jobs: int | None = None,
    random_state: Seed = None,
    progress: bool | str = "auto",
) -> pd.Series:
    """Estimate how well a regression will score on new data, without setting any rows aside.

    A model scores too well on the rows that it was fitted to. So it is refitted to resamples, and
    each refit is scored on its own resample and on the original rows. The mean gap is the optimism,
    which is taken off the apparent score (Harrell, Lee and Mark, 1996). Resamples are drawn as in
    `sksurvmiss.bootstrap`, by whole clusters, and repeat every step, search and correction.

    Forests, boosting and other learners are refused. They recall the original rows that a resample
    holds, so far too little would be taken off. Cross-validate those. A regression does the same
    with under 2 events a column, which brings a warning.

    Parameters
    ----------
    model : estimator, Pipeline or search
        It need not be fitted, and is not changed.
    X, y, sample_weight, n_resamples, n_jobs, random_state, progress
        As in `sksurvmiss.bootstrap`.
    scoring : scorer, optional
        Such as ``brier_scorer([5])``, which allows for a two-phase sample too. The default is the
        model's own `score`, the concordance.

    Returns
    -------
    pandas.Series
        ``apparent``, ``optimism`` and ``corrected``, on the scorer's scale, where higher is better.
        ``attrs["resample"]`` and ``attrs["original"]`` list each refit's two scores.

    See Also
    --------
    sksurvmiss.plotting.plot_optimism : Draws those scores.

    Examples
    --------
    >>> from sksurvmiss import CauseSpecificCox
    >>> from sksurvmiss.datasets import load_whas500
    >>> from sksurvmiss.metrics import optimism
    >>> X, y = load_whas500()
    >>> optimism(CauseSpecificCox(), X, y, n_resamples=20, random_state=0).round(2).to_dict()
    {'apparent': 0.77, 'optimism': 0.01, 'corrected': 0.76}
    """
    if scoring is not None and not callable(scoring):
        raise ValueError(
            f"`scoring` must be one scorer, such as brier_scorer([5]), or None; got {scoring!r}."
        )
    X, final = computed(X), final_learner(model)
    _check_is_regression(innermost(final))
    frame, outcome = read_rows(X, y, sample_weight, exact_for=None)
    if 2 * frame.shape[1] > outcome.event.sum():
        warn(
            "optimism_too_small",
            f"With {frame.shape[1]:,} columns for {outcome.event.sum():,} events, a regression can "
            "recall its rows as a forest does. The corrected score is then far too good, even on "
            "pure noise. Use cross-validation, unless the model reads only a few fixed columns.",
        )
    both = partial(_scores, scoring, X, y, sample_weight)
    options = sample_weight, False, n_jobs, random_state, progress
    result = refit_resamples(model, X, y, both, n_resamples, *options)
    apparent, (on_resample, on_original) = np.ravel(result.estimate)[0], result.replicates.T
    gap = np.mean(on_resample - on_original)
    scores = pd.Series({"apparent": apparent, "optimism": gap, "corrected": apparent - gap})
    scores.attrs = {"resample": on_resample.tolist(), "original": on_original.tolist()}
    return scores.rename(getattr(scoring, "__name__", "score"))


def _scores(scoring: Any, X: Any, y: Any, weight: Any, fitted: Any, *resample: Any) -> list[float]:
    """Score a fit on the rows that it was fitted to, and on the original ones."""
    final = unwrap(fitted)[1]  # which a search may have chosen
    _check_is_regression(innermost(final))
    score = fitted.score if scoring is None else partial(scoring, fitted)
    data = (resample, (X, y, weight))
    return [score(*rows) if w is None else score(*rows, sample_weight=w) for *rows, w in data]


def _check_is_regression(final: Any) -> None:
    is_linear = type(final).__module__.startswith(("sksurv.linear_model", "sklearn.linear_model"))
    if hasattr(final, "learner") or not (is_ours(final) or is_linear):
        raise ValueError(
            f"{type(final).__name__} can recall its training rows, and then the bootstrap takes "
            "off far too little optimism. Use cross-validation: "
            "cross_val_score(model, X, y, cv=SurvivalKFold(), scoring=...)."
        )
