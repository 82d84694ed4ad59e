"""Warnings about weights and event shares that can be computed but deserve doubt."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from .._checks import listing, warn
from .._types import Array
from ..data._groups import level_groups
from ..data._layout import Layout
from ..data._outcome import Outcome
from ..data._sample import Sample
from ._features import MAX_STRATA_SEEN, strata_are_hidden
from ._inverse_weights import InverseWeights
from ._means import Means
from ._probabilities import Probabilities
from ._shares import EventShares

Fitted = Sequence[Means | Probabilities]

# In standard errors. No estimate moves by more than its plug-in does.
_NEAR_OPTIMUM = 0.1


def warn_of_doubtful_shares(shares: EventShares, sample: Sample) -> None:
    """Say what a user should know before trusting these shares."""
    known = shares.weights.known
    if known.all():
        if shares.method != "complete_case":
            warn_of_idle_chances(sample.outcome)
        return
    if len(sample.outcome.causes) == 1:
        warn(
            f"Every event of known cause is {listing(sample.outcome.causes)}, so the "
            f"{(~known).sum()} of unknown cause are taken to be that too. If some are not "
            "events at all, name their label in `censored`."
        )
    if shares.are_estimated:
        warn_of_hidden_strata(sample.layout)
    if shares.method == "aipw":
        warn_of_overfitting(shares.opaque_models, sample)
    if shares.missingness_model:
        weight = sample.outcome.weight[sample.outcome.event]
        remedy = "Try method='imputation' or a simpler `missingness_model`."
        warn_of_extreme_weights(shares.weights, weight, "events of known cause", remedy)


def warn_of_idle_chances(outcome: Outcome) -> None:
    """Warn of a `sampling_probability` beside data in which nothing is missing."""
    if outcome.sampling_probability is not None and (outcome.sampling_probability < 1).any():
        warn(
            "No covariate is NaN and no cause unknown, so `sampling_probability` has nothing to "
            "correct. If X holds only the sampled rows, pass `weight=1 / sampling_probability` in "
            "its place."
        )


def warn_of_hidden_strata(layout: Layout) -> None:
    """Warn if there are too many strata for the nuisance models."""
    if strata_are_hidden(layout):
        warn(
            f"With more than {MAX_STRATA_SEEN} strata the nuisance models do not see them, which "
            "biases the fit if what is missing, or the chance of that, differs between strata. "
            "Describe the strata in `auxiliary` columns, or list the `strata` columns there too."
        )


def warn_of_overfitting(roles: list[str], sample: Sample) -> None:
    """Warn of learners whose own error the formula leaves out, unless they were cross-fitted."""
    if roles and sample.fold is None:
        warn(
            f"{listing(roles)} predicted the rows it was fitted on. A flexible learner overfits "
            "them, which biases the estimates and their standard errors. Set `cv=5`."
        )


def unfinished_plugins(models: Fitted) -> list[str]:
    """Describe the plug-ins whose solver stopped short, whatever it said itself."""
    short = {own.task.role: own for own in sorted(models, key=lambda own: own.shortfall)}
    return [
        f"`{role}` stopped {own.shortfall:.2g} standard errors short of its best fit, so the "
        "estimates and their standard errors may be off. Put a StandardScaler before it in a "
        "Pipeline, or lower its `tol`. For LogisticRegression, use solver='newton-cholesky'."
        for role, own in short.items()
        if own.shortfall > _NEAR_OPTIMUM
    ]


def frozen_plugins(models: Fitted) -> tuple[list[str], list[str]]:
    """Describe the frozen plug-ins: what may bias the estimates, and what the errors leave out."""
    uses = Counter(own.task.role for own in models if own.is_fixed)
    grave = [
        f"`{role}` is frozen, so one model stands in for {n} that would be fitted apart: for "
        "events and non-events, or for several columns. Unless they are alike, unfreeze it."
        for role, n in uses.items()
        if n > 1
    ]
    mild = [
        f"`{role}` is frozen, so the standard errors take it as known, and leave out its own "
        "uncertainty. If it was fitted to these data, pass it unfrozen."
        for role in uses
        if role != "covariate_model"  # whose error is of second order
    ]
    return grave, mild


def groups_without_known_cause(sample: Sample) -> list[str]:
    """Describe the strata and auxiliary levels whose events are all of unknown cause."""
    layout, unknown, known = sample.layout, sample.outcome.unknown, sample.outcome.cause >= 0
    groups = level_groups(layout.auxiliaries, sample.auxiliaries[sample.outcome.event])
    names = [
        name for name, _, rows in groups if rows.any() and not known[known | unknown][rows].any()
    ]
    if layout.strata and not strata_are_hidden(layout):
        strata = np.setdiff1d(sample.stratum[unknown], sample.stratum[known])
        names += np.array(layout.stratum_names)[strata].tolist()
    text = (
        f"No event with {listing(names)} has a known cause, so the data say nothing of the causes "
        "there. They are borrowed from other rows, and the intervals do not allow for that. Merge "
        "the group with one like it, or leave it out."
    )
    return [text] if names else []


def warn_of_extreme_weights(weights: InverseWeights, own: Array, who: str, remedy: str) -> None:
    """Warn if a few of the rows `who` describes carry much. `own` holds the rows' own weights."""
    inverse = weights.values[weights.known]
    typical = len(weights.known) / len(inverse)
    # Where nothing is ever known, the weights look fine because nobody is there to carry them.
    n_unrepresented = np.count_nonzero(weights.chance[~weights.known] < 0.01 / typical)
    # A smoother's noise alone puts a few rows there.
    tolerated = 0.02 * len(weights.known) if weights.model and weights.model.is_kernel else 0
    if inverse.max() <= 10 * typical and n_unrepresented <= tolerated:
        return
    weight = inverse * own[weights.known]
    effective_size = weight.sum() ** 2 / (weight**2).sum()
    details = ""
    if n_bounded := weights.bounded.sum():
        details += f" {n_bounded} of the smoother's weights were held down to that bound."
    if n_unrepresented:
        details += f" {n_unrepresented} of the others had almost no chance of being among them."
    warn(
        f"The estimated weights are extreme: the largest is {inverse.max():.1f}, and the "
        f"{len(inverse)} {who} have an effective sample size of {effective_size:.1f}.{details} "
        f"Estimates and intervals may be unreliable. {remedy}"
    )
