"""Measurement errors: their covariance, and how much of it each row has."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from .._checks import listing
from .._types import Array
from ..solvers._arrays import joint_codes
from ..solvers._risk_sets import scatter


@dataclass(frozen=True)
class NoisyColumns:
    """Where each noisy covariate comes from, in the order in which the user gave them."""

    names: tuple[str, ...] = ()
    sources: tuple[tuple[str, ...], ...] = ()  # its replicates, or its exact column
    are_derived: bool = False  # whether the covariates are made of their sources

    @property
    def all_sources(self) -> list[str]:
        """List the sources one after the other."""
        return [name for group in self.sources for name in group]

    def split(self, values: Array) -> list[Array]:
        """Cut the sources' values into a block for each noisy covariate."""
        return np.split(values, np.cumsum([len(group) for group in self.sources])[:-1], axis=1)


@dataclass(frozen=True, eq=False)
class Measurements:
    """Each row's best value of the noisy covariates, and how much of the error it has."""

    values: Array
    overlap: Array  # (patterns, noisy, noisy), as in `RowNoise`
    pattern: Array

    @classmethod
    def single(cls, values: Array) -> Self:
        """Describe rows that were all measured once."""
        size = values.shape[1]
        return cls(values, np.ones((1, size, size)), np.zeros(len(values), dtype=int))


def patterns_of(flags: Array) -> tuple[Array, Array]:
    """Return the distinct rows of a mask, and each row's position among them."""
    pattern = joint_codes(np.packbits(flags, axis=1))
    return flags[np.unique(pattern, return_index=True)[1]], pattern


@dataclass(frozen=True, eq=False)
class NoiseEstimate:
    """The covariance of one measurement's errors, and each row's influence on its entries."""

    cov: Array
    entries: Array  # (estimated entries, 2), from the upper triangle
    influence: Array  # (rows, estimated entries)

    @classmethod
    def known(cls, cov: Array, n_rows: int) -> Self:
        """Describe a covariance that the data do not move."""
        return cls(cov, np.empty((0, 2), dtype=int), np.empty((n_rows, 0)))

    @classmethod
    def from_products(
        cls, names: tuple[str, ...], entries: Array, products: Array, counts: Array, weight: Array
    ) -> Self:
        """Divide each entry's weighted sum of the rows' `products` by that of their `counts`."""
        totals = weight @ counts
        if not totals.all():
            pair = listing(names[at] for at in entries[totals.argmin()])
            raise ValueError(
                f"No row shows the errors of {pair} together, so their covariance cannot be "
                "estimated. If they are independent, give `noise_model` correlated=False."
            )
        values, cov = weight @ products / totals, np.zeros((len(names),) * 2)
        cov[tuple(entries.T)] = cov[tuple(entries.T[::-1])] = values
        return cls(cov, entries, weight[:, None] * (products - counts * values) / totals)

    def scaled(self, factor: Array) -> Self:
        """Multiply each column's errors by its factor."""
        influence = self.influence * factor[self.entries].prod(axis=1)
        return replace(self, cov=self.cov * np.outer(factor, factor), influence=influence)

    def backpropagate(self, to_cov: Array) -> Array:
        """Carry derivatives of shape (noisy, noisy, results) to the log of each row's weight."""
        first, second = self.entries.T
        both = to_cov[first, second] + (first != second)[:, None] * to_cov[second, first]
        return self.influence @ both


@dataclass(frozen=True, eq=False)
class RowNoise:
    """The errors' covariance in each row, ``cov * overlap[pattern]``.

    The overlap is 1 for a single measurement, 1 / k for the mean of k, and 0 for an exact value.
    """

    columns: Array  # the positions of the noisy columns
    cov: Array
    overlap: Array  # (patterns, noisy, noisy)
    pattern: Array  # of each row

    @property
    def by_pattern(self) -> Array:
        """Give each pattern's covariance."""
        return self.cov * self.overlap

    def times(self, factor: Array | float) -> Self:
        """Scale the covariance."""
        return replace(self, cov=self.cov * factor)

    def sum_by_pattern(self, weight: Array, values: Array | None = None) -> Array:
        """Sum `weight * values` over the rows of each pattern."""
        return scatter(self.pattern, len(self.overlap), weight, values)

    def total_overlap(self, weight: Array) -> Array:
        """Sum the rows' overlaps by these weights."""
        return np.tensordot(self.sum_by_pattern(weight), self.overlap, 1)
