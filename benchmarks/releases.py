"""This tree beside the first release, each in a process of its own, taking turns."""

import os
import pickle
import shutil
import subprocess
import sys
import tempfile
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.base import clone

from . import report
from .cohort import JOBS, Cohort
from .timing import fastest_in_turns

FIRST_RELEASE = "b641a88"
_ROOT = Path(__file__).parents[1]


@contextmanager
def _first_release():
    with tempfile.TemporaryDirectory() as folder:
        archive = Path(folder) / "first.zip"
        command = ["git", "archive", "--output", archive, FIRST_RELEASE, "sksurvmiss"]
        subprocess.run(command, cwd=_ROOT, check=True)
        shutil.unpack_archive(archive, folder)
        yield folder


@contextmanager
def _worker(tree, model, X, y):
    """Yield a function that fits once, and returns the seconds, the answer and the peak GB."""
    command = [sys.executable, "-P", Path(__file__).with_name("worker.py")]
    environment = os.environ | {"PYTHONPATH": str(tree), "OMP_NUM_THREADS": "1"}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    defaults = type(model)().get_params(deep=False)
    given = {name: own for name, own in model.get_params(False).items() if own != defaults[name]}
    with subprocess.Popen(command, env=environment, **pipes) as process:
        pickle.dump((type(model).__name__, given, X, y), process.stdin)

        def run():
            process.stdin.write(b"1")
            process.stdin.flush()
            return pickle.load(process.stdout)

        yield run


def _row(first, job, most, budget, **size):
    (model, data), cohort = JOBS[job], Cohort(**size)
    X, y = getattr(cohort, data)()
    model = clone(model).set_params(strata="stratum" if "stratum" in X else None)
    with _worker(first, model, X, y) as then, _worker(_ROOT, model, X, y) as now:
        (before, expected, old_peak), (after, answer, peak) = fastest_in_turns([then, now], budget)
    names = {"n_rows": "rows", "n_columns": "covariates", "n_strata": "strata"}
    ratio = after / before
    return {
        "fit": job,
        "data": ", ".join(f"{count:,} {names[key]}" for key, count in size.items()),
        "first release": f"{before:.3g} s, {old_peak:.2f} GB",
        "now": report.marked(f"{after:.3g} s, {peak:.2f} GB", peak > old_peak + 0.005),
        "part of the time": report.marked(f"{ratio:.2f}", ratio > most + 0.005),
        "largest change, in SEs": f"{_change(answer, expected):.0e}",
    }


def _change(answer, expected):
    """Compare coefficients, which their standard errors follow."""
    return np.abs((answer - expected).reshape(2, -1) / np.split(expected, 2)[1]).max()


def releases(quick):
    """Seconds and the whole process's peak memory, now and in the first release."""
    n = 100_000
    designs = [
        ("TwoPhaseCox", 1 / 2, {"n_rows": n}),
        ("AuxiliaryCox", 1 / 3, {"n_rows": 1000}),
        ("AuxiliaryCox", 1 / 3, {"n_rows": n}),
        ("AuxiliaryCox", 1 / 3, {"n_rows": n, "n_strata": 100}),
    ]
    released = (job for job in JOBS if not job.startswith(("FineGray", "AalenJohansen")))
    designs += [(job, 1 / 3, {"n_rows": n, "n_columns": 200}) for job in released]
    if quick:  # a shallow clone lacks the first release
        return pd.DataFrame([_row(_ROOT, "TwoPhaseCox", 1, 0, n_rows=500)])
    with _first_release() as first:
        return pd.DataFrame([_row(first, job, most, 10, **size) for job, most, size in designs])
