"""Dealing whole units into folds with like mixes of events and causes."""

import numpy as np
from scipy.spatial.distance import cdist

from .._types import Array
from ._outcome import Outcome

# Swaps compare all pairs of units. With more units than this, dealing alone balances well.
_MAX_UNITS_SWAPPED = 500


def balanced_folds(outcome: Outcome, n_folds: int, rng: np.random.Generator | None = None) -> Array:
    """Return each row's fold.

    Units with the same count of each status are dealt out evenly. What is left of each such
    kind, heaviest kind first, goes to the folds that need it most. Without `rng`, units are dealt
    in the order of their follow-up times, so the order of the rows matters only among ties.
    """
    _, unit = np.unique(outcome.unit, return_inverse=True)
    ends = _ends_follow_up(outcome) | outcome.event
    statuses, status = np.unique(outcome.status[ends], return_inverse=True)
    counts = np.zeros((unit.max() + 1, len(statuses)), dtype=int)
    np.add.at(counts, (unit[ends], status), 1)
    is_event = statuses > 0

    # Ranks add up exactly, whatever the time unit and the order of the rows.
    _, rank = np.unique(outcome.time[ends], return_inverse=True)
    within_kind = rng.permutation(len(counts)) if rng else np.bincount(unit[ends], rank)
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
    if len(counts) <= _MAX_UNITS_SWAPPED:
        fold = _after_swaps(fold, counts / counts.sum(axis=0), is_event)
    return fold[unit]


def _after_swaps(fold: Array, shares: Array, is_event: Array) -> Array:
    """Swap pairs of units for as long as that lowers the sum of the folds' squared loads."""
    fold, present = fold.copy(), shares[:, is_event] > 0
    # Only units with the same kinds of event trade places, so that no fold loses its last.
    distance = np.where(cdist(present, present) == 0, cdist(shares, shares, "sqeuclidean"), np.inf)
    while True:
        load = np.eye(fold.max() + 1)[fold].T @ shares
        overlap = shares @ load[fold].T
        moved = overlap - np.diag(overlap)
        change = moved + moved.T + distance
        if change.min() > -1e-12:
            return fold
        # The first of the equally good, so that rounding does not decide.
        i, j = np.argwhere(change <= change.min() + 1e-14)[0]
        fold[i], fold[j] = fold[j], fold[i]


def _ends_follow_up(outcome: Outcome) -> Array:
    """Mark each subject's last row; the earlier start-stop rows are not censorings."""
    last = np.zeros(outcome.subject.max() + 1)
    np.maximum.at(last, outcome.subject, outcome.time)
    return np.equal(outcome.time, last[outcome.subject])
