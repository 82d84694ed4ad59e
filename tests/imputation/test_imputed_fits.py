"""Imputed fits come near the truth, and warn or refuse where they cannot."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit
from sklearn.base import clone
from sklearn.compose import make_column_transformer
from sklearn.dummy import DummyRegressor
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.neighbors import KNeighborsClassifier, KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, OneHotEncoder
from sklearn.tree import DecisionTreeRegressor

from benchmarks.studies import imputation as designs
from benchmarks.studies.imputation import hidden, outcome
from sksurvmiss import (
    AuxiliaryCox,
    CauseSpecificCox,
    MeasurementErrorCox,
    MultipleImputation,
    make_target,
)
from sksurvmiss.datasets import load_colon, load_pbc
from sksurvmiss.nuisance import ValidationSample

COX = CauseSpecificCox()


def imputed(estimator, X, y, **options):
    options = {"n_imputations": 4, "random_state": 0, **options}
    return MultipleImputation(estimator, **options).fit(X, y)


def cohort(n=2000, correlation=0.4):
    rng = np.random.default_rng(0)
    x, z = designs.correlated(rng, n, 2, correlation)
    return rng, pd.DataFrame({"x": x, "z": z}), outcome(rng, 0.7 * x - 0.4 * z)


def assert_near(table, truth):
    rows = table.loc[list(truth)]
    assert (np.abs(rows.coef - list(truth.values())) < 3 * rows.se).all(), rows


@pytest.mark.parametrize(
    "design", (designs.PATTERNS | designs.MODELS).values(), ids=lambda own: own.__name__
)
def test_large_samples_come_near_the_truth_in_silence(design):
    size = 200 if design is designs.clusters else 5000
    estimator, X, y, truth = design(np.random.default_rng(0), size)
    assert_near(imputed(estimator, X, y).summary(), truth)


def test_it_agrees_with_smcfcs():
    expected = json.loads((Path(__file__).parents[1] / "reference/imputation.json").read_text())
    X, y = load_pbc()
    X = X[["age", "albumin"]].join(np.log(X[["bili", "copper", "chol"]])).join(X["hepato"])
    y = make_target(y["time"], y["cause"] == "death")
    model = imputed(CauseSpecificCox(ties="efron"), X, y, n_imputations=60)
    assert_allclose((model.coef_ - expected["coef"]) / model.coef_se_, 0, atol=0.3)
    assert_allclose(model.coef_se_, expected["se"], rtol=0.1)


def test_no_row_is_complete():
    rng, X, y = cohort()
    X = X.assign(w=rng.normal(X.x)).mask(np.arange(len(X))[:, None] % 3 == np.arange(3))
    assert_near(imputed(COX, X, y).summary(), {"x": 0.7, "z": -0.4, "w": 0})


def test_an_incomplete_auxiliary_adds_precision():
    rng, X, y = cohort()
    X = hidden(rng, X.assign(w=rng.normal(X.x, 0.3)), x=0.6, w=0.1)
    plain = imputed(COX, X[["x", "z"]], y, n_imputations=8)
    helped = imputed(CauseSpecificCox(auxiliary="w"), X, y, n_imputations=8)
    assert_near(helped.summary(), {"x": 0.7, "z": -0.4})
    assert helped.coef_se_[0] < 0.9 * plain.coef_se_[0]


def test_causes_may_be_missing_by_an_incomplete_clue_that_only_events_have():
    rng = np.random.default_rng(0)
    x = rng.normal(size=5000)
    latent = rng.exponential(np.exp([-0.6 * x, 0.4 * x, 0 * x]))
    cause = (latent.argmin(axis=0) + 1) % 3
    clue = np.where(cause > 0, rng.normal(2.0 * (cause == 1)), np.nan)
    y = make_target(
        latent.min(0), cause=np.where(rng.random(5000) < expit(clue - 1), 9, cause), unknown=9
    )
    X = hidden(rng, pd.DataFrame({"x": x, "clue": clue}), x=0.4, clue=0.03)
    model = imputed(CauseSpecificCox(auxiliary="clue"), X, y)
    assert_near(model.summary(), {(1, "x"): 0.6, (2, "x"): -0.4})
    assert (model.completed(0).clue.isna() == (cause == 0)).all()


def test_weights_that_depend_on_the_outcome():
    rng, X, y = cohort(8000)
    chance = np.where(y["event"] & (y["time"] < 0.4), 1, 0.3)
    kept = rng.random(len(X)) < chance
    model = MultipleImputation(COX, n_imputations=4, random_state=0)
    model.fit(hidden(rng, X, x=0.5)[kept], y[kept], 1 / chance[kept])
    assert_near(model.summary(), {"x": 0.7, "z": -0.4})


def test_a_subjects_fixed_column_is_imputed_once_or_read_off_its_other_rows():
    _, X, y, _ = designs.start_stop(np.random.default_rng(0))
    partly = X.assign(x=X.x.mask(X.treated == 1))
    completed = imputed(COX, partly, y).completed(1)
    assert (completed.x.groupby(y["subject"]).nunique() == 1).all()
    assert (completed.x == X.x)[X.x.notna()].all()


def test_a_clusters_column_is_imputed_once_and_effects_may_differ_by_stratum():
    X, y = load_colon()
    estimator = AuxiliaryCox(auxiliary="node4", strata="type", stratum_effects="nodes")
    model = imputed(estimator, X, y)
    assert (model.completed(0).nodes.groupby(y["cluster"]).nunique() == 1).all()
    complete = estimator.set_params(method="complete_case").fit(X, y)
    assert_allclose((model.coef_ - complete.coef_) / model.coef_se_, 0, atol=0.6)


def test_exact_values_are_not_imputed():
    rng, X, y = cohort(3000)
    X = hidden(rng, X.assign(exact=X.x, x=rng.normal(X.x, 0.5)), exact=0.6, z=0.3)
    estimator = MeasurementErrorCox(noise_model=ValidationSample({"x": "exact"}))
    model = imputed(estimator, X, y)
    assert model.completed(0).exact.equals(X.exact)
    assert_near(model.summary(), {"x": 0.7, "z": -0.4})
    with pytest.raises(ValueError, match="noisy column 'x' is NaN"):
        imputed(estimator, hidden(rng, X, x=0.1), y)


@pytest.mark.parametrize(
    "learner", [KNeighborsRegressor(30), {"x": DecisionTreeRegressor(min_samples_leaf=30)}]
)
def test_a_learner_follows_a_curve_that_the_default_misses(learner):
    rng = np.random.default_rng(0)
    z = rng.uniform(-2, 2, 1500)
    full = pd.DataFrame({"x": rng.normal(z**2, 0.4), "z": z})
    X, y = hidden(rng, full, x=0.3), outcome(rng, 0.5 * full.x - 1)
    errors = [
        (imputed(COX, X, y, covariate_model=own).completed(0) - full).x[X.x.isna()].std()
        for own in (learner, None)
    ]
    # A right draw misses by the root of twice the residual variance, less what the outcome tells.
    assert 0.5 < errors[0] < 0.7 < 1.2 < errors[1]


@pytest.mark.parametrize("learner", [KNeighborsClassifier(40), LinearRegression()])
def test_learners_of_a_category(learner):
    rng, X, _ = cohort(1500)
    X["x"] = pd.cut(X.x, [-9, -0.5, 0.5, 9], labels=list("abc"))
    y = outcome(rng, 0.6 * X.x.cat.codes - 0.4 * X.z - 0.5)
    model = imputed(COX, X := hidden(rng, X, x=0.4), y, covariate_model=learner)
    assert_near(model.summary(), {"x=b": 0.6, "x=c": 1.2, "z": -0.4})
    assert np.isfinite(model.predict(X[:20])).all()


@pytest.mark.parametrize("learner", [DummyRegressor(), DecisionTreeRegressor()])
def test_a_poor_learner_leaves_the_effects_alone(learner):
    rng, X, y = cohort(3000, correlation=0.6)
    X = hidden(rng, X, x=0.5)
    own, default = (imputed(COX, X, y, covariate_model=each) for each in (learner, None))
    assert_allclose((own.coef_ - default.coef_) / default.coef_se_, 0, atol=0.75)


def test_chains_that_do_not_mix_are_run_longer_or_warned_of():
    rng, X, y = cohort(1500, correlation=0.95)
    X = X.mask(np.tile(rng.random((len(X), 1)) < 0.4, 2))
    with pytest.warns(UserWarning, match="'x', 'z' have not mixed with 3 sweeps"):
        imputed(COX, X, y, n_iter=3)
    assert imputed(COX, X, y).n_iter_ > 6


@pytest.mark.parametrize(
    ("hide", "message"),
    [
        (lambda X: X.mask(np.arange(len(X))[:, None] % 2 == [0, 1]), r"both of \('x', 'z'\)"),
        (lambda X: X.assign(x=X.x[:8]), "Only 8 values of 'x'"),
        (lambda X: X.assign(x=X.x.mask(X.z > 0.5)), "lowest or highest measured"),
    ],
)
def test_patterns_that_deserve_doubt(hide, message):
    _, X, y = cohort(400, correlation=0.95)
    with pytest.warns(UserWarning) as caught:  # noqa: PT030
        imputed(COX, hide(X), y, n_iter=5)
    assert pd.Series([str(own.message) for own in caught]).str.contains(message).any()


def test_a_cause_with_nothing_measured():
    _, X, y = cohort(400)
    cause = y["event"] * (1 + (np.arange(400) % 8 == 0))
    with pytest.warns(UserWarning, match="No event of cause 2 has 'x'"):
        imputed(COX, X.assign(x=X.x.mask(cause == 2)), make_target(y["time"], cause=cause))


def test_sampling_on_what_x_does_not_hold():
    rng, X, y = cohort()
    X["w"] = rng.normal(X.x, 0.5)
    chance = np.where(y["event"], 1, np.where(X.w > 0.5, 0.9, 0.3))
    X, y = (
        hidden(rng, X, x=1 - chance),
        make_target(y["time"], y["event"], sampling_probability=chance),
    )
    with pytest.warns(UserWarning, match="`sampling_probability` predicts 'x'"):
        imputed(COX, X[["x", "z"]], y)
    assert_near(imputed(CauseSpecificCox(auxiliary="w"), X, y).summary(), {"x": 0.7, "z": -0.4})


def test_what_cannot_be_imputed_is_refused():
    rng, X, y = cohort(200)
    X = hidden(rng, X.assign(site=rng.integers(0, 2, 200)), x=0.2)
    centred = make_pipeline(FunctionTransformer(lambda own: own - own.mean()), COX)
    undefined = make_pipeline(FunctionTransformer(lambda own: own.mask(own > 2)), AuxiliaryCox())
    for estimator, frame, options, message in [
        (CauseSpecificCox(strata="site"), hidden(rng, X, site=0.1), {}, "`strata` column 'site'"),
        (COX, X.assign(x=X.x.mask(y["event"])), {}, "'x' was never measured for the events"),
        (COX, X.assign(x=X.x.where(y["event"])), {}, "'x' was never measured for the others"),
        (COX, X.assign(x=np.nan), {}, "'x' was never measured"),
        (COX, X, {"covariate_model": LogisticRegression()}, "'x' is a number with"),
        (COX, X, {"covariate_model": {"y": LinearRegression()}}, "names the column 'y'"),
        (COX, X, {"covariate_model": "linear"}, "must be a scikit-learn regressor"),
        (centred, X, {}, "depends on the other rows"),
        (undefined, X, {}, "steps give NaN in"),
    ]:
        with pytest.raises(ValueError, match=message):
            imputed(estimator, frame, y, **options)


def assert_like_the_full_data(estimator, full, X, y):
    fit, model = clone(estimator).fit(full, y), imputed(estimator, X, y)
    expected = (fit[-1] if hasattr(fit, "steps") else fit).coef_
    assert (np.abs(model.coef_ - expected) < 2.5 * model.coef_se_).all(), (model.coef_, expected)
    return model


def test_numbers_that_a_step_takes_for_levels_are_imputed_as_levels():
    rng = np.random.default_rng(0)
    code = rng.integers(0, 4, 4000)
    X = pd.DataFrame({"code": code * 1.0, "z": rng.normal(np.array([0, 1.5, -1, 0.3])[code])})
    y = outcome(rng, np.array([0, 0.8, -0.5, 0.2])[code] + 0.3 * X.z)
    steps = make_column_transformer(
        (OneHotEncoder(drop="first"), ["code"]), remainder="passthrough"
    )
    assert_like_the_full_data(make_pipeline(steps, COX), X, hidden(rng, X, code=0.4), y)


def test_the_count_of_earlier_events_does_not_count_the_outcome_twice():
    rng, X, _ = cohort(2500)
    rate = rng.gamma(1, 1, len(X)) * np.exp(0.5 * X.x.to_numpy())
    stop = np.cumsum(rng.exponential(size=(len(X), 40)), axis=1) / rate[:, None]
    start = np.column_stack([0 * rate, stop[:, :-1]])
    who, number = np.nonzero(start < 1.5)
    stop, start = stop[who, number], start[who, number]
    y = make_target(stop.clip(max=1.5), stop < 1.5, entry=start, subject=who)
    frames = (own.iloc[who].assign(before=number.clip(max=4)) for own in (X, hidden(rng, X, x=0.4)))
    assert_like_the_full_data(CauseSpecificCox(strata="before"), *frames, y)


def visits(rng, path, effect, field="subject"):
    """Follow subjects from visit to visit, with the column `x` at each."""
    time = rng.exponential(np.exp(2 - effect * path))
    who, visit = np.nonzero(np.cumsum(time < 1, axis=1) - (time < 1) == 0)
    time = time[who, visit]
    y = make_target(visit + time.clip(max=1), time < 1, entry=visit, **{field: who})
    return pd.DataFrame({"x": path[who, visit] * 1.0}), y, who


def test_a_cluster_of_start_stop_rows_is_a_subject():
    rng = np.random.default_rng(0)
    X, y, who = visits(rng, rng.normal(size=(4000, 1)).repeat(6, axis=1), 0.7, "cluster")
    assert_like_the_full_data(COX, X, X.mask((rng.random((4000, 1)) < 0.4)[who]), y)


def test_a_treatment_that_never_stops_is_not_imputed_to():
    rng = np.random.default_rng(0)
    X, y, who = visits(rng, np.cumsum(rng.random((4000, 6)) < 0.15, axis=1) > 0, 1.0)
    model = assert_like_the_full_data(COX, X, hidden(rng, X, x=0.4), y)
    assert (model.completed(3).x.groupby(who).diff() < 0).groupby(who).any().mean() < 0.02


def test_a_slowly_changing_column_that_some_subjects_never_have():
    rng = np.random.default_rng(0)
    path = np.cumsum(rng.normal(size=(3000, 6)) * [1, 0.1, 0.1, 0.1, 0.1, 0.1], axis=1)
    X, y, who = visits(rng, path, 0.7)
    model = assert_like_the_full_data(COX, X, X.mask((rng.random((3000, 1)) < 0.4)[who]), y)
    assert_allclose(model.completed(3).x.groupby(who).diff().std(), 0.1, rtol=0.2)


@pytest.mark.parametrize("kind", ["risk factor", "nearly the time", "events only", "0 if censored"])
@pytest.mark.filterwarnings("ignore:The `auxiliary` .* has no effect")
def test_values_may_be_missing_by_an_auxiliary_of_any_kind(kind):
    rng, X, y = cohort(6000)
    own = rng.normal(0.7 * X.x)
    y = outcome(rng, 0.5 * X.x + 0.7 * own) if kind == "risk factor" else y
    X["w"] = {
        "risk factor": own,
        "nearly the time": rng.normal(np.log(y["time"]), 0.5),
        "events only": np.where(y["event"], own, np.nan),
        "0 if censored": y["event"] * (own > 0) * 1.0,
    }[kind]
    holed = hidden(rng, X, x=expit(X.w.fillna(0)))
    model = assert_like_the_full_data(CauseSpecificCox(auxiliary="w"), X, holed, y)
    is_used = (model.predict(holed[:50]) != model.predict(holed[["x", "z"]][:50])).any()
    assert is_used == (kind in ("risk factor", "nearly the time"))


def test_heavy_ties():
    rng, X, y = cohort(10_000)
    y = make_target(np.ceil(y["time"]), y["event"])
    assert_like_the_full_data(COX, X, hidden(rng, X, x=0.5), y)


def test_matched_pairs():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(10_000, 2)) + rng.normal(size=(10_000, 1))
    z = rng.normal(0.4 * x)
    is_case = (0.7 * x + 0.3 * z + rng.gumbel(size=x.shape)).argmax(axis=1)[:, None] == [0, 1]
    X = pd.DataFrame({"x": x.ravel(), "z": z.ravel(), "pair": np.arange(x.size) // 2})
    y = make_target(np.ones(x.size), is_case.ravel())
    assert_like_the_full_data(CauseSpecificCox(strata="pair"), X, hidden(rng, X, x=0.4), y)


def test_a_category_of_many_levels():
    rng = np.random.default_rng(0)
    site, effect = rng.integers(0, 50, 3000), np.linspace(-1, 1, 50)
    X = pd.DataFrame({"z": rng.normal(effect[site]), "site": pd.Categorical(site)})
    y, holed = outcome(rng, 0.5 * X.z + effect[site]), hidden(rng, X, site=0.3)
    model = assert_like_the_full_data(COX, X, holed, y)
    # Imputations that ignored the outcome, or z, would flatten the sites' effects.
    assert np.polyfit(effect[1:], model.coef_[1:], 1)[0] == pytest.approx(1, abs=0.12)
    assert np.isfinite(model.predict(holed[:20])).all()
    with pytest.raises(ValueError, match="49 levels x 51 predictors, and the limit is 2,000"):
        imputed(COX, holed.assign(ward=pd.Categorical(X.index % 50)), y)
