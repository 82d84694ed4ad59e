"""Time `CauseSpecificCox` beside its peers, after checking that their answers agree.

Usage: python benchmarks/speed.py [--rows N] [--repeats K]
lifelines and R's survival take part if they are installed.
"""

import argparse
import importlib.util
import shutil
import subprocess
import tempfile
from pathlib import Path
from time import perf_counter

import numpy as np
import pandas as pd
from cohort import make_cohort
from sksurv.linear_model import CoxPHSurvivalAnalysis

from sksurvmiss import CauseSpecificCox, to_sksurv


def timed(work):
    start = perf_counter()
    result = work()
    return perf_counter() - start, result


def as_table(X, y):
    return X.assign(time=y["time"], event=y["event"] * 1)


def fit_lifelines(X, y):
    from lifelines import CoxPHFitter

    table = as_table(X, y)
    return timed(lambda: CoxPHFitter().fit(table, "time", "event").params_.to_numpy())


def fit_r(X, y):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "cohort.csv"
        as_table(X, y).to_csv(path, index=False)
        command = ["Rscript", Path(__file__).with_name("coxph.R"), path]
        output = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    seconds, *coef = map(float, output.split())
    return seconds, np.array(coef)


def contenders(X, y, y_causes):
    """Map each job to its contenders, ours first. Each returns seconds and its answer."""
    plain = to_sksurv(y)
    ours, theirs, causes = CauseSpecificCox(), CoxPHSurvivalAnalysis(), CauseSpecificCox(cause=1)
    fits = {
        "sksurvmiss, clustered SE": lambda: timed(lambda: ours.fit(X, y).coef_),
        "scikit-survival, no SE": lambda: timed(lambda: theirs.fit(X, plain).coef_),
    }
    if importlib.util.find_spec("lifelines"):
        fits["lifelines, model-based SE"] = lambda: fit_lifelines(X, y)
    if shutil.which("Rscript"):
        fits["R coxph, model-based SE"] = lambda: fit_r(X, y)
    return {
        "fit": fits,
        "score": {
            "sksurvmiss": lambda: timed(lambda: ours.score(X, y)),
            "scikit-survival": lambda: timed(lambda: theirs.score(X, plain)),
        },
        "fit, two causes, 30% unknown": {
            "sksurvmiss, clustered SE": lambda: timed(lambda: causes.fit(X, y_causes).coef_)
        },
        "score, two causes, 30% unknown": {
            "sksurvmiss": lambda: timed(lambda: causes.score(X, y_causes))
        },
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=100_000)
    parser.add_argument("--repeats", type=int, default=5)
    arguments = parser.parse_args()

    rows = []
    for job, runners in contenders(*make_cohort(arguments.rows)).items():
        # Taking turns spreads any change in the machine's load over all of them.
        rounds = [[run() for run in runners.values()] for _ in range(arguments.repeats)]
        medians = np.median([[seconds for seconds, _ in runs] for runs in rounds], axis=0)
        for name, seconds, (_, answer) in zip(runners, medians, rounds[0], strict=True):
            np.testing.assert_allclose(answer, rounds[0][0][1], atol=1e-4, err_msg=name)
            rows.append((job, name, seconds, seconds / medians[0]))
    table = pd.DataFrame(rows, columns=["job", "package", "seconds", "times ours"])
    print(table.round({"seconds": 3, "times ours": 1}).to_string(index=False))


if __name__ == "__main__":
    main()
