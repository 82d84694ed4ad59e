"""Measuring seconds and peak memory."""

import warnings
from concurrent.futures import ProcessPoolExecutor
from itertools import count
from multiprocessing import get_context
from pathlib import Path
from time import perf_counter

import numpy as np
from sklearn.base import clone
from threadpoolctl import threadpool_limits

from sksurvmiss import predict_curves

from .cohort import JOBS, SLOW_JOBS, Cohort, with_parameter

_TURN, _SLOW = 0.3, 60  # seconds: of a turn at least, and beyond which one run is enough


def timed(work):
    """Return the seconds and the result."""
    with warnings.catch_warnings(action="ignore"):
        start = perf_counter()
        result = work()
        return perf_counter() - start, result


def seconds_in_turns(works, repeats):
    """Return each work's median. Taking turns spreads any change in the machine's load over all."""
    return np.median([[timed(work)[0] for work in works] for _ in range(repeats)], axis=0)


def fastest_in_turns(runs, budget):
    """Return each run's fastest result, which starts with its seconds.

    Other users of a machine only ever add time. A turn is several runs in a row, since a virtual
    machine hands idle memory back to its host, and the first run pays to get it again. Turns go on
    for `budget` seconds, and there are at least two.
    """
    runs, start = list(runs), perf_counter()
    results = [[] for _ in runs]
    for turn in count():
        for run, own in zip(runs, results, strict=True):
            begun, n_before = perf_counter(), len(own)
            while len(own) < n_before + 2 or perf_counter() - begun < min(_TURN, budget):
                if own and own[0][0] > _SLOW:
                    break
                own.append(run())
        if turn and perf_counter() - start > budget:
            return [min(own, key=lambda result: result[0]) for own in results]


def peak_memory():
    """Return GB. Linux's `getrusage` would count the parent process's peak too."""
    if (status := Path("/proc/self/status")).exists():
        return int(status.read_text().partition("VmHWM:")[2].split()[0]) * 1024 / 1e9
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e9


def in_new_process(job, repeats, kind=None, **size):
    """Return the seconds of a fit and of any bands, and the peak GB with and without imports."""
    options = {"initializer": _hold_to_one_thread, "mp_context": get_context("spawn")}
    with ProcessPoolExecutor(1, **options) as process:
        return process.submit(measure, job, repeats, kind, **size).result()


def _hold_to_one_thread():
    threadpool_limits(1)


def measure(job, repeats, kind=None, **size):
    (model, data), imports = (JOBS | SLOW_JOBS)[job], peak_memory()
    model, (X, y) = clone(model), getattr(Cohort(**size), data)()
    if "stratum" in X:
        model = with_parameter(model, "strata", "stratum")
    fit, bands = (
        min([timed(lambda: clone(model).fit(X, y))[0] for _ in range(repeats)]),
        np.nan,
    )
    if kind:
        timed(lambda: model.fit(X, y))
        bands = timed(
            lambda: predict_curves(model, X.dropna()[:5], kind=kind, band="equal_precision")
        )[0]
    return fit, bands, peak_memory(), peak_memory() - imports
