"""The corrections and the workflow around a model of events between visits."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit
from sklearn.base import clone

import sksurvmiss as sm
from sksurvmiss import SplineHazards, make_target
from sksurvmiss.core._sample import read_outcome
from sksurvmiss.imputation._event_times import EventTimes
from tests.cohorts import (
    FixedChance,
    event_target,
    make_cohort,
    target,
    with_dropout,
    with_phase_two,
    with_visits,
)

DATA = with_visits(with_dropout(with_phase_two(make_cohort(400))))
Y = event_target(DATA, "upper")
KNOTS = [0.02, 0.3, 2]
TREATED = sm.TreatmentWeighting(SplineHazards(df=2), treatment="arm", confounders=["x", "z"])


def test_known_chances_are_weights():
    model = sm.TwoPhaseWeighting(SplineHazards(knots=KNOTS), method="ipw")
    model.fit(DATA[["x", "b"]], event_target(DATA, "upper", "sampling_probability"))
    rows = DATA[DATA.b.notna()]
    plain = SplineHazards(knots=KNOTS)
    plain.fit(rows[["x", "b"]], event_target(rows, "upper"), 1 / rows.sampling_probability)
    assert_allclose([model.coef_, model.coef_se_], [plain.coef_, plain.coef_se_], 1e-6)


@pytest.mark.parametrize(
    ("model", "columns"),
    [
        (sm.TwoPhaseWeighting(SplineHazards(df=2), auxiliary="marker"), ["x", "b", "marker"]),
        (TREATED, ["arm", "x", "z"]),
    ],
)
def test_influence_is_the_derivative(model, columns):
    direction = np.random.default_rng(0).normal(size=len(DATA))
    fits = [clone(model).fit(DATA[columns], Y, 1 + s * direction) for s in (0, 1e-5, -1e-5)]
    assert_allclose(
        direction @ fits[0].influence_, (fits[1].coef_ - fits[2].coef_) / 2e-5, atol=1e-5
    )


def test_the_cause_model_sees_both_ends():
    model = SplineHazards(df=1, cause_model=FixedChance()).fit(DATA[["x"]], target(DATA, "upper"))
    known = DATA[DATA.status.isin([1, 2])]
    assert_allclose(model.cause_model_.seen_[["lower", "time"]], known[["time", "upper"]])


def test_drawn_times_follow_the_model_within_their_intervals():
    rng, n = np.random.default_rng(0), 6000
    risk, visit = np.exp(rng.normal(size=n)), rng.uniform(0, 2, n)
    true = rng.exponential(size=n) / risk
    event = true <= visit
    y = make_target(np.where(event, 0, visit), upper=np.where(event, visit, np.nan))
    outcome = read_outcome(y, exact_for=None)
    times, time = EventTimes(outcome, np.zeros(n, int), np.empty(0)), outcome.time
    for _ in range(20):
        time = times.draw(time, risk[None, None], outcome.cause[event], rng)[0]
    assert ((time > 0) & (time <= visit)).all()
    for rows in (event & (risk > 2), event & (risk < 2)):
        assert_allclose(time[rows].mean(), true[rows].mean(), rtol=0.07)


def test_imputation_recovers_the_full_fit_from_current_status():
    rng, n = np.random.default_rng(0), 3000
    X, visit = pd.DataFrame({"z": rng.normal(size=n)}), rng.uniform(0.1, 3, n)
    event = rng.exponential(size=n) * np.exp(-X.z.to_numpy()) < visit
    y = make_target(np.where(event, 0, visit), upper=np.where(event, visit, np.nan))
    holed = X.mask(rng.random((n, 1)) < expit(-1.5 + 2 * event)[:, None])
    imputed = sm.MultipleImputation(SplineHazards(df=1), n_imputations=4, random_state=0)
    full, imputed = SplineHazards(df=1).fit(X, y), imputed.fit(holed, y)
    assert abs(imputed.coef_ - full.coef_) < 1.5 * imputed.coef_se_
    survival = [m.predict_survival_function(X[:1] * 0, times=1) for m in (full, imputed)]
    assert_allclose(*survival, atol=0.02)


@pytest.mark.filterwarnings("ignore::sksurvmiss.SksurvmissWarning")
@pytest.mark.parametrize("inner", [SplineHazards(df=1, varying_effects="arm"), sm.KaplanMeier()])
def test_all_three_nest_and_are_stored(inner):
    X = DATA[["arm", "b", "z"]].assign(z=DATA.z.mask(DATA.index % 7 == 0))
    treated = sm.TreatmentWeighting(inner, treatment="arm", confounders=["b", "z"])
    model = sm.MultipleImputation(sm.TwoPhaseWeighting(treated, sampled="b"), random_state=0)
    model.set_params(n_imputations=2, n_iter=2).fit(X, y := target(DATA, "upper"))
    survival = model.predict_survival_function(X[:4], times=[0.4])
    members = [fit.predict_survival_function(X[:4], times=[0.4]) for fit in model.estimators_]
    assert_allclose(survival, np.mean(members, axis=0))
    copies = pickle.loads(pickle.dumps(model)), sm.for_deployment(model, [0.4])
    for copy in copies:
        assert_allclose(copy.predict_survival_function(X[:4], times=[0.4]), survival, atol=1e-3)
    assert "events between visits were drawn too" in " ".join(sm.report(model).split())
    if isinstance(inner, SplineHazards):
        assert np.isfinite(model.hazard_ratios([0.4])["se"]).all()
        assert np.isfinite(model.score(X, y))


def test_the_bootstrap_agrees_with_the_sandwich():
    model, X = SplineHazards(df=1), DATA[["x"]]
    resampled = sm.bootstrap(model, X, Y, n_resamples=200, random_state=0)
    assert_allclose(resampled.summary()["se"], model.fit(X, Y).coef_se_, rtol=0.15)
