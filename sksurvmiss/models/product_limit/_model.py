"""Curves by group: a Cox model with a stratum for each group, and no covariates."""

from dataclasses import dataclass, replace
from functools import partial
from typing import ClassVar

import numpy as np

from ..._checks import listing, series
from ..._notes import Note
from ..._types import Array
from ...core._description import Description, independent_censoring
from ...core._model import BandGrid, Model, Population, Request, Solution
from ...core._pseudo_data import Effects, PseudoData
from ...core._sample import Sample
from ...inputs._times import steps_reached
from ...solvers._risk_sets import running_total
from ..cox._hazards import CurveGradient, Hazards
from ..cox._means import MeanCurve
from ..cox._model import CoxFit, CoxModel

_COX = CoxModel(by_cause=True)


@dataclass(frozen=True, eq=False)
class ProductLimit(Hazards):
    """Survival is the product of ``1 - jump``, in place of ``exp(-jump)``."""

    follow_up: tuple[float, float]  # the first and the last time of any row
    risks: Array | None = None  # (strata, causes), in a deployed copy, whose curves end earlier

    def probabilities(self, stratum: int) -> tuple[Array, Array, Array]:
        """Return the chances of each slot's exits; then survival and incidences, from time 0."""
        jumps = self.baseline(stratum)
        # Under inverse weights, the events can stand for more rows than are at risk.
        jumps /= np.maximum(jumps.sum(axis=1, keepdims=True), 1)
        survival = np.cumprod(np.append(1, np.maximum(1 - jumps.sum(axis=1), 0)))
        return jumps, survival, np.minimum(running_total(survival[:-1, None] * jumps), 1)

    def predict(self, kind: str, X: Array, strata: Array, times: Array) -> Array:
        """Return shape (rows, causes, times); survival has one curve in place of the causes."""
        if X.shape[1]:  # the chances of the groups
            groups = np.flatnonzero(X.any(axis=0))
            curves = self.predict(kind, np.empty((len(groups), 0)), groups, times)
            return np.tensordot(X[:, groups], curves, 1)
        if kind == "cumulative_hazard":
            return super().predict(kind, X, strata, times)
        distinct, code = np.unique(strata, return_inverse=True)
        by_group = []
        for stratum in distinct:
            _, survival, incidence = self.probabilities(stratum)
            reached = steps_reached(self.slot_time[self.slots(stratum)], times)
            by_group.append(survival[None, reached] if kind == "survival" else incidence[reached].T)
        return np.array(by_group)[code]

    def change_times(self, x: Array, stratum: Array, observed: Array) -> Array:
        """Add the curves' own steps, which between visits are at no observed time."""
        return np.append(observed, self.slot_time[self.slots(stratum[0])])

    def dispersion(self, kind: str) -> Array | float:
        """Take the events for a binomial count, as Greenwood's formula for a chance does."""
        return 1.0 if kind == "cumulative_hazard" else (1 - self.jumps).clip(0)

    def risk(self, X: Array, strata: Array, cause: int) -> Array:
        """Return each row's mean incidence over the follow-up."""
        groups = np.flatnonzero(X.any(axis=0)) if X.shape[1] else np.unique(strata)
        mean = (self._mean_incidence(groups) if self.risks is None else self.risks[groups])[
            :, cause
        ]
        return X[:, groups] @ mean if X.shape[1] else mean[np.searchsorted(groups, strata)]

    def _mean_incidence(self, groups: Array) -> Array:
        times = np.linspace(*self.follow_up, 200)
        return self.predict("incidence", np.empty((len(groups), 0)), groups, times).mean(axis=2)

    def _jumps_on(self, stratum: int, grid: Array) -> Array:
        """Return the chances of each exit between the grid's times, which keep the curves there."""
        _, survival, incidence = self.probabilities(stratum)
        reached = np.append(0, steps_reached(self.slot_time[self.slots(stratum)], grid))
        return np.diff(incidence[reached], axis=0) / survival[reached[:-1], None].clip(1e-300)

    def for_deployment(self, grid: Array | None) -> Hazards:
        """Merge the jumps between the times of any grid, and keep each group's risk scores."""
        merged = super().for_deployment(grid)
        if grid is None or not isinstance(merged, ProductLimit):
            return merged
        risks = self._mean_incidence(np.arange(len(self.centre)))
        return replace(merged, follow_up=(0.0, float(grid[-1])), risks=risks)

    def mean_curves(
        self, kind: str, population: Population, times: Array, *, with_slopes: bool = True
    ) -> dict[int, list[MeanCurve]]:
        """Weight each group's one curve."""
        parts, x, mass = {}, population.x[:1], np.bincount(population.stratum, population.weight)
        for stratum in np.unique(population.stratum).tolist():
            curves, slope = [], np.zeros((len(self.coef), 0, len(times)))
            for cause, values in enumerate(self.predict(kind, x, np.array([stratum]), times)[0]):
                sums = self.gradient(x[0], stratum, kind, cause).at(times)
                sums = {other: running * mass[stratum] for other, running in sums.items()}
                curves.append(MeanCurve(values * mass[stratum], sums, slope))
            parts[stratum] = curves
        return parts

    def gradient(self, x: Array, stratum: int, kind: str, cause: int) -> CurveGradient:
        """Differentiate one curve."""
        form = CurveGradient if kind == "cumulative_hazard" else _ProductGradient
        return form(self, x, stratum, kind, cause)


class _ProductGradient(CurveGradient):
    def __init__(self, hazards: Hazards, x: Array, stratum: int, kind: str, cause: int) -> None:
        assert isinstance(hazards, ProductLimit)
        super().__init__(hazards, x, stratum, kind, cause)
        jumps, survival, incidence = hazards.probabilities(stratum)
        self.path = survival if kind == "survival" else incidence[:, cause]
        self.local = np.outer(survival[:-1], np.arange(self.n_causes) == cause)
        staying = 1 - jumps.sum(axis=1, keepdims=True)
        # Where all at risk leave, no weight can change that.
        self.to_log_survival = -1 / np.where(staying > 1e-12, staying, np.inf)


@dataclass(frozen=True, eq=False)
class ProductLimitModel(Model):
    """The Kaplan-Meier or Aalen-Johansen estimator in each stratum."""

    is_nonparametric: ClassVar[bool] = True
    is_proportional: ClassVar[bool] = False

    strata: tuple[str, ...] = ()  # the columns within whose levels a test compares the groups

    def effects(self, sample: Sample) -> Effects:
        """List every cause, with no coefficient."""
        return _COX.effects(sample)

    def start(self, pseudo: PseudoData) -> CoxFit:
        """Set up a fit."""
        time = pseudo.sample.outcome.time
        return CoxFit(pseudo, _COX, partial(ProductLimit, follow_up=(time.min(), time.max())))

    def notes(self, fit: CoxFit, solution: Solution, se: Array) -> list[Note]:
        """Describe groups whose curve ends at 0 before some of their rows have entered."""
        sample, hazards = fit.sample, solution.hazard
        if sample.outcome.entry is None:
            return []
        last_entry = sample.stratum_maximum(sample.outcome.entry)[hazards.slot_stratum]
        emptied = (hazards.jumps.sum(axis=1) > 1 - 1e-9) & (hazards.slot_time <= last_entry)
        groups = np.unique(hazards.slot_stratum[emptied])
        names = [sample.layout.stratum_names[group] or "all" for group in groups]
        text = (
            f"In group {listing(names)}, all at risk had an event before others entered, so "
            "survival is 0 from then on whatever follows. Start later: raise `entry` to a time by "
            "which enough rows have entered."
        )
        return [Note("emptied_group", text, subject=listing(names))] if names else []

    def describe(self, pseudo: PseudoData, solution: Solution | None) -> Description:
        """Name the estimator, which with one cause is Kaplan and Meier's, and the groups."""
        sample, columns = pseudo.sample, series(c.name for c in pseudo.sample.layout.strata)
        label, cited = "Kaplan-Meier estimator", "Kaplan and Meier, 1958"
        what = "Survival and its complement, the cumulative incidence,"
        if len(sample.outcome.causes) > 1:
            label, cited = "Aalen-Johansen estimator", "Aalen and Johansen, 1978"
            what = "Event-free survival and the cumulative incidence of each cause"
        groups = f", in each group of {columns} ({len(np.unique(sample.stratum)):,} in all)"
        text = f"{what} were estimated by the {label} ({cited}){groups if columns else ''}."
        text += " Confidence limits were formed on the log(-log) scale."
        given = "within each group" if columns else ""
        return Description(label, text, [independent_censoring(sample, given).strip()])

    def band(self, hazard: ProductLimit, sample: Sample, request: Request) -> BandGrid:
        """Return the range of a curve's band."""
        return _COX.band(hazard, sample, request)
