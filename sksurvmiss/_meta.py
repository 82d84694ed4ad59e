"""Looking inside Pipelines and searches."""

from collections.abc import Iterator
from copy import copy
from inspect import Parameter, signature
from typing import Any

from sklearn import config_context, get_config
from sklearn.base import clone
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import RidgeClassifierCV, RidgeCV
from sklearn.pipeline import Pipeline
from sklearn.utils.metadata_routing import MetadataRequest, get_routing_for_object
from sklearn.utils.validation import check_is_fitted, has_fit_parameter

from .inputs._target import with_weight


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


def corrections_of(model: Any) -> list[Any]:
    """List the corrections that a model is or ends in, outermost first."""
    final = last_step(model)
    return [final, *corrections_of(final.estimator)] if hasattr(type(final), "_gives") else []


def innermost(model: Any) -> Any:
    """Return the estimator that a model ends in, inside any Pipelines and corrections."""
    corrections = corrections_of(model)
    return last_step(corrections[-1].estimator if corrections else model)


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


def splits_rows(part: Any) -> bool:
    """Tell whether an estimator makes folds by its `cv`. In scikit-learn alone, None means five."""
    cv = part.get_params(deep=False).get("cv", "")
    if cv is not None:
        return not isinstance(cv, str)
    if isinstance(part, RidgeCV | RidgeClassifierCV):  # which leave one out, in closed form
        return False
    bases = (base for base in type(part).__mro__ if base.__module__.startswith("sklearn."))
    return is_search(part) or any("cv" in signature(base).parameters for base in bases)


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
    learners = [m for m in members(model) if hasattr(m, "predict") or hasattr(type(m), "predict")]
    passes_on = Parameter.VAR_KEYWORD in kinds and learners and all(map(weight_keyword, learners))
    return "sample_weight" if passes_on else None


def _is_routed(model: Any) -> bool:
    return isinstance(model, Pipeline) and get_config()["enable_metadata_routing"]


def _weight_request(model: Any) -> bool | str | None:
    """Return what a model said of weights in `set_fit_request`, or None if it could but did not."""
    if not isinstance(routing := get_routing_for_object(model), MetadataRequest):
        return True
    return routing.fit.requests.get("sample_weight", True)


def _steps_ask_for_weights(model: Any) -> bool:
    if not _is_routed(model):
        return False
    routings = (get_routing_for_object(step) for _, step in model.steps[:-1])
    asks = any(routing.consumes("fit", ["sample_weight"]) for routing in routings)
    return asks or _steps_ask_for_weights(model.steps[-1][1])


def final_weights(model: Any, sample_weight: Any) -> Any:
    """Return the weights of the final learner: None if it declines them in a routed Pipeline."""
    if sample_weight is None or not _is_routed(model):
        return sample_weight
    if _weight_request(last_step(model)) in (None, True):
        return sample_weight
    if not _steps_ask_for_weights(model):
        raise ValueError(
            "No step of the Pipeline requests `sample_weight` by that name. Leave the weights out, "
            "or give the last step `set_fit_request(sample_weight=True)`."
        )
    return None


def fit_steps(steps: list[Any], X: Any, y: Any, sample_weight: Any) -> Any:
    """Fit transformers in place, and return X after them. Weights go to those that request them."""
    pipeline = Pipeline([(str(at), step) for at, step in enumerate([*steps, "passthrough"])])
    if sample_weight is None or not _steps_ask_for_weights(pipeline):
        return pipeline.fit_transform(X, y)
    for part in parts(steps):  # scikit-learn would refuse those that said nothing
        if _weight_request(part) is None:
            part.set_fit_request(sample_weight=False)
    return pipeline.fit_transform(X, y, sample_weight=sample_weight)


def fit_with_weights(model: Any, X: Any, y: Any, sample_weight: Any) -> Any:
    """Fit a Pipeline, search or estimator. Weights go to its final learner, or as requested."""
    if sample_weight is None:
        return model.fit(X, y)
    weight = final_weights(model, sample_weight)
    if _is_routed(model):
        *steps, last = (step for _, step in model.steps)
        X = fit_steps(steps, X, y, sample_weight)
        fit_with_weights(last, X, y, sample_weight if _steps_ask_for_weights(last) else weight)
        return model
    if is_ours(model) or any(map(_steps_ask_for_weights, parts(model))):
        # Routing stays as it is, for the requests of a Pipeline within.
        return model.fit(X, y, sample_weight=sample_weight)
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
