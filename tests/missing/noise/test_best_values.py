"""Unknown causes beside noisy covariates."""

import numpy as np
import pandas as pd
from numpy.testing import assert_allclose

from sksurvmiss import CauseSpecificCox, MeasurementErrorCox, make_target
from sksurvmiss.nuisance import KnownNoise, Replicates
from tests.cohorts import UNKNOWN, FixedChance, logistic, make_cohort, target, with_noise

DATA = with_noise(make_cohort())


def test_the_cause_model_sees_the_mean_of_the_replicates():
    noise = Replicates({"x": ["r1", "r2", "r3"]})
    model = MeasurementErrorCox(cause=1, noise_model=noise, cause_model=FixedChance())
    model.fit(DATA[["r1", "r2", "r3", "z"]], target(DATA))
    seen, known = model.cause_model_.seen_, DATA[DATA.status.isin([1, 2])]
    assert sorted(seen.columns) == ["time", "x", "z"]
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
