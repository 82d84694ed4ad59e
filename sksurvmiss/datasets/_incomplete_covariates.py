"""The simulation designs of the papers on sampled and noisy covariates."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit
from sklearn.utils import Bunch

from .._checks import check_integer, check_non_negative, check_option, generator
from .._types import Array, Seed
from ..inputs._target import make_target
from ..inputs._vectors import read_numbers

# The baseline hazard and the effect of u are each ``level + slope * time``.
_LEVEL, _SLOPE = np.array([0.05, 0.03]), np.array([0.04, 0.05])
_TWO_PHASE_COEF = np.array([0.03, 0.02, 0.02])
_NOISE_FOR_CORRELATION = {0.5: 1.73, 0.75: 0.8875, 0.95: 0.3278}
# The intercept and the auxiliary's slope in the log-odds of being measured.
_ODDS_FOR_FRACTION = {0.1: (-0.57, -0.5), 0.25: (0.5, -0.5), 0.5: (0.5, 0.36), 1.0: (np.inf, 0.0)}

_VALIDATION_COEF = np.array([np.log(2), -0.2])
_CLAYTON = 0.25  # the paper's theta: the gamma frailty's shape

_EXACT_COEF = (0.6, 0.6)
_MEAN_ENTRY = 10.0
_LONGEST_FOLLOW_UP = 1.25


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

    level = _LEVEL[0] + _LEVEL[1] * u + _TWO_PHASE_COEF @ [v1, v2, z]
    slope = _SLOPE[0] + _SLOPE[1] * u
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
        coef=_TWO_PHASE_COEF.copy(),
        sampling_probability=chance,
        cumulative_effects=_cumulative_effects,
    )
    X = full.assign(z=np.where(rng.random(n_rows) < chance, z, np.nan))
    return X, make_target(np.minimum(failure, censoring), event), truth


def _cumulative_effects(times: Any) -> Array:
    times = np.atleast_1d(times).astype(float)
    return np.outer(_LEVEL, times) + np.outer(_SLOPE, times**2 / 2)


def make_validation(
    n_clusters: int = 300,
    *,
    validated_fraction: float = 0.3,
    noise: float = 0.1,
    random_state: Seed = None,
) -> tuple[pd.DataFrame, Array, Bunch]:
    """Simulate two dependent failure types, with a covariate measured in a validation set.

    This is the design of Liu et al. (2010). Each type's marginal hazard is ``exp(0.693 x - 0.2
    z)``. The two times follow Clayton's model, with a Kendall's tau of 2/3 given the covariates.
    They are drawn through a gamma frailty, since the paper's formula is misprinted. Censoring is
    uniform on (0, 0.32), which censors about 80%.

    Parameters
    ----------
    n_clusters : int, default=300
        The number of people, each with two rows.
    validated_fraction : float, default=0.3
        Each row's chance of having ``x`` measured.
    noise : float, default=0.1
        The standard deviation of the auxiliary's error. The paper has 0.1 and 0.6.
    random_state : int or numpy.random.Generator, optional
        Seeds the simulation.

    Returns
    -------
    X : pandas.DataFrame
        ``x``, uniform, and NaN outside the validation set; ``z``, normal with a correlation of 0.8
        within a person; the auxiliary ``w``, ``x`` plus an error; and the ``type``, 1 or 2.
    y : numpy.ndarray
        The target, with the person as the cluster.
    truth : sklearn.utils.Bunch
        ``X`` with nothing missing, ``coef``, and the uncensored ``failure_time`` of each row. Both
        baseline hazards are 1.

    Examples
    --------
    >>> from sksurvmiss.datasets import make_validation
    >>> X, y, truth = make_validation(random_state=0)
    >>> X.shape, truth.coef.round(3).tolist()
    ((600, 4), [0.693, -0.2])
    """
    check_integer("n_clusters", n_clusters, 1)
    check_non_negative("noise", noise)
    check_non_negative("validated_fraction", validated_fraction)
    if validated_fraction > 1:
        raise ValueError(f"`validated_fraction` must be at most 1; got {validated_fraction!r}.")
    rng, cluster = generator(random_state), np.repeat(np.arange(n_clusters), 2)
    x, n_rows = rng.random(len(cluster)), len(cluster)
    z = np.sqrt(0.8) * rng.normal(size=n_clusters)[cluster] + np.sqrt(0.2) * rng.normal(size=n_rows)
    frailty = rng.gamma(_CLAYTON, size=n_clusters)[cluster]
    risk = np.exp(_VALIDATION_COEF @ [x, z])
    failure = _CLAYTON * np.log1p(rng.exponential(size=n_rows) / frailty) / risk
    censoring = rng.uniform(0, 0.32, n_rows)

    w = x + noise * rng.normal(size=n_rows)
    full = pd.DataFrame({"x": x, "z": z, "w": w, "type": [1, 2] * n_clusters})
    X = full.assign(x=np.where(rng.random(n_rows) < validated_fraction, x, np.nan))
    y = make_target(np.minimum(failure, censoring), failure <= censoring, cluster=cluster)
    return X, y, Bunch(X=full, coef=_VALIDATION_COEF.copy(), failure_time=failure)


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
    default = np.repeat([1, 0], 3) / np.sqrt(n_samples)
    noisy_coef = default if coef is None else read_numbers(coef, "coef", signed=True)
    effects = np.append(noisy_coef, _EXACT_COEF)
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
    shared, separate = rng.normal(size=(size, 1)), rng.normal(size=(size, n_columns))
    return np.sqrt(correlation) * shared + np.sqrt(1 - correlation) * separate
