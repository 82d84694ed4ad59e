"""Intervals and Wald tests for coefficients."""

import numpy as np
import pandas as pd
from scipy import stats

from .._types import Array
from ..solvers._linalg import dependent_columns, invert_information


def critical_value(level: float, dof: float) -> float:
    """Return the two-sided quantile of t, which is normal for infinite degrees of freedom."""
    return float(stats.t.isf((1 - level) / 2, dof))


def coefficient_table(
    estimate: Array, se: Array, index: pd.Index, *, dof: float, level: float, ratio: str | None
) -> pd.DataFrame:
    """Tabulate effects with their tests and intervals. Those of log ratios are for the `ratio`."""
    margin = critical_value(level, dof) * se
    statistic = estimate / np.where(se > 0, se, np.nan)
    limits = {"lower": estimate - margin, "upper": estimate + margin}
    if ratio:
        with np.errstate(over="ignore"):
            limits = {name: np.exp(value) for name, value in {ratio: estimate, **limits}.items()}
    p_value = 2 * stats.t.sf(np.abs(statistic), dof)
    columns = {"coef": estimate, "se": se, **limits, "statistic": statistic, "p_value": p_value}
    return pd.DataFrame(columns, index=index)


def wald_row(estimate: Array, covariance: Array, dof: float) -> dict[str, float]:
    """Test that a vector is zero: by F with clusters, and by chi-squared without."""
    size, chi_squared = len(estimate), np.nan
    if np.isfinite(covariance).all():
        if size > dof or dependent_columns(covariance).any():
            raise ValueError(
                f"These {size} effects cannot be tested at once, because their covariance is "
                "singular. Test fewer columns: at most one fewer than there are clusters."
            )
        chi_squared = estimate @ invert_information(covariance)[0] @ estimate
    if np.isinf(dof):
        statistic, p_value = chi_squared, stats.chi2.sf(chi_squared, size)
    else:
        statistic, p_value = chi_squared / size, stats.f.sf(chi_squared / size, size, dof)
    return {"statistic": statistic, "df": size, "df_denominator": dof, "p_value": p_value}
