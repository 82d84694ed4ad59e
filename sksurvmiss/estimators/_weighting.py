"""What the corrections that weight share: together they fit one copy of the estimator."""

from collections.abc import Mapping
from dataclasses import replace
from numbers import Real
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.utils.validation import check_is_fitted

from .._meta import corrections_of, final_weights, innermost, unwrap
from ..core._recipe import Recipe
from ..core._result import Result
from ..core._sample import Outcome, Sample, without_absent
from ..corrections._weightings import Weightings
from ..inputs._frame import as_frame, column_names, columns_in_order, select_columns
from ..inputs._vectors import read_weights
from ._base import SurvivalEstimator, set_input_attributes, set_params
from ._correction import Correction
from ._parameters import nuisance_cv, read_training_rows
from ._phase_two_steps import PhaseTwoSteps

_ROLES = ("auxiliary", "strata", "censoring_groups", "unpenalized", "noise_model__columns")


class Weighting(Correction):
    """The base of the corrections that add stages to an estimator's recipe.

    The outermost one does the fit. It asks itself and each one inside for the next five methods.
    """

    cv: Any

    def _columns(self, frame: pd.DataFrame) -> tuple[list[str], list[str]]:
        """Name the columns that leave the hazard model, and those that it must see as well."""
        raise NotImplementedError

    def _sampled(self, frame: pd.DataFrame, outcome: Outcome) -> list[str]:
        """Name the columns of a second phase."""
        return []

    def _after_steps(self, frame: pd.DataFrame, steps: PhaseTwoSteps) -> dict[str, Any]:
        """Give the parameters that name columns, as they are named after a Pipeline's steps."""
        raise NotImplementedError

    def _settings(self, frame: pd.DataFrame) -> dict[str, Any]:
        """Check the parameters, and return them as a field of `Weightings`."""
        raise NotImplementedError

    def _attributes(self, result: Result) -> dict[str, Any]:
        """Return the fitted attributes beyond the estimator's."""
        raise NotImplementedError

    set_params = set_params

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Fit any steps and the nuisance models, then the estimator with the weights.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n_rows, n_columns)
            The whole cohort, with the columns of the estimator and of every correction. Under
            `TwoPhaseWeighting`, a subject that lacks any phase-two column counts as unsampled.
        y : numpy.ndarray of shape (n_rows,)
            A target from `make_target`, or scikit-survival's. Under `TwoPhaseWeighting`, its
            `sampling_probability` is each subject's chance of being measured.
        sample_weight : array-like of shape (n_rows,), optional
            Sampling weights of the cohort itself. The nuisance models are fitted with them too.

        Returns
        -------
        self
        """
        self._check_nesting()
        X = pd.DataFrame(index=range(len(y))) if X is None and y is not None else X
        steps, bare, inputs = self._split(X, y, sample_weight)
        weight = final_weights(corrections_of(self)[-1].estimator, sample_weight)
        if steps and isinstance(weight, pd.Series):  # whose index `_split` has compared with X's
            weight = weight.to_numpy()
        final = bare._configured(as_frame(inputs)).fit(inputs, y, weight)
        del final._weightings
        return self._keep(final, steps, as_frame(X))

    def _keep(self, final: Any, steps: tuple[Any, ...], frame: pd.DataFrame) -> Self:
        """Keep the fitted estimator, behind the steps that it was fitted after."""
        final._result = replace(final._result, steps=steps)
        self.estimator_ = final
        for layer in corrections_of(self):
            self.__dict__.update(layer._attributes(final._result))
        set_input_attributes(self, frame)
        set_input_attributes(final, frame)
        return self

    def _names(self, frame: pd.DataFrame, parameter: str) -> list[str]:
        """Name the columns of X that a parameter chooses."""
        return _chosen(frame, getattr(self, parameter), parameter)

    def _all_columns(self, frame: pd.DataFrame) -> tuple[list[str], list[str]]:
        """Join the `_columns` of all the weightings. The model sees those that any needs it to."""
        hidden, shared = zip(
            *(layer._columns(frame) for layer in corrections_of(self)), strict=True
        )
        seen = list(dict.fromkeys(name for names in shared for name in names))
        return list(dict.fromkeys(n for names in hidden for n in names if n not in seen)), seen

    def _split(self, X: Any, y: Any, sample_weight: Any) -> tuple[tuple[Any, ...], Self, Any]:
        """Fit any Pipeline's steps. Return them, the correction that follows, and X after them."""
        layers, frame, final = corrections_of(self), as_frame(X), innermost(self)
        hidden, shared = self._all_columns(frame)
        if not unwrap(pipeline := layers[-1].estimator)[0]:
            return (), self, X
        outcome = read_training_rows(self, X, y, sample_weight)[1]
        sampled = [name for name in self._sampled(frame, outcome) if name not in hidden]
        weight = None if sample_weight is None else read_weights(sample_weight, len(frame))
        data = self._name, pipeline, X, np.asarray(y), weight, outcome.weight > 0
        steps = PhaseTwoSteps.fit(*data, sampled, hidden, shared)
        used = [name for name in sampled if steps.outputs[name]]
        if used != sampled and self.sampled is None:  # the NaN of a dropped column mean nothing
            steps = PhaseTwoSteps.fit(*data, used, hidden, shared)
        inputs = steps.transform(without_absent(frame, outcome))
        around = list(steps.auxiliaries.values())
        bare = _with_named_roles(final, inputs.drop(columns=around))
        _add_auxiliaries(bare, inputs, around)
        for layer in reversed(layers):
            bare = clone(layer).set_params(estimator=bare, **layer._after_steps(frame, steps))
        return (steps,), bare, inputs

    def _configured(self, frame: pd.DataFrame) -> Any:
        """Return a copy of the estimator that will fit this X with all the weightings' stages."""
        layers, final = corrections_of(self), clone(innermost(self))
        folds = [layer.cv for layer in layers if layer.cv is not None]
        if len(folds) + (nuisance_cv(final) is not None) > 1:
            raise ValueError(
                f"Give `cv` to {self._name} or to its estimator, not to both. The same folds "
                "serve all nuisance models."
            )
        _add_auxiliaries(final, frame, self._all_columns(frame)[0])
        settings = {name: each for layer in layers for name, each in layer._settings(frame).items()}
        final._weightings = Weightings(**settings, cv=next(iter(folds), None))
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


def read_max_weight(value: Any) -> float | None:
    """Check the parameter `max_weight`."""
    if value is not None and (
        isinstance(value, bool) or not (isinstance(value, Real) and float(value) > 1)
    ):
        raise ValueError(
            f"`max_weight` must be a number above 1, or None for no limit; got {value!r}."
        )
    return None if value is None else float(value)


def _chosen(frame: pd.DataFrame, chosen: Any, parameter: str) -> list[str]:
    names = column_names(frame)
    return [names[at] for at in select_columns(frame, chosen, parameter)]


def _add_auxiliaries(estimator: Any, frame: pd.DataFrame, names: list[str]) -> None:
    if names:
        theirs = _chosen(frame, estimator.auxiliary, "auxiliary")
        estimator.set_params(auxiliary=list(dict.fromkeys([*theirs, *names])))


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
