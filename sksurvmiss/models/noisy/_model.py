"""The Cox model for noisy covariates, as inference and prediction see it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Self

import numpy as np
import pandas as pd

from ..._checks import check_option, listing
from ..._notes import Note
from ..._types import Array
from ...core._description import Description, cox_description, series
from ...core._estimability import diverged_effects
from ...core._model import (
    BandGrid,
    Derivative,
    Model,
    PartialScore,
    Request,
    Score,
    Solution,
    StandIn,
    only,
)
from ...core._pseudo_data import Effects, PseudoData
from ...core._sample import Sample
from ...inputs._coding import Coding
from ...inputs._layout import Layout, encode
from ...nuisance._noise import NoisyColumns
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
from ._problem import ENTRY_METHODS, NoisyProblem, NoisySolution

_ENTRY_DISTRIBUTION = {
    "augmented": "with their distribution fixed at a weighted estimate (Chen and Yi, 2020)",
    "profile": "and maximised over their distribution",
}


@dataclass(frozen=True, eq=False)
class NoisyModel(Model):
    """The settings."""

    cause: int
    design: NoiseDesign
    predict_from: str = "true"

    def effects(self, sample: Sample) -> Effects:
        """Describe the one cause's coefficients."""
        return Effects.of(sample.layout, self.cause)

    def start(self, pseudo: PseudoData) -> "NoisyFit":
        """Set up a fit."""
        return NoisyFit(NoisyProblem(pseudo, self.design, self.cause))

    def stand_in(self, pseudo: PseudoData, solution: Solution) -> StandIn:
        """Take the observed values. Heavy-tailed weights of the entry times rest on fewer units."""
        own = super().stand_in(pseudo, solution)
        if self.design.method != "augmented" or pseudo.cohort.outcome.entry is None:
            return own
        fit = NoisyProblem(pseudo, self.design, self.cause)
        if not is_heavily_truncated(fit, coef := solution.coef * fit.scale):
            return own
        outcome, stratum = fit.sample.outcome, fit.sample.stratum
        mass = fit.distribution(coef).mass * np.bincount(stratum, outcome.weight)[stratum]
        # Most samples lack the largest weights, and so count too many. Simulations chose the half.
        return replace(own, most_dof=float(effective_count(outcome.sum_by_unit(mass))) / 2)

    def notes(self, fit: "NoisyFit", solution: Solution, se: Array) -> list[Note]:
        """Judge the errors and the entry times."""
        problem, own = fit.problem, fit.scaled
        notes = doubtful_noise(problem) + uneven_precision(problem) + dependent_entry(problem, own)
        return notes + misshapen_errors(problem, own.coef) + heavy_truncation(problem, own)

    def describe(self, pseudo: PseudoData, solution: Solution | None) -> Description:
        """Say what was done about the errors, and with the entry times."""
        return describe_noise(pseudo, self.design, self.cause)

    @property
    def is_ordinary(self) -> bool:
        """Tell whether neither noise nor the entry times' likelihood plays a part."""
        return not self.design.corrects and self.design.method not in ENTRY_METHODS

    @property
    def risk_needs_strata(self) -> bool:
        """Tell whether profiles are noisy, and so are calibrated within their strata."""
        return self.design.corrects and self.predict_from == "noisy"

    @property
    def design_columns(self) -> NoisyColumns:
        """Give the noise model's columns."""
        return self.design.columns

    def design_terms(self, frame: pd.DataFrame) -> Array:
        """Give the best values, also by their part of the error, which weakens every relation."""
        design = self.design
        if design.model is None or not design.columns.all_sources:
            return super().design_terms(frame)
        values = encode(design.with_covariates(frame), tuple(map(Coding, design.columns.names)))
        best = design.model._measure(design.columns, values, design.read_sources(frame))
        error = np.einsum("pii->pi", best.overlap)[best.pattern]
        return np.hstack([best.values, (best.values - best.values.mean(axis=0)) * error, error])

    def profiles(self, frame: pd.DataFrame, layout: Layout, read: Callable[..., Array]) -> Array:
        """Give each row's best values, and if they are noisy, what calibration needs."""
        check_option("predict_from", self.predict_from, ("true", "noisy"))
        design, covariates = self.design, read(self.design.with_covariates(frame))
        if design.model is None or not design.corrects:
            return covariates
        noisy, sources = design.positions(layout), design.read_sources(frame)
        measured = design.model._measure(design.columns, covariates[:, noisy], sources)
        covariates[:, noisy] = measured.values
        if self.predict_from == "true":
            return covariates
        overlap = measured.overlap[measured.pattern].reshape(len(frame), -1)
        return np.hstack([covariates, design.read_auxiliaries(frame, layout), overlap])

    def of_cohort(self) -> Self:
        """Read the rows as the noisy values that they are, or the curves would spread too far."""
        return replace(self, predict_from="noisy")

    def intervened(
        self, changed: list[Array], observed: Callable[[], tuple[Array, Array]], layout: Layout
    ) -> list[Array]:
        """Calibrate on what was observed: setting a column tells nothing about the others."""
        if not self.risk_needs_strata:
            return changed
        (rows, strata), terms = observed(), slice(len(layout.terms))
        is_set = np.any([own[:, terms] != rows[:, terms] for own in changed], axis=(0, 1))
        values = (np.where(is_set, own[:, terms], np.nan) for own in changed)
        return [np.column_stack([rows, own, strata]) for own in values]

    def check_change(self, frame: pd.DataFrame, base: pd.DataFrame) -> None:
        """Refuse a change in only some of the columns that hold one covariate."""
        columns = self.design.columns
        for name, sources in zip(columns.names, columns.sources, strict=True):
            held = [own for own in dict.fromkeys([name, *sources]) if own in frame and own in base]
            new, old = (encode(own, tuple(map(Coding, held))) for own in (frame, base))
            moves = ~np.isclose(new, old, 0, 0, equal_nan=True).all(axis=0)
            if moves.any() and not np.isnan(new[:, ~moves]).all():
                raise ValueError(
                    f"Only some of {listing(held)} change, which leaves the true value of {name!r} "
                    f"open. Keep just the column {name!r}, with true values in it; in standardize, "
                    "without `y`."
                )

    def check_curves(self, kind: str, sample: Sample) -> None:
        """Refuse an average over true values, too, since every cause selects among those."""
        super().check_curves(kind, sample)
        if self.risk_needs_strata and len(sample.outcome.causes) > 1:
            raise ValueError(
                "With predict_from='noisy' a curve averages over the true values of those still at "
                "risk. That needs the hazards of all causes, and this fit has one. Set "
                "predict_from='true', and give rows of true values; in standardize, without `y`."
            )

    def band(self, hazard: NoisyHazard, sample: Sample, request: Request) -> BandGrid:
        """Return the range of a curve's band."""
        return hazard.hazards.band(sample, sample, request, self.cause)


class NoisyFit:
    """The working state of a fit."""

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
        own = self.scaled = problem.solve(with_influence=with_influence)
        return Solution(
            coef=own.coef / scale,
            hazard=problem.hazard(own.coef),
            influence=np.empty((0, len(scale))) if own.influence is None else own.influence / scale,
            inverse_information=own.inverse_information / np.outer(scale, scale),
            unsettled=own.unsettled,
            failures=diverged_effects(problem.sample, own.unsettled, problem.cause),
            n_iter=own.n_iter,
            log_likelihood=own.log_likelihood,
        )

    def derivatives(self, solution: Solution, cov: Array, asked: list[Request]) -> list[Derivative]:
        """Differentiate curves, or those of the kind "entry"."""
        if asked[0].kind == "entry":
            return list(map(self.entry_curve.derivative, asked))
        point = self.problem.at(solution.coef * self.problem.scale)
        return [hazard_derivative(self.problem, point, solution.hazard, r) for r in asked]

    def partial_scores(self, solution: Solution) -> list[PartialScore]:
        """Describe the score of the corrected or the calibrated partial likelihood."""
        fit, free = self.problem, self.problem.sample.layout.free_terms
        evaluate = partial(fit.partial_likelihood, coef=solution.coef * fit.scale)
        point, events = evaluate(fit.problem), fit.problem.risk_sets.events

        def emphasised(factor: Array) -> Score:
            own = evaluate(fit.problem.emphasised(factor[events]))
            return only(free, own.gradient, own.information, fit.score_influence(own))

        text = (
            "Calibrated values have effects that fade with time even if the true ones do not, so "
            "this test rejects too often. Test the fit of method='corrected'."
        )
        notes = (text,) if fit.design.corrects and fit.design.method == "calibration" else ()
        parts = (point.event_mass, point.cox.expected, point.deviation()[:, free], emphasised)
        return [PartialScore(fit.sample, free, fit.scale[free], *parts, notes)]


def describe_noise(pseudo: PseudoData, design: NoiseDesign, cause: int) -> Description:
    """Add to the Cox model's description whatever the method did to it."""
    cox, names = cox_description(pseudo.cohort, cause), series(design.columns.names)
    label, text, assumes = cox.label, cox.text, list(cox.assumes)
    if design.columns.are_derived:
        text += f" The mean of the replicates was used for {names}."
    if design.model is not None and design.corrects:
        way, cited = "the corrected partial likelihood", "Chen and Yi, 2020"
        if design.method == "calibration":
            way, cited = "regression calibration", "Prentice, 1982"
        label += f"; {way.removeprefix('the ')}"
        text += (
            f" Measurement error in {names} was allowed for by {way} ({cited}). "
            f"{design.model._describe(design.columns)}"
        )
        assumes.append(
            "measurement errors are additive, normal with mean 0, and independent of the true "
            "values and the outcome"
        )
    elif names:
        label += "; measurement error ignored"
        text += f" Measurement error in {names} was ignored, which is biased in general."
    # As in the fit, entries that precede every event add nothing to the likelihood.
    if (
        design.method in ENTRY_METHODS
        and NoisyProblem(pseudo, design, cause).entries.before.stop.any()
    ):
        label += "; likelihood of the entry times"
        text += (
            f" The likelihood of the entry times was added, {_ENTRY_DISTRIBUTION[design.method]}."
        )
        assumes.append("entry is independent of the covariates")
    return Description(label, text, assumes)
