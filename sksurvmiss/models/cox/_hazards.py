"""Fitted proportional hazards, and the curves that follow from them."""

from dataclasses import dataclass, replace

import numpy as np

from ..._types import Array
from ...core._model import (
    BandGrid,
    Hazard,
    Population,
    Request,
    band_grid,
    first_supported,
    from_hazard,
)
from ...core._sample import Sample
from ...inputs._times import steps_reached
from ...solvers._arrays import blocks, rows_by_stratum
from ...solvers._cox import MAX_LOG_RISK
from ...solvers._incidence import (
    incidence_gradient,
    incidence_jumps,
    merge_small_jumps,
    monotone_jumps,
)
from ...solvers._risk_sets import running_total
from ._jump_sums import RunningSums, Sums
from ._means import MeanCurve, mean_curves, rough_incidences


@dataclass(frozen=True, eq=False)
class Hazards(Hazard):
    """The hazard of each cause: ``jumps * exp(coef @ (x - centre[stratum]))``."""

    coef: Array  # (causes, terms)
    centre: Array  # (strata, terms)
    slot_time: Array
    slot_stratum: Array
    jumps: Array  # (slots, causes); negative in places under AIPW

    @property
    def cox(self) -> "Hazards":
        """Return these hazards. A hazard that wraps a Cox model's has the same property."""
        return self

    def slots(self, stratum: int) -> slice:
        """Find one stratum's slots."""
        return slice(*np.searchsorted(self.slot_stratum, [stratum, stratum + 1]))

    def baseline(self, stratum: int) -> Array:
        """Return one stratum's jumps, made non-negative."""
        return np.column_stack([monotone_jumps(c) for c in self.jumps[self.slots(stratum)].T])

    def dispersion(self, kind: str) -> Array | float:
        """Return the variance of the events behind each jump of a curve, over a Poisson count's."""
        return 1.0

    def relative_risk(self, X: Array, stratum: int) -> Array:
        """Return shape (..., causes), capped where survival is 0 to all digits anyway."""
        return np.exp(np.minimum((X - self.centre[stratum]) @ self.coef.T, MAX_LOG_RISK))

    def risk(self, X: Array, strata: Array, cause: int) -> Array:
        """Return the log relative risks."""
        return X @ self.coef[cause]

    def cumulative(self, X: Array, strata: Array, times: Array) -> Array:
        """Add up the causes' cumulative hazards."""
        return self.predict("cumulative_hazard", X, strata, times).sum(axis=1)

    def predict(self, kind: str, X: Array, strata: Array, times: Array) -> Array:
        """Return shape (rows, causes, times); survival has one curve in place of the causes."""
        result = np.empty((len(X), 1 if kind == "survival" else len(self.coef), len(times)))
        for stratum, rows in rows_by_stratum(strata):
            risk, jumps = self.relative_risk(X[rows], stratum), self.baseline(stratum)
            reached = steps_reached(self.slot_time[self.slots(stratum)], times)
            if kind == "incidence" and len(self.coef) > 1:
                jumps, reached = merge_small_jumps(jumps, reached)
                for block in blocks(len(rows), jumps.size):
                    total = running_total(incidence_jumps(jumps[:, None] * risk[block]))[reached]
                    result[rows[block]] = np.minimum(total, 1).transpose(1, 2, 0)
            elif kind != "cumulative_hazard":
                result[rows, 0] = from_hazard(kind, risk @ running_total(jumps)[reached].T)[0]
            else:
                result[rows] = risk[:, :, None] * running_total(jumps)[reached].T
        return result

    def mean(self, kind: str, population: Population, times: Array) -> Array:
        """Average the profiles' curves, into shape (causes, times)."""
        parts = self.mean_curves(kind, population, times, with_slopes=False).values()
        return np.sum([[curve.values for curve in curves] for curves in parts], axis=0)

    def mean_curves(
        self, kind: str, population: Population, times: Array, *, with_slopes: bool = True
    ) -> dict[int, list[MeanCurve]]:
        """Return each stratum's part in the mean of survival, or of each cause's curve."""
        parts = {}
        for stratum, rows in rows_by_stratum(population.stratum):
            x, weight = population.x[rows], population.weight[rows, None]
            if with_slopes:
                weight = np.hstack([weight, weight * (x - self.centre[stratum])])
            reached = steps_reached(self.slot_time[self.slots(stratum)], times)
            jumps, risk = self.baseline(stratum), self.relative_risk(x, stratum)
            parts[stratum] = mean_curves(kind, jumps, reached, risk, weight)
        return parts

    def approximate(self, kind: str, X: Array, strata: Array, times: Array, cause: int) -> Array:
        """Predict one curve for many profiles, where only their spread matters."""
        if kind != "incidence" or len(self.coef) == 1 or not X.shape[1]:
            return super().approximate(kind, X, strata, times, cause)
        result = np.empty((len(X), len(times)))
        for stratum, rows in rows_by_stratum(strata):
            reached = steps_reached(self.slot_time[self.slots(stratum)], times)
            risk = self.relative_risk(X[rows], stratum)
            result[rows] = rough_incidences(self.baseline(stratum), reached, risk, cause)
        return result

    def change_times(self, x: Array, stratum: Array, observed: Array) -> Array:
        """Give the observed times, since the baseline is flat between them."""
        return observed

    def for_deployment(self, grid: Array | None) -> "Hazards":
        """Merge each stratum's jumps between the times of any grid."""
        if grid is None:
            return self
        strata = np.unique(self.slot_stratum)
        jumps = np.vstack([self._jumps_on(stratum, grid) for stratum in strata])
        time, stratum = np.tile(grid, len(strata)), strata.repeat(len(grid))
        return replace(self, slot_time=time, slot_stratum=stratum, jumps=jumps)

    def _jumps_on(self, stratum: int, grid: Array) -> Array:
        reached = steps_reached(self.slot_time[self.slots(stratum)], grid)
        return np.diff(running_total(self.baseline(stratum))[reached], axis=0, prepend=0)

    def gradient(self, x: Array, stratum: int, kind: str, cause: int) -> "CurveGradient":
        """Differentiate one profile's curve."""
        return CurveGradient(self, x, stratum, kind, cause)

    def jump_loadings(self, request: Request, block: slice) -> dict[int, Array]:
        """Differentiate a curve to every baseline jump, by cause, in shape (slots, times)."""
        times, stratum = request.all_times[block], request.stratum or 0
        if request.population is None:
            gradient = self.gradient(request.x, stratum, request.kind, request.cause)
            return self.loadings({stratum: gradient.at(times)})
        parts = self.mean_curves(request.kind, request.population, times, with_slopes=False)
        return self.loadings({at: curves[request.cause].sums for at, curves in parts.items()})

    def loadings(self, sums: Sums) -> dict[int, Array]:
        """Write out the weights of sums, by cause, in shape (slots, results)."""
        result: dict[int, Array] = {}
        for stratum, by_cause in sums.items():
            for cause, running in by_cause.items():
                if cause not in result:
                    result[cause] = np.zeros((len(self.slot_time), len(running.reached)))
                result[cause][self.slots(stratum)] = running.loading()
        return result

    def band(self, sample: Sample, fitted: Sample, request: Request, cause: int) -> BandGrid:
        """Return a band's range. It starts once enough rows of `fitted` have had this event."""
        stratum, outcome, everyone = request.stratum or 0, fitted.outcome, sample.outcome
        rows, events = sample.stratum == stratum, outcome.event & (fitted.stratum == stratum)
        jumps, n_clusters = self.baseline(stratum), everyone.count_clusters(rows)
        if request.kind != "survival":
            events, jumps = events & (outcome.cause == cause), jumps[:, [request.cause]]
        first = first_supported(outcome.time[events], outcome.unit[events], n_clusters)
        steps = self.slot_time[self.slots(stratum)][jumps.any(axis=1)]
        return band_grid(everyone.time[everyone.event & rows], steps, first)


class CurveGradient:
    """The derivative of one profile's curve to the baseline's jumps."""

    def __init__(self, hazards: Hazards, x: Array, stratum: int, kind: str, cause: int) -> None:
        self.kind, self.cause = kind, cause
        self.slot_time = hazards.slot_time[hazards.slots(stratum)]
        self._risk = hazards.relative_risk(x, stratum)
        jumps = hazards.baseline(stratum) * self._risk
        self.n_causes, self.to_log_survival = jumps.shape[1], np.full((len(jumps), 1), -1.0)
        if kind == "survival":
            self.path = np.exp(-running_total(jumps.sum(axis=1)))
        if kind == "incidence":
            self.path = running_total(incidence_jumps(jumps)[:, cause])
            self.local = incidence_gradient(jumps, cause)

    def at(self, times: Array) -> dict[int, RunningSums]:
        """Return the sums over the stratum's slots, for each cause that the curve depends on."""
        sums = self._to_profile_jumps(steps_reached(self.slot_time, times))
        return {cause: running * self._risk[cause] for cause, running in sums.items()}

    def _to_profile_jumps(self, reached: Array) -> dict[int, RunningSums]:
        if self.kind == "cumulative_hazard":
            ones = np.ones((len(self.slot_time), 1))
            return {self.cause: RunningSums(reached, ones, np.ones((1, len(reached))))}
        if self.kind == "survival":
            sums = RunningSums(reached, self.to_log_survival, self.path[None, reached])
            return dict.fromkeys(range(self.n_causes), sums)
        # A jump adds its own incidence, and lowers all that is still to come.
        by_result = np.array([np.ones(len(reached)), self.path[reached]])
        lowering = self.to_log_survival
        local = self.local - self.path[1:, None] * lowering
        return {
            cause: RunningSums(reached, np.hstack([local[:, [cause]], lowering]), by_result)
            for cause in range(self.n_causes)
        }
