"""Which coefficients a model has."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from .._types import Array
from ._layout import Layout


@dataclass(frozen=True, eq=False)
class Effects:
    """The coefficients: a row for each cause that is fitted, and a column for each name."""

    causes: Array  # positions among the target's
    names: Array
    term: Array  # the term of the layout behind each name
    free: Array  # (causes, names); the others are held at 0
    is_penalised: bool = False

    @classmethod
    def of(cls, layout: Layout, cause: int, term: Array | None = None) -> Self:
        """Describe one cause's coefficients: those of the given terms, or of all."""
        term = np.arange(len(layout.terms)) if term is None else term
        names = np.array(layout.terms, dtype=object)[term]
        return cls(np.array([cause]), names, term, layout.free_terms[None, term])

    def of_terms(self, terms: Array) -> Array:
        """Mark the estimated coefficients of the marked terms, in shape (causes, names)."""
        return self.free & terms[self.term]
