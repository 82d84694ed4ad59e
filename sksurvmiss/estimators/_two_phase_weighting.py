"""Covariates that were measured only in a sample, around any model."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.utils.validation import check_is_fitted

from .._checks import check_option, listing
from .._meta import final_weights, last_step, unwrap
from .._types import Columns
from ..core._recipe import Recipe
from ..core._result import Result
from ..core._sample import Sample, without_absent
from ..corrections._scoring import sampled_columns
from ..corrections.two_phase._correction import PhaseTwo
from ..corrections.two_phase._weighting import InverseSampling
from ..inputs._frame import as_frame, column_names, columns_in_order, select_columns
from ..inputs._layout import named
from ..inputs._vectors import read_weights
from ._base import (
    SurvivalEstimator,
    check_nested_parameters,
    sampling_attributes,
    set_input_attributes,
)
from ._correction import Correction
from ._parameters import nuisance_cv, plugin, read_training_rows
from ._phase_two_steps import PhaseTwoSteps

_ROLES = ("auxiliary", "strata", "censoring_groups", "unpenalized", "noise_model__columns")


class TwoPhaseWeighting(Correction):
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
        column works. The estimator is copied in `fit`, so later changes to it need a new fit.
    method : {"auto", "raking", "ipw", "complete_case"}, default="auto"
        "ipw" uses the inverse chances as they are. "auto" rakes them if the model has coefficients
        with standard errors. "complete_case" fits the measured subjects without weights, which is
        biased if the sampling depends on the outcome.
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

    def set_params(self, **params: Any) -> Self:
        """Set parameters, including the estimator's as ``estimator__parameter``.

        Parameters
        ----------
        **params : dict
            The new values.

        Returns
        -------
        self
        """
        check_nested_parameters(self, params)
        return super().set_params(**params)

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Fit any steps and the nuisance models, then the estimator with the weights.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n_rows, n_columns)
            The whole cohort. A subject that lacks any phase-two column counts as unsampled.
        y : numpy.ndarray of shape (n_rows,)
            A target from `make_target`, or scikit-survival's. Its `sampling_probability` is each
            subject's chance of being measured.
        sample_weight : array-like of shape (n_rows,), optional
            Sampling weights of the cohort itself, not those of the second phase.

        Returns
        -------
        self
        """
        self._check_nesting()
        X = pd.DataFrame(index=range(len(y))) if X is None and y is not None else X
        steps, bare, inputs = self._split(X, y, sample_weight)
        weight = final_weights(self.estimator, sample_weight)
        if steps and isinstance(weight, pd.Series):  # whose index `_split` has compared with X's
            weight = weight.to_numpy()
        final = bare._configured(as_frame(inputs)).fit(inputs, y, weight)
        del final._phase_two
        return self._keep(final, steps, as_frame(X))

    def _keep(self, final: Any, steps: tuple[Any, ...], frame: pd.DataFrame) -> Self:
        """Keep the fitted estimator, behind the steps that it was fitted after."""
        final._result = replace(final._result, steps=steps)
        self.estimator_ = final
        self.__dict__.update(sampling_attributes(final._result))
        set_input_attributes(self, frame)
        set_input_attributes(final, frame)
        return self

    def _names(self, frame: pd.DataFrame, parameter: str) -> list[str]:
        """Name the columns of X that `sampled` or `auxiliary` chooses."""
        names = column_names(frame)
        return [names[at] for at in select_columns(frame, getattr(self, parameter), parameter)]

    def _split(self, X: Any, y: Any, sample_weight: Any) -> tuple[tuple[Any, ...], Self, Any]:
        """Fit any Pipeline's steps. Return them, the correction that follows, and X after them."""
        if not unwrap(self.estimator)[0]:
            return (), self, X
        frame, outcome = as_frame(X), read_training_rows(X, y, sample_weight)[1]
        auxiliary, sampled = self._names(frame, "auxiliary"), self._names(frame, "sampled")
        if self.sampled is None:
            sampled = [n for n in sampled_columns(named(frame), outcome) if n not in auxiliary]
        elif both := set(sampled) & set(auxiliary):
            raise ValueError(
                f"{listing(both)} is both `sampled` and `auxiliary`. Give it one role."
            )
        weight = None if sample_weight is None else read_weights(sample_weight, len(frame))
        data = self.estimator, X, np.asarray(y), weight, outcome.weight > 0
        steps = PhaseTwoSteps.fit(*data, sampled, auxiliary)
        used = [name for name in sampled if steps.outputs[name]]
        if self.sampled is None and used != sampled:  # the NaN of a dropped column mean nothing
            steps = PhaseTwoSteps.fit(*data, used, auxiliary)
        inputs = steps.transform(without_absent(frame, outcome))
        outputs = sorted({name for moved in steps.outputs.values() for name in moved})
        bare = clone(self).set_params(
            estimator=_with_named_roles(
                last_step(self.estimator), inputs.drop(columns=list(steps.auxiliaries.values()))
            ),
            sampled=None if self.sampled is None else outputs,
            auxiliary=list(steps.auxiliaries.values()),
        )
        return (steps,), bare, inputs

    def _configured(self, frame: pd.DataFrame) -> Any:
        """Return a copy of the estimator that will fit this X with the second phase's stages."""
        check_option("method", self.method, ("auto", "raking", "ipw", "complete_case"))
        final = clone(last_step(self.estimator))
        if self.cv is not None and nuisance_cv(final) is not None:
            raise ValueError(
                "Give `cv` to TwoPhaseWeighting or to its estimator, not to both. The same folds "
                "serve all nuisance models."
            )
        if auxiliary := self._names(frame, "auxiliary"):
            theirs = [
                column_names(frame)[at]
                for at in select_columns(frame, final.auxiliary, "auxiliary")
            ]
            final.set_params(auxiliary=list(dict.fromkeys([*theirs, *auxiliary])))
        sampled = None if self.sampled is None else tuple(self._names(frame, "sampled"))
        models = plugin(self, "covariate_model"), plugin(self, "missingness_model")
        final._phase_two = PhaseTwo(self.method, *models, self.cv, sampled)
        return final

    def _prepare(self, X: Any, y: Any, sample_weight: Any) -> tuple[pd.DataFrame, Sample, Recipe]:
        """Check everything as an estimator does. Any steps must have been split off."""
        return self._configured(as_frame(X))._prepare(X, y, sample_weight)

    def _fitted_estimator(self) -> SurvivalEstimator:
        check_is_fitted(self)
        return self.estimator_

    def _lends(self, name: str) -> bool:
        return name not in ("estimator_", "feature_names_in_")

    @property
    def result_(self) -> Result:
        """All that `fit` found, through which the package's functions reach the model."""
        return self._fitted_estimator().result_


def _with_named_roles(estimator: Any, outputs: pd.DataFrame) -> Any:
    """Copy an estimator and name its choices of columns, which added auxiliaries would shift."""

    def by_name(chosen: Any, role: str) -> Any:
        if isinstance(chosen, Mapping):
            return {key: by_name(each, role) for key, each in chosen.items()}
        names = outputs.columns[list(columns_in_order(outputs, chosen, role))].tolist()
        return names[0] if np.isscalar(chosen) else names

    given = estimator.get_params()
    roles = {role: by_name(given[role], role) for role in _ROLES if given.get(role) is not None}
    return clone(estimator).set_params(**roles)
