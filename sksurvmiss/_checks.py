"""Argument checks and the wording of errors."""

from collections.abc import Collection, Iterable
from numbers import Integral, Real
from typing import Any

import numpy as np

from ._types import Array, Seed


def plain(value: Any) -> Any:
    """Turn a NumPy scalar into Python's, which prints without its type."""
    return value.item() if isinstance(value, np.generic) else value


def listing(values: Iterable[Any], most: int = 5) -> str:
    """Quote the first few values."""
    items = list(values)
    shown = ", ".join(repr(plain(item)) for item in items[:most])
    return shown if len(items) <= most else f"{shown} and {len(items) - most} more"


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
