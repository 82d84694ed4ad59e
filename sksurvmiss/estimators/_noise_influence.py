"""The uncertainty of the curves of a fit to noisy covariates."""

import numpy as np

from .._types import Array
from ..data._sample import Sample
from ..data._times import steps_reached
from ..nuisance._noise_calibration import ExpectationDerivatives
from ..solvers._corrected import CorrectedPoint, RowDerivatives
from ..solvers._risk_sets import running_total
from ._noise_design import NoiseDesign
from ._noise_fit import NoisyFit
from ._noisy_hazard import NoisyHazard, Profiles, mixture_slopes


class ProfileHazard:
    """One profile's cumulative hazard at some times."""

    def __init__(
        self,
        fit: NoisyFit,
        point: CorrectedPoint,
        hazard: NoisyHazard,
        profile: Profiles,
        times: Array,
    ) -> None:
        self._fit, self._point, self._hazards = fit, point, hazard.hazards
        self._rows = profile.noisy and hazard.standardized(profile.noisy)
        self._stratum, self._times = int(profile.stratum[0]), times
        expected = hazard.expect(profile)
        self.values = hazard.cumulative(expected, profile.stratum, times)[0]
        at_mean = hazard.at_mean(expected, profile.stratum, times)[0]
        self._to_hazard, self._to_variance = mixture_slopes(at_mean, expected[0, -1])
        self._x, self._to_log_risk = expected[0, :-1], at_mean * self._to_hazard

    def _of_baseline(self, block: slice) -> RowDerivatives:
        hazards, times = self._hazards, self._times[block]
        slots, loading = hazards.slots(self._stratum), np.zeros((len(hazards.jumps), len(times)))
        reached = steps_reached(hazards.slot_time[slots], times)
        factor = self._to_hazard[block] * hazards.relative_risk(self._x, self._stratum)
        loading[slots] = (np.arange(slots.stop - slots.start)[:, None] < reached) * factor
        return self._point.hazard_derivatives(loading)

    def slope(self, block: slice, of_baseline: RowDerivatives | None = None) -> Array:
        """Differentiate to the coefficients, in the user's units."""
        point, centred = self._point, self._x - self._hazards.centre[self._stratum]
        scaled = point.to_coef(of_baseline or self._of_baseline(block))
        if self._rows:
            noise = self._rows.noise
            left = self._fit.moments.calibration.remaining_cov(noise)[noise.pattern[0]]
            to_variance = 2 * left @ point.coef[noise.columns]
            scaled[noise.columns] += np.outer(to_variance, self._to_variance[block])
        return scaled * self._fit.scale[:, None] + np.outer(centred, self._to_log_risk[block])

    def influence(self, coef_influence: Array, block: slice) -> Array:
        """Return shape (units, times in the block)."""
        fit, of_baseline = self._fit, self._of_baseline(block)
        total = fit.through_noise(self._point, of_baseline)
        if self._rows:
            own = ExpectationDerivatives(
                self._to_log_risk[None, block], variance=self._to_variance[None, block]
            )
            total = total + fit.through_calibration(self._rows, self._point.coef, own)
        direct = fit.sample.outcome.sum_by_unit(total)
        return direct + coef_influence @ self.slope(block, of_baseline)


def refitted_hazards(
    design: NoiseDesign, profiles: Profiles, times: list[Array], sample: Sample
) -> Array:
    """Repeat the whole fit on other rows, and give each profile's hazard at its own times."""
    fit = NoisyFit(sample, design)
    solution = fit.solve(with_influence=False)
    hazard = fit.hazard(solution.coef)
    expected, strata = hazard.expect(profiles), profiles.stratum
    parts = [
        hazard.cumulative(expected[[at]], strata[[at]], own)[0] for at, own in enumerate(times)
    ]
    return np.concatenate(parts) * (np.nan if solution.unsettled.any() else 1)


class EntryCurve:
    """The distribution function of the entry times, in each stratum."""

    def __init__(self, fit: NoisyFit, times: Array, *, with_influence: bool) -> None:
        solution = fit.solve(with_influence=with_influence)
        if fit.design.method == "augmented" and solution.first:
            solution = solution.first
        self._fit, self.times, self._solution = fit, times, solution
        self._distribution = fit.distribution(solution.coef)

    def _ranked(self, stratum: int) -> tuple[Array, Array]:
        """Return the stratum's rows in order of entry, and how many have entered at each time."""
        entry = np.asarray(self._fit.sample.outcome.entry)
        rows = np.flatnonzero(self._fit.sample.stratum == stratum)
        rows = rows[np.argsort(entry[rows])]
        return rows, steps_reached(entry[rows], self.times)

    def values(self, stratum: int) -> Array:
        """Return the chance to have entered by each time."""
        rows, reached = self._ranked(stratum)
        total = running_total(self._distribution.mass[rows])
        return total[reached] / total[-1] if len(rows) else np.full(len(reached), np.nan)

    def influence(self, stratum: int, block: slice) -> Array:
        """Return shape (units, times in the block)."""
        (rows, reached), mass = self._ranked(stratum), self._distribution.mass
        excess: Array = (np.arange(len(rows))[:, None] < reached[block]) - self.values(stratum)[
            block
        ]
        to_log_mass = np.zeros((len(mass), excess.shape[1]))
        to_log_mass[rows] = mass[rows, None] * excess
        to_weight, to_coef = self._fit.through_entries(self._distribution, to_log_mass)
        assert self._solution.influence is not None
        return self._fit.sample.outcome.sum_by_unit(to_weight) + self._solution.influence @ to_coef


def refitted_entries(design: NoiseDesign, strata: Array, times: Array, sample: Sample) -> Array:
    """Repeat the whole fit on other rows, and give each stratum's entry distribution."""
    curve = EntryCurve(NoisyFit(sample, design), times, with_influence=False)
    return np.concatenate([curve.values(stratum) for stratum in strata])
