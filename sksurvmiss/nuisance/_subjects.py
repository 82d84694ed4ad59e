"""Subjects as the things that a two-phase design samples."""

import numpy as np

from .._types import Array
from ..data._outcome import Outcome
from ..solvers._risk_sets import scatter


class Subjects:
    """The subjects of some rows, numbered from 0, each described by its last row."""

    def __init__(self, outcome: Outcome) -> None:
        present = np.bincount(outcome.subject) > 0
        self.of_row, self.size = (np.cumsum(present) - 1)[outcome.subject], int(present.sum())
        self.time = np.full(self.size, -np.inf)
        np.maximum.at(self.time, self.of_row, outcome.time)
        ends = np.flatnonzero(outcome.time == self.time[self.of_row])
        self.last_row = np.empty(self.size, dtype=int)
        self.last_row[self.of_row[ends]] = ends
        self.entry = np.zeros(self.size)
        if outcome.entry is not None:
            self.entry[:] = np.inf
            np.minimum.at(self.entry, self.of_row, outcome.entry)
        self.has_event = self.any(outcome.event)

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
