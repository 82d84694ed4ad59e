"""Columns that would be fitted as something they are not.

What is certainly wrong is refused. What is only suspicious brings a warning.
"""

import numpy as np
import pandas as pd

from .._checks import in_rows, warn
from .._types import Array
from ._labels import is_missing_code
from ._text import screen_text
from ._vectors import holds_numbers, to_floats

_FEWEST_ROWS = 20


def screen(series: pd.Series, name: str, *, is_group: bool = False) -> None:
    """Check a column of X. The values of a group, such as a stratum, are only names."""
    if not holds_numbers(series):
        screen_text(series, name, is_group)
    elif not is_group:
        values = to_floats(series)
        warn_of_missing_codes(values, f"Column {name!r}")
        _warn_of_row_numbers(values, name)


def warn_of_missing_codes(values: Array, owner: str, least: float = 0) -> None:
    """Warn of a usual code for no value, beyond `least` in size, far from all other values."""
    for sign, end in ((1, np.fmax), (-1, np.fmin)):
        extreme = end.reduce(values, initial=np.nan)
        if sign * extreme > least and is_missing_code(extreme):
            is_code = sign * values >= _start_of_codes(sign * values[np.isfinite(values)], sign)
            if is_code.any():
                codes = ", ".join(f"{code:.10g}" for code in np.unique(values[is_code].round(3)))
                others = values[~is_code]
                warn(
                    f"{owner} holds {codes} {in_rows(is_code)}, far from its other values of "
                    f"{np.nanmin(others):g} to {np.nanmax(others):g}. It counts as a measurement. "
                    "If it is a code for a missing value, replace it by NaN."
                )


def _start_of_codes(values: Array, sign: int) -> float:
    """Find where codes, such as 98 and 99, stand apart at the top; NaN if none do."""
    distinct, counts = np.unique(values, return_counts=True)
    for at in range(len(distinct) - 1, 1, -1):
        if distinct[at] < 1 or not is_missing_code(sign * distinct[at]):
            break
        others, gap = distinct[:at], distinct[at] - distinct[at - 1]
        # The more often they occur, the less can they be the tail of a skewed column.
        is_far = gap * min(counts[at:].sum(), 4) > 2 * np.ptp(others)
        is_far &= gap > 3 * np.diff(others).max()
        is_alone_below_zero = sign < 0 and others[-1] <= 0 and distinct[-1] - others[-1] > 3
        if (is_far or is_alone_below_zero) and counts[:at].sum() >= _FEWEST_ROWS:
            return float(distinct[at])
    return np.nan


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
