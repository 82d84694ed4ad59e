"""SplineHazards against R, a literal likelihood and numerical derivatives."""

import json
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import softmax
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV

import sksurvmiss as sm
from sksurvmiss import SplineHazards, make_target, predict_curves
from sksurvmiss.datasets import load_breast_cosmesis, load_colon, load_nwtco, load_pbc
from sksurvmiss.metrics import log_likelihood, log_likelihood_scorer
from sksurvmiss.model_selection import FocusedSelector, SurvivalKFold
from sksurvmiss.models.spline._hazard import Spline
from tests.cohorts import curves_of, event_target, logistic, make_cohort, target, with_visits
from tests.reference.literal_spline import Literal, basis

R = json.loads((Path(__file__).parents[2] / "reference" / "spline.json").read_text())
D = pd.DataFrame(R["data"])
X_R, PROFILE = D[["x", "arm"]], pd.DataFrame({"x": [1], "arm": [0]})
TARGETS = {
    "exact": make_target(D.time, D.event),
    "entry": make_target(D.time, D.event, entry=D.entry),
    "intervals": make_target(D.lower, upper=D.upper),
}
DATA = with_visits(make_cohort(300))
X, Y = DATA[["x", "z"]], event_target(DATA, "upper")
late = pytest.mark.filterwarnings("ignore:Curves are needed up to")


@pytest.mark.parametrize("outcome", R["survreg"])
def test_one_degree_of_freedom_is_survregs_weibull(outcome):
    model, expected = SplineHazards(df=1).fit(X_R, TARGETS[outcome]), R["survreg"][outcome]
    assert_allclose(model.coef_, expected["coef"], atol=1e-8)
    assert_allclose(model.log_likelihood_, expected["log_likelihood"], atol=1e-8)


@late
@pytest.mark.parametrize("outcome", R["flexsurv"])
def test_given_knots_match_flexsurv(outcome):
    model = SplineHazards(knots=R["knots"], variance="model").fit(X_R, TARGETS[outcome])
    expected = R["flexsurv"][outcome]
    assert_allclose([model.coef_, model.coef_se_], [expected["coef"], expected["se"]], atol=1e-5)
    assert_allclose(model.log_likelihood_, expected["log_likelihood"], atol=1e-7)
    assert_allclose(model.aic_, expected["aic"], atol=1e-6)
    for kind in ("survival", "hazard", "restricted_mean"):
        curve = predict_curves(model, PROFILE, kind=kind, times=[1, 3, 8])
        assert_allclose(curve["estimate"], expected[kind], atol=1e-5)


def test_limits_and_varying_effects_match_rstpm2():
    model, columns = (
        SplineHazards(knots=R["knots"], variance="model"),
        ["estimate", "lower", "upper"],
    )
    curve = predict_curves(model.fit(X_R, TARGETS["exact"]), PROFILE, kind="survival", times=[1, 3])
    assert_allclose(curve[columns], R["rstpm2"]["survival"], atol=1e-5)
    model.set_params(varying_effects="arm").fit(X_R, TARGETS["exact"])
    assert_allclose(model.hazard_ratios([1, 3])[columns], R["rstpm2"]["hazard_ratio"], atol=1e-4)
    assert (model.coef_names_.tolist(), model.varying_names_.tolist()) == (["x"], ["arm"])


def test_competing_causes_maximise_the_literal_likelihood():
    data, knots = DATA[:90], [0.05, 0.3, 1.2]
    y = target(data, "upper", "entry", status="full_status")
    model = SplineHazards(knots=knots).fit(X[:90], y)
    origin, design = X[:1] * 0, [basis(u, np.log(knots))[0] for u in np.log(knots)]
    at_knots = [
        model.predict_cumulative_hazard_function(origin, times=knots, cause=k) for k in (1, 2)
    ]
    theta = np.hstack([np.linalg.solve(design, np.log(np.vstack(at_knots)).T).T, model.coef_])
    rows = list(zip(X[:90].values, y["entry"], y["time"], y["upper"], y["cause"] - 1, strict=True))

    def total(theta):
        return sum(Literal(theta, knots).log_likelihood(*row) for row in rows)

    assert_allclose([model.log_likelihood_, 90 * model.score(X[:90], y)], total(theta), atol=1e-3)
    step = 1e-3 * np.random.default_rng(0).normal(size=theta.shape)
    up, down = total(theta + step) - total(theta), total(theta - step) - total(theta)
    assert abs(up - down) < 0.02 * abs(up + down)
    curves = model.predict_cumulative_incidence(X[:1], [0.02, 0.5])[0]
    literal = Literal(theta, knots)
    expected = [[literal.chance(0, t, k, X.values[0]) for t in (0.02, 0.5)] for k in (0, 1)]
    assert_allclose(curves[1:], expected, atol=2e-5)
    assert_allclose(curves.sum(axis=0), 1, atol=1e-12)


@pytest.mark.filterwarnings("ignore:The information on")
@pytest.mark.parametrize(
    "parameters",
    [
        {"df": 2},
        {"df": 1, "method": "aipw", "strata": "site"},
        {"df": 1, "method": "ipw", "varying_effects": "z"},
        {"df": 1, "cause_columns": {2: "z"}, "varying_effects": "x", "cause_shift": {1: 0.5}},
    ],
    ids=str,
)
def test_influence_between_visits_is_the_derivative(parameters):
    model = SplineHazards(cause_model=logistic(), missingness_model=logistic(), **parameters)
    X, y = DATA[["x", "z", "site"]], target(DATA, "upper", "entry", "cluster", "weight")
    code = np.unique(DATA.cluster, return_inverse=True)[1]
    direction = np.random.default_rng(0).normal(size=code.max() + 1)
    fitted, up, down = (clone(model).fit(X, y, 1 + s * direction[code]) for s in (0, 1e-5, -1e-5))
    assert_allclose(
        direction @ fitted.influence_, (up.coef_ - down.coef_).ravel() / 2e-5, atol=1e-5
    )
    for kind in ("survival", "incidence", "cumulative_hazard", "hazard"):
        own, above, below = (curves_of(m, X[:1], kind, [0.1, 0.6]) for m in (fitted, up, down))
        for curve, high, low in zip(own, above, below, strict=True):
            moved = (high.estimate.value - low.estimate.value) / 2e-5
            assert_allclose(direction @ curve.estimate.influence(slice(None)), moved, atol=1e-5)


def test_a_standardised_risk_has_the_jackknifes_error():
    y = target(DATA.assign(cluster=DATA.index % 100), "upper", "cluster", status="full_status")
    options = {"by": "z", "kind": "incidence", "times": [0.5], "compare": "difference"}
    sandwich, jackknife = (
        sm.standardize(SplineHazards(df=1, variance=v).fit(X, y), X, y, **options)
        for v in ("sandwich", "jackknife")
    )
    assert_allclose(sandwich["se"], jackknife["se"], rtol=0.04)


def test_fewer_cells_for_a_large_cohort_hardly_move_its_error(monkeypatch):
    y = target(DATA, "upper", status="full_status")
    ask = partial(
        sm.standardize, SplineHazards(df=2).fit(X, y), X, y, kind="incidence", times=[0.5]
    )
    fine = ask()
    monkeypatch.setattr("sksurvmiss.models.spline._hazard._MANY_ROWS", 1)
    assert 0 < np.abs(ask()["se"] / fine["se"] - 1).max() < 0.005


def test_a_varying_level_is_a_stratum():
    varying, strata = (
        SplineHazards(df=3, **{p: "z"}).fit(X, Y) for p in ("varying_effects", "strata")
    )
    assert_allclose([*varying.coef_, varying.aic_], [*strata.coef_, strata.aic_])
    pair = pd.DataFrame({"x": 0.0, "z": [0, 1]})
    hazards = predict_curves(strata, pair, kind="hazard", times=0.4)["estimate"]
    assert_allclose(varying.hazard_ratios(0.4)["estimate"], hazards[1] / hazards[0])


def test_a_numbers_hazard_ratio_is_for_one_unit():
    model, columns = SplineHazards(df=2, varying_effects="x"), ["estimate", "lower", "upper"]
    per_one, per_tenth = (model.fit(X * [k, 1], Y).hazard_ratios(0.4)[columns] for k in (1, 10))
    assert_allclose(per_tenth**10, per_one)
    pair = pd.DataFrame({"x": 10 * X.x.mean() + np.array([-0.5, 0.5]), "z": 0})
    hazards = predict_curves(model, pair, kind="hazard", times=0.4)["estimate"]
    assert_allclose(per_tenth["estimate"], hazards[1] / hazards[0], rtol=1e-4)
    with pytest.raises(ValueError, match="See `hazard_ratios`"):
        sm.contrast(model, pair[1:], pair[:1])


def test_auto_takes_the_lowest_aic():
    fits = [SplineHazards(df=df).fit(X_R, TARGETS["intervals"]) for df in range(1, 6)]
    auto, best = SplineHazards().fit(X_R, TARGETS["intervals"]), min(fits, key=lambda m: m.aic_)
    assert auto.df_ == best.df_ > 1
    assert_allclose([*auto.coef_, *auto.knots_, auto.aic_], [*best.coef_, *best.knots_, best.aic_])


def test_a_curves_error_allows_for_the_choice_of_df():
    fits = [SplineHazards(df=df).fit(X_R, TARGETS["intervals"]) for df in ("auto", 1, 2, 3, 4, 5)]
    auto, *given = (predict_curves(m, PROFILE, kind="hazard", times=2).iloc[0] for m in fits)
    weight = softmax([-fit.aic_ / 2 for fit in fits[1:]])
    spread = weight @ [(each.estimate - auto.estimate) ** 2 for each in given]
    assert_allclose(auto.se**2 - given[fits[0].df_ - 1].se ** 2, spread, rtol=0.01)


def common_visits(*visits):
    edges = np.array([0, *visits, np.nan])
    at = np.searchsorted(visits, DATA.true_time)
    return make_target(edges[at], upper=edges[at + 1])


def test_two_visits_identify_a_weibull_and_no_more():
    y = common_visits(0.2, 0.6)
    model = SplineHazards().fit(X[[]], y)
    assert model.df_ == 1
    survival = model.predict_survival_function(X[[]][:1], times=[0.2, 0.6])[0]
    assert_allclose(survival, [(DATA.true_time > t).mean() for t in (0.2, 0.6)])
    with pytest.warns(sm.SksurvmissWarning, match="Too few were seen between times 0.2 and 0.6"):
        model.predict_survival_function(X[[]][:1], times=[0.4])
    for parameters in ({"df": 2}, {"knots": [0.1, 0.4, 0.7]}):
        with pytest.raises(ValueError, match=r"identify a spline with df=2.* 2 distinct.*'auto'"):
            SplineHazards(**parameters).fit(X, y)
    with pytest.raises(ValueError, match=r"df=1\. Its events were seen at 1 distinct time;"):
        SplineHazards().fit(X, common_visits(0.5))


@pytest.mark.parametrize("unit", [1e-6, 365.25, 1e8])
def test_units_change_nothing(unit):
    y = target(DATA.assign(time=DATA.time * unit, upper=DATA.upper * unit), "upper")
    scaled, plain = (
        SplineHazards().fit(X * unit + 5 * unit, y),
        SplineHazards().fit(X, target(DATA, "upper")),
    )
    assert_allclose(
        [scaled.coef_ * unit, scaled.coef_se_ * unit], [plain.coef_, plain.coef_se_], 1e-5
    )


def test_a_narrow_interval_is_an_exact_time():
    exact = DATA.assign(time=DATA.true_time, upper=DATA.true_time.where(DATA.status > 0))
    fits = [
        SplineHazards(knots=[0.01, 0.3, 2]).fit(
            X, target(exact.assign(upper=exact.upper * k), "upper", status="full_status")
        )
        for k in (1, 1 + 1e-4, 1 + 1e-9)
    ]
    for fit in fits[1:]:
        assert_allclose([fit.coef_, fit.coef_se_], [fits[0].coef_, fits[0].coef_se_], atol=1e-4)


def test_an_event_at_time_zero_came_by_the_first_time():
    time, event = DATA.true_time.mask(DATA.index < 3, 0), (DATA.status > 0) | (DATA.index < 3)
    upper = time.where(event).mask(time == 0, time[time > 0].min())
    fits = (
        SplineHazards(df=2).fit(X, y)
        for y in (make_target(time, event), make_target(time, upper=upper))
    )
    assert_allclose(*(fit.coef_ for fit in fits))


def test_splitting_rows_changes_nothing():
    cut = (DATA.time / 2)[DATA.time > 0]
    first = DATA.loc[cut.index].assign(time=cut, entry=0.0, upper=np.nan, status=0)
    rows = pd.concat([first, DATA.assign(entry=DATA.time / 2)], ignore_index=True)
    split = SplineHazards(df=2).fit(
        rows[["x", "z"]], y := event_target(rows, "upper", "entry", "subject")
    )
    whole = SplineHazards(df=2).fit(X, Y)
    assert_allclose([split.coef_, split.coef_se_], [whole.coef_, whole.coef_se_], 1e-6)
    assert_allclose(split.score(rows[["x", "z"]], y), whole.score(X, Y))


@late
def test_a_plateau_does_not_make_survival_rise():
    """Without the floor on its slope, the spline falls between the two waves of events."""
    time = np.where(DATA.true_time < 0.3, DATA.true_time, 20 + DATA.true_time)
    model = SplineHazards(df=5).fit(X, make_target(time, DATA.status > 0))
    times = np.geomspace(1e-6, 100, 2000)
    assert (np.diff(model.predict_survival_function(X[:5], times=times)) <= 0).all()
    hazard = predict_curves(model, X[:1], kind="hazard", times=times[::20])
    assert (hazard["estimate"] > 0).all()
    assert (hazard["estimate"] * times[::20]).min() < 0.002  # so the floor is reached
    assert np.isfinite(hazard[["se", "lower", "upper"]]).all(axis=None)


def test_a_falling_spline_stays_level_until_it_has_caught_up():
    knots, grid = np.array([-1.0, 0, 1, 3]), np.linspace(-1, 6, 14001)
    values = np.random.default_rng(0).normal(size=(200, 4)) + 0.5 * knots
    spline = Spline(knots, values, -1.0)
    level, slope = spline.at(np.eye(200), grid[None])
    raw = values @ spline.basis(grid).T - 1e-3 * grid
    assert_allclose(level, np.maximum.accumulate(raw, axis=1) + 1e-3 * grid, atol=1e-6)
    assert_allclose(np.cumsum(slope, axis=1)[:, -1] * 5e-4, level[:, -1] - level[:, 0], atol=5e-3)


def test_curves_go_on_past_follow_up_and_say_so():
    X, y = load_breast_cosmesis()
    model = SplineHazards().fit(X, y)
    for ask in (
        lambda: model.predict_survival_function(X[:1], times=[70, 90])[0],
        lambda: model.predict_survival_function(X[:1])[0]([70, 90]),
        lambda: sm.standardize(model, X, y, kind="survival", times=[70, 90])["estimate"],
    ):
        with pytest.warns(sm.SksurvmissWarning, match="ends at 60.* extrapolate"):
            assert ask()[1] < 0.7 * ask()[0]
    with pytest.warns(sm.SksurvmissWarning, match="extrapolate"):
        time = sm.predict_quantiles(model, X[:1], 0.9)["estimate"]
    with pytest.warns(sm.SksurvmissWarning):
        assert_allclose(model.predict_survival_function(X[:1], times=time), 0.1, atol=1e-5)


def test_curves_before_the_first_entry_warn():
    rows = DATA[DATA.time > 0.1].assign(entry=0.1)
    model = SplineHazards(df=1).fit(rows[["x"]], event_target(rows, "upper", "entry"))
    predict_curves(model, rows[["x"]][:1], kind="hazard", times=0.5)
    with pytest.warns(sm.SksurvmissWarning, match="before anybody had entered"):
        model.predict_survival_function(rows[["x"]], times=0.5)


def test_a_cause_timed_exactly_beside_one_found_at_visits_warns():
    is_death = DATA.full_status == 2
    data = DATA.assign(
        **{name: DATA[name].mask(is_death, DATA.true_time) for name in ("time", "upper")}
    )
    with pytest.warns(sm.SksurvmissWarning, match="Cause 2 is timed exactly.*illness-death"):
        SplineHazards(df=1).fit(X, target(data, "upper", status="full_status"))


def test_a_small_stratum_does_not_decide_the_df():
    X, y = load_nwtco(full_cohort=True)
    model = SplineHazards(strata="small").fit(X[[]].assign(small=X.index % 40 == 0), y)
    survival = model.predict_survival_function(pd.DataFrame({"small": [False]}), times=[2, 10])
    expected = sm.KaplanMeier().fit(None, y[X.index % 40 > 0]).curves([2, 10])["estimate"]
    assert_allclose(survival[0], expected, atol=0.005)


def test_a_stratum_that_limits_the_df_is_noted():
    is_few = DATA.index.isin(
        [*DATA.index[Y["time"] == Y["upper"]][:2], *DATA.index[~Y["event"]][:20]]
    )
    with pytest.warns(sm.SksurvmissWarning, match="for a df above 1"):
        SplineHazards(strata="few").fit(X.assign(few=is_few), Y)


def test_a_skewed_varying_effect_warns_and_puts_no_events_at_time_zero():
    X, y = load_pbc()
    X, year = X[["age", "bili"]], np.floor(y["time"])
    model = SplineHazards(varying_effects="bili")
    with pytest.warns(sm.SksurvmissWarning, match="Take the logarithm"):
        model.fit(X, make_target(year, upper=np.where(y["event"], year + 1, np.nan)))
    with pytest.warns(sm.SksurvmissWarning, match="Too few were seen between times 0 and 1"):
        assert model.predict_survival_function(X, times=[1e-9]).min() > 0.99


def test_an_uncertain_start_does_not_reach_a_quantiles_limit():
    X, y = load_colon()
    shift = np.random.default_rng(0).uniform(0.9, 1.1, len(y))
    last = np.floor(y["time"] / shift) * shift
    visits = make_target(last, upper=np.where(y["event"], last + shift, np.nan))
    models = SplineHazards().fit(X[["node4"]], visits), sm.CauseSpecificCox().fit(X[["node4"]], y)
    limits = [sm.predict_quantiles(m, X[["node4"]][:1])[["lower", "upper"]] for m in models]
    assert_allclose(*limits, rtol=0.15)


def test_strata_need_events():
    with pytest.warns(sm.SksurvmissWarning, match="Each of the 20 strata"):
        SplineHazards(df=1, strata="set").fit(X.assign(set=X.index % 20), Y)
    with pytest.raises(ValueError, match="Stratum 'set=False' has no event"):
        SplineHazards(strata="set").fit(X.assign(set=Y["event"]), Y)


def test_a_level_without_events_is_flagged():
    with pytest.warns(sm.SksurvmissWarning, match="'rare' did not converge"):
        model = SplineHazards().fit(X.assign(rare=~Y["event"] & (X.index < 40)), Y)
    assert_array_equal(np.isnan(model.coef_se_), [False, False, True])


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"df": 0}, "`df`"),
        ({"df": 2.5}, "`df`"),
        ({"df": None}, "`df`"),
        ({"df": 30}, "at most 20"),
        ({"knots": [0.5]}, "two or more"),
        ({"knots": [0, 1]}, "above 0"),
        ({"knots": [1, 0.5]}, "increasing"),
        ({"knots": [0.1, 1], "df": 3}, "only one"),
    ],
)
def test_bad_parameters(parameters, message):
    with pytest.raises(ValueError, match=message):
        SplineHazards(**parameters).fit(X, Y)


def test_a_submodel_omits_its_terms_and_keeps_the_knots():
    y = TARGETS["intervals"]
    X = X_R.assign(noise=np.random.default_rng(0).normal(size=len(y)))
    selector = FocusedSelector(SplineHazards(), optional="noise", criterion="bic").fit(X, y)
    expected = SplineHazards(knots=selector.full_estimator_.knots_).fit(X_R, y).coef_
    assert_allclose([selector.coef_, selector.best_estimator_.coef_], [[*expected, 0]] * 2)


def test_only_a_spline_has_a_hazard_curve():
    with pytest.raises(ValueError, match="Fit SplineHazards"):
        predict_curves(sm.CauseSpecificCox().fit(X_R, TARGETS["exact"]), PROFILE, kind="hazard")


def test_df_can_be_searched():
    y, cv = TARGETS["intervals"], SurvivalKFold(3)
    searches = [
        GridSearchCV(SplineHazards(), {"df": [1, 2]}, scoring=scoring, cv=cv).fit(X_R, y)
        for scoring in (None, log_likelihood_scorer())
    ]
    assert searches[0].best_params_ == {"df": 2}
    assert_allclose(*(search.cv_results_["mean_test_score"] for search in searches))
    model = searches[0].best_estimator_
    assert_allclose(log_likelihood(model, X_R, y), model.log_likelihood_ / len(y))
    is_exact = y["time"] == y["upper"]
    assert model.score(X_R[is_exact], y[is_exact]) < 0 < model.score(X_R, TARGETS["exact"])
