"""Raking: the least tilt of some weights that makes them reproduce known totals."""

from functools import cached_property, partial

import numpy as np

from ..._types import Array
from ...solvers._linalg import weighted_gram
from ...solvers._newton import is_large, maximize


class _Dual:
    def __init__(self, columns: Array, weight: Array, totals: Array, coef: Array) -> None:
        self.coef, self._columns, tilt = coef, columns, columns @ coef
        self._tilted = tilted = weight * np.exp(np.minimum(tilt, 100))
        self.value = float(totals @ coef - tilted.sum()) if tilt.max() < 100 else -np.inf
        self.gradient = totals - tilted @ columns

    @cached_property
    def information(self) -> Array:
        return weighted_gram(self._columns, self._tilted)


def rake(columns: Array, weight: Array, totals: Array) -> Array | None:
    """Return coefficients such that ``weight * exp(columns @ coef)`` has these totals, if any do.

    The columns should be uncorrelated, and on a scale of about 1.
    """
    dual = partial(_Dual, columns, weight, totals)
    maximum = maximize(dual, dual(np.zeros(len(totals))), is_costly=is_large(columns))
    return None if maximum.unsettled.any() else maximum.point.coef
