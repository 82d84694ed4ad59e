"""Cox models for competing causes, some of them unknown."""

from collections.abc import Mapping
from functools import partial
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.validation import check_is_fitted

from .._checks import check_non_negative, check_option, listing
from .._types import Array, Columns
from ..data._layout import Layout
from ..data._limits import FEWER_CAUSES, check_model_size
from ..data._outcome import Outcome
from ..data._sample import Sample
from ..data._status import cause_index
from ..inference._resampling import jackknife
from ..nuisance._cautions import warn_of_doubtful_shares
from ._cause_specific_curves import CauseSpecificCurves
from ._cause_specific_fit import CauseSpecificFit, Settings, refit, refitted_coef, start_fit
from ._cause_tests import equal_effect_test, no_effect_tests
from ._cox_checks import CoxChecks
from ._partial_scores import PartialScore, of_shares
from ._support import diverged_effects, imputed_effects


class CauseSpecificCox(CauseSpecificCurves, CoxChecks):
    r"""Cox models for competing causes, where the cause of some events is unknown.

    Estimates the marginal (population-averaged) cause-specific hazards

    .. math:: \lambda_k(t \mid x) = \lambda_{0k}(t) \exp(\beta_k^\top x)

    by the method of Zhou, Bakoyannis, Zhang and Yiannoutsos (2021). An event of unknown cause
    counts as a fraction of an event of each cause. The method assumes that causes are missing at
    random given the event time, the covariates, the strata and the auxiliaries; that censoring
    and entry are independent of the outcome given the covariates; and that clusters are
    independent, with any dependence inside them. With every cause known it is the ordinary Cox
    model with robust standard errors.

    Parameters
    ----------
    method : {"imputation", "aipw", "ipw", "complete_case"}, default="imputation"
        "imputation" shares an unknown event out by `cause_model`, and needs that model to be
        right. "ipw" weights the known events by `missingness_model`, and needs that one. "aipw"
        needs either, at the price of more variance. "complete_case" removes the subjects with an
        unknown cause. It is biased in general, and is offered for comparison.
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
        Columns whose combinations get their own baseline hazards.
    omit : columns, optional
        Covariates whose coefficients are held at 0. The nuisance models still see them, so the fit
        compares with the whole model's. `FocusedSelector` makes its candidates this way.
    informative_cluster_size : bool, default=False
        Whether each subject weighs 1 / its cluster's number of subjects. The effects then
        describe a typical member of a typical cluster.
    cv : int or splitter, optional
        Cross-fits the nuisance models, by whole clusters. Advised for flexible learners.
    variance : {"sandwich", "jackknife"}, default="sandwich"
        The sandwich includes the estimation of logistic and kernel models exactly. With other
        learners it is valid under "aipw" only, and NaN otherwise. The jackknife refits without
        each cluster in turn. It is better when clusters are few, and suits any learner that is
        smooth in the data; for trees it errs on the wide side.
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
        The Newton steps taken.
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
    sex=M          1.50   1.27   1.77
    """

    _ratio_name: ClassVar[str | None] = "hazard_ratio"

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

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Fit the nuisance models, then every cause, with standard errors.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n_rows, n_columns)
            Covariates, auxiliaries and strata. Categorical and text columns are dummy-coded.
        y : numpy.ndarray of shape (n_rows,)
            A target from `make_target`, or scikit-survival's.
        sample_weight : array-like of shape (n_rows,), optional
            Sampling weights, which multiply the target's. A row of weight 0 counts as absent.

        Returns
        -------
        self
        """
        check_option("ties", self.ties, ("breslow", "efron"))
        check_non_negative("alpha", self.alpha)
        frame, sample = self._read_events(X, y, sample_weight)
        settings = Settings(
            method=self.method,
            ties=self.ties,
            alpha=self.alpha,
            variance=self.variance,
            included=self._included_terms(frame, sample),
            cause_model=clone(self.cause_model, safe=False),
            missingness_model=clone(self.missingness_model, safe=False),
        )
        fit = start_fit(sample, settings)
        warn_of_doubtful_shares(fit.shares, sample)
        solution = fit.solve(with_influence=True)

        deviations = None
        if self.variance == "jackknife":
            deviations = jackknife(
                partial(refitted_coef, partial(refit, settings)), sample, self.n_jobs
            )
        estimate = solution.estimate(by_cause=sample.outcome.has_causes)
        self._keep_fit(frame, sample, estimate, deviations)
        self.log_likelihood_ = solution.log_likelihood
        self._keep_shares(fit.shares, by_formula=self.variance == "sandwich")
        self._settings, self._hazards, self.n_iter_ = settings, solution.hazards, solution.n_iter
        self._report_doubts(fit, solution.unsettled)
        return self

    def _report_doubts(self, fit: CauseSpecificFit, unsettled: Array) -> None:
        sample, included = fit.sample, fit.settings.included
        remedy = "Merge rare levels, drop the column, or set `alpha` > 0."
        self._report_divergence(diverged_effects(sample, unsettled, remedy))
        if fit.shares.cause_model and self.alpha == 0:
            remedy = "Merge the level, or leave the column out of that cause with `cause_columns`."
            self._report(imputed_effects(sample, included, remedy), ConvergenceWarning)
        self._report_thin_effects(sample, np.flatnonzero(included.any(axis=1)))
        if (self.method, self.ties) == ("ipw", "efron") and fit.efron_shortfall() > 0.01:
            problem = (
                "With ties this heavy, method='ipw' gets only part of Efron's correction, which "
                "biases effects and hazards towards Breslow's. Use method='aipw' or 'imputation'."
            )
            self._report([problem])

    def _check_size(self, frame: pd.DataFrame, layout: Layout, outcome: Outcome) -> None:
        shape = {"causes": len(outcome.causes), "columns": len(layout.terms)}
        check_model_size(outcome.n_units, shape, FEWER_CAUSES)
        super()._check_size(frame, layout, outcome)

    def _included_terms(self, frame: pd.DataFrame, sample: Sample) -> Array:
        causes = sample.outcome.causes
        included = np.tile(sample.layout.free_terms, (len(causes), 1))
        if self.cause_columns is None:
            return included
        if not isinstance(self.cause_columns, Mapping):
            raise ValueError(
                "`cause_columns` must map causes to columns, as in {'cancer': ['age', 'sex']}; "
                f"got {self.cause_columns!r}."
            )
        for cause, columns in self.cause_columns.items():
            terms = sample.layout.select_terms(frame, columns, "cause_columns")
            included[cause_index(causes, cause, "cause_columns")] &= terms
        return included

    def _partial_scores(self) -> list[PartialScore]:
        fit = self._hazard_influence().fit
        return [of_shares(fit, self._hazards, cause) for cause in range(fit.n_causes)]

    def _effects_of(self, terms: Array) -> Array:
        return (self._settings.included & terms).ravel()

    def _effects(self) -> tuple[pd.Index, Array]:
        included = self._settings.included
        cause, term = np.nonzero(included)
        levels = {"cause": self.causes_[cause], "term": self.coef_names_[term]}
        index = pd.MultiIndex.from_frame(pd.DataFrame(levels))
        has_causes = self._sample.outcome.has_causes
        return index if has_causes else index.droplevel("cause"), np.flatnonzero(included)

    def wald_test(
        self,
        columns: Columns | None = None,
        *,
        cause: Any = None,
        equal_across_causes: bool = False,
    ) -> pd.DataFrame:
        """Test several effects at once.

        Parameters
        ----------
        columns : columns, optional
            Covariates, by name or position in X, or terms of ``coef_names_``. A categorical
            column is tested whole. The default is all covariates. The weights of a contrast are
            refused.
        cause : label or list of labels, optional
            The causes to test. The default is all, whatever the estimator's own `cause`.
        equal_across_causes : bool, default=False
            If false, test for each cause that the columns have no effect. If true, test that
            their effects are the same for all the causes.

        Returns
        -------
        pandas.DataFrame
            One row a test: ``statistic``, ``df``, ``df_denominator`` and ``p_value``. With
            clusters the statistic is F, with clusters - 1 denominator degrees of freedom.
            Otherwise it is chi-squared, and ``df_denominator`` is infinite.
        """
        check_is_fitted(self)
        tested = self._settings.included & self._tested_terms(columns)
        if cause is not None:
            labels = cause if pd.api.types.is_list_like(cause) else [cause]
            chosen = [cause_index(self.causes_, label) for label in labels]
            tested &= np.isin(np.arange(len(tested)), chosen)[:, None]
        if not tested.any():
            raise ValueError(
                "There is no effect to test for these `columns` and this `cause`. "
                f"The terms are {listing(self.coef_names_, 10)}; see also `cause_columns`."
            )
        test = equal_effect_test if equal_across_causes else no_effect_tests
        dof = self._sample.outcome.degrees_of_freedom()
        return self._with_caveats(test(self.coef_, self.coef_cov_, tested, self.causes_, dof))
