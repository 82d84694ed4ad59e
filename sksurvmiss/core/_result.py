"""All that a fitted estimator keeps, and the one way in which other packages reach it."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from .._meta import is_ours, unwrap
from .._notes import Note, collect_notes, warn_notes
from .._types import Array
from ..inputs._layout import named
from ..nuisance._expectation import LinearExpectation
from ..solvers._linalg import covariance_root
from ._estimate import Estimate
from ._few_units import Support, few_units, lone_levels
from ._leverage import Leverage
from ._matched_sets import linked_sets, several_cases, shared_within_sets, with_sets_as_units
from ._model import Fit, Hazard, Request, Solution
from ._prediction_checks import Scope
from ._predictor import Predictor
from ._pseudo_data import Effects, Plugins, PseudoData
from ._recipe import Recipe
from ._sample import Sample

if TYPE_CHECKING:
    from ..imputation._imputations import Imputations

# Found once for a fit, so that predicting for one row does not read the whole cohort again.
_SCOPES: WeakKeyDictionary[Sample, Scope] = WeakKeyDictionary()


@dataclass(frozen=True, eq=False)
class Result:
    """A fit: its `predictor`, and beside that the training rows and influence that inference needs.

    The working state behind it is rebuilt on demand, from the sample and the fitted plug-ins.
    """

    owner: str  # the estimator's name, for messages
    sample: Sample
    recipe: Recipe
    plugins: Plugins
    solution: Solution
    deviations: Array  # rows whose cross-product is the coefficients' covariance
    unique_times: Array
    filling: LinearExpectation | None = None  # for rows to predict for, if they may hold NaN
    notes: tuple[Note, ...] = ()
    mixture: Hazard | None = None  # predicts in place of this fit's own hazard
    imputations: "Imputations | None" = None  # then the sample is that of the first
    cause: Any = None  # this and `n_jobs` are the estimator's parameters at the time of a call
    n_jobs: int | None = None
    steps: tuple[Any, ...] = ()  # fitted transformers that X must still pass

    @classmethod
    def fit(
        cls, owner: str, recipe: Recipe, sample: Sample, n_jobs: int | None
    ) -> tuple[Self, Fit]:
        """Run a recipe, and warn of its notes. The working fit comes along."""
        if recipe.variance == "model":
            check_likelihood_holds(owner, recipe, sample)
        fit = recipe.model.start(pseudo := recipe.pseudo_data(sample))
        solution = fit.solve(with_influence=True)
        deviations = _deviations(recipe, pseudo, solution, n_jobs)
        times = sample.outcome.seen_times
        result = cls(owner, sample, recipe, fit.pseudo.plugins, solution, deviations, times)
        notes = [note for step in fit.pseudo.steps for note in step.notes(result.effects)]
        se = np.sqrt(result.cov.diagonal())
        notes += solution.failures + recipe.model.notes(fit, solution, se)
        notes += [] if recipe.variance == "model" else lone_levels(sample)
        if not result.has_inference:
            notes = [note for note in notes if note.about == "estimate"]
        elif solution.coef.size:
            notes += linked_sets(sample)
            notes += several_cases(sample) if recipe.model.ratio == "hazard_ratio" else []
        warn_notes(
            *(note for note in notes if not (recipe.is_refitted and note.about == "formula"))
        )
        return result, fit

    def __sizeof__(self) -> int:
        """Tell Dask the size, by which it decides what to send once."""
        return self.sample.covariates.nbytes + self.deviations.nbytes + 2**12

    @cached_property
    def effects(self) -> Effects:
        """Describe the coefficients."""
        return self.recipe.model.effects(self.sample)

    @property
    def has_inference(self) -> bool:
        """Tell whether the model gives standard errors."""
        return self.recipe.model.has_inference

    def check_inference(self) -> None:
        """Refuse intervals and tests of a model that has none, and say why."""
        if not self.has_inference:
            raise ValueError(
                f"{self.owner} has no intervals or tests. {self.recipe.model.why_no_inference}"
            )

    @cached_property
    def cov(self) -> Array:
        """Give the covariance of the coefficients, raveled."""
        return self.deviations.T @ self.deviations

    @property
    def estimate(self) -> Estimate:
        """Give the coefficients, raveled. Only `contrasts` of them have degrees of freedom."""
        self.check_inference()
        return Estimate.of(self.solution.coef.ravel(), self.deviations, np.inf, self.n_pooled)

    @cached_property
    def pseudo(self) -> PseudoData:
        """Give what the model was fitted to."""
        with collect_notes():  # which `fit` has given
            return self.recipe.pseudo_data(self.sample, self.plugins)

    @cached_property
    def leverage(self) -> Leverage:
        """Give the units' shares in the information; if pooled, in the first completed data."""
        return Leverage(self.recipe.model, self.pseudo, self.solution)

    def dofs(self, weights: Array, *, jointly: bool = False) -> Array | float:
        """Return the degrees of freedom of each row of weights, or of one joint test of all."""
        if self.recipe.variance == "model" or not weights.any():
            return np.inf
        return (self.leverage.joint_dof if jointly else self.leverage.dofs)(weights)

    def contrasts(self, weights: Array, *, jointly: bool = False) -> Estimate:
        """Combine the coefficients by rows of weights, with those degrees of freedom."""
        self.check_inference()
        # A diverged coefficient's influence is NaN, which even a weight of 0 would pass on.
        is_lost = np.isnan(self.deviations).any(axis=0)
        deviations = np.where(is_lost, 0, self.deviations) if is_lost.any() else self.deviations
        factor = np.where(weights[:, is_lost].any(axis=1), np.nan, 1)

        def influence(block: slice) -> Array:
            return deviations @ (weights[block].T * factor[block])

        value, dof = weights @ self.solution.coef.ravel(), self.dofs(weights, jointly=jointly)
        return Estimate(value, influence, dof, len(deviations), self.n_pooled)

    @property
    def n_pooled(self) -> int:
        """Count the fits that were pooled; 0 for a single one."""
        return self.imputations.count if self.imputations and self.imputations.cells else 0

    def members(self) -> Iterator["Result"]:
        """Yield the fit to each completed data set, one at a time; or else this one."""
        if self.imputations is None or not self.n_pooled:
            yield self
            return
        for number in range(self.n_pooled):
            yield self.imputations.fit(self.imputations.completed(number)).result_

    @cached_property
    def predictor(self) -> Predictor:
        """Give the part of the fit that predicts."""
        if (scope := _SCOPES.get(self.sample)) is None:
            scope = _SCOPES[self.sample] = self._scope()
        return Predictor(
            owner=self.owner,
            layout=self.sample.layout,
            model=self.recipe.model,
            effects=self.effects,
            all_causes=self.sample.outcome.causes,
            has_causes=self.sample.outcome.has_causes,
            fitted=self.solution.hazard,
            unique_times=self.unique_times,
            scope=scope,
            mixture=self.mixture,
            noise=self.recipe.noise,
            filling=self.filling,
            imputer=self.imputations.imputer if self.imputations else None,
            cause=self.cause,
            steps=self.steps,
            dropout_labels=self.sample.outcome.dropout_labels,
        )

    def _scope(self) -> Scope:
        sample, given, shares = self.sample, None, None
        if self.imputations:
            given = named(self.imputations.table.frame).iloc[sample.positions]
        if self.recipe.model.is_nonparametric:
            weighted = self.pseudo.sample if sample.layout.lacks_strata.any() else sample
            weight, n_strata = weighted.outcome.subject_weight(), len(sample.layout.stratum_levels)
            shares = np.bincount(weighted.stratum, weight, n_strata) / weight.sum()
        ends = self.recipe.model.follow_up(self.solution.hazard, sample)
        gaps = self.recipe.model.gaps(self.solution.hazard, sample)
        return replace(Scope.of(sample, ends, given, shares), gaps=gaps)

    @property
    def causes(self) -> Array:
        """Give the labels of the causes that were fitted."""
        return self.sample.outcome.causes[self.effects.causes]

    @property
    def fitted_strata(self) -> Array:
        """List the strata that have rows, without those for groups that were not measured."""
        strata = np.unique(self.sample.stratum)
        return strata[strata < self.sample.layout.n_known_strata]

    def with_notes(
        self, table: pd.DataFrame, support: Iterable[Support], *, is_score_test: bool = False
    ) -> pd.DataFrame:
        """Hand over a table of standard errors: with a warning if they deserve doubt.

        A score test does not depend on the estimator's `variance`, so no other is advised.
        """
        variance = None if is_score_test else self.recipe.variance
        notes = [*self.notes, *few_units(self.sample, self.effects, variance, list(support))]
        warn_notes(*(note for note in notes if note.about != "estimate"))
        table.attrs["notes"] = [note.text for note in notes]
        if self.recipe.model.is_parametric:
            table.attrs["is_smooth"] = True  # so that plots draw no steps
        if not self.has_inference:
            table.attrs["notes"].append(self.recipe.model.why_no_inference)
        return table

    def rebuild(self, asked: list[Request] | None = None) -> Any:
        """Set up the working fit again, ready for the curves asked. It must not be a pooled one."""
        with collect_notes():  # which `fit` has given
            recipe = self.recipe.for_refits(self.solution, self.sample, asked or [])
            return recipe.model.start(self.pseudo)

    def without(self, terms: Array) -> Solution:
        """Fit again on the same pseudo-data, with the marked terms held at 0 and no influence."""
        sample = replace(self.sample, layout=self.sample.layout.omitting(terms))
        return self.recipe.start(sample, self.plugins).solve(with_influence=False)


def _deviations(
    recipe: Recipe, pseudo: PseudoData, solution: Solution, n_jobs: int | None
) -> Array:
    """Return rows whose cross-product is the coefficients' covariance."""
    if not solution.coef.size or not recipe.model.has_inference:
        return solution.influence
    if recipe.variance == "sandwich":
        return shared_within_sets(pseudo.cohort, solution.influence)
    if recipe.variance == "small_sample":
        return Leverage(recipe.model, pseudo, solution).one_step(solution.influence)
    if recipe.variance == "model":
        deviations = covariance_root(solution.inverse_information)
    else:
        settled = recipe.for_refits(solution, pseudo.cohort, [])
        deviations = settled.deviations(_coef, with_sets_as_units(pseudo.cohort), solution, n_jobs)
    deviations[:, solution.unsettled] = np.nan
    return deviations


def _coef(fit: Fit, solution: Solution) -> Array:
    return np.where(solution.unsettled, np.nan, solution.coef.ravel())


def result_of(model: Any, argument: str = "model") -> Result:
    """Return the result of the estimator that a fitted model ends in, behind any earlier steps."""
    steps, final = unwrap(model)
    if not is_ours(final):
        raise ValueError(
            f"`{argument}` must be an estimator of sksurvmiss, or a Pipeline or search that ends "
            f"in one; got {type(final).__name__}."
        )
    result = final.result_
    return replace(result, steps=(*steps, *result.steps))


def predictor_of(model: Any) -> Predictor:
    """Return the predictor of the estimator of ours that a fitted model ends in."""
    steps, final = unwrap(model)
    predictor: Predictor = final._predictor
    return replace(predictor, steps=(*steps, *predictor.steps))


def check_likelihood_holds(owner: str, recipe: Recipe, sample: Sample) -> None:
    """Require a likelihood, and rows that are independent, unweighted and complete."""
    found = [f"{owner} has no likelihood"] * (not recipe.model.has_likelihood)
    found += recipe.departures(sample)
    if recipe.noise and recipe.noise.design.changes_likelihood:
        found.append("the fit uses a `noise_model` or the entry times' likelihood")
    if found:
        raise ValueError(
            "variance='model' is the inverse information of an ordinary likelihood, on rows that "
            f"are independent, unweighted and complete. Here {' and '.join(found)}. Use "
            "variance='sandwich' or variance='small_sample'."
        )
