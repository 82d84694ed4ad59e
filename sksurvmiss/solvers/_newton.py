"""Newton's method with step halving, and what it can tell about a failure."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, Protocol, TypeVar

import numpy as np

from .._types import Array
from ._linalg import invert_information

_MAX_ITERATIONS = 100
_MAX_HALVINGS = 30
_TOLERANCE = 1e-13  # on the gain that a step promises, relative to the objective
_MAX_STEP = 5.0
_MANY_CELLS = 8_000
_LEAST_SHRINKING = 2.0  # from step to step, while an old information serves
_MAX_WARM_STEPS, _NEAR = 4, 0.2


class Point(Protocol):
    """An objective evaluated somewhere. A value of -inf marks a place out of bounds."""

    @property
    def coef(self) -> Array:
        """Give the coefficients at which it is evaluated."""

    @property
    def value(self) -> float:
        """Give the objective."""

    @property
    def gradient(self) -> Array:
        """Give the objective's first derivative."""

    @property
    def information(self) -> Array:
        """Give minus the objective's second derivative."""


P = TypeVar("P", bound=Point)


@dataclass(frozen=True, eq=False)
class Maximum(Generic[P]):
    """Where the iteration stopped."""

    point: P
    n_iter: int
    unsettled: Array  # marks the coefficients that were still moving; none at a true maximum


def maximize(
    evaluate: Callable[[Array], P],
    point: P,
    tolerance: float = 1e-11,
    *,
    free: Array | None = None,
    is_costly: bool = False,
    while_concave: bool = False,
) -> Maximum[P]:
    """Climb from a point to a local maximum, or until steps are below `tolerance`.

    Coefficients should be on a scale of about 1. Those that `free` does not mark stay as they are.
    If the information `is_costly` beside the gradient, it is found only where progress slows, and
    at the end. `while_concave` gives up where the information is not positive definite.
    """
    inverse, concave = invert_information(point.information, free)
    n_iter, step = 0, inverse @ point.gradient
    converged = is_costly and bool((np.abs(step) < tolerance).all())
    while not converged and n_iter < _MAX_ITERATIONS and (concave or not while_concave):
        negligible = _TOLERANCE * max(abs(point.value), 1.0)
        if (better := _line_search(evaluate, point, step, slack=100 * negligible)) is None:
            break
        converged = bool(point.gradient @ step <= negligible)
        last, point, n_iter = _step_between(point, better), better, n_iter + 1
        if is_costly and concave and not converged:
            point, n_more = quasi_newton(evaluate, point, inverse, tolerance, last)
            n_iter += n_more
        inverse, concave = invert_information(point.information, free)
        step = inverse @ point.gradient
        converged |= bool((np.abs(step) < tolerance).all())

    # Steps shrink quadratically at a maximum. On the way to infinity the gain vanishes too,
    # but the steps keep their size.
    unsettled = np.abs(step) > 1e-5 * np.maximum(1.0, 1e-2 * np.abs(point.coef))
    if not (converged and concave) and not unsettled.any():
        unsettled[:] = True if free is None else free
    return Maximum(point, n_iter, unsettled)


def quasi_newton(
    evaluate: Callable[[Array], P],
    point: P,
    inverse: Array,
    tolerance: float = 1e-11,
    last: tuple[Array, Array] | None = None,
) -> tuple[P, int]:
    """Take BFGS steps, for as long as each is much shorter than the `last`.

    `inverse` is a rough inverse information, which each step improves. Returns the point reached,
    and the number of steps.
    """
    n_steps = 0
    while last is None or last[0] @ last[1] > 0:
        inverse = inverse if last is None else _updated(inverse, *last)
        longest = _MAX_STEP if last is None else np.abs(last[0]).max() / _LEAST_SHRINKING
        if not tolerance / 2 < np.abs(step := inverse @ point.gradient).max() < longest:
            break
        slack = 100 * _TOLERANCE * max(abs(point.value), 1.0)
        if not (better := evaluate(point.coef + step)).value >= point.value - slack:
            break
        last, point, n_steps = _step_between(point, better), better, n_steps + 1
    return point, n_steps


def _step_between(before: Point, after: Point) -> tuple[Array, Array]:
    """Return the move, and the gradient's fall over it."""
    return after.coef - before.coef, before.gradient - after.gradient


def is_large(X: Array) -> bool:
    """Tell whether a regression's information costs several times what its gradient does."""
    return X.shape[1] > 4 and X.size > _MANY_CELLS


def approach(evaluate: Callable[[Array], P], start: P) -> P:
    """Come within a fifth of a standard error of a log-likelihood's maximum, from near it.

    The information at the start serves for every step, unless the start proves to be far.
    """
    point, inverse = start, invert_information(start.information)[0]
    for _ in range(_MAX_WARM_STEPS):
        step = inverse @ point.gradient
        if point is not start and point.gradient @ step < _NEAR**2 * len(step):
            return point
        if not (better := evaluate(point.coef + step)).value >= point.value:
            break
        point = better
    return maximize(evaluate, point, 1e-2).point


def _line_search(evaluate: Callable[[Array], P], point: P, step: Array, slack: float) -> P | None:
    longest = max(_MAX_STEP, np.abs(point.coef).max(initial=0.0))
    step = step * (longest / np.abs(step).max(initial=longest))
    for halvings in range(_MAX_HALVINGS):
        candidate = evaluate(point.coef + step / 2**halvings)
        if candidate.value >= point.value - slack:
            return candidate
    return None


def _updated(inverse: Array, moved: Array, fall: Array) -> Array:
    """Correct an inverse information by the gradient's fall over a step: the BFGS formula."""
    expected, along = inverse @ fall, moved / (moved @ fall)
    half = np.outer(along, (moved + (fall @ expected) * along) / 2 - expected)
    return inverse + half + half.T
