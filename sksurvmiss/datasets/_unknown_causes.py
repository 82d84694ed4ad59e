"""The simulation designs of the papers on unknown causes."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import special, stats
from scipy.integrate import quad_vec
from sklearn.utils import Bunch

from .._checks import check_integer, check_option, generator
from .._types import Array, Seed
from ..inputs._target import make_target

_UNKNOWN = -1

_ERRORS = {
    "normal": stats.norm(0, 0.5),
    "uniform": stats.uniform(-0.5, 1),
    "gumbel": stats.gumbel_r(-0.5 * np.euler_gamma, 0.5),
}
# The other cause's slope and the end of censoring. The paper gives only the shares of the outcomes
# that they yield, and these were solved from those.
_CONSTANTS = {
    "binary": {"normal": (1.86, 5.69), "uniform": (1.89, 5.59), "gumbel": (1.71, 5.39)},
    "uniform": {"normal": (1.72, 5.04), "uniform": (1.74, 4.97), "gumbel": (1.61, 4.85)},
    "both": {"normal": (1.33, 9.26), "uniform": (1.35, 9.27), "gumbel": (1.27, 8.77)},
}

_EFFECT = -0.5  # given the frailty; a positive stable frailty of index 1/2 halves it


def hide_causes(
    time: Array, status: Array, chance_known: Array, rng: np.random.Generator, **fields: Array
) -> tuple[Array, Array]:
    """Return the target with some causes hidden, and the target with all of them."""
    hidden = (status > 0) & (rng.random(len(time)) >= chance_known)
    y = make_target(time, cause=np.where(hidden, _UNKNOWN, status), unknown=_UNKNOWN, **fields)
    return y, make_target(time, cause=status, **fields)


def make_aft_causes(
    n_rows: int = 400,
    *,
    covariates: str = "both",
    error: str = "normal",
    scenario: int = 1,
    random_state: Seed = None,
) -> tuple[pd.DataFrame, Array, Bunch]:
    """Simulate two competing causes with accelerated failure times, some of them unknown.

    These are Experiments 1 and 2 of Qiu et al. (2019). The log time of cause 2, the one of
    interest, is the sum of the covariates plus an error of mean 0. That of cause 1 is normal, and
    censoring is uniform. About 40% of the rows have cause 2, 30% cause 1, and 30% are censored.

    Parameters
    ----------
    n_rows : int, default=400
        The number of subjects.
    covariates : {"both", "uniform", "binary"}, default="both"
        "both" is Experiment 2, with ``z1`` uniform on (0, 1) and ``z2`` binary. The others are
        Experiment 1, with one such column ``z1``.
    error : {"normal", "uniform", "gumbel"}, default="normal"
        Normal with standard deviation 0.5, uniform on (-0.5, 0.5), or the extreme value law of
        maxima with scale 0.5.
    scenario : {1, 2, 3}, default=1
        The log-odds that a cause is known. In scenario 1 they are ``time - z1`` in Experiment 1
        and ``4 * z1 + 3 * z2 - time`` in Experiment 2, so that about 70% are. In scenario 2 they
        are 0. Scenario 3, ``2 * z2 - z1 ** 2``, is for Experiment 2 only.
    random_state : int or numpy.random.Generator, optional
        Seeds the simulation.

    Returns
    -------
    X : pandas.DataFrame
        The covariates.
    y : numpy.ndarray
        The target, with the causes 1 and 2.
    truth : sklearn.utils.Bunch
        ``y``, the target with every cause known; ``coef``, the effects on cause 2;
        ``chance_known`` for each row; and the function ``cumulative_hazard(times, z1=0, z2=0)``
        of cause 2.

    Examples
    --------
    >>> from sksurvmiss.datasets import make_aft_causes
    >>> X, y, truth = make_aft_causes(random_state=0)
    >>> X.shape, truth.coef.tolist()
    ((400, 2), [1.0, 1.0])
    """
    check_integer("n_rows", n_rows, 1)
    check_option("covariates", covariates, _CONSTANTS)
    check_option("error", error, _ERRORS)
    check_option("scenario", scenario, (1, 2, 3) if covariates == "both" else (1, 2))
    rng = generator(random_state)
    uniform, binary = rng.random(n_rows), rng.integers(0, 2, n_rows)
    X = pd.DataFrame({"z1": binary if covariates == "binary" else uniform})
    if covariates == "both":
        X["z2"] = binary
    total = X.sum(axis=1).to_numpy()

    slope, end = _CONSTANTS[covariates][error]
    other = np.exp(slope * total + rng.normal(size=n_rows))
    of_interest = np.exp(total + _ERRORS[error].rvs(n_rows, random_state=rng))
    latent = np.array([rng.uniform(0, end, n_rows), other, of_interest])
    time, status = latent.min(axis=0), latent.argmin(axis=0)

    first = 4 * uniform + 3 * binary - time if covariates == "both" else time - total
    chance_known = special.expit([first, np.zeros(n_rows), 2 * binary - uniform**2][scenario - 1])
    y, y_known = hide_causes(time, status, chance_known, rng)
    truth = Bunch(
        y=y_known,
        coef=np.ones(X.shape[1]),
        chance_known=chance_known,
        cumulative_hazard=partial(_aft_cumulative_hazard, error),
    )
    return X, y, truth


def _aft_cumulative_hazard(error: str, times: Any, z1: float = 0, z2: float = 0) -> Array:
    with np.errstate(divide="ignore"):
        return -_ERRORS[error].logsf(np.log(np.atleast_1d(times)) - z1 - z2)


def make_clustered_causes(
    n_clusters: int = 100,
    *,
    scenario: int = 1,
    known_intercept: float = 0.7,
    random_state: Seed = None,
) -> tuple[pd.DataFrame, Array, Bunch]:
    """Simulate clusters with two competing causes, some unknown, and informative sizes.

    This is the design of Zhou et al. (2023). Each cause has a positive stable frailty, and frailer
    clusters are larger, from 20 to 60 subjects. Cause 1 depends on ``z1``, normal with standard
    deviation 2, and cause 2 on the binary ``z2``. Censoring is exponential with rate 0.4, and
    follow-up ends at time 2. The truth is that of a typical member of a typical cluster, so fit
    with ``informative_cluster_size=True``.

    Parameters
    ----------
    n_clusters : int, default=100
        The number of clusters.
    scenario : {1, 2}, default=1
        The log-odds of cause 1 are nearly linear in time in scenario 1, and linear in log time in
        scenario 2.
    known_intercept : float, default=0.7
        A cause is known with log-odds ``known_intercept + time - z1 + z2``. The paper's 0.7, -0.2
        and -0.8 leave about 25%, 35% and 43% of all rows unknown.
    random_state : int or numpy.random.Generator, optional
        Seeds the simulation.

    Returns
    -------
    X : pandas.DataFrame
        The columns ``z1`` and ``z2``.
    y : numpy.ndarray
        The target, with the causes 1 and 2, and clusters.
    truth : sklearn.utils.Bunch
        ``y``, the target with every cause known; ``coef``, of shape (causes, columns);
        ``chance_known`` for each row; and the functions ``cumulative_hazard(times, z1=0, z2=0)``
        and ``incidence(times, z1=0, z2=0)``, which return shape (causes, times).

    Examples
    --------
    >>> from sksurvmiss.datasets import make_clustered_causes
    >>> X, y, truth = make_clustered_causes(50, random_state=0)
    >>> truth.coef.tolist()
    [[-0.25, 0.0], [0.0, -0.25]]
    """
    check_integer("n_clusters", n_clusters, 1)
    check_option("scenario", scenario, (1, 2))
    rng = generator(random_state)
    stable = stats.levy(scale=0.5)  # its Laplace transform is exp(-sqrt(s))
    frailty = stable.rvs((2, n_clusters), random_state=rng)
    n_frail = (frailty >= stable.median()).sum(axis=0)
    size = rng.integers(np.array([20, 30, 50])[n_frail], np.array([31, 51, 61])[n_frail])
    cluster = np.repeat(np.arange(n_clusters), size)

    z1, z2 = rng.normal(0, 2, len(cluster)), rng.integers(0, 2, len(cluster))
    risk = frailty[:, cluster] * np.exp(_EFFECT * np.array([z1, z2]))
    first, second = rng.exponential(size=risk.shape) / risk
    second = 5 * np.log1p(second * np.exp(0.5) / 5) if scenario == 1 else 2 * second**2
    censoring = np.minimum(rng.exponential(1 / 0.4, len(cluster)), 2)
    latent = np.array([censoring, first, second])
    time, status = latent.min(axis=0), latent.argmin(axis=0)

    chance_known = special.expit(known_intercept + time - z1 + z2)
    y, y_known = hide_causes(time, status, chance_known, rng, cluster=cluster)
    truth = Bunch(
        y=y_known,
        coef=np.diag([_EFFECT / 2] * 2),
        chance_known=chance_known,
        cumulative_hazard=partial(_cumulative_hazard, scenario),
        incidence=partial(_incidence, scenario),
    )
    return pd.DataFrame({"z1": z1, "z2": z2}), y, truth


def _cumulative_hazard(scenario: int, times: Any, z1: float = 0, z2: float = 0) -> Array:
    times = np.atleast_1d(times).astype(float)
    second = 5 * np.exp(-0.5) * np.expm1(times / 5) if scenario == 1 else np.sqrt(times / 2)
    return np.sqrt([times * np.exp(_EFFECT * z1), second * np.exp(_EFFECT * z2)])


def _incidence(scenario: int, times: Any, z1: float = 0, z2: float = 0) -> Array:
    hazard = partial(_cumulative_hazard, scenario, z1=z1, z2=z2)
    times = np.atleast_1d(times).astype(float)

    def survival(root: float) -> Array:
        """Return survival at ``times * root**2``, where the first hazard is `root` of its total."""
        return np.exp(-hazard(times * root**2).sum(axis=0))

    first = hazard(times)[0] * quad_vec(survival, 0, 1)[0]
    return np.array([first, 1 - survival(1) - first])
