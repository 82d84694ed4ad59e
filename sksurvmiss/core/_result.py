"""All that a fitted estimator keeps, and the one way in which other packages reach it."""

from collections.abc import Callable, Collection, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from .._checks import listing
from .._meta import is_ours, transform, unwrap
from .._notes import Note, collect_notes, warn_notes
from .._types import Array
from ..inputs._causes import chosen_cause
from ..inputs._layout import Layout, encode, stratum_dummies
from ..nuisance._expectation import LinearExpectation
from ..solvers._linalg import covariance_root
from ._estimate import Estimate
from ._few_units import Support, few_units, lone_levels
from ._leverage import Leverage
from ._matched_sets import linked_sets, several_cases, shared_within_sets, with_sets_as_units
from ._mixture import first_draw
from ._model import Fit, Hazard, Request, Solution
from ._prediction_checks import check_held_fixed, check_values
from ._pseudo_data import Effects, Plugins, PseudoData
from ._recipe import Recipe
from ._sample import Sample, departures

if TYPE_CHECKING:
    from ..imputation._imputations import Imputations


@dataclass(frozen=True, eq=False)
class Result:
    """A fit. The working state behind it is rebuilt on demand, from the sample and the plug-ins."""

    owner: str  # the estimator's name, for messages
    sample: Sample
    recipe: Recipe
    plugins: Plugins
    solution: Solution
    deviations: Array  # the influence, or the refits' stand-in for it
    unique_times: Array
    filling: LinearExpectation | None = None  # for rows to predict for, if they may hold NaN
    notes: tuple[Note, ...] = ()
    mixture: Hazard | None = None  # predicts in place of this fit's own hazard
    imputations: "Imputations | None" = None  # then the sample is that of the first
    # The rest is not stored: the estimator gives it as it stands at the time of a call.
    cause: Any = None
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
        times = np.unique(sample.outcome.time)
        result = cls(owner, sample, recipe, fit.pseudo.plugins, solution, deviations, times)
        notes = [note for step in fit.pseudo.steps for note in step.notes(result.effects)]
        se = np.sqrt(result.cov.diagonal())
        notes += solution.failures + recipe.model.notes(fit, solution, se)
        notes += [] if recipe.variance == "model" else lone_levels(sample)
        if solution.coef.size:
            notes += linked_sets(sample) + several_cases(sample) * (
                recipe.model.ratio == "hazard_ratio"
            )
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

    @cached_property
    def cov(self) -> Array:
        """Give the covariance of the coefficients, raveled."""
        return self.deviations.T @ self.deviations

    @property
    def estimate(self) -> Estimate:
        """Give the coefficients, raveled. For intervals and tests, take `contrasts` of them."""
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

    @property
    def hazard(self) -> Hazard:
        """Give what predicts."""
        return self.mixture or self.solution.hazard

    @property
    def causes(self) -> Array:
        """Give the labels of the causes that were fitted."""
        return self.sample.outcome.causes[self.effects.causes]

    @property
    def has_all_causes(self) -> bool:
        """Tell whether every cause of the target was fitted."""
        return len(self.causes) == len(self.sample.outcome.causes)

    def position(self, cause: Any = None) -> int:
        """Find a cause among those fitted. The default is the one that `predict` refers to."""
        own = self.cause if cause is None and self.has_all_causes else cause
        return chosen_cause(self.causes, own, self.owner)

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
        return table

    def rebuild(self, asked: list[Request] | None = None) -> Any:
        """Return to the working fit, made ready for the curves asked."""
        with collect_notes():  # which `fit` has given
            recipe = self.recipe.for_refits(self.solution, self.sample, asked or [])
            return recipe.model.start(self.pseudo)

    def without(self, terms: Array) -> Solution:
        """Fit again on the same pseudo-data, with the marked terms held at 0 and no influence."""
        sample = replace(self.sample, layout=self.sample.layout.omitting(terms))
        return self.recipe.start(sample, self.plugins).solve(with_influence=False)

    def align(self, X: Any, *, check: bool = True) -> pd.DataFrame:
        """Read X with the names that it had in `fit`. Whoever uses only a part checks that part."""
        reader = self.imputations or self.sample.layout
        frame = reader.align(transform(list(self.steps), X), self.owner)
        if check:
            check_values(self, X, frame, True)
        return frame

    def outputs(self, names: Collection[str]) -> set[str]:
        """Name the estimator's columns that aligned ones become, through an imputation's steps."""
        if (own := self.imputations) is None:
            return set(names)
        at = [at for at, name in enumerate(own.table.names) if name in names]
        return {output for each in at for output in own.roles.outputs[each]}

    def covariates(self, frame: pd.DataFrame) -> tuple[Array, pd.DataFrame]:
        """Turn aligned rows into what the hazard takes, and into the frame with their strata.

        Under imputation the first has shape (rows, draws, terms).
        """
        layout, index = self.sample.layout, None
        if self.imputations:
            frame, index = self.imputations.draws(frame)
        read = (
            partial(filled_covariates, self.filling, layout)
            if self.filling
            else layout.read_covariates
        )
        X = self.read_profiles(frame, read)
        return (X, frame) if index is None else (X[index], frame[: len(index)])

    def read_profiles(self, frame: pd.DataFrame, read: Callable[..., Array]) -> Array:
        """Turn rows into what the hazard takes. `read` turns a frame into its covariates."""
        layout, effects = self.sample.layout, self.effects
        if self.recipe.noise:
            return self.recipe.noise.profiles(frame, layout, read)
        if effects.stratum is None:
            return read(frame)
        return effects.expand(read(frame), layout.read_strata(frame))

    def horizon(self, X: Array, strata: Array) -> Array:
        """Return the last time of which the data speak, for each profile."""
        end = self.recipe.model.horizon(self.solution.hazard, self.sample, first_draw(X), strata)
        if len(unfitted := np.unique(strata[end < 0])):
            raise ValueError(
                f"Stratum {listing(np.array(self.sample.layout.stratum_names)[unfitted])} has no "
                "baseline: its rows were all incomplete cases. Merge rare strata."
            )
        return end

    def profiles(
        self, X: Any, rows: Array | None = None, *, held_fixed: bool = True
    ) -> tuple[Array, Array]:
        """Return the covariates and the stratum of each row, or of those at the positions `rows`.

        Each must have a baseline. Curves hold them fixed from time 0, unless the caller pieces
        hazards together from start-stop rows.
        """
        frame = self.align(X, check=rows is None)
        if rows is not None:
            check_values(self, X, frame, np.bincount(rows, minlength=len(frame)) > 0)
            frame = frame.iloc[rows].reset_index(drop=True)
        covariates, frame = self.covariates(frame)
        profiles = covariates, self.sample.layout.read_strata(frame)
        self.horizon(*profiles)
        if held_fixed:
            check_held_fixed(self)
        return profiles

    def risk(self, X: Array, frame: pd.DataFrame) -> Array:
        """Return the risk scores, from what `covariates` gives."""
        strata, is_by_group = np.zeros(len(frame), dtype=int), self.recipe.model.is_nonparametric
        if is_by_group or self.recipe.calibrates:
            strata = self.sample.layout.read_strata(frame)
        if is_by_group:  # the baseline is all that there is
            self.horizon(X, strata)
        return self.hazard.risk(X, strata, self.position())


def _deviations(
    recipe: Recipe, pseudo: PseudoData, solution: Solution, n_jobs: int | None
) -> Array:
    """Return rows whose cross-product is the coefficients' covariance."""
    if not solution.coef.size:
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


def check_likelihood_holds(owner: str, recipe: Recipe, sample: Sample) -> None:
    """Require a likelihood, and rows that are independent, unweighted and complete."""
    found = [f"{owner} has no likelihood"] * (not recipe.model.has_likelihood) + departures(sample)
    if recipe.noise and recipe.noise.design.changes_likelihood:
        found.append("the fit uses a `noise_model` or the entry times' likelihood")
    if found:
        raise ValueError(
            "variance='model' is the inverse information of an ordinary likelihood, on rows that "
            f"are independent, unweighted and complete. Here {' and '.join(found)}. Use "
            "variance='sandwich' or variance='small_sample'."
        )


def filled_covariates(filling: LinearExpectation, layout: Layout, frame: pd.DataFrame) -> Array:
    """Predict each NaN from the row's other covariates, auxiliaries and stratum."""
    covariates = encode(frame, layout.covariates)
    if not np.isnan(covariates).any():
        return covariates
    needed = [coding.name for coding in (*layout.auxiliaries, *layout.strata)]
    padded = frame.assign(**{name: np.nan for name in needed if name not in frame.columns})
    stratum = np.full(len(frame), -1)
    has_stratum = padded[[coding.name for coding in layout.strata]].notna().all(axis=1).to_numpy()
    stratum[has_stratum] = layout.read_strata(padded[has_stratum])
    dummies = np.where(has_stratum[:, None], stratum_dummies(layout, stratum), np.nan)
    columns = np.hstack([covariates, encode(padded, layout.auxiliaries), dummies])
    return filling.fill(columns)[:, : covariates.shape[1]]
