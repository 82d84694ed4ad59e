"""Labels, cause columns, tables, tests, the jackknife and the score."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.base import clone
from sklearn.naive_bayes import GaussianNB

from sksurvmiss import CauseSpecificCox, make_target
from sksurvmiss.datasets import make_clustered_causes
from tests.cohorts import UNKNOWN, logistic, make_cohort, target

DATA = make_cohort(n_causes=3)
X, Y = DATA[["x", "z"]], target(DATA)


@pytest.mark.parametrize("labels", [("c", "a", "b"), (2.5, 0.5, 1.5)])
def test_labels_only_reorder_the_causes(labels):
    status = DATA.status.map({0: "none", UNKNOWN: "?", **dict(enumerate(labels, start=1))})
    y = make_target(DATA.time, cause=status, censored="none", unknown="?")
    model, expected = (
        CauseSpecificCox(cause=labels[0]).fit(X, y),
        CauseSpecificCox(cause=1).fit(X, Y),
    )
    assert model.causes_.tolist() == sorted(labels)
    assert_allclose(model.coef_, expected.coef_[[1, 2, 0]])
    assert_allclose(model.coef_se_, expected.coef_se_[[1, 2, 0]])
    assert_allclose(model.score(X, y), expected.score(X, Y))


def test_a_column_left_out_of_a_cause_acts_there_as_an_auxiliary():
    model = CauseSpecificCox(cause_columns={1: ["x"], 3: []}).fit(X, Y)
    table = model.summary()
    assert table.index.tolist() == [(1, "x"), (2, "x"), (2, "z")]
    assert model.coef_[[0, 2, 2], [1, 0, 1]].tolist() == [0, 0, 0]
    assert_allclose(table.loc[1], CauseSpecificCox(auxiliary="z").fit(X, Y).summary().loc[1])
    assert_allclose(table.loc[2], CauseSpecificCox().fit(X, Y).summary().loc[2])


def test_clusters_alone_change_only_the_uncertainty():
    plain, clustered = (CauseSpecificCox().fit(X, y) for y in (Y, target(DATA, "cluster")))
    assert_allclose(clustered.coef_, plain.coef_)
    assert_allclose(
        clustered.influence_, pd.DataFrame(plain.influence_).groupby(DATA.cluster).sum()
    )


@pytest.mark.parametrize("clustered", [False, True])
def test_summary(clustered):
    model = CauseSpecificCox().fit(X, target(DATA, "cluster") if clustered else Y)
    coef, se, table = model.coef_.ravel(), model.coef_se_.ravel(), model.summary(level=0.9)
    law = stats.t(table["df"])
    assert_allclose(table["hazard_ratio"], np.exp(coef))
    assert_allclose(table["lower"], np.exp(coef + law.ppf(0.05) * se))
    assert_allclose(table["upper"], np.exp(coef + law.ppf(0.95) * se))
    assert_allclose(table["p_value"], 2 * law.cdf(-np.abs(coef / se)))
    assert_allclose(model.wald_test("z")["p_value"], table.xs("z", level="term")["p_value"])


def test_wald_test_of_equal_effects():
    model = CauseSpecificCox().fit(X, target(DATA, "cluster"))
    contrast = np.hstack([np.vstack([np.eye(2)] * 2), -np.eye(4)])  # each against the first
    difference = contrast @ model.coef_.ravel()
    f = difference @ np.linalg.solve(contrast @ model.coef_cov_ @ contrast.T, difference) / 4
    dof = (table := model.wald_test(equal_across_causes=True)).df_denominator.item()
    f *= dof / (dof + 3)
    assert_allclose(table, [[f, 4, dof, stats.f.sf(f, 4, dof)]])

    variance = model.coef_cov_[0, 0] + model.coef_cov_[4, 4] - 2 * model.coef_cov_[0, 4]
    pair = model.wald_test("x", cause=[1, 3], equal_across_causes=True)
    assert_allclose(pair["statistic"], (model.coef_[0, 0] - model.coef_[2, 0]) ** 2 / variance)


def test_wald_test_takes_a_categorical_whole_whatever_its_reference():
    group = pd.Categorical(np.array(["a", "b", "c"])[DATA.subject % 3])
    reordered = group.reorder_categories(["c", "a", "b"])
    complete = target(DATA, status="full_status")
    one, other = (CauseSpecificCox().fit(X.assign(g=g), complete) for g in (group, reordered))
    assert one.wald_test("g")["df"].tolist() == [2, 2, 2]
    assert_allclose(one.wald_test("g"), other.wald_test(["g=a", "g=b"]))


@pytest.mark.parametrize("cause_model", [None, GaussianNB()], ids=["default", "opaque"])
def test_jackknife_is_the_spread_of_refits(cause_model):
    data = DATA.assign(cluster=DATA.subject % 7 * (DATA.subject < 200))
    y = target(data, "cluster")
    model = CauseSpecificCox(cause_model=cause_model, informative_cluster_size=True, alpha=2.0)
    refits = [clone(model).fit(X[data.cluster != c], y[data.cluster != c]) for c in range(7)]
    model.set_params(variance="jackknife").fit(X, y)
    assert_allclose(
        model.coef_cov_, 6 * np.cov([r.coef_.ravel() for r in refits], rowvar=False, ddof=0)
    )
    assert model.summary().attrs["notes"] == []


def test_jackknife_is_the_same_in_parallel():
    y = target(DATA.assign(cluster=DATA.subject % 6), "cluster")
    serial, parallel = (
        CauseSpecificCox(variance="jackknife", cause_model=logistic(), n_jobs=n_jobs).fit(X, y)
        for n_jobs in (None, 2)
    )
    assert_allclose(parallel.coef_cov_, serial.coef_cov_, rtol=1e-9)


@pytest.mark.parametrize("cause", [1, 2])
def test_score_with_43_percent_unknown_is_close_to_that_with_none(cause):
    X, y, truth = make_clustered_causes(400, known_intercept=-0.8, random_state=0)
    model = CauseSpecificCox(cause=cause, informative_cluster_size=True).fit(X, y)
    assert model.score(X, y) == pytest.approx(model.score(X, truth.y), abs=0.01)


def test_no_parameter_moves_the_shares_of_the_score():
    # With one covariate, every fit that gets its sign right ranks the rows alike.
    frame = DATA[["x", "marker"]]
    settings = [
        {"auxiliary": "marker"},
        {"auxiliary": "marker", "method": "complete_case"},
        {"auxiliary": "marker", "cause_model": GaussianNB(), "cv": 3},
        {"cause_columns": {1: "x"}, "method": "ipw"},
    ]
    scores = {CauseSpecificCox(cause=1, **s).fit(frame, Y).score(frame, Y) for s in settings}
    assert len(scores) == 1


def test_score_takes_weights_from_the_target_and_the_argument():
    model = CauseSpecificCox(cause=1).fit(X, Y)
    weighted = model.score(X, target(DATA, "weight"))
    assert_allclose(model.score(X, Y, sample_weight=DATA.weight), weighted)
    assert weighted != model.score(X, Y)


def test_score_without_an_event_of_its_cause_is_nan():
    rows = DATA.status != 1
    with pytest.warns(UserWarning, match="No event of cause 1.*SurvivalKFold"):
        assert np.isnan(CauseSpecificCox(cause=1).fit(X, Y).score(X[rows], Y[rows]))
