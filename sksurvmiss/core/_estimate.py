"""Values with their influence by unit: all that a table, a test or a band needs."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial, reduce
from typing import Self

import numpy as np

from .._types import Array
from ..solvers._arrays import blocks

Influence = Callable[[slice], Array]  # from a block of the values to shape (units, block)


@dataclass(frozen=True, eq=False)
class WithVariance:
    """An influence with a faster way to its sums of squares, which gives NaN for any it cannot."""

    influence: Influence
    variance: Callable[[], Array | float]

    def __call__(self, block: slice) -> Array:
        """Return the influence."""
        return self.influence(block)


@dataclass(frozen=True, eq=False)
class Estimate:
    """Some values, and each unit's influence on them, or the refits' deviations in its place.

    The influence is computed a block of values at a time, so that no array grows with both the
    units and the values. Arithmetic goes value by value, between estimates from the same units,
    and keeps the fewer degrees of freedom.
    """

    value: Array
    influence: Influence
    dof: Array | float  # of each value's t distribution, or of all, had nothing been imputed
    n_cells: int  # that one value takes in the largest array behind a block
    n_imputations: int = 0  # if pooled, the influence ends in a row for each imputation

    __array_ufunc__ = None  # so that an array on the left leaves the arithmetic to this class

    @classmethod
    def of(cls, value: Array, influence: Array, dof: Array | float, n_imputations: int = 0) -> Self:
        """Build an estimate from its whole influence, of shape (units, values)."""
        return cls(value, partial(columns, influence), dof, len(influence), n_imputations)

    def __len__(self) -> int:
        """Count the values."""
        return len(self.value)

    def parts(self) -> Iterator[tuple[slice, Array]]:
        """Yield each block with its influence."""
        return ((block, self.influence(block)) for block in blocks(len(self), self.n_cells))

    @property
    def se(self) -> Array:
        """Give the standard errors."""
        variance = np.full(len(self), np.nan)
        if isinstance(self.influence, WithVariance):
            variance[:] = self.influence.variance()
        for block in blocks(len(self), self.n_cells):
            if len(lacking := block.start + np.flatnonzero(np.isnan(variance[block]))):
                part = self.influence(at := slice(lacking[0], lacking[-1] + 1))
                variance[at] = np.einsum("ij,ij->j", part, part)
        return np.sqrt(variance)

    @property
    def cov(self) -> Array:
        """Give the covariance, which holds the whole influence for a moment."""
        matrix = np.empty((0, 0))
        for block, part in self.parts():
            matrix = matrix if block.start else np.empty((len(self), len(part)))
            matrix[block] = part.T
        return matrix @ matrix.T

    @property
    def between(self) -> "Estimate":
        """Keep the part of the influence that is the spread between imputations."""
        return replace(self, influence=lambda at: self.influence(at)[::-1][: self.n_imputations])

    @property
    def missing_information(self) -> Array:
        """Give the part of each variance that lies between imputations."""
        se = self.se
        return (self.between.se / np.where(se == 0, 1, se)) ** 2

    @property
    def dofs(self) -> Array:
        """Give each value's degrees of freedom, which are Barnard and Rubin's (1999) if pooled."""
        if not self.n_imputations:
            return self._complete_dofs
        part = self.missing_information
        return self.pooled_dof(part**2 / (self.n_imputations - 1), part)

    @property
    def _complete_dofs(self) -> Array:
        return np.broadcast_to(self.dof, len(self))

    def pooled_dof(self, inverse: Array | float, part: Array | float) -> Array:
        """Return Barnard and Rubin's degrees of freedom, 1 / (`inverse` + 1 / observed).

        `inverse` is 1 over those between imputations, and `part` is the missing information.
        """
        observed = self.dof * (1 - 2 / (self.dof + 3)) * np.maximum(1 - part, 1e-12)
        with np.errstate(divide="ignore"):
            return np.maximum(np.divide(1.0, inverse + 1 / observed), 1)

    def __getitem__(self, key: slice | Array) -> Self:
        """Keep some values."""
        at = np.arange(len(self))[key]

        def influence(block: slice) -> Array:
            low, high = at[block].min(), at[block].max() + 1
            part = self.influence(slice(low, high))
            return part if isinstance(key, slice) and not key.step else part[:, at[block] - low]

        return replace(self, value=self.value[at], influence=influence, dof=self._complete_dofs[at])

    def __rmatmul__(self, weights: Array) -> Self:
        """Form linear combinations, with a row of weights for each."""
        weights = np.atleast_2d(weights)
        total = reduce(np.add, (part @ weights[:, block].T for block, part in self.parts()))
        dof = np.where(weights != 0, self._complete_dofs, np.inf).min(axis=1)
        return self.of(weights @ self.value, total, dof, self.n_imputations)

    def map(self, value: Array, slope: Array | float) -> Self:
        """Apply a smooth function by the delta method, given its values and its derivatives."""
        slopes = np.broadcast_to(slope, len(self))
        return replace(self, value=value, influence=lambda at: self.influence(at) * slopes[at])

    def exp(self) -> Self:
        """Take the exponential."""
        return self.map(np.exp(self.value), np.exp(self.value))

    def log(self) -> Self:
        """Take the logarithm."""
        return self.map(np.log(self.value), 1 / self.value)

    def __add__(self, other: "Estimate | Array | float") -> "Estimate":
        """Add an estimate or a constant."""
        if not isinstance(other, Estimate):
            return replace(self, value=self.value + other)
        dof, n_cells = np.minimum(self.dof, other.dof), max(self.n_cells, other.n_cells)

        def influence(block: slice) -> Array:
            return self.influence(block) + other.influence(block)

        return Estimate(self.value + other.value, influence, dof, n_cells, self.n_imputations)

    def __mul__(self, other: "Estimate | Array | float") -> "Estimate":
        """Multiply by an estimate or a constant."""
        if not isinstance(other, Estimate):
            return self.map(self.value * other, other)
        return self * other.value + (other - other.value) * self.value

    __radd__, __rmul__ = __add__, __mul__

    def __neg__(self) -> "Estimate":
        """Change the sign."""
        return self * -1.0

    def __sub__(self, other: "Estimate | Array | float") -> "Estimate":
        """Subtract an estimate or a constant."""
        return self + -other

    def __truediv__(self, other: "Estimate | Array | float") -> "Estimate":
        """Divide by an estimate or a constant."""
        return self * (1.0 / other)

    def __rtruediv__(self, other: Array | float) -> "Estimate":
        """Divide a constant by these."""
        return self.map(other / self.value, -other / self.value**2)

    def __rsub__(self, other: Array | float) -> "Estimate":
        """Subtract these from a constant."""
        return -self + other


def columns(matrix: Array, block: slice) -> Array:
    """Return a block of a stored influence matrix."""
    return matrix[:, block]
