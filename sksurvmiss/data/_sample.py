"""The rows that a fit works on."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from .._types import Array
from ._layout import Layout, encode, named
from ._outcome import Outcome


@dataclass(frozen=True, eq=False)
class Sample:
    """X and y as arrays, row for row."""

    layout: Layout
    outcome: Outcome
    covariates: Array
    auxiliaries: Array  # NaN where not measured
    stratum: Array
    fold: Array | None = None  # for cross-fitting
    cause_shift: Array | None = None  # of each cause's log-odds, among the unknown events
    row: Array | None = None  # None while the rows are those of X

    @property
    def positions(self) -> Array:
        """Give each row's position in X."""
        return np.arange(len(self.stratum)) if self.row is None else self.row

    def take(self, rows: Array) -> Self:
        """Keep the rows that a mask marks."""
        return self if rows.all() else self.at(rows)

    def in_order_of_time(self) -> Self:
        """Sort the rows, so that sums over risk sets read memory in order."""
        return self.at(np.argsort(self.outcome.time))

    def at(self, rows: Array) -> Self:
        """Keep the rows at these positions."""
        return replace(
            self,
            outcome=self.outcome.take(rows),
            covariates=self.covariates[rows],
            auxiliaries=self.auxiliaries[rows],
            stratum=self.stratum[rows],
            row=self.positions[rows],
            fold=None if self.fold is None else self.fold[rows],
        )

    def stratum_maximum(self, values: Array) -> Array:
        """Return the largest of the rows' values in each stratum."""
        largest = np.full(len(self.layout.stratum_levels), -np.inf)
        np.maximum.at(largest, self.stratum, values)
        return largest

    def complete_cases(self) -> Self:
        """Remove every row of the subjects that lack a cause or a covariate."""
        subject, incomplete = self.outcome.subject, np.isnan(self.covariates).any(axis=1)
        return self.take(~np.isin(subject, subject[self.outcome.unknown | incomplete]))

    def with_scaled_units(self, factor: Array) -> Self:
        """Multiply the weights of each unit by its own factor."""
        outcome = replace(self.outcome, weight=self.outcome.weight * factor[self.outcome.unit])
        return replace(self, outcome=outcome.with_unit_mean_weight())

    def without_unit(self, unit: int) -> Self:
        """Return the sample as it would be had one unit not been observed."""
        rest = self.take(self.outcome.unit != unit)
        return replace(rest, outcome=rest.outcome.with_unit_mean_weight())


def check_same_rows(frame: pd.DataFrame, outcome: Outcome) -> None:
    """Require one row of y for each row of X."""
    if len(frame) != len(outcome.time):
        raise ValueError(
            f"X has {len(frame)} rows, but y has {len(outcome.time)}. "
            "Build both from the same rows."
        )


def read_sample(
    frame: pd.DataFrame, layout: Layout, outcome: Outcome, *, allow_nan: bool = False
) -> Sample:
    """Encode X beside its outcome, leaving out the rows of weight zero."""
    check_same_rows(frame, outcome)
    frame = named(frame)
    sample = Sample(
        layout=layout,
        outcome=outcome,
        covariates=encode(frame, layout.covariates) if allow_nan else layout.read_covariates(frame),
        auxiliaries=encode(frame, layout.auxiliaries),
        stratum=layout.read_strata(frame),
    )
    return sample.take(outcome.weight > 0)
