"""Kernels of one variable, and their sums over all pairs of points in linear time.

Space is cut into unit boxes, and only occupied ones are kept, so outliers cost nothing. Between
two boxes, a function of the difference of two points is a polynomial in their places within them.
A box's sources are then summarised by their moments, and its targets read one polynomial.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.polynomial import polynomial
from scipy import sparse

from .._types import Array
from ._arrays import distinct, row_blocks

N_TERMS = 11  # the normal density and distribution function are then right to 1e-10
REACH = 7  # in boxes; further off, both are within 1e-11 of their limits
_SHIFTS = np.arange(-REACH, REACH + 1)
_BLOCK_CELLS = 2**16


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


def expansion(function: Callable[[Array], Array]) -> Array:
    """Interpolate `function(source - target)`, into shape (target's power, shift, source's)."""
    nodes = np.cos(np.linspace(0, np.pi, N_TERMS))  # with both ends, to be continuous across boxes
    to_powers = np.linalg.inv(np.vander(nodes, increasing=True))
    values = function(_SHIFTS[:, None, None] + (nodes - nodes[:, None]) / 2)
    return np.ascontiguousarray((to_powers @ values @ to_powers.T).transpose(1, 0, 2))


def powers(place: Array, n_terms: int) -> Array:
    """Return ``place[:, None] ** arange(n_terms)``."""
    result = np.empty((len(place), n_terms))
    for rows in row_blocks(*result.shape):
        block = np.ones((n_terms, len(base := place[rows])))
        for degree in range(1, n_terms):
            np.multiply(block[degree - 1], base, out=block[degree])
        result[rows] = block.T
    return result


class Boxes:
    """The boxes of points with shape (points, axes). Points of different groups never meet."""

    def __init__(self, position: Array, group: Array) -> None:
        corner = np.floor(position)
        self.place = 2 * (position - corner) - 1
        key = group
        for axis in corner.T:
            cells, code = distinct(axis, are_whole=True)
            packed = REACH + np.minimum(np.diff(cells, prepend=cells[0]), REACH + 1).cumsum()
            width = int(packed[-1]) + REACH + 1
            key = key * width + packed.astype(int)[code]
        self._row_width = width
        self.keys, self.box = distinct(key)

    def basis(self, rows: slice = slice(None)) -> sparse.csr_array:
        """Give the powers of the points' places on the first axis, in their boxes' columns."""
        values = powers(self.place[rows, 0], N_TERMS)
        index: Any = np.int32 if len(self.box) * N_TERMS < 2**31 else np.intp  # half the memory
        columns = (self.box[rows, None] * N_TERMS).astype(index) + np.arange(N_TERMS, dtype=index)
        row_starts = np.arange(0, values.size + 1, N_TERMS, dtype=index)
        shape = len(values), len(self.keys) * N_TERMS
        return sparse.csr_array((values.ravel(), columns.ravel(), row_starts), shape=shape)

    def convolve(self, table: Array, moments: Array) -> Array:
        """Turn moments of shape (boxes * powers, columns) into the targets' polynomials."""
        by_box = moments.reshape(len(self.keys), N_TERMS, moments.shape[1]).transpose(2, 0, 1)
        field = _convolve(table, by_box, self.keys, self.keys, 1)
        return np.ascontiguousarray(field.transpose(1, 2, 0)).reshape(moments.shape)

    def convolve_plane(self, first: Array, second: Array, moments: Array) -> Array:
        """Convolve on two axes, one after the other. The columns hold the second axis's powers."""
        between = np.unique(self.keys[:, None] + _SHIFTS)
        by_box = moments.reshape(len(self.keys), N_TERMS, N_TERMS).transpose(1, 0, 2)
        halfway = _convolve(second, by_box, self.keys, between, 1).transpose(2, 1, 0)
        field = _convolve(first, halfway, between, self.keys, self._row_width)
        return np.ascontiguousarray(field.transpose(1, 2, 0)).reshape(moments.shape)


def _convolve(table: Array, moments: Array, sources: Array, targets: Array, stride: int) -> Array:
    """Convolve shape (columns, boxes, powers) along the axis on which keys lie `stride` apart."""
    padded = np.zeros((len(moments), len(sources) + 1, N_TERMS))
    padded[:, :-1] = moments
    field, flat = np.empty((len(moments), len(targets), N_TERMS)), table.reshape(N_TERMS, -1).T
    size = max(_BLOCK_CELLS // (len(flat) * max(len(moments), 1)), 16)
    for start in range(0, len(targets), size):
        wanted = targets[start : start + size, None] + stride * _SHIFTS
        found = np.minimum(np.searchsorted(sources, wanted), len(sources) - 1)
        around = padded.take(np.where(sources[found] == wanted, found, len(sources)), axis=1)
        field[:, start : start + size] = around.reshape(-1, len(wanted), len(flat)) @ flat
    return field
