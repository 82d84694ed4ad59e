"""What all estimators share: the course of a fit."""

from dataclasses import replace
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_is_fitted

from .._checks import check_option, in_rows
from .._notes import Note, collect_notes, warn_notes
from .._types import Array
from ..core._description import count_subjects
from ..core._model import Fit, Model
from ..core._pseudo_data import Feature
from ..core._recipe import VARIANCES, Recipe, check_accepted
from ..core._result import Result
from ..core._sample import Outcome, Sample
from ..corrections._auxiliaries import idle_auxiliaries
from ..corrections._weightings import Weightings
from ..corrections.two_phase._weighting import fit_filling
from ._methods._effects import summary, wald_test
from ._parameters import read_training_rows, takes_nan
from ._predicting import PredictingEstimator

# The public class that None stands for.
_DEFAULTS = {
    "cause_model": "SplineLogisticRegression",
    "missingness_model": "SplineLogisticRegression",
    "cause_missingness_model": "SplineLogisticRegression",
    "covariate_model": "LogTimeRegression",
    "smoother": "KernelRegressor",
    "noise_model": "KnownNoise",
}


def set_params(self: Any, **params: Any) -> Any:
    """Set parameters, including those of a plug-in or an inner estimator as ``name__parameter``.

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
        if not nested or params.get(role, getattr(self, role, 0)) is not None:
            continue
        if default := _DEFAULTS.get(role):
            raise ValueError(
                f"Cannot set {key!r} while `{role}` is None. Pass the default itself, "
                f"{role}=sksurvmiss.nuisance.{default}(), or another model."
            )
        if role in ("propensity_model", "censoring_model"):
            raise ValueError(
                f"Cannot set {key!r} while `{role}` is None. Pass a classifier, such as "
                f"{role}=LogisticRegression()."
            )
        if role == "learner":
            raise ValueError(
                f"Cannot set {key!r} while `learner` is None, since the default's settings depend "
                "on the data. Pass learner=HistGradientBoostingClassifier(), or to start from "
                "those settings, the `learner_` of a fitted model."
            )
    return BaseEstimator.set_params(self, **params)


class SurvivalEstimator(PredictingEstimator):
    """The base of the estimators. Each has its parameters, and a `_plan` that wires them."""

    _model: ClassVar[type[Model]]  # the kind that `_plan` gives
    _weightings = Weightings()  # set by the corrections that weight, for the time of a fit
    _cross_fits: ClassVar[bool] = True  # whether any `cv` is for the nuisance models
    coef_: Array
    informative_cluster_size: bool
    variance: str
    n_jobs: int | None

    def _plan(self, frame: pd.DataFrame, outcome: Outcome) -> tuple[Sample, Recipe]:
        """Check the parameters, and return the rows to fit with the stages and the model."""
        raise NotImplementedError

    @classmethod
    def _accepts(cls) -> frozenset[Feature]:
        """Say what the estimator takes. One with its own second phase takes no weights."""
        return cls._model.accepts - ({"weights"} if cls._allows_nan else set())

    def _prepare(self, X: Any, y: Any, sample_weight: Any) -> tuple[pd.DataFrame, Sample, Recipe]:
        """Read and check everything, and return X as a frame, the rows to fit, and the recipe."""
        check_option("variance", self.variance, VARIANCES)
        frame, outcome = read_training_rows(self, X, y, sample_weight)
        late = np.zeros(1, dtype=bool) if outcome.entry is None else outcome.entry > 0
        needs: dict[Feature, Array] = {"shares": outcome.unknown, "entry": late}
        for feature, rows in needs.items():
            if (rows := rows & (outcome.weight > 0)).any():
                where = f", which `y` has {in_rows(rows)}"
                check_accepted(type(self).__name__, self._accepts(), [feature], where)
        outcome = self._weightings.read(outcome, "subject" in (np.asarray(y).dtype.names or ()))
        return frame, *self._weightings.around(*self._plan(frame, outcome))

    def _attributes(self, result: Result, fit: Any) -> dict[str, Any]:
        """Return the public attributes beyond those that all estimators have."""
        return {}

    set_params = set_params

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Fit the nuisance models, then the model, with standard errors.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n_rows, n_columns)
            The whole cohort's covariates, auxiliaries and strata. Categorical and text columns are
            dummy-coded. Where the estimator takes NaN for an unmeasured covariate, a subject that
            lacks any covariate counts as unsampled.
        y : numpy.ndarray of shape (n_rows,)
            A target from `make_target`, or scikit-survival's.
        sample_weight : array-like of shape (n_rows,), optional
            Sampling weights of the cohort itself, not those of a second phase. They multiply the
            target's. A row of weight 0 counts as absent.

        Returns
        -------
        self
        """
        notes: list[Note] = []
        try:
            with collect_notes() as notes:
                frame, sample, recipe = self._prepare(X, y, sample_weight)
                result, fit = Result.fit(type(self).__name__, recipe, sample, self.n_jobs)
            is_filled = takes_nan(self) and not recipe.model.is_nonparametric
            filling = fit_filling(fit.pseudo) if is_filled else None
            set_effect_attributes(self, frame, result)
            self._keep(replace(result, filling=filling, notes=tuple(dict.fromkeys(notes))), fit)
        finally:  # a doubt about the data often explains an error
            warn_notes(*(note for note in notes if note.about == "estimate"))
        warn_notes(*idle_auxiliaries(self._result))
        return self

    def _keep(self, result: Result, fit: Fit) -> None:
        """Keep the result, and show its parts as scikit-learn's attributes."""
        self._result, solution = result, result.solution
        if result.has_inference:
            self.influence_ = solution.influence
        found = {"n_iter_": solution.n_iter, "log_likelihood_": solution.log_likelihood}
        self.__dict__.update({name: value for name, value in found.items() if value is not None})
        if takes_nan(self):
            self.n_measured_ = count_subjects(result.sample.measured().outcome)
        self.__dict__.update(self._attributes(result, fit))

    @property
    def result_(self) -> Result:
        """All that `fit` found, through which the package's functions reach the model."""
        check_is_fitted(self)
        return replace(self._result, cause=getattr(self, "cause", None), n_jobs=self.n_jobs)

    summary = available_if(lambda self: self._model.has_inference)(summary)
    wald_test = wald_test


def set_effect_attributes(
    estimator: PredictingEstimator, frame: pd.DataFrame, result: Result
) -> None:
    """Set the scikit-learn attributes that every estimator has."""
    coef, cov = result.solution.coef, result.cov
    attributes = {
        "unique_times_": result.unique_times,
        "coef_": coef,
        "coef_names_": result.effects.names,
    }
    if result.has_inference:
        attributes |= {"coef_cov_": cov, "coef_se_": np.sqrt(np.diag(cov)).reshape(coef.shape)}
    estimator.__dict__.update(attributes)
    set_input_attributes(estimator, frame)


def set_input_attributes(estimator: Any, frame: pd.DataFrame) -> None:
    """Set scikit-learn's attributes for the columns of X."""
    estimator.n_features_in_, labels = frame.shape[1], frame.columns.tolist()
    estimator.__dict__.pop("feature_names_in_", None)  # of an earlier fit
    if all(isinstance(label, str) for label in labels):
        estimator.feature_names_in_ = np.array(labels, dtype=object)


def cause_attributes(result: Result, prefix: str = "") -> dict[str, Any]:
    """Return the causes, and the plug-ins that were fitted for them."""
    roles = ("cause_model", f"{prefix}missingness_model")
    fitted = {f"{role}_": result.plugins.get(role, {}).get("all") for role in roles}
    return {"causes_": result.sample.outcome.causes, **fitted}


def sampling_attributes(result: Result) -> dict[str, Any]:
    """Return the plug-ins that were fitted to each sampled group."""
    attributes = {}
    for role in ("covariate_model", "missingness_model"):
        # The model under "all" is the inner estimator's, for whether a cause is known.
        by_group = {
            key: model for key, model in result.plugins.get(role, {}).items() if key != "all"
        }
        attributes[f"{role}_"] = by_group or None
    return attributes
