"""Curves from fitted learners, by way of each cause's hazard in each interval."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import exprel

from ..._meta import transform, unwrap
from ..._types import Array
from ...core._model import Hazard
from ...core._periods import LEAST_CHANCE, Steps, hazards_of
from ...inputs._times import steps_reached
from ...solvers._arrays import blocks
from ...solvers._incidence import incidence_jumps
from ...solvers._risk_sets import running_total
from ._calibration import Recalibration
from ._donors import N_DONORS, Donors


def chances(classifier: Any, frame: pd.DataFrame, n_classes: int) -> Array:
    """Return shape (rows, classes), with 0 for a class that the classifier never saw."""
    result = np.zeros((len(frame), n_classes))
    result[:, classifier.classes_] = _checked(classifier, classifier.predict_proba(frame))
    return result


def _survival_hazard(learner: Any, frame: pd.DataFrame, times: Array) -> Array:
    """Return minus the log of a survival learner's curves, in shape (times, rows)."""
    steps, final = unwrap(learner)
    curves = final.predict_survival_function(transform(steps, frame), return_array=True)
    survival = np.vstack([np.ones(len(frame)), _checked(final, curves).T]).clip(LEAST_CHANCE, 1)
    return np.maximum.accumulate(-np.log(survival))[steps_reached(final.unique_times_, times)]


def with_period(names: tuple[str, ...], period: Array | int, X: Array) -> pd.DataFrame:
    """Put the period before the covariates, as the classifier sees them."""
    values = np.empty((len(X), len(names)), order="F")
    values[:, 0], values[:, 1:] = period, X
    return pd.DataFrame(values, columns=list(names), copy=False)


def _checked(learner: Any, values: Any) -> Array:
    if np.isnan(values).any():
        raise ValueError(
            f"The {type(unwrap(learner)[1]).__name__} in `learner` predicts NaN, so its fit "
            "failed. Put StandardScaler before it in a Pipeline, or choose another learner."
        )
    return np.asarray(values)


@dataclass(frozen=True, eq=False)
class LearnedHazard(Hazard):
    """One classifier of pieces, or one survival learner for each cause.

    Both give the hazards of intervals, which are spread over their steps.
    """

    learners: list[Any]
    names: tuple[str, ...]  # of the learners' columns
    steps: Steps
    period: Array  # of each interval
    scaling: Recalibration | None  # None where survival learners keep their own curves
    ends: Array | None = None  # of the intervals, at which survival learners are read
    donors: Donors | None = None  # if it was fitted to the measured rows of a sample

    @property
    def averages_nan(self) -> bool:
        """Tell whether a row's NaN are averaged over here."""
        return self.donors is not None

    @property
    def is_classifier(self) -> bool:
        """Tell which kind of learner this holds."""
        return self.ends is None

    def scores(self, X: Array) -> Array:
        """Return what is recalibrated, in shape (intervals, rows, 1 + causes).

        That is a classifier's chances, or in place of odds, the cumulative hazards so far.
        """
        if not self.is_classifier:
            hazards = self._cumulative_hazards(X)
            return np.insert(hazards / -np.log(LEAST_CHANCE), 0, 1, axis=2)
        every = np.arange(self.period[-1] + 1)
        frame = with_period(self.names, every.repeat(len(X)), np.tile(X, (len(every), 1)))
        chance = chances(self.learners[0], frame, len(self.scaling.floor) if self.scaling else 0)
        return chance.reshape(len(every), len(X), -1)[self.period]

    def _cumulative_hazards(self, X: Array) -> Array:
        frame, ends = pd.DataFrame(X, columns=list(self.names)), np.asarray(self.ends)
        return np.stack([_survival_hazard(each, frame, ends) for each in self.learners], axis=-1)

    def _jumps(self, X: Array) -> Array:
        """Return the hazards, in shape (intervals, rows, causes)."""
        if self.scaling is None:
            # At a tied time the causes' chances add up, where their curves would multiply.
            return hazards_of(-np.expm1(-np.diff(self._cumulative_hazards(X), axis=0, prepend=0)))
        return self.scaling.hazards(self.scores(X))

    def _blocks(self, X: Array, n_times: int) -> list[slice]:
        width = len(self.period) * len(self.names)
        if not self.is_classifier:
            width = len(self.steps.times) * len(self.learners)
        return list(blocks(len(X), width + self.steps.part.size + n_times))

    def _over_donors(self, predict: Callable[[Array], Array], X: Array) -> Array:
        """Predict, and average over the donors for rows that lack a value."""
        lacking = np.flatnonzero(np.isnan(X).any(axis=1))
        if self.donors is None or not len(lacking):
            return predict(X)
        values = predict(np.where(np.isnan(X), self.donors.centre, X))
        for block in blocks(len(lacking), N_DONORS * max(X.shape[1], values[0].size)):
            filled = self.donors.fill(X[lacking[block]])
            each = predict(filled.reshape(-1, X.shape[1]))
            values[lacking[block]] = each.reshape(len(filled), N_DONORS, *each.shape[1:]).mean(
                axis=1
            )
        return values

    def predict(self, kind: str, X: Array, strata: Array, times: Array) -> Array:
        """Return shape (rows, causes, times); survival has one curve in place of the causes."""
        return self._over_donors(partial(self._curves, kind, times), X)

    def _curves(self, kind: str, times: Array, X: Array) -> Array:
        place = self.steps.at(times)
        step = np.maximum(np.ceil(place).astype(int) - 1, 0)
        parts = []
        for rows in self._blocks(X, len(times)):
            jumps = self._jumps(X[rows])[self.steps.interval] * self.steps.part[:, None]
            before = running_total(jumps)[step]
            within = jumps[step] * (place - step)[:, None, None]
            values = before + within
            if kind == "survival":
                values = np.exp(-values.sum(axis=2, keepdims=True))
            elif kind == "incidence":
                lost = np.exp(-before.sum(axis=2)) * exprel(-within.sum(axis=2))
                values = running_total(incidence_jumps(jumps))[step] + lost[..., None] * within
                np.minimum(values, 1, out=values)
            parts.append(values.transpose(1, 2, 0))
        return np.concatenate(parts)

    def cumulative(self, X: Array, strata: Array, times: Array) -> Array:
        """Add up the causes' cumulative hazards."""
        return self.predict("cumulative_hazard", X, strata, times).sum(axis=1)

    def risk(self, X: Array, strata: Array, cause: int) -> Array:
        """Return the log of a weighted sum of a cause's hazards, in which early ones count most."""
        return self._over_donors(partial(self._risk, cause), X)

    def _risk(self, cause: int, X: Array) -> Array:
        period = self.period
        weight = (1 - period / (period[-1] + 1)) / np.bincount(period)[period]
        parts = (weight @ self._jumps(X[rows])[..., cause] for rows in self._blocks(X, 0))
        return np.log(np.maximum(np.concatenate(list(parts)), LEAST_CHANCE))

    def change_times(self, x: Array, stratum: Array, observed: Array) -> Array:
        """Give the observed times, since the curves are flat between them."""
        return observed

    def for_deployment(self, grid: Array | None) -> "LearnedHazard":
        """Put any grid in place of the event times."""
        if not self.is_classifier:
            raise ValueError(
                "scikit-survival's learners keep the training rows' times, so this model cannot "
                "be deployed. Use a classifier as `learner`, such as the default."
            )
        steps = self.steps if grid is None else self.steps.on_grid(grid)
        return replace(self, steps=steps, donors=self.donors and self.donors.for_deployment())
