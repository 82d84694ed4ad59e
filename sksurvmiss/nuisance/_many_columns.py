"""Screening: of too many columns for a nuisance model, those that are clearly related."""

import numpy as np
from scipy.special import ndtri

from .._types import Array

FEW_COLUMNS, _ROWS_PER_COLUMN = 50, 5


def screened(X: Array, responses: Array, n_rows: int | None = None) -> Array:
    """Mark the columns that a model of the `responses`, of shape (rows, any), should see.

    That is all, unless there are over 50 with under 5 rows each. A model of all would then fit its
    rows perfectly. So it keeps those whose correlation with a response is beyond chance, up to one
    for every 10 rows. `n_rows` counts the independent rows, if some are copies.
    """
    n_rows, n_columns = n_rows or len(X), X.shape[1]
    if n_columns <= max(FEW_COLUMNS, n_rows / _ROWS_PER_COLUMN):
        return np.ones(n_columns, dtype=bool)
    correlation = np.abs(_unit_columns(responses).T @ _unit_columns(X)).max(axis=0, initial=0)
    best, kept = np.argsort(-correlation)[: n_rows // 10], np.zeros(n_columns, dtype=bool)
    kept[best] = correlation[best] * np.sqrt(n_rows) > -ndtri(0.5 / n_columns)
    return kept


def _unit_columns(values: Array) -> Array:
    """Centre each column and give it length 1. NaN count as the mean."""
    is_seen = ~np.isnan(values)
    values = np.where(is_seen, values, 0.0)
    values = (values - values.sum(axis=0) / is_seen.sum(axis=0).clip(1)) * is_seen
    return values / np.linalg.norm(values, axis=0).clip(1e-9)
