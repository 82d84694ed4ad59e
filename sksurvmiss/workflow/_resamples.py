"""Drawing whole units with replacement, and fitting a model to the result."""

from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import is_classifier

from .._meta import is_ours, parts, seeded, splits_rows
from .._types import Array
from ..core._description import count_subjects
from ..core._folds import CopiesTogether
from ..core._recipe import Recipe
from ..core._sample import Outcome, Sample
from ..inputs._target import pack
from ..solvers._arrays import distinct, joint_codes

_LEAST_CELL = 5


@dataclass(frozen=True, eq=False)
class Units:
    """The units of positive weight, sorted into cells: the strata of the bootstrap."""

    rows: Array  # unit by unit
    start: Array  # of each unit's rows
    size: Array
    by_cell: Array  # the units, cell by cell
    cell_start: Array  # for each of those
    cell_size: Array

    @classmethod
    def of(cls, outcome: Outcome, lacking: Array | None) -> Self:
        """Put all units in one cell, or stratify them if given the rows `lacking` a covariate."""
        rows = np.flatnonzero(outcome.weight > 0)
        unit = np.unique(outcome.unit[rows], return_inverse=True)[1]
        size, cell = np.bincount(unit), np.zeros(unit.max() + 1, dtype=int)
        if len(size) < 2:
            raise ValueError(
                "The data hold one cluster or subject only, so there is nothing to draw."
            )
        if lacking is not None:
            cell = _cells(outcome.take(rows), lacking[rows], unit)
        by_cell, count = np.argsort(cell, kind="stable"), np.bincount(cell)
        start, cell_start = np.cumsum(size) - size, np.cumsum(count) - count
        rows, cell = rows[np.argsort(unit, kind="stable")], cell[by_cell]
        return cls(rows, start, size, by_cell, cell_start[cell], count[cell])

    def draw(self, rng: np.random.Generator) -> tuple[Array, Array]:
        """Return the positions of a resample's rows, and which draw brought each.

        The copies of a row lie side by side, and the rows are shuffled. So `CopiesTogether` can
        tell copies from rows that merely look alike, in any part of the resample.
        """
        drawn = self.by_cell[self.cell_start + rng.integers(self.cell_size)]
        size = self.size[drawn]
        draw = np.repeat(np.arange(len(drawn)), size)
        rows = self.rows[np.arange(len(draw)) + (self.start[drawn] - np.cumsum(size) + size)[draw]]
        place = rng.permutation(n_rows := self.rows.max() + 1).astype(np.min_scalar_type(n_rows))
        order = np.argsort(place[rows], kind="stable")  # which is faster for short integers
        return rows[order], draw[order]


def _cells(outcome: Outcome, lacking: Array, unit: Array) -> Array:
    """Put together the units with the same numbers of cases and others, measured and not."""
    subject = np.unique(outcome.subject, return_inverse=True)[1]
    kind = 2 * (np.bincount(subject, outcome.event) > 0)
    kind += np.bincount(subject, lacking | outcome.unknown) > 0
    of_subject = np.empty(len(kind), dtype=int)
    of_subject[subject] = unit
    counts = np.zeros((unit.max() + 1, 4))
    np.add.at(counts, (of_subject, kind), 1)
    cell = joint_codes(counts)
    if (np.bincount(cell)[cell] < _LEAST_CELL).mean() > 0.1:
        raise ValueError(
            "`stratify=True` draws among clusters or subjects with the same numbers of cases and "
            "of measured rows, and too few of these are alike, so intervals would be too narrow. "
            "Leave it off."
        )
    return cell


def relabelled(y: Array, draw: Array) -> Array:
    """Return a resample's target, with a new label for each copy of a cluster or subject."""
    names = y.dtype.names or ()
    if len(names) == 2:
        return y
    fields = {name: y[name] for name in names}
    if "subject" in fields:
        subject = np.unique(y["subject"], return_inverse=True)[1]
        fields["subject"] = pd.factorize(draw * len(y) + subject)[0]
    if "cluster" in fields:
        fields["cluster"] = draw
    return pack(fields)


def prepared(model: Any, seed: int, *, has_copies: bool) -> Any:
    """Clone a model, seed whatever has no seed, and make its splitters keep any copies together."""
    model = seeded(model, seed)
    for part in parts(model):
        if not splits_rows(part):
            continue
        cv = part.get_params(deep=False)["cv"]
        can_split = cv is None or isinstance(cv, Integral) or hasattr(cv, "split")
        if not can_split or hasattr(cv, "test_fold"):
            raise ValueError(
                f"The `cv` of {type(part).__name__} lists fixed rows, which a resample does not "
                "have. Give a number of folds, or a splitter such as SurvivalKFold."
            )
        part.set_params(cv=CopiesTogether(cv, is_classifier(part)) if has_copies else cv)
    return model


@dataclass(frozen=True, eq=False)
class BareRefits:
    """Refits of a recipe to resamples of its rows, without input checks or standard errors."""

    recipe: Recipe
    sample: Sample
    coef: Array
    kinds: list[Array]  # level codes of the rows; a resample that lacks a level needs a whole fit

    @classmethod
    def of(cls, model: Any, fitted: Any, frame: pd.DataFrame) -> Self | None:
        """Prepare the refits, or return None if they could differ from calling `fit` each time."""
        *inner, _ = parts(model)
        # A user's subclass may do more in `fit` than its recipe says.
        is_bare = is_ours(model) and type(model).__module__.startswith("sksurvmiss.")
        if not is_bare or any(map(_differs_by_resample, inner)):
            return None
        sample = (result := fitted.result_).sample
        if sample.row is not None or sample.fold is not None or not result.has_inference:
            return None
        layout = sample.layout
        codings = (*layout.covariates, *layout.auxiliaries)
        kinds = [sample.outcome.status, sample.stratum]
        kinds += [coding.codes(frame[coding.name]) for coding in codings if coding.levels]
        kinds += [np.isnan(column) * 1 for column in sample.covariates.T[sample.incomplete_terms]]
        codes = [code for code in (distinct(kind)[1] for kind in kinds) if code.any()]
        return cls(result.recipe, sample, result.solution.coef, codes)

    def __call__(self, rows: Array, draw: Array) -> Array | None:
        """Return the coefficients, or None where only a whole fit can say what is wrong."""
        for codes in self.kinds:
            if not np.bincount(codes.take(rows), minlength=codes.max() + 1).all():
                return None
        try:
            solution = self.recipe.refit(self._resample(rows, draw), self.coef)[1]
        except Exception:  # which the whole fit will raise again
            return None
        return None if solution.failures or not np.isfinite(solution.coef).all() else solution.coef

    def _resample(self, rows: Array, draw: Array) -> Sample:
        """Return the sample at these rows, with each copy of a cluster or subject as a new one."""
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
