"""One Cox model for each cause, on shared rows and weights."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from ..._notes import Note
from ..._types import Array
from ...data._effects import Effects
from ...data._pseudo import PseudoData, Pull
from ...data._sample import Sample
from ...solvers._cox import CoxPoint, CoxProblem
from ...solvers._linalg import column_groups
from ...solvers._newton import Maximum, maximize
from ...solvers._risk_sets import RiskSets
from ...solvers._scaling import standardize
from ...solvers._sensitivity import Sensitivity
from .._band_grid import BandGrid
from .._interface import Derivative, Model, PartialScore, Request, Score, Solution, StandIn
from .._support import check_causes_are_seen, check_identified, diverged_effects, of_cause
from ._hazards import Hazards, Sums, curve_derivatives
from ._running import weight_sensitivity


@dataclass(frozen=True, eq=False)
class CoxModel(Model):
    """The settings of the Cox models."""

    ties: str = "breslow"
    alpha: float | None = None  # None if the estimator has no such parameter
    by_cause: bool = False  # whether the coefficients have a row for each cause, even for one
    included: Array | None = None  # (causes, terms): which covariates each cause has

    def effects(self, sample: Sample) -> Effects:
        """Give every cause its coefficients."""
        own, n_causes = Effects.of(sample.layout, 0), len(sample.outcome.causes)
        free = np.tile(own.free, (n_causes, 1)) & (True if self.included is None else self.included)
        return replace(own, causes=np.arange(n_causes), free=free, is_penalised=bool(self.alpha))

    def start(self, pseudo: PseudoData) -> "CoxFit":
        """Set up a fit."""
        return CoxFit(pseudo, self)

    def notes(self, fit: "CoxFit", solution: Solution, se: Array) -> list[Note]:
        """Describe ties that shares above 1 cannot honour."""
        text = (
            "With ties this heavy, 'ipw' for the causes gets only part of Efron's correction, "
            "which biases effects and hazards towards Breslow's. Use 'aipw' or 'imputation'."
        )
        return [Note(text)] if self.ties == "efron" and fit.efron_shortfall() > 0.01 else []

    def stand_in(self, pseudo: PseudoData, solution: Solution) -> StandIn:
        """Keep the ties and the penalty."""
        return replace(super().stand_in(pseudo, solution), ties=self.ties, alpha=self.alpha or 0.0)

    def horizon(self, hazard: Any, sample: Sample, X: Array, strata: Array) -> Array:
        """Follow the subjects that have every covariate."""
        return super().horizon(hazard, sample.measured(), X, strata)

    def band(self, hazard: Hazards, sample: Sample, request: Request) -> BandGrid:
        """Return the range of a curve's band."""
        return hazard.band(sample, sample.measured(), request, request.cause)


class CoxFit:
    """The working state of a fit."""

    def __init__(
        self, pseudo: PseudoData, model: CoxModel, form: Callable[..., Hazards] = Hazards
    ) -> None:
        check_causes_are_seen(sample := pseudo.sample)
        self.pseudo, self.sample, self._model, self._form = pseudo, sample, model, form
        outcome, self._included = sample.outcome, model.effects(sample).free
        # The solver's rows are in order of time, so that its sums read memory in order.
        self.order = np.argsort(outcome.time)
        ordered, stratum = outcome.take(self.order), sample.stratum[self.order]
        self._event_order = (np.cumsum(outcome.event) - 1)[self.order[ordered.event]]
        self._weight = ordered.weight
        self.risk_sets = RiskSets.build(ordered.time, ordered.event, ordered.entry, stratum)
        n_strata = len(sample.layout.stratum_levels)
        self.scaled = standardize(sample.covariates.take(self.order, axis=0), stratum, n_strata)

    def _problem(self, cause: int) -> CoxProblem:
        terms, X = self._included[cause], self.scaled.values
        return CoxProblem(
            X if terms.all() else X[:, terms],
            self._weight,
            self.pseudo.share(cause)[self._event_order],
            self.risk_sets,
            efron=self._model.ties == "efron",
            penalty=(self._model.alpha or 0) / self._scale(cause) ** 2,
        )

    def _scale(self, cause: int) -> Array:
        return self.scaled.scale[self._included[cause]]

    def _maximize(self, cause: int) -> Maximum[CoxPoint]:
        problem, sample = self._problem(cause), self.sample
        origin = problem.at(np.zeros(problem.X.shape[1]))
        if not self._model.alpha:
            terms = np.array(sample.layout.terms)[self._included[cause]]
            where = f" among the rows at risk{of_cause(sample, cause)}"
            or_else = "" if self._model.alpha is None else ", or set `alpha` > 0"
            check_identified(sample, terms, *origin.unidentified(), where, or_else)
        return maximize(problem.at, origin)

    def solve(self, *, with_influence: bool) -> Solution:
        """Fit the causes one at a time, so that only one's working arrays are held."""
        included, sets, model = self._included, self.risk_sets, self._model
        coef, unsettled = np.zeros(included.shape), np.zeros_like(included)
        jumps = np.empty((sets.n_slots, len(included)))
        influence = np.zeros((self.sample.outcome.n_units * with_influence, *included.shape))
        inverse = np.zeros((*included.shape, included.shape[1]))
        n_iter, log_likelihood, failures = np.zeros(len(included), dtype=int), 0.0, []
        remedy = (
            "" if model.alpha is None else "Merge rare levels, drop the column, or set `alpha` > 0."
        )
        for cause, terms in enumerate(included):
            maximum, scale = self._maximize(cause), self._scale(cause)
            point = maximum.point
            coef[cause, terms], jumps[:, cause] = point.coef / scale, point.hazard_jump
            unsettled[cause, terms], n_iter[cause] = maximum.unsettled, maximum.n_iter
            inverse[cause][np.ix_(terms, terms)] = (
                point.inverse_information / scale / scale[:, None]
            )
            log_likelihood += point.value
            failures += diverged_effects(self.sample, unsettled[cause], cause, remedy)
            if with_influence and terms.any():
                influence[:, cause, terms] = self._coef_influence(point, cause)
        # The sandwich of a coefficient on its way to infinity is small, and means nothing.
        influence[:, unsettled] = np.nan
        return Solution(
            coef=coef if model.by_cause else coef[0],
            hazard=self._form(coef, self.scaled.centre, sets.time, sets.stratum, jumps),
            influence=influence.reshape(len(influence), coef.size),
            inverse_information=block_diag(*inverse),
            unsettled=unsettled.ravel(),
            failures=failures,
            n_iter=n_iter if model.by_cause else int(n_iter[0]),
            log_likelihood=log_likelihood,
        )

    def efron_shortfall(self) -> float:
        """Return the part of the risk set that tied events stand for but cannot take with them.

        A row leaves by its share held to 1, which falls short under inverse probability weighting.
        """
        sets, total = self.risk_sets, sum(map(self.pseudo.share, range(len(self._included))))
        excess = self._weight[sets.events] * np.maximum(total - 1, 0)[self._event_order]
        count = sets.at_event(np.ones(len(excess)))
        part = sets.at_event(excess) / sets.at_risk(self._weight)
        return float((count - 1) @ part / count.sum())

    def _coef_influence(self, point: CoxPoint, cause: int) -> Array:
        whole, cohort = point.score_sensitivity(), self.pseudo.cohort.outcome
        parts = (
            Sensitivity(whole.weight[:, at], whole.share[:, at])
            for at in column_groups(len(point.coef))
        )
        score = np.hstack([self.pseudo.influence_of(part, cause, self.order) for part in parts])
        if self._model.alpha:
            # Weights are held at mean 1, so raising one strengthens the penalty against the rest.
            mass = cohort.sum_by_unit(cohort.subject_weight())
            score -= np.outer(mass / mass.sum(), point.problem.penalty * point.coef)
        return score @ (point.inverse_information / self._scale(cause))

    def _point(self, hazards: Hazards, cause: int) -> CoxPoint:
        """Return to one cause's solution."""
        coef = hazards.coef[cause, self._included[cause]]
        return self._problem(cause).at(coef * self._scale(cause))

    def derivatives(self, solution: Solution, cov: Array, asked: list[Request]) -> list[Derivative]:
        """Differentiate curves, with sums by group in place of arrays over the rows."""
        hazards, pseudo, sets = solution.hazard, self.pseudo, self.risk_sets
        points = [self._point(hazards, cause) for cause in range(len(self._included))]
        group, events = pseudo.group[self.order], np.argsort(self._event_order)

        def of_sums(x: Array, stratum: int, sums: Sums) -> tuple[Array, Array]:
            risk, slots = hazards.relative_risk(x, stratum), hazards.slots(stratum)
            slope = np.zeros((len(points), len(x), len(next(iter(sums.values())).reached)))
            to_weight, to_share, centred = [], {}, x - hazards.centre[stratum]
            for cause, given in sums.items():
                own, point = given.within(slots, sets.n_slots, risk[cause]), points[cause]
                to_coef = own.of(point.jump_slope) * self._scale(cause)[:, None]
                slope[cause, self._included[cause]] = to_coef
                slope[cause] += centred[:, None] * own.of(point.hazard_jump[:, None])
                to_weight.append(weight_sensitivity(point, own, group, pseudo.n_groups))
                if pseudo.shares is not None:
                    to_share[cause] = own.loading(sets.event_slot[events])
                    to_share[cause] *= point.jump_sensitivity[2][events, None]
            direct = pseudo.influence(Pull(reduce(np.add, to_weight), to_share))
            return direct, slope.reshape(-1, slope.shape[2])

        n_cells = max(pseudo.n_groups, len(events) * (pseudo.shares is not None))
        return curve_derivatives(hazards, asked, of_sums, n_cells)

    def partial_scores(self, solution: Solution) -> list[PartialScore]:
        """Describe each cause's score."""
        causes = range(len(self._included))
        return [self._partial_score(self._point(solution.hazard, at), at) for at in causes]

    def _partial_score(self, point: CoxPoint, cause: int) -> PartialScore:
        events = self.risk_sets.events
        observed, deviation = np.zeros(len(self.order)), np.zeros(point.problem.X.shape)
        observed[events], deviation[events] = point.problem.event_mass, point.event_deviation()

        def emphasised(factor: Array) -> Score:
            own = point.problem.emphasised(factor[events]).at(point.coef)
            influence = self.pseudo.influence_of(own.score_sensitivity(), cause, self.order)
            return own.gradient, own.information, influence

        parts = (self._scale(cause), observed, point.expected, deviation, emphasised)
        return PartialScore(self.sample.at(self.order), self._included[cause], *parts)
