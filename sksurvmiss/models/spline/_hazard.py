"""What a fitted spline model predicts, and how those curves move with its parameters."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.interpolate import PPoly

from ..._types import Array
from ...core._model import Hazard, Population
from ...core._sample import Outcome
from ...solvers._arrays import blocks, rounded
from ._basis import FEW_NODES, LEAST_SLOPE, MANY_NODES, event_bounds, natural_spline, quadrature

_LOG_RANGE = (-600.0, 100.0)  # of a cumulative hazard
_N_CELLS = 16  # between the outer knots
_TAIL = np.cumsum(1.4 ** np.arange(10)) / _N_CELLS  # cells beyond them, in the knots' spans
_LATER = np.geomspace(1, 1000, 4000)


@dataclass(frozen=True, eq=False)
class Spline:
    """One cause's log cumulative hazard, by its values at the knots.

    `values` has a row for each stratum's baseline, and then one for each term's effect.
    """

    knots: Array  # log times
    values: Array

    @cached_property
    def basis(self) -> PPoly:
        """Give the functions of log time that the values multiply."""
        return natural_spline(self.knots)

    def with_knots(self, knots: Array) -> "Spline":
        """Return the spline that has this one's values at other knots."""
        return Spline(knots, self.values @ self.basis(knots).T)

    def at(self, design: Array, log_time: Array) -> tuple[Array, Array]:
        """Return the log cumulative hazards and their slopes, where neither may fall.

        The first axis of `log_time` has length 1, or runs over the rows. The fit keeps typical
        rows' curves from falling. Where another's would, it stays level until it has caught up.
        """
        values, flat = design @ self.values, log_time.reshape(len(log_time), -1)
        level, slope = (_combine(values, self.basis(flat, order)) for order in (0, 1))
        peaks = self._peaks(values)
        if len(rows := np.flatnonzero(np.isfinite(peaks).any(axis=1))):
            time, peaks = (flat if len(flat) == 1 else flat[rows]), peaks[rows]
            heights = _combine(values[rows], self.basis(np.nan_to_num(peaks)))
            kept = np.where(
                np.isfinite(peaks[:, :1]) & (time < self.knots[0]), -np.inf, level[rows]
            )
            starts = np.column_stack([peaks[:, :1] - np.inf, peaks[:, 1:]])
            for start, peak, height in zip(starts.T, peaks.T, heights.T, strict=True):
                line = height[:, None] + LEAST_SLOPE * (time - peak[:, None])
                kept = np.where((time > start[:, None]) & (line > kept), line, kept)
            slope[rows] = np.where(kept == level[rows], slope[rows], 0)
            level[rows] = kept
        shape = (len(values), *log_time.shape[1:])
        return level.clip(*_LOG_RANGE).reshape(shape), slope.clip(LEAST_SLOPE).reshape(shape)

    def _peaks(self, values: Array) -> Array:
        """Find where each row's slope sinks below the least: at the first knot, and by piece."""
        cubic, square, linear = np.tensordot(self.basis.c[:3, 1:-1], values, (2, 1)).swapaxes(1, 2)
        linear = linear - LEAST_SLOPE
        with np.errstate(all="ignore"):
            offset = linear / (np.sqrt(square**2 - 3 * cubic * linear) - square)
        is_inside = (offset >= 0) & (offset <= np.diff(self.knots))
        first = np.where(linear[:, 0] <= 0, self.knots[0], np.nan)
        return np.column_stack([first, np.where(is_inside, self.knots[:-1] + offset, np.nan)])


def _combine(values: Array, basis: Array) -> Array:
    """Return shape (rows, times), from a basis in shape (1 or rows, times, knots)."""
    return values @ basis[0].T if len(basis) == 1 else np.einsum("ik,itk->it", values, basis)


@dataclass(frozen=True, eq=False)
class SplineHazard(Hazard):
    """Each cause's cumulative hazard, ``exp(baseline(log t) + (x - centre) @ effects(log t))``."""

    splines: list[Spline]
    centre: Array  # (strata, terms)
    coef: Array  # (causes, terms), with any varying effect as it is at a typical event's time
    unseen: Array  # each stratum's fitted chance of an event before its first entry

    def _design(self, X: Array, strata: Array) -> Array:
        return np.hstack([np.eye(len(self.centre))[strata], X - self.centre[strata]])

    def _at(self, design: Array, log_time: Array) -> tuple[Array, Array]:
        """Return the cumulative hazards and their slopes on the log scale, with causes first."""
        level, slope = zip(*(spline.at(design, log_time) for spline in self.splines), strict=True)
        return np.exp(level), np.array(slope)

    def _hazards(self, design: Array, times: Array) -> tuple[Array, Array]:
        """Return the cumulative hazards and the hazards. At time 0 those are 0 and undefined."""
        cumulative, slope = self._at(design, _log(times))
        return cumulative * (times > 0), cumulative * slope / np.where(times > 0, times, np.nan)

    def _events(
        self, design: Array, lower: Array, upper: Array, n_nodes: int
    ) -> tuple[Array, Array, Array, Array]:
        """Spread the chance of an event between two times over the causes and quadrature nodes.

        The chances are for those who are free of events at the lower time, and their sum is exact.
        The nodes' log times, cumulative hazards and slopes follow them.
        """
        log_time, weight = quadrature(lower, upper, n_nodes)
        cumulative, slope = self._at(design, log_time)
        total = cumulative.sum(axis=0)
        density = weight * slope * cumulative * np.exp((total[..., :1] - total).clip(max=0))
        before, after = (self._hazards(design, each)[0].sum(axis=0) for each in (lower, upper))
        chance = -np.expm1((before - after).clip(max=0)) / density.sum(axis=(0, -1))
        return density * chance[..., None], log_time, cumulative, slope

    @cached_property
    def _edges(self) -> Array:
        """Cut time into the cells over which incidences are summed, whatever times are asked."""
        knots = np.hstack([spline.knots for spline in self.splines])
        first, last = knots.min(), knots.max()
        tail, inner = max(last - first, 2) * _TAIL, np.linspace(first, last, _N_CELLS + 1)
        return np.unique(np.append(0, np.exp(np.hstack([first - tail, inner, knots, last + tail]))))

    def _gains(self, design: Array, times: Array) -> tuple[Array, tuple[Array, ...]]:
        """Give `_events` from time 0, in the whole cells and then in the part that each time ends.

        The number of whole cells before each time comes first.
        """
        times = np.where(times > 0, times, self._edges[1])
        n_whole = np.searchsorted(self._edges, times) - 1
        edges = self._edges[: n_whole.max() + 1]
        lower, upper = np.append(edges[:-1], edges[n_whole]), np.append(edges[1:], times)
        chance, *rest = self._events(design, lower[None], upper[None], FEW_NODES)
        free = np.exp(-self._hazards(design, lower[None])[0].sum(axis=0))
        return n_whole, (chance * free[..., None], *rest)

    def _row_blocks(self, n_rows: int, n_times: int) -> list[slice]:
        n_cells = n_times if len(self.splines) == 1 else FEW_NODES * (n_times + len(self._edges))
        return list(blocks(n_rows, 8 * len(self.splines) * n_cells))

    def risk(self, X: Array, strata: Array, cause: int) -> Array:
        """Return the log ratios of the cumulative hazards."""
        return X @ self.coef[cause]

    def cumulative(self, X: Array, strata: Array, times: Array) -> Array:
        """Add up the causes' cumulative hazards."""
        return self.predict("cumulative_hazard", X, strata, times).sum(axis=1)

    def predict(self, kind: str, X: Array, strata: Array, times: Array) -> Array:
        """Return shape (rows, causes, times); survival has one curve in place of the causes."""
        result = np.empty((len(X), 1 if kind == "survival" else len(self.splines), len(times)))
        for rows in self._row_blocks(len(X), len(times)) if len(times) else ():
            curves = self._curves(kind, self._design(X[rows], strata[rows]), times)
            result[rows] = curves.swapaxes(0, 1)
        return result

    def _curves(self, kind: str, design: Array, times: Array) -> Array:
        if kind == "incidence" and len(self.splines) > 1:
            n_whole, (gains, *_) = self._gains(design, times)
            return _accumulated(gains, n_whole).clip(max=1) * (times > 0)
        cumulative, hazard = self._hazards(design, times[None])
        if kind == "survival":
            return np.exp(-cumulative.sum(axis=0, keepdims=True))
        return {"hazard": hazard, "cumulative_hazard": cumulative}.get(kind, -np.expm1(-cumulative))

    def gradient(self, kind: str, cause: int, members: Population, times: Array) -> list[Array]:
        """Differentiate a mean curve to each spline's values, into shape (*values, times).

        Where a curve is kept from falling, it is taken to move as its spline does.
        """
        total = [np.zeros((*spline.values.shape, len(times))) for spline in self.splines]
        is_own = np.arange(len(total))[:, None, None] == cause
        for rows in self._row_blocks(len(members.x), len(times)):
            design, n_whole = self._design(members.x[rows], members.stratum[rows]), None
            if kind == "incidence" and len(total) > 1:
                n_whole, (gains, log_time, cumulative, slope) = self._gains(design, times)
                to_level = gains[cause] * (is_own[..., None] - cumulative)
                to_slope = is_own[..., None] * gains[cause] / slope[cause]
            else:
                log_time = _log(times[None])
                cumulative, hazard = self._hazards(design, times[None])
                to_slope = is_own * cumulative / np.exp(log_time) * (kind == "hazard")
                to_level = is_own * (hazard if kind == "hazard" else cumulative)
                if kind in ("survival", "incidence"):
                    sign = -1 if kind == "survival" else 1
                    to_level = sign * np.exp(-cumulative.sum(axis=0)) * cumulative
            weighted = design.T * members.weight[rows]
            for spline, result, *parts in zip(self.splines, total, to_level, to_slope, strict=True):
                by_point: Any = sum(
                    np.tensordot(weighted, part, 1)[:, None]
                    * np.moveaxis(spline.basis(log_time[0], order), -1, 0)
                    for order, part in enumerate(parts)
                )
                result += by_point if n_whole is None else _accumulated(by_point, n_whole)
        return [result * (times > 0) for result in total]

    def likelihood(self, X: Array, strata: Array, outcome: Outcome) -> Array:
        """Return the chance of each row's outcome, were its event of each cause in turn."""
        lower, upper = (bound[:, None] for bound in event_bounds(outcome))
        entry = 0 * lower if outcome.entry is None else outcome.entry[:, None]
        result = np.empty((len(X), len(self.splines)))
        for rows in blocks(len(X), 8 * MANY_NODES * len(self.splines)):
            design, first, last = self._design(X[rows], strata[rows]), lower[rows], upper[rows]
            cumulative, hazard = self._hazards(design, first)
            chance = np.where(outcome.event[rows, None], hazard, 1)
            if (at := np.flatnonzero(first < last)).size:
                events = self._events(design[at], first[at], last[at], MANY_NODES)[0]
                chance[:, at] = events.sum(axis=-1)
            passed = (cumulative - self._hazards(design, entry[rows])[0]).sum(axis=0)
            result[rows] = (chance * np.exp(-passed.clip(0)))[..., 0].T
        return result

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
            splines.append(spline.with_knots(np.log(rounded(times, np.diff(times).min() * 10))))
        return replace(self, splines=splines)


def _log(times: Array) -> Array:
    return np.log(np.where(times > 0, times, 1))


def _accumulated(by_node: Array, n_whole: Array) -> Array:
    """Sum shape (..., cells, nodes) over each time's whole cells and its own part of a cell."""
    whole, parts = np.split(by_node.sum(axis=-1), [-len(n_whole)], axis=-1)
    return np.insert(whole.cumsum(axis=-1), 0, 0, axis=-1)[..., n_whole] + parts
