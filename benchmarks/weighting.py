"""Weights for treatment and dropout: their cost, and their results beside R's."""

from functools import partial

import numpy as np
import pandas as pd
from sklearn.base import clone

from sksurvmiss import CauseSpecificCox, CensoringWeighting, KaplanMeier, TreatmentWeighting

from .cohort import SLOW_JOBS, Cohort
from .peers import has_r, in_r, run_r
from .results import _peer, _row
from .timing import in_new_process, seconds_in_turns

_TIMES = [0.25, 0.5]


def _fit(job, n, repeats, quick):
    model, (X, y) = clone(SLOW_JOBS[job][0]), Cohort(n).treated()
    plain, ours = seconds_in_turns(
        [partial(m.fit, X, y) for m in (CauseSpecificCox(), model)], repeats
    )
    memory = {} if quick else {"GB": f"{in_new_process(job, 1, n_rows=n)[2]:.2f}"}
    return _row(f"`{job}`, Cox", n, ours, plain, **memory)


def _risk_difference(cohort, repeats, with_r):
    X, y = cohort.treated()
    model = TreatmentWeighting(KaplanMeier(), treatment="x0", confounders=list(X)[1:])

    def work():
        return model.fit(X, y).curves([0.5], kind="incidence", compare="difference")

    plain, ours = seconds_in_turns([partial(CauseSpecificCox().fit, X, y), work], repeats)
    more = {}
    if with_r:
        seconds, answer = in_r("ate_weights", cohort, X=X)
        # R weights each event for censoring, where we take the product-limit curve.
        estimate, se = work().loc[0, ["estimate", "se"]]
        np.testing.assert_allclose(answer, [estimate, se], atol=se / 4)
        more["peer"] = _peer("R `ate`", seconds, ours)
    return _row("adjusted risk difference", len(X), ours, plain, **more)


def weighting(quick):
    """Seconds with standard errors, and their multiple of a plain fit; in brackets, R's of ours."""
    sizes, repeats = ([600], 1) if quick else ([100_000, 400_000], 3)
    jobs = "TreatmentWeighting", "CensoringWeighting"
    rows = [_fit(job, n, repeats, quick) for job in jobs for n in sizes]
    with_r = not quick and has_r("riskRegression")
    rows.append(_risk_difference(Cohort(600 if quick else 10_000), repeats, with_r))
    return pd.DataFrame(rows).fillna("")


def _weighted_rows(model, X, y):
    """Return the start-stop rows of a fit, each with the product of its weights."""
    weights = model.inverse_weights()
    rows = weights[weights["group"] == "followed"]
    by_subject = weights.drop(rows.index).set_index("row")["weight"]
    return rows.assign(
        weight=rows["weight"] * by_subject[rows["row"]].to_numpy(),
        event=1 * (y["event"][rows["row"]] & (rows["time"] == y["time"][rows["row"]])),
        x0=X["x0"].to_numpy()[rows["row"]],
    )


def same_weights(quick):
    """The largest difference from R's `survfit` and `coxph`, given our weights for both holes."""
    X, y = Cohort(600 if quick else 5000).treated()
    rows = []
    for fit, estimator in {"survfit": KaplanMeier(), "coxph": CauseSpecificCox()}.items():
        options = {"treatment": "x0", "confounders": list(X)[1:]}
        model = TreatmentWeighting(CensoringWeighting(estimator), **options).fit(X, y)
        ours = model.coef_ if fit == "coxph" else model.curves(_TIMES)["estimate"]
        data, gap = _weighted_rows(model, X, y), np.nan
        if not quick and has_r():
            gap = np.abs(run_r(f"weighted_{fit}", data)[1] - ours).max()
        rows.append({"R": f"`{fit}`", "rows": f"{len(data):,}", "difference": f"{gap:.0e}"})
    return pd.DataFrame(rows)
