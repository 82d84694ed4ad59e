"""Curves as scikit-survival's step functions."""

from collections.abc import Callable
from typing import Any

import numpy as np
from sksurv.functions import StepFunction

from .._types import Array

Predict = Callable[[Array, Array, Array], Array]  # from covariates, strata and times to values


class CurveFunction(StepFunction):
    """A step function whose calls give the model's own curve, also between the times `x`.

    Some curves move between the observed times. And before the first of them, scikit-survival's
    class takes the first step's value, as if that event came at time 0.
    """

    def __init__(self, x: Array, y: Array, predict: Predict, profile: tuple[Array, Array]) -> None:
        super().__init__(x, y)
        self._predict, self._profile = predict, profile

    def __call__(self, x: Any) -> Any:
        """Evaluate at times within the follow-up."""
        super().__call__(x)  # for its checks of the domain
        values = self._predict(*self._profile, np.atleast_1d(x).astype(float))[0]
        return values[0] if len(values) == 1 else values


def step_functions(times: Array, predict: Predict, X: Array, strata: Array) -> Array:
    """Return a function for each profile."""
    functions = np.empty(len(X), dtype=object)
    for row, values in enumerate(predict(X, strata, times)):
        functions[row] = CurveFunction(times, values, predict, (X[[row]], strata[[row]]))
    return functions
