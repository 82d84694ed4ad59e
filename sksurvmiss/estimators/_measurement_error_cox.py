"""The Cox model for covariates measured with error."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from sklearn.base import clone

from .._checks import check_level, check_option
from .._notes import warn
from .._types import Columns
from ..core._model import Request
from ..core._pseudo_data import Stage
from ..core._recipe import Recipe
from ..core._result import Result
from ..core._sample import Outcome, Sample
from ..corrections._noise import BestValues, NoiseReader
from ..inference._curves import curve_support, tabulate
from ..inference._requests import estimate_curves
from ..inputs._layout import learn_layout, named
from ..inputs._times import following, read_requested_times, spread_times
from ..models.noisy._design import ENTRY_METHODS, NoiseDesign, check_auxiliaries
from ..models.noisy._model import NoisyModel
from ..models.noisy._notes import check_entries_are_modelled, is_heavily_truncated
from ..nuisance._noise import NoisyColumns
from ..nuisance._noise_models import NoiseModel
from ._base import SurvivalEstimator, cause_attributes
from ._methods._diagnostics import (
    baseline_hazards,
    cause_model_test,
    inverse_weights,
    proportional_hazards_test,
    residuals,
)
from ._parameters import cause_stage, takes_nan, the_cause, training_sample


class MeasurementErrorCox(SurvivalEstimator):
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
        covariates, which data can seldom confirm, and warn of that. "calibration" fits the true
        values' linear prediction from all the columns. It is stable, but biased towards 0 for
        strong effects and common events. "naive" ignores the errors, and is offered for comparison.
    noise_model : KnownNoise, Reliability, Replicates or ValidationSample, optional
        From `sksurvmiss.nuisance`. It says which columns are noisy, and how much. With None, no
        column is, and nothing is corrected.
    predict_from : {"true", "noisy"}, default="true"
        What X holds in predictions and in `score`. "true" takes its values as exact, as for the
        curve of a given true blood pressure. "noisy" takes them as measured like those of `fit`, as
        for a new patient, and averages over the true values that could lie behind them, taken as
        normal and as distributed among those who entered. It may be changed without a refit.
    cause : label, optional
        The cause to fit, which is needed if there are several. The fit then gives effects on its
        hazard, and its cumulative hazard. It refuses survival and incidence, which need all causes.
        "augmented", "profile" and curves from noisy values need all causes too.
    cause_method, cause_model, cause_missingness_model, cause_shift
        The treatment of unknown causes: `method`, `cause_model`, `missingness_model` and
        `cause_shift` of `CauseSpecificCox`. Both models see the covariates as observed, and
        causes must be missing at random given those.
    auxiliary : columns, optional
        Complete columns that only calibration and the models of causes see. For calibration
        they must say nothing of the errors, nor of the hazard given the true covariates.
    strata : columns, optional
        Columns whose combinations get their own baseline hazard, means and entry distribution.
    omit : columns, optional
        Covariates whose coefficients are held at 0. The nuisance models still see them, so the fit
        compares with the whole model's. `FocusedSelector` makes its candidates this way.
    informative_cluster_size : bool, default=False
        Whether each subject weighs 1 / its cluster's number of subjects.
    cv : int or splitter, optional
        Cross-fits the models of causes, by whole clusters. Advised for flexible learners.
    variance : {"sandwich", "small_sample", "jackknife", "model"}, default="sandwich"
        As in `CauseSpecificCox`. The sandwich includes the estimation of the noise, the calibration
        and the entry distribution.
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
    causes_, cause_model_, cause_missingness_model_
        The target's causes, and the plug-ins fitted for them, as in `CauseSpecificCox`.
    log_likelihood_ : float
        What the method maximises.
    unique_times_ : numpy.ndarray
        The distinct times of the rows fitted.
    n_iter_ : int
        The solver's steps.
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

    _model = NoisyModel
    _methods: ClassVar[tuple[str, ...]] = ("corrected", *ENTRY_METHODS, "calibration", "naive")

    def __init__(
        self,
        *,
        method: str = "corrected",
        noise_model: NoiseModel | None = None,
        predict_from: str = "true",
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
        self.noise_model = noise_model
        self.predict_from = predict_from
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
        check_option("predict_from", self.predict_from, ("true", "noisy"))
        if outcome.sampling_probability is not None and not self._weightings.phase_two:
            raise ValueError(
                "MeasurementErrorCox does not weight by `sampling_probability`. Put it inside "
                "TwoPhaseWeighting; or if X holds only the sample, pass the inverse as `weight`. "
                "The chance that a cause was found out is `cause_known_probability`."
            )
        if self.method in ENTRY_METHODS:
            check_entries_are_modelled(outcome, f"method={self.method!r}")
            if self._weightings.dropout:
                raise ValueError(
                    f"method={self.method!r} needs one row a subject, which CensoringWeighting "
                    "cuts into periods. Use method='corrected'."
                )
        causes = cause_stage(self, outcome, "cause_")
        design = self._read_design(frame)
        layout = design.with_roles(learn_layout(frame, self.auxiliary, self.strata), named(frame))
        sample = training_sample(
            self,
            design.with_covariates(named(frame), allow_nan=takes_nan(self)),
            layout,
            outcome,
            causes,
        )
        if design.corrects:
            check_auxiliaries(layout, design.parts(sample.measured())[2])
        stages: tuple[Stage, ...] = (
            (BestValues(design), causes) if sample.outcome.unknown.any() else ()
        )
        model = NoisyModel(the_cause(self, outcome), design)
        return sample, Recipe(stages, model, self.variance, noise=NoiseReader(design))

    def _read_design(self, frame: pd.DataFrame) -> NoiseDesign:
        if self.noise_model is None:
            return NoiseDesign(self.method, None, NoisyColumns())
        if not isinstance(self.noise_model, NoiseModel):
            raise ValueError(
                "`noise_model` must be a KnownNoise, Reliability, Replicates or ValidationSample "
                f"of sksurvmiss.nuisance; got {self.noise_model!r}."
            )
        model = clone(self.noise_model)
        return NoiseDesign(self.method, model, model._locate(frame))

    def _attributes(self, result: Result, fit: Any) -> dict[str, Any]:
        design, causes = fit.problem.design, cause_attributes(result, "cause_")
        if not design.corrects:
            return causes | {"noise_model_": None}
        model = clone(design.model)
        model.columns_ = np.array(design.columns.names, dtype=object)
        model.cov_ = fit.problem.noise_cov.copy()
        return causes | {"noise_model_": model}

    @property
    def result_(self) -> Result:
        """All that `fit` found, with `predict_from` as it stands now."""
        result = super().result_
        return replace(result, recipe=result.recipe.predicting_from(self.predict_from))

    def entry_distribution(self, times: Any = None, *, level: float = 0.95) -> pd.DataFrame:
        """Estimate the distribution of entry times as it was before any died.

        Those who would have entered late are often not seen. This assumes that entry is independent
        of the covariates within a stratum, and takes their calibrated values as true. Under
        "augmented" it is the weighted distribution (3.13) which that fit holds fixed; otherwise it
        maximises the entry times' likelihood. Either is conditional on entering by the last entry
        seen. If few could have lived that long, it is too high, and its intervals too narrow.

        Parameters
        ----------
        times : array-like, optional
            The default is the distinct entry times, thinned as in `predict_curves`.
        level : float, default=0.95
            The confidence level.

        Returns
        -------
        pandas.DataFrame
            The columns ``term`` ("entry", followed by its stratum if there are strata), ``time``,
            ``estimate`` (the chance to enter by then), ``se``, ``lower`` and ``upper``.
        """
        result, sample = self.result_, self.result_.sample
        check_level(level)
        if sample.outcome.entry is None:
            raise ValueError("The target of `fit` had no entry times. Pass `entry` to make_target.")
        check_entries_are_modelled(sample.outcome, "The entry distribution")
        entries = np.unique(sample.outcome.entry)
        strata = np.unique(sample.stratum)
        fit = result.rebuild()
        if times is None:
            curves = ((entries, fit.entry_curve.values(at, entries)) for at in strata)
            times = following(spread_times(entries), curves)
        if is_heavily_truncated(fit.problem, result.solution.coef * fit.problem.scale):
            warn(
                "heavy_truncation",
                "Rows at high risk had almost no chance to live to the later entry times, so most "
                "late entries go unseen. The entry distribution is then too high, and its "
                "intervals too narrow. Only its shape among early times can be trusted.",
            )
        name = partial(sample.layout.baseline_name, curve="entry")
        times = read_requested_times(times)
        asked = [Request("entry", {"term": name(at)}, np.empty(0), at, times) for at in strata]
        table = tabulate(estimates := estimate_curves(result, asked), "incidence", level, None, 0)
        table.attrs["kind"] = "entry"
        return result.with_notes(table, curve_support(estimates))

    baseline_hazards = baseline_hazards
    residuals = residuals
    proportional_hazards_test = proportional_hazards_test
    inverse_weights = inverse_weights
    cause_model_test = cause_model_test
