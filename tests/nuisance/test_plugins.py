"""What plug-ins are given, and which of them get standard errors."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn import config_context
from sklearn.base import clone
from sklearn.compose import make_column_transformer
from sklearn.dummy import DummyClassifier
from sklearn.feature_selection import SelectKBest
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.model_selection import GridSearchCV, GroupKFold, KFold, ShuffleSplit
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import SplineTransformer, StandardScaler
from sklearn.tree import DecisionTreeClassifier

from sksurvmiss import CauseSpecificCox
from tests.cohorts import UNKNOWN, FixedChance, logistic, make_cohort, target, unit_derivatives

DATA = make_cohort()
X, Y = DATA[["x", "z"]], target(DATA, "cluster", "weight")
KNOWN = Y["cause_known"]


def test_the_frame_that_a_plugin_sees():
    frame = DATA[["x", "marker", "site"]].assign(time=DATA.z)
    model = CauseSpecificCox(
        method="aipw",
        cause_model=FixedChance(),
        missingness_model=FixedChance(),
        auxiliary="marker",
        strata="site",
        informative_cluster_size=True,
    )
    with pytest.warns(UserWarning, match="Set `cv=5`|extreme"):
        model.fit(frame, Y)
    seen = model.cause_model_.seen_
    assert seen.columns.tolist() == ["time", "x", "time_", "marker", "site=south"]
    assert_allclose(seen.iloc[:, :4], DATA.loc[KNOWN, ["time", "x", "z", "marker"]])
    assert_allclose(model.missingness_model_.seen_["time"], DATA.time[Y["event"]])
    weight = (DATA.weight / DATA.groupby("cluster").x.transform("size"))[KNOWN]
    assert_allclose(model.cause_model_.weight_, weight / weight.mean())


@pytest.mark.parametrize("routing", [False, True])
@pytest.mark.parametrize(
    "plugin",
    [
        make_pipeline(StandardScaler(), logistic()),
        GridSearchCV(logistic(), {"tol": [1e-12]}, cv=2),
        GridSearchCV(
            make_pipeline(StandardScaler(), logistic()), {"standardscaler": ["passthrough"]}, cv=2
        ),
        make_pipeline(StandardScaler(), GridSearchCV(logistic(), {"tol": [1e-12]}, cv=2)),
    ],
    ids=["pipeline", "search", "search-of-pipeline", "pipeline-of-search"],
)
def test_weights_reach_the_learner_inside(plugin, routing):
    expected = CauseSpecificCox(cause_model=logistic()).fit(X, Y)
    with config_context(enable_metadata_routing=routing):
        model = CauseSpecificCox(cause_model=plugin).fit(X, Y)
    assert_allclose(model.summary(), expected.summary(), rtol=1e-7)


def test_a_learner_without_weights_serves_only_while_they_are_equal():
    model = CauseSpecificCox(cause_model=KNeighborsClassifier())
    assert np.isfinite(model.fit(X, target(DATA), sample_weight=np.full(len(X), 3)).coef_).all()
    with pytest.raises(ValueError, match="KNeighborsClassifier in `cause_model` takes no"):
        model.fit(X, Y)


@pytest.mark.parametrize(
    "plugin",
    [
        logistic(C=0.1),
        logistic(C=0.1, fit_intercept=False),
        logistic(C=0.1, solver="liblinear", intercept_scaling=0.5),
        make_pipeline(
            make_column_transformer(
                (SplineTransformer(n_knots=3), ["time"]), remainder="passthrough"
            ),
            logistic(C=1.0),
        ),
    ],
    ids=["ridge", "no-intercept", "liblinear", "splines"],
)
def test_logistic_plugins_are_differentiated_exactly(plugin):
    model = CauseSpecificCox(method="aipw", cause_model=plugin, missingness_model=plugin)
    expected = unit_derivatives(
        lambda weight: model.fit(X, Y, weight).coef_.ravel(), DATA.cluster, range(3), step=1e-3
    )
    assert_allclose(model.fit(X, Y).influence_[:3], expected, atol=1e-6)


@pytest.mark.parametrize(
    "plugin",
    [
        DecisionTreeClassifier(min_samples_leaf=40, random_state=0),
        LogisticRegression(class_weight="balanced"),
        LogisticRegression(l1_ratio=1, solver="liblinear", random_state=0),
        make_pipeline(SelectKBest(k=2), logistic()),
    ],
    ids=["other", "class-weight", "l1", "reads-the-response"],
)
@pytest.mark.parametrize("method", ["imputation", "ipw"])
def test_other_learners_give_nan_and_say_what_works(method, plugin):
    model = CauseSpecificCox(method=method, cause_model=plugin, missingness_model=plugin).fit(X, Y)
    with pytest.warns(UserWarning, match="standard errors are NaN.*aipw.*jackknife.*bootstrap"):
        table = model.summary()
    assert np.isfinite(table["coef"]).all()
    assert table[["se", "lower", "upper", "p_value"]].isna().all(axis=None)


def test_aipw_treats_other_learners_as_fixed():
    data = DATA.assign(sampling_probability=0.7)
    y = target(data, "cluster", "sampling_probability")
    model = CauseSpecificCox(method="aipw", cause_model=FixedChance(), cv=2)
    expected = unit_derivatives(lambda w: model.fit(X, y, w).coef_.ravel(), DATA.cluster, range(3))
    assert_allclose(model.fit(X, y).influence_[:3], expected, atol=1e-8)


@pytest.mark.parametrize("cv", [3, KFold(3), GroupKFold(3)], ids=repr)
def test_cross_fitting_leaves_out_whole_clusters(cv):
    model = CauseSpecificCox(cause_model=FixedChance(), cv=cv).fit(X, Y)
    seen = [DATA[DATA.x.isin(fitted.seen_["x"])] for fitted in model.cause_model_]
    left_out = [set(DATA.cluster[KNOWN]) - set(rows.cluster) for rows in seen]
    assert sorted(c for clusters in left_out for c in clusters) == sorted(set(DATA.cluster[KNOWN]))
    for rows, clusters in zip(seen, left_out, strict=True):
        assert len(rows) == (KNOWN & ~DATA.cluster.isin(clusters)).sum()


def test_plugins_that_are_not_needed_are_not_fitted():
    both = CauseSpecificCox(cause_model=FixedChance(), missingness_model=logistic())
    assert clone(both).fit(X, Y).missingness_model_ is None
    assert clone(both).set_params(method="ipw").fit(X, Y).cause_model_ is None
    assert clone(both).fit(X, target(DATA, status="full_status")).cause_model_ is None


def test_extreme_weights_are_reported_with_their_size():
    frame = X.assign(x=np.where(np.arange(len(X)) == KNOWN.argmax(), np.log(99), X.x / 10))
    inverse = 1 + np.exp(frame.x[KNOWN])
    size = inverse.sum() ** 2 / (inverse**2).sum()
    with pytest.warns(UserWarning, match=f"largest is 100.0.*effective sample size of {size:.1f}"):
        CauseSpecificCox(method="ipw", missingness_model=FixedChance()).fit(frame, target(DATA))


def test_a_group_whose_causes_are_never_known_is_reported():
    data = DATA.assign(status=DATA.status.mask((DATA.site == "south") & Y["event"], UNKNOWN))
    model = CauseSpecificCox(method="ipw", auxiliary="site")
    with pytest.warns(UserWarning, match="76 of the others had almost no chance"):
        model.fit(data[["x", "site"]], target(data))


def test_one_known_cause_takes_every_unknown_event_with_a_warning():
    data = DATA.assign(status=DATA.status.replace(2, UNKNOWN))
    with pytest.warns(UserWarning, match="taken to be that too"):
        model = CauseSpecificCox().fit(X, target(data))
    all_causes = target(data.assign(status=(data.status > 0) * 1))
    assert_allclose(model.coef_, CauseSpecificCox().fit(X, all_causes).coef_)


def test_too_many_strata_for_the_nuisance_models_warns():
    with pytest.warns(UserWarning, match="more than 50 strata"):
        CauseSpecificCox(strata="cluster").fit(DATA[["x", "cluster"]], Y)


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"cause_model": LinearRegression()}, "`cause_model` must be a scikit-learn classifier"),
        ({"missingness_model": LogisticRegression}, "`missingness_model` must be"),
        ({"cv": 1}, "`cv` must be None, a number of folds"),
        ({"cv": ShuffleSplit(3, random_state=0)}, "exactly one test fold"),
        (
            {
                "method": "ipw",
                "missingness_model": DummyClassifier(strategy="constant", constant=0),
            },
            "weights are infinite",
        ),
    ],
)
def test_bad_plugins(parameters, message):
    with pytest.raises(ValueError, match=message):
        CauseSpecificCox(**parameters).fit(X, Y)
