"""Unmeasured covariates as augmented first and second moments: equation (6) of Subedi (2021)."""

from collections.abc import Callable
from itertools import combinations_with_replacement

import numpy as np

from .._types import Array
from ..data._limits import check_model_size
from ._imputation import Imputation
from ._sampling import Plugins, SamplingWeights


class AugmentedMoments:
    """``q * observed + (1 - q) * predicted`` of the phase-two terms and their products.

    Terms other than 0/1 ones are taken about their measured mean, so that no result depends on
    their origin. A product that repeats a term or is always 0, as among dummies, needs no model.
    """

    def __init__(self, weights: SamplingWeights, plugins: Plugins) -> None:
        self.weights, sampling = weights, weights.sampling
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

        self.imputation = Imputation(sampling, plugins, response)
        self._inverse = weights.values[sampling.subjects.of_row, None]
        self._surprise = np.column_stack(list(response.values())) - self.imputation.values
        self._outputs = self.imputation.values + self._inverse * self._surprise
        self._mean = self._outputs[:, : len(names)]

    @property
    def mean(self) -> Array:
        """Give the first moments, in shape (rows, phase-two terms)."""
        return self._mean + self._origin

    def excess(self, weight: Array) -> Array:
        """Sum the rows' second moments less the products of their first ones."""
        second = np.tensordot(weight @ self._outputs, self._pairs, 1)
        return second - (self._mean.T * weight) @ self._mean

    def influence(
        self, coef: Array, to_score: Array, weight: Array, to_mean: Callable[[int], Array]
    ) -> Array:
        """Differentiate some results through the moments, by unit.

        The results hold `-to_score.T @ excess(weight) @ coef`, where `weight` scales with the rows'
        own. `to_mean(term)` gives their further derivative to that term's first moments.
        """
        sampling = self.weights.sampling
        by_output = np.einsum("oab,b,ar->or", self._pairs, coef, to_score)
        effect, scored = (weight * (self._mean @ coef))[:, None], self._mean @ to_score

        def to_output(output: int) -> Array:
            loading = -np.outer(weight, by_output[output])
            if output < len(coef):
                loading += to_mean(output) + effect * to_score[output]
                loading += (weight * coef[output])[:, None] * scored
            return loading

        direct = effect * scored - weight[:, None] * (self._outputs @ by_output)
        to_inverse = np.zeros_like(direct)

        def to_prediction(output: int) -> Array:
            return (1 - self._inverse) * to_output(output)

        for output, surprise in enumerate(self._surprise.T):
            to_inverse += surprise[:, None] * to_output(output)
        by_subject = sampling.subjects.sum(direct)
        by_subject += self.weights.pull_back(sampling.subjects.sum(to_inverse))
        return sampling.by_unit(by_subject) + self.imputation.influence(to_prediction)
