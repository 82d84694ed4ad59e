"""One Cox model for each cause on shared event shares, and the influence of its results."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from .._types import Array
from ..data._outcome import Outcome
from ..data._sample import Sample
from ..inference._hazards import Hazards
from ..nuisance._shares import EventShares, fit_shares
from ..solvers._cox import CoxPoint, CoxProblem
from ..solvers._linalg import column_groups
from ..solvers._newton import Maximum, maximize
from ..solvers._risk_sets import RiskSets, scatter
from ..solvers._scaling import standardize
from ..solvers._sensitivity import Sensitivity
from ._base import Estimate
from ._support import check_causes_are_seen, check_identified, of_cause


@dataclass(frozen=True, eq=False)
class Settings:
    """The parameters as they were at `fit`, which later refits and derivatives must follow."""

    method: str
    ties: str
    alpha: float
    variance: str
    included: Array  # (causes, terms): which covariates each cause has
    cause_model: Any
    missingness_model: Any


class CauseSpecificFit:
    """The working state of a fit. It is rebuilt on demand, and never stored or pickled."""

    def __init__(self, sample: Sample, settings: Settings, shares: EventShares) -> None:
        outcome = sample.outcome
        self.sample, self.settings, self.shares = sample, settings, shares
        self.n_causes = len(outcome.causes)
        # The solver's rows are in order of time, so that its sums read memory in order.
        self.order = np.argsort(outcome.time)
        ordered, stratum = outcome.take(self.order), sample.stratum[self.order]
        self._event_order = (np.cumsum(outcome.event) - 1)[self.order[ordered.event]]
        self._weight = ordered.weight
        self.risk_sets = RiskSets.build(ordered.time, ordered.event, ordered.entry, stratum)
        n_strata = len(sample.layout.stratum_levels)
        self.scaled = standardize(sample.covariates.take(self.order, axis=0), stratum, n_strata)

    @property
    def _cohort(self) -> Outcome:
        """Give the rows whose weights are held at mean 1."""
        return self.sample.outcome

    def _problem(self, cause: int) -> CoxProblem:
        terms, X = self.settings.included[cause], self.scaled.values
        return CoxProblem(
            X if terms.all() else X[:, terms],
            self._weight,
            self.shares.of(cause)[self._event_order],
            self.risk_sets,
            efron=self.settings.ties == "efron",
            penalty=self.settings.alpha / self._scale(cause) ** 2,
        )

    def _scale(self, cause: int) -> Array:
        return self.scaled.scale[self.settings.included[cause]]

    def _maximize(self, cause: int) -> Maximum[CoxPoint]:
        problem = self._problem(cause)
        origin = problem.at(np.zeros(problem.X.shape[1]))
        if self.settings.alpha == 0:
            self._check_identified(origin, cause)
        return maximize(problem.at, origin)

    def _check_identified(self, origin: CoxPoint, cause: int) -> None:
        terms = np.array(self.sample.layout.terms)[self.settings.included[cause]]
        where = f" among the rows at risk{of_cause(self.sample, cause)}"
        check_identified(self.sample, terms, *origin.unidentified(), where, ", or set `alpha` > 0")

    def solve(self, *, with_influence: bool) -> "Solution":
        """Fit the causes one at a time, so that only one's working arrays are held."""
        included = self.settings.included
        coef, unsettled = np.zeros(included.shape), np.zeros_like(included)
        jumps = np.empty((self.risk_sets.n_slots, self.n_causes))
        influence = np.zeros((self.sample.outcome.n_units * with_influence, *included.shape))
        inverse = np.zeros((*included.shape, included.shape[1]))
        n_iter, log_likelihood = np.zeros(self.n_causes, dtype=int), 0.0
        for cause, terms in enumerate(included):
            maximum = self._maximize(cause)
            coef[cause, terms] = maximum.point.coef / self._scale(cause)
            unsettled[cause, terms], n_iter[cause] = maximum.unsettled, maximum.n_iter
            jumps[:, cause], scale = maximum.point.hazard_jump, self._scale(cause)
            inverse[cause][np.ix_(terms, terms)] = (
                maximum.point.inverse_information / scale / scale[:, None]
            )
            log_likelihood += maximum.point.value
            if with_influence and terms.any():
                influence[:, cause, terms] = self._coef_influence(maximum.point, cause)
        # The sandwich of a coefficient on its way to infinity is small, and means nothing.
        influence[:, unsettled] = np.nan
        sets = self.risk_sets
        hazards = Hazards(coef, self.scaled.centre, sets.time, sets.stratum, jumps)
        return Solution(hazards, influence, inverse, unsettled, n_iter, log_likelihood)

    def efron_shortfall(self) -> float:
        """Return the part of the risk set that tied events stand for but cannot take with them.

        A row leaves by its share held to 1, which falls short under inverse probability weighting.
        """
        sets = self.risk_sets
        excess = (
            self._weight[sets.events] * np.maximum(self.shares.inverse - 1, 0)[self._event_order]
        )
        count = sets.at_event(np.ones(len(excess)))
        return float(
            (count - 1) @ (sets.at_event(excess) / sets.at_risk(self._weight)) / count.sum()
        )

    @cached_property
    def groups(self) -> tuple[Array, int]:
        """Give each row its group for `through_weights`, and count the groups."""
        return self.sample.outcome.unit[self.order], self.sample.outcome.n_units

    @cached_property
    def event_positions(self) -> Array:
        """Find the sample's events among the solver's."""
        positions = np.empty_like(self._event_order)
        positions[self._event_order] = np.arange(len(positions))
        return positions

    def through_weights(self, by_group: Array) -> Array:
        """Turn derivatives to the groups' log weights into the units' influence."""
        return by_group

    def through_shares(self, cause: int, to_share: Array) -> Array:
        """Turn derivatives to the shares of the sample's events into the units' influence."""
        outcome = self.sample.outcome
        return outcome.sum_by_unit(self.shares.pull_back(cause, to_share), outcome.event)

    def by_unit(self, sensitivity: Sensitivity, cause: int) -> Array:
        """Add the path through the nuisance models to the direct one, and sum by unit."""
        total = self.through_weights(
            scatter(*self.groups, np.ones(len(self.order)), sensitivity.weight)
        )
        if self.shares.are_estimated:
            total += self.through_shares(
                cause, sensitivity.share.take(self.event_positions, axis=0)
            )
        return total

    def _coef_influence(self, point: CoxPoint, cause: int) -> Array:
        whole = point.score_sensitivity()
        score = np.hstack(
            [
                self.by_unit(Sensitivity(whole.weight[:, part], whole.share[:, part]), cause)
                for part in column_groups(len(point.coef))
            ]
        )
        if self.settings.alpha:
            # Weights are held at mean 1, so raising one strengthens the penalty against the rest.
            mass = self._cohort.sum_by_unit(self._cohort.subject_weight())
            score -= np.outer(mass / mass.sum(), point.problem.penalty * point.coef)
        return score @ (point.inverse_information / self._scale(cause))

    def point(self, hazards: Hazards, cause: int) -> CoxPoint:
        """Return to one cause's solution."""
        coef = hazards.coef[cause, self.settings.included[cause]]
        return self._problem(cause).at(coef * self._scale(cause))


@dataclass(frozen=True, eq=False)
class Solution:
    """The result of a fit."""

    hazards: Hazards
    influence: Array  # (units, causes, terms)
    inverse_information: Array  # (causes, terms, terms)
    unsettled: Array  # (causes, terms)
    n_iter: Array
    log_likelihood: float

    def estimate(self, *, by_cause: bool = False) -> Estimate:
        """Ravel the causes. Unless they are to be shown `by_cause`, there is only one."""
        coef = self.hazards.coef
        return Estimate(
            coef if by_cause else coef[0],
            self.influence.reshape(len(self.influence), coef.size),
            block_diag(*self.inverse_information),
        )


Refit = Callable[[Sample], Solution]


def start_fit(sample: Sample, settings: Settings) -> CauseSpecificFit:
    """Fit the nuisance models, and set up the Cox models."""
    check_causes_are_seen(sample)
    shares = fit_shares(sample, settings.method, settings.cause_model, settings.missingness_model)
    return CauseSpecificFit(sample, settings, shares)


def refit(settings: Settings, sample: Sample) -> Solution:
    """Repeat the whole fit on other rows, without its influence."""
    return start_fit(sample, settings).solve(with_influence=False)


def refitted_coef(refit: Refit, sample: Sample) -> Array:
    """Return a refit's coefficients in one row, with NaN for those that did not settle."""
    solution = refit(sample)
    return np.where(solution.unsettled, np.nan, solution.hazards.coef).ravel()
