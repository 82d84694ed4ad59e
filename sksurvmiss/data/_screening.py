"""Columns that would be fitted as something they are not.

What is certainly wrong is refused. What is only suspicious brings a warning.
"""

import numpy as np
import pandas as pd

from .._checks import in_rows, listing, warn
from .._types import Array
from ._labels import NOT_KNOWN, is_missing_code, unreadable
from ._vectors import holds_numbers, to_floats

_READING = (
    r"^(?P<bound>[<>≤≥~]=?|=)?\s*(?P<number>[-+\u2212]?[$€£]?[\d.,'\s]*\d[.,]?(?:e[-+]?\d+)?)"
    r"\s*[%*†]*\s*(?P<unit>(?:[^\W\d][\w/.%]*)?)$"
)
_NO_READING = rf"{NOT_KNOWN}|[<>]?\s*([lu]?lo[dq]|b[dq]l|blq|n\.?d\.?|not detected|undetectable)"
_DATE = r"\d{1,4}([-/.])(\d{1,2}|[a-z]{3})\1\d{1,4}([ t]\d.*)?"
_TEXT_KINDS = ("string", "mixed", "mixed-integer")
_MOST_STEPS = 10  # "0" to "3+" is a scale, and "5 mg" and "10 mg" may be the arms of a trial
_RARE = 0.05
_FEWEST_ROWS = 10


def screen(series: pd.Series, name: str, *, is_group: bool = False) -> None:
    """Check a column of X. The values of a group, such as a stratum, are only names."""
    if not holds_numbers(series):
        _screen_text(series, name, is_group)
    elif not is_group:
        values = to_floats(series)
        warn_of_missing_codes(values, f"Column {name!r}")
        _warn_of_row_numbers(values, name)


def _screen_text(series: pd.Series, name: str, is_group: bool) -> None:
    """Tell categories from numbers and dates that arrived as text."""
    is_declared, counts = (
        isinstance(series.dtype, pd.CategoricalDtype),
        series.value_counts(sort=False),
    )
    counts = counts[counts > 0]
    labels = pd.Series(list(map(str, counts.index)), dtype=object)
    text, part = labels.str.strip().str.lower(), counts.to_numpy(dtype=float) / counts.sum()

    def mostly(marked: pd.Series) -> bool:
        return bool(max(marked.mean(), part[marked].sum()) > 0.5)

    if labels.empty or (is_declared and is_group):
        return
    kind = pd.api.types.infer_dtype(series.dropna())
    if not (is_declared or is_group) and (
        kind not in _TEXT_KINDS or mostly(text.str.fullmatch(_DATE))
    ):
        what = "dates as text" if kind in _TEXT_KINDS else f"{kind} values"
        raise ValueError(
            f"Column {name!r} holds {what}, such as {listing(labels, 3)}. Convert it to real "
            "numbers, such as years, or with `.astype('category')` if these are categories."
        )
    bound, number, unit = (own for _, own in text.str.extract(_READING).items())
    has_common_unit = unit.map(unit.value_counts()) > _MOST_STEPS
    is_number = bound.isna() & ((unit == "") | has_common_unit)
    is_void = text.str.fullmatch(_NO_READING)
    if not (is_number.any() and mostly(is_number | is_void | bound.notna())):
        return
    if is_number.all() and (is_declared or is_group):
        return

    # On a short scale, a label with a digit, such as "3+" or "2a", is one more step.
    is_stray = bound.notna() | ~text.str.contains(r"\d")
    has_fractions = number.fillna("").astype(str).str.contains(r"[.,]\d*[1-9]").any()
    is_long = is_number.sum() > _MOST_STEPS
    found = f"Column {name!r} looks numeric but holds text, such as {unreadable(labels)}"
    remedy = "Convert it to numbers, with NaN for what is missing"
    if not is_declared and (is_long or is_number.all() or (has_fractions and is_stray.any())):
        raise ValueError(
            f"{found}. {remedy}, or with `.astype('category')` if these are categories."
        )
    is_odd = is_void | (is_stray & (part < _RARE) & ~bound.isin([">", ">=", "≥"]))
    if is_long or (is_odd.any() and not (is_declared or is_group)):
        warn(
            f"{found}, so its {len(labels)} values count as unordered categories. {remedy}. From "
            "Stata or SPSS, read the file with `convert_categoricals=False`. If they are "
            "categories, give them names that are not numbers."
        )


def warn_of_missing_codes(values: Array, owner: str, least: float = 0) -> None:
    """Warn of a usual code for no value, of at least this size, far from all other values."""
    for sign, end in ((1, np.fmax), (-1, np.fmin)):
        if (
            not is_missing_code(extreme := end.reduce(values, initial=np.nan))
            or abs(extreme) < least
        ):
            continue
        distinct, counts = np.unique(sign * values[np.isfinite(values)], return_counts=True)
        # Several codes can stand together, as 98 and 99 do.
        for at in range(len(distinct) - 1, 1, -1):
            if not is_missing_code(sign * distinct[at]) or counts[:at].sum() < _FEWEST_ROWS:
                break
            others, gap = distinct[:at], distinct[at] - distinct[at - 1]
            # The more often it occurs, the less can it be the tail of a skewed column.
            is_far = gap * min(counts[at:].sum(), 4) > 2 * np.ptp(others)
            is_alone_below_zero = sign < 0 and others[-1] <= 0 and distinct[-1] - others[-1] > 3
            if is_alone_below_zero or (is_far and gap > 3 * np.diff(others).max()):
                low, high = sorted(sign * others[[0, -1]] + 0.0)
                codes = ", ".join(f"{round(code, 3):.10g}" for code in sign * distinct[at:])
                warn(
                    f"{owner} holds {codes} {in_rows(sign * values >= distinct[at])}, far from its "
                    f"other values of {low:g} to {high:g}. It counts as a measurement. If it is a "
                    "code for a missing value, replace it by NaN."
                )
                break


def _warn_of_row_numbers(values: Array, name: str) -> None:
    """Warn of whole numbers that lie so close that measurements would often repeat."""
    n_rows, first = len(values), values[:100]
    is_counter = (
        n_rows >= _FEWEST_ROWS
        and (first == first.round()).all()
        and len(np.unique(first)) == len(first)  # a quick look spares most
        and np.ptp(values) <= max(n_rows, n_rows**2 / 20)
        and len(np.unique(values)) == n_rows
    )
    if name == "Unnamed: 0" or (is_counter and "rank" not in name.lower()):
        warn(
            f"Column {name!r} seems to number the rows, yet it is fitted as a measurement, which "
            "can distort the other effects. Drop it from X, or read the file with `index_col=0`."
        )
