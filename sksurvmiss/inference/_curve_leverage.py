"""The units' leverage on a curve at each time, and the degrees of freedom that follow.

In the Cox approximation, an event moves a profile's cumulative hazard through its own jump and the
coefficients. A row's part of the variance is the square of that, summed over its expected events.
"""

import numpy as np

from .._types import Array
from ..core._leverage import Leverage
from ..core._model import Request
from ..inputs._times import steps_reached
from ..solvers._arrays import blocks
from ..solvers._information import effective_count
from ..solvers._risk_sets import running_total

_MOST_SHARE = 0.99  # of one unit in a curve. With all of it, its influence is 0 anyway.
_FEW = 30


class CurveLeverage:
    """The units' shares in one curve. `speed` puts its times on the Cox approximation's clock."""

    def __init__(self, leverage: Leverage, request: Request, speed: float) -> None:
        self._leverage, self._request, sets = leverage, request, leverage.sets
        n_strata = len(leverage.scaled.centre)
        mass: Array = np.ones(n_strata)
        if request.stratum is None:  # a difference, from which the centres cancel
            self._x = np.diff(leverage.standardised(np.outer([0, 1], request.x), 0), axis=0)[0]
        else:
            mass = np.bincount(request.members.stratum, request.members.weight, n_strata)
            profiles = request.x[None].repeat(n_strata, 0)
            self._x = mass @ leverage.standardised(profiles, np.arange(n_strata))
        self._mass = mass[sets.stratum]  # of each slot's stratum in the curve
        slots = np.flatnonzero(self._mass)
        self._slots = slots[np.argsort(sets.time[slots], kind="stable")]
        self._reached = steps_reached(sets.time[self._slots], request.all_times * speed)

    def _shares(self, counts: Array) -> Array:
        """Return the units' shares in the sums of the first `counts` jumps: (units, counts)."""
        leverage, request, slots = self._leverage, self._request, self._slots
        is_effect, x = request.stratum is None, self._x
        mass = self._mass[slots, None]
        causes = leverage.causes_of(request)
        log_risks = [x @ cause.coef for cause in causes]
        rank = np.full(leverage.sets.n_slots, np.inf)
        rank[slots] = np.arange(len(slots))
        total = np.zeros((leverage.outcome.n_units, len(counts)))
        risks = np.exp(np.subtract(log_risks, np.max(log_risks)))
        for cause, risk in zip(causes, risks, strict=True):
            point, information = cause.plain.point, cause.plain
            slot = point.problem.steps.slot
            by_jump = (rank[slot, None] < counts) * (self._mass[slot] / point.denominator)[:, None]
            if is_effect:
                # It has no baseline, but rests on those who are still at risk all the same.
                along = information.along(information.solve(x[cause.columns, None]))
                square = along.distance**2 / np.maximum(point.expected, 1e-300)[:, None]
                total += leverage.outcome.sum_by_unit(square * point.over_exposure(by_jump**2))
                continue
            slope = running_total(mass * point.hazard_jump[slots, None])[counts] * x[cause.columns]
            slope += running_total(mass * point.jump_slope[slots])[counts]
            along = information.along(information.solve(slope.T), by_jump)
            total += risk**2 * information.products(along, along)
        return total / np.maximum(total.sum(axis=0), 1e-300)

    def dofs(self) -> Array:
        """Return the degrees of freedom at the request's `all_times`.

        Each time takes those of the last point of a grid, and no later event moves a point.
        """
        if not (len(self._slots) and len(self._reached)):
            return np.full(len(self._reached), np.inf)
        grid = self._grid()
        last = (np.searchsorted(grid, self._reached, side="right") - 1).clip(0)
        grid, position = np.unique(grid[last], return_inverse=True)
        parts = blocks(len(grid), len(self._leverage.stratum))
        counts = np.hstack([effective_count(self._shares(grid[at])) for at in parts])
        # The intervals' log scale allows for few events, but not for a cause model fitted to them.
        leverage, is_one_cause = self._leverage, self._request.kind != "survival"
        is_imputed = leverage.has_unknown_causes and (is_one_cause or len(leverage.causes) == 1)
        most = leverage.max_dof_by_cause[self._request.cause] if is_imputed else leverage.max_dof
        return counts.clip(1, most)[position]

    def _grid(self) -> Array:
        """Count the slots at which the variance has grown enough for the units' shares to change.

        That takes a factor of e, or less at the first events and when few units are left.
        """
        leverage, sets, slots = self._leverage, self._leverage.sets, self._slots
        outcome, rows = leverage.outcome, np.isin(leverage.stratum, sets.stratum[slots])
        jump = sets.at_event(outcome.weight[sets.events]) / sets.at_risk(outcome.weight) ** 2
        variance = np.cumsum(jump[slots] * self._mass[slots] ** 2)
        last = np.full(outcome.n_units, -np.inf)
        np.maximum.at(last, outcome.unit[rows], outcome.time[rows])
        n_left = len(last) - np.searchsorted(np.sort(last), sets.time[slots])
        pace = 1 + _FEW / n_left + _FEW / np.arange(1, len(slots) + 1)
        clock = running_total(np.diff(np.log(variance)), pace[1:])
        return 1 + np.flatnonzero(np.diff(np.floor(clock), prepend=-1))

    def one_step(self, direct: Array, block: slice) -> Array:
        """Enlarge each unit's influence at fixed coefficients by its share in the curve."""
        return direct / (1 - self._shares(self._reached[block]).clip(0, _MOST_SHARE))
