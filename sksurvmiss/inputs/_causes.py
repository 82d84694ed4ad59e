"""Reading a column of causes."""

import re
from typing import Any

import numpy as np
import pandas as pd

from .._checks import MAX_CAUSES, in_rows, listing
from .._notes import warn
from .._types import Array
from ._frame import as_label
from ._labels import EXPORT_MARK, NOT_KNOWN, check_labels, is_missing_code, is_typo, spelling
from ._vectors import as_series, compact_labels

_NO_CAUSE = rf"(({NOT_KNOWN}|alive|living|censor(ed|ing)?|none|no|free)\b ?)+"
_FILLER = r"\b(causes?|cod|of|or|from|death|dead|died|deceased|event|reason|status)\b|[\W\d]"


def is_default_censored(censored: Any) -> bool:
    """Tell whether `censored` was left at 0."""
    return isinstance(censored, int) and censored == 0


def read_status(
    cause: Any, event: Array | None, censored: Any, unknown: Any
) -> tuple[Array, Array, Array]:
    """Return the fields `event`, `cause` and `cause_known`."""
    is_category = (series := as_series(cause, "cause")).dtype == "category"
    series = series if event is None else series.astype(object).where(event, None)
    codes, distinct = pd.factorize(series)
    labels = list(distinct)
    named = [name for name in _as_list(censored) + _as_list(unknown) if not pd.isna(name)]
    others = [label for label in labels if label not in named]
    _check_near_misses(censored, labels, others, "censored", is_category)
    _check_near_misses(unknown, labels, others, "unknown", is_category)
    no_event, no_cause = _rows_named(codes, labels, censored), _rows_named(codes, labels, unknown)

    _check_causes(pd.Categorical(others) if is_category else others)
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
    causes = compact_labels(labels[code] for code in used)
    if unknown is None or _as_list(unknown):
        _warn_of_false_causes(causes.tolist(), named)
    field = np.zeros(len(codes), dtype=causes.dtype)
    field[known] = causes[position]
    return event, field, known


def check_status_agrees(cause: Any, event: Array, censored: Any) -> None:
    """Require a status column that has its events where `upper` has. NaN agree with either."""
    codes, labels = pd.factorize(as_series(cause, "cause"))
    if (clash := (codes >= 0) & (_rows_named(codes, list(labels), censored) == event)).any():
        raise ValueError(
            f"`cause` and `upper` disagree on whether there was an event {in_rows(clash)}, where "
            f"`cause` is {listing(labels[np.unique(codes[clash])])}. An event needs a finite "
            "`upper`, which for an exact time equals `time`. Without an event, `upper` must be "
            "NaN, and `cause` must be NaN or a label named in `censored`."
        )


def _as_list(names: Any) -> list[Any]:
    several = names if pd.api.types.is_list_like(names) else [names]
    return [] if names is None else list(map(as_label, several))


def _rows_named(codes: Array, labels: list[Any], names: Any) -> Array:
    """Mark the rows that hold one of the names; code -1 is a missing value."""
    given = _as_list(names)
    present = [name for name in given if not pd.isna(name)]
    return np.array([*(label in present for label in labels), len(present) < len(given)])[codes]


def _check_near_misses(
    names: Any, labels: list[Any], causes: list[Any], argument: str, is_category: bool
) -> None:
    """Refuse a cause that is a name spelled otherwise, or a typo for one that matches nothing."""
    given = [name for name in _as_list(names) if not pd.isna(name)]
    absent = [name for name in given if name not in labels]
    alike = set(map(spelling, absent if is_category else given))
    if near := [c for c in causes if spelling(c) in alike or any(is_typo(c, n) for n in absent)]:
        raise ValueError(
            f"`{argument}` names {listing(given)}, but `cause` holds {listing(near)}, which "
            f"would count as a cause. Name it exactly in `{argument}`, or clean the column. If it "
            f"really is a cause, remove any label from `{argument}` that no row has."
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
    if no_event.any() or not labels or not _as_list(censored):
        return
    remedy = "Name the label for no event in `censored`, or pass `censored=[]` if there is none."
    if is_default_censored(censored) and any(isinstance(label, str) for label in labels):
        raise ValueError(
            f"`cause` holds text ({listing(labels)}), but `censored` is left at 0. {remedy}"
        )
    warn(
        "no_censoring",
        f"`censored={censored!r}` matches none of {listing(labels)}, so every row counts as an "
        f"event. {remedy}",
    )


def _warn_of_false_causes(causes: list[Any], named: list[Any]) -> None:
    """Warn of causes that read like no cause at all."""
    if all(isinstance(cause, str) and re.fullmatch(r"-?\d+", cause) for cause in causes):
        causes = list(map(int, causes))

    def is_false(cause: Any) -> bool:
        if isinstance(cause, str):
            words = re.sub(_FILLER, " ", (text := spelling(cause)).replace("_", " ")).split()
            is_mark = re.fullmatch(EXPORT_MARK, text) or re.fullmatch(_NO_CAUSE, " ".join(words))
            return bool(is_mark) or any(is_typo(cause, name) for name in named)
        plain_codes = [other for other in causes if not is_missing_code(other)]
        return is_missing_code(cause) and not 0 <= cause <= max(plain_codes, default=np.inf) + 3

    if false := list(filter(is_false, causes)):
        warn(
            "false_cause",
            f"`cause` holds {listing(false)}, which will be fitted as a cause of its own and so "
            "takes events from the others. Name it in `unknown=` if it is an event of unknown "
            "cause, or in `censored=` if it is no event. If it is a real cause, rename it or pass "
            "`unknown=[]`.",
        )


def _check_causes(causes: Any) -> None:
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
    labels, cause = list(map(as_label, causes)), as_label(cause)
    if not np.isscalar(cause) or cause not in labels:
        raise ValueError(
            f"`{argument}` names {cause!r}, but no event of that cause was seen, or this model is "
            f"not for it. Choose among {listing(labels, 10)}."
        )
    return labels.index(cause)


def chosen_cause(causes: Array, cause: Any, owner: str) -> int:
    """Find the position of an estimator's `cause`, which may be None if there is only one."""
    if cause is None and len(causes) > 1:
        raise ValueError(
            f"There are several causes, {listing(causes, 10)}, and this is for one of them. "
            f"Set `cause`, as in {owner}(cause={listing(causes[:1])})."
        )
    return 0 if cause is None else cause_index(causes, cause)
