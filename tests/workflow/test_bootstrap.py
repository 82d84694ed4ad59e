"""What `bootstrap` draws, how it reports, and that no backend changes it."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from joblib import parallel_config
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import BaseEstimator
from sklearn.ensemble import RandomForestClassifier
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sksurv.linear_model import CoxPHSurvivalAnalysis

from sksurvmiss import CauseSpecificCox, bootstrap, make_target
from sksurvmiss.model_selection import SurvivalKFold
from sksurvmiss.nuisance import KernelClassifier
from tests.cohorts import event_target, logistic, make_cohort, target, with_phase_two
from tests.common.cases import each_case

DATA = with_phase_two(make_cohort()).assign(id=np.arange(240))


class Recorder(BaseEstimator):
    """Keeps what it is fitted to, and scores the number of held-out rows that it has seen."""

    def __init__(self, column="id"):
        self.column = column

    def fit(self, X, y, sample_weight=None):
        self.X_, self.y_, self.weight_ = X, y, sample_weight
        return self

    def score(self, X, y):
        return X[self.column].isin(self.X_[self.column]).sum()


def test_standard_errors_agree_with_the_sandwich_under_clusters_and_weights():
    data = pd.concat([DATA] * 2).assign(cluster=lambda d: d.id)
    X, y = data[["x", "z"]], event_target(data, "cluster")
    result = bootstrap(
        CauseSpecificCox(), X, y, sample_weight=data.weight, n_resamples=200, random_state=0
    )
    model = CauseSpecificCox().fit(X, y, data.weight)
    assert_allclose(result.estimate, model.coef_)
    assert_allclose(result.se, model.coef_se_, rtol=0.15)
    low, high = np.quantile(result.replicates, [0.05, 0.95], axis=0)
    assert_allclose(result.confidence_interval(0.9), [low, high])
    assert_allclose(result.confidence_interval(0.9, "basic"), 2 * model.coef_ - [high, low])
    table = result.summary(method="normal")
    assert_allclose(table.upper, model.coef_ + 1.97 * result.se, rtol=1e-3)
    assert table.index.tolist() == ["x", "z"]


def test_each_copy_is_a_cluster_of_its_own_with_its_own_subjects():
    middle = DATA.time / 2
    data = pd.concat([DATA.assign(entry=middle), DATA.assign(entry=0, time=middle, status=0)])
    y = target(data, "entry", "cluster", "subject")

    def check(fitted):
        seen = fitted.X_.assign(copy=fitted.y_["cluster"], person=fitted.y_["subject"])
        copies = seen.groupby("copy")["cluster"].agg(["first", "nunique", "size"])
        assert (copies["nunique"] == 1).all()
        assert_array_equal(copies["size"], data.cluster.value_counts()[copies["first"]])
        assert (seen.groupby("person").size() == 2).all()
        assert_array_equal(fitted.weight_, seen.weight)
        return len(copies), copies["first"].nunique()

    result = bootstrap(
        Recorder(), data, y, statistic=check, sample_weight=data.weight, n_resamples=5
    )
    assert (result.replicates[:, 0] == data.cluster.nunique()).all()
    assert (result.replicates[:, 1] < data.cluster.nunique()).all()


@pytest.mark.parametrize(
    ("cv", "column", "fields"),
    [
        (SurvivalKFold(3), "cluster", ["cluster"]),
        (KFold(3, shuffle=True), "id", []),
        (None, "id", []),
    ],
)
def test_copies_stay_on_one_side_of_a_search(cv, column, fields):
    search = GridSearchCV(Recorder(), {"column": [column]}, cv=cv)
    X, y = DATA[["id", "cluster", "b", "site"]], event_target(DATA, *fields)
    result = bootstrap(
        search, X, y, statistic=lambda s: s.best_score_, n_resamples=4, random_state=0
    )
    assert_array_equal(result.replicates, np.zeros(4))


def test_copies_stay_together_in_cross_fitting_and_in_a_plugins_own_search():
    def overlap(estimator, X, y):
        return X["time"].isin(estimator.seen_).sum()

    class Learner(type(logistic())):
        def fit(self, X, y, sample_weight=None):
            self.seen_ = X["time"]
            return super().fit(X, y)

    def leaks(model):
        folds = (
            pd.Series(model.result_.sample.fold)
            .groupby(model.result_.sample.outcome.time)
            .nunique()
        )
        return [folds.max() - 1, *(search.best_score_ for search in model.cause_model_)]

    plugin = GridSearchCV(Learner(), {"C": [1]}, cv=2, scoring=overlap)
    model = CauseSpecificCox(cause_model=plugin, cv=2)
    result = bootstrap(
        model, DATA[["x"]], target(DATA, "cluster"), statistic=leaks, n_resamples=3, random_state=0
    )
    assert_array_equal(result.replicates, np.zeros((3, 3)))


def test_rows_that_only_look_alike_are_not_kept_together():
    data = DATA.assign(time=1.0 + (DATA.time > 0.3)).sort_values(["z", "time", "status"])
    search = GridSearchCV(Recorder(), {"column": ["time"]}, cv=SurvivalKFold(8))
    options = {"statistic": lambda s: s.best_score_, "n_resamples": 3, "random_state": 0}
    assert_array_equal(
        bootstrap(search, data[["time"]], event_target(data), **options).replicates, 30
    )


def test_weights_reach_the_scores_of_a_search_over_a_pipeline():
    (X, y), weight = (DATA[["x"]], event_target(DATA)), DATA.weight**4
    search = GridSearchCV(make_pipeline(StandardScaler(), CauseSpecificCox()), {}, cv=KFold(2))
    options = {"statistic": lambda s: s.best_score_, "n_resamples": 2, "sample_weight": weight}
    expected = GridSearchCV(CauseSpecificCox(), {}, cv=KFold(2)).fit(X, y, sample_weight=weight)
    assert_allclose(bootstrap(search, X, y, **options).estimate, expected.best_score_)


def test_copies_do_not_narrow_a_cross_validated_bandwidth():
    X, y, twice = DATA[["x"]], DATA.full_status == 1, np.tile(np.arange(240), 2)
    once, copied = (
        KernelClassifier(bandwidth="cv").fit(X.iloc[r], y.iloc[r]) for r in (DATA.id, twice)
    )
    assert copied.bandwidth_ > 0.5 * once.bandwidth_


def test_stratify_keeps_the_cases_and_the_sample():
    def counts(fitted):
        return pd.crosstab(fitted.y_["event"], fitted.X_["b"].isna().to_numpy())

    data = (Recorder(), DATA[["x", "b"]])
    kept, free = (
        bootstrap(
            *data,
            event_target(DATA),
            statistic=counts,
            stratify=flag,
            n_resamples=5,
            random_state=0,
        )
        for flag in (True, False)
    )
    assert not kept.se.any()
    assert free.se.all()
    with pytest.raises(ValueError, match="too few of these are alike"):
        bootstrap(
            *data,
            event_target(DATA.assign(cluster=DATA.id % 30), "cluster"),
            statistic=counts,
            stratify=True,
        )


def test_failures_are_counted_with_their_reasons():
    X = DATA[["x"]].assign(rare=np.where(DATA.id < 2, "yes", "no"))
    y = make_target(DATA.time, (DATA.status > 0) & (DATA.id > 0) | (DATA.id == 1))
    with pytest.warns(UserWarning, match="of 30 resamples failed"):
        result = bootstrap(CauseSpecificCox(), X, y, n_resamples=30, random_state=0)
    assert len(result.replicates) + result.n_failed == 30
    assert {"constant" in reason for reason in result.failures} == {False, True}
    assert any("did not converge" in reason for reason in result.failures)
    assert np.abs(result.replicates).max() < 10
    assert result.summary().attrs["notes"] == result.notes != []


def test_one_seed_gives_one_result_whatever_runs_it(capsys):
    forest = RandomForestClassifier(3, min_samples_leaf=10)
    model = make_pipeline(StandardScaler(), CauseSpecificCox(cause_model=forest))
    data = (model, DATA[["x", "z"]], target(DATA))
    expected = bootstrap(*data, n_resamples=6, random_state=1)
    assert not capsys.readouterr().err
    assert expected.summary().index.names == ["cause", "term"]
    with parallel_config(backend="threading"):
        threaded = bootstrap(*data, n_resamples=6, random_state=1, n_jobs=2, progress=True)
    assert "6/6" in capsys.readouterr().err
    assert_array_equal(threaded.replicates, expected.replicates)
    assert_array_equal(
        bootstrap(*data, n_resamples=6, random_state=1, n_jobs=2).replicates, expected.replicates
    )
    assert forest.random_state is None


def test_any_kind_of_x_and_scikit_survivals_estimators():
    X, y = DATA[["x", "z"]], event_target(DATA)
    expected = bootstrap(CoxPHSurvivalAnalysis(), X, y, n_resamples=3, random_state=0).replicates
    for same in (X.to_numpy(), pl.DataFrame(X.to_dict("list")), X.to_numpy().tolist()):
        result = bootstrap(CauseSpecificCox(), same, y, n_resamples=3, random_state=0)
        assert_allclose(result.replicates, expected, rtol=1e-6)


@each_case(
    lambda case: (
        case.name.endswith("default") and case.estimator.method == type(case.estimator)().method
    )
)
def test_every_estimator(case):
    result = bootstrap(case.estimator, *case.inputs(case.data()), n_resamples=3, random_state=0)
    assert_allclose(result.estimate, case.fit(case.data()).coef_)
    assert result.replicates.shape == (3, *result.estimate.shape)
    assert result.se.all()


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (Recorder(), {}, "no coefficients"),
        (CauseSpecificCox(), {"statistic": "coef_"}, "must be a function"),
        (CauseSpecificCox(), {"statistic": lambda m: m.coef_names_}, "numbers only"),
        (CauseSpecificCox(), {"n_resamples": 1}, "at least 2"),
        (GridSearchCV(CauseSpecificCox(), {}, cv=[([0], [1])]), {}, "lists fixed rows"),
    ],
)
def test_bad_input(model, options, message):
    with pytest.raises(ValueError, match=message):
        bootstrap(model, DATA[["x"]], event_target(DATA), **options)
