"""A two-phase design: who was measured, and what is known of everyone."""

from collections.abc import Collection
from dataclasses import replace
from functools import cached_property, reduce
from itertools import compress

import numpy as np
import pandas as pd

from ..._checks import listing, series
from ..._types import Array
from ...core._description import counted, missing_columns, subject_noun
from ...core._sample import Sample
from ...core._subjects import Subjects
from ...nuisance._many_columns import FEW_COLUMNS
from ...solvers._risk_sets import scatter
from .._nuisance_models import nuisance_frame, time_columns

_WHO = {"events": "subjects with an event", "non_events": "subjects without an event"}
_MOST_DISCARDED = 0.1
_BY_DESIGN = 0.001  # a group that is less likely to go unsampled by chance was left out on purpose


class Sampling:
    """Who was measured in phase two: the subjects none of whose rows lacks a covariate.

    Studies sample by outcome, so `groups` are the subjects without an event, and those with one by
    its observed status. A group that was measured in full needs no model, and is left out. One in
    `small` has too few measured for a model, so it gets one chance and one mean.
    """

    def __init__(self, sample: Sample, *, screens: bool = False) -> None:
        self.sample, self.subjects = sample, Subjects(sample.outcome)
        self.phase_two = sample.incomplete_terms
        self.measured = ~self.subjects.any(sample.incomplete_rows)
        self.measured_rows = self.measured[self.subjects.of_row]
        self.weight = sample.outcome.weight[self.subjects.last_row]
        self._had = _kinds_of_event(sample, self.subjects)
        self.statuses = _by_rarest(self._had)
        groups = {**_merged(self.statuses, self.measured), "non_events": ~self.subjects.has_event}
        self.groups = {name: who for name, who in groups.items() if not self.measured[who].all()}
        n_terms = len(self.phase_two)
        n_terms = 10 if screens and n_terms > FEW_COLUMNS else n_terms  # about as many will be left
        self.least_measured = max(10, 3 * (n_terms + sample.auxiliaries.shape[1]))
        self.small = {
            name
            for name, who in self.groups.items()
            if name not in _WHO and self.measured[who].sum() < self.least_measured
        }

    def who(self, group: str) -> str:
        """Name a group in a message."""
        return _WHO.get(group, f"subjects with an event of {group}")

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
    def phase_one(self) -> Sample:
        """Give the sample without the auxiliaries and strata that not everyone has by design."""
        sample, layout = self.sample, self.sample.layout
        if sampled := {*layout.noise_sources, *sample.lacking_for_weights}:
            known = [coding.name for coding in layout.auxiliaries if coding.name not in sampled]
            layout = (sample := sample.with_auxiliaries(known)).layout
        if not layout.sampled_strata:
            return sample
        is_known = layout.stratum_levels.min(axis=0) >= 0
        levels, code = np.unique(layout.stratum_levels[:, is_known], axis=0, return_inverse=True)
        strata = tuple(compress(layout.strata, is_known))
        layout = replace(layout, strata=strata, stratum_levels=levels)
        return replace(sample, layout=layout, stratum=code.ravel()[sample.stratum])

    @cached_property
    def changing(self) -> dict[str, Array]:
        """Give the phase-one columns that change within subjects."""
        sample, layout = self.phase_one, self.phase_one.layout
        names = [*layout.terms, *(term for coding in layout.auxiliaries for term in coding.terms)]
        columns = zip(names, (*sample.covariates.T, *sample.auxiliaries.T), strict=True)
        hidden = set(np.array(layout.terms, dtype=object)[self.phase_two])
        return {name: x for name, x in columns if name not in hidden and self.subjects.vary(x)}

    def features(
        self, group: str, rows: Array, terms: Array | bool = True, /, **further: Array
    ) -> pd.DataFrame:
        """Return the plug-ins' frame for some rows of a group, with their histories."""
        if group in self.small:
            return pd.DataFrame({"time": np.ones(len(rows))})
        subjects, subject = self.subjects, self.subjects.of_row[rows]
        events = None if group == "non_events" else subjects.last_row[self.groups[group]]
        history = time_columns(self.sample.outcome, subjects.last_row[subject], events)
        if subjects.entry.any():
            history["entry"] = subjects.entry[subject]
        if subjects.n_events.max() > 1:
            history["n_events"] = subjects.n_events[subject]
            for kind, had in self._had.items():
                if 0 < had[self.groups[group]].mean() < 1:
                    history[f"had {kind}"] = had[subject]
        for name, values in self.changing.items():
            first = values[subjects.first_row[subject]]
            history[f"first {name}"] = np.where(np.isnan(first), values[rows], first)
        sample = self.phase_one
        if group == "non_events" and (absent := of_events_only(sample)).any():
            sample = replace(sample, auxiliaries=np.where(absent, 0, sample.auxiliaries))
        return nuisance_frame(sample, rows, history | further, ~self.phase_two & terms)

    @cached_property
    def subject_features(self) -> dict[str, pd.DataFrame]:
        """Give each group's frame with one row a subject, which both its models share."""
        last = self.subjects.last_row
        return {name: self.features(name, last[who]) for name, who in self.groups.items()}

    def fold(self, group: str, rows: Array) -> Array | None:
        """Return the folds of a group's rows."""
        return None if self.sample.fold is None or group in self.small else self.sample.fold[rows]

    def by_group(self, values: Array) -> dict[str, tuple[Array, Array]]:
        """Return the positions in X of each group's measured subjects, with their values."""
        rows = self.sample.positions[self.subjects.last_row]
        kept = {name: who & self.measured for name, who in self.groups.items()}
        return {name: (rows[who], values[who]) for name, who in kept.items()}

    def by_unit(self, by_subject: Array, factor: Array | None = None) -> Array:
        """Sum the subjects' values, each times any `factor`, into shape (units, results)."""
        outcome = self.sample.outcome
        factor = np.ones(len(by_subject)) if factor is None else factor
        return scatter(outcome.unit[self.subjects.last_row], outcome.n_units, factor, by_subject)

    @property
    def names(self) -> str:
        """Name the phase-two columns in a message."""
        return listing(name for name, _ in missing_columns(self.sample))

    @property
    def sentence(self) -> str:
        """Say in a report how many were measured."""
        columns = series(name for name, _ in missing_columns(self.sample))
        everyone = counted(self.subjects.size, subject_noun(self.sample.outcome))
        return f"The data on {columns} were complete for {self.measured.sum():,} of the {everyone}."


def of_events_only(sample: Sample) -> Array:
    """Mark the auxiliaries that only events have, such as a marker of their cause."""
    is_seen, event = ~np.isnan(sample.auxiliaries), sample.outcome.event
    return np.asarray(is_seen[event].any(axis=0) & ~is_seen[~event].any(axis=0) & ~event.all())


def is_scattered(seen: Array, is_complete: Array) -> bool:
    """Tell whether the complete rows leave out much of what the incomplete columns hold."""
    return bool(seen[~is_complete].sum() > _MOST_DISCARDED * seen.sum())


def left_out_by_design(measured: Array, groups: Collection[Array]) -> Array:
    """Mark the groups with nobody measured, if even the lowest sampling rate cannot explain it."""
    size, count = np.array([[who.sum(), measured[who].sum()] for who in groups]).T
    least = (count[count > 0] / size[count > 0]).min(initial=1)
    return (count == 0) & ((1 - least) ** size < _BY_DESIGN)


def _kinds_of_event(sample: Sample, subjects: Subjects) -> dict[str, Array]:
    """Mark the subjects that had each kind of event."""
    outcome = sample.outcome
    if outcome.is_single:
        return {"events": subjects.has_event}
    labels = enumerate(outcome.causes)
    had = {f"cause {listing([cause])}": subjects.any(outcome.cause == at) for at, cause in labels}
    return had | {"unknown cause": subjects.any(outcome.unknown)}


def _by_rarest(had: dict[str, Array]) -> dict[str, Array]:
    """Put each subject with its rarest known cause, which is what a study would sample it for."""
    statuses, is_placed = {}, np.zeros(1, dtype=bool)
    for kind in sorted(had, key=lambda name: (name == "unknown cause", had[name].sum())):
        statuses[kind], is_placed = had[kind] & ~is_placed, had[kind] | is_placed
    return {kind: statuses[kind] for kind in had if statuses[kind].any()}


def _merged(statuses: dict[str, Array], measured: Array) -> dict[str, Array]:
    """Let the largest status that has anybody measured stand for those that have nobody."""
    groups = {name: who for name, who in statuses.items() if measured[who].any()}
    if not groups:
        return statuses
    largest = max(groups, key=lambda name: groups[name].sum())
    empty = (who for name, who in statuses.items() if name not in groups)
    return groups | {largest: reduce(np.logical_or, empty, groups[largest])}
