"""The methods of `AdditiveHazards` that report its baseline and its time-varying effects."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..._checks import (
    MAX_TABLE_ROWS,
    check_level,
    check_non_negative,
    check_size,
    generator,
    listing,
)
from ..._notes import Note, warn
from ..._types import Array, Seed
from ...core._few_units import levels_with_few_events
from ...core._model import Request
from ...core._result import Result
from ...inference._curves import Curve, check_curve_options, curve_support, tabulate
from ...inference._requests import estimate_curves
from ...inference._supremum_tests import EffectTest, Process, supremum_tests
from ...inputs._times import (
    TIME_TOLERANCE,
    following,
    read_requested_times,
    spread_times,
    steps_reached,
)
from ...solvers._risk_sets import running_total
from .._predicting import PredictingEstimator


def cumulative_effects(
    self: PredictingEstimator,
    times: Any = None,
    *,
    level: float = 0.95,
    band: str | None = None,
    random_state: Seed = None,
) -> pd.DataFrame:
    """Estimate the integral from 0 of the baseline hazard and of each varying effect.

    The slope of a curve is the effect at that time. The baseline is for covariates of 0, and
    is reported as fitted, even where it falls. Intervals are symmetric.

    Parameters
    ----------
    times : array-like, optional
        The default is ``unique_times_`` up to ``max_time_``, thinned as in `predict_curves`.
    level : float, default=0.95
        The confidence level.
    band : {"equal_precision", "hall_wellner"}, optional
        Adds a band from the 10th to the 90th percentile of the event times. It starts later if
        a level of a discrete varying column has not had five events by then.
    random_state : int or numpy.random.Generator, optional
        Seeds the simulation of the band.

    Returns
    -------
    pandas.DataFrame
        The columns of `predict_curves`, with ``term`` in place of ``row``. The intercept's
        term is "baseline", followed by its stratum if there are strata.
    """
    result = self.result_
    check_curve_options(band, level)
    times = _default_times(result) if times is None else _read_times(result, times)
    curves = estimate_curves(result, _requests(result, times), with_band=band is not None)
    table = tabulate(curves, "cumulative_effect", level, band, random_state)
    return _with_notes(result, table, curves)


def smoothed_effects(
    self: PredictingEstimator,
    times: Any = None,
    *,
    bandwidth: float | str = "auto",
    level: float = 0.95,
) -> pd.DataFrame:
    """Estimate the baseline hazard and each varying effect itself, by kernel smoothing.

    The increments of `cumulative_effects` are averaged with an Epanechnikov kernel, corrected
    to be exact for a linear effect even at the ends of follow-up. The intervals are for the
    effect so averaged: they do not allow for the bias of smoothing a bend.

    Parameters
    ----------
    times : array-like, optional
        The default is 100 times, evenly spaced up to the 90th percentile of the event times.
    bandwidth : float or "auto", default="auto"
        The window's half-width, in units of time. "auto" is that percentile, less the first
        entry, times ``n_events ** -0.2``, and at least three typical gaps between event times.
    level : float, default=0.95
        The confidence level.

    Returns
    -------
    pandas.DataFrame
        As from `cumulative_effects`, with the bandwidth used in ``attrs["bandwidth"]``. The
        estimate is NaN at times when nobody is at risk.
    """
    result = self.result_
    check_level(level)
    hazard = result.solution.hazard
    path = hazard.path
    event_times = hazard.event_times(result.sample.only_cause(result.effects.causes[0]))
    start = path.start
    end = max(np.quantile(event_times, 0.9), path.time[path.length > 0][0])
    times = np.linspace(start, end, 100) if times is None else _read_times(result, times)
    if isinstance(bandwidth, str) and bandwidth == "auto":
        spacing = np.median(np.diff(np.unique(event_times), prepend=start))
        bandwidth = max((end - start) * len(event_times) ** -0.2, 3 * spacing)
    check_non_negative("bandwidth", bandwidth, or_else="'auto'")
    width, span = float(bandwidth), hazard.max_time - start
    if width < 1e-3 * span:
        raise ValueError(
            f"`bandwidth` is {width:g}, under a thousandth of the follow-up of {span:g}. It is "
            "a half-width in units of time: raise it."
        )
    asked = [replace(request, bandwidth=width) for request in _requests(result, times)]
    table = tabulate(curves := estimate_curves(result, asked), "effect", level, None, 0)
    table.attrs["bandwidth"] = width
    return _with_notes(result, table, curves)


def varying_effect_test(
    self: PredictingEstimator, *, level: float = 0.95, random_state: Seed = None
) -> EffectTest:
    """Test that each varying effect is zero, and that it is constant, by suprema over time.

    The first test takes the largest cumulative effect in units of its standard error. The
    second takes its largest distance from the straight line through its last value. Both look
    at up to 100 event times in the range of the term's band, and simulate their null
    distributions from the influence, so they allow for sampling, weights and clusters.

    Parameters
    ----------
    level : float, default=0.95
        The level of the band around the distances.
    random_state : int or numpy.random.Generator, optional
        Seeds the simulation.

    Returns
    -------
    sksurvmiss.inference.EffectTest
        With a ``table`` of the tests, and ``curves`` for `sksurvmiss.plotting.plot_effects`.
    """
    result = self.result_
    check_level(level)
    hazard, band = result.solution.hazard, result.recipe.model.band
    terms = [r for r in _requests(result, np.empty(0)) if r.stratum is None]
    asked = [replace(r, times=band(hazard, result.sample, r).times) for r in terms]
    untestable = [r.labels["term"] for r in asked if len(r.times) < 2]
    if not terms or untestable:
        raise ValueError(
            f"There is nothing to test{f' for {listing(untestable)}' if terms else ''}: that "
            "takes a column in `varying_effects`, with events at each of its levels early "
            "enough. Merge rare levels, or make their effect constant."
        )
    clock = (np.append(0, hazard.path.time), np.append(0, np.cumsum(hazard.path.length)))
    curves = estimate_curves(result, asked)
    processes = {
        r.labels["term"]: Process(r.times, np.interp(r.times, *clock), curve.estimate)
        for r, curve in zip(asked, curves, strict=True)
    }
    test = supremum_tests(processes, level, generator(random_state))
    _with_notes(result, test.table, curves)
    return test


def _with_notes(result: Result, table: pd.DataFrame, curves: list[Curve]) -> pd.DataFrame:
    hazard = result.solution.hazard
    sample = result.sample.measured().only_cause(result.effects.causes[0])
    event = sample.outcome.event & (sample.outcome.time <= hazard.max_time)
    within = replace(sample, outcome=replace(sample.outcome, event=event))
    if rare := levels_with_few_events(within, hazard.is_varying):
        text = (
            f"Few events have {listing(rare)}, so the intervals of that varying effect are too "
            "narrow, early on most of all, and its tests reject too often. Make the effect "
            "constant, or merge rare levels."
        )
        note = Note("few_events_in_level", text, about="errors")
        result = replace(result, notes=(*result.notes, note))
    return result.with_notes(table, curve_support(curves))


def _requests(result: Result, times: Array) -> list[Request]:
    """Ask for each baseline, then for each varying effect."""
    layout, hazard = result.sample.layout, result.solution.hazard
    unit, strata = np.eye(len(layout.terms)), np.unique(hazard.path.slot_stratum).tolist()
    terms = [(layout.baseline_name(s), np.zeros(len(unit)), s) for s in strata]
    terms += [(layout.terms[at], unit[at], None) for at in np.flatnonzero(hazard.is_varying)]
    if len({name for name, *_ in terms}) < len(terms):
        raise ValueError("A varying effect has the name of a baseline's curve. Rename its column.")
    shape = {"effects": len(terms), "times": len(times)}
    check_size("The table", shape, MAX_TABLE_ROWS, "Ask for fewer `times`.")
    return [Request("effect", {"term": name}, x, stratum, times) for name, x, stratum in terms]


def _default_times(result: Result) -> Array:
    """Choose times that trace each baseline, and each effect of two standard deviations."""
    hazard, times = result.solution.hazard, result.unique_times
    asked, reached = _requests(result, np.empty(0)), steps_reached(hazard.path.time, times)
    contrasts = (hazard.contrast(2 * hazard.scale * r.x, r.stratum) for r in asked)
    curves = ((times, running_total(hazard.path.increments(c))[reached]) for c in contrasts)
    return following(spread_times(times, hazard.max_time), curves)


def _read_times(result: Result, times: Any) -> Array:
    strata = np.unique(result.solution.hazard.path.slot_stratum)
    requested, end = read_requested_times(times), result.solution.hazard.horizon(strata).min()
    if requested.max() > end * (1 + TIME_TOLERANCE):
        warn(
            "beyond_follow_up",
            f"`times` reaches {requested.max():g}, but the fit ends at {end:g}"
            f"{' in some stratum' if len(strata) > 1 else ''}. The data say nothing of later "
            "times: cumulative effects there repeat their last value.",
        )
    return requested
