"""Events between visits: the cost of SplineHazards and Turnbull's estimate, and R's results."""

import os
import subprocess
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from sksurvmiss import CauseSpecificCox, KaplanMeier, SplineHazards, make_target

from .cohort import Cohort
from .peers import has_r, run_r
from .results import _peer, _row
from .timing import in_new_process, seconds_in_turns

_KNOTS = [0.02, 0.25, 0.5, 1.0]  # as in peers.R


def _for_r(X, y):
    upper = y["upper"] if "upper" in y.dtype.names else np.where(y["event"], y["time"], np.inf)
    return X.assign(time=y["time"], upper=np.where(y["event"], upper, np.nan), event=y["event"] * 1)


def _surpyval(y, times):
    with tempfile.TemporaryDirectory() as folder:
        path, script = Path(folder) / "data.npz", Path(__file__).with_name("turnbull_peer.py")
        np.savez(path, lower=y["time"], upper=y["upper"], times=times)
        subprocess.run([os.environ["SURPYVAL_PYTHON"], "-P", script, path], check=True)
        with np.load(path) as answer:
            return float(answer["seconds"]), answer["survival"]


def _turnbull(cohort, digits, plain, repeats, with_peer):
    y = cohort.visits()[1]
    if digits:
        scale = 10**digits
        y = make_target(np.floor(y["time"] * scale), upper=np.ceil(y["upper"] * scale))
    fit, more = partial(KaplanMeier().fit, None, y), {}
    seconds = seconds_in_turns([plain, fit], repeats)
    if with_peer:
        times = np.quantile(y["upper"][y["event"]], [0.25, 0.5, 0.75], method="lower")
        theirs, survival = _surpyval(y, times)
        # Its EM algorithm stops well short of the maximum.
        np.testing.assert_allclose(survival, fit().curves(times)["estimate"], atol=0.02)
        more["peer"] = _peer("surpyval", theirs, seconds[1])
    name = f"Turnbull, {'100' if digits else 'all'} distinct times of visits"
    return _row(name, len(y), seconds[1], seconds[0], **more)


def visits(quick):
    """Seconds with standard errors, and their multiple of a plain fit; in brackets, of ours."""
    rows, sizes = [], [600] if quick else [10_000, 100_000, 1_000_000]
    for n in sizes:
        cohort, repeats = Cohort(n, 5), 1 if quick else 15 if n == sizes[0] else 3
        plain = partial(CauseSpecificCox().fit, cohort.X, cohort.target(cluster=None))
        (X, y), causes = cohort.visits(), cohort.visits(cause=cohort.cause)[1]
        works = {
            "`df=3`": partial(SplineHazards(df=3).fit, X, y),
            '`df="auto"`': partial(SplineHazards().fit, X, y),
            "`df=3`, two causes": partial(SplineHazards(df=3).fit, X, causes),
        }
        base, *seconds = seconds_in_turns([plain, *works.values()], repeats)
        own = [_row(name, n, each, base) for name, each in zip(works, seconds, strict=True)]
        if not quick:
            own[0]["GB"] = (
                f"{in_new_process('SplineHazards, visits', 1, n_rows=n, n_columns=5)[2]:.2f}"
            )
        if n == sizes[0] and not quick and has_r("rstpm2"):
            theirs, answer = run_r("stpm2_df", _for_r(X, y))
            model = works["`df=3`"]()  # whose knots are a little different
            np.testing.assert_allclose(answer[:5], model.coef_, atol=model.coef_se_.min() / 4)
            own[0]["peer"] = _peer("R `stpm2`", theirs, seconds[0])
        rows += own
        if n == sizes[0]:
            with_peer = not quick and "SURPYVAL_PYTHON" in os.environ
            rows += [_turnbull(cohort, digits, plain, repeats, with_peer) for digits in (0, 2)]
    return pd.DataFrame(rows).fillna("")


def same_splines(quick):
    """The largest differences from R's fits, in the coefficients and in the log-likelihood."""
    cohort, rows = Cohort(600 if quick else 2000, 5), []
    targets = {"exact": cohort.target(cluster=None), "intervals": cohort.visits()[1]}
    for fit, model in [
        ("survreg", SplineHazards(df=1)),
        ("flexsurvspline", SplineHazards(knots=_KNOTS)),
        ("stpm2", SplineHazards(knots=_KNOTS)),
    ]:
        for times, y in targets.items():
            ours, gap = np.append(model.fit(cohort.X, y).coef_, model.log_likelihood_), [np.nan] * 2
            if not quick and has_r("flexsurv", "rstpm2"):
                gap = np.abs(run_r(fit, _for_r(cohort.X, y))[1] - ours)
            row = {"coefficients": f"{np.max(gap[:-1]):.0e}", "log-likelihood": f"{gap[-1]:.0e}"}
            rows.append({"R": f"`{fit}`", "times": times, **row})
    return pd.DataFrame(rows)
