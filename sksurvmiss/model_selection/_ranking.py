"""Ranking the candidates, and checking the first-order criterion against the refits."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from .._types import Array
from ..inference._curves import limits
from ..inference._focused import smoothed_weights, submodels
from ..inference._result import Result
from ..models._interface import Solution
from ._candidates import Refitter
from ._focus import Focus

_WEIGHT_THAT_MATTERS = 0.999
_MOST_SURPRISES = 64


class FocusErrors:
    """Each candidate's estimate of the focus, and its error."""

    def __init__(self, focus: Focus, full: Result, dropped: Array, optional: Array) -> None:
        self.kind, (estimate, slope, self._evaluate) = focus._kind, focus._of(full)
        self.value = float(estimate.value[0])
        self.se = float(estimate.se[0])
        self.dof = float(estimate.dofs[0])
        if not 0 < self.se < np.inf:
            raise ValueError(
                f"The focus has the standard error {self.se:g} under the full model, so it cannot "
                "tell models apart. Choose one that the data determine, and that moves with a "
                "coefficient."
            )
        data = (full, estimate, slope)
        self.theory = submodels(*data, dropped)
        unit = submodels(*data, optional[None]).shift_variance[0]
        self.unit = unit if unit > 1e-12 * self.se**2 else self.se**2
        # On the intervals' scale, so that a ratio stays positive and a chance below 1.
        shift = self.theory.shift
        lower, upper = limits(self.kind, np.full(len(shift), self.value), np.abs(shift))
        self.estimates = np.where(shift < 0, lower, upper)

    def observe(self, rows: Array, refits: list[Solution]) -> int:
        """Take in some refits, and count those that first-order theory was wrong about.

        Large effects can cancel to first order and not to second. Then the real shift stands.
        """
        self.estimates[rows] = [self._evaluate(refit) for refit in refits]
        real, shift = self.estimates[rows] - self.value, self.theory.shift.copy()
        is_off = np.abs(real) > np.abs(shift[rows]) + self.se / 2
        shift[rows[is_off]] = real[is_off]
        self.theory = replace(self.theory, shift=shift)
        return int(is_off.sum())

    def table(self) -> pd.DataFrame:
        """Return the focus's columns of `candidates_`."""
        variance, bias = self.theory.variance, self.theory.squared_bias
        columns = {"estimate": self.estimates, "se": np.sqrt(variance), "squared_bias": bias}
        return pd.DataFrame(columns | {"mse": variance + bias})


@dataclass(frozen=True, eq=False)
class Ranking:
    """The candidates' criteria and weights, and the best of them with their refits."""

    criterion: Array
    weight: Array
    used: Array
    members: list[Solution]


def rank_and_refit(
    refitter: Refitter, errors: FocusErrors | None, fixed: Array | None, most: int
) -> Ranking:
    """Refit the heaviest, until their refits no longer change the order.

    `fixed` is a criterion other than the focused one.
    """
    refits: dict[int, Solution] = {}
    n_surprises = 0
    while True:
        if fixed is None and errors is not None:
            criterion, unit = errors.theory.criterion, errors.unit
        else:
            criterion, unit = np.asarray(fixed), 1.0
        weight, order = smoothed_weights(criterion / unit), np.argsort(criterion, kind="stable")
        used = order[
            : min(int(np.searchsorted(np.cumsum(weight[order]), _WEIGHT_THAT_MATTERS)) + 1, most)
        ]
        new = used[~np.isin(used, list(refits))]
        if not len(new):
            return Ranking(criterion, weight, used, [refits[row] for row in used.tolist()])
        if fixed is None and n_surprises > _MOST_SURPRISES + 2 * most:
            raise ValueError(
                f"The refits of {n_surprises} candidates lie far from what the focused criterion "
                "foretold, so some optional effects are too large for it. Take the columns with "
                "clear effects out of `optional`."
            )
        models = refitter.solutions(new)
        refits.update(zip(new.tolist(), models, strict=True))
        n_surprises += 0 if errors is None else errors.observe(new, models)
