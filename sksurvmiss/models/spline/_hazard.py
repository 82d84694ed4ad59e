"""What a fitted spline model predicts, and how those curves move with its parameters."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.interpolate import PPoly

from ..._types import Array
from ...core._model import Hazard, Population, from_hazard
from ...core._sample import Outcome
from ...solvers._arrays import blocks, rounded
from ._basis import LEAST_SLOPE, MANY_NODES, event_bounds, natural_spline, quadrature

_LOG_RANGE = (-600.0, 100.0)  # of a cumulative hazard
_N_CELLS = 400  # between the outer knots
_TAIL = np.cumsum(1.04 ** np.arange(100)) / _N_CELLS  # cells beyond them, in the knots' spans
_STRIDE, _MANY_ROWS = 10, 1000
_LATER = np.geomspace(1, 1000, 4000)


@dataclass(frozen=True, eq=False)
class Spline:
    """One cause's log cumulative hazard, by its values at the knots.

    `values` has a row for each stratum's baseline, and then one for each term's effect.
    """

    knots: Array  # log times
    values: Array
    start: float  # the first log time at which an event was seen, or the first knot if sooner

    @cached_property
    def basis(self) -> PPoly:
        """Give the functions of log time that the values multiply."""
        return natural_spline(self.knots)

    def with_knots(self, knots: Array) -> "Spline":
        """Return the spline that has this one's values at other knots."""
        return Spline(knots, self.values @ self.basis(knots).T, min(self.start, knots[0]))

    def at(self, design: Array, log_time: Array) -> tuple[Array, Array]:
        """Return the log cumulative hazards and their slopes, where neither may fall.

        The first axis of `log_time` has length 1, or runs over the rows. The fit keeps typical
        rows' curves from falling. Where another's would, it stays level until it has caught up.
        No data hold the slope before `start`, and a flat one would put events at time 0. So there
        it is at least half the mean slope.
        """
        values, flat = design @ self.values, log_time.reshape(len(log_time), -1)
        seen, peaks = np.maximum(flat, self.start), self._peaks(values)
        level, slope = (_combine(values, self.basis(seen, order)) for order in (0, 1))
        if len(rows := np.flatnonzero(np.isfinite(peaks).any(axis=1))):
            time, peaks, kept = (seen if len(seen) == 1 else seen[rows]), peaks[rows], level[rows]
            heights = _combine(values[rows], self.basis(np.nan_to_num(peaks)))
            for peak, height in zip(peaks.T[..., None], heights.T[..., None], strict=True):
                line = height + LEAST_SLOPE * (time - peak)
                kept = np.where((time > peak) & (line > kept), line, kept)
            slope[rows], level[rows] = np.where(kept == level[rows], slope[rows], 0), kept
        slope = slope.clip(LEAST_SLOPE)
        if (is_early := flat < self.start).any():
            mean = (values[:, -1:] - values[:, :1]) / np.ptp(self.knots)
            slope = np.where(is_early, np.maximum(slope, mean / 2), slope)
            level += slope * (flat - seen)
        shape = (len(values), *log_time.shape[1:])
        return level.clip(*_LOG_RANGE).reshape(shape), slope.reshape(shape)

    def _peaks(self, values: Array) -> Array:
        """Find where each row's slope sinks below the least: at the start, and in each piece."""
        cubic, square, linear = np.tensordot(self.basis.c[:3, 1:-1], values, (2, 1)).swapaxes(1, 2)
        linear = linear - LEAST_SLOPE
        with np.errstate(all="ignore"):
            offset = linear / (np.sqrt(square**2 - 3 * cubic * linear) - square)
        is_inside = (offset >= 0) & (offset <= np.diff(self.knots))
        first = np.where(linear[:, 0] <= 0, self.start, np.nan)
        return np.column_stack([first, np.where(is_inside, self.knots[:-1] + offset, np.nan)])


def _combine(values: Array, basis: Array) -> Array:
    """Return shape (rows, times), from a basis in shape (1 or rows, times, knots)."""
    return values @ basis[0].T if len(basis) == 1 else np.einsum("ik,itk->it", values, basis)


@dataclass(frozen=True, eq=False)
class Rival:
    """A spline that AIC did not take, with its Akaike weight.

    A curve's squared distance from its rivals' adds to its variance (Buckland et al., 1997).
    """

    weight: float
    cause: int
    spline: Spline


@dataclass(frozen=True, eq=False)
class SplineHazard(Hazard):
    """Each cause's cumulative hazard, ``exp(baseline(log t) + (x - centre) @ effects(log t))``."""

    splines: list[Spline]
    centre: Array  # (strata, terms)
    coef: Array  # (causes, terms), with any varying effect as it is at a typical event's time
    unseen: Array  # each stratum's fitted chance of an event before its first entry
    rivals: list[Rival] = field(default_factory=list)
    stride: int = 1  # over the cells of an incidence

    def design(self, X: Array, strata: Array) -> Array:
        """Return the columns that the rows of each spline's values multiply."""
        return np.hstack([np.eye(len(self.centre))[strata], X - self.centre[strata]])

    def _at(self, design: Array, log_time: Array) -> tuple[Array, Array]:
        """Return the cumulative hazards and their slopes on the log scale, with causes first."""
        level, slope = zip(*(spline.at(design, log_time) for spline in self.splines), strict=True)
        return np.exp(level), np.array(slope)

    def _hazards(self, design: Array, times: Array) -> tuple[Array, Array]:
        """Return the cumulative hazards and the hazards. At time 0 those are 0 and undefined."""
        cumulative, slope = self._at(design, _log(times))
        return cumulative * (times > 0), cumulative * slope / np.where(times > 0, times, np.nan)

    @cached_property
    def _edges(self) -> Array:
        """Cut time into the cells over which incidences are summed, whatever times are asked."""
        knots = np.hstack([spline.knots for spline in self.splines])
        first, last = knots.min(), knots.max()
        tail, inner = max(last - first, 2) * _TAIL, np.linspace(first, last, _N_CELLS + 1)
        edges = np.hstack([first - tail[::-1], inner, last + tail])
        return np.append(0, np.exp(edges[:: self.stride]))

    def _for_spread(self, n_rows: int) -> "SplineHazard":
        """Take fewer cells for many rows' standard error, which that moves by about 0.1%."""
        return replace(self, stride=_STRIDE) if n_rows > _MANY_ROWS else self

    def _cells(self, design: Array, times: Array) -> tuple[Array, Array, Array, Array, Array]:
        """Split the survival that is lost in each cell as the causes' hazards grow in it.

        Each time ends one more cell part of the way through. So incidences never fall, and their
        sum is exact. Returns the number of whole cells before each time; the points that are
        needed; their cumulative hazards; each cell's start, end and stop among those points, in
        shape (3, cells); and the causes' shares in each cell.
        """
        n_whole = np.searchsorted(self._edges[1:-1], times)
        points = np.append(self._edges[: (last := n_whole.max()) + 2], times)
        start = np.append(np.arange(last), n_whole)
        stop = np.append(np.arange(1, last + 1), last + 2 + np.arange(len(times)))
        cumulative = self._at(design, _log(points[None]))[0] * (points > 0)
        grown = np.diff(cumulative[..., : last + 2]).clip(1e-300)
        shares = (grown / grown.sum(axis=0))[..., start]
        return n_whole, points, cumulative, np.array([start, start + 1, stop]), shares

    def _row_blocks(self, kind: str, n_rows: int, n_times: int) -> list[slice]:
        n_points = n_times + len(self._edges) * self._is_shared(kind)
        return list(blocks(n_rows, 24 * len(self.splines) * n_points))

    def _is_shared(self, kind: str) -> bool:
        return kind == "incidence" and len(self.splines) > 1

    def risk(self, X: Array, strata: Array, cause: int) -> Array:
        """Return the log ratios of the cumulative hazards."""
        return X @ self.coef[cause]

    def cumulative(self, X: Array, strata: Array, times: Array) -> Array:
        """Add up the causes' cumulative hazards."""
        return self.predict("cumulative_hazard", X, strata, times).sum(axis=1)

    def predict(self, kind: str, X: Array, strata: Array, times: Array) -> Array:
        """Return shape (rows, causes, times); survival has one curve in place of the causes."""
        result = np.empty((len(X), 1 if kind == "survival" else len(self.splines), len(times)))
        for rows in self._row_blocks(kind, len(X), len(times)) if len(times) else ():
            curves = self._curves(kind, self.design(X[rows], strata[rows]), times)
            result[rows] = curves.swapaxes(0, 1)
        return result

    def _curves(self, kind: str, design: Array, times: Array) -> Array:
        if self._is_shared(kind):
            n_whole, _, cumulative, (start, _, stop), shares = self._cells(design, times)
            risk = -np.expm1(-cumulative.sum(axis=0))
            return _accumulated(shares * (risk[:, stop] - risk[:, start]), n_whole).clip(0, 1)
        cumulative, hazard = self._hazards(design, times[None])
        if kind == "hazard":
            return hazard
        of_all = cumulative.sum(axis=0, keepdims=True)
        return from_hazard(kind, of_all if kind == "survival" else cumulative)[0]

    def approximate(self, kind: str, X: Array, strata: Array, times: Array, cause: int) -> Array:
        """Predict one curve for many profiles, where only their spread matters."""
        return self._for_spread(len(X)).predict(kind, X, strata, times)[:, cause]

    def gradient(self, kind: str, cause: int, members: Population, times: Array) -> list[Array]:
        """Differentiate a mean curve to each spline's values, into shape (*values, times).

        Where a curve is kept from falling, it is taken to move as its spline does.
        """
        hazard = self._for_spread(len(members.x))
        total = [np.zeros((*spline.values.shape, len(times))) for spline in self.splines]
        for rows in hazard._row_blocks(kind, len(members.x), len(times)):
            design = self.design(members.x[rows], members.stratum[rows])
            n_whole, paths = hazard._paths(kind, cause, design, times)
            weighted = design.T * members.weight[rows]
            for at, (spline, result) in enumerate(zip(self.splines, total, strict=True)):
                by_point: Any = sum(
                    (weighted @ factor[at])[:, None] * spline.basis(_log(points), order).T
                    for points, order, factor in paths
                )
                result += by_point if n_whole is None else _accumulated(by_point, n_whole)
        return total

    def _paths(
        self, kind: str, cause: int, design: Array, times: Array
    ) -> tuple[Array | None, list[tuple[Array, int, Array]]]:
        """List some times with the curve's derivative to each spline there, or to its slope (1).

        An incidence is differentiated cell by cell, and its count of whole cells comes first.
        """
        is_own = np.arange(len(self.splines))[:, None, None] == cause
        if self._is_shared(kind):
            n_whole, points, cumulative, cells, shares = self._cells(design, times)
            start, end, stop = (cumulative[..., at] for at in cells)
            before, after = (np.exp(-each.sum(axis=0)) for each in (start, stop))
            share, grown = shares[cause], (end - start).sum(axis=0).clip(1e-300)
            by_share = (is_own - share) * (before - after) / grown
            factors = -(by_share + share * before) * start, by_share * end, share * after * stop
            return n_whole, [(points[at], 0, each) for at, each in zip(cells, factors, strict=True)]
        cumulative, hazard = self._hazards(design, times[None])
        if kind == "hazard":
            by_slope = is_own * cumulative / np.exp(_log(times))
            return None, [(times, 0, is_own * hazard), (times, 1, by_slope)]
        if kind == "cumulative_hazard":
            return None, [(times, 0, is_own * cumulative)]
        return None, [(times, 0, from_hazard(kind, cumulative.sum(axis=0))[1] * cumulative)]

    def likelihood(self, X: Array, strata: Array, outcome: Outcome) -> Array:
        """Return the chance of each row's outcome, were its event of each cause in turn."""
        lower, upper = event_bounds(outcome)
        entry = 0 * lower if outcome.entry is None else outcome.entry
        times, result = (
            np.column_stack([entry, lower, upper]),
            np.empty((len(self.splines), len(X))),
        )
        for rows in blocks(len(X), 8 * MANY_NODES * len(self.splines)):
            design = self.design(X[rows], strata[rows])
            cumulative, hazard = self._hazards(design, times[rows])
            before, during = np.diff(cumulative.sum(axis=0)).clip(0).T
            chance = np.where(outcome.event[rows], hazard[..., 1], 1)
            if len(at := np.flatnonzero(lower[rows] < upper[rows])):
                log_time, weight = quadrature(lower[rows][at], upper[rows][at], MANY_NODES)
                cumulative, slope = self._at(design[at], log_time)
                gained = (cumulative - cumulative[..., :1]).sum(axis=0).clip(0)
                parts = (weight * slope * cumulative * np.exp(-gained)).sum(axis=2)
                chance[:, at] = -np.expm1(-during[at]) * parts / parts.sum(axis=0)
            result[:, rows] = chance * np.exp(-before)
        return result.T

    def change_times(self, x: Array, stratum: Array, observed: Array) -> Array:
        """Give times that trace a curve, to far beyond follow-up."""
        return np.append(super().change_times(x, stratum, observed), observed.max() * _LATER)

    def for_deployment(self, grid: Array | None) -> "SplineHazard":
        """With a grid, round the knots, of which some are event times."""
        if grid is None:
            return self
        splines = []
        for spline in self.splines:
            times = np.exp(spline.knots)
            start, *knots = np.log(
                rounded([np.exp(spline.start), *times], np.diff(times).min() * 10)
            )
            splines.append(replace(spline.with_knots(np.array(knots)), start=start))
        return replace(self, splines=splines, rivals=[])


def _log(times: Array) -> Array:
    return np.log(np.where(times > 0, times, 1))


def _accumulated(by_cell: Array, n_whole: Array) -> Array:
    """Sum the last axis over each time's whole cells, and its own part of a cell."""
    whole, parts = np.split(by_cell, [-len(n_whole)], axis=-1)
    return np.insert(whole.cumsum(axis=-1), 0, 0, axis=-1)[..., n_whole] + parts
