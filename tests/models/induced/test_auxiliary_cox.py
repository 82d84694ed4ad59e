"""AuxiliaryCox against the paper's equations written out, and on data that it must refuse."""

import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.feature_selection import SelectKBest, f_regression
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline

from sksurvmiss import AuxiliaryCox, CauseSpecificCox, make_target, predict_curves
from sksurvmiss.datasets import load_colon, make_validation
from sksurvmiss.models.induced import _placement, _windows
from sksurvmiss.models.induced import _placement as _risk_index
from sksurvmiss.nuisance import KernelRegressor, LinearIndex
from tests.cohorts import event_target, make_cohort, with_validation
from tests.reference import literal_induced as literal

DATA = with_validation(make_cohort())
X, Y = DATA[["v", "x", "proxy"]], event_target(DATA)
MODEL = AuxiliaryCox(auxiliary="proxy")
KERNELS = {
    "epanechnikov": lambda u: np.maximum(1 - u**2, 0),
    "gaussian": lambda u: np.exp(-(u**2) / 2),
}


def standardised(columns, data):
    """Scale by each stratum's weighted deviations in its validation set."""
    result = np.empty(columns.shape)
    for stratum in data.stratum.unique():
        rows = (data.stratum == stratum).to_numpy()
        known = rows & data.validated.to_numpy()
        variance = np.cov(columns[known].T, aweights=data.weight[known], ddof=0)
        result[rows] = columns[rows] / np.sqrt(np.diag(np.atleast_2d(variance)))
    return result


@pytest.mark.filterwarnings("ignore:.*of the windows held no validated row", "ignore:.*flattens")
@pytest.mark.parametrize(
    ("hidden", "continuous", "discrete", "kernel", "bandwidth", "tied"),
    [
        (["v"], ["proxy"], [], "epanechnikov", 0.15, False),
        (["v"], [], ["z"], "epanechnikov", 1, True),
        (["v", "v2"], ["proxy", "marker"], ["z"], "epanechnikov", 1.2, True),
        (["v"], ["proxy"], ["z"], "gaussian", 0.8, False),
    ],
)
def test_equations_5_to_8(hidden, continuous, discrete, kernel, bandwidth, tied):
    data = with_validation(make_cohort(160, tied=tied))
    data = data.assign(event=data.status > 0, stratum=data.site, validated=data.v.notna())
    smoother = KernelRegressor(bandwidth=bandwidth, kernel=kernel)
    model = AuxiliaryCox(
        smoother=smoother, condition_on=[], auxiliary=continuous + discrete, strata="site"
    )
    model.fit(
        data[[*hidden, "x", *continuous, *discrete, "site"]], event_target(data, "entry", "weight")
    )
    position = (
        standardised(data[continuous].to_numpy(), data) / bandwidth
        if continuous
        else np.zeros((160, 1))
    )
    cell = data[discrete].sum(axis=1).to_numpy()
    coef, jumps = literal.estimate(
        data, data[hidden].to_numpy(), data[["x"]].to_numpy(), position, cell, KERNELS[kernel]
    )
    assert model.validation_["exact"].all()
    assert_allclose(model.coef_, coef, rtol=0, atol=1e-9)
    expected = [
        jumps[(data.site == site) & (data.time <= 0.8)].sum() for site in ("north", "south")
    ]
    assert_allclose(model.baseline_hazards([0.8])["estimate"], expected, rtol=1e-8)


@pytest.mark.filterwarnings("ignore:.*of the windows held no validated row")
def test_with_few_events_the_default_is_the_papers_rule_on_an_index(monkeypatch):
    monkeypatch.setattr(_placement, "LEAST_EVENTS", len(DATA))
    data = DATA.assign(
        event=DATA.status > 0, stratum=0, validated=DATA.v.notna(), entry=0.0, weight=1.0
    )
    known, columns = data[data.validated], ["x", "proxy"]
    index = LinearRegression().fit(known[columns], known.v).predict(data[columns])[:, None]
    position = index / (2 * index[data.validated].std() * len(known) ** (-1 / 3))
    kernel, cell = KERNELS["epanechnikov"], np.zeros(len(data))
    coef, _ = literal.estimate(
        data, data[["v"]].to_numpy(), data[["x"]].to_numpy(), position, cell, kernel
    )
    model = clone(MODEL).fit(X, Y)
    assert_allclose(model.coef_, coef, rtol=0, atol=1e-9)
    assert isinstance(model.smoother_[0], LinearIndex)

    windows = [
        (at_risk & ~data.validated, at_risk & data.validated)
        for at_risk in (data.time >= t for t in data.time[data.event])
    ]
    empty = [~kernel(position[rows] - position[sources].T).any(axis=1) for rows, sources in windows]
    assert model.empty_window_fraction_ == pytest.approx(np.concatenate(empty).mean(), abs=0.002)


@pytest.mark.parametrize(("noise", "condition_on", "entry"), [(0.1, None, False), (0.6, [], True)])
def test_the_fast_path_stays_near_the_exact_one(noise, condition_on, entry, monkeypatch):
    X, y, _ = make_validation(3500, noise=noise, random_state=0)
    start = entry * y["time"] * np.random.default_rng(1).random(len(y)) ** 3
    y = make_target(y["time"], y["event"], cluster=y["cluster"], entry=start)
    model = AuxiliaryCox(auxiliary="w", strata="type", condition_on=condition_on)
    fast = clone(model).fit(X, y)
    fast_curves = fast.baseline_hazards([0.1, 0.25])
    monkeypatch.setattr(_windows, "EXACT_CELLS", np.inf)
    exact = model.fit(X, y)
    curves = exact.baseline_hazards([0.1, 0.25])
    assert exact.validation_["exact"].all()
    assert not fast.validation_["exact"].any()
    assert (np.abs(fast.coef_ - exact.coef_) < 0.02 * exact.coef_se_).all()
    assert (np.abs(fast_curves.estimate - curves.estimate) < 0.02 * curves.se).all()
    assert_allclose([*fast.coef_se_, *fast_curves.se], [*exact.coef_se_, *curves.se], rtol=0.02)


def test_the_fast_paths_own_influence(monkeypatch):
    monkeypatch.setattr(_windows, "EXACT_CELLS", 0)
    data = with_validation(make_cohort(2500))
    frame, y = data[["v", "x", "proxy"]], event_target(data, "entry")
    model = clone(MODEL).set_params(
        smoother=make_pipeline(LinearIndex(), KernelRegressor(bandwidth=2))
    )
    direction = np.random.default_rng(0).normal(size=len(data))
    up, down = (model.fit(frame, y, 1 + step * direction).coef_ for step in (1e-6, -1e-6))
    error = direction @ model.fit(frame, y).influence_ - (up - down) / 2e-6
    # The lattice slides with the columns' weighted mean, which the influence rightly leaves out.
    assert (np.abs(error) < 0.01 * model.coef_se_).all()


def test_stratum_effects():
    X, y, _ = make_validation(400, random_state=0)
    model = AuxiliaryCox(
        auxiliary="w", strata="type", condition_on=[], stratum_effects=["x", "z"]
    ).fit(X, y)
    alone = [
        clone(model).set_params(stratum_effects=None).fit(X[X.type == k], y[X.type == k])
        for k in (1, 2)
    ]
    assert model.coef_names_.tolist() == ["x, type=1", "x, type=2", "z, type=1", "z, type=2"]
    assert_allclose(model.coef_, np.column_stack([fit.coef_ for fit in alone]).ravel())
    assert_allclose(
        model.coef_se_, np.column_stack([fit.coef_se_ for fit in alone]).ravel(), rtol=1e-5
    )
    assert model.validation_["n_validated"].tolist() == X.groupby("type").x.count().tolist()
    second = X[X.type == 2].dropna()[:2]
    assert_allclose(model.predict(second), alone[1].predict(second))
    curves = [
        predict_curves(fit, second, kind="survival", times=[0.2]) for fit in (model, alone[1])
    ]
    pd.testing.assert_frame_equal(*(own[["estimate", "se"]] for own in curves), rtol=1e-5)
    assert model.wald_test("x")["df"].item() == 2


def test_values_that_change_with_time():
    rng = np.random.default_rng(0)
    drift = rng.normal(size=len(DATA))
    early = DATA.assign(
        entry=0.0, time=DATA.time / 2, status=0, v=DATA.v + drift, proxy=DATA.proxy + drift
    )
    data = pd.concat([early, DATA.assign(entry=DATA.time / 2)], ignore_index=True).iloc[
        np.r_[:80, 240:320]
    ]
    data = data.assign(event=data.status > 0, stratum=0, validated=data.v.notna(), weight=1.0)
    model = AuxiliaryCox(smoother=KernelRegressor(bandwidth=1), condition_on=[], auxiliary="proxy")
    model.fit(data[X.columns], event_target(data, "entry", "subject"))
    position = standardised(data[["proxy"]].to_numpy(), data)
    coef, _ = literal.estimate(
        data,
        data[["v"]].to_numpy(),
        data[["x"]].to_numpy(),
        position,
        np.zeros(160),
        KERNELS["epanechnikov"],
    )
    assert_allclose(model.coef_, coef, rtol=0, atol=1e-9)


def test_the_colon_trial_has_bands():
    X, y = load_colon()
    model = AuxiliaryCox(auxiliary="node4", strata="type").fit(X, y)
    baselines = model.baseline_hazards([1, 3], band="hall_wellner", random_state=0)
    assert (
        baselines.term.tolist() == ["baseline, type=recurrence"] * 2 + ["baseline, type=death"] * 2
    )
    curves = predict_curves(
        model, X[X.nodes.isna()][:2], kind="survival", times=[1, 3], band="equal_precision"
    )
    for table in (baselines, curves):
        assert (table.band_lower < table.lower).all()
        assert (table.estimate < table.upper).all()


@pytest.mark.parametrize(
    ("parameters", "frame", "message"),
    [
        (
            {"strata": "site"},
            X.assign(site=DATA.site, v=X.v.where(DATA.site == "north")),
            "Stratum 'site=south' has no validated row",
        ),
        (
            {},
            X.assign(proxy=X.proxy.mask(X.index == 5)),
            r"Auxiliary 'proxy' is NaN in 1 row \(position 5\)",
        ),
        (
            {"smoother": LinearRegression()},
            X,
            "`smoother` must be a sksurvmiss.nuisance.KernelRegressor",
        ),
        ({"smoother": KernelRegressor(order=4)}, X, "order 4"),
        ({"condition_on": "v"}, X, "`condition_on` holds 'v', which has NaN"),
        ({"stratum_effects": "x"}, X, "`stratum_effects` needs `strata`"),
        ({"method": "naive", "auxiliary": ["proxy", "x"]}, X, "2 columns against 1"),
        ({}, X.assign(twice=2 * X.v), "'v', 'twice' are collinear"),
    ],
)
def test_bad_input(parameters, frame, message):
    with pytest.raises(ValueError, match=message):
        clone(MODEL).set_params(**parameters).fit(frame, Y)


def test_doubtful_fits():
    data = with_validation(make_cohort(800))
    with pytest.warns(UserWarning, match="clearly depends on the outcome.*TwoPhaseCox"):
        clone(MODEL).fit(
            data[X.columns].assign(v=data.v.fillna(data.proxy[data.status > 0])), event_target(data)
        )
    with pytest.warns(UserWarning, match="of the windows held no validated row"):
        clone(MODEL).set_params(smoother=KernelRegressor(bandwidth=0.1)).fit(X, Y)
    with pytest.warns(UserWarning, match="flattens the induced risk"):
        clone(MODEL).set_params(smoother=KernelRegressor()).fit(X, Y).summary()
    choosing = make_pipeline(SelectKBest(f_regression, k=1), KernelRegressor(bandwidth=0.7))
    with pytest.warns(UserWarning, match="standard errors are NaN"):
        assert clone(MODEL).set_params(smoother=choosing).fit(X, Y).summary()["se"].isna().all()


def common_events(n, effect, noise, skewed=False):
    rng = np.random.default_rng(0)
    x, z, error = rng.normal(size=(3, n))
    x, w = (np.exp(x), np.exp(x + noise * error)) if skewed else (x, x + noise * error)
    time, censoring = rng.exponential(np.exp(0.5 * z - effect * x)), rng.exponential(2, n)
    frame = pd.DataFrame({"x": np.where(rng.random(n) < 0.3, x, np.nan), "z": z, "w": w})
    return frame, make_target(np.minimum(time, censoring), time < censoring)


@pytest.mark.parametrize(("effect", "skewed"), [(0.5, True), (2.0, False)])
@pytest.mark.filterwarnings("ignore:The auxiliary .* is very skewed")
def test_the_fast_path_under_very_unequal_risks(effect, skewed, monkeypatch):
    data = common_events(2200, effect, 0.5, skewed)
    fast = AuxiliaryCox(auxiliary="w").fit(*data)
    monkeypatch.setattr(_windows, "EXACT_CELLS", np.inf)
    exact = AuxiliaryCox(auxiliary="w").fit(*data)
    assert not fast.validation_["exact"].any()
    assert (np.abs(fast.coef_ - exact.coef_) < 0.02 * exact.coef_se_).all()
    assert_allclose(fast.coef_se_, exact.coef_se_, rtol=0.1)


@pytest.mark.parametrize("effect", [0.8, 1.3])
def test_a_strong_complete_covariate_leaves_no_bias_in_a_large_cohort(effect):
    """A smoother on the index alone misses the hidden effect by 3 to 6 standard errors here."""
    rng, n = np.random.default_rng(0), 80_000
    z = rng.normal(size=n)
    x = rng.normal(0.5 * z, 0.9)
    time, censoring = rng.exponential(np.exp(-effect * x - z)), rng.exponential(2, n)
    frame = pd.DataFrame({"x": np.where(rng.random(n) < 0.3, x, np.nan), "z": z})
    y = make_target(np.minimum(time, censoring), time < censoring)
    model = AuxiliaryCox(auxiliary="w").fit(frame.assign(w=rng.normal(x)), y)
    full = CauseSpecificCox().fit(frame.assign(x=x), y)
    assert (np.abs(model.coef_ - full.coef_) < 2 * model.coef_se_).all()


def test_the_damping_of_a_complete_covariate_is_foreseen():
    with pytest.warns(UserWarning, match=r"effect of 'z' may be too small by about 1\d%"):
        model = AuxiliaryCox(auxiliary="w", condition_on=[]).fit(*common_events(20_000, 1, 1))
    assert 0.08 < 1 - model.coef_[1] / -0.5 < 0.2


@pytest.mark.filterwarnings("ignore:The auxiliary .* is very skewed")
def test_doubtful_auxiliaries():
    top_unvalidated = X.assign(proxy=np.digitize(X.proxy, [0, 2.5]), v=X.v.mask(X.proxy > 2.5))
    with pytest.warns(UserWarning, match=f"{(X.proxy > 2.5).sum()} rows match no validated row"):
        clone(MODEL).set_params(condition_on=[]).fit(top_unvalidated, Y)
    with pytest.warns(UserWarning, match="far tail of column 'proxy'"):
        clone(MODEL).set_params(condition_on=[]).fit(
            X.assign(proxy=X.proxy.mask(X.index < 6, 1000)), Y
        )
    grades = pd.cut(X.v, [-9, 0, 1, 9], labels=list("abc"))
    reordered = pd.Categorical(grades.fillna("a"), list("cba"))
    with pytest.raises(ValueError, match="same levels, in the same order"):
        clone(MODEL).set_params(method="naive").fit(X.assign(v=grades, proxy=reordered), Y)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_table_of_one_cell():
    """One unvalidated row and one event time, at which the induced risk is the validated mean."""
    X = pd.DataFrame({"v": [0, 1, 0, 1, np.nan], "w": 1.0})
    y = make_target(np.ones(5), [1, 1, 0, 0, 0])
    assert AuxiliaryCox(auxiliary="w").fit(X, y).coef_ == pytest.approx(0, abs=1e-9)


def test_the_bias_through_a_competing_cause_is_foreseen():
    rng, n = np.random.default_rng(0), 20_000
    x, z, error = rng.normal(size=(3, n))
    latent = np.vstack([np.full(n, 5), rng.exponential(np.exp([3.5 - x, 0.5 - 1.2 * (x + z)]))])
    frame = pd.DataFrame({"x": np.where(rng.random(n) < 0.2, x, np.nan), "z": z, "w": x + error})
    y = make_target(latent.min(axis=0), cause=latent.argmin(axis=0))
    with pytest.warns(UserWarning, match="'z' may be off .* competing causes") as caught:
        model = AuxiliaryCox(cause=1, auxiliary="w", condition_on=[]).fit(frame, y)
    foreseen = float(re.search(r"up to (\S+)", str(caught[0].message))[1])
    assert 0.5 < -model.coef_[1] / foreseen < 1.5
    default = AuxiliaryCox(cause=1, auxiliary="w").fit(frame, y)
    assert abs(default.coef_[1]) < 3 * default.coef_se_[1] < -model.coef_[1]


def test_the_default_is_not_biased_by_common_events():
    model = AuxiliaryCox(auxiliary="w").fit(*common_events(20_000, 1, 1))
    assert (np.abs(model.coef_ - [1, -0.5]) < 2.5 * model.coef_se_).all()
    assert model.validation_["bandwidth"].item() > 2 * model.n_measured_ ** (-1 / 3)


def test_the_index_is_the_regression_within_the_risk_sets(monkeypatch):
    monkeypatch.setattr(_risk_index, "_RIDGE", 1e-12)
    X, y = common_events(400, 1, 1)
    known = X.x.notna().to_numpy()
    values, time = X[known].to_numpy(), y["time"][known]
    risk = np.exp(
        CauseSpecificCox().fit(X[known][["x", "z"]], y[known]).predict(X[known][["x", "z"]])
    )
    spread = sum(
        np.cov(values.T, aweights=risk * (time >= at), bias=True) for at in time[y["event"][known]]
    )
    slopes = np.linalg.solve(spread[1:, 1:], spread[1:, 0])
    index = AuxiliaryCox(auxiliary="w").fit(X, y).smoother_[0]
    assert_allclose(index.components_[0], slopes / (values[:, 1:] @ slopes).std(), rtol=1e-6)


def test_a_skewed_auxiliary_is_warned_of_until_it_is_transformed():
    X, y = common_events(2000, 1, 1)
    with pytest.warns(UserWarning, match="'w' is very skewed"):
        AuxiliaryCox(auxiliary="w").fit(X.assign(w=np.exp(X.w / 2)), y)
    AuxiliaryCox(auxiliary="w").fit(X, y)


@pytest.mark.filterwarnings("ignore:The effect of 'z' may be too small")
def test_many_strata_are_warned_of_unless_most_rows_are_validated():
    X, y = common_events(2000, 1, 1)
    X, model = X.assign(centre=X.index % 10), AuxiliaryCox(auxiliary="w", strata="centre")
    with pytest.warns(UserWarning, match="Each of the 10 strata is smoothed alone"):
        model.fit(X, y)
    model.fit(X.assign(x=X.x.fillna(X.w).mask(X.index % 11 == 0)), y)
