"""AdditiveHazards against the paper's equations written out, and its effects through time."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit
from sklearn.base import clone
from sklearn.compose import make_column_transformer
from sklearn.dummy import DummyRegressor
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline
from sksurv.nonparametric import nelson_aalen_estimator

from sksurvmiss import AdditiveHazards, make_target, predict_curves
from tests.cohorts import event_target, logistic, make_cohort, unit_derivatives, with_phase_two
from tests.reference import literal_two_phase as literal

DATA = with_phase_two(make_cohort(tied=True)).assign(event=lambda d: d.status > 0)
TIMES = [0.25, 0.5, 1.0]


@pytest.mark.parametrize("method", ["aipw", "ipw"])
def test_equations_11_and_12(method):
    model = AdditiveHazards(
        method=method,
        varying_effects="x",
        covariate_model=LinearRegression(),
        missingness_model=logistic(),
        auxiliary="marker",
        strata="site",
        max_time=1,
    ).fit(DATA[["x", "z", "b", "grade", "marker", "site"]], event_target(DATA, "entry", "weight"))

    south, measured, weight = (
        DATA.site == "south",
        DATA.b.notna().to_numpy(),
        DATA.weight.to_numpy(),
    )
    W = np.column_stack([DATA[["time", "entry", "x", "z", "marker"]], south]).astype(float)
    Z = np.nan_to_num(np.column_stack([DATA.b, DATA.grade == "b", DATA.grade == "c"]))
    moments = np.column_stack([Z, (Z[:, :, None] * Z[:, None]).reshape(len(Z), -1)])
    q, expected = np.zeros(len(Z)), np.zeros_like(moments)
    for group in (DATA.event.to_numpy(), ~DATA.event.to_numpy()):
        chance = logistic().fit(W[group], measured[group], weight[group]).predict_proba(W[group])
        q[group], rows = measured[group] / chance[:, 1], group & measured
        expected[group] = (
            LinearRegression().fit(W[rows], moments[rows], weight[rows]).predict(W[group])
        )
    if method == "aipw":
        moments = q[:, None] * moments + (1 - q[:, None]) * expected
    mean = np.column_stack([DATA.z, moments[:, :3]])
    second = mean[:, :, None] * mean[:, None]
    second[:, 1:, 1:] = moments[:, 3:].reshape(-1, 3, 3)
    U = np.column_stack([~south, south, DATA.x]).astype(float)
    coef, path = literal.additive(
        DATA, U, mean, second, weight * (q if method == "ipw" else 1), TIMES
    )

    assert model.coef_names_.tolist() == ["z", "b", "grade=b", "grade=c"]
    assert_allclose(model.coef_, coef, rtol=1e-7)
    curves = model.cumulative_effects(TIMES)
    assert curves.term.unique().tolist() == ["baseline, site=north", "baseline, site=south", "x"]
    assert_allclose(curves.estimate, path.T.ravel(), rtol=1e-7)


def test_two_subjects_by_hand():
    # On (0, 1] x is 1/2 away from its mean for both, and the event is at x = 1: 0.5 / (2 / 4).
    with pytest.warns(UserWarning, match="one subject only"):
        model = AdditiveHazards().fit([[1.0], [0.0]], make_target([1, 3], [1, 0]))
    assert_allclose(model.coef_, [1.0])
    assert_allclose(
        model.predict_cumulative_hazard_function([[1.0]], times=[0.5, 1, 2]), [[0.25, 1, 2]]
    )


def test_without_covariates_it_is_nelson_aalen():
    y = event_target(DATA)
    model = AdditiveHazards(auxiliary="marker").fit(DATA[["marker"]], y)
    times, expected = nelson_aalen_estimator(y["event"], y["time"])
    assert_allclose(model.cumulative_effects(times).estimate, expected)


@pytest.mark.filterwarnings("ignore:With only 10 clusters")
@pytest.mark.parametrize("method", ["aipw", "ipw"])
def test_the_influence_of_every_curve(method):
    data = DATA.assign(cluster=DATA.cluster % 10)
    X, y = data[["x", "z", "b", "marker", "site"]], event_target(data, "entry", "cluster", "weight")
    model = AdditiveHazards(
        method=method, varying_effects=["x", "z"], auxiliary="marker", strata="site", max_time=1
    )

    def curves(sample_weight=None):
        model.fit(X, y, sample_weight)
        # Just after a step's end, the running maximum is the fitted curve itself.
        hazard = predict_curves(model, X.dropna()[:1], kind="cumulative_hazard", times=[0.3, 0.5])
        smoothed = model.smoothed_effects([0.1, 0.6], bandwidth=0.4)
        return pd.concat([model.cumulative_effects([0.25, 0.5]), smoothed, hazard])

    derivatives = unit_derivatives(lambda w: curves(w).estimate.to_numpy(), data.cluster, range(10))
    assert_allclose(curves().se, np.linalg.norm(derivatives, axis=0), rtol=1e-5)


def test_the_jackknife_refits_the_curves():
    data = DATA.assign(cluster=DATA.cluster % 10)
    model = AdditiveHazards(varying_effects="x", max_time=1)

    def results(rows, column, **parameters):
        fit = (
            clone(model)
            .set_params(**parameters)
            .fit(rows[["x", "b"]], event_target(rows, *(["cluster"] if parameters else [])))
        )
        return np.append(fit.summary()[column[0]], fit.cumulative_effects(TIMES)[column[1]])

    replicates = [results(data[data.cluster != at], ("coef", "estimate")) for at in range(10)]
    assert_allclose(
        results(data, ("se", "se"), variance="jackknife"), np.std(replicates, axis=0) * 3
    )


def test_predicted_curves_are_the_running_maximum():
    X, y = DATA[["x", "z", "b"]], event_target(DATA)
    model = AdditiveHazards(varying_effects="x", max_time=1).fit(X, y)
    profiles = pd.DataFrame({"x": [-9.0, 0.0, 2.0], "z": 1, "b": [-9.0, 0.0, 6.0]})
    times = np.sort(np.append(np.arange(101) / 100, np.arange(1, 11) / 10 - 1e-8))
    baseline, effect = model.cumulative_effects(times).estimate.to_numpy().reshape(2, -1)
    fitted = (
        baseline
        + np.outer(profiles.x, effect)
        + np.outer(profiles[["z", "b"]] @ model.coef_, times)
    )
    assert (np.diff(fitted) < -0.001).any()
    expected = np.maximum.accumulate(fitted, axis=1)
    assert_allclose(
        model.predict_cumulative_hazard_function(profiles, times=times), expected, atol=1e-6
    )
    assert_allclose(
        model.predict_survival_function(profiles)[1](0.55), np.exp(-expected[1, times == 0.55])
    )


def test_the_fit_ends_when_the_varying_columns_turn_singular():
    data = make_cohort()
    X, y = data[["x", "z", "marker"]], event_target(data)
    model = AdditiveHazards(varying_effects=["x", "marker"]).fit(X, y)
    assert model.max_time_ == np.sort(data.time)[-3]
    assert_allclose(clone(model).set_params(max_time=model.max_time_).fit(X, y).coef_, model.coef_)
    with pytest.warns(UserWarning, match="the fit ends at"):
        model.cumulative_effects([data.time.max()])
    early = X.assign(z=(data.time < 0.3) * data.z)
    with pytest.warns(UserWarning, match=r"\d+ events, from time 0.[23]\d* on, are left out"):
        AdditiveHazards(varying_effects="z").fit(early, y)


@pytest.fixture(scope="module")
def three_effects():
    """A hazard of 0.5 + 2 t * rising + 0.7 * steady + 0 * idle."""
    rng, n = np.random.default_rng(0), 6000
    X = pd.DataFrame(rng.integers(0, 2, (n, 3)), columns=["rising", "steady", "idle"])
    level, reached = 0.5 + 0.7 * X.steady, 2 * rng.exponential(size=n)
    time = reached / (level + np.sqrt(level**2 + 2 * X.rising * reached))
    return AdditiveHazards(varying_effects=list(X)).fit(
        X, make_target(np.minimum(time, 1), time < 1)
    )


def test_smoothed_effects(three_effects):
    times = np.array([0, 0.4, 0.8])
    curves = three_effects.smoothed_effects(times)
    truth = np.concatenate([0.5 + 0 * times, 2 * times, 0.7 + 0 * times, 0 * times])
    assert (np.abs(curves.estimate - truth) < 3.5 * curves.se).all()
    assert curves.se.max() < 0.2
    assert len(three_effects.smoothed_effects()) == 400

    # Away from the ends, it is the plain Epanechnikov average of the increments.
    fine = np.linspace(0.2, 0.8, 1201)
    path = three_effects.cumulative_effects(fine).query("term == 'rising'").estimate
    kernel = 0.75 / 0.3 * (1 - (((fine[1:] + fine[:-1]) / 2 - 0.5) / 0.3) ** 2)
    smoothed = three_effects.smoothed_effects([0.5], bandwidth=0.3).estimate[1]
    assert smoothed == pytest.approx(kernel @ np.diff(path), rel=2e-3)


def test_supremum_tests(three_effects):
    test = three_effects.varying_effect_test(random_state=0)
    assert (test.table.p_value_zero < 0.01).tolist() == [True, True, False]
    assert (test.table.p_value_constant < 0.01).tolist() == [True, False, False]
    rising = test.curves.query("term == 'rising'")
    curve = three_effects.cumulative_effects(rising.time).query("term == 'rising'")
    distance = curve.estimate - curve.time / curve.time.iloc[-1] * curve.estimate.iloc[-1]
    assert_allclose(rising.estimate, distance, atol=1e-12)
    assert test.table.statistic_zero["rising"] == pytest.approx(
        (curve.estimate / curve.se).abs().max()
    )
    assert (rising.estimate < rising.band_lower).any()


def test_bands_and_risk_scores(three_effects):
    curves = three_effects.cumulative_effects([0.001, 0.5], band="equal_precision", random_state=0)
    assert curves.band_upper.isna().tolist() == [True, False] * 4
    assert (curves.band_upper > curves.upper)[1::2].all()
    rising, steady, idle = three_effects.predict(
        pd.DataFrame(np.eye(3), columns=["rising", "steady", "idle"])
    )
    assert_allclose([rising, steady, idle], [0.8, 0.7, 0], atol=0.1)
    assert three_effects.summary().empty


def only(columns, model):
    return make_pipeline(make_column_transformer(("passthrough", columns)), model)


def test_double_robustness():
    """The sampling favours a high auxiliary among non-events. A wrong model omits the auxiliary."""
    settings = {
        "aipw, wrong sampling model": {"missingness_model": only(["x"], logistic())},
        "aipw, wrong covariate model": {"covariate_model": only(["x"], LinearRegression())},
        "ipw": {"method": "ipw"},
        "ipw, wrong sampling model": {
            "method": "ipw",
            "missingness_model": only(["x"], logistic()),
        },
        "aipw, both wrong": {
            "missingness_model": only(["x"], logistic()),
            "covariate_model": DummyRegressor(),
        },
    }
    errors = []
    for seed in range(12):
        rng, n = np.random.default_rng(seed), 6000
        x, s = rng.random(n), rng.integers(0, 2, n)
        z = s + 0.5 * rng.random(n)
        time = rng.exponential(1 / (0.1 + 0.1 * x + 0.2 * z))
        measured = (time < 1) | (rng.random(n) < expit(-2 + 1.5 * s))
        X, y = pd.DataFrame({"x": x, "z": z, "s": s}), make_target(np.minimum(time, 1), time < 1)
        full = AdditiveHazards(auxiliary="s").fit(X, y).coef_[1]
        with pytest.warns(UserWarning, match="predicted the rows it was fitted on"):
            fits = [
                AdditiveHazards(auxiliary="s", **own).fit(X.assign(z=X.z.where(measured)), y)
                for own in settings.values()
            ]
        errors.append([fit.coef_[1] - full for fit in fits])
    in_monte_carlo_errors = (
        np.abs(np.mean(errors, axis=0)) / np.std(errors, axis=0, ddof=1) * np.sqrt(12)
    )
    assert (in_monte_carlo_errors[:3] < 3.5).all()
    assert (np.abs(np.mean(errors, axis=0))[3:] > 0.1).all()


def test_moments_that_imply_a_negative_variance():
    measured = DATA.b.notna()
    y = make_target(DATA.time, DATA.event, sampling_probability=np.where(measured, 0.05, 0.5))
    model = AdditiveHazards(covariate_model=DummyRegressor(strategy="constant", constant=[5, 99]))
    with (
        pytest.warns(ConvergenceWarning, match="negative variance"),
        pytest.warns(UserWarning, match="cv=5"),
    ):
        model.fit(DATA[["x", "b"]], y)
    assert np.isnan(model.coef_se_).all()


@pytest.mark.parametrize(
    ("parameters", "call", "message"),
    [
        ({"varying_effects": "b"}, None, "covers only constant effects.*method='ipw'"),
        ({"max_time": -1}, None, "`max_time` must be a timedelta or a finite number"),
        ({"max_time": 0.01}, None, "No event happens"),
        ({}, lambda model: model.varying_effect_test(), "nothing to test"),
        (
            {"varying_effects": "x"},
            lambda model: model.wald_test("x"),
            "constant effects are those of 'b'",
        ),
        ({}, lambda model: model.smoothed_effects(bandwidth=0), "a half-width in units of time"),
    ],
)
def test_bad_requests(parameters, call, message):
    with pytest.raises(ValueError, match=message):
        call(AdditiveHazards(**parameters).fit(DATA[["x", "b"]], event_target(DATA)))


def test_a_band_waits_for_a_rare_levels_events():
    data = make_cohort(400)
    X, y = pd.DataFrame({"rare": data.index % 12 == 0, "x": data.x}), event_target(data)
    model = AdditiveHazards(varying_effects=["rare", "x"], max_time=1).fit(X, y)
    starts = model.varying_effect_test(random_state=0).curves.groupby("term").time.min()
    assert starts["rare"] == np.sort(data.time[X.rare & y["event"]])[4] > starts["x"]


def test_smoothing_stops_with_a_stratums_follow_up():
    rng, site = np.random.default_rng(0), np.arange(6000) % 2
    time, end = rng.exponential(1 / 0.3, 6000), np.where(site, 2.0, 6.0)
    model = AdditiveHazards(strata=0).fit(
        site[:, None], make_target(np.minimum(time, end), time < end)
    )
    with pytest.warns(UserWarning, match="ends at 2 in some stratum"):
        curves = model.smoothed_effects([0, 2, 3], bandwidth=1)
    assert curves.estimate.isna().tolist() == [False] * 5 + [True]
    assert (np.abs(curves.estimate - 0.3) < 3 * curves.se)[:5].all()


def test_a_curve_that_hides_a_falling_hazard_warns():
    model = AdditiveHazards().fit(DATA[["x"]], event_target(DATA))
    with pytest.warns(UserWarning, match="hazard of row 0 falls by"):
        predict_curves(
            model, pd.DataFrame({"x": -50 * np.sign(model.coef_)}), kind="survival", times=[1]
        )
