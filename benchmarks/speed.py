"""Time the estimators beside their peers, after checking that their answers agree.

Usage: python benchmarks/speed.py [--rows N] [--repeats K] [--no-peers]
lifelines and R's survival take part if they are installed.
"""

import argparse
import importlib.util
import shutil
import subprocess
import tempfile
from functools import partial
from pathlib import Path
from time import perf_counter

import numpy as np
import pandas as pd
from cohort import make_cohort
from sksurv.linear_model import CoxPHSurvivalAnalysis

from sksurvmiss import CauseSpecificCox, RankAFT, to_sksurv
from sksurvmiss.nuisance import KernelClassifier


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


def smooth(X, labels, n_columns, **parameters):
    columns, model = X.iloc[:, :n_columns], KernelClassifier(**parameters)
    return timed(lambda: model.fit(columns, labels).predict_proba(columns))


def unlike_jobs(X, y, y_causes):
    """List jobs that have no peer, to be set against the first."""
    labels = y["event"]
    return {
        "CauseSpecificCox": lambda: timed(lambda: CauseSpecificCox().fit(X, y)),
        "RankAFT": lambda: timed(lambda: RankAFT().fit(X, y)),
        "CauseSpecificCox, 30% unknown": lambda: timed(lambda: CauseSpecificCox().fit(X, y_causes)),
        "RankAFT, 30% unknown": lambda: timed(lambda: RankAFT(cause=1).fit(X, y_causes)),
        **{
            f"KernelClassifier, {kernel}, {n} columns": partial(smooth, X, labels, n, kernel=kernel)
            for kernel in ("epanechnikov", "gaussian")
            for n in (1, 2)
        },
    }


def median_times(runners, repeats):
    """Return the median seconds, and the first answers."""
    # Taking turns spreads any change in the machine's load over all of them.
    rounds = [[run() for run in runners.values()] for _ in range(repeats)]
    seconds = np.median([[seconds for seconds, _ in runs] for runs in rounds], axis=0)
    table = pd.DataFrame({"seconds": seconds, "ratio": seconds / seconds[0]}, list(runners))
    return table, [answer for _, answer in rounds[0]]


def contenders(X, y):
    """Map each job to its contenders, ours first. Each returns seconds and its answer."""
    plain = to_sksurv(y)
    ours, theirs = CauseSpecificCox(), CoxPHSurvivalAnalysis()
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
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=100_000)
    parser.add_argument("--repeats", type=int, default=5)
    parser.add_argument("--no-peers", action="store_true")
    arguments = parser.parse_args()

    X, y, y_causes = make_cohort(arguments.rows)
    tables = {"ours": median_times(unlike_jobs(X, y, y_causes), arguments.repeats)[0]}
    for job, runners in ({} if arguments.no_peers else contenders(X, y)).items():
        tables[job], answers = median_times(runners, arguments.repeats)
        for name, answer in zip(runners, answers, strict=True):
            np.testing.assert_allclose(answer, answers[0], atol=1e-4, err_msg=name)
    print(pd.concat(tables).round({"seconds": 3, "ratio": 1}).to_string())


if __name__ == "__main__":
    main()
