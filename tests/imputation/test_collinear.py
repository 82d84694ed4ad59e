"""What the estimator refuses in complete data is refused with NaN too, and nothing else."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler

from benchmarks.studies.imputation import hidden, outcome
from sksurvmiss import (
    AdditiveHazards,
    CauseSpecificCox,
    FineGray,
    MultipleImputation,
    RankAFT,
    make_target,
)

COX = CauseSpecificCox()
LOGS = make_pipeline(FunctionTransformer(np.log), StandardScaler(), COX)
pytestmark = pytest.mark.filterwarnings("ignore:The imputations of|Many imputed values")


def cohort(n=500, n_columns=3):
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(n, n_columns))).add_prefix("x")
    return rng, X, outcome(rng, 0.5 * X.x0)


def imputed(estimator, X, y):
    return MultipleImputation(estimator, n_imputations=2, n_iter=1, random_state=0).fit(X, y)


def recoded(X):
    stage = pd.qcut(X.x0, 4, labels=list("abcd"))
    return X.assign(x0=stage, copy=stage.isin(["c", "d"]) * 1.0)


@pytest.mark.parametrize("holes", [["x0"], ["copy"], ["x0", "copy", "x1", "x2"]])
@pytest.mark.parametrize(
    ("estimator", "change", "names"),
    [
        *(
            (own, lambda X: X.assign(copy=32 + 1.8 * X.x0), "'x0', 'copy'")
            for own in (COX, FineGray(), AdditiveHazards(), RankAFT())
        ),
        (COX, lambda X: X.assign(copy=X.x0 + X.x1), "'x0', 'x1', 'copy'"),
        (COX, lambda X: X.assign(x0=1.0 * (X.x0 > 2), copy=1.0 * (X.x0 <= 2)), "'x0', 'copy'"),
        (COX, recoded, "'x0=c', 'x0=d', 'copy'"),
        (LOGS, lambda X: np.exp(X.assign(copy=X.x0 - 2 * X.x1)), "'x0', 'x1', 'x3'"),
    ],
)
def test_collinear_terms_are_refused(estimator, change, names, holes):
    rng, X, y = cohort()
    with pytest.raises(ValueError, match=f"Columns {names} are collinear"):
        clone(estimator).fit(X := change(X), y)
    with pytest.raises(ValueError, match=f"Columns {names} are collinear wherever measured"):
        imputed(estimator, hidden(rng, X, **dict.fromkeys(holes, 0.2)), y)


def test_a_sum_is_found_though_no_row_is_complete():
    rng, X, y = cohort(n_columns=30)
    X = X.assign(total=X.x3 + X.x17 - X.x28).mask(rng.random((len(X), 31)) < 0.3)
    assert X.dropna().empty
    with pytest.raises(ValueError, match="'x3', 'x17', 'x28', 'total' are collinear"):
        imputed(COX, X, y)
    imputed(COX, X.drop(columns="total"), y)


def test_a_column_that_the_strata_fix():
    rng, X, y = cohort()
    X = X.assign(site=X.index % 5, beds=(X.index % 5) ** 2.0)
    with pytest.raises(ValueError, match="'beds' is constant wherever measured within each"):
        imputed(CauseSpecificCox(strata="site"), hidden(rng, X, beds=0.2), y)


@pytest.mark.filterwarnings("ignore:The `auxiliary`")
def test_a_copy_that_has_no_effect_of_its_own_or_a_penalty_is_fitted():
    rng, X, y = cohort()
    full, X = X.assign(copy=2 * X.x0), hidden(rng, X.assign(copy=2 * X.x0), x0=0.1)
    for options in ({"omit": ["copy"]}, {"auxiliary": "copy"}, {"alpha": 50.0}):
        estimator = CauseSpecificCox(**options)
        assert_allclose(imputed(estimator, X, y).coef_, estimator.fit(full, y).coef_, atol=0.1)


@pytest.mark.parametrize("n_complete", [0, 1, 2, 4, 7, 30])
def test_few_complete_subjects_are_no_sign_of_it(n_complete):
    rng, X, y = cohort(n_columns=6)
    X = X.assign(x4=1.0 * (X.x4 > 1.3), x5=1.0 * (X.x5 > 1.3))
    X = X.mask((rng.integers(0, 6, (500, 1)) == np.arange(6)) & (X.index >= n_complete)[:, None])
    imputed(COX, X, y)
    who, piece = np.divmod(np.arange(4000), 8)
    start, stop = (y["time"][who] * (piece + own) / 8 for own in (0, 1))
    y = make_target(stop, y["event"][who] & (piece == 7), entry=start, subject=who)
    imputed(COX, X.take(who).reset_index(drop=True), y)


def test_rare_values_that_coincide_are_no_sign_of_it():
    _, X, y = cohort()
    X["a"] = np.where(X.index < 300, X.index % 10 == 0, np.nan)
    X["b"] = np.where(X.index >= 260, X.index % 10 == 0, np.nan)
    X.loc[[270, 280, 290], ["a", "b"]] = 0.0
    assert X.dropna().eval("a == b").all()
    imputed(COX, X, y)
    # As reference levels, they tie the dummies of the common ones.
    for name, other in {"a": X.x1, "b": X.x2}.items():
        X[name] = pd.Categorical((1 - X[name]) * (1 + (other > 0)))
    imputed(COX, X.drop(columns=["x1", "x2"]), y)
