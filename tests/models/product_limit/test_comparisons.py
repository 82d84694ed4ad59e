"""Comparing groups: within strata, as differences and ratios, and where the groups have holes."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from sksurvmiss import (
    AalenJohansen,
    KaplanMeier,
    MultipleImputation,
    TwoPhaseWeighting,
    make_target,
    predict_curves,
    standardize,
)
from tests.cohorts import event_target, make_cohort, with_phase_two

R = json.loads((Path(__file__).parents[2] / "reference" / "stratified.json").read_text())
TRIAL = pd.DataFrame(R["data"])
X, Y = TRIAL[["arm", "centre"]], make_target(TRIAL.time, cause=TRIAL.status)
DATA, TIMES = with_phase_two(make_cohort(600)), [0.2, 0.5]


@pytest.mark.parametrize("kind", ["survival", "hazard", "incidence"])
def test_stratified_tests_are_rs(kind):
    table = AalenJohansen(strata="centre").fit(X, Y).test(kind)
    assert_allclose(table["statistic"], R[kind], rtol=1e-8)
    assert (table["df"] == 2).all()


def test_with_clusters_and_weights_the_stratified_score_is_rs():
    y = make_target(TRIAL.time, TRIAL.status > 0, cluster=TRIAL.cluster, weight=TRIAL.weight)
    row = KaplanMeier(strata="centre").fit(X, y).test().iloc[0]
    score, mass = np.sum(R["scores"], axis=0), TRIAL.groupby("cluster").weight.sum().to_numpy()
    influence = R["scores"] - np.outer(mass / mass.sum(), score)
    chi_squared, dof = score @ np.linalg.solve(influence.T @ influence, score), row.df_denominator
    assert row.statistic == pytest.approx(chi_squared * dof / (2 * (dof + 1)))


def test_strata_leave_the_curves_alone():
    stratified, plain = KaplanMeier(strata="centre").fit(X, Y), KaplanMeier().fit(X[["arm"]], Y)
    pd.testing.assert_frame_equal(stratified.curves([5, 10]), plain.curves([5, 10]))
    assert_allclose(
        *(m.predict_survival_function(X[["arm"]], times=[5]) for m in (stratified, plain))
    )


def test_the_log_rank_test_of_pairs_is_the_sign_test():
    rng = np.random.default_rng(0)
    time, pairs = rng.exponential(size=(200, 2)) * [1, 1.4], np.arange(200).repeat(2)
    frame = pd.DataFrame({"arm": np.tile([0, 1], 200), "pair": pairs})
    table = KaplanMeier(strata="pair").fit(frame, make_target(time.ravel(), pairs >= 0)).test()
    assert table.statistic.item() == pytest.approx(np.sign(np.diff(time)).sum() ** 2 / 200)


@pytest.mark.parametrize("compare", ["difference", "ratio"])
@pytest.mark.parametrize("kind", ["survival", "incidence", "restricted_mean"])
def test_a_comparison_is_that_of_standardize(compare, kind):
    model, options = AalenJohansen().fit(X[["arm"]], Y), {"kind": kind, "compare": compare}
    expected = standardize(model, X[["arm"]], by="arm", times=[5, 10], **options)
    table = model.curves([5, 10], **options)
    assert table["group"].tolist() == ("arm=" + expected["group"]).tolist()
    pd.testing.assert_frame_equal(table.drop(columns="group"), expected.drop(columns="group"))


def test_independent_groups_add_their_variances():
    model = KaplanMeier().fit(X[["arm"]], Y)
    curves, difference = model.curves([10]), model.curves([10], compare="difference")
    assert_allclose(difference.estimate, curves.estimate[1:] - curves.estimate[0])
    assert_allclose(difference.se, np.hypot(curves.se[1:], curves.se[0]))
    with pytest.raises(ValueError, match="Leave out `band`"):
        model.curves(compare="ratio", band="hall_wellner")


def test_known_chances_give_the_weighted_curves_of_the_measured():
    model = TwoPhaseWeighting(KaplanMeier())
    model.fit(DATA[["grade"]], event_target(DATA, "sampling_probability"))
    measured = DATA.dropna(subset="grade").eval("weight = 1 / sampling_probability")
    alone = KaplanMeier().fit(measured[["grade"]], event_target(measured, "weight"))
    columns = ["group", "estimate", "se", "at_risk"]
    pd.testing.assert_frame_equal(model.curves(TIMES)[columns], alone.curves(TIMES)[columns])

    shares = measured.groupby("grade", observed=True).weight.sum() / measured.weight.sum()
    unknown = DATA.loc[DATA.grade.isna(), ["grade"]][:1]
    expected = shares.to_numpy() @ alone.curves(TIMES).estimate.to_numpy().reshape(3, 2)
    assert_allclose(model.predict_survival_function(unknown, times=TIMES)[0], expected)
    assert_allclose(predict_curves(model, unknown, kind="survival", times=TIMES).estimate, expected)


@pytest.fixture(scope="module")
def imputed():
    model = MultipleImputation(KaplanMeier(auxiliary="marker"), n_imputations=5, random_state=0)
    return model.fit(DATA[["grade", "marker"]], event_target(DATA))


def rubin(values, variances):
    return np.mean(values, 0), np.mean(variances, 0) + 1.2 * np.cov(np.transpose(values))


def test_imputed_differences_and_pool_follow_rubins_rules(imputed):
    def differences(completed):
        fit = KaplanMeier().fit(completed[["grade"]], event_target(DATA))
        return fit.curves(TIMES, compare="difference")

    tables = [differences(imputed.completed(k)) for k in range(5)]
    mean, cov = rubin([t.estimate for t in tables], [np.diag(t.se**2) for t in tables])
    for table in (imputed.curves(TIMES, compare="difference"), imputed.pool(differences)):
        assert_allclose(table.estimate, mean)
        assert_allclose(table.se**2, np.diag(cov))
        assert table[["group", "time"]].equals(tables[0][["group", "time"]])


def test_ratios_are_pooled_as_logarithms(imputed):
    def ratios(completed):
        fit = KaplanMeier().fit(completed[["grade"]], event_target(DATA))
        return fit.curves(TIMES, compare="ratio")

    logs = [np.log(ratios(imputed.completed(k)).estimate) for k in range(5)]
    table, columns = imputed.pool(ratios), ["estimate", "se", "lower", "upper", "p_value"]
    assert_allclose(table.estimate, np.exp(np.mean(logs, axis=0)))
    assert_allclose(table[columns], imputed.curves(TIMES, compare="ratio")[columns])


def test_rows_in_another_order_are_not_pooled(imputed):
    orders = iter([[0, 1]] * 4 + [[1, 0]])
    with pytest.raises(ValueError, match="in the same order"):
        imputed.pool(lambda _: pd.DataFrame({"arm": next(orders), "estimate": 1.0, "se": 1.0}))


def test_the_pooled_test_follows_rubins_rules(imputed):
    def score(grade):
        at_risk = np.array([(DATA.time >= t).groupby(grade, observed=True).sum() for t in times])
        part, events = at_risk / at_risk.sum(1, keepdims=True), grade[DATA.status > 0]
        value = events.value_counts(sort=False).to_numpy() - part.sum(0)
        return value[1:], (np.diag(part.sum(0)) - part.T @ part)[1:, 1:]

    times = DATA.time[DATA.status > 0]
    mean, cov = rubin(*zip(*(score(imputed.completed(k).grade) for k in range(5)), strict=True))
    row = imputed.test().iloc[0]
    dof = row.df_denominator
    assert row.statistic == pytest.approx(mean @ np.linalg.solve(cov, mean) * dof / (2 * (dof + 1)))


def test_imputation_keeps_crossing_curves_apart():
    rng = np.random.default_rng(0)
    group = rng.integers(0, 2, 4000)
    time = rng.weibull(np.where(group, 3, 0.5))
    y, frame = make_target(np.minimum(time, 2), time < 2), pd.DataFrame({"group": group})
    model = MultipleImputation(KaplanMeier(), n_imputations=4, random_state=0)
    table = model.fit(frame.mask(rng.random((4000, 1)) < 0.5), y).curves([0.3, 1.6])
    # Proportional hazards would put these about 0.1 off.
    assert_allclose(
        table.estimate, KaplanMeier().fit(frame, y).curves([0.3, 1.6]).estimate, atol=0.02
    )


@pytest.mark.parametrize(
    ("analysis", "message"),
    [
        (lambda completed: 1.0, "must return a DataFrame"),
        (lambda completed: completed, "the columns 'estimate' and 'se'"),
        (
            lambda completed: pd.DataFrame(
                {"time": [(completed.grade == "a").sum()], "estimate": 1.0, "se": 1.0}
            ),
            "differ between imputations",
        ),
    ],
)
def test_what_pool_refuses(imputed, analysis, message):
    with pytest.raises(ValueError, match=message):
        imputed.pool(analysis)
