"""Plug-ins that scikit-learn allows: unfinished, frozen, and made of other learners."""

from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.ensemble import (
    AdaBoostClassifier,
    StackingClassifier,
    StackingRegressor,
    VotingClassifier,
    VotingRegressor,
)
from sklearn.exceptions import ConvergenceWarning
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LinearRegression, LogisticRegression, Ridge
from sklearn.model_selection import GridSearchCV
from sklearn.multiclass import OneVsRestClassifier
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import LinearSVC

from sksurvmiss import AdditiveHazards, CauseSpecificCox, RankAFT, TwoPhaseCox
from tests.cohorts import (
    event_target,
    logistic,
    make_cohort,
    target,
    unit_derivatives,
    with_phase_two,
)

DATA = with_phase_two(make_cohort(400))
DATA["income"] = np.random.default_rng(1).lognormal(17, 1, len(DATA))
X, Y, WEIGHTED = DATA[["x", "z"]], target(DATA), target(DATA, "weight")
SAMPLED, EVENTS = DATA[["x", "b", "marker", "income"]], event_target(DATA)
AUXILIARY = {"auxiliary": ["marker", "income"]}


@pytest.mark.parametrize(
    ("model", "role"),
    [
        (CauseSpecificCox(), "cause_model"),
        (CauseSpecificCox(method="ipw", cv=2), "missingness_model"),
        (RankAFT(cause=1), "cause_model"),
        (TwoPhaseCox(), "missingness_model"),
        (AdditiveHazards(), "missingness_model"),
    ],
)
def test_a_logistic_model_that_stopped_early(model, role):
    data = (
        (SAMPLED.drop(columns="b"), Y)
        if hasattr(model, "cause_columns") or model.cause
        else (SAMPLED, EVENTS)
    )
    liblinear = LogisticRegression(C=1e6, solver="liblinear")
    model = clone(model).set_params(**AUXILIARY, **{role: liblinear})
    with pytest.warns(ConvergenceWarning, match=f"`{role}` stopped .* short.*StandardScaler"):
        model.fit(*data)
    assert "short of its best fit" in model.summary().attrs["notes"][0]
    scaled, exact = (make_pipeline(StandardScaler(), own) for own in (liblinear, logistic(C=1e6)))
    mended, expected = (
        clone(model).set_params(**{role: own}).fit(*data) for own in (scaled, exact)
    )
    assert_allclose(mended.coef_, expected.coef_, atol=1e-3)


@pytest.mark.parametrize("estimator", [TwoPhaseCox, AdditiveHazards])
def test_a_linear_model_that_dropped_rank(estimator):
    with pytest.warns(ConvergenceWarning, match="`covariate_model` stopped"):
        estimator(covariate_model=LinearRegression(), **AUXILIARY).fit(SAMPLED, EVENTS)
    scaled = make_pipeline(StandardScaler(), LinearRegression())
    assert_allclose(
        estimator(covariate_model=scaled, **AUXILIARY).fit(SAMPLED, EVENTS).coef_,
        estimator(covariate_model=LinearRegression(), **AUXILIARY)
        .fit(SAMPLED.assign(income=DATA.income / 1e7), EVENTS)
        .coef_,
    )


def test_the_shortfall_is_the_distance_to_the_optimum():
    early = LogisticRegression(C=np.inf, tol=0.01)
    with pytest.warns(ConvergenceWarning, match="stopped") as caught:
        fitted = CauseSpecificCox(cause_model=early).fit(X, Y).cause_model_
    known = DATA[DATA.status.isin([1, 2])]
    features = known[["time", "x", "z"]]
    best = logistic().fit(features, known.status)
    # Twice the log-likelihood that is lost is the squared distance, to second order.
    lost = (best.predict_log_proba(features) - fitted.predict_log_proba(features))[
        np.arange(len(known)), known.status - 1
    ].sum()
    assert float(str(caught[0].message).split()[2]) == pytest.approx(np.sqrt(2 * lost), rel=0.1)


@pytest.mark.parametrize(
    "parameters",
    [
        {},
        {"C": 0.01},
        {"C": 0.01, "fit_intercept": False},
        {"C": 0.01, "solver": "liblinear", "intercept_scaling": 3},
        {"C": 0.01, "intercept_scaling": 3},
    ],
    ids=str,
)
def test_a_penalised_optimum_is_no_shortfall(parameters):
    model = CauseSpecificCox(cause_model=LogisticRegression(**parameters)).fit(X, WEIGHTED)
    assert model.summary().attrs["notes"] == []


@pytest.mark.parametrize("learner", [Ridge(alpha=300), LinearRegression(fit_intercept=False)])
def test_nor_is_a_linear_one_or_a_perfect_fit(learner):
    for data in (SAMPLED.iloc[:, :3], SAMPLED.iloc[:, :3].assign(marker=DATA.full_b)):
        model = TwoPhaseCox(covariate_model=learner, auxiliary="marker").fit(data, EVENTS)
        assert model.summary().attrs["notes"] == []


@cache
def fitted_search():
    search = GridSearchCV(
        make_pipeline(StandardScaler(), logistic()), {"logisticregression__C": [1]}
    )
    return CauseSpecificCox(cause_model=search).fit(X, Y).cause_model_


@pytest.mark.parametrize(
    "freeze",
    [
        FrozenEstimator,
        lambda search: FrozenEstimator(search.best_estimator_),
        lambda search: make_pipeline(*map(FrozenEstimator, search.best_estimator_)),
    ],
)
def test_a_frozen_plug_in_does_not_move_with_the_weights(freeze):
    model = CauseSpecificCox(cause_model=freeze(fitted_search()))
    rows = [DATA.index[DATA.status == status][0] for status in DATA.status.unique()]
    expected = unit_derivatives(lambda w: clone(model).fit(X, Y, w).coef_.ravel(), DATA.index, rows)
    assert_allclose(model.fit(X, Y).influence_[rows], expected, atol=1e-7)
    with pytest.warns(UserWarning, match="`cause_model` is frozen, so the standard errors"):
        model.summary()


def test_one_frozen_model_cannot_be_several():
    X = SAMPLED.iloc[:, :3]
    fitted = TwoPhaseCox(auxiliary="marker").fit(X, EVENTS)
    chance, mean = (
        FrozenEstimator(own["non_events"])
        for own in (fitted.missingness_model_, fitted.covariate_model_)
    )
    with pytest.warns(UserWarning, match="`missingness_model` is frozen, so one model stands in"):
        TwoPhaseCox(auxiliary="marker", missingness_model=chance).fit(X, EVENTS)
    with pytest.raises(ValueError, match="predicts 1 values a row, but 2 are needed"):
        AdditiveHazards(auxiliary="marker", covariate_model=mean).fit(X, EVENTS)


def scaled():
    return make_pipeline(StandardScaler(), logistic())


def vote(*learners):
    return VotingClassifier([(str(at), own) for at, own in enumerate(learners)], voting="soft")


def cross_fitted(cause_model, y=WEIGHTED):
    return CauseSpecificCox(method="aipw", cv=2, cause_model=cause_model).fit(X, y)


@pytest.mark.parametrize(
    "ensemble",
    [
        vote(logistic(), "drop", logistic()),
        vote(logistic(), scaled()),
        vote(vote(scaled()), logistic()),
        make_pipeline(StandardScaler(), vote(logistic(), scaled())),
        OneVsRestClassifier(logistic()),
    ],
)
def test_weights_reach_every_learner_of_an_ensemble(ensemble):
    assert_allclose(cross_fitted(ensemble).coef_, cross_fitted(logistic()).coef_, rtol=1e-6)


@pytest.mark.parametrize("first", [logistic(), scaled()])
@pytest.mark.parametrize("y", [Y, WEIGHTED], ids=["unweighted", "weighted"])
def test_a_stack(first, y):
    stacks = cross_fitted(StackingClassifier([("a", first)]), y).cause_model_
    for stack, alone in zip(stacks, cross_fitted(first, y).cause_model_, strict=True):
        assert_allclose(
            stack.estimators_[0].predict_proba(DATA[["time", "x", "z"]]),
            alone.predict_proba(DATA[["time", "x", "z"]]),
        )


def test_other_ensembles():
    boosted = vote(AdaBoostClassifier(n_estimators=2), logistic())
    assert np.isfinite(cross_fitted(boosted).coef_se_).all()
    data, members = (SAMPLED.iloc[:, :2], event_target(DATA, "weight")), [("a", LinearRegression())]
    alone, voted, stacked = (
        TwoPhaseCox(covariate_model=own, cv=2).fit(*data)
        for own in (LinearRegression(), VotingRegressor(members), StackingRegressor(members))
    )
    assert_allclose(voted.coef_, alone.coef_)
    assert np.isfinite(stacked.coef_se_).all()


def test_an_ensemble_is_refused_for_what_it_holds():
    with pytest.raises(ValueError, match="KNeighborsClassifier in `cause_model` takes no"):
        cross_fitted(vote(logistic(), KNeighborsClassifier()))
    for hard in (
        vote(logistic()).set_params(voting="hard"),
        StackingClassifier([("a", logistic())], LinearSVC()),
    ):
        with pytest.raises(ValueError, match="must be a scikit-learn classifier with"):
            cross_fitted(hard)


@pytest.mark.parametrize("member", [GridSearchCV(logistic(), {"C": [1, 2]}), AdaBoostClassifier()])
def test_weights_that_cannot_be_routed(member):
    with pytest.raises(ValueError, match=f"cannot pass through both the {type(member).__name__}"):
        cross_fitted(vote(scaled(), member))
    assert np.isfinite(
        cross_fitted(make_pipeline(StandardScaler(), vote(logistic(), member))).coef_se_
    ).all()
