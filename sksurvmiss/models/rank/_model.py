"""The rank fit: from the rule's bandwidth to the one asked for, and on to the curves."""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import ClassVar, Self

import numpy as np

from ..._checks import in_rows, listing
from ..._notes import ConvergenceWarning, Note, warn
from ..._types import Array
from ...core._description import Description, cause_name, independent_censoring, strata_sentence
from ...core._estimability import check_columns_vary, diverged_effects
from ...core._model import (
    NO_BAND,
    BandGrid,
    CoxApproximation,
    Derivative,
    Model,
    Request,
    Solution,
    band_grid,
    first_supported,
    from_hazard,
)
from ...core._predictor import Predictor
from ...core._pseudo_data import Effects, Feature, PseudoData
from ...core._sample import Sample
from ...inputs._times import steps_reached
from ...solvers._arrays import rows_by_stratum
from ...solvers._cox import CoxPoint
from ...solvers._linalg import whitening
from ...solvers._risk_sets import RiskSets
from ._equation import RankEquation, Root
from ._hazard import ResidualHazard

# How far standard errors may lie from those at the rule's bandwidth before they are doubted.
_SE_RATIO = 1.5


@dataclass(frozen=True, eq=False)
class RankModel(Model):
    """Accelerated failure times for one `cause`. Refits keep the bandwidths of the first fit."""

    accepts: ClassVar[frozenset[Feature]] = Model.accepts - {"entry", "dropout"}
    ratio: ClassVar[str | None] = "time_ratio"
    effect: ClassVar[str] = "Time ratio"
    is_proportional: ClassVar[bool] = False
    has_likelihood: ClassVar[bool] = False

    cause: int
    bandwidth: float | None  # None for the rule's
    first: Solution | None = None  # set for refits, which start from its coefficients
    weight: Array | None = None  # of the rows in that fit

    def effects(self, sample: Sample) -> Effects:
        """Describe the one cause's coefficients."""
        return Effects.of(sample.layout, self.cause)

    def start(self, pseudo: PseudoData) -> "RankFit":
        """Set up a fit. Only an unsmoothed one is repeated under perturbed weights."""
        is_perturbed = self.weight is not None and self.bandwidth == 0
        draw = (
            (pseudo.cohort.outcome.weight / self.weight)[pseudo.kept_rows] if is_perturbed else None
        )
        return RankFit(RankEquation(pseudo, self.cause, draw), self)

    def for_refits(self, solution: Solution, sample: Sample, asked: list[Request]) -> Self:
        """Keep the first fit, without what a refit does not need."""
        first = replace(solution, influence=solution.influence[:0], hazard=None)
        return replace(self, first=first, weight=sample.outcome.weight)

    def cox_approximation(self, pseudo: PseudoData, solution: Solution) -> CoxApproximation:
        """Take the log-rank test of the residuals, with the squares of Gehan's weights."""
        default = super().cox_approximation(pseudo, solution)
        sample, outcome = pseudo.sample, pseudo.sample.outcome
        clock = outcome.time * solution.hazard.speed(sample.covariates, sample.stratum)
        sets = RiskSets.build(clock, outcome.event, None, sample.stratum)
        at_risk = sets.at_risk(outcome.weight)[sets.event_slot] / outcome.weight.sum()
        sample = replace(sample, outcome=replace(outcome, time=clock, entry=None))
        return replace(default, sample=sample, emphasis=at_risk**2)

    def notes(self, fit: "RankFit", solution: Solution, se: Array) -> list[Note]:
        """Judge the data, then the bandwidth: a narrow one spoils errors, a wide one estimates."""
        equation, coef, rule = fit.equation, solution.coef, solution.tuning["rule"]
        text = (
            "The model fits the events known to have the cause exactly: they are too few, or all "
            "at one time. The results then depend on `bandwidth`, for which the data give no "
            "guide. Use fewer columns, or finer times."
        )
        notes = [] if fit.has_spread else [Note("exact_fit", text, ConvergenceWarning)]
        notes += leverage(equation)
        if solution.failures:
            return notes
        if coarse := coarse_times(equation, coef, rule):
            return notes + coarse  # the rule's bandwidth is then no fair reference
        if solution.tuning["bandwidth"] < rule:
            return notes + narrow_bandwidth(equation, se, fit.at_rule, rule)
        return notes + wide_bandwidth(equation, coef, se, fit.at_rule, rule)

    def describe(self, pseudo: PseudoData, solution: Solution | None) -> Description:
        """Say whether the equation was smoothed, and by which bandwidth."""
        sample, outcome = pseudo.sample, pseudo.sample.outcome
        text = "An accelerated failure time model was fitted"
        if len(outcome.causes) > 1:
            text += f" to {cause_name(outcome, self.cause)}, with the other causes as censoring,"
        if self.bandwidth == 0:
            text += " by Gehan's rank equation (Jin et al., 2003)."
        else:
            width = solution.tuning["bandwidth"] if solution else self.bandwidth
            text += " by the smoothed Gehan rank equation (Qiu et al., 2019). Its bandwidth was"
            parts = [f" {width:.3g} on the scale of log time"] if width else []
            if self.bandwidth is None:
                parts.append(" chosen from the data")
            text += ",".join(parts) + "."
        text += strata_sentence(sample, "error distribution")
        assumes = ["the errors are independent of the covariates", independent_censoring(sample)]
        return Description("accelerated failure time model", text, assumes)

    def check_curves(self, kind: str, predictor: Predictor) -> None:
        """Allow net survival, but say what it is."""
        if kind != "survival" or predictor.has_all_causes:
            return super().check_curves(kind, predictor)
        warn(
            "net_survival",
            "This is net survival, which counts the other causes as censored. One minus it "
            "overstates the risk of the fitted cause. CauseSpecificCox predicts that risk.",
        )

    def follow_up(self, hazard: ResidualHazard, sample: Sample) -> Array:
        """Return each stratum's last residual time."""
        return hazard.end

    def band(self, hazard: ResidualHazard, sample: Sample, request: Request) -> BandGrid:
        """Span the residuals of the cause's known events, on this profile's clock."""
        sample, stratum = sample.measured(), request.stratum or 0
        outcome = sample.outcome
        if not (rows := (outcome.cause == self.cause) & (sample.stratum == stratum)).any():
            return NO_BAND
        speed, (times, cumulative) = hazard.speed(request.x, stratum), hazard.steps(stratum)
        events = outcome.time[rows] * hazard.speed(sample.covariates[rows], stratum) / speed
        n_clusters = outcome.count_clusters(sample.stratum == stratum)
        supported = first_supported(events, outcome.unit[rows], n_clusters)
        return band_grid(events, times[np.diff(cumulative) > 0] / speed, supported)


class RankFit:
    """Solves a `RankEquation` at the model's bandwidth, and differentiates its curves."""

    def __init__(self, equation: RankEquation, model: RankModel) -> None:
        self.equation, self.pseudo, self._model = equation, equation.pseudo, model

    def solve(self, *, with_influence: bool) -> Solution:
        """Find the root."""
        equation, first = self.equation, self._model.first
        if first is None:
            root, tuning = self._from_the_rule()
        else:
            tuning = first.tuning
            root = equation.smoothed(first.coef, tuning["bandwidth"] or tuning["rule"])
            root = root if tuning["bandwidth"] else equation.unsmoothed(root, exact=False)
        remedy, unit = "Merge rare levels, or drop the column.", equation.coef_unit
        if (equation.problem.mass < 0).any():
            remedy += " AIPW's negative shares can also leave no minimum: try method='imputation'."
        if 0 < tuning["bandwidth"] < tuning["rule"]:
            remedy += " A small `bandwidth` can also leave no pair close enough: try 'auto' or 0."
        return Solution(
            coef=root.coef,
            hazard=equation.residuals(root.coef)[0] if first is None else None,
            influence=equation.influence(root) if with_influence else np.empty((0, len(unit))),
            inverse_information=root.point.inverse_information * np.outer(unit, unit),
            unsettled=root.unsettled,
            failures=diverged_effects(equation.sample, root.unsettled, equation.cause, remedy),
            n_iter=root.n_iter,
            tuning=tuning,
        )

    def score_influence(self, solution: Solution) -> Array:
        """Return each unit's influence on the smoothed equation, at another fit's coefficients."""
        bandwidth = solution.tuning["bandwidth"] or solution.tuning["rule"]
        return self.equation.by_unit(
            self.equation.at(solution.coef, bandwidth).gradient_sensitivity()
        )

    def _from_the_rule(self) -> tuple[Root, dict[str, float]]:
        equation = self.equation
        check_columns_vary(equation.sample, equation.scaled.values, equation.problem.mass != 0)
        start, rule, self.has_spread = equation.apply_rule()
        bandwidth = rule if self._model.bandwidth is None else self._model.bandwidth
        if 0 < bandwidth < 1e-5 * rule:
            raise ValueError(
                f"`bandwidth` is {bandwidth:g}, against the rule's {rule:.3g}, and would leave no "
                "pair of residuals close. For the unsmoothed estimator, pass exactly 0."
            )
        # The root at the rule's bandwidth is the start for any other, and the reference for it.
        self.at_rule = equation.smoothed(start, rule)
        return equation.follow(self.at_rule, bandwidth), {"bandwidth": bandwidth, "rule": rule}

    @cached_property
    def at_first(self) -> tuple[ResidualHazard, CoxPoint]:
        """Give the residuals' hazard under the first fit's coefficients."""
        assert self._model.first
        return self.equation.residuals(self._model.first.coef)

    def derivatives(self, solution: Solution, cov: Array, asked: list[Request]) -> list[Derivative]:
        """Differentiate curves.

        At fixed coefficients one is smooth in the weights. It is a step function of the
        coefficients, so that slope is taken across their own sampling error, by central
        differences along uncorrelated directions.
        """
        asked = [request.of_hazard for request in asked]
        coef, is_known = solution.coef, np.isfinite(cov).all()
        fill = 0.0 if is_known else np.nan
        slopes = [np.full((len(coef), len(r.all_times)), fill) for r in asked]
        reach = max(2.0, np.sqrt(len(coef)))  # in standard errors
        for direction in whitening(cov).T if is_known else ():
            step = reach * cov @ direction
            up, down = (self.equation.residuals(coef + shift)[0] for shift in (step, -step))
            for slope, r in zip(slopes, asked, strict=True):
                slope += np.outer(direction, (r.values(up) - r.values(down)) / (2 * reach))
        return [
            Derivative(
                r.values(solution.hazard),
                partial(self._parts, r, slope),
                partial(_refitted, coef, slope),
                is_hazard=r.population is None,
            )
            for r, slope in zip(asked, slopes, strict=True)
        ]

    def _parts(self, request: Request, slope: Array, block: slice) -> tuple[Array, Array]:
        (hazard, point), members = self.at_first, request.members
        times, baseline = request.all_times[block], hazard.baseline
        loading = np.zeros((len(baseline.slot_time), len(times)))
        for stratum, rows in rows_by_stratum(members.stratum):
            step_times, cumulative = hazard.steps(stratum)
            clocks = np.outer(times, hazard.speed(members.x[rows], stratum))
            for column, reached in zip(loading.T, steps_reached(step_times, clocks), strict=True):
                factor = members.weight[rows] * from_hazard(request.kind, cumulative[reached])[1]
                by_step = np.bincount(reached, factor, len(cumulative))
                column[baseline.slots(stratum)] = np.cumsum(by_step[:0:-1])[::-1]
        sensitivity = point.hazard_sensitivity(loading)
        return self.equation.by_unit(sensitivity), slope[:, block]


def _refitted(coef: Array, slope: Array, request: Request, fit: RankFit, refit: Solution) -> Array:
    """Return a refit's curve, made linear in `coef`: the jackknife fails on a step function."""
    return request.values(fit.at_first[0]) + (refit.coef - coef) @ slope


def coarse_times(fit: RankEquation, coef: Array, rule: float) -> list[Note]:
    """Describe times rounded by more than the smoothing can bridge."""
    sample, rows = fit.sample, fit.sample.outcome.cause == fit.cause
    distinct, time = np.unique(sample.outcome.time), sample.outcome.time[rows]
    if len(distinct) < 2 or not coef.size or len(distinct) > len(rows) / 2:
        return []
    gap = np.median(np.gradient(np.log(distinct))[np.searchsorted(distinct, time)])
    # With few distinct residuals, whole blocks of ties stick together or part at once.
    are_few = len(np.unique(np.log(time) - sample.covariates[rows] @ coef)) < len(time) / 3
    text = (
        f"Times are coarse: neighbouring ones differ by about {gap:.2g} in log time, against the "
        f"rule's bandwidth of {rule:.2g}. RankAFT assumes continuous times. Its effects can be "
        "pulled towards 0, and its intervals and curves be far off. Use finer times, or "
        "CauseSpecificCox with ties='efron'."
    )
    return [Note("coarse_times", text)] if gap > (1 if are_few else 4) * rule else []


def leverage(fit: RankEquation) -> list[Note]:
    """Describe a column whose spread is mostly one row's, which then decides its effect."""
    X = fit.scaled.values
    dominated = np.maximum(X.max(axis=0), -X.min(axis=0)) ** 2 > max(0.75 * len(X), 40)
    return [
        Note(
            "high_leverage",
            f"Column {fit.sample.layout.terms[at]!r} has most of its spread "
            f"{in_rows(X[:, at] ** 2 > 0.75 * len(X))} of those fitted. Rank regression resists "
            "outlying times but not outlying covariates. Check that value, or transform the "
            "column.",
            subject=fit.sample.layout.terms[at],
        )
        for at in np.flatnonzero(dominated)
        if len(np.unique(fit.sample.covariates[:, at])) > 2
    ]


def narrow_bandwidth(fit: RankEquation, se: Array, reference: Root, rule: float) -> list[Note]:
    """Describe standard errors that less smoothing than the rule's has spoilt."""
    at_rule = np.linalg.norm(fit.influence(reference), axis=0)
    ratio = np.divide(se, at_rule, out=np.ones_like(se), where=fit.problem.free)
    if not (apart := (ratio > _SE_RATIO) | (ratio < 1 / _SE_RATIO)).any():
        return []
    text = (
        f"The standard error of {listing(np.array(fit.sample.layout.terms)[apart])} is "
        f"{ratio[apart][0]:.2g} times that at the rule's bandwidth, {rule:.3g}. Times are too few "
        "or too tied for so little smoothing. Use bandwidth='auto'."
    )
    return [Note("narrow_bandwidth", text, about="errors", subject=str(apart))]


def wide_bandwidth(
    fit: RankEquation, coef: Array, se: Array, reference: Root, rule: float
) -> list[Note]:
    """Describe estimates that more smoothing than the rule's has moved."""
    if not (apart := np.abs(coef - reference.coef) > se).any():
        return []
    text = (
        f"`bandwidth` moves the coefficient of {listing(np.array(fit.sample.layout.terms)[apart])} "
        f"by more than a standard error from its value at the rule's, {rule:.3g}. The intervals "
        "do not allow for this bias. The bandwidth is on the scale of log time."
    )
    return [Note("wide_bandwidth", text, about="errors", subject=str(apart))]
