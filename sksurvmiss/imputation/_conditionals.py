"""The distribution of one column given predictors, whose first is a constant.

Each `refit` starts from the one before. Under random weights it draws the parameters from about
their posterior. Rows that share a `group` also share a random effect.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Self

import numpy as np
from scipy.special import ndtr, ndtri

from .._types import Array
from ..solvers._arrays import blocks
from ..solvers._linalg import weighted_gram
from ..solvers._newton import approach

N_CANDIDATES = 8
_EMPTY = partial(np.empty, 0)
_MOST_TRIED = 45  # levels; trying all takes memory for the square of their number in each row
_NODES, _CELLS = 512, 8192
_MOST_MEAN = 8.0  # of a latent value, whose standard deviation is 1
_WIDE = 0.2  # an interval of latent values, in residual standard deviations
_PENALTY = 0.5  # on standardised log-odds ratios; it keeps them finite for a rare level


@dataclass(eq=False)
class Ordered:
    """A number is a rising function of a latent one, which is normal about a linear mean.

    The function is estimated too, so the model fits skewed, bounded and tied values alike. Each
    measured value stands for an interval of the latent scale.
    """

    n_values: int
    sigma: float = 1.0
    coef: Array = field(default_factory=_EMPTY)
    effect: Array = field(default_factory=_EMPTY)  # of each group
    cuts: Array = field(default_factory=_EMPTY)  # between the values, on the latent scale

    def _mean(self, X: Array, group: Array | None) -> Array:
        mean = X @ self.coef if len(self.coef) else np.zeros(len(X))
        return mean + self.effect[group] if len(self.effect) else mean

    def refit(
        self, X: Array, code: Array, weight: Array, group: Array | None, rng: np.random.Generator
    ) -> None:
        """Update the intervals, the latent values, any group effects, and the regression."""
        mean, total = self._mean(X, group).clip(-_MOST_MEAN, _MOST_MEAN), weight.sum()
        below = np.append(0, np.cumsum(np.bincount(code, weight, self.n_values)) / total)
        cuts = _mixture_quantiles(mean, self.sigma, weight, below)
        latent = _within(cuts[code], cuts[code + 1], mean, self.sigma, rng)
        if group is not None:
            residual = latent - X @ self.coef if len(self.coef) else latent
            self.effect = _normal_effects(residual, group, weight > 0, rng)
        # Nothing else holds the latent scale in place.
        centre = weight @ latent / total
        spread = np.sqrt(weight @ (latent - centre) ** 2 / total)
        self.cuts, self.effect = (cuts[1:-1] - centre) / spread, self.effect / spread
        latent = (latent - centre) / spread - (0 if group is None else self.effect[group])

        gram, n = weighted_gram(X, weight), np.count_nonzero(weight)
        ridge = self.sigma**2 * total / n * np.eye(len(gram))
        self.coef = np.linalg.solve(gram + ridge, (weight * latent) @ X)
        # Random weights use up as many degrees of freedom as the coefficients do.
        kept = max(1 - 2 * len(gram) / n, 0.25)
        self.sigma = max(np.sqrt(weight @ (latent - X @ self.coef) ** 2 / total / kept), 1e-3)

    def propose(
        self, X: Array, group: Array | None, current: Array, rng: np.random.Generator
    ) -> tuple[Array, Array]:
        """Return candidate codes and their log weights, in shape (candidates, rows).

        With the current value among them, a choice by likelihood is exact for any number.
        """
        noise = rng.standard_normal((N_CANDIDATES - 1, len(X)))
        drawn = self._code(self._mean(X, group) + self.sigma * noise)
        return np.vstack([current, drawn]), np.zeros((N_CANDIDATES, 1))

    def quantile(self, X: Array, chance: Array) -> Array:
        """Return the code at each row's quantile."""
        return self._code(X @ self.coef + self.sigma * ndtri(chance))

    def log_chance(self, X: Array, code: Array) -> Array:
        """Return the log probability of each row's code."""
        edges = np.concatenate([[-np.inf], self.cuts, [np.inf]])
        low, high = (edges[[code, code + 1]] - X @ self.coef) / self.sigma
        side = np.where(low > 0, -1, 1)  # the nearer tail keeps the digits
        return np.log(np.abs(ndtr(side * high) - ndtr(side * low)) + 1e-300)

    def with_size(self, values: Array, size: int) -> tuple[Self, Array]:
        """Return a model of `size` intervals, and the mean of the `values` in each.

        If there are fewer values, some intervals are empty. Otherwise they are about equally wide
        on the latent scale, which keeps the tails.
        """
        kept = np.arange(size - 1).clip(max=len(self.cuts) - 1)
        if len(self.cuts) >= size:
            kept = np.searchsorted(self.cuts, np.linspace(self.cuts[0], self.cuts[-1], size - 1))
        area = np.append(0, np.cumsum(values[1:-1] * np.diff(self.cuts)))[kept]
        width = np.diff(cuts := self.cuts[kept])
        means = np.where(width > 1e-9, np.diff(area) / width.clip(1e-9), values[kept[1:]])
        means = np.concatenate([values[:1], means, values[-1:]]).clip(values[0], values[-1])
        return replace(self, n_values=size, cuts=cuts), means

    def _code(self, latent: Array) -> Array:
        """Find the intervals through a fine grid, which is many times as fast as a search."""
        low, density = self.cuts[0], _CELLS / (self.cuts[-1] - self.cuts[0] + 1e-9)
        passed = np.bincount(((self.cuts - low) * density + 1.5).astype(int)).cumsum()
        return passed.take(((latent - low) * density + 1).astype(int), mode="clip")


def _mixture_quantiles(mean: Array, sigma: float, weight: Array, chances: Array) -> Array:
    """Invert the distribution of normal values about these means, on a grid."""
    low = mean.min() - 6 * sigma
    step = (mean.max() + 6 * sigma - low) / (_NODES - 1)
    mass = np.bincount(((mean - low) / step + 0.5).astype(int), weight, _NODES)
    reach = int(6 * sigma / step)
    kernel = np.diff(ndtr((np.arange(-reach, reach + 2) - 0.5) * (step / sigma)))
    below = np.append(0, np.cumsum(np.convolve(mass, kernel, "same")))
    return np.interp(chances, below / below[-1], low + step * (np.arange(_NODES + 1) - 0.5))


def _within(low: Array, high: Array, mean: Array, sigma: float, rng: np.random.Generator) -> Array:
    """Draw normal values within intervals. The middle of a narrow one will do."""
    latent, wide = (low + high) / 2, np.flatnonzero(high - low > _WIDE * sigma)
    low, high, mean = low[wide], high[wide], mean[wide]
    start, end = ndtr((low - mean) / sigma), ndtr((high - mean) / sigma)
    chance = (start + (end - start) * rng.random(len(wide))).clip(1e-12, 1 - 1e-12)
    latent[wide] = (mean + sigma * ndtri(chance)).clip(low, high)
    return latent


def _variances(residual: Array, group: Array, used: Array) -> tuple[float, float, Array, Array]:
    """Return the variances between and within groups, with each group's size and sum."""
    size, total = np.bincount(group, used), np.bincount(group, residual * used)
    n, n_groups, explained = size.sum(), np.count_nonzero(size), total**2 @ (1 / size.clip(1))
    if n_groups < 2 or n == n_groups:
        return 0.0, 1.0, size, total
    within = max((used @ residual**2 - explained) / (n - n_groups), 1e-6)
    excess = explained - total.sum() ** 2 / n - (n_groups - 1) * within
    return max(excess / (n - size @ size / n), 0.0), within, size, total


def _normal_effects(residual: Array, group: Array, used: Array, rng: np.random.Generator) -> Array:
    """Draw each group's random intercept from its normal posterior."""
    between, within, size, total = _variances(residual, group, used)
    variance = between * within / (within + size * between)
    return variance / within * total + np.sqrt(variance) * rng.standard_normal(len(size))


@dataclass(eq=False)
class Unordered:
    """A multinomial logistic regression. A group multiplies each level's odds."""

    n_values: int
    coef: Array = field(default_factory=_EMPTY)
    effect: Array = field(default_factory=_EMPTY)  # (levels, groups)

    def refit(
        self, X: Array, code: Array, weight: Array, group: Array | None, rng: np.random.Generator
    ) -> None:
        """Update the regression, and any group effects."""
        is_level, n = np.arange(self.n_values)[:, None] == code, np.count_nonzero(weight)
        at = partial(_Logit, X, is_level, weight * (n / weight.sum()))
        start = self.coef if len(self.coef) else np.zeros((self.n_values - 1) * X.shape[1])
        point = approach(at, at(start))
        self.coef = point.coef
        if group is not None:
            self.effect = _dirichlet_effects(is_level, point.chance, group, weight > 0, rng)

    def propose(
        self, X: Array, group: Array | None, current: Array, rng: np.random.Generator
    ) -> tuple[Array, Array]:
        """Return every code with its log weight, in shape (levels, rows); of many, a sample."""
        odds = _log_odds(X, self.coef) + (0 if group is None else self.effect[:, group])
        if self.n_values > _MOST_TRIED:
            drawn = [choose(odds, chance) for chance in rng.random((N_CANDIDATES - 1, len(X)))]
            return np.vstack([current, *drawn]), np.zeros((N_CANDIDATES, 1))
        return np.broadcast_to(np.arange(self.n_values)[:, None], odds.shape), odds

    def quantile(self, X: Array, chance: Array) -> Array:
        """Return the code at each row's quantile."""
        return choose(_log_odds(X, self.coef), chance)

    def log_chance(self, X: Array, code: Array) -> Array:
        """Return the log probability of each row's code."""
        return _log_chances(X, self.coef)[code, np.arange(len(code))]


def choose(log_weight: Array, chance: Array) -> Array:
    """Pick one row in each column, in proportion to its weight if `chance` is uniform."""
    total = np.cumsum(np.exp(log_weight - log_weight.max(axis=0)), axis=0)
    return np.asarray((total < chance * total[-1]).sum(axis=0))


def _log_odds(X: Array, coef: Array) -> Array:
    return np.vstack([np.zeros(len(X)), coef.reshape(-1, X.shape[1]) @ X.T])


def _log_chances(X: Array, coef: Array) -> Array:
    odds = _log_odds(X, coef)
    odds -= odds.max(axis=0)
    return odds - np.log(np.exp(odds).sum(axis=0))


class _Logit:
    """The penalised likelihood at one value of the coefficients."""

    def __init__(self, X: Array, is_level: Array, weight: Array, coef: Array) -> None:
        self.X, self.weight, self.coef = X, weight, coef
        self.penalty = np.where(np.arange(len(coef)) % X.shape[1], _PENALTY, 1e-3)
        log_chance = _log_chances(X, coef)
        self.chance = np.exp(log_chance)
        self.value = float((log_chance * is_level).sum(0) @ weight - self.penalty @ coef**2 / 2)
        self.gradient = (((is_level - self.chance)[1:] * weight) @ X).ravel() - self.penalty * coef

    @cached_property
    def information(self) -> Array:
        chance, width = self.chance[1:], self.X.shape[1]
        total, root = np.zeros((len(self.coef),) * 2), chance * np.sqrt(self.weight)
        for rows in blocks(len(self.X), len(total)) if len(chance) > 1 else ():  # between levels
            both = (root[:, None, rows] * self.X[rows].T).reshape(len(total), -1)
            total -= both @ both.T
        for at, p in enumerate(chance):
            level = slice(at * width, (at + 1) * width)
            total[level, level] = weighted_gram(self.X, self.weight * p * (1 - p))
        return total + np.diag(self.penalty)


def _dirichlet_effects(
    is_level: Array, chance: Array, group: Array, used: Array, rng: np.random.Generator
) -> Array:
    """Draw each group's log ratio of observed to expected, as a Dirichlet prior would have it."""
    parts = (_variances(residual, group, used)[:2] for residual in is_level - chance)
    between, within = np.sum(list(parts), axis=0)
    prior = within / max(between, 1e-6 * within) * chance.mean(axis=1, keepdims=True)
    observed = np.array([np.bincount(group, level * used) for level in is_level])
    expected = np.array([np.bincount(group, level * used) for level in chance])
    return np.log(rng.standard_gamma(prior + observed) / (prior + expected) + 1e-300)
