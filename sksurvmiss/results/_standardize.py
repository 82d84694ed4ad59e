"""Curves that are averaged over a population: adjusted risks, and their differences and ratios."""

from typing import Any

import pandas as pd

from .._checks import check_level, check_option
from ..core._model import ALL_KINDS
from ..core._result import result_of
from ..inference._mean_curves import mean_curves
from ._populations import Populations


def standardize(
    model: Any,
    X: Any,
    y: Any = None,
    *,
    by: Any = None,
    values: Any = None,
    kind: str = "survival",
    times: Any = None,
    compare: str | None = None,
    level: float = 0.95,
) -> pd.DataFrame:
    """Estimate a population's mean curve, had everyone's column `by` been set to each value.

    This is direct standardisation, also called the g-formula. The groups' curves are adjusted for
    the other covariates, since all are averaged over the same people. Their difference is a causal
    effect only if the model is right and holds every confounder.

    The standard errors allow for the model and all its nuisance models, by the estimator's own
    `variance`. They treat earlier Pipeline steps, and the choice that a search made, as fixed.
    For a `FocusedSelector`, the interval and the test are the full model's.

    Parameters
    ----------
    model : estimator, Pipeline or search
        Fitted, and ending in an estimator of this package.
    X : array-like or DataFrame of shape (n_rows, n_columns)
        The population, as it would be passed to ``model.predict``.
    y : numpy.ndarray of shape (n_rows,), optional
        The target of `fit`, which says that X is the fitted cohort. Each subject then counts once,
        by its first row and its weight in `fit`, and the standard errors include the variation of
        the cohort's own covariates. The measured subjects of a second phase stand for the rest,
        imputations are pooled, and noisy covariates are taken as noisy. After a complete-case
        fit, the cohort is the complete cases. Without `y`, X is a fixed population whose rows count
        alike, and only `MultipleImputation` takes NaN in it.
    by : column, optional
        A covariate or a column of the strata, by its name or position in X. The default is one
        curve, of X as it is.
    values : list, optional
        What `by` is set to. The default is its sorted levels.
    kind : str, default="survival"
        As in `predict_curves`.
    times : array-like, optional
        The default is ``unique_times_``, thinned as in `predict_curves`.
    compare : {"difference", "ratio"}, optional
        Gives each later value's curve against that of the first, in place of the curves.
    level : float, default=0.95
        The confidence level.

    Returns
    -------
    pandas.DataFrame
        ``group`` (the value of `by`, if given), ``cause`` (not for survival and its restricted
        mean), ``time``, ``estimate``, ``se``, ``lower`` and ``upper``. A comparison adds
        ``p_value``. A ratio's interval is formed on the log scale, and it is NaN while either
        curve is 0.

    Examples
    --------
    >>> from sksurvmiss import CauseSpecificCox, standardize
    >>> from sksurvmiss.datasets import load_flchain_causes
    >>> X, y = load_flchain_causes()
    >>> model = CauseSpecificCox().fit(X := X[["age", "sex"]], y)
    >>> options = {"kind": "incidence", "times": [3652], "compare": "difference"}
    >>> standardize(model, X, y, by="sex", **options).round(3)
      group        cause    time  estimate     se  lower  upper  p_value
    0     M       cancer  3652.0     0.021  0.005  0.011  0.031    0.000
    1     M  circulatory  3652.0     0.026  0.005  0.015  0.037    0.000
    2     M        other  3652.0     0.017  0.006  0.006  0.028    0.002
    """
    check_option("kind", kind, ALL_KINDS)
    check_option("compare", compare, (None, "difference", "ratio"))
    check_level(level)
    (result := result_of(model)).check_inference()
    populations = Populations(result, X, y, by, values)
    result, groups = populations.result, populations.values
    if compare and len(groups) < 2:
        if by is None:
            raise ValueError("`compare` needs a column `by`, with two or more `values`.")
        raise ValueError(
            f"`compare` needs two or more values of {by!r}, and there is only {groups[0]}. "
            "List those to compare in `values`; they need not occur in X."
        )
    names = None if by is None else groups
    table = mean_curves(result, populations.of_members(), names, kind, times, compare, level)
    table.attrs["by"] = populations.by
    return table
