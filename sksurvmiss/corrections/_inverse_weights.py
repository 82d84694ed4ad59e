"""Inverse probability weights, known or estimated: their derivative, and when they are extreme."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._notes import Note
from .._types import Array
from ..nuisance._predictions import Probabilities

# A smoother's chances are noisy near 0, so its weights are held to this many typical ones.
_MOST_KERNEL_WEIGHT = 25
_MOST_SHARE, _LEAST_EFFECTIVE = 0.1, 0.2  # of one weight in a sum; and of the sample's size


@dataclass(frozen=True, eq=False)
class InverseWeights:
    """The indicator that a row was observed in full, over the chance of that."""

    known: Array
    chance: Array
    model: Probabilities | None = None
    most: float = np.inf  # of a weight, in typical ones

    def __post_init__(self) -> None:
        """Refuse infinite weights."""
        if n_impossible := np.count_nonzero(self._bounded_chance[self.known] < 1e-100):
            role = self.model.task.role if self.model else "sampling_probability"
            raise ValueError(
                f"`{role}` gives {n_impossible} fully known rows no chance of being "
                "known, so their weights are infinite. Use a smoother model, such as one with "
                "larger leaves."
            )

    @property
    def _bounded_chance(self) -> Array:
        most = _MOST_KERNEL_WEIGHT if self.model and self.model.is_kernel else self.most
        return np.maximum(self.chance, self.known.mean() / most)

    @cached_property
    def values(self) -> Array:
        """Give the weights, which are 0 for the other rows."""
        return self.known / np.where(self.known, self._bounded_chance, 1.0)

    @property
    def bounded(self) -> Array:
        """Mark the rows whose weight was held down."""
        return self.known & (self.chance < self._bounded_chance)

    @property
    def slope(self) -> Array:
        """Differentiate each weight by its chance."""
        return -(~self.bounded * self.values**2)


def extreme_weights(weights: InverseWeights, base: Array, who: str, remedy: str) -> list[Note]:
    """Describe weights of which a few carry much. `base` holds the row weights they multiply."""
    inverse = weights.values[weights.known]
    typical = len(weights.known) / len(inverse)
    # Where nothing is ever known, the weights look fine because nobody is there to carry them.
    n_unrepresented = np.count_nonzero(weights.chance[~weights.known] < 0.01 / typical)
    # A smoother's noise alone puts a few rows there.
    tolerated = 0.02 * len(weights.known) if weights.model and weights.model.is_kernel else 0
    if inverse.max() <= 10 * typical and n_unrepresented <= tolerated:
        return []
    weight = inverse * base[weights.known]
    effective_size = weight.sum() ** 2 / (weight**2).sum()
    details = ""
    if n_bounded := weights.bounded.sum():
        details += f" {n_bounded} of the smoother's weights were held down to that bound."
    if n_unrepresented:
        details += f" {n_unrepresented} of the others had almost no chance of being among them."
    text = (
        f"The estimated weights are extreme: the largest is {inverse.max():.1f}, and the "
        f"{len(inverse)} {who} have an effective sample size of {effective_size:.1f}.{details} "
        f"Estimates and intervals may be unreliable. {remedy}"
    )
    return [Note("extreme_weights", text, subject=who)]


def capped(weight: Array, most: float | None) -> tuple[Array, Array]:
    """Hold weights to the user's `max_weight`, and mark those that are under it."""
    most = np.inf if most is None else most
    return np.minimum(weight, most), weight <= most


def cap_sentence(is_free: Array, most: float | None, what: str) -> str:
    """Say in a report how many weights `max_weight` held down."""
    if most is None:
        return ""
    text = f" Weights were truncated at {most:g}, which changed {100 * np.mean(~is_free):.2g}% of "
    return f"{text}{what}{'' if is_free.all() else ' and leaves some bias'}."


def dominant_weights(weight: Array, cell: Array, who: str, remedy: str) -> list[Note]:
    """Describe weights of which a few carry much of a `cell`, such as one treatment's subjects."""
    count, total, squares = (np.bincount(cell, weight**power).clip(1e-300) for power in range(3))
    largest = np.zeros(len(count))
    np.maximum.at(largest, cell, weight)
    ratio, part = largest * count / total, total**2 / squares / count
    is_extreme = (ratio > 10) & ((largest > _MOST_SHARE * total) | (part < _LEAST_EFFECTIVE))
    if not is_extreme.any():
        return []
    worst = np.argmin(np.where(is_extreme, part, np.inf))
    text = (
        f"The weights are extreme: one is {ratio[worst]:.0f} times the mean of {count[worst]:.0f} "
        f"{who}, whose effective sample size is {part[worst] * count[worst]:.0f}. Estimates and "
        f"intervals may be unreliable. {remedy}"
    )
    return [Note("extreme_weights", text, subject=who)]
