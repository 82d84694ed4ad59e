"""Degrees of freedom and the one-step jackknife, against their formulas and against refits."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.linalg import block_diag
from sklearn.base import clone

from benchmarks.studies import small_samples as designs
from sksurvmiss import (
    AalenJohansen,
    AdditiveHazards,
    CauseSpecificCox,
    RankAFT,
    make_target,
    predict_curves,
)
from sksurvmiss.model_selection import FocusedSelector
from sksurvmiss.solvers import _information
from tests.cohorts import curve_dofs, event_target, make_cohort, target
from tests.common.cases import each_case
from tests.reference import literal_leverage as literal

COLUMNS = ["x", "z", "skewed"]
SETTINGS = [
    ((), {}),
    (("entry", "weight"), {"strata": "site"}),
    (("entry", "cluster", "weight"), {"ties": "efron", "strata": "site"}),
]
thin = pytest.mark.filterwarnings("ignore:The information on")


def cohort(fields, parameters):
    """Return a fit, and the data as the literal formulas read them."""
    data = make_cohort(120, tied=True).assign(skewed=lambda d: np.exp(d.marker))
    data = data.assign(cluster=(data.subject**2 // 500), event=data.status > 0)
    X, y = data[COLUMNS + ["site"] * ("strata" in parameters)], event_target(data, *fields)
    data = data.assign(
        entry=data.entry if "entry" in fields else 0.0,
        weight=data.weight / data.weight.mean() if "weight" in fields else 1.0,
        unit=data.cluster if "cluster" in fields else data.subject,
        stratum=(data.site == "south") * ("strata" in parameters),
    )
    model = CauseSpecificCox(**parameters).fit(X, y)
    arguments = (data, data[COLUMNS].to_numpy(), model.coef_)
    return model, X, y, arguments


@thin
@pytest.mark.parametrize(("fields", "parameters"), SETTINGS)
def test_the_degrees_of_freedom_follow_the_formula(fields, parameters):
    model, _, _, arguments = cohort(fields, parameters)
    parts, table = literal.informations(*arguments, "ties" in parameters), model.summary()
    assert_allclose(table["df"], [literal.dof(parts, own) for own in np.eye(3)])
    assert_allclose(table["p_value"], 2 * stats.t.sf(table["statistic"].abs(), table["df"]))

    dof, coef = literal.dof(parts, np.eye(3)[1:]), model.coef_[1:]
    f = coef @ np.linalg.solve(model.coef_cov_[1:, 1:], coef) * (dof - 1) / (2 * dof)
    assert_allclose(model.wald_test(COLUMNS[1:]), [[f, 2, dof - 1, stats.f.sf(f, 2, dof - 1)]])


@thin
def test_those_of_a_trend():
    model, _, _, arguments = cohort((), {})
    middle = arguments[0].query("event").time.mean()
    parts = literal.informations(*arguments, factor=lambda time: (time - middle) ** 2)
    expected = [literal.wishart_dof(parts[:, [at]][:, :, [at]]) for at in range(3)]
    table = model.proportional_hazards_test("time")
    assert_allclose(table["df_denominator"], [*expected, literal.wishart_dof(parts) - 2])


def test_those_of_a_test_across_causes():
    data = make_cohort().assign(entry=0.0, weight=1.0, unit=lambda d: d.subject, stratum=0)
    model = CauseSpecificCox().fit(X := data[["x", "z"]], target(data, status="full_status"))
    by_cause = [
        literal.informations(data.assign(event=data.full_status == at + 1), X.to_numpy(), coef)
        for at, coef in enumerate(model.coef_)
    ]
    parts = np.array([block_diag(*own) for own in zip(*by_cause, strict=True)])
    expected = literal.dof(parts, np.hstack([np.eye(2), -np.eye(2)])) - 1
    assert_allclose(model.wald_test(equal_across_causes=True)["df_denominator"], expected)


@thin
@pytest.mark.parametrize(("fields", "parameters"), SETTINGS[:2])
def test_those_of_a_curve_and_its_one_step_jackknife(fields, parameters):
    model, X, y, arguments = cohort(fields, parameters)
    data, profile = arguments[0], X[arguments[0].stratum == 0][:1]
    times = np.unique(data.query("event and stratum == 0").time)[[0, 3, -3, -1]]
    x = profile[COLUMNS].to_numpy()[0]
    shares = np.array([literal.curve_shares(*arguments, x, time) for time in times])
    most = data.query("stratum == 0").unit.nunique() - 1
    expected = np.minimum(1 / (shares**2).sum(axis=1), most)
    dofs = curve_dofs(model, profile, "survival", times)
    assert_allclose(dofs[[0, 2, 3]], expected[[0, 2, 3]])
    assert_allclose(dofs[1], expected[1], rtol=0.15)  # between the times at which they are exact
    assert_allclose(curve_dofs(model, profile, "survival", times[1:2]), dofs[1])

    small, jackknife = (
        predict_curves(
            model.set_params(variance=own).fit(X, y), profile, kind="survival", times=times[:2]
        )
        for own in ("small_sample", "jackknife")
    )
    assert_allclose(small["se"], jackknife["se"], rtol=0.1)


@pytest.mark.parametrize(("fields", "parameters"), [*SETTINGS, (("cluster",), {"alpha": 5.0})])
def test_the_one_step_jackknife_follows_the_formula(fields, parameters, monkeypatch):
    model, X, y, arguments = cohort(fields, parameters)
    parts = literal.informations(*arguments, "ties" in parameters)
    deviations = literal.one_step(parts, model.influence_, parameters.get("alpha", 0))
    small = clone(model).set_params(variance="small_sample").fit(X, y)
    assert_allclose(small.coef_cov_, deviations.T @ deviations, rtol=1e-5)
    assert_allclose(small.influence_, model.influence_)
    monkeypatch.setattr(_information, "_DRIFT_CELLS", 1)  # as in a large sample
    assert_allclose(clone(small).fit(X, y).coef_se_, small.coef_se_, rtol=0.01)


@each_case(lambda case: "cluster" in case.fields and not case.estimator.get_params().get("cv"))
def test_every_model_has_a_stand_in(case):
    data = case.data()
    model = case.fit(data)
    small = clone(case.estimator).set_params(variance="small_sample").fit(*case.inputs(data))
    free = model.coef_se_ > 0
    assert pd.Series(small.coef_se_[free] / model.coef_se_[free]).between(1, 1.25).all()
    assert small.summary()["df"].between(1, data.cluster.nunique() - 1).all()
    curves = (case.curves(own, data.dropna()[:1], case.kind)["se"] for own in (small, model))
    assert np.divide(*curves).between(0.9, 1.4).all()


def test_equal_clusters_keep_their_intervals():
    X, y = designs.clustered(np.random.default_rng(0), 100, 0, size=50)
    assert CauseSpecificCox().fit(X, y).summary()["df"].between(80, 99).all()


def test_causes_that_few_clinics_know_count_as_few():
    data = make_cohort(6000).assign(cluster=lambda d: d.subject % 100)

    def dofs(is_known):
        status = data.full_status.where(is_known | (data.full_status == 0), 99)
        y = target(data.assign(status=status), "cluster")
        return CauseSpecificCox().fit(data[["x"]], y).summary()["df"]

    draw = np.random.default_rng(0).random(len(data))
    assert (dofs((data.cluster < 15) | (draw < 0.06)) < dofs(draw < 0.2) / 2).all()


def test_one_note_names_what_can_be_trusted():
    X, y = designs.clustered(np.random.default_rng(0), 12, 0)
    model = CauseSpecificCox().fit(X, y)
    for report in (model.summary, model.wald_test):
        with pytest.warns(UserWarning, match="of the clusters.*variance='small_sample'"):
            assert len(report().attrs["notes"]) == 1
    for variance in ("small_sample", "jackknife"):
        assert model.set_params(variance=variance).fit(X, y).summary().attrs["notes"] == []


def test_a_denominator_under_one_is_held_there_with_a_note():
    X, y = designs.rows_with(rng := np.random.default_rng(0), rng.normal(size=(300, 6)))
    cluster = np.where(np.arange(300) < 270, np.arange(300) % 3, np.arange(300))
    model = CauseSpecificCox(variance="small_sample")
    model.fit(X, make_target(y["time"], y["event"], cluster=cluster))
    with pytest.warns(UserWarning, match="only rough. Test fewer terms"):
        assert model.wald_test()["df_denominator"].item() == 1


def test_a_unit_with_most_of_the_weight_needs_the_jackknife():
    X, y = designs.rows_with(rng := np.random.default_rng(0), rng.normal(size=300))
    y = make_target(y["time"], y["event"], cluster=np.maximum(np.arange(300) // 5, 40))
    with pytest.warns(UserWarning, match="cluster 40 has 68% .* variance='jackknife'"):
        CauseSpecificCox(variance="small_sample").fit(X, y).summary()


def test_curves_with_no_model_have_a_one_step_jackknife():
    X, y = designs.clustered(np.random.default_rng(0), 10, 0.7)
    small, jackknife = (
        AalenJohansen(variance=own).fit(pd.DataFrame(index=X.index), y).summary()["se"]
        for own in ("small_sample", "jackknife")
    )
    assert_allclose(small * np.sqrt(0.9), jackknife, rtol=0.05)


def test_the_unsmoothed_rank_fit_has_no_one_step_jackknife():
    X, y = designs.rows_with(rng := np.random.default_rng(0), rng.normal(size=50))
    with pytest.raises(ValueError, match="moves in steps"):
        RankAFT(bandwidth=0, variance="small_sample").fit(X, y)


def test_rare_events_limit_the_degrees_of_freedom():
    model = CauseSpecificCox().fit(*designs.rare_events(np.random.default_rng(0)))
    assert model.summary()["df"].tolist() == [14] * 3
    assert model.wald_test()["df_denominator"].item() == 12


def test_a_focus_has_the_degrees_of_freedom_of_its_effect_and_the_same_note():
    X, y = designs.clustered(np.random.default_rng(0), 12, 0.3)
    selector = FocusedSelector(CauseSpecificCox(), optional="z", focus="x0").fit(X, y)
    with pytest.warns(UserWarning, match="information on the focus.*'small_sample'"):
        lower = selector.summary()["lower"].item()
    with pytest.warns(UserWarning, match="information on 'x0'"):
        assert np.exp(lower) == pytest.approx(selector.full_estimator_.summary().lower["x0"])
    assert selector.full_estimator_.proportional_hazards_test().attrs["notes"] == []


def test_a_varying_effect_of_a_rare_exposure_brings_a_note():
    X, y = designs.rows_with(np.random.default_rng(0), (np.arange(400) < 20) * 1.0)
    model = AdditiveHazards(varying_effects="x0", max_time=0.6).fit(X, y)
    assert model.summary().attrs["notes"] == []
    for report in (model.cumulative_effects, model.smoothed_effects, model.varying_effect_test):
        with pytest.warns(UserWarning, match="Few events have 'x0=1'.*Make the effect constant"):
            report()


@pytest.mark.filterwarnings("ignore:The coefficient of 'never'")
@pytest.mark.parametrize("variance", ["sandwich", "small_sample", "model"])
def test_a_diverged_coefficient_leaves_the_others_as_they_are_without_its_rows(variance):
    X, y = designs.rows_with(rng := np.random.default_rng(0), rng.normal(size=200))
    never = ~y["event"] & (X.index < 60)
    model = CauseSpecificCox(variance=variance)
    table = model.fit(X.assign(never=never), y).summary()
    assert np.isnan(table.se["never"])
    assert_allclose(table[:2], model.fit(X[~never], y[~never]).summary(), rtol=1e-5)
