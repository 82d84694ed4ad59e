"""Inverse probability of censoring weights, from Kaplan-Meier curves of the censoring times."""

from typing import Self

import numpy as np

from .._notes import warn
from .._types import Array
from ..inputs._times import TIME_TOLERANCE, merge_near_ties
from ..solvers._cox import CoxProblem
from ..solvers._kaplan_meier import KaplanMeierSteps
from ..solvers._linalg import standardize
from ..solvers._risk_sets import RiskSets

_JUST_AFTER = 1 + 100 * TIME_TOLERANCE
_LEAST_CHANCE = 0.05  # of being followed to a time, against the best-followed entrant's


class CensoringWeights:
    """Kaplan-Meier curves of censoring by group, with time measured from each row's `origin`.

    An `entry` of -1 means none. At a tie, events come first.
    """

    def __init__(
        self, time: Array, event: Array, entry: Array, weight: Array, group: Array, origin: Array
    ) -> None:
        self._event, self.entry, self._weight = event, entry, weight
        self._exit, self.group, self._origin = time, group, origin
        time = merge_near_ties(time - origin)[0]
        end = np.full(group.max() + 1, -np.inf)
        np.maximum.at(end, group, time)
        # Those censored when follow-up ends are known to have lived through that time.
        self._time = time = np.where(~event & (time == end[group]), time * _JUST_AFTER, time)
        self._sets = sets = RiskSets.build(time, ~event, entry - origin, group)
        self._steps, self._until_exit = np.zeros((sets.n_slots, 2)), np.zeros(len(time))
        if sets.n_slots:
            is_tied = event & (sets.stop > 0) & (sets.time[sets.stop - 1] == time)
            self._curve = curve = KaplanMeierSteps(sets, weight, is_tied)
            # The second column counts the times at which all were censored.
            self._steps = np.column_stack([-np.log(curve.passing), curve.is_emptied])
            self._until_exit = curve.while_exposed(self._steps[:, 0])
        self._until_entry = self._until(entry - origin).while_at_risk(self._steps)

    def among(self, rows: Array, weight: Array) -> Self:
        """Refit to some rows with these weights, keeping each row's origin."""
        time, event, entry = self._exit[rows], self._event[rows], self.entry[rows]
        return type(self)(time, event, entry, weight, self.group[rows], self._origin[rows])

    def _until(self, time: Array) -> RiskSets:
        return self._sets.until(time, self.group)

    def _since_origin(self, time: float) -> Array:
        return time * (1 + TIME_TOLERANCE) - self._origin

    def dependence(self) -> float:
        """Return the score statistic for an effect of the entry time on censoring."""
        sets, weight = self._sets, self._weight / self._weight.mean()
        if not sets.n_slots:
            return 0.0
        X = standardize(self.entry[:, None], self.group, self.group.max() + 1).values
        shares, zero = np.ones(len(sets.events)), np.zeros(1)
        point = CoxProblem(X, weight, shares, sets, efron=False, penalty=zero).at(zero)
        spread = np.linalg.norm(point.score_residuals())
        return float(abs(point.gradient[0]) / max(spread, 1e-6))

    def followed(self, time: float) -> tuple[Array, Array]:
        """Mark the rows that count at this time, and give the hazard of censoring since entry.

        Only entrants who could have been followed so far count, whatever became of them.
        """
        until_time = self._until(self._since_origin(time)).while_at_risk(self._steps)
        hazard, n_ends = (until_time - self._until_entry).T
        counts = (self.entry < time) & (n_ends < 0.5)
        if self.entry.max() < 0:
            counts &= counts.all()
        elif counts.any():
            counts &= hazard <= hazard[counts].min() - np.log(_LEAST_CHANCE)
            if (np.bincount(self.group, counts) == 0)[self.group[self.entry < time]].mean() > 0.1:
                warn(
                    "unfollowed_group",
                    "A group of `censoring_by` is not followed to every time that is scored, so "
                    "the result there is for the other groups alone. Choose earlier times.",
                )
        return counts, hazard

    def weights(self, time: float) -> tuple[Array, Array]:
        """Return the weights of the rows with an event by this time, and of those still at risk."""
        (counts, hazard), elapsed = self.followed(time), self._since_origin(time)
        at_risk = (counts & (self._time > elapsed)) * np.exp(counts * hazard)
        return (counts & self._event & (self._time <= elapsed)) * np.exp(self._until_exit), at_risk

    def backpropagate(self, time: float, to_ended: Array, to_at_risk: Array) -> Array:
        """Turn derivatives to the logs of both `weights` into ones to the rows' log-weights."""
        if not self._sets.n_slots:
            return np.zeros(len(to_ended))
        to_step = self._curve.sum_exposed(to_ended)
        to_step += self._until(self._since_origin(time)).at_risk(to_at_risk)
        to_step -= self._until(self.entry - self._origin).at_risk(to_at_risk)
        return self._curve.backpropagate(to_step[:, None])[:, 0]


def fit_censoring(
    time: Array, event: Array, entry: Array, weight: Array, group: Array
) -> CensoringWeights:
    """Fit censoring on time since 0 or since entry, whichever makes it depend less on entry."""
    from_zero = CensoringWeights(time, event, entry, weight, group, origin=np.zeros(len(time)))
    if not np.ptp(entry):
        return from_zero
    from_entry = CensoringWeights(time, event, entry, weight, group, origin=entry)
    chosen = min(from_zero, from_entry, key=CensoringWeights.dependence)
    if chosen.dependence() > 4:
        warn(
            "dependent_censoring",
            "Censoring depends on the entry time, both since time 0 and since entry, so the "
            "weights for it are wrong and bias the result. To compare models, use the "
            "log-likelihood.",
        )
    return chosen
