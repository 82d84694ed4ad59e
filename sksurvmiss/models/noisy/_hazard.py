"""The cumulative hazard of a profile whose true covariates are known only up to a normal error."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.polynomial.hermite_e import hermegauss

from ..._types import Array
from ...core._model import Hazard
from ...nuisance._noise import RowNoise
from ...nuisance._noise_calibration import Calibration, NoisyRows
from ...solvers._arrays import joint_codes
from ..cox._hazards import Hazards

_NODES, _WEIGHTS = hermegauss(40)


@dataclass(frozen=True, eq=False)
class NoisyHazard(Hazard):
    """The hazard given the true covariates, and the way to those from noisy ones.

    A profile is the true covariates. Or it is the noisy ones, the auxiliaries, and the raveled
    overlap of their errors, as in `RowNoise`. After those may come the true value to which each
    covariate is set, with NaN for the others, and the stratum in which the row was observed.
    """

    hazards: Hazards
    centre: Array  # (strata, covariates and auxiliaries)
    scale: Array
    noisy: Array  # the positions of the noisy covariates
    noise_cov: Array
    calibration: Calibration | None  # for standardised columns

    @property
    def cox(self) -> Hazards:
        """Return the hazards given the true covariates."""
        return self.hazards

    @property
    def _width(self) -> int:
        return len(self.scale) + self.noise_cov.size

    def change_times(self, x: Array, stratum: Array, observed: Array) -> Array:
        """Give the observed times, since the baseline is flat between them."""
        return observed

    def for_deployment(self, grid: Array | None) -> "NoisyHazard":
        """Merge the baseline's jumps. The calibration holds only means and covariances."""
        return replace(self, hazards=self.hazards.for_deployment(grid))

    def set_terms(self, X: Array) -> Array:
        """Mark the covariates that are set in these profiles."""
        given = X[0, self._width : -1]
        return ~np.isnan(given) if len(given) else np.zeros(self.hazards.coef.shape[1], dtype=bool)

    def rows(self, X: Array, strata: Array) -> NoisyRows | None:
        """Put noisy profiles on the calibration's scale, with the fitted noise."""
        if X.shape[1] == self.hazards.coef.shape[1]:
            return None
        columns, overlap = np.hsplit(X[:, : self._width], [len(self.scale)])
        scale = self.scale[self.noisy]
        strata = X[:, -1].astype(int) if X.shape[1] > self._width else strata
        pattern = joint_codes(overlap)
        first = np.unique(pattern, return_index=True)[1]
        overlap = overlap[first].reshape(-1, *self.noise_cov.shape)
        noise = RowNoise(self.noisy, self.noise_cov / np.outer(scale, scale), overlap, pattern)
        return NoisyRows((columns - self.centre[strata]) / self.scale, strata, noise)

    def risk(self, X: Array, strata: Array, cause: int) -> Array:
        """Return the expected log relative risks."""
        return self.expect(X, strata)[:, :-1] @ self.hazards.coef[0]

    def expect(self, X: Array, strata: Array) -> Array:
        """Return the expected true covariates, then the variance of the true log risk."""
        rows, coef = self.rows(X, strata), self.hazards.coef[0]
        if rows is None or self.calibration is None:
            return np.column_stack([X, np.zeros(len(X))])
        expected = self.calibration.expect(rows) * self.scale + self.centre[rows.stratum]
        is_set = np.flatnonzero(marked := self.set_terms(X))
        expected[:, is_set] = X[:, self._width + is_set]
        variance = self.calibration.variance(rows.noise, ~marked * coef * self.scale[: len(coef)])
        return np.column_stack([expected[:, : len(coef)], variance])

    def at_mean(self, expected: Array, strata: Array, times: Array) -> Array:
        """Return the cumulative hazard if the expected covariates were the true ones."""
        return self.hazards.predict("cumulative_hazard", expected[:, :-1], strata, times)[:, 0]

    def cumulative(self, X: Array, strata: Array, times: Array) -> Array:
        """Return minus the log of the mean survival, in shape (profiles, times)."""
        expected = self.expect(X, strata)
        hazard, spread = self.at_mean(expected, strata, times), np.sqrt(expected[:, -1:])
        if not spread.any():
            return hazard
        log_survival, log_total = np.full_like(hazard, -np.inf), -np.inf
        for node, log_weight in zip(_NODES, np.log(_WEIGHTS), strict=True):
            log_survival = np.logaddexp(log_survival, log_weight - hazard * np.exp(spread * node))
            log_total = np.logaddexp(log_total, log_weight)
        return np.maximum(log_total - log_survival, 0)


def mixture_slopes(hazard: Array, variance: Array) -> tuple[Array, Array]:
    """Differentiate `cumulative` to the hazards `at_mean`, and to each profile's variance."""
    if not variance.any():
        return np.ones_like(hazard), hazard * (1 - hazard) / 2
    frailties = np.exp(np.sqrt(variance)[:, None] * _NODES[:, None, None])
    total, first, second = np.zeros((3, *hazard.shape))
    for frailty, weight in zip(frailties, _WEIGHTS, strict=True):
        at_node = hazard * frailty
        survivors = weight * np.exp(hazard * frailties[0] - at_node)
        total += survivors
        first += survivors * frailty
        # A normal mean's derivative to the variance is half the mean of the second derivative.
        second += survivors * at_node * (1 - at_node) / 2
    return first / total, second / total
