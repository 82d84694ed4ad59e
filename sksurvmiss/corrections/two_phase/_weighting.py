"""The measured subjects, weighted by the inverse of their chance of being measured."""

from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from ..._checks import MAX_COLUMNS
from ..._notes import Note
from ..._types import Array
from ...core._description import Description
from ...core._pseudo_data import Effects, Feature, Gradient, PseudoData, Step
from ...core._sample import Sample
from ...inputs._layout import stratum_dummies
from ...nuisance._expectation import LinearExpectation
from ...nuisance._many_columns import screened
from ...nuisance._predictions import Classification, Probabilities
from ...nuisance._spline import SplineLogisticRegression
from .._inverse_weights import InverseWeights, extreme_weights
from .._nuisance_models import fitted_by, hidden_strata, idle_chances, plugin_notes
from ._checks import check_design, contradicted_chances, thin_samples, unrepresented_subjects
from ._design import Sampling, of_events_only


@dataclass(frozen=True, eq=False)
class InverseSampling:
    """The stage that keeps the measured subjects, and weights them to stand for the cohort."""

    gives: ClassVar[frozenset[Feature]] = frozenset({"weights"})

    missingness_model: Any = None
    is_augmented: bool = False  # whether a later stage makes that model's error one of second order
    is_checked: bool = True  # whether a level of which nobody was measured is an error
    screens: bool = False  # whether the default model sees only some of very many covariates

    def fit(self, pseudo: PseudoData) -> PseudoData:
        """Fit each sampled group's model, unless the chances are known."""
        step = SamplingWeights(self, pseudo)
        subjects, rows = step.sampling.subjects, step.sampling.measured_rows
        group, sample = subjects.of_row[rows], step.weighted(step.values)
        return pseudo.after(step, sample=sample, group=group, n_groups=subjects.size)


class SamplingWeights(Step):
    """Each subject's indicator of being measured, over its chance."""

    def __init__(self, stage: InverseSampling, pseudo: PseudoData) -> None:
        sampling = Sampling(pseudo.sample, screens=stage.screens)
        self.stage, self.sampling = stage, sampling
        self.values, known_chance = np.ones(sampling.subjects.size), sampling.known_chance()
        self._by_group: dict[str, InverseWeights] = {}
        if stage.is_checked:
            check_design(sampling)
        given = stage.missingness_model
        for name, who in sampling.groups.items():
            measured, rows = sampling.measured[who], sampling.subjects.last_row[who]
            if known_chance is not None:
                self._by_group[name] = InverseWeights(measured, known_chance[who])
            else:
                role = "missingness_model"
                if stage.screens and given is None:
                    known = pseudo.sample.covariates[rows][:, terms := ~sampling.phase_two]
                    terms[terms.copy()] = screened(known, measured[:, None] * 1.0)
                    features = sampling.features(name, rows, terms)
                else:
                    features = sampling.subject_features[name]
                weight, fold = sampling.weight[who], sampling.fold(name, rows)
                task = Classification(role, features, np.arange(2), measured * 1, weight, fold)
                is_default = given is None or name in sampling.small
                learner = SplineLogisticRegression() if is_default else given
                model = Probabilities(task, pseudo.fitted(task, learner, name))
                self._by_group[name] = InverseWeights(measured, model.values[:, 1], model)
            self.values[who] = self._by_group[name].values
        self._models = [group.model for group in self._by_group.values() if group.model]

    def weighted(self, factor: Array) -> Sample:
        """Keep the measured subjects, weighted by these factors in place of their chances."""
        sample, sampling = self.sampling.sample, self.sampling
        weight = sample.outcome.weight * factor[sampling.subjects.of_row]
        outcome = replace(sample.outcome, weight=weight, sampling_probability=None)
        return replace(sample, outcome=outcome).take(sampling.measured_rows)

    def backpropagate(self, gradient: Gradient) -> Gradient:
        """Add the path through the estimated chances, and go from subjects to units."""
        sampling, outcome = self.sampling, self.sampling.sample.outcome
        total = sampling.by_unit(gradient.weight)
        if not (self.stage.is_augmented or all(m.is_differentiable for m in self._models)):
            total *= np.nan
        for name, who in sampling.groups.items():
            if (group := self._by_group[name]).model and group.model.is_differentiable:
                loading = gradient.weight.compress(who, axis=0)
                loading *= (group.slope / np.where(group.known, group.values, 1))[:, None]
                rows = sampling.subjects.last_row.compress(who)
                total += outcome.sum_by_unit(group.model.backpropagate(1, loading), rows)
        return replace(gradient, weight=total)

    def inverse_weights(self) -> dict[str, tuple[Array, Array]]:
        """Return the positions in X and the weights of each group's measured subjects."""
        return self.sampling.by_group(self.values)

    def describe(self) -> Description:
        """Say who was measured, and where the chances of that came from."""
        sampling = self.sampling
        if not sampling.groups:
            return Description()
        modelled = (group for name, group in self._by_group.items() if name not in sampling.small)
        full = [group.model for group in modelled if group.model]
        chance = "was supplied"
        if self._models:
            ways = [f"by {fitted_by(full)}"] if full else []
            if sampling.small:
                ways.append("as one proportion in groups with few measured")
            chance = f"was estimated within groups of the outcome, {', and '.join(ways)}"
        text = (
            f"{sampling.sentence} Those with complete data were weighted by the inverse of their "
            f"probability of being measured, which {chance}."
        )
        assumes = ["being measured depends only on what is known of everyone"]
        if not self.stage.is_augmented:
            assumes.append("the probability of being measured is right")
        return Description("inverse sampling weights", text, assumes, self._models)

    def notes(self, effects: Effects) -> list[Note]:
        """Say what a user should know before trusting these weights."""
        sampling, sample = self.sampling, self.sampling.sample
        way_out = None if self.stage.is_augmented else "a known `sampling_probability`"
        notes = plugin_notes(self._models, sample, way_out)
        notes += [] if sampling.groups else idle_chances(sample.outcome)
        notes += hidden_strata(sample.layout) if self._models else []
        remedy = "Try a simpler `missingness_model`, or give the `sampling_probability`."
        for name, who in sampling.groups.items():
            if (group := self._by_group[name]).model:
                label = f"measured {sampling.who(name)}"
                notes += extreme_weights(group, sampling.weight[who], label, remedy)
        notes += contradicted_chances(sampling)
        return notes + unrepresented_subjects(sampling, self._by_group) + thin_samples(sampling)


def fit_filling(pseudo: PseudoData) -> LinearExpectation | None:
    """Fit the linear predictor of the NaN in new rows, unless their covariance is too large."""
    if len(pseudo.cohort.layout.terms) > MAX_COLUMNS:
        return None
    weights = pseudo.step(SamplingWeights)
    sample = weights.weighted(weights.values) if weights else pseudo.cohort.measured()
    dummies = stratum_dummies(sample.layout, sample.stratum)
    # What only events have would bring the outcome into a prediction.
    auxiliaries = np.where(of_events_only(pseudo.cohort), 0, sample.auxiliaries)
    columns = np.hstack([sample.covariates, auxiliaries, dummies])
    return LinearExpectation.fit(columns, sample.outcome.subject_weight())
