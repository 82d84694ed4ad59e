"""Folds of whole clusters or subjects, for cross-validation and for cross-fitting."""

import reprlib
from collections.abc import Iterator
from dataclasses import replace
from numbers import Integral
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist
from sklearn.model_selection import BaseCrossValidator, check_cv
from sklearn.utils import check_consistent_length

from .._checks import check_integer, generator, listing
from .._notes import warn
from .._types import Array, Seed
from ..inputs._frame import as_frame, take_rows
from ..inputs._vectors import read_identifiers
from ._sample import Outcome, Sample, read_outcome

# Swaps compare all pairs of units. With more units than this, dealing alone balances well.
_MAX_UNITS_SWAPPED = 500

_LABELS = ("cluster", "subject")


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


class SurvivalKFold(BaseCrossValidator):
    """K folds that keep clusters and subjects whole, and balance events and causes.

    It reads all it needs from y. Each fold gets about the same number of censorings, of events
    of each cause and of events of unknown cause, as far as whole clusters allow.

    Parameters
    ----------
    n_splits : int, default=5
        The number of folds, at least 2.
    shuffle : bool, default=False
        Whether to deal alike units out at random. Otherwise they are dealt in the order of their
        follow-up times.
    random_state : int or numpy.random.Generator, optional
        Seeds the shuffle. An integer gives the same folds at every call.

    Examples
    --------
    >>> from sksurvmiss.datasets import load_flchain_causes
    >>> from sksurvmiss.model_selection import SurvivalKFold
    >>> X, y = load_flchain_causes()
    >>> [int((y["cause"][test] == "cancer").sum()) for _, test in SurvivalKFold(3).split(X, y)]
    [189, 189, 189]
    """

    __metadata_request__split: ClassVar[dict[str, bool]] = {"groups": True}

    def __init__(self, n_splits: int = 5, *, shuffle: bool = False, random_state: Seed = None):
        check_integer("n_splits", n_splits, 2)
        if random_state is not None and not shuffle:
            raise ValueError("`random_state` has no effect unless `shuffle=True`. Set that too.")
        self.n_splits = n_splits
        self.shuffle = shuffle
        self.random_state = random_state

    def get_n_splits(self, X: Any = None, y: Any = None, groups: Any = None) -> int:
        """Return the number of folds.

        Parameters
        ----------
        X, y, groups : object
            Not needed; scikit-learn passes them to every splitter.

        Returns
        -------
        int
        """
        return self.n_splits

    def split(self, X: Any, y: Any = None, groups: Any = None) -> Iterator[tuple[Array, Array]]:
        """Generate the positions of the training and test rows of each fold.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n_rows, n_columns)
            Only its length is read.
        y : numpy.ndarray of shape (n_rows,)
            A target from `make_target`, or scikit-survival's.
        groups : array-like of shape (n_rows,), optional
            Larger units to keep whole. Each cluster and subject must lie within one group.

        Returns
        -------
        iterator of (train, test)

        Raises
        ------
        ValueError
            If a fold would have no event. Its score would be NaN, and a search would then pick
            its first candidate. A fold that only lacks one cause gives a warning.
        """
        outcome = read_outcome(y, exact_for=None)
        check_consistent_length(X, y, groups)
        outcome = replace(outcome, event=outcome.event & (outcome.weight > 0))
        if groups is not None:
            outcome = _grouped(outcome, groups)
        fold = self._assign(outcome)
        rare = [
            label
            for code, label in enumerate(outcome.causes)
            if len(np.unique(fold[outcome.cause == code])) < self.n_splits
        ]
        if rare:
            warn(
                "folds_without_cause",
                f"Some of the {self.n_splits} folds have no event of cause {listing(rare)}, so a "
                "score for that cause is NaN there. Lower `n_splits`, or merge rare causes.",
            )
        folds = range(self.n_splits)
        return ((np.flatnonzero(fold != f), np.flatnonzero(fold == f)) for f in folds)

    def _assign(self, outcome: Outcome) -> Array:
        n_with_event = outcome.count_units(outcome.event)
        if n_with_event < self.n_splits:
            units = "clusters" if outcome.has_clusters else "subjects"
            raise ValueError(
                f"Only {n_with_event} {units} have an event, so some of {self.n_splits} folds "
                "would have none. Lower `n_splits`."
            )
        rng = generator(self.random_state) if self.shuffle else None
        return balanced_folds(outcome, self.n_splits, rng)


def _grouped(outcome: Outcome, groups: Any) -> Outcome:
    """Return the outcome with `groups` as its clusters."""
    labels, group = np.unique(read_identifiers(groups, "groups"), return_inverse=True)
    if len(np.unique(outcome.unit * len(labels) + group)) > outcome.n_units:
        raise ValueError(
            "`groups` cuts across the clusters or subjects of y. Leave it out, or put each of "
            "them within one group."
        )
    return replace(outcome, unit=group, unit_labels=labels, has_clusters=True)


def originals(rows: pd.DataFrame, unit: Array) -> tuple[Array, Array]:
    """Mark the rows of the first copy of each unit, and find each row among those.

    The copies of a row are the identical rows next to it.
    """
    content = pd.util.hash_pandas_object(rows, index=False).to_numpy()
    run = np.cumsum(np.append(True, content[1:] != content[:-1]))
    unit_hash = np.zeros(unit.max() + 1, dtype=np.uint64)
    np.add.at(unit_hash, unit, pd.util.hash_array(run))
    _, first, kind = np.unique(unit_hash[unit], return_index=True, return_inverse=True)
    is_original = unit == unit[first][kind]
    # The copies of a unit line up row for row once each is sorted by its runs.
    order = np.lexsort((run, unit))
    start = np.searchsorted(unit[order], np.arange(len(unit_hash)))
    twin = np.empty(len(unit), dtype=int)
    twin[order] = order[np.arange(len(unit)) + (start[unit[first][kind]] - start[unit])[order]]
    return is_original, (np.cumsum(is_original) - 1)[twin]


class CopiesTogether:
    """A splitter that applies `cv` to the distinct units, and sends their copies with them."""

    def __init__(self, cv: Any, classifier: bool = False) -> None:
        self.cv = cv
        self.classifier = classifier

    def get_n_splits(self, X: Any = None, y: Any = None, groups: Any = None) -> int:
        """Return the number of splits."""
        if X is None:
            return int(check_cv(self.cv).get_n_splits())
        return sum(1 for _ in self.split(X, y))

    def split(self, X: Any, y: Any = None, groups: Any = None) -> Iterator[tuple[Array, Array]]:
        """Generate the positions of the training and test rows."""
        y = np.asarray(y)
        if y.dtype.names:
            outcome = {name: y[name] for name in y.dtype.names if name not in _LABELS}
            response, unit = pd.DataFrame(outcome), read_outcome(y, exact_for=None).unit
        else:
            response, unit = pd.DataFrame(y.reshape(len(y), -1)), np.arange(len(y))
        rows = pd.concat([as_frame(X).reset_index(drop=True), response], axis=1, ignore_index=True)
        is_original, twin = originals(rows, unit)
        kept = np.flatnonzero(is_original)
        splitter = check_cv(self.cv, y[kept], classifier=self.classifier)
        for sides in splitter.split(take_rows(X, kept), y[kept]):
            train, test = (np.flatnonzero(np.isin(twin, side)) for side in sides)
            yield train, test


def check_folds(cv: Any) -> None:
    """Require None, a number of folds or a splitter."""
    is_count = isinstance(cv, Integral) and int(cv) >= 2
    if not (cv is None or is_count or hasattr(cv, "get_n_splits")):
        raise ValueError(
            "`cv` must be None, a number of folds of at least 2, or a splitter such as "
            f"SurvivalKFold; got {reprlib.repr(cv)}."
        )


def cross_fitting_folds(cv: Any, sample: Sample) -> Array:
    """Return each row's fold. Other splitters are applied to the units, so these stay whole."""
    outcome = sample.outcome
    if isinstance(cv, CopiesTogether):
        columns = [outcome.time, outcome.status, sample.stratum]
        columns += [sample.covariates, sample.auxiliaries]
        is_original, twin = originals(pd.DataFrame(np.column_stack(columns)), outcome.unit)
        return cross_fitting_folds(cv.cv, sample.take(is_original))[twin]
    if isinstance(cv, Integral):
        cv = SurvivalKFold(int(cv))
    if isinstance(cv, SurvivalKFold):
        return cv._assign(outcome)

    units, unit = np.unique(outcome.unit, return_inverse=True)
    status = np.zeros(len(units), dtype=int)
    np.maximum.at(status, unit, outcome.status)
    takes_groups = hasattr(cv, "set_split_request")
    splits = cv.split(units[:, None], status, units if takes_groups else None)
    tests = [test for _, test in splits]
    order = np.concatenate(tests)
    if len(tests) < 2 or not np.array_equal(np.sort(order), np.arange(len(units))):
        raise ValueError(
            f"`cv` must put each cluster or subject in exactly one test fold, and {cv!r} does "
            "not. Pass a number of folds, or SurvivalKFold."
        )
    fold = np.repeat(np.arange(len(tests)), [len(test) for test in tests])
    return fold[np.argsort(order)][unit]
