"""The focused information criterion, from the influence of the full fit alone.

This is Section 5.1 of Chen and Yi (2020). Holding the coefficients D at 0 shifts the focus by about
``-c @ coef[D]``, where c follows from the inverse information and the focus's slope.
"""

from dataclasses import dataclass

import numpy as np

from .._types import Array
from ..solvers._blocks import blocks
from ._estimate import Estimate
from ._result import Result


@dataclass(frozen=True, eq=False)
class Submodels:
    """What first-order theory says of the focus under each candidate."""

    shift: Array
    variance: Array
    shift_variance: Array

    @property
    def squared_bias(self) -> Array:
        """Give the unbiased estimate, which can be negative."""
        return self.shift**2 - self.shift_variance

    @property
    def criterion(self) -> Array:
        """Give the mean squared error, with the squared bias floored at 0."""
        return self.variance + np.maximum(self.squared_bias, 0)


def submodels(result: Result, focus: Estimate, slope: Array, dropped: Array) -> Submodels:
    """Judge the candidates that `dropped`, of shape (candidates, coefficients), describes.

    `slope` is the focus's derivative to the coefficients, with any baseline following them.
    """
    coef, inverse_information = result.estimate.value, result.solution.inverse_information
    influence, of_focus = result.deviations, focus.influence(slice(0, 1))[:, 0]
    at = np.flatnonzero(dropped.any(axis=0))
    unit = np.sqrt(np.abs(np.diag(inverse_information)[at]))  # frees the solves of the units
    inverse = inverse_information[np.ix_(at, at)] / np.outer(unit, unit)
    pull, influence = inverse_information[at] @ slope / unit, influence[:, at] / unit
    # Under variance="model" a curve has further rows, which are independent of the coefficients.
    covariance, with_focus = influence.T @ influence, of_focus[: len(influence)] @ influence
    parts = []
    for block in blocks(len(dropped), len(at) ** 2):
        own = dropped[block][:, at]
        padded = np.where(own[:, :, None] & own[:, None], inverse, np.eye(len(at)))
        c = np.linalg.solve(padded, (own * pull)[:, :, None])[:, :, 0]
        parts.append([-c @ (coef[at] / unit), c @ with_focus, (c @ covariance * c).sum(axis=1)])
    shift, shared, shift_variance = np.hstack(parts)
    variance = of_focus @ of_focus - 2 * shared + shift_variance
    return Submodels(shift, np.maximum(variance, 0), shift_variance)


def smoothed_weights(criterion: Array) -> Array:
    """Return weights in proportion to ``exp(-criterion / 2)``."""
    weights = np.exp((criterion.min() - criterion) / 2)
    return weights / weights.sum()
