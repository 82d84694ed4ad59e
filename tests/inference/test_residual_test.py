import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.naive_bayes import GaussianNB

from sksurvmiss import CauseSpecificCox
from sksurvmiss.datasets import make_clustered_causes
from tests.cohorts import UNKNOWN, logistic, make_cohort, target, unit_derivatives
from tests.reference import literal

DATA = make_cohort(n_causes=3, tied=True).assign(cluster=lambda d: d.subject % 30)
X = DATA[["x", "z"]]


def test_it_matches_literal_residuals_and_their_numerical_influence():
    status, time = DATA.status.to_numpy(), DATA.time.to_numpy()
    known = (status > 0) & (status != UNKNOWN)
    reached = time <= np.unique(time[known])[:, None]

    def process(scale):
        weight = DATA.weight.to_numpy() * scale
        rho = literal.class_probabilities(DATA[["time", "x", "z"]], status, weight, known)
        residual = (weight * known)[:, None] * ((status[:, None] == [1, 2, 3]) - rho)
        return (reached @ residual).T / weight.sum()

    influence = unit_derivatives(process, DATA.cluster, range(30), step=1e-4)
    spread = np.linalg.norm(influence, axis=0).max(axis=1, keepdims=True)
    draws = np.tensordot(np.random.default_rng(0).standard_normal((10_000, 30)), influence, 1)
    mass = (DATA.weight * known).groupby(DATA.cluster).sum()
    dof = mass.sum() ** 2 / (mass @ mass)
    scale = np.sqrt(np.random.default_rng(1).chisquare(dof, 10_000) / dof)
    suprema = np.abs(draws / spread).max(axis=(1, 2)) / scale

    model = CauseSpecificCox(cause_model=logistic()).fit(X, target(DATA, "cluster", "weight"))
    test = model.cause_model_test(random_state=1)
    assert_allclose(test.curves["estimate"], process(1).ravel(), atol=1e-10)
    # The two centre their influence differently, by terms that vanish with the residuals.
    assert_allclose(test.statistic, np.abs(process(1) / spread).max(), rtol=0.02)
    assert test.p_value == pytest.approx(np.mean(suprema >= test.statistic), abs=0.03)


def test_it_finds_a_wrong_time_trend_that_the_default_follows():
    X, y, _ = make_clustered_causes(200, scenario=2, random_state=0)
    linear, spline = (
        CauseSpecificCox(cause_model=model, informative_cluster_size=True)
        .fit(X, y)
        .cause_model_test(random_state=0)
        for model in (logistic(), None)
    )
    assert linear.p_value < 0.01 < spline.p_value


def test_a_curve_leaves_the_band_when_the_test_rejects():
    model = CauseSpecificCox().fit(X, target(DATA))
    p_value = model.cause_model_test(along="x", random_state=0).p_value
    for shift, leaves in [(0.005, True), (-0.005, False)]:
        curves = model.cause_model_test(along="x", level=1 - p_value - shift, random_state=0).curves
        assert (curves["estimate"].abs() > curves["band_upper"]).any() == leaves


@pytest.mark.parametrize(
    ("parameters", "along", "message"),
    [
        ({"method": "ipw"}, "time", "no cause model to test"),
        ({"cause_model": GaussianNB()}, "time", "needs a parametric `cause_model`"),
        ({}, "age", "`along` must name a column"),
        ({}, "z", "'z' has only 2 values"),
    ],
)
def test_what_cannot_be_tested(parameters, along, message):
    with pytest.raises(ValueError, match=message):
        CauseSpecificCox(**parameters).fit(X, target(DATA)).cause_model_test(along=along)
