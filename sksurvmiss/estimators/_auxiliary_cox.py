"""The Cox model for a covariate measured in a validation set, with an auxiliary for everyone."""

from functools import partial
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from sklearn.base import clone

from .._checks import listing
from .._types import Array, Columns
from ..data._layout import Layout
from ..data._limits import check_model_size
from ..data._outcome import Outcome
from ..data._sample import Sample
from ..inference._resampling import jackknife
from ..nuisance._sampling import Sampling
from ..nuisance._validation import check_smoother
from ._auxiliary_design import AuxiliaryDesign, outcome_dependence
from ._auxiliary_fit import InducedFit, InducedHazardInfluence, Stratum
from ._auxiliary_report import (
    empty_fraction,
    sparse_windows,
    unmatched_rows,
    unseen_selection,
    validation_table,
    wide_windows,
)
from ._cause_specific_fit import Refit, refitted_coef
from ._cause_specific_influence import HazardInfluence, InfluenceOfHazard
from ._cox_checks import CoxChecks
from ._partial_scores import PartialScore, of_induced, of_shares
from ._partly_measured import PartlyMeasuredEstimator
from ._proportional_curves import ProportionalCurves
from ._support import diverged_effects


class AuxiliaryCox(PartlyMeasuredEstimator, ProportionalCurves, CoxChecks):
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
        continuous column. The kernel is always of order 2.
    condition_on : columns, optional
        The complete covariates that the smoother sees. The default is all, because leaving out one
        that is related to x, given the auxiliaries, biases its coefficient. When events are
        common, so does leaving out, or reducing to an index, any with a strong effect; the fit
        warns of that.
    stratum_effects : columns, optional
        The covariates that get a coefficient in each stratum, named "term, stratum".
    auxiliary : columns, optional
        Columns that only the smoother sees. They must be complete, and may be absent at prediction.
    strata : columns, optional
        The failure type. Each has its own baseline, validation set and smoother.
    omit : columns, optional
        Covariates whose coefficients are held at 0. The nuisance models still see them, so the fit
        compares with the whole model's. `FocusedSelector` makes its candidates this way.
    informative_cluster_size : bool, default=False
        Whether each subject weighs 1 / its cluster's number of subjects.
    variance : {"sandwich", "jackknife"}, default="sandwich"
        The sandwich includes the validation set's part, and that of any index. It is NaN after
        other steps that read the response. The jackknife refits without each cluster in turn.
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
    n_measured_ : int
        The number of subjects validated.
    log_likelihood_ : float
        The log partial likelihood, with the induced risks.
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
    sksurvmiss.TwoPhaseCox : For a sample that depends on the outcome.

    Examples
    --------
    >>> from sksurvmiss import AuxiliaryCox
    >>> from sksurvmiss.datasets import load_colon
    >>> model = AuxiliaryCox(auxiliary="node4", strata="type").fit(*load_colon())
    >>> model.summary().loc["nodes", ["hazard_ratio", "lower", "upper"]].round(2).tolist()
    [1.09, 1.07, 1.12]
    """

    _plugin_defaults: ClassVar[dict[str, str]] = {"smoother": "KernelRegressor"}
    _ratio_name: ClassVar[str | None] = "hazard_ratio"
    _methods: ClassVar[tuple[str, ...]] = ("induced", "complete_case", "naive")
    cv = None  # a row never smooths itself, so there is nothing to cross-fit

    def __init__(
        self,
        *,
        method: str = "induced",
        smoother: Any = None,
        condition_on: Columns | None = None,
        stratum_effects: Columns | None = None,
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
        self.auxiliary = auxiliary
        self.strata = strata
        self.omit = omit
        self.informative_cluster_size = informative_cluster_size
        self.variance = variance
        self.n_jobs = n_jobs

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Fit the smoothers, then the model, with standard errors.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n_rows, n_columns)
            Covariates, auxiliaries and strata, with a row for each failure type. A subject that
            lacks any covariate is outside the validation set.
        y : numpy.ndarray of shape (n_rows,)
            A target with one outcome. Its `cluster` ties a person's failure types together.
        sample_weight : array-like of shape (n_rows,), optional
            Sampling weights, which multiply the target's. They apply within the windows too.

        Returns
        -------
        self
        """
        check_smoother(self.smoother)
        frame, sample = self._read_measured(X, y, sample_weight)
        self._design = design = self._read_design(frame, sample)
        fit = design.start(sample, {})
        solution = fit.solve(with_influence=True)
        deviations = None
        if self.variance == "jackknife":
            deviations = jackknife(partial(refitted_coef, design.refit), sample, self.n_jobs)

        self._keep_fit(frame, sample, solution.estimate(), deviations)
        self.log_likelihood_ = solution.log_likelihood
        self.coef_names_ = np.array(design.names(sample.layout), dtype=object)
        self._hazards, self.n_iter_ = solution.hazards, int(solution.n_iter[0])
        sampling = Sampling(sample)
        self._keep_measured(sampling, np.ones(sampling.subjects.size))
        self._keep_smoothers(fit.strata if isinstance(fit, InducedFit) else [])
        if sampling.groups:
            self._report(outcome_dependence(sampling, design.columns(sample).to_numpy()))
        if isinstance(fit, InducedFit) and not solution.unsettled.any():
            conditioned = design.conditioned[design.term]
            self._report(unseen_selection(fit, conditioned, self.coef_, self.coef_se_))
        remedy = "Merge rare levels, or drop the column."
        self._report_divergence(diverged_effects(fit.sample, solution.unsettled, remedy))
        return self

    def _check_outcome(self, outcome: Outcome) -> None:
        super()._check_outcome(outcome)
        if outcome.sampling_probability is not None and self.method != "complete_case":
            raise ValueError(
                "AuxiliaryCox does not weight by `sampling_probability`. Leave it out if it "
                "depends only on columns that the smoother sees; otherwise use TwoPhaseCox."
            )

    def _check_size(self, frame: pd.DataFrame, layout: Layout, outcome: Outcome) -> None:
        differs = layout.select_terms(frame, self.stratum_effects, "stratum_effects")
        shape = {"columns": len(differs) + int(differs.sum()) * (len(layout.stratum_levels) - 1)}
        check_model_size(len(frame), shape, "List fewer columns in `stratum_effects`.")

    def _read_design(self, frame: pd.DataFrame, sample: Sample) -> AuxiliaryDesign:
        layout, complete = sample.layout, ~np.asarray(np.isnan(sample.covariates).any(axis=0))
        conditioned = complete
        if self.condition_on is not None:
            conditioned = layout.select_terms(frame, self.condition_on, "condition_on")
        if (hidden := conditioned & ~complete).any():
            raise ValueError(
                f"`condition_on` holds {listing(np.array(layout.terms)[hidden])}, which has NaN. "
                "Choose among the complete covariates."
            )
        differs = layout.select_terms(frame, self.stratum_effects, "stratum_effects")
        if differs.any() and not layout.strata:
            raise ValueError("`stratum_effects` needs `strata`, the column of the failure type.")
        present = np.unique(sample.stratum)
        effects = [(t, s) for t in range(len(differs)) for s in (present if differs[t] else [-1])]
        term, stratum = np.array(effects, dtype=int).reshape(-1, 2).T
        smoother = clone(self.smoother, safe=False)
        return AuxiliaryDesign(self.method, self.variance, smoother, conditioned, term, stratum)

    def _keep_smoothers(self, strata: list[Stratum]) -> None:
        layout = self._sample.layout
        self._smoothers = {s.code: s.placement.fitted for s in strata if s.placement}
        self.validation_ = validation_table(strata, layout)
        self.empty_window_fraction_ = empty_fraction(self.validation_)
        named = dict(zip(self.validation_.index, self._smoothers.values(), strict=True))
        self.smoother_ = (named or None) if layout.strata else named.get("all")
        self._report(sparse_windows(self.validation_) + unmatched_rows(strata))
        self._caveats += tuple(wide_windows(strata))
        if self.variance == "sandwich" and any(
            s.placement and s.placement.moves is None for s in strata
        ):
            self._caveats += (
                "The standard errors are NaN: a step of `smoother` may read the response, and no "
                "formula covers it. Use LinearIndex, variance='jackknife' or a bootstrap.",
            )

    def _covariates(self, frame: pd.DataFrame) -> Array:
        design, covariates = self._design, super()._covariates(frame)
        if (design.stratum < 0).all():
            return covariates
        return design.expand(covariates, self._sample.layout.read_strata(frame))

    def _effects_of(self, terms: Array) -> Array:
        return (terms & self._sample.layout.free_terms)[self._design.term]

    def _hazard_influence(self) -> InfluenceOfHazard:
        fit = self._design.start(self._sample, self._smoothers)
        if isinstance(fit, InducedFit):
            return InducedHazardInfluence(fit, self._hazards, self.influence_)
        return HazardInfluence(fit, self._hazards, self.influence_)

    def _partial_scores(self) -> list[PartialScore]:
        fit = self._design.start(self._sample, self._smoothers)
        if isinstance(fit, InducedFit):
            return [of_induced(fit, self.coef_)]
        return [of_shares(fit, self._hazards, 0)]

    def _jackknife_refit(self) -> Refit | None:
        return self._design.refit if self._design.variance == "jackknife" else None
