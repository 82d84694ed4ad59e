"""Wald tests of effects within causes and across them."""

import numpy as np
import pandas as pd

from .._checks import listing
from .._types import Array
from ..inference._tables import wald_row


def no_effect_tests(
    coef: Array, covariance: Array, tested: Array, causes: Array, dof: float
) -> pd.DataFrame:
    """Test, cause by cause, that the effects marked in `tested` (causes, terms) are all zero."""
    position = np.arange(tested.size).reshape(tested.shape)
    present = tested.any(axis=1)
    rows = []
    for cause in np.flatnonzero(present):
        at = position[cause, tested[cause]]
        rows.append(wald_row(coef.ravel()[at], covariance[np.ix_(at, at)], dof))
    return pd.DataFrame(rows, index=pd.Index(causes[present], name="cause"))


def equal_effect_test(
    coef: Array, covariance: Array, tested: Array, causes: Array, dof: float
) -> pd.DataFrame:
    """Test that the marked effects are equal across the causes that have any marked."""
    present = tested.any(axis=1)
    n_causes, n_terms = present.sum(), tested.any(axis=0).sum()
    if n_causes < 2 or tested.sum() < n_causes * n_terms:
        raise ValueError(
            "`equal_across_causes=True` needs two or more causes that each have all the tested "
            f"columns; got {listing(causes[present])}. Narrow down `columns` or `cause`."
        )
    at = np.flatnonzero(tested)
    contrast = np.kron(np.diff(np.eye(n_causes), axis=0), np.eye(n_terms))
    row = wald_row(
        contrast @ coef.ravel()[at], contrast @ covariance[np.ix_(at, at)] @ contrast.T, dof
    )
    label = " = ".join(str(cause) for cause in causes[present])
    return pd.DataFrame([row], index=pd.Index([label], name="cause"))
