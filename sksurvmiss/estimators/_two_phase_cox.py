"""The Cox model for covariates measured only in a sample."""

from functools import partial
from typing import Any, ClassVar, Self

import numpy as np

from .._checks import check_non_negative, check_option
from .._types import Array, Columns
from ..inference._resampling import jackknife
from ..nuisance._raking import RakedWeights
from ._cause_specific_fit import Refit, Settings, refitted_coef
from ._cause_specific_influence import HazardInfluence
from ._cox_checks import CoxChecks
from ._partial_scores import PartialScore, of_shares
from ._proportional_curves import ProportionalCurves
from ._support import diverged_effects
from ._two_phase import TwoPhaseEstimator
from ._two_phase_cox_fit import WeightedCoxFit, refit, start_fit


class TwoPhaseCox(TwoPhaseEstimator, ProportionalCurves, CoxChecks):
    r"""A Cox model where some covariates were measured only in a sample, as in a case-cohort study.

    Estimates the marginal hazard

    .. math:: \lambda(t \mid x) = \lambda_0(t) \exp(\beta^\top x)

    from the whole cohort, in which NaN marks what was not measured. The measured subjects are
    weighted by the inverse of their chance of that. The method assumes that subjects are sampled
    independently, with a chance that depends only on the outcome, the complete covariates, the
    strata and the auxiliaries; that this chance is known or `missingness_model` is right; that
    censoring and entry are independent of the outcome given the covariates; and that clusters are
    independent. With nothing missing it is the ordinary Cox model with robust standard errors.

    Parameters
    ----------
    method : {"raking", "ipw", "complete_case"}, default="raking"
        "ipw" uses the inverse chances as they are. "raking" adjusts them to reproduce the cohort's
        totals of the influence values under imputed covariates, after Breslow, Lumley, Ballantyne,
        Chambless and Kulich (2009). That gains precision, and a wrong `covariate_model` costs only
        some of the gain, but it does not mend a wrong `missingness_model`. "complete_case" removes
        the unmeasured subjects. It is biased in general, and is offered for comparison.
    covariate_model : regressor, optional
        Predicts each phase-two term from a DataFrame of ``time``, the complete covariates,
        auxiliaries and strata. A classifier will do for terms that are 0 or 1. The default is
        `sksurvmiss.nuisance.LogTimeRegression`.
    missingness_model : classifier, optional
        Predicts from the same frame whether a subject was measured. The default is
        `sksurvmiss.nuisance.SplineLogisticRegression`; the target's `sampling_probability`
        replaces it. Both models are fitted separately to subjects with and without an event, and
        not to a group that was measured in full.
    ties : {"breslow", "efron"}, default="breslow"
        The treatment of tied event times.
    alpha : float, default=0.0
        Subtracts ``alpha / 2 * sum(coef ** 2)`` from the cohort's log-likelihood. The intervals do
        not allow for the bias that this brings.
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
    variance : {"sandwich", "jackknife"}, default="sandwich"
        The sandwich includes the estimation of logistic, linear and kernel models exactly. It is
        NaN with any other `missingness_model`. The jackknife refits without each cluster in turn.
    n_jobs : int, optional
        The number of processes for the jackknife.

    Attributes
    ----------
    coef_, coef_se_ : numpy.ndarray of shape (n_terms,)
        Log hazard ratios and their standard errors.
        They are not one a column of X: give feature selectors
        `sksurvmiss.model_selection.column_importance`.
    coef_names_ : numpy.ndarray of shape (n_terms,)
        The terms in the order of X.
    coef_cov_ : numpy.ndarray of shape (n_terms, n_terms)
        The covariance of ``coef_``.
    influence_ : numpy.ndarray of shape (n_units, n_terms)
        The derivative of ``coef_`` when a unit's weights are scaled.
    covariate_model_, missingness_model_ : dict or None
        The fitted plug-ins under the keys "events" and "non_events", as far as they were needed.
        Under `cv` each is a list, with one model a fold.
    n_measured_ : int
        The number of subjects measured.
    log_likelihood_ : float
        The log partial likelihood under the final weights, less any penalty.
    unique_times_ : numpy.ndarray
        The distinct times of the cohort.
    n_iter_ : int
        The Newton steps of the final fit.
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
    histology=unfavourable          4.35   3.39   5.57
    late_stage                      1.76   1.46   2.13
    age                             1.08   1.04   1.12
    """

    _ratio_name: ClassVar[str | None] = "hazard_ratio"
    _methods: ClassVar[tuple[str, ...]] = ("raking", "ipw", "complete_case")

    def __init__(
        self,
        *,
        method: str = "raking",
        covariate_model: Any = None,
        missingness_model: Any = None,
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
        self.covariate_model = covariate_model
        self.missingness_model = missingness_model
        self.ties = ties
        self.alpha = alpha
        self.auxiliary = auxiliary
        self.strata = strata
        self.omit = omit
        self.informative_cluster_size = informative_cluster_size
        self.cv = cv
        self.variance = variance
        self.n_jobs = n_jobs

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Fit the nuisance models, then the weighted Cox model, with standard errors.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n_rows, n_columns)
            The whole cohort's covariates, auxiliaries and strata. The covariates with any NaN are
            those of phase two, and a subject that lacks any of them counts as unsampled.
        y : numpy.ndarray of shape (n_rows,)
            A target with one outcome, from `make_target` or scikit-survival.
        sample_weight : array-like of shape (n_rows,), optional
            Weights of the cohort itself, which multiply the target's; not those of phase two.

        Returns
        -------
        self
        """
        check_option("ties", self.ties, ("breslow", "efron"))
        check_non_negative("alpha", self.alpha)
        frame, sample, design = self._read_design(X, y, sample_weight)
        included = sample.layout.free_terms[None]
        settings = Settings(self.method, self.ties, self.alpha, self.variance, included, None, None)
        weights, plugins = design.start(sample)
        fit = start_fit(self.method, weights, plugins, settings)
        solution = fit.solve(with_influence=True)

        deviations = None
        if self.variance == "jackknife":
            statistic = partial(refitted_coef, partial(refit, design, settings))
            deviations = jackknife(statistic, sample, self.n_jobs)
        self._keep_fit(frame, sample, solution.estimate(), deviations)
        imputation = fit.weights.imputation if isinstance(fit.weights, RakedWeights) else None
        self._keep_design(design, weights, plugins, imputation)
        self._settings, self._hazards = settings, solution.hazards
        self.n_iter_, self.log_likelihood_ = int(solution.n_iter[0]), solution.log_likelihood
        remedy = "Merge rare levels, drop the column, or set `alpha` > 0."
        self._report_divergence(diverged_effects(sample, solution.unsettled, remedy))
        return self

    def _horizon(self, covariates: Array, stratum: Array) -> Array:
        measured = self._sample.complete_cases()
        return measured.stratum_maximum(measured.outcome.time)[stratum]

    def _rows_in_curves(self) -> Array:
        return np.asarray(~np.isnan(self._sample.covariates).any(axis=1))

    def _rebuilt(self) -> WeightedCoxFit:
        weights, plugins = self._design.start(self._sample, self._fitted_plugins())
        return start_fit(self._design.method, weights, plugins, self._settings)

    def _hazard_influence(self) -> HazardInfluence:
        return HazardInfluence(self._rebuilt(), self._hazards, self.influence_)

    def _partial_scores(self) -> list[PartialScore]:
        return [of_shares(self._rebuilt(), self._hazards, 0)]

    def _final_weights(self) -> Array:
        return self._rebuilt().weights.values

    def _jackknife_refit(self) -> Refit | None:
        if self._settings.variance == "sandwich":
            return None
        return partial(refit, self._design, self._settings)
