"""What all corrections share: a meta-estimator that goes around any model of the package."""

from functools import wraps
from typing import Any, ClassVar

from sklearn.exceptions import NotFittedError
from sklearn.pipeline import Pipeline
from sklearn.utils.metaestimators import available_if

from .._meta import corrections_of, innermost, is_search, last_step
from ..core._pseudo_data import Feature
from ..core._recipe import check_accepted
from ._base import SurvivalEstimator
from ._methods._diagnostics import balance, inverse_weights
from ._predicting import PredictingEstimator

# Outermost first.
ORDER = ("MultipleImputation", "TwoPhaseWeighting", "TreatmentWeighting", "CensoringWeighting")


def lent(kind: type, name: str) -> Any:
    """Make a method that a correction has if its estimator does, documented as that of `kind`."""

    @wraps(getattr(kind, name))
    def method(self: "Correction", *arguments: Any, **options: Any) -> Any:
        return getattr(self._fitted_estimator(), name)(*arguments, **options)

    method.__name__ = name
    return available_if(lambda self: hasattr(self._lender(), name))(method)


class Correction(PredictingEstimator):
    """The base of the meta-estimators. It lends them the innermost estimator's public interface.

    A subclass defines `fit`, `result_` and `_fitted_estimator`, and has its place in `ORDER`.
    """

    _allows_nan = True
    _name: ClassVar[str]  # in `ORDER`
    _gives: ClassVar[frozenset[Feature]] = frozenset()  # what the estimator must accept
    estimator: Any

    def _fitted_estimator(self) -> SurvivalEstimator:
        """Return the innermost estimator, with the corrected fit for its result."""
        raise NotImplementedError

    def _lends(self, name: str) -> bool:
        """Tell whether a method or fitted attribute of that estimator holds for the correction."""
        return True

    def _lender(self) -> Any:
        try:
            return self._fitted_estimator()
        except NotFittedError:
            return innermost(self)

    def __getattr__(self, name: str) -> Any:
        """Give the innermost estimator's methods and fitted attributes, but not its parameters."""
        if name in ("result_", "_predictor"):  # whose NotFittedError is an AttributeError too
            return getattr(type(self), name).fget(self)
        if not name.startswith("_") and "estimator" in vars(self) and self._lends(name):
            lender = self._lender()
            is_public = name.endswith("_") or callable(getattr(type(lender), name, None))
            if is_public and isinstance(lender, SurvivalEstimator) and hasattr(lender, name):
                return getattr(lender, name)
        raise AttributeError(f"This {type(self).__name__} has no attribute {name!r}.")

    def __dir__(self) -> list[str]:
        """List the innermost estimator's interface too."""
        lent = (name for name in dir(self._lender()) if not name.startswith("_"))
        return sorted({*super().__dir__(), *(name for name in lent if hasattr(self, name))})

    def _has(self, *names: str) -> bool:
        """Tell whether this is one of the named corrections, or goes around one."""
        return any(each._name in names for each in corrections_of(self))

    balance = available_if(lambda self: self._has("TreatmentWeighting"))(balance)
    inverse_weights = available_if(
        lambda self: self._has(*ORDER[1:]) or hasattr(self._lender(), "inverse_weights")
    )(inverse_weights)

    def _check_nesting(self) -> None:
        """Require corrections in their order, around an estimator that accepts what they give."""
        corrections, final = corrections_of(self), innermost(self)
        if not isinstance(final, SurvivalEstimator):
            advice = " Put any search around the correction, not inside it." * is_search(final)
            raise ValueError(
                "`estimator` must be an estimator of sksurvmiss, or a Pipeline that ends in one; "
                f"got {type(final).__name__}.{advice}"
            )
        names = [each._name for each in corrections]
        right = sorted(set(names), key=ORDER.index)
        is_split = any(
            isinstance(each.estimator, Pipeline)
            and isinstance(last_step(each.estimator), Correction)
            for each in corrections
        )
        if names != right or is_split:
            inner = f"{type(final).__name__}(...)"
            if any(isinstance(each.estimator, Pipeline) for each in corrections):
                inner = f"make_pipeline(..., {inner})"
            raise ValueError(
                f"Corrections nest in this order, outermost first and once each: {', '.join(ORDER)}"
                f", then the estimator or its Pipeline. Write {'('.join([*right, inner])}"
                f"{')' * len(right)}."
            )
        for each in corrections:
            check_accepted(type(final).__name__, final._accepts(), each._gives)
