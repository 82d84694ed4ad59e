"""Looking inside Pipelines and searches."""

from typing import Any

from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted


def is_search(model: Any) -> bool:
    """Tell whether a model is a hyperparameter search; their base class is private."""
    return hasattr(model, "param_grid") or hasattr(model, "param_distributions")


def last_step(model: Any) -> Any:
    """Return the learner that an unfitted model ends in."""
    return last_step(model.steps[-1][1]) if isinstance(model, Pipeline) else model


def unwrap(model: Any) -> tuple[list[Any], Any]:
    """Split a fitted model into its transformers, in order, and its final estimator."""
    if isinstance(model, Pipeline):
        before = [step for _, step in model.steps[:-1] if step not in (None, "passthrough")]
        inner, final = unwrap(model.steps[-1][1])
        return before + inner, final
    if is_search(model):
        check_is_fitted(model)
        if not hasattr(model, "best_estimator_"):
            raise ValueError("This search kept no fitted estimator. Run it with refit=True.")
        return unwrap(model.best_estimator_)
    return [], model


def final_estimator(model: Any, X: Any) -> tuple[Any, Any]:
    """Return the estimator of this package that a model ends in, and X as it arrives there."""
    steps, estimator = unwrap(model)
    if not hasattr(estimator, "_curves"):
        raise ValueError(
            "`model` must be an estimator of sksurvmiss, or a Pipeline or search that ends in "
            f"one; got {type(estimator).__name__}."
        )
    return estimator, transform(steps, X)


def transform(transformers: list[Any], X: Any) -> Any:
    """Pass X through fitted transformers."""
    for transformer in transformers:
        X = transformer.transform(X)
    return X
