"""What a step or a model says of itself in a report, and the words that all of them share."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._checks import plain
from ._outcome import Outcome
from ._sample import Sample

_MOST_NAMED = 12


@dataclass(frozen=True)
class Description:
    """What took place in one part of a fit. An empty one says that nothing did.

    `text` cites a work as "(Cox, 1972)", by its key in `reporting/_references`.
    """

    label: str = ""  # a few words for the overview
    text: str = ""  # whole sentences, for a methods section
    assumes: Sequence[str] = ()  # clauses that can follow "assumes that"
    plugins: Sequence[Any] = ()  # the `Probabilities` and `Means` that it fitted


def series(items: Iterable[Any], most: int = _MOST_NAMED) -> str:
    """Join the first few items as a sentence does."""
    words = list(map(str, items))
    if len(words) > most + 1:
        words[most:] = [f"{len(words) - most:,} more"]
    return f"{', '.join(words[:-1])} and {words[-1]}" if len(words) > 1 else "".join(words)


def counted(number: Any, noun: str) -> str:
    """Put a number before its noun."""
    return f"{number:,} {noun}{'s' * int(number != 1)}"


def count_subjects(outcome: Outcome) -> int:
    """Count the subjects that have a row."""
    return int(np.count_nonzero(np.bincount(outcome.subject)))


def subject_noun(outcome: Outcome) -> str:
    """Name what is counted. Unless `subject` ties rows together, a row need not be a person."""
    return "subject" if count_subjects(outcome) < len(outcome.time) else "observation"


def cause_name(outcome: Outcome, cause: int | np.integer) -> str:
    """Name a cause by its position."""
    return f"cause {plain(outcome.causes[cause])!r}"


def missing_columns(sample: Sample) -> tuple[tuple[str, int], ...]:
    """Count the NaN of each covariate that has any."""
    counts = sample.incomplete_terms * 1
    counts[counts > 0] = np.isnan(sample.covariates.compress(counts, axis=1)).sum(axis=0)
    columns = sample.layout.covariate_terms()
    return tuple((c.name, n) for c, terms in columns if (n := int(counts[terms].max(initial=0))))
