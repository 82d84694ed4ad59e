"""The target as the plain arrays that the rest of the package works with."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from .._types import Array
from ..solvers._codes import distinct
from ..solvers._risk_sets import scatter
from ._fields import read_fields
from ._vectors import read_weights

NO_CAUSE = -1


@dataclass(frozen=True, eq=False)
class Outcome:
    """What y says of each row, with labels turned into codes.

    A unit is a cluster if there are clusters, else a subject, else a row. Codes keep their
    meaning when rows are taken out.
    """

    time: Array
    entry: Array | None
    event: Array
    cause: Array  # position in `causes`; NO_CAUSE if censored or unknown
    weight: Array
    sampling_probability: Array | None
    subject: Array
    unit: Array
    causes: Array
    unit_labels: Array
    has_causes: bool
    has_clusters: bool
    cause_known_probability: Array | None = None

    @property
    def unknown(self) -> Array:
        """Mark the events of unknown cause."""
        return self.event & (self.cause == NO_CAUSE)

    @property
    def is_single(self) -> bool:
        """Tell whether all events are known to be of one kind."""
        return len(self.causes) == 1 and not self.unknown.any()

    @property
    def n_units(self) -> int:
        """Count the units, including those with no row left."""
        return len(self.unit_labels)

    @property
    def unit_name(self) -> str:
        """Name the kind of unit in a message."""
        return "cluster" if self.has_clusters else "subject"

    @property
    def status(self) -> Array:
        """Code censored rows 0, unknown causes 1, and the known causes from 2."""
        return np.where(self.event, self.cause + 2, 0)

    def take(self, rows: Array) -> Self:
        """Keep the rows that a mask marks, or those at the given positions."""
        rows = np.flatnonzero(rows) if rows.dtype == bool else rows
        names = ("time", "entry", "event", "cause", "weight", "sampling_probability")
        values = {
            name: getattr(self, name)
            for name in (*names, "cause_known_probability", "subject", "unit")
        }
        return replace(self, **{name: v.take(rows) for name, v in values.items() if v is not None})

    def event_rank(self, rows: Array) -> Array:
        """Return the positions among the events of rows that have one."""
        return self.event.cumsum().take(rows) - 1

    def count_units(self, rows: Array | slice = slice(None)) -> int:
        """Count the units that have any of these rows."""
        return int(np.count_nonzero(np.bincount(self.unit[rows])))

    def count_clusters(self, rows: Array | slice = slice(None)) -> int:
        """Count likewise, if the units are clusters."""
        return self.count_units(rows) if self.has_clusters else 0

    def sum_by_unit(self, values: Array, rows: Array | slice = slice(None)) -> Array:
        """Add up values of the given rows, into shape (units, ...)."""
        return scatter(self.unit[rows], self.n_units, np.ones(len(values)), values)

    def subject_weight(self) -> Array:
        """Spread each subject's weight over its rows, so that splitting a row adds none."""
        return self.weight / np.bincount(self.subject)[self.subject]

    def with_unit_mean_weight(self) -> Self:
        """Rescale the weights so that the average subject weighs 1."""
        n_rows = np.bincount(self.subject)
        total = (self.weight / n_rows.take(self.subject) if n_rows.max() > 1 else self.weight).sum()
        return replace(self, weight=self.weight * (np.count_nonzero(n_rows) / total))

    def with_equal_clusters(self) -> Self:
        """Divide each weight by its cluster's number of subjects."""
        _, one_row_each = np.unique(self.subject, return_index=True)
        return replace(self, weight=self.weight / np.bincount(self.unit[one_row_each])[self.unit])


def read_outcome(y: Any, sample_weight: Any = None) -> Outcome:
    """Check y and the weights, and code their labels."""
    fields = read_fields(y)
    event, n_rows = fields["event"], len(fields["event"])
    weight = read_weights(sample_weight, n_rows, times=fields.get("weight", 1.0))

    # A row of weight zero is as good as absent, so it cannot introduce a cause.
    known = np.flatnonzero(event & fields.get("cause_known", True) & (weight > 0))
    cause = np.full(n_rows, NO_CAUSE)
    labels = fields["cause"].take(known) if "cause" in fields else np.ones(len(known), dtype=int)
    causes, cause[known] = distinct(labels)

    unit_labels = unit = subject = np.arange(n_rows)
    if "subject" in fields:
        unit_labels, subject = distinct(fields["subject"])
        unit = subject
    if "cluster" in fields:
        unit_labels, unit = distinct(fields["cluster"])
    return Outcome(
        time=fields["time"],
        entry=fields.get("entry"),
        event=event,
        cause=cause,
        weight=weight,
        sampling_probability=fields.get("sampling_probability"),
        subject=subject,
        unit=unit,
        causes=causes,
        unit_labels=unit_labels,
        has_causes="cause" in fields,
        has_clusters="cluster" in fields,
        cause_known_probability=fields.get("cause_known_probability"),
    )
