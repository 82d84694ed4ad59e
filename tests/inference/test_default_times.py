"""Curves as they are handed over: default tables, step functions and large arrays."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sksurvmiss import (
    AalenJohansen,
    AdditiveHazards,
    CauseSpecificCox,
    MeasurementErrorCox,
    RankAFT,
    make_target,
    predict_curves,
)
from sksurvmiss.model_selection import FocusedSelector
from sksurvmiss.nuisance import Reliability
from tests.cohorts import peak_memory

PROFILES = pd.DataFrame({"x": [-2.0, 4.0], "z": 0})
NOISY = MeasurementErrorCox(noise_model=Reliability("x", 0.9), predict_from="noisy")
SELECTOR = FocusedSelector(CauseSpecificCox(), optional=["x", "z"], criterion="aic", average=True)
MODELS = [CauseSpecificCox(), RankAFT(), NOISY, SELECTOR]


def name(model):
    return type(model).__name__


@cache
def cohort(n=1500):
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"x": rng.normal(size=n), "z": rng.integers(0, 2, n)})
    time, end = rng.exponential(size=n) / np.exp(X.x), rng.uniform(0, 6, n)
    return X, np.minimum(time, end), (time < end) * rng.integers(1, 3, n)


def fit(model, n=1500):
    X, time, status = cohort(n)
    return model.fit(X, make_target(time, status > 0))


def drawn(curve, times, start=0.0):
    return np.append(start, curve.estimate)[
        np.searchsorted(curve.time, times * (1 + 1e-9), "right")
    ]


@pytest.mark.parametrize("model", MODELS, ids=name)
@pytest.mark.parametrize("n", [150, 1500])
def test_steps_stay_near_survival(model, n):
    table = predict_curves(fit(model, n), PROFILES, kind="survival")
    for row, curve in table.groupby("row"):
        fine = np.geomspace(1e-6, curve.time.max(), 5000)
        exact = model.predict_survival_function(PROFILES[row : row + 1])[0](fine)
        assert_allclose(drawn(curve, fine, 1), exact, atol=0.01, rtol=0)
        assert len(curve) < 400


@pytest.mark.parametrize("kind", ["incidence", "cumulative_hazard"])
def test_steps_stay_near_each_causes_curve(kind):
    X, time, status = cohort()
    model, profiles = CauseSpecificCox().fit(X, make_target(time, cause=status)), PROFILES / [3, 1]
    table = predict_curves(model, profiles, kind=kind)
    exact = predict_curves(model, profiles, kind=kind, times=model.unique_times_)
    assert table.groupby(["row", "cause"]).time.agg(tuple).nunique() == 1
    for key, curve in exact.groupby(["row", "cause"]):
        own = table.groupby(["row", "cause"]).get_group(key)
        total = model.predict_cumulative_hazard_function(profiles, return_array=True)[key[0]]
        assert (
            abs(drawn(own, curve.time) - curve.estimate) <= np.where(total > 10, total, 1) / 99
        ).all()


def test_a_small_group_whose_events_come_early():
    X, time, status = cohort()
    model = AalenJohansen().fit(X[["x"]] > 2, make_target(time, status > 0))
    table, exact = (
        model.curves(times).query("group == 'x=True'") for times in (None, np.sort(time[X.x > 2]))
    )
    assert_allclose(drawn(table, exact.time), exact.estimate, atol=0.01, rtol=0)


def test_an_additive_hazard_drifts_between_coarse_times():
    X, time, status = cohort()
    model = AdditiveHazards().fit(X, make_target(np.ceil(time), status > 0))
    fine, profile = np.linspace(0, 5, 3000), PROFILES[1:] / [2, 1]
    table = predict_curves(model, profile, kind="survival")
    exact = model.predict_survival_function(profile, times=fine)[0]
    assert_allclose(drawn(table, fine, 1), exact, atol=0.01, rtol=0)


def test_cumulative_effects_and_the_entry_distribution():
    X, time, status = cohort()
    additive = fit(AdditiveHazards(varying_effects="z"))
    entry = time * np.random.default_rng(1).beta(1, 8, len(time))
    truncated = MeasurementErrorCox().fit(X[["z"]], make_target(time, status > 0, entry=entry))
    for table_at, times in (
        (additive.cumulative_effects, np.sort(time[time <= additive.max_time_])),
        (truncated.entry_distribution, np.sort(entry)),
    ):
        table = table_at()
        for term, exact in table_at(times).groupby("term"):
            assert_allclose(
                drawn(table[table.term == term], times), exact.estimate, atol=0.01, rtol=0
            )


def test_a_small_cohort_keeps_its_own_times():
    model = fit(CauseSpecificCox(), 150)
    assert_array_equal(
        predict_curves(model, PROFILES[:1], kind="survival").time, model.unique_times_
    )


def test_a_step_function_beyond_its_times():
    model = fit(CauseSpecificCox(), 150)
    curve, end = model.predict_survival_function(PROFILES)[0], model.unique_times_[-1]
    assert curve(end * (1 + 1e-12)) == curve(pd.Timedelta(days=end * (1 - 1e-9))) == curve.y[-1]
    assert curve(np.array(0.3)) == curve(0.3)
    with pytest.raises(ValueError, match=r"time 50, but follow-up ends at.*`times=`"):
        curve([1, 50])
    with pytest.raises(ValueError, match="`times` is negative"):
        curve(-1)


@pytest.mark.parametrize("model", [*MODELS, AdditiveHazards()], ids=name)
def test_survival_curves_take_little_more_than_their_own_memory(model):
    X = cohort()[0]
    model = fit(model)
    with peak_memory() as peak:
        curves = model.predict_survival_function(X, return_array=True)
    assert peak[0] < 1.35 * curves.nbytes
    assert_allclose(curves[-3:], model.predict_survival_function(X[-3:], return_array=True))


def test_incidence_in_parts_is_that_of_single_rows():
    X, time, status = cohort(400)
    model = CauseSpecificCox(strata="z").fit(X, make_target(time, cause=status))
    whole = model.predict_cumulative_incidence(X)
    for row in (0, 1, 2, 399):
        assert_allclose(whole[row], model.predict_cumulative_incidence(X[row : row + 1])[0])
