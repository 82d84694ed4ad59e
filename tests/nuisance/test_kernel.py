"""The smoothers against equations (10) and (13) of Qiu et al. (2019), written out."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from sksurvmiss import CauseSpecificCox, RankAFT
from sksurvmiss.nuisance import (
    KernelClassifier,
    KernelRegressor,
    SlicedInverseRegression,
    SmootherWarning,
)
from tests.cohorts import make_cohort, target
from tests.reference.literal_rank import nadaraya_watson


def draw(n, n_continuous):
    rng = np.random.default_rng(0)
    X = np.column_stack([rng.integers(0, 3, n), rng.uniform(0, 5, (n, n_continuous))])
    return X, np.sin(X.sum(axis=1)) + rng.normal(size=n), rng.uniform(0.5, 1.5, n)


def deviations(X, weight):
    return np.sqrt(np.average((X - np.average(X, 0, weight)) ** 2, 0, weight))


@pytest.mark.parametrize(("n", "n_continuous"), [(90, 0), (200, 1), (2000, 1), (600, 2), (900, 3)])
@pytest.mark.parametrize("order", [2, 4])
@pytest.mark.parametrize("kernel", ["epanechnikov", "gaussian"])
def test_regression(kernel, order, n, n_continuous):
    X, y, weight = draw(n, n_continuous)
    h = 0.8 * deviations(X, weight) * (np.arange(X.shape[1]) > 0)
    bandwidth = 0.8 * (1 if kernel == "gaussian" else np.sqrt(5))
    model = KernelRegressor(bandwidth=bandwidth, kernel=kernel, order=order).fit(X, y, weight)
    expected, _ = nadaraya_watson(X, X, y, weight, h=h, name=kernel, order=order)
    assert_allclose(model.predict(X), expected, atol=1e-8)


@pytest.mark.parametrize("kernel", ["epanechnikov", "gaussian"])
def test_many_rows_with_far_outliers(kernel):
    rng = np.random.default_rng(0)
    X = np.exp(rng.normal(size=(12_000, 2)))
    y, weight = np.log(X).sum(axis=1), np.ones(len(X))
    model = KernelRegressor(bandwidth=0.7, kernel=kernel).fit(X, y)
    rows = np.argsort(X.max(axis=1))[np.r_[:12_000:200, -40:0]]
    h = 0.7 * X.std(axis=0) / (1 if kernel == "gaussian" else np.sqrt(5))
    expected, _ = nadaraya_watson(X[rows], X, y, weight, h=h, name=kernel)
    assert_allclose(model.predict(X)[rows], expected, atol=1e-7)


@pytest.mark.parametrize(("n_continuous", "order", "power"), [(1, 2, 1 / 3), (2, 4, 1 / 5)])
def test_the_papers_rule(n_continuous, order, power):
    X, y, _ = draw(300, n_continuous)
    labels = np.array(["a", "b", "c"])[np.digitize(y, [-0.5, 0.5])]
    model = KernelClassifier().fit(X, labels)
    h = 4 * X.std(axis=0) * 300**-power * (np.arange(X.shape[1]) > 0)
    shares = [nadaraya_watson(X, X, labels == c, 1, h=h, order=order)[0] for c in "abc"]
    expected = np.maximum(shares, 0) / np.maximum(shares, 0).sum(axis=0)
    assert model.order_ == order
    assert_allclose(model.predict_proba(X), expected.T, atol=1e-10)
    assert_array_equal(model.predict(X), model.classes_[expected.argmax(axis=0)])


def test_cross_validation_minimises_the_leave_one_out_error():
    X, y, weight = draw(150, 1)
    X, weight = X[:, 1:], weight / weight.mean()
    y = np.sin(3 * X[:, 0]) + 0.2 * y

    def error(bandwidth):
        h, others = bandwidth * deviations(X, weight) / np.sqrt(5), weight * (1 - np.eye(len(X)))
        return weight @ (y - nadaraya_watson(X, X, y, others, h=h)[0]) ** 2

    chosen = KernelRegressor(bandwidth="cv").fit(X, y, weight).bandwidth_[0]
    assert chosen < KernelRegressor().fit(X, y).bandwidth_[0] / 2
    assert error(chosen) < min(error(chosen * np.sqrt(2)), error(chosen * 2))
    assert not error(chosen / np.sqrt(2)) < error(chosen)


def test_bandwidths_by_column_and_discrete_columns():
    X, y, _ = draw(200, 2)
    frame = pd.DataFrame(X, columns=["group", "a", "b"])
    for bandwidth in ([1, 2], [9, 1, 2], [0, 1, 2]):
        assert KernelRegressor(bandwidth=bandwidth).fit(X, y).bandwidth_.tolist() == [0, 1, 2]
    assert KernelRegressor(bandwidth=1, discrete=[]).fit(X, y).bandwidth_.tolist() == [1, 1, 1]
    assert KernelRegressor(bandwidth=1, discrete="b").fit(frame, y).bandwidth_.tolist() == [1, 1, 0]
    several = KernelRegressor(bandwidth=2).fit(X, np.column_stack([y, 2 * y])).predict(X)
    assert_allclose(several, np.outer(KernelRegressor(bandwidth=2).fit(X, y).predict(X), [1, 2]))


@pytest.mark.parametrize("kernel", ["epanechnikov", "gaussian"])
def test_an_empty_window_widens(kernel):
    X, y, weight = draw(200, 1)
    model = KernelRegressor(kernel=kernel).fit(X, y, weight)
    new = [[1, 2.5], [1, 1e300], [7, 2.5]]
    assert model.is_empty(new).tolist() == [False, True, True]
    with pytest.warns(SmootherWarning, match="empty for 2 of 3 rows"):
        predicted = model.predict(new)
    assert_allclose(
        predicted[1:],
        [np.average(y, weights=weight * (X[:, 0] == 1)), np.average(y, weights=weight)],
    )


def test_fourth_order_predictions_are_bounded():
    X, y = np.linspace(0, 1, 50)[:, None], np.arange(50) >= 25
    with pytest.warns(SmootherWarning, match="left the possible range"):
        chance = KernelClassifier(bandwidth=2, order=4).fit(X, y).predict_proba(X)[:, 1]
    with pytest.warns(SmootherWarning, match="left the possible range"):
        mean = KernelRegressor(bandwidth=2, order=4).fit(X, y).predict(X)
    raw, _ = nadaraya_watson(X, X, y, 1, h=2 * X.std(axis=0) / np.sqrt(5), order=4)
    assert_allclose([chance, mean], [raw.clip(0, 1)] * 2, atol=1e-12)


def test_many_continuous_columns_point_to_a_reduction():
    X, y, _ = draw(100, 4)
    with pytest.warns(SmootherWarning, match="4 continuous columns.*SlicedInverseRegression"):
        KernelRegressor().fit(X, y)


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"bandwidth": 0}, "`bandwidth` must be 'auto', 'cv'"),
        ({"bandwidth": "silverman"}, "`bandwidth` must be 'auto', 'cv'"),
        ({"bandwidth": [1, -1]}, "`bandwidth` must be 'auto', 'cv'"),
        ({"bandwidth": [1] * 5}, "5 values, but X has 3 columns, 2 of them continuous"),
        ({"kernel": "box"}, "`kernel` must be one of"),
        ({"order": 3}, "`order` must be one of"),
        ({"discrete": "age"}, "`discrete` names the column 'age'"),
    ],
)
def test_bad_arguments(parameters, message):
    with pytest.raises(ValueError, match=message):
        KernelRegressor(**parameters).fit(*draw(100, 2))


def check_influence(model, X, y):
    influence, direction = (
        clone(model).fit(X, y).influence_,
        np.random.default_rng(0).normal(size=len(X)),
    )
    up, down = (clone(model).fit(X, y, 1 + step * direction).coef_ for step in (1e-7, -1e-7))
    assert_allclose(direction @ influence, (up - down).ravel() / 2e-7, atol=2e-5)


@pytest.mark.filterwarnings(
    "ignore::sksurvmiss.nuisance.SmootherWarning", "ignore:The estimated weights"
)
@pytest.mark.parametrize(
    "plugin",
    [
        KernelClassifier(),
        KernelClassifier(bandwidth=1, order=4),
        KernelClassifier(bandwidth=0.3),
        KernelClassifier(bandwidth=0.5, kernel="gaussian", order=4),
        make_pipeline(StandardScaler(), KernelClassifier(bandwidth=[1, 2, 0, np.inf])),
    ],
)
@pytest.mark.parametrize("cv", [None, 2])
@pytest.mark.parametrize("method", ["imputation", "ipw"])
def test_influence_through_bounds_and_empty_windows(plugin, cv, method):
    data = make_cohort(n_causes=3)
    model = CauseSpecificCox(
        method=method, cause_model=plugin, missingness_model=plugin, auxiliary="marker", cv=cv
    )
    check_influence(model, data[["x", "z", "marker"]], target(data))


def test_influence_through_two_indices():
    data = make_cohort(n_causes=3)
    plugin = make_pipeline(SlicedInverseRegression(n_components=2), KernelClassifier(bandwidth=2))
    model = RankAFT(cause=2, bandwidth=0.3, cause_model=plugin, auxiliary="marker")
    check_influence(model, data[["x", "z", "marker"]], target(data))


def test_a_smoothers_weights_are_bounded_with_a_warning():
    data = make_cohort()
    model = RankAFT(cause=1, method="ipw", missingness_model=KernelClassifier(bandwidth=0.4), cv=3)
    with pytest.warns(SmootherWarning), pytest.warns(UserWarning, match="held down to that bound"):
        model.fit(data[["x", "z"]], target(data))
    assert np.isfinite(model.coef_se_).all()


def test_the_residual_test_needs_a_parametric_model():
    data = make_cohort()
    model = RankAFT(cause=1, cause_model=KernelClassifier(bandwidth=3)).fit(
        data[["x"]], target(data)
    )
    with pytest.raises(ValueError, match="parametric `cause_model`"):
        model.cause_model_test()


def test_a_long_tail_spoils_the_rule():
    time = pd.DataFrame({"time": np.exp(2 * np.random.default_rng(0).normal(size=500))})
    with pytest.warns(SmootherWarning, match="far tail of column 'time'"):
        KernelRegressor().fit(time, np.log(time["time"]))
