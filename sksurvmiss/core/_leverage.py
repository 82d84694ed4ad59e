"""The units' leverage on the coefficients: degrees of freedom, and the one-step jackknife.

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


def _cause_inflation(pseudo: PseudoData) -> Array:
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
    """One cause's part of the Cox approximation."""

    plain: Information  # of the curves: by unit, with no emphasis
    information: Information  # of the coefficients, with any emphasis
    columns: Array  # marks those of the approximation that it has
    coef: Array  # of all standardised columns
    log_risk: Array
    to_coef: Array  # (all coefficients, its columns): from standardised columns to the user's


class Leverage:
    """The units' shares in the information about a fit's coefficients.

    Contrasts have shape (contrasts, coefficients), in the user's units.
    """

    def __init__(self, model: Model, pseudo: PseudoData, solution: Solution) -> None:
        self._cox = cox = model.cox_approximation(pseudo, solution)
        sample, effects = cox.sample, model.effects(pseudo.cohort)
        self._free = effects.free & ~solution.unsettled.reshape(effects.free.shape)
        # In order of time, so that the sums read memory in order.
        self._order = np.argsort(sample.outcome.time)
        self.outcome = outcome = sample.outcome.take(self._order)
        self.stratum, n_strata = sample.stratum[self._order], len(sample.layout.stratum_levels)
        self.scaled = standardize(sample.covariates[self._order], self.stratum, n_strata)
        self.sets = RiskSets.build(outcome.time, outcome.event, outcome.entry, self.stratum)
        self._weight = outcome.weight * _cause_inflation(pseudo)[outcome.unit]
        self._cohort, sets = pseudo.cohort, set_of_unit(pseudo.cohort)
        self._has_sets = sets is not None
        self._set = np.arange(outcome.n_units) if sets is None else sets  # of each unit
        n_sets = self._count_sets(pseudo.cohort.outcome.unit)
        self.max_dof = max(min(n_sets - 1.0, cox.max_dof), 1.0)
        # With rare events a sandwich is little more than a sum over the units that had them.
        seen = pseudo.cohort.measured().outcome
        counts = [self._count_sets(seen.unit[seen.cause == at]) for at in effects.causes]
        self.max_dof_by_cause = np.clip(np.subtract(counts, 1), 1, self.max_dof)
        self.has_unknown_causes = bool(seen.unknown.any())

    def _count_sets(self, units: Array) -> int:
        return int(np.count_nonzero(np.bincount(self._set[units])))

    def standardised(self, x: Array, stratum: int | Array) -> Array:
        """Turn profiles into the approximation's columns. Any that they lack are at the mean."""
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
        """Give the Cox approximation of each cause that was fitted."""
        return [self._cause(at) for at in range(len(self._free))]

    def _cause(self, at: int) -> Cause:
        cox, scale, X = self._cox, self.scaled.scale, self.scaled.values
        columns, to_coef = np.full(len(scale), True), np.zeros((*self._free.shape, len(scale)))
        columns[cox.column] = self._free[at]
        to_coef[at, np.arange(len(cox.column)), cox.column] = 1 / scale[cox.column]
        events = (np.cumsum(cox.sample.outcome.event) - 1)[self._order[self.sets.events]]
        data = (self._weight, cox.shares[events, at].clip(0), self.sets)
        penalty = cox.alpha / scale[columns] ** 2
        problem = CoxProblem(X[:, columns], *data, efron=cox.ties == "efron", penalty=penalty)
        # A coefficient on its way to infinity has no information left, but still sets the risks.
        log_risk = (X @ (coef := cox.coef[at] * scale)).clip(-MOST_LOG_RISK, MOST_LOG_RISK)
        information = self._information(problem, log_risk)
        # A baseline's variance lies within its stratum, so matched sets are no units of curves.
        plain = information
        if self._has_sets:
            plain = Information(information.point, self.outcome.unit, self.outcome.n_units)
        if cox.emphasis is not None:
            information = self._information(
                problem.with_event_weights(cox.emphasis[events]), log_risk
            )
        to_coef = to_coef.reshape(self._free.size, len(scale))[:, columns]
        return Cause(plain, information, columns, coef, log_risk, to_coef)

    def _information(self, problem: CoxProblem, log_risk: Array) -> Information:
        point = CoxPoint(problem, 0 * problem.penalty, offset=log_risk)
        return Information(point, self._set[self.outcome.unit], self.outcome.n_units)

    def _directions(self, contrasts: Array) -> Directions:
        return [
            (cause.information, cause.information.solve((contrasts @ cause.to_coef).T))
            for cause in self.causes
            if (contrasts @ cause.to_coef).any()
        ]

    def _max_dofs(self, contrasts: Array) -> Array:
        involved = contrasts.reshape(len(contrasts), *self._free.shape).any(axis=2)
        return np.where(involved, self.max_dof_by_cause, self.max_dof).min(axis=1)

    def dofs(self, contrasts: Array) -> Array:
        """Return the degrees of freedom of each contrast."""
        counts = [
            effective_count(_unit_shares(self._directions(contrasts[at]), len(contrasts[at])))
            for at in column_groups(len(contrasts))
        ]
        return np.hstack(counts).clip(1, self._max_dofs(contrasts))

    def joint_dof(self, contrasts: Array) -> float:
        """Return the degrees of freedom of the contrasts' covariance, taken as a Wishart matrix."""
        return min(_wishart_dof(self._directions(contrasts)), self._max_dofs(contrasts).min())

    def trend_dofs(self, cause: int, factor: Callable[[Array], Array], tests: list[Array]) -> Array:
        """Return the degrees of freedom of score tests for terms times a `factor` of time.

        Each of the `tests` marks its terms among the effects' names.
        """
        part, values = self.causes[cause], factor(self.sets.time[self.sets.event_slot])
        problem, names = part.plain.point.problem, np.split(part.to_coef, len(self.causes))[cause]
        spread = (values - np.average(values, weights=problem.event_mass)) ** 2
        information = self._information(problem.with_event_weights(spread), part.log_risk)
        return np.minimum([_wishart_dof([(information, names[t].T)]) for t in tests], self.max_dof)

    def one_step(self, influence: Array) -> Array:
        """Return the influence of each unit or matched set, under the information of the others."""
        influence = scatter(self._set, len(self._set), np.ones(len(self._set)), influence)
        result = influence.copy()
        for cause in self.causes:
            at, scale = cause.to_coef.any(axis=1), cause.to_coef.sum(axis=1)
            if at.any() and np.isfinite(influence[:, at]).all():
                to_coef = cause.to_coef[at] @ cause.information.to_white
                back = np.linalg.pinv(to_coef / scale[at, None]) / scale[at]
                steps = influence[:, at] @ back.T
                result[:, at] += (cause.information.leave_one_out(steps) - steps) @ to_coef.T
        return shared_within_sets(self._cohort, result)


def _unit_shares(directions: Directions, count: int) -> Array:
    """Return each unit's part of the variance along each direction, in shape (units, count)."""
    along = ((information, information.along(vectors)) for information, vectors in directions)
    return sum((information.products(a, a) for information, a in along), np.zeros((1, count)))


def _wishart_dof(directions: Directions) -> float:
    """Return q (q + 1) over the sum of tr(S S) + tr(S)^2, for shares S that sum to the identity."""
    if not directions:
        return np.inf
    to_white = whitening(reduce(np.add, (v.T @ i.total @ v for i, v in directions)))
    along, size = [(i, i.along(v @ to_white)) for i, v in directions], to_white.shape[1]
    trace, squares = np.zeros(1), 0.0
    for at in range(size):
        row = reduce(np.add, (i.products(a[at : at + 1], a[at:]) for i, a in along))
        trace, squares = trace + row[:, 0], squares + 2 * np.vdot(row, row) - row[:, 0] @ row[:, 0]
    return max(size * (size + 1) / (squares + trace @ trace), 1.0) if size else np.inf
