"""Argument checks and the wording of errors and warnings."""

import inspect
import warnings
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from numbers import Integral, Real
from typing import Any, NamedTuple

import numpy as np

from ._types import Array, Seed


class SmootherWarning(UserWarning):
    """A smoother's windows are too wide or empty, or its predictions were bounded."""


class Note(NamedTuple):
    """A warning as a value."""

    text: str
    category: type[Warning] = UserWarning


_collected: ContextVar[list[Note] | None] = ContextVar("notes", default=None)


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


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn, pointing at the first caller outside this package, unless notes are being collected."""
    if (notes := _collected.get()) is not None:
        notes.append(Note(message, category))
        return
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] == __package__:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


@contextmanager
def collect_notes() -> Iterator[list[Note]]:
    """Gather what `warn` is given in this thread. The warning filters are shared, so stay clear."""
    notes: list[Note] = []
    token = _collected.set(notes)
    try:
        yield notes
    finally:
        _collected.reset(token)


def check_option(name: str, value: Any, options: Collection[Any]) -> None:
    """Require one of a few values."""
    if not (np.isscalar(value) or value is None) or value not in options:
        raise ValueError(f"`{name}` must be one of {listing(options, 10)}; got {value!r}.")


def check_non_negative(name: str, value: Any, *, or_else: str = "") -> None:
    """Require a finite number of at least zero."""
    if not isinstance(value, Real) or not 0 <= float(value) < np.inf:
        other = f"{or_else} or " if or_else else ""
        raise ValueError(f"`{name}` must be {other}a finite number of at least 0; got {value!r}.")


def check_integer(name: str, value: Any, least: int) -> None:
    """Require a whole number with a lower bound."""
    if not isinstance(value, Integral) or int(value) < least:
        raise ValueError(f"`{name}` must be an integer of at least {least}; got {value!r}.")


def check_level(level: Any) -> None:
    """Require a confidence level."""
    if not isinstance(level, Real) or not 0 < float(level) < 1:
        raise ValueError(f"`level` must lie between 0 and 1, such as 0.95; got {level!r}.")


def generator(random_state: Seed) -> np.random.Generator:
    """Make a generator from any kind of seed, without touching NumPy's global state."""
    if isinstance(random_state, np.random.RandomState):
        random_state = int(random_state.randint(2**31 - 1))
    return np.random.default_rng(random_state)
