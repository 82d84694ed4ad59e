"""What the estimators for covariates measured in a sample share."""

from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from sklearn.base import clone

from .._checks import check_option
from .._types import Array
from ..data._layout import encode
from ..data._outcome import Outcome
from ..data._sample import Sample
from ..nuisance._expectation import LinearExpectation
from ..nuisance._features import stratum_dummies
from ..nuisance._plugins import check_classifier, check_regressor
from ..nuisance._sampling import Plugins, Sampling, SamplingWeights
from ..nuisance._sampling_checks import (
    check_design,
    thin_samples,
    unrepresented_subjects,
    warn_of_doubtful_weights,
    warn_of_partial_rows,
)
from ._base import SurvivalEstimator
from ._cross_fitting import cross_fitting_folds


@dataclass(frozen=True, eq=False)
class Design:
    """The treatment of the sampling as it was at `fit`, which later refits must follow."""

    method: str
    variance: str
    models: dict[str, Any]  # unfitted, by role

    def start(self, sample: Sample, fitted: Any = None) -> tuple[SamplingWeights, Plugins]:
        """Fit the missingness models, unless their fitted clones are given."""
        plugins = Plugins(
            self.models, {role: dict(own or {}) for role, own in (fitted or {}).items()}
        )
        sampling = Sampling(sample)
        check_design(sampling)
        return SamplingWeights(sampling, plugins), plugins


class TwoPhaseEstimator(SurvivalEstimator):
    """The base of the estimators whose phase-two covariates are the columns with NaN."""

    _plugin_defaults: ClassVar[dict[str, str]] = {
        "covariate_model": "LogTimeRegression",
        "missingness_model": "SplineLogisticRegression",
    }
    _methods: ClassVar[tuple[str, ...]]
    _allows_nan: ClassVar[bool] = True

    method: str
    covariate_model: Any
    missingness_model: Any

    def _check_outcome(self, outcome: Outcome) -> None:
        if len(outcome.causes) > 1 or (outcome.unknown & (outcome.weight > 0)).any():
            raise ValueError(
                f"{type(self).__name__} models one outcome, but `y` has several or unknown causes. "
                "Pass `event` alone to make_target: for one cause, with the others as censored."
            )

    def _read_design(
        self, X: Any, y: Any, sample_weight: Any
    ) -> tuple[pd.DataFrame, Sample, Design]:
        """Return X as a frame, the rows to fit with their weights and folds, and the design."""
        check_option("method", self.method, self._methods)
        if self.missingness_model is not None:
            check_classifier(self.missingness_model, "missingness_model")
        if self.covariate_model is not None:
            check_regressor(self.covariate_model, "covariate_model")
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
        sample = self._weighted(sample)
        if self.cv is not None and np.isnan(sample.covariates).any():
            sample = replace(sample, fold=cross_fitting_folds(self.cv, sample.outcome))
        models = {role: clone(getattr(self, role), safe=False) for role in self._plugin_defaults}
        return frame, sample, Design(self.method, self.variance, models)

    def _keep_design(
        self, design: Design, weights: SamplingWeights, plugins: Plugins, opaque: list[str]
    ) -> None:
        """Keep the fitted models. `opaque` names those whose own error the formula leaves out."""
        sample, sampling = self._sample, weights.sampling
        self._design, self.n_measured_ = design, int(sampling.measured.sum())
        self.missingness_model_ = plugins.fitted.get("missingness_model")
        self.covariate_model_ = plugins.fitted.get("covariate_model")
        rows = sampling.measured_rows
        self._measured_strata = np.unique(sample.stratum[rows])
        dummies = stratum_dummies(sample.layout, sample.stratum[rows])
        self._expectation = LinearExpectation.fit(
            np.hstack([sample.covariates[rows], sample.auxiliaries[rows], dummies]),
            (sample.outcome.subject_weight() * weights.values[sampling.subjects.of_row])[rows],
        )
        warn_of_doubtful_weights(weights, opaque)
        grave, mild = thin_samples(sampling)
        self._report(unrepresented_subjects(weights) + grave)
        self._caveats += tuple(mild)
        if weights.is_opaque and design.method != "aipw" and design.variance == "sandwich":
            self._note_opaque_model("missingness_model", "a known `sampling_probability`")
        self._report_thin_effects(sample.take(rows), np.array([0]))

    def _fitted_plugins(self) -> dict[str, Any]:
        return {role: getattr(self, f"{role}_") for role in self._plugin_defaults}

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

    def _fitted_strata(self) -> Array:
        return self._sample.stratum if self._design.method == "aipw" else self._measured_strata

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """Return Harrell's concordance of `predict`, within strata and risk sets.

        Every row takes part, with its unmeasured covariates filled in as in `predict`. The score is
        thus for predictions from the columns at hand, and is lower than that with all measured.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n_rows, n_columns)
            Columns as in `fit`.
        y : numpy.ndarray of shape (n_rows,)
            A target like that of `fit`.
        sample_weight : array-like of shape (n_rows,), optional
            Multiplies the target's weights. A pair weighs the product of its rows' weights.

        Returns
        -------
        float
            NaN, with a warning, if no pair can be compared.
        """
        return self._score(X, y, sample_weight, yardstick=None)
