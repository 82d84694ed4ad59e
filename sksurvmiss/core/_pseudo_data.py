"""Incomplete data as a model for complete data can take them, and the way back to the units.

A stage turns a hole into pseudo-data: row weights ``w``, and each event's share ``s`` in each
cause. A model solves an equation ``U(theta; w, s) = 0`` on them.

A unit is a cluster, else a subject, else a row. Its influence on an estimate is the derivative of
the estimate to the log of its weight. With the stages fitted to the same weights, that is

    influence_i = (dtheta/dw) (dw/dlog weight_i) + (dtheta/ds) (ds/dlog weight_i).

A model gives the derivatives to ``w`` and ``s`` as a `Gradient`. Each step backpropagates it
through its own fit, last first. The influences' cross-product is the sandwich covariance.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Literal, Protocol, Self

import numpy as np

from .._notes import Note
from .._types import Array
from ..inputs._layout import Layout
from ..solvers._risk_sets import scatter
from ..solvers._subdistribution_sets import CompetingRows
from ._description import Description
from ._sample import Sample

# What pseudo-data can hold beyond complete rows. A `Stage` gives some, and a `Model` accepts some.
Feature = Literal[
    "weights",
    "treatment",
    "dropout",
    "shares",
    "moments",
    "competing",
    "noise",
    "entry",
    "intervals",
]
Plugins = dict[str, dict[Any, Any]]  # fitted, by role and by the group that each is for
# From a cause, and the events' factors and columns: those products' sums by the derivatives of some
# results to the events' shares in that cause, in shape (columns, results).
ShareSums = Callable[[int, Array, Array], Array]


@dataclass(frozen=True, eq=False)
class Effects:
    """The coefficients: a row for each cause that is fitted, and a column for each name."""

    causes: Array  # positions among the target's
    names: Array
    term: Array  # the term of the layout behind each name
    free: Array  # (causes, names); the others are held at 0
    is_penalised: bool = False
    stratum: Array | None = None  # of each name, or -1 if all share it; None if that holds for all

    @classmethod
    def of(cls, layout: Layout, cause: int, term: Array | None = None) -> Self:
        """Describe one cause's coefficients: those of the given terms, or of all."""
        term = np.arange(len(layout.terms)) if term is None else term
        names = np.array(layout.terms, dtype=object)[term]
        return cls(np.array([cause]), names, term, layout.free_terms[None, term])

    def expand(self, covariates: Array, stratum: Array) -> Array:
        """Give each coefficient that belongs to one stratum a column, which is 0 in the others."""
        if self.stratum is None:
            return covariates
        applies = (self.stratum < 0) | (self.stratum == stratum[:, None])
        return np.where(applies, covariates[:, self.term], 0.0)

    def of_terms(self, terms: Array) -> Array:
        """Mark the estimated coefficients of the marked terms, in shape (causes, names)."""
        return self.free & terms[self.term]


@dataclass(frozen=True, eq=False)
class MomentGradient:
    """How a linear model's results move with the moments of the unmeasured terms."""

    coef: Array  # of those terms
    person_time: Array  # of each row, by its weight
    residual: Array  # each row's events less its fitted hazard, by its weight
    counted: Array  # each event's weight, or 0 if it falls outside the fit
    to_score: Array  # (terms, results), to their estimating function
    to_hazard: Array  # (rows, results), to a constant added to a row's hazard


@dataclass(frozen=True, eq=False)
class Gradient:
    """How some results, one a column, move with the pseudo-data."""

    weight: Array  # (groups, results), to the log of the weights of each group's rows
    shares: dict[int, Array] = field(default_factory=dict)  # by cause, (events, results)
    unit: Array | float = 0.0  # (units, results): what has reached the units already
    moments: MomentGradient | None = None
    competing: Iterable[tuple[Array, Array]] = ()  # as from `SubdistributionSets.sensitivity`


class Step:
    """A stage once it is fitted."""

    has_effect = True  # on the pseudo-data

    def backpropagate(self, gradient: Gradient) -> Gradient:
        """Turn derivatives to this step's output into derivatives to its input."""
        return gradient

    def low_rank(self, to_shares: ShareSums, most: int) -> list[tuple[Array, Array]] | None:
        """Write what this step adds to the weights as products of (groups, k) and (k, results).

        None means that it does more than that, or that the ks would add up to more than `most`.
        """
        return None

    def notes(self, effects: Effects) -> list[Note]:
        """List what deserves doubt."""
        return []

    def describe(self) -> Description:
        """Say what this step did, for a report."""
        raise NotImplementedError

    def inverse_weights(self) -> Mapping[str, tuple[Array, ...]]:
        """Give the positions in X and the weights of each group of rows that stands for others.

        Weights that change over time are followed by the times from and to which each holds.
        """
        return {}


class Stage(Protocol):
    """The treatment of one kind of hole, unfitted. A model must accept all that it `gives`."""

    gives: ClassVar[frozenset[Feature]]

    def fit(self, pseudo: "PseudoData") -> "PseudoData":
        """Return new pseudo-data, with a `Step` added."""


@dataclass(frozen=True, eq=False)
class PseudoData:
    """The rows that a model is to fit, with their weights, and each event's share in each cause."""

    cohort: Sample  # as it was read
    sample: Sample
    group: Array  # of each row of `sample`: its unit; under estimated weights, a finer one
    n_groups: int
    plugins: Plugins
    shares: Array | None = None  # (events, causes); None while they are not estimated
    moments: Any = None  # of unmeasured covariates, beyond the means that `sample` holds
    competing: tuple[CompetingRows, ...] = ()  # rows that stay at risk after a competing event
    steps: tuple[Step, ...] = ()
    guess: Array | None = None  # coefficients near the solution, from which a Cox fit starts

    @classmethod
    def of(cls, sample: Sample, plugins: Plugins | None = None, guess: Array | None = None) -> Self:
        """Start from the rows as they are. Plug-ins that are given will not be fitted again."""
        fitted = {role: dict(models) for role, models in (plugins or {}).items()}
        return cls(sample, sample, sample.outcome.unit, sample.outcome.n_units, fitted, guess=guess)

    @classmethod
    def stacked(cls, parts: list[Self]) -> Self:
        """Put the rows of several imputations together, each with an equal part of the weight.

        A subject's copies are different subjects of one unit. The result has no influence.
        """
        samples, first = [part.sample for part in parts], parts[0].sample
        if any(sample.layout.terms != first.layout.terms for sample in samples):
            raise ValueError(
                "The terms differ between imputations. A step of the Pipeline makes a level that "
                "only some imputed values have: merge it with another."
            )
        sample = first.at(np.tile(np.arange(len(first.stratum)), len(parts)))
        copy = np.arange(len(parts)).repeat(len(first.stratum))
        outcome = replace(
            sample.outcome,
            weight=np.hstack([each.outcome.weight for each in samples]) / len(parts),
            subject=sample.outcome.subject * len(parts) + copy,
        )
        covariates = np.vstack([each.covariates for each in samples])
        pseudo = cls.of(replace(sample, outcome=outcome, covariates=covariates))
        shares = [part.shares for part in parts if part.shares is not None]
        return replace(pseudo, shares=np.vstack(shares) if shares else None)

    def after(self, step: Step, **changes: Any) -> Self:
        """Return these pseudo-data with a step added, and with the fields that it changes."""
        return replace(self, steps=(*self.steps, step), **changes)

    @property
    def kept_rows(self) -> Array:
        """Give the positions in `cohort` of the rows of `sample`."""
        return np.searchsorted(self.cohort.positions, self.sample.positions)

    @property
    def is_plain(self) -> bool:
        """Tell whether no step has changed the data, so that none adds to the influence."""
        return not any(step.has_effect for step in self.steps)

    def step(self, kind: type) -> Any:
        """Find an earlier step; None if there is none of this kind."""
        return next((step for step in self.steps if isinstance(step, kind)), None)

    def fitted(self, task: Any, model: Any, key: Any = "all") -> Any:
        """Return the result of `task.fit(model)`, unless it is at hand."""
        models = self.plugins.setdefault(task.role, {})
        if key not in models:
            models[key] = task.fit(model)
        return models[key]

    def share(self, cause: int) -> Array:
        """Return each event's share in one cause."""
        outcome = self.sample.outcome
        if self.shares is None:
            return ((outcome.cause == cause) | outcome.unknown).compress(outcome.event) * 1.0
        return self.shares[:, cause]

    def competing_share(self, cause: int) -> Array:
        """Return each row's share in all other causes; 0 if it has no event."""
        outcome, share = self.sample.outcome, np.zeros(len(self.group))
        others = (at for at in range(len(outcome.causes)) if at != cause)
        share[outcome.event] = sum(map(self.share, others))
        return share

    def by_group(self, values: Array, rows: Array | slice = slice(None)) -> Array:
        """Add up values of the given rows, into shape (groups, results)."""
        return scatter(self.group[rows], self.n_groups, np.ones(len(values)), values)

    def influence(self, gradient: Gradient) -> Array:
        """Carry derivatives back through the steps, last first, into shape (units, results)."""
        for step in reversed(self.steps):
            gradient = step.backpropagate(gradient)
        return gradient.weight + gradient.unit if np.ndim(gradient.unit) else gradient.weight

    def low_rank(self, to_shares: ShareSums, most: int) -> list[tuple[Array, Array]] | None:
        """Give the steps' whole part in the influence as `Step.low_rank` does, if there is one."""
        steps = [step for step in self.steps if step.has_effect]
        if len(steps) > 1:
            return None
        return steps[0].low_rank(to_shares, most) if steps else []

    def influence_of(
        self,
        cause: int,
        to_weight: Array,
        to_share: Array | None,
        event_rank: Array | None = None,
        competing: Iterable[tuple[Array, Array]] = (),
    ) -> Array:
        """Return each unit's influence on results that depend on the event shares of one cause.

        `to_weight` and `competing` are as in `Gradient`. `to_share` has a row for each event, or
        for those whose positions among the events are in `event_rank`.
        """
        shares = {}
        if self.shares is not None and to_share is not None:
            if event_rank is not None:
                to_share = scatter(event_rank, len(self.shares), np.ones(len(to_share)), to_share)
            shares[cause] = to_share
        return self.influence(Gradient(to_weight, shares, competing=competing))
