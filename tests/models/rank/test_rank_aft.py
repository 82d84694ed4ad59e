"""RankAFT against the paper's equations written out, and on data that it must refuse or doubt."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.tree import DecisionTreeClassifier
from sksurv.metrics import concordance_index_censored
from sksurv.nonparametric import nelson_aalen_estimator

from sksurvmiss import RankAFT, make_target, predict_curves
from sksurvmiss.datasets import load_flchain_causes, make_aft_causes
from sksurvmiss.nuisance import KernelClassifier
from tests.cohorts import UNKNOWN, logistic, make_cohort, target, unit_derivatives
from tests.reference import literal_rank as literal

COLUMNS = ["x", "z"]
pytestmark = pytest.mark.filterwarnings("ignore:This is net survival")


def literal_data(data, share, *, weighted=False, stratified=False):
    weight = data.weight.to_numpy() if weighted else np.ones(len(data))
    stratum = (data.site == "north").to_numpy() * stratified
    return data[COLUMNS].to_numpy(), np.log(data.time.to_numpy()), weight, share, stratum


def kernel_shares(data, method):
    """Equations (11), (14) and (15), with the smoothers (10) and (13)."""
    event, known = data.status.to_numpy() > 0, data.status.to_numpy() != UNKNOWN
    W, is_cause = data[["time", *COLUMNS]].to_numpy(), (data.status == 1).to_numpy() * 1.0
    weight = data.weight.to_numpy()

    def smooth(rows, response):
        sd = np.sqrt(np.diag(np.cov(W[rows].T, aweights=weight[rows], ddof=0)))
        h = 3 * sd / np.sqrt(5) * [1, 1, 0]
        return literal.nadaraya_watson(W[event], W[rows], response[rows], weight[rows], h=h)[0]

    rho, chance = smooth(event & known, is_cause), smooth(event, known * 1.0)
    inverse = known[event] / (1 if method == "imputation" else chance)
    share = np.zeros(len(data))
    share[event] = inverse * is_cause[event] + (1 - inverse) * rho * (method != "ipw")
    return share


@pytest.mark.parametrize("method", ["imputation", "ipw", "aipw"])
def test_the_papers_three_estimators(method):
    data, smoother = make_cohort(), KernelClassifier(bandwidth=3)
    model = RankAFT(
        cause=1, method=method, bandwidth=0.2, cause_model=smoother, missingness_model=smoother
    ).fit(data[COLUMNS], target(data, "weight"))
    given = literal_data(data, kernel_shares(data, method), weighted=True)
    assert_allclose(model.coef_, literal.smoothed_estimate(*given, 0.2), rtol=1e-7)


@pytest.mark.parametrize("bandwidth", [0, 0.02, 0.3, 1.0])
@pytest.mark.filterwarnings("ignore:The standard error of")
def test_strata_and_weights(bandwidth):
    data = make_cohort(120)
    model = RankAFT(cause=1, bandwidth=bandwidth, strata="site", n_resamples=5)
    model.fit(data[[*COLUMNS, "site"]], target(data, "weight", status="full_status"))
    given = literal_data(data, (data.full_status == 1).to_numpy(), weighted=True, stratified=True)
    if bandwidth:
        assert_allclose(model.coef_, literal.smoothed_estimate(*given, bandwidth), rtol=1e-7)
    else:
        assert_allclose(model.coef_, literal.unsmoothed_estimate(*given), rtol=1e-7)
    assert model.bandwidth_ == bandwidth


def test_the_rule_of_section_4_1():
    data = make_cohort(150).eval("z = marker")  # a binary column can leave the minimum flat
    X, log_time, *rest = literal_data(data, (data.status == 1).to_numpy())
    residual = log_time - X @ literal.unsmoothed_estimate(X, log_time, *rest)
    expected = residual[data.status == 1].std(ddof=1) * len(data) ** -0.26
    model = RankAFT(cause=1).fit(data[COLUMNS], target(data))
    assert model.bandwidth_ == pytest.approx(expected, rel=1e-4)


def test_complete_cases_are_the_other_rows():
    data = make_cohort()
    kept = data[data.status != UNKNOWN]
    model = RankAFT(cause=1, method="complete_case").fit(data[COLUMNS], target(data))
    assert_allclose(model.coef_, RankAFT(cause=1).fit(kept[COLUMNS], target(kept)).coef_)


def test_perturbation_refits_the_nuisance_models_by_whole_clusters():
    # Tripled rows in one cluster add nothing, and estimating the weights removes variance.
    X, y, truth = make_aft_causes(150, scenario=2, random_state=0)
    rows = np.repeat(np.arange(150), 3)
    cause = np.where(y["cause_known"], y["cause"], np.nan)
    y = make_target(y["time"][rows], y["event"][rows], cause=cause[rows], cluster=rows)
    smoothed = RankAFT(cause=2, method="ipw", missingness_model=logistic(), bandwidth=0.1)
    unsmoothed = clone(smoothed).set_params(bandwidth=0, n_resamples=150).fit(X.iloc[rows], y)
    assert_allclose(unsmoothed.coef_se_, smoothed.fit(X.iloc[rows], y).coef_se_, rtol=0.2)
    assert np.abs(unsmoothed.coef_ - truth.coef).max() < 3 * unsmoothed.coef_se_.max()


def test_perturbation_against_literal_refits():
    data = make_cohort(60, seed=3).assign(cluster=lambda d: d.index // 2)
    model = RankAFT(cause=1, method="ipw", missingness_model=logistic(), bandwidth=0, n_resamples=8)
    model.fit(data[COLUMNS], target(data, "cluster"))
    event, known = (data.status > 0).to_numpy(), (data.status != UNKNOWN).to_numpy()
    W, replicates = data[["time", *COLUMNS]], []
    for at in range(8):
        draw = np.random.default_rng([model.result_.recipe.seed, at]).standard_exponential(30)
        perturbed = data.assign(weight=draw[data.cluster])
        fitted = logistic().fit(W[event], known[event], perturbed.weight[event])
        share = (data.status == 1).to_numpy() / fitted.predict_proba(W)[:, 1]
        replicates.append(
            literal.unsmoothed_estimate(*literal_data(perturbed, share, weighted=True))
        )
    assert_allclose(model.coef_cov_, np.cov(np.transpose(replicates)), rtol=2e-3)
    assert_array_equal(
        clone(model).set_params(n_jobs=2).fit(data[COLUMNS], target(data, "cluster")).coef_se_,
        model.coef_se_,
    )


def test_jackknife_holds_the_bandwidth():
    data = make_cohort().assign(cluster=lambda d: d.cluster % 12)
    model = RankAFT(cause=1, variance="jackknife").fit(data[COLUMNS], target(data, "cluster"))
    rests = [data[data.cluster != cluster] for cluster in range(12)]
    plain = RankAFT(cause=1, bandwidth=model.bandwidth_)
    replicates = [plain.fit(rest[COLUMNS], target(rest)).coef_ for rest in rests]
    assert_allclose(model.coef_se_, np.std(replicates, axis=0) * np.sqrt(11), rtol=1e-6)


def test_tables_and_scores():
    data = make_cohort()
    X, y = data[COLUMNS], target(data, status="full_status")
    model = RankAFT(cause=1).fit(X, y)
    assert model.coef_[0] < 0  # x raises the hazard
    assert_allclose(model.summary()["time_ratio"], np.exp(model.coef_))
    assert_allclose(model.predict(X), -X @ model.coef_)
    expected = concordance_index_censored(data.full_status == 1, data.time, model.predict(X))[0]
    assert model.set_params(cause=2).score(X, y) == pytest.approx(expected)
    chi_squared = model.coef_ @ np.linalg.solve(model.coef_cov_, model.coef_)
    dof, p_value = model.wald_test()[["df_denominator", "p_value"]].iloc[0]
    assert p_value == pytest.approx(stats.f.sf(chi_squared * dof / (2 * dof + 2), 2, dof))
    assert model.wald_test("z")["p_value"].item() == pytest.approx(model.summary().p_value["z"])


def test_curves_follow_equation_4():
    data, times = make_cohort(tied=True), np.array([0.5, 0.01, 0.25])
    smoother = KernelClassifier(bandwidth=3)
    model = RankAFT(cause=1, cause_model=smoother).fit(data[COLUMNS], target(data, "weight"))
    X, log_time, weight, share, _ = literal_data(
        data, kernel_shares(data, "imputation"), weighted=True
    )
    residual, profiles = log_time - X @ model.coef_, data[COLUMNS][:3]
    expected = [
        literal.residual_hazard(np.log(times) - x @ model.coef_, residual, weight, share)
        for x in X[:3]
    ]
    assert_allclose(model.predict_cumulative_hazard_function(profiles, times=times), expected)
    assert_allclose(
        model.predict_survival_function(profiles, times=times), np.exp(-np.array(expected))
    )
    assert_allclose(model.predict_survival_function(profiles)[1](0.5), np.exp(-expected[1][0]))
    curves = predict_curves(model, profiles, kind="cumulative_hazard", times=times)
    assert_allclose(curves["estimate"], np.ravel(expected))
    assert (curves["cause"] == 1).all()


def test_without_covariates_each_stratum_is_nelson_aalen():
    data = make_cohort(tied=True)
    y = make_target(data.time, data.status > 0)
    model = RankAFT(strata="site").fit(data[["site"]], y)
    rows = (data.site == "south").to_numpy()
    times, expected = nelson_aalen_estimator(y["event"][rows], y["time"][rows])
    south = data[["site"]][rows][:1]
    assert_allclose(model.predict_cumulative_hazard_function(south, times=times)[0], expected)
    incidence = predict_curves(model, south, kind="incidence", times=times)["estimate"]
    assert_allclose(incidence, 1 - np.exp(-expected))


@pytest.mark.filterwarnings("ignore:The information on")
def test_the_curves_influence_where_it_is_smooth():
    data = make_cohort().assign(cluster=lambda d: d.cluster % 10)
    X, y, times = data[["site", "marker"]], target(data, "cluster"), [0.25, 0.55]
    model = RankAFT(cause=1, strata="site", auxiliary="marker")

    def survival(sample_weight):
        return model.fit(X, y, sample_weight).predict_survival_function(X[:1], times=times)[0]

    derivatives = unit_derivatives(survival, data.cluster, range(10))
    curves = predict_curves(model.fit(X, y), X[:1], kind="survival", times=times)
    assert_allclose(curves["se"], np.linalg.norm(derivatives, axis=0), rtol=1e-5)


@pytest.mark.filterwarnings("ignore:The estimated weights")
def test_the_curves_errors_match_full_refits():
    X, y, _ = make_aft_causes(1500, random_state=0)
    profile, times = pd.DataFrame({"z1": [1.5], "z2": [0]}), [3.0, 4.5]
    model = RankAFT(cause=2, method="ipw", missingness_model=logistic(), bandwidth=0.08)
    draws = np.random.default_rng(0).standard_exponential((150, len(X)))
    refits = [model.fit(X, y, w).predict_survival_function(profile, times=times) for w in draws]
    curves = predict_curves(model.fit(X, y), profile, kind="survival", times=times)
    assert_allclose(curves["se"], np.std(refits, axis=0)[0], rtol=0.2)


@pytest.mark.parametrize(
    "resampled", [{"variance": "jackknife"}, {"bandwidth": 0, "n_resamples": 60}]
)
def test_resampled_curves_agree_with_the_formula(resampled):
    X, _, truth = make_aft_causes(600, random_state=0)
    y = make_target(truth.y["time"], cause=truth.y["cause"], cluster=np.arange(600) % 50)
    options = {
        "kind": "survival",
        "times": [1.5, 2.0],
        "band": "equal_precision",
        "random_state": 0,
    }
    profile = pd.DataFrame({"z1": [0.0], "z2": [1]})
    formula, other = (
        predict_curves(RankAFT(cause=2, **p).fit(X, y), profile, **options) for p in ({}, resampled)
    )
    assert_allclose(other["se"], formula["se"], rtol=0.3)
    assert (other["band_lower"] < other["lower"]).all()


def test_quantiles_invert_survival():
    X, y, _ = make_aft_causes(random_state=0)
    model = RankAFT(cause=2).fit(X, y)
    quantiles = model.predict_quantiles(X[:1], [0.1, 0.5])[0]
    at, before = (
        model.predict_survival_function(X[:1], times=quantiles * f)[0] for f in (1, 1 - 1e-8)
    )
    assert (at <= [0.9, 0.5]).all()
    assert (before > [0.9, 0.5]).all()
    medians = model.predict_quantiles(X)
    assert_allclose(np.log(medians / medians[0]), (X - X.iloc[0]) @ model.coef_, atol=1e-12)
    with pytest.warns(UserWarning, match="quantile 0.999999 is NaN"):
        assert np.isnan(model.predict_quantiles(X[:1], 0.999999)).all()
    with pytest.raises(ValueError, match="`q` must lie between 0 and 1"):
        model.predict_quantiles(X[:1], 50)


def test_a_profile_at_high_risk_runs_out_of_data_early():
    X, y, _ = make_aft_causes(random_state=0)
    model, profile = RankAFT(cause=2).fit(X, y), pd.DataFrame({"z1": [-1.0], "z2": [0]})
    end = np.exp((np.log(y["time"]) - X @ model.coef_).max() - model.coef_[0])
    assert predict_curves(model, profile, kind="survival")["time"].max() <= end
    with pytest.warns(UserWarning, match=f"follow-up ends at {end:g}"):
        model.predict_survival_function(profile, times=[2 * end])


def test_time_zero():
    X, y = load_flchain_causes()
    with pytest.raises(ValueError, match=r"`time` is 0 in 3 rows.*no logarithm.*half a unit"):
        RankAFT(cause="cancer").fit(X[["age"]], y)


@pytest.mark.parametrize(
    ("parameters", "fields", "message"),
    [
        ({"cause": None}, (), r"several causes, 1, 2.*RankAFT\(cause=1\)"),
        ({}, ("entry",), "cannot take delayed entry"),
        ({"bandwidth": -1}, (), "`bandwidth` must be 'auto' or a finite number"),
        ({"bandwidth": "cv"}, (), "`bandwidth` must be 'auto' or a finite number"),
        ({"bandwidth": 1e-9}, (), "pass exactly 0"),
        ({"bandwidth": 0, "variance": "jackknife"}, (), "moves in steps"),
        ({"n_resamples": 1}, (), "`n_resamples` must be an integer of at least 2"),
    ],
)
def test_bad_arguments(parameters, fields, message):
    data = make_cohort()
    with pytest.raises(ValueError, match=message):
        RankAFT(**{"cause": 1, **parameters}).fit(data[COLUMNS], target(data, *fields))


def test_bad_columns_and_curves():
    data = make_cohort()
    X, y = data[COLUMNS], target(data, status="full_status")
    with pytest.raises(ValueError, match="'x', 'double' are collinear"):
        RankAFT(cause=1).fit(X.assign(double=2 * X.x), y)
    with pytest.raises(ValueError, match="'same' is constant within each stratum"):
        RankAFT(cause=1, strata="z").fit(X.assign(same=X.z), y)
    with pytest.raises(ValueError, match="needs the hazards of all causes"):
        predict_curves(RankAFT(cause=1).fit(X, y), X[:1], kind="incidence")


@pytest.mark.parametrize("bandwidth", ["auto", 0.05, 1.0])
def test_a_level_with_no_event(bandwidth):
    data = make_cohort()
    X = data[["x"]].assign(spared=(data.full_status != 1) & (data.z == 1))
    with pytest.warns(ConvergenceWarning, match="coefficient of 'spared' for cause 1 did not"):
        model = RankAFT(cause=1, bandwidth=bandwidth).fit(X, target(data, status="full_status"))
    assert np.isnan(model.coef_se_).tolist() == [False, True]


def test_negative_shares_that_leave_no_minimum():
    # At z = 1 the shares of cause 1 sum to less than 0, so the loss falls without end.
    data = make_cohort()
    heavy = (data.z == 1) & (data.status == 2)
    status = data.status.mask((data.z == 1) & (data.status == 1), 0)
    chance = np.where(heavy, 0.1, 1.0)
    y = make_target(data.time, cause=status, unknown=UNKNOWN, sampling_probability=chance)
    model = RankAFT(cause=1, method="aipw", cause_model=logistic(C=1e-4))
    with pytest.warns(ConvergenceWarning) as caught:
        model.fit(data[COLUMNS], y)
    assert any("negative shares" in str(own.message) for own in caught)
    assert np.isnan(model.coef_se_[1])


def test_doubtful_bandwidths():
    data = make_cohort()
    X, y = data[COLUMNS], target(data)
    with pytest.warns(UserWarning, match="too few or too tied for so little smoothing"):
        RankAFT(cause=1, bandwidth=1e-5).fit(X, y).summary()
    with pytest.warns(UserWarning, match="more than a standard error"):
        RankAFT(cause=1, bandwidth=30).fit(X, y).summary()
    with pytest.warns(ConvergenceWarning, match="all at one time"):
        RankAFT().fit(X, make_target(np.ones(len(X)), data.status > 0))


def test_other_learners_need_resampling():
    data = make_cohort()
    model = RankAFT(cause=1, cause_model=DecisionTreeClassifier(max_depth=1), n_resamples=10)
    with pytest.warns(UserWarning, match="standard errors are NaN"):
        curves = predict_curves(model.fit(data[COLUMNS], target(data)), data[:1], kind="survival")
    assert curves["se"].isna().all()
    assert (
        model.set_params(bandwidth=0)
        .fit(data[COLUMNS], target(data))
        .summary()
        .notna()
        .all(axis=None)
    )


@pytest.mark.parametrize("bandwidth", ["auto", 0])
def test_strata_that_are_clusters_count_once(bandwidth):
    rng, site = np.random.default_rng(0), np.repeat(np.arange(60), 5)
    X = pd.DataFrame({"x": rng.normal(size=300), "site": site})
    time = np.exp(X.x + rng.normal(size=60)[site] + rng.normal(size=300))
    y = make_target(time, np.ones(300, dtype=bool), cluster=site)
    expected = RankAFT(strata="site", variance="jackknife").fit(X, y).coef_se_
    model = RankAFT(strata="site", bandwidth=bandwidth, n_resamples=100).fit(X, y)
    assert_allclose(model.coef_se_, expected, rtol=0.25 if bandwidth == 0 else 0.05)
    assert_allclose(
        clone(model).fit(X, make_target(time, y["event"])).coef_se_,
        expected,
        rtol=0.25 if bandwidth == 0 else 0.05,
    )


def test_far_tails_do_not_widen_the_rule():
    rng = np.random.default_rng(0)
    x, censoring = rng.normal(size=500), np.exp(rng.normal(0.5, 1, 500))
    time = np.exp(x + (0.3 * rng.standard_cauchy(500)).clip(-300, 300))
    model = RankAFT().fit(x[:, None], make_target(np.minimum(time, censoring), time < censoring))
    assert abs(model.coef_[0] - 1) < 3 * model.coef_se_[0] < 0.2


def test_coarse_times():
    rng = np.random.default_rng(0)
    x = rng.integers(0, 2, 1000)
    time = np.ceil(np.exp(1 + 0.3 * x + 0.7 * rng.normal(size=1000)))
    with pytest.warns(UserWarning, match="Times are coarse"):
        RankAFT().fit(x[:, None], make_target(np.minimum(time, 10), time <= 10))


def test_one_row_that_decides_the_fit():
    data = make_cohort()
    X, y, row = data[COLUMNS], target(data, status="full_status"), (data.full_status == 1).argmax()
    with pytest.warns(UserWarning, match=rf"'x' has most of its spread in 1 row \(position {row}"):
        RankAFT(cause=1).fit(X.assign(x=X.x.mask(X.index == row, 1000)), y)
    with pytest.warns(UserWarning, match="has 81% of all the weight"):
        RankAFT(cause=1).fit(X, y, sample_weight=np.where(X.index == row, 1000, 1)).summary()


def test_nearly_collinear_columns_converge():
    data = make_cohort()
    X = data[["x"]].assign(twin=data.x + 1e-4 * data.marker)
    assert np.isfinite(RankAFT(cause=1).fit(X, target(data, status="full_status")).coef_se_).all()


def test_step_functions_are_exact_between_the_observed_times():
    data, times = make_cohort(tied=True), [0.19, 0.29, 0.39]
    model = RankAFT(cause=1).fit(data[COLUMNS], target(data))
    expected = model.predict_survival_function(data[:2], times=times)
    assert_allclose([curve(times) for curve in model.predict_survival_function(data[:2])], expected)
