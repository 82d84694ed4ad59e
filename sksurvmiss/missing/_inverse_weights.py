"""Inverse probability weights, known or estimated, and their derivative."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._types import Array
from ..nuisance._probabilities import Probabilities

# A smoother's chances are noisy near 0, so its weights are held to this many typical ones.
_MOST_KERNEL_WEIGHT = 25


@dataclass(frozen=True, eq=False)
class InverseWeights:
    """The indicator that a row was observed in full, over the chance of that."""

    known: Array
    chance: Array
    model: Probabilities | None = None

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
        is_kernel = self.model and self.model.is_kernel
        return np.maximum(self.chance, self.known.mean() / _MOST_KERNEL_WEIGHT if is_kernel else 0)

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
