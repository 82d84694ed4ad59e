"""What each release stored opens, predicts and summarises as it did.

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
    format_2_models,
    inputs,
    read_bootstrap,
    read_model,
    target,
)

FOLDERS = {number: Path(__file__).with_name(f"format_{number}") for number in (1, 2)}
EXPECTED = {n: json.loads((own / "expected.json").read_text()) for n, own in FOLDERS.items()}
DATA = pd.read_csv(Path(__file__).with_name("cohort.csv"))
WRITER = EXPECTED[1]["versions"]["scikit-learn"]
STORED = [(1, name) for name in MODELS] + [(2, name) for name in format_2_models()]

pytestmark = pytest.mark.filterwarnings(
    "ignore::sklearn.exceptions.InconsistentVersionWarning",
    "ignore:This is net survival|The information on",
)
under_the_promise = pytest.mark.xfail(
    sklearn.__version__.split(".")[:2] != WRITER.split(".")[:2],
    reason=f"scikit-learn {WRITER} wrote these pickles",
    strict=False,
)


def load(number, name):
    return pickle.loads((FOLDERS[number] / f"{name}.pickle").read_bytes())


def assert_same(actual, number, name):
    for key, values in EXPECTED[number][name].items():
        if isinstance(values[0], str):
            assert actual[key] == values, key
        elif key.endswith(("lower", "upper", "p_value")) and not np.allclose(actual[key], values):
            # Degrees of freedom are not stored. Most were more, but for curves in format 2 fewer.
            change = np.subtract(actual[key], values) * (-1 if key.endswith("lower") else 1)
            least = -1e-12 if number == 1 else -0.01
            assert ((change > least) & (change < 0.02 + 0.25 * np.abs(values))).all(), key
        else:
            assert_allclose(actual[key], values, rtol=1e-7, atol=1e-12, err_msg=key)


@pytest.mark.parametrize("number", FOLDERS)
def test_the_target(number):
    stored = np.load(FOLDERS[number] / "target.npy", allow_pickle=False)
    assert_array_equal(stored, target(DATA), strict=True)
    assert np.isfinite(sksurvmiss.CauseSpecificCox().fit(DATA[["x"]], stored).coef_se_).all()


@under_the_promise
@pytest.mark.parametrize(("number", "name"), STORED)
def test_a_fitted_model_also_when_stored_again(number, name):
    model = load(number, name)
    for own in (model, pickle.loads(pickle.dumps(model))):
        assert_same(read_model(own, *inputs(DATA, name)), number, name)


@under_the_promise
@pytest.mark.parametrize("name", MODELS)
def test_a_model_that_is_fitted_again(name, monkeypatch):
    X, y = inputs(DATA, name)
    monkeypatch.setattr(_placement, "LEAST_EVENTS", len(X))  # the index as that release fitted it
    assert_allclose(load(1, name).fit(X, y).predict(X[:5]), EXPECTED[1][name]["predict"], rtol=1e-5)


@pytest.mark.parametrize("number", FOLDERS)
def test_a_bootstrap_result(number):
    assert_same(read_bootstrap(load(number, "bootstrap")), number, "bootstrap")


def test_every_estimator_has_a_file():
    stored = {type(model).__name__ for model, _, _ in format_2_models().values()}
    new_in_format_3 = {"TwoPhaseWeighting", "LearnedHazards", "ElasticNetCox"}
    new_in_format_3 |= {"TreatmentWeighting", "CensoringWeighting", "SplineHazards"}
    assert set(sksurvmiss.estimators.__all__) - stored == new_in_format_3


@under_the_promise
def test_a_stored_imputation_keeps_its_own_estimator():
    model, (X, _) = load(2, "imputed_pipeline"), inputs(DATA, "imputed_pipeline")
    model.estimator.set_params(standardscaler="passthrough", causespecificcox__cause="other")
    assert_allclose(model.predict(X[:5]), EXPECTED[2]["imputed_pipeline"]["predict"], rtol=1e-7)
    assert_allclose(np.mean([own[-1].coef_ for own in model.estimators_], axis=0), model.coef_)
