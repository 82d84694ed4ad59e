"""`RankAFT` on Experiment 2 of Qiu et al. (2019), with 400 rows: the effect of z1."""

import numpy as np
import pandas as pd
from sklearn.ensemble import HistGradientBoostingClassifier

from sksurvmiss import RankAFT, predict_curves
from sksurvmiss.datasets import make_aft_causes
from sksurvmiss.nuisance import KernelClassifier, SplineLogisticRegression

from .rows import NO_PAPER, curve_rates, estimate

# Bias, SD and coverage of imputation and of AIPW, by scenario and error, from Table 2. The SD is
# its column "SE", which is the empirical one.
PRINTED = {
    (1, "normal"): [(-0.008, 0.125, 0.957), (np.nan, 0.137, 0.932)],
    (2, "normal"): [(-0.003, 0.124, 0.969), (-0.002, 0.138, 0.947)],
    (3, "normal"): [(0.003, 0.120, 0.974), (0.003, 0.130, 0.951)],
    (2, "uniform"): [(0.006, 0.083, 0.961), (0.002, 0.094, 0.934)],
    (2, "gumbel"): [(-0.002, 0.177, 0.926), (0.005, 0.183, 0.940)],
}


def draw(seed, scenario=2, error="normal"):
    data = make_aft_causes(400, scenario=scenario, error=error, random_state=seed)
    return f"scenario {scenario}, {error} errors", *data


def fit(design, name, X, y, paper=NO_PAPER, **parameters):
    return estimate(design, name, RankAFT(cause=2, **parameters), X, y, "z1", 1.0, paper)


def qiu(seed):
    rows = []
    for key, (imputation, aipw) in PRINTED.items():
        design, X, y, truth = draw(seed, *key)
        rows += [
            fit(design, "default", X, y, imputation),
            fit(design, "full data", X, truth.y),
            fit(design, "complete cases", X, y, method="complete_case"),
        ]
        if key == (2, "normal"):
            kernels = {"cause_model": KernelClassifier(), "missingness_model": KernelClassifier()}
            rows += [
                fit(design, "aipw", X, y, method="aipw"),
                fit(design, "imputation, kernel", X, y, imputation, **kernels),
                fit(design, "aipw, kernels", X, y, aipw, method="aipw", **kernels),
            ]
    return rows


def boosting(seed):
    """AIPW with cross-fitted gradient boosting for both nuisance models."""
    design, X, y, _ = draw(seed, 3)
    learner = HistGradientBoostingClassifier(max_iter=15, max_depth=2, learning_rate=0.15)
    plugins = {"cause_model": learner, "missingness_model": learner}
    return [fit(design, "aipw, boosting, cv=3", X, y, method="aipw", cv=3, **plugins)]


def unsmoothed(seed):
    design, X, y, _ = draw(seed)
    return [fit(design, "bandwidth=0, 50 perturbations", X, y, bandwidth=0, n_resamples=50)]


def qiu_curves(seed):
    design, X, y, truth = draw(seed)
    model, profile = RankAFT(cause=2).fit(X, y), pd.DataFrame({"z1": [0.5], "z2": 0})
    times = np.exp(0.5 + np.append(0, np.linspace(-2, 1.5, 500)))  # some three to a jump
    true, rows = np.exp(-truth.cumulative_hazard(times, 0.5, 0)), []
    for band, at in {"equal_precision": None, "hall_wellner": 0}.items():
        options = {"kind": "survival", "times": times, "band": band, "random_state": seed}
        what = f"survival, {band}".replace("_", " ")
        rows += curve_rates(design, what, predict_curves(model, profile, **options), true, at)
    return rows


def bent_causes(seed):
    """Large cohorts, in which a cause model without products of time and covariates shows."""
    rows = []
    for covariates, error, scenario in [("uniform", "gumbel", 1), ("both", "gumbel", 3)]:
        options = {"covariates": covariates, "error": error, "scenario": scenario}
        X, y, _ = make_aft_causes(20_000, **options, random_state=seed)
        design = f"Experiment {X.shape[1]}, scenario {scenario}, {error} errors"
        without = SplineLogisticRegression(n_products=0)
        rows += [
            fit(design, "default", X, y),
            fit(design, "no products", X, y, cause_model=without),
        ]
    return rows
