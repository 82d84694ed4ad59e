"""The candidate models: listing them, and ranking them by the focused criterion.

The focused information criterion comes from the influence of the full fit alone, as in Section 5.1
of Chen and Yi (2020). Holding the coefficients D at 0 shifts the focus by about ``-c @ coef[D]``,
where ``c = solve(V[D, D], V[D] @ slope)``, V is the inverse information and slope is the focus's
gradient.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import compress
from typing import Self

import numpy as np
import pandas as pd

from .._checks import listing
from .._notes import warn_notes
from .._parallel import run_tasks
from .._types import Array, Columns
from ..core._estimate import Estimate
from ..core._model import Solution
from ..core._result import Result
from ..inference._curves import limits
from ..inputs._layout import Layout
from ..solvers._arrays import blocks
from ._focus import Focus

MAX_CANDIDATES = {"fic": 2**18, "aic": 2**12, "bic": 2**12}
_WEIGHT_TO_REFIT = 0.999
_MOST_MISPREDICTED = 64  # refits that lie far from their first-order estimate


@dataclass(frozen=True, eq=False)
class Candidates:
    """Subsets of the optional columns."""

    names: tuple[str, ...]
    terms: Array  # (optional columns, terms): those that each brings
    included: Array  # (candidates, optional columns)

    @classmethod
    def read(
        cls,
        layout: Layout,
        optional: Columns | None,
        listed: Sequence[Columns] | None,
        criterion: str,
    ) -> Self:
        """Take all subsets of `optional`, or those `listed`; refuse too many for the criterion."""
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
            _check_count(len(listed), criterion)
            rows = np.array([whole(each, "candidates") for each in listed])
        is_optional = np.zeros(len(names), dtype=bool)
        if optional is not None:
            is_optional = whole(optional, "optional")
        elif rows is not None:
            is_optional = np.asarray(rows.any(axis=0))
        if not is_optional.any():
            raise ValueError("There is nothing to choose. Name some covariates in `optional`.")
        if rows is None:
            _check_count(2 ** int(is_optional.sum()), criterion)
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
        solutions = [solution for solution, _ in run_tasks(_refit, tasks, self.n_jobs)]
        # The full model has already warned of anything in the data.
        known = self.full.notes
        failures = (note for fit in solutions for note in fit.failures if note not in known)
        warn_notes(*(replace(note, text=f"In a candidate model: {note.text}") for note in failures))
        return solutions


def _refit(full: Result, omitted: Array, with_hazard: bool) -> Solution:
    try:
        solution = full.without(omitted)
    except ValueError as error:
        names = listing(compress(full.sample.layout.terms, omitted), 10)
        raise ValueError(f"The candidate without {names} cannot be fitted. {error}") from error
    return solution if with_hazard else replace(solution, hazard=None)


@dataclass(frozen=True, eq=False)
class Submodels:
    """Each candidate's first-order shift of the focus from the full model's, and two variances."""

    shift: Array
    variance: Array  # of the candidate's estimate
    shift_variance: Array

    @property
    def squared_bias(self) -> Array:
        """Give the unbiased estimate of the squared bias, which can be negative."""
        return self.shift**2 - self.shift_variance

    @property
    def criterion(self) -> Array:
        """Give the mean squared error, with the squared bias floored at 0."""
        return self.variance + np.maximum(self.squared_bias, 0)


def _submodels(result: Result, focus: Estimate, slope: Array, dropped: Array) -> Submodels:
    """Approximate the focus under each row of `dropped`, a mask of (candidates, coefficients).

    `slope` is the focus's derivative to the coefficients, with any baseline following them.
    """
    coef, inverse_information = result.estimate.value, result.solution.inverse_information
    influence, of_focus = result.deviations, focus.influence(slice(0, 1))[:, 0]
    at = np.flatnonzero(dropped.any(axis=0))
    unit = np.sqrt(np.abs(np.diag(inverse_information)[at]))  # frees the solves of the units
    inverse = inverse_information[np.ix_(at, at)] / np.outer(unit, unit)
    gradient, influence = inverse_information[at] @ slope / unit, influence[:, at] / unit
    # Under variance="model" a curve has further rows, which are independent of the coefficients.
    covariance, with_focus = influence.T @ influence, of_focus[: len(influence)] @ influence
    parts = []
    for block in blocks(len(dropped), len(at) ** 2):
        is_zero = dropped[block][:, at]
        padded = np.where(is_zero[:, :, None] & is_zero[:, None], inverse, np.eye(len(at)))
        c = np.linalg.solve(padded, (is_zero * gradient)[:, :, None])[:, :, 0]
        parts.append([-c @ (coef[at] / unit), c @ with_focus, (c @ covariance * c).sum(axis=1)])
    shift, shared, shift_variance = np.hstack(parts)
    variance = of_focus @ of_focus - 2 * shared + shift_variance
    return Submodels(shift, np.maximum(variance, 0), shift_variance)


class FocusErrors:
    """Each candidate's estimate of the focus, and its error."""

    def __init__(self, focus: Focus, full: Result, dropped: Array, optional: Array) -> None:
        self.kind, (estimate, slope, self._evaluate) = focus._kind, focus._of(full)
        self.value = float(estimate.value[0])
        self.se = float(estimate.se[0])
        self.dof = float(estimate.dofs[0])
        if not 0 < self.se < np.inf:
            raise ValueError(
                f"The focus has the standard error {self.se:g} under the full model, so it cannot "
                "tell models apart. Choose one that the data determine, and that moves with a "
                "coefficient."
            )
        self.first_order = _submodels(full, estimate, slope, dropped)
        # The criterion is divided by this for the weights.
        unit = _submodels(full, estimate, slope, optional[None]).shift_variance[0]
        self.unit = unit if unit > 1e-12 * self.se**2 else self.se**2
        # On the intervals' scale, so that a ratio stays positive and a chance below 1.
        shift = self.first_order.shift
        lower, upper = limits(self.kind, np.full(len(shift), self.value), np.abs(shift))
        self.estimates = np.where(shift < 0, lower, upper)

    def observe(self, rows: Array, refits: list[Solution]) -> int:
        """Record the refits' estimates, and count those far beyond their first-order shift.

        Large effects can cancel to first order and not to second. Then the real shift stands.
        """
        self.estimates[rows] = [self._evaluate(refit) for refit in refits]
        real, shift = self.estimates[rows] - self.value, self.first_order.shift.copy()
        is_off = np.abs(real) > np.abs(shift[rows]) + self.se / 2
        shift[rows[is_off]] = real[is_off]
        self.first_order = replace(self.first_order, shift=shift)
        return int(is_off.sum())

    def table(self) -> pd.DataFrame:
        """Return the focus's columns of `candidates_`."""
        variance, bias = self.first_order.variance, self.first_order.squared_bias
        columns = {"estimate": self.estimates, "se": np.sqrt(variance), "squared_bias": bias}
        return pd.DataFrame(columns | {"mse": variance + bias})


@dataclass(frozen=True, eq=False)
class Ranking:
    """The candidates' criteria and weights, and the best of them with their refits."""

    criterion: Array
    weight: Array
    used: Array
    members: list[Solution]


def rank_and_refit(
    refitter: Refitter, errors: FocusErrors | None, fixed: Array | None, most: int
) -> Ranking:
    """Refit up to `most` candidates of greatest weight, until refits no longer change the order.

    Weights are in proportion to ``exp(-criterion / 2)``. `fixed` holds each candidate's AIC or BIC,
    or is None for the focused criterion.
    """
    refits: dict[int, Solution] = {}
    n_mispredicted = 0
    while True:
        if fixed is None and errors is not None:
            criterion, unit = errors.first_order.criterion, errors.unit
        else:
            criterion, unit = np.asarray(fixed), 1.0
        scaled, order = criterion / unit, np.argsort(criterion, kind="stable")
        weight = np.exp((scaled.min() - scaled) / 2)
        weight /= weight.sum()
        n_needed = int(np.searchsorted(np.cumsum(weight[order]), _WEIGHT_TO_REFIT)) + 1
        used = order[: min(n_needed, most)]
        new = used[~np.isin(used, list(refits))]
        if not len(new):
            return Ranking(criterion, weight, used, [refits[row] for row in used.tolist()])
        if fixed is None and n_mispredicted > _MOST_MISPREDICTED + 2 * most:
            raise ValueError(
                f"The refits of {n_mispredicted} candidates lie far from what the focused "
                "criterion foretold, so some optional effects are too large for it. Take the "
                "columns with clear effects out of `optional`."
            )
        models = refitter.solutions(new)
        refits.update(zip(new.tolist(), models, strict=True))
        if errors is not None:
            n_mispredicted += errors.observe(new, models)
