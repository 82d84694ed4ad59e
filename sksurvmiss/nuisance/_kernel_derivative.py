"""How a fitted kernel smoother's predictions move with its training weights."""

from typing import Any

import numpy as np
import pandas as pd

from .._meta import transform, unwrap
from .._types import Array
from ._blind_steps import is_blind
from ._kernel import KernelClassifier, KernelRegressor, with_first_class
from ._plugins import REDUCTIONS


def _split(model: Any) -> tuple[list[Any], Any, Any]:
    """Return the first steps, the reduction that comes last among them if any, and the learner."""
    steps, final = unwrap(model, thaw=False)
    if steps and type(steps[-1]) in REDUCTIONS:
        return steps[:-1], steps[-1], final
    return steps, None, final


def is_kernel(model: Any) -> bool:
    """Tell whether a fitted plug-in is a smoother whose derivative is known."""
    steps, _, final = _split(model)
    return type(final) in (KernelClassifier, KernelRegressor) and all(map(is_blind, steps))


def window_moves(
    model: Any, features: pd.DataFrame, train: Array
) -> list[tuple[int, Array, Array]]:
    """Describe how the training weights move the rows on each axis of a model that `is_kernel`.

    Returns the axis, fields of shape (rows, k) in bandwidths, and moves of shape (training rows,
    k). A training row's log-weight shifts every row by the fields times its moves.
    """
    steps, reduction, final = _split(model)
    before, smoother = transform(steps, features), final._smoother()
    part, result = (smoother.weight / smoother.weight.sum())[:, None], []
    for axis, column in enumerate(np.flatnonzero(smoother.continuous).tolist()):
        if reduction is None:
            coordinates = (
                np.asarray(before, dtype=float)[:, [column]] - smoother.centre[column]
            ) / final.scale_[column]
            move = (1 - coordinates[train] ** 2) / 2
        else:
            coordinates = reduction._coordinates(before)
            move = reduction._moves(column, coordinates[train])
        result.append((axis, coordinates / final.bandwidth_[column], part * move))
    return result


class KernelDerivative:
    """The exact derivative of a model that `is_kernel`, with the interface of the logistic one.

    A weight acts within the windows, and also moves them: through the standard deviations that
    scale the bandwidth, and through the directions of a reduction.
    """

    def __init__(self, model: Any, features: pd.DataFrame, train: Array, test: Array) -> None:
        self.train, self.test = train, test
        steps, final = unwrap(model)
        self.is_classifier = isinstance(final, KernelClassifier)
        X = np.asarray(transform(steps, features), dtype=float)
        self.windows = final._smoother().windows(X[test])
        moves, tilts = [np.empty((train.sum(), 0))], [self.windows.mean[:, None][:, :0]]
        for axis, fields, move in window_moves(model, features, train):
            moves.append(move)
            tilts.append(self.windows.tilt(axis, fields[train], fields[test]))
        self.moves, self.tilts = np.hstack(moves), np.concatenate(tilts, axis=1)

    def _slope(self, output: int) -> Array:
        """Differentiate one bounded prediction by the smoother's own means."""
        mean, response = self.windows.mean, self.windows.smoother.response
        if not self.is_classifier:
            inside = (mean > response.min(axis=0)) & (mean < response.max(axis=0))
            return inside * (np.arange(mean.shape[1]) == output) * 1.0
        raw = with_first_class(mean)
        bounded = np.maximum(raw, 0)
        total = bounded.sum(axis=1, keepdims=True)
        slope = (np.arange(raw.shape[1]) == output) - bounded[:, [output]] / total
        slope *= (raw > 0) / total
        return slope[:, 1:] - slope[:, :1]

    def pull_back(self, output: int, loading: Array) -> Array:
        """Differentiate `loading.T @ prediction[:, output]`, over `test`, by the log-weights."""
        slope = self._slope(output)
        own, result = loading[self.test], np.zeros_like(loading)
        to_moves = np.einsum("imc,ic->mi", self.tilts, slope) @ own
        result[self.train] = self.windows.pull_back(slope, own) + self.moves @ to_moves
        return result
