"""Gehan's rank equation with weights and fractional events, smoothed or not.

An event i of mass `weight * share` meets each row j of its stratum, and the loss is the positive
part of ``residual_j - residual_i``. Its gradient is equation (6) of Qiu et al. (2019), and with
a normal distribution function in place of the indicator, equation (7).

The unsmoothed loss is piecewise linear, so Newton's method has no curvature to use. BFGS with a
weak Wolfe line search closes in on a kink as it would on a very narrow valley. It needs only the
loss and a subgradient, where a linear program would need every pair of rows.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy.special import ndtr

from ..._types import Array
from ...solvers._cox import Sensitivity
from ...solvers._kernels import N_TERMS, REACH, Boxes, expansion
from ...solvers._linalg import add_scaled, invert_information, weighted_gram
from ...solvers._risk_sets import RiskSets, running_total

_DENSITY = expansion(lambda gap: np.exp(-(gap**2) / 2) / np.sqrt(2 * np.pi))
_DISTRIBUTION = expansion(ndtr)
_ITERATIONS_PER_COLUMN = 200
_SHORT_STEPS_TO_STOP, _IDLE_STEPS_TO_STOP = 3, 30
_FAR = 1e4
_ROUNDING = 1e-14  # of the loss and its slopes, relative to the loss

Loss = Callable[[Array], tuple[float, Array]]


class GehanProblem:
    """The data of a rank fit. The loss is a mean over pairs, so its scale is that of `log_time`."""

    def __init__(
        self,
        X: Array,
        log_time: Array,
        weight: Array,
        event: Array,
        share: Array,
        stratum: Array,
        free: Array | None = None,
    ) -> None:
        self.free = np.ones(X.shape[1], dtype=bool) if free is None else free
        self.X, self.log_time, self.weight = X, log_time, weight
        self.event, self.stratum = event, stratum
        self.mass = np.zeros(len(weight))
        self.mass[event] = weight[event] * share
        # What each row would weigh in pairs, were it a whole event.
        self.unit_mass = weight / (np.abs(self.mass) @ np.bincount(stratum, weight)[stratum])
        self.mass[event] = self.unit_mass[event] * share

    def at(self, coef: Array, bandwidth: float) -> "GehanPoint":
        """Evaluate the smoothed loss."""
        return GehanPoint(self, coef, bandwidth)

    @cached_property
    def _ranked(self) -> RiskSets:
        """Give the risk sets of rows that are sorted by stratum and residual, with no ties."""
        rank = np.arange(len(self.stratum))
        return RiskSets.build(rank, rank >= 0, None, np.sort(self.stratum))

    def unsmoothed(self, coef: Array) -> tuple[float, Array]:
        """Return the loss itself, and a subgradient, for which any order of ties will do."""
        residual, sets = self.log_time - self.X @ coef, self._ranked
        order = np.lexsort((residual, self.stratum)) if sets.stratum.any() else np.argsort(residual)
        weight, mass, slope = self.weight[order], self.mass[order], np.empty(len(order))
        slope[order] = weight * sets.while_at_risk(mass) - mass * sets.at_risk(weight)
        return float(slope @ residual), -slope @ self.X


class GehanPoint:
    """Minus the smoothed loss at one value of the coefficients, to be maximised."""

    def __init__(self, problem: GehanProblem, coef: Array, bandwidth: float) -> None:
        self.problem, self.coef, self.bandwidth = problem, coef, bandwidth
        residual = problem.log_time - problem.X @ coef
        self.pairs = pairs = PairSums(residual / bandwidth, problem.stratum)
        moments = pairs.moments(np.column_stack([problem.weight, problem.mass]))
        self._weight_above = pairs.above(moments[:, :1])[:, 0]
        self._mass_below = pairs.below(moments[:, 1:])[:, 0]
        weight_near, mass_near = pairs.near(moments).T
        self._closeness = problem.mass * weight_near + problem.weight * mass_near
        self._slope = problem.weight * self._mass_below - problem.mass * self._weight_above
        # The integral of the distribution function is gap * distribution + density.
        self.value = -float(self._slope @ residual + bandwidth * self._closeness.sum() / 2)

    @cached_property
    def gradient(self) -> Array:
        """Give minus the estimating function."""
        return self._slope @ self.problem.X

    @cached_property
    def _covariate_moments(self) -> tuple[Array, Array]:
        X, weight, mass = self.problem.X, self.problem.weight, self.problem.mass
        return self.pairs.moments(X, weight), self.pairs.moments(X, mass)

    @cached_property
    def information(self) -> Array:
        """Give the estimating function's Jacobian, the matrix A of the paper."""
        cross = self.pairs.near_product(*self._covariate_moments)
        return (weighted_gram(self.problem.X, self._closeness) - cross - cross.T) / self.bandwidth

    @cached_property
    def inverse_information(self) -> Array:
        """Give the matrix that turns a change in the gradient into one in the coefficients."""
        return invert_information(self.information, self.problem.free)[0]

    def flat_columns(self) -> Array:
        """Mark the coefficients of directions in which no pair is close: any value fits as well."""
        free = self.problem.free
        values, vectors = np.linalg.eigh(self.information * np.outer(free, free))
        return free & ((vectors[:, np.abs(values) < 1e-12] ** 2).sum(axis=1) > 1e-6)

    def gradient_sensitivity(self) -> Sensitivity:
        """Differentiate the gradient at its root. A row counts as an event and as a comparison."""
        problem, (by_weight, by_mass) = self.problem, self._covariate_moments
        to_mass = self.pairs.above(by_weight)
        add_scaled(to_mass, -self._weight_above, problem.X)
        to_share = to_mass.compress(problem.event, axis=0)
        to_share *= problem.unit_mass[problem.event, None]
        to_mass *= problem.mass[:, None]
        add_scaled(to_mass, problem.weight * self._mass_below, problem.X)
        add_scaled(to_mass, -problem.weight, self.pairs.below(by_mass))
        return Sensitivity(to_mass, to_share)


class PairSums:
    """For each row i, sums over the rows j of its stratum, with ``gap = position_j - position_i``.

    The sums take `moments` of the values to be summed, which have shape (rows, columns).
    """

    def __init__(self, position: Array, stratum: Array) -> None:
        self._boxes = boxes = Boxes(position[:, None], stratum)
        self._basis = boxes.basis()
        box_stratum = np.empty(len(boxes.keys), dtype=int)
        box_stratum[boxes.box] = stratum
        self._start = np.searchsorted(box_stratum, box_stratum)
        self._end = np.searchsorted(box_stratum, box_stratum, side="right")

    def moments(self, values: Array, weight: Array | None = None) -> Array:
        """Summarise `weight * values` by box."""
        basis = self._basis.T
        if weight is not None and values.shape[1] <= N_TERMS:  # scale whichever is smaller
            values = weight[:, None] * values
        elif weight is not None:
            basis.data = (basis.data.reshape(-1, N_TERMS) * weight[:, None]).ravel()
        return basis @ values

    def near(self, moments: Array) -> Array:
        """Sum by the normal density of the gap."""
        return self._basis @ self._boxes.convolve(_DENSITY, moments)

    def near_product(self, left: Array, right: Array) -> Array:
        """Return ``values.T @ near(right)``, where `left` holds the moments of those values."""
        return left.T @ self._boxes.convolve(_DENSITY, right)

    def above(self, moments: Array) -> Array:
        """Sum by the normal distribution function of the gap."""
        keys, total = self._boxes.keys, running_total(moments[::N_TERMS])
        field = self._boxes.convolve(_DISTRIBUTION, moments)
        field[::N_TERMS] += total[self._end] - total[np.searchsorted(keys, keys + REACH, "right")]
        return self._basis @ field

    def below(self, moments: Array) -> Array:
        """Sum by the normal distribution function of minus the gap."""
        keys, total = self._boxes.keys, running_total(moments[::N_TERMS])
        field = self._boxes.convolve(_DISTRIBUTION.transpose(2, 1, 0)[:, ::-1], moments)
        field[::N_TERMS] += total[np.searchsorted(keys, keys - REACH)] - total[self._start]
        return self._basis @ field


def minimize_kinked(
    loss: Loss, start: Array, inverse_hessian: Array, tolerance: float
) -> tuple[Array, bool]:
    """Descend from a point off the kinks, with a smoothed loss's curvature as the first guess.

    Returns a local minimum, and whether it was reached. Coefficients should be on a scale of 1.
    """
    coef, inverse, n_short = start, inverse_hessian, 0
    value, gradient = loss(coef)
    least, last_gain = value, 0
    for iteration in range(_ITERATIONS_PER_COLUMN * (len(coef) + 1)):
        found = _line_search(loss, coef, value, gradient, -inverse @ gradient)
        if found is None:
            return coef, True
        step, value, new_gradient = found
        coef, change, gradient = coef + step, new_gradient - gradient, new_gradient
        if np.abs(step).max() > _FAR:
            break
        n_short = n_short + 1 if np.abs(step).max() < tolerance else 0
        if value < least:  # steps within rounding could otherwise circle for ever
            least, last_gain = value, iteration
        if n_short == _SHORT_STEPS_TO_STOP or iteration - last_gain == _IDLE_STEPS_TO_STOP:
            return coef, True
        projection = np.eye(len(coef)) - np.outer(step, change) / (step @ change)
        inverse = projection @ inverse @ projection.T + np.outer(step, step) / (step @ change)
    return coef, False


def _line_search(
    loss: Loss, coef: Array, value: float, gradient: Array, direction: Array
) -> tuple[Array, float, Array] | None:
    """Find a step that flattens the loss's slope, and does not raise it; None if there is none.

    Along a nearly level valley the gain of a step is lost in the rounding of the loss, well before
    the minimum. The slopes are still exact there, so they alone decide.
    """
    slope, size = gradient @ direction, np.abs(direction).max(initial=0.0)
    low, high, length = 0.0, np.inf, 1.0
    noise = _ROUNDING * abs(value)
    while slope < -noise * size and (length - low) * size > 1e-14 * max(1.0, length * size):
        new_value, new_gradient = loss(coef + length * direction)
        if not new_value < value + 1e-4 * length * slope + noise:
            high = length
        elif new_gradient @ direction < 0.9 * slope and length * size <= _FAR:
            low = length
        else:
            return length * direction, new_value, new_gradient
        length = 2 * low if np.isinf(high) else (low + high) / 2
    return None
