"""Smoothed rank regression for one cause, where some causes are unknown."""

from collections.abc import Mapping
from typing import Any, Literal

import numpy as np
import pandas as pd

from .._checks import (
    MAX_CURVE_CELLS,
    check_integer,
    check_non_negative,
    check_size,
    generator,
    in_rows,
    listing,
)
from .._notes import warn
from .._types import Array, Columns, Seed
from ..core._recipe import Recipe
from ..core._result import Result
from ..core._sample import Outcome, Sample
from ..inference._quantiles import read_levels
from ..inputs._layout import learn_layout
from ..models.rank._model import RankModel
from ._base import SurvivalEstimator, cause_attributes
from ._methods._diagnostics import cause_model_test, inverse_weights
from ._parameters import cause_stage, the_cause, training_sample


class RankAFT(SurvivalEstimator):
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
    `cause_model`. This model can imply interactions of time with the covariates, which the default
    adds only as far as the known events allow, so compare with "aipw" when many causes are unknown.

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
    variance : {"sandwich", "small_sample", "jackknife"}, default="sandwich"
        As in `CauseSpecificCox`. All hold the bandwidth fixed. The last two need it above 0.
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
        The solver's steps at the last bandwidth.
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

    _model = RankModel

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

    def _plan(self, frame: pd.DataFrame, outcome: Outcome) -> tuple[Sample, Recipe]:
        check_integer("n_resamples", self.n_resamples, 2)
        if not (isinstance(self.bandwidth, str) and self.bandwidth == "auto"):
            check_non_negative("bandwidth", self.bandwidth, or_else="'auto'")
        if self.bandwidth == 0 and self.variance in ("jackknife", "small_sample"):
            raise ValueError(
                "`bandwidth=0` gives an estimate that moves in steps, on which the jackknife "
                "fails. Use bandwidth='auto', or leave `variance` at its default for perturbation."
            )
        _check_times(outcome)
        causes = cause_stage(self, outcome)
        layout = learn_layout(frame, self.auxiliary, self.strata)
        bandwidth = None if self.bandwidth == "auto" else float(self.bandwidth)
        model = RankModel(the_cause(self, outcome), bandwidth)
        seed = generator(self.random_state).integers(2**63)
        variance = (
            "perturbation" if (bandwidth, self.variance) == (0, "sandwich") else self.variance
        )
        sample = training_sample(self, frame, layout, outcome, causes)
        return sample, Recipe((causes,), model, variance, self.n_resamples, int(seed))

    def _attributes(self, result: Result, fit: Any) -> dict[str, Any]:
        return cause_attributes(result) | {"bandwidth_": result.solution.tuning["bandwidth"]}

    def predict_quantiles(self, X: Any, q: Any = 0.5) -> Array:
        """Predict the first time at which survival has fallen to ``1 - q``.

        Under competing risks these are quantiles of net survival, as described in
        `predict_survival_function`, and not of the time to a first event.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n_rows, n_columns)
            Covariates and strata.
        q : float or array-like, default=0.5
            Levels between 0 and 1. The default gives the median.

        Returns
        -------
        numpy.ndarray of shape (n_rows,) or (n_rows, n_levels)
            NaN, with a warning, where survival does not fall that far within the data.
        """
        levels = read_levels(q)
        (covariates, stratum), hazard = self._predictor.profiles(X), self.result_.solution.hazard
        shape = {"rows": len(stratum), "levels": len(levels)}
        check_size("The quantiles", shape, MAX_CURVE_CELLS, "Ask for fewer `q`, or fewer rows.")
        self.result_.recipe.model.check_curves("survival", self._predictor)
        times = hazard.quantiles(covariates, stratum, levels)
        if (missing := np.isnan(times)).any():
            most = -np.expm1(-hazard.steps(stratum[missing.any(axis=1).argmax()])[1][-1])
            warn(
                "quantile_not_reached",
                f"The quantile {listing(levels[missing.any(axis=0)])} is NaN, because too few "
                f"events were seen. The data reach `q` = {np.floor(most * 1e3) / 1e3:g}.",
            )
        return times if np.ndim(q) else times[:, 0]

    inverse_weights = inverse_weights
    cause_model_test = cause_model_test


def _check_times(outcome: Outcome) -> None:
    used = outcome.weight > 0
    if (zero := used & (outcome.time == 0)).any():
        raise ValueError(
            f"`time` is 0 {in_rows(zero)}, which has no logarithm. If times were rounded down, "
            "give those rows half a unit, as in y['time'] = y['time'].clip(min=0.5) for whole "
            "days. Otherwise remove them from X and y, or use CauseSpecificCox."
        )
