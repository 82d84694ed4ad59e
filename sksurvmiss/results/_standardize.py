"""Curves that are averaged over a population: adjusted risks, and their differences and ratios."""

from dataclasses import replace
from functools import partial
from itertools import chain, cycle
from typing import Any

import numpy as np
import pandas as pd

from .._checks import check_level, check_option
from .._notes import warn
from .._types import Array
from ..core._estimate import Estimate
from ..core._model import ALL_KINDS, Population, Request, curve_kind
from ..core._result import Result, result_of
from ..inference._curves import Curve, curve_support, span, tabulate, widened
from ..inference._fitted_curves import fitted_curves
from ..inference._predictions import check_area, population_times
from ..inference._requests import curve_labels, pooled, predicted
from ..inference._tables import as_json, coefficient_table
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
    populations = Populations(result_of(model), X, y, by, values)
    result, groups = populations.result, populations.values
    if compare and len(groups) < 2:
        if by is None:
            raise ValueError("`compare` needs a column `by`, with two or more `values`.")
        raise ValueError(
            f"`compare` needs two or more values of {by!r}, and there is only {groups[0]}. "
            "List those to compare in `values`; they need not occur in X."
        )
    labels = [{} if by is None else {"group": group} for group in groups]
    members = populations.of_members()
    member, first = next(members)
    n_curves = len(curve_labels(result, kind))
    times = population_times(result, curve_kind(kind), times, first, n_curves)
    check_area(result, kind, np.hstack([each.stratum for each in first]), times.max())

    def curves_of(member: Result, by_group: list[Population], *, is_first: bool) -> list[Curve]:
        asked = _requests(result, kind, times, labels, by_group)
        curves = fitted_curves(member, asked, with_dof=is_first)
        if result.mixture is not None and not result.imputations:  # as a selector has
            curves = [replace(curve, shown=predicted(result, curve.request)) for curve in curves]
        return _compared(curves, len(groups), compare) if compare else curves

    later = (curves_of(*pair, is_first=False) for pair in members)
    curves = pooled(result, chain([curves_of(member, first, is_first=True)], later))
    if compare:
        table = pd.concat([_comparison(curve, kind, level) for curve in curves], ignore_index=True)
        table.attrs["reference"] = str(groups[0])
    else:
        table = tabulate(curves, kind, level, None, 0)
    table.attrs["groups"] = [] if by is None else as_json(groups[bool(compare) :])
    table.attrs |= {"kind": kind, "by": populations.by, "compare": compare}
    return result.with_notes(table, curve_support(curves))


def _requests(
    result: Result, kind: str, times: Array, labels: list[Any], populations: list[Population]
) -> list[Request]:
    asked = []
    for label, group in zip(labels, populations, strict=True):
        typical = group.weight @ group.x, int(np.bincount(group.stratum, group.weight).argmax())
        for cause, name in enumerate(curve_labels(result, kind)):
            asked.append(Request(kind, label | name, *typical, times, cause, population=group))
    return asked


def _compared(curves: list[Curve], n_groups: int, compare: str) -> list[Curve]:
    """Take the first group's curves from the others'; for a ratio, their logarithms."""

    def scaled(curve: Curve) -> tuple[Estimate, Array]:
        shown = curve.estimate.value if curve.shown is None else curve.shown
        if compare == "difference":
            return curve.estimate, shown
        or_nan = np.where((curve.estimate.value > 0) & (shown > 0), 1, np.nan)
        return (curve.estimate * or_nan).log(), np.log(shown * or_nan)

    def margins(curve: Curve, level: float) -> Array:
        gap, value = curve.exact(level), curve.estimate.value
        with np.errstate(all="ignore"):  # where the ratio is NaN
            return gap if compare == "difference" else np.abs(np.log1p(gap * [[-1], [1]] / value))

    def exact(curve: Curve, base: Curve, level: float) -> Array:
        return np.hypot(margins(curve, level), margins(base, level)[::-1])

    size, result = len(curves) // n_groups, []
    for curve, base in zip(curves[size:], cycle(curves[:size])):
        (estimate, shown), (other, base_shown) = scaled(curve), scaled(base)
        request = replace(curve.request, kind=compare)
        both = partial(exact, curve, base)
        curve = replace(curve, request=request, estimate=estimate - other, exact=both)
        result.append(curve if curve.shown is None else replace(curve, shown=shown - base_shown))
    return result


def _comparison(curve: Curve, kind: str, level: float) -> pd.DataFrame:
    request, is_ratio = curve.request, curve.request.kind == "ratio"
    wald = coefficient_table(curve.estimate, pd.RangeIndex(len(request.times)), level, None)
    exact = curve.exact(level)
    limits = widened(curve.estimate.value, (wald["upper"] - wald["coef"]).to_numpy(), exact)
    estimate = wald["coef"] if curve.shown is None else curve.shown
    back = np.exp if is_ratio else np.array
    with np.errstate(over="ignore"):
        wald["estimate"], wald["lower"], wald["upper"] = back([estimate, *limits])
    wald["se"] *= np.exp(wald["coef"]) if is_ratio else 1
    wald["p_value"] = wald["p_value"].mask(exact.any(axis=0))
    last = request.times.argmax()
    if is_ratio and np.isnan(curve.estimate.value[last]):
        warn(
            "undefined_ratio",
            "A ratio is NaN where one of its curves is 0. Use compare='difference'.",
        )
    elif exact[:, last].any():
        warn(
            "curve_at_bound",
            "One of the compared curves has not moved, or has reached its end, as when a stratum "
            "has no event. The interval allows for that, but the standard error is too small, so "
            "the p-value is NaN. For a test, choose other `times`, or make `by` a covariate.",
        )
    factor = 1 if is_ratio else span(kind, request.times)
    table = wald[["estimate", "se", "lower", "upper"]].mul(factor, axis=0)
    columns = {"time": request.times, **table, "p_value": wald["p_value"]}
    return pd.DataFrame(request.labels | columns)
