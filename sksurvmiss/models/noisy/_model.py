"""The Cox model for noisy covariates, as inference and prediction see it."""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import ClassVar

import numpy as np

from ..._checks import series
from ..._notes import Note
from ..._types import Array
from ...core._description import Description, cox_description
from ...core._estimability import diverged_effects
from ...core._model import (
    BandGrid,
    CoxApproximation,
    Derivative,
    Model,
    PartialScore,
    Request,
    Score,
    Solution,
    only,
)
from ...core._pseudo_data import Effects, Feature, PseudoData
from ...core._sample import Sample
from ...solvers._information import effective_count
from ._curves import EntryCurve, hazard_derivative
from ._design import NoiseDesign
from ._hazard import NoisyHazard
from ._notes import (
    dependent_entry,
    doubtful_noise,
    heavy_truncation,
    is_heavily_truncated,
    misshapen_errors,
    uneven_precision,
)
from ._problem import NoisyProblem, NoisySolution

_ENTRY_DISTRIBUTION = {
    "augmented": "with their distribution fixed at a weighted estimate (Chen and Yi, 2020)",
    "profile": "and maximised over their distribution",
}


@dataclass(frozen=True, eq=False)
class NoisyModel(Model):
    """A Cox model for one `cause`, with the correction for measurement error in `design`."""

    accepts: ClassVar[frozenset[Feature]] = Model.accepts | {"noise"}

    cause: int
    design: NoiseDesign

    def effects(self, sample: Sample) -> Effects:
        """Describe the one cause's coefficients."""
        return Effects.of(sample.layout, self.cause)

    def start(self, pseudo: PseudoData) -> "NoisyFit":
        """Set up a fit."""
        return NoisyFit(NoisyProblem(pseudo, self.design, self.cause))

    def cox_approximation(self, pseudo: PseudoData, solution: Solution) -> CoxApproximation:
        """Take the observed values. Heavy-tailed weights of the entry times rest on fewer units."""
        default = super().cox_approximation(pseudo, solution)
        if self.design.method != "augmented" or pseudo.cohort.outcome.entry is None:
            return default
        fit = NoisyProblem(pseudo, self.design, self.cause)
        if not is_heavily_truncated(fit, coef := solution.coef * fit.scale):
            return default
        outcome, stratum = fit.sample.outcome, fit.sample.stratum
        mass = fit.distribution(coef).mass * np.bincount(stratum, outcome.weight)[stratum]
        # Most samples lack the largest weights, and so count too many. Simulations chose the half.
        return replace(default, max_dof=float(effective_count(outcome.sum_by_unit(mass))) / 2)

    def notes(self, fit: "NoisyFit", solution: Solution, se: Array) -> list[Note]:
        """List the doubts about the measurement errors and the entry times."""
        problem, scaled = fit.problem, fit.scaled
        notes = doubtful_noise(problem) + uneven_precision(problem)
        notes += dependent_entry(problem, scaled) + misshapen_errors(problem, scaled.coef)
        return notes + heavy_truncation(problem, scaled)

    def describe(self, pseudo: PseudoData, solution: Solution | None) -> Description:
        """Add to the Cox model's description what was done about the errors and the entry times."""
        design, cause = self.design, self.cause
        cox, names = cox_description(pseudo.cohort, cause), series(design.columns.names)
        label, text, assumes = cox.label, cox.text, list(cox.assumes)
        if design.columns.are_derived:
            text += f" The mean of the replicates was used for {names}."
        if design.model is not None and design.corrects:
            way, cited = "the corrected partial likelihood", "Chen and Yi, 2020"
            if design.method == "calibration":
                way, cited = "regression calibration", "Prentice, 1982"
            label += f"; {way.removeprefix('the ')}"
            text += f" Measurement error in {names} was allowed for by {way} ({cited}). "
            text += design.model._describe(design.columns)
            assumes.append(
                "measurement errors are additive, normal with mean 0, and independent of the true "
                "values and the outcome"
            )
        elif names:
            label += "; measurement error ignored"
            text += f" Measurement error in {names} was ignored, which is biased in general."
        # As in the fit, entries that precede every event add nothing to the likelihood.
        how = _ENTRY_DISTRIBUTION.get(design.method)
        if how and NoisyProblem(pseudo, design, cause).entries.before.stop.any():
            label += "; likelihood of the entry times"
            text += f" The likelihood of the entry times was added, {how}."
            assumes.append("entry is independent of the covariates")
        return Description(label, text, assumes)

    def band(self, hazard: NoisyHazard, sample: Sample, request: Request) -> BandGrid:
        """Return the range of a curve's band."""
        return hazard.hazards.band(sample, sample.measured(), request, self.cause)


class NoisyFit:
    """Solves a `NoisyProblem`, and gives its results in the user's units."""

    def __init__(self, problem: NoisyProblem) -> None:
        self.problem, self.pseudo = problem, problem.pseudo

    @cached_property
    def scaled(self) -> NoisySolution:
        """Give the solution for standardised columns."""
        return self.problem.solve(with_influence=True)

    @cached_property
    def entry_curve(self) -> EntryCurve:
        """Give the distribution of the entry times."""
        return EntryCurve(self.problem, self.scaled)

    def solve(self, *, with_influence: bool) -> Solution:
        """Fit by the design's method."""
        problem, scale = self.problem, self.problem.scale
        found = self.scaled = problem.solve(with_influence=with_influence)
        influence = np.empty((0, len(scale))) if found.influence is None else found.influence
        return Solution(
            coef=found.coef / scale,
            hazard=problem.hazard(found.coef),
            influence=influence / scale,
            inverse_information=found.inverse_information / np.outer(scale, scale),
            unsettled=found.unsettled,
            failures=diverged_effects(problem.sample, found.unsettled, problem.cause),
            n_iter=found.n_iter,
            log_likelihood=found.log_likelihood,
        )

    def derivatives(self, solution: Solution, cov: Array, asked: list[Request]) -> list[Derivative]:
        """Differentiate curves of the hazard, or for kind "entry" the entry times' distribution."""
        if asked[0].kind == "entry":
            return list(map(self.entry_curve.derivative, asked))
        point = self.problem.at(solution.coef * self.problem.scale)
        return [hazard_derivative(self.problem, point, solution.hazard, r) for r in asked]

    def partial_scores(self, solution: Solution) -> list[PartialScore]:
        """Describe the score of the corrected or the calibrated partial likelihood."""
        fit, free = self.problem, self.problem.sample.layout.free_terms
        evaluate = partial(fit.partial_likelihood, coef=solution.coef * fit.scale)
        point, events = evaluate(fit.problem), fit.problem.risk_sets.events

        def with_event_weights(factor: Array) -> Score:
            weighted = evaluate(fit.problem.with_event_weights(factor[events]))
            return only(
                free, weighted.gradient, weighted.information, fit.score_influence(weighted)
            )

        text = (
            "Calibrated values have effects that fade with time even if the true ones do not, so "
            "this test rejects too often. Test the fit of method='corrected'."
        )
        is_calibrated = fit.design.corrects and fit.design.method == "calibration"
        notes = (Note("calibrated_trend", text),) if is_calibrated else ()
        parts = (
            point.event_mass,
            point.cox.expected,
            point.deviation()[:, free],
            with_event_weights,
        )
        return [PartialScore(fit.sample, free, fit.scale[free], *parts, notes)]
