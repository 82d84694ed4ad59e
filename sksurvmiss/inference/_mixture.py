"""A weighted mean of fitted models."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._types import Array


@dataclass(frozen=True, eq=False)
class Mixture:
    """Models of one kind, fitted to the same rows, with weights that sum to 1."""

    models: list[Any]
    weights: Array

    def mean(self, method: str, *arguments: Any) -> Array:
        """Average what one method of the models returns."""
        parts = (getattr(model, method)(*arguments) for model in self.models)
        return np.asarray(sum(w * part for w, part in zip(self.weights, parts, strict=True)))
