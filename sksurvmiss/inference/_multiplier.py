"""The distribution of a process's supremum, from its influence."""

from functools import lru_cache

import numpy as np

from .._types import Array

N_DRAWS = 10_000


def draw_process(covariance: Array, dof: float, rng: np.random.Generator) -> Array:
    """Draw paths of shape (N_DRAWS, times).

    Giving each unit's influence a standard normal multiplier yields a normal vector with exactly
    this covariance, so that vector is drawn directly. Finite `dof` makes it a multivariate t.
    """
    values, vectors = np.linalg.eigh(covariance)
    # The symmetric root, unlike others, does not jump when the data change by rounding.
    root = (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T
    paths = _standard_draws(int(rng.integers(2**63)), len(root)) @ root
    if np.isfinite(dof):
        paths /= np.sqrt(rng.chisquare(dof, (N_DRAWS, 1)) / dof)
    return paths


@lru_cache(maxsize=1)  # the curves of one table share their seed
def _standard_draws(seed: int, size: int) -> Array:
    return np.random.default_rng(seed).standard_normal((N_DRAWS, size))


def simulated_p_value(statistic: float, draws: Array) -> float:
    """Return the chance of a statistic as large, counting the observed one among the draws."""
    return float(1 + (draws >= statistic).sum()) / (1 + len(draws))
