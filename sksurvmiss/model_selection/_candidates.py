"""Listing the candidate models, and refitting them."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress
from typing import Any, Self

import numpy as np
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning

from .._checks import listing, warn
from .._parallel import run_tasks
from .._types import Array, Columns
from ..data._layout import Layout

MAX_CANDIDATES = {"fic": 2**18, "aic": 2**12, "bic": 2**12}


@dataclass(frozen=True, eq=False)
class Candidates:
    """Subsets of the optional columns."""

    names: tuple[str, ...]
    terms: Array  # (optional columns, terms): those that each brings
    included: Array  # (candidates, optional columns)

    @classmethod
    def read(
        cls, layout: Layout, optional: Columns | None, listed: Sequence[Columns] | None, limit: str
    ) -> Self:
        """Take all subsets, or those listed, as far as the criterion named `limit` allows."""
        names = np.array([coding.name for coding in layout.covariates], dtype=object)
        owner = np.repeat(np.arange(len(names)), [len(c.terms) for c in layout.covariates])
        terms = owner == np.arange(len(names))[:, None]

        def whole(chosen: Columns, argument: str) -> Array:
            marked = layout.select_fitted_terms(chosen, argument)
            if (partly := (terms & marked).any(axis=1) & (terms & ~marked).any(axis=1)).any():
                raise ValueError(
                    f"`{argument}` names only some levels of {listing(names[partly])}. A "
                    "categorical column goes in or out whole: name the column."
                )
            return np.asarray((terms & marked).any(axis=1))

        rows = None
        if listed is not None:
            if not isinstance(listed, list | tuple) or not listed:
                raise ValueError(
                    "`candidates` must list the optional columns of each model, as in "
                    f"[[], ['a'], ['a', 'b']]; got {listed!r}."
                )
            _check_count(len(listed), limit)
            rows = np.array([whole(each, "candidates") for each in listed])
        is_optional = np.zeros(len(names), dtype=bool)
        if optional is not None:
            is_optional = whole(optional, "optional")
        elif rows is not None:
            is_optional = np.asarray(rows.any(axis=0))
        if not is_optional.any():
            raise ValueError("There is nothing to choose. Name some covariates in `optional`.")
        if rows is None:
            _check_count(2 ** int(is_optional.sum()), limit)
            included = _subsets(int(is_optional.sum()))
        else:
            if (unlisted := rows.any(axis=0) & ~rows.all(axis=0) & ~is_optional).any():
                raise ValueError(
                    f"Only some `candidates` have {listing(names[unlisted])}, which `optional` "
                    "keeps in every model. Add it to `optional`, or leave that argument out."
                )
            included = rows[:, is_optional]
            included = included[np.sort(np.unique(included, axis=0, return_index=True)[1])]
        return cls(tuple(names[is_optional]), terms[is_optional], included)

    def columns(self, rows: Array) -> list[tuple[str, ...]]:
        """Name the optional columns of some candidates."""
        return [tuple(compress(self.names, row)) for row in self.included[rows].tolist()]

    def omitted(self, row: int, layout: Layout) -> list[str]:
        """Name the terms that a candidate holds at 0, with those that the full model does."""
        dropped = self.terms[~self.included[row]].any(axis=0) | ~layout.free_terms
        return list(compress(layout.terms, dropped))


def _check_count(count: int, criterion: str) -> None:
    if count > MAX_CANDIDATES[criterion]:
        raise ValueError(
            f"There are {count:,} candidates, and the limit for criterion={criterion!r} is "
            f"{MAX_CANDIDATES[criterion]:,}. Make fewer columns `optional`, or list the plausible "
            "models in `candidates`."
        )


def _subsets(size: int) -> Array:
    """List all subsets, the small ones first, so that they win ties."""
    flags = (np.arange(2**size)[:, None] >> np.arange(size) & 1).astype(bool)
    return flags[np.argsort(flags.sum(axis=1), kind="stable")]


@dataclass(frozen=True, eq=False)
class Refitter:
    """Fits candidates as the full model with some terms omitted."""

    full: Any
    candidates: Candidates
    data: tuple[Any, Any, Any]
    n_jobs: int | None

    def whole(self, row: int) -> Any:
        """Return a candidate as an ordinary fitted estimator."""
        if self.candidates.included[row].all():
            return self.full
        return self._run([row], _itself, self.full.variance)[0]

    def for_prediction(self, rows: Array) -> list[Any]:
        """Return candidates that can only predict, and share the full model's copy of the data."""
        models = self._run(rows, _without_data, "sandwich")
        for model in models:
            model._sample, model.unique_times_ = self.full._sample, self.full.unique_times_
        return models

    def log_likelihoods(self) -> Array:
        """Return that of every candidate."""
        return np.array(self._run(range(len(self.candidates.included)), _likelihood, "sandwich"))

    def _run(self, rows: Any, result: Any, variance: str) -> list[Any]:
        model, layout = clone(self.full).set_params(variance=variance), self.full._sample.layout
        tasks = ((model, self.candidates.omitted(row, layout), result, *self.data) for row in rows)
        outcomes = run_tasks(_refit, tasks, self.n_jobs)
        # The full model has already warned of anything in the data.
        for text, category in dict.fromkeys(note for _, notes in outcomes for note in notes):
            if category is ConvergenceWarning and text not in self.full._caveats:
                warn(f"In a candidate model: {text}", category)
        return [value for value, _ in outcomes]


def _refit(model: Any, omit: list[str], result: Any, X: Any, y: Any, sample_weight: Any) -> Any:
    try:
        return result(clone(model).set_params(omit=omit or None).fit(X, y, sample_weight))
    except ValueError as error:
        raise ValueError(
            f"The candidate without {listing(omit, 10)} cannot be fitted. {error}"
        ) from error


def _itself(model: Any) -> Any:
    return model


def _likelihood(model: Any) -> float:
    return float(model.log_likelihood_)


def _without_data(model: Any) -> Any:
    model._sample = model.unique_times_ = model.influence_ = model._deviations = None
    return model
