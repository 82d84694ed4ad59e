"""Targets with events between visits: reading them, and refusing them where times must be exact."""

import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import sksurvmiss as sm
from sksurvmiss import make_target, metrics
from sksurvmiss.model_selection import FocusedSelector, SurvivalKFold
from tests.cohorts import event_target, make_cohort, with_visits
from tests.common.cases import CORRECTIONS, around, estimators_of

DATA = with_visits(make_cohort())
X, Y, NAN = DATA[["z"]], event_target(DATA, "upper"), np.nan
EXACT = make_target(DATA.true_time, DATA.status > 0)
REFUSAL = r"needs exact event times, .* in \d+ rows .*Fit SplineHazards"


def test_every_kind_of_row():
    y = make_target([1, 2, 3, 0, None, 4], upper=[2, 2, NAN, 1, 1, np.inf])
    assert y.tolist() == [
        *[(True, 1, 2), (True, 2, 2), (False, 3, np.inf)],
        *[(True, 0, 1), (True, 0, 1), (False, 4, np.inf)],
    ]
    np.save(file := io.BytesIO(), y, allow_pickle=False)
    assert_array_equal(np.load(io.BytesIO(file.getvalue())), y)


def test_other_forms_of_the_same_rows():
    expected = make_target([NAN, 2, 3], upper=[1, 2.5, NAN])
    days = [pd.to_timedelta(each, "D") for each in ([NAN, 2, 3], [1, 2.5, NAN])]
    nullable = [pd.array(each, dtype="Float64") for each in ([None, 2, 3], [1, 2.5, None])]
    for time, upper in days, nullable:
        assert_array_equal(make_target(time, [1, 1, 0], upper=upper), expected)


def test_the_first_interval_starts_at_entry():
    y = make_target([NAN, 0, 1], upper=[3, 3, 3], entry=[2, 2, 1])
    assert y["time"].tolist() == [2, 2, 1]


def test_causes():
    y = make_target(
        [1] * 4, upper=[2, 2, NAN, NAN], cause=["a", None, "well", None], censored="well"
    )
    assert (y["event"].tolist(), y["cause_known"].tolist()) == ([1, 1, 0, 0], [1, 0, 0, 0])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"upper": [2, 1]}, r"`upper` is before `time` in 1 row \(position 1\)"),
        ({"upper": [-1, 3]}, r"`upper` is negative in 1 row \(position 0\)"),
        ({"upper": [-np.inf, 3]}, "`upper` is negative"),
        ({"time": [-1, 2]}, r"`time` is negative in 1 row \(position 0\)"),
        ({"time": [1, NAN], "upper": [2, NAN]}, r"both missing in 1 row \(position 1\)"),
        ({"event": [1, 0]}, "`event` and `upper` disagree"),
        ({"cause": [1, 0]}, "`cause` and `upper` disagree"),
        ({"upper": [2, NAN], "cause": ["ill", "dead"]}, "where `cause` is 'dead'"),
        ({"entry": [1.5, 0]}, "`entry` is after"),
        ({"upper": [2.5, 3], "entry": [0, 2], "subject": [1, 1]}, "overlap"),
        ({"upper": pd.to_timedelta([2, 3], "D")}, "units may differ"),
        ({"upper": ["2", "never"]}, "`upper` must hold numbers"),
    ],
)
def test_bad_bounds(arguments, message):
    with pytest.raises(ValueError, match=message):
        make_target(**{"time": [1, 2], "upper": [2, 3], **arguments})


def test_censored_rows_that_look_exact_warn():
    with pytest.warns(sm.SksurvmissWarning, match="make their `upper` NaN"):
        make_target([1, 2, 3], upper=[2, 2, 3])
    make_target([1, 2, 3], [1, 1, 1], upper=[2, 2, 3])


def test_exact_times_given_by_upper_suit_every_model():
    y = make_target(DATA.true_time, upper=(DATA.true_time * (1 + 1e-15)).where(DATA.status > 0))
    fits = [sm.CauseSpecificCox().fit(X, each) for each in (y, EXACT)]
    assert_allclose(*(fit.coef_ for fit in fits))
    assert_array_equal(sm.to_sksurv(y), EXACT)
    assert_array_equal(*(sm.split_follow_up(X, each, [0.5])[1] for each in (y, EXACT)))


TAKERS = (sm.SplineHazards, sm.KaplanMeier)


@pytest.mark.parametrize("kind", [k for k in estimators_of(sm) if k not in (*CORRECTIONS, *TAKERS)])
def test_other_estimators_refuse(kind):
    for model in kind(), *(around(correction, kind()) for correction in CORRECTIONS[:1]):
        with pytest.raises(ValueError, match=f"^{kind.__name__} {REFUSAL}"):
            model.fit(X, Y)


@pytest.mark.parametrize(
    "call",
    [
        lambda _: sm.CensoringWeighting(sm.SplineHazards()).fit(X, Y),
        lambda _: sm.MultipleImputation(sm.CensoringWeighting(sm.KaplanMeier())).fit(X, Y),
        lambda _: FocusedSelector(sm.CauseSpecificCox(), optional="z", criterion="aic").fit(X, Y),
        lambda _: sm.to_sksurv(Y),
        lambda _: sm.split_follow_up(X, Y, [0.5]),
        lambda _: sm.CauseSpecificCox().fit(X, EXACT).score(X, Y),
        lambda _: metrics.log_likelihood(sm.CauseSpecificCox().fit(X, EXACT), X, Y),
        lambda model: sm.RiskAt(model, 0.5).fit(X, Y).score(X, Y),
        lambda model: metrics.concordance_scorer()(model, X, Y),
        lambda model: metrics.brier_score(model, X, Y, [0.5]),
        lambda model: metrics.calibration(model, X, Y, 0.5),
        lambda model: metrics.net_benefit(model, X, Y, 0.5),
        lambda model: metrics.validate(model, X, Y, [0.5]),
    ],
)
def test_whatever_needs_exact_times_refuses(call):
    with pytest.raises(ValueError, match=REFUSAL):
        call(sm.SplineHazards(df=1).fit(X, Y))


def test_the_workflow_knows_them():
    n_between = (Y["event"] & (Y["upper"] > Y["time"])).sum()
    described = sm.describe_missingness(X.mask(X.index.to_frame().values % 3 == 0), Y)
    assert described.missing["n_missing"].tolist() == [n_between, 80]
    assert list(described.estimators) == [
        *("SplineHazards", "TwoPhaseWeighting", "MultipleImputation", "KaplanMeier")
    ]
    assert f"the exact time of {n_between} events" in sm.report(sm.SplineHazards(df=1).fit(X, Y))
    assert np.ptp([Y["event"][test].sum() for _, test in SurvivalKFold().split(X, Y)]) <= 1
