"""Sums over the pairs of rows in a stratum, by the smoothed order of their residuals."""

import numpy as np
from scipy.special import ndtr

from ..._types import Array
from ...solvers._boxes import N_TERMS, REACH, Boxes, expansion
from ...solvers._risk_sets import running_total

_DENSITY = expansion(lambda gap: np.exp(-(gap**2) / 2) / np.sqrt(2 * np.pi))
_DISTRIBUTION = expansion(ndtr)


class PairSums:
    """For each row i, sums over the rows j of its stratum, with ``gap = position_j - position_i``.

    The sums take `moments` of the values to be summed, which have shape (rows, columns).
    """

    def __init__(self, position: Array, stratum: Array) -> None:
        self._boxes = boxes = Boxes(position[:, None], stratum)
        self._basis = boxes.basis()
        box_stratum = np.empty(len(boxes.keys), dtype=int)
        box_stratum[boxes.box] = stratum
        self._start = np.searchsorted(box_stratum, box_stratum)
        self._end = np.searchsorted(box_stratum, box_stratum, side="right")

    def moments(self, values: Array, weight: Array | None = None) -> Array:
        """Summarise `weight * values` by box."""
        basis = self._basis.T
        if weight is not None and values.shape[1] <= N_TERMS:  # scale whichever is smaller
            values = weight[:, None] * values
        elif weight is not None:
            basis.data = (basis.data.reshape(-1, N_TERMS) * weight[:, None]).ravel()
        return basis @ values

    def near(self, moments: Array) -> Array:
        """Sum by the normal density of the gap."""
        return self._basis @ self._boxes.convolve(_DENSITY, moments)

    def near_product(self, left: Array, right: Array) -> Array:
        """Return ``values.T @ near(right)``, where `left` holds the moments of those values."""
        return left.T @ self._boxes.convolve(_DENSITY, right)

    def above(self, moments: Array) -> Array:
        """Sum by the normal distribution function of the gap."""
        keys, total = self._boxes.keys, running_total(moments[::N_TERMS])
        field = self._boxes.convolve(_DISTRIBUTION, moments)
        field[::N_TERMS] += total[self._end] - total[np.searchsorted(keys, keys + REACH, "right")]
        return self._basis @ field

    def below(self, moments: Array) -> Array:
        """Sum by the normal distribution function of minus the gap."""
        keys, total = self._boxes.keys, running_total(moments[::N_TERMS])
        field = self._boxes.convolve(_DISTRIBUTION.transpose(2, 1, 0)[:, ::-1], moments)
        field[::N_TERMS] += total[np.searchsorted(keys, keys - REACH)] - total[self._start]
        return self._basis @ field
