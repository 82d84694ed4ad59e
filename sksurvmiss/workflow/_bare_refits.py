"""The coefficients of a bare estimator on a resample, from arrays that were read once."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from .._meta import is_ours, parts
from .._types import Array
from ..data._description import count_subjects
from ..data._sample import Sample
from ..inference._recipe import Recipe
from ..solvers._codes import distinct


@dataclass(frozen=True, eq=False)
class BareRefits:
    """A fit's recipe, to be run on its own rows again: with no checks, and no standard errors."""

    recipe: Recipe
    sample: Sample
    coef: Array
    kinds: list[Array]  # codes of the rows; a resample that lacks one would be read otherwise

    @classmethod
    def of(cls, model: Any, fitted: Any, frame: pd.DataFrame) -> Self | None:
        """Return None unless a resample gives what a whole fit to it would."""
        *inner, _ = parts(model)
        # A user's subclass may do more in `fit` than its recipe says.
        is_bare = is_ours(model) and type(model).__module__.startswith("sksurvmiss.")
        if not is_bare or any(map(_differs_by_resample, inner)):
            return None
        sample = (result := fitted.result_).sample
        if sample.row is not None or sample.fold is not None:
            return None
        layout = sample.layout
        codings = (*layout.covariates, *layout.auxiliaries)
        kinds = [sample.outcome.status, sample.stratum]
        kinds += [own.codes(frame[own.name]) for own in codings if own.levels]
        kinds += [np.isnan(own) * 1 for own in sample.covariates.T[sample.incomplete_terms]]
        codes = [code for code in (distinct(own)[1] for own in kinds) if code.any()]
        return cls(result.recipe, sample, result.solution.coef, codes)

    def __call__(self, rows: Array, draw: Array) -> Array | None:
        """Return the coefficients, or None where only a whole fit can say what is wrong."""
        if not all(
            np.bincount(own.take(rows), minlength=own.max() + 1).all() for own in self.kinds
        ):
            return None
        try:
            fit = self.recipe.start(self._resample(rows, draw), guess=self.coef)
            solution = fit.solve(with_influence=False)
        except Exception:  # which the whole fit will raise again
            return None
        return None if solution.failures or not np.isfinite(solution.coef).all() else solution.coef

    def _resample(self, rows: Array, draw: Array) -> Sample:
        """Make each copy of a cluster or subject one of its own."""
        sample, whole = self.sample.at(rows), self.sample.outcome
        subject = np.arange(len(rows))
        if count_subjects(whole) < len(whole.time):
            subject = distinct(draw * len(whole.time) + sample.outcome.subject)[1]
        unit = draw if whole.has_clusters else subject
        outcome = replace(sample.outcome, subject=subject, unit=unit)
        return replace(sample, outcome=outcome.with_unit_mean_weight(), row=None)


def _differs_by_resample(part: Any) -> bool:
    """Tell whether a part is seeded or split anew for each resample, or runs fits of its own."""
    parameters = part.get_params(deep=False)
    return is_ours(part) or "cv" in parameters or parameters.get("random_state", 0) is None
