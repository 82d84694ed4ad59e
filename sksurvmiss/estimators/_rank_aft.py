"""Smoothed rank regression for one cause, where some causes are unknown."""

from collections.abc import Mapping
from functools import partial
from typing import Any, ClassVar, Literal, Self

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning

from .._checks import check_integer, check_non_negative, generator, in_rows
from .._types import Array, Columns, Seed
from ..data._outcome import Outcome
from ..data._sample import Sample
from ..nuisance._cautions import warn_of_doubtful_shares
from ..nuisance._shares import fit_shares
from . import _rank_doubts as doubts
from ._base import Estimate
from ._rank_curves import RankCurves
from ._rank_fit import RankFit, RankSettings, Root, refit
from ._support import check_causes_are_seen, check_columns_vary, diverged_effects, imputed_effects


class RankAFT(RankCurves):
    r"""An accelerated failure time model for one cause, where the cause of some events is unknown.

    Estimates the effects in

    .. math:: \log T_k = \beta^\top x + \varepsilon

    where the error may have any continuous distribution, by the smoothed Gehan rank equation of
    Qiu, Wan, Zhou and Gilbert (2019). ``exp(coef)`` is a time ratio: above 1, events come later.
    Under competing risks, :math:`T_k` is the time that has the cause-specific hazard of `cause`,
    and events of other causes censor it. An event of unknown cause counts by its share.

    The method assumes that the error is independent of the covariates; that causes are missing at
    random given the event time, the covariates, the strata and the auxiliaries; that censoring is
    independent of the outcome given the covariates; and that clusters are independent. Times must
    be positive and near continuous, and delayed entry is refused. Imputation also needs a right
    `cause_model`. The default has no interaction of time with the covariates, which this model
    can imply, so compare with "aipw" when many causes are unknown.

    Parameters
    ----------
    method : {"imputation", "aipw", "ipw", "complete_case"}, default="imputation"
        As in `CauseSpecificCox`. The paper calls imputation "EEI".
    cause : label, optional
        The cause to fit. It is needed if there are several.
    cause_model, missingness_model : classifier, optional
        As in `CauseSpecificCox`, with the same default. The paper uses
        `sksurvmiss.nuisance.KernelClassifier` for both.
    cause_shift : float or dict, default=0.0
        Under "imputation", raises the log-odds of `cause`, or of each cause in a dict, among the
        events of unknown cause. 0 is missing at random; vary it with `sksurvmiss.sensitivity`.
    bandwidth : float or "auto", default="auto"
        The standard deviation of the normal distribution function that compares two residuals,
        on the scale of log time. "auto" is the paper's rule: ``n ** -0.26`` times the standard
        deviation of the residuals of the events known to have the cause, under the unsmoothed fit
        to those events; under far tails, at most twice what their quartiles imply. 0 gives the
        unsmoothed Gehan estimator, with standard errors by perturbation: each cluster's weight is
        multiplied by an exponential draw, and everything is refitted, the nuisance models included.
    auxiliary : columns, optional
        Columns that only the nuisance models see. They may be NaN on censored rows, and absent
        at prediction. Columns are chosen by name, position or callable.
    strata : columns, optional
        Columns whose combinations get their own error distribution. Rows are compared only within
        a stratum, so large strata weigh more than in proportion.
    omit : columns, optional
        Covariates whose coefficients are held at 0. The nuisance models still see them, so the fit
        compares with the whole model's. `FocusedSelector` makes its candidates this way.
    informative_cluster_size : bool, default=False
        Whether each subject weighs 1 / its cluster's number of subjects.
    cv : int or splitter, optional
        Cross-fits the nuisance models, by whole clusters. Advised for flexible learners.
    variance : {"sandwich", "jackknife"}, default="sandwich"
        As in `CauseSpecificCox`. Both hold the bandwidth fixed. The jackknife needs it above 0.
    n_resamples : int, default=200
        The perturbations for ``bandwidth=0``. The standard errors then have a relative Monte
        Carlo error of ``1 / sqrt(2 * n_resamples)``.
    random_state : int or numpy.random.Generator, default=0
        Seeds the perturbations. It is fixed by default so that a fit can be reproduced.
    n_jobs : int, optional
        The number of processes for the jackknife or the perturbations.

    Attributes
    ----------
    coef_, coef_se_ : numpy.ndarray of shape (n_terms,)
        Log time ratios and their standard errors.
        They are not one a column of X: give feature selectors
        `sksurvmiss.model_selection.column_importance`.
    coef_names_ : numpy.ndarray of shape (n_terms,)
        The terms in the order of X.
    coef_cov_ : numpy.ndarray of shape (n_terms, n_terms)
        The covariance of ``coef_``.
    influence_ : numpy.ndarray of shape (n_units, n_terms)
        The derivative of ``coef_`` when a unit's weights are scaled, at a fixed bandwidth. The
        unsmoothed estimate has none, so for ``bandwidth=0`` it is taken at the rule's bandwidth.
        A stratum within one unit scales with that unit's weight once, not as its square.
    bandwidth_ : float
        The bandwidth used.
    causes_ : numpy.ndarray of shape (n_causes,)
        All causes of the target, sorted.
    cause_model_, missingness_model_ : classifier, list of classifiers or None
        The fitted plug-in; one for each fold under `cv`; None if it was not needed.
    unique_times_ : numpy.ndarray
        The distinct times of the rows fitted.
    n_iter_ : int
        The Newton steps taken at the last bandwidth.
    n_features_in_ : int
        The number of columns of X.
    feature_names_in_ : numpy.ndarray of shape (n_columns,)
        Their names, if all are strings.

    See Also
    --------
    sksurvmiss.predict_curves : Curves with intervals and bands.

    Notes
    -----
    `predict` is ``-X @ coef``, so that higher means earlier. A row's cumulative hazard is that of
    the residuals at ``log(t) - X @ coef``. Past the largest residual it repeats its last value,
    which for a row at high risk comes before the end of follow-up.

    Examples
    --------
    >>> from sksurvmiss import RankAFT
    >>> from sksurvmiss.datasets import load_flchain_causes
    >>> X, y = load_flchain_causes()
    >>> y["time"] = y["time"].clip(min=0.5)  # three deaths on the first day
    >>> model = RankAFT(cause="cancer").fit(X[["age", "sex"]], y)
    >>> model.summary()[["time_ratio", "lower", "upper"]].round(2)
           time_ratio  lower  upper
    term
    age          0.94   0.93   0.95
    sex=M        0.72   0.59   0.88
    """

    _ratio_name: ClassVar[str | None] = "time_ratio"

    def __init__(
        self,
        *,
        method: str = "imputation",
        cause: Any = None,
        cause_model: Any = None,
        missingness_model: Any = None,
        cause_shift: float | Mapping[Any, float] = 0.0,
        bandwidth: float | Literal["auto"] = "auto",
        auxiliary: Columns | None = None,
        strata: Columns | None = None,
        omit: Columns | None = None,
        informative_cluster_size: bool = False,
        cv: Any = None,
        variance: str = "sandwich",
        n_resamples: int = 200,
        random_state: Seed = 0,
        n_jobs: int | None = None,
    ) -> None:
        self.method = method
        self.cause = cause
        self.cause_model = cause_model
        self.missingness_model = missingness_model
        self.cause_shift = cause_shift
        self.bandwidth = bandwidth
        self.auxiliary = auxiliary
        self.strata = strata
        self.omit = omit
        self.informative_cluster_size = informative_cluster_size
        self.cv = cv
        self.variance = variance
        self.n_resamples = n_resamples
        self.random_state = random_state
        self.n_jobs = n_jobs

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Fit the nuisance models, then the effects on `cause`, with standard errors.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n_rows, n_columns)
            Covariates, auxiliaries and strata. Categorical and text columns are dummy-coded.
        y : numpy.ndarray of shape (n_rows,)
            A target from `make_target`, or scikit-survival's.
        sample_weight : array-like of shape (n_rows,), optional
            Sampling weights, which multiply the target's. A pair weighs the product of its rows'.

        Returns
        -------
        self
        """
        self._check_parameters()
        frame, sample = self._read_events(X, y, sample_weight)
        check_causes_are_seen(sample)
        plugins = (clone(self.cause_model, safe=False), clone(self.missingness_model, safe=False))
        cause = self._chosen_cause(sample.outcome.causes)
        fit = RankFit(sample, cause, fit_shares(sample, self.method, *plugins))
        warn_of_doubtful_shares(fit.shares, sample)
        check_columns_vary(sample, fit.scaled.values, fit.problem.mass != 0)

        start, rule, has_spread = fit.apply_rule()
        bandwidth = self._bandwidth(rule)
        settings = RankSettings(
            method=self.method,
            variance=self.variance,
            cause=fit.cause,
            bandwidth=bandwidth,
            rule_bandwidth=rule,
            cause_model=plugins[0],
            missingness_model=plugins[1],
            n_resamples=self.n_resamples,
            seed=int(generator(self.random_state).integers(2**63)),
        )
        # The rule's bandwidth is safe ground, from which to reach any other and to judge it.
        reference = fit.smoothed(start, rule)
        root = fit.follow(reference, bandwidth)
        deviations = influence = fit.influence(root)
        if settings.is_resampled:
            statistic = partial(
                _refitted_coef, settings, root.point.coef * fit.coef_unit, sample.outcome.weight
            )
            deviations = settings.deviations(statistic, sample, self.n_jobs)
            deviations[:, root.unsettled] = np.nan

        inverse = root.point.inverse_information * np.outer(fit.coef_unit, fit.coef_unit)
        self._keep_fit(frame, sample, Estimate(root.coef, influence, inverse), deviations)
        self._keep_shares(fit.shares, by_formula=not settings.is_resampled)
        self._settings, self._hazard = settings, fit.residuals(root.coef)[0]
        self.bandwidth_, self.n_iter_ = bandwidth, root.n_iter
        self._report_doubts(fit, root, has_spread)
        if not root.unsettled.any():
            self._judge_bandwidth(fit, reference, rule)
        return self

    def _check_parameters(self) -> None:
        check_integer("n_resamples", self.n_resamples, 2)
        if not (isinstance(self.bandwidth, str) and self.bandwidth == "auto"):
            check_non_negative("bandwidth", self.bandwidth, or_else="'auto'")
        if self.bandwidth == 0 and self.variance == "jackknife":
            raise ValueError(
                "`bandwidth=0` gives an estimate that moves in steps, on which the jackknife "
                "fails. Use bandwidth='auto', or leave `variance` at its default for perturbation."
            )

    def _check_outcome(self, outcome: Outcome) -> None:
        used = outcome.weight > 0
        if outcome.entry is not None and (late := used & (outcome.entry > 0)).any():
            raise ValueError(
                f"`entry` is after 0 {in_rows(late)}. RankAFT cannot honour delayed entry or "
                "start-stop rows, under which its equation may have many roots. Use "
                "CauseSpecificCox."
            )
        if (zero := used & (outcome.time == 0)).any():
            raise ValueError(
                f"`time` is 0 {in_rows(zero)}, which has no logarithm. If times were rounded down, "
                "give those rows half a unit, as in y['time'] = y['time'].clip(min=0.5) for whole "
                "days. Otherwise remove them from X and y, or use CauseSpecificCox."
            )

    def _bandwidth(self, rule: float) -> float:
        bandwidth = rule if self.bandwidth == "auto" else float(self.bandwidth)
        if 0 < bandwidth < 1e-5 * rule:
            raise ValueError(
                f"`bandwidth` is {bandwidth:g}, against the rule's {rule:.3g}, and would leave no "
                "pair of residuals close. For the unsmoothed estimator, pass exactly 0."
            )
        return bandwidth

    def _report_doubts(self, fit: RankFit, root: Root, has_spread: bool) -> None:
        this_cause = np.arange(len(self.causes_))[:, None] == fit.cause
        remedy = "Merge rare levels, or drop the column."
        if (fit.problem.mass < 0).any():
            remedy += " AIPW's negative shares can also leave no minimum: try method='imputation'."
        if self.bandwidth_ and self.bandwidth_ < self._settings.rule_bandwidth:
            remedy += " A small `bandwidth` can also leave no pair close enough: try 'auto' or 0."
        self._report_divergence(diverged_effects(fit.sample, this_cause & root.unsettled, remedy))
        problems = []
        if fit.shares.cause_model:
            included = this_cause & np.ones_like(root.unsettled)
            problems += imputed_effects(fit.sample, included, "Merge the level with another.")
        if not has_spread:
            problems.append(
                "The model fits the events known to have the cause exactly: they are too few, or "
                "all at one time. The results then depend on `bandwidth`, for which the data give "
                "no guide. Use fewer columns, or finer times."
            )
        self._report(problems, ConvergenceWarning)
        self._report_thin_effects(fit.sample, np.array([fit.cause]))
        self._report(doubts.leverage(fit))
        self._caveats += tuple(doubts.small_strata(fit))

    def _judge_bandwidth(self, fit: RankFit, reference: Root, rule: float) -> None:
        """Too narrow a bandwidth spoils the standard errors, and too wide a one the estimates."""
        if coarse := doubts.coarse_times(fit, self.coef_, rule):
            self._report(coarse)  # and the rule is no yardstick
        elif self.bandwidth_ < rule:
            self._report(doubts.narrow_bandwidth(fit, self.coef_se_, reference, rule))
        else:
            self._caveats += tuple(
                doubts.wide_bandwidth(fit, self.coef_, self.coef_se_, reference, rule)
            )

    def _risk(self, frame: pd.DataFrame) -> Array:
        return self._covariates(frame) @ -self._hazard.coef

    def _fitted_causes(self, outcome: Outcome) -> Array:
        return super()._fitted_causes(outcome)[[self._settings.cause]]

    def _cause_index(self) -> int:
        return self._settings.cause


def _refitted_coef(settings: RankSettings, start: Array, weight: Array, sample: Sample) -> Array:
    return refit(sample, settings, start, weight)[1]
