"""Curves as scikit-survival's step functions."""

from typing import Any

import numpy as np
from sksurv.functions import StepFunction

from .._types import Array
from ..data._times import steps_reached


class CurveFunction(StepFunction):
    """A step function that keeps its initial value until the first step.

    scikit-survival's own takes the first step's value there, as if that event came at time 0.
    """

    def __init__(self, x: Array, y: Array, initial: float) -> None:
        super().__init__(x, y)
        self.initial = initial

    def __call__(self, x: Any) -> Any:
        """Evaluate at times within the follow-up."""
        super().__call__(x)  # for its checks of the domain
        reached = steps_reached(self.x, np.atleast_1d(x))
        values = np.where(reached > 0, self.y[reached - 1], self.initial)
        return values[0] if len(values) == 1 else values


def step_functions(times: Array, values: Array, initial: float) -> Array:
    """Wrap each row of values."""
    functions = np.empty(len(values), dtype=object)
    functions[:] = [CurveFunction(times, row, initial) for row in values]
    return functions
