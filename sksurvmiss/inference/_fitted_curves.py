"""The curves of one fit as estimates: the one way in which a curve is differentiated."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .._checks import listing
from .._notes import warn
from .._types import Array
from ..core._estimate import Estimate, Influence, WithVariance, columns
from ..core._leverage import Leverage
from ..core._model import (
    AREAS,
    NO_BAND,
    Derivative,
    Fit,
    Request,
    Solution,
    curve_kind,
    from_hazard,
)
from ..core._result import Result
from ..solvers._arrays import lexical
from ..solvers._risk_sets import running_total
from ._cohort import Members
from ._curve_leverage import CurveLeverage
from ._curves import Curve
from ._exact_limits import exact_margins
from ._time_average import TimeAverage, curve_values

_MOST_ALONE = 0.05  # of a population, in strata whose baseline's uncertainty is unknown
_LEAST_SAVING = 20  # times, whose influence by row costs about as much as the variance at all


def fitted_curves(result: Result, asked: list[Request], *, with_dof: bool) -> list[Curve]:
    """Estimate curves of one kind. For an area, that is the curve's mean height."""
    model = result.recipe.model
    if model.is_nonparametric and not model.has_inference:
        return [_without_errors(result, request) for request in asked]
    result.check_inference()
    has_information = model.is_parametric or hasattr(result.solution.hazard, "cox")
    if result.recipe.variance == "model" and not has_information:
        raise ValueError(f"{result.owner} has no model-based variance of curves. Use 'sandwich'.")
    if is_classical(result, kind := curve_kind(asked[0].kind)):
        result, with_dof = _as_classical(result, kind), False
    if asked[0].kind not in AREAS:
        return _plain_curves(result, asked, with_dof=with_dof)
    rules = [TimeAverage(r, result.solution.hazard, result.sample.outcome) for r in asked]
    curves = _plain_curves(result, [rule.base for rule in rules], with_dof=with_dof)
    return [
        _with_limits(result, request, rule.of(c.estimate), rule.of_influence(c.slope, 1), c.n_units)
        for request, rule, c in zip(asked, rules, curves, strict=True)
    ]


def _without_errors(result: Result, request: Request) -> Curve:
    """Give a curve by group that has no standard errors, with NaN in their place."""
    values = curve_values(request, result.solution.hazard, result.sample.outcome)
    estimate = Estimate.of(values, np.full((1, len(values)), np.nan), np.inf)
    return Curve(request, estimate, estimate.influence, 1, lambda _: np.zeros((2, len(values))))


def is_classical(result: Result, kind: str) -> bool:
    """Tell whether a curve is the textbook's product-limit estimate, with its normal limits."""
    # In the tail of a small sample, R's limits for a cumulative hazard cover under 93%.
    variances = ("model",) if kind == "cumulative_hazard" else ("sandwich", "model")
    if not result.recipe.model.is_nonparametric or result.recipe.variance not in variances:
        return False
    # While each event's shares add up to 1, survival does not depend on them.
    is_counted = kind == "survival" and (
        (shares := result.pseudo.shares) is None
        or bool((shares >= 0).all() and np.allclose(shares.sum(axis=1), 1))
    )
    return not result.recipe.departures(result.sample, needs_causes=not is_counted)


def _as_classical(result: Result, kind: str) -> Result:
    """Choose R's variance: Greenwood's for one outcome, and the sandwich for competing causes.

    Without delayed entry, the two are the same for a chance.
    """
    outcome, variance = result.sample.outcome, result.recipe.variance
    if kind != "cumulative_hazard":
        variance = "model" if outcome.is_single and outcome.entry is not None else "sandwich"
    if variance == result.recipe.variance:
        return result
    return replace(result, recipe=replace(result.recipe, variance=variance))


def _with_limits(
    result: Result, request: Request, estimate: Estimate, slope: Influence, n_units: int
) -> Curve:
    exact = partial(exact_margins, result, request, estimate.value)
    return Curve(request, estimate, slope, n_units, exact, None, result.recipe.model.is_parametric)


def _plain_curves(result: Result, asked: list[Request], *, with_dof: bool) -> list[Curve]:
    """Estimate curves that are not areas, by their derivatives or by one set of refits for all."""
    sample, solution, recipe = result.sample, result.solution, result.recipe
    cov, fit = result.cov, result.rebuild(asked)
    derivatives = fit.derivatives(solution, cov, asked)
    given = [r.of_hazard if d.is_hazard else r for r, d in zip(asked, derivatives, strict=True)]
    influences: list[Influence]
    if recipe.is_refitted:
        statistic = partial(_refitted, given, [d.refitted for d in derivatives])
        refits = recipe.for_refits(solution, sample, asked)
        matrix = refits.deviations(statistic, sample, solution, result.n_jobs)
        ends = np.cumsum([len(d.values) for d in derivatives])
        influences = [partial(columns, part) for part in np.split(matrix, ends[:-1], axis=1)]
    else:
        influence = partial(_influence, result, _members(fit, asked))
        influences = [
            WithVariance(partial(influence, r, d), partial(_variance, result, r, d))
            for r, d in zip(given, derivatives, strict=True)
        ]
    with_dof &= recipe.variance != "model"
    dofs = [_leverage(result, request).dofs() if with_dof else None for request in asked]
    return list(map(partial(_curve, result), asked, derivatives, influences, dofs))


def _members(fit: Fit, asked: list[Request]) -> Members | None:
    population = asked[0].population
    return None if population is None or population.row is None else Members(fit.pseudo)


def _leverage(result: Result, request: Request) -> CurveLeverage:
    if result.recipe.model.is_parametric:  # all events bear on every time, as on the middle one
        outcome, strata = result.sample.outcome, result.sample.stratum
        weight = outcome.weight * (outcome.event & np.isin(strata, request.members.stratum))
        middle = np.quantile(outcome.time, 0.5 + 1e-9, weights=weight, method="inverted_cdf")
        request = replace(request, times=np.full(len(request.all_times), middle), grid=NO_BAND)
    speed = result.solution.hazard.speed(*request.profile)[0]
    return CurveLeverage(result.leverage, request, speed)


def _influence(
    result: Result, members: Members | None, request: Request, derivative: Derivative, block: slice
) -> Array:
    """Return a curve's influence: direct, through the coefficients, and through the cohort."""
    hazard, variance = result.solution.hazard, result.recipe.variance
    # A diverged fit can overflow here. It has warned already, and its influence is NaN anyway.
    with np.errstate(all="ignore" if np.isnan(result.deviations[:1]).any() else None):
        direct, slope = derivative.parts(block)
        cohort = members.influence(hazard, request, block) if members else direct[:0]
        if variance == "model":  # under which the three are independent
            by_jumps = partial(jump_deviations, hazard, result.leverage, request)
            baseline = (derivative.by_model or by_jumps)(block)
            return np.vstack([result.deviations @ slope, baseline, cohort])
        if variance == "small_sample":
            direct = _leverage(result, request).one_step(direct, block)
            cohort = cohort / (1 - members.shares.clip(0, 0.99))[:, None] if members else cohort
        direct += result.deviations @ slope
        return direct + cohort if members else direct


def _variance(result: Result, request: Request, derivative: Derivative) -> Array | float:
    """Return a curve's variance at all times at once; NaN if that is impossible or no faster."""
    recipe = result.recipe
    is_greenwood = recipe.model.is_nonparametric and recipe.variance == "model"
    if is_greenwood and request.population is None:
        return greenwood(result.solution.hazard, result.leverage, request)
    n_rows, n_times = len(result.sample.stratum), len(derivative.values)
    is_worth = derivative.n_cells * n_times > _LEAST_SAVING * n_rows and n_times > _LEAST_SAVING
    is_sandwich = recipe.variance == "sandwich" and not result.solution.unsettled.any()
    if is_worth and is_sandwich and derivative.at_once and (parts := derivative.at_once()):
        return parts[0].plus(result.deviations, parts[1]).variance()
    return np.nan


def _refitted(
    asked: list[Request], curves: list[Callable[..., Array]], fit: Fit, refit: Solution
) -> Array:
    if members := _members(fit, asked):
        asked = list(map(members.substitute, asked))
    values = [curve(request, fit, refit) for request, curve in zip(asked, curves, strict=True)]
    return np.concatenate(values) * (np.nan if refit.failures else 1)


def _curve(
    result: Result,
    request: Request,
    derivative: Derivative,
    influence: Influence,
    dofs: Array | None,
) -> Curve:
    """Assemble a curve. It rests on the units of its strata, if it has any."""
    sample, variance = result.sample, result.recipe.variance
    outcome, values = sample.outcome, derivative.values
    if derivative.by_choice is not None:
        influence = partial(_with_rows, influence, derivative.by_choice)
    n_units = outcome.count_units()
    if request.stratum is not None and sample.layout.strata:
        n_units = outcome.count_units(np.isin(sample.stratum, request.members.stratum))
        if _rests_on_lone_units(result, request):
            influence = partial(columns, np.full((1, len(values)), np.nan))
    n_rows = max(len(outcome.time), len(result.pseudo.group))  # a stage may cut rows into pieces
    n_cells = (variance == "sandwich" and derivative.n_cells) or n_rows
    n_cells = max(n_cells, len(request.population.weight) if request.population else 0)
    dof = np.inf if dofs is None else dofs.clip(1, max(n_units - 1, 1))
    estimate = Estimate(values, influence, dof, n_cells)
    slope = replace(estimate, influence=lambda block: derivative.parts(block)[1])
    if derivative.is_hazard:
        estimate, slope = (e.map(*from_hazard(request.kind, values)) for e in (estimate, slope))
    return _with_limits(result, request, estimate, slope.influence, max(n_units, 1))


def _with_rows(influence: Influence, rows: Array, block: slice) -> Array:
    return np.vstack([influence(block), rows[:, block]])


def _rests_on_lone_units(result: Result, request: Request) -> bool:
    """Tell, and warn, if strata of one unit leave a curve's variance unknown.

    Where the cohort keeps its strata, the spread between them makes up for that.
    """
    sample, members = result.sample, request.members
    is_alone = ~sample.stratum_varies(sample.outcome.unit)[members.stratum]
    if members.weight @ is_alone <= _MOST_ALONE:
        return False
    if members.row is not None:
        fitted = sample.stratum[np.searchsorted(sample.positions, members.row)]
        if (fitted == members.stratum).all():
            return False
    names = np.array(sample.layout.stratum_names)[np.unique(members.stratum[is_alone])]
    warn(
        "lone_unit",
        f"Stratum {listing(names)} holds one cluster or subject at most, which says nothing of its "
        "baseline's uncertainty, so its intervals are NaN. Use strata that span clusters, or leave "
        "out `cluster`.",
    )
    return True


def jump_errors(hazard: Any, leverage: Leverage, kind: str) -> Array:
    """Return the standard errors of the baseline's jumps, in shape (slots, causes).

    The jumps are independent of each other, and of the coefficients.
    """
    hazards, sets = hazard.cox, leverage.sets
    # The Cox approximation has a slot for the events of every cause, even if one alone was fitted.
    slots = lexical(hazards.slot_stratum, hazards.slot_time)
    at = np.searchsorted(lexical(sets.stratum, sets.time), slots)
    points = (cause.plain.point for cause in leverage.causes)
    relative = [
        np.sqrt(-p.jump_sensitivity[0][at]) / p.hazard_jump[at].clip(1e-300) for p in points
    ]
    return hazards.jumps * np.transpose(relative) * np.sqrt(hazards.dispersion(kind))


def jump_deviations(hazard: Any, leverage: Leverage, request: Request, block: slice) -> Array:
    """Move each baseline jump by its standard error, and return a curve's changes, one a row."""
    loadings = hazard.cox.jump_loadings(request, block)
    errors = jump_errors(hazard, leverage, request.kind)
    none = np.zeros((1, len(request.all_times[block])))
    return np.vstack([loadings.get(at, none) * se[:, None] for at, se in enumerate(errors.T)])


def greenwood(hazard: Any, leverage: Leverage, request: Request) -> Array:
    """Return Greenwood's variance at all times, for one group's curve of one outcome."""
    kind, times = request.kind, request.all_times
    (sums,) = hazard.gradient(request.x, request.stratum, kind, 0).at(times).values()
    se = jump_errors(hazard, leverage, kind)[hazard.slots(request.stratum)] * sums.by_slot
    gram = running_total(se[:, :, None] * se[:, None])[sums.reached]
    return np.einsum("tkl,kt,lt->t", gram, sums.by_result, sums.by_result).clip(0)
