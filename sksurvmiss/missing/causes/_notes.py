"""Causes of which the data say too little."""

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from ..._checks import listing
from ..._notes import Note
from ...data._effects import Effects
from ...data._groups import level_groups
from ...data._sample import Sample
from .._features import strata_are_hidden


def groups_without_known_cause(sample: Sample) -> list[Note]:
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
    return [Note(text)] if names else []


def imputed_effects(sample: Sample, effects: Effects) -> list[Note]:
    """Describe the levels whose only events of a cause are imputed ones."""
    outcome, texts = sample.outcome, []
    for name, term, rows in level_groups(sample.layout.covariates, sample.covariates):
        if (rows & outcome.unknown).any():
            has_effect = effects.free[:, effects.term == term].any(axis=1)
            texts += [
                f"No event with {name!r} is known to have cause {listing([cause])}, so that "
                "coefficient rests on the cause model alone and may be infinite. Merge the level "
                "with another."
                for cause in outcome.causes[
                    np.setdiff1d(effects.causes[has_effect], outcome.cause[rows])
                ]
            ]
    return [Note(text, ConvergenceWarning) for text in texts]
