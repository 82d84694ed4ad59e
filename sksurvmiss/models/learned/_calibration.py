"""Putting a classifier's chances on the level, and the spread, that the events bear out.

A flexible learner recalls the people that it was fitted to, and so misjudges new ones. Left as it
was, a forest predicted twice the true risk from a case-cohort sample.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ..._types import Array
from ...core._periods import LEAST_CHANCE, hazards_of
from ...solvers._risk_sets import Scatter

_PRIOR = 10  # the precision with which a slope is drawn towards 1
_MOST_SLOPE = 2


@dataclass(frozen=True, eq=False)
class Recalibration:
    """Turns a cause's odds against no event into ``level * odds ** slope``.

    Each interval has its own levels, which serve as a baseline hazard does.
    """

    levels: Array  # (intervals, classes); class 0 is no event
    slopes: Array  # (causes,)
    floor: Array  # (classes,): the least chance, which stands for a prediction of 0

    @classmethod
    def fit(
        cls,
        chance: Array,
        label: Array,
        weight: Array,
        interval: Array,
        count: int,
        *,
        with_slopes: bool,
    ) -> Self:
        """Maximise the likelihood of the labels, so that expected events are the observed ones.

        The levels move by iterative proportional fitting, and the slopes by Newton's method.
        """
        n_classes = chance.shape[1]
        floor = np.maximum(np.where(chance > 0, chance, 1).min(axis=0) / 2, LEAST_CHANCE)
        log_odds, total = _log_odds(chance, floor), Scatter(interval, count)
        observed = class_totals(label, weight, interval, count, n_classes)
        levels = np.ones((count, n_classes))
        slopes, is_cause = np.ones(n_classes - 1), label[:, None] == np.arange(1, n_classes)
        for _ in range(200):
            fitted = _scaled(log_odds, slopes, levels[interval])
            ratio = observed / total(weight, fitted).clip(1e-300)
            levels *= ratio
            step = np.zeros(len(slopes))
            if with_slopes and np.abs(ratio - 1)[observed > 0].max() < 0.2:
                # Centred within intervals, a slope can move without moving the levels.
                variance = fitted[:, 1:] * (1 - fitted[:, 1:])
                centre = total(weight, variance * log_odds) / total(weight, variance).clip(1e-300)
                x = log_odds - centre[interval]
                score = weight @ ((is_cause - fitted[:, 1:]) * x) - _PRIOR * (slopes - 1)
                step = (score / (weight @ (variance * x**2) + _PRIOR)).clip(-0.25, 0.25)
                step = (slopes + step).clip(0, _MOST_SLOPE) - slopes
                slopes += step
                levels[:, 1:] *= np.exp(-step * centre)
            levels /= levels.max(axis=1, keepdims=True).clip(1e-300)
            if max(np.abs(ratio - 1)[observed > 0].max(), np.abs(step).max()) < 1e-6:
                break
        return cls(levels, slopes, floor)

    def hazards(self, chance: Array) -> Array:
        """Turn chances of shape (intervals, rows, classes) into each cause's hazard."""
        chance = _scaled(_log_odds(chance, self.floor), self.slopes, self.levels[:, None])
        return hazards_of(chance[..., 1:])


def class_totals(label: Array, weight: Array, interval: Array, count: int, n_classes: int) -> Array:
    """Add up the cases' weights, in shape (intervals, classes)."""
    return np.bincount(interval * n_classes + label, weight, count * n_classes).reshape(count, -1)


def _log_odds(chance: Array, floor: Array) -> Array:
    logs = np.log(chance.clip(floor, 1))
    return logs[..., 1:] - logs[..., :1]


def _scaled(log_odds: Array, slopes: Array, levels: Array) -> Array:
    """Return chances that sum to 1."""
    odds = np.concatenate([np.ones((*log_odds.shape[:-1], 1)), np.exp(slopes * log_odds)], axis=-1)
    odds *= levels
    odds /= np.einsum("...k->...", odds)[..., None].clip(1e-300)
    return odds
