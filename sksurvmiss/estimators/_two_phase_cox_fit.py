"""A Cox fit to the measured subjects, by their plain or raked sampling weights."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from .._types import Array
from ..data._outcome import Outcome
from ..data._sample import Sample
from ..nuisance._raking import RakedWeights
from ..nuisance._sampling import Plugins, SamplingWeights
from ..nuisance._shares import fit_shares
from ._cause_specific_fit import CauseSpecificFit, Settings, Solution
from ._support import check_causes_are_seen
from ._two_phase import Design


class WeightedCoxFit(CauseSpecificFit):
    """The working state of a fit whose weights are themselves estimates."""

    def __init__(self, weights: SamplingWeights | RakedWeights, settings: Settings) -> None:
        self.weights, sampling = weights, weights.sampling
        measured = sampling.weighted_sample(weights.values)
        check_causes_are_seen(measured)
        super().__init__(measured, settings, fit_shares(measured, "complete_case", None, None))
        self._rows = np.flatnonzero(sampling.measured_rows)[self.order]

    @property
    def _cohort(self) -> Outcome:
        return self.weights.sampling.sample.outcome

    @cached_property
    def groups(self) -> tuple[Array, int]:
        """Give each row its subject, and count the cohort's."""
        subjects = self.weights.sampling.subjects
        return subjects.of_row[self._rows], subjects.size

    def through_weights(self, by_group: Array) -> Array:
        """Add the path through the estimated weights, and sum by unit."""
        return self.weights.influence(by_group)


def start_fit(
    method: str, weights: SamplingWeights, plugins: Plugins, settings: Settings
) -> WeightedCoxFit:
    """Set up the final fit. Raking takes a fit with the plain weights first."""
    if method != "raking" or not weights.sampling.groups:
        return WeightedCoxFit(weights, settings)
    # The raked weights are the same whatever is omitted.
    whole = replace(settings, included=np.ones_like(settings.included))
    first = WeightedCoxFit(weights, whole).solve(with_influence=True)
    if first.unsettled.any():
        # This reports the coefficient; no weights would make it finite.
        return WeightedCoxFit(weights, settings)
    return WeightedCoxFit(
        RakedWeights(weights, plugins, first.hazards.coef[0], first.influence[:, 0]), settings
    )


def refit(design: Design, settings: Settings, sample: Sample) -> Solution:
    """Repeat the whole fit on other rows, without its influence."""
    return start_fit(design.method, *design.start(sample), settings).solve(with_influence=False)
