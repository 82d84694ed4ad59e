"""The spline model as the rest of the package sees it."""

from dataclasses import dataclass, replace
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
from ...core._model import Model, Request, Solution
from ...core._pseudo_data import Effects, Feature, PseudoData
from ...core._sample import Outcome, Sample
from ._fit import MOST_AUTO_DF, SplineFit, SplineSettings

if TYPE_CHECKING:
    from ...core._predictor import Predictor

_MOST_UNSEEN = 0.02  # chance of an event before anybody entered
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
        return replace(first, causes=np.arange(len(included)), free=included[:, is_constant])

    def start(self, pseudo: PseudoData) -> SplineFit:
        """Set up a fit."""
        return SplineFit(pseudo, self.settings)

    def for_refits(self, solution: Solution, sample: Sample, asked: list[Request]) -> Self:
        """Keep the knots."""
        knots = [spline.knots for spline in solution.hazard.splines]
        return replace(self, settings=replace(self.settings, knots=knots))

    def notes(self, fit: SplineFit, solution: Solution, se: Array) -> list[Note]:
        """Describe causes that can hide each other, and strata too small for their own splines."""
        sample = fit.pseudo.sample
        n_strata, outcome = len(np.unique(sample.stratum)), sample.outcome
        n_events = outcome.event.sum() / len(outcome.causes) / n_strata
        text = (
            f"Each of the {n_strata} strata has its own spline, from about {n_events:.0f} events. "
            "With so few, effects are biased away from none. Merge strata, or give them as "
            "`cluster`. For matched sets with exact times, use CauseSpecificCox."
        )
        are_small = n_strata >= _MANY_STRATA and n_events < _EVENTS_PER_STRATUM
        return _hidden_events(outcome) + [Note("small_strata", text)] * bool(are_small)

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
            how.append(f"chosen from 1 to {MOST_AUTO_DF} by Akaike's criterion")
        text += f" Its degrees of freedom were {', '.join(how)}."
        if not settings.df:
            text += " The curves' standard errors allow for that choice (Buckland et al., 1997)."
        text += strata_sentence(sample, "spline")
        terms = np.array(sample.layout.terms, dtype=object)[settings.varying]
        if len(terms):
            text += f" The effect of {series(terms)} was such a spline too."
        constant = (
            "the other hazard ratios are constant" if len(terms) else "hazards are proportional"
        )
        assumes = [constant, "the spline has the right shape", independent_censoring(sample)]
        return Description("spline model of the hazard", text, assumes)


def _hidden_events(outcome: Outcome) -> list[Note]:
    """Describe causes that are mostly timed exactly, beside others that are found at visits."""
    known = outcome.cause >= 0
    part = np.bincount(outcome.cause[known], outcome.between[known]) / np.bincount(
        outcome.cause[known]
    )
    exact, found = outcome.causes[part < 0.5], outcome.causes[part >= 0.5]
    text = (
        f"Cause {listing(exact)} is timed exactly, but {listing(found)} is found only at visits. "
        f"If it can occur unseen between the last visit and an event of {listing(exact)}, as a "
        "progression can before a death, then this fit misses those events, and its hazards and "
        "risks are biased. That needs an illness-death model, such as R's msm or SmoothHazard."
    )
    return [Note("hidden_events", text)] if len(exact) and len(found) else []
