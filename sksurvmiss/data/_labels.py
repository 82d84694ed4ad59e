"""Text that must not pass for a level: misspellings, marks for no value, numbers and dates."""

from collections import Counter
from collections.abc import Iterable
from typing import Any
from unicodedata import normalize

import numpy as np
import pandas as pd

from .._checks import listing, plain

_SPREADSHEET_ERRORS = ("#n/a", "#value!", "#div/0!", "#num!", "#ref!", "#name?", "#null!")
_NO_VALUE = frozenset({"", "?", "na", "n/a", "n.a", "<na>", "nan", "null", *_SPREADSHEET_ERRORS})
_DASHES = frozenset({"-", "--", "---", "\u2013", "\u2014"})
_NUMBER = r"[<>≤≥~]?=?\s*[-+\u2212]?[$€£]?[\d.,'\s]*\d[.,]?([eE][-+]?\d+)?\s*[%*†]*"
_BELOW_LIMIT = r"[<>]?\s*(?i:[lu]?lo[dq]|b[dq]l|blq|n\.?d\.?|not detected|undetectable)"
_WITH_UNIT = _NUMBER + r"\s*[^\W\d][\w/.%]*"
_DATE = r"\d{1,4}([-/.])(\d{1,2}|[A-Za-z]{3})\1\d{1,4}([ T]\d.*)?"
_MOST_DOSES = 10  # "5 mg" and "10 mg" may be the arms of a trial


def spelling(label: Any) -> str:
    """Reduce a label to what is left without case, spaces, type, Unicode form and a full stop."""
    text = normalize("NFKC", str(plain(label)))
    return " ".join(text.split()).casefold().removesuffix(".0").removesuffix(".")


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
    # Beside a plus, a dash is a test's result.
    marks = _NO_VALUE if any("+" in own for own in spellings) else _NO_VALUE | _DASHES
    if blank := [label for label, own in zip(labels, spellings, strict=True) if own in marks]:
        raise ValueError(
            f"{owner} holds {listing(blank)}, which seems to mark a missing value. {if_missing} "
            "If it is a real label, give it a fuller name."
        )
    counts = Counter(spellings)
    if len(counts) < len(labels):
        pairs = sorted(zip(spellings, labels, strict=True), key=lambda pair: pair[0])
        raise ValueError(
            f"{owner} has labels that differ only by case, spaces, type, encoding or a full stop: "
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
    if _mostly(counts, _DATE):
        raise ValueError(
            f"Column {name!r} holds dates as text, such as {listing(counts.index, 3)}. Convert it "
            "to real numbers, such as years, or with `.astype('category')` if these are categories."
        )
    _check_not_numbers(counts, name)


def check_groups(series: pd.Series, name: str) -> None:
    """Refuse numbers with text among them, where codes such as "007" are welcome."""
    if pd.api.types.is_string_dtype(series.dtype):
        counts = series.dropna().astype(str).value_counts(sort=False)
        if pd.to_numeric(counts.index, errors="coerce").isna().any() and not _mostly(counts, _DATE):
            _check_not_numbers(counts, name)


def _check_not_numbers(counts: pd.Series, name: str) -> None:
    reading = f"{_NUMBER}|{_BELOW_LIMIT}" + (f"|{_WITH_UNIT}" if len(counts) > _MOST_DOSES else "")
    if _mostly(counts, reading) and counts.index.str.contains(r"\d").any():
        raise ValueError(
            f"Column {name!r} looks numeric but holds text, such as "
            f"{unreadable(counts.index.to_series())}. Convert it to numbers, with NaN for what is "
            "missing, or with `.astype('category')` if these are categories."
        )


def _mostly(counts: pd.Series, pattern: str) -> bool:
    """Tell whether most distinct values, or most rows, match."""
    text = pd.Series(counts.index, dtype=object)
    matches = text.str.strip().str.fullmatch(pattern).to_numpy(dtype=bool)
    return bool(len(text) and max(matches.mean(), np.average(matches, weights=counts)) > 0.5)
