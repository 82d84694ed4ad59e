"""Measure the peak memory of a whole process that fits one million rows.

Usage: python benchmarks/memory.py [--rows N]    (Linux or macOS)
"""

import argparse
import resource
import sys
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from time import perf_counter

from cohort import make_cohort, sample_first_column, validate_first_column

from sksurvmiss import AdditiveHazards, AuxiliaryCox, CauseSpecificCox, RankAFT, TwoPhaseCox

JOBS = {
    "CauseSpecificCox": (CauseSpecificCox(), "complete"),
    "CauseSpecificCox, imputation": (CauseSpecificCox(), "unknown causes"),
    "CauseSpecificCox, aipw": (CauseSpecificCox(method="aipw"), "unknown causes"),
    "RankAFT": (RankAFT(), "complete"),
    "RankAFT, imputation": (RankAFT(cause=1), "unknown causes"),
    "RankAFT, aipw": (RankAFT(cause=1, method="aipw"), "unknown causes"),
    "TwoPhaseCox": (TwoPhaseCox(), "sampled column"),
    "AdditiveHazards": (AdditiveHazards(), "sampled column"),
    "AdditiveHazards, two varying": (
        AdditiveHazards(varying_effects=["x1", "x2"]),
        "sampled column",
    ),
    "AuxiliaryCox": (AuxiliaryCox(auxiliary="w"), "validation set"),
}


def fit(estimator, data, n_rows):
    X, y, y_causes = make_cohort(n_rows)
    X = sample_first_column(X, y) if data == "sampled column" else X
    X = validate_first_column(X) if data == "validation set" else X
    start = perf_counter()
    estimator.fit(X, y_causes if data == "unknown causes" else y)
    seconds, peak = perf_counter() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return seconds, peak * (1 if sys.platform == "darwin" else 1024)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=1_000_000)
    n_rows = parser.parse_args().rows
    for job, (estimator, data) in JOBS.items():
        with ProcessPoolExecutor(1, mp_context=get_context("spawn")) as fresh_process:
            seconds, peak = fresh_process.submit(fit, estimator, data, n_rows).result()
        print(f"{job:<30}{data:<16}{seconds:6.1f} s{peak / 1e9:7.2f} GB")


if __name__ == "__main__":
    main()
