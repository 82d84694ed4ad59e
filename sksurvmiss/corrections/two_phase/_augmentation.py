"""Unmeasured covariates as augmented first and second moments: equation (6) of Subedi (2021)."""

from dataclasses import dataclass, replace
from itertools import combinations_with_replacement
from typing import Any, ClassVar

import numpy as np

from ..._checks import check_model_size
from ..._notes import Note
from ..._types import Array
from ...core._description import Description
from ...core._pseudo_data import Effects, Feature, Gradient, MomentGradient, PseudoData, Step
from ...solvers._linalg import add_scaled
from .._nuisance_models import DoublyRobust
from ._conditional_means import CovariateMeans, EventMeans
from ._weighting import SamplingWeights


@dataclass(frozen=True, eq=False)
class Augmentation:
    """The stage that augments the weights of `InverseSampling`, and restores the whole cohort."""

    gives: ClassVar[frozenset[Feature]] = frozenset({"moments"})

    covariate_model: Any
    cause: int = 0

    def fit(self, pseudo: PseudoData) -> PseudoData:
        """Put the first moments in place of the phase-two terms."""
        sampling = pseudo.step(SamplingWeights).sampling
        if not sampling.groups:
            return pseudo
        step = AugmentedMoments(pseudo, self.covariate_model, self.cause)
        covariates = sampling.sample.covariates.copy()
        covariates[:, step.terms] = step.mean
        sample = replace(sampling.sample, covariates=covariates)
        return pseudo.after(
            step,
            sample=sample,
            group=sampling.subjects.of_row,
            shares=step.shares and step.shares.values,
            moments=step,
        )


class AugmentedMoments(Step):
    """``q * observed + (1 - q) * predicted`` of the phase-two terms and their products.

    Terms other than 0/1 ones are taken about their measured mean, so that no result depends on
    their origin. A product that repeats a term or is always 0, as among dummies, needs no model.
    """

    def __init__(self, pseudo: PseudoData, model: Any, cause: int) -> None:
        self.weights = weights = pseudo.step(SamplingWeights)
        sampling, self.terms = weights.sampling, weights.sampling.phase_two
        terms, measured = sampling.sample.covariates[:, sampling.phase_two], sampling.measured_rows
        is_binary = np.asarray(np.isin(terms[measured], (0, 1)).all(axis=0))
        self._origin = np.where(is_binary, 0, terms[measured].mean(axis=0))
        terms = np.where(measured[:, None], terms - self._origin, 0)

        names = np.array(sampling.sample.layout.terms)[sampling.phase_two].tolist()
        n_products = int(np.count_nonzero(np.triu(np.abs(terms.T) @ np.abs(terms))))
        remedy = "AIPW models every product of columns with NaN. Use method='ipw'."
        check_model_size(len(terms), {"products": n_products}, remedy)
        response = dict(zip(names, terms.T, strict=True))
        # Each product is one output, and so the second moments are linear in the outputs.
        products: dict[tuple[int, int], int] = {}
        for a, b in combinations_with_replacement(range(len(names)), 2):
            if a == b and is_binary[a]:
                products[a, b] = a
            elif (product := terms[:, a] * terms[:, b]).any():
                products[a, b] = len(response)
                response[f"{names[a]} * {names[b]}"] = product
        self._pairs = np.zeros((len(response), len(names), len(names)))
        for (a, b), output in products.items():
            self._pairs[output, a, b] = self._pairs[output, b, a] = 1

        self.imputation = CovariateMeans(sampling, pseudo, model, response)
        self._inverse = weights.values[sampling.subjects.of_row, None]
        self._residual = np.column_stack(list(response.values())) - self.imputation.values
        self._outputs = self.imputation.values + self._inverse * self._residual
        self._mean, self.shares = self._outputs[:, : len(names)], None
        if not sampling.sample.outcome.is_single:
            self.shares = AugmentedShares(pseudo, cause, terms, self._mean, self._inverse)

    @property
    def mean(self) -> Array:
        """Give the first moments, in shape (rows, phase-two terms)."""
        return self._mean + self._origin

    def excess(self, weight: Array) -> Array:
        """Sum the rows' second moments less the products of their first ones."""
        second = np.tensordot(weight @ self._outputs, self._pairs, 1)
        return second - (self._mean.T * weight) @ self._mean

    def event_excess(self, counted: Array) -> Array | float:
        """Sum the events' moments of share times terms, less the products of their means."""
        return counted @ self.shares.excess if self.shares else 0.0

    def describe(self) -> Description:
        """Say what augmented the weights. Unknown causes cost the double robustness."""
        text = (
            "The weighted equations were augmented by everyone's first and second moments of those "
            f"covariates (Subedi, 2021), predicted {self.imputation.source}."
        )
        plugins = self.imputation.models
        if self.weights.sampling.sample.outcome.unknown.any():
            return Description("augmentation", text, [], plugins)
        models = "the probability of being measured", "the model of those moments"
        fitted = [*self.weights.describe().plugins, *plugins]
        return DoublyRobust("augmentation", text, [], plugins, models, fitted)

    def notes(self, effects: Effects) -> list[Note]:
        """Describe doubtful covariate models."""
        return self.imputation.notes()

    def backpropagate(self, gradient: Gradient) -> Gradient:
        """Carry derivatives to the moments on to the inverse weights, and to the units.

        The results hold `-to_score.T @ excess(person_time) @ coef`, beside the first moments.
        """
        sampling, moments = self.weights.sampling, gradient.moments
        assert moments
        coef, to_score, weight = moments.coef, moments.to_score, moments.person_time
        residual = moments.residual
        if self.shares:
            residual = residual + self.shares.to_means(moments)
        by_output = np.einsum("oab,b,ar->or", self._pairs, coef, to_score)
        effect = weight * (self._mean @ coef)

        def to_output(output: int, factor: Array) -> Array:
            """Return the derivatives to one output, times a factor of each row."""
            if output >= len(coef):
                return np.dot(-(factor * weight)[:, None], by_output[[output]])
            by_row = np.array([-weight, residual + effect, *(coef[output] * weight * self._mean.T)])
            to_results = np.vstack([by_output[output], to_score[output], to_score])
            loading = (by_row * factor).T @ to_results
            add_scaled(loading, coef[output] * factor, moments.to_hazard)
            return loading

        def to_prediction(output: int) -> Array:
            return to_output(output, 1 - self._inverse[:, 0])

        by_row = np.hstack([effect[:, None] * self._mean, -weight[:, None] * self._outputs])
        direct = by_row @ np.vstack([to_score, by_output])
        to_inverse = np.zeros_like(direct)
        for output, error in enumerate(self._residual.T):
            to_inverse += to_output(output, error)
        to_units, shares = gradient.unit, dict[int, Array]()
        if self.shares:
            via_shares, shares = self.shares.backpropagate(gradient, direct, to_inverse)
            to_units = to_units + via_shares
        # An inverse weight moves these results only through its chance, not through its own weight.
        to_inverse *= self._inverse
        direct -= to_inverse
        total = sampling.by_unit(gradient.weight) + sampling.sample.outcome.sum_by_unit(direct)
        to_weighted = sampling.subjects.sum(to_inverse)
        del direct, to_inverse  # each as large as X
        to_units = to_units + total + self.imputation.influence(to_prediction)
        return Gradient(to_weighted, shares, to_units)


class AugmentedShares:
    """``q * observed + (1 - q) * predicted`` of the share, and of its products with the terms.

    Such a product's mean is not the product of the means, and `excess` is the difference. `terms`,
    their augmented `mean` and the `inverse` weights q are for all rows of the cohort.
    """

    def __init__(
        self, pseudo: PseudoData, cause: int, terms: Array, mean: Array, inverse: Array
    ) -> None:
        sampling, self._cause = pseudo.step(SamplingWeights).sampling, cause
        event, self._are_estimated = sampling.sample.outcome.event, pseudo.shares is not None
        measured_events = event & sampling.measured_rows
        self._factors = np.column_stack([np.ones(len(terms)), terms])[measured_events]
        self._means = means = EventMeans(sampling, pseudo.share(cause)[:, None] * self._factors, 1)
        self._mean, self._inverse = mean[event], inverse[event]
        self._residual = means.observed - means.values
        outputs = means.values + self._inverse * self._residual
        self.values = np.zeros((len(outputs), len(sampling.sample.outcome.causes)))
        self.values[:, cause] = outputs[:, 0]
        self.excess = means.is_modelled[:, None] * (outputs[:, 1:] - outputs[:, :1] * self._mean)

    def to_means(self, gradient: MomentGradient) -> Array:
        """Differentiate a term's weighted sum of `excess` to each row's mean of that term."""
        means, slope = self._means, np.zeros(len(gradient.residual))
        slope[means.rows] = -gradient.counted * means.is_modelled * self.values[:, self._cause]
        return slope

    def backpropagate(
        self, gradient: Gradient, direct: Array, to_inverse: Array
    ) -> tuple[Array | float, dict[int, Array]]:
        """Return the derivatives by unit, and to the measured events' shares.

        Those to each row's weight are added to `direct`, and to its inverse weight to `to_inverse`.
        """
        moments, means = gradient.moments, self._means
        assert moments
        counted = (moments.counted * means.is_modelled)[:, None]
        direct[means.rows] += counted * (self.excess @ moments.to_score)
        to_augmented = gradient.shares[self._cause] - counted * (self._mean @ moments.to_score)
        to_units: Array | float = 0.0
        to_share = np.zeros((len(self._factors), direct.shape[1]))
        for output, factor in enumerate(self._factors.T):
            loading = counted * moments.to_score[output - 1] if output else to_augmented
            to_inverse[means.rows] += self._residual[:, [output]] * loading
            by_unit, to_response = means.backpropagate(output, (1 - self._inverse) * loading)
            to_share += factor[:, None] * (to_response + (self._inverse * loading)[means.measured])
            to_units += by_unit
        return to_units, {self._cause: to_share} if self._are_estimated else {}
