"""Intervals and Wald tests for coefficients, as tables."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from .._checks import listing, plain
from .._types import Array
from ..core._estimate import Estimate
from ..solvers._linalg import dependent_columns, invert_information


def critical_value(level: float, dof: Array | float) -> Any:
    """Return the two-sided quantile of t, which is normal for infinite degrees of freedom."""
    return stats.t.isf((1 - level) / 2, dof)


def coefficient_table(
    effects: Estimate, index: pd.Index, level: float, ratio: str | None
) -> pd.DataFrame:
    """Tabulate effects with their tests and intervals. Those of log ratios are for the `ratio`."""
    estimate, se, dof = effects.value, effects.se, effects.dofs
    margin = critical_value(level, dof) * se
    statistic = estimate / np.where(se > 0, se, np.nan)
    limits = {"lower": estimate - margin, "upper": estimate + margin}
    if ratio:
        with np.errstate(over="ignore"):
            limits = {name: np.exp(value) for name, value in {ratio: estimate, **limits}.items()}
    p_value = 2 * stats.t.sf(np.abs(statistic), dof)
    columns = {"coef": estimate, "se": se, **limits, "statistic": statistic, "p_value": p_value}
    return pd.DataFrame(columns | {"df": dof}, index=index)


def wald_row(effects: Estimate) -> dict[str, float]:
    """Test that a vector is zero, by Hotelling's F, or chi-squared if its covariance is known.

    Its degrees of freedom are those of that covariance. If that is singular, the test is NaN.
    """
    estimate, covariance, dof = effects.value, effects.cov, float(np.min(effects.dof))
    size, chi_squared = len(estimate), np.nan
    if np.isfinite(covariance).all() and not dependent_columns(covariance).any():
        inverse = invert_information(covariance)[0]
        chi_squared = estimate @ inverse @ estimate
        if effects.n_imputations:
            dof = _pooled_dof(effects, inverse @ effects.between.cov)
    if np.isinf(dof):
        statistic, p_value = chi_squared, stats.chi2.sf(chi_squared, size)
    else:
        dof = max(dof - size + 1, 1)
        statistic = chi_squared * dof / (size * (dof + size - 1))
        p_value = stats.f.sf(statistic, size, dof)
    return {"statistic": statistic, "df": size, "df_denominator": dof, "p_value": p_value}


def _pooled_dof(effects: Estimate, missing: Array) -> float:
    """Allow for a covariance from few imputations, as for a Wishart matrix of equal spread.

    `missing` is the matrix of missing information. For one effect this is as in `summary`.
    """
    size, trace = len(missing), np.trace(missing)
    spread = (np.trace(missing @ missing) + trace**2) / (effects.n_imputations - 1)
    return float(np.min(effects.pooled_dof(spread / (size * (size + 1)), trace / size)))


def no_effect_contrasts(tested: Array, causes: Array) -> dict[Any, Array]:
    """Pick out, cause by cause, the effects that `tested` (causes, terms) marks."""
    rows = np.eye(tested.size).reshape(*tested.shape, -1)
    return {label: eye[at] for label, eye, at in zip(causes, rows, tested, strict=True) if at.any()}


def equal_effect_contrasts(tested: Array, causes: Array) -> dict[Any, Array]:
    """Take the differences of the marked effects between the causes that have any marked."""
    present = tested.any(axis=1)
    n_causes, n_terms = present.sum(), tested.any(axis=0).sum()
    if n_causes < 2 or tested.sum() < n_causes * n_terms:
        raise ValueError(
            "`equal_across_causes=True` needs two or more causes that each have all the tested "
            f"columns; got {listing(causes[present])}. Narrow down `columns` or `cause`."
        )
    differences = np.kron(np.diff(np.eye(n_causes), axis=0), np.eye(n_terms))
    label = " = ".join(str(cause) for cause in causes[present])
    return {label: differences @ np.eye(tested.size)[tested.ravel()]}


def as_json(values: Iterable[Any]) -> list[Any]:
    """Keep numbers and text, and write anything else, such as an interval or a date, as text."""
    kinds = (str, int, float, type(None))
    return [value if isinstance(value, kinds) else str(value) for value in map(plain, values)]
