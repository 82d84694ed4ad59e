"""The Brier score and the log-likelihood, against scikit-survival and the hidden truth."""

import pickle
from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit
from sklearn.base import clone
from sklearn.model_selection import cross_validate
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler
from sksurv import metrics as theirs
from sksurv.ensemble import RandomSurvivalForest
from sksurv.linear_model import CoxPHSurvivalAnalysis
from sksurv.svm import FastSurvivalSVM

from sksurvmiss import AdditiveHazards, CauseSpecificCox, RankAFT, TwoPhaseCox, make_target
from sksurvmiss.metrics import (
    auc_scorer,
    brier_score,
    brier_scorer,
    integrated_brier_score,
    log_likelihood,
    log_likelihood_scorer,
)
from sksurvmiss.model_selection import SurvivalKFold
from tests.cohorts import event_target, make_cohort, target, with_phase_two
from tests.common.cases import each_case

TIMES = np.array([0.2, 0.4, 0.7])


def world(n=12_000):
    """Draw uncensored times of two causes, from which each test hides something."""
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"x": rng.normal(size=n), "z": rng.integers(0, 2, n)})
    latent = rng.exponential(size=(2, n)) / np.exp([0.8 * X.x, 0.5 * X.z - 0.5 * X.x])
    return X, latent.min(axis=0), latent.argmin(axis=0) + 1, rng


def both(model, X, y, **options):
    return [*brier_score(model, X, y, TIMES, **options), log_likelihood(model, X, y)]


@pytest.mark.parametrize(
    "model",
    [
        CauseSpecificCox(),
        make_pipeline(StandardScaler(), CoxPHSurvivalAnalysis()),
        RandomSurvivalForest(5, min_samples_leaf=20, random_state=0),
    ],
)
def test_brier_against_scikit_survival(model):
    data = make_cohort()
    X, y = data[["x", "z"]], event_target(data)
    model = clone(model).fit(X[::2], y[::2])
    X, y = X[1::2], y[1::2]
    survival = np.array([function(TIMES) for function in model.predict_survival_function(X)])
    assert_allclose(brier_score(model, X, y, TIMES), theirs.brier_score(y, y, survival, TIMES)[1])
    expected = theirs.integrated_brier_score(y, y, survival, TIMES)
    assert_allclose(integrated_brier_score(model, X, y, TIMES[::-1]), expected)
    assert_allclose(pickle.loads(pickle.dumps(brier_scorer(TIMES)))(model, X, y), -expected)


def test_the_likelihood_of_equal_models_is_equal_and_near_the_true_one():
    X, time, cause, _ = world(4000)
    y = make_target(time, cause == 1)
    ours, plain = (
        model.fit(X[:600], y[:600]) for model in (CauseSpecificCox(), CoxPHSurvivalAnalysis())
    )
    assert_allclose(log_likelihood(ours, X[:500], y[:500]), log_likelihood(plain, X[:500], y[:500]))
    end, rate = np.quantile(time[cause == 1], 0.9), np.exp(0.8 * X.x)
    truth = np.mean(((cause == 1) & (time <= end)) * np.log(rate) - rate * np.minimum(time, end))
    scores = [
        log_likelihood(m().fit(X, y), X, y) for m in (CauseSpecificCox, RankAFT, AdditiveHazards)
    ]
    assert_allclose(scores[:2], truth, atol=0.005)  # both models are right
    assert scores[2] < truth - 0.02


def test_censoring_by_groups_ties_and_the_end_of_follow_up():
    X, time, cause, rng = world()
    time = np.ceil(time * 10) / 10
    model = CauseSpecificCox(cause=1, strata="z").fit(
        X, make_target(time, cause=cause, censored=[])
    )
    chance = model.predict_cumulative_incidence(X, TIMES)[:, 1]
    truth = ((((time[:, None] <= TIMES) & (cause == 1)[:, None]) - chance) ** 2).mean(axis=0)
    end = np.minimum(np.ceil(rng.exponential(np.where(X.z, 0.5, 20)) * 10) / 10, 0.7)
    y = make_target(np.minimum(time, end), cause=cause * (time <= end))
    assert_allclose(brier_score(model, X, y, TIMES, censoring_by="z"), truth, atol=0.002)
    with pytest.warns(UserWarning, match="followed at time 0.8"):
        assert np.isnan(brier_score(model, X, y, [0.7, 0.8])).tolist() == [False, True]


def test_unknown_causes_and_a_model_of_one_cause():
    X, time, cause, rng = world()
    full = make_target(time, cause=cause, censored=[])
    hidden = make_target(
        time, cause=np.where(rng.random(len(X)) < expit(X.x), 9, cause), censored=[], unknown=9
    )
    model = CauseSpecificCox(cause=1).fit(X, full)
    assert_allclose(both(model, X, hidden), both(model, X, full), atol=0.006)
    assert_allclose(both(RankAFT(cause=1).fit(X, full), X, full), both(model, X, full), atol=0.002)
    total = log_likelihood(model, X, full) + log_likelihood(model, X, full, cause=2)
    assert_allclose(log_likelihood(model.set_params(cause=None), X, full), total)


def test_two_phase_sampling():
    X, time, cause, rng = world()
    y, chance = make_target(time, cause == 1), np.where(cause == 1, 0.9, 0.3)
    model, sampled = TwoPhaseCox().fit(X, y), X.assign(x=X.x.where(rng.random(len(X)) < chance))
    known = make_target(time, cause == 1, sampling_probability=chance)
    expected = both(model, X, y)
    assert_allclose(
        [both(model, sampled, y), both(model, sampled, known)], [expected] * 2, atol=0.012
    )
    assert abs(log_likelihood(model, sampled, y, sampled=[]) - expected[-1]) > 2 * 0.012


def test_delayed_entry():
    X, time, cause, rng = world()
    entry = rng.uniform(0, 0.3, len(X))
    X, time, cause, entry = (part[time > entry] for part in (X, time, cause, entry))
    end = entry + rng.exponential(1, len(X))
    y = make_target(np.minimum(time, end), cause=cause * (time <= end), entry=entry)
    own, total = np.exp(0.8 * X.x), np.exp(0.8 * X.x) + np.exp(0.5 * X.z - 0.5 * X.x)
    errors = [
        ((time <= t) * (cause == 1) + own / total * np.expm1(total * (entry - t)))[entry < t]
        for t in TIMES
    ]
    scores = brier_score(CauseSpecificCox(cause=1).fit(X, y), X, y, TIMES)
    assert_allclose(scores, [np.mean(error**2) for error in errors], atol=0.003)


def test_weights_are_repeated_rows_and_splitting_rows_changes_nothing():
    data = make_cohort(tied=True).assign(status=lambda d: d.full_status)
    X, count = data[["x", "z"]], np.random.default_rng(0).integers(0, 3, len(data))
    model = CauseSpecificCox(cause=2).fit(X, target(data, "entry"))
    repeated = data.loc[data.index.repeat(count)]
    expected = brier_score(model, repeated[["x", "z"]], target(repeated, "entry"))
    assert_allclose(brier_score(model, X, target(data, "entry"), sample_weight=count), expected)
    middle = (data.entry + data.time) / 2
    episodes = pd.concat([data.assign(entry=middle), data.assign(time=middle, status=0)])
    split = both(model, episodes[["x", "z"]], target(episodes, "entry", "subject", "weight"))
    assert_allclose(split, both(model, X, target(data, "entry", "weight")))


@each_case(
    lambda case: (
        case.name.endswith("default") and case.estimator.method == type(case.estimator)().method
    )
)
def test_every_estimator_is_cross_validated(case):
    scoring = {"brier": brier_scorer(), "likelihood": log_likelihood_scorer(), "auc": auc_scorer()}
    if case.plain_kind == "incidence":  # a model of one incidence has no likelihood
        del scoring["likelihood"]
    pipeline = make_pipeline(StandardScaler().set_output(transform="pandas"), case.estimator)
    scores = cross_validate(
        pipeline,
        *case.inputs(case.data()),
        cv=SurvivalKFold(3),
        scoring=scoring,
        error_score="raise",
    )
    assert ((scores["test_brier"] > -0.3) & (scores["test_brier"] < -0.05)).all()
    assert np.isfinite([scores[f"test_{name}"] for name in scoring]).all()


@pytest.mark.parametrize("scorer", [brier_scorer(), log_likelihood_scorer(), auc_scorer()])
def test_the_yardstick_is_fixed_and_a_fold_without_the_cause_is_nan(scorer):
    data = make_cohort()
    X, y = data[["x", "marker"]], target(data)
    direct = CauseSpecificCox(cause=1).fit(X[["x"]], y)
    piped = make_pipeline(FunctionTransformer(lambda X: X[["x"]]), clone(direct)).fit(X, y)
    assert scorer(piped, X, y) == scorer(direct, X, y) != scorer(direct, X[["x"]], y)
    with pytest.warns(UserWarning, match="no event of cause 1.*SurvivalKFold"):
        assert np.isnan(scorer(direct, X[data.status != 1], y[data.status != 1]))
    of_any_event = CoxPHSurvivalAnalysis().fit(X, event_target(data))
    if scorer.__name__ == "log_likelihood":
        with pytest.raises(ValueError, match="several or unknown causes"):
            scorer(of_any_event, X, y)
    else:
        assert scorer(of_any_event, X, y) == scorer(of_any_event, X, event_target(data))
    with pytest.raises(ValueError, match="no `predict_survival_function`"):
        scorer(FastSurvivalSVM(), X, event_target(data))


@pytest.mark.parametrize("spread", [0, 7])
def test_follow_up_that_is_limited_from_entry(spread):
    X, _, _, rng = world()
    entry, rate = rng.uniform(40, 70, len(X)), 0.03 * np.exp(0.7 * X.x)
    time, end = entry + rng.exponential(1 / rate), entry + 3 + spread * rng.random(len(X))
    y = make_target(np.minimum(time, end), time < end, entry=entry)
    models = [CauseSpecificCox().fit(X, y, 1 + factor * y["event"]) for factor in (0, 0.5)]
    models.append(CauseSpecificCox(alpha=600).fit(X, y))
    assert np.argmin([integrated_brier_score(m, X, y, [50, 55, 60, 65]) for m in models]) == 0


def test_what_the_scores_cannot_honour_brings_a_warning():
    data = make_cohort().assign(sampling_probability=0.5, status=lambda d: d.full_status)
    model = CauseSpecificCox(cause=1).fit(data[["x"]], target(data))
    for use in (model.fit, partial(log_likelihood, model)):
        with pytest.warns(UserWarning, match="has nothing to correct"):
            use(data[["x"]], target(data, "sampling_probability"))
    early = data.assign(entry=0, time=data.time / 2, status=0, x=0.0)
    episodes = pd.concat([data.assign(entry=data.time / 2), early])
    with pytest.warns(UserWarning, match="'x' changes within subjects"):
        brier_score(model, episodes[["x"]], target(episodes, "entry", "subject"))


def test_an_auxiliary_does_not_move_the_yardstick():
    data = with_phase_two(make_cohort())
    X, y = data[["x", "b"]], event_target(data)
    dropped = CauseSpecificCox().fit(X[["x"]], y)
    with pytest.warns(UserWarning, match="`auxiliary` 'b' has no effect"):
        kept = CauseSpecificCox(auxiliary="b").fit(X, y)
    score = partial(log_likelihood, X=X, y=y, sampled="b")
    assert score(kept) == score(dropped)
