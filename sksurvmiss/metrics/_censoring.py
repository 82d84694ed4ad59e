"""The inverse chances of having stayed uncensored, by Kaplan and Meier."""

import numpy as np

from .._types import Array
from ..data._times import TIME_TOLERANCE
from ..solvers._risk_sets import RiskSets

_JUST_AFTER = 1 + 100 * TIME_TOLERANCE


class Censoring:
    """The censoring within groups. At a tie, events come first."""

    def __init__(
        self, time: Array, event: Array, entry: Array, weight: Array, group: Array
    ) -> None:
        end = np.full(group.max() + 1, -np.inf)
        np.maximum.at(end, group, time)
        # Those censored when follow-up ends are known to have lived through that time.
        is_last = ~event & (time == end[group])
        self.time = np.where(is_last, time * _JUST_AFTER, time)
        self.horizon = float(time[is_last].min(initial=np.inf))
        self._event, self._entry, self._group = event, entry, group
        self._sets = sets = RiskSets.build(self.time, ~event, entry, group)
        self._steps = np.zeros(sets.n_slots)
        self._until_exit = np.zeros(len(time))
        if sets.n_slots:
            is_tied = event & (sets.stop > 0) & (sets.time[sets.stop - 1] == time)
            gone = np.bincount(sets.stop[is_tied] - 1, weight[is_tied], minlength=sets.n_slots)
            staying = 1 - sets.at_event(weight[sets.events]) / (sets.at_risk(weight) - gone)
            # Nobody's own follow-up passes a time at which all were censored.
            self._steps = -np.log(np.where(staying > 1e-12, staying, 1))
            self._until_exit = (
                sets.while_at_risk(self._steps) - is_tied * self._steps[sets.stop - 1]
            )
        self._until_entry = self._until(entry)

    def _until(self, time: Array) -> Array:
        return self._sets.until(time, self._group).while_at_risk(self._steps)

    def weights(self, time: float) -> tuple[Array, Array]:
        """Return the weights of the rows with an event by this time, and of those still at risk."""
        reach = time * (1 + TIME_TOLERANCE)
        groups = np.arange(self._group.max() + 1)
        since_start = self._sets.until(np.full(len(groups), reach), groups).while_at_risk(
            self._steps
        )
        is_at_risk = (self._entry < time) & (self.time > reach)
        at_risk = is_at_risk * np.exp(is_at_risk * (since_start[self._group] - self._until_entry))
        return (self._event & (self.time <= reach)) * np.exp(self._until_exit), at_risk
