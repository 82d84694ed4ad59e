"""How a Cox fit's curves move with the units' weights and with the coefficients."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, lru_cache, partial, reduce
from typing import Any

import numpy as np

from ..._types import Array
from ...core._model import Derivative, Population, Request
from ...core._pseudo_data import Gradient, PseudoData
from ...solvers._cox import CoxPoint
from ...solvers._cumulative_influence import CumulativeInfluence
from ...solvers._risk_sets import scatter
from ._hazards import CurveGradient, Hazards
from ._jump_sums import RunningSums, Sums, cumulative_influence, weight_sensitivity
from ._means import MeanCurve


@dataclass(frozen=True, eq=False)
class JumpSums:
    """Differentiates weighted sums of a solved fit's baseline hazard jumps.

    Derivatives to the coefficients have shape (causes, terms, results).
    """

    pseudo: PseudoData
    hazards: Hazards
    points: list[CoxPoint]
    causes: list[int]  # each point's, among the target's
    included: Array  # (causes, terms)
    scale: Array  # of each term
    group: Array  # of each of the solver's rows
    event_place: Array  # of each of the sample's events, among the solver's
    by_rows: Callable[[CoxPoint, int, Array], Array]  # the influence on any weighted sums

    @property
    def is_plain(self) -> bool:
        """Tell whether sums by group can take the place of arrays over the rows."""
        return all(point.risk_sets.is_plain for point in self.points)

    @property
    def n_cells(self) -> int:
        """Give the size of one result in the largest array, or 0 if it has a cell a row."""
        n_shares = len(self.event_place) * (self.pseudo.shares is not None)
        return max(self.pseudo.n_groups, n_shares) * self.is_plain

    def derivatives(self, sums: Sums) -> tuple[Array, Array]:
        """Return each unit's influence at fixed coefficients, and the slope in the coefficients."""
        if len(sums) > 1 or not self.is_plain:
            loadings = self.hazards.loadings(sums).items()
            parts = (self.by_rows(self.points[at], at, loading) for at, loading in loadings)
            to_coef = {at: self.points[at].jump_slope.T @ loading for at, loading in loadings}
            return reduce(np.add, parts), self._slope(to_coef)
        pseudo, by_cause, to_weight, to_share = self.pseudo, self._placed(sums), [], {}
        for cause, running in by_cause.items():
            point = self.points[cause]
            to_weight.append(weight_sensitivity(point, running, self.group, pseudo.n_groups))
            if pseudo.shares is not None:
                by_event = running.loading(point.risk_sets.event_slot[self.event_place])
                by_event *= point.jump_sensitivity[2][self.event_place, None]
                to_share[self.causes[cause]] = by_event
        direct = pseudo.influence(Gradient(reduce(np.add, to_weight), to_share))
        return direct, self._slope_of(by_cause)

    def as_cumulative(self, sums: Sums) -> tuple[CumulativeInfluence, Array] | None:
        """Return `derivatives` for one profile in cumulative form; None if the stages forbid it."""
        by_cause, (stratum,) = self._placed(sums), sums
        n_results = len(next(iter(by_cause.values())).reached)

        def to_shares(cause: int, factor: Array, columns: Array) -> Array:
            if (at := self.causes.index(cause)) not in by_cause:
                return np.zeros((columns.shape[1], n_results))
            sets, place = self.points[at].risk_sets, self.event_place
            weight = factor * self.points[at].jump_sensitivity[2][place]
            return by_cause[at].of(scatter(sets.event_slot[place], sets.n_slots, weight, columns))

        if not self.is_plain or (parts := self.pseudo.low_rank(to_shares, n_results)) is None:
            return None
        pairs = [(self.points[at], running) for at, running in by_cause.items()]
        slots = self.hazards.slots(stratum)
        result = cumulative_influence(pairs, slots, self.group, self.pseudo.n_groups)
        for part in parts:
            result = result.plus(*part)
        return result, self._slope_of(by_cause)

    def _placed(self, sums: Sums) -> dict[int, RunningSums]:
        """Place the sums of a single stratum among all slots, by cause."""
        ((stratum, by_cause),) = sums.items()
        slots, n_slots = self.hazards.slots(stratum), len(self.hazards.slot_time)
        return {at: running.within(slots, n_slots) for at, running in by_cause.items()}

    def _slope_of(self, by_cause: dict[int, RunningSums]) -> Array:
        points = self.points
        return self._slope({at: sums.of(points[at].jump_slope) for at, sums in by_cause.items()})

    def _slope(self, to_coef: dict[int, Array]) -> Array:
        """Put derivatives to some causes' standardised coefficients in the user's units."""
        slope = np.zeros((*self.included.shape, next(iter(to_coef.values())).shape[1]))
        for cause, values in to_coef.items():
            slope[cause, self.included[cause]] = values * self.scale[self.included[cause], None]
        return slope


def curve_derivatives(
    hazards: Hazards,
    asked: list[Request],
    of_sums: Callable[[Sums], tuple[Array, Array]],
    n_cells: int = 0,
    as_cumulative: Callable[[Sums], tuple[CumulativeInfluence, Array] | None] | None = None,
) -> list[Derivative]:
    """Differentiate curves by the chain rule, with an `of_sums` like `JumpSums.derivatives`."""

    @lru_cache(maxsize=1)  # a curve's blocks come one after the other
    def gradient(request: Request) -> CurveGradient:
        return hazards.gradient(request.x, request.stratum or 0, request.kind, request.cause)

    def of_profile(route: Callable[[Sums], Any], request: Request, block: slice) -> Any:
        stratum, sums = request.stratum or 0, gradient(request).at(request.all_times[block])
        if (both := route({stratum: sums})) is None:
            return None
        (direct, slope), centred = both, request.x - hazards.centre[stratum]
        if len(centred):
            jumps = hazards.jumps[hazards.slots(stratum)]
            for cause, running in sums.items():
                slope[cause] += centred[:, None] * running.of(jumps[:, cause, None])
        return direct, slope.reshape(-1, slope.shape[2])

    @cache  # the causes' curves come together
    def means(kind: str, population: Population, times: bytes) -> dict[int, list[MeanCurve]]:
        return hazards.mean_curves(kind, population, np.frombuffer(times))

    def of_mean(parts: dict[int, MeanCurve], block: slice) -> tuple[Array, Array]:
        sums = {at: {c: s[block] for c, s in part.sums.items()} for at, part in parts.items()}
        direct, slope = of_sums(sums)
        slope += sum(part.slope[..., block] for part in parts.values())
        return direct, slope.reshape(-1, slope.shape[2])

    def derivative(request: Request) -> Derivative:
        if request.population is None:
            whole = as_cumulative and partial(of_profile, as_cumulative, request, slice(None))
            parts = partial(of_profile, of_sums, request)
            return Derivative(request.values(hazards), parts, n_cells=n_cells, at_once=whole)
        every = means(request.kind, request.population, request.all_times.tobytes())
        curves = {stratum: by_cause[request.cause] for stratum, by_cause in every.items()}
        values = np.sum([part.values for part in curves.values()], axis=0)
        return Derivative(values, partial(of_mean, curves))

    return list(map(derivative, asked))
