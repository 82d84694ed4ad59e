"""ElasticNetCox against glmnet, Coxnet, the plain Cox model and its own optimality conditions."""

import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone
from sksurv.linear_model import CoxnetSurvivalAnalysis

import sksurvmiss as sm
from sksurvmiss import CauseSpecificCox, ElasticNetCox, MultipleImputation, TwoPhaseWeighting
from sksurvmiss.models.elastic_net import _model
from tests.cohorts import UNKNOWN, event_target, make_cohort, target, with_phase_two

R = json.loads((Path(__file__).parents[2] / "reference" / "prediction.json").read_text("utf-8"))
DATA = with_phase_two(make_cohort(300, tied=True))
TIMES = [0.2, 0.6]


def wide(n, n_columns):
    """Two causes, of which the first depends on two columns and the other on a third."""
    rng = np.random.default_rng(0)
    X = rng.normal(size=(n, n_columns))
    times = rng.exponential(np.exp([np.ones(n), X[:, 1] - X[:, 0], -X[:, 2]]))
    return X, times.min(axis=0), times.argmin(axis=0)


@pytest.mark.parametrize("theirs", R["paths"])
def test_against_glmnet(theirs):
    d, is_full = pd.DataFrame(R["cohort"]), theirs["has_everything"]
    y = sm.make_target(d.time, d.status == 1, **(dict(d[["entry", "weight"]]) if is_full else {}))
    model = ElasticNetCox(alpha=R["alphas"][-1], alphas=R["alphas"], strata=["site"] * is_full)
    model.set_params(l1_ratio=theirs["l1_ratio"], standardize=theirs["standardize"])
    model.set_params(unpenalized="X5" if theirs["is_free"] else None)
    model.fit(d.filter(regex="X|site" if is_full else "X"), y)
    assert_allclose(model.coef_, np.array(theirs["coef"])[:, -1], atol=1e-5)
    assert_allclose(model.coef_path_, theirs["coef"], atol=5e-3)


@pytest.mark.parametrize("l1_ratio", [1.0, 0.5])
def test_against_coxnet_with_more_columns_than_rows(l1_ratio):
    X, time, status = wide(60, 100)
    y = sm.make_target(time, status > 0)
    theirs = CoxnetSurvivalAnalysis(l1_ratio=l1_ratio, alpha_min_ratio=0.2, tol=1e-13).fit(X, y)
    ours = ElasticNetCox(alpha=theirs.alphas_[-1], l1_ratio=l1_ratio, standardize=False).fit(X, y)
    assert_allclose(ours.alphas_, theirs.alphas_)
    assert_allclose(ours.coef_path_, theirs.coef_, atol=5e-3)
    assert_allclose(ours.coef_, theirs.coef_[:, -1], atol=1e-5)


@pytest.mark.parametrize("method", ["imputation", "ipw", "aipw", "complete_case"])
def test_without_a_penalty_it_is_the_cox_model(method):
    X, y = DATA[["x", "z", "marker", "site"]], target(DATA, "entry", "cluster", "weight")
    options = {"method": method, "auxiliary": "marker", "strata": "site", "cause": 1}
    ours, cox = (
        ElasticNetCox(alpha=1e-9, **options).fit(X, y),
        CauseSpecificCox(**options).fit(X, y),
    )
    assert_allclose(ours.coef_, cox.coef_, atol=1e-6)
    risks = (model.predict_cumulative_incidence(X, TIMES) for model in (ours, cox))
    assert_allclose(*risks, atol=1e-6)


def test_inside_two_phase_weighting_it_is_the_weighted_fit():
    y, X = target(DATA, "sampling_probability", status="full_status"), DATA[["x", "z", "b"]]
    model = TwoPhaseWeighting(ElasticNetCox(alpha=0.02)).fit(X, y)
    rows, weight = X.b.notna().to_numpy(), 1 / DATA.sampling_probability.to_numpy()
    alone = ElasticNetCox(alpha=0.02).fit(
        X[rows], target(DATA[rows], status="full_status"), weight[rows]
    )
    assert_allclose(model.coef_, alone.coef_, atol=1e-6)
    assert model.coef_path_.shape == (2, 3, 100)


def test_inside_imputation_it_is_one_fit_to_the_stacked_data():
    X, y = DATA[["x", "z", "b"]], event_target(DATA)
    model = MultipleImputation(ElasticNetCox(), n_imputations=3, n_iter=1, random_state=0).fit(X, y)
    stack = pd.concat(map(model.completed, range(3)), ignore_index=True)
    copies = sm.make_target(
        np.tile(y["time"], 3), np.tile(y["event"], 3), cluster=np.tile(range(300), 3)
    )
    alone = ElasticNetCox().fit(stack, copies)
    assert_allclose(model.alpha_, alone.alpha_)
    assert_allclose(model.coef_, alone.coef_, atol=1e-6)
    assert_allclose(model.summary()["coef"], alone.coef_, atol=1e-6)
    assert_allclose(model.predict(X.dropna()), alone.predict(X.dropna()), atol=1e-6)
    assert "were stacked" in " ".join(sm.report(model).split())


def test_the_cross_validated_likelihood_is_the_literal_one():
    X, y = DATA[["x", "z", "marker"]], event_target(DATA, "cluster")
    model = ElasticNetCox(alphas=[0.1, 0.01], standardize=False, cv=3).fit(X, y)

    def likelihood(coef, rows):
        score, time = X.to_numpy()[rows] @ coef, y["time"][rows]
        return (score - np.log((time >= time[:, None]) @ np.exp(score)))[y["event"][rows]].sum()

    expected = np.zeros(2)
    for train, _ in sm.model_selection.SurvivalKFold(3).split(X, y):
        for at, alpha in enumerate(model.alphas_):
            coef = ElasticNetCox(alpha=alpha, standardize=False).fit(X.iloc[train], y[train]).coef_
            expected[at] += likelihood(coef, slice(None)) - likelihood(coef, train)
    assert_allclose(model.cv_log_likelihood_, expected, atol=0.02)
    assert model.alpha_ == model.alphas_[expected.argmax()]


def test_it_finds_each_causes_columns_among_thousands_with_unknown_causes():
    X, time, status = wide(250, 2500)
    hidden = np.where((status > 0) & (np.arange(250) % 3 == 0), UNKNOWN, status)
    y = sm.make_target(time, cause=hidden, unknown=UNKNOWN)
    model = ElasticNetCox(alpha=0.12, cause=1).fit(X, y)
    assert set(np.argsort(-np.abs(model.coef_[0]))[:2]) == {0, 1}
    assert np.abs(model.coef_[1]).argmax() == 2
    assert model.cause_model_.n_features_in_ < 15
    assert model.score(X, y) > 0.7


@pytest.mark.parametrize("hole", ["imputed", "sampled"])
def test_the_corrections_own_models_cope_with_more_columns_than_rows(hole):
    (X, time, status), rng = wide(300, 320), np.random.default_rng(1)
    X[:, 3] = X[:, 0] + 0.5 * X[:, 3]
    y, model = sm.make_target(time, status == 1), ElasticNetCox(alpha=0.06)
    full, holed = clone(model).fit(X, y), X.copy()
    if hole == "imputed":
        holed[rng.random(300) < 0.3, 0] = np.nan
        model = MultipleImputation(model, n_imputations=4, random_state=0).fit(holed, y)
        assert np.corrcoef(model.predict(holed), full.predict(X))[0, 1] > 0.9
    else:
        holed[(status != 1) & (rng.random(300) < 0.6), 0] = np.nan
        model = TwoPhaseWeighting(model).fit(holed, y)
        assert model.inverse_weights()["weight"].sum() == pytest.approx((status != 1).sum(), 0.1)
    # Columns 0 and 3 nearly repeat each other, so only the sum of their effects is well determined.
    assert_allclose(*([c[0] + c[3], c[1]] for c in (model.coef_, full.coef_)), atol=0.2)


def test_a_column_in_large_units_does_not_end_the_path_early():
    X, y = DATA[["x", "z", "site"]].assign(large=1e6 * DATA.weight), target(DATA)
    assert ElasticNetCox(standardize=False).fit(X, y).coef_[0, 0] > 0.2


def test_units_and_cuts_change_nothing():
    X, y = DATA[["x", "z", "site"]], target(DATA, "weight")
    model = ElasticNetCox(unpenalized="site", cause=1).fit(X, y)
    cut, y_cut = sm.split_follow_up(X.assign(x=1e4 * X.x + 1e6), y, [0.25, 0.5])
    other = ElasticNetCox(unpenalized="site").fit(cut.drop(columns="period"), y_cut)
    assert_allclose(other.coef_ * [1e4, 1, 1], model.coef_, atol=1e-6)
    assert (model.coef_path_[:, :2, 0] == 0).all()
    assert (model.coef_path_[:, 2] != 0).all()


def test_a_resamples_copies_share_a_fold(monkeypatch):
    seen, folds = [], _model.cross_fitting_folds

    def spy(cv, sample):
        seen.append(pd.Series(fold := folds(cv, sample)).groupby(sample.outcome.time).nunique())
        return fold

    monkeypatch.setattr(_model, "cross_fitting_folds", spy)
    data = make_cohort(80)
    with pytest.warns(sm.SksurvmissWarning, match="intervals and p-values are not valid"):
        sm.bootstrap(ElasticNetCox(alphas=[0.1]), data[["x"]], event_target(data), n_resamples=2)
    assert [each.max() for each in seen] == [1, 1, 1]


def test_it_offers_no_p_values_and_says_why():
    X, y = DATA[["x", "z"]], target(DATA)
    model = ElasticNetCox(alpha=0.05, cause=1).fit(X, y)
    assert list(model.summary()) == ["coef", "hazard_ratio"]
    assert not hasattr(model, "coef_se_")
    assert "p-values and intervals would be wrong" in " ".join(sm.report(model).split())
    for ask in (
        model.wald_test,
        lambda: model.summary(0.9),
        lambda: sm.contrast(model, X[:1], X[1:2]),
        lambda: sm.predict_curves(model, X[:1], kind="survival"),
    ):
        with pytest.raises(ValueError, match="same data chose which to keep"):
            ask()
    for copy in (model, sm.for_deployment(model, TIMES)):
        stored = pickle.loads(pickle.dumps(copy))
        risks = (each.predict_cumulative_incidence(X, TIMES) for each in (stored, model))
        assert_allclose(*risks, atol=5e-3)


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"alpha": 0}, "use CauseSpecificCox"),
        ({"alpha": "best"}, "'cv' or a finite number"),
        ({"alphas": [0.1, 0]}, "above 0"),
        ({"l1_ratio": 2}, "from 0 to 1"),
        ({"unpenalized": ["x", "twice", "z"]}, "no covariate to penalise"),
        ({"unpenalized": ["x", "twice"]}, "collinear.*out of `unpenalized`"),
    ],
)
def test_refusals(parameters, message):
    with pytest.raises(ValueError, match=message):
        ElasticNetCox(**parameters).fit(DATA[["x", "z"]].assign(twice=2 * DATA.x), target(DATA))
