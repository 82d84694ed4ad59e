"""Unknown causes beside noisy covariates."""

import numpy as np
import pandas as pd
from numpy.testing import assert_allclose

from sksurvmiss import CauseSpecificCox, MeasurementErrorCox, make_target
from sksurvmiss.nuisance import KnownNoise, Replicates, ValidationSample
from tests.cohorts import UNKNOWN, FixedChance, logistic, make_cohort, target, with_noise

DATA = with_noise(make_cohort())


def test_the_cause_model_sees_the_mean_of_the_replicates():
    noise = Replicates({"x": ["r1", "r2", "r3"]})
    model = MeasurementErrorCox(cause=1, noise_model=noise, cause_model=FixedChance())
    model.fit(DATA[["r1", "r2", "r3", "z"]], target(DATA))
    seen, known = model.cause_model_.seen_, DATA[DATA.status.isin([1, 2])]
    assert seen.columns.tolist() == ["time", "x", "z", "noise of x", "x * noise", "z * noise"]
    assert_allclose(seen["noise of x"], 1 / known[["r1", "r2", "r3"]].count(axis=1))
    assert_allclose(seen.x, known[["r1", "r2", "r3"]].mean(axis=1))


def test_with_no_noise_it_is_the_cause_specific_model():
    X, y = DATA[["x", "z"]], target(DATA, "entry", "cluster")
    model = MeasurementErrorCox(cause=2, noise_model=KnownNoise("x", 0.0)).fit(X, y)
    pd.testing.assert_frame_equal(model.summary(), CauseSpecificCox().fit(X, y).summary().loc[2])


def test_a_share_is_an_event_and_a_censoring_that_divide_the_weight():
    options = {"noise_model": KnownNoise("r1", 0.16)}
    model = MeasurementErrorCox(cause=1, cause_model=logistic(), **options)
    model.fit(DATA[["r1", "z"]], target(DATA))
    W, known = DATA[["time", "r1", "z"]], DATA.status.isin([1, 2])
    rho = logistic().fit(W[known], DATA.status[known]).predict_proba(W)[:, 0]
    share = np.where(DATA.status == UNKNOWN, rho, DATA.status == 1)
    rows = pd.concat([DATA.assign(event=True, w=share), DATA.assign(event=False, w=1 - share)])
    split = MeasurementErrorCox(**options)
    split.fit(rows[["r1", "z"]], make_target(rows.time, rows.event, weight=rows.w))
    assert_allclose(model.coef_, split.coef_, rtol=1e-7)


def test_causes_that_are_always_known_in_the_validation_sample():
    rng, n = np.random.default_rng(0), 40_000
    x, validated = rng.normal(size=n), rng.random(n) < 0.3
    latent = rng.exponential(np.exp([np.zeros(n), -0.7 * x, 0.7 * x]))
    time, status = latent.min(axis=0), latent.argmin(axis=0)
    hidden = np.where((status > 0) & ~validated & (rng.random(n) < 0.8), UNKNOWN, status)
    X = pd.DataFrame({"w": x + 0.8 * rng.normal(size=n), "exact": np.where(validated, x, np.nan)})
    model = MeasurementErrorCox(cause=1, noise_model=ValidationSample({"w": "exact"}))
    model.fit(X, make_target(time, cause=hidden, unknown=UNKNOWN))
    assert abs(model.coef_[0] - 0.7) < 3 * model.coef_se_[0] < 0.1
