"""Time the estimators beside their peers, after checking that their answers agree.

Usage: python benchmarks/speed.py [--rows N] [--repeats K] [--no-peers]
lifelines takes part if it is installed, and so does R, which then needs survival and timereg.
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
from cohort import (
    COLUMNS,
    make_cohort,
    sample_first_column,
    validate_first_column,
)
from sksurv.linear_model import CoxPHSurvivalAnalysis

from sksurvmiss import (
    AdditiveHazards,
    AuxiliaryCox,
    CauseSpecificCox,
    MeasurementErrorCox,
    RankAFT,
    TwoPhaseCox,
    to_sksurv,
)
from sksurvmiss.datasets import make_measurement_error
from sksurvmiss.nuisance import KernelClassifier, KnownNoise

VARYING = ["x1", "x2"]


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


def fit_r(script, X, y):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "cohort.csv"
        as_table(X, y).to_csv(path, index=False)
        command = ["Rscript", Path(__file__).with_name(script), path]
        output = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    seconds, *coef = map(float, output.split())
    return seconds, np.array(coef)


def smooth(X, labels, n_columns, **parameters):
    columns, model = X.iloc[:, :n_columns], KernelClassifier(**parameters)
    return timed(lambda: model.fit(columns, labels).predict_proba(columns))


def unlike_jobs(X, y, y_causes):
    """List jobs that have no peer, to be set against the first."""
    labels, sampled = y["event"], sample_first_column(X, y)
    additive = AdditiveHazards(varying_effects=VARYING)
    return {
        "CauseSpecificCox": lambda: timed(lambda: CauseSpecificCox().fit(X, y)),
        "RankAFT": lambda: timed(lambda: RankAFT().fit(X, y)),
        "CauseSpecificCox, 30% unknown": lambda: timed(lambda: CauseSpecificCox().fit(X, y_causes)),
        "RankAFT, 30% unknown": lambda: timed(lambda: RankAFT(cause=1).fit(X, y_causes)),
        "TwoPhaseCox, one column sampled": lambda: timed(lambda: TwoPhaseCox().fit(sampled, y)),
        "AdditiveHazards, likewise": lambda: timed(lambda: AdditiveHazards().fit(sampled, y)),
        "AdditiveHazards, likewise, two varying": lambda: timed(lambda: additive.fit(sampled, y)),
        **{
            f"KernelClassifier, {kernel}, {n} columns": partial(smooth, X, labels, n, kernel=kernel)
            for kernel in ("epanechnikov", "gaussian")
            for n in (1, 2)
        },
    }


def validation_jobs(X, y):
    complete, validated, model = (
        X[COLUMNS[:5]],
        validate_first_column(X),
        AuxiliaryCox(auxiliary="w"),
    )
    return {
        "CauseSpecificCox": lambda: timed(lambda: CauseSpecificCox().fit(complete, y)),
        "AuxiliaryCox, 10% validated": lambda: timed(lambda: model.fit(validated, y)),
    }


def noise_jobs(n_rows):
    X, y, _ = make_measurement_error(n_rows, coef=np.linspace(-0.1, 0.1, 8), random_state=0)
    noise = KnownNoise(slice(8), 0.1)
    models = {"CauseSpecificCox": CauseSpecificCox()} | {
        f"MeasurementErrorCox, {method}": MeasurementErrorCox(method=method, noise_model=noise)
        for method in ("corrected", "calibration", "augmented")
    }
    return {name: partial(timed, partial(model.fit, X, y)) for name, model in models.items()}


def median_times(runners, repeats):
    """Return the median seconds, and the first answers."""
    # Taking turns spreads any change in the machine's load over all of them.
    rounds = [[run() for run in runners.values()] for _ in range(repeats)]
    seconds = np.median([[seconds for seconds, _ in runs] for runs in rounds], axis=0)
    table = pd.DataFrame({"seconds": seconds, "ratio": seconds / seconds[0]}, list(runners))
    return table, [answer for _, answer in rounds[0]]


def additive_contenders():
    """Compare at 4,000 independent rows, since timereg's time grows with their square."""
    X, y, _ = make_cohort(4000)
    y = to_sksurv(y)
    y["time"] /= len(y)
    ours = AdditiveHazards(varying_effects=VARYING, max_time=0.9)
    runners = {
        "sksurvmiss": lambda: timed(lambda: ours.fit(X, y).coef_),
        "R timereg, robust SE": lambda: fit_r("aalen.R", X, y),
    }
    return {"additive fit": runners}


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
        fits["R coxph, model-based SE"] = lambda: fit_r("coxph.R", X, y)
    return {
        **(additive_contenders() if shutil.which("Rscript") else {}),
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
    tables["five covariates"] = median_times(validation_jobs(X, y), arguments.repeats)[0]
    tables["delayed entry"] = median_times(noise_jobs(len(y)), arguments.repeats)[0]
    for job, runners in ({} if arguments.no_peers else contenders(X, y)).items():
        tables[job], answers = median_times(runners, arguments.repeats)
        for name, answer in zip(runners, answers, strict=True):
            np.testing.assert_allclose(answer, answers[0], atol=1e-4, err_msg=name)
    print(pd.concat(tables).round({"seconds": 3, "ratio": 1}).to_string())


if __name__ == "__main__":
    main()
