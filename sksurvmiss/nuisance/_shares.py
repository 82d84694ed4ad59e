"""An event of unknown cause as a fraction of an event of each cause."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._types import Array
from ..data._sample import Sample
from ._features import nuisance_frame
from ._probabilities import Classification, Probabilities
from ._spline import SplineLogisticRegression

CAUSE_METHODS = ("imputation", "aipw", "ipw", "complete_case")

# A smoother's chances are noisy near 0, so its weights are held to this many typical ones.
_MOST_KERNEL_WEIGHT = 25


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
    chance_known: Array
    cause_model: Probabilities | None = None
    missingness_model: Probabilities | None = None

    @cached_property
    def known(self) -> Array:
        """Mark the events of known cause."""
        return np.asarray(self.is_cause.any(axis=1))

    @cached_property
    def inverse(self) -> Array:
        """Give the inverse probability weights, which are 0 for unknown causes."""
        return self.known / np.where(self.known, np.maximum(self.chance_known, self._floor), 1.0)

    @property
    def _floor(self) -> float:
        is_kernel = self.missingness_model and self.missingness_model.is_kernel
        return self.known.mean() / _MOST_KERNEL_WEIGHT if is_kernel else 0.0

    @property
    def bounded(self) -> Array:
        """Mark the events whose weight was held down."""
        return self.known & (self.chance_known < self._floor)

    def of(self, cause: int) -> Array:
        """Return each event's share in one cause."""
        return self.inverse * self.is_cause[:, cause] + (1 - self.inverse) * self.rho[:, cause]

    @property
    def opaque_models(self) -> list[str]:
        """Name the plug-ins whose derivative is not known."""
        models = (self.cause_model, self.missingness_model)
        return [model.task.role for model in models if model and not model.is_differentiable]

    @property
    def has_influence(self) -> bool:
        """Tell whether `pull_back` is valid. Under AIPW a plug-in's error is of second order."""
        return self.method == "aipw" or not self.opaque_models

    @property
    def are_estimated(self) -> bool:
        """Tell whether any plug-in was fitted."""
        return bool(self.cause_model or self.missingness_model)

    def pull_back(self, cause: int, to_share: Array) -> Array:
        """Turn derivatives to one cause's shares into derivatives to the events' log-weights."""
        if not self.has_influence:
            return np.full_like(to_share, np.nan)
        parts = []
        if self.cause_model and self.cause_model.is_differentiable:
            parts.append(self.cause_model.pull_back(cause, (1 - self.inverse)[:, None] * to_share))
        if self.missingness_model and self.missingness_model.is_differentiable:
            slope = ~self.bounded * self.inverse**2 * (self.rho[:, cause] - self.is_cause[:, cause])
            parts.append(self.missingness_model.pull_back(1, slope[:, None] * to_share))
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
        return EventShares(method, is_cause, rho, chance_known)

    features = nuisance_frame(sample, events)
    fold = None if sample.fold is None else sample.fold[events]

    def probabilities(role: str, classes: Array, code: Array) -> Probabilities:
        task = Classification(role, features, classes, code, outcome.weight[events], fold)
        return Probabilities(task, fitted(task))

    cause_model = missingness_model = None
    if method != "ipw" and len(outcome.causes) == 1:
        rho += 1
    elif method != "ipw":
        cause_model = probabilities("cause_model", _class_labels(outcome.causes), cause)
        rho = cause_model.values
    if method != "imputation" and outcome.sampling_probability is not None:
        chance_known = outcome.sampling_probability[events]
    elif method != "imputation":
        missingness_model = probabilities("missingness_model", np.arange(2), (cause >= 0) * 1)
        chance_known = missingness_model.values[:, 1]
        if not missingness_model.is_kernel:
            _check_possible(chance_known[cause >= 0])
    return EventShares(method, is_cause, rho, chance_known, cause_model, missingness_model)


def _class_labels(causes: Array) -> Array:
    """Classifiers take fractional labels for a regression target, so number those instead."""
    return np.arange(len(causes)) if causes.dtype.kind == "f" else causes


def _check_possible(chance_known: Array) -> None:
    if n_impossible := np.count_nonzero(chance_known < 1e-100):
        raise ValueError(
            f"`missingness_model` gives {n_impossible} events of known cause no chance of being "
            "known, so their weights are infinite. Use a smoother model, such as one with larger "
            "leaves, or method='imputation'."
        )
