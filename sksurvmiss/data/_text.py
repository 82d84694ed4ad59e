"""Telling categories from numbers and dates that arrived as text."""

import re
from collections import Counter

import numpy as np
import pandas as pd

from .._checks import listing, warn
from .._types import Array
from ._labels import NOT_KNOWN, unreadable

_NUMBER = r"[-+\u2212]?[$€£]?[\d.,'\s]*\d[.,]?(?:e[-+]?\d+)?\s*[%*†]*"
_WITH_UNIT = re.compile(rf"{_NUMBER}\s*([^\W\d][\w/.%]*)")
# A label is of the first kind that it matches.
_KINDS = {
    "date": r"\d{1,4}(?P<mark>[-/.])(\d{1,2}|[a-z]{3})(?P=mark)\d{1,4}([ t]\d.*)?",
    "number": _NUMBER,
    "above": rf"[>≥]=?\s*{_NUMBER}",
    "below": rf"[<≤~]=?\s*{_NUMBER}",
    "void": rf"{NOT_KNOWN}|[<>]?\s*([lu]?lo[dq]|b[dq]l|blq|n\.?d\.?|not detected|undetectable)",
    "word": r"\D*",
    "step": r".*",  # of a scale, such as "3+", "2a" or "5 mg"
}
_KIND = re.compile("|".join(f"(?P<{kind}>{form})" for kind, form in _KINDS.items()), re.DOTALL)
_MOST_STEPS = 10
_RARE = 0.05


def _kinds(labels: list[str]) -> Array:
    """Name each label's kind. More numbers of one unit than a scale has steps are measurements."""
    texts = [label.strip().lower() for label in labels]
    kinds = np.array([own.lastgroup for own in map(_KIND.fullmatch, texts) if own], dtype=object)
    units = [own and own[1] for own in map(_WITH_UNIT.fullmatch, texts)]
    counts = Counter(filter(None, units))
    kinds[[counts[unit or ""] > _MOST_STEPS for unit in units]] = "number"
    return kinds


def screen_text(series: pd.Series, name: str, is_group: bool) -> None:
    """Refuse numbers and dates as text, and warn of what may be numbers with some labelled.

    Categorical columns and groups are meant to be labels, so less is held against them.
    """
    codes, found = pd.factorize(series)
    labels, is_declared = list(map(str, found)), isinstance(series.dtype, pd.CategoricalDtype)
    if not labels or (is_declared and is_group):
        return
    kinds, part = _kinds(labels), np.bincount(codes[codes >= 0]) / (codes >= 0).sum()
    are_labels, is_number = is_declared or is_group, kinds == "number"

    def mostly(*wanted: str) -> bool:
        marked = np.isin(kinds, wanted)
        return bool(max(marked.mean(), part @ marked) > 0.5)

    held = pd.api.types.infer_dtype(found)
    is_text = held.startswith(("string", "mixed"))
    if not are_labels and (mostly("date") or not is_text):
        raise ValueError(
            f"Column {name!r} holds {'dates as text' if is_text else held + ' values'}, such as "
            f"{listing(labels, 3)}. Convert it to real numbers, such as years, or with "
            "`.astype('category')` if these are categories."
        )
    if not (is_number.any() and mostly("number", "above", "below", "void")):
        return
    if are_labels and is_number.all():  # codes, such as "007"
        return

    is_long = is_number.sum() > _MOST_STEPS
    has_fractions = any(re.search(r"[.,]\d*[1-9]", label) for label in labels)
    is_spoiled = has_fractions and not set(kinds) <= {"number", "step"}
    problem = (
        f"Column {name!r} looks numeric but holds text, such as {unreadable(pd.Series(labels))}"
    )
    remedy = "Convert it to numbers, with NaN for what is missing"
    if not is_declared and (is_long or is_number.all() or is_spoiled):
        raise ValueError(
            f"{problem}. {remedy}, or with `.astype('category')` if these are categories."
        )
    is_stray = (kinds == "void") | (np.isin(kinds, ["word", "below"]) & (part < _RARE))
    if is_long or (is_stray.any() and not are_labels):
        warn(
            f"{problem}, so its {len(labels)} values count as unordered categories. {remedy}; from "
            "Stata or SPSS, read the file with `convert_categoricals=False`. If they are "
            "categories, give them names that are not numbers."
        )
