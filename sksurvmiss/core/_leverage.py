"""How few units carry an effect: degrees of freedom, and the one-step jackknife.

The first follow Bell and McCaffrey (2002) and Tipton and Pustejovsky (2015), and the second Mancl
and DeRouen (2001). Every model describes its information by a Cox model, its `CoxApproximation`.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np

from .._types import Array
from ..solvers._cox import CoxPoint, CoxProblem
from ..solvers._information import Information, effective_count
from ..solvers._linalg import column_groups, standardize, whitening
from ..solvers._risk_sets import RiskSets, scatter
from ._matched_sets import set_of_unit, shared_within_sets
from ._model import Model, Request, Solution, curve_kind
from ._pseudo_data import PseudoData

Directions = list[tuple[Information, Array]]  # by cause, with shape (its columns, directions)

MOST_LOG_RISK = 100.0


def reliance(pseudo: PseudoData) -> Array:
    """Return how much more each unit counts because its known causes speak for unknown ones."""
    outcome = pseudo.sample.outcome
    cause, weight = outcome.cause[outcome.event], outcome.weight[outcome.event]
    if pseudo.shares is None or (cause >= 0).all():
        return np.ones(outcome.n_units)
    known = (cause >= 0) * np.abs(pseudo.shares).sum(axis=1).clip(1)
    part = np.average(cause < 0, weights=weight)
    by_event = 1 - part + part * known / np.average(known, weights=weight)
    mass = outcome.sum_by_unit(weight, outcome.event)
    total = outcome.sum_by_unit(weight * by_event, outcome.event)
    return np.divide(total, mass, out=np.ones(len(mass)), where=mass > 0)


@dataclass(frozen=True, eq=False)
class Cause:
    """One cause's part of the stand-in."""

    plain: Information
    information: Information  # of the coefficients, with any emphasis
    columns: Array  # marks those of the stand-in that it has
    coef: Array  # of all standardised columns
    log_risk: Array
    to_coef: Array  # (all coefficients, its columns): from standardised columns to the user's


class Leverage:
    """The units' shares in the information about a fit's coefficients.

    Contrasts have shape (contrasts, coefficients), in the user's units.
    """

    def __init__(self, model: Model, pseudo: PseudoData, solution: Solution) -> None:
        self._own = own = model.cox_approximation(pseudo, solution)
        sample, effects = own.sample, model.effects(pseudo.cohort)
        self._free = effects.free & ~solution.unsettled.reshape(effects.free.shape)
        # In order of time, so that the sums read memory in order.
        self._order = np.argsort(sample.outcome.time)
        self.outcome = outcome = sample.outcome.take(self._order)
        self.stratum, n_strata = sample.stratum[self._order], len(sample.layout.stratum_levels)
        self.scaled = standardize(sample.covariates[self._order], self.stratum, n_strata)
        self.sets = RiskSets.build(outcome.time, outcome.event, outcome.entry, self.stratum)
        self._weight = outcome.weight * reliance(pseudo)[outcome.unit]
        self._cohort, sets = pseudo.cohort, set_of_unit(pseudo.cohort)
        self._has_sets = sets is not None
        self._set = np.arange(outcome.n_units) if sets is None else sets  # of each unit
        n_sets = self._count_sets(pseudo.cohort.outcome.unit)
        self.most = max(min(n_sets - 1.0, own.most_dof), 1.0)
        # With rare events a sandwich is little more than a sum over the units that had them.
        seen = pseudo.cohort.measured().outcome
        counts = [self._count_sets(seen.unit[seen.cause == at]) for at in effects.causes]
        self.most_by_cause = np.clip(np.subtract(counts, 1), 1, self.most)
        self.has_unknown_causes = bool(seen.unknown.any())

    def _count_sets(self, units: Array) -> int:
        return int(np.count_nonzero(np.bincount(self._set[units])))

    def standardised(self, x: Array, stratum: int | Array) -> Array:
        """Turn profiles into the stand-in's columns. Those that they lack are at the mean."""
        centre, width = self.scaled.centre[stratum], min(x.shape[1], len(self.scaled.scale))
        values = np.zeros((len(x), len(self.scaled.scale)))
        values[:, :width] = x[:, :width] - centre[..., :width]
        return values / self.scaled.scale

    def causes_of(self, request: Request) -> list[Cause]:
        """Give the causes whose events move a curve."""
        is_of_all = curve_kind(request.kind) == "survival"
        return self.causes if is_of_all else [self.causes[request.cause]]

    @cached_property
    def causes(self) -> list[Cause]:
        """Give those that were fitted."""
        return [self._cause(at) for at in range(len(self._free))]

    def _cause(self, at: int) -> Cause:
        own, scale, X = self._own, self.scaled.scale, self.scaled.values
        columns, to_coef = np.full(len(scale), True), np.zeros((*self._free.shape, len(scale)))
        columns[own.column] = self._free[at]
        to_coef[at, np.arange(len(own.column)), own.column] = 1 / scale[own.column]
        events = (np.cumsum(own.sample.outcome.event) - 1)[self._order[self.sets.events]]
        data = (self._weight, own.shares[events, at].clip(0), self.sets)
        penalty = own.alpha / scale[columns] ** 2
        problem = CoxProblem(X[:, columns], *data, efron=own.ties == "efron", penalty=penalty)
        # A coefficient on its way to infinity has no information left, but still sets the risks.
        log_risk = (X @ (coef := own.coef[at] * scale)).clip(-MOST_LOG_RISK, MOST_LOG_RISK)
        information = self._information(problem, log_risk)
        # A baseline's variance lies within its stratum, so matched sets are no units of curves.
        plain = information
        if self._has_sets:
            plain = Information(information.point, self.outcome.unit, self.outcome.n_units)
        if own.emphasis is not None:
            information = self._information(problem.emphasised(own.emphasis[events]), log_risk)
        to_coef = to_coef.reshape(self._free.size, len(scale))[:, columns]
        return Cause(plain, information, columns, coef, log_risk, to_coef)

    def _information(self, problem: CoxProblem, log_risk: Array) -> Information:
        point = CoxPoint(problem, 0 * problem.penalty, offset=log_risk)
        return Information(point, self._set[self.outcome.unit], self.outcome.n_units)

    def _directions(self, contrasts: Array) -> Directions:
        return [
            (own.information, own.information.solve((contrasts @ own.to_coef).T))
            for own in self.causes
            if (contrasts @ own.to_coef).any()
        ]

    def _most(self, contrasts: Array) -> Array:
        involved = contrasts.reshape(len(contrasts), *self._free.shape).any(axis=2)
        return np.where(involved, self.most_by_cause, self.most).min(axis=1)

    def dofs(self, contrasts: Array) -> Array:
        """Return the degrees of freedom of each contrast."""
        counts = [
            effective_count(_unit_shares(self._directions(contrasts[at]), len(contrasts[at])))
            for at in column_groups(len(contrasts))
        ]
        return np.hstack(counts).clip(1, self._most(contrasts))

    def joint_dof(self, contrasts: Array) -> float:
        """Return those of the contrasts' covariance, taken as a Wishart matrix."""
        return min(_wishart_dof(self._directions(contrasts)), self._most(contrasts).min())

    def trend_dofs(self, cause: int, factor: Callable[[Array], Array], tests: list[Array]) -> Array:
        """Return those of score tests for products of terms with a `factor` of time.

        Each of the `tests` marks its terms among the effects' names.
        """
        own, values = self.causes[cause], factor(self.sets.time[self.sets.event_slot])
        problem, names = own.plain.point.problem, np.split(own.to_coef, len(self.causes))[cause]
        spread = (values - np.average(values, weights=problem.event_mass)) ** 2
        information = self._information(problem.emphasised(spread), own.log_risk)
        return np.minimum([_wishart_dof([(information, names[t].T)]) for t in tests], self.most)

    def one_step(self, influence: Array) -> Array:
        """Return the influence of each unit or matched set, under the information of the others."""
        influence = scatter(self._set, len(self._set), np.ones(len(self._set)), influence)
        result = influence.copy()
        for own in self.causes:
            at, scale = own.to_coef.any(axis=1), own.to_coef.sum(axis=1)
            if at.any() and np.isfinite(influence[:, at]).all():
                to_coef = own.to_coef[at] @ own.information.to_white
                back = np.linalg.pinv(to_coef / scale[at, None]) / scale[at]
                steps = influence[:, at] @ back.T
                result[:, at] += (own.information.without_own(steps) - steps) @ to_coef.T
        return shared_within_sets(self._cohort, result)


def _unit_shares(directions: Directions, count: int) -> Array:
    """Return each unit's part of the variance along each direction, in shape (units, count)."""
    along = ((information, information.along(own)) for information, own in directions)
    return sum((own.products(a, a) for own, a in along), start=np.zeros((1, count)))


def _wishart_dof(directions: Directions) -> float:
    """Return q (q + 1) over the sum of tr(S S) + tr(S)^2, for shares S that sum to the identity."""
    if not directions:
        return np.inf
    to_white = whitening(reduce(np.add, (own.T @ i.total @ own for i, own in directions)))
    along, size = [(i, i.along(own @ to_white)) for i, own in directions], to_white.shape[1]
    trace, squares = np.zeros(1), 0.0
    for at in range(size):
        row = reduce(np.add, (i.products(own[at : at + 1], own[at:]) for i, own in along))
        trace, squares = trace + row[:, 0], squares + 2 * np.vdot(row, row) - row[:, 0] @ row[:, 0]
    return max(size * (size + 1) / (squares + trace @ trace), 1.0) if size else np.inf
