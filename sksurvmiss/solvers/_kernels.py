"""Kernels of one variable: a polynomial on (-1, 1), or a polynomial times the normal density."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.polynomial import polynomial

from .._types import Array
from ._boxes import REACH


@dataclass(frozen=True)
class Kernel:
    """A kernel up to a constant factor, which cancels in a weighted mean."""

    coef: tuple[float, ...]  # from the power 0 upwards
    is_gaussian: bool

    @property
    def reach(self) -> float:
        """Give the distance from which the kernel is 0."""
        return float(REACH) if self.is_gaussian else 1.0

    def __call__(self, gap: Array) -> Array:
        """Evaluate the kernel."""
        square = gap * gap
        value = np.full_like(gap, self.coef[-1])
        for coef in self.coef[-2::-1]:
            value *= gap
            if coef:
                value += coef
        value *= square < self.reach**2
        return value * np.exp(-np.minimum(square, 100) / 2) if self.is_gaussian else value

    def derivative(self) -> Self:
        """Differentiate the kernel."""
        coef = polynomial.polyder(self.coef)
        if self.is_gaussian:
            coef = polynomial.polysub(coef, polynomial.polymulx(self.coef))
        return type(self)(tuple(coef.tolist()), self.is_gaussian)


# Each is 1 at 0. The Epanechnikov kernels are those of Section 4.1 of Qiu et al. (2019).
KERNELS = {
    ("epanechnikov", 2): Kernel((1, 0, -1), is_gaussian=False),
    ("epanechnikov", 4): Kernel((1, 0, -10 / 3, 0, 7 / 3), is_gaussian=False),
    ("gaussian", 2): Kernel((1,), is_gaussian=True),
    ("gaussian", 4): Kernel((1, 0, -1 / 3), is_gaussian=True),
}


@dataclass(frozen=True, eq=False)
class Points:
    """Places in units of the bandwidth. Points of different groups never meet."""

    position: Array  # (points, axes)
    group: Array

    def __len__(self) -> int:
        """Count the points."""
        return len(self.group)

    def __getitem__(self, rows: Array | slice) -> Self:
        """Keep some points."""
        return type(self)(self.position[rows], self.group[rows])


def lexical(major: Array, minor: Array) -> Array:
    """Pair two keys as complex numbers, which NumPy sorts and searches by one, then the other."""
    return major + 1j * minor
