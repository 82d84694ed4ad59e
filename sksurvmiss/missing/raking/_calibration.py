"""Raking: the least tilt of some weights that makes them reproduce known totals."""

from functools import partial

import numpy as np

from ..._types import Array
from ...solvers._linalg import weighted_gram
from ...solvers._newton import maximize


class _Dual:
    def __init__(self, columns: Array, weight: Array, totals: Array, coef: Array) -> None:
        self.coef, tilt = coef, columns @ coef
        tilted = weight * np.exp(np.minimum(tilt, 100))
        self.value = float(totals @ coef - tilted.sum()) if tilt.max() < 100 else -np.inf
        self.gradient = totals - tilted @ columns
        self.information = weighted_gram(columns, tilted)


def rake(columns: Array, weight: Array, totals: Array) -> Array | None:
    """Return coefficients such that ``weight * exp(columns @ coef)`` has these totals, if any do.

    The columns should be uncorrelated, and on a scale of about 1.
    """
    dual = partial(_Dual, columns, weight, totals)
    maximum = maximize(dual, dual(np.zeros(len(totals))))
    return None if maximum.unsettled.any() else maximum.point.coef
