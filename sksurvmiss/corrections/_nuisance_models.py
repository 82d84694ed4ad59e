"""What the stages' nuisance models see, what deserves doubt in them, and how to name them."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .._checks import listing, series
from .._meta import unwrap
from .._notes import ConvergenceWarning, Note
from .._types import Array
from ..core._description import Description
from ..core._sample import Outcome, Sample
from ..inputs._frame import without_clashes
from ..inputs._layout import MAX_STRATA_SEEN, Layout, strata_are_hidden, stratum_dummies
from ..nuisance._predictions import Means, Probabilities
from ..solvers._arrays import row_blocks

Fitted = Sequence[Means | Probabilities]

# In standard errors. No estimate moves by more than its plug-in does.
_NEAR_OPTIMUM = 0.1

_KINDS = {
    "SplineLogisticRegression": "logistic regression with a spline in time",
    "LogisticRegression": "logistic regression",
    "LogTimeRegression": "linear regression with time on the log scale",
    "LinearRegression": "linear regression",
    "KernelClassifier": "kernel smoothing",
    "KernelRegressor": "kernel smoothing",
}


def time_columns(outcome: Outcome, rows: Array, events: Array | None) -> dict[str, Array]:
    """Give the rows' times. Between visits, add the one before, if it varies among `events`."""
    columns = {"time": outcome.upper[rows]}
    if outcome.bounds is not None and events is not None and np.ptp(outcome.lower[events]):
        columns["lower"] = outcome.lower[rows]
    return columns


def nuisance_frame(
    sample: Sample, rows: Array, history: dict[str, Array], terms: Array | slice = slice(None)
) -> pd.DataFrame:
    """Return some rows' `history`, the covariates that `terms` marks, auxiliaries and strata.

    The strata belong here because each has its own baselines, and so its own mix of causes.
    `attrs["strata"]` lists the columns that tell them apart.
    """
    layout = sample.layout
    sources = [coding.name for coding in layout.auxiliaries for _ in coding.terms]
    rows = np.flatnonzero(rows) if rows.dtype == bool else rows
    auxiliaries = sample.auxiliaries.take(rows, axis=0)
    for name, n_missing in zip(sources, np.isnan(auxiliaries).sum(axis=0), strict=True):
        if n_missing:
            raise ValueError(
                f"Auxiliary {name!r} is NaN for {n_missing} of the {len(auxiliaries)} rows on "
                "which the nuisance models need it. Fill it in there, for example with a level "
                "that means 'not recorded', or put the estimator inside MultipleImputation."
            )
    dummies = stratum_dummies(layout, sample.stratum[rows])
    names = [*history, *np.array(layout.terms, dtype=object)[terms]]
    in_strata = {coding.name for coding in layout.strata}
    marks_strata = (
        [False] * len(names) + [name in in_strata for name in sources] + [True] * dummies.shape[1]
    )
    names += [term for coding in layout.auxiliaries for term in coding.terms]
    names += layout.stratum_names[1 : 1 + dummies.shape[1]]
    values = np.empty((len(names), len(rows)))  # a column a row, as pandas keeps them
    for at in row_blocks(len(rows), len(names)):
        parts: list[Any] = [column[None, at] for column in history.values()]
        parts += [sample.covariates[rows[at]].T[terms], auxiliaries[at].T, dummies[at].T]
        np.concatenate(parts, out=values[:, at])
    frame = pd.DataFrame(values.T, columns=without_clashes(names), copy=False)
    marked = frame.columns[marks_strata].tolist()
    if layout.takes_nan and (lacking := frame.isna()).any(axis=None):
        flags = lacking.loc[:, lacking.any()].add_suffix(" is NaN") * 1.0
        frame = pd.concat([frame.fillna(frame.mean()).fillna(0), flags], axis=1)
    frame.attrs["strata"] = marked
    return frame


def idle_chances(outcome: Outcome) -> list[Note]:
    """Describe a `sampling_probability` that has no missing part to be about."""
    text = (
        "No covariate is NaN, so `sampling_probability` has nothing to correct. If X holds only "
        "the sampled rows, pass `weight=1 / sampling_probability` in its place."
    )
    if outcome.unknown.any():
        text += " Pass the chance that a cause was found out as `cause_known_probability`."
    chance = outcome.sampling_probability
    is_given = chance is not None and (chance < 1).any()
    return [Note("idle_sampling_probability", text)] if is_given else []


def hidden_strata(layout: Layout) -> list[Note]:
    """Describe strata that are too many for the nuisance models."""
    text = (
        f"With more than {MAX_STRATA_SEEN} strata the nuisance models do not see them, which "
        "biases the fit if what is missing, or the chance of that, differs between strata. "
        "Describe the strata in `auxiliary` columns, or list the `strata` columns there too."
    )
    return [Note("hidden_strata", text)] if strata_are_hidden(layout) else []


def plugin_notes(models: Fitted, sample: Sample, remedy: str | None) -> list[Note]:
    """Describe plug-ins that have not converged, are frozen, or have no variance formula.

    `remedy` is a remedy for the last. It is None if their errors are of second order.
    """
    worst = {fit.task.role: fit for fit in sorted(models, key=lambda fit: fit.shortfall)}
    notes = [
        Note(
            "plugin_unconverged",
            f"`{role}` stopped {fit.shortfall:.2g} standard errors short of its best fit, so the "
            "estimates and their standard errors may be off. Put a StandardScaler before it in a "
            "Pipeline, or lower its `tol`. For LogisticRegression, use solver='newton-cholesky'.",
            ConvergenceWarning,
            subject=role,
        )
        for role, fit in worst.items()
        if fit.shortfall > _NEAR_OPTIMUM
    ]
    for role, count in Counter(fit.task.role for fit in models if fit.is_fixed).items():
        shared = (
            f"`{role}` is frozen, so one model stands in for {count} that would be fitted apart: "
            "for events and non-events, or for several columns. Unless they are alike, unfreeze it."
        )
        known = (
            f"`{role}` is frozen, so the standard errors take it as known, and leave out its own "
            "uncertainty. If it was fitted to these data, pass it unfrozen."
        )
        if count > 1:
            notes.append(Note("frozen_shared", shared))
        if remedy:
            notes.append(Note("frozen_known", known, about="errors"))
    opaque = list({fit.task.role: None for fit in models if not fit.is_differentiable})
    if opaque and remedy:
        text = (
            f"The standard errors are NaN: the estimate depends on {opaque[0]} to first order, and "
            f"no formula covers that learner. Use {remedy}, variance='jackknife', a bootstrap of "
            "whole clusters, a KernelClassifier, or a LogisticRegression without L1 or "
            "`class_weight`."
        )
        notes.append(Note("no_variance_formula", text, about="formula"))
    elif opaque and sample.fold is None:
        text = (
            f"{listing(opaque)} predicted the rows it was fitted on. A flexible learner overfits "
            "them, which biases the estimates and their standard errors. Set `cv=5`."
        )
        notes.append(Note("overfitting", text))
    return notes


@dataclass(frozen=True)
class DoublyRobust(Description):
    """A step whose estimate is consistent if either of two nuisance models is right."""

    models: tuple[str, str] = ("", "")  # their names, which can precede "is right"
    fitted: Fitted = ()  # the plug-ins behind them

    def with_assumption(self, is_refitted: bool) -> Description:
        """Say what must be right. No formula covers a learner, whose error is small if both are."""
        first, second = self.models
        needed = f"either {first} or {second} is right"
        if not is_refitted and not all(fit.is_differentiable for fit in self.fitted):
            needed = (
                f"both {first} and {second} are right, since the standard errors leave out the "
                "estimation of a flexible learner (the estimates need only one)"
            )
        return replace(self, assumes=[*self.assumes, needed])


def learner_name(model: Any) -> str:
    """Name a learner as a paper would, or else by its class."""
    name = type(model).__name__
    return _KINDS.get(name, name)


def fitted_by(models: Fitted) -> str:
    """Say what some plug-ins are, and which columns they were given."""
    names, columns = dict[str, None](), dict[str, None]()
    for fit in models:
        steps, final = unwrap(fit.models[0])
        name = learner_name(final)
        name += f" after {series(type(step).__name__ for step in steps)}" if steps else ""
        names[name + " (fitted beforehand)" * fit.is_fixed] = None
        columns |= dict.fromkeys(fit.task.features.columns)
    return f"{series(names)}, from {series(columns)}"


def weighting_notes(models: Fitted, sample: Sample, role: str) -> list[Note]:
    """Describe the plug-ins behind weights that nothing augments, which overfitting biases too."""
    notes = plugin_notes(models, sample, f"the default `{role}`") + plugin_notes(
        models, sample, None
    )
    return list(dict.fromkeys(notes))
