"""Fine and Gray's model: a Cox model in which rows stay at risk after a competing event."""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from ...core._description import (
    Description,
    cause_name,
    independent_censoring,
    strata_sentence,
    ties_sentence,
    with_penalty,
)
from ...core._model import CoxApproximation, Solution
from ...core._predictor import Predictor
from ...core._pseudo_data import Effects, Feature, PseudoData
from ...core._sample import Sample
from ...inputs._times import steps_reached
from ._model import CoxModel


@dataclass(frozen=True, eq=False)
class SubdistributionModel(CoxModel):
    """Proportional subdistribution hazards for one `cause`."""

    accepts: ClassVar[frozenset[Feature]] = CoxModel.accepts | {"competing"}
    effect: ClassVar[str] = "Subdistribution hazard ratio"
    is_proportional: ClassVar[bool] = False
    has_likelihood: ClassVar[bool] = False
    is_of_incidence: ClassVar[bool] = True

    cause: int = 0

    def effects(self, sample: Sample) -> Effects:
        """Describe the one cause's coefficients."""
        return replace(Effects.of(sample.layout, self.cause), is_penalised=bool(self.alpha))

    def describe(self, pseudo: PseudoData, solution: Solution | None) -> Description:
        """Describe the model, and name its cause."""
        sample = pseudo.sample
        text = (
            "A proportional subdistribution hazards model (Fine and Gray, 1999) was fitted to the "
            f"cumulative incidence of {cause_name(sample.outcome, self.cause)}."
        )
        text += strata_sentence(sample) + ties_sentence(sample.only_cause(self.cause), self.ties)
        assumes = ["subdistribution hazards are proportional"]
        if not pseudo.competing:
            assumes.append(independent_censoring(sample))
        return with_penalty(Description("Fine-Gray model", text, assumes), self.alpha)

    def cox_approximation(self, pseudo: PseudoData, solution: Solution) -> CoxApproximation:
        """Censor each known competing event when its follow-up would have ended on average."""
        default, outcome = super().cox_approximation(pseudo, solution), pseudo.sample.outcome
        time = outcome.time.copy()
        event = outcome.event & np.isin(outcome.cause, (self.cause, -1))
        share = pseudo.competing_share(self.cause)
        for group in pseudo.competing:
            rows, factor = (each[~event[group.rows]] for each in (group.rows, group.factor))
            area = np.cumsum(group.curve * np.diff(times := group.times, prepend=0))
            left = area[-1] - area[np.searchsorted(times, outcome.time[rows])]
            time[rows] += left * factor / share[rows]
        if pseudo.competing:
            rows = np.flatnonzero(time > outcome.time)
            time[rows] = times[steps_reached(times, time[rows]) - 1]
        sample = replace(default.sample, outcome=replace(outcome, time=time, event=event))
        return replace(default, sample=sample, shares=default.shares[event[outcome.event]])

    def check_curves(self, kind: str, predictor: Predictor) -> None:
        """Refuse all but the incidence."""
        if kind != "incidence":
            raise ValueError(
                "FineGray models the incidence of one cause, and says nothing of survival or of "
                "the hazard among those who are free of every cause. It has kind='incidence' and "
                "'time_lost', the Brier score and the AUC. For the rest, fit CauseSpecificCox."
            )
