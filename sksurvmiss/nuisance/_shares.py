"""An event of unknown cause as a fraction of an event of each cause."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._types import Array
from ..data._sample import Sample
from ._features import nuisance_frame
from ._inverse_weights import InverseWeights
from ._probabilities import Classification, Probabilities
from ._spline import SplineLogisticRegression

CAUSE_METHODS = ("imputation", "aipw", "ipw", "complete_case")


@dataclass(frozen=True, eq=False)
class EventShares:
    """The share of each event in each cause, and its derivative through the plug-ins.

    With `rho` the cause model and `inverse` the indicator of a known cause over its chance, a
    share is ``inverse * is_cause + (1 - inverse) * rho``. Imputation sets that chance to 1, and
    inverse probability weighting sets `rho` to 0.
    """

    method: str
    is_cause: Array  # (events, causes)
    rho: Array  # (events, causes)
    weights: InverseWeights
    cause_model: Probabilities | None = None
    tilt: Array | None = None  # `rho` over the cause model's probabilities, under a shift

    @property
    def missingness_model(self) -> Probabilities | None:
        """Give the model of the chance that a cause is known."""
        return self.weights.model

    @property
    def inverse(self) -> Array:
        """Give the inverse probability weights, which are 0 for unknown causes."""
        return self.weights.values

    def of(self, cause: int) -> Array:
        """Return each event's share in one cause."""
        return self.inverse * self.is_cause[:, cause] + (1 - self.inverse) * self.rho[:, cause]

    @property
    def models(self) -> list[Probabilities]:
        """List the fitted plug-ins."""
        return [model for model in (self.cause_model, self.missingness_model) if model]

    @property
    def opaque_models(self) -> list[str]:
        """Name the plug-ins whose derivative is not known."""
        return [model.task.role for model in self.models if not model.is_differentiable]

    @property
    def has_influence(self) -> bool:
        """Tell whether `pull_back` is valid. Under AIPW a plug-in's error is of second order."""
        return self.method == "aipw" or not self.opaque_models

    @property
    def are_estimated(self) -> bool:
        """Tell whether any plug-in was fitted."""
        return bool(self.models)

    def pull_back(self, cause: int, to_share: Array) -> Array:
        """Turn derivatives to one cause's shares into derivatives to the events' log-weights."""
        if not self.has_influence:
            return np.full_like(to_share, np.nan)
        parts = []
        if self.cause_model and self.cause_model.is_differentiable:
            to_rho = (1 - self.inverse)[:, None] * to_share
            if self.tilt is None:
                parts.append(self.cause_model.pull_back(cause, to_rho))
            for other, tilt in enumerate(() if self.tilt is None else self.tilt.T):
                slope = tilt * ((other == cause) - self.rho[:, cause])
                parts.append(self.cause_model.pull_back(other, slope[:, None] * to_rho))
        if self.missingness_model:
            surprise = self.is_cause[:, cause] - self.rho[:, cause]
            parts.append(self.weights.pull_back(surprise[:, None] * to_share))
        return sum(parts[1:], start=parts[0]) if parts else np.zeros_like(to_share)


def fit_shares(
    sample: Sample, method: str, cause_model: Any, missingness_model: Any
) -> EventShares:
    """Fit the plug-ins that the method needs, on the events. None means the default."""
    models = {"cause_model": cause_model, "missingness_model": missingness_model}

    def fit(task: Classification) -> Any:
        model = models[task.role]
        return task.fit(SplineLogisticRegression() if model is None else model)

    return _shares(sample, method, fit)


def restore_shares(
    sample: Sample, method: str, cause_model: Any, missingness_model: Any
) -> EventShares:
    """Rebuild the result of `fit_shares` from the plug-ins that it fitted."""
    fitted = {"cause_model": cause_model, "missingness_model": missingness_model}
    return _shares(sample, method, lambda task: fitted[task.role])


def _shares(sample: Sample, method: str, fitted: Callable[[Classification], Any]) -> EventShares:
    outcome, events = sample.outcome, sample.outcome.event
    cause = outcome.cause[events]
    is_cause = cause[:, None] == np.arange(len(outcome.causes))
    rho, chance_known = np.zeros(is_cause.shape), np.ones(len(cause))
    if (cause >= 0).all():
        return EventShares(method, is_cause, rho, InverseWeights(cause >= 0, chance_known))

    features = nuisance_frame(sample, events, {"time": outcome.time[events]})
    fold = None if sample.fold is None else sample.fold[events]

    def probabilities(role: str, classes: Array, code: Array) -> Probabilities:
        task = Classification(role, features, classes, code, outcome.weight[events], fold)
        return Probabilities(task, fitted(task))

    cause_model = missingness_model = tilt = None
    if method != "ipw" and len(outcome.causes) == 1:
        rho += 1
    elif method != "ipw":
        cause_model = probabilities("cause_model", _class_labels(outcome.causes), cause)
        rho = cause_model.values
        if sample.cause_shift is not None:
            odds = np.exp(sample.cause_shift - sample.cause_shift.max())
            tilt = odds / (rho @ odds)[:, None]
            rho = rho * tilt
    if method != "imputation" and outcome.sampling_probability is not None:
        chance_known = outcome.sampling_probability[events]
    elif method != "imputation":
        missingness_model = probabilities("missingness_model", np.arange(2), (cause >= 0) * 1)
        chance_known = missingness_model.values[:, 1]
    weights = InverseWeights(cause >= 0, chance_known, missingness_model)
    return EventShares(method, is_cause, rho, weights, cause_model, tilt)


def _class_labels(causes: Array) -> Array:
    """Classifiers take fractional labels for a regression target, so number those instead."""
    return np.arange(len(causes)) if causes.dtype.kind == "f" else causes
