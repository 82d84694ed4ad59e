"""Cutting follow-up into start-stop rows."""

from typing import Any

import numpy as np
import pandas as pd

from .._checks import MAX_MODEL_CELLS, check_size, in_rows
from .._types import Array
from ..core._periods import Pieces
from ..core._sample import read_rows
from ..core._subjects import by_person
from ..inputs._frame import as_frame, column_names, has_names
from ..inputs._target import pack, read_fields
from ..inputs._times import merge_near_ties, read_requested_times


def split_follow_up(X: Any, y: Any, times: Any) -> tuple[pd.DataFrame, Array]:
    """Cut each row's follow-up at some times, into start-stop rows with a `period` column.

    The split data hold the same people, events and time at risk, so a model of the other columns
    gives the same fit. Multiply a covariate by an indicator of the period for an effect that
    changes with time, or keep the later periods for a landmark model.

    Parameters
    ----------
    X : array-like or DataFrame of shape (n_rows, n_columns)
        It must have no column called "period".
    y : numpy.ndarray of shape (n_rows,)
        A target from `make_target`, or scikit-survival's. It may have start-stop rows already.
    times : array-like
        Where to cut, after time 0. An event at one of them belongs to the period that ends there.

    Returns
    -------
    X : pandas.DataFrame
        Each row once for every period in which it is at risk, under its old index label. ``period``
        is 0 up to the first of the sorted `times`, 1 up to the second, and so on. It is a function
        of time alone, so drop it or name it in `strata` before a fit.
    y : numpy.ndarray
        Their target, with ``entry`` and ``subject``. A row's event stays with its last piece.

    Examples
    --------
    >>> from sksurvmiss import make_target, split_follow_up
    >>> X, y = split_follow_up([[60], [70]], make_target([3, 1], [True, False]), [2])
    >>> X["period"].tolist(), y[["entry", "time", "event"]].tolist()
    ([0, 1, 0], [(0.0, 2.0, False), (2.0, 3.0, True), (0.0, 1.0, False)])
    """
    outcome = read_rows(X, y, exact_for="split_follow_up")[1]
    frame, fields = X if isinstance(X, pd.DataFrame) else as_frame(X), read_fields(y)
    fields.pop("upper", None)  # which says nothing more of exact times
    cuts = np.unique(merge_near_ties(read_requested_times(times))[0])
    if "period" in frame.columns:
        raise ValueError("X has a column 'period' already. Drop or rename it.")
    if not cuts[0]:
        raise ValueError("`times` must be after 0, where the first period starts. Leave 0 out.")
    if (at_start := fields["time"] == 0).any():
        raise ValueError(
            f"`time` is 0 {in_rows(at_start)}, and a start-stop row must last a while. Give them a "
            "small time, such as half a day."
        )
    shape = {"rows": len(frame), "periods": len(cuts) + 1, "columns": frame.shape[1] + len(fields)}
    check_size("The split data", shape, MAX_MODEL_CELLS, "Cut at fewer `times`.")
    pieces = Pieces.cut(fields.get("entry"), fields["time"], cuts)
    row, period, edges = pieces.row, pieces.interval, np.concatenate([[0], cuts, [np.inf]])
    split = {name: values[row] for name, values in fields.items()}
    split["entry"] = np.where(pieces.is_first, split.get("entry", 0.0), edges[period])
    split["time"] = np.where(pieces.is_last, split["time"], edges[period + 1])
    # Clusters whose rows follow one another are persons, and their pieces must stay so.
    split.setdefault("subject", by_person(outcome).subject[row])
    for name in {"event", "cause", "cause_known"} & set(split):
        split[name][~pieces.is_last] = split[name].dtype.type()
    frame = frame.take(row)
    frame = frame if has_names(frame) else frame.set_axis(column_names(frame), axis=1)
    return frame.assign(period=period), pack(split)
