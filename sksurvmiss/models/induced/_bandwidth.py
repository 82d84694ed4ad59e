"""The bandwidth at which the two biases of an induced risk cancel.

A kernel mean's noise pulls the hidden covariate's effect towards 0, by the variance within a window
over the rows in it. A window's width pushes the effect away from 0, by the variance along it. The
paper's rule does not know how much the auxiliary leaves unexplained, nor how few stay at risk.
"""

import numpy as np

from ..._types import Array
from ...data._outcome import Outcome
from ...solvers._kernels import Points
from ...solvers._risk_sets import RiskSets

# A window this wide, in standard deviations, flattens a normal column's effect by a tenth.
WIDE = {"epanechnikov": 0.75, "gaussian": 0.33}

# The kernel's roughness over its variance, 3, times the standard deviations that the rows span.
_CONSTANT = 3 * 8
_SATURATION = 10  # rows at risk, below which a window's noise grows no further


def balanced_bandwidth(points: Points, hidden: Array, outcome: Outcome) -> float:
    """Return it for Epanechnikov's kernel on one axis. `hidden` is NaN outside the validated rows.

    It is rounded, so that a small change of the weights leaves it as it is.
    """
    known = ~np.isnan(hidden)
    group = np.unique(points.group[known], return_inverse=True)[1]
    both, weight = (
        np.column_stack([points.position, hidden])[known],
        outcome.subject_weight()[known],
    )
    means = [np.bincount(group, weight * own) / np.bincount(group, weight) for own in both.T]
    both -= np.transpose(means)[group]
    gram = (both.T * weight) @ both
    explained = max(gram[0, 1] ** 2, 1e-9 * gram[0, 0] * gram[1, 1], 1e-300)
    unexplained = max(gram[0, 0] * gram[1, 1] - explained, 0)
    sets = RiskSets.build(outcome.time, outcome.event, outcome.entry, np.zeros(len(known), int))
    at_risk = sets.at_risk(known * 1.0)[sets.event_slot] / (group.max() + 1)
    cube = _CONSTANT * unexplained / explained * np.mean(1 / (at_risk + _SATURATION))
    return min(round(float(cube ** (1 / 3)), 2), WIDE["epanechnikov"])
