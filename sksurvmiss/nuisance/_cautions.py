"""Warnings about event shares that can be computed but deserve doubt."""

import numpy as np

from .._checks import listing, warn
from ..data._groups import level_groups
from ..data._sample import Sample
from ._features import MAX_STRATA_SEEN, strata_are_hidden
from ._shares import EventShares


def warn_of_doubtful_shares(shares: EventShares, sample: Sample) -> None:
    """Say what a user should know before trusting these shares."""
    if shares.known.all():
        return
    if len(sample.outcome.causes) == 1:
        warn(
            f"Every event of known cause is {listing(sample.outcome.causes)}, so the "
            f"{(~shares.known).sum()} of unknown cause are taken to be that too. If some are not "
            "events at all, name their label in `censored`."
        )
    if shares.are_estimated and strata_are_hidden(sample.layout):
        warn(
            f"With more than {MAX_STRATA_SEEN} strata the nuisance models do not see them, which "
            "biases the fit if the causes, or the chance of knowing them, differ between strata. "
            "Describe the strata in `auxiliary` columns, or list the `strata` columns there too."
        )
    if shares.method == "aipw" and shares.opaque_models and sample.fold is None:
        warn(
            f"{listing(shares.opaque_models)} predicted the rows it was fitted on. A flexible "
            "learner overfits them, which biases AIPW and its standard errors. Set `cv=5`."
        )
    if shares.missingness_model:
        _warn_of_extreme_weights(shares, sample)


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


def _warn_of_extreme_weights(shares: EventShares, sample: Sample) -> None:
    inverse = shares.inverse[shares.known]
    typical = len(shares.known) / len(inverse)
    # Where no cause is ever known, the weights look fine because nobody is there to carry them.
    n_unrepresented = np.count_nonzero(shares.chance_known[~shares.known] < 0.01 / typical)
    if inverse.max() <= 10 * typical and not n_unrepresented:
        return
    weight = inverse * sample.outcome.weight[sample.outcome.event][shares.known]
    effective_size = weight.sum() ** 2 / (weight**2).sum()
    details = ""
    if n_bounded := shares.bounded.sum():
        details += f" {n_bounded} of the smoother's weights were held down to that bound."
    if n_unrepresented:
        details += f" {n_unrepresented} of the other events had almost no chance of a known cause."
    warn(
        f"The estimated weights are extreme: the largest is {inverse.max():.1f}, and the "
        f"{len(inverse)} events of known cause have an effective sample size of "
        f"{effective_size:.1f}.{details} Estimates and intervals "
        "may be unreliable. Try method='imputation' or a simpler `missingness_model`."
    )
