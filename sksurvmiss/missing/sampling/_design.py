"""A two-phase design: who was measured, and what is known of everyone."""

from functools import cached_property

import numpy as np
import pandas as pd

from ..._checks import listing
from ..._types import Array
from ...data._sample import Sample
from ...data._subjects import Subjects
from .._features import nuisance_frame


class Sampling:
    """The design. A subject is measured if none of its rows lacks a covariate.

    `groups` holds the subjects with events and those without, but not a group that was measured
    in full, which needs no model.
    """

    def __init__(self, sample: Sample) -> None:
        self.sample, self.subjects = sample, Subjects(sample.outcome)
        missing = np.isnan(sample.covariates)
        self.phase_two = np.asarray(missing.any(axis=0))
        self.measured = ~self.subjects.any(np.asarray(missing.any(axis=1)))
        self.measured_rows = self.measured[self.subjects.of_row]
        self.weight = sample.outcome.weight[self.subjects.last_row]
        groups = {"events": self.subjects.has_event, "non_events": ~self.subjects.has_event}
        self.groups = {name: who for name, who in groups.items() if not self.measured[who].all()}

    def who(self, group: str) -> str:
        """Name a group in a message."""
        return "subjects with an event" if group == "events" else "subjects without an event"

    def known_chance(self) -> Array | None:
        """Return each subject's chance of being measured, if the target gives it."""
        chance = self.sample.outcome.sampling_probability
        if chance is not None and self.subjects.vary(chance):
            raise ValueError(
                "`sampling_probability` differs between the rows of a subject. It is the subject "
                "that gets sampled, so give all its rows one value."
            )
        return None if chance is None else chance[self.subjects.last_row]

    @cached_property
    def changing(self) -> dict[str, Array]:
        """Give the phase-one columns that change within subjects."""
        sample, layout = self.sample, self.sample.layout
        names = [*layout.terms, *(term for coding in layout.auxiliaries for term in coding.terms)]
        columns = zip(names, (*sample.covariates.T, *sample.auxiliaries.T), strict=True)
        hidden = np.array(layout.terms, dtype=object)[self.phase_two]
        return {
            n: values for n, values in columns if n not in hidden and self.subjects.vary(values)
        }

    def features(self, rows: Array, **further: Array) -> pd.DataFrame:
        """Return the plug-ins' frame for the rows at these positions, with their histories."""
        subjects, own = self.subjects, self.subjects.of_row[rows]
        history = {"time": subjects.time[own]}
        if subjects.entry.any():
            history["entry"] = subjects.entry[own]
        if subjects.n_events.max() > 1:
            history["n_events"] = subjects.n_events[own]
        for name, values in self.changing.items():
            first = values[subjects.first_row[own]]
            history[f"first {name}"] = np.where(np.isnan(first), values[rows], first)
        return nuisance_frame(self.sample, rows, history | further, ~self.phase_two)

    @cached_property
    def subject_features(self) -> dict[str, pd.DataFrame]:
        """Give each group's frame with one row a subject, which both its models share."""
        last = self.subjects.last_row
        return {name: self.features(last[who]) for name, who in self.groups.items()}

    def fold(self, rows: Array) -> Array | None:
        """Return the folds of these rows."""
        return None if self.sample.fold is None else self.sample.fold[rows]

    def by_group(self, values: Array) -> dict[str, tuple[Array, Array]]:
        """Return the positions in X of each group's measured subjects, with their values."""
        rows = self.sample.positions[self.subjects.last_row]
        kept = {name: who & self.measured for name, who in self.groups.items()}
        return {name: (rows[own], values[own]) for name, own in kept.items()}

    def by_unit(self, by_subject: Array) -> Array:
        """Add up the subjects' values."""
        return self.sample.outcome.sum_by_unit(by_subject, self.subjects.last_row)

    @property
    def names(self) -> str:
        """Name the phase-two columns in a message."""
        columns = [c.name for c in self.sample.layout.covariates for _ in c.terms]
        return listing(dict.fromkeys(np.array(columns)[self.phase_two]))
