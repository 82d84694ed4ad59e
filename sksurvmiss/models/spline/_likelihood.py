"""The spline model's log-likelihood, with its exact first and second derivatives.

With ``H`` the cumulative hazard of all causes, and ``s_k`` an event's share in cause k, a row adds

    H(entry) - H(lower) + sum over k of s_k log(c_k)

times its weight. For an exact time, ``c_k`` is the hazard of cause k. Between two times, it is the
chance of an event of that cause by the upper one, for those who are free at the lower.

Each of these parts is a class, for a block of rows from one stratum. Its `evaluate` returns the
logs in shape (causes, rows), their gradients in (causes, parameters, rows), and the information.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._types import Array
from ...core._pseudo_data import Gradient, PseudoData
from ...solvers._arrays import rows_by_stratum
from ._basis import LEAST_SLOPE, event_bounds, nodes_needed, quadrature
from ._design import Design

Evaluated = tuple[Array, Array, Array]

_BLOCK = 4096  # rows, whose working arrays stay in the cache
_ROUGHNESS = 4  # by which a rough likelihood divides the nodes
_STIFFNESS = 1e3  # of the penalty on a falling spline, for each unit of weight


@dataclass(frozen=True, eq=False)
class _Part:
    rows: Array
    at: Array  # the parameters that it depends on
    causes: tuple[int, ...]  # whose shares multiply its logs
    mass: Array  # (causes, rows): those shares times the weights

    def evaluate(self, theta: Array) -> Evaluated:
        raise NotImplementedError


@dataclass(frozen=True, eq=False)
class _Exposure(_Part):
    """Minus one cause's cumulative hazard. At entry, the mass is negative."""

    level: Array

    def evaluate(self, theta: Array) -> Evaluated:
        value = -np.exp(theta @ self.level)
        gradient = self.level * value
        return value[None], gradient[None], -(gradient * self.mass) @ self.level.T


@dataclass(frozen=True, eq=False)
class _Exact(_Part):
    """The log of one cause's hazard."""

    level: Array
    slope: Array
    log_time: Array

    def evaluate(self, theta: Array) -> Evaluated:
        slope, gradient = theta[: (size := len(self.slope))] @ self.slope, self.level.copy()
        relative, logs = self.slope / slope, theta @ self.level + np.log(slope) - self.log_time
        gradient[:size] += relative
        information = np.zeros((len(theta), len(theta)))
        information[:size, :size] = (relative * self.mass) @ relative.T
        return logs[None], gradient[None], information


@dataclass(frozen=True, eq=False)
class _Between(_Part):
    """The log of ``1 - exp(H(lower) - H(upper))``, times each cause's part of that chance."""

    spans: list[slice]  # of each cause's parameters
    ends: Array  # (2, parameters, rows)
    sign: Array  # (2, rows): -1 at the lower end, or 0 if that is time 0; and 1 at the upper
    nodes: tuple[Array, list[Array], Array] | None  # the arguments of `_parts`, for several causes

    def evaluate(self, theta: Array) -> Evaluated:
        mass, information = self.mass.sum(axis=0), np.zeros((len(theta), len(theta)))
        cumulative = [self.sign * np.exp(theta[at] @ self.ends[:, at]) for at in self.spans]
        gained, to_gained = np.sum(cumulative, axis=(0, 1)), np.empty(self.ends.shape[1:])
        odds = 1 / np.expm1(gained)
        for at, each in zip(self.spans, cumulative, strict=True):
            by_end = self.ends[:, at] * each[:, None]
            by_end.sum(axis=0, out=to_gained[at])
            by_end *= mass * odds
            information[at, at] = -(by_end @ self.ends[:, at].swapaxes(1, 2)).sum(axis=0)
        information += (to_gained * (mass * odds * (1 + odds))) @ to_gained.T
        result = np.log(-np.expm1(-gained))[None], (to_gained * odds)[None], information
        if self.nodes is None:
            return result
        logs, gradients, information = map(np.add, result, self._parts(theta, *self.nodes))
        return logs, gradients, information

    def _parts(self, theta: Array, level: Array, slope: list[Array], weight: Array) -> Evaluated:
        """Evaluate ``log(Q_k / sum(Q))``, where ``Q_k`` is the quadrature of hazard times survival.

        The designs have shape (parameters, nodes, rows). At a node, Q_k's term is ``e_k s_k``, for
        the slope ``s_k``, and ``e_k = weight * H_k * exp(-H)``.
        """
        spans = self.spans
        cumulative = np.exp([theta[at] @ level[at].swapaxes(0, 1) for at in spans])
        pairs = zip(spans, slope, strict=True)
        slopes = np.array([theta[at][: len(each)] @ each.swapaxes(0, 1) for at, each in pairs])
        total = cumulative.sum(axis=0)
        factor = cumulative * (weight * np.exp(total[0] - total))
        terms, to_total, direct = factor * slopes, np.empty(level.shape), np.empty(level.shape)
        whole = (own := terms.sum(axis=1)).sum(axis=0)
        to_own = np.zeros((len(spans), len(theta), len(whole)))
        for k, at in enumerate(spans):
            np.multiply(level[at], cumulative[k], out=to_total[at])
            np.multiply(level[at], terms[k], out=direct[at])
            direct[at][: len(slope[k])] += slope[k] * factor[k]
            to_own[k, at] = direct[at].sum(axis=1)
        to_own -= np.einsum("knr,pnr->kpr", terms, to_total)
        to_whole, mass = to_own.sum(axis=0) / whole, self.mass.sum(axis=0)
        to_own /= own[:, None]
        information = ((to_own * self.mass[:, None]) @ to_own.swapaxes(1, 2)).sum(axis=0)
        information -= (to_whole * mass) @ to_whole.T

        # The rest is each Q's second derivative, times the objective's derivative to that Q.
        to_integral = self.mass / own - mass / whole
        by_node, half = np.einsum("kr,knr->nr", to_integral, terms), np.zeros(information.shape)
        for k, at in enumerate(spans):
            direct[at] *= to_integral[k]
            left = level[at] * ((to_integral[k] * terms[k] + by_node * cumulative[k]) / -2)
            left += direct[at]
            half[at, at] = _flat(left) @ _flat(level[at]).T
        direct -= to_total * (by_node / 2)
        half -= _flat(direct) @ _flat(to_total).T
        return np.log(own / whole), to_own - to_whole, information - half - half.T


def _flat(design: Array) -> Array:
    return design.reshape(len(design), -1)


class Point:
    """The log-likelihood at some parameters, less a steep penalty on a spline that would fall."""

    def __init__(self, likelihood: "Likelihood", theta: Array) -> None:
        self.coef, self.log_likelihood, self.gradient = theta, 0.0, np.zeros(len(theta))
        self.unpenalised = np.zeros((len(theta), len(theta)))  # the information
        self.by_row: list[Array] = []  # each part's gradients
        with np.errstate(all="ignore"):  # out of bounds
            for part in likelihood.parts:
                logs, gradients, information = part.evaluate(theta[part.at])
                self.by_row.append(gradients)
                self.log_likelihood += float(np.vdot(part.mass, logs))
                self.gradient[part.at] += (gradients @ part.mass[..., None]).sum(axis=0)[:, 0]
                self.unpenalised[part.at[:, None], part.at] += information
        self.value, self.information = self.log_likelihood, self.unpenalised.copy()
        for at, slopes in likelihood.floors:
            at = at[: len(slopes)]
            shortfall = 2 * LEAST_SLOPE - theta[at] @ slopes
            if (is_short := shortfall > 0).any():
                slopes, shortfall = slopes[:, is_short], shortfall[is_short]
                self.value -= likelihood.stiffness * (shortfall @ shortfall) / 2
                self.gradient[at] += likelihood.stiffness * (slopes @ shortfall)
                self.information[at[:, None], at] += likelihood.stiffness * (slopes @ slopes.T)
        if not (np.isfinite(self.value) and np.isfinite(self.information).all()):
            self.value = -np.inf


class Likelihood:
    """The log-likelihood of pseudo-data, for one choice of knots. A rough one has fewer nodes."""

    def __init__(self, pseudo: PseudoData, design: Design, *, is_rough: bool = False) -> None:
        self._is_rough = is_rough
        self._pseudo, self.design, outcome = pseudo, design, pseudo.sample.outcome
        self._lower, self._upper = event_bounds(outcome)
        self._entry = 0 * self._lower if outcome.entry is None else outcome.entry
        self._mass = np.zeros((len(outcome.causes), len(outcome.time)))
        for cause, mass in enumerate(self._mass):
            mass[outcome.event] = outcome.weight[outcome.event] * pseudo.share(cause)
        self.stiffness = _STIFFNESS * outcome.weight.sum()

    @cached_property
    def floors(self) -> list[tuple[Array, Array]]:
        """List the slopes that must stay positive, as some parameters and their columns.

        Under varying effects, typical rows do not speak for all. Another row could gain without
        limit by a fall after its entry, or by one between its visits under competing causes.
        """
        floors, design = list(self.design.typical_slopes()), self.design
        if not design.terms.varying.any():
            return floors
        for cause in range(len(self._mass)):
            for at, rows in self._blocks((self._entry > 0) & (self._lower > self._entry), [cause]):
                first, last = np.log([self._entry[rows], self._lower[rows]])
                rise = design.level(cause, rows, last) - design.level(cause, rows, first)
                floors.append((at, rise / (last - first)))
        for part in self.parts:
            if isinstance(part, _Between) and part.nodes:
                floors += zip(
                    (part.at[span] for span in part.spans), map(_flat, part.nodes[1]), strict=True
                )
        return floors

    @cached_property
    def parts(self) -> list[_Part]:
        """List the parts of all blocks."""
        lower, upper, outcome = self._lower, self._upper, self._pseudo.sample.outcome
        design, parts = self.design, list[_Part]()
        for cause, mass in enumerate(self._mass):
            for time, sign in (lower, 1), (self._entry, -1):
                for at, rows in self._blocks(time > 0, [cause]):
                    level = design.level(cause, rows, np.log(time[rows]))
                    parts.append(_Exposure(rows, at, (), sign * outcome.weight[None, rows], level))
            for at, rows in self._blocks((mass != 0) & (lower == upper), [cause]):
                log_time = np.log(upper[rows])
                level, slope = (design.level(cause, rows, log_time, order) for order in (0, 1))
                parts.append(_Exact(rows, at, (cause,), mass[None, rows], level, slope, log_time))
        between = (lower < upper) & self._mass.any(axis=0)
        n_nodes = nodes_needed(lower, upper) * (len(self._mass) > 1)
        n_nodes //= _ROUGHNESS if self._is_rough else 1
        for count in np.flatnonzero(np.bincount(n_nodes[between])).tolist():
            parts += self._between(between & (n_nodes == count), count)
        return parts

    def _blocks(
        self, marked: Array, causes: list[int], size: int = _BLOCK
    ) -> Iterator[tuple[Array, Array]]:
        """Yield some causes' parameters in a stratum, with each block of its marked rows."""
        rows = np.flatnonzero(marked)
        for stratum, own in rows_by_stratum(self._pseudo.sample.stratum[rows]) if len(rows) else ():
            at = np.hstack([self.design.parameters(cause, stratum) for cause in causes])
            yield from ((at, rows[own[start : start + size]]) for start in range(0, len(own), size))

    def _between(self, marked: Array, n_nodes: int) -> Iterator[_Between]:
        causes = list(range(len(self._mass)))

        def level(rows: Array, log_time: Array, order: int = 0) -> list[Array]:
            return [self.design.level(cause, rows, log_time, order) for cause in causes]

        for at, rows in self._blocks(marked, causes, _BLOCK // max(n_nodes, 1)):
            lower, upper, nodes = self._lower[rows], self._upper[rows], None
            ends = [level(rows, np.log(end)) for end in (np.where(lower > 0, lower, upper), upper)]
            stops = np.cumsum([0, *map(len, ends[0])]).tolist()
            if n_nodes:
                log_time, weight = (each.T.copy() for each in quadrature(lower, upper, n_nodes))
                nodes = np.vstack(level(rows, log_time)), level(rows, log_time, 1), weight
            sign = np.array([-1.0 * (lower > 0), np.ones(len(rows))])
            spans, both = list(map(slice, stops, stops[1:])), np.array(list(map(np.vstack, ends)))
            yield _Between(rows, at, tuple(causes), self._mass[:, rows], spans, both, sign, nodes)

    def at(self, theta: Array) -> Point:
        """Evaluate the objective."""
        return Point(self, theta)

    def influence(self, point: Point, directions: Array) -> Array:
        """Return each unit's influence on ``score @ directions``, through all the stages."""
        pseudo, outcome = self._pseudo, self._pseudo.sample.outcome
        to_weight = np.zeros((len(outcome.time), directions.shape[1]))
        shape, rank = (outcome.event.sum(), directions.shape[1]), outcome.event.cumsum() - 1
        shares = (
            {} if pseudo.shares is None else {k: np.zeros(shape) for k in range(len(self._mass))}
        )
        for part, gradients in zip(self.parts, point.by_row, strict=True):
            moves = gradients.swapaxes(1, 2) @ directions[part.at]
            to_weight[part.rows] += (part.mass[..., None] * moves).sum(axis=0)
            for cause, move in zip(part.causes if shares else (), moves, strict=False):
                shares[cause][rank[part.rows]] = outcome.weight[part.rows, None] * move
        return pseudo.influence(Gradient(pseudo.by_group(to_weight), shares))
