"""The curves of any survival model, in the one form that the scores need."""

from typing import Any

import numpy as np
from sklearn.utils.validation import check_is_fitted

from .._checks import listing
from .._meta import transform, unwrap
from .._types import Array
from ..data._frame import take_rows
from ..data._intake import computed
from ..data._outcome import Outcome
from ..data._status import cause_index
from ..data._times import steps_reached


class Predictions:
    """A fitted estimator of this package or of scikit-survival, after any Pipeline steps."""

    def __init__(self, model: Any, X: Any, outcome: Outcome) -> None:
        steps, self._final = unwrap(model)
        self._X, self.core = (
            transform(steps, computed(X)),
            getattr(self._final, "full_estimator_", self._final),
        )
        self.is_ours, name = hasattr(self._final, "_curve_values"), type(self._final).__name__
        if not hasattr(self._final, "predict_survival_function"):
            raise ValueError(
                f"{name} has no `predict_survival_function`, so only its concordance can be scored."
            )
        check_is_fitted(self._final)
        if self.is_ours:
            self.causes = self.core._fitted_causes(outcome)
            self.covers_all_causes = len(self.causes) == len(self.core._sample.outcome.causes)
        elif len(outcome.causes) > 1 or outcome.unknown.any():
            raise ValueError(
                f"{name} models one outcome, but `y` has several or unknown causes. Reduce it with "
                "to_sksurv, or use an estimator of sksurvmiss."
            )
        else:
            self.causes, self.covers_all_causes = outcome.causes, True

    def scored_cause(self, cause: Any) -> int | None:
        """Find the cause to score among `causes`; None means all of them together."""
        cause = getattr(self.core, "cause", None) if cause is None else cause
        if cause is None:
            return None
        if not self.covers_all_causes and cause not in self.causes.tolist():
            raise ValueError(
                f"This model is for cause {listing(self.causes)} only. Score that, or refit it."
            )
        return cause_index(self.causes, cause)

    def at(self, kind: str, rows: Array, times: Array) -> Array:
        """Return shape (rows, curves of a row, times), for a kind of `predict_curves`."""
        X = take_rows(self._X, rows)
        if self.is_ours:
            return np.asarray(self._final._curve_values(X, kind, times))
        functions = self._final.predict_survival_function(X)
        survival = np.array([_evaluate(function, times) for function in functions])[:, None]
        if kind == "cumulative_hazard":
            return -np.log(np.maximum(survival, 1e-16))
        return survival if kind == "survival" else 1 - survival


def _evaluate(function: Any, times: Array) -> Array:
    """Read a step function, which is 1 before its first step and flat after its last."""
    return np.append(1, function.a * function.y + function.b)[steps_reached(function.x, times)]
