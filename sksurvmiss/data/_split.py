"""Cross-validation folds for survival targets."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
from sklearn.model_selection import BaseCrossValidator
from sklearn.utils import check_consistent_length

from .._checks import check_integer, generator, listing
from .._notes import warn
from .._types import Array, Seed
from ..data._folds import balanced_folds
from ..data._outcome import Outcome, read_outcome
from ..data._vectors import read_identifiers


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
        outcome = read_outcome(y)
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
                f"Some of the {self.n_splits} folds have no event of cause {listing(rare)}, so a "
                "score for that cause is NaN there. Lower `n_splits`, or merge rare causes."
            )
        return (
            (np.flatnonzero(fold != f), np.flatnonzero(fold == f)) for f in range(self.n_splits)
        )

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
    labels, group = np.unique(read_identifiers(groups, "groups"), return_inverse=True)
    if len(np.unique(outcome.unit * len(labels) + group)) > outcome.n_units:
        raise ValueError(
            "`groups` cuts across the clusters or subjects of y. Leave it out, or put each of "
            "them within one group."
        )
    return replace(outcome, unit=group, unit_labels=labels, has_clusters=True)
