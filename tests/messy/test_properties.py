"""On small arbitrary data, a fit gives sound numbers or says in our words why it cannot."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, Phase, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from sklearn.base import clone

import sksurvmiss
from sksurvmiss import TwoPhaseCox, make_target, predict_curves
from tests.cohorts import UNKNOWN
from tests.messy.models import MODELS, Model

PACKAGE = Path(sksurvmiss.__file__).parent
METHODS = ("imputation", "aipw", "ipw", "complete_case")
TIMES = np.array([0, 0.5, 1, 2, 5, 30])
NUMBER = st.one_of(st.sampled_from([0.0, 1.0]), st.integers(-500, 500).map(lambda k: k / 100))
COLUMNS = {
    "time": st.one_of(st.integers(1, 4).map(float), st.integers(1, 2000).map(lambda k: k / 100)),
    "status": st.sampled_from([1, 0, 2, UNKNOWN]),
    "x": NUMBER,
    "proxy": NUMBER,
    "b": NUMBER,
    "measured": st.sampled_from([True, True, False]),
    "arm": st.sampled_from(["control", "drug"]),
    "site": st.sampled_from(["north", "south"]),
    "cluster": st.integers(0, 11),
    "weight": st.sampled_from([1, 2, 0.01, 0, 50]),
    "entry": st.sampled_from([0, 0.5, 0.9]),
}


@st.composite
def cohorts(draw):
    """Draw most columns from a seed, so that many cohorts can be fitted, and the rest freely."""
    n, rng = draw(st.integers(2, 40)), np.random.default_rng(draw(st.integers(0, 10**6)))
    x, proxy, b = rng.normal(size=(3, n))
    data = pd.DataFrame({"x": x, "proxy": proxy, "b": b, "time": rng.exponential(3, n)}).assign(
        status=rng.choice([0, 1, 2, UNKNOWN], n),
        measured=rng.random(n) < 0.7,
        arm=rng.choice(["control", "drug"], n),
        site="north",
        cluster=np.arange(n),
        weight=1.0,
        entry=0.0,
    )
    for name in draw(st.lists(st.sampled_from(list(COLUMNS)), unique=True)):
        data[name] = draw(st.lists(COLUMNS[name], min_size=n, max_size=n))
    b = data["b"].where(data["measured"])
    return data.assign(b=b, v=b, event=data["status"] > 0, entry=data["entry"] * data["time"])


def is_raised_by_us(error):
    """An error of NumPy's own also ends in our frames, but on a line that is no `raise`."""
    last = pytest.ExceptionInfo.from_exception(error).traceback[-1]
    return PACKAGE in Path(last.path).parents and str(last.statement).lstrip().startswith("raise")


def check_fit(estimator, X, y):
    """Check the probabilities, and return the numbers that may be NaN only after a warning."""
    fitted = estimator.fit(X, y)
    fitted.summary()
    profiles = X[y["weight"] > 0][:3]
    assert np.isfinite(fitted.predict(profiles)).all()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "`times` reaches")
        survival = fitted.predict_survival_function(profiles, times=TIMES)
        assert ((survival >= 0) & (survival <= 1)).all()
        assert (np.diff(survival) <= 1e-12).all()
        if hasattr(fitted, "predict_cumulative_incidence"):
            chances = fitted.predict_cumulative_incidence(profiles, TIMES)
            assert ((chances >= 0) & (chances <= 1)).all()
            assert (np.diff(chances[:, 1:]) >= -1e-12).all()
            assert_allclose(chances.sum(axis=1), 1)
            assert_allclose(chances[:, 0], survival)
        curves = predict_curves(fitted, profiles[:1], kind="survival", times=TIMES)
    assert_allclose(curves["estimate"], survival[0], atol=1e-9)
    assert not ((curves.lower > curves.estimate + 1e-12) | (curves.upper > 1)).any()
    assert not ((curves.upper < curves.estimate - 1e-12) | (curves.lower < 0)).any()
    return np.r_[fitted.coef_.ravel(), fitted.coef_se_.ravel(), curves["se"], fitted.score(X, y)]


@pytest.fixture(autouse=True)
def same_examples_in_every_run(monkeypatch):
    """Hypothesis also draws constants from the loaded modules, which vary with the tests' order."""
    provider = "hypothesis.internal.conjecture.providers.HypothesisProvider"
    monkeypatch.setattr(f"{provider}._maybe_draw_constant", lambda *_, **__: None, raising=False)


def test_the_curves_of_a_diverged_fit_are_nan_with_no_warning_of_overflow():
    rng = np.random.default_rng(8)
    x, _, b = rng.normal(size=(3, 7))
    X = pd.DataFrame({"x": x, "drug": [0, 0, 0, 0, 1, 0, 1], "b": np.r_[b[:5], np.nan, np.nan]})
    y = make_target(rng.exponential(3, 7), np.arange(7) != 4)
    with pytest.warns(UserWarning, match="may be infinite|were measured|one subject only"):
        fitted = TwoPhaseCox().fit(X, y)
    with pytest.warns(UserWarning, match="subjects"):
        curves = predict_curves(fitted, X[:1], kind="survival", times=[0.5, 1])
    assert curves["se"].isna().all()


TWO_HOLES = Model(TwoPhaseCox(cause=1, auxiliary="proxy"), ["x", "b", "proxy"])


@pytest.mark.parametrize("model", [*MODELS, TWO_HOLES], ids=str)
@settings(
    max_examples=40,
    derandomize=True,
    database=None,
    deadline=None,
    phases=[Phase.generate],  # to shrink a failure takes many minutes
    suppress_health_check=list(HealthCheck),
)
@given(data=cohorts(), choices=st.data())
def test_sound_results_or_a_reason(model, data, choices):
    method = choices.draw(st.sampled_from(getattr(model.estimator, "_methods", METHODS)))
    entry = data["entry"] if data["entry"].any() and str(model) != "RankAFT" else None
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "`censored=0` matches none")
        y = model.target(data, weight=data["weight"], entry=entry)
    estimator, numbers = clone(model.estimator).set_params(method=method), np.zeros(1)
    with warnings.catch_warnings(record=True, action="always") as caught:
        try:
            numbers = check_fit(estimator, data[model.columns], y)
        except ValueError as error:
            if not is_raised_by_us(error):
                raise
    # Our warnings point at their caller, which is this file.
    assert [str(each.message) for each in caught if each.filename != __file__] == []
    reasons = [
        each
        for each in caught
        if not str(each.message).startswith(("The information on", "This is net"))
    ]
    assert reasons or np.isfinite(numbers).all()
