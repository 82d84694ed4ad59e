"""Measure the peak memory of a whole process that fits one million rows.

Usage: python benchmarks/memory.py [--rows N]    (Linux or macOS)
"""

import argparse
import resource
import sys
from concurrent.futures import ProcessPoolExecutor
from itertools import product
from multiprocessing import get_context
from time import perf_counter

from cohort import make_cohort

from sksurvmiss import CauseSpecificCox, RankAFT

METHODS = {
    "one outcome": None,
    "30% unknown, imputation": "imputation",
    "30% unknown, aipw": "aipw",
}


def fit(estimator, n_rows, method):
    X, y, y_causes = make_cohort(n_rows)
    start = perf_counter()
    if method is None:
        estimator().fit(X, y)
    else:
        estimator(cause=1, method=method).fit(X, y_causes)
    seconds, peak = perf_counter() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return seconds, peak * (1 if sys.platform == "darwin" else 1024)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=1_000_000)
    n_rows = parser.parse_args().rows
    for estimator, (job, method) in product((CauseSpecificCox, RankAFT), METHODS.items()):
        with ProcessPoolExecutor(1, mp_context=get_context("spawn")) as fresh_process:
            seconds, peak = fresh_process.submit(fit, estimator, n_rows, method).result()
        print(f"{estimator.__name__:<18}{job:<26}{seconds:6.1f} s{peak / 1e9:7.2f} GB")


if __name__ == "__main__":
    main()
