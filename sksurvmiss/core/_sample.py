"""X and y as the plain arrays that a fit works on."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from .._types import Array
from ..inputs._coding import Coding
from ..inputs._frame import as_frame
from ..inputs._layout import Layout, encode, named
from ..inputs._target import THIS, read_fields
from ..inputs._vectors import check_same_index, read_weights
from ..solvers._arrays import distinct
from ..solvers._risk_sets import scatter

NO_CAUSE = -1


@dataclass(frozen=True, eq=False)
class Outcome:
    """What y says of each row, with labels turned into codes.

    A unit is a cluster if there are clusters, else a subject, else a row. Codes keep their
    meaning when rows are taken out.

    For an event between visits, `time` is the midpoint of its `bounds`. That serves to sort, group
    and summarise rows, but no model may be fitted to it.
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
    dropout: Array | None = None  # marks the censored rows for which weights are to make up
    dropout_labels: tuple[Any, ...] = ()  # the target's causes that count as censored
    bounds: Array | None = None  # (rows, 2), both `time` if that is exact or censored; or None

    @property
    def lower(self) -> Array:
        """Give the last time at which each row was known to be free of the event."""
        return self.time if self.bounds is None else self.bounds[:, 0]

    @property
    def upper(self) -> Array:
        """Give the time at which each row's event was found, or it was censored."""
        return self.time if self.bounds is None else self.bounds[:, 1]

    @property
    def between(self) -> Array:
        """Mark the events that are known only to lie between two times."""
        return self.lower < self.upper

    @property
    def seen_times(self) -> Array:
        """List the distinct times at which rows were seen."""
        if self.bounds is None:
            return np.unique(self.time)
        return np.unique(np.append(self.upper, self.lower[self.lower > 0]))

    @property
    def unknown(self) -> Array:
        """Mark the events of unknown cause."""
        return self.event & (self.cause == NO_CAUSE)

    @property
    def exits(self) -> Array:
        """Mark the rows that end in an event, or in a dropout that is weighted away."""
        return self.event if self.dropout is None else self.event | self.dropout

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
        names = ["time", "entry", "event", "cause", "weight", "subject", "unit"]
        names += ["sampling_probability", "cause_known_probability", "dropout", "bounds"]
        values = {name: v for name in names if (v := getattr(self, name)) is not None}
        return replace(self, **{name: v.take(rows, axis=0) for name, v in values.items()})

    def censoring(self, labels: tuple[Any, ...]) -> Self:
        """Count the events of these causes as censored."""
        if not labels:
            return self
        is_kept = np.array([label not in labels for label in self.causes.tolist()], dtype=bool)
        code = np.append(np.where(is_kept, is_kept.cumsum() - 1, NO_CAUSE), NO_CAUSE)[self.cause]
        event, causes = self.unknown | (code >= 0), self.causes[is_kept]
        return replace(self, event=event, cause=code, causes=causes, dropout_labels=labels)

    def event_rank(self, rows: Array) -> Array:
        """Return the positions among the events of rows that have one."""
        return self.event.cumsum().take(rows) - 1

    def count_units(self, rows: Array | slice = slice(None)) -> int:
        """Count the units that have any of these rows."""
        return int(np.count_nonzero(np.bincount(self.unit[rows])))

    def count_clusters(self, rows: Array | slice = slice(None)) -> int:
        """Count the clusters that have any of these rows; 0 if the units are not clusters."""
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


def read_outcome(y: Any, sample_weight: Any = None, *, exact_for: str | None = THIS) -> Outcome:
    """Check y and the weights, and code their labels. `exact_for` is as in `read_fields`."""
    fields = read_fields(y, exact_for=exact_for)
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
    time, bounds = fields["time"], None
    if "upper" in fields and ((upper := np.where(event, fields["upper"], time)) > time).any():
        time, bounds = (time + upper) / 2, np.column_stack([time, upper])
    return Outcome(
        time=time,
        bounds=bounds,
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


@dataclass(frozen=True)
class Provenance:
    """What a fit was given and left out. Rows of weight 0 enter no count but `n_absent`."""

    n_absent: int
    n_rows: int  # these four are from before any incomplete case was left out
    n_subjects: int
    n_unknown: int  # events of unknown cause
    missing: tuple[tuple[str, int], ...]  # each covariate that has NaN, and in how many rows
    left_for_cause: int  # subjects
    left_for_covariates: int  # further subjects
    is_weighted: bool  # whether the user's weights differ between the rows that are fitted
    equal_clusters: bool
    is_imputed: bool = False  # whether they are one of the completed data sets of an imputation


@dataclass(frozen=True, eq=False)
class Sample:
    """X and y as arrays, row for row."""

    layout: Layout
    outcome: Outcome
    covariates: Array
    auxiliaries: Array  # NaN where not measured
    stratum: Array
    fold: Array | None = None  # for cross-fitting
    row: Array | None = None  # None while the rows are those of X
    provenance: Provenance | None = None  # None if an earlier release stored it
    test_stratum: Array | None = None  # within which a test compares the groups of curves

    @property
    def positions(self) -> Array:
        """Give each row's position in X."""
        return np.arange(len(self.stratum)) if self.row is None else self.row

    def take(self, rows: Array) -> Self:
        """Keep the rows that a mask marks."""
        return self if rows.all() else self.at(rows)

    def at(self, rows: Array) -> Self:
        """Keep the rows at these positions."""
        rows = np.flatnonzero(rows) if rows.dtype == bool else rows
        return replace(
            self,
            outcome=self.outcome.take(rows),
            covariates=self.covariates.take(rows, axis=0),
            auxiliaries=self.auxiliaries.take(rows, axis=0),
            stratum=self.stratum.take(rows),
            row=self.positions.take(rows),
            fold=None if self.fold is None else self.fold.take(rows),
            test_stratum=None if self.test_stratum is None else self.test_stratum.take(rows),
        )

    def columns(self, names: Collection[str]) -> dict[Coding, Array]:
        """Give the terms of these columns, whichever role each has."""
        layout, found = self.layout, {}
        for at, coding in enumerate(layout.strata):
            if coding.name in names:
                code = layout.stratum_levels[self.stratum, at, None]
                dummies = np.where(code < 0, np.nan, code == np.arange(1, len(coding.terms) + 1))
                found[coding.name] = coding, dummies
        for codings, values in [
            (layout.covariates, self.covariates),
            (layout.auxiliaries, self.auxiliaries),
        ]:
            ends = np.cumsum([len(coding.terms) for coding in codings], dtype=int)
            pairs = zip(codings, np.hsplit(values, ends), strict=False)
            found |= {coding.name: (coding, terms) for coding, terms in pairs}
        return dict(found[name] for name in names)

    def with_auxiliaries(self, names: Collection[str]) -> Self:
        """Make these columns the only auxiliaries."""
        columns = self.columns(names)
        values = np.hstack([self.auxiliaries[:, :0], *columns.values()])
        layout = replace(self.layout, auxiliaries=tuple(columns), noise_sources=(), weighted_by=())
        return replace(self, layout=layout, auxiliaries=values)

    @property
    def lacking_for_weights(self) -> dict[str, Array]:
        """Mark the NaN of each column that has any, and that weights need."""
        columns = self.columns(self.layout.weighted_by) if self.layout.weighted_by else {}
        lacking = {coding.name: np.isnan(terms.sum(axis=1)) for coding, terms in columns.items()}
        return {name: rows for name, rows in lacking.items() if rows.any()}

    @property
    def incomplete_rows(self) -> Array:
        """Mark the rows that lack a covariate, their group, or a column that weights need."""
        rows = np.isnan(np.einsum("ij->i", self.covariates))  # which is faster than `any`
        rows &= not self.layout.takes_nan
        for lacking in self.lacking_for_weights.values():
            rows |= lacking
        lacks = self.layout.lacks_strata
        return rows | lacks[self.stratum] if lacks.any() else rows

    @property
    def incomplete_terms(self) -> Array:
        """Mark the terms that some row lacks."""
        return np.isnan(np.einsum("ij->j", self.covariates)) & (not self.layout.takes_nan)

    def stratum_maximum(self, values: Array) -> Array:
        """Return the largest of the rows' values in each stratum."""
        largest = np.full(len(self.layout.stratum_levels), -np.inf)
        np.maximum.at(largest, self.stratum, values)
        return largest

    @property
    def first_entries(self) -> Array:
        """Give each stratum's first entry time; infinity if it has no row."""
        entry = np.zeros(len(self.stratum)) if self.outcome.entry is None else self.outcome.entry
        return -self.stratum_maximum(-entry)

    def stratum_varies(self, values: Array) -> Array:
        """Mark the strata whose rows differ in these values."""
        return self.stratum_maximum(values) > -self.stratum_maximum(-values)

    def without_subjects(self, rows: Array) -> Self:
        """Remove every row of the subjects that have any of the marked rows."""
        if not rows.any():
            return self
        subject = self.outcome.subject
        return self.take(np.bincount(subject, rows).take(subject) == 0)

    def measured(self) -> Self:
        """Keep the subjects that lack no covariate."""
        return self.without_subjects(self.incomplete_rows)

    def only_cause(self, cause: int) -> Self:
        """Keep the events that are known to have one cause, and censor all others."""
        if len(self.outcome.causes) == 1:
            return self
        event, causes = self.outcome.cause == cause, self.outcome.causes[[cause]]
        code = np.where(event, 0, NO_CAUSE)
        return replace(self, outcome=replace(self.outcome, event=event, cause=code, causes=causes))

    def with_scaled_units(self, factor: Array) -> Self:
        """Multiply the weights of each unit by its own factor."""
        outcome = replace(self.outcome, weight=self.outcome.weight * factor[self.outcome.unit])
        return replace(self, outcome=outcome.with_unit_mean_weight())

    def without_unit(self, unit: int) -> Self:
        """Return the sample as it would be had one unit not been observed."""
        rest = self.take(self.outcome.unit != unit)
        return replace(rest, outcome=rest.outcome.with_unit_mean_weight())


def read_rows(
    X: Any, y: Any, sample_weight: Any = None, *, exact_for: str | None = THIS
) -> tuple[pd.DataFrame, Outcome]:
    """Read X and y, row for row. `exact_for` is as in `read_fields`."""
    frame, outcome = as_frame(X), read_outcome(y, sample_weight, exact_for=exact_for)
    if len(frame) != len(outcome.time):
        raise ValueError(
            f"X has {len(frame)} rows, but y has {len(outcome.time)}. "
            "Build both from the same rows."
        )
    check_same_index({"X": X, "sample_weight": sample_weight})
    return without_absent(frame, outcome), outcome


def without_absent(frame: pd.DataFrame, outcome: Outcome) -> pd.DataFrame:
    """Copy a real row over those of weight 0, which hides their values and keeps all positions."""
    if not (is_absent := outcome.weight == 0).any():
        return frame
    return frame.iloc[np.where(is_absent, is_absent.argmin(), np.arange(len(frame)))]


def read_sample(
    frame: pd.DataFrame, layout: Layout, outcome: Outcome, *, allow_nan: bool = False
) -> Sample:
    """Encode X beside its outcome, leaving out the rows of weight zero."""
    frame = named(frame)
    sample = Sample(
        layout=layout,
        outcome=outcome,
        covariates=encode(frame, layout.covariates) if allow_nan else layout.read_covariates(frame),
        auxiliaries=encode(frame, layout.auxiliaries),
        stratum=layout.read_strata(frame, allow_nan=bool(layout.lacks_strata.any())),
    )
    return sample.take(outcome.weight > 0)
