"""Follow-up cut at the ends of periods, with each piece's exposure to dropout.

Time is measured by the cohort's crude cumulative hazard of dropout, as in `Periods`. At a tie,
events and other censoring come before dropout.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..._checks import in_rows, listing
from ..._types import Array
from ...core._periods import Periods, Pieces
from ...core._sample import Outcome
from ...core._subjects import Subjects, by_person
from ...solvers._risk_sets import running_total

_MOST_PERIODS, _LEAST_PERIODS, _USUAL_PIECES = 20, 10, 1_000_000
_MASS_EXIT = 0.5  # a crude hazard at one time
_MOST_TIED_PERIODS, _IN_PERIOD = 30, 10  # and the dropouts that a period should have


def with_dropout(outcome: Outcome, labels: tuple[object, ...]) -> Outcome:
    """Mark the dropouts: the events of these causes, or else all censoring before the last time."""
    is_present, last = outcome.weight > 0, np.zeros(len(outcome.time), dtype=bool)
    present = np.flatnonzero(is_present)
    last[present[Subjects(by_person(outcome.take(present))).last_row]] = True
    if not labels:
        is_early = outcome.time < outcome.time[present].max()
        return replace(outcome, dropout=last & ~outcome.event & is_early)
    causes = outcome.causes.tolist() if outcome.has_causes else []
    if absent := [label for label in labels if label not in causes]:
        raise ValueError(
            f"`dropout` names {listing(absent)}, but no row of `y` ends in that cause. Its causes "
            f"are {listing(causes, 10) or 'not given'}. Give dropout its own label in `cause` of "
            "make_target, and do not list it in `censored`."
        )
    if not len((censored := outcome.censoring(labels)).causes):
        raise ValueError(f"`y` has no event but the `dropout`, {listing(labels)}. Check `cause`.")
    if (goes_on := (dropout := outcome.event & ~censored.event) & ~last).any():
        raise ValueError(
            f"Follow-up goes on after the `dropout` {in_rows(goes_on)}. Keep each subject's rows "
            "up to its dropout."
        )
    return replace(censored, dropout=dropout)


@dataclass(frozen=True, eq=False)
class DropoutPeriods:
    """The intervals of `Periods` of dropout, and a last one that follows all dropouts.

    They are chosen once and without weights, so that refits and derivatives agree.
    """

    periods: Periods
    cuts: Array
    is_tied: Array  # whether an interval's dropouts are all at its end
    level: Array  # which the default model gives its own intercept
    scale: Array  # the crude odds or hazard, against the mean
    middle: Array  # the mean place of the events within it
    # Ties at which unusually many leave, as when an arm or nearly all of a study ends. Their
    # reasons differ from the others', so each gets a model of its own.
    is_apart: Array

    @classmethod
    def of(cls, outcome: Outcome, count: int | None) -> Self:
        """Make up to `count` periods, or as many as the dropouts and the memory allow."""
        subjects, dropout = Subjects(by_person(outcome)), np.asarray(outcome.dropout)
        if count is None:
            count = _count_periods(outcome.time[dropout], subjects.size)
        whole = replace(
            outcome.take(subjects.last_row),
            event=dropout[subjects.last_row],
            entry=subjects.entry if subjects.entry.any() else None,
            weight=np.ones(subjects.size),
        )
        periods = Periods.of(whole, count)
        interval = np.ceil(periods.place).astype(int) - 1
        cuts, is_tied = periods.times[np.diff(interval, append=-1) != 0], np.bincount(interval) == 1
        is_large = is_tied & (
            np.bincount(np.searchsorted(cuts, outcome.time[dropout])) >= _IN_PERIOD
        )
        level = np.append(
            0, np.cumsum((np.diff(periods.period) > 0) | is_large[1:] | is_large[:-1])
        )
        usual = _MASS_EXIT if is_tied.all() else min(_MASS_EXIT, 3 * np.median(periods.hazard))
        is_apart = is_large & (periods.hazard > usual)
        is_apart &= not is_apart.all()
        crude = np.where(is_tied, np.expm1(periods.hazard), periods.hazard)
        is_discrete = is_tied.all() and level[-1] + 1 == len(cuts)
        scale = np.where(is_apart | is_discrete, 1, crude / crude[~is_apart].mean())
        events = outcome.time[outcome.event]
        at = np.searchsorted(cuts, events)
        # Half an event at the centre settles an interval that has none.
        total = np.bincount(at, _place_before(periods, events) - at, len(cuts) + 1)[:-1] + 0.25
        middle = total / (np.bincount(at, minlength=len(cuts) + 1)[:-1] + 0.5) * ~is_tied
        ends = np.append(is_tied, True), np.append(level, level[-1]), np.append(scale, 0)
        return cls(periods, cuts, *ends, np.append(middle, 0), np.append(is_apart, False))


def _count_periods(times: Array, n_subjects: int) -> int:
    """Give heavily tied dropouts a period for each time, and others as many as they can fill."""
    sizes = np.unique(times, return_counts=True)[1]
    if len(sizes) <= min(_MOST_TIED_PERIODS, len(times) / 2):
        return len(sizes)
    rest = max(sizes[sizes < len(times) / 5].sum(), 1)  # beside ties that would take their periods
    most = np.clip(_USUAL_PIECES // n_subjects, _LEAST_PERIODS, _MOST_PERIODS)
    return int(np.clip(rest // _IN_PERIOD, 1, most) * len(times) / rest)


def _place_before(periods: Periods, times: Array) -> Array:
    return np.append(0, periods.place)[np.searchsorted(periods.times, times)]


class DropoutPieces:
    """The pieces of the rows, in their order. Places are from 0 to 1 within an interval.

    The rows that `extended` marks go on to the last time, by pieces that are not `is_real`.
    """

    def __init__(
        self, periods: DropoutPeriods, outcome: Outcome, extended: Array | bool = False
    ) -> None:
        self.periods, clock, dropout = periods, periods.periods, np.asarray(outcome.dropout)
        until = np.where(extended, outcome.time.max(), outcome.time)
        pieces = Pieces.cut(outcome.entry, until, periods.cuts)
        row, interval = pieces.row, pieces.interval
        self.row, self.interval, self.is_first = row, interval, pieces.is_first
        beyond = interval - np.searchsorted(periods.cuts, outcome.time)[row]
        self.is_real, self.is_last = beyond <= 0, beyond == 0
        self.drops_out, self.is_tied = self.is_last & dropout[row], periods.is_tied[interval]

        def within(place: Array) -> Array:
            return np.clip(place[row] - interval, 0, 1)

        subjects, stop = Subjects(by_person(outcome)), clock.at(outcome.time)
        self.start = within(0 * stop if outcome.entry is None else clock.at(outcome.entry))
        self.span = within(clock.at(until)) - self.start
        last = subjects.last_row
        before = _place_before(clock, outcome.time[last])
        # Those who drop out in a tie are exposed to half of it, unless it is the whole interval.
        is_halved = (
            dropout[last] & ~periods.is_tied[np.searchsorted(periods.cuts, outcome.time[last])]
        )
        stop[last] = np.where(is_halved, (before + stop[last]) / 2, before)
        self.exposure = (within(stop) - self.start).clip(0) * (periods.scale[interval] > 0)

        self.subject = subjects.of_row[row]
        order = np.lexsort((outcome.time[row], self.subject))
        self._order = slice(None) if (np.diff(order) > 0).all() else order  # which copies nothing
        size = np.bincount(self.subject)
        self._ends = np.cumsum(size) - size, np.cumsum(size)

    def earlier(self, values: Array) -> Array:
        """Sum the values of each piece's subject over its earlier pieces."""
        return self._between(values, 0)

    def later(self, values: Array) -> Array:
        """Sum the values of each piece's subject over its later pieces."""
        return -self._between(values, 1)

    def _between(self, values: Array, side: int) -> Array:
        running = running_total(values[self._order])
        result = -running[self._ends[side]].take(self.subject, axis=0)
        result[self._order] += running[side : len(values) + side]
        return result
