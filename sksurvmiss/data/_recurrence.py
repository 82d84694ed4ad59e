"""Follow-up that goes on after a person's event."""

import numpy as np

from .._types import Array
from ._sample import Sample


def strata_past_first_events(sample: Sample) -> Array:
    """List the strata that pool rows from before and after a person's event.

    Their hazards are no longer those of a first event. Clusters whose rows hardly ever overlap
    count as persons, since that is how R marks them.
    """
    outcome = sample.outcome
    if outcome.entry is None or outcome.count_units() == len(outcome.time):
        return np.empty(0, dtype=int)
    for person in (outcome.unit, outcome.subject):
        order = np.lexsort((outcome.time, person))
        is_first = np.diff(person[order], prepend=-1) != 0
        overlaps = ~is_first[1:] & (outcome.entry[order][1:] < outcome.time[order][:-1])
        if overlaps.sum() <= 0.1 * (~is_first).sum():
            break
    so_far, n_earlier = np.cumsum(outcome.event[order]) - outcome.event[order], np.empty_like(order)
    n_earlier[order] = so_far - np.maximum.accumulate(so_far * is_first)
    return np.flatnonzero(sample.stratum_maximum(n_earlier) > -sample.stratum_maximum(-n_earlier))
