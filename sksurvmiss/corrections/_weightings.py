"""The weightings around an estimator, and where their stages go in its recipe."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._checks import in_rows, listing
from .._notes import warn
from ..core._recipe import Recipe
from ..core._sample import Outcome, Sample
from ..core._subjects import by_person, persons
from ._competing_events import CompetingEvents
from .dropout._pieces import with_dropout
from .dropout._weighting import InverseCensoring
from .treatment._weighting import InverseTreatment
from .two_phase._augmentation import Augmentation
from .two_phase._correction import PhaseTwo
from .two_phase._raking import Raking
from .two_phase._weighting import InverseSampling


@dataclass(frozen=True, eq=False)
class Weightings:
    """The checked parameters of the corrections that weight. Each is None if it is absent."""

    phase_two: PhaseTwo | None = None
    treatment: InverseTreatment | None = None
    dropout: InverseCensoring | None = None
    cv: Any = None

    @property
    def columns(self) -> tuple[str, ...]:
        """Name the columns that the weights for treatment and dropout need."""
        names = (self.treatment.treatment, *self.treatment.confounders) if self.treatment else ()
        return tuple(dict.fromkeys([*names, *(self.dropout.auxiliary if self.dropout else ())]))

    def read(self, outcome: Outcome, has_subjects: bool) -> Outcome:
        """Mark any dropouts, and count them as censored."""
        if (self.treatment or self.dropout) and not has_subjects and _are_unlinked(outcome):
            warn(
                "unlinked_rows",
                "These look like several rows a person, but the weights take each row for a new "
                "person, which biases them. Pass `subject` to make_target. If every row is another "
                "person, pass subject=numpy.arange(len(time)).",
            )
        return with_dropout(outcome, self.dropout.labels) if self.dropout else outcome

    def around(self, sample: Sample, recipe: Recipe) -> tuple[Sample, Recipe]:
        """Weight for the second phase, then for treatment; and for dropout after the causes."""
        stages, sources = list(recipe.stages), recipe.noisy_columns.all_sources
        if noisy := set(self.columns) & {*recipe.noisy_columns.names, *sources}:
            raise ValueError(
                f"{listing(noisy)} is noisy, and weights cannot allow for that. Leave it out of "
                "the weighting, where the model's own correction adjusts for it."
            )
        treatment = self.treatment and self.treatment.checked(sample.measured())
        if treatment and treatment.confounders:
            stages.insert(int(recipe.stage(InverseSampling) is not None), treatment)
        if self.dropout:
            if (competing := recipe.stage(CompetingEvents)) and competing.groups:
                raise ValueError(
                    "CensoringWeighting takes the place of `censoring_groups`, so give only one. "
                    "Name any of those columns that is no covariate in its `auxiliary`."
                )
            if dropout := self.dropout.checked(sample, recipe, treatment):
                at = stages.index(competing) if competing and dropout.is_crude else len(stages)
                stages.insert(at, dropout)
            else:
                _warn_if_ignored(self.dropout)
                sample = replace(sample, outcome=replace(sample.outcome, dropout=None))
        recipe = replace(recipe, stages=tuple(stages))
        is_calibrated = recipe.stage(Raking) or recipe.stage(Augmentation)
        if recipe.is_weighted and is_calibrated and (rows := sample.incomplete_rows).any():
            raise ValueError(
                f"X has NaN {in_rows(rows)}, and neither raking nor AIPW combines with weights for "
                "treatment or dropout. Give the estimator method='ipw', or put MultipleImputation "
                "around it all."
            )
        return sample, self.phase_two.around(recipe, sample) if self.phase_two else recipe


def _are_unlinked(outcome: Outcome) -> bool:
    """Tell whether rows that count as different people seem to follow on from each other."""
    if outcome.entry is None or by_person(outcome) is not outcome:
        return False
    if outcome.has_clusters and persons(outcome) is outcome.unit:
        return len(outcome.time) > 1.1 * outcome.count_units()
    ends = outcome.time[~outcome.event]
    times, code = np.unique(np.append(ends, outcome.entry), return_inverse=True)
    left, entered = (np.bincount(at, minlength=len(times)) for at in np.split(code, [len(ends)]))
    # Whole years coincide by chance, but then not in the right numbers.
    n_joined = np.minimum(left, entered)[times > 0].sum()
    return bool(n_joined > max(10, 0.3 * len(ends), 0.9 * entered[left > 0].sum()))


def _warn_if_ignored(dropout: InverseCensoring) -> None:
    if dropout.model is not None or dropout.n_periods or dropout.max_weight:
        warn(
            "idle_censoring_model",
            "The settings of CensoringWeighting have no effect, and every weight is 1. Either "
            "nobody drops out, or the estimator allows for all the columns already. Name further "
            "predictors of dropout in `auxiliary`.",
        )
