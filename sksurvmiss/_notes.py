"""Doubts about a fit, and the one way in which they reach the user."""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from types import FrameType
from typing import Any, Literal

# The frames that lie between the user's line and ours. A call to one of the first two is one task.
_OWNERS = (__package__, "sklearn")
_BETWEEN = (*_OWNERS, "joblib", "functools", "contextlib")


class SmootherWarning(UserWarning):
    """A smoother's windows are too wide or empty, or its predictions were bounded."""


@dataclass(frozen=True)
class Note:
    """A doubt. One about the "estimate" is warned at `fit`, and the others with standard errors.

    One about the "formula" is void if the standard errors come from refits.
    """

    text: str
    category: type[Warning] = UserWarning
    about: Literal["estimate", "errors", "formula"] = "estimate"


_collected: ContextVar[list[Note] | None] = ContextVar("notes", default=None)


def warn(*notes: Note | str) -> None:
    """Warn at the user's line, unless notes are being collected.

    One call of the user's, such as a search with all its fits, gives each text once.
    """
    own = [Note(note) if isinstance(note, str) else note for note in notes]
    if (collected := _collected.get()) is not None:
        collected += own
        return
    # Reading this frame's own locals would make a cycle, and keep every caller's arrays alive.
    frame: FrameType | None = sys._getframe(1)
    level, scope = 2, dict[str, Any]()
    while frame and (package := frame.f_globals.get("__name__", "").partition(".")[0]) in _BETWEEN:
        scope = frame.f_locals if package in _OWNERS else scope
        frame, level = frame.f_back, level + 1
    # Python's own record of repeats is reset by every fit. This one ends with the user's call.
    warned = scope.setdefault("__warned__", set())
    for note in own:
        if note.text not in warned:
            warnings.warn(note.text, note.category, stacklevel=level)
            warned.add(note.text)


@contextmanager
def collect_notes() -> Iterator[list[Note]]:
    """Gather what `warn` is given in this thread. The warning filters are shared, so stay clear."""
    notes: list[Note] = []
    token = _collected.set(notes)
    try:
        yield notes
    finally:
        _collected.reset(token)
