"""The additive hazards model for covariates measured only in a sample."""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from .._checks import MAX_MODEL_CELLS, check_option, check_size, listing
from .._types import Array, Columns
from ..core._pseudo_data import Stage
from ..core._recipe import Recipe
from ..core._result import Result
from ..core._sample import Outcome, Sample
from ..corrections.two_phase._augmentation import Augmentation
from ..corrections.two_phase._weighting import InverseSampling
from ..inputs._layout import learn_layout
from ..inputs._times import TIME_TOLERANCE, read_duration
from ..models.additive._model import AdditiveModel
from ._base import SurvivalEstimator, cause_attributes, sampling_attributes
from ._methods._diagnostics import cause_model_test, inverse_weights
from ._methods._varying_effects import cumulative_effects, smoothed_effects, varying_effect_test
from ._parameters import cause_stage, plugin, the_cause, training_sample


class AdditiveHazards(SurvivalEstimator):
    r"""An additive hazards model where some covariates were measured only in a sample.

    Estimates the marginal hazard

    .. math:: \lambda(t \mid u, x) = \alpha_0(t) + \alpha(t)^\top u + \theta^\top x

    by the method of Subedi (2021), from the whole cohort, in which NaN marks what was not measured.
    An effect is a difference in hazard: extra events per unit of time. With no varying effects this
    is Lin and Ying's model, and with all it is Aalen's. The method assumes that subjects are
    sampled independently, with a chance that depends only on the outcome, the complete covariates,
    the strata and the auxiliaries; that censoring and entry are independent of the outcome given
    the covariates; and that clusters are independent.

    Parameters
    ----------
    method : {"aipw", "ipw", "complete_case"}, default="aipw"
        "ipw", inverse probability weighting, weights the measured subjects by the inverse of their
        chance of that, which must be known or modelled rightly. "aipw", augmented inverse
        probability weighting, adds every subject's predicted first and second moments of the
        phase-two covariates. It is more precise, and needs only one of the two models to be right.
        "complete_case" removes the unmeasured subjects. It is biased in general, and is offered for
        comparison.
    varying_effects : columns, optional
        The covariates whose effect changes with time, by name, position or callable. Under "aipw"
        they must be complete. Strata share these effects.
    covariate_model : regressor, optional
        Predicts the phase-two terms and their products from a DataFrame of ``time``, the complete
        covariates, auxiliaries and strata. A classifier will do for terms that are 0 or 1. The
        default is `sksurvmiss.nuisance.LogTimeRegression`.
    missingness_model : classifier, optional
        As in `TwoPhaseCox`.
    max_time : float, optional
        Ignores follow-up after this time. The fit ends in any case when too few are left at risk
        to tell the varying effects apart.
    cause : label, optional
        The cause to fit, which is needed if there are several. The fit then gives effects on its
        hazard, and its cumulative hazard. It refuses survival and incidence, which need all causes.
    cause_method, cause_model, cause_missingness_model, cause_shift
        The treatment of unknown causes: `method`, `cause_model`, `missingness_model` and
        `cause_shift` of `CauseSpecificCox`. Both models are fitted to the measured events, by their
        inverse chances, and see the partly measured covariates too. So with unknown causes
        `missingness_model` must be right under "aipw" too. The moments of an event's share come
        from least squares, whatever `covariate_model`.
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
    variance : {"sandwich", "small_sample", "jackknife"}, default="sandwich"
        As in `CauseSpecificCox`. The sandwich includes the estimation of logistic, linear and
        kernel models exactly. With other learners it needs "aipw", and both models about right;
        under "ipw" it is NaN.
    n_jobs : int, optional
        The number of processes for the jackknife.

    Attributes
    ----------
    coef_, coef_se_ : numpy.ndarray of shape (n_constant,)
        The constant effects and their standard errors.
        They are not one a column of X: give feature selectors
        `sksurvmiss.model_selection.column_importance`.
    coef_names_ : numpy.ndarray of shape (n_constant,)
        Their terms, in the order of X.
    coef_cov_ : numpy.ndarray of shape (n_constant, n_constant)
        The covariance of ``coef_``.
    influence_ : numpy.ndarray of shape (n_units, n_constant)
        The derivative of ``coef_`` when a unit's weights are scaled.
    varying_names_ : numpy.ndarray of shape (n_varying,)
        The terms of the varying effects.
    max_time_ : float
        The time at which the fit ends.
    covariate_model_, missingness_model_ : dict or None
        The fitted plug-ins by group, as far as they were needed: "non_events", and "events" or
        keys such as "cause 1" and "unknown cause". Under `cv` each is a list of the folds' models.
    causes_, cause_model_, cause_missingness_model_
        The target's causes, and the plug-ins fitted for them, as in `CauseSpecificCox`.
    n_measured_ : int
        The number of subjects measured.
    unique_times_ : numpy.ndarray
        The distinct times of the cohort.
    n_features_in_ : int
        The number of columns of X.
    feature_names_in_ : numpy.ndarray of shape (n_columns,)
        Their names, if all are strings.

    See Also
    --------
    sksurvmiss.TwoPhaseCox : Hazard ratios for the same designs.

    Notes
    -----
    `predict` is the row's mean excess hazard: ``X @ coef``, with each varying effect replaced by
    its mean over the cohort's time at risk. Predicted curves drift between events, and repeat their
    last value after ``max_time_``.

    Examples
    --------
    >>> from sksurvmiss import AdditiveHazards
    >>> from sksurvmiss.datasets import load_nwtco
    >>> model = AdditiveHazards(varying_effects="age", auxiliary="local_histology", max_time=3)
    >>> model.fit(*load_nwtco()).summary()[["coef", "lower", "upper"]].round(3)
                             coef  lower  upper
    term
    histology=unfavourable  0.149  0.105  0.193
    late_stage              0.035  0.023  0.048
    """

    _model = AdditiveModel
    _allows_nan: ClassVar[bool] = True
    _methods: ClassVar[tuple[str, ...]] = ("aipw", "ipw", "complete_case")

    def __init__(
        self,
        *,
        method: str = "aipw",
        varying_effects: Columns | None = None,
        covariate_model: Any = None,
        missingness_model: Any = None,
        max_time: float | None = None,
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
        self.varying_effects = varying_effects
        self.covariate_model = covariate_model
        self.missingness_model = missingness_model
        self.max_time = max_time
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
        causes, cause = cause_stage(self, outcome, "cause_"), the_cause(self, outcome)
        layout, is_aipw = learn_layout(frame, self.auxiliary, self.strata), self.method == "aipw"
        is_varying = layout.select_terms(frame, self.varying_effects, "varying_effects")
        shape = {"rows": len(frame), "effects": is_varying.sum(), "columns": len(is_varying)}
        remedy = "List fewer columns in `varying_effects`."
        check_size("The varying effects", shape, MAX_MODEL_CELLS, remedy)
        sample = training_sample(self, frame, layout, outcome, causes)
        self._check_varying(is_varying, sample)
        # The models of unknown causes are fitted under the weights, which no moment makes up for.
        is_robust = is_aipw and not sample.outcome.unknown.any()
        sampling = InverseSampling(plugin(self, "missingness_model"), is_robust)
        moments = [Augmentation(plugin(self, "covariate_model"), cause)] * is_aipw
        stages: tuple[Stage, ...] = (sampling, causes, *moments)
        return sample, Recipe(
            stages, AdditiveModel(cause, is_varying, self._end(sample)), self.variance
        )

    def _check_varying(self, is_varying: Array, sample: Sample) -> None:
        layout = sample.layout
        if (omitted := is_varying & ~layout.free_terms).any():
            raise ValueError(
                f"{listing(np.array(layout.terms)[omitted])} is in both `varying_effects` and "
                "`omit`, which is for constant effects. Take it out of one."
            )
        sampled = is_varying & np.isnan(sample.covariates).any(axis=0)
        if self.method == "aipw" and sampled.any():
            raise ValueError(
                f"`varying_effects` holds {listing(np.array(layout.terms)[sampled])}, which has "
                "NaN, and method='aipw' covers only constant effects of phase-two covariates. "
                "Make its effect constant, or use method='ipw'."
            )

    def _end(self, sample: Sample) -> float:
        """Return `max_time`, as the observed time that it equals but for rounding, if any."""
        if self.max_time is None:
            return np.inf
        time, end = sample.outcome.time, read_duration(self.max_time, "max_time")
        return float(time[time <= end * (1 + TIME_TOLERANCE)].max(initial=end))

    def _attributes(self, result: Result, fit: Any) -> dict[str, Any]:
        hazard, terms = result.solution.hazard, np.array(result.sample.layout.terms, dtype=object)
        found = {"max_time_": hazard.max_time, "varying_names_": terms[hazard.is_varying]}
        return sampling_attributes(result) | cause_attributes(result, "cause_") | found

    cumulative_effects = cumulative_effects
    smoothed_effects = smoothed_effects
    varying_effect_test = varying_effect_test
    inverse_weights = inverse_weights
    cause_model_test = cause_model_test
