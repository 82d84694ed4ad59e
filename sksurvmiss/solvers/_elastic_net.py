"""The path of a Cox model under the elastic net (Simon, Friedman, Hastie and Tibshirani, 2011).

At each penalty `alpha` it minimises

    -log_likelihood / n + alpha * (l1_ratio * sum(|coef|) + (1 - l1_ratio) / 2 * sum(coef ** 2)),

where the sums are over the penalised columns and n is the subjects' total weight. While no
coefficient changes sign that is smooth, so the steps are quasi-Newton ones that stop at 0 (Andrew
and Gao, 2007). Each costs two products with the columns, however many there are.
"""

from collections.abc import Iterator

import numpy as np
from scipy.linalg.lapack import dtrtrs

from .._types import Array
from ._cox import CoxPoint, CoxProblem
from ._newton import maximize

# Of the optimality conditions, as a part of the penalty: along a path, and for the final fit.
ROUGH, FINE = 3e-3, 1e-7
_MOST_STEPS, _MEMORY, _NEARLY = 2000, 20, 0.88
_LEAST_L1 = 1e-3  # by which ridge regression, which sets nothing to 0, finds its first penalty


class ElasticNet:
    """One cause's problem. `columns` is X transposed and standardised.

    A column's coefficient counts in the penalty times its `factor`, which is 0 if it is free.
    """

    def __init__(
        self, problem: CoxProblem, columns: Array, size: float, l1_ratio: float, factor: Array
    ) -> None:
        self._problem, self._columns, self._size = problem, columns, size
        self._l1, self._l2, self._factor = l1_ratio * factor, (1 - l1_ratio) * factor**2, factor
        self._least = max(l1_ratio, _LEAST_L1)
        self.start, self.unsettled = np.zeros(len(columns)), np.zeros(len(columns), dtype=bool)
        self.n_events, self.free = problem.share.sum(), None
        if (is_free := factor == 0).any():
            self.free = free = problem.with_columns(columns[is_free].T)
            free.penalty = self.start[is_free]
            maximum = maximize(free.at, free.at(free.penalty))
            self.start[is_free], self.unsettled[is_free] = maximum.point.coef, maximum.unsettled

    def at(self, log_risk: Array) -> CoxPoint:
        """Evaluate the likelihood at a linear predictor."""
        return self._problem.with_columns(log_risk[:, None]).at(np.ones(1))

    def log_likelihood(self, coef: Array) -> float:
        """Return the log partial likelihood, without the penalty."""
        return self.at(coef @ self._columns).value

    def _score(self, columns: Array, point: CoxPoint) -> Array:
        return columns @ (self._problem.observed - point.expected) / self._size

    def _working_set(self, coef: Array) -> "_WorkingSet":
        score = self._score(self._columns, self.at(coef @ self._columns))
        return _WorkingSet(score, self._columns[:0])

    def largest_alphas(self) -> tuple[float, float]:
        """Return the least penalty that holds every penalised coefficient at 0.

        Also return what it would be if all columns were in units like the smaller ones'.
        """
        score, is_penalised = self._working_set(self.start).score, self._factor > 0
        size, factor = (
            np.abs(score[is_penalised]).clip(1e-9) / self._least,
            self._factor[is_penalised],
        )
        return float((size / factor).max()), float(size.max() / np.quantile(factor, 0.75))

    def path(self, alphas: Array) -> Iterator[Array]:
        """Yield the coefficients at falling penalties, until they no longer converge."""
        coef = before = self.start
        working, gaps = self._working_set(coef), -np.diff(np.log(alphas), prepend=np.log(alphas[0]))
        for at, alpha in enumerate(alphas):
            ahead = min(gaps[at] / gaps[at - 1], 1) if at > 1 and gaps[at - 1] > 0 else 0
            guess = coef + ahead * (coef - before)
            before, guess = coef, np.where(guess * coef > 0, guess, 0)
            if (found := self.solve(guess, alpha, ROUGH, working)) is None:
                return
            yield (coef := found[0])

    def solve(
        self, coef: Array, alpha: float, tolerance: float, working: "_WorkingSet | None" = None
    ) -> tuple[Array, CoxPoint] | None:
        """Fit at one penalty, from a start; None if that does not converge."""
        working, coef = working or self._working_set(coef), coef.copy()
        l1, l2 = alpha * self._l1, alpha * self._l2
        # A free column has no penalty to be judged by, and rounding sets a floor.
        size = np.where(self._factor > 0, alpha * self._least * self._factor, 0.01)
        slack = np.clip(tolerance * size, 1e-9, tolerance / 20)
        while True:
            # Only columns that are in, or nearly so, are read until the next check of all.
            slope = np.where(coef != 0, np.inf, np.abs(working.score))
            if np.delete(slope >= l1, working.at).any():
                working.choose(np.flatnonzero(slope >= _NEARLY * l1), self._columns)
            at = working.at
            if (found := self._descend(working, coef[at], l1[at], l2[at], 0.9 * slack[at])) is None:
                return None
            coef[at], point = found
            working.score = self._score(self._columns, point)
            if (np.abs(_steepest(coef, working.score - l2 * coef, l1)) <= slack).all():
                return coef, point

    def _descend(
        self, working: "_WorkingSet", coef: Array, l1: Array, l2: Array, slack: Array
    ) -> tuple[Array, CoxPoint] | None:
        """Meet the optimality conditions of the working columns."""
        columns = working.columns
        if not np.isfinite((point := self.at(coef @ columns)).value):
            point = self.at((coef := self.start[working.at]) @ columns)

        def loss(coef: Array, point: CoxPoint) -> float:
            return float(l1 @ np.abs(coef) + l2 @ coef**2 / 2 - point.value / self._size)

        value, score = loss(coef, point), self._score(columns, point) - l2 * coef
        scale = 1 / (np.abs(point.expected).sum() / self._size + l2)
        for _ in range(_MOST_STEPS):
            if (np.abs(slope := _steepest(coef, score, l1)) <= slack).all():
                return coef, point
            step = working.step(slope, (coef != 0) | (slope != 0), scale)
            side = np.sign(np.where(coef != 0, coef, slope))
            for size in 0.5 ** np.arange(40):
                trial = coef + size * step
                trial[(trial * side < 0) & (l1 > 0)] = 0
                there = self.at(trial @ columns)
                gain = value - loss(trial, there)
                if gain >= 1e-4 * slope @ (trial - coef) - 1e-14 * abs(value):
                    break
            else:
                return None
            new = self._score(columns, there) - l2 * trial
            working.add(trial - coef, score - new)
            coef, point, score, value = trial, there, new, value - gain
        return None


def _steepest(coef: Array, score: Array, l1: Array) -> Array:
    """Return the direction of steepest descent, which is 0 at the optimum."""
    return score - np.where(coef != 0, l1 * np.sign(coef), np.clip(score, -l1, l1))


class _WorkingSet:
    """The columns that may move, with the last steps and their changes in the gradient."""

    def __init__(self, score: Array, columns: Array) -> None:
        self.at, self._pairs = np.empty(0, dtype=int), np.empty((2, 0, 0))
        self.columns, self.score = columns, score  # the last, of all columns

    def choose(self, at: Array, columns: Array) -> None:
        """Go over to other columns."""
        pairs = np.zeros((2, self._pairs.shape[1], len(at)))
        _, old, new = np.intersect1d(self.at, at, assume_unique=True, return_indices=True)
        pairs[..., new] = self._pairs[..., old]
        self.at, self._pairs, self.columns = at, pairs, columns[at]

    def add(self, moved: Array, fall: Array) -> None:
        """Keep one more step."""
        self._pairs = np.hstack([self._pairs[:, 1 - _MEMORY :], [[moved], [fall]]])

    def step(self, slope: Array, moves: Array, scale: Array) -> Array:
        """Multiply by the inverse information of the columns that move, by the BFGS formula.

        It starts from the diagonal `scale`, and has the compact form of Byrd et al. (1994).
        """
        S, Y = self._pairs * moves
        curvature = np.einsum("ij,ij->i", S, Y)
        is_sound = curvature > 1e-3 * np.sqrt(
            np.einsum("ij,ij->i", S, S) * np.einsum("ij,ij->i", Y, Y)
        )
        if not is_sound.any():
            return scale * slope
        S, Y, curvature = S[is_sound], Y[is_sound], curvature[is_sound]
        scale, upper = scale * curvature[-1] / (scale @ Y[-1] ** 2), S @ Y.T
        first = dtrtrs(upper, S @ slope)[0]
        middle = scale * (slope - first @ Y)
        return middle + dtrtrs(upper, curvature * first - Y @ middle, trans=1)[0] @ S
