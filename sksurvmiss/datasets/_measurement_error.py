"""The simulation design of Chen and Yi (2020), Section 6.1."""

from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils import Bunch

from .._checks import check_integer, check_non_negative, generator
from .._types import Array, Seed
from ..data._target import make_target
from ..data._vectors import read_numbers

_EXACT_COEF = (0.6, 0.6)
_MEAN_ENTRY = 10.0
_LONGEST_FOLLOW_UP = 1.25


def make_measurement_error(
    n_samples: int = 400,
    *,
    coef: Any = None,
    noise: float = 0.1,
    random_state: Seed = None,
) -> tuple[pd.DataFrame, Array, Bunch]:
    """Simulate a prevalent cohort with noisy covariates.

    This is the design of Chen and Yi (2020), with the sign of their generator corrected. The hazard
    is ``2 t exp(coef @ x + 0.6 z1 + 0.6 z2)``. Entry times are exponential with mean 10, and only
    those alive at entry are seen, about one in ten. Follow-up from entry is uniform on (0, 1.25),
    which censors about half.

    Parameters
    ----------
    n_samples : int, default=400
        The number of people seen.
    coef : array-like, optional
        The effects of the noisy covariates, which also sets their number. The default is the
        paper's second case, ``(1, 1, 1, 0, 0, 0) / sqrt(n_samples)``.
    noise : float, default=0.1
        The variance of each error. The paper has 0.1 and 0.5.
    random_state : int or numpy.random.Generator, optional
        Seeds the simulation.

    Returns
    -------
    X : pandas.DataFrame
        ``x1``, ``x2`` and so on, each with its error, and the exact ``z1`` and ``z2``. Before
        selection the true values are standard normal, with correlations of 0.2 among the x and 0.1
        between the z.
    y : numpy.ndarray
        The target, with entry times.
    truth : sklearn.utils.Bunch
        ``X`` without the errors, and ``coef`` for all its columns. The cumulative baseline hazard
        is ``t ** 2``.

    Examples
    --------
    >>> from sksurvmiss.datasets import make_measurement_error
    >>> X, y, truth = make_measurement_error(random_state=0)
    >>> X.shape, truth.coef.tolist()
    ((400, 8), [0.05, 0.05, 0.05, 0.0, 0.0, 0.0, 0.6, 0.6])
    """
    check_integer("n_samples", n_samples, 1)
    check_non_negative("noise", noise)
    local = np.repeat([1, 0], 3) / np.sqrt(n_samples)
    own = local if coef is None else read_numbers(coef, "coef", signed=True)
    effects = np.append(own, _EXACT_COEF)
    rng, n_noisy = generator(random_state), len(effects) - 2
    parts: list[Array] = []
    while sum(map(len, parts)) < n_samples:
        parts.append(_survivors(rng, min(12 * n_samples, 10**6), effects))
    seen = np.vstack(parts)[:n_samples]
    entry, failure = seen[:, :2].T
    censoring = entry + rng.uniform(0, _LONGEST_FOLLOW_UP, n_samples)

    names = [f"x{at + 1}" for at in range(n_noisy)]
    true = pd.DataFrame(seen[:, 2:], columns=[*names, "z1", "z2"])
    X = true.copy()
    X[names] += np.sqrt(noise) * rng.normal(size=(n_samples, n_noisy))
    y = make_target(np.minimum(failure, censoring), failure <= censoring, entry=entry)
    return X, y, Bunch(X=true, coef=effects)


def _survivors(rng: np.random.Generator, size: int, effects: Array) -> Array:
    """Draw people, and return the entry, failure time and covariates of those who live to enter."""
    X = np.hstack([_correlated(rng, size, len(effects) - 2, 0.2), _correlated(rng, size, 2, 0.1)])
    failure = np.sqrt(rng.exponential(size=size) / np.exp(X @ effects))
    entry = rng.exponential(_MEAN_ENTRY, size)
    return np.column_stack([entry, failure, X])[failure > entry]


def _correlated(rng: np.random.Generator, size: int, n_columns: int, correlation: float) -> Array:
    shared, own = rng.normal(size=(size, 1)), rng.normal(size=(size, n_columns))
    return np.sqrt(correlation) * shared + np.sqrt(1 - correlation) * own
