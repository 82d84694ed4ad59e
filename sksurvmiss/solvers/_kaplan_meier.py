"""The weighted Kaplan-Meier estimator behind all censoring weights, and its derivative."""

import numpy as np

from .._types import Array
from ._linalg import add_scaled
from ._risk_sets import RiskSets, scatter

_LEAST_PASSING = 1e-9  # below which the weight that is left may be no more than rounding


class KaplanMeierSteps:
    """The conditional survival at each slot: ``1 - events / exposed``, in sums of weights.

    The exposed are the rows at risk, less those that `is_tied` marks at their last slot. Those
    leave at the slot's time for another reason, which is taken to come first.

    A slot whose events take everyone is marked in `is_emptied`, and given a chance of 1. What
    happens from there on is for the caller to say.
    """

    def __init__(self, sets: RiskSets, weight: Array, is_tied: Array) -> None:
        self._sets, self._weight, self._is_tied = sets, weight, is_tied
        # Counts are exact, where sums of weights only come close to 0.
        n_exposed, exposed = self.sum_exposed(np.ones(len(weight))), self.sum_exposed(weight)
        left = exposed - sets.at_event(weight[sets.events])
        any_left = n_exposed > sets.at_event(np.ones(len(sets.events)))
        any_left &= left > _LEAST_PASSING * exposed
        self.is_emptied = (n_exposed > 0) & ~any_left
        self._per_left, self._per_exposed = 1 / np.where(any_left, [left, exposed], np.inf)
        self.passing = np.where(any_left, left * self._per_exposed, 1)

    def sum_exposed(self, values: Array) -> Array:
        """Sum the rows' values over those exposed at each slot."""
        sets, tied = self._sets, self._is_tied
        return sets.at_risk(values) - scatter(sets.stop[tied] - 1, sets.n_slots, values[tied])

    def while_exposed(self, values: Array, while_at_risk: Array | float = 0.0) -> Array:
        """Sum `values` over each row's exposed slots, and `while_at_risk` over all its slots.

        The second is overwritten, to save memory.
        """
        while_at_risk += values
        total = self._sets.while_at_risk(np.asarray(while_at_risk))
        total[self._is_tied] -= values[self._sets.stop[self._is_tied] - 1]
        return total

    def backpropagate(self, to_step: Array, to_at_risk: Array | float = 0.0) -> Array:
        """Return derivatives to the rows' log weights, in shape (rows, results).

        The arguments are the derivatives to each slot's ``-log(passing)``, and to its weight at
        risk. The second is overwritten.
        """
        sets, to_exposed = self._sets, to_step * (self._per_exposed - self._per_left)[:, None]
        total = self.while_exposed(to_exposed, to_at_risk)
        of_event = scatter(sets.events, len(total), self._per_left[sets.event_slot])
        add_scaled(total, of_event, to_step, sets.stop - 1)
        total *= self._weight[:, None]
        return total
