"""Intervals and Wald tests for coefficients."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from .._checks import listing
from .._types import Array
from ..solvers._linalg import dependent_columns, invert_information
from ._estimate import Estimate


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
    return pd.DataFrame(columns, index=index)


def wald_row(effects: Estimate) -> dict[str, float]:
    """Test that a vector is zero: by F with clusters or imputations, and by chi-squared without."""
    estimate, covariance, dof = effects.value, effects.cov, effects.dof
    size, chi_squared = len(estimate), np.nan
    if np.isfinite(covariance).all():
        if size > dof or dependent_columns(covariance).any():
            raise ValueError(
                f"These {size} effects cannot be tested at once, because their covariance is "
                "singular. Test fewer columns: at most one fewer than there are clusters."
            )
        inverse = invert_information(covariance)[0]
        chi_squared = estimate @ inverse @ estimate
        if effects.n_imputations:
            factor, dof = _hotelling(effects, inverse @ effects.between.cov)
            chi_squared *= factor
    if np.isinf(dof):
        statistic, p_value = chi_squared, stats.chi2.sf(chi_squared, size)
    else:
        statistic, p_value = chi_squared / size, stats.f.sf(chi_squared / size, size, dof)
    return {"statistic": statistic, "df": size, "df_denominator": dof, "p_value": p_value}


def _hotelling(effects: Estimate, missing: Array) -> tuple[float, float]:
    """Allow for a covariance from few imputations, as for a Wishart matrix of equal spread.

    `missing` is the matrix of missing information. Returns the statistic's factor and its
    degrees of freedom, which for one effect are those of `summary`.
    """
    size, trace = len(missing), np.trace(missing)
    spread = (np.trace(missing @ missing) + trace**2) / (effects.n_imputations - 1)
    inverse = min(spread / (size * (size + 1)), 1 / size)
    factor = 1 - (size - 1) * inverse
    return factor, float(effects.pooled_dof(inverse / factor, trace / size))


def no_effect_tests(coef: Estimate, tested: Array, causes: Array) -> pd.DataFrame:
    """Test, cause by cause, that the effects marked in `tested` (causes, terms) are all zero."""
    position, present = np.arange(tested.size).reshape(tested.shape), tested.any(axis=1)
    rows = [wald_row(coef[position[cause, tested[cause]]]) for cause in np.flatnonzero(present)]
    return pd.DataFrame(rows, index=pd.Index(causes[present], name="cause"))


def equal_effect_test(coef: Estimate, tested: Array, causes: Array) -> pd.DataFrame:
    """Test that the marked effects are equal across the causes that have any marked."""
    present = tested.any(axis=1)
    n_causes, n_terms = present.sum(), tested.any(axis=0).sum()
    if n_causes < 2 or tested.sum() < n_causes * n_terms:
        raise ValueError(
            "`equal_across_causes=True` needs two or more causes that each have all the tested "
            f"columns; got {listing(causes[present])}. Narrow down `columns` or `cause`."
        )
    contrast = np.kron(np.diff(np.eye(n_causes), axis=0), np.eye(n_terms))
    row = wald_row(contrast @ coef[tested.ravel()])
    label = " = ".join(str(cause) for cause in causes[present])
    return pd.DataFrame([row], index=pd.Index([label], name="cause"))
