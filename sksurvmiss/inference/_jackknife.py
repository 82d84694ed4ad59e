"""The delete-one-unit jackknife."""

from collections.abc import Callable

import numpy as np
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.parallel import Parallel, delayed

from .._checks import listing, warn
from .._types import Array
from ..data._sample import Sample


def jackknife(statistic: Callable[[Sample], Array], sample: Sample, n_jobs: int | None) -> Array:
    """Return deviations of shape (units, ...) whose cross-product is the jackknife covariance.

    `statistic` gives NaN for what did not converge. The deviations stand in for the influence.
    """
    units = np.unique(sample.outcome.unit)
    tasks = (delayed(_without)(statistic, sample, unit) for unit in units)
    replicates = np.array(Parallel(n_jobs=n_jobs)(tasks))
    failed = np.isnan(replicates).reshape(len(units), -1).any(axis=1)
    if failed.any():
        warn(
            f"The jackknife's refit did not converge without {_name(sample, units[failed])}, so "
            "the standard errors that it affects are NaN. Merge rare levels, or set `alpha` > 0.",
            ConvergenceWarning,
        )
    return (replicates.mean(axis=0) - replicates) * np.sqrt(1 - 1 / len(units))


def _without(statistic: Callable[[Sample], Array], sample: Sample, unit: int) -> Array:
    try:
        return statistic(sample.without_unit(unit))
    except ValueError as error:
        name = _name(sample, np.array([unit]))
        raise ValueError(f"The jackknife cannot refit without {name}. {error}") from error


def _name(sample: Sample, units: Array) -> str:
    return f"{sample.outcome.unit_name} {listing(sample.outcome.unit_labels[units])}"
