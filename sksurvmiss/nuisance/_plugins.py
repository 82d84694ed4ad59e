"""Cloning and fitting a user's learner, wherever its weights have to go."""

from typing import Any

import numpy as np
import pandas as pd
from sklearn import config_context
from sklearn.base import clone, is_classifier
from sklearn.pipeline import Pipeline

from .._meta import final_learner, is_search, weight_keyword
from .._types import Array
from ._index import LinearIndex
from ._sir import SlicedInverseRegression

# The steps that read the response, and whose derivative is known.
REDUCTIONS = (LinearIndex, SlicedInverseRegression)


def check_classifier(model: Any, role: str) -> None:
    """Require an instance that can be cloned and gives probabilities."""
    needed = ("fit", "get_params", "predict_proba")
    if isinstance(model, type) or not all(hasattr(model, name) for name in needed):
        raise ValueError(
            f"`{role}` must be a scikit-learn classifier with `predict_proba`, such as "
            f"LogisticRegression(), or None for the default; got {model!r}."
        )


def check_regressor(model: Any, role: str) -> None:
    """Require an instance that can be cloned and predicts means or probabilities."""
    if isinstance(model, type) or not all(
        hasattr(model, n) for n in ("fit", "get_params", "predict")
    ):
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
    weights = {}
    if np.ptp(weight) > 1e-12 * weight.max():
        if (keyword := weight_keyword(model)) is None:
            raise ValueError(
                f"The rows have unequal weights, but the {type(final_learner(model)).__name__} in "
                f"`{role}` takes no `sample_weight`. Choose a learner that does. Weights come from "
                "`sample_weight`, the target's `weight`, `informative_cluster_size`, start-stop "
                "rows and `bandwidth=0`."
            )
        keywords = [keyword, *_reduction_keywords(model)]
        weights = dict.fromkeys(keywords, weight / weight.mean())
    # Keywords of the form step__sample_weight need no requests from the user, but need routing off.
    with config_context(enable_metadata_routing=False):
        return clone(model).fit(X, y, **weights)


def _reduction_keywords(model: Any) -> list[str]:
    if isinstance(model, Pipeline):
        return [f"{name}__{key}" for name, step in model.steps for key in _reduction_keywords(step)]
    if is_search(model):
        return _reduction_keywords(model.estimator)
    return ["sample_weight"] if isinstance(model, REDUCTIONS) else []
