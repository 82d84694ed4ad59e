"""Doubts about a fit, and the one way in which they reach the user."""

import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from types import FrameType
from typing import Any, Literal

from sklearn import exceptions

# The frames that lie between the user's line and ours. A call to one of the first two is one task.
_OWNERS = (__package__, "sklearn")
_BETWEEN = (*_OWNERS, "joblib", "functools", "contextlib")


class SksurvmissWarning(UserWarning):
    """The category of every warning of this package, by which to filter or to raise them.

    Attributes
    ----------
    code : str
        The kind of doubt, such as ``"few_units"``. It stays the same when the wording changes.

    Examples
    --------
    >>> import warnings
    >>> from sksurvmiss import SksurvmissWarning
    >>> with warnings.catch_warnings(action="error", category=SksurvmissWarning):
    ...     pass  # a doubt about a fit in here stops the analysis
    """

    code = ""


class SmootherWarning(SksurvmissWarning):
    """A smoother's windows are too wide or empty, or its predictions were bounded."""


class ConvergenceWarning(SksurvmissWarning, exceptions.ConvergenceWarning):
    """A fit did not converge. A filter for scikit-learn's warning of this name covers it too."""


@dataclass(frozen=True)
class Note:
    """A doubt about a result, in words for the user and with a code for programs.

    `about` says when it is warned. A doubt about the "estimate" is warned at `fit`, and one about
    the "errors" with each table of standard errors. One about their "formula" is like the latter,
    but is void if the standard errors come from refits.

    Fits to imputed data repeat a doubt with other figures. Their notes count as one if `code` and
    `subject` agree, so `subject` names whatever the doubt is about, if that can differ by fit.
    """

    code: str
    text: str
    category: type[SksurvmissWarning] = SksurvmissWarning
    about: Literal["estimate", "errors", "formula"] = "estimate"
    subject: str = ""


_collected: ContextVar[list[Note] | None] = ContextVar("notes", default=None)


def warn(code: str, text: str) -> None:
    """Warn of one doubt about an estimate."""
    warn_notes(Note(code, text))


def warn_notes(*notes: Note) -> None:
    """Warn at the user's line, unless `collect_notes` is gathering the notes.

    One call of the user's, such as a search with all its fits, gives each text once.
    """
    if (collected := _collected.get()) is not None:
        collected += notes
    elif notes:
        level, warned = _users_call()
        for note in notes:
            if note.text not in warned:
                warning = note.category(note.text)
                warning.code = note.code
                warnings.warn(warning, stacklevel=level)
                warned.add(note.text)


def _users_call() -> tuple[int, set[str]]:
    """Return the caller's distance from the user's line, and the texts warned during that call.

    Python's own record of repeats is no use, since scikit-learn resets it for every fit of a
    search. Nor does a search offer any object that lasts exactly as long as it runs, but for its
    frame. So the record is kept among that frame's variables.
    """
    # Reading this frame's own variables would make a cycle, and keep every caller's arrays alive.
    frame: FrameType | None = sys._getframe(2)
    level, scope = 2, dict[str, Any]()
    while frame and (package := frame.f_globals.get("__name__", "").partition(".")[0]) in _BETWEEN:
        scope = frame.f_locals if package in _OWNERS else scope
        frame, level = frame.f_back, level + 1
    return level, scope.setdefault("__warned__", set())


def without_repeats(fits: Iterable[Iterable[Note]]) -> list[Note]:
    """Keep each doubt as it was worded by the first of several fits that had it."""
    kept: list[Note] = []
    for notes in fits:
        seen = {(note.code, note.subject) for note in kept}
        kept += [note for note in notes if (note.code, note.subject) not in seen]
    return kept


@contextmanager
def collect_notes() -> Iterator[list[Note]]:
    """Gather the notes that would be warned in this thread.

    It leaves the warning filters alone, since all threads share those.
    """
    notes: list[Note] = []
    token = _collected.set(notes)
    try:
        yield notes
    finally:
        _collected.reset(token)
