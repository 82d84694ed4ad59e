"""A column that changes within subjects: each value depends on the one in the row before."""

import numpy as np

from ..._types import Array
from ...data._outcome import Outcome
from ._conditionals import N_CANDIDATES, Ordered, Unordered

Conditional = Ordered | Unordered


class Runs:
    """The unbroken runs of a subject's rows that lack the column. Each is drawn as a whole."""

    def __init__(self, outcome: Outcome, is_missing: Array) -> None:
        order = np.lexsort((outcome.time, outcome.subject))
        goes_on = np.diff(outcome.subject[order]) == 0
        self.previous, following = np.full((2, len(order)), -1)
        self.previous[order[1:][goes_on]] = order[:-1][goes_on]
        following[order[:-1][goes_on]] = order[1:][goes_on]
        self.rows = order[is_missing[order]]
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

        log_weight, at = np.zeros((N_CANDIDATES, len(self.last))), self.following >= 0
        rows = self.following[at]
        X_next = given(rows, candidates[:, self.last[at]])
        log_chance = later.log_chance(X_next, np.tile(code[rows], N_CANDIDATES))
        log_weight[:, at] = log_chance.reshape(N_CANDIDATES, -1)
        return candidates, log_weight
