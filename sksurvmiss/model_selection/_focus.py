"""The focuses of Section 5.1 of Chen and Yi (2020), and the report's words for a selection."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator

from .._checks import listing, series
from .._types import Array
from ..core._description import Description, cause_name
from ..core._estimate import Estimate
from ..core._model import Solution
from ..core._result import Result
from ..inference._requests import profile_curves
from ..inputs._frame import KEEP_NAMES, as_rows
from ..inputs._times import read_duration
from ..inputs._vectors import read_numbers

# The full model's estimate, its slope to the coefficients, and a function that gives a candidate's.
FocusParts = tuple[Estimate, Array, Callable[[Solution], float]]

_CRITERIA = {
    "fic": "the focused information criterion (Claeskens and Hjort, 2003)",
    "aic": "Akaike's information criterion",
    "bic": "the Bayesian information criterion",
}


class Focus(BaseEstimator):
    """The base of the focuses."""

    _kind: ClassVar[str] = "effect"  # the kind of curve on whose scale the interval is formed

    def _of(self, full: Result) -> FocusParts:
        raise NotImplementedError


def _of_coefficients(full: Result, function: Callable[[Array], float], slope: Array) -> FocusParts:
    estimate = full.contrasts(slope[None]).map(np.array([function(full.solution.coef)]), 1.0)
    return estimate, slope, lambda candidate: function(candidate.coef)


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

    def _of(self, full: Result) -> FocusParts:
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

    def _of(self, full: Result) -> FocusParts:
        if full.recipe.model.ratio != "hazard_ratio":
            raise ValueError(
                f"{full.owner} has no hazard ratios. Use LinearCombination as the `focus`."
            )
        change = np.ones(len(full.effects.names)) if self.change is None else self.change
        weights = _read_weights(full, change, self.cause)

        def ratio(coef: Array) -> float:
            return float(np.exp(coef.ravel() @ weights))

        return _of_coefficients(full, ratio, ratio(full.solution.coef) * weights)


class _CurveFocus(Focus):
    time: float
    X: Any

    def _of(self, full: Result) -> FocusParts:
        time, kind = read_duration(self.time, "time"), self._kind
        if self.X is None and (full.steps or full.sample.layout.strata or full.recipe.calibrates):
            raise ValueError(
                f"{type(self).__name__} needs the profile `X` when there are strata or Pipeline "
                "steps, or predict_from='noisy'. Pass one row, with the columns of `fit`."
            )
        profile = full.predictor.profiles(
            _baseline_row(full) if self.X is None else as_rows(self.X)
        )
        at = self._position(full)
        if len(profile[0]) > 1:
            raise ValueError(f"The `X` of {type(self).__name__} has several rows. Pass one.")
        curve, first = profile_curves(full, profile, kind, [time], with_band=False)[at], slice(0, 1)
        found = curve.estimate
        estimate = Estimate.of(found.value, found.influence(first), found.dof)
        if not estimate.se.any():
            raise ValueError(
                f"The focus is {estimate.value[0]:g} at time {time:g} with no uncertainty, as "
                "before the first event, so it cannot tell models apart. Choose another `time`."
            )

        def evaluate(candidate: Solution) -> float:
            return float(candidate.hazard.predict(kind, *profile, np.array([time]))[0, at, 0])

        return estimate, curve.slope(first)[:, 0], evaluate

    def _position(self, full: Result) -> int:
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

    def _position(self, full: Result) -> int:
        return full.predictor.position(self.cause)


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

    def _of(self, full: Result) -> FocusParts:
        coef, sizes = full.solution.coef, 1e-4 * full.estimate.se
        slope = np.zeros(coef.size)
        for at in np.flatnonzero(sizes):
            step = (sizes * (np.arange(coef.size) == at)).reshape(coef.shape)
            slope[at] = (self._value(coef + step) - self._value(coef - step)) / (2 * sizes[at])
        return _of_coefficients(full, self._value, slope)


def read_focus(focus: Any) -> Focus | None:
    """Make a `Focus` from a term's name or from a function of the coefficients."""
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


def _read_weights(full: Result, given: Any, cause: Any) -> Array:
    """Return a weight for each of `coef_.ravel()`."""
    names = pd.Index(full.effects.names)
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
    numbers = read_numbers(np.atleast_1d(given), "focus", signed=True)
    weights = np.zeros(full.effects.free.shape)
    if len(numbers) != len(names):
        raise ValueError(
            f"`focus` has {len(numbers)} numbers. Give one for each of {listing(names, 10)}."
        )
    weights[full.predictor.position(cause)] = numbers
    return weights.ravel()


def _baseline_row(full: Result) -> pd.DataFrame:
    """Make the baseline's row, with every column that X had."""
    layout = full.sample.layout
    codings = (*layout.auxiliaries, *layout.covariates)
    row = {coding.name: coding.levels[0] if coding.levels else 0.0 for coding in codings}
    return pd.DataFrame([row], columns=list(layout.names))


def focus_name(given: Any, full: Result) -> str:
    """Name the focus as the user gave it, with the cause that it was taken to mean."""
    if not isinstance(given, str | Focus):
        return "" if given is None else "a function of the coefficients"
    name = " ".join(repr(given).split())
    if isinstance(given, str):
        name = f"the coefficient of {given}"
    elif isinstance(given, CumulativeHazard | Survival):
        whose = "baseline" if given.X is None else "chosen profile's"
        name = f"the {whose} {given._kind.replace('_', ' ')} at time {given.time}"
    if len(full.sample.outcome.causes) > 1 and (isinstance(given, str) or hasattr(given, "cause")):
        cause = full.effects.causes[full.predictor.position(getattr(given, "cause", None))]
        name += f" for {cause_name(full.sample.outcome, cause)}"
    return name


def describe_selection(
    candidates: pd.DataFrame, optional: Sequence[str], focus: str, *, has_interval: bool
) -> Description:
    """Say what was chosen or averaged, from a selector's `candidates_`."""
    key, used = candidates.attrs["criterion"], candidates[candidates["used_weight"] > 0]
    text = (
        f"That was the full model. Candidate models ({len(candidates):,} in all), in which "
        f"{series(optional)} could be left out, were ranked by {_CRITERIA[key]}."
    )
    if focus:
        text += f" The focus was {focus}."
    if len(used) > 1:
        label, total = "model averaging", used["weight"].sum()
        text += f" The best {len(used):,}, with {total:.1%} of the weight, were averaged."
    else:
        label, kept = "model selection", series(used["columns"].iloc[0]) or "none"
        text += f" The best was chosen; of the optional columns it kept {kept}."
    if has_interval:
        text += " The interval for the focus is that of the full model, which allows for the "
        text += "selection (Hjort and Claeskens, 2003)."
    return Description(f"{label} by {key.upper()}", text)
