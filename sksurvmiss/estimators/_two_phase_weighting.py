"""Covariates that were measured only in a sample, around any model."""

from typing import Any

import pandas as pd

from .._checks import check_option, listing
from .._types import Columns
from ..core._result import Result
from ..core._sample import Outcome
from ..corrections._scoring import sampled_columns
from ..corrections.two_phase._correction import PhaseTwo
from ..corrections.two_phase._weighting import InverseSampling
from ..inputs._layout import named
from ._base import sampling_attributes
from ._parameters import plugin
from ._phase_two_steps import PhaseTwoSteps
from ._weighting import Weighting


class TwoPhaseWeighting(Weighting):
    """Fit any model to covariates that were measured only in a sample, as in a case-cohort study.

    X holds the whole cohort, with NaN in the phase-two columns of those who were not sampled. Each
    measured subject is weighted by the inverse of its chance of being measured, so the estimates
    are those that the model would give on the whole cohort. Raking then adjusts the weights by
    what is known of everyone, which narrows the intervals (Breslow et al., 2009). The intervals
    allow for the sampling, and for the estimation of its chances.

    It assumes that being measured depends only on the outcome and on the columns that everyone has,
    and that the chances are known or rightly modelled. With no NaN it is the estimator itself.

    Parameters
    ----------
    estimator : estimator or Pipeline
        `CauseSpecificCox`, `FineGray`, `RankAFT`, `MeasurementErrorCox`, `LearnedHazards`,
        `ElasticNetCox`, `KaplanMeier` or `AalenJohansen`, or a Pipeline that ends in one. For the
        last two, it is the groups that were measured in a sample. A Pipeline's steps get X without
        the `auxiliary` columns, and are fitted to the measured rows, so a spline of a phase-two
        column works. It may be inside `TreatmentWeighting` or `CensoringWeighting`, whose columns
        may have been sampled too. It is copied in `fit`, so later changes to it need a new fit.
    method : {"auto", "raking", "ipw", "complete_case"}, default="auto"
        "ipw" uses the inverse chances as they are. "auto" rakes them if the model has coefficients
        with standard errors, and no other weighting. "complete_case" fits the measured subjects
        without weights, which is biased if the sampling depends on the outcome.
    sampled : columns, optional
        The phase-two columns; by default, the covariates or groups that have NaN. Inside
        `MultipleImputation` they must be named.
    auxiliary : columns, optional
        Columns that everyone has and that are no covariates, such as a cheap marker or the strata
        of the sampling. Only the nuisance models see them, and they may be absent at prediction.
    covariate_model : regressor or classifier, optional
        Predicts the phase-two covariates for raking, as in `TwoPhaseCox`. A poor one costs
        precision, but brings no bias.
    missingness_model : classifier, optional
        The chance of being measured, as in `TwoPhaseCox`. It is not used if the target has a
        `sampling_probability`.
    cv : int or splitter, optional
        Cross-fit all nuisance models, the estimator's too, in these folds.

    Attributes
    ----------
    estimator_ : estimator
        The fitted copy of the innermost estimator. It takes the same X as this one, through any
        steps. Its methods and fitted attributes, such as `summary` and `coef_`, are this one's too.
    covariate_model_, missingness_model_ : dict or None
        The fitted plug-ins of the second phase, by the group of subjects that each is for.
    n_measured_ : int
        The number of subjects that have every phase-two column.
    n_features_in_ : int
        The number of columns of X.
    feature_names_in_ : numpy.ndarray of shape (n_columns,)
        Their names, if all are strings.

    See Also
    --------
    sksurvmiss.TwoPhaseCox : The same around `CauseSpecificCox`, as one estimator.
    sksurvmiss.MultipleImputation : For NaN in any pattern.

    Notes
    -----
    A row to predict for may lack the phase-two columns. Its terms are then predicted from its other
    columns. If it lacks its group, it gets the groups' curves averaged by their sizes.
    `LearnedHazards` averages its risks over the values of measured rows like it.

    Examples
    --------
    >>> from sksurvmiss import KaplanMeier, TwoPhaseWeighting
    >>> from sksurvmiss.datasets import load_nwtco
    >>> X, y = load_nwtco()
    >>> model = TwoPhaseWeighting(KaplanMeier(), auxiliary="local_histology")
    >>> model.fit(X[["histology", "local_histology"]], y).curves([5]).round(3)
                        group  time  estimate     se  lower  upper  at_risk
    0    histology=favourable   5.0     0.889  0.006  0.878  0.900      351
    1  histology=unfavourable   5.0     0.594  0.033  0.525  0.656       29
    """

    _name, _gives = "TwoPhaseWeighting", InverseSampling.gives

    def __init__(
        self,
        estimator: Any,
        *,
        method: str = "auto",
        sampled: Columns | None = None,
        auxiliary: Columns | None = None,
        covariate_model: Any = None,
        missingness_model: Any = None,
        cv: Any = None,
    ) -> None:
        self.estimator = estimator
        self.method = method
        self.sampled = sampled
        self.auxiliary = auxiliary
        self.covariate_model = covariate_model
        self.missingness_model = missingness_model
        self.cv = cv

    def _columns(self, frame: pd.DataFrame) -> tuple[list[str], list[str]]:
        if both := set(self._names(frame, "sampled")) & set(
            auxiliary := self._names(frame, "auxiliary")
        ):
            raise ValueError(
                f"{listing(both)} is both `sampled` and `auxiliary`. Give it one role."
            )
        return auxiliary, []

    def _sampled(self, frame: pd.DataFrame, outcome: Outcome) -> list[str]:
        if self.sampled is not None:
            return self._names(frame, "sampled")
        auxiliary = self._names(frame, "auxiliary")
        return [name for name in sampled_columns(named(frame), outcome) if name not in auxiliary]

    def _after_steps(self, frame: pd.DataFrame, steps: PhaseTwoSteps) -> dict[str, Any]:
        sampled = self._names(frame, "sampled")
        outputs = {output for name in sampled for output in steps.outputs.get(name, ())}
        outputs |= {steps.auxiliaries[name] for name in sampled if name in steps.auxiliaries}
        return {"sampled": None if self.sampled is None else sorted(outputs), "auxiliary": None}

    def _settings(self, frame: pd.DataFrame) -> dict[str, Any]:
        check_option("method", self.method, ("auto", "raking", "ipw", "complete_case"))
        sampled = None if self.sampled is None else tuple(self._names(frame, "sampled"))
        models = plugin(self, "covariate_model"), plugin(self, "missingness_model")
        return {"phase_two": PhaseTwo(self.method, *models, sampled)}

    def _attributes(self, result: Result) -> dict[str, Any]:
        return sampling_attributes(result)
