"""The parts of a fitted Cox model's score, in one form for each kind of fit."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from .._types import Array
from ..data._sample import Sample
from ..inference._hazards import Hazards
from ._auxiliary_fit import InducedFit
from ._cause_specific_fit import CauseSpecificFit
from ._noise_fit import NoisyFit

Score = tuple[Array, Array, Array]  # its value, its information, and each unit's influence on it


@dataclass(frozen=True, eq=False)
class PartialScore:
    """One cause's fit, row by row. Columns are standardised, and only those that `terms` marks."""

    sample: Sample
    terms: Array
    scale: Array
    observed: Array  # each row's event mass
    expected: Array
    deviation: Array  # of each event's covariates from their mean in its risk set; else 0
    emphasised: Callable[[Array], Score]  # with each row's event counted this many times


def of_shares(fit: CauseSpecificFit, hazards: Hazards, cause: int) -> PartialScore:
    """Describe a fit with fractional events or estimated weights."""
    point, events = fit.point(hazards, cause), fit.risk_sets.events
    observed, deviation = np.zeros(len(fit.order)), np.zeros(point.problem.X.shape)
    observed[events], deviation[events] = point.problem.event_mass, point.event_deviation()

    def emphasised(factor: Array) -> Score:
        own = point.problem.emphasised(factor[events]).at(point.coef)
        return own.gradient, own.information, fit.by_unit(own.score_sensitivity(), cause)

    terms, sample = fit.settings.included[cause], fit.sample.at(fit.order)
    scale = fit.scaled.scale[terms]
    return PartialScore(sample, terms, scale, observed, point.expected, deviation, emphasised)


def of_induced(fit: InducedFit, coef: Array) -> PartialScore:
    """Describe a fit with induced risks."""
    sample, free = fit.sample, fit.sample.layout.free_terms
    expected, deviation = np.zeros(len(sample.stratum)), np.zeros(sample.covariates.shape)
    for stratum, point in zip(fit.strata, fit.at(coef).points, strict=True):
        events = stratum.rows[stratum.problem.risk_sets.events]
        expected[stratum.rows] = point.expected
        deviation[np.ix_(events, stratum.terms)] = point.event_deviation()

    def emphasised(factor: Array) -> Score:
        strata = [
            replace(s, problem=replace(s.problem, emphasis=factor[s.rows])) for s in fit.strata
        ]
        total = fit.at(coef, strata)
        return _only(free, total.gradient, total.information, fit.score_influence(total))

    observed = sample.outcome.weight * sample.outcome.event
    parts = (observed, expected, deviation[:, free], emphasised)
    return PartialScore(sample, free, fit.scale[free], *parts)


def of_noisy(fit: NoisyFit, coef: Array) -> PartialScore:
    """Describe a fit to noisy covariates, by the corrected or the calibrated partial likelihood."""
    evaluate, free = (
        partial(fit.partial_likelihood, coef=coef * fit.scale),
        fit.sample.layout.free_terms,
    )
    point, events = evaluate(fit.problem), fit.problem.risk_sets.events

    def emphasised(factor: Array) -> Score:
        own = evaluate(fit.problem.emphasised(factor[events]))
        influence = fit.sample.outcome.sum_by_unit(fit.score_influence(own))
        return _only(free, own.gradient, own.information, influence)

    parts = (point.event_mass, point.cox.expected, point.deviation()[:, free], emphasised)
    return PartialScore(fit.sample, free, fit.scale[free], *parts)


def _only(terms: Array, score: Array, information: Array, influence: Array) -> Score:
    return score[terms], information[np.ix_(terms, terms)], influence[:, terms]
