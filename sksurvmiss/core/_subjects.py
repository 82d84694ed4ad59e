"""People who have several rows: who they are, when they are at risk, and their later events."""

from dataclasses import replace

import numpy as np

from .._checks import listing
from .._types import Array
from ..inputs._times import TIME_TOLERANCE
from ..solvers._risk_sets import scatter
from ._sample import Outcome, Sample

_MOST_STEPS = 8


class Subjects:
    """The subjects of some rows, numbered from 0."""

    def __init__(self, outcome: Outcome) -> None:
        present = np.bincount(outcome.subject) > 0
        self.of_row, self.size = (np.cumsum(present) - 1)[outcome.subject], int(present.sum())
        self.first_row, self.last_row = self._latest(-outcome.time), self._latest(outcome.time)
        self.time = outcome.time[self.last_row]
        self.entry = np.zeros(self.size) if outcome.entry is None else outcome.entry[self.first_row]
        self.n_events = np.bincount(self.of_row[outcome.event], minlength=self.size)
        self.has_event = self.n_events > 0

    def _latest(self, time: Array) -> Array:
        """Return each subject's row with the largest `time`."""
        rows = np.arange(len(time))
        if self.size < len(time):
            latest = np.full(self.size, -np.inf)
            np.maximum.at(latest, self.of_row, time)
            rows = np.flatnonzero(time == latest[self.of_row])
        result = np.empty(self.size, dtype=int)
        result[self.of_row[rows]] = rows
        return result

    def any(self, rows: Array) -> Array:
        """Mark the subjects that have any of these rows."""
        return np.bincount(self.of_row[rows], minlength=self.size) > 0

    def sum(self, values: Array, rows: Array | slice = slice(None)) -> Array:
        """Add up values of the given rows, into shape (subjects, ...)."""
        return scatter(self.of_row[rows], self.size, np.ones(len(values)), values)

    def vary(self, values: Array) -> bool:
        """Tell whether any subject's rows differ."""
        if self.size == len(values):
            return False
        return not np.array_equal(values, values[self.last_row[self.of_row]], equal_nan=True)


def persons(outcome: Outcome) -> Array:
    """Give each row's person. Clusters whose rows hardly ever overlap are persons, as in R."""
    if outcome.entry is None:
        return outcome.subject
    return outcome.unit if _hardly_overlap(_gaps(outcome, outcome.entry)) else outcome.subject


def _gaps(outcome: Outcome, entry: Array) -> Array:
    """Return the time from each row's end to the entry of its unit's next row."""
    order = np.lexsort((outcome.time, outcome.unit))
    return (entry[order][1:] - outcome.time[order][:-1])[np.diff(outcome.unit[order]) == 0]


def _hardly_overlap(gaps: Array) -> bool:
    return bool((gaps < 0).sum() <= 0.1 * len(gaps))


def strata_past_first_events(sample: Sample) -> Array:
    """List the strata that pool rows from before and after a person's event.

    Their hazards are no longer those of a first event.
    """
    outcome = sample.outcome
    if outcome.entry is None or outcome.count_units() == len(outcome.time):
        return np.empty(0, dtype=int)
    order = np.lexsort((outcome.time, person := persons(outcome)))
    is_first = np.diff(person[order], prepend=-1) != 0
    so_far, n_earlier = np.cumsum(outcome.event[order]) - outcome.event[order], np.empty_like(order)
    n_earlier[order] = so_far - np.maximum.accumulate(so_far * is_first)
    return np.flatnonzero(sample.stratum_varies(n_earlier))


def by_person(outcome: Outcome) -> Outcome:
    """Take clusters for subjects, if they are persons whose rows mostly follow with no gap."""
    if outcome.entry is None:
        return outcome
    gaps = _gaps(outcome, outcome.entry)
    are_joined = _hardly_overlap(gaps) and (gaps == 0).sum() > len(gaps) / 2
    return replace(outcome, subject=outcome.unit) if are_joined else outcome


def check_first_events(sample: Sample, columns: dict[str, Array], owner: str) -> None:
    """Require persons who keep these columns and their stratum, and end at their first event."""
    subjects, outcome = Subjects(by_person(sample.outcome)), sample.outcome
    if subjects.size == len(outcome.time):
        return
    codings, levels = sample.layout.strata, sample.layout.stratum_levels
    strata = {coding.name: levels[sample.stratum, at] for at, coding in enumerate(codings)}
    if changing := [name for name, values in (columns | strata).items() if subjects.vary(values)]:
        raise ValueError(
            f"{listing(changing)} changes within subjects. {owner} keeps a subject at risk after a "
            "competing event, when such a value no longer exists. Use the values at entry, or "
            "study cause-specific hazards."
        )
    if outcome.event.sum() > outcome.event[subjects.last_row].sum():
        raise ValueError(
            f"Some subjects have rows after an event, and {owner} is about the chance of a first "
            "one. Keep each subject's rows up to its first event."
        )


def count_at_risk(outcome: Outcome, times: Array) -> Array:
    """Count the rows, unweighted, that are followed just before each time; at the start, after."""
    before = times * (1 - TIME_TOLERANCE)
    n_entered: Array | int = len(outcome.time)
    if outcome.entry is not None:
        entry = np.sort(outcome.entry)
        is_start = np.isclose(times, entry[0], TIME_TOLERANCE, 0)
        n_entered = np.searchsorted(entry, np.where(is_start, entry[0], before), side="right")
    return n_entered - np.searchsorted(np.sort(outcome.time), before)


def round_times(outcome: Outcome) -> Array:
    """Return a few round times that span the follow-up, as for the ticks of an axis."""
    start, end = 0.0 if outcome.entry is None else outcome.entry.min(), outcome.time.max()
    least = (end - start) / _MOST_STEPS or 1.0
    steps = np.array([1, 2, 5, 10]) * 10 ** np.floor(np.log10(least))
    step = steps[steps >= least][0]
    return step * np.arange(np.floor(start / step), np.floor(end / step + 1e-9) + 1)
