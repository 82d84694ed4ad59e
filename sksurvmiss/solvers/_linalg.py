"""Standardising covariates, and forming and inverting information matrices."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from .._types import Array
from ._arrays import row_blocks
from ._risk_sets import scatter

_GROUP, _MOST_GROUPS = 10, 7
_MOST_INFLATION = 1e8
_JOINED = 64
_NEAR = 20  # standard deviations


def weighted_gram(X: Array, weight: Array) -> Array:
    """Return ``X.T @ diag(weight) @ X``."""
    gram = np.zeros((X.shape[1], X.shape[1]))
    for rows in row_blocks(*X.shape):
        block, w = X[rows], weight[rows]
        if (least := w.min()) < 0:
            gram += (block.T * w) @ block
            continue
        if least == 0 and len(kept := np.flatnonzero(w)) < 0.8 * len(w):
            block, w = block.take(kept, axis=0), w[kept]
        block = block * np.sqrt(w)[:, None]
        gram += block.T @ block  # BLAS does half the work for an array with itself
    return gram


def add_scaled(total: Array, factor: Array, values: Array, at: Array | None = None) -> None:
    """Add ``factor[:, None] * values[at]`` in place, with no temporary array of that size."""
    values = values if at is None else np.ascontiguousarray(values)  # or each `take` would copy it
    for rows in row_blocks(*total.shape):
        block = values[rows] if at is None else values.take(at[rows], axis=0)
        total[rows] += factor[rows, None] * block


def times_in_place(values: Array, square: Array) -> Array:
    """Return ``values @ square`` in the memory of the values."""
    for rows in row_blocks(*values.shape):
        values[rows] = values[rows] @ square
    return values


def _unit_diagonal_eigen(matrix: Array) -> tuple[Array, Array, Array]:
    scale = np.sqrt(np.abs(matrix.diagonal()))
    scale[scale == 0] = 1.0
    values, vectors = np.linalg.eigh(matrix / (scale[:, None] * scale))
    return values, vectors, scale


def _cholesky_inverse(matrix: Array) -> Array | None:
    """Invert by Cholesky's factor, which is fast; None unless the matrix is far from singular."""
    if not len(matrix):
        return matrix.copy()
    factor, failed = lapack.dpotrf(matrix, lower=True)
    if failed:
        return None
    root = lapack.dtrtri(factor, lower=True)[0]
    inverse = root.T @ root
    # At unit diagonal, this sum is at least the inverse of the least eigenvalue.
    return inverse if inverse.diagonal() @ matrix.diagonal() < _MOST_INFLATION else None


def invert_information(information: Array, free: Array | None = None) -> tuple[Array, bool]:
    """Invert a symmetric matrix, and tell whether it is positive definite.

    If it is not, its eigenvalues are made positive first, so that a Newton step still climbs.
    With `free`, only the block that it marks is inverted, and the rest of the result is 0.
    """
    if free is not None and not free.all():
        inverse, block = np.zeros_like(information), np.ix_(free, free)
        inverse[block], positive_definite = invert_information(information[block])
        return inverse, positive_definite
    if (regular := _cholesky_inverse(information)) is not None:
        return regular, True
    values, vectors, scale = _unit_diagonal_eigen(information)
    vectors = vectors / scale[:, None]
    inverse = (vectors / np.maximum(np.abs(values), 1e-15)) @ vectors.T
    return inverse, bool((values > 0).all())


def dependent_columns(information: Array) -> Array:
    """Mark the columns that take part in a linear dependence."""
    if _cholesky_inverse(information) is not None:
        return np.zeros(len(information), dtype=bool)
    values, vectors, _ = _unit_diagonal_eigen(information)
    return (vectors[:, values < 1e-10] ** 2).sum(axis=1) > 1e-8


def whitening(covariance: Array) -> Array:
    """Return uncorrelated directions of variance 1, one a column, for as many as have variance."""
    values, vectors, scale = _unit_diagonal_eigen(covariance)
    kept = values > 1e-13
    return vectors[:, kept] / scale[:, None] / np.sqrt(values[kept])


def covariance_root(covariance: Array) -> Array:
    """Return R with ``R.T @ R == covariance``. A variance of NaN gives a column of NaN."""
    values, vectors, _ = _unit_diagonal_eigen(np.nan_to_num(covariance))
    return np.sqrt(values.clip(0))[:, None] * vectors.T * np.sqrt(np.diag(covariance))


def pseudo_inverse(information: Array) -> Array:
    """Invert a positive semi-definite matrix in the directions that it determines."""
    if (regular := _cholesky_inverse(information)) is not None:
        return regular
    root = whitening(information)
    return root @ root.T


def invert_each(matrices: Array, least_pivot: float) -> tuple[Array, Array]:
    """Invert a stack of small covariance matrices by sweeping, and mark the regular ones."""
    swept, regular = matrices.copy(), np.ones(len(matrices), dtype=bool)
    for at in range(matrices.shape[1]):
        regular &= swept[:, at, at] > least_pivot
        column = swept[:, at] * regular[:, None]
        pivot = np.where(regular, column[:, at], 1.0)[:, None]
        swept -= column[:, :, None] * (column / pivot)[:, None]
        swept[:, at] = swept[:, :, at] = column / pivot
        swept[:, at, at] = -1 / pivot[:, 0]
    return -swept, regular


def project(X: Array, directions: Array) -> Array:
    """Return `X @ directions.T`. Unlike BLAS, this gives equal rows exactly equal results."""
    return np.einsum("ij,kj->ik", np.ascontiguousarray(X), directions)


def column_groups(n_columns: int) -> list[slice]:
    """Cut many results into groups, so that their working arrays are held a group at a time."""
    width = max(_GROUP, n_columns // _MOST_GROUPS + 1)  # BLAS is slow with few columns
    return [slice(at, at + width) for at in range(0, max(n_columns, 1), width)]


@dataclass(frozen=True, eq=False)
class Standardized:
    """Covariates as ``(X - centre[stratum]) / scale``."""

    values: Array
    centre: Array  # (strata, columns)
    scale: Array


def standardize(
    X: Array, stratum: Array, n_strata: int, order: Array | None = None
) -> Standardized:
    """Centre within strata and scale to unit variance. A constant column becomes exactly 0.

    With `order`, the result has those rows of X, and `stratum` is given for them.
    """
    values = np.array(X, dtype=float, order="C") if order is None else X.take(order, axis=0)
    ones, centre = np.ones(len(values)), np.zeros((n_strata, X.shape[1]))
    size = np.maximum(np.bincount(stratum, minlength=n_strata), 1) if n_strata > 1 else [len(ones)]
    # Far from 0, a second pass removes the rounding of the first, which could pass for variation.
    for _ in range(2):
        total = scatter(stratum, n_strata, ones, values) if n_strata > 1 else ones[None] @ values
        centre += (mean := total / np.array(size)[:, None])
        if n_strata > 1:
            add_scaled(values, ones, -mean, stratum)
        else:
            _by_column(np.subtract, values, mean[0])
        scale = np.sqrt(np.einsum("ij,ij->j", values, values) / len(values))
        if (np.abs(centre) <= _NEAR * scale).all():
            break
    constant = scale <= 1e-14 * np.abs(centre).max(axis=0)
    scale[constant] = 1.0
    _by_column(np.multiply, values, np.where(constant, 0.0, 1 / scale))
    return Standardized(values, centre, scale)


def _by_column(operation: np.ufunc, values: Array, by_column: Array) -> None:
    """Apply a ufunc in place. NumPy is slow along short rows, so they are joined into long ones."""
    n_joined, width = len(values) // _JOINED, _JOINED * len(by_column)
    head, rest = values[: n_joined * _JOINED].reshape(n_joined, width), values[n_joined * _JOINED :]
    operation(head, by_column[None].repeat(_JOINED, axis=0).ravel(), out=head)
    operation(rest, by_column, out=rest)


def weighted_centre_and_scale(X: Array, weight: Array) -> tuple[Array, Array]:
    """Return the columns' means and standard deviations; that of a constant is exactly 0."""
    shifted = X - X[0]
    mean = weight @ shifted / weight.sum()
    return X[0] + mean, np.sqrt(weight @ (shifted - mean) ** 2 / weight.sum())


def quartile_scale(values: Array, weight: Array) -> float:
    """Return the standard deviation of a normal distribution with these values' quartile range."""
    low, high = np.quantile(values, [0.25, 0.75], weights=weight, method="inverted_cdf")
    return float(high - low) / 1.349
