"""The semiparametric additive hazards model: equations (11) and (12) of Subedi (2021).

Centring the covariates within each stratum's risk sets replaces the intercept of U, which gives
every stratum its baseline at no cost. Fitted hazards jump at events and drift in between.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._types import Array
from ...solvers._linalg import add_scaled, invert_each, invert_information, weighted_gram
from ...solvers._risk_sets import RiskSets, scatter
from ._hazard import AdditivePath, Contrast


class Intervals:
    """Two grids of intervals, each open on the left and closed on the right.

    A stratum's slots end at its own rows' times. The common steps end at those of all strata and
    at `extra_times`, so each slot is a run of steps, and memory does not grow with the strata.
    """

    def __init__(
        self, time: Array, event: Array, entry: Array | None, stratum: Array, extra_times: Array
    ) -> None:
        n_rows = len(time)
        if entry is not None:
            # Rows that end at the entry times give those their slots.
            time, stratum = np.concatenate([time, entry]), np.tile(stratum, 2)
            entry = np.concatenate([entry, np.full(n_rows, -1.0)])
        sets = RiskSets.build(time, np.ones(len(time), dtype=bool), entry, stratum)
        runs = (sets.first[:n_rows], sets.stop[:n_rows])
        self.slots = RiskSets(sets.time, sets.stratum, *runs, np.flatnonzero(event))

        self.time, code = np.unique(np.concatenate([sets.time, extra_times]), return_inverse=True)
        self.last_step = code[: sets.n_slots]
        follows = np.diff(sets.stratum, prepend=-1) == 0
        runs = (follows * np.roll(self.last_step + 1, 1), self.last_step + 1)
        self._cover = RiskSets(self.time, 0 * code, *runs, np.arange(sets.n_slots))
        self._are_alike = sets.stratum[0] == sets.stratum[-1] and len(self.time) == sets.n_slots

    def over_strata(self, by_slot: Array) -> Array:
        """For each step, sum the values of the slots that hold it."""
        return by_slot if self._are_alike else self._cover.at_risk(np.ones(len(by_slot)), by_slot)

    def at_ends(self, by_slot: Array) -> Array:
        """For each step, sum the values of the slots that end with it."""
        return by_slot if self._are_alike else self._cover.at_event(np.ones(len(by_slot)), by_slot)

    def over_steps(self, by_step: Array) -> Array:
        """For each slot, sum the values of its steps."""
        return by_step if self._are_alike else self._cover.while_at_risk(by_step)


@dataclass(frozen=True, eq=False)
class AdditiveSensitivity:
    """The derivatives of some results, one a column. Those to a row's X come as factors."""

    weight: Array  # (rows, results), to the log of each row's weight, with `excess` held fixed
    share: Array  # (events, results)
    to_score: Array  # (constant columns, results), to the estimating function of the coefficients
    to_hazard: Array  # (rows, results), to a constant added to a row's fitted hazard


class LeastSquares:
    """A weighted least squares fit. Columns should be centred, and on a scale of about 1.

    Steps in which the varying columns are singular, or that end after `max_time`, are left out.
    """

    def __init__(
        self,
        varying: Array,
        constant: Array,
        weight: Array,
        share: Array,
        grid: Intervals,
        max_time: float,
    ) -> None:
        self._row_share = scatter(grid.slots.events, len(weight), share)
        self.varying, self.constant, self.weight, self.grid = varying, constant, weight, grid
        slots, n_varying = grid.slots, varying.shape[1]
        self._occupied = slots.at_risk(np.ones(len(weight))) > 0.5
        total = np.where(self._occupied, slots.at_risk(weight), np.inf)
        self._per_total = 1 / total
        columns = np.hstack([varying, constant]) if n_varying else constant
        mean = slots.at_risk(weight, columns)
        mean /= total[:, None]
        self._varying_mean, self._constant_mean = np.hsplit(mean, [n_varying])

        spread = np.empty((len(grid.time), n_varying, columns.shape[1]))
        total[~self._occupied] = 0
        for at, column in enumerate(varying.T):
            product = slots.at_risk(weight * column, columns) * self._occupied[:, None]
            spread[:, at] = grid.over_strata(product - (total * mean[:, at])[:, None] * mean)
        # Running sums of this many rows cannot tell a smaller spread from rounding.
        self._inverse, regular = invert_each(spread[:, :, :n_varying], 1e-11 * weight.sum() + 1e-8)
        anyone = grid.over_strata(self._occupied[:, None] * 1.0)[:, 0] > 0.5
        self.used = regular & anyone & (grid.time <= max_time)
        self._inverse *= self.used[:, None, None]
        self.length = np.diff(grid.time, prepend=0) * self.used
        self._projection = self._inverse @ spread[:, :, n_varying:]

        self.counted = weight[slots.events] * self.used[grid.last_step[slots.event_slot]]
        counted = self.counted * share
        self._mean_jump = slots.at_event(counted) * self._per_total
        deviation = varying.take(slots.events, 0) - self._varying_mean[slots.event_slot]
        jump = grid.at_ends(slots.at_event(counted, deviation))
        score = scatter(slots.events, len(weight), counted) @ constant
        score -= slots.at_event(counted) @ self._constant_mean
        self._jump = np.einsum("gab,gb->ga", self._inverse, jump)
        self._score = score - np.tensordot(jump, self._projection, 2)

        slot_length = grid.over_steps(self.length)
        self.exposure = slots.while_at_risk(slot_length)
        self.at_risk = grid.over_strata(total[:, None])[:, 0]
        self.information = weighted_gram(constant, weight * self.exposure)
        self.information -= weighted_gram(self._constant_mean, total * slot_length)
        for at in range(n_varying):
            cross = spread[:, at, n_varying:]
            self.information -= (cross.T * self.length) @ self._projection[:, at]

    def solve(self, excess: Array, score_excess: Array, free: Array) -> bool:
        """Find the coefficients, and tell whether they are a minimum.

        `excess` is the time integral of the weighted second moments of the constant columns,
        beyond the products of the columns themselves. `score_excess` is the corresponding excess
        in the events' products of their shares with those columns.
        """
        information = self.information + excess
        inverse, is_minimum = invert_information(information, free)
        self.inverse_information, self.coef = inverse, np.zeros(len(free))
        self.coef[free] = np.linalg.solve(
            information[np.ix_(free, free)], (self._score + score_excess)[free]
        )
        self.path = AdditivePath(
            coef=self.coef,
            time=self.grid.time,
            used=self.used,
            jump=self._jump,
            drift=-self._projection @ self.coef,
            slot_stratum=self.grid.slots.stratum,
            slot_last_step=self.grid.last_step,
            slot_occupied=self._occupied,
            slot_jump=self._mean_jump,
            slot_mean=np.column_stack([self._varying_mean, self._constant_mean @ self.coef]),
        )
        return is_minimum

    @cached_property
    def residual(self) -> Array:
        """Give each row's events less its fitted cumulative hazard."""
        return self._plain_sums[0][:, 0]

    def coef_sensitivity(self, part: slice) -> AdditiveSensitivity:
        """Differentiate some of the coefficients."""
        return self._sensitivity(self.inverse_information[:, part], None, None, None)

    def hazard_sensitivity(self, contrast: Contrast, loading: Array) -> AdditiveSensitivity:
        """Differentiate `loading.T @ path.increments(contrast)` at fixed coefficients."""
        varying, _, present = self._centred(contrast)
        in_stratum = None
        if contrast.stratum is not None:
            loading = loading * present[:, None]
            in_stratum = self._per_total * (self.grid.slots.stratum == contrast.stratum)
        to_score = np.zeros((len(self.coef), loading.shape[1]))
        direct = np.einsum("gab,gb->ga", self._inverse, varying)
        return self._sensitivity(to_score, loading, direct, in_stratum)

    def hazard_slope(self, contrast: Contrast, loading: Array) -> Array:
        """Differentiate `loading.T @ path.increments(contrast)` to the constant effects."""
        varying, constant, present = self._centred(contrast)
        to_coef = constant - np.einsum("ga,gak->gk", varying, self._projection)
        return (to_coef.T * (self.length * present)) @ loading

    def _centred(self, contrast: Contrast) -> tuple[Array, Array, Array]:
        """Centre a contrast's columns at each step, and mark the steps at which it is at risk."""
        varying = np.broadcast_to(contrast.varying, self._jump.shape)
        constant = np.broadcast_to(contrast.constant, (len(self.used), len(self.coef)))
        if contrast.stratum is None:
            return varying, constant, self.used
        slot, present = self.path.slots_of(contrast.stratum)
        return varying - self._varying_mean[slot], constant - self._constant_mean[slot], present

    def _sensitivity(
        self, to_score: Array, loading: Array | None, direct: Array | None, in_stratum: Array | None
    ) -> AdditiveSensitivity:
        """Sum each row's residuals, step by step, times their effect on the results.

        That effect is linear in the row's centred columns, so each column takes one pass, and the
        means with the baseline's part take one more.
        """
        linear = self.constant @ to_score
        events = self.grid.slots.events
        residual, exposure, at_event = self._plain_sums
        at_event = linear.take(events, axis=0) * at_event
        totals = (linear * residual, np.multiply(linear, exposure, out=linear), at_event)
        common = -self._whole * (self._constant_mean @ to_score)
        if loading is not None and in_stratum is not None:
            common += self._by_slot(loading) * in_stratum[:, None]
        for at, column in enumerate(self.varying.T):
            effect = -self._projection[:, at] @ to_score
            if loading is not None and direct is not None:
                effect += direct[:, [at]] * loading
            table = self._by_slot(effect)
            factors = (column, column, column[events])
            for total, x, part in zip(totals, factors, self._sum_residuals(table), strict=True):
                total += x[:, None] * part
            table *= self._varying_mean[:, [at]]
            common -= table
        factors = (self.weight, -self.weight, self.weight[events])
        for total, factor, part in zip(totals, factors, self._sum_residuals(common), strict=True):
            total += part
            total *= factor[:, None]
        return AdditiveSensitivity(totals[0], totals[2], to_score, totals[1])

    @cached_property
    def _whole(self) -> Array:
        return self._by_slot(np.ones((len(self.used), 1)))

    @cached_property
    def _plain_sums(self) -> tuple[Array, Array, Array]:
        return self._sum_residuals(self._whole)

    @cached_property
    def _constant_hazard(self) -> Array:
        return self.constant @ self.coef

    def _by_slot(self, effect: Array) -> Array:
        """Give an effect at each slot's end, then its sums by each varying increment and time."""
        last_step, increments = self.grid.last_step, self.path.basis_increments
        table = np.empty((1 + increments.shape[1], len(last_step), effect.shape[1]))
        np.multiply(effect.take(last_step, axis=0), self.used[last_step, None], out=table[0])
        for at, increment in enumerate(increments.T, start=1):
            table[at] = self.grid.over_steps(effect * increment[:, None])
        return table

    def _sum_residuals(self, table: Array) -> tuple[Array, Array, Array]:
        """Integrate an effect over each row's follow-up: against its residuals, time and event."""
        slots, columns = self.grid.slots, [*self.varying.T, self._constant_hazard]
        factors = np.column_stack([-self._mean_jump, self.path.slot_mean])
        residual = slots.while_at_risk(np.einsum("sb,bsr->sr", factors, table))
        at_event = table[0].take(slots.event_slot, axis=0)
        add_scaled(residual, self._row_share, table[0], slots.stop - 1)
        for column, by_slot in zip(columns, table[1:], strict=True):
            integral = slots.while_at_risk(by_slot)
            add_scaled(residual, -column, integral)
        return residual, integral, at_event
