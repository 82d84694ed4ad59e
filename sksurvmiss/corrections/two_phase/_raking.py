"""Sampling weights raked to the cohort's totals of imputed influence values.

This follows Breslow, Lumley, Ballantyne, Chambless and Kulich (2009), except that the influence
values are taken at the weighted fit's coefficients. A fit to the imputed cohort itself can run to
infinity, because the imputations depend on the outcome.
"""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from ..._notes import Note, warn
from ..._types import Array
from ...core._description import Description
from ...core._pseudo_data import Effects, Gradient, PseudoData, Step
from ...models.cox._model import CoxModel
from ...solvers._arrays import inverse_order, narrow_blocks, row_blocks
from ...solvers._cox import MAX_LOG_RISK, CoxProblem
from ...solvers._linalg import pseudo_inverse, weighted_gram, whitening
from ...solvers._newton import is_large, maximize
from ...solvers._risk_sets import RiskSets, scatter
from ._conditional_means import CovariateMeans, EventMeans
from ._weighting import SamplingWeights


@dataclass(frozen=True, eq=False)
class Raking:
    """The stage that calibrates the weights of `InverseSampling` to the cohort's totals."""

    covariate_model: Any
    model: CoxModel

    def fit(self, pseudo: PseudoData) -> PseudoData:
        """Fit the model with the plain weights, and calibrate those to its influence values."""
        plain, sample = pseudo.step(SamplingWeights), pseudo.sample
        if not plain.sampling.groups:
            return pseudo
        # The raked weights are the same whatever is omitted.
        whole = replace(sample, layout=replace(sample.layout, omitted=()))
        first = self.model.start(replace(pseudo, sample=whole)).solve(with_influence=True)
        if first.failures:  # which the model will report; no weights would mend them
            return pseudo
        step = RakedWeights(pseudo, self.covariate_model, first.hazard.coef, first.influence)
        if step.is_solved:
            raked = replace(sample, outcome=plain.weighted(step.values).outcome)
            return pseudo.after(step, sample=raked, guess=first.hazard.coef)
        warn(
            "raking_failed",
            "Raking has no solution in the fit or a refit, which keeps the plain weights of "
            "method='ipw'. The measured subjects are too few to reproduce the cohort's totals, or "
            "lack a rare level.",
        )
        return pseudo


class RakedWeights(Step):
    """The weights of the groups that were sampled, tilted to reproduce those groups' totals.

    `coef`, of shape (causes, terms), and `coef_influence` are from the fit with the plain weights.
    """

    def __init__(self, pseudo: PseudoData, model: Any, coef: Array, coef_influence: Array) -> None:
        plain, self._coef, self._coef_influence = pseudo.step(SamplingWeights), coef, coef_influence
        self.sampling = sampling = plain.sampling
        sample, outcome = sampling.sample, sampling.sample.outcome
        names = np.array(sample.layout.terms)[sampling.phase_two].tolist()
        response = dict(zip(names, sample.covariates[:, sampling.phase_two].T, strict=True))
        self.imputation = CovariateMeans(sampling, pseudo, model, response)
        # In order of time, so that the sums read memory in order.
        self._order = order = np.argsort(outcome.time)
        self._X = sample.covariates.take(order, axis=0)
        self._X[:, sampling.phase_two] = self.imputation.values.take(order, axis=0)
        self._X -= np.einsum("ij->j", self._X) / len(order)
        ordered = outcome.take(order)
        sets = RiskSets.build(ordered.time, ordered.event, ordered.entry, sample.stratum[order])
        self._event_order = outcome.event_rank(order[sets.events])
        shares = np.column_stack([pseudo.share(cause) for cause in range(len(coef))])
        self._shares = EventMeans(sampling, shares, len(coef))
        self._are_estimated = pseudo.shares is not None
        self._residuals = [
            ScoreResiduals(self._X, ordered.weight, share[self._event_order], sets, beta)
            for share, beta in zip(self._shares.values.T, coef, strict=True)
        ]

        members = np.array(list(sampling.groups.values()))
        self._pooled, measured = np.asarray(members.any(axis=0)), sampling.measured
        self._subject = sampling.subjects.of_row[order]
        factor = self._pooled[self._subject] / ordered.weight
        sums = (scatter(self._subject, len(measured), factor, r.values()) for r in self._residuals)
        self._columns = np.hstack([*sums, members.T])
        part = sampling.weight / sampling.weight[self._pooled].sum()
        to_white = whitening(weighted_gram(self._columns, part))
        rows = measured & self._pooled
        totals = part @ self._columns @ to_white
        white = self._columns.compress(rows, axis=0) @ to_white
        tilt = rake(white, (part * plain.values).compress(rows), totals)
        self.is_solved = tilt is not None
        self._tilt = np.zeros(len(to_white)) if tilt is None else to_white @ tilt
        self.values = plain.values * np.exp(measured * (self._columns @ self._tilt))

    @cached_property
    def _inverse(self) -> Array:
        return pseudo_inverse(weighted_gram(self._columns, self.sampling.weight * self.values))

    def inverse_weights(self) -> dict[str, tuple[Array, Array]]:
        """Return the positions in X and the raked weights of each group's measured subjects."""
        return self.sampling.by_group(self.values)

    def describe(self) -> Description:
        """Say what the weights were raked to."""
        text = (
            "The weights were then raked to the cohort's totals of the influence values (Breslow "
            f"et al., 2009), for which those covariates were predicted {self.imputation.source}."
        )
        return Description("raking", text, plugins=self.imputation.models)

    def notes(self, effects: Effects) -> list[Note]:
        """Describe doubtful covariate models."""
        return self.imputation.notes()

    def backpropagate(self, gradient: Gradient) -> Gradient:
        """Carry derivatives to the raked weights on to the plain ones, and to the units.

        What the calibration explains is charged to the whole cohort, and the rest to the sample.
        """
        sampling, final = self.sampling, self.sampling.weight * self.values
        slope = self._inverse @ (self._columns.T @ gradient.weight)
        to_plain = self._columns @ slope  # so far, what is explained
        total = gradient.unit + sampling.by_unit(to_plain, sampling.weight)
        to_plain *= -final[:, None]
        to_plain += gradient.weight

        # The influence values move too. Their part vanishes in large samples, but is kept exact.
        outcome, shares = sampling.sample.outcome, dict(gradient.shares)
        shortfall = (self._pooled * (sampling.weight - final))[self._subject]
        rest = np.empty((len(shortfall), slope.shape[1]), order="F")
        for rows in row_blocks(*rest.shape):
            subject = self._subject[rows]
            rest[rows] = to_plain.take(subject, axis=0) * self._pooled[subject, None]
        terms = np.flatnonzero(sampling.phase_two)
        to_imputed = [np.zeros_like(rest) for _ in terms]
        for cause, (residuals, coef) in enumerate(zip(self._residuals, self._coef, strict=True)):
            block = slice(cause * len(coef), (cause + 1) * len(coef))
            tilt, directions = self._tilt[block], slope[block]
            moved = residuals.sensitivity(
                rest, tilt, shortfall, directions, with_shares=self._are_estimated
            )
            total += outcome.sum_by_unit(moved.weight, self._order)
            total += self._coef_influence[:, block] @ (self._X.T @ moved.log_risk)
            for at, loading in zip(terms, to_imputed, strict=True):
                for j in narrow_blocks(*rest.shape[::-1]):
                    loading[:, j] += (
                        coef[at] * moved.log_risk[:, j] + tilt[at] * moved.to_tilt[:, j]
                    )
                    loading[:, j] += directions[at, j] * moved.to_directions
            if self._are_estimated:
                by_event = moved.share.take(inverse_order(self._event_order), axis=0)
                to_units, to_share = self._shares.backpropagate(cause, by_event)
                total, shares[cause] = total + to_units, shares.get(cause, 0) + to_share
            del moved
        total += self.imputation.influence(to_imputed.__getitem__, self._order)
        return Gradient(to_plain, shares, total)


class _Dual:
    """The objective of raking at one point: ``totals @ coef - weight @ exp(columns @ coef)``."""

    def __init__(self, columns: Array, weight: Array, totals: Array, coef: Array) -> None:
        self.coef, self._columns, tilt = coef, columns, columns @ coef
        self._tilted = tilted = weight * np.exp(np.minimum(tilt, 100))
        self.value = float(totals @ coef - tilted.sum()) if tilt.max() < 100 else -np.inf
        self.gradient = totals - tilted @ columns

    @cached_property
    def information(self) -> Array:
        return weighted_gram(self._columns, self._tilted)


def rake(columns: Array, weight: Array, totals: Array) -> Array | None:
    """Return coefficients such that ``weight * exp(columns @ coef)`` has these totals, if any do.

    The columns should be uncorrelated, and on a scale of about 1.
    """
    dual = partial(_Dual, columns, weight, totals)
    maximum = maximize(dual, dual(np.zeros(len(totals))), is_costly=is_large(columns))
    return None if maximum.unsettled.any() else maximum.point.coef


@dataclass(frozen=True, eq=False)
class ResidualSensitivity:
    """Derivatives of sums of score residuals, in shape (rows, results)."""

    weight: Array  # to the log of each row's weight
    log_risk: Array
    to_tilt: Array  # to each row's ``X @ tilt``
    to_directions: Array  # (rows, 1), to its ``X @ directions`` of the same result
    share: Array  # (events, results), if asked for


class _Column(NamedTuple):
    values: Array
    mean: Array  # in each risk set
    expected: Array  # of each row: its distance from that mean, over its hazard


class _Factor(NamedTuple):
    values: Array
    at_risk: Array  # by relative risk
    to_mean: Array  # the derivative to a column's total in each risk set
    through_mean: Array  # what that gives each row


class ScoreResiduals:
    """Each row's term of the Cox score under Breslow's ties, per unit of weight, for a centred X.

    A sum over the rows of a factor times the residual of a column is linear in each of the two. So
    what depends on only one of them is found once for it, as a `_Factor` or a `_Column`.
    """

    def __init__(
        self, X: Array, weight: Array, share: Array, risk_sets: RiskSets, coef: Array
    ) -> None:
        no_penalty = np.zeros(len(coef))
        # Imputed values far outside the measured ones must not overflow the risks.
        coef = coef * min(1.0, MAX_LOG_RISK / 4 / np.abs(X @ coef).max(initial=1.0))
        problem = CoxProblem(X, weight, share, risk_sets, efron=False, penalty=no_penalty)
        self._point = point = problem.at(coef)
        self._sets, self._relative = point.risk_sets, point.risk / weight
        self._total, self._jump = point.denominator[:, None], point.hazard_jump[:, None]

    def values(self) -> Array:
        """Return the residuals times each row's weight, in shape (rows, columns)."""
        # A new point, so that its cached means, as large as X, are freed with it.
        return self._point.problem.at(self._point.coef).score_residuals()

    @cached_property
    def _hazard(self) -> Array:
        return self._relative[:, None] * self._sets.while_at_risk(self._jump)

    def _column(self, values: Array) -> _Column:
        mean = self._sets.at_risk(self._point.risk, values) / self._total
        met = self._relative[:, None] * self._sets.while_at_risk(self._jump * mean)
        return _Column(values, mean, values * self._hazard - met)

    def _factor(self, values: Array) -> _Factor:
        sets, point = self._sets, self._point
        at_risk = sets.at_risk(self._relative, values)
        at_events = sets.at_event(point.problem.share, values.take(sets.events, axis=0))
        to_mean = (self._jump * at_risk - at_events) / self._total
        return _Factor(values, at_risk, to_mean, point.risk[:, None] * sets.while_at_risk(to_mean))

    def sensitivity(
        self, factors: Array, tilt: Array, common: Array, directions: Array, *, with_shares: bool
    ) -> ResidualSensitivity:
        """Differentiate ``factors.T @ residuals @ tilt + common @ residuals @ directions``."""
        problem, events = self._point.problem, self._sets.events
        tilted, shared = self._column(problem.X @ tilt[:, None]), self._factor(common[:, None])
        along, martingale = (directions.T @ problem.X.T).T, -self._hazard
        martingale[events] += problem.share[:, None]
        weight, log_risk, to_tilt = (np.empty(factors.shape, order="F") for _ in range(3))
        share = np.empty((len(events) * with_shares, factors.shape[1]), order="F")
        for at in narrow_blocks(*factors.shape[::-1]):
            part = self._factor(np.ascontiguousarray(factors[:, at]))
            pairs = (part, tilted), (shared, self._column(np.ascontiguousarray(along[:, at])))
            weight[:, at], log_risk[:, at], to_share = self._of_pairs(*pairs, with_shares)
            to_tilt[:, at] = part.through_mean + part.values * martingale
            share[:, at] = to_share[: len(share)]
        to_directions = shared.through_mean + shared.values * martingale
        return ResidualSensitivity(weight, log_risk, to_tilt, to_directions, share)

    def _of_pairs(
        self, first: tuple[_Factor, _Column], second: tuple[_Factor, _Column], with_shares: bool
    ) -> tuple[Array, Array, Array]:
        """Differentiate the total of two sums: to the log weights, the log risks and the shares."""
        (f, c), (g, d), sets, problem = first, second, self._sets, self._point.problem
        products = f.values * c.values + g.values * d.values
        to_jump = c.mean * f.at_risk + d.mean * g.at_risk - sets.at_risk(self._relative, products)
        to_jump /= self._total
        to_total = f.to_mean * c.mean + g.to_mean * d.mean + to_jump * self._jump
        to_weight = c.values * f.through_mean + d.values * g.through_mean
        to_weight -= self._point.risk[:, None] * sets.while_at_risk(to_total)
        to_log_risk = to_weight - f.values * c.expected - g.values * d.expected
        to_share = to_jump.take(sets.stop - 1, axis=0)
        to_weight += problem.observed[:, None] * to_share
        if with_shares:
            to_share = problem.weight[:, None] * to_share + products
            for factor, column in (first, second):
                to_share -= factor.values * column.mean.take(sets.stop - 1, axis=0)
            to_share = to_share.take(sets.events, axis=0)
        return to_weight, to_log_risk, to_share
