"""Follow-up cut into periods, and the pieces as the weighted cases of a classifier."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from .._types import Array
from ..inputs._times import TIME_TOLERANCE, steps_reached
from ..solvers._risk_sets import RiskSets, running_total
from ._sample import Outcome, Sample
from ._subjects import by_person

# The crude hazard of one interval. Above it, most subjects at high risk would have the event, and
# a classifier could not tell them apart.
_MOST_HAZARD = 0.5
_MOST_INTERVALS = 40


@dataclass(frozen=True, eq=False)
class Pieces:
    """The parts of rows that lie between some cuts. Interval j ends at cut j, and includes it."""

    row: Array
    interval: Array
    is_first: Array  # of its row
    is_last: Array

    @classmethod
    def cut(cls, entry: Array | None, time: Array, cuts: Array) -> Self:
        """Cut each row at the sorted `cuts` that fall strictly within it."""
        first = np.zeros(len(time), dtype=int) if entry is None else steps_reached(cuts, entry)
        last = np.maximum(np.searchsorted(cuts, time * (1 - TIME_TOLERANCE)), first)
        count = last - first + 1
        row = np.repeat(np.arange(len(time)), count)
        interval = np.arange(len(row)) + (last + 1 - np.cumsum(count))[row]
        return cls(row, interval, interval == first[row], interval == last[row])


@dataclass(frozen=True, eq=False)
class Periods:
    """Periods at quantiles of the event times, each made of one or more intervals.

    A classifier is told the period, and predicts the chance of an event in one interval. Within an
    interval, time is measured by the cohort's crude cumulative hazard. So ties need no rule of
    their own, and no increasing change of the time scale alters a fit.
    """

    times: Array  # of the events
    place: Array  # of each: the intervals that have ended, plus the part of the next that has gone
    period: Array  # of each interval
    hazard: Array  # the crude one of each interval

    @classmethod
    def of(cls, outcome: Outcome, count: int) -> Self:
        """Make up to `count` periods. A time with a period's share of the events stands alone."""
        sets = RiskSets.build(outcome.time, outcome.event, outcome.entry, 0 * outcome.unit)
        events, at_risk = sets.at_event(outcome.weight[sets.events]), sets.at_risk(outcome.weight)
        # As Kaplan and Meier's, but with half a survivor more, so that it stays finite.
        half = events / sets.at_event(np.ones(len(sets.events))) / 2
        jump = np.log1p(events / (np.maximum(at_risk - events, 0) + half))
        mass = events / events.sum() * count if len(jump) > count else np.ones(len(jump))
        period = _numbered(np.floor(np.cumsum(mass) - mass / 2 + 1e-9))

        most = max(_MOST_HAZARD, jump.sum() / _MOST_INTERVALS)
        total = np.bincount(period, jump)
        gone = (np.cumsum(jump) - jump / 2 - running_total(total)[period]) / total[period]
        part = np.floor(gone * np.ceil(total / most)[period])
        is_alone = (mass >= 1) | (jump > most / 2)
        interval = _numbered(period, part, np.cumsum(is_alone), is_alone)
        hazard = np.bincount(interval, jump)
        within = (np.cumsum(jump) - running_total(hazard)[interval]) / hazard[interval]
        is_end = np.diff(interval, append=-1) != 0
        return cls(sets.time, interval + np.where(is_end, 1, within), period[is_end], hazard)

    @classmethod
    def each_time(cls, times: Array) -> Self:
        """Make each of these sorted times a period of its own."""
        return cls(times, np.arange(len(times)) + 1.0, np.arange(len(times)), np.empty(0))

    def at(self, times: Array) -> Array:
        """Return the `place` of any times."""
        return np.append(0, self.place)[steps_reached(self.times, times)]

    def on_grid(self, grid: Array) -> Self:
        """Hold the places at other times than those of the events."""
        return replace(self, times=grid, place=self.at(grid))

    def pieces(self, outcome: Outcome) -> tuple[Pieces, Array]:
        """Cut the rows, and give the factor by which each piece counts if it has no event.

        With h the hazard of an interval, a piece that covers a part f of it has odds of an event
        of ``exp(h f) - 1``. Its factor is those odds over the whole interval's, which is about f.
        """
        stop = self.at(outcome.time)
        start = 0 * stop if outcome.entry is None else self.at(outcome.entry)
        pieces = Pieces.cut(start, stop, np.arange(1.0, len(self.hazard)))
        row, interval = pieces.row, pieces.interval
        part = np.minimum(stop[row] - interval, 1) - np.maximum(start[row] - interval, 0)
        return pieces, np.expm1(self.hazard[interval] * part) / np.expm1(self.hazard)[interval]


def _numbered(*keys: Array) -> Array:
    """Count from 0 along the runs in which no key changes."""
    return np.append(0, np.cumsum(np.any([key[1:] != key[:-1] for key in keys], axis=0)))


def joined(sample: Sample) -> tuple[Sample, Array]:
    """Join a person's successive rows where nothing changes, so that needless cuts do not count.

    Also returns the position of the last row of each that is left.
    """
    outcome = by_person(sample.outcome)
    if outcome.entry is None:
        return sample, np.arange(len(outcome.time))
    order = np.lexsort((outcome.time, outcome.subject))
    before, after = order[:-1], order[1:]
    old, new = sample.covariates[before], sample.covariates[after]
    goes_on = ((old == new) | (np.isnan(old) & np.isnan(new))).all(axis=1) & ~outcome.event[before]
    goes_on &= (np.diff(outcome.subject[order]) == 0) & (np.diff(outcome.weight[order]) == 0)
    goes_on &= outcome.entry[after] == outcome.time[before]
    first, last = order[np.append(True, ~goes_on)], order[np.append(~goes_on, True)]
    sample = sample.at(last)
    return replace(sample, outcome=replace(sample.outcome, entry=outcome.entry[first])), last
