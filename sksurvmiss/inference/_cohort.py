"""The fitted cohort as the population of a mean curve: its weights, and its own variation."""

from dataclasses import replace

import numpy as np

from .._notes import Note
from .._types import Array
from ..core._model import Hazard, Population, Request
from ..core._pseudo_data import Effects, Gradient, PseudoData
from ..core._subjects import Subjects, by_person
from ..corrections.dropout._weighting import CensoringWeights
from ..corrections.treatment._weighting import TreatmentWeights
from ..corrections.two_phase._weighting import InverseSampling, SamplingWeights


class Members:
    """The first row of each subject that has every covariate, weighted to stand for the cohort."""

    def __init__(self, pseudo: PseudoData) -> None:
        self._weights_are_new = pseudo.step(SamplingWeights) is None
        self._weights_are_new &= bool(pseudo.cohort.incomplete_rows.any())
        self._pseudo = pseudo = _weighted(pseudo)
        self._rows = np.sort(Subjects(by_person(pseudo.sample.outcome)).first_row)
        weight = pseudo.sample.outcome.weight[self._rows]
        self.row, self.weight = pseudo.sample.positions[self._rows], weight / weight.sum()

    def substitute(self, request: Request) -> Request:
        """Return the request with its population cut down to these members, by their weights."""
        if (whole := request.population) is None or whole.row is None:
            return request
        at = np.searchsorted(whole.row, self.row)
        population = Population(whole.x[at], whole.stratum[at], self.weight, self.row)
        return replace(request, population=population)

    def influence(self, hazard: Hazard, request: Request, block: slice) -> Array:
        """Return each unit's influence on the mean curve, with every member's curve held fixed."""
        members, times = request.members, request.all_times[block]
        curves = hazard.approximate(request.kind, members.x, members.stratum, times, request.cause)
        curves = self.weight[:, None] * (curves - self.weight @ curves)
        return self._pseudo.influence(Gradient(self._pseudo.by_group(curves, self._rows)))

    def notes(self, effects: Effects) -> list[Note]:
        """List the doubts about any weights that the fit itself did not use."""
        text = (
            "The validated subjects stand for the cohort here, by their inverse chances of being "
            "validated. Those are extreme, or some subjects have no like among them, so the mean "
            "curves may be biased. Standardise MultipleImputation(CauseSpecificCox()) instead."
        )
        steps = self._pseudo.steps
        is_doubtful = self._weights_are_new and any(step.notes(effects) for step in steps)
        return [Note("extreme_validation_weights", text)] if is_doubtful else []

    @property
    def shares(self) -> Array:
        """Give each unit's part of the weight."""
        return self._pseudo.sample.outcome.sum_by_unit(self.weight, self._rows)


def _weighted(pseudo: PseudoData) -> PseudoData:
    """Return the cohort under sampling weights, and those of any other target population.

    A curve is not linear, so moments will not do.
    """
    cohort, treatment = PseudoData.of(pseudo.cohort, pseudo.plugins), pseudo.step(TreatmentWeights)
    if pseudo.cohort.incomplete_rows.any():
        weights = pseudo.step(SamplingWeights)
        is_reweighted = treatment or pseudo.step(CensoringWeights)
        if weights and pseudo.moments is None and not is_reweighted:
            return pseudo
        cohort = (weights.stage if weights else InverseSampling()).fit(cohort)
    if treatment and treatment.stage.population != "everyone":
        return treatment.stage.fit(cohort)
    return cohort
