"""Cloning and fitting a user's learner, wherever its weights have to go."""

from typing import Any

import numpy as np
import pandas as pd
from sklearn import config_context
from sklearn.base import clone, is_classifier
from sklearn.ensemble import AdaBoostClassifier, AdaBoostRegressor
from sklearn.frozen import FrozenEstimator
from sklearn.multiclass import OneVsRestClassifier
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import has_fit_parameter

from .._meta import final_learner, is_search, members, weight_keyword
from .._types import Array
from ._reduction import LinearIndex, SlicedInverseRegression

# The steps that read the response, and whose derivative is known.
REDUCTIONS = (LinearIndex, SlicedInverseRegression)


def _is_learner(model: Any, method: str, is_fitted: bool = False) -> bool:
    if isinstance(model, type) or not (hasattr(model, "fit") and hasattr(model, "get_params")):
        return False
    # A stack's methods appear only once it is fitted.
    return hasattr(model, method) or (not is_fitted and hasattr(type(final_learner(model)), method))


def check_classifier(model: Any, role: str, *, is_fitted: bool = False) -> None:
    """Require an instance that can be cloned and gives probabilities."""
    if not _is_learner(model, "predict_proba", is_fitted):
        raise ValueError(
            f"`{role}` must be a scikit-learn classifier with `predict_proba`, such as "
            f"LogisticRegression(), or None for the default; got {model!r}."
        )


def check_regressor(model: Any, role: str) -> None:
    """Require an instance that can be cloned and predicts means or probabilities."""
    if not _is_learner(model, "predict"):
        raise ValueError(
            f"`{role}` must be a scikit-learn regressor, such as LinearRegression(), or None for "
            f"the default; got {model!r}."
        )
    if is_classifier(model):
        check_classifier(model, role)


def split_rows(observed: Array, fold: Array | None) -> list[tuple[Array, Array]]:
    """Return the masks of training and predicted rows, for each fold's model."""
    if fold is None:
        return [(observed, np.ones_like(observed))]
    return [(observed & (fold != f), fold == f) for f in np.unique(fold)]


def fit_plugin(model: Any, X: pd.DataFrame, y: Array, weight: Array, role: str) -> Any:
    """Fit a clone. Unequal weights go, at mean 1, to the final learner and any reduction."""
    model, final, keywords = clone(model), final_learner(model), []
    if np.ptp(weight) > 1e-12 * weight.max():
        if (keyword := weight_keyword(model)) is None:
            lacking = [m for m in members(final) if hasattr(m, "predict") and not weight_keyword(m)]
            name = type(final_learner([*lacking, final][0])).__name__
            raise ValueError(
                f"The rows have unequal weights, but the {name} in `{role}` takes no "
                "`sample_weight`. Choose a learner that does. Weights come from "
                "`sample_weight`, the target's `weight`, `informative_cluster_size`, start-stop "
                "rows, `bandwidth=0`, periods of follow-up in a `censoring_model`, and any "
                "weighting around the model that has this learner."
            )
        keywords = [keyword, *_reduction_keywords(model)]
    # Keywords of the form step__sample_weight need no requests, but need routing off.
    is_routed = bool(keywords) and _needs_routing(final)
    with config_context(enable_metadata_routing=is_routed):
        if is_routed:
            _request_weights(model, True, role)
            keywords = ["sample_weight"]
        return model.fit(X, y, **dict.fromkeys(keywords, weight / weight.mean()))


def _needs_routing(learner: Any) -> bool:
    """Tell whether no keyword reaches the learners inside, as with Pipelines in a vote."""
    inside = [learner, *learner.get_params().values()]
    return (
        not isinstance(learner, FrozenEstimator)
        and not has_fit_parameter(learner, "sample_weight")
        and any(isinstance(part, Pipeline | OneVsRestClassifier) for part in inside)
    )


def _request_weights(model: Any, wanted: bool, role: str) -> None:
    if isinstance(model, FrozenEstimator):
        return
    if is_search(model) or isinstance(model, AdaBoostClassifier | AdaBoostRegressor):
        raise ValueError(
            f"The rows have unequal weights, which cannot pass through both the "
            f"{type(model).__name__} in `{role}` and an ensemble of Pipelines or one-against-rest "
            "learners. Put the steps before the ensemble, as in "
            "`make_pipeline(StandardScaler(), VotingClassifier(...))`, and plain learners in it."
        )
    if has_fit_parameter(model, "sample_weight"):
        model.set_fit_request(sample_weight=wanted)
    for member in members(model):
        is_step = isinstance(model, Pipeline) and member is not model[-1]
        _request_weights(member, isinstance(member, REDUCTIONS) if is_step else wanted, role)


def _reduction_keywords(model: Any) -> list[str]:
    if isinstance(model, Pipeline):
        return [f"{name}__{key}" for name, step in model.steps for key in _reduction_keywords(step)]
    if is_search(model):
        return _reduction_keywords(model.estimator)
    return ["sample_weight"] if isinstance(model, REDUCTIONS) else []
