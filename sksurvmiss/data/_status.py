"""Reading a column of causes."""

from difflib import get_close_matches
from typing import Any

import numpy as np
import pandas as pd

from .._checks import in_rows, listing, plain, warn
from .._types import Array
from ._labels import check_labels, spelling
from ._limits import MAX_CAUSES
from ._vectors import as_series, compact_labels


def is_default_censored(censored: Any) -> bool:
    """Tell whether `censored` was left at 0."""
    return isinstance(censored, int) and censored == 0


def read_status(
    cause: Any, event: Array | None, censored: Any, unknown: Any
) -> tuple[Array, Array, Array]:
    """Return the fields `event`, `cause` and `cause_known`."""
    series = as_series(cause, "cause")
    if event is not None:
        series = series.astype(object).where(event, None)
    codes, distinct = pd.factorize(series)
    labels = list(distinct)
    named = [name for name in _as_list(censored) + _as_list(unknown) if not pd.isna(name)]
    others = [label for label in labels if label not in named]
    _check_near_misses(censored, labels, others, "censored")
    _check_near_misses(unknown, labels, others, "unknown")
    no_event, no_cause = _named(codes, labels, censored), _named(codes, labels, unknown)

    if event is None:
        _check_status_column(codes, labels, censored, no_event, no_cause)
        event = ~no_event
    elif not is_default_censored(censored) and (clash := event & no_event & (codes >= 0)).any():
        raise ValueError(
            f"`event` marks an event where `cause` has a `censored` label, {in_rows(clash)}. "
            "Correct those rows, or name the label in `unknown`."
        )

    known = event & ~no_cause & (codes >= 0)
    used, position = np.unique(codes[known], return_inverse=True)
    _check_causes([labels[code] for code in used])
    causes = compact_labels(labels[code] for code in used)
    field = np.zeros(len(codes), dtype=causes.dtype)
    field[known] = causes[position]
    return event, field, known


def _as_list(names: Any) -> list[Any]:
    if names is None:
        return []
    return list(names) if pd.api.types.is_list_like(names) else [names]


def _named(codes: Array, labels: list[Any], names: Any) -> Array:
    """Mark the rows that hold one of the names; code -1 is a missing value."""
    given = _as_list(names)
    present = [name for name in given if not pd.isna(name)]
    return np.array([*(label in present for label in labels), len(present) < len(given)])[codes]


def _check_near_misses(names: Any, labels: list[Any], causes: list[Any], argument: str) -> None:
    """Refuse a cause that is a name spelled otherwise, or is close to one that matches nothing."""
    given = [name for name in _as_list(names) if not pd.isna(name)]
    spellings, meant = list(map(spelling, causes)), set(map(spelling, given))
    for name in given:
        if isinstance(name, str) and name not in labels:
            meant.update(get_close_matches(spelling(name), spellings, cutoff=0.8))
    if near := [cause for cause, own in zip(causes, spellings, strict=True) if own in meant]:
        raise ValueError(
            f"`{argument}` names {listing(given)}, but `cause` holds {listing(near)}, which "
            f"would count as a cause. Name it exactly in `{argument}`, or clean the column. If it "
            f"is a cause, take the name that matches nothing out of `{argument}`."
        )


def _check_status_column(
    codes: Array, labels: list[Any], censored: Any, no_event: Array, no_cause: Array
) -> None:
    """Refuse a status column in which censored rows could pass for events."""
    if (no_event & no_cause).any():
        raise ValueError("`censored` and `unknown` name the same label. Give each its own.")
    if (unnamed := (codes < 0) & ~no_event & ~no_cause).any():
        raise ValueError(
            f"`cause` is NaN {in_rows(unnamed)}. Say what that means: `unknown=np.nan` for an "
            "event of unknown cause, or `censored=np.nan` for no event."
        )
    if no_event.any():
        return
    if not is_default_censored(censored):
        if _as_list(censored):
            warn(
                f"`censored={censored!r}` matches none of {listing(labels)}, so every row counts "
                "as an event. Check the label, or pass `censored=[]` if nobody is censored."
            )
    elif any(isinstance(label, str) for label in labels):
        raise ValueError(
            f"`cause` holds text ({listing(labels)}), but `censored` is left at 0. Name the "
            "label that means no event, as in `censored='alive'`, or pass `censored=[]` if "
            "nobody is censored."
        )


def _check_causes(causes: list[Any]) -> None:
    if len(causes) > MAX_CAUSES:
        raise ValueError(
            f"`cause` has {len(causes)} different causes ({listing(causes, 3)}), and the limit "
            f"is {MAX_CAUSES}. Check that this is the right column, or group the causes."
        )
    check_labels(causes, "`cause`", "Name it in `unknown` or `censored`.")
    if np.inf in causes or -np.inf in causes:
        raise ValueError("`cause` holds inf. Name it in `unknown` or `censored`, or correct it.")


def cause_index(causes: Array, cause: Any, argument: str = "cause") -> int:
    """Find the position of a cause's label."""
    labels = causes.tolist()
    if not np.isscalar(cause) or cause not in labels:
        raise ValueError(
            f"`{argument}` names {plain(cause)!r}, but no event of that cause was seen. "
            f"Choose among {listing(labels, 10)}."
        )
    return labels.index(cause)
