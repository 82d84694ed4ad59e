"""Listing the candidate models, and refitting them."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import compress
from typing import Self

import numpy as np

from .._checks import listing
from .._notes import warn
from .._parallel import run_tasks
from .._types import Array, Columns
from ..data._layout import Layout
from ..inference._result import Result
from ..models._interface import Solution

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

    def omitted(self, row: int, layout: Layout) -> Array:
        """Mark the terms that a candidate holds at 0, with those that the full model does."""
        return self.terms[~self.included[row]].any(axis=0) | ~layout.free_terms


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
    """Fits candidates by the full model's recipe and plug-ins, with some terms omitted."""

    full: Result
    candidates: Candidates
    n_jobs: int | None

    def solutions(self, rows: Iterable[int], *, with_hazards: bool = True) -> list[Solution]:
        """Fit some candidates, without standard errors."""
        layout = self.full.sample.layout
        tasks = ((self.full, self.candidates.omitted(row, layout), with_hazards) for row in rows)
        solutions = [own for own, _ in run_tasks(_refit, tasks, self.n_jobs)]
        # The full model has already warned of anything in the data.
        failures = (
            note for own in solutions for note in own.failures if note not in self.full.notes
        )
        warn(*(replace(note, text=f"In a candidate model: {note.text}") for note in failures))
        return solutions


def _refit(full: Result, omitted: Array, with_hazard: bool) -> Solution:
    try:
        solution = full.without(omitted)
    except ValueError as error:
        names = listing(compress(full.sample.layout.terms, omitted), 10)
        raise ValueError(f"The candidate without {names} cannot be fitted. {error}") from error
    return solution if with_hazard else replace(solution, hazard=None)
