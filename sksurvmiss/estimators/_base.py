"""What the fits of all estimators share: reading the data, and keeping the result."""

from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from sklearn.exceptions import ConvergenceWarning

from .._checks import check_option, listing, warn
from .._types import Array, Columns
from ..data._layout import Layout, learn_layout
from ..data._outcome import Outcome
from ..data._sample import Sample, read_rows, read_sample
from ..nuisance._cautions import Fitted, frozen_plugins, unfinished_plugins
from ._cross_fitting import check_cv
from ._profile_curves import ProfileCurves
from ._summaries import Summaries
from ._support import FEW_UNITS, dominant_units, lone_levels, thin_effects, units_by_level

# Below this many clusters the sandwich's standard errors can be short; see docs/measurements.md.
FEW_CLUSTERS = 50


@dataclass(frozen=True, eq=False)
class Estimate:
    """What a fit yields of its coefficients, in the user's units."""

    coef: Array
    influence: Array  # (units, coef.size)
    inverse_information: Array  # up to a factor; 0 for the coefficients that are held at 0


class SurvivalEstimator(Summaries, ProfileCurves):
    """The base of the estimators."""

    _plugin_defaults: ClassVar[dict[str, str]]  # the public class that None stands for
    _allows_nan: ClassVar[bool] = False

    auxiliary: Columns | None
    strata: Columns | None
    omit: Columns | None = None
    informative_cluster_size: bool
    cv: Any
    variance: str

    _converged: bool = True

    def __sklearn_tags__(self) -> Any:
        """Say that y is required, that X may be sparse or text, and whether it may hold NaN."""
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        tags.input_tags.string = tags.input_tags.sparse = True
        tags.input_tags.allow_nan = self._allows_nan
        return tags

    def set_params(self, **params: Any) -> Self:
        """Set parameters, including those of plug-ins as ``plugin__parameter``.

        Parameters
        ----------
        **params : dict
            The new values.

        Returns
        -------
        self
        """
        for key in params:
            role, nested, _ = key.partition("__")
            default = self._plugin_defaults.get(role)
            if nested and default and params.get(role, getattr(self, role)) is None:
                raise ValueError(
                    f"Cannot set {key!r} while `{role}` is None. Pass the default itself, "
                    f"{role}=sksurvmiss.nuisance.{default}(), or another model."
                )
        return super().set_params(**params)

    def _read_training_data(
        self, X: Any, y: Any, sample_weight: Any
    ) -> tuple[pd.DataFrame, Sample]:
        check_option("variance", self.variance, ("sandwich", "jackknife"))
        check_option("informative_cluster_size", self.informative_cluster_size, (False, True))
        check_cv(self.cv)
        frame, outcome = read_rows(X, y, sample_weight)
        self._check_outcome(outcome)
        sample = self._read_sample(frame, outcome)
        if self.omit is not None:
            omitted = sample.layout.select_fitted_terms(self.omit, "omit")
            sample = replace(sample, layout=sample.layout.omitting(omitted))
        if not sample.outcome.event.any():
            raise ValueError(
                "`y` has no events: every row is censored or has weight 0. Check `event`, or the "
                "`censored` label, in make_target."
            )
        if constant := [coding.name for coding in sample.layout.covariates if not coding.terms]:
            raise ValueError(
                f"Column {listing(constant)} is constant, with one level only, so its effect "
                "cannot be estimated. Drop it."
            )
        return frame, sample

    def _read_sample(self, frame: pd.DataFrame, outcome: Outcome) -> Sample:
        layout = learn_layout(frame, self.auxiliary, self.strata)
        self._check_size(frame, layout, outcome)
        return read_sample(frame, layout, outcome, allow_nan=self._allows_nan)

    def _check_size(self, frame: pd.DataFrame, layout: Layout, outcome: Outcome) -> None:
        """Refuse a model that multiplies its columns beyond the limits, before they are encoded."""

    def _check_outcome(self, outcome: Outcome) -> None:
        """Refuse what this method cannot honour, while the rows have the user's positions."""

    def _weighted(self, sample: Sample) -> Sample:
        """Give the final weights to the rows that will be fitted."""
        outcome = sample.outcome
        if self.informative_cluster_size:
            if not outcome.has_clusters:
                raise ValueError(
                    "`informative_cluster_size=True` needs clusters. Pass `cluster` to make_target."
                )
            outcome = outcome.with_equal_clusters()
        if outcome.count_units() < 2:
            raise ValueError(
                "The data hold one `cluster` or subject only, and 1 sample says nothing of its own "
                "uncertainty. To treat the rows of a single cluster as independent, leave "
                "`cluster` out of make_target."
            )
        return replace(sample, outcome=outcome.with_unit_mean_weight())

    def _keep_fit(
        self, frame: pd.DataFrame, sample: Sample, estimate: Estimate, deviations: Array | None
    ) -> None:
        """Set the common attributes. Any `deviations` of refits stand in for the influence."""
        self._sample, self._inverse_information = sample, estimate.inverse_information
        self._deviations = estimate.influence if deviations is None else deviations
        self.n_features_in_ = frame.shape[1]
        self.__dict__.pop("feature_names_in_", None)
        if all(isinstance(label, str) for label in frame.columns):
            self.feature_names_in_ = np.array(frame.columns, dtype=object)
        self.unique_times_ = np.unique(sample.outcome.time)
        self.coef_ = estimate.coef
        self.coef_names_ = np.array(sample.layout.terms, dtype=object)[self._coef_terms()]
        self.influence_ = estimate.influence
        self.coef_cov_ = self._deviations.T @ self._deviations
        self.coef_se_ = np.sqrt(np.diag(self.coef_cov_)).reshape(self.coef_.shape)
        n_clusters = sample.outcome.degrees_of_freedom() + 1
        self._caveats, self._converged = (), True
        if self.variance == "sandwich" and n_clusters < FEW_CLUSTERS:
            self._caveats += (
                f"With only {n_clusters:.0f} clusters, sandwich standard errors tend to be too "
                "small. Refit with variance='jackknife'.",
            )
        elif self.variance == "sandwich":
            self._caveats += tuple(dominant_units(sample))

    def _report(self, problems: list[str], category: type[Warning] = UserWarning) -> None:
        """Warn now, and again with every table and curve."""
        self._caveats += tuple(problems)
        for problem in problems:
            warn(problem, category)

    def _report_divergence(self, problems: list[str]) -> None:
        """Report estimates that mean nothing, which a bootstrap must leave out."""
        self._converged &= not problems
        self._report(problems, ConvergenceWarning)

    def _report_thin_effects(self, sample: Sample, causes: Array) -> None:
        n_units = units_by_level(sample)
        self._report(lone_levels(sample, n_units))
        # Too few clusters in all have their own caveat.
        if self.variance == "sandwich" and self._sample.outcome.degrees_of_freedom() >= FEW_UNITS:
            self._caveats += tuple(thin_effects(sample, n_units, causes))

    def _report_plugins(self, models: Fitted, *, is_robust: bool) -> None:
        """Report plug-ins that were not fitted to the end, or not at all."""
        self._report(unfinished_plugins(models), ConvergenceWarning)
        grave, mild = frozen_plugins(models)
        self._report(grave)
        self._caveats += () if is_robust else tuple(mild)

    def _note_opaque_model(self, role: str, way_out: str) -> None:
        self._caveats += (
            f"The standard errors are NaN: the estimate depends on {role} to first order, and no "
            f"formula covers that learner. Use {way_out}, variance='jackknife', a bootstrap of "
            "whole clusters, a KernelClassifier, or a LogisticRegression without L1 or "
            "`class_weight`.",
        )
