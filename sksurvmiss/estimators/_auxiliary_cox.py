"""The Cox model for a covariate measured in a validation set, with an auxiliary for everyone."""

from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from sklearn.base import clone

from .._checks import check_model_size, check_option, listing
from .._types import Array, Columns
from ..core._recipe import Recipe
from ..core._result import Result
from ..core._sample import Outcome, Sample
from ..corrections._validation import Validation
from ..inputs._layout import learn_layout
from ..models.induced._model import InducedModel
from ..models.induced._notes import empty_fraction, validation_table
from ..models.induced._placement import check_smoother
from ._base import SurvivalEstimator
from ._methods._diagnostics import baseline_hazards, proportional_hazards_test, residuals
from ._parameters import the_cause, training_sample


class AuxiliaryCox(SurvivalEstimator):
    r"""A Cox model where a covariate is known in a validation set, and an auxiliary for everyone.

    Estimates the marginal hazards

    .. math:: \lambda_k(t \mid x, z) = \lambda_{0k}(t) \exp(\beta_1^\top x + \beta_2^\top z)

    of several failure types by the method of Liu, Wu and Zhou (2010). NaN marks where x was not
    measured. There, :math:`\exp(\beta_1^\top x)` is replaced by its kernel mean over the validated
    rows of the same type that are still at risk, anew at each event time. The method assumes that
    validation depends neither on the outcome nor on x, given what the smoother sees; that the
    auxiliaries say nothing of the hazard once the covariates are known; that censoring and entry
    are independent of the outcome given the covariates; and that clusters are independent. With
    nothing missing it is the ordinary Cox model, with Breslow's ties and robust standard errors.

    Parameters
    ----------
    method : {"induced", "complete_case", "naive"}, default="induced"
        "complete_case" fits the validation set alone, which wastes the other rows. "naive" puts the
        auxiliaries, in order, in place of the missing values, which is biased. Both are offered for
        comparison.
    smoother : KernelRegressor or Pipeline that ends in one, optional
        A clone is fitted in each stratum, to predict the partly measured covariates from
        `condition_on` and the auxiliaries. Its windows are then applied within each risk set. The
        default is ``KernelRegressor(bandwidth="liu")``. It follows
        `sksurvmiss.nuisance.LinearIndex` if several columns are continuous, or if the discrete ones
        make more than four cells with few validated rows each: under 20, or 200 beside a
        continuous column. Given 40 validated events, the index is fitted within the risk sets, and
        the windows keep to rows of like risk by `condition_on`. A weak auxiliary then widens the
        default's bandwidth. The kernel is always of order 2.
    condition_on : columns, optional
        The complete covariates that the smoother sees. The default is all, because leaving out one
        that is related to x, given the auxiliaries, biases its coefficient. When events are
        common, so does leaving out any with a strong effect; the fit warns of that.
    stratum_effects : columns, optional
        The covariates that get a coefficient in each stratum, named "term, stratum".
    cause : label, optional
        The cause to fit, which is needed if there are several. The fit then gives effects on its
        hazard, and its cumulative hazard. It refuses survival and incidence, which need all causes.
        Every event's cause must be known.
    auxiliary : columns, optional
        Columns that only the smoother sees. They must be complete, and may be absent at prediction.
    strata : columns, optional
        The failure type. Each has its own baseline, validation set and smoother.
    omit : columns, optional
        Covariates whose coefficients are held at 0. The nuisance models still see them, so the fit
        compares with the whole model's. `FocusedSelector` makes its candidates this way.
    informative_cluster_size : bool, default=False
        Whether each subject weighs 1 / its cluster's number of subjects.
    variance : {"sandwich", "small_sample", "jackknife", "model"}, default="sandwich"
        As in `CauseSpecificCox`. The sandwich includes the validation set's part, and that of any
        index. It is NaN after other steps that read the response.
    n_jobs : int, optional
        The number of processes for the jackknife.

    Attributes
    ----------
    coef_, coef_se_ : numpy.ndarray of shape (n_effects,)
        Log hazard ratios and their standard errors.
        They are not one a column of X: give feature selectors
        `sksurvmiss.model_selection.column_importance`.
    coef_names_ : numpy.ndarray of shape (n_effects,)
        The effects in the order of X.
    coef_cov_ : numpy.ndarray of shape (n_effects, n_effects)
        The covariance of ``coef_``.
    influence_ : numpy.ndarray of shape (n_units, n_effects)
        The derivative of ``coef_`` when a unit's weights are scaled.
    smoother_ : estimator, dict or None
        The fitted smoother; with strata, one for each name; None if none was needed.
    validation_ : pandas.DataFrame
        For each stratum that was smoothed: ``n_rows``, ``n_validated``, the widest ``bandwidth``
        in standard deviations, ``n_windows`` with their ``empty_fraction``, and whether the sums
        are ``exact``.
    empty_window_fraction_ : float
        How often, over unvalidated rows and the event times at which they were at risk, no
        validated row was in the window, so that the nearest one stood in.
    causes_ : numpy.ndarray of shape (n_causes,)
        All causes of the target, sorted.
    n_measured_ : int
        The number of subjects validated.
    log_likelihood_ : float
        The log partial likelihood, with the induced risks.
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
    sksurvmiss.TwoPhaseCox : For a sample that depends on the outcome.

    Examples
    --------
    >>> from sksurvmiss import AuxiliaryCox
    >>> from sksurvmiss.datasets import load_colon
    >>> model = AuxiliaryCox(auxiliary="node4", strata="type").fit(*load_colon())
    >>> model.summary().loc["nodes", ["hazard_ratio", "lower", "upper"]].round(2).tolist()
    [1.09, 1.06, 1.12]
    """

    _model = InducedModel
    _allows_nan: ClassVar[bool] = True
    _methods: ClassVar[tuple[str, ...]] = ("induced", "complete_case", "naive")

    def __init__(
        self,
        *,
        method: str = "induced",
        smoother: Any = None,
        condition_on: Columns | None = None,
        stratum_effects: Columns | None = None,
        cause: Any = None,
        auxiliary: Columns | None = None,
        strata: Columns | None = None,
        omit: Columns | None = None,
        informative_cluster_size: bool = False,
        variance: str = "sandwich",
        n_jobs: int | None = None,
    ) -> None:
        self.method = method
        self.smoother = smoother
        self.condition_on = condition_on
        self.stratum_effects = stratum_effects
        self.cause = cause
        self.auxiliary = auxiliary
        self.strata = strata
        self.omit = omit
        self.informative_cluster_size = informative_cluster_size
        self.variance = variance
        self.n_jobs = n_jobs

    def _plan(self, frame: pd.DataFrame, outcome: Outcome) -> tuple[Sample, Recipe]:
        check_option("method", self.method, self._methods)
        check_smoother(self.smoother)
        cause = the_cause(self, outcome)
        if outcome.sampling_probability is not None and self.method != "complete_case":
            raise ValueError(
                "AuxiliaryCox does not weight by `sampling_probability`. Leave it out if it "
                "depends only on columns that the smoother sees; otherwise use TwoPhaseCox."
            )
        layout = learn_layout(frame, self.auxiliary, self.strata)
        differs = layout.select_terms(frame, self.stratum_effects, "stratum_effects")
        shape = {"columns": len(differs) + int(differs.sum()) * (len(layout.stratum_levels) - 1)}
        check_model_size(len(frame), shape, "List fewer columns in `stratum_effects`.")
        if differs.any() and not layout.strata:
            raise ValueError("`stratum_effects` needs `strata`, the column of the failure type.")
        layout = replace(layout, has_stratum_effects=bool(differs.any()))
        sample = training_sample(self, frame, layout, outcome)
        conditioned, present = self._conditioned(frame, sample), np.unique(sample.stratum)
        effects = [(t, s) for t in range(len(differs)) for s in (present if differs[t] else [-1])]
        term, stratum = np.array(effects, dtype=int).reshape(-1, 2).T
        model = InducedModel(cause, clone(self.smoother, safe=False), conditioned, term, stratum)
        return sample, Recipe(
            (Validation(self.method == "naive", conditioned),), model, self.variance
        )

    def _conditioned(self, frame: pd.DataFrame, sample: Sample) -> Array:
        layout, complete = sample.layout, ~np.asarray(np.isnan(sample.covariates).any(axis=0))
        conditioned = complete
        if self.condition_on is not None:
            conditioned = layout.select_terms(frame, self.condition_on, "condition_on")
        if (hidden := conditioned & ~complete).any():
            raise ValueError(
                f"`condition_on` holds {listing(np.array(layout.terms)[hidden])}, which has NaN. "
                "Choose among the complete covariates."
            )
        return conditioned

    def _attributes(self, result: Result, fit: Any) -> dict[str, Any]:
        table = validation_table(fit)
        named = dict(zip(table.index, result.plugins.get("smoother", {}).values(), strict=True))
        return {
            "causes_": result.sample.outcome.causes,
            "validation_": table,
            "empty_window_fraction_": empty_fraction(table),
            "smoother_": (named or None) if result.sample.layout.strata else named.get("all"),
        }

    baseline_hazards = baseline_hazards
    residuals = residuals
    proportional_hazards_test = proportional_hazards_test
