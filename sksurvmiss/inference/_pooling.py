"""Rubin's rules, for coefficients and for curves."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._checks import listing
from .._types import Array
from ..core._estimate import Estimate, WithVariance
from ..core._model import KINDS
from ..solvers._linalg import covariance_root
from ._tables import coefficient_table

_POOLED = ("se", "lower", "upper", "statistic", "p_value", "df", "missing_information")
_LABELS = ("time", "q", "row", "cause", "group")  # numbers that say what a row is of


def pool(values: Array, covariances: Sequence[Array], dof: float) -> Estimate:
    """Pool a few values, of shape (imputations, values). A single fit stays as it is."""
    within = covariance_root(np.mean(covariances, axis=0))
    if len(values) == 1:
        return Estimate.of(values[0], within, dof)
    return Estimate.of(values.mean(axis=0), np.vstack([within, _between(values)]), dof, len(values))


def pool_each(values: Array, variances: Array, dof: Array | float) -> Estimate:
    """Pool values one by one, from shape (imputations, values). Only the variances are right."""
    within = np.sqrt(variances.mean(axis=0, keepdims=True))
    if len(values) == 1:
        return Estimate.of(values[0], within, dof)
    return Estimate.of(values.mean(axis=0), np.vstack([within, _between(values)]), dof, len(values))


def pool_tables(tables: list[Any], level: float) -> pd.DataFrame:
    """Pool the `estimate` and `se` of one table for each imputation, row by row."""
    if not all(isinstance(table, pd.DataFrame) for table in tables):
        raise ValueError(f"`analysis` must return a DataFrame; got {type(tables[0]).__name__}.")
    first, name = tables[0], "estimate" if "estimate" in tables[0] else "coef"
    if not {name, "se"} <= set(first.columns):
        raise ValueError(
            "`analysis` must return the columns 'estimate' and 'se'; got "
            f"{listing(first.columns, 10)}."
        )
    others = [column for column in first.columns if column not in (name, *_POOLED)]
    is_alike = all(t.columns.equals(first.columns) and t.shape == first.shape for t in tables)
    labels = [c for c in others if is_alike and _is_label([table[c] for table in tables])]
    if not (is_alike and all(table[labels].equals(first[labels]) for table in tables)):
        raise ValueError(
            "The rows or columns that `analysis` returns differ between imputations, so they "
            "cannot be pooled. Make it return the same ones in the same order each time, such as "
            "curves at fixed `times`."
        )
    values, se = (np.array([t[column].to_numpy(float) for t in tables]) for column in (name, "se"))
    dof = np.mean([t["df"].to_numpy(float) for t in tables], axis=0) if "df" in first else np.inf
    if is_ratio := first.attrs.get("compare") == "ratio":
        values = np.where(values > 0, values, np.nan)
        values, se = np.log(values), se / values
    estimate = pool_each(values, se**2, dof)
    pooled = coefficient_table(estimate, first.index, level, None).rename(
        columns={"coef": "estimate"}
    )
    if is_ratio:
        pooled[["estimate", "lower", "upper"]] = np.exp(pooled[["estimate", "lower", "upper"]])
        pooled["se"] *= pooled["estimate"]
    pooled["missing_information"] = estimate.missing_information
    same = [c for c in others if all(table[c].equals(first[c]) for table in tables)]
    return first[same].assign(**{column: each.to_numpy() for column, each in pooled.items()})


def _is_label(columns: list[pd.Series]) -> bool:
    """Tell whether a column says what each row is of, given its copy in each table."""
    if columns[0].name in _LABELS or not pd.api.types.is_numeric_dtype(columns[0]):
        return True
    return all(set(column) == set(columns[0]) for column in columns)


def _between(values: Array) -> Array:
    """Return rows whose cross-product is the part of Rubin's variance between imputations."""
    m = len(values)
    return (values - values.mean(axis=0)) * np.sqrt((1 + 1 / m) / (m - 1))


def pool_curve(kind: str, first: Estimate, values: Array, variances: Array) -> Estimate:
    """Pool a curve on the scale of its intervals, from arrays of shape (imputations, times).

    To keep every fit's influence would take as many copies of the data. So the first one's is
    stretched to the mean variance, and lends its correlations between times.
    """
    most = np.inf if kind == "cumulative_hazard" else 1.0
    inside = np.asarray(((values > 0) & (values < most)).all(axis=0)) & (kind in KINDS)
    scaled, slope = _unbounded(kind, values, inside)
    value = scaled.mean(axis=0)
    grown = np.exp(np.where(inside, value, 0))
    value = np.where(inside, grown if kind == "cumulative_hazard" else np.exp(-grown), value)
    back = 1 / _unbounded(kind, value, inside)[1]
    within = np.sqrt(np.mean(variances * (slope * back) ** 2, axis=0))
    varies = variances[0] > 0
    stretch = within / np.sqrt(np.where(varies, variances[0], np.inf))
    rest = np.vstack([np.where(varies, 0, within), _between(scaled) * back])

    def influence(block: slice) -> Array:
        return np.vstack([first.influence(block) * stretch[block], rest[:, block]])

    variance = variances[0] * stretch**2 + np.einsum("ij,ij->j", rest, rest)
    known = WithVariance(influence, lambda: variance)
    return replace(first, value=value, influence=known, n_imputations=len(values))


def _unbounded(kind: str, values: Array, inside: Array) -> tuple[Array, Array]:
    """Return log or log(-log) of the values `inside` their bounds, with its derivative."""
    safe = np.where(inside, values, 0.5).clip(1e-150)
    scaled, slope = np.log(safe), 1 / safe
    if kind != "cumulative_hazard":
        scaled, slope = np.log(-scaled), slope / scaled
    return np.where(inside, scaled, values), np.where(inside, slope, 1.0)
