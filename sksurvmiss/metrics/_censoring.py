"""The inverse chances of having stayed uncensored, by Kaplan and Meier."""

import numpy as np

from .._notes import warn
from .._types import Array
from ..data._times import TIME_TOLERANCE, merge_near_ties
from ..solvers._cox import CoxProblem
from ..solvers._risk_sets import RiskSets
from ..solvers._scaling import standardize

_JUST_AFTER = 1 + 100 * TIME_TOLERANCE
_LEAST_CHANCE = 0.05  # of being followed to a time, against the best-followed entrant's


class Censoring:
    """The censoring within groups, on a clock that starts at each row's `origin`.

    An `entry` of -1 means none. At a tie, events come first.
    """

    def __init__(
        self, time: Array, event: Array, entry: Array, weight: Array, group: Array, origin: Array
    ) -> None:
        self._event, self._entry, self._weight = event, entry, weight
        self._group, self._origin = group, origin
        time = merge_near_ties(time - origin, None)[0]
        end = np.full(group.max() + 1, -np.inf)
        np.maximum.at(end, group, time)
        # Those censored when follow-up ends are known to have lived through that time.
        self._time = time = np.where(~event & (time == end[group]), time * _JUST_AFTER, time)
        self._sets = sets = RiskSets.build(time, ~event, entry - origin, group)
        self._steps, self._until_exit = np.zeros((sets.n_slots, 2)), np.zeros(len(time))
        if sets.n_slots:
            is_tied = event & (sets.stop > 0) & (sets.time[sets.stop - 1] == time)
            gone = np.bincount(sets.stop[is_tied] - 1, weight[is_tied], minlength=sets.n_slots)
            staying = 1 - sets.at_event(weight[sets.events]) / (sets.at_risk(weight) - gone)
            # The second column counts the times at which all were censored.
            steps = -np.log(np.where(staying > 1e-9, staying, 1))
            self._steps = np.column_stack([steps, staying <= 1e-9])
            self._until_exit = sets.while_at_risk(steps) - is_tied * steps[sets.stop - 1]
        self._until_entry = self._until(entry - origin)

    def _until(self, time: Array) -> Array:
        return self._sets.until(time, self._group).while_at_risk(self._steps)

    def dependence(self) -> float:
        """Return the score statistic for an effect of the entry time on censoring."""
        sets, weight = self._sets, self._weight / self._weight.mean()
        if not sets.n_slots:
            return 0.0
        X = standardize(self._entry[:, None], self._group, self._group.max() + 1).values
        data = (X, weight, np.ones(len(sets.events)), sets)
        point = CoxProblem(*data, efron=False, penalty=np.zeros(1)).at(np.zeros(1))
        spread = np.linalg.norm(point.score_sensitivity().weight)
        return float(abs(point.gradient[0]) / max(spread, 1e-6))

    def weights(self, time: float) -> tuple[Array, Array]:
        """Return the weights of the rows with an event by this time, and of those still at risk.

        Only entrants who could have been followed so far count, whatever became of them.
        """
        reach = time * (1 + TIME_TOLERANCE) - self._origin
        hazard, n_ends = (self._until(reach) - self._until_entry).T
        counts = (self._entry < time) & (n_ends < 0.5)
        if self._entry.max() < 0:
            counts &= counts.all()
        elif counts.any():
            counts &= hazard <= hazard[counts].min() - np.log(_LEAST_CHANCE)
        at_risk = (counts & (self._time > reach)) * np.exp(counts * hazard)
        return (counts & self._event & (self._time <= reach)) * np.exp(self._until_exit), at_risk


def fit_censoring(
    time: Array, event: Array, entry: Array, weight: Array, group: Array
) -> Censoring:
    """Run the clock from time 0 or from entry, whichever leaves censoring more free of entry."""
    data = (time, event, entry, weight, group)
    from_zero = Censoring(*data, np.zeros(len(time)))
    if not np.ptp(entry):
        return from_zero
    chosen = min(from_zero, Censoring(*data, entry), key=Censoring.dependence)
    if chosen.dependence() > 4:
        warn(
            "Censoring depends on the entry time, both since time 0 and since entry, so the Brier "
            "score's weights are wrong and can favour a wrong model. Use the log-likelihood."
        )
    return chosen
