"""The additive hazards fit on pseudo-data, and the influence of its results."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, Self

import numpy as np

from ..._checks import listing, series
from ..._notes import ConvergenceWarning, Note
from ..._types import Array
from ...core._description import (
    Description,
    counted,
    hazard_of,
    independent_censoring,
    strata_sentence,
)
from ...core._estimability import (
    FEW_UNITS,
    check_causes_are_seen,
    check_columns_vary,
    check_identified,
)
from ...core._model import BandGrid, CoxApproximation, Derivative, Model, Request, Solution
from ...core._pseudo_data import Effects, Feature, Gradient, MomentGradient, PseudoData
from ...core._sample import Sample
from ...solvers._arrays import inverse_order
from ...solvers._linalg import column_groups, dependent_columns, standardize
from ._curves import derivative
from ._hazard import AdditiveHazard, Contrast
from ._least_squares import AdditiveSensitivity, Intervals, LeastSquares

# The drift is smoothed on steps no longer than this part of the bandwidth.
_STEPS_PER_BANDWIDTH = 50


@dataclass(frozen=True, eq=False)
class AdditiveModel(Model):
    """Additive hazards for one `cause` up to `max_time`. Some effects may vary with time."""

    accepts: ClassVar[frozenset[Feature]] = Model.accepts | {"moments"}
    ratio: ClassVar[str | None] = None
    effect: ClassVar[str] = "Hazard difference"
    is_proportional: ClassVar[bool] = False
    has_likelihood: ClassVar[bool] = False

    cause: int
    is_varying: Array  # of each term
    max_time: float
    extra_times: tuple[Array, ...] = ()  # at which steps must end

    def effects(self, sample: Sample) -> Effects:
        """Describe the constant effects."""
        return Effects.of(sample.layout, self.cause, np.flatnonzero(~self.is_varying))

    def start(self, pseudo: PseudoData) -> "AdditiveFit":
        """Set up a fit."""
        return AdditiveFit(pseudo, self)

    def for_refits(self, solution: Solution, sample: Sample, asked: list[Request]) -> Self:
        """Keep the end of the fit, and put steps where the curves need them."""
        end, times = solution.hazard.max_time, [request.all_times for request in asked]
        if asked and (width := asked[0].bandwidth):
            start = solution.hazard.path.start
            n_steps = int(_STEPS_PER_BANDWIDTH * max((end - start) / width, 1))
            times.append(start + np.linspace(0, end - start, n_steps + 1))
        return replace(self, max_time=end, extra_times=tuple(times))

    def cox_approximation(self, pseudo: PseudoData, solution: Solution) -> CoxApproximation:
        """Leave out the events that come after the end of the fit."""
        default, outcome = super().cox_approximation(pseudo, solution), pseudo.sample.outcome
        is_counted = outcome.time[outcome.event] <= solution.hazard.max_time
        return replace(default, shares=default.shares * is_counted[:, None])

    def notes(self, fit: "AdditiveFit", solution: Solution, se: Array) -> list[Note]:
        """Describe the events that fall outside the fit."""
        outcome, counted, notes = fit.sample.outcome, fit.counted_events, []
        if counted.sum() < FEW_UNITS <= len(counted):
            text = (
                f"Only {counted.sum()} events fall within the fit, so standard errors and p-values "
                "tend to be too small. Set a later `max_time`."
            )
            notes.append(Note("few_events", text, about="errors"))
        lost = np.sort(outcome.time[outcome.cause == self.cause])[~counted]
        end = solution.hazard.max_time
        lost = lost[lost <= self.max_time]
        names = np.array(fit.sample.layout.terms)[self.is_varying]
        # The last few events are lost in most fits, which `max_time_` records.
        if (lost < end).any() or len(lost) > (len(names) + 1 if np.isinf(self.max_time) else 0):
            text = (
                f"{len(lost)} events, from time {lost[0]:g} on, are left out, because the rows at "
                f"risk then cannot tell the effects of {listing(names)} from the baseline. The fit "
                f"ends at {end:g}. Let fewer effects vary, merge rare levels, or set an earlier "
                "`max_time`."
            )
            notes.append(Note("events_left_out", text))
        return notes

    def describe(self, pseudo: PseudoData, solution: Solution | None) -> Description:
        """Name the effects that vary, and any follow-up that came after the end of the fit."""
        sample, outcome = pseudo.sample, pseudo.cohort.outcome
        names = series(np.array(sample.layout.terms, dtype=object)[self.is_varying])
        cited = "Aalen, 1980" if self.is_varying.all() else "McKeague and Sasieni, 1994"
        text = (
            f"An additive hazards model ({cited if names else 'Lin and Ying, 1994'}) was fitted to "
            f"{hazard_of(sample, self.cause)}."
        )
        if names:
            text += f" The effect of {names} could vary with time."
        text += strata_sentence(sample)
        end = solution.hazard.max_time if solution else self.max_time
        if n_late := np.count_nonzero(outcome.time[outcome.event] > end):
            text += f" Follow-up after time {end:g}, with {counted(n_late, 'event')}, was not used."
        elif self.max_time < outcome.time.max():
            text += f" Follow-up after time {end:g} was not used."
        assumes = ["the effects add to the hazard", independent_censoring(sample)]
        if not self.is_varying.all():
            assumes.insert(1, f"{'the other' if names else 'the'} effects are constant in time")
        return Description("additive hazards model", text, assumes)

    def follow_up(self, hazard: AdditiveHazard, sample: Sample) -> Array:
        """Return the time at which the fit ends in each stratum."""
        return hazard.horizon(np.arange(len(sample.layout.stratum_levels)))

    def band(self, hazard: AdditiveHazard, sample: Sample, request: Request) -> BandGrid:
        """Return the range of the band of a hazard, or of one term's effect."""
        term = int(request.x.argmax()) if request.stratum is None else None
        return hazard.band(sample.only_cause(self.cause), request.stratum, term)


class AdditiveFit:
    """The least squares equations of some pseudo-data. Results are in the user's units."""

    def __init__(self, pseudo: PseudoData, model: AdditiveModel) -> None:
        self.pseudo, self.sample, self._model = pseudo, pseudo.sample, model
        is_varying, n_strata = model.is_varying, len(self.sample.layout.stratum_levels)
        check_causes_are_seen(measured := pseudo.cohort.measured())
        within = standardize(measured.covariates, measured.stratum, n_strata).values
        check_columns_vary(measured, within, np.ones(len(within)))
        del measured, within  # each as large as X
        # The solver's rows are in order of time, so that its sums read memory in order.
        self._order = np.argsort(self.sample.outcome.time)
        outcome, stratum = self.sample.outcome.take(self._order), self.sample.stratum[self._order]
        scaled = standardize(self.sample.covariates, stratum, n_strata, self._order)
        varying, constant = scaled.values.compress(is_varying, axis=1), scaled.values
        constant = constant.compress(~is_varying, axis=1) if is_varying.any() else constant
        self._units, self._scale = (scaled.centre, scaled.scale), scaled.scale[~is_varying]
        del scaled
        ends = np.concatenate([*model.extra_times, [model.max_time]]).clip(max=outcome.time[-1])
        grid = Intervals(outcome.time, outcome.event, outcome.entry, stratum, ends)
        self._event_order = self.sample.outcome.event_rank(self._order[outcome.event])
        self._has_cause = outcome.cause[outcome.event] == model.cause
        share = pseudo.share(model.cause)[self._event_order]
        self.solver = LeastSquares(varying, constant, outcome.weight, share, grid, model.max_time)
        self._check_follow_up(is_varying)

    @property
    def counted_events(self) -> Array:
        """Mark the cause's known events, in order of time, that fall in a step which is used."""
        return self.solver.counted[self._has_cause] > 0

    def _check_follow_up(self, is_varying: Array) -> None:
        if not (self.counted_events.any() and self.solver.exposure.any()):
            raise ValueError(
                "No event happens, after time 0 and up to `max_time`, while the rows at risk can "
                "tell the `varying_effects` apart. Raise `max_time`, or let fewer effects vary."
            )
        information = self.solver.information / (self.solver.weight @ self.solver.exposure)
        constant = np.diag(information) < 1e-12
        terms = np.array(self.sample.layout.terms)[~is_varying]
        where = " among the rows at risk"
        check_identified(self.sample, terms, constant, dependent_columns(information), where, "")

    @cached_property
    def _places(self) -> tuple[Array, Array]:
        return inverse_order(self._order), inverse_order(self._event_order)

    def _unsorted(self, values: Array) -> Array:
        return values.take(self._places[0], axis=0)

    def _by_event(self, values: Array) -> Array:
        return values.take(self._places[1], axis=0)

    def _person_time(self) -> Array:
        return self._unsorted(self.solver.weight * self.solver.exposure)

    def solve(self, *, with_influence: bool) -> Solution:
        """Solve the equations, which are linear."""
        solver, is_varying, moments = self.solver, self._model.is_varying, self.pseudo.moments
        excess, squares = np.zeros_like(solver.information), np.outer(self._scale, self._scale)
        score_excess = np.zeros(len(excess))
        if moments:
            sampled = moments.terms[~is_varying]
            excess[np.ix_(sampled, sampled)] = moments.excess(self._person_time())
            score_excess[sampled] = moments.event_excess(self._by_event(solver.counted))
        is_minimum = solver.solve(
            excess / squares, score_excess / self._scale, self.sample.layout.free_terms[~is_varying]
        )
        influence = np.empty((0, len(squares)))
        if with_influence:
            parts = map(solver.coef_sensitivity, column_groups(len(squares)))
            gradients = map(self._gradient, parts)
            influence = np.hstack(list(map(self.pseudo.influence, gradients))) / self._scale
        totals, effects = solver.at_risk @ solver.path.basis_increments, np.empty(len(is_varying))
        effects[is_varying], effects[~is_varying] = totals[:-1] / totals[-1], solver.coef
        end, (centre, scale) = float(solver.grid.time[solver.used][-1]), self._units
        text = (
            "The augmented second moments of the phase-two covariates imply a negative variance, "
            "so the estimates mean nothing and their standard errors are NaN. Use method='ipw', or "
            "simpler nuisance models."
        )
        return Solution(
            coef=solver.coef / self._scale,
            hazard=AdditiveHazard(solver.path, is_varying, centre, scale, end, effects / scale),
            influence=influence if is_minimum else influence * np.nan,
            inverse_information=solver.inverse_information / squares,
            unsettled=np.full(len(squares), not is_minimum),
            failures=[] if is_minimum else [Note("negative_variance", text, ConvergenceWarning)],
        )

    def derivatives(self, solution: Solution, cov: Array, asked: list[Request]) -> list[Derivative]:
        """Differentiate hazards and effects. This fit has steps at their times."""
        refit = self.solve(with_influence=False)
        return [derivative(request, refit, solution.hazard, self._parts) for request in asked]

    def _parts(self, contrast: Contrast, weights: Array) -> tuple[Array, Array]:
        slope = self.solver.hazard_slope(contrast, weights) * self._scale[:, None]
        gradient = self._gradient(self.solver.hazard_sensitivity(contrast, weights))
        return self.pseudo.influence(gradient), slope

    def _gradient(self, moved: AdditiveSensitivity) -> Gradient:
        """Put the solver's derivatives in the order and the units of the pseudo-data."""
        pseudo, solver, to_moments = self.pseudo, self.solver, None
        if pseudo.moments:
            sampled = pseudo.moments.terms[~self._model.is_varying]
            to_moments = MomentGradient(
                coef=(solver.coef / self._scale)[sampled],
                person_time=self._person_time(),
                residual=self._unsorted(solver.weight * solver.residual),
                counted=self._by_event(solver.counted),
                to_score=(moved.to_score / self._scale[:, None])[sampled],
                to_hazard=self._unsorted(moved.to_hazard),
            )
        shares = {} if pseudo.shares is None else {self._model.cause: self._by_event(moved.share)}
        return Gradient(pseudo.by_group(moved.weight, self._order), shares, moments=to_moments)
