"""The time-varying effects of a fitted `AdditiveHazards`: their curves and their tests."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from .._checks import check_level, check_non_negative, generator, listing, warn
from .._types import Array, Seed
from ..data._limits import MAX_TABLE_ROWS, check_size
from ..data._times import TIME_TOLERANCE, read_requested_times, steps_reached
from ..inference._bands import NO_BAND
from ..inference._curves import Curve, check_curve_options, tabulate
from ..inference._default_times import following, spread_times
from ..inference._effect_test import EffectTest, Process, supremum_tests
from ..inference._multiplier import covariance_of
from ..solvers._risk_sets import running_total
from ._additive_curves import AdditiveCurves
from ._additive_inference import Functional, Loading, cumulative, local_linear
from ._curve_requests import labelled_curve

# The drift is smoothed on steps no longer than this part of the bandwidth.
_STEPS_PER_BANDWIDTH = 50


class AdditiveEffects(AdditiveCurves):
    """The part of `AdditiveHazards` that reports the baseline and the varying effects."""

    def cumulative_effects(
        self,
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
        check_is_fitted(self)
        check_curve_options(band, level)
        times = self._default_times() if times is None else self._effect_times(times)
        curves = self._effect_curves(times, cumulative, with_band=band is not None)
        return tabulate(curves, "cumulative_effect", level, band, random_state)

    def smoothed_effects(
        self, times: Any = None, *, bandwidth: float | str = "auto", level: float = 0.95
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
        check_is_fitted(self)
        check_level(level)
        path, event_times = self._path, self._event_times(None)
        start = (path.time - path.length)[path.used][0]
        end = max(np.quantile(event_times, 0.9), path.time[path.length > 0][0])
        times = np.linspace(start, end, 100) if times is None else self._effect_times(times)
        if isinstance(bandwidth, str) and bandwidth == "auto":
            spacing = np.median(np.diff(np.unique(event_times), prepend=start))
            bandwidth = max((end - start) * len(event_times) ** -0.2, 3 * spacing)
        check_non_negative("bandwidth", bandwidth, or_else="'auto'")
        width, span = float(bandwidth), self._varying.max_time - start
        if width < 1e-3 * span:
            raise ValueError(
                f"`bandwidth` is {width:g}, under a thousandth of the follow-up of {span:g}. It is "
                "a half-width in units of time: raise it."
            )
        steps = start + np.linspace(0, span, int(_STEPS_PER_BANDWIDTH * max(span / width, 1)) + 1)
        curves = self._effect_curves(times, partial(local_linear, width), False, steps)
        table = tabulate(curves, "effect", level, None, 0)
        table.attrs["bandwidth"] = width
        return table

    def varying_effect_test(self, *, level: float = 0.95, random_state: Seed = None) -> EffectTest:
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
        check_is_fitted(self)
        check_level(level)
        terms = [
            (name, x, self._grid(None, int(x.argmax())).times)
            for name, x, _ in self._varying_terms()
        ]
        untestable = [name for name, _, times in terms if len(times) < 2]
        if not terms or untestable:
            raise ValueError(
                f"There is nothing to test{f' for {listing(untestable)}' if terms else ''}: that "
                "takes a column in `varying_effects`, with events at each of its levels early "
                "enough. Merge rare levels, or make their effect constant."
            )
        results = self._evaluate([Functional(x, None, times, cumulative) for _, x, times in terms])
        n_rows, path = len(self._sample.stratum), self._path
        clock = (np.append(0, path.time), np.append(0, np.cumsum(path.length)))
        processes = {
            name: Process(
                times, np.interp(times, *clock), value, covariance_of(influence, len(times), n_rows)
            )
            for (name, _, times), value, influence in zip(terms, *results, strict=True)
        }
        dof = self._sample.outcome.degrees_of_freedom()
        return supremum_tests(processes, dof, level, generator(random_state))

    def _default_times(self) -> Array:
        """Follow each baseline, and each effect of a change by two standard deviations."""
        path, effects, times = self._path, self._varying, self.unique_times_
        contrasts = (effects.contrast(2 * effects.scale * x, s) for _, x, s in self._terms())
        reached = steps_reached(path.time, times)
        curves = ((times, running_total(path.increments(own))[reached]) for own in contrasts)
        return following(spread_times(times, effects.max_time), curves)

    def _effect_times(self, times: Any) -> Array:
        strata = np.unique(self._path.slot_stratum)
        requested, end = read_requested_times(times), self._horizon(np.empty(0), strata).min()
        if requested.max() > end * (1 + TIME_TOLERANCE):
            warn(
                f"`times` reaches {requested.max():g}, but the fit ends at {end:g}"
                f"{' in some stratum' if len(strata) > 1 else ''}. The data say nothing of later "
                "times: cumulative effects there repeat their last value."
            )
        return requested

    def _varying_terms(self) -> Iterator[tuple[str, Array, int | None]]:
        terms = self._sample.layout.terms
        for at in np.flatnonzero(self._varying.is_varying):
            yield terms[at], (np.arange(len(terms)) == at) * 1.0, None

    def _terms(self) -> Iterator[tuple[str, Array, int | None]]:
        """Yield the name, the covariates and the stratum of each baseline and varying effect."""
        layout = self._sample.layout
        origin = np.zeros(len(layout.terms))
        for stratum in np.unique(self._path.slot_stratum).tolist():
            yield layout.baseline_name(stratum), origin, stratum
        yield from self._varying_terms()

    def _effect_curves(
        self, times: Array, loading: Loading, with_band: bool, *steps: Array
    ) -> list[Curve]:
        terms = list(self._terms())
        shape = {"effects": len(terms), "times": len(times)}
        check_size("The table", shape, MAX_TABLE_ROWS, "Ask for fewer `times`.")
        grids = [NO_BAND] * len(terms)
        if with_band:
            grids = [self._grid(s, int(x.argmax()) if s is None else None) for _, x, s in terms]
        functionals = [
            Functional(x, stratum, np.concatenate([times, grid.times]), loading)
            for (_, x, stratum), grid in zip(terms, grids, strict=True)
        ]
        results = zip(terms, grids, *self._evaluate(functionals, *steps), strict=True)
        return [
            labelled_curve(
                {"term": name}, stratum, times, grid, value[: len(times)], influence, self._sample
            )
            for (name, _, stratum), grid, value, influence in results
        ]
