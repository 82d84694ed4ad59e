"""Loss to follow-up that depends on the state of the subject, around any model."""

from typing import Any, Literal

import pandas as pd

from .._checks import check_integer
from .._types import Columns
from ..core._result import Result
from ..corrections.dropout._hazard import read_censoring_model
from ..corrections.dropout._weighting import InverseCensoring
from ..inputs._frame import as_label
from ._phase_two_steps import PhaseTwoSteps
from ._weighting import Weighting, read_max_weight


class CensoringWeighting(Weighting):
    """Allow for dropout, by inverse probability of censoring weights.

    If the sicker are likelier to be lost, those who stay look too healthy. This weights each of
    them, period by period, to stand for those like it who left (Robins and Finkelstein, 2000). The
    estimates are those that the model would give had nobody dropped out. The intervals and tests
    allow for the estimation of the weights.

    It assumes that dropout depends on the outcome only through the current values of the columns
    that its model sees, that this model is right, and that every kind of subject has some chance of
    staying. It is not doubly robust.

    Parameters
    ----------
    estimator : estimator or Pipeline
        Any estimator of this package but `RankAFT` and `AuxiliaryCox`, or a Pipeline that ends in
        one. The `learner` of `LearnedHazards` must be a classifier. Around `FineGray` it takes the
        place of `censoring_groups`.
    auxiliary : columns, optional
        Predictors of both dropout and the outcome that are no covariates. They may change over
        start-stop rows, and may be absent at prediction. The model of dropout also sees the
        estimator's columns, and the confounders of an enclosing `TreatmentWeighting`. With no
        further column, all weights are 1, except around `FineGray`.
    censoring_model : "logistic" or classifier, optional
        Of dropping out in a period, on ``time`` (the period's end) and those columns. It must take
        `sample_weight`. The default is logistic regression with a level for each period. It lets
        the auxiliaries' effects bend and change with time, as far as the data ask. It is fitted
        within each treatment or group of curves, or within the levels of a lone covariate that has
        up to five. The standard errors cover logistic models and kernel smoothers. Another learner
        needs `cv`, and a jackknife or bootstrap.
    dropout : label or list of labels, optional
        The cause in the target that means loss, or a switch of treatment. It alone is weighted
        away, and other censoring is taken as independent. Scores count it as censored. By default,
        all censoring before the last time is dropout.
    n_periods : int or "auto", default="auto"
        The periods within which a weight is constant, at quantiles of the dropout times. One in
        which many of those at risk drop out is cut further. "auto" takes one for every 10 dropouts,
        up to 20, or 10 in the largest cohorts. Up to 30 tied times are each their own period.
    max_weight : float, optional
        Larger stabilised weights are set to this, which trades variance for bias. The report says
        so.
    cv : int or splitter, optional
        Cross-fit all nuisance models, the estimator's too, in these folds.

    Attributes
    ----------
    estimator_ : estimator
        The fitted copy of the innermost estimator. Its methods and fitted attributes, such as
        `summary`, `curves` and `coef_`, are this one's too.
    censoring_model_ : dict or None
        The fitted plug-ins, by the position of the group that each is for. Later keys are for tied
        times at which unusually many leave.
    n_features_in_ : int
        The number of columns of X.
    feature_names_in_ : numpy.ndarray of shape (n_columns,)
        Their names, if all are strings.

    Examples
    --------
    The sicker women are made to drop out. With all followed, five-year survival is 0.744.

    >>> import numpy as np
    >>> from sksurvmiss import CensoringWeighting, KaplanMeier, make_target
    >>> from sksurvmiss.datasets import load_rotterdam
    >>> X, y = load_rotterdam()
    >>> X = np.log1p(X[["nodes"]])
    >>> leaves = np.random.default_rng(0).exponential(30 * np.exp(-X["nodes"]))
    >>> status = np.select([leaves < y["time"], y["event"]], ["lost", "died"], "alive")
    >>> y = make_target(np.minimum(leaves, y["time"]), cause=status, censored="alive")
    >>> model = CensoringWeighting(KaplanMeier(), auxiliary="nodes", dropout="lost")
    >>> model.fit(X, y).curves([5]).round(3)
      group  time  estimate     se  lower  upper  at_risk
    0   all   5.0     0.753  0.011   0.73  0.774     1470
    """

    _name, _gives = "CensoringWeighting", InverseCensoring.gives
    _allows_nan = False

    def __init__(
        self,
        estimator: Any,
        *,
        auxiliary: Columns | None = None,
        censoring_model: Any = None,
        dropout: Any = None,
        n_periods: int | Literal["auto"] = "auto",
        max_weight: float | None = None,
        cv: Any = None,
    ) -> None:
        self.estimator = estimator
        self.auxiliary = auxiliary
        self.censoring_model = censoring_model
        self.dropout = dropout
        self.n_periods = n_periods
        self.max_weight = max_weight
        self.cv = cv

    def _columns(self, frame: pd.DataFrame) -> tuple[list[str], list[str]]:
        return self._names(frame, "auxiliary"), []

    def _after_steps(self, frame: pd.DataFrame, steps: PhaseTwoSteps) -> dict[str, Any]:
        return {"auxiliary": steps.renamed(self._names(frame, "auxiliary"))}

    def _settings(self, frame: pd.DataFrame) -> dict[str, Any]:
        if not (is_auto := isinstance(self.n_periods, str) and self.n_periods == "auto"):
            check_integer("n_periods", self.n_periods, 1, or_else="'auto'")
        given = self.dropout if pd.api.types.is_list_like(self.dropout) else [self.dropout]
        stage = InverseCensoring(
            tuple(self._names(frame, "auxiliary")),
            read_censoring_model(self.censoring_model),
            () if self.dropout is None else tuple(map(as_label, given)),
            None if is_auto else int(self.n_periods),
            read_max_weight(self.max_weight),
        )
        return {"dropout": stage}

    def _attributes(self, result: Result) -> dict[str, Any]:
        return {"censoring_model_": result.plugins.get("censoring_model")}
