"""An additive hazards fit on a two-phase sample, and the influence of its results."""

from dataclasses import dataclass

import numpy as np

from .._types import Array
from ..data._sample import Sample
from ..nuisance._moments import AugmentedMoments
from ..nuisance._sampling import Plugins, SamplingWeights
from ..solvers._additive import AdditiveFit, AdditiveSensitivity
from ..solvers._additive_path import AdditivePath, Contrast
from ..solvers._intervals import Intervals
from ..solvers._linalg import column_groups, dependent_columns
from ..solvers._scaling import standardize
from ._base import Estimate
from ._support import check_columns_vary, check_identified

NO_TIMES = np.empty(0)


@dataclass(frozen=True, eq=False)
class Effects:
    """Which terms vary in time, and how a profile is put on the solver's scale."""

    is_varying: Array
    centre: Array  # (strata, terms)
    scale: Array
    max_time: float

    def scaled(self, X: Array, stratum: int | None) -> tuple[Array, Array]:
        """Return the varying and the constant columns. With no stratum, X holds differences."""
        columns = (X if stratum is None else X - self.centre[stratum]) / self.scale
        return columns[..., self.is_varying], columns[..., ~self.is_varying]

    def contrast(self, x: Array, stratum: int | None) -> Contrast:
        """Describe one profile, or one difference between two, to the solver."""
        return Contrast(stratum, *self.scaled(x, stratum))


def _check_variation(sample: Sample) -> None:
    within = standardize(sample.covariates, sample.stratum, len(sample.layout.stratum_levels))
    check_columns_vary(sample, within.values, np.ones(len(sample.stratum)))


class SampledAdditiveFit:
    """The working state of a fit. Results are in the user's units."""

    def __init__(
        self,
        method: str,
        weights: SamplingWeights,
        plugins: Plugins,
        is_varying: Array,
        max_time: float,
        extra_times: Array = NO_TIMES,
    ) -> None:
        self.weights, self.extra_times, sampling = weights, extra_times, weights.sampling
        self.moments, self._rows = None, np.flatnonzero(sampling.measured_rows)
        self.sample: Sample = sampling.weighted_sample(weights.values)
        _check_variation(self.sample)
        if method == "aipw" and sampling.groups:
            self.moments, self.sample = AugmentedMoments(weights, plugins), sampling.sample
            self._rows = np.arange(len(sampling.measured_rows))

        # The solver's rows are in order of time, so that its sums read memory in order.
        self._order = np.argsort(self.sample.outcome.time)
        outcome, stratum = self.sample.outcome.take(self._order), self.sample.stratum[self._order]
        varying, constant, centre, scale = self._columns(is_varying, stratum)
        ends = np.append(extra_times, max_time).clip(max=outcome.time[-1])
        grid = Intervals(outcome.time, outcome.event, outcome.entry, stratum, ends)
        self.solver = AdditiveFit(varying, constant, outcome.weight, grid, max_time)
        self._check_follow_up(is_varying)
        self.effects = Effects(is_varying, centre, scale, float(grid.time[self.solver.used][-1]))
        self._scale, self._phase_two = scale[~is_varying], sampling.phase_two[~is_varying]
        self.is_minimum = self.solver.solve(
            self._excess(), self.sample.layout.free_terms[~is_varying]
        )
        self.coef = self.solver.coef / self._scale

    def _columns(self, is_varying: Array, stratum: Array) -> tuple[Array, Array, Array, Array]:
        """Return the solver's varying and constant columns, with all terms' centre and scale."""
        covariates = self.sample.covariates.take(self._order, axis=0)
        if self.moments:
            covariates[:, self.weights.sampling.phase_two] = self.moments.mean[self._order]
        scaled = standardize(covariates, stratum, len(self.sample.layout.stratum_levels))
        varying, constant = (scaled.values.compress(m, axis=1) for m in (is_varying, ~is_varying))
        return varying, constant, scaled.centre, scaled.scale

    @property
    def path(self) -> AdditivePath:
        """Give the fit through time."""
        return self.solver.path

    @property
    def counted_events(self) -> Array:
        """Mark the events, in order of time, that fall in a step which the fit uses."""
        grid = self.solver.grid
        return self.solver.used[grid.last_step[grid.slots.event_slot]]

    def _check_follow_up(self, is_varying: Array) -> None:
        if not (self.counted_events.any() and self.solver.exposure.any()):
            raise ValueError(
                "No event happens, after time 0 and up to `max_time`, while the rows at risk can "
                "tell the `varying_effects` apart. Raise `max_time`, or let fewer effects vary."
            )
        information = self.solver.information / (self.solver.weight @ self.solver.exposure)
        constant = np.diag(information) < 1e-12
        terms = np.array(self.sample.layout.terms)[~is_varying]
        where = " among the rows at risk"
        check_identified(self.sample, terms, constant, dependent_columns(information), where, "")

    def _unsorted(self, values: Array) -> Array:
        result = np.empty_like(values)
        result[self._order] = values
        return result

    def _person_time(self) -> Array:
        return self._unsorted(self.solver.weight * self.solver.exposure)

    def _excess(self) -> Array:
        excess = np.zeros_like(self.solver.information)
        if self.moments:
            excess[np.ix_(self._phase_two, self._phase_two)] = self.moments.excess(
                self._person_time()
            )
        return excess / np.outer(self._scale, self._scale)

    def estimate(self) -> Estimate:
        """Return the constant effects."""
        parts = map(self.solver.coef_sensitivity, column_groups(len(self.coef)))
        influence = np.hstack([self._by_unit(part) for part in parts]) / self._scale
        inverse = self.solver.inverse_information / np.outer(self._scale, self._scale)
        return Estimate(self.coef, influence, inverse)

    def hazard_slope(self, contrast: Contrast, loading: Array) -> Array:
        """Differentiate `loading.T @ path.increments(contrast)` to the constant effects."""
        return self.solver.hazard_slope(contrast, loading) * self._scale[:, None]

    def hazard_influence(self, contrast: Contrast, loading: Array) -> Array:
        """Differentiate `loading.T @ path.increments(contrast)`, into shape (units, results)."""
        return self._by_unit(self.solver.hazard_sensitivity(contrast, loading))

    def _by_unit(self, sensitivity: AdditiveSensitivity) -> Array:
        sampling = self.weights.sampling
        by_subject = sampling.subjects.sum(sensitivity.weight, self._rows[self._order])
        if self.moments is None:
            return self.weights.influence(by_subject)
        coef = self.coef[self._phase_two]
        to_score = (sensitivity.to_score / self._scale[:, None])[self._phase_two]
        residual = self._unsorted(self.solver.weight * self.solver.residual)
        to_hazard = self._unsorted(sensitivity.to_hazard)

        def to_mean(term: int) -> Array:
            return np.outer(residual, to_score[term]) + coef[term] * to_hazard

        total = sampling.by_unit(by_subject) + self.moments.influence(
            coef, to_score, self._person_time(), to_mean
        )
        return total if self.is_minimum else total * np.nan
