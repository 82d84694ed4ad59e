"""Conditional means of functions of the phase-two covariates, given all that phase one shows."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.base import is_classifier
from sklearn.utils import get_tags

from ..._meta import is_search, last_step
from ..._notes import Note
from ..._types import Array
from ...data._pseudo import PseudoData
from ...nuisance._log_time import LogTimeRegression
from ...nuisance._means import Means, Regression
from ...nuisance._probabilities import Classification, Probabilities
from ...solvers._risk_sets import scatter
from .._notes import plugin_notes
from .._wording import fitted_by
from ._design import Sampling

_ROLE = "covariate_model"


@dataclass(frozen=True, eq=False)
class _Part:
    """One model, and which of its outputs predicts which response."""

    records: Array  # positions
    model: Means | Probabilities
    outputs: dict[int, int]


class Imputation:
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
            task = Regression(
                _ROLE, features, predicted[records], weight[records], sampling.fold(group, rows)
            )
            learner = LogTimeRegression() if model is None or group in sampling.small else model
            self._parts += _fit(task, pseudo, learner, group, list(response), records)
        for part in self._parts:
            for output, own in part.outputs.items():
                predicted[part.records, output] = part.model.values[:, own]
        self.values = predicted[subjects.of_row] if self._by_subject else predicted

    @property
    def models(self) -> list[Means | Probabilities]:
        """List the fitted plug-ins."""
        return [part.model for part in self._parts]

    @property
    def source(self) -> str:
        """Say in a report what predicted. A small group's model sees one constant column."""
        full = [own for own in self.models if np.ptp(own.task.features.to_numpy())]
        ways = [f"by {fitted_by(full)}"] if full else []
        ways += ["by their mean in groups with few measured"] * bool(self.sampling.small)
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
            own = np.ascontiguousarray(loading(output)) if parts else np.empty(0)
            for part in parts:
                size = len(part.records)
                place = np.full(len(self._rows), size)  # the other records go to a spare one
                place[part.records] = np.arange(size)
                summed = scatter(place[record[rows]], size + 1, np.ones(len(own)), own)[:size]
                result = part.model.pull_back(part.outputs[output], summed)
                total += self.sampling.sample.outcome.sum_by_unit(result, self._rows[part.records])
        return total


def _fit(
    task: Regression, pseudo: PseudoData, model: Any, group: str, names: list[str], records: Array
) -> list[_Part]:
    """Fit all outputs at once where the learner can, and otherwise one clone for each."""
    learner, n_outputs = last_step(model), len(names)
    if get_tags(learner).target_tags.multi_output and not (
        is_search(learner) or is_classifier(model)
    ):
        return [
            _Part(
                records,
                Means(task, pseudo.fitted(task, model, group)),
                {k: k for k in range(n_outputs)},
            )
        ]
    parts = []
    for output, name in enumerate(names):
        key, response = group if n_outputs == 1 else f"{group}: {name}", task.response[:, output]
        if is_classifier(model):
            labels = Classification(
                _ROLE,
                task.features,
                np.arange(2),
                _as_codes(response, name),
                task.weight,
                task.fold,
            )
            parts.append(
                _Part(
                    records, Probabilities(labels, pseudo.fitted(labels, model, key)), {output: 1}
                )
            )
        else:
            own = Regression(_ROLE, task.features, response[:, None], task.weight, task.fold)
            parts.append(_Part(records, Means(own, pseudo.fitted(own, model, key)), {output: 0}))
    return parts


def _as_codes(response: Array, name: str) -> Array:
    if set(np.unique(response[~np.isnan(response)])) != {0, 1}:
        raise ValueError(
            f"`{_ROLE}` is a classifier, so {name!r} must take the values 0 and 1 and no other, "
            "among the measured events and non-events alike. Use a regressor."
        )
    return np.nan_to_num(response, nan=-1).astype(int)
