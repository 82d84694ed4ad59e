"""Sampling weights raked to the cohort's totals of imputed influence values.

This follows Breslow, Lumley, Ballantyne, Chambless and Kulich (2009), except that the influence
values are taken at the weighted fit's coefficients. A fit to the imputed cohort itself can run to
infinity, because the imputations depend on the outcome.
"""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, ClassVar

import numpy as np

from ..._notes import Note, warn
from ..._types import Array
from ...core._description import Description
from ...core._model import Model, Solution
from ...core._pseudo_data import Effects, Feature, Gradient, PseudoData, Stage, Step
from ...inputs._coding import Coding
from ...solvers._linalg import pseudo_inverse, weighted_gram, whitening
from ...solvers._newton import is_large, maximize
from ._conditional_means import CovariateMeans, EventMeans
from ._score_residuals import CohortResiduals
from ._weighting import SamplingWeights


@dataclass(frozen=True, eq=False)
class Raking:
    """The stage that calibrates the weights of `InverseSampling` to the cohort's totals."""

    gives: ClassVar[frozenset[Feature]] = frozenset({"weights"})

    covariate_model: Any
    model: Model
    stages: tuple[Stage, ...] = ()  # that the model needs, even with shares and weights at hand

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
        sampling, cohort = plain.sampling, plain.sampling.sample
        names = np.array(cohort.layout.terms)[sampling.phase_two].tolist()
        response = dict(zip(names, cohort.covariates[:, sampling.phase_two].T, strict=True))
        predicted = CovariateMeans(sampling, pseudo, self.covariate_model, response)
        if self.model.is_proportional:
            causes = self.model.effects(cohort).causes
            step = RakedWeights(plain, predicted, CohortResiduals(pseudo, predicted, causes, first))
        else:
            step = RakedWeights(plain, predicted, self._influence(pseudo, predicted, first))
        if step.is_solved:
            raked = replace(sample, outcome=plain.weighted(step.values).outcome)
            return pseudo.after(step, sample=raked, guess=first.coef)
        warn(
            "raking_failed",
            "Raking has no solution in the fit or a refit, which keeps the plain weights of "
            "method='ipw'. The measured subjects are too few to reproduce the cohort's totals, or "
            "lack a rare level.",
        )
        return pseudo

    def _influence(self, pseudo: PseudoData, predicted: CovariateMeans, first: Solution) -> Array:
        """Return each subject's influence per unit of weight, in the cohort as it is predicted."""
        sampling, cohort = predicted.sampling, predicted.sampling.sample
        covariates = cohort.covariates.copy()
        covariates[:, sampling.phase_two] = predicted.values
        codings: list[Coding] = []
        for coding, at in cohort.layout.covariate_terms():  # predictions have no levels to group by
            as_numbers = (Coding(f"predicted {term}") for term in coding.terms)
            codings += as_numbers if sampling.phase_two[at].any() else [coding]
        subjects = np.arange(sampling.subjects.size)
        outcome = replace(cohort.outcome, unit=sampling.subjects.of_row, unit_labels=subjects)
        layout = replace(cohort.layout, covariates=tuple(codings), omitted=())
        whole = PseudoData.of(
            replace(cohort, layout=layout, covariates=covariates, outcome=outcome)
        )
        if pseudo.shares is not None or outcome.unknown.any():
            shares = np.column_stack([pseudo.share(at) for at in range(len(outcome.causes))])
            whole = replace(whole, shares=EventMeans(sampling, shares, shares.shape[1]).values)
        for stage in self.stages:
            whole = stage.fit(whole)
        fit: Any = self.model.start(whole)
        if hasattr(fit, "score_influence"):
            return fit.score_influence(first) / sampling.weight[:, None]
        return fit.solve(with_influence=True).influence / sampling.weight[:, None]


class RakedWeights(Step):
    """The weights of the groups that were sampled, tilted to reproduce those groups' totals.

    A measured subject's weight becomes ``plain * exp(influence @ tilt)``, with the tilt at which
    the weighted total of the `influence` values is the cohort's. Values that come as an array are
    taken as fixed, since their own variation adds nothing to the variance in large samples.
    """

    def __init__(
        self, plain: SamplingWeights, predicted: CovariateMeans, influence: CohortResiduals | Array
    ) -> None:
        self.sampling = sampling = plain.sampling
        self.imputation, members = predicted, np.array(list(sampling.groups.values()))
        self._pooled, measured = np.asarray(members.any(axis=0)), sampling.measured
        if isinstance(influence, CohortResiduals):
            self._residuals: CohortResiduals | None = influence
            columns = influence.values(self._pooled)
        else:
            self._residuals, columns = None, [np.nan_to_num(influence) * self._pooled[:, None]]
        self._columns = np.hstack([*columns, members.T])
        del columns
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

        shares = dict(gradient.shares)
        if self._residuals:
            moves = (to_plain, self._tilt), (sampling.weight - final, slope)
            self._residuals.backpropagate(total, shares, *moves, self._pooled)
        return replace(gradient, weight=to_plain, shares=shares, unit=total)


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
