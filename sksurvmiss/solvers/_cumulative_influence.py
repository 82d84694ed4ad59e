"""Sums of squares of an influence at very many times, without the array of units by times.

A unit's influence on a curve is a few numbers of its own, each times a function of time. Those
numbers change only when one of its rows enters or leaves. So the sums of their products over the
units are cumulative sums over those changes.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from .._types import Array
from ._linalg import column_groups
from ._risk_sets import accumulate, scatter

# A sum of squares under this part of its terms' size has lost too many digits.
_LEAST_PART = 1e-7


@dataclass(frozen=True, eq=False)
class CumulativeInfluence:
    """An influence of shape (units, results): the sum of three kinds of product.

    Each result belongs to a step. A unit's numbers there are its sums of `passed` over its changes
    up to that step, those of `awaited` over its later changes, and its row of `fixed`. They
    multiply the result's column of `factors`, in that order.
    """

    unit: Array  # of each change
    step: Array  # of each change
    passed: Array  # (changes, numbers)
    awaited: Array  # (changes, numbers)
    fixed: Array  # (units, numbers)
    result_step: Array
    factors: Array  # (all numbers, results)

    def plus(self, fixed: Array, factors: Array) -> Self:
        """Add the influence ``fixed @ factors``."""
        return replace(
            self, fixed=np.hstack([self.fixed, fixed]), factors=np.vstack([self.factors, factors])
        )

    def variance(self) -> Array:
        """Return each result's sum of squares, or NaN where rounding would spoil it."""
        order = np.argsort(self.unit * (self.step.max(initial=0) + 1) + self.step)
        unit, step = self.unit.take(order), self.step.take(order)
        passed = _within_units(unit, self.passed.take(order, axis=0))
        awaited = _within_units(unit[::-1], self.awaited.take(order[::-1], axis=0))
        before = np.hstack([passed[0], awaited[1][::-1]])
        after = np.hstack([passed[1], awaited[0][::-1]])
        n_passed, n_changing = self.passed.shape[1], before.shape[1]
        changing, constant = self.factors[:n_changing], self.factors[n_changing:]

        gram = self.fixed.T @ self.fixed
        total = np.einsum("jt,jt->t", gram @ constant, constant)
        size = np.sqrt(gram.diagonal()) @ np.abs(constant)
        for at, factor in enumerate(changing):
            # A passed number starts at 0, and an awaited one ends there. Sum from that side.
            is_passed, so_far = at < n_passed, slice(at + 1)
            change = after[:, so_far] * after[:, [at]] - before[:, so_far] * before[:, [at]]
            sums = self._summed(step, np.ones(len(step)), change, forwards=is_passed)
            sums[:, at] /= 2
            cross = np.einsum("tj,jt->t", sums, changing[so_far])
            moved = after[:, at] - before[:, at]
            for part in column_groups(len(gram)):
                fixed = self.fixed[:, part].take(unit, axis=0)
                sums = self._summed(step, moved, fixed, forwards=is_passed)
                cross += np.einsum("tj,jt->t", sums, constant[part])
            total += 2 * factor * cross
            variation = self._summed(step, np.abs(change[:, at]), None, forwards=is_passed)
            size += np.abs(factor) * np.sqrt(np.abs(variation))
        return np.where(total >= _LEAST_PART * size**2, total, np.nan)

    def _summed(self, step: Array, weight: Array, change: Array | None, *, forwards: bool) -> Array:
        """Cumulate `weight * change` to each result's step, from 0 at the start or at the end."""
        by_step = scatter(step, self.result_step.max() + 2, weight, change)
        if forwards:
            return accumulate(by_step).take(self.result_step, axis=0)
        accumulate(by_step[::-1])
        return -by_step.take(self.result_step + 1, axis=0)


def _within_units(unit: Array, values: Array) -> tuple[Array, Array]:
    """Return each unit's running totals before and after each of its rows, which are adjacent.

    The lag doubles at each pass, so that no unit's total takes in another's rounding.
    """
    lag = 1
    while len(same := np.flatnonzero(unit[lag:] == unit[:-lag])):
        values[same + lag] += values.take(same, axis=0)
        lag *= 2
    before = np.zeros_like(values)
    np.multiply(values[:-1], (unit[1:] == unit[:-1])[:, None], out=before[1:])
    return before, values
