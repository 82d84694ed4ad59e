"""Text that must not pass for a level: misspellings, marks for no value, numbers and dates."""

from collections import Counter
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from .._checks import listing, plain

_NO_VALUE = frozenset({"", ".", "?", "na", "n/a", "#n/a", "<na>", "nan", "null"})
_NUMBER = r"[<>≤≥~]?=?\s*[-+\u2212]?[$€£]?[\d.,'\s]*\d[.,]?([eE][-+]?\d+)?\s*%?"
_WITH_UNIT = _NUMBER + r"\s*[^\W\d][\w/.%]*"
_DATE = r"\d{1,4}([-/.])(\d{1,2}|[A-Za-z]{3})\1\d{1,4}([ T]\d.*)?"
_MOST_DOSES = 10  # "5 mg" and "10 mg" may be the arms of a trial


def spelling(label: Any) -> str:
    """Reduce a label to what is left when case, spaces and type are ignored."""
    return " ".join(str(plain(label)).split()).casefold().removesuffix(".0")


def unreadable(series: pd.Series) -> str:
    """Quote a few values that are no numbers, and by preference ones that do not parse as such."""
    values = series.dropna().astype(str).drop_duplicates()
    worst = values[pd.to_numeric(values, errors="coerce").isna()]
    return listing(worst if len(worst) else values, 3)


def check_labels(labels: Iterable[Any], owner: str, if_missing: str) -> None:
    """Refuse distinct labels that stand for one thing, or for none."""
    labels = list(labels)
    if not any(isinstance(label, str) for label in labels):
        return
    spellings = list(map(spelling, labels))
    if blank := [label for label, own in zip(labels, spellings, strict=True) if own in _NO_VALUE]:
        raise ValueError(
            f"{owner} holds {listing(blank)}, which seems to mark a missing value. {if_missing} "
            "If it is a real label, give it a fuller name."
        )
    counts = Counter(spellings)
    if len(counts) < len(labels):
        pairs = sorted(zip(spellings, labels, strict=True), key=lambda pair: pair[0])
        raise ValueError(
            f"{owner} has labels that differ only by case, spaces or type: "
            f"{listing(label for own, label in pairs if counts[own] > 1)}. Spell each one way, "
            "for example with `.str.strip().str.lower()`. If they are distinct, rename them."
        )


def check_text(series: pd.Series, name: str) -> None:
    """Refuse to make categories of dates, or of numbers that arrived as text."""
    values = series.dropna()
    kind = pd.api.types.infer_dtype(values)
    if kind not in ("string", "mixed", "mixed-integer", "empty"):
        raise ValueError(
            f"Column {name!r} holds {kind} values, such as {listing(map(str, values[:2]))}. "
            "Convert it to real numbers, such as years, or with `.astype('category')`."
        )
    counts = values.astype(str).value_counts(sort=False)
    text = pd.Series(counts.index, dtype=object)

    def mostly(pattern: str) -> bool:
        """Judge by the distinct values, and by the rows."""
        matches = text.str.strip().str.fullmatch(pattern).to_numpy(dtype=bool)
        return bool(max(matches.mean(), np.average(matches, weights=counts)) > 0.5)

    if not len(text):
        return
    if mostly(_DATE):
        raise ValueError(
            f"Column {name!r} holds dates as text, such as {listing(text, 3)}. Convert it to real "
            "numbers, such as years, or with `.astype('category')` if these are categories."
        )
    if mostly(_NUMBER) or (len(text) > _MOST_DOSES and mostly(f"{_NUMBER}|{_WITH_UNIT}")):
        raise ValueError(
            f"Column {name!r} looks numeric but holds text, such as {unreadable(text)}. Convert "
            "it to numbers, with NaN for what is missing, or with `.astype('category')` if these "
            "are categories."
        )
