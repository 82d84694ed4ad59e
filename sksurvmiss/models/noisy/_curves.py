"""The curves of a fit to noisy covariates, and their derivatives."""

from functools import partial
from typing import Any

import numpy as np

from ..._types import Array
from ...data._times import steps_reached
from ...nuisance._noise_calibration import ExpectationDerivatives
from ...solvers._risk_sets import running_total
from .._interface import Derivative, Fit, Request, Solution
from ._corrected import CorrectedPoint
from ._hazard import NoisyHazard, mixture_slopes
from ._problem import NoisyProblem, NoisySolution


def hazard_derivative(
    fit: NoisyProblem, point: CorrectedPoint, hazard: NoisyHazard, request: Request
) -> Derivative:
    """Differentiate one profile's cumulative hazard."""
    hazards, stratum, times = hazard.hazards, request.stratum or 0, request.all_times
    rows, expected = hazard.rows(*request.profile), hazard.expect(*request.profile)
    x, at_mean = expected[0, :-1], hazard.at_mean(expected, request.profile[1], times)[0]
    to_hazard, to_variance = mixture_slopes(at_mean, expected[0, -1])
    to_log_risk = at_mean * to_hazard

    def parts(block: slice) -> tuple[Array, Array]:
        factor = to_hazard[block] * hazards.relative_risk(x, stratum)
        of_baseline = point.hazard_derivatives(hazards.loading(stratum, times[block]) * factor)
        direct, slope = fit.through_noise(point, of_baseline), point.to_coef(of_baseline)
        if rows:
            own = ExpectationDerivatives(to_log_risk[None, block], None, to_variance[None, block])
            direct = direct + fit.through_calibration(rows, point.coef, own)
            left, noisy = fit.moments.calibration.remaining_cov(rows.noise)[0], hazard.noisy
            slope[noisy] += np.outer(2 * left @ point.coef[noisy], to_variance[block])
        slope *= fit.scale[:, None]
        slope += np.outer(x - hazards.centre[stratum], to_log_risk[block])
        return fit.by_unit(direct, of_baseline.share), slope

    values = hazard.cumulative(*request.profile, times)[0]
    return Derivative(values, parts, partial(_refitted_hazard, request), is_hazard=True)


def _refitted_hazard(request: Request, fit: Fit, solution: Solution) -> Array:
    return solution.hazard.cumulative(*request.profile, request.all_times)[0]


class EntryCurve:
    """The distribution function of the entry times, in each stratum."""

    def __init__(self, fit: NoisyProblem, solution: NoisySolution) -> None:
        if fit.design.method == "augmented" and solution.first:
            solution = solution.first
        self._fit, self._solution = fit, solution
        self._distribution = fit.distribution(solution.coef)

    def _ranked(self, stratum: int | None, times: Array) -> tuple[Array, Array]:
        """Return the stratum's rows in order of entry, and how many have entered at each time."""
        entry = np.asarray(self._fit.sample.outcome.entry)
        rows = np.flatnonzero(self._fit.sample.stratum == stratum)
        rows = rows[np.argsort(entry[rows])]
        return rows, steps_reached(entry[rows], times)

    def values(self, stratum: int | None, times: Array) -> Array:
        """Return the chance to have entered by each time."""
        rows, reached = self._ranked(stratum, times)
        total = running_total(self._distribution.mass[rows])
        return total[reached] / total[-1] if len(rows) else np.full(len(reached), np.nan)

    def derivative(self, request: Request) -> Derivative:
        """Differentiate it. It may rest on other coefficients than the fit's, so all is direct."""
        rows, reached = self._ranked(request.stratum, request.times)
        values, mass = self.values(request.stratum, request.times), self._distribution.mass

        def parts(block: slice) -> tuple[Array, Array]:
            excess: Array = (np.arange(len(rows))[:, None] < reached[block]) - values[block]
            to_log_mass = np.zeros((len(mass), excess.shape[1]))
            to_log_mass[rows] = mass[rows, None] * excess
            to_weight, to_coef = self._fit.through_entries(self._distribution, to_log_mass)
            direct = self._fit.by_unit(to_weight)
            return direct + self._solution.influence @ to_coef, 0 * to_coef

        return Derivative(values, parts, partial(_refitted_entries, request))


def _refitted_entries(request: Request, fit: Any, solution: Solution) -> Array:
    return fit.entry_curve.values(request.stratum, request.times)
