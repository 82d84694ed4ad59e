"""The spline model as the rest of the package sees it."""

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import TYPE_CHECKING, ClassVar, Self

import numpy as np

from ..._checks import listing, series
from ..._notes import Note, warn
from ..._types import Array
from ...core._description import (
    Description,
    cause_name,
    hazard_of,
    independent_censoring,
    strata_sentence,
)
from ...core._estimability import of_cause
from ...core._model import Model, Request, Solution
from ...core._pseudo_data import Effects, Feature, PseudoData
from ...core._sample import Outcome, Sample
from ...solvers._arrays import thin
from ._fit import SplineFit, SplineSettings
from ._hazard import SplineHazard

if TYPE_CHECKING:
    from ...core._predictor import Predictor

_MOST_UNSEEN = 0.02  # chance of an event before anybody entered
_MOST_ERROR, _MOST_ROWS = 0.02, 0.01  # in a risk, and the part of the rows that may have it
_MOST_OPEN = 0.05  # chance of an event before the first visit
_MANY_STRATA, _EVENTS_PER_STRATUM = 5, 20


@dataclass(frozen=True, eq=False)
class SplineModel(Model):
    """Royston and Parmar's model of each cause, on the scale of the log cumulative hazard."""

    accepts: ClassVar[frozenset[Feature]] = Model.accepts | {"intervals"}
    is_parametric: ClassVar[bool] = True

    settings: SplineSettings

    @property
    def is_proportional(self) -> bool:  # type: ignore[override]
        """Tell whether every effect is constant."""
        return not self.settings.varying.any()

    def effects(self, sample: Sample) -> Effects:
        """Give every cause a coefficient for each constant effect."""
        included, is_constant = self.settings.included, ~self.settings.varying
        first = Effects.of(sample.layout, 0, np.flatnonzero(is_constant))
        return replace(
            first, causes=np.arange(len(included)), free=first.free & included[:, is_constant]
        )

    def start(self, pseudo: PseudoData) -> SplineFit:
        """Set up a fit. A submodel takes the whole model's knots, so that the two compare."""
        sample, model = pseudo.sample, self
        if not (sample.layout.free_terms.all() or self.settings.df or self.settings.knots):
            whole = replace(sample, layout=replace(sample.layout, omitted=()))
            solution = self.start(replace(pseudo, sample=whole)).solve(with_influence=False)
            model = self.for_refits(solution, sample, [])
        included = self.settings.included & sample.layout.free_terms
        return SplineFit(pseudo, replace(model.settings, included=included))

    def for_refits(self, solution: Solution, sample: Sample, asked: list[Request]) -> Self:
        """Keep the knots."""
        knots = [spline.knots for spline in solution.hazard.splines]
        return replace(self, settings=replace(self.settings, knots=knots))

    def notes(self, fit: SplineFit, solution: Solution, se: Array) -> list[Note]:
        """Describe causes that can hide each other, and splines that the data cannot support."""
        sample = fit.pseudo.sample
        n_strata, outcome = len(np.unique(sample.stratum)), sample.outcome
        n_events = outcome.event.sum() / len(outcome.causes) / n_strata
        text = (
            f"Each of the {n_strata} strata has its own spline, from about {n_events:.0f} events. "
            "With so few, effects are biased away from none. Merge strata, or give them as "
            "`cluster`. For matched sets with exact times, use CauseSpecificCox."
        )
        are_small = n_strata >= _MANY_STRATA and n_events < _EVENTS_PER_STRATUM
        notes = _hidden_events(outcome) + [Note("small_strata", text)] * bool(are_small)
        for cause in fit.held_back:
            df = len(solution.hazard.splines[cause].knots) - 1
            text = (
                f"Some stratum or varying effect has too few events{of_cause(sample, cause)}, or "
                f"too short a follow-up, for a df above {df}. That limits all the splines, so "
                "curves may be biased. Check them with plot_fit, and merge that stratum or level."
            )
            notes.append(Note("limited_df", text, subject=str(cause)))
        return notes + ([] if self.is_proportional else _untypical_curves(sample, solution.hazard))

    def gaps(self, hazard: SplineHazard, sample: Sample) -> Array:
        """List the stretch before a late first visit, unless the model is Weibull's.

        If common visits left AIC no shape to choose, list all the stretches between them.
        """
        times = sample.outcome.take(sample.outcome.event).seen_times
        n_knots = max(len(spline.knots) for spline in hazard.splines)
        stretches, strata = list(pairwise([0, *times[:n_knots]])), np.arange(len(hazard.centre))
        if self.settings.df or len(times) > n_knots:
            survival = hazard.predict("survival", hazard.centre, strata, times[:1])[:, 0, 0]
            stretches, strata = stretches[: int(n_knots > 2)], strata[survival < 1 - _MOST_OPEN]
        return np.array([(at, *ends) for at in strata for ends in stretches]).reshape(-1, 3)

    def check_curves(self, kind: str, predictor: "Predictor") -> None:
        """Warn of curves that count a long time before anybody was followed."""
        unseen = predictor.fitted.unseen.max()  # type: ignore[attr-defined]
        if kind != "hazard" and unseen > _MOST_UNSEEN:
            warn(
                "before_follow_up",
                "The curves start at time 0, before anybody had entered. There they extrapolate "
                f"the spline, to a risk of {unseen:.0%} by the first entry, which the data cannot "
                "check. For risks from then on, divide by the survival at that time, or measure "
                "`time`, `entry` and `upper` from it. Hazards and their ratios are not affected.",
            )

    def describe(self, pseudo: PseudoData, solution: Solution | None) -> Description:
        """Name the degrees of freedom and how they were chosen, and any varying effects."""
        sample, settings = pseudo.sample, self.settings
        text = (
            f"A flexible parametric model (Royston and Parmar, 2002) was fitted to "
            f"{hazard_of(sample, None)} by maximum likelihood, with the log cumulative hazard as a "
            "natural cubic spline of log time."
        )
        counts = [str(settings.df)] if settings.df else []
        if solution:
            counts = [str(len(spline.knots) - 1) for spline in solution.hazard.splines]
        if len(set(counts)) > 1:
            counts = [f"{n} for {cause_name(sample.outcome, at)}" for at, n in enumerate(counts)]
        how = [series(dict.fromkeys(counts))] * bool(counts)
        if not settings.df:
            how.append("chosen by Akaike's criterion")
        text += f" Its degrees of freedom were {', '.join(how)}."
        if not settings.df:
            text += " The curves' standard errors allow for that choice (Buckland et al., 1997)."
        text += strata_sentence(sample, "spline")
        terms = np.array(sample.layout.terms, dtype=object)[settings.varying]
        if len(terms):
            text += f" The effect of {series(terms)} was such a spline too."
        constant = "hazards are proportional" + " but for the varying effects" * bool(len(terms))
        assumes = [constant, "the spline has the right shape", independent_censoring(sample)]
        return Description("spline model of the hazard", text, assumes)


def _hidden_events(outcome: Outcome) -> list[Note]:
    """Describe causes that are mostly timed exactly, beside others that are found at visits."""
    cause, between = (each[outcome.cause >= 0] for each in (outcome.cause, outcome.between))
    part = np.bincount(cause, between) / np.bincount(cause)
    exact, found = outcome.causes[part < 0.5], outcome.causes[part >= 0.5]
    text = (
        f"Cause {listing(exact)} is timed exactly, but {listing(found)} is found only at visits. "
        f"If it can occur unseen between the last visit and an event of {listing(exact)}, as a "
        "progression can before a death, then this fit misses those events, and its hazards and "
        "risks are biased. That needs an illness-death model, such as R's msm or SmoothHazard."
    )
    return [Note("hidden_events", text)] if len(exact) and len(found) else []


def _untypical_curves(sample: Sample, hazard: SplineHazard) -> list[Note]:
    """Describe varying effects that would make some rows' survival rise."""
    rows = thin(np.arange(len(sample.stratum)), 5000)
    design, rises = hazard.design(sample.covariates[rows], sample.stratum[rows]), []
    for spline in hazard.splines:
        basis = spline.basis(np.linspace(spline.knots[0], spline.knots[-1], 30))
        survival = np.exp(-np.exp((design @ spline.values @ basis.T).clip(max=10)))
        rises.append((survival - np.minimum.accumulate(survival, axis=1)).max(axis=1))
    part = np.mean(np.max(rises, axis=0) > _MOST_ERROR)
    text = (
        f"For {part:.0%} of the rows, the varying effects would make survival rise. Their curves "
        "are held level there, and are not reliable. Take the logarithm of a skewed column, lower "
        "`df`, or make the effect constant."
    )
    return [Note("untypical_curves", text)] if part > _MOST_ROWS else []
