"""Restricted means, time lost and quantiles, against the curves that they come from."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import sksurvmiss as sm
from sksurvmiss.inference import _quantiles, _time_average
from sksurvmiss.solvers import _arrays as _blocks
from tests.cohorts import make_cohort, target, unit_derivatives, with_phase_two
from tests.messy.models import cohort, each_model

DATA = make_cohort(150).assign(cluster=lambda d: d.cluster % 6)
X, Y, TIMES = DATA[["x", "z"]], target(DATA, "cluster"), [0.7, 0.0, 0.2]

pytestmark = pytest.mark.filterwarnings("ignore:The information on|Fewer than 10")


@each_model(lambda model: str(model) != "FineGray")
def test_every_model_integrates_and_inverts_its_own_curve(model):
    data = cohort()
    fitted, profile = model.fit(data), data[model.columns].dropna()[:1]
    grid = (np.arange(7000) + 0.5) / 10_000
    survival = fitted.predict_survival_function(profile, times=grid)[0]
    table = sm.predict_curves(fitted, profile, kind="restricted_mean", times=TIMES)
    assert_allclose(
        table["estimate"], [survival.sum() / 1e4, 0, survival[:2000].sum() / 1e4], atol=1e-5
    )
    assert ((table["lower"] < table["estimate"]) & (table["upper"] < table["time"])).sum() == 2
    quantile = sm.predict_quantiles(fitted, profile, 0.2).iloc[0]
    assert quantile.estimate == pytest.approx(grid[(survival <= 0.8).argmax()], abs=1e-4)
    assert quantile.lower < quantile.estimate < quantile.upper


def test_standard_errors_are_derivatives_and_the_areas_fill_the_time():
    def tables(weight):
        model = sm.CauseSpecificCox().fit(X, Y, weight)
        return [
            sm.standardize(model, X, Y, kind=k, times=TIMES)
            for k in ("restricted_mean", "time_lost")
        ]

    def values(weight, column="estimate"):
        return np.hstack([own[column] for own in tables(weight)])

    derivatives = unit_derivatives(values, DATA.cluster, range(6))
    assert_allclose(values(None, "se"), np.linalg.norm(derivatives, axis=0), rtol=1e-5, atol=1e-12)
    assert_allclose(values(None).reshape(3, 3).sum(axis=0), TIMES)


def test_few_nodes_are_close_to_all_of_them(monkeypatch):
    data = make_cohort(900)
    model = sm.CauseSpecificCox().fit(
        X := data[["x", "z"]], y := target(data, status="full_status")
    )

    def tables():
        options = {"kind": "restricted_mean", "times": [0.02, 0.3, 2.0]}
        return sm.predict_curves(model, X[:1], **options), sm.standardize(model, X, y, **options)

    profile, population = tables()
    monkeypatch.setattr(_time_average, "_EXACT_CELLS", 10**9)
    for own, exact, most in zip((profile, population), tables(), (1e-9, 0.01), strict=True):
        assert ((own["estimate"] - exact["estimate"]).abs() < most * exact["se"]).all()
        assert_allclose(own["se"], exact["se"], rtol=2e-3)


def test_blocks_change_nothing(monkeypatch):
    model, times = sm.AalenJohansen().fit(None, Y), [*np.linspace(0, 0.9, 11), 0.3, 0.1, 0.8]
    options = {"kind": "time_lost", "band": "equal_precision", "random_state": 0}
    expected = model.curves(times, **options)
    monkeypatch.setattr(_blocks, "_BLOCK_CELLS", 1)
    assert_allclose(model.curves(times, **options).iloc[:, 1:], expected.iloc[:, 1:], atol=1e-12)
    banded = expected.dropna()
    assert len(banded) > 10
    assert (banded["band_upper"] > banded["upper"]).all()


def test_the_jackknife_refits_an_area():
    def area(rows, **parameters):
        return sm.KaplanMeier(**parameters).fit(None, Y[rows]).curves(0.5, kind="restricted_mean")

    refits = [area(DATA.cluster != own)["estimate"] for own in range(6)]
    assert_allclose(area(slice(None), variance="jackknife")["se"], 5**0.5 * np.std(refits))


def test_an_imputed_profile_has_the_area_and_median_of_its_prediction():
    data = with_phase_two(make_cohort())
    model = sm.MultipleImputation(sm.CauseSpecificCox(), n_imputations=2, random_state=0)
    profile = data[["b", "z"]][data.b.isna()][:1]
    grid = (np.arange(4000) + 0.5) / 4000
    survival = model.fit(data[["b", "z"]], target(data)).predict_survival_function(
        profile, times=grid
    )[0]
    table = sm.predict_curves(model, profile, kind="restricted_mean", times=1)
    assert_allclose(table["estimate"], survival.mean(), atol=2e-5)
    median = sm.predict_quantiles(model, profile)["estimate"]
    assert_allclose(median, grid[(survival <= 0.5).argmax()], atol=1 / 4000)


def test_the_search_finds_where_the_limits_cross(monkeypatch):
    model = sm.CauseSpecificCox().fit(X, Y)
    monkeypatch.setattr(_quantiles, "_CELLS", 1)
    monkeypatch.setattr(_quantiles, "_LEAST_TIMES", 5)
    table = sm.predict_quantiles(model, X[:2], [0.3, 0.5], level=0.8).set_index(["row", "q"])
    curves = sm.predict_curves(model, X[:2], kind="survival", level=0.8).query("estimate < 1")
    for (row, q), own in table.iterrows():
        for column in ("estimate", "lower", "upper"):
            assert (
                own[column] == curves.query(f"row == {row} and {column} <= {1 - q}")["time"].min()
            )


def test_quantiles_worked_by_hand():
    model = sm.KaplanMeier().fit(None, sm.make_target([1, 2, 4, 7, 9], [1, 1, 1, 0, 0]))
    table = model.quantiles([0.3, 0.4, 0.6, 0.7])
    assert_allclose(table["estimate"], [2, 3, 6.5, np.nan])
    assert table.columns[:2].tolist() == ["group", "q"]
    with pytest.raises(ValueError, match="between 0 and 1"):
        model.quantiles(50)


def test_a_limit_that_is_only_reached_near_the_end_is_found():
    for seed in range(6):
        time, censoring = np.random.default_rng(seed).exponential([[11], [1.5]], (2, 3000))
        model = sm.KaplanMeier().fit(
            None, sm.make_target(np.minimum(time, censoring), time < censoring)
        )
        curves = model.curves(np.sort(time[time < censoring])[-60:]).query("estimate > 0")
        crossing = curves.query("upper <= 0.65")["time"].min()
        assert_allclose(model.quantiles(0.35)["upper"], crossing)
