"""Cox models for competing causes, some of them unknown."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._types import Columns
from ..core._recipe import Recipe
from ..core._result import Result
from ..core._sample import Outcome, Sample
from ..inputs._layout import learn_layout
from ..models.cox._model import CoxModel
from ._base import SurvivalEstimator, cause_attributes
from ._methods._diagnostics import (
    baseline_hazards,
    cause_model_test,
    inverse_weights,
    proportional_hazards_test,
    residuals,
)
from ._parameters import cause_stage, cox_model, included_terms, training_sample
from ._predicting import predict_cumulative_incidence


class CauseSpecificCox(SurvivalEstimator):
    r"""Cox models for competing causes, where the cause of some events is unknown.

    Estimates the marginal (population-averaged) cause-specific hazards

    .. math:: \lambda_k(t \mid x) = \lambda_{0k}(t) \exp(\beta_k^\top x)

    by the method of Zhou, Bakoyannis, Zhang and Yiannoutsos (2023). An event of unknown cause
    counts as a fraction of an event of each cause. The method assumes that causes are missing at
    random given the event time, the covariates, the strata and the auxiliaries; that censoring
    and entry are independent of the outcome given the covariates; and that clusters are
    independent, with any dependence inside them. With every cause known it is the ordinary Cox
    model with robust standard errors.

    Parameters
    ----------
    method : {"imputation", "aipw", "ipw", "complete_case"}, default="imputation"
        "imputation" shares an unknown event out by `cause_model`, and needs that model to be right.
        "ipw", inverse probability weighting, weights the known events by `missingness_model`, and
        needs that one. "aipw", augmented inverse probability weighting, needs either, at the price
        of more variance. "complete_case" removes the subjects with an unknown cause. It is biased
        in general, and is offered for comparison.
    cause : label, optional
        The cause that `predict` and `score` refer to. All causes are fitted regardless.
    cause_model : classifier, optional
        Predicts the cause of an event from a DataFrame of ``time``, covariates, auxiliaries and
        strata. The default is `sksurvmiss.nuisance.SplineLogisticRegression`.
    missingness_model : classifier, optional
        Predicts from the same frame whether an event's cause is known, with the same default.
        The target's `sampling_probability` replaces it.
    cause_shift : float or dict, default=0.0
        Under "imputation", raises the log-odds of `cause`, or of each cause in a dict, among the
        events of unknown cause. 0 is missing at random; vary it with `sksurvmiss.sensitivity`.
    cause_columns : dict, optional
        Maps a cause to its own covariates. A cause that is not listed has them all.
    ties : {"breslow", "efron"}, default="breslow"
        The treatment of tied event times, in the coefficients and the baseline hazards alike.
    alpha : float, default=0.0
        Subtracts ``alpha / 2 * sum(coef ** 2)`` from each cause's log-likelihood. The intervals
        do not allow for the bias that this brings.
    auxiliary : columns, optional
        Columns that only the nuisance models see. They may be NaN on censored rows, and absent
        at prediction. Columns are chosen by name, position or callable.
    strata : columns, optional
        Columns whose combinations get their own baseline hazards. Small strata, such as matched
        sets, are the units of the coefficients' variance.
    omit : columns, optional
        Covariates whose coefficients are held at 0. The nuisance models still see them, so the fit
        compares with the whole model's. `FocusedSelector` makes its candidates this way.
    informative_cluster_size : bool, default=False
        Whether each subject weighs 1 / its cluster's number of subjects. The effects then
        describe a typical member of a typical cluster.
    cv : int or splitter, optional
        Cross-fits the nuisance models, by whole clusters. Advised for flexible learners.
    variance : {"sandwich", "small_sample", "jackknife", "model"}, default="sandwich"
        The sandwich includes the estimation of logistic and kernel models exactly. With other
        learners it needs "aipw", and both models about right; under other methods it is NaN.
        "small_sample" enlarges it for few or unequal clusters, by a jackknife of one step.
        "jackknife" refits without each cluster in turn, and suits any learner that is smooth in the
        data; for trees it errs on the wide side. "model" is the inverse information, as R prints
        it, and needs independent, unweighted and complete rows.
    n_jobs : int, optional
        The number of processes for the jackknife.

    Attributes
    ----------
    causes_ : numpy.ndarray of shape (n_causes,)
        The causes, sorted. A target without causes has the one cause 1.
    coef_, coef_se_ : numpy.ndarray of shape (n_causes, n_terms) or (n_terms,)
        Log hazard ratios and their standard errors; one-dimensional for a target without causes.
        Both are 0 where `cause_columns` leaves a column out.
        They are not one a column of X: give feature selectors
        `sksurvmiss.model_selection.column_importance`.
    coef_names_ : numpy.ndarray of shape (n_terms,)
        The terms in the order of X. A categorical gives "column=level" for each level but the
        first.
    coef_cov_ : numpy.ndarray of shape (n_causes * n_terms, n_causes * n_terms)
        The covariance of ``coef_.ravel()``.
    influence_ : numpy.ndarray of shape (n_units, n_causes * n_terms)
        The derivative of ``coef_.ravel()`` when a unit's weights are scaled. Units are the
        clusters, else the subjects, in sorted order, else the rows.
    cause_model_, missingness_model_ : classifier, list of classifiers or None
        The fitted plug-in; one for each fold under `cv`; None if it was not needed.
    log_likelihood_ : float
        The log partial likelihood of all causes, with the events' shares and less any penalty.
    unique_times_ : numpy.ndarray
        The distinct times of the rows fitted.
    n_iter_ : numpy.ndarray of shape (n_causes,)
        The solver's steps.
    n_features_in_ : int
        The number of columns of X.
    feature_names_in_ : numpy.ndarray of shape (n_columns,)
        Their names, if all are strings.

    See Also
    --------
    sksurvmiss.predict_curves : Curves with intervals and bands.

    Examples
    --------
    >>> from sksurvmiss import CauseSpecificCox
    >>> from sksurvmiss.datasets import load_flchain_causes
    >>> X, y = load_flchain_causes()
    >>> model = CauseSpecificCox(cause="cancer").fit(X[["age", "sex"]], y)
    >>> model.summary().loc["cancer", ["hazard_ratio", "lower", "upper"]].round(2)
           hazard_ratio  lower  upper
    term
    age            1.06   1.05   1.07
    sex=M          1.50   1.27   1.78
    """

    _model = CoxModel

    def __init__(
        self,
        *,
        method: str = "imputation",
        cause: Any = None,
        cause_model: Any = None,
        missingness_model: Any = None,
        cause_shift: float | Mapping[Any, float] = 0.0,
        cause_columns: Mapping[Any, Columns] | None = None,
        ties: str = "breslow",
        alpha: float = 0.0,
        auxiliary: Columns | None = None,
        strata: Columns | None = None,
        omit: Columns | None = None,
        informative_cluster_size: bool = False,
        cv: Any = None,
        variance: str = "sandwich",
        n_jobs: int | None = None,
    ) -> None:
        self.method = method
        self.cause = cause
        self.cause_model = cause_model
        self.missingness_model = missingness_model
        self.cause_shift = cause_shift
        self.cause_columns = cause_columns
        self.ties = ties
        self.alpha = alpha
        self.auxiliary = auxiliary
        self.strata = strata
        self.omit = omit
        self.informative_cluster_size = informative_cluster_size
        self.cv = cv
        self.variance = variance
        self.n_jobs = n_jobs

    def _plan(self, frame: pd.DataFrame, outcome: Outcome) -> tuple[Sample, Recipe]:
        causes = cause_stage(self, outcome)
        layout = learn_layout(frame, self.auxiliary, self.strata)
        model = cox_model(self, layout, outcome, by_cause=outcome.has_causes)
        model = replace(model, included=included_terms(self, frame, layout, outcome.causes))
        sample = training_sample(self, frame, layout, outcome, causes)
        return sample, Recipe((causes,), model, self.variance)

    def _attributes(self, result: Result, fit: Any) -> dict[str, Any]:
        return cause_attributes(result) | {"n_iter_": np.atleast_1d(result.solution.n_iter)}

    predict_cumulative_incidence = predict_cumulative_incidence
    baseline_hazards = baseline_hazards
    residuals = residuals
    proportional_hazards_test = proportional_hazards_test
    inverse_weights = inverse_weights
    cause_model_test = cause_model_test
