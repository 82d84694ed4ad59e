"""Bias, coverage, size and power of `CauseSpecificCox` on the design of Zhou et al. (2021)."""

import numpy as np
import pandas as pd
from simulation import coefficient_result, fit_noting_warnings, run_studies, within
from sklearn.linear_model import LogisticRegression

from sksurvmiss import CauseSpecificCox, predict_curves
from sksurvmiss.datasets import make_clustered_causes

INTERCEPT_FOR_UNKNOWN = {"25%": 0.7, "43%": -0.8}
CAUSE_MODELS = {"default": None, "linear in time": LogisticRegression(C=np.inf)}


def draw(seed, n_clusters, unknown, scenario=1):
    intercept = INTERCEPT_FOR_UNKNOWN[unknown]
    return make_clustered_causes(
        n_clusters, scenario=scenario, known_intercept=intercept, random_state=seed
    )


def cox(**parameters):
    return CauseSpecificCox(cause=1, informative_cluster_size=True, **parameters)


def coefficient(design, model, X, y):
    model, warned = fit_noting_warnings(model, X, y)
    return {"design": design, **coefficient_result(model, (1, "z1"), -0.25), "warned": warned}


def methods(seed):
    X, y, truth = draw(seed, 100, "25%")
    names = ("imputation", "aipw", "ipw", "complete_case")
    rows = [coefficient(name, cox(method=name), X, y) for name in names]
    return [coefficient("every cause known", cox(), X, truth.y), *rows]


def few_clusters(seed):
    return [
        coefficient(f"{n}, {variance}", cox(variance=variance), *draw(seed, n, "25%")[:2])
        for n in (20, 30, 50)
        for variance in ("sandwich", "jackknife")
    ]


def cluster_level(seed):
    """A covariate with no effect that a third of the clusters have, with every cause known."""
    rows = []
    for n in (20, 30, 50):
        X, _, truth = draw(seed, n, "25%")
        X["arm"] = truth.y["cluster"] % 3 == 0
        for variance in ("sandwich", "jackknife"):
            model, _ = fit_noting_warnings(cox(variance=variance), X, truth.y)
            rows.append({"design": f"{n}, {variance}", **coefficient_result(model, (1, "arm"), 0)})
    return rows


def bands(seed):
    X, y, truth = draw(seed, 200, "43%", scenario=2)
    times = np.quantile(y["time"][y["event"]], np.linspace(0.101, 0.899, 50))
    baseline, rows = pd.DataFrame({"z1": [0.0], "z2": [0]}), []
    for name, cause_model in CAUSE_MODELS.items():
        model, row = cox(cause_model=cause_model).fit(X, y), {"design": name}
        for kind in ("cumulative_hazard", "incidence"):
            true = truth[kind](times)[0]
            for band in ("equal_precision", "hall_wellner"):
                options = {"kind": kind, "times": times, "band": band, "random_state": seed}
                curve = predict_curves(model, baseline, **options).query("cause == 1")
                row[f"{kind}, {band}"] = within(true, curve.band_lower, curve.band_upper).all()
        rows.append(row)
    return rows


def cause_model_test(seed):
    rows = []
    for scenario in (1, 2):
        X, y, _ = draw(seed, 100, "25%", scenario)
        for name, cause_model in CAUSE_MODELS.items():
            test = cox(cause_model=cause_model).fit(X, y).cause_model_test(random_state=seed)
            rows.append({"design": f"scenario {scenario}, {name}", "rejected": test.p_value < 0.05})
    return rows


def score(seed):
    X, y, truth = draw(seed, 100, "43%")
    model = cox().fit(X, y)
    known = model.score(X, truth.y)
    return [{"design": "43% unknown", "error": model.score(X, y) - known, "all known": known}]


if __name__ == "__main__":
    studies = (methods, few_clusters, cluster_level, bands, cause_model_test, score)
    run_studies({study.__name__: study for study in studies}, __doc__)
