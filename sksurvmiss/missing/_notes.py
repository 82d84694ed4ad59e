"""Doubts about plug-ins and weights, which several stages share."""

from collections import Counter
from collections.abc import Sequence

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from .._checks import listing
from .._notes import Note
from .._types import Array
from ..data._layout import Layout
from ..data._outcome import Outcome
from ..data._sample import Sample
from ..nuisance._means import Means
from ..nuisance._probabilities import Probabilities
from ._features import MAX_STRATA_SEEN, strata_are_hidden
from ._inverse_weights import InverseWeights

Fitted = Sequence[Means | Probabilities]

# In standard errors. No estimate moves by more than its plug-in does.
_NEAR_OPTIMUM = 0.1


def idle_chances(outcome: Outcome) -> list[Note]:
    """Describe a `sampling_probability` that has no missing part to be about."""
    text = (
        "No covariate is NaN, so `sampling_probability` has nothing to correct. If X holds only "
        "the sampled rows, pass `weight=1 / sampling_probability` in its place."
    )
    if outcome.unknown.any():
        text += " Pass the chance that a cause was found out as `cause_known_probability`."
    chance = outcome.sampling_probability
    return [Note(text)] if chance is not None and (chance < 1).any() else []


def hidden_strata(layout: Layout) -> list[Note]:
    """Describe strata that are too many for the nuisance models."""
    text = (
        f"With more than {MAX_STRATA_SEEN} strata the nuisance models do not see them, which "
        "biases the fit if what is missing, or the chance of that, differs between strata. "
        "Describe the strata in `auxiliary` columns, or list the `strata` columns there too."
    )
    return [Note(text)] if strata_are_hidden(layout) else []


def plugin_notes(models: Fitted, sample: Sample, way_out: str | None) -> list[Note]:
    """Describe plug-ins that are unfinished, frozen, or of a kind that no formula covers.

    `way_out` is a remedy for the last. It is None if their errors are of second order.
    """
    short = {own.task.role: own for own in sorted(models, key=lambda own: own.shortfall)}
    notes = [
        Note(
            f"`{role}` stopped {own.shortfall:.2g} standard errors short of its best fit, so the "
            "estimates and their standard errors may be off. Put a StandardScaler before it in a "
            "Pipeline, or lower its `tol`. For LogisticRegression, use solver='newton-cholesky'.",
            ConvergenceWarning,
        )
        for role, own in short.items()
        if own.shortfall > _NEAR_OPTIMUM
    ]
    for role, count in Counter(own.task.role for own in models if own.is_fixed).items():
        shared = (
            f"`{role}` is frozen, so one model stands in for {count} that would be fitted apart: "
            "for events and non-events, or for several columns. Unless they are alike, unfreeze it."
        )
        known = (
            f"`{role}` is frozen, so the standard errors take it as known, and leave out its own "
            "uncertainty. If it was fitted to these data, pass it unfrozen."
        )
        notes += [Note(shared)] * (count > 1) + [Note(known, about="errors")] * bool(way_out)
    opaque = list({own.task.role: None for own in models if not own.is_differentiable})
    if opaque and way_out:
        text = (
            f"The standard errors are NaN: the estimate depends on {opaque[0]} to first order, and "
            f"no formula covers that learner. Use {way_out}, variance='jackknife', a bootstrap of "
            "whole clusters, a KernelClassifier, or a LogisticRegression without L1 or "
            "`class_weight`."
        )
        notes.append(Note(text, about="formula"))
    elif opaque and sample.fold is None:
        text = (
            f"{listing(opaque)} predicted the rows it was fitted on. A flexible learner overfits "
            "them, which biases the estimates and their standard errors. Set `cv=5`."
        )
        notes.append(Note(text))
    return notes


def extreme_weights(weights: InverseWeights, own: Array, who: str, remedy: str) -> list[Note]:
    """Describe weights of which a few carry much. `own` holds the rows' own weights."""
    inverse = weights.values[weights.known]
    typical = len(weights.known) / len(inverse)
    # Where nothing is ever known, the weights look fine because nobody is there to carry them.
    n_unrepresented = np.count_nonzero(weights.chance[~weights.known] < 0.01 / typical)
    # A smoother's noise alone puts a few rows there.
    tolerated = 0.02 * len(weights.known) if weights.model and weights.model.is_kernel else 0
    if inverse.max() <= 10 * typical and n_unrepresented <= tolerated:
        return []
    weight = inverse * own[weights.known]
    effective_size = weight.sum() ** 2 / (weight**2).sum()
    details = ""
    if n_bounded := weights.bounded.sum():
        details += f" {n_bounded} of the smoother's weights were held down to that bound."
    if n_unrepresented:
        details += f" {n_unrepresented} of the others had almost no chance of being among them."
    text = (
        f"The estimated weights are extreme: the largest is {inverse.max():.1f}, and the "
        f"{len(inverse)} {who} have an effective sample size of {effective_size:.1f}.{details} "
        f"Estimates and intervals may be unreliable. {remedy}"
    )
    return [Note(text)]
