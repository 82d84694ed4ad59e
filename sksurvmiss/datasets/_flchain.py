"""The serum free light chain cohort, with causes of death."""

import numpy as np
import pandas as pd
from sksurv.datasets import load_flchain

from .._types import Array
from ..data._target import make_target

_CAUSE_OF_CHAPTER = {"Circulatory": "circulatory", "Neoplasms": "cancer", "Ill Defined": "unknown"}


def load_flchain_causes(*, all_columns: bool = False) -> tuple[pd.DataFrame, Array]:
    """Load a cohort of 7,874 people, in which 38 of 2,169 deaths have no known cause.

    The data are those of Dispenzieri et al. (2012), read from the copy that scikit-survival
    ships. Deaths are grouped by ICD chapter into "circulatory" (745), "cancer" (567) and "other"
    (819). The chapter "Ill Defined" counts as unknown.

    Parameters
    ----------
    all_columns : bool, default=False
        Whether to add ``creatinine``, which is NaN for 1,350 people, and the categoricals
        ``flc.grp`` (the original analysis's light chain group) and ``sample.yr``.

    Returns
    -------
    X : pandas.DataFrame
        ``age`` in years, ``sex``, the serum free light chains ``kappa`` and ``lambda``, and
        ``mgus``, a diagnosis of monoclonal gammopathy.
    y : numpy.ndarray
        The target, with times in days. Three deaths are at time 0.

    References
    ----------
    Dispenzieri, A., et al. (2012). Use of nonclonal serum immunoglobulin free light chains to
    predict overall survival in the general population. Mayo Clinic Proceedings 87.

    Examples
    --------
    >>> from sksurvmiss.datasets import load_flchain_causes
    >>> X, y = load_flchain_causes()
    >>> X.shape, int((y["event"] & ~y["cause_known"]).sum())
    ((7874, 5), 38)
    """
    X, outcome = load_flchain()
    cause = np.array([_CAUSE_OF_CHAPTER.get(chapter, "other") for chapter in X["chapter"]])
    y = make_target(outcome["futime"], outcome["death"], cause=cause, unknown="unknown")
    columns = ["age", "sex", "kappa", "lambda", "mgus"]
    if all_columns:
        columns += ["creatinine", "flc.grp", "sample.yr"]
    return X[columns].copy(), y
