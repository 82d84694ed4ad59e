"""The mean curves of some populations, or their differences and ratios, as a table."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import chain, cycle
from typing import Any

import numpy as np
import pandas as pd

from .._notes import warn
from .._types import Array
from ..core._estimate import Estimate
from ..core._model import Population, Request, curve_kind
from ..core._result import Result
from ._curves import Curve, curve_support, span, tabulate, widened
from ._fitted_curves import fitted_curves
from ._predictions import check_area, population_times
from ._requests import curve_labels, pooled, predicted
from ._tables import as_json, coefficient_table


def mean_curves(
    result: Result,
    members: Iterator[tuple[Result, list[Population]]],
    names: list[Any] | None,
    kind: str,
    times: Any,
    compare: str | None,
    level: float,
) -> pd.DataFrame:
    """Tabulate each population's mean curve, or `compare` the others with the first.

    `members` yields each fit that the result holds, with its populations. Those have `names`,
    unless there is only one.
    """
    groups, labels = names or [None], [{"group": name} for name in names] if names else [{}]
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
    table.attrs["groups"] = [] if names is None else as_json(groups[bool(compare) :])
    table.attrs |= {"kind": kind, "compare": compare}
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
