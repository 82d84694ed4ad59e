"""Runs fits for the speed benchmark under whichever release is first on the path.

It reads pickled requests from its input, and answers each with a pickle.
"""

import pickle
import sys
import warnings
from functools import partial
from pathlib import Path
from time import perf_counter

import numpy as np

import sksurvmiss


def peak_memory():
    """Return GB. Linux's `getrusage` would count the parent process's peak too."""
    if (status := Path("/proc/self/status")).exists():
        return int(status.read_text().partition("VmHWM:")[2].split()[0]) * 1024 / 1e9
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e9


def fit(name, parameters, X, y):
    model = getattr(sksurvmiss, name)(**parameters).fit(X, y)
    return np.append(model.coef_, model.coef_se_)


def main():
    warnings.simplefilter("ignore")
    work = partial(fit, *pickle.load(sys.stdin.buffer))
    while sys.stdin.buffer.read(1):
        start = perf_counter()
        answer = work()
        pickle.dump((perf_counter() - start, answer, peak_memory()), sys.stdout.buffer)
        sys.stdout.flush()


if __name__ == "__main__":
    main()
