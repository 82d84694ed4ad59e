"""The augmented moments of an event's share in one cause, which may depend on unmeasured terms."""

import numpy as np

from ..._types import Array
from ...data._pseudo import MomentPull, PseudoData, Pull
from ..sampling._event_means import EventMeans
from ..sampling._stage import SamplingWeights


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
        self._factors = np.column_stack([np.ones(len(terms)), terms])[
            event & sampling.measured_rows
        ]
        self._means = means = EventMeans(sampling, pseudo.share(cause)[:, None] * self._factors, 1)
        self._mean = mean[event]
        self._inverse = inverse[event]
        self._surprise = means.observed - means.values
        outputs = means.values + self._inverse * self._surprise
        self.values = np.zeros((len(outputs), len(sampling.sample.outcome.causes)))
        self.values[:, cause] = outputs[:, 0]
        self.excess = means.is_modelled[:, None] * (outputs[:, 1:] - outputs[:, :1] * self._mean)

    def to_means(self, pull: MomentPull) -> Array:
        """Differentiate a term's weighted sum of `excess` to each row's mean of that term."""
        slope = np.zeros(len(pull.residual))
        slope[self._means.rows] = (
            -pull.counted * self._means.is_modelled * self.values[:, self._cause]
        )
        return slope

    def pull_back(
        self, pull: Pull, direct: Array, to_inverse: Array
    ) -> tuple[Array | float, dict[int, Array]]:
        """Return the derivatives by unit, and to the measured events' shares.

        Those to each row's own weight and to its inverse weight are added to the two arrays given.
        """
        own, means = pull.moments, self._means
        assert own
        counted = (own.counted * means.is_modelled)[:, None]
        direct[means.rows] += counted * (self.excess @ own.to_score)
        to_augmented = pull.shares[self._cause] - counted * (self._mean @ own.to_score)
        to_units: Array | float = 0.0
        to_share = np.zeros((len(self._factors), direct.shape[1]))
        for output, factor in enumerate(self._factors.T):
            loading = counted * own.to_score[output - 1] if output else to_augmented
            to_inverse[means.rows] += self._surprise[:, [output]] * loading
            by_unit, to_response = means.pull_back(output, (1 - self._inverse) * loading)
            to_share += factor[:, None] * (to_response + (self._inverse * loading)[means.measured])
            to_units += by_unit
        return to_units, {self._cause: to_share} if self._are_estimated else {}
