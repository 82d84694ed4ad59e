"""Curves from fitted learners, by way of each cause's hazard in each interval."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import exprel

from ..._meta import transform, unwrap
from ..._types import Array
from ...core._model import Hazard
from ...core._periods import Periods
from ...inputs._times import steps_reached
from ...solvers._arrays import blocks
from ...solvers._incidence import incidence_jumps
from ...solvers._risk_sets import running_total

_LEAST_CHANCE = 1e-9


def chances(classifier: Any, frame: pd.DataFrame, n_classes: int) -> Array:
    """Return positive chances that sum to 1, in shape (rows, classes), whatever is predicted."""
    result = np.zeros((len(frame), n_classes))
    result[:, classifier.classes_] = _checked(classifier, classifier.predict_proba(frame))
    np.clip(result, _LEAST_CHANCE, 1, out=result)
    return result / result.sum(axis=1, keepdims=True)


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

    A classifier's class 0 is no event. Its chances are multiplied by `levels`, of shape (intervals,
    classes). Within an interval the causes keep their proportions.
    """

    learners: list[Any]
    names: tuple[str, ...]  # of the learners' columns
    periods: Periods
    levels: Array | None = None  # None for survival learners

    def _jumps(self, X: Array) -> Array:
        """Return the hazards, in shape (intervals, rows, causes)."""
        if self.levels is None:
            return np.stack([self._survival_jumps(each, X) for each in self.learners], axis=-1)
        (classifier,), period = self.learners, self.periods.period
        every = np.arange(period[-1] + 1)
        frame = with_period(self.names, every.repeat(len(X)), np.tile(X, (len(every), 1)))
        chance = chances(classifier, frame, self.levels.shape[1]).reshape(len(every), len(X), -1)
        chance = chance[period] * self.levels[:, None]
        odds = chance[..., 1:] / np.maximum(chance[..., :1], 1e-100)
        total = np.maximum(odds.sum(axis=2, keepdims=True), 1e-300)
        return odds / total * np.minimum(np.log1p(total), -np.log(_LEAST_CHANCE))

    def _survival_jumps(self, learner: Any, X: Array) -> Array:
        steps, final = unwrap(learner)
        frame = transform(steps, pd.DataFrame(X, columns=list(self.names)))
        curves = _checked(final, final.predict_survival_function(frame, return_array=True))
        reached = steps_reached(final.unique_times_, self.periods.times)
        survival = np.vstack([np.ones(len(X)), curves.T])[reached].clip(_LEAST_CHANCE, 1)
        return np.diff(np.maximum.accumulate(-np.log(survival)), axis=0, prepend=0)

    def _blocks(self, X: Array, n_times: int) -> list[slice]:
        width = len(self.names) if self.levels is not None else len(self.learners)
        return list(blocks(len(X), len(self.periods.period) * width + n_times))

    def predict(self, kind: str, X: Array, strata: Array, times: Array) -> Array:
        """Return shape (rows, causes, times); survival has one curve in place of the causes."""
        place = self.periods.at(times)
        interval = np.maximum(np.ceil(place).astype(int) - 1, 0)
        parts = []
        for rows in self._blocks(X, len(times)):
            jumps = self._jumps(X[rows])
            before = running_total(jumps)[interval]
            within = jumps[interval] * (place - interval)[:, None, None]
            values = before + within
            if kind == "survival":
                values = np.exp(-values.sum(axis=2, keepdims=True))
            elif kind == "incidence":
                lost = np.exp(-before.sum(axis=2)) * exprel(-within.sum(axis=2))
                values = running_total(incidence_jumps(jumps))[interval] + lost[..., None] * within
                np.minimum(values, 1, out=values)
            parts.append(values.transpose(1, 2, 0))
        return np.concatenate(parts)

    def cumulative(self, X: Array, strata: Array, times: Array) -> Array:
        """Add up the causes' cumulative hazards."""
        return self.predict("cumulative_hazard", X, strata, times).sum(axis=1)

    def risk(self, X: Array, strata: Array, cause: int) -> Array:
        """Return the log of a weighted sum of a cause's hazards, in which early ones count most."""
        period = self.periods.period
        weight = (1 - period / (period[-1] + 1)) / np.bincount(period)[period]
        parts = (weight @ self._jumps(X[rows])[..., cause] for rows in self._blocks(X, 0))
        return np.log(np.maximum(np.concatenate(list(parts)), _LEAST_CHANCE))

    def change_times(self, x: Array, stratum: Array, observed: Array) -> Array:
        """Give the observed times, since the curves are flat between them."""
        return observed

    def for_deployment(self, grid: Array | None) -> "LearnedHazard":
        """Put any grid in place of the event times."""
        if self.levels is None:
            raise ValueError(
                "scikit-survival's learners keep the training rows' times, so this model cannot "
                "be deployed. Use a classifier as `learner`, such as the default."
            )
        return self if grid is None else replace(self, periods=self.periods.on_grid(grid))
