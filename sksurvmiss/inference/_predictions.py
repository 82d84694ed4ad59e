"""Curves for new rows, without their uncertainty: at which times, and in which shape."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from sksurv.functions import StepFunction

from .._checks import MAX_CURVE_CELLS, MAX_TABLE_ROWS, check_curve_size
from .._notes import warn
from .._types import Array
from ..core._model import Hazard, Population
from ..core._prediction_checks import check_follow_up, check_gaps
from ..core._predictor import Predictor
from ..core._result import Result
from ..inputs._times import (
    TIME_TOLERANCE,
    following,
    read_requested_times,
    spread_times,
    steps_reached,
)
from ..solvers._arrays import thin

Predict = Callable[[Array, Array, Array], Array]  # from covariates, strata and times to values

_PARTS, _LEAST_CELLS = 32, 2**16
_FEW = 0.01  # of a population
_UNSEEN = 0.05  # of the time, the events or a population, before follow-up starts


class CurveFunction(StepFunction):
    """A step function whose calls give the model's own curve, also between the times `x`.

    Some curves move between the observed times. And before the first of them, scikit-survival's
    class takes the first step's value, as if that event came at time 0.
    """

    extrapolates = False

    def __init__(self, x: Array, y: Array, predict: Predict, profile: tuple[Array, Array]) -> None:
        super().__init__(x, y)
        self._predict, self._profile = predict, profile

    def __call__(self, x: Any) -> Any:
        """Evaluate at times within the follow-up, or at any if the model extrapolates."""
        times = read_requested_times(x)
        if self.extrapolates:
            check_follow_up(np.array(self.domain[1:]), times.max(), extrapolates=True)
        elif times.max() > self.domain[1] * (1 + TIME_TOLERANCE):
            raise ValueError(
                f"The curve was asked for time {times.max():g}, but follow-up ends at "
                f"{self.domain[1]:g}, and the data say nothing of later times. To carry its last "
                "value forward, pass `times=` to the method that made this function."
            )
        values = self._predict(*self._profile, times)[0]
        return values[0] if len(values) == 1 else values


def as_asked(
    predictor: Predictor, kind: str, X: Any, return_array: bool, times: Any, cause: Any = None
) -> Array:
    """Return curves as an array, or as scikit-survival's step functions."""
    if not isinstance(return_array, bool | np.bool_):
        raise ValueError(
            f"`return_array` must be True or False; got {return_array!r}. Give times by "
            "keyword, as `times=`."
        )
    at, profiles = None if cause is None else predictor.position(cause), predictor.profiles(X)
    predictor.check_curves(kind, profiles[1])
    requested = _read_times(
        predictor, times, profiles, 1 + len(predictor.causes) * (kind == "incidence")
    )
    predict: Predict = partial(_predict, predictor.hazard, kind, at)
    if predictor.grid is not None:
        predict = partial(_on_grid, predictor, predict)
    values = _in_parts(predict, *profiles, requested, len(predictor.all_causes))
    if return_array or times is not None:
        return values
    (x, strata), functions = profiles, np.empty(len(values), dtype=object)
    for row, curve in enumerate(values):
        functions[row] = CurveFunction(requested, curve, predict, (x[[row]], strata[[row]]))
        functions[row].extrapolates = predictor.model.is_parametric and predictor.grid is None
    return functions


def _predict(hazard: Hazard, kind: str, cause: int | None, *arguments: Array) -> Array:
    """Give one curve a row; but for incidence, survival followed by every cause's."""
    if kind == "incidence":
        return np.concatenate([hazard.predict(name, *arguments) for name in ("survival", kind)], 1)
    if kind == "cumulative_hazard" and cause is None:
        return hazard.cumulative(*arguments)
    return hazard.predict(kind, *arguments)[:, cause or 0]


def _on_grid(predictor: Predictor, predict: Predict, *arguments: Array) -> Array:
    predictor.check_grid(*arguments)
    return predict(*arguments)


def _in_parts(predict: Predict, X: Array, strata: Array, times: Array, n_causes: int) -> Array:
    """Predict a few rows at a time, so that working arrays stay small beside the result."""
    n_parts = min(len(strata), _PARTS * n_causes, len(strata) * len(times) // _LEAST_CELLS)
    if n_parts < 2:
        return predict(X, strata, times)
    values = None
    for rows in np.array_split(np.argsort(strata, kind="stable"), n_parts):
        part = predict(X[rows], strata[rows], times)
        values = np.empty((len(strata), *part.shape[1:])) if values is None else values
        values[rows] = part
    return np.asarray(values)


def _read_times(
    predictor: Predictor, times: Any, profiles: tuple[Array, Array], n_curves: int = 1
) -> Array:
    requested = predictor.unique_times if times is None else read_requested_times(times)
    check_curve_size(len(profiles[0]), n_curves, len(requested), MAX_CURVE_CELLS)
    if times is not None:
        predictor.check_held(requested.max())
        ends, extrapolates = predictor.horizon(*profiles), predictor.model.is_parametric
        check_follow_up(ends, requested.max(), extrapolates=extrapolates)
        check_gaps(predictor.scope, profiles[1], requested)
    return requested


def times_by_profile(
    result: Result, kind: str, times: Any, profiles: tuple[Array, Array], n_curves: int
) -> list[Array]:
    """Give the times of `predict_curves`."""
    result.predictor.check_curves(kind, profiles[1])
    check = partial(check_curve_size, len(profiles[0]), n_curves, most=MAX_TABLE_ROWS)
    if times is not None:
        check(np.size(times))
        return [_read_times(result.predictor, times, profiles)] * len(profiles[0])
    observed, ends = result.unique_times, result.predictor.horizon(*profiles)
    check(len(spread_times(observed)))
    # Profiles that are followed equally long share their times, so that they can be compared.
    _, first, group = np.unique(
        steps_reached(observed, ends), return_index=True, return_inverse=True
    )
    shared = []
    for number, row in enumerate(first):
        members = np.flatnonzero(group == number)
        moves = (_moves(result, kind, profiles[0][[at]], profiles[1][[at]]) for at in members)
        shared.append(following(spread_times(observed, ends[row]), moves))
    check(max(map(len, shared)))
    return [shared[number] for number in group]


def _moves(result: Result, kind: str, x: Array, stratum: Array) -> tuple[Array, Array]:
    """Return when a profile's curve for all causes changes, and its values at those times.

    That curve moves at least as much as any one cause's.
    """
    changes = np.unique(result.predictor.hazard.change_times(x, stratum, result.unique_times))
    return changes, _moved(result, kind, x, stratum, changes)


def _moved(result: Result, kind: str, X: Array, strata: Array, times: Array) -> Array:
    """Return the profiles' mean cumulative hazard, or else their mean chance of any event."""
    if kind.endswith("hazard"):
        return result.predictor.hazard.cumulative(X, strata, times).mean(axis=0)
    return 1 - result.predictor.hazard.predict("survival", X, strata, times)[:, 0].mean(axis=0)


def population_times(
    result: Result, kind: str, times: Any, populations: list[Population], n_curves: int
) -> Array:
    """Give the times of `standardize`. A few members may be followed less long than that."""
    _check_common_start(result, populations)
    result.predictor.check_curves(kind, np.hstack([each.stratum for each in populations]))
    ends = [(result.predictor.horizon(each.x, each.stratum), each.weight) for each in populations]
    if times is None:
        horizon = min(
            np.quantile(end, _FEW, weights=weight, method="inverted_cdf") for end, weight in ends
        )
        spread = spread_times(result.unique_times, horizon)
        changes = thin(result.unique_times[result.unique_times <= spread[-1]], 2000)
        moves = ((changes, _moved(result, kind, *each.typical, changes)) for each in populations)
        requested = following(spread, moves)
    else:
        requested, extrapolates = read_requested_times(times), result.recipe.model.is_parametric
        for end, weight in ends:
            matters = partial(_are_many, weight)
            check_follow_up(end, requested.max(), matters, extrapolates=extrapolates)
        check_gaps(result.predictor.scope, np.hstack([p.stratum for p in populations]), requested)
    check_curve_size(len(populations), n_curves, len(requested), MAX_TABLE_ROWS)
    return requested


def _are_many(weight: Array, members: Array) -> bool:
    return bool(weight @ members >= _FEW)


def check_area(result: Result, kind: str, strata: Array, last: float) -> None:
    """Warn of an area that counts much time before anybody was followed."""
    if kind == "restricted_mean" and (start := _starts(result)[strata].min()) > _UNSEEN * last:
        warn(
            "late_start",
            f"Nobody is at risk before time {start:g}, and the restricted mean counts all that "
            f"time as free of events. It is for those who get there: subtract {start:g} for the "
            "mean time from then on.",
        )


def _check_common_start(result: Result, populations: list[Population]) -> None:
    outcome, starts = result.sample.outcome, _starts(result)
    if (starts == starts[0]).all():
        return
    options: Any = {"q": 1 - _UNSEEN, "method": "inverted_cdf"}
    start = max(np.quantile(starts[p.stratum], weights=p.weight, **options) for p in populations)
    if np.mean(outcome.time[outcome.event] < start) > _UNSEEN:
        warn(
            "late_start",
            f"In some stratum nobody is at risk before time {start:g}, so its curves miss the "
            "events that others have until then. Start at that time: keep the rows followed past "
            "it, and raise their `entry` to it.",
        )


def _starts(result: Result) -> Array:
    """Return when each stratum's curves start: at its first entry, unless they extrapolate."""
    first = result.sample.first_entries
    return np.zeros(len(first)) if result.recipe.model.is_parametric else first
