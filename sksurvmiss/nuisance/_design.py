"""The model matrices of the default plug-ins, and the interactions that a cause model may gain.

These are products of time and columns, as many as the known events allow. Proportional hazards
need none. Under accelerated failure times the log-odds of a cause are a nonlinear function of time
and of the covariates together, and a model without products biases the effects.
"""

from itertools import combinations

import numpy as np
from scipy.stats import chi2
from sklearn.preprocessing import StandardScaler

from .._types import Array
from ..solvers._linalg import weighted_gram, whitening

# Each product is a term of time (0 for none), then one column or two; -1 stands for none.
NO_PRODUCTS = np.empty((0, 3), dtype=int)

_LEAST_ROWS = 50  # in which a product departs from its commonest value
_LEAST_PART = 0.1  # likewise for a column, so that a factor's many levels leave room for the rest
_TAIL = 0.005
_LEVEL = 0.02


def side_by_side(blocks: list[Array]) -> Array:
    """Join columns in column-major order, in which work down each column is fastest."""
    shape = len(blocks[0]), sum(block.shape[1] for block in blocks)
    return np.concatenate(blocks, axis=1, out=np.empty(shape, order="F"))


def standardised(matrix: Array, scaler: StandardScaler) -> Array:
    """Apply a fitted scaler in place, to a matrix that needs no further check."""
    matrix -= scaler.mean_
    matrix /= scaler.scale_
    return matrix


def bounds_of(columns: Array) -> Array:
    """Return each column's median, and the lower and upper limits at which it is winsorised."""
    ordered, tail = np.sort(columns, axis=0), int(_TAIL * len(columns))
    # From their commoner value, the products of one factor's dummies are 0.
    return ordered[[len(columns) // 2, tail, -1 - tail]]


def winsorised(columns: Array, bounds: Array) -> Array:
    """Winsorise and centre the columns by `bounds_of`, and add a column of ones."""
    return side_by_side([columns.clip(*bounds[1:]) - bounds[0], np.ones((len(columns), 1))])


def choose_products(values: Array, n_time_terms: int, most: int) -> Array:
    """Take whole groups of products of `winsorised` values, simplest first, up to `most`."""
    present, least = values[:, :-1] != 0, max(_LEAST_ROWS, _LEAST_PART * len(values))
    single: list[int] = np.flatnonzero(present.sum(axis=0) >= least).tolist()
    if not 0 < len(single) <= most:
        return NO_PRODUCTS
    alone = [(at, -1) for at in single]
    squares = [(at, at) for at in single if len(np.unique(values[:, at])) > 2]
    pairs = [
        (a, b)
        for a, b in combinations(single, 2)
        if np.count_nonzero(present[:, a] & present[:, b]) >= _LEAST_ROWS
    ]
    chosen: list[tuple[int, int, int]] = []
    groups = [(1, alone), (0, squares), (0, pairs), (2, alone), (1, squares + pairs), (3, alone)]
    for of_time, group in groups:
        if of_time > n_time_terms:
            continue
        if len(chosen) + len(group) > most:
            break
        chosen += [(of_time, first, second) for first, second in group]
    return np.array(chosen, dtype=int).reshape(-1, 3)


def multiply(products: Array, rank: Array, values: Array) -> Array:
    """Return a column for each product. Its term of time is a Legendre polynomial in the rank."""
    of_time = np.polynomial.legendre.legvander(2 * rank - 1, products[:, 0].max())
    result = np.empty((len(rank), len(products)), order="F")
    for column, (term, first, second) in zip(result.T, products, strict=True):
        column[:] = of_time[:, term] * values[:, first] * values[:, second]
    return result


def are_needed(extra: Array, design: Array, residual: Array, variance: Array) -> bool:
    """Tell whether a score test asks for the `extra` columns in a logistic model.

    `residual` and its `variance` have a column for each class that is tested. Needless products
    cost precision where causes are seldom known, so the level is strict.
    """
    both, size = side_by_side([extra, design, np.ones((len(extra), 1))]), extra.shape[1]
    for of_class, weight in zip(residual.T, variance.T, strict=True):
        gram, score = weighted_gram(both, weight), of_class @ both
        whole, rest = whitening(gram), whitening(gram[size:, size:])
        statistic = np.sum((score @ whole) ** 2) - np.sum((score[size:] @ rest) ** 2)
        if chi2.sf(statistic, whole.shape[1] - rest.shape[1]) < _LEVEL / residual.shape[1]:
            return True
    return False
