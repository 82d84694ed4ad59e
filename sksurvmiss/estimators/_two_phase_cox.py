"""The Cox model for covariates measured only in a sample."""

from collections.abc import Mapping
from typing import Any, ClassVar

import pandas as pd

from .._checks import check_option
from .._types import Columns
from ..core._recipe import Recipe
from ..core._result import Result
from ..core._sample import Outcome, Sample
from ..corrections.two_phase._correction import PhaseTwo
from ..inputs._layout import learn_layout
from ..models.cox._model import CoxModel
from ._base import SurvivalEstimator, cause_attributes, sampling_attributes
from ._methods._diagnostics import (
    baseline_hazards,
    cause_model_test,
    inverse_weights,
    proportional_hazards_test,
    residuals,
)
from ._parameters import cause_stage, cox_model, plugin, training_sample
from ._predicting import predict_cumulative_incidence


class TwoPhaseCox(SurvivalEstimator):
    r"""A Cox model where some covariates were measured only in a sample, as in a case-cohort study.

    Estimates the marginal hazard of each cause

    .. math:: \lambda_k(t \mid x) = \lambda_{0k}(t) \exp(\beta_k^\top x)

    from the whole cohort, in which NaN marks what was not measured. The measured subjects are
    weighted by the inverse of their chance of that. The method assumes that subjects are sampled
    independently, with a chance that depends only on the outcome, the complete covariates, the
    strata and the auxiliaries; that this chance is known or `missingness_model` is right; that
    censoring and entry are independent of the outcome given the covariates; and that clusters are
    independent. With nothing missing it is the ordinary Cox model with robust standard errors.

    Causes may compete, and some may be unknown. They must be missing at random given the event
    time and all columns, measured or not. The chance of being measured may depend on a cause only
    where that is known.

    Parameters
    ----------
    method : {"raking", "ipw", "complete_case"}, default="raking"
        "ipw", inverse probability weighting, uses the inverse chances as they are. "raking" adjusts
        them to reproduce the cohort's totals of the influence values under imputed covariates,
        after Breslow, Lumley, Ballantyne, Chambless and Kulich (2009). That gains precision, and a
        wrong `covariate_model` costs only some of the gain, but it does not mend a wrong
        `missingness_model`. "complete_case" removes the unmeasured subjects. It is biased in
        general, and is offered for comparison.
    covariate_model : regressor, optional
        Predicts each phase-two term from a DataFrame of ``time``, the complete covariates,
        auxiliaries and strata. A classifier will do for terms that are 0 or 1. The default is
        `sksurvmiss.nuisance.LogTimeRegression`.
    missingness_model : classifier, optional
        Predicts from the same frame whether a subject was measured. The default is
        `sksurvmiss.nuisance.SplineLogisticRegression`; the target's `sampling_probability`
        replaces it. Both models are fitted separately to each group: subjects without an event,
        with each known cause, and with an unknown one. A group that was measured in full needs
        neither. With causes, a group of events with fewer measured than 10, or than 3 a column,
        gets one chance and one mean in their place.
    ties : {"breslow", "efron"}, default="breslow"
        The treatment of tied event times.
    alpha : float, default=0.0
        Subtracts ``alpha / 2 * sum(coef ** 2)`` from the cohort's log-likelihood. The intervals do
        not allow for the bias that this brings.
    cause : label, optional
        The cause that `predict` and `score` refer to. All causes are fitted regardless.
    cause_method, cause_model, cause_missingness_model, cause_shift
        The treatment of unknown causes: `method`, `cause_model`, `missingness_model` and
        `cause_shift` of `CauseSpecificCox`. Both models are fitted to the measured events, by their
        inverse chances, and see the partly measured covariates too.
    auxiliary : columns, optional
        Columns that only the nuisance models see, such as a cheap stand-in for a phase-two
        covariate. They may be NaN in a group that was measured in full, and absent at prediction.
    strata : columns, optional
        Columns whose combinations get their own baseline hazards.
    omit : columns, optional
        Covariates whose coefficients are held at 0. The nuisance models still see them, so the fit
        compares with the whole model's. `FocusedSelector` makes its candidates this way.
    informative_cluster_size : bool, default=False
        Whether each subject weighs 1 / its cluster's number of subjects.
    cv : int or splitter, optional
        Cross-fits the nuisance models, by whole clusters. Advised for flexible learners.
    variance : {"sandwich", "small_sample", "jackknife", "model"}, default="sandwich"
        As in `CauseSpecificCox`. The sandwich includes the estimation of logistic, linear and
        kernel models exactly. It is NaN with any other `missingness_model`.
    n_jobs : int, optional
        The number of processes for the jackknife.

    Attributes
    ----------
    coef_, coef_se_ : numpy.ndarray of shape (n_terms,) or (n_causes, n_terms)
        Log hazard ratios and their standard errors, with a row for each of several causes.
        They are not one a column of X: give feature selectors
        `sksurvmiss.model_selection.column_importance`.
    coef_names_ : numpy.ndarray of shape (n_terms,)
        The terms in the order of X.
    coef_cov_ : numpy.ndarray of shape (n_effects, n_effects)
        The covariance of ``coef_.ravel()``.
    influence_ : numpy.ndarray of shape (n_units, n_effects)
        The derivative of ``coef_.ravel()`` when a unit's weights are scaled.
    covariate_model_, missingness_model_ : dict or None
        The fitted plug-ins by group, as far as they were needed: "non_events", and "events" or
        keys such as "cause 1" and "unknown cause". Under `cv` each is a list of the folds' models.
    causes_, cause_model_, cause_missingness_model_
        The target's causes, and the plug-ins fitted for them, as in `CauseSpecificCox`.
    n_measured_ : int
        The number of subjects measured.
    log_likelihood_ : float
        The log partial likelihood under the final weights, less any penalty.
    unique_times_ : numpy.ndarray
        The distinct times of the cohort.
    n_iter_ : int or numpy.ndarray of shape (n_causes,)
        The solver's steps in the final fit.
    n_features_in_ : int
        The number of columns of X.
    feature_names_in_ : numpy.ndarray of shape (n_columns,)
        Their names, if all are strings.

    See Also
    --------
    sksurvmiss.AdditiveHazards : A doubly robust model for the same designs.

    Examples
    --------
    >>> from sksurvmiss import TwoPhaseCox
    >>> from sksurvmiss.datasets import load_nwtco
    >>> model = TwoPhaseCox(auxiliary="local_histology").fit(*load_nwtco())
    >>> model.summary()[["hazard_ratio", "lower", "upper"]].round(2)
                            hazard_ratio  lower  upper
    term
    histology=unfavourable          4.35   3.39   5.58
    late_stage                      1.76   1.46   2.13
    age                             1.08   1.03   1.12
    """

    _model = CoxModel
    _allows_nan: ClassVar[bool] = True
    _methods: ClassVar[tuple[str, ...]] = ("raking", "ipw", "complete_case")

    def __init__(
        self,
        *,
        method: str = "raking",
        covariate_model: Any = None,
        missingness_model: Any = None,
        ties: str = "breslow",
        alpha: float = 0.0,
        cause: Any = None,
        cause_method: str = "imputation",
        cause_model: Any = None,
        cause_missingness_model: Any = None,
        cause_shift: float | Mapping[Any, float] = 0.0,
        auxiliary: Columns | None = None,
        strata: Columns | None = None,
        omit: Columns | None = None,
        informative_cluster_size: bool = False,
        cv: Any = None,
        variance: str = "sandwich",
        n_jobs: int | None = None,
    ) -> None:
        self.method = method
        self.covariate_model = covariate_model
        self.missingness_model = missingness_model
        self.ties = ties
        self.alpha = alpha
        self.cause = cause
        self.cause_method = cause_method
        self.cause_model = cause_model
        self.cause_missingness_model = cause_missingness_model
        self.cause_shift = cause_shift
        self.auxiliary = auxiliary
        self.strata = strata
        self.omit = omit
        self.informative_cluster_size = informative_cluster_size
        self.cv = cv
        self.variance = variance
        self.n_jobs = n_jobs

    def _plan(self, frame: pd.DataFrame, outcome: Outcome) -> tuple[Sample, Recipe]:
        check_option("method", self.method, self._methods)
        causes = cause_stage(self, outcome, "cause_")
        layout = learn_layout(frame, self.auxiliary, self.strata)
        model = cox_model(self, layout, outcome, by_cause=len(outcome.causes) > 1)
        models = plugin(self, "covariate_model"), plugin(self, "missingness_model")
        sample = training_sample(self, frame, layout, outcome, causes)
        recipe = Recipe((causes,), model, self.variance)
        return sample, PhaseTwo(self.method, *models).around(recipe, sample)

    def _attributes(self, result: Result, fit: Any) -> dict[str, Any]:
        return sampling_attributes(result) | cause_attributes(result, "cause_")

    baseline_hazards = baseline_hazards
    residuals = residuals
    proportional_hazards_test = proportional_hazards_test
    inverse_weights = inverse_weights
    cause_model_test = cause_model_test
    predict_cumulative_incidence = predict_cumulative_incidence
