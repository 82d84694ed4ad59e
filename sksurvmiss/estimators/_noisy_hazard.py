"""The cumulative hazard of a profile whose true covariates are known only up to a normal error."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.polynomial.hermite_e import hermegauss

from .._types import Array
from ..inference._hazards import Hazards
from ..nuisance._noise_calibration import Calibration, NoisyRows

_NODES, _WEIGHTS = hermegauss(40)


@dataclass(frozen=True, eq=False)
class Profiles:
    """Rows to predict for, in the user's units."""

    covariates: Array
    stratum: Array
    noisy: NoisyRows | None  # with no covariance yet; None if the covariates are the true ones

    def take(self, row: int) -> "Profiles":
        """Keep one row."""
        noisy = self.noisy and self.noisy.take(row)
        return Profiles(self.covariates[[row]], self.stratum[[row]], noisy)


@dataclass(frozen=True, eq=False)
class NoisyHazard:
    """The hazard given the true covariates, and the way to those from noisy ones."""

    hazards: Hazards
    centre: Array  # (strata, covariates and auxiliaries)
    scale: Array
    noise_cov: Array
    calibration: Calibration | None  # for standardised columns

    def standardized(self, rows: NoisyRows) -> NoisyRows:
        """Put rows on the calibration's scale, with the fitted noise."""
        scale = self.scale[rows.noise.columns]
        noise = replace(rows.noise, cov=self.noise_cov / np.outer(scale, scale))
        return NoisyRows(
            (rows.columns - self.centre[rows.stratum]) / self.scale, rows.stratum, noise
        )

    def expect(self, profiles: Profiles) -> Array:
        """Return the expected true covariates, then the variance of the true log risk."""
        if profiles.noisy is None or self.calibration is None:
            return np.column_stack([profiles.covariates, np.zeros(len(profiles.stratum))])
        rows, coef = self.standardized(profiles.noisy), self.hazards.coef[0]
        expected = self.calibration.expect(rows) * self.scale + self.centre[rows.stratum]
        variance = self.calibration.variance(rows.noise, coef * self.scale[: len(coef)])
        return np.column_stack([expected[:, : len(coef)], variance])

    def at_mean(self, expected: Array, strata: Array, times: Array) -> Array:
        """Return the cumulative hazard if the expected covariates were the true ones."""
        return self.hazards.predict("cumulative_hazard", expected[:, :-1], strata, times)[:, 0]

    def cumulative(self, expected: Array, strata: Array, times: Array) -> Array:
        """Return minus the log of the mean survival, in shape (profiles, times)."""
        hazard, spread = self.at_mean(expected, strata, times), np.sqrt(expected[:, -1:])
        if not spread.any():
            return hazard
        log_survival, log_total = np.full_like(hazard, -np.inf), -np.inf
        for node, log_weight in zip(_NODES, np.log(_WEIGHTS), strict=True):
            log_survival = np.logaddexp(log_survival, log_weight - hazard * np.exp(spread * node))
            log_total = np.logaddexp(log_total, log_weight)
        return np.maximum(log_total - log_survival, 0)


def mixture_slopes(hazard: Array, variance: float) -> tuple[Array, Array]:
    """Differentiate one profile's `cumulative` to its hazard `at_mean`, and to its variance."""
    frailty = np.exp(np.sqrt(variance) * _NODES)
    own = np.outer(hazard, frailty)
    survivors = _WEIGHTS * np.exp(own[:, :1] - own)
    survivors /= survivors.sum(axis=1, keepdims=True)
    # A normal mean's derivative to the variance is half the mean of the second derivative.
    return survivors @ frailty, (survivors * own * (1 - own)).sum(axis=1) / 2
