"""Keeping the copies that a bootstrap makes of a unit on one side of a split."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from sklearn.model_selection import check_cv

from .._types import Array
from ._frame import as_frame, take_rows
from ._outcome import read_outcome

_LABELS = ("cluster", "subject")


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
            response, unit = pd.DataFrame(outcome), read_outcome(y).unit
        else:
            response, unit = pd.DataFrame(y.reshape(len(y), -1)), np.arange(len(y))
        rows = pd.concat([as_frame(X).reset_index(drop=True), response], axis=1, ignore_index=True)
        is_original, twin = originals(rows, unit)
        kept = np.flatnonzero(is_original)
        splitter = check_cv(self.cv, y[kept], classifier=self.classifier)
        for sides in splitter.split(take_rows(X, kept), y[kept]):
            train, test = (np.flatnonzero(np.isin(twin, side)) for side in sides)
            yield train, test
