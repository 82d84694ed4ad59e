"""The routes that only long or wide arrays take, against the plain ones."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.exceptions import ConvergenceWarning

from sksurvmiss import (
    CauseSpecificCox,
    MeasurementErrorCox,
    RankAFT,
    TwoPhaseCox,
    make_target,
)
from sksurvmiss.models.rank import _equation
from sksurvmiss.nuisance import KnownNoise
from sksurvmiss.solvers import _arrays as _blocks
from sksurvmiss.solvers import _newton
from sksurvmiss.solvers._arrays import distinct, joint_codes
from sksurvmiss.solvers._linalg import standardize, weighted_gram
from sksurvmiss.solvers._risk_sets import running_total


def cohort(n=500, n_columns=13):
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(n, n_columns)) + rng.normal(size=(n, 1))).add_prefix("x")
    time = rng.exponential(np.exp(X.x1 - X.x0))
    cause = np.where(rng.random(n) < 0.2, np.nan, rng.integers(0, 3, n))
    return (
        X,
        make_target(time, cause=cause, unknown=np.nan, cluster=np.arange(n) // 10),
        rng.random(n) < 0.7,
    )


def as_if_large(monkeypatch):
    monkeypatch.setattr(_newton, "_MANY_CELLS", 0)
    monkeypatch.setattr(_equation, "_MANY_COLUMNS", 0)
    monkeypatch.setattr(_blocks, "_CACHED_CELLS", 1)
    monkeypatch.setattr(_blocks, "_LEAST_ROWS", 37)


@pytest.mark.parametrize(
    "model",
    [
        CauseSpecificCox(),
        CauseSpecificCox(omit=["x3"], alpha=2.0),
        TwoPhaseCox(),
        RankAFT(cause=1),
        MeasurementErrorCox(cause=1, noise_model=KnownNoise(["x0"], 0.1), omit=["x3"]),
    ],
    ids=lambda model: type(model).__name__,
)
def test_blocks_and_an_updated_information_change_nothing(model, monkeypatch):
    X, y, measured = cohort()
    X = X.assign(x0=X.x0.where(measured)) if isinstance(model, TwoPhaseCox) else X
    coef, influence = model.fit(X, y).coef_, model.influence_
    as_if_large(monkeypatch)
    assert_allclose(model.fit(X, y).coef_, coef, atol=1e-9)
    assert_allclose(model.influence_, influence, atol=1e-9)
    assert np.all(model.n_iter_ > 0)


def test_an_infinite_coefficient_is_still_seen(monkeypatch):
    X, y, _ = cohort()
    as_if_large(monkeypatch)
    X["spared"] = ~y["event"] & (np.arange(len(X)) % 2 == 0)
    with pytest.warns(ConvergenceWarning, match="'spared'"):
        model = CauseSpecificCox().fit(X, make_target(y["time"], y["event"]))
    assert_array_equal(np.isnan(model.coef_se_), X.columns == "spared")


@pytest.mark.parametrize(("column", "fault"), [("x0 - x1", "collinear"), ("0 * x0", "constant")])
def test_columns_that_cannot_be_told_apart_are_still_refused(column, fault, monkeypatch):
    X, y, _ = cohort()
    as_if_large(monkeypatch)
    with pytest.raises(ValueError, match=f"'extra' .* {fault}|'extra' is {fault}"):
        CauseSpecificCox().fit(X.assign(extra=X.eval(column)), y)


@pytest.mark.parametrize("code", [999, -99])
def test_a_missing_code_far_down_a_long_column(code):
    X, y, _ = cohort(5000, 2)
    X.loc[4000:4005, "x0"] = code
    with pytest.warns(UserWarning, match=f"holds {code} in 6 rows"):
        CauseSpecificCox().fit(X, make_target(y["time"], y["event"]))


@pytest.mark.parametrize("shape", [(9000,), (9000, 1), (9000, 7), (3000, 40), (0, 2), (5, 2, 3)])
def test_running_totals_are_numpys_to_the_last_digit(shape):
    values = np.random.default_rng(0).normal(size=shape)
    assert_array_equal(running_total(values)[1:], values.cumsum(axis=0))


@pytest.mark.parametrize("least", [-1, 0, 1e-3])
def test_a_gram_matrix_under_weights_of_any_sign(least):
    rng = np.random.default_rng(0)
    X, weight = rng.normal(size=(9000, 7)), rng.normal(size=9000).clip(least)
    assert_allclose(weighted_gram(X, weight), (X.T * weight) @ X, atol=1e-9)


def test_a_constant_far_from_zero_becomes_zero():
    X = np.column_stack([np.full(9001, 1e9 / 3), 1e9 + np.arange(9001) % 3])
    values = standardize(X, np.zeros(9001, dtype=int), 1).values
    assert not values[:, 0].any()
    assert_allclose([values[:, 1].mean(), values[:, 1].std()], [0, 1], atol=1e-12)


@pytest.mark.parametrize(
    "values",
    [
        [3, -1, 3, 0],
        [1, 1, 2, 7],
        [2**63 - 1, -(2**63), 0],
        [2**62 + 1, 2**62, 2**62 + 1],
        [0.5, np.nan, 0.5, np.nan],
        np.array([120, -120, 120], dtype=np.int8),
        ["b", "a", "b"],
        [],
    ],
)
def test_distinct_values_are_numpys(values):
    values = np.asarray(values)
    for own, expected in zip(distinct(values), np.unique(values, return_inverse=True), strict=True):
        assert_array_equal(own, expected)


@pytest.mark.parametrize("n_values", [3, 10**6])
def test_joint_codes_follow_the_sorted_rows(n_values):
    columns = np.random.default_rng(0).integers(n_values, size=(200, 4))
    assert_array_equal(
        joint_codes(columns), np.unique(columns, axis=0, return_inverse=True)[1].ravel()
    )
