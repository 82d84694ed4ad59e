"""Sampling weights raked to the cohort's totals of imputed influence values.

This follows Breslow, Lumley, Ballantyne, Chambless and Kulich (2009), except that the influence
values are taken at the weighted fit's coefficients. A fit to the imputed cohort itself can run to
infinity, because the imputations depend on the outcome.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..._notes import Note, warn
from ..._types import Array
from ...data._description import Description
from ...data._effects import Effects
from ...data._pseudo import PseudoData, Pull, Step
from ...models.cox._model import CoxModel
from ...solvers._blocks import narrow_blocks, row_blocks
from ...solvers._codes import inverse_order
from ...solvers._linalg import pseudo_inverse, weighted_gram, whitening
from ...solvers._risk_sets import RiskSets, scatter
from ..sampling._event_means import EventMeans
from ..sampling._imputation import Imputation
from ..sampling._stage import SamplingWeights
from ._calibration import rake
from ._score_residuals import ScoreResiduals


@dataclass(frozen=True, eq=False)
class Raking:
    """The stage, which follows `InverseSampling`."""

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
            "Raking has no solution in the fit or a refit, which keeps the plain weights of "
            "method='ipw'. The measured subjects are too few to reproduce the cohort's totals, or "
            "lack a rare level."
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
        self.imputation = Imputation(sampling, pseudo, model, response)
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
            ScoreResiduals(self._X, ordered.weight, share[self._event_order], sets, own)
            for share, own in zip(self._shares.values.T, coef, strict=True)
        ]

        members = np.array(list(sampling.groups.values()))
        self._pooled, measured = np.asarray(members.any(axis=0)), sampling.measured
        self._subject = sampling.subjects.of_row[order]
        to_subjects = (self._subject, len(measured), self._pooled[self._subject] / ordered.weight)
        self._columns = np.hstack(
            [*(scatter(*to_subjects, own.values()) for own in self._residuals), members.T]
        )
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
        """Give those of each sampled group."""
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

    def pull_back(self, pull: Pull) -> Pull:
        """Carry derivatives to the raked weights on to the plain ones, and to the units.

        What the calibration explains is charged to the whole cohort, and the rest to the sample.
        """
        sampling, final = self.sampling, self.sampling.weight * self.values
        slope = self._inverse @ (self._columns.T @ pull.weight)
        to_plain = self._columns @ slope  # so far, what is explained
        total = pull.unit + sampling.by_unit(to_plain, sampling.weight)
        to_plain *= -final[:, None]
        to_plain += pull.weight

        # The influence values move too. Their part vanishes in large samples, but is kept exact.
        outcome, shares = sampling.sample.outcome, dict(pull.shares)
        shortfall = (self._pooled * (sampling.weight - final))[self._subject]
        rest = np.empty((len(shortfall), slope.shape[1]), order="F")
        for rows in row_blocks(*rest.shape):
            subject = self._subject[rows]
            rest[rows] = to_plain.take(subject, axis=0) * self._pooled[subject, None]
        terms = np.flatnonzero(sampling.phase_two)
        to_imputed = [np.zeros_like(rest) for _ in terms]
        for cause, (residuals, coef) in enumerate(zip(self._residuals, self._coef, strict=True)):
            block = slice(cause * len(coef), (cause + 1) * len(coef))
            tilt, own = self._tilt[block], slope[block]
            moved = residuals.sensitivity(
                rest, tilt, shortfall, own, with_shares=self._are_estimated
            )
            total += outcome.sum_by_unit(moved.weight, self._order)
            total += self._coef_influence[:, block] @ (self._X.T @ moved.log_risk)
            for at, loading in zip(terms, to_imputed, strict=True):
                for j in narrow_blocks(*rest.shape[::-1]):
                    loading[:, j] += (
                        coef[at] * moved.log_risk[:, j] + tilt[at] * moved.to_tilt[:, j]
                    )
                    loading[:, j] += own[at, j] * moved.to_directions
            if self._are_estimated:
                by_event = moved.share.take(inverse_order(self._event_order), axis=0)
                to_units, to_share = self._shares.pull_back(cause, by_event)
                total, shares[cause] = total + to_units, shares.get(cause, 0) + to_share
            del moved
        total += self.imputation.influence(to_imputed.__getitem__, self._order)
        return Pull(to_plain, shares, total)
