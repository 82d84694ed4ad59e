"""The quantities that a model can be chosen for: those of Section 5.1 of Chen and Yi (2020)."""

from collections.abc import Callable, Mapping
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator

from .._checks import listing
from .._meta import transform
from .._types import Array
from ..data._frame import KEEP_NAMES
from ..data._status import cause_index
from ..data._times import read_duration
from ..data._vectors import read_numbers
from ..inference._focused import FocusEstimate

Evaluate = Callable[[Any], float]  # from a fitted candidate to its focus


class Focus(BaseEstimator):
    """The base of the focuses."""

    _kind: ClassVar[str] = "effect"  # the kind of curve on whose scale the interval is formed

    def _of(self, full: Any, steps: list[Any]) -> tuple[FocusEstimate, Evaluate]:
        """Return the full model's estimate, and a function that gives a candidate's."""
        raise NotImplementedError


def _of_coefficients(
    full: Any, function: Callable[[Array], float], slope: Array
) -> tuple[FocusEstimate, Evaluate]:
    dof = full._sample.outcome.degrees_of_freedom()
    estimate = FocusEstimate(function(full.coef_), slope, full._deviations @ slope, dof)
    return estimate, lambda candidate: function(candidate.coef_)


class LinearCombination(Focus):
    """A weighted sum of the coefficients.

    Parameters
    ----------
    weights : str, list of str, dict or array-like
        A term of ``coef_names_``, several to add up, a weight for some by name, or one for each.
        The coefficients are those of the columns as they leave any earlier Pipeline steps.
    cause : label, optional
        Whose coefficients. The default is the estimator's `cause`.
    """

    def __init__(self, weights: Any, *, cause: Any = None) -> None:
        self.weights = weights
        self.cause = cause

    def _of(self, full: Any, steps: list[Any]) -> tuple[FocusEstimate, Evaluate]:
        weights = _read_weights(full, self.weights, self.cause)
        return _of_coefficients(full, lambda coef: float(coef.ravel() @ weights), weights)


class HazardRatio(Focus):
    """The ratio of the hazards after and before a change in the covariates, under a Cox model.

    Parameters
    ----------
    change : str, list of str, dict or array-like, optional
        The terms that rise by 1, or the amounts by name or for each term. The default is the
        paper's: all rise by 1. Amounts are in the units that leave any earlier Pipeline steps, so
        after a scaler they are standard deviations.
    cause : label, optional
        Whose hazard. The default is the estimator's `cause`.
    """

    _kind: ClassVar[str] = "cumulative_hazard"

    def __init__(self, change: Any = None, *, cause: Any = None) -> None:
        self.change = change
        self.cause = cause

    def _of(self, full: Any, steps: list[Any]) -> tuple[FocusEstimate, Evaluate]:
        if full._ratio_name != "hazard_ratio":
            raise ValueError(
                f"{type(full).__name__} has no hazard ratios. Use LinearCombination as the `focus`."
            )
        change = np.ones(len(full.coef_names_)) if self.change is None else self.change
        weights = _read_weights(full, change, self.cause)

        def ratio(coef: Array) -> float:
            return float(np.exp(coef.ravel() @ weights))

        return _of_coefficients(full, ratio, ratio(full.coef_) * weights)


class _CurveFocus(Focus):
    time: float
    X: Any

    def _of(self, full: Any, steps: list[Any]) -> tuple[FocusEstimate, Evaluate]:
        time = read_duration(self.time, "time")
        is_noisy = getattr(full, "predict_from", None) == "noisy"
        if self.X is None and (steps or full._sample.layout.strata or is_noisy):
            raise ValueError(
                f"{type(self).__name__} needs the profile `X` when there are strata or Pipeline "
                "steps, or predict_from='noisy'. Pass one row, with the columns of `fit`."
            )
        X = _origin(full) if self.X is None else transform(steps, _one_row(self.X))
        curves = full._curves(X, self._kind, [time], with_band=False)
        if any(curve.labels["row"] for curve in curves):
            raise ValueError(f"The `X` of {type(self).__name__} has several rows. Pass one.")
        at = self._position(full, len(curves))
        curve, first = curves[at], slice(0, 1)
        value, influence = float(curve.estimate[0]), curve.influence(first)[:, 0]
        if not influence.any():
            raise ValueError(
                f"The focus is {value:g} at time {time:g} with no uncertainty, as before the "
                "first event, so it cannot tell models apart. Choose another `time`."
            )
        estimate = FocusEstimate(value, curve.slope(first)[:, 0], influence, curve.dof)
        times = np.array([time])
        return estimate, lambda candidate: float(
            candidate._curve_values(X, self._kind, times)[0, at, 0]
        )

    def _position(self, full: Any, n_curves: int) -> int:
        return 0


class CumulativeHazard(_CurveFocus):
    """The cumulative hazard at one time: the baseline's, or a profile's.

    Parameters
    ----------
    time : float
        When.
    X : DataFrame, Series, dict or array-like, optional
        One row, as for ``predict``. The default is the baseline: numbers at 0, and categories at
        their first level. If 0 is far from the data, give a typical row.
    cause : label, optional
        Whose hazard. The default is the estimator's `cause`.
    """

    _kind: ClassVar[str] = "cumulative_hazard"

    def __init__(self, time: float, X: Any = None, *, cause: Any = None) -> None:
        self.time = time
        self.X = X
        self.cause = cause

    def _position(self, full: Any, n_curves: int) -> int:
        return _cause_position(full, self.cause, n_curves)


class Survival(_CurveFocus):
    """The chance of no event by one time, for given covariates.

    Parameters
    ----------
    time : float
        When.
    X : DataFrame, Series, dict or array-like
        One row, as for ``predict``.
    """

    _kind: ClassVar[str] = "survival"

    def __init__(self, time: float, X: Any) -> None:
        self.time = time
        self.X = X


class _UserFunction(Focus):
    def __init__(self, function: Callable[[Array], Any]) -> None:
        self.function = function

    def _value(self, coef: Array) -> float:
        value = np.asarray(self.function(coef.copy()), dtype=float)
        if value.size != 1 or not np.isfinite(value).all():
            raise ValueError(
                f"`focus` must return one finite number; got {value!r} for the coefficients "
                f"{coef.round(4).tolist()}. Those that a candidate leaves out are 0."
            )
        return float(value.item())

    def _of(self, full: Any, steps: list[Any]) -> tuple[FocusEstimate, Evaluate]:
        coef, sizes = full.coef_, 1e-4 * full.coef_se_.ravel()
        slope = np.zeros(coef.size)
        for at in np.flatnonzero(sizes):
            step = (sizes * (np.arange(coef.size) == at)).reshape(coef.shape)
            slope[at] = (self._value(coef + step) - self._value(coef - step)) / (2 * sizes[at])
        return _of_coefficients(full, self._value, slope)


def read_focus(focus: Any) -> Focus | None:
    """Take a term's name for its coefficient, and a function for one of the coefficients."""
    if focus is None or isinstance(focus, Focus):
        return focus
    if isinstance(focus, str):
        return LinearCombination(focus)
    if callable(focus) and not isinstance(focus, type):
        return _UserFunction(focus)
    raise ValueError(
        "`focus` must be a term's name, a function of the coefficients, or a HazardRatio, "
        "LinearCombination, CumulativeHazard or Survival of sksurvmiss.model_selection; got "
        f"{focus!r}."
    )


def _cause_position(full: Any, cause: Any, n_fitted: int) -> int:
    """Find a cause among those that have results, which may be just one of the target's."""
    causes = full._sample.outcome.causes
    if n_fitted < len(causes):
        causes = causes[[full._cause_index()]]
    if cause is not None:
        return cause_index(causes, cause)
    return full._cause_index() if n_fitted > 1 else 0


def _read_weights(full: Any, given: Any, cause: Any) -> Array:
    """Return a weight for each of `coef_.ravel()`."""
    names = pd.Index(full.coef_names_)
    given = [given] if isinstance(given, str) else given
    if isinstance(given, list | tuple) and all(isinstance(item, str) for item in given):
        given = dict.fromkeys(given, 1.0)
    if isinstance(given, Mapping | pd.Series):
        given = pd.Series(given)
        if unknown := [name for name in given.index if name not in names]:
            raise ValueError(
                f"`focus` names {listing(unknown)}, but the terms are {listing(names, 10)}. "
                f"{KEEP_NAMES}"
            )
        given = given.reindex(names, fill_value=0)
    own = read_numbers(np.atleast_1d(given), "focus", signed=True)
    weights = np.zeros_like(np.atleast_2d(full.coef_))
    if len(own) != len(names):
        raise ValueError(
            f"`focus` has {len(own)} numbers. Give one for each of {listing(names, 10)}."
        )
    weights[_cause_position(full, cause, len(weights))] = own
    return weights.ravel()


def _one_row(X: Any) -> Any:
    if isinstance(X, Mapping | pd.Series):
        return pd.DataFrame([dict(X)])
    return [list(X)] if np.ndim(X) == 1 else X


def _origin(full: Any) -> pd.DataFrame:
    """Make the baseline's row, with every column that X had."""
    layout = full._sample.layout
    codings = (*layout.auxiliaries, *layout.covariates)
    row = {coding.name: coding.levels[0] if coding.levels else 0.0 for coding in codings}
    return pd.DataFrame([row], columns=list(layout.names))
