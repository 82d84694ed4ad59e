"""The rows that a fit works on."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from .._types import Array
from ._frame import as_frame
from ._layout import Layout, encode, named
from ._outcome import NO_CAUSE, Outcome, read_outcome
from ._provenance import Provenance
from ._vectors import check_same_index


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
        )

    @property
    def incomplete_rows(self) -> Array:
        """Mark the rows that lack a covariate. Sums find them faster than `any` does."""
        return np.isnan(np.einsum("ij->i", self.covariates))

    @property
    def incomplete_terms(self) -> Array:
        """Mark the terms that some row lacks."""
        return np.isnan(np.einsum("ij->j", self.covariates))

    def stratum_maximum(self, values: Array) -> Array:
        """Return the largest of the rows' values in each stratum."""
        largest = np.full(len(self.layout.stratum_levels), -np.inf)
        np.maximum.at(largest, self.stratum, values)
        return largest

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
        """Count the events that are known to have one cause, and end other rows with none."""
        outcome, own = self.outcome, self.outcome.cause == cause
        if len(outcome.causes) == 1:
            return self
        code = np.where(own, 0, NO_CAUSE)
        return replace(
            self, outcome=replace(outcome, event=own, cause=code, causes=outcome.causes[[cause]])
        )

    def with_scaled_units(self, factor: Array) -> Self:
        """Multiply the weights of each unit by its own factor."""
        outcome = replace(self.outcome, weight=self.outcome.weight * factor[self.outcome.unit])
        return replace(self, outcome=outcome.with_unit_mean_weight())

    def without_unit(self, unit: int) -> Self:
        """Return the sample as it would be had one unit not been observed."""
        rest = self.take(self.outcome.unit != unit)
        return replace(rest, outcome=rest.outcome.with_unit_mean_weight())


def read_rows(X: Any, y: Any, sample_weight: Any = None) -> tuple[pd.DataFrame, Outcome]:
    """Read X and y, row for row."""
    frame, outcome = as_frame(X), read_outcome(y, sample_weight)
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
        stratum=layout.read_strata(frame),
    )
    return sample.take(outcome.weight > 0)
