"""The Nadaraya-Watson mean, equations (10) and (13) of Qiu et al. (2019), and its bandwidths."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._checks import listing
from .._notes import Note, SmootherWarning, warn_notes
from .._types import Array
from ..solvers._arrays import joint_codes
from ..solvers._kernel_sums import direct_sums, group_sums, kernel_sums
from ..solvers._kernels import Kernel, Points
from ..solvers._linalg import quartile_scale, weighted_centre_and_scale
from ..solvers._risk_sets import scatter

_EMPTY = 1e-6  # of one row's weight at the window's centre
_SPARSE = 1e-5  # of all weight; the fast sums have too few digits for lighter windows
_LONG_TAIL = 3  # the standard deviation, over that which the quartiles imply
_CV_MULTIPLES = 2 ** np.arange(1.5, -4.5, -0.5)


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

    def windows(self, X: Array, *, leave_one_out: bool = False) -> "Windows":
        """Average around each row of X. `leave_one_out` takes X to be the training rows."""
        points = self.place(np.concatenate([self.X, X]))
        sources, targets, summands = points[: len(self.X)], points[len(self.X) :], self.summands
        left_out = summands if leave_one_out else np.zeros((len(X), 1))

        sums = kernel_sums(self.kernels, sources, summands, targets) - left_out
        low = np.abs(sums[:, 0]) < _SPARSE * self.weight.sum()
        if low.any() and self.continuous.any():
            sums[low] = direct_sums(self.kernels, sources, summands, targets[low]) - left_out[low]
        least = _EMPTY * self.weight.mean()
        empty = sums[:, 0] <= least
        sums[empty] = group_sums(sources.group, summands, targets.group[empty]) - left_out[empty]
        unmatched = sums[:, 0] <= least
        sums[unmatched] = summands.sum(axis=0) - left_out[unmatched]
        mean = sums[:, 1:] / sums[:, :1]
        return Windows(self, sources, targets, mean, sums[:, 0], empty, unmatched)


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

    def backpropagate(self, slope: Array, loading: Array) -> Array:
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

    def shift_derivative(self, axis: int, at_sources: Array, at_targets: Array) -> Array:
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


def looks_discrete(X: Array, n_rows: float) -> Array:
    """Mark the columns with two values at most, or with up to five that average ten rows each."""
    n_values = np.array([len(np.unique(column)) for column in X.T])
    return (n_values <= 2) | ((n_values <= 5) & (10 * n_values <= n_rows))


def rule_of_thumb(rule: str, kernel: str, n_rows: float, n_continuous: int) -> float:
    """Return a paper's bandwidth, in standard deviations.

    Section 4 of Liu et al. (2010) gives the Epanechnikov window's half-width. Section 4.1 of Qiu et
    al. (2019) gives the kernel's own standard deviation, which is smaller by a factor sqrt(5).
    """
    if rule == "liu":
        half_width = 2 * n_rows ** (-1 / (n_continuous + 2))
    else:
        half_width = 4 * 5**0.5 * n_rows ** (-1 / (2 * n_continuous + 1))
    return half_width / (5**0.5 if kernel == "gaussian" else 1)


def read_bandwidth(bandwidth: Any, discrete: Array) -> Array:
    """Turn the numbers that a user gave into one a column, with 0 for exact matching."""
    try:
        given = np.asarray(bandwidth, dtype=float)
    except (TypeError, ValueError):
        given = np.array(np.nan)
    if given.ndim > 1 or not (given >= 0 if given.ndim else given > 0).all():
        raise ValueError(
            "`bandwidth` must be 'auto', 'cv', 'liu', a positive number of standard deviations, "
            f"or one such number a column; got {bandwidth!r}."
        )
    if given.ndim == 0 or len(given) == len(discrete):
        return np.where(discrete, 0.0, given)
    if len(given) != (~discrete).sum():
        raise ValueError(
            f"`bandwidth` has {len(given)} values, but X has {len(discrete)} columns, "
            f"{(~discrete).sum()} of them continuous. Give one for each of either. As a plug-in, "
            "the smoother sees time, then the covariates, auxiliaries and strata."
        )
    result = np.zeros(len(discrete))
    result[~discrete] = given
    return result


def cross_validated_multiple(smoother: Smoother) -> float:
    """Return the multiple of the widths with the least leave-one-out squared error."""
    smoother = _without_copies(smoother)
    if len(smoother.X) < 2 or not smoother.continuous.any():
        return 1.0
    errors = []
    for multiple in _CV_MULTIPLES:
        candidate = replace(smoother, width=multiple * smoother.width)
        mean = candidate.windows(smoother.X, leave_one_out=True).mean
        errors.append(smoother.weight @ ((smoother.response - mean) ** 2).sum(axis=1))
    return float(_CV_MULTIPLES[np.argmin(errors)])


def _without_copies(smoother: Smoother) -> Smoother:
    """Merge the rows at one place. A bootstrap's copies would otherwise predict each other."""
    _, first, place = np.unique(joint_codes(smoother.X), return_index=True, return_inverse=True)
    if len(first) == len(place):
        return smoother
    weight = np.bincount(place, smoother.weight)
    response = scatter(place, len(first), smoother.weight / weight[place], smoother.response)
    return replace(smoother, X=smoother.X[first], response=response, weight=weight)


def warn_of_long_tails(X: Array, weight: Array, names: Array) -> None:
    """Warn of continuous columns whose standard deviation is no measure of most rows."""
    scales = weighted_centre_and_scale(X, weight)[1]
    for column, scale, name in zip(X.T, scales, names, strict=True):
        if 0 < _LONG_TAIL * quartile_scale(column, weight) < scale:
            text = (
                f"The far tail of column {listing([name])} sets its standard deviation, so the "
                "bandwidth's rule gives a window too wide for most rows. Check for miscoded "
                "values, or put a logarithm or a QuantileTransformer before the smoother."
            )
            warn_notes(Note("long_tail", text, SmootherWarning, subject=str(name)))
