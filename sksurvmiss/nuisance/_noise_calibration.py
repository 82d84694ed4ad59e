"""Regression calibration: the true values' mean and variance, given all that was observed.

This is (3.10) of Chen and Yi (2020), but given the exact covariates, auxiliaries and strata too.
Without them, an exact covariate takes over part of the effect of a noisy one that it goes with.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._types import Array
from ..solvers._linalg import pseudo_inverse, weighted_gram
from ..solvers._risk_sets import scatter
from ._noise import RowNoise


@dataclass(frozen=True, eq=False)
class NoisyRows:
    """Rows as observed."""

    columns: Array  # the covariates, then the auxiliaries
    stratum: Array
    noise: RowNoise


@dataclass(frozen=True, eq=False)
class Calibration:
    """The linear model of the true values on the exact columns, within strata."""

    centre: Array  # (strata, columns)
    to_residual: Array  # (columns, noisy): takes from each noisy column its regression on the rest
    true_cov: Array  # of the true values' residuals

    def residuals(self, rows: NoisyRows) -> Array:
        """Return what the exact columns leave unexplained of the noisy ones."""
        return rows.columns @ self.to_residual - (self.centre @ self.to_residual)[rows.stratum]

    def precision(self, noise: RowNoise) -> Array:
        """Invert the residuals' covariance, for each pattern."""
        return np.linalg.inv(self.true_cov + noise.by_pattern)

    def expect(self, rows: NoisyRows) -> Array:
        """Return the columns, with each noisy one less its expected error."""
        noise, columns, residuals = rows.noise, rows.columns.copy(), self.residuals(rows)
        to_error = noise.by_pattern @ self.precision(noise)
        for at, column in enumerate(noise.columns):
            columns[:, column] -= np.einsum("ib,ib->i", to_error[noise.pattern, at], residuals)
        return columns

    def remaining_cov(self, noise: RowNoise) -> Array:
        """Return the true values' covariance given all that was observed, for each pattern."""
        return noise.by_pattern @ self.precision(noise) @ self.true_cov

    def variance(self, noise: RowNoise, coef: Array) -> Array:
        """Return the variance that is left of each row's true log risk."""
        noisy_coef = coef[noise.columns]
        return np.maximum(self.remaining_cov(noise) @ noisy_coef @ noisy_coef, 0)[noise.pattern]


@dataclass(frozen=True, eq=False)
class ExpectationDerivatives:
    """How some results, one a column, move with what calibration gives each row."""

    log_risk: Array  # (rows, results)
    column: Array | None = None  # (rows,), to a covariate itself, for results one a covariate
    variance: Array | None = None  # (rows, results), to that of the log risk


class CalibrationFit:
    """The moments of the rows fitted, and each row's influence through them."""

    def __init__(
        self, rows: NoisyRows, weight: Array, subject_weight: Array, n_strata: int
    ) -> None:
        self.rows, self._weight, noisy = rows, subject_weight, rows.noise.columns
        self._stratum_weight = np.bincount(rows.stratum, self._weight, minlength=n_strata)
        self._per_weight = 1 / np.where(self._stratum_weight > 0, self._stratum_weight, np.inf)
        centre = scatter(rows.stratum, n_strata, self._weight, rows.columns)
        centre *= self._per_weight[:, None]
        gram = weighted_gram(rows.columns, self._weight)
        gram -= weighted_gram(centre, self._stratum_weight)
        self._exact = np.setdiff1d(np.arange(len(gram)), noisy)
        # Columns that vary between strata only leave rounding error here.
        self._exact = self._exact[np.diag(gram)[self._exact] > 1e-10 * self._weight.sum()]
        self._inverse = pseudo_inverse(gram[np.ix_(self._exact, self._exact)])
        to_residual = np.eye(len(gram))[:, noisy]
        to_residual[self._exact] = -self._inverse @ gram[np.ix_(self._exact, noisy)]

        self._freedom = self._row_freedom(weight)
        self.observed_cov = to_residual.T @ gram @ to_residual / self._freedom.sum()
        self._mean_overlap = rows.noise.total_overlap(self._weight / self._weight.sum())
        self.mean_noise = rows.noise.cov * self._mean_overlap
        self.calibration = Calibration(centre, to_residual, self.observed_cov - self.mean_noise)

    def _row_freedom(self, row_weight: Array) -> Array:
        """Give each row's part in the covariance's divisor, which is also its influence on it.

        Each stratum's mean uses up a subject, which matters where strata are small.
        """
        if np.count_nonzero(self._stratum_weight) == 1:
            return self._weight
        stratum, per_weight = self.rows.stratum, self._per_weight
        squares = np.bincount(stratum, self._weight * row_weight, minlength=len(per_weight))
        lost = 2 * row_weight * per_weight[stratum] - (squares * per_weight**2)[stratum]
        return self._weight * (1 - lost)

    @cached_property
    def _residuals(self) -> Array:
        return self.calibration.residuals(self.rows)

    def _centred_exact(self, rows: NoisyRows) -> Array:
        return (rows.columns - self.calibration.centre[rows.stratum])[:, self._exact]

    def backpropagate(
        self, rows: NoisyRows, coef: Array, derivatives: ExpectationDerivatives
    ) -> tuple[Array, Array]:
        """Return the derivatives to the fitted rows' log weights, and to the errors' covariance."""
        noise, model = rows.noise, self.calibration
        beta, residuals = coef[noise.columns], model.residuals(rows)
        precision, size = model.precision(noise), len(beta)
        gain = noise.by_pattern @ precision  # from residuals to expected errors
        n_results = derivatives.log_risk.shape[1]
        to_gain = np.zeros((*gain.shape, n_results))
        to_weight = np.zeros((len(self._weight), n_results))
        exact, fitted_exact = self._centred_exact(rows), self._centred_exact(self.rows)
        for at, residual in enumerate(residuals.T):
            by_pattern = noise.sum_by_pattern(residual, derivatives.log_risk)
            to_gain[:, :, at] -= beta[:, None] * by_pattern[:, None]
            to_mean = (gain[:, :, at] @ beta)[noise.pattern, None] * derivatives.log_risk
            if (to_column := derivatives.column) is not None:
                by_pattern = noise.sum_by_pattern(residual * to_column)
                to_gain[:, np.arange(size), at, noise.columns] -= by_pattern[:, None]
                to_mean[:, noise.columns] += to_column[:, None] * gain[noise.pattern, :, at]
            moved = fitted_exact @ (self._inverse @ (exact.T @ to_mean))
            by_stratum, n_strata = self._per_weight[rows.stratum], len(model.centre)
            moved += scatter(rows.stratum, n_strata, by_stratum, to_mean)[self.rows.stratum]
            to_weight += (self._weight * self._residuals[:, at])[:, None] * moved

        to_noise = np.zeros_like(to_gain)
        if derivatives.variance is not None:
            by_pattern = noise.sum_by_pattern(np.ones(len(residuals)), derivatives.variance)
            to_gain -= np.einsum("a,gb,gr->gabr", beta, noise.by_pattern @ beta, by_pattern)
            to_noise += np.einsum("ga,b,gr->gabr", beta - beta @ gain, beta, by_pattern)
        direct = np.einsum("gabr,gcb->gacr", to_gain, precision)
        to_total = -np.einsum("gab,gacr->gbcr", gain, direct)
        to_noise += direct + to_total
        to_true_cov = to_total.sum(axis=0)
        to_cov = np.einsum("gab,gabr->abr", noise.overlap, to_noise)
        to_cov -= self._mean_overlap[:, :, None] * to_true_cov
        return to_weight + self._through_true_cov(to_true_cov), to_cov

    def _through_true_cov(self, to_cov: Array) -> Array:
        noise, residuals, weight = self.rows.noise, self._residuals, self._weight
        total = -np.outer(self._freedom, np.tensordot(self.observed_cov, to_cov, 2))
        for at, residual in enumerate(residuals.T):
            total += (weight * residual)[:, None] * (residuals @ to_cov[at])
        excess = np.tensordot(noise.by_pattern - self.mean_noise, to_cov, 2)[noise.pattern]
        return total / self._freedom.sum() - excess * (weight / weight.sum())[:, None]
