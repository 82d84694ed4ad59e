"""A Cox model's information, unit by unit.

A row's part is the integral of ``(x - mean)(x - mean)'`` over its expected events. That is its
squared distance from the average risk-set mean while it is at risk, plus the scatter of the
risk-set mean about that average, called its drift.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from .._types import Array
from ._cox import CoxPoint
from ._linalg import whitening
from ._risk_sets import scatter

# The one-step jackknife holds the drift in as many directions as fit in this many cells. That is
# all of them in a small sample. In a large one the rest is a small part of a small correction.
_DRIFT_CELLS = 2**19
_KEPT = 1e-9  # of the information, by a unit that has all of it


def effective_count(shares: Array) -> Array:
    """Return each column's effective sample size, ``sum(x)**2 / sum(x**2)``; infinite for zeros."""
    squares = np.einsum("i...,i...->...", shares, shares)
    count = shares.sum(axis=0) ** 2 / np.where(squares > 0, squares, 1)
    return np.where(squares > 0, count, np.inf)


@dataclass(frozen=True, eq=False)
class Along:
    """The factors of the rows' information along some directions, one a column."""

    distance: Array  # (rows, directions)
    average: Array  # of the mean while each row is at risk. Both are times sqrt(expected events).
    mean: Array  # (steps, directions)

    def __getitem__(self, at: slice) -> Self:
        """Keep some directions."""
        return type(self)(self.distance[:, at], self.average[:, at], self.mean[:, at])

    def __matmul__(self, directions: Array) -> Self:
        """Combine the directions into others."""
        return type(self)(*(part @ directions for part in (self.distance, self.average, self.mean)))


class Information:
    """The parts of the information at one point, for standardised columns."""

    def __init__(self, point: CoxPoint, unit: Array, n_units: int) -> None:
        self.point, self._unit, self._n_units = point, unit, n_units
        self.to_white = whitening(point.information)

    @cached_property
    def total(self) -> Array:
        """Give the information without any penalty, which is the sum of the units' parts."""
        return self.point.information - np.diag(self.point.problem.penalty)

    def solve(self, values: Array) -> Array:
        """Multiply by the inverse information."""
        return self.to_white @ (self.to_white.T @ values)

    def along(self, directions: Array, by_step: Array | float = 0.0) -> Along:
        """Find the factors along directions of shape (columns, directions).

        `by_step` is added to every row's distance from the mean: it is the baseline's part.
        """
        point = self.point
        mean, root = point.mean @ directions - by_step, np.sqrt(point.expected.clip(0))[:, None]
        average = point.over_exposure(mean) / np.where(root > 0, root, np.inf)
        return Along(root * (point.problem.X @ directions) - average, average, mean)

    def products(self, left: Along, right: Along) -> Array:
        """Return each unit's information between pairs of directions, in shape (units, pairs)."""
        return self._by_unit(left.distance * right.distance + self._drift(left, right))

    def _drift(self, left: Along, right: Along) -> Array:
        return self.point.over_exposure(left.mean * right.mean) - left.average * right.average

    def _by_unit(self, values: Array) -> Array:
        return scatter(self._unit, self._n_units, np.ones(len(values)), values)

    def leave_one_out(self, steps: Array) -> Array:
        """Turn each unit's Newton step into that under the information of the other units.

        Both have shape (units, directions), on the scale of `to_white`.
        """
        white = self.along(self.to_white)
        distance, count = white.distance, int(np.sqrt(_DRIFT_CELLS / len(self._unit)))
        total = self.to_white.T @ self.total @ self.to_white
        main = np.linalg.eigh(total - distance.T @ distance)[1][:, ::-1][:, : max(count, 1)]
        top = white @ main
        drift = [self._by_unit(self._drift(top[j : j + 1], top)) for j in range(main.shape[1])]

        def shares_times(values: Array) -> Array:
            size = np.einsum("ij,ij->i", distance, values.take(self._unit, axis=0))
            result, in_main = scatter(self._unit, self._n_units, size, distance), values @ main
            result += np.column_stack([_dot(row, in_main) for row in drift]) @ main.T
            result *= 1 - _KEPT
            return result

        return _geometric_sum(shares_times, steps)


def _dot(left: Array, right: Array) -> Array:
    return np.einsum("ij,ij->i", left, right)


def _geometric_sum(times: Callable[[Array], Array], values: Array) -> Array:
    """Solve ``x - times(x) = values`` for all rows at once, by conjugate gradients.

    `times` multiplies each row by a matrix of its own. Most are tiny, so a step or two suffice.
    """
    solution, residual = values.copy(), times(values)
    direction, size, least = residual.copy(), _dot(residual, residual), 1e-14 * _dot(values, values)
    for _ in range(2 * values.shape[1] + 10):
        if not (active := size > least).any():
            break
        image = direction - times(direction)
        curvature = np.maximum(_dot(direction, image), _KEPT * _dot(direction, direction))
        step = (active * size / np.where(active, curvature, 1))[:, None]
        solution += step * direction
        residual -= step * image
        before, size = size, _dot(residual, residual)
        direction *= (active * size / np.where(active, before, 1))[:, None]
        direction += residual
    return solution
