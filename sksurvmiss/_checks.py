"""Argument checks, size limits and the wording of errors."""

from collections.abc import Collection, Iterable
from math import prod
from numbers import Integral, Real
from typing import Any

import numpy as np

from ._types import Array, Seed

MAX_CAUSES = 50
MAX_LEVELS = 500
MAX_COLUMNS = 2_000
MAX_PENALISED_COLUMNS = 100_000
MAX_CAUSE_MODEL = 20_000  # its information matrix has the square of this
MAX_MODEL_CELLS = 1_000_000_000
MAX_CURVE_CELLS = 250_000_000
MAX_TABLE_ROWS = 10_000_000

FEWER_CAUSES = "Group the causes, or use fewer columns."


def plain(value: Any) -> Any:
    """Turn a NumPy scalar into Python's, which prints without its type."""
    return value.item() if isinstance(value, np.generic) else value


def listing(values: Iterable[Any], most: int = 5) -> str:
    """Quote the first few values."""
    items = list(values)
    shown = ", ".join(repr(plain(item)) for item in items[:most])
    return shown if len(items) <= most else f"{shown} and {len(items) - most} more"


def series(items: Iterable[Any], most: int = 12) -> str:
    """Join the first few items as a sentence does."""
    words = list(map(str, items))
    if len(words) > most + 1:
        words[most:] = [f"{len(words) - most:,} more"]
    return f"{', '.join(words[:-1])} and {words[-1]}" if len(words) > 1 else "".join(words)


def in_rows(offending: Array) -> str:
    """Say how many rows a mask marks, and where the first are."""
    rows = np.flatnonzero(offending)
    if len(rows) == 1:
        return f"in 1 row (position {rows[0]})"
    more = ", ..." if len(rows) > 3 else ""
    return f"in {len(rows)} rows (positions {listing(rows[:3])}{more})"


def check_option(name: str, value: Any, options: Collection[Any]) -> None:
    """Require one of a few values."""
    if not (np.isscalar(value) or value is None) or value not in options:
        raise ValueError(f"`{name}` must be one of {listing(options, 10)}; got {value!r}.")


def check_non_negative(name: str, value: Any, *, or_else: str = "") -> None:
    """Require a finite number of at least zero."""
    if not isinstance(value, Real) or not 0 <= float(value) < np.inf:
        other = f"{or_else} or " if or_else else ""
        raise ValueError(f"`{name}` must be {other}a finite number of at least 0; got {value!r}.")


def check_integer(name: str, value: Any, least: int, *, or_else: str = "") -> None:
    """Require a whole number with a lower bound."""
    if not isinstance(value, Integral) or int(value) < least:
        other = f"{or_else} or " if or_else else ""
        raise ValueError(f"`{name}` must be {other}an integer of at least {least}; got {value!r}.")


def check_level(level: Any) -> None:
    """Require a confidence level."""
    if not isinstance(level, Real) or not 0 < float(level) < 1:
        raise ValueError(f"`level` must lie between 0 and 1, such as 0.95; got {level!r}.")


def generator(random_state: Seed) -> np.random.Generator:
    """Make a generator from any kind of seed, without touching NumPy's global state."""
    if isinstance(random_state, np.random.RandomState):
        random_state = int(random_state.randint(2**31 - 1))
    return np.random.default_rng(random_state)


def check_size(what: str, shape: dict[str, int], most: int, remedy: str) -> None:
    """Refuse an array whose axes, given by name, would make more than `most` values."""
    if prod(shape.values()) > most:
        axes = " x ".join(f"{size:,} {name}" for name, size in shape.items())
        raise ValueError(f"{what} would take {axes}, and the limit is {most:,} in all. {remedy}")


def check_model_size(
    n_rows: int, shape: dict[str, int], remedy: str, most: int = MAX_COLUMNS
) -> None:
    """Refuse too many columns, and too many for these rows."""
    check_size("The model", shape, most, remedy)
    check_size("The model", {"rows": n_rows, **shape}, MAX_MODEL_CELLS, remedy)


def check_curve_size(n_rows: int, n_curves: int, n_times: int, most: int) -> None:
    """Refuse too many values of `n_curves` curves for each row."""
    shape = {"rows": n_rows, **({"curves": n_curves} if n_curves > 1 else {}), "times": n_times}
    check_size("The curves", shape, most, "Ask for fewer `times`, or for fewer rows at once.")
