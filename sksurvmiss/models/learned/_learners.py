"""The default learner, and what other learners need to be fitted to weighted rows."""

from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.ensemble import HistGradientBoostingClassifier
from sklearn.utils import get_tags
from sksurv.ensemble import (
    ComponentwiseGradientBoostingSurvivalAnalysis,
    GradientBoostingSurvivalAnalysis,
)

from ..._meta import final_learner, last_step, parts, splits_rows, weight_keyword
from ..._types import Array
from ...core._folds import cross_fitting_folds
from ...core._sample import Sample
from ...nuisance._plugins import fit_plugin

# They take `sample_weight`, but leave it out of their risk sets and their baseline hazard.
_UNWEIGHTED = (GradientBoostingSurvivalAnalysis, ComponentwiseGradientBoostingSurvivalAnalysis)
_MOST_COPIES = 10  # of a row, on average


def default_learner(n_events: float, seed: int) -> HistGradientBoostingClassifier:
    """Return boosted trees that are as large as this many events of each cause can support."""
    size = np.log10(np.clip(n_events, 30, 30_000))
    return HistGradientBoostingClassifier(
        learning_rate=float(np.interp(size, [2, 4], [0.1, 0.25])),
        max_iter=int(np.interp(size, [1.5, 3.5, 4.5], [30, 45, 100])),
        max_leaf_nodes=int(np.interp(size, [2, 3.5, 4.5], [5, 11, 24])),
        min_samples_leaf=20,
        l2_regularization=20.0,
        max_features=0.5,
        max_bins=128,
        early_stopping=False,
        random_state=seed,
    )


def is_classifier(learner: Any) -> bool:
    """Tell a classifier from a survival learner, and refuse what is neither."""
    final = final_learner(learner)
    if hasattr(final, "get_params") and not isinstance(final, type):
        if hasattr(final, "predict_survival_function") and not hasattr(type(final), "result_"):
            return False
        if hasattr(final, "predict_proba"):
            return True
    raise ValueError(
        "`learner` must be a scikit-learn classifier with `predict_proba`, such as "
        "RandomForestClassifier(), or a scikit-survival estimator with "
        f"`predict_survival_function`, such as RandomSurvivalForest(); got {learner!r}. For a "
        "classifier without chances, use CalibratedClassifierCV(learner)."
    )


def takes_nan(learner: Any) -> bool:
    """Tell whether a learner takes NaN. A Pipeline does if a step does, such as an imputer."""
    if learner is None:
        return True
    steps = [part for part in parts(learner) if hasattr(part, "__sklearn_tags__")]
    # Scalers pass NaN on, and so settle nothing.
    deciding = (step for step in steps if not type(step).__module__.startswith("sklearn.prepro"))
    return any(get_tags(step).input_tags.allow_nan for step in deciding)


def check_takes_weights(learner: Any, are_needed: bool) -> None:
    """Refuse a learner without weights, if the rows have any or some events are shared."""
    if are_needed and weight_keyword(learner) is None:
        raise ValueError(
            f"The {type(final_learner(learner)).__name__} in `learner` takes no `sample_weight`, "
            "which unknown causes, weights and a two-phase sample need. Choose one that does, such "
            "as the default, LogisticRegression or RandomSurvivalForest. For a Cox model, use "
            "CauseSpecificCox or ElasticNetCox."
        )


def binned(learner: Any, X: Array) -> Array:
    """Round columns to as many quantiles as histogram boosting has bins.

    It would do so itself, but takes minutes over weighted rows.
    """
    if not isinstance(final := final_learner(learner), HistGradientBoostingClassifier):
        return X
    X = X.copy()
    for column in X.T:
        values = column[is_seen := ~np.isnan(column)]
        if len(distinct := np.unique(values)) > final.max_bins:
            levels = (np.arange(final.max_bins) + 0.5) / final.max_bins
            # Half are spread over the distinct values, since one common value can fill all others.
            halves = zip((values, distinct), (levels[::2], levels[1::2]), strict=True)
            grid = np.unique(
                np.hstack([np.quantile(*half, method="inverted_cdf") for half in halves])
            )
            column[is_seen] = grid[np.searchsorted((grid[1:] + grid[:-1]) / 2, values)]
    return X


def fit_learner(
    learner: Any, frame: pd.DataFrame, y: Array, weight: Array, sample: Sample, row: Array
) -> Any:
    """Fit a copy to cases that come from these rows of the sample, with folds of whole units."""
    if weight_keyword(learner) is None or isinstance(final_learner(learner), _UNWEIGHTED):
        at = _copies(y, weight * _copies_per_weight(sample.outcome.weight))
        frame, y, weight, row = frame.iloc[at], y[at], np.ones(len(at)), row[at]
    learner = clone(learner)
    final = last_step(learner)
    if splitting := [part for part in parts(learner) if splits_rows(part)]:
        if splitting != [final]:
            raise ValueError(
                f"The {type(splitting[0]).__name__} in `learner` would split one person's periods "
                "between its folds. Only the outermost or last step may have a `cv`. Put any "
                "search around LearnedHazards, with parameters such as `learner__max_depth`."
            )
        if getattr(final, "scoring", "") in (None, "warn") and not y.dtype.names:
            raise ValueError(
                f"The {type(final).__name__} in `learner` would choose by accuracy, which ignores "
                "the chances. Give it scoring='neg_log_loss'."
            )
        fold = cross_fitting_folds(5 if (cv := final.cv) is None else cv, sample)[row]
        folds = [(np.flatnonzero(fold != f), np.flatnonzero(fold == f)) for f in np.unique(fold)]
        final.set_params(cv=folds)
    fitted = fit_plugin(learner, frame, y, weight, "learner")
    if splitting:  # the folds list rows, which a fitted model need not keep
        last_step(fitted).cv = cv
    return fitted


def _copies_per_weight(weight: Array) -> float:
    """Give the lightest row one copy, unless that would make too many of the others."""
    return float(1 / max(weight.min(), weight.mean() / _MOST_COPIES))


def _copies(y: Array, expected: Array) -> Array:
    """Repeat cases in place of weighting them. What rounding leaves goes to the next one alike."""
    order = np.argsort(y, kind="stable")
    count = np.empty(len(y), dtype=int)
    count[order] = np.diff(np.floor(np.cumsum(expected[order]) + 0.5), prepend=0)
    return np.repeat(np.arange(len(y)), count)
