"""The curves of a fit to noisy covariates, and their derivatives."""

from typing import Any

import numpy as np

from ..._types import Array
from ...core._model import Derivative, Request, Solution, from_hazard
from ...inputs._times import TIME_TOLERANCE, steps_reached
from ...nuisance._noise_calibration import ExpectationDerivatives
from ...solvers._cox import MAX_LOG_RISK
from ...solvers._risk_sets import running_total, scatter
from ._corrected import CorrectedPoint
from ._hazard import NoisyHazard, mixture_slopes
from ._problem import NoisyProblem, NoisySolution


def hazard_derivative(
    fit: NoisyProblem, point: CorrectedPoint, hazard: NoisyHazard, request: Request
) -> Derivative:
    """Differentiate the curve of one profile, or the mean curve of many."""
    hazards, members, request = hazard.hazards, request.members, request.of_hazard
    profiles = members.x, members.stratum
    rows, expected = hazard.rows(*profiles), hazard.expect(*profiles)
    centred = expected[:, :-1] - hazards.centre[members.stratum]
    risk = np.exp(np.minimum(centred @ hazards.coef[0], MAX_LOG_RISK))
    is_unknown = ~hazard.set_terms(members.x)

    def parts(block: slice) -> tuple[Array, Array]:
        times = request.all_times[block]
        factor = from_hazard(request.kind, hazard.cumulative(*profiles, times))[1]
        factor *= members.weight[:, None]
        at_mean = hazard.at_mean(expected, members.stratum, times)
        to_hazard, to_variance = (factor * d for d in mixture_slopes(at_mean, expected[:, -1]))
        to_log_risk, n_strata = at_mean * to_hazard, len(hazards.centre)
        by_stratum = scatter(members.stratum, n_strata, risk, to_hazard)
        passed = hazards.slot_time[:, None] <= times * (1 + TIME_TOLERANCE)
        of_baseline = point.hazard_derivatives(passed * by_stratum[hazards.slot_stratum])
        direct, slope = fit.through_noise(point, of_baseline), point.to_coef(of_baseline)
        if rows:
            to_values = ExpectationDerivatives(to_log_risk, None, to_variance)
            coef = point.coef * is_unknown
            direct = direct + fit.through_calibration(rows, coef, to_values)
            left, noisy = fit.moments.calibration.remaining_cov(rows.noise), hazard.noisy
            by_pattern = rows.noise.sum_by_pattern(np.ones(len(risk)), to_variance)
            slope[noisy] += 2 * (left @ coef[noisy] * is_unknown[noisy]).T @ by_pattern
        slope *= fit.scale[:, None]
        slope += centred.T @ to_log_risk
        return fit.by_unit(direct, of_baseline.share), slope

    return Derivative(request.values(hazard), parts, is_hazard=request.population is None)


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
        """Differentiate the curve. It may rest on other coefficients, so its slope is left at 0."""
        rows, reached = self._ranked(request.stratum, request.times)
        values, mass = self.values(request.stratum, request.times), self._distribution.mass

        def parts(block: slice) -> tuple[Array, Array]:
            excess: Array = (np.arange(len(rows))[:, None] < reached[block]) - values[block]
            to_log_mass = np.zeros((len(mass), excess.shape[1]))
            to_log_mass[rows] = mass[rows, None] * excess
            to_weight, to_coef = self._fit.through_entries(self._distribution, to_log_mass)
            direct = self._fit.by_unit(to_weight)
            return direct + self._solution.influence @ to_coef, 0 * to_coef

        return Derivative(values, parts, _refitted_entries)


def _refitted_entries(request: Request, fit: Any, solution: Solution) -> Array:
    return fit.entry_curve.values(request.stratum, request.times)
