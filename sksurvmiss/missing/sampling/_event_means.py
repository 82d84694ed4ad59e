"""Conditional means of the events' shares, which may depend on what was not measured."""

import numpy as np

from ..._types import Array
from ...nuisance._linear import LinearDerivative
from ...nuisance._log_time import LogTimeRegression
from ._design import Sampling


class EventMeans:
    """Least squares predictions, from all that phase one shows, for every event of the cohort.

    `response` is given for the measured events. Its first `n_shares` columns are shares. A group
    that was measured in full keeps its own values, and shares that are certain need no model.
    """

    def __init__(self, sampling: Sampling, response: Array, n_shares: int) -> None:
        outcome = self._outcome = sampling.sample.outcome
        self.rows = rows = np.flatnonzero(outcome.event)
        self.measured = measured = sampling.measured_rows[rows]
        self.observed = np.zeros((len(rows), response.shape[1]))
        self.observed[measured] = response
        self.values, self._is_own = self.observed.copy(), np.ones(len(rows), dtype=bool)
        self.is_modelled = np.zeros(len(rows), dtype=bool)
        self._parts: list[tuple[Array, LinearDerivative]] = []
        status, subject = outcome.status[rows], sampling.subjects.of_row[rows]
        for group, who in sampling.groups.items():
            seen = np.unique(status[who[subject] & measured])
            # A status of which nobody was measured goes with another, as it does in the weights.
            cell = np.where(np.isin(status, seen), status, seen.max(initial=0))
            for records in (np.flatnonzero(who[subject] & (cell == own)) for own in seen):
                self._is_own[records] = False
                given = self.observed[records[measured[records]]]
                shares = given[:, :n_shares]
                if np.isin(shares[0], (0, 1)).all() and (shares == shares[0]).all():
                    self.values[records] = given[0]
                else:
                    self._fit(sampling, group, records)

    def _fit(self, sampling: Sampling, group: str, records: Array) -> None:
        rows, train, outcome = self.rows[records], self.measured[records], self._outcome
        is_earlier = outcome.time[rows] < sampling.subjects.time[sampling.subjects.of_row[rows]]
        further = {"stop": outcome.time[rows]} if is_earlier.any() else {}
        features, response = sampling.features(group, rows, **further), self.observed[records]
        weight, everyone = outcome.weight[rows], np.ones(len(rows), dtype=bool)
        model = LogTimeRegression().fit(features[train], response[train], weight[train])
        self.values[records], self.is_modelled[records] = model.predict(features), True
        self._parts.append(
            (records, LinearDerivative(model, features, response, weight, train, everyone))
        )

    def pull_back(self, output: int, loading: Array) -> tuple[Array | float, Array]:
        """Differentiate `loading.T @ values[:, output]`: by unit, and by each measured response."""
        to_units: Array | float = 0.0
        to_response = self._is_own[:, None] * loading
        for records, derivative in self._parts:
            own = loading.take(records, axis=0)
            to_units += self._outcome.sum_by_unit(
                derivative.pull_back(output, own), self.rows[records]
            )
            to_response[records] = derivative.to_response(own)
        return to_units, to_response.compress(self.measured, axis=0)
