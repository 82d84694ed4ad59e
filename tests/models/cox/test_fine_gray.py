"""What `FineGray` gives and refuses, alone and inside other tools."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import sksurvmiss as sm
from sksurvmiss import FineGray, metrics
from tests.cohorts import event_target, make_cohort, target, with_phase_two

DATA = with_phase_two(make_cohort())
X, Y = DATA[["x", "z"]], target(DATA)


def test_with_no_competing_event_it_is_the_cox_model():
    y = event_target(DATA, "entry", "cluster")
    assert_allclose(FineGray().fit(X, y).summary(), sm.CauseSpecificCox().fit(X, y).summary())


def test_with_no_censoring_competing_events_are_followed_to_the_end():
    data = DATA[DATA.full_status > 0]
    X, is_own = data[["x", "z"]], data.full_status == 1
    model = FineGray(cause=1).fit(X, sm.make_target(data.time, cause=data.full_status, censored=[]))
    cox = sm.CauseSpecificCox().fit(X, sm.make_target(data.time.where(is_own, 3), is_own))
    assert_allclose(
        model.summary()[["coef", "se", "df"]], cox.summary()[["coef", "se", "df"]], rtol=1e-6
    )
    tests = [own.proportional_hazards_test("time")["statistic"].to_numpy() for own in (model, cox)]
    assert_allclose(*tests, rtol=1e-6)
    assert_allclose(model.residuals()["residual"], cox.residuals()["residual"], atol=1e-7)


def test_it_gives_the_curves_of_its_cause_alone():
    model = FineGray(cause=2).fit(X, Y)
    table = sm.predict_curves(model, X[:1], kind="time_lost", times=1)
    incidence = model.predict_incidence(X[:1], (np.arange(5000) + 0.5) / 5000)
    assert table["cause"].tolist() == [2]
    assert_allclose(table["estimate"], incidence.mean(), atol=2e-5)
    assert model.summary().attrs["effect"] == "Subdistribution hazard ratio"
    assert "(Fine and Gray, 1999)" in " ".join(sm.report(model).split())


@pytest.mark.parametrize(
    "call",
    [
        lambda model: model.predict_survival_function(X),
        lambda model: model.predict_cumulative_hazard_function(X),
        lambda model: sm.standardize(model, X, kind="restricted_mean"),
        lambda model: sm.predict_quantiles(model, X),
        lambda model: metrics.log_likelihood(model, X, Y),
    ],
)
def test_what_needs_the_other_causes_is_refused(call):
    with pytest.raises(ValueError, match="FineGray models the incidence of one cause"):
        call(FineGray(cause=1).fit(X, Y))


@pytest.mark.parametrize("fields", [[], ["entry"]])
def test_it_scores_much_as_the_cause_specific_models_do(fields):
    data = make_cohort(1500)
    X, y = data[["x", "z"]], target(data, *fields)
    models = FineGray(cause=1).fit(X, y), sm.CauseSpecificCox(cause=1).fit(X, y)
    assert_allclose(*(metrics.brier_score(own, X, y, [0.3, 0.8]) for own in models), rtol=0.01)


def test_imputation_pools_its_fits():
    X, model = (
        DATA[["b", "z"]],
        sm.MultipleImputation(FineGray(cause=1), n_imputations=3, random_state=0),
    )
    fits = model.fit(X, Y).estimators_[:]
    assert_allclose(model.coef_, np.mean([own.coef_ for own in fits], axis=0))
    curves = [own.predict_incidence(X.dropna()[:2], 0.5) for own in fits]
    assert_allclose(model.predict_incidence(X.dropna()[:2], 0.5), np.mean(curves, axis=0))


def test_bad_input():
    with pytest.raises(ValueError, match="`cause`"):
        FineGray().fit(X, Y)
    with pytest.raises(ValueError, match="FineGray has no likelihood"):
        FineGray(cause=1, variance="model").fit(X, target(DATA, status="full_status"))
    with pytest.raises(ValueError, match="makes 240 groups"):
        FineGray(cause=1, censoring_groups="x").fit(X, Y)
    with pytest.raises(ValueError, match="`censoring_groups` is NaN"):
        FineGray(cause=1, censoring_groups="grade", auxiliary="grade").fit(DATA[["x", "grade"]], Y)
    later = DATA.assign(entry=DATA.time, time=DATA.time + 1)
    for own, message in [
        (later.assign(z=1), "'z' changes within subjects"),
        (later, "after an event"),
    ]:
        rows = pd.concat([DATA.assign(entry=0.0), own], ignore_index=True)
        with pytest.raises(ValueError, match=message):
            FineGray(cause=1).fit(rows[X.columns], target(rows, "entry", "subject"))
