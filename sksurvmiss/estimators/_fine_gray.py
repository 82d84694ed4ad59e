"""Regression on the cumulative incidence of one cause."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from .._checks import in_rows
from .._types import Array, Columns
from ..core._description import count_subjects
from ..core._recipe import Recipe
from ..core._result import Result
from ..core._sample import Outcome, Sample
from ..core._subjects import check_first_events
from ..corrections._competing_events import CompetingEvents
from ..inference._predictions import as_asked
from ..inputs._frame import column_names, select_columns
from ..inputs._layout import learn_layout
from ..models.cox._subdistribution import SubdistributionModel
from ._base import SurvivalEstimator, cause_attributes
from ._methods._diagnostics import (
    cause_model_test,
    inverse_weights,
    proportional_hazards_test,
    residuals,
)
from ._parameters import cause_stage, cox_model, the_cause, training_sample
from ._predicting import PredictingEstimator

_LEAST_IN_GROUP = 10  # subjects, on average


def predict_incidence(self: PredictingEstimator, X: Any, times: Any = None) -> Array:
    """Predict the chance of an event of the fitted cause by each time.

    Parameters
    ----------
    X : array-like or DataFrame of shape (n_rows, n_columns)
        Covariates and strata.
    times : array-like, optional
        The default is ``unique_times_``.

    Returns
    -------
    numpy.ndarray of shape (n_rows, n_times)
    """
    return as_asked(self._predictor, "incidence", X, True, times)[:, 1]


class FineGray(SurvivalEstimator):
    r"""Subdistribution hazard ratios for one cause, where the cause of some events is unknown.

    Estimates the model of Fine and Gray (1999) for the cumulative incidence of `cause`,

    .. math:: F(t \mid x) = 1 - \exp(-\Lambda_0(t) \exp(\beta^\top x)).

    A ratio above 1 means a higher risk of that cause at every time. The covariate may cause such
    events, or only prevent competing ones. `CauseSpecificCox` tells the two apart.

    A subject stays at risk after a competing event, weighted by the chance of still being followed.
    So censoring and entry must be independent of the outcome and of the covariates, within
    `censoring_groups`. Inside `CensoringWeighting`, censoring may depend on the covariates. Unknown
    causes and clusters are treated as in `CauseSpecificCox`, under the same assumptions. Covariates
    may not change over time.

    Parameters
    ----------
    cause : label, optional
        The cause to model. It is needed if there are several.
    method, cause_model, missingness_model, cause_shift, cv
        The treatment of unknown causes, as in `CauseSpecificCox`. An event counts by its share in
        `cause`, and stays at risk by its share in the others.
    censoring_groups : columns, optional
        Discrete columns whose combinations each get their own curve of censoring and entry. They
        keep their role as covariates or strata. If one is to be neither, list it in `auxiliary`. A
        group's subjects leave the risk set when its follow-up ends.
    ties, alpha, auxiliary, strata, omit, informative_cluster_size, n_jobs
        As in `CauseSpecificCox`.
    variance : {"sandwich", "small_sample", "jackknife"}, default="sandwich"
        As in `CauseSpecificCox`. All allow for the estimation of the curves of censoring.

    Attributes
    ----------
    coef_, coef_se_ : numpy.ndarray of shape (n_terms,)
        Log subdistribution hazard ratios and their standard errors.
    coef_names_, coef_cov_, influence_, causes_, cause_model_, missingness_model_
        As in `CauseSpecificCox`.
    unique_times_, n_iter_, n_features_in_, feature_names_in_
        As in `CauseSpecificCox`.

    Notes
    -----
    `predict` is ``X @ coef_``. The curves are the "incidence" and the "time_lost" of `cause`.
    Survival and cumulative hazards need the other causes too, and are refused.

    Examples
    --------
    >>> from sksurvmiss import FineGray
    >>> from sksurvmiss.datasets import load_flchain_causes
    >>> X, y = load_flchain_causes()
    >>> model = FineGray(cause="cancer").fit(X[["age", "sex"]], y)
    >>> model.summary()[["hazard_ratio", "lower", "upper"]].round(2)
           hazard_ratio  lower  upper
    term
    age            1.04   1.03   1.05
    sex=M          1.43   1.21   1.69
    """

    _model = SubdistributionModel

    def __init__(
        self,
        *,
        cause: Any = None,
        method: str = "imputation",
        cause_model: Any = None,
        missingness_model: Any = None,
        censoring_groups: Columns | None = None,
        cause_shift: float | Mapping[Any, float] = 0.0,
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
        self.cause = cause
        self.method = method
        self.cause_model = cause_model
        self.missingness_model = missingness_model
        self.censoring_groups = censoring_groups
        self.cause_shift = cause_shift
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
        causes, cause = cause_stage(self, outcome), the_cause(self, outcome)
        layout = learn_layout(frame, self.auxiliary, self.strata)
        cox = cox_model(self, layout, outcome, by_cause=False)
        sample = training_sample(self, frame, layout, outcome, causes)
        columns = list(select_columns(frame, self.censoring_groups, "censoring_groups"))
        censoring = CompetingEvents(cause, tuple(column_names(frame)[at] for at in columns))
        measured = sample.measured()
        if (lacking := frame.iloc[measured.positions, columns].isna().any(axis=1)).any():
            raise ValueError(
                f"`censoring_groups` is NaN {in_rows(lacking.to_numpy())} of those fitted. Fill it "
                "in. A level for the missing is biased if they are missing by their outcome."
            )
        if len(measured.stratum):  # or else the second phase is refused
            _check_rows(measured, censoring.group(measured))
        model = SubdistributionModel(cox.ties, cox.alpha, cause=cause)
        return sample, Recipe((causes, censoring), model, self.variance)

    def _attributes(self, result: Result, fit: Any) -> dict[str, Any]:
        return cause_attributes(result)

    predict_incidence = predict_incidence
    residuals = residuals
    proportional_hazards_test = proportional_hazards_test
    inverse_weights = inverse_weights
    cause_model_test = cause_model_test


def _check_rows(sample: Sample, group: Array) -> None:
    """Require groups of some size, and subjects that keep their columns up to one event."""
    n_subjects = count_subjects(sample.outcome)
    if (n_groups := group.max() + 1) > max(n_subjects / _LEAST_IN_GROUP, 1):
        raise ValueError(
            f"`censoring_groups` makes {n_groups} groups of {n_subjects} subjects. Give discrete "
            "columns with few levels. For a continuous one, use CensoringWeighting(FineGray())."
        )
    columns = dict(zip(sample.layout.terms, sample.covariates.T, strict=True))
    check_first_events(sample, columns | {"censoring_groups": group}, "FineGray")
