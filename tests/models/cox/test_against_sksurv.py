"""On complete data the estimator stands in for scikit-survival's Cox model."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sksurv.functions import StepFunction
from sksurv.linear_model import CoxPHSurvivalAnalysis
from sksurv.util import Surv

from sksurvmiss import CauseSpecificCox, to_sksurv
from tests.cohorts import make_cohort, target

DATA = make_cohort(tied=True)
X = DATA[["x", "z"]]
Y = Surv.from_arrays(DATA.full_status > 0, DATA.time, "died", "years")


@pytest.mark.parametrize("alpha", [0.0, 5.0])
@pytest.mark.parametrize("ties", ["breslow", "efron"])
def test_coefficients_predictions_and_score(ties, alpha):
    ours = CauseSpecificCox(ties=ties, alpha=alpha).fit(X, Y)
    theirs = CoxPHSurvivalAnalysis(ties=ties, alpha=alpha, tol=1e-14).fit(X, Y)
    assert ours.coef_.shape == ours.coef_se_.shape == (2,)
    assert_allclose(ours.coef_, theirs.coef_, rtol=1e-7)
    assert_allclose(ours.predict(X), theirs.predict(X), atol=1e-7)
    assert_allclose(ours.score(X, Y), theirs.score(X, Y), rtol=1e-12)


@pytest.mark.parametrize("curve", ["survival", "cumulative_hazard"])
def test_curves(curve):
    ours, theirs = CauseSpecificCox().fit(X, Y), CoxPHSurvivalAnalysis(tol=1e-14).fit(X, Y)
    predict, expect = (getattr(model, f"predict_{curve}_function") for model in (ours, theirs))
    assert_array_equal(ours.unique_times_, theirs.unique_times_)
    assert_allclose(predict(X, return_array=True), expect(X, return_array=True), rtol=1e-7)
    times = np.array([0.1, 0.25, 1.0])
    for function, expected in zip(predict(X[:3]), expect(X[:3]), strict=True):
        assert isinstance(function, StepFunction)
        assert_allclose(function(times), expected(times), rtol=1e-7)
        assert_allclose(function(0.25), expected(0.25), rtol=1e-7)


def test_functions_keep_their_initial_value_before_the_first_time():
    model = CauseSpecificCox().fit(X, Y)
    assert model.predict_survival_function(X[:1])[0](0.01) == 1
    assert model.predict_cumulative_hazard_function(X[:1])[0](0.01) == 0


def test_each_cause_is_a_cox_model_with_the_others_censored():
    y = target(DATA, status="full_status")
    model = CauseSpecificCox(cause=2).fit(X, y)
    theirs = CoxPHSurvivalAnalysis(tol=1e-14).fit(X, to_sksurv(y, cause=2))
    assert_allclose(model.coef_[1], theirs.coef_, rtol=1e-7)
    assert_allclose(model.score(X, y), theirs.score(X, to_sksurv(y, cause=2)), rtol=1e-12)
