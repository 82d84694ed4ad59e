"""Drawing the times of events that were seen between visits, as one more step of a chain.

The working model is then fitted to exact times. Over the sweeps, that amounts to the likelihood of
the intervals themselves (Tanner and Wong, 1987), with a baseline that is constant in pieces.
"""

import numpy as np

from .._types import Array
from ..core._sample import Outcome
from ..solvers._risk_sets import scatter
from ._conditionals import choose

_PIECES, _EVENTS_PER_PIECE = (4, 16), 15
_PRIOR_EVENTS = 0.5  # in each piece and stratum, at the rate of all strata together


class EventTimes:
    """The pieces of the baselines, and the part of each that an event's interval covers."""

    def __init__(self, outcome: Outcome, stratum: Array, period_ends: Array) -> None:
        self._outcome, self._stratum, event = outcome, stratum, outcome.event
        lower, upper = outcome.lower[event], outcome.upper[event]
        affordable = len(lower) // (_EVENTS_PER_PIECE * len(outcome.causes) * (stratum.max() + 1))
        levels = np.linspace(0, 1, np.clip(affordable, *_PIECES) + 1)[1:-1]
        cuts = np.quantile(np.append(upper, lower[lower > 0]), levels, method="lower")
        self._edges = np.unique(np.hstack([0, cuts, period_ends, outcome.upper.max()]))
        self._period = np.searchsorted(period_ends, self._edges[1:])
        self._covered = np.clip(self._edges, lower[:, None], upper[:, None])
        self._is_between = lower < upper

    def draw(
        self, time: Array, risk: Array, cause: Array, rng: np.random.Generator
    ) -> tuple[Array, Array]:
        """Draw the baselines given the rows' `time`, and then new times given the baselines.

        `risk` is relative, in shape (causes, periods, rows), and `cause` is of the events. Returns
        the rows' new times, and each event's period.
        """
        outcome, event, n_strata = self._outcome, self._outcome.event, self._stratum.max() + 1
        entry = 0.0 if outcome.entry is None else outcome.entry[:, None]
        risk = risk[:, self._period].transpose(2, 0, 1)  # (rows, causes, pieces)
        exposure = risk * np.diff(np.clip(self._edges, entry, time[:, None]))[:, None]
        exposure = scatter(self._stratum, n_strata, outcome.weight, exposure.reshape(len(time), -1))
        exposure = exposure.reshape(n_strata, *risk.shape[1:])
        events, stratum = np.zeros(exposure.shape), self._stratum[event]
        np.add.at(events, (stratum, cause, self._piece(time[event])), outcome.weight[event])
        pooled = (events.sum(axis=0) + _PRIOR_EVENTS) / exposure.sum(axis=0).clip(1e-100)
        rate = rng.standard_gamma(events + _PRIOR_EVENTS) / (exposure + _PRIOR_EVENTS / pooled)

        hazard, each = rate[stratum] * risk[event], np.arange(len(cause))
        total = hazard.sum(axis=1).clip(1e-100)
        gained = total * np.diff(self._covered)
        with np.errstate(divide="ignore"):
            odds = np.log(-np.expm1(-gained) * (hazard[each, cause] / total).clip(1e-100))
        odds = np.where(self._is_between[:, None], odds + gained - gained.cumsum(axis=1), 0)
        piece = choose(odds.T, rng.random(len(cause)))
        part = rng.uniform(1e-6, 1, len(cause)) * np.expm1(-gained[each, piece])
        drawn = self._covered[each, piece] - np.log1p(part) / total[each, piece]
        time = time.copy()
        time[event] = np.where(self._is_between, drawn, time[event])
        return time, self._period[self._piece(time[event])]

    def _piece(self, time: Array) -> Array:
        return np.searchsorted(self._edges[1:-1], time)
