"""Other libraries' models and arrays of risks are scored as ours are, and `RiskAt` makes arrays."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.exceptions import NotFittedError
from sklearn.inspection import partial_dependence
from sklearn.model_selection import cross_val_predict
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sksurv.linear_model import CoxPHSurvivalAnalysis, IPCRidge
from sksurv.metrics import concordance_index_censored

import sksurvmiss as sm
from sksurvmiss import RiskAt, metrics
from sksurvmiss.model_selection import SurvivalKFold
from tests.cohorts import event_target, make_cohort, target, with_phase_two

DATA = with_phase_two(make_cohort(400))
X, Y, TIMES = DATA[["x", "z"]], target(DATA, "cluster", "weight"), [0.3, 0.6]
MODEL = sm.CauseSpecificCox(cause=2).fit(X, Y)
RISKS = MODEL.predict_cumulative_incidence(X, TIMES)[:, 2]


class Foreign:
    def __init__(self, model, change=lambda values: values, **attributes):
        self.model, self.change = model, change
        vars(self).update(attributes)

    def predict_cumulative_incidence(self, X, times=None):
        return self.change(self.model.predict_cumulative_incidence(X, times))


class Transposed:
    def predict_survival_function(self, X, times=None):
        return pd.DataFrame(MODEL.predict_survival_function(X, times=times).T, index=times)


def scores(model, rows, y, **options):
    both = metrics.auc(model, rows, y, TIMES, **options)[["estimate", "se"]]
    return np.append(both, metrics.brier_score(model, rows, y, TIMES, **options))


@pytest.mark.parametrize("cause", [None, 2])
@pytest.mark.parametrize("fields", [("cluster", "weight"), ("entry",)])
def test_a_foreign_model_scores_as_ours_under_every_hole(fields, cause):
    rows, y = DATA[["x", "b"]], target(DATA, *fields)
    ours, options = sm.TwoPhaseCox().fit(rows, y), {"cause": cause, "sampled": "b"}
    theirs = Foreign(ours, event_ids_=np.arange(3))
    assert_allclose(scores(theirs, rows, y, **options), scores(ours, rows, y, **options))
    likelihoods = [metrics.log_likelihood(m, rows, y, **options) for m in (theirs, ours)]
    assert_allclose(*likelihoods, atol=5e-3)  # its hazards are shared out by whole intervals


def test_an_array_scores_as_its_model_and_may_lack_the_unsampled():
    rows, options = X.assign(b=DATA.b), {"cause": 2, "sampled": "b"}
    risks = np.where(DATA[["b"]].isna(), np.nan, RISKS)
    assert_allclose(scores(risks, rows, Y, **options), scores(MODEL, rows, Y, **options))
    tables = [metrics.calibration(m, X, Y, 0.3, cause=2) for m in (pd.Series(RISKS[:, 0]), MODEL)]
    pd.testing.assert_frame_equal(*tables)


def test_start_stop_rows_take_a_risk_for_each_row_or_for_each_subject():
    y = target(DATA, "subject")
    cut, y_cut = sm.split_follow_up(X, y, [0.2])
    expected = scores(RISKS, X, y, cause=2)
    for risks in (RISKS, RISKS[cut.index]):
        assert_allclose(scores(risks, cut[["x", "z"]], y_cut, cause=2), expected)
    y_cut["subject"] *= -1
    with pytest.raises(ValueError, match="the match is unclear"):
        scores(RISKS, cut, y_cut, cause=2)


def test_risks_from_time_0_under_delayed_entry_bring_a_warning():
    data = make_cohort(3000).assign(entry=np.linspace(0, 0.5, 3000)).query("time > entry")
    rows, y = data[["x", "z"]], event_target(data, "entry")
    model = RiskAt(sm.CauseSpecificCox(), 0.6).fit(rows, y)
    with pytest.warns(sm.SksurvmissWarning, match="pass the model itself"):
        metrics.brier_score(model.predict(rows), rows, y, [0.6])


def test_a_model_of_one_outcome_is_scored_for_the_event_that_is_named():
    assert_allclose(scores(Transposed(), X, Y), scores(sm.CauseSpecificCox().fit(X, Y), X, Y))
    y = sm.to_sksurv(target(DATA, status="full_status"), cause=2)
    model = make_pipeline(StandardScaler(), CoxPHSurvivalAnalysis()).fit(X, y)
    risks = np.array([1 - curve(TIMES) for curve in model.predict_survival_function(X)])
    assert_allclose(scores(model, X, Y, cause=2), scores(risks, X, Y, cause=2))
    with pytest.warns(sm.SksurvmissWarning, match="No `cause` is named"):
        metrics.brier_score(RISKS, X, Y, TIMES)


def test_causes_that_are_labelled_otherwise_are_matched_aloud():
    names = DATA.full_status.map({0: "alive", 1: "cancer", 2: "heart"})
    y = sm.make_target(DATA.time, cause=names, censored="alive")
    with pytest.warns(sm.SksurvmissWarning, match="taken for 'cancer', 'heart' in that order"):
        found = scores(Foreign(MODEL, event_ids_=np.arange(3)), X, y, cause="heart")
    assert_allclose(found, scores(RISKS, X, y, cause="heart"))
    swapped = Foreign(MODEL, lambda values: values[:, [0, 2, 1]], causes_=np.array([2, 1]))
    assert_allclose(scores(swapped, X, Y, cause=2), scores(MODEL, X, Y))


def test_concordance_needs_only_predict():
    class Linear:
        predict = MODEL.predict

    scorer = metrics.concordance_scorer(cause=2)
    for model in (Linear(), MODEL.predict(X)):
        assert scorer(model, X, Y) == pytest.approx(MODEL.score(X, Y))
    assert scorer(Foreign(MODEL), X, Y) == pytest.approx(MODEL.score(X, Y), abs=0.02)
    y = event_target(DATA)
    of_time = IPCRidge().fit(X, y)
    expected = concordance_index_censored(y["event"], y["time"], -of_time.predict(X))[0]
    assert metrics.concordance_scorer()(of_time, X, y) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (np.where(np.arange(400)[:, None] == 7, np.nan, RISKS), r"NaN .* \(position 7\)"),
        (100 * RISKS, "outside 0 to 1"),
        (-RISKS, "outside 0 to 1"),
        (RISKS.T, "a row for each of the 400 rows"),
        (RISKS[:, 0], "with 1 times, but 2 are scored"),
        (MODEL.predict_cumulative_incidence(X, TIMES), "pass one cause's part"),
        (pd.DataFrame(RISKS)[::-1], "different indexes"),
        ([MODEL, MODEL], "as a dict by name"),
        (Foreign(MODEL, lambda values: values[:, 1:]), "survival comes first"),
        (Foreign(MODEL, lambda values: values * np.nan), "of Foreign are NaN"),
        (Foreign(MODEL, event_ids_=[0, 1, 3]), "Label them alike"),
    ],
)
def test_bad_risks_are_refused(model, message):
    with pytest.raises(ValueError, match=message):
        metrics.brier_score(model, X, Y, TIMES, cause=2)


def test_risk_at_predicts_the_risk_with_or_without_a_fit_of_its_own():
    assert_allclose(RiskAt(MODEL, 0.3).predict(X), RISKS[:, 0])
    as_in_shap = RiskAt(MODEL, 0.3)
    assert as_in_shap.feature_names_in_.tolist() == ["x", "z"]
    as_in_shap.feature_names_in_ = None
    assert_allclose(as_in_shap.predict(X.to_numpy()), RISKS[:, 0])
    unfitted = RiskAt(make_pipeline(StandardScaler(), sm.CauseSpecificCox()), 0.3)
    with pytest.raises(NotFittedError):
        unfitted.predict(X)
    assert_allclose(
        unfitted.fit(X, Y).predict(X), 1 - MODEL.predict_survival_function(X, times=0.3)[:, 0]
    )
    assert unfitted.score(X, Y) == -metrics.brier_score(unfitted.estimator_, X, Y, [0.3]).item()
    fine_gray = sm.FineGray(cause=1).fit(X, Y)
    assert_allclose(RiskAt(fine_gray, 0.3).predict(X), fine_gray.predict_incidence(X, 0.3)[:, 0])
    with pytest.raises(ValueError, match="inside LearnedHazards"):
        RiskAt(CoxPHSurvivalAnalysis(), 0.3).fit(X, event_target(DATA))


def test_risk_at_works_in_scikit_learns_tools():
    model, folds = RiskAt(sm.CauseSpecificCox(), 0.3, cause=2), SurvivalKFold(2)
    risks, (train, test) = cross_val_predict(model, X, Y, cv=folds), next(folds.split(X, Y))
    fit = sm.CauseSpecificCox().fit(X.iloc[train], Y[train])
    assert_allclose(risks[test], fit.predict_cumulative_incidence(X.iloc[test], 0.3)[:, 2, 0])
    curve = partial_dependence(model.fit(X, Y), X, "x", custom_values={"x": [1.0]})["average"]
    assert_allclose(curve, MODEL.predict_cumulative_incidence(X.assign(x=1), 0.3)[:, 2].mean())
