"""Looking inside Pipelines and searches."""

from collections.abc import Iterator
from copy import copy
from inspect import Parameter, signature
from typing import Any

from sklearn import config_context
from sklearn.base import clone
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted, has_fit_parameter

from .data._fields import with_weight


def is_search(model: Any) -> bool:
    """Tell whether a model is a hyperparameter search; their base class is private."""
    has_grid = hasattr(model, "param_grid") or hasattr(model, "param_distributions")
    return has_grid and not isinstance(model, FrozenEstimator)  # which lends its attributes


def last_step(model: Any) -> Any:
    """Return the learner that an unfitted model ends in."""
    return last_step(model.steps[-1][1]) if isinstance(model, Pipeline) else model


def final_learner(model: Any) -> Any:
    """Return the learner that an unfitted model ends in, looking inside searches too."""
    final = last_step(model)
    return final_learner(final.estimator) if is_search(final) else final


def is_frozen(model: Any) -> bool:
    """Tell whether an unfitted model ends in a learner that no fit changes."""
    return isinstance(final_learner(model), FrozenEstimator)


def members(model: Any) -> Iterator[Any]:
    """Yield the estimators that a model holds as parameters, alone or in lists."""
    items = list(model.get_params(deep=False).values())
    for item in items:
        if isinstance(item, list | tuple):
            items += item
        elif hasattr(item, "get_params") and not isinstance(item, type):
            yield item


def parts(item: Any) -> Iterator[Any]:
    """Yield every estimator within a model that a fit can change, the inner ones first."""
    if isinstance(item, list | tuple | dict):
        for part in item.values() if isinstance(item, dict) else item:
            yield from parts(part)
    # A frozen estimator is its own clone, and so is the user's.
    elif hasattr(item, "get_params") and not isinstance(item, type | FrozenEstimator):
        yield from parts(item.get_params(deep=False))
        yield item


def seeded(model: Any, seed: int) -> Any:
    """Clone a model, and seed whatever in it has no seed, its splitters included."""
    model = clone(model)
    for part in parts(model):
        parameters = part.get_params(deep=False)
        if parameters.get("random_state", 0) is None:
            part.set_params(random_state=seed)
        if getattr(cv := copy(parameters.get("cv")), "random_state", 0) is None:
            cv.random_state = seed
            part.set_params(cv=cv)
    return model


def weight_keyword(model: Any) -> str | None:
    """Name the argument of `fit` that reaches the final learner's weights, if it takes any."""
    if isinstance(model, Pipeline):
        name, final = model.steps[-1]
        return (inner := weight_keyword(final)) and f"{name}__{inner}"
    if is_search(model):
        return weight_keyword(model.estimator)
    if isinstance(model, FrozenEstimator) or has_fit_parameter(model, "sample_weight"):
        return "sample_weight"
    # A vote or a stack passes its keywords on, so it takes weights if all its learners do.
    kinds = [parameter.kind for parameter in signature(model.fit).parameters.values()]
    learners = [
        own for own in members(model) if hasattr(own, "predict") or hasattr(type(own), "predict")
    ]
    passes_on = Parameter.VAR_KEYWORD in kinds and learners and all(map(weight_keyword, learners))
    return "sample_weight" if passes_on else None


def fit_with_weights(model: Any, X: Any, y: Any, sample_weight: Any) -> Any:
    """Fit a Pipeline, search or estimator, with any weights going to its final learner."""
    if sample_weight is None:
        return model.fit(X, y)
    if is_search(last_step(model)) and is_ours(final_learner(model)):
        # In the target they reach the search's scores too, which a Pipeline's keyword does not.
        return model.fit(X, with_weight(y, sample_weight))
    if (keyword := weight_keyword(model)) is None:
        raise ValueError(
            f"{type(final_learner(model)).__name__} takes no `sample_weight`. Leave it out."
        )
    # Keywords of the form step__sample_weight need no requests from the user, but need routing off.
    with config_context(enable_metadata_routing=False):
        return model.fit(X, y, **{keyword: sample_weight})


def unwrap(model: Any, *, thaw: bool = True) -> tuple[list[Any], Any]:
    """Split a fitted model into its transformers, in order, and its final estimator.

    Without `thaw`, a frozen estimator is final, whatever it holds.
    """
    if thaw and isinstance(model, FrozenEstimator):
        return unwrap(model.estimator)
    if isinstance(model, Pipeline):
        before = [step for _, step in model.steps[:-1] if step not in (None, "passthrough")]
        inner, final = unwrap(model.steps[-1][1], thaw=thaw)
        return before + inner, final
    if is_search(model):
        check_is_fitted(model)
        if not hasattr(model, "best_estimator_"):
            raise ValueError("This search kept no fitted estimator. Run it with refit=True.")
        return unwrap(model.best_estimator_, thaw=thaw)
    return [], model


def is_ours(model: Any) -> bool:
    """Tell whether a model, fitted or not, is one that keeps a `Result`."""
    return hasattr(type(model), "result_")


def transform(transformers: list[Any], X: Any) -> Any:
    """Pass X through fitted transformers."""
    for transformer in transformers:
        X = transformer.transform(X)
    return X
