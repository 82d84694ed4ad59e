"""Limits for a curve that has not moved yet, or has reached its end. Its standard error is then 0.

They are those of the beta product procedure (Fay, Brittain and Proschan, 2013), which without
censoring are the exact binomial limits. Weights and clusters reduce the counts to effective ones.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy import stats

from .._types import Array
from ..core._leverage import MOST_LOG_RISK
from ..core._model import KINDS, Request, curve_kind
from ..core._result import Result
from ..core._sample import Outcome
from ..inputs._times import TIME_TOLERANCE
from ..solvers._arrays import rows_by_stratum
from ..solvers._risk_sets import RiskSets, running_total

_ROUNDING = 1e-12


def exact_margins(result: Result, request: Request, values: Array, level: float) -> Array:
    """Return the distances from values at a bound to their limits, else 0, in shape (2, times)."""
    kind, values = curve_kind(request.kind), values[: len(request.times)]
    margins, tail = np.zeros((2, len(values))), (1 - level) / 2
    if kind not in KINDS or request.stratum is None:
        return margins
    is_falling = kind == "survival"
    moved = 1 - values if is_falling else values
    if (has_not_moved := (moved <= _ROUNDING * is_falling) & (request.times > 0)).any():
        hazard = -np.log(tail) * _hazard_of_one_event(result, request, request.times[has_not_moved])
        margin = hazard if kind == "cumulative_hazard" else -np.expm1(-hazard)
        margins[1 - is_falling, has_not_moved] = margin
    has_ended = (moved >= 1 - _ROUNDING) & (kind != "cumulative_hazard")
    if result.recipe.model.is_nonparametric and has_ended.any():
        margins[int(is_falling), has_ended] = sum(
            request.members.weight[members].sum() * _most_survival(outcome, tail)
            for _, members, _, outcome in _strata(result, request)
        )
    return margins


def _strata(result: Result, request: Request) -> Iterator[tuple[int, Array, Array, Outcome]]:
    """Yield each of a curve's strata: its members in the curve, its fitted rows, their outcome."""
    leverage = result.leverage
    fitted = dict(rows_by_stratum(leverage.stratum))
    for stratum, members in rows_by_stratum(request.members.stratum):
        yield stratum, members, fitted[stratum], leverage.outcome.take(fitted[stratum])


def _effective_scale(outcome: Outcome, times: Array) -> Array:
    """Return what scales the weights to Kish's effective number, of the units entered by each time.

    A cluster's members count as if they were alike.
    """
    entry = np.zeros(len(outcome.time)) if outcome.entry is None else outcome.entry
    order = np.argsort(entry, kind="stable")
    first = order[np.sort(np.unique(outcome.subject[order], return_index=True)[1])]
    weight = outcome.weight[first]
    so_far = pd.Series(weight).groupby(outcome.unit[first]).cumsum().to_numpy()
    entered = np.searchsorted(entry[first], times).clip(1) - 1
    return weight.cumsum()[entered] / (weight * (2 * so_far - weight)).cumsum()[entered]


def _hazard_of_one_event(result: Result, request: Request, times: Array) -> Array:
    """Return the most that a first event by each time would have added to the curve."""
    leverage, population, hazard = result.leverage, request.members, result.solution.hazard
    causes, most = leverage.causes_of(request), np.zeros(len(times))
    speed = hazard.speed(*request.profile)[0]
    for stratum, members, rows, outcome in _strata(result, request):
        x, mass = population.x[members], population.weight[members]
        until = np.minimum(times * speed, outcome.time.max()) * (1 - TIME_TOLERANCE)
        free: Array | float = 1.0  # of the other causes, without which no event of this one adds
        if curve_kind(request.kind) == "incidence" and len(leverage.causes) > 1:
            profile = np.average(x, 0, mass)[None], np.array([stratum])
            free = hazard.predict("survival", *profile, until * (1 - TIME_TOLERANCE))[0, 0]
        scale, standardised = _effective_scale(outcome, until), leverage.standardised(x, stratum)
        for cause in causes:
            at_risk = scale * _at_risk(
                outcome, outcome.weight * np.exp(cause.log_risk[rows]), until
            )
            risk = mass @ np.exp((standardised @ cause.coef).clip(max=MOST_LOG_RISK))
            with np.errstate(divide="ignore", invalid="ignore"):
                most = np.fmax(most, risk * free / at_risk)
    return most


def _at_risk(outcome: Outcome, weight: Array, times: Array) -> Array:
    """Sum the weights at risk at each time, or take their mean until then if that is less.

    The sum is infinite before follow-up starts, where a curve has not moved by definition.
    """
    entry = np.zeros(len(weight)) if outcome.entry is None else outcome.entry
    edges, steps = np.append(entry, outcome.time), np.append(weight, -weight)
    order = np.argsort(edges)
    passed = np.searchsorted(edges[order], times)
    now, moment = (running_total(each[order])[passed] for each in (steps, steps * edges))
    elapsed = np.where(passed > 0, times - entry.min(), 1)
    return np.where(passed > 0, np.minimum(now, (now * times - moment) / elapsed).clip(0), np.inf)


def _most_survival(outcome: Outcome, tail: float) -> float:
    """Return the upper limit of a product-limit estimate of 0.

    It is a quantile of a product of beta variables, one for each event time. A beta variable with
    the product's mean and variance gives it.
    """
    weight = outcome.weight
    sets = RiskSets.build(outcome.time, outcome.event, outcome.entry, np.zeros(len(weight), int))
    at_risk, events = sets.at_risk(weight), sets.at_event(weight[sets.events])
    until_none_left = slice(1 + np.argmax(events >= at_risk * (1 - 1e-9)))
    one = 1 / _effective_scale(outcome, sets.time[until_none_left][-1:])  # unit's weight
    mean, ratio = (np.prod(1 - (events / (at_risk + k * one))[until_none_left]) for k in (1, 2))
    size = (1 - ratio) / (ratio - mean)
    return float(stats.beta.isf(tail, mean * size, (1 - mean) * size))
