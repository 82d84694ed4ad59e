"""Dealing whole units into folds with like mixes of events and causes."""

import numpy as np

from .._types import Array
from ._outcome import Outcome


def balanced_folds(outcome: Outcome, n_folds: int, rng: np.random.Generator | None = None) -> Array:
    """Return each row's fold.

    Units with the same count of each status are dealt out evenly. What is left of each such
    kind, heaviest kind first, goes to the folds that need it most. Without `rng`, units are dealt
    in the order of their follow-up times, so the order of the rows matters only among ties.
    """
    _, unit = np.unique(outcome.unit, return_inverse=True)
    _, status = np.unique(outcome.status, return_inverse=True)
    counts = np.zeros((unit.max() + 1, status.max() + 1), dtype=int)
    np.add.at(counts, (unit, status), 1)
    is_event = np.unique(outcome.status) > 0

    within_kind = rng.permutation(len(counts)) if rng else np.bincount(unit, outcome.time)
    order = np.lexsort((within_kind, *counts.T))
    starts = np.flatnonzero(np.diff(counts[order], axis=0, prepend=-1).any(axis=1))
    members = np.split(order, starts[1:])
    shares = counts[order[starts]] / counts.sum(axis=0)

    priority = (shares**2).sum(axis=1)
    if rng:
        # Large clusters are each a kind of their own, so only this makes their folds vary.
        priority *= rng.uniform(0.5, 1, len(priority))
    fold = np.empty(len(counts), dtype=int)
    load = np.zeros((n_folds, counts.shape[1]))
    for kind in np.argsort(-priority, kind="stable"):
        share, units = shares[kind], members[kind]
        has_event = load[:, is_event].any(axis=1) & share[is_event].any()
        gaps_filled = (load[:, is_event] == 0) @ (share[is_event] > 0).astype(int)
        neediest = np.lexsort((load.sum(axis=1), load @ share, -gaps_filled, has_event))
        fold[units] = neediest[np.arange(len(units)) % n_folds]
        load += np.outer(np.bincount(fold[units], minlength=n_folds), share)
    return fold[unit]
