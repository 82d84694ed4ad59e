"""What the estimators for two-phase designs share."""

from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.utils.validation import check_is_fitted

from .._types import Array
from ..data._sample import Sample
from ..nuisance._imputation import Imputation
from ..nuisance._plugins import check_classifier, check_regressor
from ..nuisance._sampling import Plugins, Sampling, SamplingWeights
from ..nuisance._sampling_checks import (
    check_design,
    thin_samples,
    unrepresented_subjects,
    warn_of_doubtful_weights,
)
from ._cross_fitting import cross_fitting_folds
from ._partly_measured import PartlyMeasuredEstimator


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


class TwoPhaseEstimator(PartlyMeasuredEstimator):
    """The base of the estimators that model the chance of being measured."""

    _plugin_defaults: ClassVar[dict[str, str]] = {
        "covariate_model": "LogTimeRegression",
        "missingness_model": "SplineLogisticRegression",
    }

    covariate_model: Any
    missingness_model: Any

    def _read_design(
        self, X: Any, y: Any, sample_weight: Any
    ) -> tuple[pd.DataFrame, Sample, Design]:
        """Return X as a frame, the rows to fit with their weights and folds, and the design."""
        if self.missingness_model is not None:
            check_classifier(self.missingness_model, "missingness_model")
        if self.covariate_model is not None:
            check_regressor(self.covariate_model, "covariate_model")
        frame, sample = self._read_measured(X, y, sample_weight)
        if self.cv is not None and np.isnan(sample.covariates).any():
            sample = replace(sample, fold=cross_fitting_folds(self.cv, sample))
        models = {role: clone(getattr(self, role), safe=False) for role in self._plugin_defaults}
        return frame, sample, Design(self.method, self.variance, models)

    def _keep_design(
        self,
        design: Design,
        weights: SamplingWeights,
        plugins: Plugins,
        imputation: Imputation | None,
    ) -> None:
        """Keep the fitted models, and report what deserves doubt."""
        sample, sampling = self._sample, weights.sampling
        self._design = design
        self.missingness_model_ = plugins.fitted.get("missingness_model")
        self.covariate_model_ = plugins.fitted.get("covariate_model")
        self._measured_strata = np.unique(sample.stratum[sampling.measured_rows])
        self._keep_measured(sampling, weights.values)
        imputing, is_robust = imputation.models if imputation else [], design.method == "aipw"
        self._report_plugins([*weights.models, *imputing], is_robust=is_robust)
        # The formula leaves out these models' own error.
        left_out = [*(weights.models if is_robust else []), *imputing]
        opaque = {model.task.role: None for model in left_out if not model.is_differentiable}
        warn_of_doubtful_weights(weights, list(opaque))
        grave, mild = thin_samples(sampling)
        self._report(unrepresented_subjects(weights) + grave)
        self._caveats += tuple(mild)
        if weights.is_opaque and not is_robust and design.variance == "sandwich":
            self._note_opaque_model("missingness_model", "a known `sampling_probability`")

    def inverse_weights(self) -> pd.DataFrame:
        """Return the weights by which the measured subjects stand for their group.

        Under raking they are the raked ones. A group that was measured in full is left out.

        Returns
        -------
        pandas.DataFrame
            ``row`` (position in the X of `fit`; a subject's last), ``group`` and ``weight``, for
            `plot_weights`.
        """
        check_is_fitted(self)
        sampling, values = Sampling(self._sample), self._final_weights()
        if not sampling.groups:
            raise ValueError(
                "Every subject fitted was measured, so this fit has no inverse weights."
            )
        rows = self._sample.positions[sampling.subjects.last_row]
        tables = [
            pd.DataFrame({"row": rows, "group": name, "weight": values})[who & sampling.measured]
            for name, who in sampling.groups.items()
        ]
        return pd.concat(tables, ignore_index=True)

    def _final_weights(self) -> Array:
        return self._design.start(self._sample, self._fitted_plugins())[0].values

    def _fitted_plugins(self) -> dict[str, Any]:
        return {role: getattr(self, f"{role}_") for role in self._plugin_defaults}

    def _fitted_strata(self) -> Array:
        return self._sample.stratum if self._design.method == "aipw" else self._measured_strata
