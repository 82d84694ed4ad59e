"""Cloning and fitting a user's learner, wherever its weights have to go."""

from typing import Any

import numpy as np
import pandas as pd
from sklearn import config_context
from sklearn.base import clone
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import has_fit_parameter

from .._meta import is_search
from .._types import Array


def check_classifier(model: Any, role: str) -> None:
    """Require an instance that can be cloned and gives probabilities."""
    needed = ("fit", "get_params", "predict_proba")
    if isinstance(model, type) or not all(hasattr(model, name) for name in needed):
        raise ValueError(
            f"`{role}` must be a scikit-learn classifier with `predict_proba`, such as "
            f"LogisticRegression(), or None for the default; got {model!r}."
        )


def fit_plugin(model: Any, X: pd.DataFrame, y: Array, weight: Array, role: str) -> Any:
    """Fit a clone. Unequal weights go, at mean 1, to the final learner alone."""
    weights = {}
    if np.ptp(weight) > 1e-12 * weight.max():
        weights[_weight_keyword(model, role)] = weight / weight.mean()
    # Keywords of the form step__sample_weight need no requests from the user, but need routing off.
    with config_context(enable_metadata_routing=False):
        return clone(model).fit(X, y, **weights)


def _weight_keyword(model: Any, role: str) -> str:
    if isinstance(model, Pipeline):
        name, final = model.steps[-1]
        return f"{name}__{_weight_keyword(final, role)}"
    if is_search(model):
        return _weight_keyword(model.estimator, role)
    if not has_fit_parameter(model, "sample_weight"):
        raise ValueError(
            f"The rows have unequal weights, but the {type(model).__name__} in `{role}` takes no "
            "`sample_weight`. Choose a learner that does. Weights come from `sample_weight`, the "
            "target's `weight` and `informative_cluster_size`."
        )
    return "sample_weight"
