"""One Cox model for each cause, on shared rows and weights."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._notes import Note
from ..._types import Array
from ...core._description import Description, cox_description, with_penalty
from ...core._estimability import (
    check_causes_are_seen,
    check_identified,
    diverged_effects,
    of_cause,
)
from ...core._model import (
    BandGrid,
    CoxApproximation,
    Derivative,
    Model,
    PartialScore,
    Request,
    Score,
    Solution,
)
from ...core._pseudo_data import Effects, PseudoData
from ...core._sample import Sample
from ...solvers._cox import CoxPoint, CoxProblem
from ...solvers._linalg import column_groups, invert_information, standardize, times_in_place
from ...solvers._newton import Maximum, is_large, maximize, quasi_newton
from ...solvers._risk_sets import RiskSets
from ...solvers._subdistribution_sets import Presence, SubdistributionSets
from ._curves import JumpSums, curve_derivatives
from ._hazards import Hazards


@dataclass(frozen=True, eq=False)
class CoxModel(Model):
    """A proportional hazards model for each cause, with an optional ridge penalty `alpha`."""

    ties: str = "breslow"
    alpha: float | None = None  # None if the estimator has no such parameter
    by_cause: bool = False  # whether the coefficients have a row for each cause, even for one
    included: Array | None = None  # (causes, terms): which covariates each cause has

    def effects(self, sample: Sample) -> Effects:
        """Give every cause its coefficients."""
        first, n_causes = Effects.of(sample.layout, 0), len(sample.outcome.causes)
        free = first.free.repeat(n_causes, axis=0)
        if self.included is not None:
            free = free & self.included
        return replace(first, causes=np.arange(n_causes), free=free, is_penalised=bool(self.alpha))

    def start(self, pseudo: PseudoData) -> "CoxFit":
        """Set up a fit."""
        return CoxFit(pseudo, self)

    def notes(self, fit: "CoxFit", solution: Solution, se: Array) -> list[Note]:
        """Note if event shares above 1 keep Efron's correction for ties from applying in full."""
        text = (
            "With ties this heavy, 'ipw' for the causes gets only part of Efron's correction, "
            "which biases effects and hazards towards Breslow's. Use 'aipw' or 'imputation'."
        )
        is_partial = self.ties == "efron" and fit.efron_shortfall() > 0.01
        return [Note("partial_efron", text)] if is_partial else []

    def describe(self, pseudo: PseudoData, solution: Solution | None) -> Description:
        """Describe the model, its method for ties and its penalty."""
        return with_penalty(cox_description(pseudo.sample, None, self.ties), self.alpha)

    def cox_approximation(self, pseudo: PseudoData, solution: Solution) -> CoxApproximation:
        """Return the model itself, with its method for ties and its penalty."""
        default = super().cox_approximation(pseudo, solution)
        return replace(default, ties=self.ties, alpha=self.alpha or 0.0)

    def band(self, hazard: Hazards, sample: Sample, request: Request) -> BandGrid:
        """Return the range of a curve's band."""
        cause = self.effects(sample).causes[request.cause]
        return hazard.band(sample, sample.measured(), request, cause)


class CoxFit:
    """The causes' partial likelihoods, on shared risk sets. `form` builds the fitted hazards."""

    def __init__(
        self, pseudo: PseudoData, model: CoxModel, form: Callable[..., Hazards] = Hazards
    ) -> None:
        check_causes_are_seen(sample := pseudo.sample)
        self.pseudo, self.sample, self._model, self._form = pseudo, sample, model, form
        outcome, effects = sample.outcome, model.effects(sample)
        self._included, self._causes = effects.free, effects.causes.tolist()
        # The solver's rows are in order of time, so that its sums read memory in order.
        self.order = np.argsort(outcome.time)
        time, stratum = outcome.time.take(self.order), sample.stratum.take(self.order)
        event = outcome.event
        if pseudo.competing:  # an event with no share in the one cause needs no slot
            event = event.copy()
            event[outcome.event] = pseudo.share(self._causes[0]) != 0
            event |= outcome.unknown
        entry = None if outcome.entry is None else outcome.entry.take(self.order)
        self.risk_sets = RiskSets.build(time, event.take(self.order), entry, stratum)
        self._event_order = outcome.event_rank(self.order.take(self.risk_sets.events))
        self._weight = outcome.weight.take(self.order)
        if pseudo.competing:
            self.risk_sets = SubdistributionSets.of(
                self.risk_sets, pseudo.competing, self.order, time, stratum
            )
        n_strata = len(sample.layout.stratum_levels)
        self.scaled = standardize(sample.covariates, stratum, n_strata, self.order)

    def _problem(self, cause: int) -> CoxProblem:
        terms, X = self._included[cause], self.scaled.values
        return CoxProblem(
            X if terms.all() else X.compress(terms, axis=1),
            self._weight,
            self.pseudo.share(self._causes[cause])[self._event_order],
            self.risk_sets,
            efron=self._model.ties == "efron",
            penalty=(self._model.alpha or 0) / self._scale(cause) ** 2,
        )

    def _scale(self, cause: int) -> Array:
        return self.scaled.scale[self._included[cause]]

    def _maximize(self, cause: int) -> Maximum[CoxPoint]:
        problem = self._problem(cause)
        start, n_steps = self._start(problem, cause)
        maximum = maximize(problem.at, start, is_costly=is_large(problem.X))
        return replace(maximum, n_iter=n_steps + maximum.n_iter)

    def _start(self, problem: CoxProblem, cause: int) -> tuple[CoxPoint, int]:
        """Return a starting point and the steps taken to it. Refuse unidentified coefficients."""
        sample, guess, terms = self.sample, self.pseudo.guess, self._included[cause]
        origin, n_steps = np.zeros(problem.X.shape[1]), 0
        coef = origin if guess is None else np.atleast_2d(guess)[cause, terms] * self._scale(cause)
        point = problem.at(coef)
        if not np.isfinite(point.value) and not np.isfinite((point := problem.at(origin)).value):
            raise ValueError(
                "AIPW's negative shares of competing events leave a risk set with no weight. Use "
                "method='imputation' or 'ipw'."
            )
        if is_large(problem.X) and (problem.share >= 0).all():
            inverse = invert_information(point.rough_information())[0]
            point, n_steps = quasi_newton(problem.at, point, inverse)
        if not self._model.alpha and np.any(point.unidentified()):
            point = problem.at(origin)  # where no large effect can hide a column's spread
            where = f" among the rows at risk{of_cause(sample, self._causes[cause])}"
            or_else = "" if self._model.alpha is None else ", or set `alpha` > 0"
            names = np.array(sample.layout.terms)[terms]
            check_identified(sample, names, *point.unidentified(), where, or_else)
        return point, n_steps

    def solve(self, *, with_influence: bool) -> Solution:
        """Fit the causes one at a time, so that only one's working arrays are held."""
        included, sets, model = self._included, self.risk_sets, self._model
        coef, unsettled = np.zeros(included.shape), np.zeros_like(included)
        jumps = np.empty((sets.n_slots, len(included)))
        n_units, parts = self.sample.outcome.n_units * with_influence, []
        inverse = np.zeros(included.shape * 2)
        n_iter, log_likelihood, failures = np.zeros(len(included), dtype=int), 0.0, []
        remedy = "Merge rare levels, drop the column, or set `alpha` > 0."
        remedy = "" if model.alpha is None else remedy
        for cause, terms in enumerate(included):
            maximum, scale = self._maximize(cause), self._scale(cause)
            point = maximum.point
            coef[cause, terms], jumps[:, cause] = point.coef / scale, point.hazard_jump
            unsettled[cause, terms], n_iter[cause] = maximum.unsettled, maximum.n_iter
            to_coef = point.inverse_information / scale
            inverse[cause, :, cause][terms[:, None] & terms] = (to_coef / scale[:, None]).ravel()
            log_likelihood += point.value
            failures += diverged_effects(self.sample, unsettled[cause], self._causes[cause], remedy)
            if with_influence and terms.any():
                parts.append(times_in_place(self._penalised_influence(point, cause), to_coef))
            del maximum, point
        if len(parts) == 1 and included.all():
            influence = parts[0]
        else:
            influence = np.zeros((n_units, coef.size))
            for cause in np.flatnonzero(included.any(axis=1))[: len(parts)]:
                influence.reshape(n_units, *coef.shape)[:, cause, included[cause]] = parts.pop(0)
        # The sandwich of a coefficient on its way to infinity is small, and means nothing.
        influence[:, unsettled.ravel()] = np.nan
        return Solution(
            coef=coef if model.by_cause else coef[0],
            hazard=self._form(coef, self.scaled.centre, sets.time, sets.stratum, jumps),
            influence=influence,
            inverse_information=inverse.reshape(coef.size, coef.size),
            unsettled=unsettled.ravel(),
            failures=failures,
            n_iter=n_iter if model.by_cause else int(n_iter[0]),
            log_likelihood=log_likelihood if model.has_likelihood else None,
        )

    def efron_shortfall(self) -> float:
        """Return the part of the risk set that tied events stand for but cannot take with them.

        A row leaves by its share held to 1, which falls short under inverse probability weighting.
        """
        sets, total = self.risk_sets, sum(map(self.pseudo.share, self._causes))
        excess = self._weight[sets.events] * np.maximum(total - 1, 0)[self._event_order]
        count = sets.at_event(np.ones(len(excess)))
        part = sets.at_event(excess) / sets.at_risk(self._weight)
        return float((count - 1) @ part / count.sum())

    def _score_influence(self, point: CoxPoint, cause: int) -> Array:
        """Return each unit's influence on the unpenalised score, in shape (units, terms)."""
        pseudo = self.pseudo
        score = point.score_by_group(pseudo.group.take(self.order), pseudo.n_groups)
        if pseudo.is_plain:
            return score
        to_share = None if pseudo.shares is None else point.score_to_shares()
        n_units = self.sample.outcome.n_units
        result = score if len(score) == n_units else np.empty((n_units, len(point.coef)))
        for at in column_groups(len(point.coef)):
            by_group = np.ascontiguousarray(score[:, at])
            by_event = None if to_share is None else to_share[:, at]
            presence: Presence = []
            if pseudo.competing:
                presence = [(point.problem.X[:, at], -point.hazard_jump[:, None])]
                presence.append((np.ones((len(point.risk), 1)), -point.jump_slope[:, at]))
            result[:, at] = self._influence(point, cause, by_group, by_event, presence)
        return result

    def _influence(
        self, point: CoxPoint, cause: int, by_group: Array, to_share: Any, presence: Presence
    ) -> Array:
        """Return the units' influence, from derivatives to the weights and the solver's events."""
        sets, cause = point.risk_sets, self._causes[cause]
        if not isinstance(sets, SubdistributionSets):
            return self.pseudo.influence_of(cause, by_group, to_share, self._event_order)
        competing = sets.sensitivity(point.risk, presence)
        return self.pseudo.influence_of(cause, by_group, to_share, self._event_order, competing)

    def _penalised_influence(self, point: CoxPoint, cause: int) -> Array:
        score, cohort = self._score_influence(point, cause), self.pseudo.cohort.outcome
        if self._model.alpha:
            # Weights are held at mean 1, so raising one strengthens the penalty against the rest.
            mass = cohort.sum_by_unit(cohort.subject_weight())
            score -= np.outer(mass / mass.sum(), point.problem.penalty * point.coef)
        return score

    def _point(self, hazards: Hazards, cause: int) -> CoxPoint:
        """Evaluate one cause's likelihood at its fitted coefficients."""
        coef = hazards.coef[cause, self._included[cause]]
        return self._problem(cause).at(coef * self._scale(cause))

    def derivatives(self, solution: Solution, cov: Array, asked: list[Request]) -> list[Derivative]:
        """Differentiate curves."""
        hazards, pseudo = solution.hazard, self.pseudo
        points = [self._point(hazards, cause) for cause in range(len(self._included))]
        terms = (self._causes, self._included, self.scaled.scale)
        rows = (pseudo.group[self.order], np.argsort(self._event_order))
        sums = JumpSums(pseudo, hazards, points, *terms, *rows, self._hazard_influence)
        return curve_derivatives(hazards, asked, sums.derivatives, sums.n_cells, sums.as_cumulative)

    def _hazard_influence(self, point: CoxPoint, cause: int, loading: Array) -> Array:
        """Differentiate any weighted sums of the jumps, row by row."""
        presence = [(np.ones((len(point.risk), 1)), loading * point.jump_sensitivity[0][:, None])]
        moved = point.hazard_sensitivity(loading)
        by_group = self.pseudo.by_group(moved.weight, self.order)
        return self._influence(point, cause, by_group, moved.share, presence)

    def score_influence(self, solution: Solution) -> Array:
        """Return each unit's influence on the score, at another fit's coefficients."""
        points = (self._point(solution.hazard, cause) for cause in range(len(self._included)))
        return np.hstack([self._score_influence(point, at) for at, point in enumerate(points)])

    def null_score(self) -> Score:
        """Give the first cause's score at coefficients of 0, in the user's units."""
        point, scale = self._problem(0).at(0 * self._scale(0)), self._scale(0)
        influence = self._score_influence(point, 0) * scale
        return point.gradient * scale, point.information * np.outer(scale, scale), influence

    def partial_scores(self, solution: Solution) -> list[PartialScore]:
        """Return each cause's partial likelihood score, row by row."""
        causes = range(len(self._included))
        return [self._partial_score(self._point(solution.hazard, at), at) for at in causes]

    def _partial_score(self, point: CoxPoint, cause: int) -> PartialScore:
        events = self.risk_sets.events
        observed, deviation = point.problem.observed, np.zeros(point.problem.X.shape)
        deviation[events] = point.event_deviation()

        def with_event_weights(factor: Array) -> Score:
            weighted = point.problem.with_event_weights(factor[events]).at(point.coef)
            return weighted.gradient, weighted.information, self._score_influence(weighted, cause)

        parts = (self._scale(cause), observed, point.expected, deviation, with_event_weights)
        return PartialScore(self.sample.at(self.order), self._included[cause], *parts)
