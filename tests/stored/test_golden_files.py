"""What the first release stored opens, predicts and summarises as it did.

The promise is for the scikit-learn that wrote a pickle. Under a later feature release these tests
still run, but a failure is only reported as expected. `.ci/run` also runs them under the writer's.
"""

import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import sklearn
from numpy.testing import assert_allclose, assert_array_equal

import sksurvmiss
from sksurvmiss.models.induced import _placement
from tests.stored.contents import (
    MODELS,
    added_in_format_2,
    inputs,
    read_bootstrap,
    read_model,
    target,
)

FOLDER = Path(__file__).with_name("format_1")
EXPECTED = json.loads((FOLDER / "expected.json").read_text())
DATA = pd.read_csv(Path(__file__).with_name("cohort.csv"))
WRITER = EXPECTED["versions"]["scikit-learn"]

pytestmark = pytest.mark.filterwarnings(
    "ignore::sklearn.exceptions.InconsistentVersionWarning",
    "ignore:This is net survival|The information on",
)
under_the_promise = pytest.mark.xfail(
    sklearn.__version__.split(".")[:2] != WRITER.split(".")[:2],
    reason=f"scikit-learn {WRITER} wrote these pickles",
    strict=False,
)


def load(name):
    return pickle.loads((FOLDER / f"{name}.pickle").read_bytes())


def assert_same(actual, expected):
    for key, values in expected.items():
        if isinstance(values[0], str):
            assert actual[key] == values, key
        elif key.endswith(("lower", "upper", "p_value")) and not np.allclose(actual[key], values):
            # Intervals from leverage have fewer degrees of freedom than those that were stored.
            change = np.subtract(actual[key], values) * (-1 if key.endswith("lower") else 1)
            assert ((change > -1e-12) & (change < 0.02 + 0.25 * np.abs(values))).all(), key
        else:
            assert_allclose(actual[key], values, rtol=1e-7, atol=1e-12, err_msg=key)


def test_the_target():
    stored = np.load(FOLDER / "target.npy", allow_pickle=False)
    assert_array_equal(stored, target(DATA), strict=True)
    assert np.isfinite(sksurvmiss.CauseSpecificCox().fit(DATA[["x"]], stored).coef_se_).all()


@under_the_promise
@pytest.mark.parametrize("name", MODELS)
def test_a_fitted_model(name):
    assert_same(read_model(load(name), *inputs(DATA, name)), EXPECTED[name])


@under_the_promise
@pytest.mark.parametrize("name", MODELS)
def test_a_model_that_is_stored_again(name):
    again = pickle.loads(pickle.dumps(load(name)))
    assert_same(read_model(again, *inputs(DATA, name)), EXPECTED[name])


@under_the_promise
@pytest.mark.parametrize("name", MODELS)
def test_a_model_that_is_fitted_again(name, monkeypatch):
    X, y = inputs(DATA, name)
    monkeypatch.setattr(_placement, "LEAST_EVENTS", len(X))  # the index as that release fitted it
    assert_allclose(load(name).fit(X, y).predict(X[:5]), EXPECTED[name]["predict"], rtol=1e-5)


@under_the_promise
@pytest.mark.parametrize("name", added_in_format_2())
def test_a_model_of_format_2(name):
    folder = FOLDER.with_name("format_2")
    model = pickle.loads((folder / f"{name}.pickle").read_bytes())
    expected = json.loads((folder / "expected.json").read_text())[name]
    assert_same(read_model(model, *inputs(DATA, name)), expected)


def test_a_bootstrap_result():
    assert_same(read_bootstrap(load("bootstrap")), EXPECTED["bootstrap"])


def test_every_estimator_has_a_file():
    stored = {type(model).__name__ for model, _, _ in (MODELS | added_in_format_2()).values()}
    assert set(sksurvmiss.estimators.__all__) <= stored
