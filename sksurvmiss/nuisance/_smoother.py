"""The Nadaraya-Watson mean, equations (10) and (13) of Qiu et al. (2019)."""

from dataclasses import dataclass

import numpy as np

from .._types import Array
from ..solvers._codes import joint_codes
from ..solvers._kernel_sums import direct_sums, group_sums, kernel_sums
from ..solvers._kernels import Kernel, Points

_EMPTY = 1e-6  # of one row's weight at the window's centre
_SPARSE = 1e-5  # of all weight; the fast sums have too few digits for lighter windows


@dataclass(frozen=True, eq=False)
class Smoother:
    """Training rows, and the kernel that averages their responses."""

    kernel: Kernel
    X: Array
    response: Array  # (rows, outputs)
    weight: Array
    centre: Array
    width: Array  # of each column, in its own units; 0 for exact matching

    @property
    def continuous(self) -> Array:
        """Mark the columns that are smoothed over."""
        return self.width > 0

    @property
    def kernels(self) -> list[Kernel]:
        """Give the product kernel's factors."""
        return [self.kernel] * int(self.continuous.sum())

    @property
    def summands(self) -> Array:
        """Give the terms of the denominator, then those of each numerator."""
        return np.column_stack([self.weight, self.weight[:, None] * self.response])

    def place(self, X: Array) -> Points:
        """Put rows on the scale of the kernel, in groups that match on the discrete columns."""
        smooth = self.continuous
        position = (X[:, smooth] - self.centre[smooth]) / self.width[smooth]
        # Beyond this a window is empty anyway, and positions would lose their fractions.
        return Points(position.clip(-1e12, 1e12), joint_codes(X[:, ~smooth]))

    def windows(self, X: Array, *, leave_own_out: bool = False) -> "Windows":
        """Average around each row of X. `leave_own_out` takes X to be the training rows."""
        points = self.place(np.concatenate([self.X, X]))
        sources, targets, summands = points[: len(self.X)], points[len(self.X) :], self.summands
        own = summands if leave_own_out else np.zeros((len(X), 1))

        sums = kernel_sums(self.kernels, sources, summands, targets) - own
        light = np.abs(sums[:, 0]) < _SPARSE * self.weight.sum()
        if light.any() and self.continuous.any():
            sums[light] = direct_sums(self.kernels, sources, summands, targets[light]) - own[light]
        least = _EMPTY * self.weight.mean()
        empty = sums[:, 0] <= least
        sums[empty] = group_sums(sources.group, summands, targets.group[empty]) - own[empty]
        unmatched = sums[:, 0] <= least
        sums[unmatched] = summands.sum(axis=0) - own[unmatched]
        return Windows(
            self, sources, targets, sums[:, 1:] / sums[:, :1], sums[:, 0], empty, unmatched
        )


@dataclass(frozen=True, eq=False)
class Windows:
    """The means around some targets.

    An empty window widens to all rows that match on the discrete columns, or failing that to all.
    """

    smoother: Smoother
    sources: Points
    targets: Points
    mean: Array  # (targets, outputs)
    total: Array  # the weight that each mean divides by
    empty: Array
    unmatched: Array

    def pull_back(self, slope: Array, loading: Array) -> Array:
        """Differentiate `loading.T @ (slope * mean).sum(axis=1)` by the training log-weights.

        The windows' widths are held fixed.
        """
        slope, response = slope / self.total[:, None], self.smoother.response
        result = -self._spread((slope * self.mean).sum(axis=1, keepdims=True) * loading)
        for output in np.flatnonzero(slope.any(axis=0)):
            result += response[:, [output]] * self._spread(slope[:, [output]] * loading)
        return self.smoother.weight[:, None] * result

    def _spread(self, values: Array) -> Array:
        """Sum the targets' values at each training row in their windows."""
        full, widened = ~self.empty & values.any(axis=1), self.empty & ~self.unmatched
        return (
            kernel_sums(self.smoother.kernels, self.targets[full], values[full], self.sources)
            + group_sums(self.targets.group[widened], values[widened], self.sources.group)
            + values[self.unmatched].sum(axis=0)
        )

    def tilt(self, axis: int, at_sources: Array, at_targets: Array) -> Array:
        """Differentiate the means as the positions on one axis move by each column of a field.

        Returns shape (targets, fields, outputs).
        """
        kernels, summands = self.smoother.kernels, self.smoother.summands
        kernels[axis] = kernels[axis].derivative()
        fields = np.column_stack([np.ones(len(summands)), at_sources])
        values = (fields[:, :, None] * summands[:, None]).reshape(len(summands), -1)
        sums = kernel_sums(kernels, self.sources, values, self.targets)
        sums = sums.reshape(len(sums), fields.shape[1], -1)
        change = sums[:, 1:] - at_targets[:, :, None] * sums[:, :1]
        change = change[:, :, 1:] - change[:, :, :1] * self.mean[:, None]
        return change * (~self.empty / self.total)[:, None, None]
