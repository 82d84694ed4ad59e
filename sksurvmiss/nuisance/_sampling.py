"""A two-phase design: who was measured, with what chance, and the weights that follow."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._checks import listing
from .._types import Array
from ..data._sample import Sample
from ._features import nuisance_frame
from ._inverse_weights import InverseWeights
from ._log_time import LogTimeRegression
from ._probabilities import Classification, Probabilities
from ._spline import SplineLogisticRegression
from ._subjects import Subjects

_DEFAULTS = {"missingness_model": SplineLogisticRegression, "covariate_model": LogTimeRegression}


@dataclass(frozen=True, eq=False)
class Plugins:
    """The user's models by role, and their fitted clones by role and group, fitted as needed."""

    given: dict[str, Any]
    fitted: dict[str, dict[str, Any]] = field(default_factory=dict)

    def model(self, role: str) -> Any:
        """Return the unfitted model. None means the default."""
        return _DEFAULTS[role]() if self.given[role] is None else self.given[role]

    def fit(self, task: Any, key: str) -> Any:
        """Return the result of `task.fit`, unless it is at hand."""
        own = self.fitted.setdefault(task.role, {})
        if key not in own:
            own[key] = task.fit(self.model(task.role))
        return own[key]


class Sampling:
    """The design. A subject is measured if none of its rows lacks a covariate.

    `groups` holds the subjects with events and those without, but not a group that was measured
    in full, which needs no model.
    """

    def __init__(self, sample: Sample) -> None:
        self.sample, self.subjects = sample, Subjects(sample.outcome)
        missing = np.isnan(sample.covariates)
        self.phase_two = np.asarray(missing.any(axis=0))
        self.measured = ~self.subjects.any(np.asarray(missing.any(axis=1)))
        self.measured_rows = self.measured[self.subjects.of_row]
        self.weight = sample.outcome.weight[self.subjects.last_row]
        groups = {"events": self.subjects.has_event, "non_events": ~self.subjects.has_event}
        self.groups = {name: who for name, who in groups.items() if not self.measured[who].all()}

    def known_chance(self) -> Array | None:
        """Return each subject's chance of being measured, if the target gives it."""
        chance = self.sample.outcome.sampling_probability
        if chance is not None and self.subjects.vary(chance):
            raise ValueError(
                "`sampling_probability` differs between the rows of a subject. It is the subject "
                "that gets sampled, so give all its rows one value."
            )
        return None if chance is None else chance[self.subjects.last_row]

    @cached_property
    def changing(self) -> dict[str, Array]:
        """Give the phase-one columns that change within subjects."""
        sample, layout = self.sample, self.sample.layout
        names = [*layout.terms, *(term for coding in layout.auxiliaries for term in coding.terms)]
        columns = zip(names, (*sample.covariates.T, *sample.auxiliaries.T), strict=True)
        hidden = np.array(layout.terms, dtype=object)[self.phase_two]
        return {
            n: values for n, values in columns if n not in hidden and self.subjects.vary(values)
        }

    def features(self, rows: Array, **further: Array) -> pd.DataFrame:
        """Return the plug-ins' frame for the rows at these positions, with their histories."""
        subjects, own = self.subjects, self.subjects.of_row[rows]
        history = {"time": subjects.time[own]}
        if subjects.entry.any():
            history["entry"] = subjects.entry[own]
        if subjects.n_events.max() > 1:
            history["n_events"] = subjects.n_events[own]
        for name, values in self.changing.items():
            first = values[subjects.first_row[own]]
            history[f"first {name}"] = np.where(np.isnan(first), values[rows], first)
        return nuisance_frame(self.sample, rows, history | further, ~self.phase_two)

    @cached_property
    def subject_features(self) -> dict[str, pd.DataFrame]:
        """Give each group's frame with one row a subject, which both its models share."""
        last = self.subjects.last_row
        return {name: self.features(last[who]) for name, who in self.groups.items()}

    def fold(self, rows: Array) -> Array | None:
        """Return the folds of these rows."""
        return None if self.sample.fold is None else self.sample.fold[rows]

    def weighted_sample(self, factor: Array) -> Sample:
        """Keep the measured subjects, with their weights multiplied by these."""
        outcome = self.sample.outcome
        outcome = replace(outcome, weight=outcome.weight * factor[self.subjects.of_row])
        return replace(self.sample, outcome=outcome).take(self.measured_rows)

    def by_unit(self, by_subject: Array) -> Array:
        """Add up the subjects' values."""
        return self.sample.outcome.sum_by_unit(by_subject, self.subjects.last_row)

    @property
    def names(self) -> str:
        """Name the phase-two columns in a message."""
        columns = [c.name for c in self.sample.layout.covariates for _ in c.terms]
        return listing(dict.fromkeys(np.array(columns)[self.phase_two]))


class SamplingWeights:
    """Each subject's indicator of being measured, over its chance."""

    def __init__(self, sampling: Sampling, plugins: Plugins) -> None:
        self.sampling, self.values = sampling, np.ones(sampling.subjects.size)
        self.by_group: dict[str, InverseWeights] = {}
        known_chance = sampling.known_chance()
        for name, who in sampling.groups.items():
            measured, rows = sampling.measured[who], sampling.subjects.last_row[who]
            if known_chance is not None:
                self.by_group[name] = InverseWeights(measured, known_chance[who])
            else:
                data = (np.arange(2), measured * 1, sampling.weight[who], sampling.fold(rows))
                task = Classification("missingness_model", sampling.subject_features[name], *data)
                model = Probabilities(task, plugins.fit(task, name))
                self.by_group[name] = InverseWeights(measured, model.values[:, 1], model)
            self.values[who] = self.by_group[name].values

    @property
    def models(self) -> list[Probabilities]:
        """List the groups' fitted models."""
        return [own.model for own in self.by_group.values() if own.model]

    @property
    def is_opaque(self) -> bool:
        """Tell whether a model's derivative is not known."""
        return not all(model.is_differentiable for model in self.models)

    def pull_back(self, loading: Array) -> Array:
        """Differentiate `loading.T @ values` by the subjects' log-weights, as far as is known."""
        result = np.zeros_like(loading)
        for name, who in self.sampling.groups.items():
            result[who] = self.by_group[name].pull_back(loading.compress(who, axis=0))
        return result

    def influence(self, to_log_weight: Array) -> Array:
        """Turn derivatives to the logs of the subjects' final weights into the units' influence."""
        if self.is_opaque:
            return self.sampling.by_unit(to_log_weight) * np.nan
        per_weight = 1 / np.where(self.sampling.measured, self.values, np.inf)
        return self.sampling.by_unit(
            to_log_weight + self.pull_back(per_weight[:, None] * to_log_weight)
        )
