"""The simulation design of Subedi (2021), Chapter 4."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit
from sklearn.utils import Bunch

from .._checks import check_integer, check_option, generator
from .._types import Array, Seed
from ..data._target import make_target

_LEVEL, _SLOPE = (
    np.array([0.05, 0.03]),
    np.array([0.04, 0.05]),
)  # of the baseline, and of u's effect
_COEF = np.array([0.03, 0.02, 0.02])
_NOISE_FOR_CORRELATION = {0.5: 1.73, 0.75: 0.8875, 0.95: 0.3278}
# The intercept and the auxiliary's slope in the log-odds of being measured.
_ODDS_FOR_FRACTION = {0.1: (-0.57, -0.5), 0.25: (0.5, -0.5), 0.5: (0.5, 0.36), 1.0: (np.inf, 0.0)}


def make_two_phase(
    n_rows: int = 1000,
    *,
    non_case_fraction: float = 0.25,
    case_fraction: float = 1.0,
    correlation: float = 0.5,
    random_state: Seed = None,
) -> tuple[pd.DataFrame, Array, Bunch]:
    """Simulate a cohort with additive hazards, and a covariate measured only in a sample.

    This is the design of Subedi (2021). The hazard is ``0.05 + 0.04 t + (0.03 + 0.05 t) u +
    0.03 v1 + 0.02 v2 + 0.02 z``. Follow-up ends at 1.5, and about 80% are censored. Whether ``z``
    is measured depends on the outcome, and by a logistic model on the other columns.

    Parameters
    ----------
    n_rows : int, default=1000
        The size of the cohort.
    non_case_fraction, case_fraction : {0.1, 0.25, 0.5, 1.0}, default=0.25 and 1.0
        About what part of the subjects without and with an event is measured. The paper prints the
        sampling models of the former only, and the latter follow the same ones here.
    correlation : {0.5, 0.75, 0.95}, default=0.5
        That of the auxiliary ``s`` with ``z``.
    random_state : int or numpy.random.Generator, optional
        Seeds the simulation.

    Returns
    -------
    X : pandas.DataFrame
        ``u``, normal with mean 1 and standard deviation 0.2; ``v1``, uniform; ``v2``, binary;
        ``z``, uniform, and NaN where unmeasured; and ``s``.
    y : numpy.ndarray
        The target.
    truth : sklearn.utils.Bunch
        ``X`` with nothing missing; ``coef`` of ``v1``, ``v2`` and ``z``; each row's
        ``sampling_probability``; and the function ``cumulative_effects(times)``, which returns
        those of the baseline and of ``u`` in shape (2, times).

    Examples
    --------
    >>> from sksurvmiss.datasets import make_two_phase
    >>> X, y, truth = make_two_phase(random_state=0)
    >>> bool(X["z"][y["event"]].notna().all()), truth.coef.tolist()
    (True, [0.03, 0.02, 0.02])
    """
    check_integer("n_rows", n_rows, 1)
    check_option("non_case_fraction", non_case_fraction, _ODDS_FOR_FRACTION)
    check_option("case_fraction", case_fraction, _ODDS_FOR_FRACTION)
    check_option("correlation", correlation, _NOISE_FOR_CORRELATION)
    rng = generator(random_state)
    u, v2 = rng.normal(1, 0.2, n_rows), rng.integers(0, 2, n_rows)
    v1, z, noise = rng.random((3, n_rows))
    s = z + _NOISE_FOR_CORRELATION[correlation] * noise

    level, slope = _LEVEL[0] + _LEVEL[1] * u + _COEF @ [v1, v2, z], _SLOPE[0] + _SLOPE[1] * u
    reached = 2 * rng.exponential(size=n_rows)
    failure = reached / (level + np.sqrt(level**2 + slope * reached))
    censoring = np.minimum(rng.exponential(10, n_rows), 1.5)
    event = failure <= censoring

    odds = np.array([_ODDS_FOR_FRACTION[non_case_fraction], _ODDS_FOR_FRACTION[case_fraction]])
    intercept, of_auxiliary = odds[event * 1].T
    chance = expit(intercept + of_auxiliary * s - 0.5 * (u + v1 + v2))
    full = pd.DataFrame({"u": u, "v1": v1, "v2": v2, "z": z, "s": s})
    truth = Bunch(
        X=full,
        coef=_COEF.copy(),
        sampling_probability=chance,
        cumulative_effects=_cumulative_effects,
    )
    X = full.assign(z=np.where(rng.random(n_rows) < chance, z, np.nan))
    return X, make_target(np.minimum(failure, censoring), event), truth


def _cumulative_effects(times: Any) -> Array:
    times = np.atleast_1d(times).astype(float)
    return np.outer(_LEVEL, times) + np.outer(_SLOPE, times**2 / 2)
