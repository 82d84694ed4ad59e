"""LearnedHazards against known risks, Aalen and Johansen, and the learners on their own."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.base import BaseEstimator, ClassifierMixin, clone
from sklearn.dummy import DummyClassifier
from sklearn.ensemble import HistGradientBoostingClassifier, RandomForestClassifier
from sklearn.impute import SimpleImputer
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV
from sklearn.naive_bayes import GaussianNB
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler
from sklearn.svm import LinearSVC
from sklearn.tree import DecisionTreeClassifier
from sksurv.ensemble import GradientBoostingSurvivalAnalysis, RandomSurvivalForest
from sksurv.linear_model import CoxPHSurvivalAnalysis
from sksurv.tree import SurvivalTree

import sksurvmiss as sm
from sksurvmiss import LearnedHazards, MultipleImputation, TwoPhaseWeighting
from sksurvmiss.model_selection import SurvivalKFold
from sksurvmiss.models.learned._learners import binned, default_learner
from tests.cohorts import event_target, logistic, make_cohort, target, with_phase_two

DATA = with_phase_two(make_cohort(400))
X, Y = DATA[["x", "z"]], target(DATA)
BLIND = make_pipeline(FunctionTransformer(np.zeros_like), logistic(C=1.0))
TIMES = np.array([0.1, 0.4, 0.8])


def risks(model, rows=X, times=TIMES):
    return model.predict_cumulative_incidence(rows, times)


def true_risks(rows):
    """Those of `make_cohort`, in shape (rows, causes, times)."""
    rates = np.exp([0.5 * rows.x, 0.5 * rows.z - 0.2 * rows.x]).T[..., None]
    total = rates.sum(axis=1, keepdims=True)
    return rates / total * -np.expm1(-total * TIMES)


class Returning(ClassifierMixin, BaseEstimator):
    def __init__(self, values):
        self.values = values

    def fit(self, X, y, sample_weight=None):
        self.classes_ = np.unique(y)
        return self

    def predict_proba(self, X):
        return np.array(self.values)[(X["x"] > 0) * 1]


@pytest.mark.parametrize("fields", [(), ("weight",), ("entry", "weight")])
def test_each_tied_time_is_a_period_and_the_curves_are_aalen_and_johansens(fields):
    data = DATA.assign(
        time=np.ceil(4 * DATA.time).clip(1, 5), entry=np.floor(4 * DATA.entry).clip(0, 2)
    )
    y, times = target(data, *fields, status="full_status"), [0.5, 1, 2, 3.5, 5]
    expected = risks(sm.AalenJohansen().fit(None, y), X[[]][:1], times)
    assert_allclose(risks(LearnedHazards(BLIND).fit(X, y), X[:1], times), expected, atol=1e-6)


@pytest.mark.parametrize("n_periods", [1, 4])
def test_with_nothing_to_learn_the_curves_follow_the_cohorts(n_periods):
    y, times = event_target(DATA, "entry", "weight"), np.linspace(0, 2, 30)
    expected = sm.KaplanMeier().fit(None, y).predict_survival_function(X[[]][:1], times=times)
    model = LearnedHazards(BLIND, n_periods=n_periods).fit(X, y)
    assert_allclose(model.predict_survival_function(X[:1], times=times), expected, atol=1e-6)


@pytest.mark.parametrize("design", ["unknown causes", "ipw", "short follow-up", "no censoring"])
def test_a_right_learner_finds_the_true_risks(design):
    data, rng = make_cohort(20_000), np.random.default_rng(1)
    model, y = LearnedHazards(logistic(), auxiliary="marker"), target(data)
    if design == "ipw":
        model.set_params(method="ipw")
    elif design == "short follow-up":  # nobody is followed through a period
        entry = rng.uniform(-0.1, 1, len(data)).clip(0)
        wait = rng.exponential(1 / np.exp([0.5 * data.x, 0.5 * data.z - 0.2 * data.x]))
        status = (1 + wait.argmin(axis=0)) * (wait.min(axis=0) < 0.1)
        y = sm.make_target(entry + wait.min(axis=0).clip(0, 0.1), cause=status, entry=entry)
    elif design == "no censoring":
        wait = rng.exponential(1 / np.exp([0.5 * data.x, 0.5 * data.z - 0.2 * data.x]))
        y = sm.make_target(wait.min(axis=0), cause=1 + wait.argmin(axis=0), censored=[])
    columns = ["x", "z", "marker"] if design in ("unknown causes", "ipw") else ["x", "z"]
    model.set_params(auxiliary=columns[2:]).fit(data[columns], y)
    assert np.abs(risks(model)[:, 1:] - true_risks(X)).mean(axis=0).max() < 0.02


def test_the_default_learns_an_interaction_that_a_cox_model_misses():
    rng = np.random.default_rng(0)
    rows = pd.DataFrame(rng.normal(size=(2500, 3)))
    rate = np.exp(rows[0] * rows[1]).to_numpy()
    time, end = rng.exponential(1 / rate), rng.uniform(0, 3, 2500)
    y, truth = sm.make_target(np.minimum(time, end), time < end), np.exp(-rate[2000:])
    errors = [
        model.fit(rows[:2000], y[:2000]).predict_survival_function(rows[2000:], times=[1])[:, 0]
        - truth
        for model in (LearnedHazards(random_state=0), sm.CauseSpecificCox())
    ]
    assert errors[0].std() < 0.6 * errors[1].std()
    cohort = sm.KaplanMeier().fit(None, y[:2000]).predict_survival_function(X[[]][:1], times=[1])
    assert abs(errors[0].mean() + truth.mean() - cohort.item()) < 0.02


@pytest.mark.parametrize(
    "learner",
    [
        None,
        RandomForestClassifier(10),
        SurvivalTree(min_samples_leaf=5),
        GradientBoostingSurvivalAnalysis(n_estimators=5),
    ],
    ids=type,
)
def test_a_case_cohort_sample_gives_the_cohorts_mean_risk(learner):
    data, rng = make_cohort(1200), np.random.default_rng(1)
    y = sm.make_target(data.time.clip(0, 0.1), (data.status > 0) & (data.time < 0.1))
    sampled = data[["x", "z"]].assign(x=data.x.where(y["event"] | (rng.random(1200) < 0.2)))
    model = TwoPhaseWeighting(LearnedHazards(learner, random_state=0)).fit(sampled, y)
    new = make_cohort(1000, seed=1)[["x", "z"]]
    # Half of the sample are cases.
    assert abs(risks(model, new, [0.1])[:, 1].mean() - y["event"].mean()) < 0.04


def test_a_row_without_the_sampled_marker_gets_its_mean_risk():
    rng = np.random.default_rng(0)
    z = rng.integers(0, 2, 3000)
    marker = (rng.random(3000) < 0.1 + 0.3 * z) * 1.0
    time = rng.exponential(1 / (0.1 + 0.9 * marker))
    y = sm.make_target(time.clip(0, 1), time < 1)
    rows = pd.DataFrame(
        {"z": z, "marker": np.where(y["event"] | (rng.random(3000) < 0.3), marker, np.nan)}
    )
    model = TwoPhaseWeighting(LearnedHazards(random_state=0)).fit(rows, y)
    new = pd.DataFrame({"z": [0, 1], "marker": np.nan})
    assert_allclose(
        risks(model, new, [1])[:, 1, 0], [y["event"][z == k].mean() for k in (0, 1)], atol=0.04
    )
    with pytest.raises(ValueError, match="deployed copy does not hold"):
        sm.for_deployment(model, [1]).predict(new)


def test_gaps_that_follow_the_outcome_are_pointed_out():
    sampled = X.assign(x=X.x.where(Y["event"] | (DATA.index % 4 == 0)))
    with pytest.warns(sm.SksurvmissWarning, match="'x' is NaN says much of the outcome"):
        LearnedHazards().fit(sampled, Y)
    with pytest.raises(ValueError, match="TwoPhaseWeighting"):
        LearnedHazards().fit(DATA[["b"]], target(DATA, "sampling_probability"))


def test_causes_keep_their_own_timing_within_a_period():
    rng = np.random.default_rng(0)
    early, late = np.where(rng.random(400) < 0.1, rng.random(400) / 10, 9), 0.1 + rng.random(400)
    y = sm.make_target(np.minimum(early, late), cause=1 + (late < early), censored=[])
    found = risks(LearnedHazards(DummyClassifier(), n_periods=2).fit(X, y), X[:1], [0.1, 0.3])
    assert_allclose(
        found, risks(sm.AalenJohansen().fit(None, y), X[[]][:1], [0.1, 0.3]), atol=0.005
    )


def test_a_rare_dose_is_not_rounded_away():
    rng = np.random.default_rng(0)
    dose = np.where(np.arange(40_000) < 140, rng.uniform(1, 2, 40_000), 0)
    assert (binned(default_learner(100, 0), dose[:, None])[:140] >= 1).all()


def test_rows_cut_for_a_column_that_changes_keep_high_risks_high():
    rng = np.random.default_rng(0)
    high = np.arange(6000) % 5 == 0
    time = rng.exponential(1 / np.where(high, 1.5, 0.15))
    cut, y = sm.split_follow_up(
        high[:, None], sm.make_target(time.clip(0, 1), time < 1), np.arange(1, 10) / 10
    )
    rows = pd.DataFrame({"high": cut.iloc[:, 0].to_numpy(), "noise": rng.normal(size=len(cut))})
    with pytest.warns(sm.SksurvmissWarning, match="changes within subjects"):
        risk = risks(
            LearnedHazards(logistic(), n_periods=3).fit(rows, y), rows[:1].assign(noise=0), [1]
        )
    assert risk[0, 1, 0] == pytest.approx(np.mean(time[high] < 1), abs=0.015)


def test_a_survival_learners_causes_add_up_at_tied_times():
    y = target(DATA.assign(time=np.ceil(2 * DATA.time)), status="full_status")
    found = risks(LearnedHazards(SurvivalTree(min_samples_leaf=300)).fit(X, y), X[:1], [1, 2])
    assert_allclose(found, risks(sm.AalenJohansen().fit(None, y), X[[]][:1], [1, 2]))


def test_cutting_rows_finer_and_changing_the_time_scale_change_nothing():
    model, y = LearnedHazards(random_state=0), target(DATA, "entry", "weight", "cluster")
    expected = risks(clone(model).fit(X, y))
    cut, y_cut = sm.split_follow_up(X, y, [0.05, 0.3, 0.31, 1])
    assert_allclose(risks(clone(model).fit(cut[["x", "z"]], y_cut)), expected, atol=1e-9)
    y = target(DATA, "weight", status="full_status")
    squared = target(DATA.assign(time=DATA.time**2), "weight", status="full_status")
    assert_allclose(risks(clone(model).fit(X, squared), X, TIMES**2), risks(model.fit(X, y)))


def test_a_covariate_that_changes_has_its_effect_from_then_on():
    rng = np.random.default_rng(0)
    switch, first, later = rng.uniform(0, 1, 6000), *rng.exponential([[1], [1 / 3]], (2, 6000))
    on = np.flatnonzero(first > switch)
    time = np.append(np.minimum(first, switch), switch[on] + later[on])
    y = sm.make_target(
        time,
        np.append(first <= switch, np.ones(len(on), dtype=bool)),
        entry=np.append(np.zeros(6000), switch[on]),
        subject=np.append(np.arange(6000), on),
    )
    model = LearnedHazards(logistic(), n_periods=12)
    model.fit(pd.DataFrame({"on": np.arange(len(time)) >= 6000}), y)
    with pytest.warns(sm.SksurvmissWarning, match="changes within subjects"):
        hazard = model.predict_cumulative_hazard_function(pd.DataFrame({"on": [0, 1]}), times=[0.6])
    assert_allclose(hazard[:, 0], [0.6, 1.8], rtol=0.1)


@pytest.mark.parametrize(
    "learner",
    [
        Returning([[0, 1, 0], [1, 0, 0]]),
        Returning([[-1, 7, np.inf], [0, 0, 0]]),
        DecisionTreeClassifier(),
        GaussianNB(),
        RandomSurvivalForest(2, min_samples_leaf=1),
    ],
    ids=repr,
)
def test_the_curves_are_valid_whatever_the_learner_returns(learner):
    model = LearnedHazards(learner, cause=1, random_state=0).fit(X[:150], Y[:150])
    curves = model.predict_cumulative_incidence(X)
    assert curves.min() >= 0
    assert_allclose(curves.sum(axis=1), 1)
    assert np.diff(curves[:, 1:]).min() >= -1e-12
    assert_allclose(np.exp(-model.predict_cumulative_hazard_function(X, True)), curves[:, 0])
    assert np.isfinite(model.predict(X)).all()


def test_class_weights_do_not_inflate_the_risks():
    models = [LearnedHazards(logistic(class_weight=w)).fit(X, Y) for w in (None, "balanced")]
    assert_allclose(*(risks(model).mean(axis=0) for model in models), atol=0.005)


@pytest.mark.parametrize(
    "learner", [CoxPHSurvivalAnalysis(), RandomSurvivalForest(3, random_state=0)]
)
def test_on_one_outcome_a_survival_learner_keeps_its_own_curves(learner):
    y = event_target(DATA)
    ours = LearnedHazards(make_pipeline(StandardScaler(), learner)).fit(X, y)
    theirs = make_pipeline(StandardScaler(), clone(learner)).fit(X, y)
    expected = theirs.predict_survival_function(X, return_array=True)
    assert_allclose(ours.predict_survival_function(X, True), expected, atol=1e-8)


def test_a_cox_learner_of_each_cause_is_the_cause_specific_model():
    y = target(DATA, status="full_status")
    ours = LearnedHazards(CoxPHSurvivalAnalysis()).fit(X, y)
    assert_allclose(risks(ours), risks(sm.CauseSpecificCox().fit(X, y)), atol=1e-6)


@pytest.mark.parametrize(
    "learner",
    [SurvivalTree(min_samples_leaf=300), GradientBoostingSurvivalAnalysis(n_estimators=1)],
)
def test_survival_learners_count_unknown_causes_by_their_shares(learner):
    rows, roles = DATA[["x", "marker"]], {"auxiliary": "marker"}
    expected = risks(sm.AalenJohansen(auxiliary=["x", "marker"]).fit(rows, Y), rows[:1])[0]
    found = risks(LearnedHazards(learner, **roles).fit(rows, Y), rows).mean(axis=0)
    assert_allclose(found, expected, atol=0.006)


def test_a_classifier_without_weights_serves_for_complete_data():
    y = target(DATA, status="full_status")
    found = risks(LearnedHazards(KNeighborsClassifier(40)).fit(X, y)).mean(axis=0)
    assert_allclose(found, risks(sm.AalenJohansen().fit(None, y), X[[]][:1])[0], atol=0.02)


def test_nan_go_to_a_learner_that_takes_them():
    holed = X.assign(x=X.x.mask(X.x > 0.5))
    model = LearnedHazards(cause=1, random_state=0).fit(holed, Y)
    assert model.predict(holed)[holed.x.isna()].mean() > model.predict(holed).mean() + 0.1
    assert np.isfinite(risks(model, holed.assign(z=np.nan))).all()
    assert "x in 1" in sm.report(model)
    filling = LearnedHazards(make_pipeline(SimpleImputer(), logistic())).fit(holed, Y)
    assert np.isfinite(risks(filling, holed)).all()
    with pytest.raises(ValueError, match=r"'x' is NaN.*MultipleImputation"):
        LearnedHazards(make_pipeline(StandardScaler(), logistic())).fit(holed, Y)


def test_under_imputation_the_predictions_are_averaged():
    rows = DATA[["x", "b"]]
    model = MultipleImputation(LearnedHazards(logistic()), n_imputations=2, n_iter=1).fit(rows, Y)
    each = [risks(fit, rows.dropna()) for fit in model.estimators_]
    assert_allclose(risks(model, rows.dropna()), np.mean(each, axis=0))
    assert not hasattr(model, "summary")
    assert_allclose(risks(sm.for_deployment(model, TIMES), rows), risks(model, rows), atol=0.005)
    assert "results were averaged" in " ".join(sm.report(model).split())


@pytest.mark.parametrize(
    "estimator", [LearnedHazards(logistic()), sm.ElasticNetCox(alpha=0.01)], ids=type
)
def test_both_corrections_nest_around_a_pipeline(estimator):
    steps = make_pipeline(StandardScaler().set_output(transform="pandas"), estimator)
    weighted = TwoPhaseWeighting(steps, sampled="b")
    rows = DATA[["x", "b"]].assign(x=DATA.x.mask(DATA.index % 7 == 0))
    model = MultipleImputation(weighted, n_imputations=2, n_iter=1, random_state=0).fit(rows, Y)
    full = clone(steps).fit(complete := DATA[["x", "full_b"]], Y)
    assert_allclose(
        risks(model, rows).mean(axis=0),
        risks(full[-1], full[0].transform(complete)).mean(axis=0),
        atol=0.03,
    )


def test_a_search_reaches_the_learner_inside_a_correction():
    model = TwoPhaseWeighting(LearnedHazards(LogisticRegression(), cause=1))
    scoring, grid = sm.metrics.brier_scorer([0.4]), {"estimator__learner__C": [1e-9, 1]}
    search = GridSearchCV(model, grid, scoring=scoring, cv=SurvivalKFold(2)).fit(
        DATA[["x", "b"]], Y
    )
    assert search.best_estimator_.learner_.C == 1
    with pytest.raises(ValueError, match="Pass learner=HistGradientBoostingClassifier"):
        LearnedHazards().set_params(learner__max_depth=2)


def test_a_learners_own_folds_keep_clusters_whole():
    overlaps = []

    class Recalling(LogisticRegression):
        def fit(self, X, y, sample_weight=None):
            self.seen_ = set(X["clinic"])
            return super().fit(X, y, sample_weight)

    def score(fitted, rows, y, sample_weight=None):
        overlaps.append(len(fitted.seen_ & set(rows["clinic"])))
        return 0.0

    search = GridSearchCV(Recalling(), {"C": [1]}, scoring=score, cv=3)
    LearnedHazards(search).fit(X.assign(clinic=DATA.cluster / 100), target(DATA, "cluster"))
    assert overlaps == [0, 0, 0]


def test_the_default_is_seeded_stored_and_deployed():
    model = LearnedHazards(random_state=0).fit(X, Y)
    assert isinstance(model.learner_, HistGradientBoostingClassifier)
    assert_allclose(risks(clone(model).fit(X, Y)), risks(model))
    for copy in (model, sm.for_deployment(model, TIMES)):
        assert_allclose(risks(pickle.loads(pickle.dumps(copy))), risks(model), atol=1e-12)
    for learner in (RandomForestClassifier(2), SurvivalTree(max_depth=1)):
        with pytest.raises(ValueError, match="cannot be deployed"):
            sm.for_deployment(LearnedHazards(learner).fit(X, Y), TIMES)


@pytest.mark.parametrize(
    ("model", "fields", "message"),
    [
        (LearnedHazards(method="aipw"), (), "negative weight"),
        (LearnedHazards(LinearSVC()), (), "CalibratedClassifierCV"),
        (LearnedHazards(sm.CauseSpecificCox()), (), "must be a scikit-learn classifier"),
        (LearnedHazards(n_periods=0), (), "'auto' or an integer"),
        (LearnedHazards(n_periods=10**7), (), "Lower `n_periods`"),
        (LearnedHazards(SurvivalTree(), n_periods=3), (), "has no periods"),
        (LearnedHazards(SurvivalTree()), ("entry",), "SurvivalTree .* delayed entry"),
        (LearnedHazards(SurvivalTree(), method="ipw"), (), "more than one event"),
        (LearnedHazards(CoxPHSurvivalAnalysis()), (), "CoxPH.* takes no `sample_weight`"),
        (LearnedHazards(Returning([[np.nan] * 3] * 2)), (), "predicts NaN"),
        (LearnedHazards(GridSearchCV(GaussianNB(), {})), (), "neg_log_loss"),
    ],
)
def test_refusals(model, fields, message):
    with pytest.raises(ValueError, match=message):
        model.fit(X, target(DATA, *fields))


@pytest.mark.parametrize("model", [LearnedHazards(random_state=0), sm.ElasticNetCox()], ids=type)
def test_a_cause_with_one_event_keeps_about_its_crude_risk(model):
    y = target(DATA.assign(status=DATA.full_status.mask(DATA.time == DATA.time.min(), 3)))
    assert risks(model.fit(X, y))[:, 3].mean() == pytest.approx(1 / 400, rel=0.3)
