"""`validate`, decision curves, smooth calibration and optimism, against R and by hand."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize
from sklearn.model_selection import GridSearchCV
from sksurv.ensemble import RandomSurvivalForest

import sksurvmiss as sm
from sksurvmiss.metrics import auc, brier_scorer, calibration, net_benefit, optimism, validate
from tests.cohorts import event_target, make_cohort, target, unit_derivatives, with_phase_two

R = json.loads((Path(__file__).parents[1] / "reference" / "prediction.json").read_text("utf-8"))
DATA = with_phase_two(make_cohort(400))
X, Y = DATA[["x", "z"]], target(DATA)
RISKS = {"a": 1 - np.exp(-0.3 * np.exp(0.5 * DATA.x)), "b": 0.3 + 0.1 * np.tanh(DATA.x + DATA.z)}


@pytest.mark.parametrize("theirs", R["scores"])
def test_against_risk_regression(theirs):
    d, cause = pd.DataFrame(R["cohort"]), 1 if theirs["competing"] else None
    y = sm.make_target(d.time, cause=d.status) if cause else sm.make_target(d.time, d.status > 0)
    rates = {"a": 0.07 * np.exp(0.6 * d.X1), "b": 0.06 * np.exp(0.8 * d.X1 + 0.2137 * d.X2)}
    risks = {name: 1 - np.exp(-np.outer(rate, R["times"])) for name, rate in rates.items()}
    own, paired = (
        validate(risks, None, y, R["times"], cause=cause, reference=r) for r in (None, "a")
    )
    assert list(own) == [
        "model",
        "measure",
        *["cause"] * bool(cause),
        "time",
        "estimate",
        "se",
        "lower",
        "upper",
    ]
    pd.testing.assert_frame_equal(paired[:10].drop(columns="p_value"), own[:10])
    factor = np.sqrt(len(d) / (len(d) - 1))  # R divides by n - 1
    for measure, name in {"auc": "AUC", "brier": "Brier"}.items():
        ours, expected = own[own.measure == measure], pd.DataFrame(theirs[measure])
        rtol = 1e-6 if measure == "auc" else 1e-3  # R's Brier influence is not quite the derivative
        assert_allclose(ours.estimate, expected[name], atol=1e-10)
        assert_allclose(factor * ours.se, expected.se, rtol=rtol)
        ours = paired[(paired.measure == measure) & (paired.model == "b")]
        expected = pd.DataFrame(theirs[f"{measure}_difference"])
        assert_allclose(ours.estimate, expected[f"delta.{name}"], atol=1e-10)
        assert_allclose(factor * ours.se, expected.se, rtol=rtol)
        assert_allclose(ours.p_value, expected.p, atol=0.005)  # ours refer to t
    assert_allclose(own.estimate[own.measure == "scaled_brier"], pd.DataFrame(theirs["brier"]).IPA)


def test_without_censoring_the_measures_are_the_plain_ones():
    y, risk = sm.make_target(DATA.time, np.ones(400, dtype=bool)), RISKS["a"].to_numpy()
    case, x = (DATA.time <= 0.2).to_numpy(), np.log(-np.log(1 - risk))

    def deviance(coef):
        hazard = np.exp(coef[0] + coef[1] * x)
        return -np.where(case, np.log(1 - np.exp(-hazard)), -hazard).sum()

    found = validate(risk, X, y, [0.2]).set_index("measure").estimate
    assert found["observed_to_expected"] == pytest.approx(case.mean() / risk.mean())
    assert found["calibration_slope"] == pytest.approx(minimize(deviance, [0, 1]).x[1], abs=1e-5)
    table = net_benefit(risk, X, y, 0.2, [0.25]).set_index("model").estimate
    for name, treated in {"risks": risk >= 0.25, "treat all": True, "treat none": False}.items():
        assert table[name] == pytest.approx(np.mean(treated * np.where(case, 1, -1 / 3)))


@pytest.mark.filterwarnings("ignore::sksurvmiss.SksurvmissWarning")
@pytest.mark.parametrize("fields", [(), ("entry",)])
def test_standard_errors_are_derivatives_under_every_hole(fields):
    cluster = DATA.index % 5
    rows, y = DATA[["x", "b", "marker"]], target(DATA.assign(cluster=cluster), "cluster", *fields)

    def table(weight):
        options = {"cause": 1, "sampled": "b", "sample_weight": weight}
        parts = validate(RISKS, rows, y, [0.4], reference="a", **options)
        return pd.concat([parts, net_benefit(RISKS, rows, y, 0.4, [0.3], **options)])

    derivatives = unit_derivatives(lambda weight: table(weight).estimate, cluster, range(5))
    assert_allclose(table(None).se, np.linalg.norm(derivatives, axis=0), rtol=1e-4, atol=1e-9)


def test_models_take_their_common_cause_and_processes_change_nothing():
    model = sm.CauseSpecificCox(cause=1).fit(X, Y)
    models = {"theirs": RISKS["a"], "ours": model, "same": model}
    table = validate(models, X, Y, [0.4], reference="ours")
    assert_allclose(table.iloc[5, -5:-1].astype(float), auc(model, X, Y, [0.4]).iloc[0, -4:])
    assert (table[table.model == "same"][["estimate", "p_value"]] == [0, 1]).all(axis=None)
    pd.testing.assert_frame_equal(validate(models, X, Y, [0.4], reference="ours", n_jobs=2), table)
    with pytest.raises(ValueError, match="different causes"):
        validate({"one": model, "two": sm.FineGray(cause=2).fit(X, Y)}, X, Y, [0.4])
    with pytest.raises(ValueError, match="`reference` must name one"):
        validate(models, X, Y, [0.4], reference="mine")


def test_what_is_undefined_is_nan():
    same = validate(np.full(400, 0.3), X, Y, [0.4], cause=1).set_index("measure").estimate
    assert same["auc"] == pytest.approx(0.5)
    assert same.isna().tolist() == [False] * 4 + [True]
    with pytest.warns(sm.SksurvmissWarning, match="no known case or no control"):
        assert validate(RISKS, X, Y, [99], cause=1).estimate.isna().all()


def test_a_long_run_shows_its_progress(capsys):
    net_benefit(RISKS, X, Y, 0.4, [0.2], cause=1, progress=True)
    assert "3/3" in capsys.readouterr().err
    with pytest.raises(ValueError, match=r"such as 0\.1 for 10%"):
        net_benefit(RISKS, X, Y, 0.4, [10], cause=1)


def test_the_smooth_curve_finds_the_true_risk_behind_a_distorted_one():
    data = make_cohort(8000)
    first, other = np.exp(0.5 * data.x), np.exp(0.5 * data.z - 0.2 * data.x)
    risk = first / (first + other) * -np.expm1(-0.4 * (first + other))
    rows = data[["x", "z", "marker"]]
    curve = calibration(risk**2, rows, target(data), 0.4, cause=1, smooth=True)
    assert list(curve) == ["cause", "time", "predicted", "estimate", "se", "lower", "upper"]
    assert (np.abs(curve.estimate - np.sqrt(curve.predicted)) < 3 * curve.se).all()
    assert curve.se.median() < 0.02
    with pytest.raises(ValueError, match="Use groups"):
        calibration(np.full(400, 0.3), X, Y, 0.4, cause=1, smooth=True)


def test_optimism_takes_the_concordance_of_noise_back_to_about_a_half():
    noise, y = np.random.default_rng(0).normal(size=(100, 10)), event_target(DATA[:100])
    found = optimism(sm.CauseSpecificCox(), noise, y, n_resamples=30, random_state=0)
    assert found["apparent"] == sm.CauseSpecificCox().fit(noise, y).score(noise, y)
    assert found["optimism"] > 0.05
    assert found["corrected"] == pytest.approx(found["apparent"] - found["optimism"])
    assert found["corrected"] == pytest.approx(0.5, abs=0.07)


def test_optimism_scores_each_refit_on_its_resample_and_on_the_original():
    calls, y = [], target(DATA, "cluster")

    def scoring(fitted, rows, y, sample_weight):
        calls.append((fitted, len(rows), brier_scorer([0.4])(fitted, rows, y, sample_weight)))
        return calls[-1][2]

    model = sm.CauseSpecificCox(cause=1)
    found = optimism(model, X, y, scoring, 3, sample_weight=DATA.weight, random_state=0)
    fits, sizes, values = zip(*calls[2:], strict=True)
    assert sizes[::2] == tuple(len(fit.result_.sample.stratum) for fit in fits[::2])
    assert sizes[1::2] == (400,) * 3 != sizes[::2]
    assert found["optimism"] == pytest.approx(np.mean(values[::2]) - np.mean(values[1::2]))


@pytest.mark.parametrize(
    "model",
    [
        sm.MultipleImputation(sm.LearnedHazards()),
        GridSearchCV(sm.LearnedHazards(), {}),
        RandomSurvivalForest(),
    ],
)
def test_optimism_refuses_learners(model):
    with pytest.raises(ValueError, match="Use cross-validation"):
        optimism(model, X, Y)


def test_optimism_warns_of_more_columns_than_it_can_correct_for():
    noise, y = np.random.default_rng(0).normal(size=(60, 100)), event_target(DATA[:60])
    with pytest.warns(sm.SksurvmissWarning, match="Use cross-validation"):
        optimism(sm.ElasticNetCox(alpha=0.2), noise, y, n_resamples=2)
