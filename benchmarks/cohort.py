"""The cohort that the speed and memory benchmarks share."""

import numpy as np
import pandas as pd

from sksurvmiss import make_target

COLUMNS = [f"x{j}" for j in range(10)]


def make_cohort(n_rows, seed=0):
    """Simulate clusters of 50 with two causes, about 30% censored, and no tied times."""
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(rng.normal(size=(n_rows, len(COLUMNS))), columns=COLUMNS)
    cluster = rng.permutation(n_rows) // 50
    frailty = rng.gamma(4, 1 / 4, cluster.max() + 1)[cluster]
    risk = frailty * np.exp(X.to_numpy() @ np.linspace(-0.3, 0.3, len(COLUMNS)))
    failure, censoring = rng.exponential(1 / risk), rng.exponential(2.5, n_rows)
    time, event = np.minimum(failure, censoring), failure <= censoring
    # Ranks keep every pair of times apart by more than any package's tolerance for ties.
    time = time.argsort().argsort() + 1.0
    cause = np.where(rng.random(n_rows) < 0.3, np.nan, rng.integers(1, 3, n_rows))
    complete = make_target(time, event, cluster=cluster)
    return X, complete, make_target(time, event, cause=cause, cluster=cluster)


def sample_first_column(X, y, seed=0):
    """Measure one column for 60% of the events and 20% of the others."""
    measured = np.random.default_rng([seed, 2]).random(len(X)) < np.where(y["event"], 0.6, 0.2)
    return X.assign(x0=X["x0"].where(measured))


def validate_first_column(X, seed=0):
    """Keep five covariates, measure the first for 10%, and add a noisy copy of it as `w`."""
    rng = np.random.default_rng([seed, 3])
    w = X["x0"] + 0.5 * rng.normal(size=len(X))
    return X[COLUMNS[:5]].assign(x0=X["x0"].where(rng.random(len(X)) < 0.1), w=w)
