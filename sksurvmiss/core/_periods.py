"""Follow-up cut into periods: their pieces as a classifier's cases, and the way back to time."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.special import exprel

from .._types import Array
from ..inputs._times import TIME_TOLERANCE, steps_reached
from ..solvers._risk_sets import RiskSets, running_total, scatter
from ._sample import Outcome, Sample
from ._subjects import by_person

# The crude hazard of one interval. Above it, most subjects at high risk would have the event, and
# a classifier could not tell them apart.
_MOST_HAZARD = 0.5
_MOST_INTERVALS, _STEPS_IN_INTERVAL = 40, 32
LEAST_CHANCE = 1e-9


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

        # The factors of short pieces are exact only at the crude hazard, and entry makes many.
        is_late = outcome.entry is not None and bool((outcome.entry >= sets.time[0]).any())
        most = max(_MOST_HAZARD / (1 + is_late), jump.sum() / _MOST_INTERVALS)
        total = np.bincount(period, jump)
        gone = (np.cumsum(jump) - jump / 2 - running_total(total)[period]) / total[period]
        part = np.floor(gone * np.ceil(total / most)[period])
        is_alone = (mass >= 1) | (jump > most / 2)
        interval = _numbered(period, part, np.cumsum(is_alone), is_alone)
        period = period[np.diff(interval, append=-1) != 0]
        return cls(sets.time, _places(interval, jump), period, np.bincount(interval, jump))

    def at(self, times: Array) -> Array:
        """Return the `place` of any times."""
        return _place_at(self.times, self.place, times)

    def pieces(self, outcome: Outcome) -> tuple[Pieces, Array]:
        """Cut the rows, and give the factor by which each piece counts if it has no event.

        A person's successive rows must be adjacent. Their pieces within an interval are one spell.
        If it ends in an event, only that counts. Else, with h the interval's hazard and f the
        spell's part of it, its pieces share ``(exp(h f) - 1) / (exp(h) - 1)``. That is about f, and
        is the spell's odds of an event over those of a whole interval.
        """
        stop = self.at(outcome.time)
        start, goes_on = 0 * stop, np.zeros(len(stop), dtype=bool)
        if outcome.entry is not None:
            start = self.at(outcome.entry)
            goes_on[1:] = _continue(by_person(outcome), np.arange(len(stop)))
        pieces = Pieces.cut(start, stop, np.arange(1.0, len(self.hazard)))
        row, interval = pieces.row, pieces.interval
        part = np.minimum(stop[row] - interval, 1) - np.maximum(start[row] - interval, 0)
        spell = _numbered(np.cumsum(~goes_on)[row], interval)
        whole = np.bincount(spell, part)[spell]
        part *= np.bincount(spell, pieces.is_last & outcome.event[row])[spell] == 0
        hazard = self.hazard[interval]
        return pieces, part * exprel(hazard * whole) / exprel(hazard)


@dataclass(frozen=True, eq=False)
class Steps:
    """Short stretches of time, over which each cause's hazard in an interval is spread."""

    times: Array  # of the events, or of a grid
    place: Array  # of each: the steps that have ended, plus the part of the next that has gone
    interval: Array  # of each step
    part: Array  # (steps, causes), of the interval's hazard

    @classmethod
    def of(cls, periods: Periods, outcome: Outcome, shares: Array, crude: Array) -> Self:
        """Follow the cohort's own hazards, whose sum in each interval is about `crude`.

        A subject with the `crude` hazards then has the curves of Aalen and Johansen.
        """
        sets = RiskSets.build(outcome.time, outcome.event, outcome.entry, 0 * outcome.unit)
        events = sets.at_event(outcome.weight[sets.events], shares[sets.events])
        jumps = hazards_of(events / sets.at_risk(outcome.weight)[:, None])
        interval = np.ceil(periods.place).astype(int) - 1
        step = _numbered(interval, np.ceil(periods.place * _STEPS_IN_INTERVAL))
        interval = interval[np.diff(step, append=-1) != 0]
        part = scatter(step, len(interval), np.ones(len(step)), jumps) / crude[interval].clip(
            1e-300
        )
        return cls(periods.times, _places(step, jumps.sum(axis=1)), interval, part)

    @classmethod
    def each_time(cls, times: Array) -> Self:
        """Make each of these sorted times a step and an interval of its own."""
        return cls(
            times, np.arange(len(times)) + 1.0, np.arange(len(times)), np.ones((len(times), 1))
        )

    def at(self, times: Array) -> Array:
        """Return the `place` of any times."""
        return _place_at(self.times, self.place, times)

    def on_grid(self, grid: Array) -> Self:
        """Hold the places at other times than those of the events."""
        return replace(self, times=grid, place=self.at(grid))


def hazards_of(chance: Array) -> Array:
    """Turn the causes' chances, on the last axis, into hazards that keep their proportions."""
    of_any = np.maximum(chance.sum(axis=-1, keepdims=True), 1e-300)
    return chance / of_any * -np.log1p(-np.minimum(of_any, 1 - LEAST_CHANCE))


def _places(run: Array, jump: Array) -> Array:
    """Add to each jump's run the part of that run's hazard which has gone with it."""
    total = np.bincount(run, jump)
    within = (np.cumsum(jump) - running_total(total)[run]) / total[run].clip(1e-300)
    return run + np.where(np.diff(run, append=-1) != 0, 1, within.clip(0, 1))


def _place_at(known: Array, place: Array, times: Array) -> Array:
    return np.append(0, place)[steps_reached(known, times)]


def _continue(outcome: Outcome, order: Array) -> Array:
    """Mark the rows in `order`, after the first, that go on where the one before left off."""
    before, after = order[:-1], order[1:]
    is_joined = np.asarray(outcome.entry)[after] == outcome.time[before]
    return is_joined & ~outcome.event[before] & (outcome.subject[after] == outcome.subject[before])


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
    goes_on = ((old == new) | (np.isnan(old) & np.isnan(new))).all(axis=1)
    goes_on &= _continue(outcome, order) & (np.diff(outcome.weight[order]) == 0)
    first, last = order[np.append(True, ~goes_on)], order[np.append(~goes_on, True)]
    sample = sample.at(last)
    return replace(sample, outcome=replace(sample.outcome, entry=outcome.entry[first])), last
