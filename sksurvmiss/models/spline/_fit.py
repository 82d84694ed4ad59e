"""Fitting the spline model: its knots, its maximum, and the influence on effects and curves."""

from dataclasses import dataclass, replace
from functools import cache, cached_property, partial

import numpy as np
from scipy.special import softmax

from ..._checks import listing
from ..._types import Array
from ...core._description import counted
from ...core._estimability import (
    check_causes_are_seen,
    check_columns_vary,
    diverged_effects,
    of_cause,
)
from ...core._model import Derivative, Population, Request, Solution
from ...core._pseudo_data import PseudoData
from ...solvers._linalg import covariance_root, invert_information
from ...solvers._newton import Maximum, maximize
from ._basis import default_knots, event_bounds, event_ends
from ._design import Design, Terms
from ._hazard import Rival, Spline, SplineHazard
from ._likelihood import Likelihood, Point

MOST_AUTO_DF = 5
_MANY_INTERVALS, _MOST_ROUGH_STEPS = 1000, 10
_LEAST_WEIGHT = 1e-6  # of a rival that is worth its time
_EVENTS_PER_DF = 10  # that "auto" needs, for each stratum and each varying effect


@dataclass(frozen=True, eq=False)
class SplineSettings:
    """What `SplineHazards` was asked for. With neither `df` nor `knots`, AIC chooses."""

    df: int | None
    knots: list[Array] | None  # log times, by cause
    varying: Array  # marks the terms
    included: Array  # (causes, terms)
    by_cause: bool  # whether the coefficients have a row for each cause, even for one


@dataclass(frozen=True, eq=False)
class _Candidate:
    likelihood: Likelihood
    maximum: Maximum[Point]
    aic: float

    @property
    def splines(self) -> list[Spline]:
        return self.likelihood.design.splines(self.maximum.point.coef)

    @property
    def diverged(self) -> Array:
        """Mark the constant effects that did not settle."""
        return np.append(self.maximum.unsettled, False)[self.likelihood.design.coef]


class SplineFit:
    """The likelihood of all causes together."""

    aic: float  # once it is solved

    def __init__(self, pseudo: PseudoData, settings: SplineSettings) -> None:
        check_causes_are_seen(sample := pseudo.sample)
        self.pseudo, self._settings = pseudo, settings
        self.held_back: list[int] = []  # the causes for which "auto" could not try a higher df
        self._terms = Terms.of(sample, settings.varying, settings.included)

    @cached_property
    def _n_events(self) -> Array:
        """Count the events of known cause, in shape (causes, strata that have rows)."""
        sample, strata = self.pseudo.sample, self._terms.strata
        marks = (sample.outcome.cause == cause for cause in range(len(sample.outcome.causes)))
        return np.array([np.bincount(sample.stratum, mark)[strata] for mark in marks])

    def _check(self) -> None:
        sample = self.pseudo.sample
        for cause, counts in enumerate(self._n_events):
            if len(empty := self._terms.strata[counts == 0]):
                raise ValueError(
                    f"Stratum {listing(np.array(sample.layout.stratum_names)[empty])} has no event"
                    f"{of_cause(sample, cause)}, so it has no spline. Merge it with another, or "
                    "make the column a covariate."
                )
        check_columns_vary(sample, self._terms.scaled.values, sample.outcome.event)

    @cached_property
    def _cohort_ends(self) -> list[Array]:
        """Give the log times at which each cause's events were seen, whatever any stage kept."""
        cohort = self.pseudo.cohort
        ends = self._terms.ends if cohort is self.pseudo.sample else event_ends(cohort.outcome)
        return [log_time for _, log_time in ends]

    def _cold_start(self, design: Design) -> Array:
        """Start from constant hazards. Where quadrature is slow, go most of the way without it."""
        sample, outcome = self.pseudo.sample, self.pseudo.sample.outcome
        length = (outcome.lower + event_bounds(outcome)[1]) / 2
        length -= 0 if outcome.entry is None else outcome.entry
        exposure = np.bincount(sample.stratum, length)[self._terms.strata]
        splines = []
        for each, counts in zip(design.knots, self._n_events, strict=True):
            values = np.zeros((sum(self._terms.scaled.centre.shape), len(each)))
            values[self._terms.strata] = np.log(counts / exposure)[:, None] + each
            splines.append(Spline(each, values, each[0]))
        theta = design.theta(splines)
        if len(splines) == 1 or outcome.between.sum() < _MANY_INTERVALS:
            return theta
        rough = Likelihood(self.pseudo, design, is_rough=True)
        near = maximize(rough.at, rough.at(theta), 1e-2)
        return theta if near.n_iter > _MOST_ROUGH_STEPS else near.point.coef

    def _fit(self, knots: list[Array], start: list[Spline] | None = None) -> _Candidate | int:
        """Maximise the likelihood, or return a cause whose spline the data do not identify."""
        if tied := [cause for cause, each in enumerate(knots) if not (np.diff(each) > 0).all()]:
            return tied[0]
        if unidentified := (design := Design(self._terms, knots)).unidentified():
            return unidentified[0]
        likelihood = Likelihood(self.pseudo, design)
        point = likelihood.at(design.theta(start)) if start else None
        if point is None or point.value < point.log_likelihood - 1 or np.isinf(point.value):
            point = likelihood.at(self._cold_start(design))
        if np.isinf(point.value):
            return 0
        maximum = maximize(likelihood.at, point, 1e-5)  # `solve` refines the best
        # Unequal weights make the likelihood vary more by chance, and so raise a parameter's price.
        weight = self.pseudo.sample.outcome.weight[self.pseudo.sample.outcome.event]
        price = weight @ weight / weight.sum() * design.size
        fitted = _Candidate(likelihood, maximum, 2 * (price - maximum.point.log_likelihood))
        if maximum.unsettled.any() and not fitted.diverged.any():
            return next(
                k for k, at in enumerate(design.index) if maximum.unsettled[at[at >= 0]].any()
            )
        return fitted

    def _best(self) -> tuple[_Candidate, list[Rival]]:
        """Fit the knots that were asked for. For "auto", then try more for each cause in turn."""
        self._check()
        settings, ends = self._settings, self._cohort_ends
        knots = settings.knots or [default_knots(each, settings.df or 1) for each in ends]
        if isinstance(best := self._fit(knots), int):
            raise ValueError(self._refusal(best, len(knots[best]) - 1))
        if settings.knots or settings.df:
            return best, []
        rivals = []
        n_splines = len(self._terms.strata) + settings.varying.sum()
        affordable = self._n_events.sum(axis=1) // (_EVENTS_PER_DF * n_splines)
        for cause, most in enumerate(affordable.clip(max=MOST_AUTO_DF).astype(int)):
            start, aics, splines = best.splines, [best.aic], [best.splines[cause]]
            for df in range(2, most + 1):
                knots = [spline.knots for spline in start]
                knots[cause] = default_knots(ends[cause], df)
                if isinstance(tried := self._fit(knots, start), int):
                    continue
                if (tried.diverged == best.diverged).all():
                    best, start = (tried if tried.aic < best.aic else best), tried.splines
                    aics, splines = [*aics, tried.aic], [*splines, start[cause]]
            # One small stratum can hold back all the others.
            n_taken = len(best.splines[cause].knots)
            is_last = n_splines > 1 and n_taken == len(splines[-1].knots) <= most
            if is_last and n_taken < len(np.unique(ends[cause])):
                self.held_back.append(cause)
            for at, weight in enumerate(softmax(-np.array(aics) / 2)):
                if at != np.argmin(aics) and weight > _LEAST_WEIGHT:
                    rivals.append(Rival(float(weight), cause, splines[at]))
        return best, rivals

    def _refusal(self, cause: int, df: int) -> str:
        sample, settings = self.pseudo.sample, self._settings
        why = "Some stretch of follow-up has too few events for it, or a risk of 0 or 1"
        why += ", in some stratum or level" * bool(sample.layout.strata or settings.varying.any())
        if (n_times := len(np.unique(self._terms.ends[cause][1]))) <= df:
            why = f"Its events were seen at {counted(n_times, 'distinct time')}; it needs {df + 1}"
        ways = [f"use df='auto'{' in place of `knots`' * bool(settings.knots)}"] * (df > 1)
        ways += ["merge small or short `strata`"] * bool(sample.layout.strata)
        ways += ["list fewer `varying_effects`"] * bool(settings.varying.any())
        ways += ["merge rare causes"] * (len(sample.outcome.causes) > 1)
        if self.pseudo.shares is not None and (self.pseudo.shares < 0).any():
            ways.append("use method='imputation', which has no negative shares")
        return (
            f"The data cannot identify a spline with df={df}{of_cause(sample, cause)}. {why}. "
            f"Instead, {', or '.join(ways or ['use KaplanMeier'])}."
        )

    def solve(self, *, with_influence: bool) -> Solution:
        """Maximise the likelihood, with the knots that were given or chosen."""
        (best, rivals), sample, settings = self._best(), self.pseudo.sample, self._settings
        design, point, self.aic = best.likelihood.design, best.maximum.point, best.aic
        if not best.diverged.any():
            point = maximize(best.likelihood.at, point, 1e-9).point
        shape = len(settings.included), -1
        to_coef = self._to_coef(design)
        inverse, diverged = invert_information(_information(point))[0] @ to_coef, best.diverged
        influence = np.empty((0, len(design.coef)))
        if with_influence:
            influence = best.likelihood.influence(point, inverse)
            influence[:, diverged] = np.nan
        failures, by_term = [], np.zeros(settings.included.shape, dtype=bool)
        by_term[:, ~settings.varying] = diverged.reshape(shape)
        for cause, marked in enumerate(by_term):
            failures += diverged_effects(sample, marked, cause)
        coef = (point.coef @ to_coef).reshape(shape)
        return Solution(
            hazard=self._hazard(design.splines(point.coef), coef, rivals),
            coef=coef if settings.by_cause else coef[0],
            influence=influence,
            inverse_information=to_coef.T @ inverse,
            unsettled=diverged,
            failures=failures,
            n_iter=best.maximum.n_iter,
            log_likelihood=point.log_likelihood,
        )

    def _to_coef(self, design: Design) -> Array:
        """Return the matrix from parameters to the constant effects, in the user's units."""
        scale = np.tile(self._terms.scaled.scale[~self._settings.varying], len(design.index))
        return (np.arange(design.size)[:, None] == design.coef) / scale

    def _hazard(self, splines: list[Spline], constant: Array, rivals: list[Rival]) -> SplineHazard:
        sample, centre = self.pseudo.sample, self._terms.scaled.centre
        coef = np.array(
            [
                spline.values[len(centre) :] @ spline.basis(np.median(ends))
                for spline, (_, ends) in zip(splines, self._terms.ends, strict=True)
            ]
        )
        coef[:, ~self._settings.varying] = constant
        hazard = SplineHazard(splines, centre, coef, np.zeros(len(centre)), rivals)
        if sample.outcome.entry is None:
            return hazard
        strata, unseen = self._terms.strata, np.zeros(len(centre))
        survival = hazard.predict("survival", centre[strata], strata, sample.first_entries[strata])
        unseen[strata] = 1 - survival[:, 0].diagonal()
        return replace(hazard, unseen=unseen)

    def derivatives(self, solution: Solution, cov: Array, asked: list[Request]) -> list[Derivative]:
        """Differentiate curves. At fixed effects, they move through the splines' other values."""
        hazard: SplineHazard = solution.hazard
        design = Design(self._terms, [spline.knots for spline in hazard.splines])
        likelihood = Likelihood(self.pseudo, design)
        information = _information(point := likelihood.at(design.theta(hazard.splines)))
        inverse = invert_information(information, design.is_shape)[0][:, design.is_shape]
        shape_influence = cache(partial(likelihood.influence, point, inverse))
        to_coef = self._to_coef(design)
        from_coef = np.divide(1, to_coef, out=np.zeros(to_coef.shape), where=to_coef != 0).T

        def gradient(request: Request, block: slice) -> Array:
            times = request.all_times[block]
            return design.to_theta(
                hazard.gradient(request.kind, request.cause, request.members, times)
            )

        def parts(request: Request, block: slice) -> tuple[Array, Array]:
            to_shape = (to_theta := gradient(request, block))[design.is_shape]
            slope = from_coef @ (to_theta - information @ (inverse @ to_shape))
            return shape_influence() @ to_shape, slope

        def by_model(request: Request, block: slice) -> Array:
            root = covariance_root(inverse[design.is_shape])
            return root @ gradient(request, block)[design.is_shape]

        return [
            Derivative(
                request.values(hazard),
                partial(parts, request),
                by_model=partial(by_model, request),
                by_choice=_spread_over_rivals(hazard, request) if hazard.rivals else None,
            )
            for request in asked
        ]


def _spread_over_rivals(hazard: SplineHazard, request: Request) -> Array:
    """Return a curve's distance from each rival's, times the root of that rival's weight."""
    x, strata = request.members.typical
    if len(x) < len(request.members.x):  # a few members show how far their mean moves
        request = replace(request, population=Population(x, strata, np.full(len(x), 1 / len(x))))
    taken, rows = request.values(hazard), []
    for rival in hazard.rivals:
        splines = [*hazard.splines]
        splines[rival.cause] = rival.spline
        other = request.values(replace(hazard, splines=splines))
        rows.append(np.sqrt(rival.weight) * (other - taken))
    return np.array(rows)


def _information(point: Point) -> Array:
    """Leave out the penalty if possible, or a spline that it holds up would seem to be known."""
    return point.unpenalised if invert_information(point.unpenalised)[1] else point.information
