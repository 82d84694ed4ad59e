"""What the estimators for covariates with NaN share."""

from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from .._checks import check_option
from .._types import Array
from ..data._layout import encode
from ..data._outcome import Outcome
from ..data._sample import Sample
from ..nuisance._expectation import LinearExpectation
from ..nuisance._features import stratum_dummies
from ..nuisance._sampling import Sampling
from ..nuisance._sampling_checks import (
    warn_of_partial_rows,
)
from ._base import SurvivalEstimator
from ._support import check_one_outcome


class PartlyMeasuredEstimator(SurvivalEstimator):
    """The base of the estimators in whose X a NaN marks what was not measured."""

    _methods: ClassVar[tuple[str, ...]]
    _allows_nan: ClassVar[bool] = True

    method: str

    def _check_outcome(self, outcome: Outcome) -> None:
        check_one_outcome(outcome, type(self).__name__)

    def _read_measured(self, X: Any, y: Any, sample_weight: Any) -> tuple[pd.DataFrame, Sample]:
        """Return X as a frame, and the rows to fit with their weights."""
        check_option("method", self.method, self._methods)
        frame, sample = self._read_training_data(X, y, sample_weight)
        sampling = Sampling(sample)
        warn_of_partial_rows(sampling)
        if self.method == "complete_case":
            sample = sample.take(sampling.measured_rows)
            sample = replace(sample, outcome=replace(sample.outcome, sampling_probability=None))
            if not sample.outcome.event.any():
                raise ValueError(
                    f"No subject with an event has {sampling.names} measured. Drop the column."
                )
        return frame, self._weighted(sample)

    def _keep_measured(self, sampling: Sampling, inverse: Array) -> None:
        """Keep what prediction needs, from the measured subjects by their inverse chances."""
        sample, rows = sampling.sample, sampling.measured_rows
        self.n_measured_ = int(sampling.measured.sum())
        dummies = stratum_dummies(sample.layout, sample.stratum[rows])
        self._expectation = LinearExpectation.fit(
            np.hstack([sample.covariates[rows], sample.auxiliaries[rows], dummies]),
            (sample.outcome.subject_weight() * inverse[sampling.subjects.of_row])[rows],
        )
        self._report_thin_effects(sample.take(rows), np.array([0]))

    def _covariates(self, frame: pd.DataFrame) -> Array:
        layout = self._sample.layout
        covariates = encode(frame, layout.covariates)
        if not np.isnan(covariates).any():
            return covariates
        needed = [coding.name for coding in (*layout.auxiliaries, *layout.strata)]
        padded = frame.assign(**{name: np.nan for name in needed if name not in frame.columns})
        stratum = np.full(len(frame), -1)
        has_stratum = (
            padded[[coding.name for coding in layout.strata]].notna().all(axis=1).to_numpy()
        )
        stratum[has_stratum] = layout.read_strata(padded[has_stratum])
        dummies = np.where(has_stratum[:, None], stratum_dummies(layout, stratum), np.nan)
        columns = np.hstack([covariates, encode(padded, layout.auxiliaries), dummies])
        return self._expectation.fill(columns)[:, : covariates.shape[1]]
