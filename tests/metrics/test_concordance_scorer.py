"""The shares of unknown causes are the same for every candidate."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from sklearn.compose import make_column_transformer
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import Pipeline

from sksurvmiss import CauseSpecificCox, make_target
from sksurvmiss.metrics import concordance_scorer
from sksurvmiss.model_selection import SurvivalKFold


@pytest.fixture(scope="module")
def cohort():
    rng, n = np.random.default_rng(0), 3000
    x, z = rng.normal(size=(2, n))
    latent = rng.exponential(size=(3, n)) / np.exp([np.full(n, -0.7), 0.5 * x + 0.4 * z, -0.5 * z])
    time, status = latent.min(axis=0), latent.argmin(axis=0)
    hidden = (status > 0) & (rng.random(n) > expit(-0.5 + 1.5 * x - 1.5 * z))
    y = make_target(time, cause=np.where(hidden, 9, status), unknown=9)
    return pd.DataFrame({"x": x, "z": z}), y, make_target(time, cause=status)


def test_a_search_over_columns_finds_the_true_model(cohort):
    X, y, y_known = cohort
    steps = [make_column_transformer(("passthrough", kept)) for kept in (["x"], ["x", "z"])]
    pipeline = Pipeline([("keep", steps[0]), ("cox", CauseSpecificCox(cause=1))])
    search = GridSearchCV(
        pipeline, {"keep": steps}, scoring=concordance_scorer(), cv=SurvivalKFold()
    )
    scores = [search.fit(X, outcome).cv_results_["mean_test_score"] for outcome in (y_known, y)]
    assert search.best_index_ == 1
    assert scores[1] == pytest.approx(scores[0], abs=0.025)


def test_score_with_an_incomplete_auxiliary(cohort):
    X, y, _ = cohort
    model = CauseSpecificCox(cause=1, auxiliary="z").fit(X, y)
    one_missing = X.assign(z=X.z.mask(X.index == y["event"].argmax()))
    assert model.score(one_missing, y) == pytest.approx(model.score(X, y), abs=1e-3)
    with pytest.warns(UserWarning, match="X lacks the auxiliary 'z'"):
        model.score(X[["x"]], y)
