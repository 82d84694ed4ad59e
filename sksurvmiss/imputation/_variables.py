"""What is drawn for one column: a value for each row, visit, subject or cluster."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import sparse

from .._types import Array
from ..core._sample import Outcome
from ..core._subjects import Subjects
from ..solvers._risk_sets import scatter
from ._columns import Column
from ._conditionals import N_CANDIDATES, Ordered, Unordered

Conditional = Ordered | Unordered

_RARE = 0.1  # of the measured values. A number that is rarer does not come again by chance.
_MOST_ROWS = 1.5  # for each visit found, up to which the rows are taken as they are
_SHARED = 10  # rows that start at one time, from which that time is judged alone
_BY_CHANCE = 1e-3  # under this chance, values that agree within clusters are the clusters' own


def visits(column: Column, outcome: Outcome) -> tuple[Array, Array]:
    """Return each row's visit, and each visit's first row. A subject's visits come in order.

    Rows are also cut where other columns change, or to make periods. So a row that repeats the one
    before it, with the same value or NaN again, is a visit only if others change at that time,
    and one is due by the usual gap.
    """
    order = np.lexsort((outcome.time, outcome.subject))
    code, is_first = column.code[order], np.diff(outcome.subject[order], prepend=-1) != 0
    start = np.zeros(len(order)) if outcome.entry is None else outcome.entry[order]
    is_visit = is_first | (np.diff(code, prepend=-1) != 0)
    may_be_visit = is_visit.copy()
    may_be_visit[~is_first] |= _is_visiting_time(start[~is_first], is_visit[~is_first])
    changes, span = np.flatnonzero(is_visit), np.cumsum(is_visit) - 1
    length = outcome.time[order][np.append(changes[1:], len(code)) - 1] - start[changes]
    is_complete = np.append(~is_first[changes[1:]], False)  # it ends in a change

    value = code[changes]
    share = np.bincount(value + 1)[value + 1] / np.count_nonzero(value >= 0)
    is_one_visit = column.is_ordered & (value >= 0) & (share < _RARE)
    gap = _usual_gap(length, is_complete, value < 0, is_one_visit)

    # The row nearest to each multiple of the gap is a visit, unless the span's end stands for it.
    elapsed, end = (start - start[changes][span]) / gap, length[span] / gap
    due = np.round(elapsed)
    miss = np.abs(elapsed - due)
    is_end = np.where(is_complete[span], end - due < 0.5, np.abs(end - due) < miss)
    rows = np.flatnonzero((due > 0) & ~is_end & ~is_one_visit[span] & may_be_visit)
    rows = rows[np.lexsort((miss[rows], due[rows], span[rows]))]
    is_visit[rows[(np.diff([span[rows], due[rows]], prepend=-1) != 0).any(axis=0)]] = True
    if may_be_visit.sum() < _MOST_ROWS * is_visit.sum():  # so those are the visits, if uneven ones
        is_visit |= may_be_visit & ~is_one_visit[span]
    return (np.cumsum(is_visit) - 1)[np.argsort(order)], order[is_visit]


def _is_visiting_time(start: Array, is_change: Array) -> Array:
    """Mark the rows that start at a time when the column changes at over a fifth its usual rate.

    The times that few rows share are judged together.
    """
    _, code, count = np.unique(start, return_inverse=True, return_counts=True)
    code = np.where(count[code] < _SHARED, len(count), code)
    rate = np.bincount(code, is_change)[code] / np.bincount(code)[code]
    return rate >= 0.2 * rate[is_change].mean()


def _usual_gap(length: Array, is_complete: Array, is_missing: Array, is_one_visit: Array) -> float:
    """Estimate the time between visits, from the spans over which a column stays the same."""
    if (is_one_visit & is_complete).sum() > (~is_missing & is_complete).sum() / 2:
        return float(np.median(length[is_one_visit & is_complete]))
    # A level may outlast many visits. NaN ends at each with the chance of being measured.
    lacking = length[is_missing & is_complete]
    by_nan = lacking.mean() * np.average(~is_missing, weights=length) if len(lacking) else 0.0
    return float(max(np.quantile(length[is_complete], 0.1), by_nan))


class Runs:
    """The unbroken runs of a subject's visits that lack the column. Each is drawn as a whole.

    Here a row is a visit, and a subject's visits come in order.
    """

    def __init__(self, subject: Array, is_missing: Array) -> None:
        goes_on, at = np.diff(subject) == 0, np.arange(len(subject))
        self.previous = np.where(np.append(False, goes_on), at - 1, -1)
        following = np.where(np.append(goes_on, False), at + 1, -1)
        self.rows = np.flatnonzero(is_missing)
        begins = (self.previous[self.rows] < 0) | ~is_missing[self.previous[self.rows]]
        self.run = np.cumsum(begins) - 1
        self.place = np.arange(len(self.rows)) - np.flatnonzero(begins)[self.run]
        self.last = np.flatnonzero(np.append(begins[1:], True))  # of each run, among `rows`
        self.following = following[self.rows[self.last]]

    def propose(
        self,
        models: tuple[Conditional, Conditional],
        X: Array,
        features: Array,
        code: Array,
        weight: Array,
        rng: np.random.Generator,
    ) -> tuple[Array, Array]:
        """Refit the models of first and of later rows, and simulate each run forwards.

        Returns the codes in shape (candidates, rows), with the current ones first. A candidate's
        log weight, by run, is the chance that it gives to the measured value that follows it.
        """

        def given(rows: Array, before: Array) -> Array:
            rows = np.broadcast_to(rows, before.shape).ravel()
            return np.hstack([X[rows], X[self.previous[rows], 1:], features[before.ravel()]])

        (first, later), is_first = models, self.previous < 0
        first.refit(X[is_first], code[is_first], weight[is_first], None, rng)
        rows = np.flatnonzero(~is_first)
        later.refit(given(rows, code[self.previous[rows]]), code[rows], weight[rows], None, rng)

        candidates = np.tile(code[self.rows], (N_CANDIDATES, 1))
        new, chance = candidates[1:], rng.random((N_CANDIDATES - 1, len(self.rows)))
        at = np.flatnonzero(is_first[self.rows])
        drawn = first.quantile(np.tile(X[self.rows[at]], (len(new), 1)), chance[:, at].ravel())
        new[:, at] = drawn.reshape(len(new), -1)
        for place in range(self.place.max() + 1):
            at = np.flatnonzero((self.place == place) & ~is_first[self.rows])
            rows = self.rows[at]
            before = new[:, at - 1] if place else np.tile(code[self.previous[rows]], (len(new), 1))
            drawn = later.quantile(given(rows, before), chance[:, at].ravel())
            new[:, at] = drawn.reshape(len(new), -1)

        log_weight = np.zeros((N_CANDIDATES, len(self.last)))
        at = np.flatnonzero(self.following >= 0)
        rows = self.following[at]
        X_next = given(rows, candidates[:, self.last[at]])
        log_chance = later.log_chance(X_next, np.tile(code[rows], N_CANDIDATES))
        log_weight[:, at] = log_chance.reshape(N_CANDIDATES, -1)
        return candidates, log_weight


@dataclass(frozen=True, eq=False)
class Variable:
    """The values to draw for one column.

    An owner is a row, a visit, a subject or a cluster: whatever has one value of the column.
    """

    owner: Array  # of each row; -1 for rows that have no such value
    lead: Array  # the first row of each owner
    code: Array  # of each row, with an owner's measured value given to all its rows
    missing: Array  # the owners that have none
    rows: Array  # of those owners, owner by owner
    cell: Array  # for each of those, its owner's position in `missing`
    level: str  # "row", "visit", "subject", "cluster" or "event"
    averaging: sparse.csr_array | None = None  # from the rows to the owners' first rows
    runs: Runs | None = None  # if the column changes within subjects

    @classmethod
    def of(cls, code: Array, owner: Array, first: Array, level: str) -> Self:
        """Describe a column, given the rows at which subjects begin."""
        lead = first[np.unique(owner[first], return_index=True)[1]]
        by_owner = np.full(len(lead) + 1, -1)
        by_owner[owner[code >= 0]] = code[code >= 0]
        missing = np.flatnonzero(by_owner[:-1] < 0)
        rows = np.flatnonzero((by_owner[owner] < 0) & (owner >= 0))
        rows, averaging = rows[np.argsort(owner[rows], kind="stable")], None
        if level in ("subject", "cluster"):
            share = 1 / np.bincount(owner[first])[owner[first]]
            averaging = sparse.csr_array((share, (owner[first], first)), (len(lead), len(owner)))
        cell = np.searchsorted(missing, owner[rows])
        return cls(owner, lead, by_owner[owner], missing, rows, cell, level, averaging)


def read_variable(column: Column, outcome: Outcome, subjects: Subjects) -> Variable:
    """Find the largest owner within which a column's measured values never differ."""
    rows, seen = np.arange(len(column.code)), column.code >= 0
    if _varies(column.code, subjects.of_row):
        visit, first = visits(column, outcome)
        runs = Runs(subjects.of_row[first], ~seen[first])
        return replace(Variable.of(column.code, visit, first, "visit"), runs=runs)
    unit = np.unique(outcome.unit, return_inverse=True)[1]
    n_agreeing = len(np.unique(subjects.of_row[seen])) - len(np.unique(unit[seen]))
    chance = np.sum((np.bincount(column.code[seen]) / seen.sum()) ** 2) ** n_agreeing
    if chance < _BY_CHANCE and not _varies(column.code, unit):
        return Variable.of(column.code, unit, subjects.first_row, "cluster")
    if subjects.size < len(rows):
        return Variable.of(column.code, subjects.of_row, subjects.first_row, "subject")
    return Variable.of(column.code, rows, rows, "row")


def of_events(column: Column, event: Array) -> Variable:
    """Return the variable of a column that only events have."""
    owner = np.where(event, np.cumsum(event) - 1, -1)
    return Variable.of(column.code, owner, np.flatnonzero(event), "event")


def _varies(code: Array, owner: Array) -> bool:
    by_owner, seen = np.zeros(owner.max() + 1, dtype=int), code >= 0
    by_owner[owner[seen]] = code[seen]
    return bool((by_owner[owner[seen]] != code[seen]).any())


def innovations(X: Array, outcome: Outcome, variable: Variable) -> Array:
    """Sum, by owner, how much more some columns changed than the time at risk would suggest.

    Later values say something of a fixed column, as when the sicker are treated sooner. But they
    also show that the subject lived on, which the likelihood counts already. This sum does not.
    """
    order = np.lexsort((outcome.time, outcome.subject))
    change, goes_on = np.zeros(X.shape), np.diff(outcome.subject[order]) == 0
    goes_on &= ~outcome.event[order[:-1]]  # what an event changes is part of the outcome
    change[order[:-1][goes_on]] = np.diff(X[order], axis=0)[goes_on]
    duration = outcome.time - (0 if outcome.entry is None else outcome.entry)
    state = np.column_stack([np.ones(len(X)), X])
    rate = np.linalg.lstsq(state.T * duration @ state, state.T @ change, rcond=None)[0]
    change -= duration[:, None] * (state @ rate)
    return scatter(variable.owner, len(variable.lead), np.ones(len(X)), change)
