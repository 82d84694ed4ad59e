"""Standard errors at every event time: the cumulative sums against the units' whole influence."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from sksurvmiss import AalenJohansen, CauseSpecificCox, KaplanMeier, make_target, predict_curves
from sksurvmiss.solvers._cumulative_influence import CumulativeInfluence
from tests.cohorts import curves_of, event_target, make_cohort, target
from tests.common.cases import each_case

KINDS = ["survival", "cumulative_hazard", "incidence"]


def check(model, profiles, kind, times):
    """Compare with the sum of squares, and return the part of the times that needed none."""
    shortcuts = []
    for curve in curves_of(model, profiles, kind, times):
        own = curve.estimate
        expected = np.linalg.norm(own.influence(slice(0, len(own))), axis=0)
        assert_allclose(own.se, expected, rtol=1e-7, atol=1e-15)
        variance = getattr(own.influence, "variance", lambda: np.nan)()
        shortcuts.append(np.isfinite(variance).mean())
    return min(shortcuts)


@each_case(lambda case: isinstance(case.estimator, CauseSpecificCox))
@pytest.mark.parametrize("kind", KINDS)
def test_every_cox_model(case, kind):
    data = case.data()
    times = np.append(0, data.time[data.time < 0.8])  # unsorted, and with any ties
    part = check(case.fit(data), data[list(case.columns)][:2], kind, times)
    if "default" in case.name or "everything" in case.name:
        assert part > 0.9


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("fields", [(), ("entry", "weight", "cluster")])
def test_product_limit_by_group_to_the_last_event(kind, fields):
    data = make_cohort(n_causes=3)
    X = data[["site"]]
    model = AalenJohansen().fit(X, target(data, *fields))
    times = data.time[data.time <= data.groupby("site").time.max().min()]
    assert check(model, X.drop_duplicates(), kind, times) > 0.9


def test_kaplan_meier_has_greenwoods_variance():
    data = make_cohort(3000).sort_values("time")[:-1]
    model = KaplanMeier().fit(data[[]], event_target(data))
    table = predict_curves(model, data[[]][:1], kind="survival", times=data.time[:-1])
    at_risk, event = np.arange(len(data), 1, -1), (data.status > 0)[:-1].to_numpy()
    greenwood = np.cumprod(1 - event / at_risk) ** 2 * np.cumsum(event / at_risk / (at_risk - 1))
    assert_allclose(table.se**2, greenwood, rtol=1e-9)


@pytest.mark.filterwarnings("ignore:Column .x. holds")
def test_digits_that_cancel_are_found_the_slow_way():
    data = make_cohort(600)
    model = CauseSpecificCox().fit(data[["x"]], event_target(data))
    doomed = data[["x"]][:1].assign(x=3 / model.coef_[0])
    assert 0 < check(model, doomed, "incidence", data.time) < 0.9


def test_a_stratum_with_no_event():
    data = make_cohort()
    X, y = data[["x", "site"]], make_target(data.time, (data.status > 0) & (data.site == "north"))
    model = CauseSpecificCox(strata="site").fit(X, y)
    assert check(model, X.drop_duplicates("site"), "survival", data.time[data.time < 1]) > 0.9


def test_a_staircase_is_the_influence_that_it_describes():
    rng = np.random.default_rng(0)
    unit, step, result_step = rng.integers(9, size=60), rng.integers(8, size=60), [6, 0, 3, 3]
    passed, awaited, fixed = (rng.normal(size=shape) for shape in [(60, 2), (60, 3), (10, 12)])
    factors, expected = rng.normal(size=(17, 4)), []
    for at, own in zip(result_step, factors.T, strict=True):
        is_own, is_passed = unit == np.arange(10)[:, None], step <= at
        numbers = np.hstack([(is_own & is_passed) @ passed, (is_own & ~is_passed) @ awaited, fixed])
        expected.append(np.sum((numbers @ own) ** 2))
    staircase = CumulativeInfluence(
        unit, step, passed, awaited, fixed, np.array(result_step), factors
    )
    assert_allclose(staircase.variance(), expected)
