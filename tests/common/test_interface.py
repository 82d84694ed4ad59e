"""Cloning, pickling, parameters, searches, and inputs that stay as they were."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from sksurvmiss import CauseSpecificCox, RankAFT, nuisance, predict_curves
from sksurvmiss.estimators._base import _DEFAULTS
from sksurvmiss.model_selection import SurvivalKFold
from tests.cohorts import logistic
from tests.common.cases import ESTIMATORS, each_case


def test_the_estimators_are_found():
    assert {CauseSpecificCox, RankAFT} <= set(ESTIMATORS)


@each_case()
def test_clone_and_pickle(case):
    data = case.data()
    model, (X, y) = case.fit(data), case.inputs(data)
    with pytest.raises(NotFittedError):
        clone(model).summary()
    summary, curves = model.summary(), case.curves(model, data[:1], case.plain_kind)
    for copy in (pickle.loads(pickle.dumps(model)), clone(model).fit(X, y)):
        pd.testing.assert_frame_equal(copy.summary(), summary)
        pd.testing.assert_frame_equal(case.curves(copy, data[:1], case.plain_kind), curves)
        assert_array_equal(copy.predict(X), model.predict(X))


@each_case()
def test_inputs_and_parameters_are_left_unmodified(case):
    data = case.data()
    estimator, (X, y), weight = clone(case.estimator), case.inputs(data), data.weight.to_numpy()
    before = pickle.dumps((X, y, weight, estimator.get_params()))
    estimator.fit(X, y, sample_weight=weight).score(X, y, sample_weight=weight)
    predict_curves(estimator, X[:1], kind=case.plain_kind, times=[0.5])
    old_X, old_y, old_weight, old_parameters = pickle.loads(before)
    pd.testing.assert_frame_equal(X, old_X)
    assert_array_equal(y, old_y)
    assert_array_equal(weight, old_weight)
    assert repr(estimator.get_params()) == repr(old_parameters)
    assert not any(hasattr(value, "classes_") for value in estimator.get_params().values())


@each_case()
def test_a_fit_does_not_change_with_later_edits(case):
    data = case.data()
    X, y = case.inputs(data)
    X = X.copy()
    model = clone(case.estimator).fit(X, y)
    expected = case.curves(model, data[:1], case.plain_kind)
    X.loc[:, "x"], y["time"], y["event"] = 0.0, 1.0, False
    model.set_params(method="ipw", strata=None, variance="jackknife")
    pd.testing.assert_frame_equal(case.curves(model, data[:1], case.plain_kind), expected)


@each_case(lambda case: "site" in case.columns)
def test_polars_frames(case):
    data = case.data()
    X, y = case.inputs(data)
    frame = pl.DataFrame({name: X[name].tolist() for name in X})
    model = clone(case.estimator).fit(frame, y)
    pd.testing.assert_frame_equal(model.summary(), case.fit(data).summary())
    assert model.score(frame, y) == model.score(X, y)


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_nested_parameters(estimator):
    roles = [name for name in estimator().get_params() if name.endswith(("_model", "smoother"))]
    for role in roles:
        default = _DEFAULTS[role]
        model = estimator(**{role: logistic()}).set_params(**{f"{role}__C": 2.0})
        assert clone(model).get_params()[f"{role}__C"] == 2.0
        assert (
            estimator().set_params(**{role: logistic(), f"{role}__C": 3.0}).get_params()[role].C
            == 3
        )
        assert default in nuisance.__all__
        with pytest.raises(ValueError, match=f"`{role}` is None.*nuisance.{default}"):
            estimator().set_params(**{f"{role}__C": 2.0})


@each_case(lambda case: case.name == f"{type(case.estimator)().method}-default")
def test_search_over_a_pipeline(case):
    data = case.data()
    X, y = case.inputs(data)
    pipeline = make_pipeline(StandardScaler().set_output(transform="pandas"), clone(case.estimator))
    grid = {
        f"{pipeline.steps[-1][0]}__method": [
            case.estimator.method,
            "naive" if hasattr(case.estimator, "noise_model") else "complete_case",
        ]
    }
    search = GridSearchCV(pipeline, grid, cv=SurvivalKFold(3), error_score="raise").fit(X, y)
    assert (search.cv_results_["mean_test_score"] > 0.5).all()
    direct = clone(search.best_estimator_[-1]).fit(X, y)
    curves = [predict_curves(model, X[:2], kind=case.plain_kind) for model in (search, direct)]
    assert_allclose(*(np.asarray(table, dtype=float) for table in curves), rtol=1e-6)
