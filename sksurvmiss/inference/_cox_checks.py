"""Residuals, and the test of proportional hazards, for all the Cox models."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._checks import listing
from .._notes import warn, warn_notes
from .._types import Array
from ..core._estimability import of_cause
from ..core._few_units import Support, levels_with_few_events
from ..core._matched_sets import shared_within_sets
from ..core._model import PartialScore
from ..core._result import Result
from ..solvers._linalg import invert_information
from ._pooling import pool
from ._tables import wald_row

RESIDUALS = ("martingale", "schoenfeld", "scaled_schoenfeld")


def residual_table(result: Result, kind: str) -> pd.DataFrame:
    """Return every fitted cause's residuals."""
    tables, coef = [], np.atleast_2d(result.solution.coef)
    for cause, score in enumerate(result.rebuild().partial_scores(result.solution)):
        if kind == "martingale":
            table = _martingale(score)
        else:
            effects = coef[cause, score.terms] if kind == "scaled_schoenfeld" else None
            table = _schoenfeld(score, result.effects.names[score.terms], effects)
        tables.append(_with_cause(result, table, cause, 1))
    table = pd.concat(tables, ignore_index=True)
    table.attrs["kind"] = kind
    return table


def trend_tests(result: Result, transform: str) -> tuple[pd.DataFrame, list[Support]]:
    """Test each column, and all together, for a trend in each fitted cause's effects."""
    sample, tables, support = result.sample, [], []
    if rare := levels_with_few_events(sample):
        warn(
            "few_events_in_level",
            f"Few events have {listing(rare)}, so the test of that column rejects too often.",
        )
    by_fit = [_trends(member, transform) for member in result.members()]
    most = sample.outcome.count_units() - 1
    for cause, first in by_fit[0].items():
        values, covariances, *_ = zip(*(trends[cause] for trends in by_fit), strict=True)
        trend, rows = pool(np.array(values), covariances, np.inf), {}
        is_regular, tests = trend.se**2 > 1e-12 * first.mass, _tests(result, cause)
        dofs = result.leverage.trend_dofs(cause, first.factor, list(tests.values()))
        for (name, marked), dof in zip(tests.items(), dofs, strict=True):
            terms = marked[first.terms]
            is_testable = terms.sum() <= most and is_regular[terms].all()
            rows[name] = wald_row(replace(trend[terms], dof=dof) * (1 if is_testable else np.nan))
            if is_testable:
                support.append(Support(f"the test of {name!r}", dof, terms.sum()))
        table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("term").reset_index()
        tables.append(_with_cause(result, table, cause, 0))
    if not tables:
        raise ValueError("This model has no effect to test. Fit it with some covariate.")
    table = pd.concat(tables)
    table = table.set_index([name for name in ("cause", "term") if name in table])
    if table["p_value"].isna().any():
        warn(
            "singular_test",
            f"The test of {listing(table.index[table['p_value'].isna()])} is NaN: it has more "
            "terms than the clusters allow, or a level whose events say nothing of a trend. Merge "
            "rare levels, or rely on the other rows.",
        )
    return table, support


class _Trends(NamedTuple):
    """One cause's score for trends in the terms that it has."""

    value: Array
    covariance: Array
    terms: Array
    mass: float  # of its events
    factor: Callable[[Array], Any]  # the function of time


def _trends(result: Result, transform: str) -> dict[int, _Trends]:
    if not np.isfinite(result.solution.influence).all():
        raise ValueError(
            "The test needs the fit's influence, which is NaN: a coefficient did not converge, "
            "or no formula covers a plug-in. Simplify the model, or use the default plug-ins."
        )
    trends = {}
    for cause, score in enumerate(result.rebuild().partial_scores(result.solution)):
        if score.terms.any():
            warn_notes(*score.notes)
            where = of_cause(result.sample, result.effects.causes[cause])
            factor = _factor(score, transform, where)
            value, influence = _efficient_score(score, factor)
            influence = shared_within_sets(result.sample, influence)
            times, first = np.unique(score.sample.outcome.time, return_index=True)
            of_time = partial(np.interp, xp=times, fp=factor[first])
            mass = np.abs(score.observed).sum()
            trends[cause] = _Trends(value, influence.T @ influence, score.terms, mass, of_time)
    return trends


def _tests(result: Result, cause: int) -> dict[str, Array]:
    """Mark the cause's coefficients of each column that has any, and then all."""
    layout = result.sample.layout
    positions = np.arange(len(layout.terms))
    groups = [(c.name, np.isin(positions, positions[at])) for c, at in layout.covariate_terms()]
    groups.append(("all" if "all" not in layout.names else "all columns", positions >= 0))
    marked = ((name, result.effects.of_terms(terms)[cause]) for name, terms in groups)
    return {name: each for name, each in marked if each.any()}


def _with_cause(result: Result, table: pd.DataFrame, cause: int, position: int) -> pd.DataFrame:
    if result.sample.outcome.has_causes:
        table.insert(position, "cause", result.causes[cause].item())
    return table


def _by_row(score: PartialScore, rows: Array, **columns: Any) -> pd.DataFrame:
    sample = score.sample
    table = pd.DataFrame({"row": sample.positions[rows], "time": sample.outcome.time[rows]})
    return table.assign(**columns).sort_values("row")


def _martingale(score: PartialScore) -> pd.DataFrame:
    weight = score.sample.outcome.weight
    residual = (score.observed - score.expected) / weight
    return _by_row(score, weight > 0, weight=weight, residual=residual)


def _schoenfeld(score: PartialScore, names: Array, coef: Array | None) -> pd.DataFrame:
    """Tabulate Schoenfeld residuals, scaled as Grambsch and Therneau do if `coef` is given."""
    events = score.observed != 0
    values, weight = score.deviation[events] * score.scale, score.observed[events]
    if coef is not None:
        inverse = invert_information(score.with_event_weights(np.ones(len(events)))[1])[0]
        values = coef + weight.sum() * score.deviation[events] @ inverse / score.scale
    tables = [_by_row(score, events, weight=weight, residual=column) for column in values.T]
    for name, table in zip(names, tables, strict=True):
        table.insert(1, "term", name)
    return pd.concat(tables) if tables else pd.DataFrame()


def _factor(score: PartialScore, transform: str, where: str) -> Array:
    """Return the function of time at each row's end."""
    time, mass = score.sample.outcome.time, np.abs(score.observed)
    if transform == "rank":
        code = np.unique(time, return_inverse=True)[1]
        at_time = np.bincount(code, mass)
        time = (np.cumsum(at_time) - at_time / 2)[code]
    elif transform == "log":
        if not time[mass > 0].all():
            raise ValueError("An event at time 0 has no logarithm. Use transform='rank'.")
        time = np.log(np.maximum(time, time[mass > 0].min()))
    low, high = time[mass > 0].min(), time[mass > 0].max()
    if low == high:
        raise ValueError(f"All events{where} are at one time, so there is no trend to test.")
    # Adding a constant changes nothing, and keeps the events' masses positive.
    return 1 + np.clip((time - low) / (high - low), 0, 1)


def _efficient_score(score: PartialScore, factor: Array) -> tuple[Array, Array]:
    """Return the score with these factors, less what the plain one explains, and its influence."""
    (plain, information, influence), timed = map(
        score.with_event_weights, (np.ones(len(factor)), factor)
    )
    slopes = invert_information(information)[0] @ timed[1]
    return timed[0] - plain @ slopes, timed[2] - influence @ slopes
