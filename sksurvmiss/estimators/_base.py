"""What all estimators share: reading the data, and reporting the coefficients."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.validation import check_is_fitted

from .._checks import check_level, check_option, in_rows, listing, warn
from .._types import Array, Columns
from ..data._frame import as_frame
from ..data._layout import learn_layout
from ..data._limits import MAX_CURVE_CELLS, MAX_TABLE_ROWS, check_curve_size
from ..data._outcome import Outcome, read_outcome
from ..data._sample import Sample, read_sample
from ..data._times import TIME_TOLERANCE, read_requested_times
from ..inference._curves import default_times
from ..inference._step_functions import Predict, step_functions
from ..inference._tables import coefficient_table
from ._cause_tests import no_effect_tests
from ._cross_fitting import check_cv
from ._scoring import fitted_columns, harrell_score
from ._support import FEW_UNITS, dominant_units, lone_levels, thin_effects, units_by_level

# Below this many clusters the sandwich's standard errors can be short; see docs/measurements.md.
FEW_CLUSTERS = 50


@dataclass(frozen=True, eq=False)
class Estimate:
    """What a fit yields of its coefficients, in the user's units."""

    coef: Array
    influence: Array  # (units, coef.size)
    inverse_information: Array  # up to a factor; 0 for the coefficients that are held at 0


class SurvivalEstimator(BaseEstimator):
    """The base of the estimators."""

    _plugin_defaults: ClassVar[dict[str, str]]  # the public class that None stands for
    _ratio_name: ClassVar[str | None]  # None if the effects are differences
    _allows_nan: ClassVar[bool] = False

    auxiliary: Columns | None
    strata: Columns | None
    omit: Columns | None = None
    informative_cluster_size: bool
    cv: Any
    variance: str

    coef_: Array
    coef_cov_: Array
    _sample: Sample
    _caveats: tuple[str, ...]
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

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """Tabulate the effects with their intervals and tests.

        With clusters, intervals and p-values refer to t with clusters - 1 degrees of freedom;
        otherwise to the normal distribution. A warning says when they are missing or doubtful,
        and what to do; the same texts are in the table's ``attrs["notes"]``.

        Parameters
        ----------
        level : float, default=0.95
            The confidence level.

        Returns
        -------
        pandas.DataFrame
            One row an effect. ``coef`` and ``se`` come first. If they are on the log scale, the
            ratio ``exp(coef)`` follows. ``lower`` and ``upper`` bound that ratio, or else ``coef``.
            ``statistic`` and ``p_value`` test for no effect.
        """
        check_is_fitted(self)
        check_level(level)
        index, position = self._effects()
        table = coefficient_table(
            self.coef_.ravel()[position],
            self.coef_se_.ravel()[position],
            index,
            dof=self._sample.outcome.degrees_of_freedom(),
            level=level,
            ratio=self._ratio_name,
        )
        return self._with_caveats(table)

    def wald_test(self, columns: Columns | None = None) -> pd.DataFrame:
        """Test that several effects are all zero.

        Parameters
        ----------
        columns : columns, optional
            Covariates, by name or position in X, or terms of ``coef_names_``. A categorical
            column is tested whole. The default is all covariates.

        Returns
        -------
        pandas.DataFrame
            One row, as from `CauseSpecificCox.wald_test`.
        """
        check_is_fitted(self)
        tested, cause = (
            self._effects_of(self._tested_terms(columns)),
            self._sample.outcome.causes[[self._cause_index()]],
        )
        dof = self._sample.outcome.degrees_of_freedom()
        return self._with_caveats(
            no_effect_tests(self.coef_, self.coef_cov_, tested[None], cause, dof)
        )

    def _cause_index(self) -> int:
        """Find the cause that `predict` and `score` refer to."""
        return 0

    def _coef_terms(self) -> Array:
        """Mark the terms that have a constant effect."""
        return np.ones(len(self._sample.layout.terms), dtype=bool)

    def _effects(self) -> tuple[pd.Index, Array]:
        """Label the estimated effects, and give their positions in `coef_.ravel()`."""
        free = self._effects_of(self._coef_terms())
        return pd.Index(self.coef_names_[free], name="term"), np.flatnonzero(free)

    def _effects_of(self, terms: Array) -> Array:
        """Mark, in `coef_.ravel()`, the estimated effects of the marked terms."""
        return (terms & self._sample.layout.free_terms)[self._coef_terms()]

    def _tested_terms(self, columns: Columns | None) -> Array:
        """Mark the terms that `wald_test` was asked for."""
        layout = self._sample.layout
        constant = self._coef_terms() & layout.free_terms
        tested = constant if columns is None else layout.select_fitted_terms(columns, "columns")
        if not tested.any() or (tested & ~constant).any():
            raise ValueError(
                "There is no effect to test for these `columns`, or not for all of them. The "
                f"constant effects are those of {listing(np.array(layout.terms)[constant], 10)}."
            )
        return tested

    def _repeat_caveats(self) -> None:
        for caveat in self._caveats:
            warn(caveat)

    def _with_caveats(self, table: pd.DataFrame) -> pd.DataFrame:
        self._repeat_caveats()
        table.attrs["notes"] = list(self._caveats)
        return table

    def _read_training_data(
        self, X: Any, y: Any, sample_weight: Any
    ) -> tuple[pd.DataFrame, Sample]:
        check_option("variance", self.variance, ("sandwich", "jackknife"))
        check_option("informative_cluster_size", self.informative_cluster_size, (False, True))
        check_cv(self.cv)
        frame = as_frame(X)
        outcome = read_outcome(y, sample_weight)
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
        return read_sample(frame, layout, outcome, allow_nan=self._allows_nan)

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

    def _score(
        self,
        X: Any,
        y: Any,
        sample_weight: Any,
        yardstick: pd.DataFrame | None,
        risk_of: Callable[[pd.DataFrame], Array] | None = None,
    ) -> float:
        """Score, with unknown causes shared out by the columns of `yardstick`, or else of X."""
        frame, outcome = self._align(X), read_outcome(y, sample_weight)
        self._fitted_causes(outcome)
        layout, cause = self._sample.layout, self._sample.outcome.causes[self._cause_index()]
        risk, stratum = (risk_of or self._risk)(frame), self._compared_within(frame)
        if yardstick is None:
            yardstick = fitted_columns(frame, layout, outcome)
        return harrell_score(risk, stratum, yardstick, outcome, cause)

    def _fitted_causes(self, outcome: Outcome) -> Array:
        """List the causes that have curves, given that they can be scored on this outcome."""
        if outcome.has_causes != self._sample.outcome.has_causes:
            raise ValueError(
                "Only one of `y` and the target of `fit` has causes. Build both the same way."
            )
        return self._sample.outcome.causes

    def _compared_within(self, frame: pd.DataFrame) -> Array:
        """Group the rows whose risk scores can be compared."""
        return self._sample.layout.group_strata(frame)

    def _risk(self, frame: pd.DataFrame) -> Array:
        raise NotImplementedError

    def _note_opaque_model(self, role: str, way_out: str) -> None:
        self._caveats += (
            f"The standard errors are NaN: the estimate depends on {role} to first order, and no "
            f"formula covers that learner. Use {way_out}, variance='jackknife', a bootstrap of "
            "whole clusters, a KernelClassifier, or a LogisticRegression without L1 or "
            "`class_weight`.",
        )

    def _covariates(self, frame: pd.DataFrame) -> Array:
        """Return the terms of rows to predict for."""
        return self._sample.layout.read_covariates(frame)

    def _fitted_strata(self) -> Array:
        """List, with any repeats, the strata that have a baseline."""
        return self._sample.stratum

    def _align(self, X: Any) -> pd.DataFrame:
        check_is_fitted(self)
        return self._sample.layout.align(X, type(self).__name__)

    def _read_profiles(self, X: Any) -> tuple[Array, Array]:
        """Return the covariates and the stratum of each row."""
        frame = self._align(X)
        layout = self._sample.layout
        covariates, stratum = self._covariates(frame), layout.read_strata(frame)
        self._check_baselines(stratum)
        return covariates, stratum

    def _check_baselines(self, stratum: Array) -> None:
        layout = self._sample.layout
        if len(unfitted := np.setdiff1d(stratum, self._fitted_strata())):
            raise ValueError(
                f"Stratum {listing(np.array(layout.stratum_names)[unfitted])} has no baseline: "
                "its rows all had weight 0 or were incomplete cases. Merge rare strata."
            )

    def _horizon(self, covariates: Array, stratum: Array) -> Array:
        """Return the last time of which the data speak, for each profile."""
        return self._sample.stratum_maximum(self._sample.outcome.time)[stratum]

    def _read_times(self, times: Any, profiles: tuple[Array, Array], n_curves: int = 1) -> Array:
        requested = self.unique_times_ if times is None else read_requested_times(times)
        check_curve_size(len(profiles[0]), n_curves, len(requested), MAX_CURVE_CELLS)
        if times is None:
            return requested
        horizon = self._horizon(*profiles)
        if (beyond := requested.max() > horizon * (1 + TIME_TOLERANCE)).any():
            warn(
                f"`times` reaches {requested.max():g}, but follow-up ends at {horizon.min():g} "
                f"for the likes of X {in_rows(beyond)}. The data say nothing of later times: "
                "the curves there repeat their last value."
            )
        return requested

    def _cumulative_hazard(self, X: Array, strata: Array, times: Array) -> Array:
        """Return that of all causes fitted, in shape (profiles, times)."""
        raise NotImplementedError

    def _survival(self, X: Array, strata: Array, times: Array) -> Array:
        return np.exp(-self._cumulative_hazard(X, strata, times))

    def _curve_values(self, X: Any, kind: str, times: Array) -> Array:
        """Return the estimates of `predict_curves`, in shape (rows, curves of a row, times)."""
        hazard = self._cumulative_hazard(*self._read_profiles(X), times)[:, None]
        if kind == "cumulative_hazard":
            return hazard
        return np.exp(-hazard) if kind == "survival" else -np.expm1(-hazard)

    def _as_asked(self, predict: Predict, X: Any, return_array: bool, times: Any) -> Array:
        """Return curves as an array, or as scikit-survival's step functions."""
        profiles = self._read_profiles(X)
        requested = self._read_times(times, profiles)
        if return_array or times is not None:
            return predict(*profiles, requested)
        return step_functions(requested, predict, *profiles)

    def _times_by_profile(
        self, times: Any, profiles: tuple[Array, Array], n_curves: int = 1
    ) -> list[Array]:
        """Give the times of `predict_curves`."""
        n_times = np.size(default_times(self.unique_times_, np.inf) if times is None else times)
        check_curve_size(len(profiles[0]), n_curves, n_times, MAX_TABLE_ROWS)
        if times is None:
            return [default_times(self.unique_times_, end) for end in self._horizon(*profiles)]
        return [self._read_times(times, profiles)] * len(profiles[0])
