"""The simulation design of Liu et al. (2010), Section 4."""

import numpy as np
import pandas as pd
from sklearn.utils import Bunch

from .._checks import check_integer, check_non_negative, generator
from .._types import Array, Seed
from ..data._target import make_target

_COEF = np.array([np.log(2), -0.2])
_CLAYTON = 0.25  # the paper's theta: the gamma frailty's shape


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
    failure = _CLAYTON * np.log1p(rng.exponential(size=n_rows) / frailty) / np.exp(_COEF @ [x, z])
    censoring = rng.uniform(0, 0.32, n_rows)

    full = pd.DataFrame(
        {"x": x, "z": z, "w": x + noise * rng.normal(size=n_rows), "type": [1, 2] * n_clusters}
    )
    X = full.assign(x=np.where(rng.random(n_rows) < validated_fraction, x, np.nan))
    y = make_target(np.minimum(failure, censoring), failure <= censoring, cluster=cluster)
    return X, y, Bunch(X=full, coef=_COEF.copy(), failure_time=failure)
