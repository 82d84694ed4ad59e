"""Measuring seconds and peak memory."""

import resource
import warnings
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from time import perf_counter

import numpy as np
from sklearn.base import clone

from sksurvmiss import predict_curves

from .cohort import JOBS, SLOW_JOBS, Cohort


def timed(work):
    """Return the seconds and the result."""
    with warnings.catch_warnings(action="ignore"):
        start = perf_counter()
        result = work()
        return perf_counter() - start, result


def seconds_in_turns(works, repeats):
    """Return each work's median. Taking turns spreads any change in the machine's load over all."""
    return np.median([[timed(work)[0] for work in works] for _ in range(repeats)], axis=0)


def in_new_process(job, repeats, kind=None, **size):
    """Return the seconds of a fit and of any bands, and the peak GB with and without imports."""
    with ProcessPoolExecutor(1, mp_context=get_context("spawn")) as process:
        return process.submit(measure, job, repeats, kind, **size).result()


def measure(job, repeats, kind=None, **size):
    (model, data), imports = (JOBS | SLOW_JOBS)[job], peak_memory()
    model, (X, y) = clone(model), getattr(Cohort(**size), data)()
    if "stratum" in X:
        model.set_params(strata="stratum")
    fit, bands = (
        np.median([timed(lambda: clone(model).fit(X, y))[0] for _ in range(repeats)]),
        np.nan,
    )
    if kind:
        timed(lambda: model.fit(X, y))
        bands = timed(
            lambda: predict_curves(model, X.dropna()[:5], kind=kind, band="equal_precision")
        )[0]
    return fit, bands, peak_memory(), peak_memory() - imports


def peak_memory():
    """Return GB. Linux's `getrusage` would count the parent process's peak too."""
    if (status := Path("/proc/self/status")).exists():
        return int(status.read_text().partition("VmHWM:")[2].split()[0]) * 1024 / 1e9
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e9
