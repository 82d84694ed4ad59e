"""The model matrices of the default plug-ins."""

import numpy as np
from sklearn.preprocessing import StandardScaler

from .._types import Array


def side_by_side(blocks: list[Array]) -> Array:
    """Join columns in column-major order, in which work down each column is fastest."""
    shape = len(blocks[0]), sum(block.shape[1] for block in blocks)
    return np.concatenate(blocks, axis=1, out=np.empty(shape, order="F"))


def standardised(matrix: Array, scaler: StandardScaler) -> Array:
    """Apply a fitted scaler in place, to a matrix that needs no further check."""
    matrix -= scaler.mean_
    matrix /= scaler.scale_
    return matrix
