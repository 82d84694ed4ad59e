"""How near a search over cause models lands to the one that is best against the hidden truth.

A marker's spread, not its mean, tells the causes apart, so the default cause model is wrong. The
loss is that of the log-likelihood of 5,000 new subjects with every cause known, in thousandths.
"""

import numpy as np
import pandas as pd
from scipy.special import expit
from sklearn.dummy import DummyClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import PolynomialFeatures, StandardScaler

from sksurvmiss import CauseSpecificCox, make_target
from sksurvmiss.metrics import (
    brier_scorer,
    concordance_scorer,
    log_likelihood,
    log_likelihood_scorer,
)
from sksurvmiss.model_selection import SurvivalKFold
from sksurvmiss.nuisance import KernelClassifier, SplineLogisticRegression

QUADRATIC = make_pipeline(PolynomialFeatures(2), StandardScaler(), LogisticRegression())
GRIDS = {
    "bandwidths": [KernelClassifier(bandwidth=width) for width in (0.25, 0.5, 1, 2, 4, 8)],
    "cause models": [DummyClassifier(), SplineLogisticRegression(), QUADRATIC],
}
SCORERS = {
    "concordance": concordance_scorer(),
    "Brier": brier_scorer(),
    "log-likelihood": log_likelihood_scorer(),
}


def draw(n, rng, *, is_linear):
    x, z = rng.normal(size=n), rng.integers(0, 2, n)
    latent = rng.exponential(size=(3, n)) / np.exp([np.full(n, -1), 0.7 * x, 0.5 * z - 0.5 * x])
    time, cause = latent.min(axis=0), latent.argmin(axis=0)
    marker = rng.normal(size=n) * np.where(cause == 1, 2.5, 0.7)
    log_odds = 0.3 * x + (0.4 * marker if is_linear else 1 - 0.6 * np.abs(marker))
    status = np.where((cause > 0) & (rng.random(n) > expit(log_odds)), 9, cause)
    X = pd.DataFrame({"x": x, "z": z, "marker": marker})
    return X, make_target(time, cause=status, unknown=9), make_target(time, cause=cause)


def cox(cause_model):
    return CauseSpecificCox(cause=1, auxiliary="marker", cause_model=cause_model)


def searches(seed):
    rows, rng = [], np.random.default_rng(seed)
    for missingness in ("linear", "not linear"):
        (X, y, _), (new, _, truth) = (
            draw(n, rng, is_linear=missingness == "linear") for n in (1000, 5000)
        )
        for name, grid in GRIDS.items():
            real = np.array([log_likelihood(cox(m).fit(X, y), new, truth) for m in grid])
            options = {"cv": SurvivalKFold(3), "scoring": SCORERS, "refit": False}
            outer = GridSearchCV(cox(None), {"cause_model": grid}, **options).fit(X, y)
            options = {"cv": 3, "scoring": "neg_brier_score"}
            inner = GridSearchCV(Pipeline([("model", grid[0])]), {"model": grid}, **options)
            nested = cox(inner).fit(X, y).cause_model_.best_index_
            loss = 1000 * (real.max() - real)
            chosen = {key: loss[outer.cv_results_[f"mean_test_{key}"].argmax()] for key in SCORERS}
            design = f"{name}, missingness {missingness}"
            rows.append(
                {"design": design, "at random": loss.mean(), **chosen, "nested": loss[nested]}
            )
    return rows
