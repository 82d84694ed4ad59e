"""Curves as scikit-survival's step functions."""

from collections.abc import Callable
from typing import Any

import numpy as np
from sksurv.functions import StepFunction

from .._types import Array
from ..data._times import TIME_TOLERANCE, read_requested_times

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
        times = read_requested_times(x)
        if times.max() > self.domain[1] * (1 + TIME_TOLERANCE):
            raise ValueError(
                f"The curve was asked for time {times.max():g}, but follow-up ends at "
                f"{self.domain[1]:g}, and the data say nothing of later times. To carry its last "
                "value forward, pass `times=` to the method that made this function."
            )
        values = self._predict(*self._profile, times)[0]
        return values[0] if len(values) == 1 else values


def step_functions(times: Array, values: Array, predict: Predict, X: Array, strata: Array) -> Array:
    """Return a function for each profile, given its values at these times."""
    functions = np.empty(len(X), dtype=object)
    for row, own in enumerate(values):
        functions[row] = CurveFunction(times, own, predict, (X[[row]], strata[[row]]))
    return functions
