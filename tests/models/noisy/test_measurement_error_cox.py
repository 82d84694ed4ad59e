"""`MeasurementErrorCox` against the paper's equations, known figures and the truth."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning

from sksurvmiss import CauseSpecificCox, MeasurementErrorCox, make_target, predict_curves
from sksurvmiss.datasets import load_whas500, make_measurement_error
from sksurvmiss.models.noisy._augmented import SurvivalSums
from sksurvmiss.nuisance import KnownNoise, Reliability, Replicates, ValidationSample
from tests.cohorts import unit_derivatives
from tests.reference import literal_noise as literal

NOISY = ["hr", "sysbp", "diasbp", "bmi"]
# The paper's design is heavily truncated, and no data confirm that entry is independent.
pytestmark = pytest.mark.filterwarnings("ignore:Rows at high risk|.*cannot confirm")
COV = np.array([[0.1, 0.03], [0.03, 0.15]])


def cohort(n=150, seed=0):
    X, y, truth = make_measurement_error(n, coef=[0.5, -0.3], random_state=seed)
    return X, y, truth, np.random.default_rng([seed, 1])


def known(method="corrected", **parameters):
    noise = KnownNoise(["x1", "x2"], COV)
    return MeasurementErrorCox(method=method, noise_model=noise, **parameters)


def literal_data(X, y, weight, noise=COV):
    padded = np.zeros((len(X), 4, 4))
    padded[:, :2, :2] = noise
    return np.asarray(X), padded, y["entry"], y["time"], y["event"], weight / weight.mean()


def with_fields(y, **fields):
    return make_target(y["time"], y["event"], entry=y["entry"], **fields)


def test_the_methods_solve_the_papers_equations():
    X, y, _, rng = cohort()
    data = literal_data(X, y, weight := rng.uniform(0.5, 2, len(y)))
    corrected = literal.argmax(literal.corrected_likelihood, np.zeros(4), *data)
    mass = literal.entry_masses(corrected, *data)
    augmented = literal.argmax(literal.augmented_likelihood, corrected, mass, *data)
    fits = {name: known(name).fit(X, y, weight) for name in MeasurementErrorCox._methods}
    assert_allclose(fits["corrected"].coef_, corrected, atol=1e-6)
    assert_allclose(fits["augmented"].coef_, augmented, atol=1e-6)
    value = literal.augmented_likelihood(augmented, mass, *data)
    assert_allclose(fits["augmented"].log_likelihood_, value)
    for name, values in {
        "naive": X,
        "calibration": literal.calibrated(*data[:2], weight)[0],
    }.items():
        assert_allclose(fits[name].coef_, CauseSpecificCox().fit(values, y, weight).coef_)

    times = np.array([0.5, 1.0])
    for name in ("corrected", "augmented", "calibration"):
        expected = (y["time"] <= times[:, None]) @ literal.jumps(fits[name].coef_, *data)
        assert_allclose(fits[name].baseline_hazards(times)["estimate"], expected)
    entered = y["entry"] <= times[:, None]
    assert_allclose(fits["augmented"].entry_distribution(times)["estimate"], entered @ mass, 1e-5)

    # The joint maximum is one in the coefficients at its own masses.
    mass = literal.likeliest_masses(fits["profile"].coef_, *data)
    profile = literal.argmax(literal.augmented_likelihood, corrected, mass, *data)
    assert_allclose(fits["profile"].coef_, profile, atol=1e-6)
    assert_allclose(fits["profile"].entry_distribution(times)["estimate"], entered @ mass, 1e-5)


def test_each_subject_is_corrected_for_its_own_replicates():
    _, y, truth, rng = cohort()
    errors = rng.multivariate_normal([0, 0], COV, (len(y), 3))
    values = np.where(rng.random(errors.shape) < 0.3, np.nan, errors)
    values[:, 0] = errors[:, 0]
    values += truth.X[["x1", "x2"]].to_numpy()[:, None]
    X = pd.DataFrame(values.reshape(-1, 6), columns=list("adbecf")).join(truth.X[["z1", "z2"]])
    noise = Replicates({"x1": list("abc"), "x2": list("def")})
    model = MeasurementErrorCox(noise_model=noise).fit(X, y)
    assert model.coef_names_.tolist() == ["x1", "x2", "z1", "z2"]

    taken, cov = ~np.isnan(values), np.empty((2, 2))
    for a, b in np.ndindex(2, 2):
        both = taken[:, :, a] & taken[:, :, b]
        rows = [
            (own[kept][:, [a, b]], kept.sum() - 1) for own, kept in zip(values, both, strict=True)
        ]
        cov[a, b] = sum(np.cov(own.T)[0, 1] * n for own, n in rows if n) / sum(n for _, n in rows)
    assert_allclose(model.noise_model_.cov_, cov)
    count, shared = taken.sum(axis=1), np.einsum("ija,ijb->iab", taken * 1, taken * 1)
    means = np.column_stack([np.nanmean(values, axis=1), X[["z1", "z2"]]])
    data = literal_data(
        means, y, np.ones(len(y)), cov * shared / count[:, None] / count[:, :, None]
    )
    expected = literal.argmax(literal.corrected_likelihood, np.zeros(4), *data)
    assert_allclose(model.coef_, expected, atol=1e-6)
    assert_allclose(model.predict(X), means @ model.coef_)
    assert_allclose(model.predict(truth.X), truth.X @ model.coef_)
    independent = clone(model).set_params(noise_model__correlated=False).fit(X, y)
    assert_allclose(independent.noise_model_.cov_, np.diag(np.diag(cov)))


def test_validated_rows_are_fitted_with_their_exact_values():
    X, y, truth, rng = cohort()
    X["exact"] = truth.X["x1"].where(validated := rng.random(len(y)) < 0.4)
    model = MeasurementErrorCox(noise_model=ValidationSample({"x1": "exact"})).fit(X, y)
    variance = ((X.x1 - X.exact) ** 2).mean()
    assert_allclose(model.noise_model_.cov_, [[variance]])
    best = X.assign(x1=X.exact.fillna(X.x1)).drop(columns="exact")
    noise = ~validated[:, None, None] * np.diag([variance, 0])
    data = literal_data(best, y, np.ones(len(y)), noise)
    expected = literal.argmax(literal.corrected_likelihood, np.zeros(4), *data)
    assert_allclose(model.coef_, expected, atol=1e-6)


def test_a_prediction_from_noisy_values_averages_over_the_true_ones():
    X, y, *_ = cohort()
    model = known().fit(X, y)
    assert_allclose(model.predict(X), X @ model.coef_)
    baseline = model.baseline_hazards([0.8])["estimate"][0]
    mean, cov = literal.calibrated(*literal_data(X, y, np.ones(len(y)))[:2], np.ones(len(y)))
    model.set_params(predict_from="noisy")
    assert_allclose(model.predict(X), mean @ model.coef_)
    log_risk = stats.norm(mean[0] @ model.coef_, np.sqrt(model.coef_ @ cov[0] @ model.coef_))
    expected = integrate.quad(lambda u: np.exp(-baseline * np.exp(u)) * log_risk.pdf(u), -6, 6)[0]
    assert_allclose(model.predict_survival_function(X[:1])[0](0.8), expected)
    assert_allclose(model.baseline_hazards([0.8])["estimate"], baseline)


@pytest.mark.filterwarnings("ignore:The information on")
@pytest.mark.parametrize("method", ["augmented", "profile", "calibration", "naive"])
def test_the_entry_distributions_uncertainty(method):
    X, y, _, rng = cohort(200)
    X["site"], y = rng.integers(0, 2, len(y)), with_fields(y, cluster=np.arange(len(y)) % 6)
    noise = Reliability(["x1", "x2"], 0.9)
    model = MeasurementErrorCox(method=method, noise_model=noise, strata="site")

    def table(weight):
        return model.fit(X, y, weight).entry_distribution([0.3, 0.7])

    derivatives = unit_derivatives(lambda w: table(w)["estimate"], y["cluster"], range(6))
    assert_allclose(table(None)["se"], np.linalg.norm(derivatives, axis=0), rtol=1e-5)


def test_the_jackknife_refits_the_noise_too():
    X, y, *_ = cohort(200)
    y = with_fields(y, cluster=(cluster := np.arange(len(y)) % 5))
    noise = Reliability(["x1", "x2"], 0.9)
    model = MeasurementErrorCox(noise_model=noise, predict_from="noisy", variance="jackknife")

    def results(model, column):
        curve = predict_curves(model, X[:1], kind="cumulative_hazard", times=[0.7])
        coef = model.coef_ if column == "estimate" else model.coef_se_
        return [*coef, curve[column][0], model.entry_distribution([0.5])[column][0]]

    refits = [results(model.fit(X[cluster != c], y[cluster != c]), "estimate") for c in range(5)]
    assert_allclose(results(model.fit(X, y), "se"), 2 * np.std(refits, axis=0))


def test_whas500():
    X, y = load_whas500()
    model = MeasurementErrorCox(noise_model=Reliability(NOISY, 0.85))
    expected = [0.0249, 0.0170, -0.0359, -0.0520, 0.0501, -0.4748]
    assert_allclose(model.fit(X, y).coef_, expected, atol=5e-5)
    expected = [0.0177, 0.0074, -0.0188, -0.0401, 0.0559, -0.3393]
    assert_allclose(clone(model).set_params(method="naive").fit(X, y).coef_, expected, atol=5e-5)
    with pytest.raises(ValueError, match=r"exceeds the observed variance.*'sysbp', 'diasbp'"):
        model.set_params(noise_model__ratio=0.65).fit(X, y)
    with pytest.raises(ValueError, match=r"no local maximum.*95%.*method='calibration'"):
        model.set_params(noise_model__ratio=0.7).fit(X, y)
    assert np.isfinite(model.set_params(method="calibration").fit(X, y).coef_se_).all()


def test_no_saddle_point_is_returned():
    names, n_failed = [f"x{at + 1}" for at in range(6)], 0
    for seed in range(12):
        X, y, _ = make_measurement_error(120, noise=0.4, random_state=seed)
        try:
            model = MeasurementErrorCox(noise_model=KnownNoise(names, 0.4)).fit(X, y)
        except ValueError:
            n_failed += 1
            continue
        noise = np.tile(np.diag([0.4] * 6 + [0, 0]), (len(y), 1, 1))
        data = (X.to_numpy(), noise, y["entry"], y["time"], y["event"], np.ones(len(y)))
        start = model.coef_ + np.random.default_rng(0).normal(0, 1e-3, 8)
        assert_allclose(
            literal.argmax(literal.corrected_likelihood, start, *data), model.coef_, atol=1e-4
        )
    assert 0 < n_failed < 12


@pytest.mark.parametrize("method", ["corrected", "calibration"])
def test_the_truth_is_recovered_in_matched_sets_with_a_correlated_exact_covariate(method):
    rng, n = np.random.default_rng(0), 24_000
    z, matched = rng.normal(size=n), np.arange(n) // 3
    x = 0.6 * z + 0.8 * rng.normal(size=n) + rng.normal(size=n // 3)[matched]
    time = rng.exponential(np.exp(-0.3 * x))
    X = pd.DataFrame({"w": x + 0.5 * rng.normal(size=n), "z": z, "set": matched})
    X["set"] = matched if method == "calibration" else matched // 100
    y = make_target(np.minimum(time, 0.5), time < 0.5, cluster=matched)
    model = MeasurementErrorCox(method=method, noise_model=KnownNoise("w", 0.25), strata="set")
    assert (np.abs(model.fit(X, y).coef_ - [0.3, 0]) < 3 * model.coef_se_).all()
    assert np.abs(model.set_params(method="naive").fit(X, y).coef_[0] - 0.3) > 3 * model.coef_se_[0]


def test_without_entry_times_there_is_nothing_to_augment():
    X, y, *_ = cohort()
    y = make_target(y["time"], y["event"])
    assert_allclose(known("augmented").fit(X, y).coef_cov_, known().fit(X, y).coef_cov_)
    with pytest.raises(ValueError, match="no entry times"):
        known().fit(X, y).entry_distribution()


def test_a_covariance_is_matched_to_its_columns():
    X, y, *_ = cohort()
    labelled = pd.DataFrame(COV, ["x1", "x2"], ["x1", "x2"])
    for noise in (KnownNoise(["x2", "x1"], COV[::-1, ::-1]), KnownNoise([1, 0], labelled)):
        assert_allclose(
            MeasurementErrorCox(noise_model=noise).fit(X, y).coef_, known().fit(X, y).coef_
        )
    forms = [{"x2": 0.2, "x1": 0.1}, [0.1, 0.2], np.diag([0.1, 0.2])]
    fits = [known().set_params(noise_model__cov=cov).fit(X, y).coef_ for cov in forms]
    assert_allclose(fits, [fits[0]] * 3)


@pytest.mark.parametrize(
    ("noise", "message"),
    [
        (0.1, "must be a KnownNoise"),
        (KnownNoise("x9", 0.1), "'x9', which X does not have"),
        (KnownNoise([], 0.1), "names no column"),
        (KnownNoise(["x1", "x1"], 0.1), "twice"),
        (KnownNoise("x1", -0.1), "at least 0"),
        (KnownNoise(["x1", "x2"], [[0.1, 0.2], [0.2, 0.1]]), "semi-definite"),
        (KnownNoise(["x1", "x2"], [0.1, 0.1, 0.1]), "a number for each of 'x1', 'x2'"),
        (KnownNoise(["x1", "x2"], {"x1": 0.1}), "a number for each"),
        (KnownNoise("x1", 25), "exceeds the observed variance.*scaler"),
        (KnownNoise("arm", 0.1), "categorical"),
        (Reliability("x1", 85), "at most 1"),
        (Replicates(["x1", "x2"]), "takes a dict"),
        (Replicates({"x": "x1"}), "No row has two"),
        (Replicates({"z1": ["x1", "x2"]}), "another column of that name"),
        (ValidationSample({"x1": ["x2", "z1"]}), "one exact column"),
    ],
)
def test_bad_noise_models(noise, message):
    X, y, _, rng = cohort()
    with pytest.raises(ValueError, match=message):
        MeasurementErrorCox(noise_model=noise).fit(X.assign(arm=rng.choice(["a", "b"], len(y))), y)


def test_what_cannot_be_honoured_is_refused():
    X, y, *_ = cohort()
    with pytest.raises(ValueError, match="sampling_probability"):
        known().fit(X, with_fields(y, sampling_probability=np.full(len(y), 0.5)))
    with pytest.raises(ValueError, match="several causes"):
        known().fit(X, make_target(y["time"], cause=np.arange(len(y)) % 3))
    start = np.arange(len(y)) % 2
    episodes = make_target(
        start + 1, y["event"] & (start == 1), entry=start, subject=np.arange(len(y)) // 2
    )
    with pytest.raises(ValueError, match="one row a subject"):
        known("augmented").fit(X, episodes)
    noise = Replicates({"x": ["x1", "x2"]})
    with pytest.raises(ValueError, match=r"'x' has no measurement in 1 row \(position 3\)"):
        MeasurementErrorCox(noise_model=noise).fit(X[["x1", "x2"]].drop(3).reindex(X.index), y)


def test_data_that_contradict_the_error_model_bring_warnings():
    X, y, truth, rng = cohort(2000)
    X, true, error = X[["x1", "z1"]], truth.X["x1"], 0.3 * rng.normal(size=len(y))
    replicates, validation = Replicates({"x": ["x1", "other"]}), ValidationSample({"x1": "other"})
    for noise, method, other, message in [
        (replicates, "corrected", true + error + 0.3, "differ in their means"),
        (replicates, "corrected", true + 3 * error, "differ in their variances"),
        (validation, "corrected", (X.x1 + error)[:900], "related to the exact value"),
        (replicates, "corrected", (true + error)[:600].combine_first(X.x1), "exactly equal"),
        (validation, "corrected", true[:8], "only 8 subjects"),
        (validation, "calibration", true[y["event"]], "depends on its outcome"),
    ]:
        with pytest.warns(UserWarning, match=message):
            MeasurementErrorCox(method=method, noise_model=noise).fit(
                X.assign(other=other), y
            ).summary()
    with pytest.warns(UserWarning, match="two values only"):
        MeasurementErrorCox(noise_model=Reliability("x1", 0.9)).fit((X > 0) * 1, y)


@pytest.mark.parametrize("noise", [Replicates({"x": ["a", "b"]}), ValidationSample({"a": "b"})])
def test_errors_that_are_not_normal_bring_a_warning(noise):
    _, y, truth, rng = cohort(3000)
    true, shape = truth.X["x1"].to_numpy(), (2, 3000)

    def fit(errors):
        errors[1] *= isinstance(noise, Replicates)
        X = pd.DataFrame((true + errors).T, columns=["a", "b"]).join(truth.X.iloc[:, 1:])
        MeasurementErrorCox(noise_model=noise).fit(X.assign(b=X.b[:2000]), y)

    fit(0.5 * rng.normal(size=shape))
    for errors in (
        rng.exponential(size=shape) - 1,
        rng.standard_t(4, shape),
        rng.normal(size=shape) * np.exp(0.3 * true),
    ):
        with pytest.warns(UserWarning, match="long tails, are skewed"):
            fit(0.5 * errors)


def test_entry_that_depends_on_a_covariate_brings_a_warning():
    X, y, *_ = cohort(2000)
    kept = (y["entry"] < 0.5) | (X.z1 < -0.5)
    with pytest.warns(UserWarning, match="entry times contradict.*'z1'"):
        known("profile").fit(X[kept], y[kept])


def test_heavy_truncation_brings_a_warning_under_the_papers_weights():
    X, y, *_ = cohort()
    with pytest.warns(UserWarning, match="method='profile'"):
        known("augmented").fit(X, y).summary()
    light = MeasurementErrorCox(method="augmented", noise_model=Reliability(NOISY, 0.85))
    assert light.fit(*load_whas500()).summary().attrs["notes"] == []


def test_an_infinite_coefficient_is_reported():
    X, y, *_ = cohort()
    with pytest.warns(ConvergenceWarning, match="'spared'"):
        model = known().fit(X.assign(spared=~y["event"] & (X.z1 > -0.5)), y)
    assert np.isnan(model.coef_se_).tolist() == [False] * 4 + [True]


def test_interpolated_sums_are_those_over_all_pairs():
    rng = np.random.default_rng(0)
    log_risk, stratum = 4 * rng.normal(size=300), rng.integers(0, 3, 300)
    hazard = rng.lognormal(0, 3, 300) * (rng.random(300) < 0.8)
    terms = np.exp(-np.outer(np.exp(log_risk), hazard)) * (stratum[:, None] == stratum)
    sums = SurvivalSums(log_risk, hazard, stratum)
    assert_allclose(sums.over_hazards(np.eye(300)), terms, atol=1e-8, rtol=0)
    assert_allclose(sums.over_risks(np.eye(300)), terms.T, atol=1e-8, rtol=0)
