"""An event of unknown cause as a fraction of an event of each cause."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any, ClassVar

import numpy as np

from .._checks import listing, series
from .._notes import ConvergenceWarning, Note
from .._types import Array
from ..core._description import Description, cause_name, counted
from ..core._estimability import check_causes_are_seen
from ..core._pseudo_data import Effects, Feature, Gradient, PseudoData, ShareSums, Step
from ..core._sample import Sample
from ..inputs._coding import level_groups
from ..inputs._layout import strata_are_hidden
from ..nuisance._many_columns import screened
from ..nuisance._predictions import Classification, Probabilities
from ..nuisance._spline import SplineLogisticRegression
from ._inverse_weights import InverseWeights, extreme_weights
from ._nuisance_models import (
    DoublyRobust,
    fitted_by,
    hidden_strata,
    idle_chances,
    nuisance_frame,
    plugin_notes,
    time_columns,
)

CAUSE_METHODS = ("imputation", "aipw", "ipw", "complete_case")


@dataclass(frozen=True, eq=False)
class UnknownCauses:
    """The stage that shares each event out among the causes. A model of None is the default."""

    gives: ClassVar[frozenset[Feature]] = frozenset({"shares"})

    method: str
    cause_model: Any = None
    missingness_model: Any = None
    shift: Array | None = None  # of each cause's log-odds, among the unknown events
    prefix: str = ""  # of the estimator's names for `method` and `missingness_model`
    most_weight: float = np.inf  # of an estimated inverse chance, in typical ones
    screens: bool = False  # whether the default models see only some of very many covariates

    def fit(self, pseudo: PseudoData) -> PseudoData:
        """Fit the plug-ins that the method needs, on the events."""
        step = EventShares(self, pseudo)
        return pseudo.after(step, shares=step.shares()) if step.has_effect else pseudo.after(step)


class EventShares(Step):
    """The share of each event in each cause, and its derivative through the plug-ins.

    With `rho` the cause model and `inverse` the indicator of a known cause over its chance, a
    share is ``inverse * is_cause + (1 - inverse) * rho``. Imputation sets that chance to 1, and
    inverse probability weighting sets `rho` to 0.
    """

    def __init__(self, stage: UnknownCauses, pseudo: PseudoData) -> None:
        self.stage, self._pseudo, self.sample = stage, pseudo, pseudo.sample
        outcome, method = self.sample.outcome, stage.method
        cause, event = outcome.cause.compress(outcome.event), outcome.event
        self._is_cause = cause[:, None] == np.arange(len(outcome.causes))
        self._rho, self.cause_model, self._tilt = np.zeros(self._is_cause.shape), None, None
        self.weights = InverseWeights(known := cause >= 0, np.ones(len(cause)))
        self.has_effect = not known.all()
        if not self.has_effect:
            return
        check_causes_are_seen(self.sample)
        if method != "ipw" and len(outcome.causes) == 1:
            self._rho += 1
        elif method != "ipw":
            # Classifiers take fractional labels for a regression target, so those are numbered.
            labels = outcome.causes
            labels = np.arange(len(labels)) if labels.dtype.kind == "f" else labels
            self.cause_model = self._classify("cause_model", stage.cause_model, labels, cause)
            self._rho = self.cause_model.values
            if stage.shift is not None:
                odds = np.exp(stage.shift - stage.shift.max())
                self._tilt = odds / (self._rho @ odds)[:, None]
                self._rho = self._rho * self._tilt
        chance = outcome.cause_known_probability
        # A stage for a second phase uses up the sampling probability. Without one, it is for this.
        chance = outcome.sampling_probability if chance is None else chance
        if method != "imputation" and chance is not None:
            self.weights = InverseWeights(known, chance[event])
        elif method != "imputation":
            role = f"{stage.prefix}missingness_model"
            model = self._classify(role, stage.missingness_model, np.arange(2), known * 1)
            self.weights = InverseWeights(known, model.values[:, 1], model, stage.most_weight)

    def _classify(self, role: str, model: Any, classes: Array, code: Array) -> Probabilities:
        outcome, fold = self.sample.outcome, self.sample.fold
        fold = None if fold is None else fold[outcome.event]
        terms: Array | slice = slice(None)
        if self.stage.screens and model is None:
            is_class = code[code >= 0, None] == np.arange(len(classes))
            terms = screened(self.sample.covariates[outcome.event][code >= 0], is_class * 1.0)
        time = time_columns(outcome, outcome.event, outcome.event)
        features = nuisance_frame(self.sample, outcome.event, time, terms)
        features.attrs["is_cause"] = role == "cause_model"
        task = Classification(role, features, classes, code, outcome.weight[outcome.event], fold)
        model = SplineLogisticRegression() if model is None else model
        return Probabilities(task, self._pseudo.fitted(task, model))

    def shares(self) -> Array:
        """Return each event's share in each cause, in shape (events, causes)."""
        inverse = self.weights.values[:, None]
        return inverse * self._is_cause + (1 - inverse) * self._rho

    @property
    def models(self) -> list[Probabilities]:
        """List the fitted plug-ins."""
        return [model for model in (self.cause_model, self.weights.model) if model]

    def backpropagate(self, gradient: Gradient) -> Gradient:
        """Carry derivatives to the shares on to the weights that the plug-ins were fitted with."""
        # Under AIPW a plug-in's error is of second order, and may be left out.
        if self.stage.method != "aipw" and not all(m.is_differentiable for m in self.models):
            return Gradient(gradient.weight * np.nan)
        parts = [
            model.backpropagate(category, factor[:, None] * to_share)
            for cause, to_share in gradient.shares.items()
            for model, category, factor in self._paths(cause)
        ]
        if not parts:
            return replace(gradient, shares={})
        total = self._pseudo.by_group(reduce(np.add, parts), self.sample.outcome.event)
        total += gradient.weight
        return replace(gradient, weight=total, shares={})

    def low_rank(self, to_shares: ShareSums, most: int) -> list[tuple[Array, Array]] | None:
        """Factor this step's part through the plug-ins' coefficients, if all are logistic."""
        if not all(model.is_logistic for model in self.models):
            return None
        fits = [(model, fit) for model in self.models for fit in model.derivatives]
        if sum(len(fit.inverse) for _, fit in fits) > most:
            return None
        paths = [(at, *path) for at in range(self._rho.shape[1]) for path in self._paths(at)]
        event, result = self.sample.outcome.event, []
        for model, fit in fits:
            to_coef = (
                np.vstack(
                    [to_shares(cause, factor * slope, fit.design) for slope in fit.slopes(category)]
                )
                for cause, through, category, factor in paths
                if through is model
            )
            moved = self._pseudo.by_group(fit.moved(np.eye(len(fit.inverse))), event)
            result.append((moved, reduce(np.add, to_coef)))
        return result

    def _paths(self, cause: int) -> Iterator[tuple[Probabilities, int, Array]]:
        """Yield each plug-in and class that moves the shares in a cause, with that derivative."""
        rho, model, weights = self._rho[:, cause], self.cause_model, self.weights
        if model and model.is_differentiable:
            if self._tilt is None:
                yield model, cause, 1 - weights.values
            else:
                for other, tilt in enumerate(self._tilt.T):
                    yield model, other, (1 - weights.values) * tilt * ((other == cause) - rho)
        if weights.model and weights.model.is_differentiable:
            yield weights.model, 1, (self._is_cause[:, cause] - rho) * weights.slope

    def inverse_weights(self) -> dict[str, tuple[Array, Array]]:
        """Return the positions in X and the inverse weights of the events of known cause."""
        known, rows = self.weights.known, self.sample.positions[self.sample.outcome.event]
        if self.stage.method not in ("ipw", "aipw") or known.all():
            return {}
        return {"known causes": (rows[known], self.weights.values[known])}

    def describe(self) -> Description:
        """Say how the events of unknown cause were counted, if there were any."""
        method, shift = self.stage.method, self.stage.shift
        cause_model, chance_model = self.cause_model, self.weights.model
        outcome, n_in_cohort = self.sample.outcome, self._pseudo.cohort.outcome.unknown.sum()
        if not (n_unknown := outcome.unknown.sum()):
            text = "No event of unknown cause had its covariates measured, so no cause was imputed."
            return Description(text=text if n_in_cohort else "")
        unknown = f"the {counted(n_unknown, 'event')} of unknown cause"
        unknown += " with measured covariates" if n_unknown < n_in_cohort else ""
        if method != "ipw" and cause_model is None:
            name = cause_name(outcome, 0)
            text = f"Since no other cause was seen, {name} was assigned to {unknown}."
            label = f"unknown causes taken as {name}"
            return Description(label, text, [f"all events are of {name}"])

        plugins = self.models
        how = f"estimated by {fitted_by([chance_model])}" if chance_model else "which was supplied"
        weighting = (
            f"To stand for {unknown}, each event of known cause was weighted by the inverse of the "
            f"probability that its cause was known, {how}."
        )
        source = f"the {'estimated' if chance_model else 'supplied'} chance of a known cause"
        at_random = "causes are missing at random"
        at_random += " given the variables of their models" if plugins else ""
        if cause_model is None:
            label = "inverse probability weighting for unknown causes"
            return Description(label, weighting, [at_random, f"{source} is right"], plugins)
        predicted = f"The probability of each cause was estimated by {fitted_by([cause_model])}."
        if method == "aipw":
            text = f"{weighting} {predicted} These probabilities augmented the weighted equations"
            text += " (Robins et al., 1994)."
            label = "augmented inverse probability weighting for unknown causes"
            models = "the model of the causes", source
            return DoublyRobust(label, text, [at_random], plugins, models, plugins)

        text = (
            f"{predicted} By these probabilities, {unknown} counted as fractions of an event of "
            "each cause (Zhou et al., 2023)."
        )
        label = "unknown causes shared out by a model"
        if shift is not None:
            moved = (f"{cause_name(outcome, at)} by {shift[at]:+g}" for at in np.flatnonzero(shift))
            text += f" For those events the log-odds were first shifted: {series(moved)}."
            label += ", with shifted odds"
            at_random = "unknown causes differ from known ones by that shift alone"
        return Description(label, text, [at_random, "the model of the causes is right"], plugins)

    def notes(self, effects: Effects) -> list[Note]:
        """Say what a user should know before trusting these shares."""
        sample, outcome, known = self.sample, self.sample.outcome, self.weights.known
        method, prefix = self.stage.method, self.stage.prefix
        if known.all() and self.stage.shift is not None:
            reason = (
                "no event of unknown cause has its covariates measured. To see what those events "
                "could change, give them each cause in turn."
                if self._pseudo.cohort.outcome.unknown.any()
                else "every cause is known. It does not alter imputed covariates. Leave it at 0."
            )
            return [Note("idle_shift", f"`cause_shift` has no effect, since {reason}")]
        if known.all():
            return [] if method == "complete_case" else idle_chances(outcome)
        way_out = None if method == "aipw" else f"{prefix}method='aipw' with `cv`"
        notes = plugin_notes(self.models, sample, way_out)
        if outcome.cause_known_probability is not None:
            notes += idle_chances(outcome)
        if len(outcome.causes) == 1:
            text = (
                f"Every event of known cause is {listing(outcome.causes)}, so the {(~known).sum()} "
                "of unknown cause are taken to be that too. If some are not events at all, name "
                "their label in `censored`."
            )
            notes.append(Note("one_known_cause", text))
        if self.models:
            notes += hidden_strata(sample.layout)
        if self.weights.model:
            remedy = f"Try {prefix}method='imputation' or a simpler `{prefix}missingness_model`."
            weight = outcome.weight[outcome.event]
            notes += extreme_weights(self.weights, weight, "events of known cause", remedy)
        if self.cause_model:
            notes += groups_without_known_cause(sample)
            notes += [] if effects.is_penalised else imputed_effects(sample, effects)
        return notes


def groups_without_known_cause(sample: Sample) -> list[Note]:
    """Describe the strata and auxiliary levels whose events are all of unknown cause."""
    layout, unknown, known = sample.layout, sample.outcome.unknown, sample.outcome.cause >= 0
    groups = level_groups(layout.auxiliaries, sample.auxiliaries[sample.outcome.event])
    names = [
        name for name, _, rows in groups if rows.any() and not known[known | unknown][rows].any()
    ]
    if layout.strata and not strata_are_hidden(layout):
        strata = np.setdiff1d(sample.stratum[unknown], sample.stratum[known])
        names += np.array(layout.stratum_names)[strata].tolist()
    text = (
        f"No event with {listing(names)} has a known cause, so the data say nothing of the causes "
        "there. They are borrowed from other rows, and the intervals do not allow for that. Merge "
        "the group with one like it, or leave it out."
    )
    return [Note("no_known_cause", text, subject=listing(names))] if names else []


def imputed_effects(sample: Sample, effects: Effects) -> list[Note]:
    """Describe the levels whose only events of a cause are imputed ones."""
    outcome, texts = sample.outcome, []
    for name, term, rows in level_groups(sample.layout.covariates, sample.covariates):
        if (rows & outcome.unknown).any():
            has_effect = effects.free[:, effects.term == term].any(axis=1)
            texts += [
                f"No event with {name!r} is known to have cause {listing([cause])}, so that "
                "coefficient rests on the cause model alone and may be infinite. Merge the level "
                "with another."
                for cause in outcome.causes[
                    np.setdiff1d(effects.causes[has_effect], outcome.cause[rows])
                ]
            ]
    return [Note("imputed_effect", text, ConvergenceWarning, subject=text) for text in texts]
