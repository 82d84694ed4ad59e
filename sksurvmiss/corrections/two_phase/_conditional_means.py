"""Conditional means of what was measured in phase two, given all that is known of everyone."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.base import is_classifier
from sklearn.utils import get_tags

from ..._meta import is_search, last_step
from ..._notes import Note
from ..._types import Array
from ...core._pseudo_data import PseudoData
from ...nuisance._derivatives import LinearDerivative
from ...nuisance._log_time import LogTimeRegression
from ...nuisance._predictions import Classification, Means, Probabilities, Regression
from ...solvers._risk_sets import scatter
from .._nuisance_models import fitted_by, plugin_notes
from ._design import Sampling

_ROLE = "covariate_model"


@dataclass(frozen=True, eq=False)
class _Part:
    """One model, and which of its outputs predicts which response."""

    records: Array  # positions
    model: Means | Probabilities
    outputs: dict[int, int]


class CovariateMeans:
    """Predictions of `response` for every row; a group measured in full keeps its own values.

    The models are fitted on records: subjects if nothing varies within them, and otherwise rows.
    """

    def __init__(
        self, sampling: Sampling, pseudo: PseudoData, model: Any, response: dict[str, Array]
    ) -> None:
        self.sampling = sampling
        sample, subjects = sampling.sample, sampling.subjects
        self.values = np.column_stack(list(response.values()))
        self.values[~sampling.measured_rows] = np.nan
        changes = subjects.vary(self.values)
        self._by_subject = not (changes or sampling.changing)
        self._rows = subjects.last_row if self._by_subject else np.arange(len(self.values))
        weight = sampling.weight if self._by_subject else sample.outcome.subject_weight()

        self._parts: list[_Part] = []
        predicted = self.values[self._rows]
        for group, who in sampling.groups.items():
            records = np.flatnonzero(who[subjects.of_row[self._rows]])
            rows = self._rows[records]
            if self._by_subject:
                features = sampling.subject_features[group]
            else:
                last = subjects.last_row[subjects.of_row[rows]]
                further = {"stop": sample.outcome.time[rows]} if changes else {}
                further |= {f"last {name}": each[last] for name, each in sampling.changing.items()}
                features = sampling.features(group, rows, **further)
            fold = sampling.fold(group, rows)
            task = Regression(_ROLE, features, predicted[records], weight[records], fold)
            learner = LogTimeRegression() if model is None or group in sampling.small else model
            self._parts += _fit(task, pseudo, learner, group, list(response), records)
        for part in self._parts:
            for output, column in part.outputs.items():
                predicted[part.records, output] = part.model.values[:, column]
        self.values = predicted[subjects.of_row] if self._by_subject else predicted

    @property
    def models(self) -> list[Means | Probabilities]:
        """List the fitted plug-ins."""
        return [part.model for part in self._parts]

    @property
    def source(self) -> str:
        """Name the models for a report. That of a small group sees only a constant column."""
        full = [model for model in self.models if np.ptp(model.task.features.to_numpy())]
        ways = [f"by {fitted_by(full)}"] if full else []
        if self.sampling.small:
            ways.append("by their mean in groups with few measured")
        return ", and ".join(ways)

    def notes(self) -> list[Note]:
        """Describe the doubtful models. Their errors are of second order."""
        return plugin_notes(self.models, self.sampling.sample, None)

    def influence(
        self, loading: Callable[[int], Array], rows: Array | slice = slice(None)
    ) -> Array | float:
        """Differentiate the sum of `loading(output).T @ values[rows, output]`, by unit."""
        total: Array | float = 0.0
        record = self.sampling.subjects.of_row if self._by_subject else np.arange(len(self._rows))
        for output in range(self.values.shape[1]):
            parts = [p for p in self._parts if output in p.outputs and p.model.is_differentiable]
            by_row = np.ascontiguousarray(loading(output)) if parts else np.empty(0)
            for part in parts:
                size = len(part.records)
                place = np.full(len(self._rows), size)  # the other records go to a spare one
                place[part.records] = np.arange(size)
                summed = scatter(place[record[rows]], size + 1, np.ones(len(by_row)), by_row)[:size]
                result = part.model.backpropagate(part.outputs[output], summed)
                total += self.sampling.sample.outcome.sum_by_unit(result, self._rows[part.records])
        return total


def _fit(
    task: Regression, pseudo: PseudoData, model: Any, group: str, names: list[str], records: Array
) -> list[_Part]:
    """Fit all outputs at once where the learner can, and otherwise one clone for each."""
    learner, n_outputs = last_step(model), len(names)
    is_multi_output = get_tags(learner).target_tags.multi_output
    if is_multi_output and not (is_search(learner) or is_classifier(model)):
        means = Means(task, pseudo.fitted(task, model, group))
        return [_Part(records, means, {k: k for k in range(n_outputs)})]
    parts = []
    for output, name in enumerate(names):
        key, response = group if n_outputs == 1 else f"{group}: {name}", task.response[:, output]
        if is_classifier(model):
            code = _as_codes(response, name)
            coded = Classification(_ROLE, task.features, np.arange(2), code, task.weight, task.fold)
            chances = Probabilities(coded, pseudo.fitted(coded, model, key))
            parts.append(_Part(records, chances, {output: 1}))
        else:
            single = Regression(_ROLE, task.features, response[:, None], task.weight, task.fold)
            means = Means(single, pseudo.fitted(single, model, key))
            parts.append(_Part(records, means, {output: 0}))
    return parts


def _as_codes(response: Array, name: str) -> Array:
    if set(np.unique(response[~np.isnan(response)])) != {0, 1}:
        raise ValueError(
            f"`{_ROLE}` is a classifier, so {name!r} must take the values 0 and 1 and no other, "
            "among the measured events and non-events alike. Use a regressor."
        )
    return np.nan_to_num(response, nan=-1).astype(int)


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
        self.values, self._is_kept = self.observed.copy(), np.ones(len(rows), dtype=bool)
        self.is_modelled = np.zeros(len(rows), dtype=bool)
        self._parts: list[tuple[Array, LinearDerivative]] = []
        status, subject = outcome.status[rows], sampling.subjects.of_row[rows]
        for group, who in sampling.groups.items():
            seen = np.unique(status[who[subject] & measured])
            # A status of which nobody was measured goes with another, as it does in the weights.
            cell = np.where(np.isin(status, seen), status, seen.max(initial=0))
            for records in (np.flatnonzero(who[subject] & (cell == level)) for level in seen):
                self._is_kept[records] = False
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
        derivative = LinearDerivative(model, features, response, weight, train, everyone)
        self._parts.append((records, derivative))

    def backpropagate(self, output: int, loading: Array) -> tuple[Array | float, Array]:
        """Differentiate `loading.T @ values[:, output]`: by unit, and by each measured response."""
        to_units: Array | float = 0.0
        to_response = self._is_kept[:, None] * loading
        for records, derivative in self._parts:
            part, rows = loading.take(records, axis=0), self.rows[records]
            to_units += self._outcome.sum_by_unit(derivative.backpropagate(output, part), rows)
            to_response[records] = derivative.to_response(part)
        return to_units, to_response.compress(self.measured, axis=0)
