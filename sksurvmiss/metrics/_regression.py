"""The observed risk as a function of the predicted one, by a weighted binary regression.

Both are on the complementary log-log scale, on which a Cox model's risk is linear.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import exprel

from .._types import Array
from ..core._estimate import Estimate
from ..solvers._linalg import invert_information, weighted_gram
from ..solvers._newton import maximize
from ._follow_up import Status


def cloglog(chance: Array) -> Array:
    """Return log(-log(1 - chance)). A chance of 0 or 1 counts as the nearest that is not."""
    inner = chance[(chance > 0) & (chance < 1)]
    ends = (inner.min(), inner.max()) if len(inner) else (0.5, 0.5)
    return np.log(-np.log1p(-chance.clip(*ends)))


def linear_predictor(status: Status, chance: Array) -> Array:
    """Return the `cloglog` of the risks of those who count at this time, and 0 for the others."""
    x, rows = np.zeros(len(chance)), status.total > 0
    x[rows] = cloglog(chance[rows])
    return x


@dataclass(frozen=True, eq=False)
class _Point:
    """The log-likelihood of weighted cases and controls at some coefficients."""

    design: Array
    case: Array
    control: Array
    coef: Array

    @cached_property
    def hazard(self) -> Array:
        return np.exp(np.clip(self.design @ self.coef, -200, 6))

    @cached_property
    def to_case(self) -> Array:
        """Differentiate a case's log-likelihood to its linear predictor."""
        return 1 / exprel(self.hazard)

    @cached_property
    def value(self) -> float:
        return float(self.case @ np.log(-np.expm1(-self.hazard)) - self.control @ self.hazard)

    @property
    def gradient(self) -> Array:
        return (self.case * self.to_case - self.control * self.hazard) @ self.design

    @property
    def information(self) -> Array:
        bend = self.to_case * (self.to_case + self.hazard - 1)
        return weighted_gram(self.design, self.case * bend + self.control * self.hazard)


def regress(status: Status, design: Array) -> Estimate | None:
    """Return the coefficients of a design whose first column is 1; None if they do not converge."""
    rows, total = status.total > 0, status.total.sum()
    data = design[rows], status.case[rows] / total, status.control[rows] / total
    start = np.zeros(design.shape[1])
    start[0] = cloglog(np.array([data[1].sum()]))[0]
    maximum = maximize(lambda coef: _Point(*data, coef), _Point(*data, start))
    if maximum.unsettled.any():
        return None
    point = _Point(design, status.case, status.control, maximum.point.coef)
    to_score = design @ invert_information(point.information)[0]
    influence = [status.influence(x * point.to_case, -x * point.hazard) for x in to_score.T]
    spread = (status.total * to_score[:, -1]) ** 2 * point.to_case * point.hazard
    return status.estimate(point.coef, np.hstack(influence), spread)
