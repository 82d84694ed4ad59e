"""Telling categories from numbers and dates that arrived as text."""

import re
from collections import Counter

import numpy as np
import pandas as pd

from .._checks import listing
from .._notes import warn
from .._types import Array
from ._labels import NOT_KNOWN, unreadable

_NUMBER = r"[-+\u2212]?[$€£]?[\d.,'\s]*\d[.,]?(?:e[-+]?\d+)?\s*[%*†]*"
_WITH_UNIT = re.compile(rf"{_NUMBER}\s*([^\W\d][\w/.%]*)")
# A label is of the first kind that it matches.
_KINDS = {
    "date": r"\d{1,4}(?P<mark>[-/.])(\d{1,2}|[a-z]{3})(?P=mark)\d{1,4}([ t]\d.*)?",
    "number": _NUMBER,
    "step": rf"\d+[a-z]|{_NUMBER}(\+|(or|and) [a-z]+)",  # of a scale, such as "2a" or "3+"
    "void": rf"{NOT_KNOWN}|[<>]?\s*([lu]?lo[dq]|b[dq]l|blq|n\.?d\.?|not detected|undetectable)",
    "below": rf"[<≤~]=?\s*{_NUMBER}",
    "word": r"\D*",
    "other": r".*",
}
_KIND = re.compile("|".join(f"(?P<{kind}>{form})" for kind, form in _KINDS.items()), re.DOTALL)
_FEW_STEPS, _MOST_STEPS = 5, 10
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
    """Refuse numbers and dates as text, and warn of what may be numbers with some labelled."""
    codes, found = pd.factorize(series)
    if not len(found):
        return
    labels, part = list(map(str, found)), np.bincount(codes[codes >= 0]) / (codes >= 0).sum()
    kinds, held = _kinds(labels), pd.api.types.infer_dtype(found)

    def are(*wanted: str) -> Array:
        return np.isin(kinds, wanted)

    def mostly(*wanted: str) -> bool:
        return bool(max(are(*wanted).mean(), part @ are(*wanted)) > 0.5)

    is_declared, is_text = held == "categorical", held.startswith(("string", "mixed"))
    if not (is_declared or is_group) and (mostly("date") or not is_text):
        raise ValueError(
            f"Column {name!r} holds {'dates as text' if is_text else held + ' values'}, such as "
            f"{listing(labels, 3)}. Convert it to real numbers, such as years, or with "
            "`.astype('category')` if these are categories."
        )
    n_numbers = are("number").sum()
    if n_numbers < 2 or not mostly("number", "void", "below"):
        return
    if is_group and (is_declared or are("number").all()):  # codes, such as "007"
        return

    has_fractions = any(re.search(r"[.,]\d*[1-9]", label) for label in labels)
    form = "categories" if is_declared else "text"
    problem = f"Column {name!r} looks numeric but holds {form}, such as {unreadable(series)}"
    remedy = "Convert it to numbers, with NaN for what is missing"
    if is_declared:
        # Only integers in no order pass for codes, such as those of clinics. Stata's labelled
        # numbers are ordered and SPSS's are floats, even where no row has a label.
        are_integers = all(re.fullmatch(r"-?\d+", str(level)) for level in series.cat.categories)
        is_doubtful = n_numbers > _MOST_STEPS and (series.cat.ordered or not are_integers)
    elif (
        n_numbers > _MOST_STEPS
        or are("number").all()
        or (has_fractions and are("void", "below").any())
    ):
        raise ValueError(
            f"{problem}. {remedy}, or with `.astype('category')` if these are categories."
        )
    elif has_fractions or n_numbers > _FEW_STEPS:
        is_doubtful = not are("number", "step").all()
    else:
        is_doubtful = (are("void") | (are("word", "below") & (part < _RARE))).any()
    if is_doubtful:
        warn(
            f"{problem}, so its {len(labels)} values count as unordered categories. {remedy}; from "
            "Stata or SPSS, read the file with `convert_categoricals=False`. If they are "
            "categories, give them names that are not numbers."
        )
