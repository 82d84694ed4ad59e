"""Turnbull's estimate against R, its conditions of optimality, and two special cases."""

import json
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from sklearn.isotonic import IsotonicRegression

import sksurvmiss as sm
from sksurvmiss import KaplanMeier, make_target
from sksurvmiss.datasets import load_breast_cosmesis
from sksurvmiss.plotting import plot_fit
from sksurvmiss.solvers._turnbull import turnbull
from tests.cohorts import event_target, make_cohort, target, with_visits

R = json.loads((Path(__file__).parents[2] / "reference" / "spline.json").read_text())
X, Y = load_breast_cosmesis()
DATA = with_visits(make_cohort(300))


def test_it_matches_survfit_which_stops_sooner():
    table = KaplanMeier().fit(X, Y).curves([12, 25, 36])
    assert_allclose(table["estimate"], R["turnbull"], atol=1e-3)
    assert table[["se", "lower", "upper"]].isna().all(axis=None)
    assert "SplineHazards with the groups as `strata`" in table.attrs["notes"][0]


@pytest.mark.parametrize("digits", [1, 9])
def test_no_time_could_take_more_chance(digits):
    lower, upper = (DATA[name].round(digits).fillna(np.inf).values for name in ("time", "upper"))
    weight = DATA.weight.values
    _, ends, chance, converged = turnbull(lower, upper, weight)

    def holds(times):
        is_after = (times > lower[:, None]) | ((lower == upper) | (lower == 0) & (upper < np.inf))[
            :, None
        ]
        return is_after & (times >= lower[:, None]) & (times <= upper[:, None])

    gain = (weight / (holds(ends) @ chance)) @ holds(np.append(lower, upper)) / weight.sum()
    assert converged
    assert_allclose([chance.sum(), gain.max()], 1, atol=1e-7)


def test_exact_times_give_kaplan_and_meiers():
    data = make_cohort(tied=True)
    _, ends, chance, _ = turnbull(
        *(c.values for c in (data.time, data.time.where(data.status > 0, np.inf), data.weight))
    )
    expected = KaplanMeier().fit(None, event_target(data, "weight")).curves(ends[:5])
    assert_allclose(1 - chance.cumsum()[:5], expected["estimate"], atol=1e-7)


def test_current_status_gives_the_isotonic_regression():
    visit = DATA.weight.values / 2
    event = DATA.true_time.values < visit
    y = make_target(np.where(event, 0, visit), upper=np.where(event, visit, np.nan))
    risk = KaplanMeier().fit(None, y).curves(visit, kind="incidence")["estimate"]
    assert_allclose(risk, IsotonicRegression().fit_transform(visit, event), atol=1e-6)


def test_causes_count_together():
    fits = (KaplanMeier().fit(None, make(DATA, "upper")) for make in (target, event_target))
    assert_allclose(*(fit.quantiles([0.3, 0.5])["estimate"] for fit in fits))


def test_a_time_between_common_visits_warns():
    model = KaplanMeier().fit(None, make_target([0, 1, 1, 2], upper=[1, 2, 2, None]))
    assert_allclose(model.curves([1, 2])["estimate"], [0.75, 0.25])
    for ask, expected in [
        (lambda: model.curves([1.5])["estimate"], 0.5),
        (lambda: model.curves([1.5], kind="restricted_mean")["estimate"], 0.875 + 0.625 / 2),
        (lambda: model.quantiles(0.5)["estimate"], 1.5),
        (lambda: model.predict_survival_function(X[[]][:1], times=[1.5]), 0.5),
    ]:
        with pytest.warns(sm.SksurvmissWarning, match="Too few were seen between times 1 and 2"):
            assert_allclose(ask(), expected, atol=3e-3)


def test_visits_that_scatter_around_a_schedule_warn_too():
    visit = 0.3 + DATA.weight.values / 50
    event = DATA.true_time.values < visit
    y = make_target(np.where(event, 0, visit), upper=np.where(event, visit, np.nan))
    with pytest.warns(sm.SksurvmissWarning, match="Too few were seen between times 0 and 0.31"):
        KaplanMeier().fit(None, y).curves([0.2])


@pytest.mark.parametrize(
    "call",
    [
        lambda model: model.fit(X, Y).test(),
        lambda model: model.fit(X, Y).curves(band="equal_precision"),
        lambda model: model.fit(X, Y).score(X, Y),
        lambda model: model.set_params(variance="jackknife").fit(X, Y),
        lambda model: model.fit(None, event_target(DATA, "upper", "entry")),
        lambda model: sm.bootstrap(model, X, Y, statistic=lambda m: m.curves([12])["estimate"]),
    ],
)
def test_what_is_not_valid_points_to_the_spline(call):
    with pytest.raises(ValueError, match="SplineHazards"):
        call(KaplanMeier())


def test_the_plot_lays_the_fit_over_it():
    model = sm.SplineHazards().fit(X, Y)
    lines = plot_fit(model, X, Y, by="chemotherapy", ax=Figure().subplots()).get_lines()
    (steps, survival), (times, fitted) = lines[2].get_data(), lines[3].get_data()
    assert_allclose(np.interp(25.5, steps, survival), R["turnbull"][4], atol=1e-3)
    assert_allclose(fitted, model.predict_survival_function(X[-1:], times=times)[0])
