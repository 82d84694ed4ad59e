"""Subjects weighted by the chance of a target population over that of their own treatment.

With ``e`` a subject's chances of the treatments, its weight is ``h(e) / e[treatment]``. The tilt h
is 1 for everyone, one treatment's chance for those who had it, and ``1 / sum(1 / e)`` for the
overlap population (Li, Morgan and Zaslavsky, 2018).
"""

from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from ..._checks import listing, series
from ..._notes import Note
from ..._types import Array
from ...core._description import Description
from ...core._pseudo_data import Effects, Feature, Gradient, PseudoData, Step
from ...core._sample import Outcome, Sample
from ...core._subjects import Subjects, by_person
from ...inputs._frame import as_label
from ...inputs._times import steps_reached
from ...nuisance._predictions import Classification, Probabilities
from ...solvers._risk_sets import RiskSets, running_total
from .._inverse_weights import cap_sentence, capped, dominant_weights
from .._nuisance_models import fitted_by, weighting_notes
from ._balance import Balance

_MOST_LEVELS = 20
_LEAST_CHANCE = 1e-12
_MOST_BEFORE_ENTRY = 0.1  # the mean cumulative hazard


@dataclass(frozen=True, eq=False)
class InverseTreatment:
    """The stage that weights for confounding. A model of None is the default."""

    gives: ClassVar[frozenset[Feature]] = frozenset({"treatment"})

    treatment: str
    confounders: tuple[str, ...]
    model: Any
    population: Any  # "everyone", "overlap", or one of the `levels`
    max_weight: float | None
    levels: tuple[Any, ...] = ()

    def checked(self, sample: Sample) -> Self:
        """Find the levels, and require one a subject."""
        ((coding, terms),) = sample.columns([self.treatment]).items()
        if not (sample.layout.covariates or sample.layout.strata):
            raise ValueError(
                f"The estimator does not compare the levels of {self.treatment!r}. Take that "
                "column out of its `auxiliary` and `strata`."
            )
        levels = tuple(map(as_label, coding.levels or np.unique(terms)))
        if not 2 <= len(levels) <= _MOST_LEVELS:
            raise ValueError(
                f"The `treatment` {self.treatment!r} must have from 2 to {_MOST_LEVELS} levels, "
                f"but has {len(levels)}: {listing(levels)}. Name the column of the groups to "
                "compare, and cut a dose into a few bands."
            )
        if not np.isscalar(self.population) or self.population not in (
            "everyone",
            "overlap",
            *levels,
        ):
            raise ValueError(
                f"`population` must be 'everyone', 'overlap' or a level of {self.treatment!r}, but "
                f"no subject has {self.population!r}. Its levels are {listing(levels, 10)}."
            )
        if Subjects(by_person(sample.outcome)).vary(terms):
            raise ValueError(
                f"The `treatment` {self.treatment!r} changes within subjects. Give the treatment "
                "at entry. To follow subjects only until they switch, end their rows there with a "
                "cause such as 'switched', and name that as `dropout` in CensoringWeighting."
            )
        return replace(self, levels=levels)

    def code(self, sample: Sample) -> Array:
        """Return each row's position among the levels."""
        ((coding, terms),) = sample.columns([self.treatment]).items()
        if coding.levels:
            return (terms @ np.arange(1, len(self.levels))).astype(int)
        return np.searchsorted(self.levels, terms[:, 0])

    def fit(self, pseudo: PseudoData) -> PseudoData:
        """Fit the propensity model to each subject's first row."""
        step, sample = TreatmentWeights(self, pseudo), pseudo.sample
        weight = sample.outcome.weight * (step.values * step.scale)[step.subjects.of_row]
        weighted = replace(sample, outcome=replace(sample.outcome, weight=weight))
        return pseudo.after(
            step, sample=weighted, group=np.arange(len(weight)), n_groups=len(weight)
        )


class TreatmentWeights(Step):
    """Each subject's weight, and its derivative through the propensity model."""

    def __init__(self, stage: InverseTreatment, pseudo: PseudoData) -> None:
        self.stage, self._pseudo = stage, pseudo
        self.subjects = Subjects(by_person(pseudo.sample.outcome))
        self._first = first = pseudo.sample.at(self.subjects.first_row)
        self._code = stage.code(first)
        self._names = [f"{stage.treatment}={level}" for level in stage.levels]
        if len(absent := np.setdiff1d(range(len(stage.levels)), self._code)):
            raise ValueError(
                f"No subject that is fitted has {listing(np.array(self._names)[absent])}. Merge "
                "that treatment with another, or leave it out."
            )
        columns = first.columns(stage.confounders).items()
        features = pd.DataFrame(
            {t: x for c, xs in columns for t, x in zip(c.terms, xs.T, strict=True)}
        )
        if not features.shape[1]:
            raise ValueError(
                f"The `confounders` {listing(stage.confounders)} are constant. Drop them."
            )
        data = features, np.arange(len(stage.levels)), self._code, first.outcome.weight, first.fold
        task = Classification("propensity_model", *data)
        self.model = Probabilities(task, pseudo.fitted(task, _or_default(stage.model)))
        self._chance = chance = self.model.values.clip(_LEAST_CHANCE)
        is_own = self._code[:, None] == task.classes
        # The derivatives of the log of the tilt to the log of each chance.
        self._tilt, slope = np.ones(len(chance)), np.zeros(chance.shape)
        if stage.population == "overlap":
            self._tilt = 1 / (1 / chance).sum(axis=1)
            slope = self._tilt[:, None] / chance
        elif stage.population != "everyone":
            at = stage.levels.index(stage.population)
            self._tilt, slope[:, at] = chance[:, at], 1
        weight = self._tilt / chance[is_own]
        if n_infinite := np.count_nonzero(weight > 0.1 / _LEAST_CHANCE):
            raise ValueError(
                f"`propensity_model` gives {n_infinite} subjects a chance of 0 of the treatment "
                "that they had, so their weights are infinite. Use a smoother model, such as the "
                "default or one with larger leaves."
            )
        self.values, self._is_free = capped(weight, stage.max_weight)
        # The total weight stays, or a ridge penalty would change its meaning.
        self.scale = first.outcome.weight.sum() / (first.outcome.weight @ self.values)
        self._slope = (slope - is_own) / chance * self._is_free[:, None]

    def backpropagate(self, gradient: Gradient) -> Gradient:
        """Add the path through the estimated chances, and go from rows to the earlier groups."""
        total = self._pseudo.by_group(gradient.weight)
        if not self.model.is_differentiable:
            return replace(gradient, weight=total * np.nan)
        part, to_scale = self._first.outcome.weight / self._first.outcome.weight.sum(), total.sum(0)
        lowered = np.outer(part * self.values * self.scale, to_scale)
        by_subject = self.subjects.sum(gradient.weight) - lowered
        to_first = np.outer(part, to_scale) - lowered
        for level, slope in enumerate(self._slope.T):
            to_first += self.model.backpropagate(level, slope[:, None] * by_subject)
        total += self._pseudo.by_group(to_first, self.subjects.first_row)
        return replace(gradient, weight=total)

    def inverse_weights(self) -> dict[str, tuple[Array, Array]]:
        """Return the positions in X and the weights of each treatment's subjects."""
        rows = self._pseudo.sample.positions[self.subjects.last_row]
        groups = ((name, self._code == at) for at, name in enumerate(self._names))
        return {name: (rows[who], self.values[who]) for name, who in groups}

    def balance(self, names: tuple[str, ...] | None = None) -> Balance:
        """Compare the treatments in these columns; by default, in the confounders."""
        columns = self._first.columns(self.stage.confounders if names is None else names)
        return Balance(columns, self._code, self._names, self._first.outcome.weight, self.values)

    def describe(self) -> Description:
        """Say whom the weights stand for, and what a causal reading assumes."""
        stage, cited = self.stage, "Robins et al., 2000"
        whom, tilt = "the whole cohort", "the inverse of"
        if stage.population == "overlap":
            whom, cited = (
                "the overlap population, in which any treatment is likely",
                "Li et al., 2018",
            )
            tilt = "its overlap weight, which falls with"
        elif stage.population != "everyone":
            whom = f"those with {stage.treatment}={stage.population}"
            tilt = "its probability of that treatment over"
        names = series(stage.confounders)
        how = f"logistic regression on {names}" if stage.model is None else fitted_by([self.model])
        text = (
            f"To compare the levels of {stage.treatment} in {whom}, each subject was weighted by "
            f"{tilt} its probability of the treatment that it had ({cited}). That probability was "
            f"estimated by {how}.{cap_sentence(self._is_free, stage.max_weight, 'them')}"
        )
        assumes = [
            f"there is no confounding beyond {names}, as measured before treatment",
            "every kind of subject in that population could have had each treatment",
            "the treatments are well defined, and one subject's does not affect another",
            "the model of the treatment is right",
        ]
        if self.subjects.entry.any():
            assumes.append("the treatment did not affect who lived to enter")
        return Description("treatment weights", text, assumes, [self.model])

    def notes(self, effects: Effects) -> list[Note]:
        """Say where the treatments do not overlap, or still differ."""
        stage, layout, balance = self.stage, self._first.layout, self.balance()
        notes = weighting_notes([self.model], self._first, "propensity_model")
        notes += _selection_before_entry(self._pseudo.sample.outcome, self.subjects.entry)
        in_population = self._tilt
        if stage.population not in ("everyone", "overlap"):
            in_population = self._code == stage.levels.index(stage.population)
        if found := balance.no_overlap(in_population, self._chance):
            return notes + found
        remedy = (
            f"The treatments differ most in {balance.most_unlike!r}. Keep to subjects who could "
            "have had any treatment, or use population='overlap'."
        )
        if stage.population != "overlap":
            notes += dominant_weights(
                self.values, self._code, "subjects with one treatment", remedy
            )
        remedy = "Give `propensity_model` a spline or a product for it, or fewer `confounders`."
        notes += balance.left_over(remedy if self._is_free.all() else "Raise `max_weight`.")
        # Other columns that split the curves. A regression adjusts for its own.
        others = [c.name for c in layout.strata if c.name not in layout.weighted_by and c.terms]
        if others and not layout.covariates:
            remedy = "If it was known before treatment, name it in `confounders` and in `adjust`."
            notes += self.balance(tuple(others)).left_over(remedy)
        return notes


def _selection_before_entry(outcome: Outcome, entry: Array) -> list[Note]:
    """Describe delayed entry before which many will have had their event."""
    if not entry.any():
        return []
    sets = RiskSets.build(outcome.time, outcome.event, outcome.entry, 0 * outcome.unit)
    hazard = running_total(
        sets.at_event(outcome.weight[sets.events]) / sets.at_risk(outcome.weight)
    )
    text = (
        "Many subjects enter late, and the weights balance only those who lived to enter. If the "
        "treatment began before entry, that leaves bias: adjust for the confounders in a "
        "regression, and use `standardize`. If it began at entry, measure time from there."
    )
    is_selected = hazard[steps_reached(sets.time, entry)].mean() > _MOST_BEFORE_ENTRY
    return [Note("selection_before_entry", text)] if is_selected else []


def _or_default(model: Any) -> Any:
    """Take plain logistic regression. Its slight penalty only settles collinear columns."""
    logistic = LogisticRegression(C=1e6, solver="newton-cholesky", tol=1e-10)
    scaler = StandardScaler().set_output(transform="default")
    return make_pipeline(scaler, logistic) if model is None else model
