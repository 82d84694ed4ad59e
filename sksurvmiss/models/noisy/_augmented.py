"""The corrected likelihood with that of the entry times added: (3.15) of Chen and Yi (2020).

Only those who live to their entry are seen, so among them late entry goes with low risk. A row's
term is its chance to have entered when it did, out of all entry times in its stratum.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from ..._types import Array
from ...nuisance._noise import RowNoise
from ...solvers._cox import MAX_LOG_RISK, CoxProblem
from ...solvers._risk_sets import RiskSets
from ._corrected import CorrectedPoint, RowDerivatives

_STEP = 0.1
_OFFSETS = np.arange(-3, 5)
_BLOCK_CELLS = 2**22
# Turns the powers of a position within its cell into the weights of the nodes around it.
_LAGRANGE = np.linalg.inv(np.vander(_OFFSETS - 0.5, increasing=True))
_MAX_SCALINGS = 1000


@dataclass(frozen=True, eq=False)
class Entries:
    """What the entry times' likelihood needs of each row."""

    before: RiskSets  # the slots up to the row's entry
    stratum: Array
    weight: Array
    calibrated: Array  # the covariates' expected true values

    def least_in_stratum(self, values: Array) -> Array:
        """Give each row the least value of its stratum."""
        least = np.full(self.stratum.max() + 1, np.inf)
        np.minimum.at(least, self.stratum, values)
        return least[self.stratum]


class EntryDistribution:
    """Equation (3.13): each row stands for those like it who did not live to enter."""

    def __init__(self, entries: Entries, point: CorrectedPoint) -> None:
        self.corrected = point
        self._risk = np.exp(np.minimum(entries.calibrated @ point.coef, MAX_LOG_RISK))
        self._hazard = entries.before.while_at_risk(point.cox.hazard_jump) * self._risk
        mass = entries.weight * np.exp(self._hazard + entries.least_in_stratum(-self._hazard))
        self.mass = mass / np.bincount(entries.stratum, mass)[entries.stratum]

    def backpropagate(self, to_log_mass: Array) -> tuple[Array, Array, Array]:
        """Carry derivatives that sum to 0 in each stratum to log weights, log risks and hazards."""
        return to_log_mass, self._hazard[:, None] * to_log_mass, self._risk[:, None] * to_log_mass


class AugmentedPoint:
    """The sum of both likelihoods, with the entry distribution held fixed."""

    def __init__(
        self, problem: CoxProblem, noise: RowNoise, entries: Entries, mass: Array, coef: Array
    ) -> None:
        self.coef, self.entries, self.value = coef, entries, -np.inf
        self.corrected = CorrectedPoint(problem, noise, coef)
        log_risk = entries.calibrated @ coef
        if not (np.isfinite(self.corrected.value) and np.abs(log_risk).max() < MAX_LOG_RISK / 2):
            return
        hazard = entries.before.while_at_risk(self.corrected.cox.hazard_jump)
        # What all of a stratum lived through cancels, and would only underflow the sums.
        self._hazard = hazard = hazard - entries.least_in_stratum(hazard)
        self._risk = np.exp(log_risk)
        self._sums = SurvivalSums(log_risk, hazard, entries.stratum)
        self.mass = mass = self._fit_mass(mass)
        moments = self._sums.over_hazards(mass[:, None] * np.vander(hazard, 3, increasing=True))
        self._selected = moments[:, 0]  # each row's chance to live until it enters
        if (self._selected > 0).all() and (mass > 0).all():
            self._mean, self._mean_square = moments[:, 1:].T / self._selected
            chance = np.log(mass) - hazard * self._risk - np.log(self._selected)
            self.value = self.corrected.value + float(entries.weight @ chance)

    def _fit_mass(self, mass: Array) -> Array:
        """Return the entry distribution to use. `ProfilePoint` estimates it anew."""
        return mass

    def _mean_over_entries(self, values: Array) -> Array:
        """Average values of the entry times, by each row's chances of having entered then."""
        return self._sums.over_hazards(self.mass[:, None] * values) / self._selected[:, None]

    def _sum_over_rows(self, values: Array) -> Array:
        """Sum values of the rows, by their weights and their chances of each entry time."""
        share = self.entries.weight / self._selected
        return self.mass[:, None] * self._sums.over_risks(share[:, None] * values)

    @cached_property
    def _risk_sums(self) -> Array:
        return self._sum_over_rows(np.column_stack([self._risk, self._risk**2]))

    @cached_property
    def to_log_risk(self) -> Array:
        """Give the entry likelihood's derivative to each row's calibrated log risk."""
        return self.entries.weight * self._risk * (self._mean - self._hazard)

    @cached_property
    def _to_jump(self) -> Array:
        to_hazard = self._risk_sums[:, 0] - self.entries.weight * self._risk
        return self.entries.before.at_risk(to_hazard)

    @cached_property
    def gradient(self) -> Array:
        """Give the score, with the baseline following the coefficients."""
        corrected, calibrated = self.corrected, self.entries.calibrated
        of_entries = self.to_log_risk @ calibrated + self._to_jump @ corrected.cox.jump_slope
        return corrected.gradient + of_entries

    # The score's derivative to anything is the slope, in the coefficients, of the likelihood's
    # derivative to it. So each of the following has shape (rows, coefficients).

    @cached_property
    def _hazard_slope(self) -> Array:
        return self.entries.before.while_at_risk(self.corrected.cox.jump_slope)

    @cached_property
    def _mean_slope(self) -> Array:
        return self._mean_over_entries(self._hazard_slope)

    @cached_property
    def _selection_slope(self) -> Array:
        """Give the slope of minus the log of `_selected`."""
        total = self._mean[:, None] * self.entries.calibrated + self._mean_slope
        return self._risk[:, None] * total

    @cached_property
    def score_to_log_risk(self) -> Array:
        """Differentiate the score to each row's calibrated log risk."""
        risk, weighted_risk = self._risk[:, None], self.entries.weight * self._risk
        covariance = self._mean_over_entries(self._hazard[:, None] * self._hazard_slope)
        covariance -= self._mean[:, None] * self._mean_slope
        total = weighted_risk[:, None] * (self._mean_slope - self._hazard_slope - risk * covariance)
        variance = self._mean_square - self._mean**2
        curvature = self.to_log_risk - weighted_risk * self._risk * variance
        return total + curvature[:, None] * self.entries.calibrated

    @cached_property
    def through_baseline(self) -> RowDerivatives:
        """Differentiate the entry likelihood's score through the baseline and its slope."""
        risk, risk_slope = self._risk[:, None], self._risk[:, None] * self.entries.calibrated
        to_hazard = self._sum_over_rows(risk_slope + risk * self._selection_slope)
        to_hazard -= self._hazard[:, None] * self._sum_over_rows(risk * risk_slope)
        to_hazard -= self._risk_sums[:, 1:] * self._hazard_slope
        to_hazard -= self.entries.weight[:, None] * risk_slope
        loading = self.entries.before.at_risk(np.ones(len(risk)), to_hazard)
        return self.corrected.slope_derivatives(loading, self._to_jump)

    @cached_property
    def information(self) -> Array:
        """Give minus the Hessian."""
        return self._information_at_fixed_mass()

    def _information_at_fixed_mass(self) -> Array:
        hessian = self.entries.calibrated.T @ self.score_to_log_risk
        hessian += self.corrected.to_coef(self.through_baseline)
        return self.corrected.information - (hessian + hessian.T) / 2

    def score_to_log_weight(self) -> Array:
        """Return each row's term of the entry likelihood's score."""
        slope = self._hazard[:, None] * self.entries.calibrated + self._hazard_slope
        return self.entries.weight[:, None] * (self._selection_slope - self._risk[:, None] * slope)

    @cached_property
    def score_to_log_mass(self) -> Array:
        """Differentiate the score to the entry distribution."""
        total = self._sum_over_rows(self._risk[:, None] * self.entries.calibrated)
        total *= self._hazard[:, None]
        total += self._risk_sums[:, :1] * self._hazard_slope
        return total - self._sum_over_rows(self._selection_slope)


class ProfilePoint(AugmentedPoint):
    """The sum of both likelihoods, maximised over the entry distribution, starting from `mass`.

    Unlike (3.13), this divides no row's weight by its own chance to have survived.
    """

    def _fit_mass(self, mass: Array) -> Array:
        """Scale the masses until each entry time is expected as often as it was seen."""
        weight, stratum = self.entries.weight[:, None], self.entries.stratum
        for _ in range(_MAX_SCALINGS):
            # Where there is no maximum, some chances to survive run to 0.
            with np.errstate(over="ignore", divide="ignore", invalid="ignore"):
                expected = self._sums.over_risks(weight / self._sums.over_hazards(mass[:, None]))
            if not (np.isfinite(expected) & (expected > 0)).all():
                break
            before, mass = mass, (weight / expected)[:, 0]
            mass /= np.bincount(stratum, mass)[stratum]
            if np.abs(mass / before - 1).max() < 1e-11:
                return mass
        return mass * np.nan

    def _solve(self, values: Array) -> Array:
        """Apply the inverse information of the log masses, by conjugate gradients."""
        weight, solution = self.entries.weight[:, None], np.zeros_like(values)
        residual, direction = values.copy(), values / weight
        start = size = (residual * direction).sum(axis=0)
        for _ in range(_MAX_SCALINGS):
            if not (active := size > 1e-18 * start + 1e-28).any():
                return solution
            image = weight * direction - self._sum_over_rows(self._mean_over_entries(direction))
            step = active * size / np.where(active, (direction * image).sum(axis=0), 1)
            solution += step * direction
            residual -= step * image
            before, size = size, (residual**2 / weight).sum(axis=0)
            direction = residual / weight + active * size / np.where(active, before, 1) * direction
        return solution * np.nan

    @cached_property
    def information(self) -> Array:
        """Give minus the Hessian, as the masses follow the coefficients."""
        lost = self.score_to_log_mass.T @ self._solve(self.score_to_log_mass)
        return self._information_at_fixed_mass() - lost

    def backpropagate(self, to_log_mass: Array) -> tuple[Array, Array, Array]:
        """Carry derivatives that sum to 0 in each stratum to log weights, log risks and hazards."""
        weight, risk = self.entries.weight[:, None], self._risk[:, None]
        solved = self._solve(to_log_mass)
        mean = self._mean_over_entries(solved)
        covariance = self._mean_over_entries(self._hazard[:, None] * solved)
        covariance -= self._mean[:, None] * mean
        to_hazard = self._risk_sums[:, :1] * solved - self._sum_over_rows(risk * mean)
        return weight * (solved - mean), weight * risk * covariance, to_hazard


def _spread(values: Array, stratum: Array, n_strata: int) -> tuple[Array, sparse.csr_array]:
    """Return the nodes in use, and each row's weights on its own stratum's copy of them."""
    cell = np.floor(values / _STEP)
    weights = np.vander(values / _STEP - cell - 0.5, len(_OFFSETS), increasing=True) @ _LAGRANGE
    first = (cell - cell.min()).astype(np.intp)
    used = np.convolve(np.bincount(first) > 0, np.ones(len(_OFFSETS))) > 0
    nodes = (np.flatnonzero(used) + cell.min() + _OFFSETS[0]) * _STEP
    index = ((np.cumsum(used) - 1)[first] + stratum * len(nodes))[:, None] + _OFFSETS - _OFFSETS[0]
    by_row = (weights.ravel(), index.ravel(), np.arange(len(values) + 1) * len(_OFFSETS))
    return nodes, sparse.csr_array(by_row, shape=(len(values), n_strata * len(nodes)))


class SurvivalSums:
    """Sums of ``exp(-hazard[k] * risk[i])`` over one of its two indices, within strata.

    The term is a smooth function of ``log(hazard) + log(risk)``. So both sides are spread on a grid
    by Lagrange's weights, and only nodes meet in pairs. The error of a term is below 1e-8.
    """

    def __init__(self, log_risk: Array, hazard: Array, stratum: Array) -> None:
        self._n_strata = int(stratum.max()) + 1
        risk_nodes, self._by_risk = _spread(log_risk, stratum, self._n_strata)
        log_hazard = np.log(np.maximum(hazard, np.finfo(float).tiny))
        hazard_nodes, self._by_hazard = _spread(log_hazard, stratum, self._n_strata)
        self._terms = np.exp(-np.exp(np.minimum(risk_nodes[:, None] + hazard_nodes, 10)))

    def over_hazards(self, values: Array) -> Array:
        """For each row's risk, sum the terms times `values` of shape (rows, results)."""
        return self._sum(self._by_risk, self._terms, self._by_hazard, values)

    def over_risks(self, values: Array) -> Array:
        """For each row's hazard, sum the terms times `values` of shape (rows, results)."""
        return self._sum(self._by_hazard, self._terms.T, self._by_risk, values)

    def _sum(
        self, read: sparse.csr_array, terms: Array, spread: sparse.csr_array, values: Array
    ) -> Array:
        width = max(_BLOCK_CELLS // (self._n_strata * max(terms.shape)), 1)
        parts = []
        for block in np.split(values, np.arange(width, values.shape[1], width), axis=1):
            at_nodes = (spread.T @ block).reshape(self._n_strata, terms.shape[1], block.shape[1])
            parts.append(read @ (terms @ at_nodes).reshape(read.shape[1], block.shape[1]))
        return parts[0] if len(parts) == 1 else np.hstack(parts)
