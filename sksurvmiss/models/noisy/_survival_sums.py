"""Sums of ``exp(-hazard[k] * risk[i])`` over one of its two indices, within strata.

The term is a smooth function of ``log(hazard) + log(risk)``. So both sides are spread on a grid by
Lagrange's weights, and only nodes meet in pairs. The error of a term is below 1e-8.
"""

import numpy as np
from scipy import sparse

from ..._types import Array

_STEP = 0.1
_OFFSETS = np.arange(-3, 5)
_BLOCK_CELLS = 2**22
# Turns the powers of a position within its cell into the weights of the nodes around it.
_LAGRANGE = np.linalg.inv(np.vander(_OFFSETS - 0.5, increasing=True))


def _spread(values: Array, stratum: Array, n_strata: int) -> tuple[Array, sparse.csr_array]:
    """Return the nodes in use, and each row's weights on its own stratum's copy of them."""
    cell = np.floor(values / _STEP)
    weights = np.vander(values / _STEP - cell - 0.5, len(_OFFSETS), increasing=True) @ _LAGRANGE
    first = (cell - cell.min()).astype(np.intp)
    used = np.convolve(np.bincount(first) > 0, np.ones(len(_OFFSETS))) > 0
    nodes = (np.flatnonzero(used) + cell.min() + _OFFSETS[0]) * _STEP
    index = ((np.cumsum(used) - 1)[first] + stratum * len(nodes))[:, None] + _OFFSETS - _OFFSETS[0]
    by_row = (weights.ravel(), index.ravel(), np.arange(len(values) + 1) * len(_OFFSETS))
    return nodes, sparse.csr_array(by_row, shape=(len(values), n_strata * len(nodes)))


class SurvivalSums:
    """The chance of a row with one risk to live through another row's cumulative hazard."""

    def __init__(self, log_risk: Array, hazard: Array, stratum: Array) -> None:
        self._n_strata = int(stratum.max()) + 1
        risk_nodes, self._by_risk = _spread(log_risk, stratum, self._n_strata)
        log_hazard = np.log(np.maximum(hazard, np.finfo(float).tiny))
        hazard_nodes, self._by_hazard = _spread(log_hazard, stratum, self._n_strata)
        self._terms = np.exp(-np.exp(np.minimum(risk_nodes[:, None] + hazard_nodes, 10)))

    def over_hazards(self, values: Array) -> Array:
        """For each row's risk, sum the terms times `values` of shape (rows, results)."""
        return self._sum(self._by_risk, self._terms, self._by_hazard, values)

    def over_risks(self, values: Array) -> Array:
        """For each row's hazard, sum likewise."""
        return self._sum(self._by_hazard, self._terms.T, self._by_risk, values)

    def _sum(
        self, read: sparse.csr_array, terms: Array, spread: sparse.csr_array, values: Array
    ) -> Array:
        width = max(_BLOCK_CELLS // (self._n_strata * max(terms.shape)), 1)
        parts = []
        for block in np.split(values, np.arange(width, values.shape[1], width), axis=1):
            at_nodes = (spread.T @ block).reshape(self._n_strata, terms.shape[1], block.shape[1])
            parts.append(read @ (terms @ at_nodes).reshape(read.shape[1], block.shape[1]))
        return parts[0] if len(parts) == 1 else np.hstack(parts)
