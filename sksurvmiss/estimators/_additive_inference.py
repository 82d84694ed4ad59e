"""Weighted sums of an additive fit's increments, with their influence."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from .._types import Array
from ..data._sample import Sample
from ..data._times import TIME_TOLERANCE, steps_reached
from ..inference._multiplier import blocks
from ..inference._resampling import jackknife
from ..solvers._additive_path import AdditivePath
from ._additive_fit import Effects, SampledAdditiveFit
from ._curve_requests import Influence, split_columns
from ._two_phase import Design

Loading = Callable[[AdditivePath, int | None, Array], Array]  # of each step, at each time


def cumulative(path: AdditivePath, stratum: int | None, times: Array) -> Array:
    """Add up the steps through each time, which must be a step's end."""
    return (np.arange(len(path.time))[:, None] < steps_reached(path.time, times)) * 1.0


def local_linear(bandwidth: float, path: AdditivePath, stratum: int | None, times: Array) -> Array:
    """Smooth the increments into a rate, by an Epanechnikov kernel that is exact for lines.

    The correction matters where the window passes the start or the end of follow-up. The result is
    NaN at a time when nobody is at risk.
    """
    length = path.length * (path.used if stratum is None else path.slots_of(stratum)[1])
    reached = steps_reached(path.time, times)
    followed = np.concatenate([[False], length > 0, [False]])
    # Rows that enter at a time are at risk just after it.
    is_inside = (
        followed[reached] & (times <= path.time[-1] * (1 + TIME_TOLERANCE)) | followed[reached + 1]
    )
    gap = (path.time[:, None] - times) / bandwidth
    kernel = np.maximum(1 - gap**2, 0)
    total, first, second = (length @ (kernel * gap**power) for power in range(3))
    determinant = total * second - first**2
    return (
        kernel
        * (second - first * gap)
        / np.where(is_inside & (determinant > 0), determinant, np.nan)
    )


@dataclass(frozen=True, eq=False)
class Functional:
    """A profile's hazard, or with no stratum a difference's, summed by a loading at some times."""

    x: Array
    stratum: int | None
    times: Array
    loading: Loading

    def values(self, fit: SampledAdditiveFit) -> Array:
        """Evaluate the sums."""
        increments = fit.path.increments(fit.effects.contrast(self.x, self.stratum))
        if self.loading is cumulative:
            return np.append(0, np.cumsum(increments))[steps_reached(fit.path.time, self.times)]
        parts = blocks(len(self.times), len(increments))
        return np.concatenate(
            [increments @ self.loading(fit.path, self.stratum, self.times[b]) for b in parts]
        )

    def influence(self, fit: SampledAdditiveFit, block: slice) -> Array:
        """Differentiate the sums at a block of the times."""
        contrast = fit.effects.contrast(self.x, self.stratum)
        return fit.hazard_influence(
            contrast, self.loading(fit.path, self.stratum, self.times[block])
        )

    def slope(self, fit: SampledAdditiveFit, block: slice) -> Array:
        """Differentiate them to the constant effects."""
        contrast = fit.effects.contrast(self.x, self.stratum)
        return fit.hazard_slope(contrast, self.loading(fit.path, self.stratum, self.times[block]))


def influences(
    functionals: list[Functional],
    fit: SampledAdditiveFit,
    design: Design,
    n_jobs: int | None,
) -> list[Influence]:
    """Return each functional's influence, or the jackknife's stand-in."""
    if design.variance == "sandwich":
        return [partial(functional.influence, fit) for functional in functionals]
    statistic = partial(_refitted_values, functionals, design, fit.effects, fit.extra_times)
    deviations = jackknife(statistic, fit.weights.sampling.sample, n_jobs)
    return split_columns(deviations, [len(functional.times) for functional in functionals])


def rebuild(
    design: Design, effects: Effects, extra_times: Array, sample: Sample, fitted: Any = None
) -> SampledAdditiveFit:
    """Repeat the fit with further steps, and with any `fitted` plug-ins as they are."""
    weights, plugins = design.start(sample, fitted)
    return SampledAdditiveFit(
        design.method, weights, plugins, effects.is_varying, effects.max_time, extra_times
    )


def refitted_coef(design: Design, effects: Effects, sample: Sample) -> Array:
    """Repeat the whole fit on other rows. The result is NaN if it has no minimum."""
    fit = rebuild(design, effects, np.empty(0), sample)
    return fit.coef if fit.is_minimum else fit.coef * np.nan


def _refitted_values(
    functionals: list[Functional],
    design: Design,
    effects: Effects,
    extra_times: Array,
    sample: Sample,
) -> Array:
    fit = rebuild(design, effects, extra_times, sample)
    values = np.concatenate([functional.values(fit) for functional in functionals])
    return values if fit.is_minimum else values * np.nan
