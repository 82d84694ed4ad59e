"""The Cox model for covariates measured with error."""

from functools import partial
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from sklearn.base import clone

from .._checks import check_option
from .._types import Columns
from ..data._outcome import Outcome
from ..data._sample import Sample
from ..inference._resampling import jackknife
from ..nuisance._noise import NoisyColumns
from ..nuisance._noise_models import NoiseModel
from ._cox_checks import CoxChecks
from ._noise_curves import NoisyCurves
from ._noise_design import NoiseDesign
from ._noise_doubts import (
    check_one_row_each,
    dependent_entry,
    doubtful_noise,
    heavy_truncation,
    misshapen_errors,
    uneven_precision,
)
from ._noise_fit import ENTRY_METHODS, NoisyFit, refitted_coef
from ._partial_scores import PartialScore, of_noisy
from ._support import check_one_outcome, diverged_effects


class MeasurementErrorCox(NoisyCurves, CoxChecks):
    r"""A Cox model where some covariates are observed with an added normal error.

    Estimates the hazard given the true covariates,

    .. math:: \lambda(t \mid x, z) = \lambda_0(t) \exp(\beta_x^\top x + \beta_z^\top z),

    from :math:`x + \epsilon`, by the methods of Chen and Yi (2020). They assume that the errors are
    normal with mean 0, and independent of the true values and the outcome; that censoring and entry
    are independent of the outcome given the covariates; and that clusters are independent. With no
    noise it is the ordinary Cox model, with Breslow's ties and robust standard errors.

    Parameters
    ----------
    method : {"corrected", "augmented", "profile", "calibration", "naive"}, default="corrected"
        "corrected" maximises a likelihood whose mean over the errors is the true one. It is
        consistent whatever the distribution of x, but with much noise and few events it may have
        no maximum, which is an error. "augmented" adds the likelihood of the entry times, with
        their distribution fixed at a weighted estimate, as the paper does. "profile" maximises over
        that distribution too, which is more precise and covers better when many die before entry.
        Both are slightly biased for strong effects. They assume that entry is independent of the
        covariates, and a failure of that mostly brings no warning. "calibration" fits the true
        values' linear prediction from all the columns. It is stable, but biased towards 0 for
        strong effects and common events. "naive" ignores the errors, and is offered for comparison.
    noise_model : KnownNoise, Reliability, Replicates or ValidationSample, optional
        From `sksurvmiss.nuisance`. It says which columns are noisy, and how much. With None, no
        column is, and nothing is corrected.
    predict_from : {"true", "noisy"}, default="true"
        What X holds in predictions and in `score`. "true" takes its values as exact, as for the
        curve of a given true blood pressure. "noisy" takes them as measured like those of `fit`, as
        for a new patient, and averages over the true values that could lie behind them, taken as
        normal. It may be changed without a refit.
    auxiliary : columns, optional
        Complete columns that only calibration conditions on. They must say nothing of the errors,
        nor of the hazard once the true covariates are known.
    strata : columns, optional
        Columns whose combinations get their own baseline hazard, means and entry distribution.
    omit : columns, optional
        Covariates whose coefficients are held at 0. The nuisance models still see them, so the fit
        compares with the whole model's. `FocusedSelector` makes its candidates this way.
    informative_cluster_size : bool, default=False
        Whether each subject weighs 1 / its cluster's number of subjects.
    variance : {"sandwich", "jackknife"}, default="sandwich"
        The sandwich includes the estimation of the noise, the calibration and the entry
        distribution. The jackknife refits without each cluster in turn.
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
    noise_model_ : noise model or None
        A clone with the noisy ``columns_`` and their errors' ``cov_``; None if it was not needed.
    log_likelihood_ : float
        What the method maximises.
    unique_times_ : numpy.ndarray
        The distinct times of the rows fitted.
    n_iter_ : int
        The Newton steps taken.
    n_features_in_ : int
        The number of columns of X.
    feature_names_in_ : numpy.ndarray of shape (n_columns,)
        Their names, if all are strings.

    See Also
    --------
    sksurvmiss.model_selection.FocusedSelector : The same paper's choice between submodels.

    Notes
    -----
    At prediction, a covariate with replicates is their mean, or a column of its own name. Any exact
    value of a validation sample is used in place of the noisy one. Under ``predict_from="noisy"``,
    `predict` first replaces the noisy columns by their expected true values.

    Examples
    --------
    >>> from sksurvmiss import MeasurementErrorCox
    >>> from sksurvmiss.datasets import load_whas500
    >>> from sksurvmiss.nuisance import Reliability
    >>> noise = Reliability(["hr", "sysbp", "diasbp", "bmi"], 0.85)
    >>> MeasurementErrorCox(noise_model=noise).fit(*load_whas500()).coef_.round(4).tolist()
    [0.0249, 0.017, -0.0359, -0.052, 0.0501, -0.4748]
    """

    _plugin_defaults: ClassVar[dict[str, str]] = {"noise_model": "KnownNoise"}
    _ratio_name: ClassVar[str | None] = "hazard_ratio"
    _methods: ClassVar[tuple[str, ...]] = ("corrected", *ENTRY_METHODS, "calibration", "naive")
    cv = None  # only moments are estimated, so there is nothing to cross-fit

    def __init__(
        self,
        *,
        method: str = "corrected",
        noise_model: NoiseModel | None = None,
        predict_from: str = "true",
        auxiliary: Columns | None = None,
        strata: Columns | None = None,
        omit: Columns | None = None,
        informative_cluster_size: bool = False,
        variance: str = "sandwich",
        n_jobs: int | None = None,
    ) -> None:
        self.method = method
        self.noise_model = noise_model
        self.predict_from = predict_from
        self.auxiliary = auxiliary
        self.strata = strata
        self.omit = omit
        self.informative_cluster_size = informative_cluster_size
        self.variance = variance
        self.n_jobs = n_jobs

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Estimate the noise, then the model, with standard errors.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n_rows, n_columns)
            The covariates as observed, any replicates or exact values, auxiliaries and strata.
        y : numpy.ndarray of shape (n_rows,)
            A target with one outcome, from `make_target` or scikit-survival.
        sample_weight : array-like of shape (n_rows,), optional
            Sampling weights, which multiply the target's. A row of weight 0 counts as absent.

        Returns
        -------
        self

        Raises
        ------
        ValueError
            If the noise exceeds the observed variance, or the likelihood has no local maximum.
        """
        check_option("method", self.method, self._methods)
        check_option("predict_from", self.predict_from, ("true", "noisy"))
        frame, sample = self._read_training_data(X, y, sample_weight)
        sample, design = self._weighted(sample), self._read_design(frame)
        fit = NoisyFit(sample, design)
        solution, deviations = fit.solve(with_influence=True), None
        if self.variance == "jackknife":
            deviations = jackknife(partial(refitted_coef, design), sample, self.n_jobs)

        self._keep_fit(frame, sample, fit.estimate(solution), deviations)
        self._design, self._hazard = design, fit.hazard(solution.coef)
        self._hazards = self._hazard.hazards
        self.n_iter_, self.log_likelihood_ = solution.n_iter, solution.log_likelihood
        self.noise_model_ = clone(design.model) if design.corrects else None
        if self.noise_model_ is not None:
            self.noise_model_.columns_ = np.array(design.columns.names, dtype=object)
            self.noise_model_.cov_ = fit.noise_cov.copy()
        remedy = "Merge rare levels, or drop the column."
        self._report_divergence(diverged_effects(sample, solution.unsettled[None], remedy))
        self._report(doubtful_noise(fit) + uneven_precision(fit) + dependent_entry(fit, solution))
        self._report(misshapen_errors(fit, solution.coef))
        self._caveats += tuple(heavy_truncation(fit, solution))
        self._report_thin_effects(sample, np.array([0]))
        return self

    def _check_outcome(self, outcome: Outcome) -> None:
        check_one_outcome(outcome, type(self).__name__)
        if outcome.sampling_probability is not None:
            raise ValueError(
                "MeasurementErrorCox does not weight by `sampling_probability`. Leave it out; for "
                "a sample from a cohort, pass its inverse as `weight`."
            )
        if self.method in ENTRY_METHODS:
            check_one_row_each(outcome, f"method={self.method!r}")

    def _read_design(self, frame: pd.DataFrame) -> NoiseDesign:
        if self.noise_model is None:
            return NoiseDesign(self.method, self.variance, None, NoisyColumns())
        if not isinstance(self.noise_model, NoiseModel):
            raise ValueError(
                "`noise_model` must be a KnownNoise, Reliability, Replicates or ValidationSample "
                f"of sksurvmiss.nuisance; got {self.noise_model!r}."
            )
        model = clone(self.noise_model)
        return NoiseDesign(self.method, self.variance, model, model._locate(frame))

    def _read_sample(self, frame: pd.DataFrame, outcome: Outcome) -> Sample:
        return self._read_design(frame).read_sample(frame, outcome, self.auxiliary, self.strata)

    def _doubts_of_trends(self) -> list[str]:
        text = (
            "Calibrated values have effects that fade with time even if the true ones do not, so "
            "this test rejects too often. Test the fit of method='corrected'."
        )
        is_calibrated = self._design.corrects and self._design.method == "calibration"
        return super()._doubts_of_trends() + [text] * is_calibrated

    def _partial_scores(self) -> list[PartialScore]:
        return [of_noisy(NoisyFit(self._sample, self._design), self.coef_)]
