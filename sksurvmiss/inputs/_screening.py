"""Columns that would be fitted as something they are not, such as numbers that came as text.

What is certainly wrong is refused. What is only suspicious brings a warning.
"""

import re
from collections import Counter
from collections.abc import Iterator

import numpy as np
import pandas as pd

from .._checks import in_rows, listing
from .._notes import warn
from .._types import Array
from ._labels import NOT_KNOWN, is_missing_code, unreadable
from ._vectors import holds_numbers, to_floats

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
_RARE, _DECLARE = 0.05, "use `.astype('category')`"

_FEWEST_ROWS, _MOST_APART, _FIRST_LOOK = 20, 8, 512
_COUNTER_NAME = re.compile(r"index|level_\d|__index_level_\d__|row_?(names?)?|(.*[_. ])?id")


def screen(series: pd.Series, name: str, *, is_group: bool = False) -> None:
    """Check a column of X. The values of a group, such as a stratum, are only names."""
    if not holds_numbers(series):
        screen_text(series, name, is_group)
    elif not is_group:
        warn_of_missing_codes(values := to_floats(series), f"Column {name!r}")
        _warn_of_row_numbers(values, name)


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
            f"{listing(labels, 3)}. Convert it to real numbers, such as years, or "
            f"{_DECLARE} if these are categories."
        )
    n_numbers, has_fractions = are("number").sum(), re.search(r"[.,]\d*[1-9]", "|".join(labels))
    are_all, has_gaps = are("number").all(), are("void", "below").any()
    are_codes = is_group and (is_declared or are_all)  # such as "007"
    if n_numbers < 2 or are_codes or not mostly("number", "void", "below"):
        return
    text = (
        f"Column {name!r} looks numeric but holds {'categories' if is_declared else 'text'}, such "
        f"as {unreadable(series)}, so its {len(labels)} values count as unordered categories. If "
        f"that is meant, {'name them in words' if is_declared else _DECLARE}. Otherwise convert it "
        "to numbers; from Stata or SPSS, read with `convert_categoricals=False`. Use NaN only for "
        "what was not measured. Do not turn values beyond a detection limit into NaN, which would "
        "be imputed within the measured range: cut the column into categories or, if few lie "
        "beyond, put limit / sqrt(2) for those below the limit and limit * sqrt(2) for those above."
    )
    if is_declared:
        # Only integers in no order pass for codes, such as those of clinics. Stata's labelled
        # numbers are ordered and SPSS's are floats, even where no row has a label.
        are_integers = all(re.fullmatch(r"-?\d+", str(level)) for level in series.cat.categories)
        is_doubtful = n_numbers > _MOST_STEPS and (series.cat.ordered or not are_integers)
    elif n_numbers > _MOST_STEPS or are_all or (has_fractions and has_gaps):
        raise ValueError(text)
    elif has_fractions or n_numbers > _FEW_STEPS:
        is_doubtful = not are("number", "step").all()
    else:
        is_doubtful = (are("void") | (are("word", "below") & (part < _RARE))).any()
    if is_doubtful:
        warn("numbers_as_text", text)


def _kinds(labels: list[str]) -> Array:
    """Name each label's kind. More numbers of one unit than a scale has steps are measurements."""
    texts = [label.strip().lower() for label in labels]
    kinds = np.array([hit.lastgroup for hit in map(_KIND.fullmatch, texts) if hit], dtype=object)
    units = [hit and hit[1] for hit in map(_WITH_UNIT.fullmatch, texts)]
    counts = Counter(filter(None, units))
    kinds[[counts[unit or ""] > _MOST_STEPS for unit in units]] = "number"
    return kinds


def warn_of_missing_codes(values: Array, owner: str, least: float = 1) -> None:
    """Warn of a usual code for no value, of at least `least` in size, far from the bulk."""
    for bulk, apart in outlying_codes(values, least):
        warn(
            "missing_code",
            f"{owner} holds {', '.join(f'{code:.10g}' for code in apart.round(3))} "
            f"{in_rows(np.isin(values, apart))}, far from its other values of {bulk.min():g} to "
            f"{bulk.max():g}. It counts as a measurement. If it is a code for a missing value, "
            "replace it by NaN.",
        )


def _extremes(values: Array) -> list[float]:
    """List the few largest and smallest distinct values, without sorting a long column."""
    ends = _extremes(values[:_FIRST_LOOK]) if len(values) > 4 * _FIRST_LOOK else []
    if len(ends) == 2 * _MOST_APART:
        values = values.compress((values <= ends[_MOST_APART - 1]) | (values >= ends[_MOST_APART]))
    distinct = np.unique(values[np.isfinite(values)])
    return distinct[:_MOST_APART].tolist() + distinct[_MOST_APART:][-_MOST_APART:].tolist()


def outlying_codes(values: Array, least: float = 1) -> Iterator[list[Array]]:
    """Yield the bulk and the outliers of the distinct values, for each end with a missing code."""
    if not any(map(is_missing_code, _extremes(values))):
        return
    for sign in (1, -1):
        distinct, counts = np.unique(sign * values[np.isfinite(values)], return_counts=True)
        top = [at for at in range(2, len(distinct))[-_MOST_APART:] if distinct[at] >= least]
        n_codes = [counts[at] * is_missing_code(sign * distinct[at]) for at in top]
        for rank, at in enumerate(top if any(n_codes) else ()):
            bulk, gap, n = distinct[:at], distinct[at] - distinct[at - 1], sum(n_codes[rank:])
            if n < min(3, counts[at:].sum() / 2) or counts[:at].sum() < _FEWEST_ROWS:
                continue
            # The more often they occur, the less can they be the tail of a skewed column.
            is_far = gap * min(n, 4) > 2 * np.ptp(bulk) and gap > 3 * np.diff(bulk).max()
            if is_far or (sign < 0 and bulk[-1] <= 1 and gap > 3):  # or alone below zero
                yield np.split(sign * distinct, [at])
                break


def _warn_of_row_numbers(values: Array, name: str) -> None:
    """Warn of whole numbers that never repeat, though measurements so close together would."""
    n_rows, first = len(values), values[:100].tolist()  # a quick look spares most
    is_counter = (
        n_rows >= _FEWEST_ROWS
        and all(map(float.is_integer, first))
        and len(set(first)) == len(first)
        and (np.ptp(values) <= n_rows**2 / 20 or _COUNTER_NAME.fullmatch(name.lower()))
        and len(np.unique(values)) == n_rows
    )
    if name.startswith("Unnamed: 0") or (is_counter and "rank" not in name.lower()):
        warn(
            "row_numbers",
            f"Column {name!r} seems to number the rows, yet it is fitted as a measurement, which "
            "can distort the other effects. Drop it from X, or read the file with `index_col=0`.",
        )
