"""The reading of X, seen through an estimator."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.compose import make_column_selector

from sksurvmiss import CauseSpecificCox
from tests.cohorts import make_cohort, target

DATA = make_cohort()
X, Y = DATA[["x", "marker", "site"]], target(DATA)


def fit(X, **parameters):
    return CauseSpecificCox(cause=1, **parameters).fit(X, Y)


@pytest.mark.parametrize(
    "chosen",
    [
        "marker",
        1,
        [-2],
        slice(1, 2),
        slice("marker", "marker"),
        np.array([False, True, False]),
        make_column_selector("^mark"),
    ],
)
def test_ways_of_choosing_columns(chosen):
    model = fit(X, auxiliary=chosen)
    assert model.coef_names_.tolist() == ["x", "site=south"]
    assert_allclose(model.coef_, fit(X, auxiliary=["marker"]).coef_)


def test_an_array_is_read_like_its_frame():
    numeric = X.assign(site=X.site == "south")
    model = fit(numeric.to_numpy(dtype=float), auxiliary=[1])
    assert model.coef_names_.tolist() == ["x0", "x2"]
    assert not hasattr(model, "feature_names_in_")
    assert_allclose(model.coef_, fit(X, auxiliary="marker").coef_)


def test_a_categorical_is_coded_against_its_first_category_in_place():
    site = pd.Categorical(X.site, categories=["unused", "south", "north"])
    model = fit(X.assign(site=site)[["site", "x"]])
    assert model.coef_names_.tolist() == ["site=north", "x"]
    assert_allclose(model.coef_, fit(X[["site", "x"]]).coef_ * [-1, 1])


def test_prediction_goes_by_name_and_needs_no_auxiliary():
    model = fit(X, auxiliary="marker")
    expected = np.column_stack([X.x, X.site == "south"]) @ model.coef_[0]
    assert_allclose(model.predict(X[["site", "x"]]), expected)
    assert_allclose(model.predict(X.assign(marker=np.nan)), expected)
    assert_allclose(model.predict(X[X.site == "south"]), expected[X.site == "south"])


def test_names_lost_after_the_fit_bring_a_warning():
    model = fit(X[["x", "marker"]])
    with pytest.warns(UserWarning, match="X has no column names"):
        risk = model.predict(X[["x", "marker"]].to_numpy())
    assert_allclose(risk, model.predict(X))


def test_an_auxiliary_may_be_nan_on_censored_rows():
    holed = X.assign(marker=X.marker.where(Y["event"]))
    assert_allclose(fit(holed, auxiliary="marker").coef_, fit(X, auxiliary="marker").coef_)


def test_strata_are_the_combinations_of_their_columns():
    joined = X.assign(site=X.site + DATA.z.astype(str))
    separate = fit(X.assign(z=DATA.z), strata=["site", "z"])
    assert_allclose(separate.coef_, fit(joined, strata="site").coef_)


def with_value(column, value):
    return X.assign(**{column: X[column].mask(X.index == 3, value)})


@pytest.mark.parametrize(
    ("frame", "parameters", "message"),
    [
        (with_value("x", np.nan), {}, "'x' is NaN in 1 row.*TwoPhaseCox or AdditiveHazards"),
        (with_value("site", None), {}, "Covariate 'site' is NaN"),
        (with_value("site", None), {"strata": "site"}, "`strata` column 'site' is NaN"),
        (with_value("x", np.inf), {}, "'x' is infinite"),
        (X.assign(marker=np.nan), {"auxiliary": "marker"}, "Auxiliary 'marker' is NaN"),
        (X.assign(x=["<0.1", *X.x[1:].astype(str)]), {}, "'x' looks numeric.*'<0.1'"),
        (X.assign(x=pd.Timestamp("2020")), {}, "'x' holds datetime"),
        (X.set_axis(["a", "a", "b"], axis=1), {}, "more than one column 'a'"),
        (X, {"auxiliary": "marke"}, "`auxiliary` names the column 'marke'"),
        (X, {"strata": 3}, "`strata` asks for position 3"),
        (X, {"strata": [True, False]}, "mask of length 2"),
        (np.ones((len(X), 2)), {"strata": "site"}, "set_output.*verbose_feature_names_out"),
        (X[1:], {}, "X has 239 rows, but y has 240"),
    ],
)
def test_bad_columns_in_fit(frame, parameters, message):
    with pytest.raises(ValueError, match=message):
        fit(frame, **parameters)


@pytest.mark.parametrize(
    ("frame", "parameters", "message"),
    [
        (with_value("site", "east"), {}, "'site' holds 'east', not seen in `fit`"),
        (with_value("site", "east"), {"strata": "site"}, "'site' holds 'east'"),
        (X.drop(columns="x"), {}, "lacks the column 'x'"),
        (X.assign(x="high"), {}, "'x' held numbers in `fit`"),
        (with_value("x", np.nan), {}, "'x' is NaN"),
    ],
)
def test_bad_columns_in_prediction(frame, parameters, message):
    with pytest.raises(ValueError, match=message):
        fit(X, **parameters).predict_survival_function(frame)
