"""The simulation designs of Qiu et al. (2019), Section 5."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import special, stats
from sklearn.utils import Bunch

from .._checks import check_integer, check_option, generator
from .._types import Array, Seed
from ._hiding import hide_causes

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
        cumulative_hazard=partial(_cumulative_hazard, error),
    )
    return X, y, truth


def _cumulative_hazard(error: str, times: Any, z1: float = 0, z2: float = 0) -> Array:
    with np.errstate(divide="ignore"):
        return -_ERRORS[error].logsf(np.log(np.atleast_1d(times)) - z1 - z2)
