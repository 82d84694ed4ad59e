"""The meta-estimator's interface: what goes inside it, what goes around it, and new rows."""

import pickle
from functools import cache

import numpy as np
import pandas as pd
import polars as pl
import pytest
from joblib import parallel_config
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.compose import make_column_transformer
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import (
    FunctionTransformer,
    OneHotEncoder,
    PolynomialFeatures,
    SplineTransformer,
    StandardScaler,
)
from sklearn.tree import DecisionTreeClassifier, ExtraTreeRegressor

from sksurvmiss import (
    CauseSpecificCox,
    MultipleImputation,
    TwoPhaseCox,
    bootstrap,
    describe_missingness,
    make_target,
    predict_curves,
    report,
    sensitivity,
)
from sksurvmiss.datasets import load_pbc
from sksurvmiss.metrics import brier_score, brier_scorer, concordance_scorer, log_likelihood_scorer
from sksurvmiss.model_selection import FocusedSelector, SurvivalKFold, column_importance
from tests.cohorts import event_target, make_cohort, target, with_phase_two
from tests.common.cases import each_case

DATA = with_phase_two(make_cohort(400))
X, Y = DATA[["x", "z", "b", "grade"]].assign(x=DATA.x.mask(DATA.index % 5 == 0)), target(DATA)
COX = CauseSpecificCox(cause=1)


def around(estimator=COX, **options):
    return MultipleImputation(estimator, **{"n_imputations": 4, "random_state": 0, **options})


@cache
def fitted():
    return around().fit(X, Y)


def is_typical(case):
    method = type(case.estimator)().method
    return case.name in (f"{method}-default", f"{method}-everything", "everything")


@each_case(lambda case: is_typical(case) or case.name == "corrected-replicates")
@pytest.mark.filterwarnings("ignore:The `auxiliary` .* has no effect")
def test_every_estimator_goes_inside(case):
    data = case.data().assign(b=lambda own: own.full_b, v=lambda own: own.proxy + own.marker)
    data["v2"] = data.v2.fillna(0)
    (full, y), options = case.inputs(data), {"kind": case.plain_kind, "times": [0.3, 0.5]}
    plain, model = clone(case.estimator).fit(full, y), around(case.estimator).fit(full, y)
    assert model.n_imputations_ == 1
    expected = plain.summary().assign(missing_information=0.0)
    pd.testing.assert_frame_equal(model.summary(), expected, check_exact=True)
    pd.testing.assert_frame_equal(model.wald_test(), plain.wald_test(), check_exact=True)
    assert model.score(full, y) == plain.score(full, y)
    curves = [predict_curves(own, full[:2], **options) for own in (model, plain)]
    pd.testing.assert_frame_equal(*curves, check_exact=True)

    holed = full.assign(z=full.z.mask(full.index % 8 == 0))
    assert np.isfinite(model.predict(holed)).all()  # though `fit` saw no NaN there
    model = pickle.loads(pickle.dumps(model.fit(holed, y)))
    assert (np.abs(model.coef_ - plain.coef_) <= 1.5 * model.coef_se_).all()
    assert_allclose(model.coef_, np.mean([own.coef_ for own in model.estimators_], axis=0))
    table = predict_curves(model, holed[:2], **options)
    assert ((table.lower < table.estimate) & (table.estimate < table.upper)).all()


@pytest.mark.parametrize(
    ("estimator", "message"),
    [
        (GridSearchCV(COX, {"alpha": [0, 1]}), "got GridSearchCV"),
        (FocusedSelector(COX), "got FocusedSelector"),
        (around(), "once each"),
        (make_pipeline(StandardScaler()), "got StandardScaler"),
    ],
)
def test_what_cannot_go_inside(estimator, message):
    with pytest.raises(ValueError, match=message):
        around(estimator).fit(X, Y)


@pytest.mark.parametrize(
    "options", [{"n_imputations": 1}, {"n_iter": 0}, {"n_iter": "many"}, {"progress": "yes"}]
)
def test_bad_settings(options):
    with pytest.raises(ValueError, match=f"`{next(iter(options))}` must be"):
        around(**options).fit(X, Y)


def test_completed_data_keep_what_was_measured_and_its_types():
    rng, lacks = np.random.default_rng(0), DATA.b.isna()
    frame = X.assign(
        count=pd.Series(rng.poisson(2, 400), dtype="Int64").mask(DATA.index % 7 == 0),
        flag=(DATA.marker > 0).astype("boolean").mask(lacks),
        boxed=(DATA.time * 1000 % 2 > 1).astype(object).mask(lacks),
        site=DATA.site.mask(lacks),
    ).set_axis(DATA.index // 2)
    before, model = frame.copy(), around().fit(frame, Y)
    completed = model.completed(3)
    pd.testing.assert_frame_equal(frame, before)
    assert completed.notna().all(axis=None)
    assert completed.drop(columns="boxed").dtypes.equals(frame.drop(columns="boxed").dtypes)
    for name, own in frame.items():
        assert completed[name][own.notna().to_numpy()].tolist() == own.dropna().tolist()
        assert set(completed[name]) == set(own.dropna())
    assert not completed.equals(model.completed(2))
    assert_array_equal(clone(COX).fit(completed, Y).coef_, model.estimators_[-1].coef_)
    assert np.isfinite(model.predict(frame)).all()
    with pytest.raises(ValueError, match="under the 4 imputations"):
        model.completed(4)


def test_arrays_and_polars_give_the_same():
    frame = X[["x", "z", "b"]]
    expected = around().fit(frame, Y)
    for own in (frame.to_numpy(), pl.DataFrame(frame.to_dict("list"))):
        model = around().fit(own, Y)
        assert_allclose(model.coef_cov_, expected.coef_cov_)
        assert_allclose(model.predict(own), expected.predict(frame))
        assert_array_equal(model.completed(0), expected.completed(0))


def test_rows_of_weight_zero_are_absent():
    kept = DATA.index % 4 > 0
    model = around().fit(X.assign(x=X.x.where(kept, 1e6)), Y, 1.0 * kept)
    expected = around().fit(X[kept], Y[kept])
    assert_allclose(model.summary(), expected.summary())
    assert_allclose(model.predict(X), expected.predict(X))


def test_the_result_depends_on_the_seed_alone(capsys):
    # Neither the learner nor the plug-in has a seed of its own.
    cause_model = DecisionTreeClassifier(splitter="random", min_samples_leaf=20)
    estimator = CauseSpecificCox(cause=1, method="aipw", cause_model=cause_model, cv=2)
    model = around(estimator, n_imputations=5, n_iter=2)
    model.set_params(covariate_model={"x": ExtraTreeRegressor(max_depth=2)})
    frame = X[["x", "z"]]
    first = clone(model).fit(frame, Y)
    assert not capsys.readouterr().err
    for backend in ("loky", "threading"):
        with parallel_config(backend):
            other = clone(model).set_params(n_jobs=2, progress=True).fit(frame, Y)
        assert_array_equal(other.coef_cov_, first.coef_cov_)
        assert "10/10" in capsys.readouterr().err
    assert_allclose(first.coef_, np.mean([own.coef_ for own in first.estimators_], axis=0))
    assert (model.set_params(random_state=1).fit(frame, Y).coef_ != first.coef_).all()


def test_by_default_the_monte_carlo_error_is_small():
    model = around(n_imputations="auto").fit(X[["x", "b"]], Y)
    assert model.n_imputations_ > 20
    assert (model.diagnostics().monte_carlo_error <= 0.1 * model.summary().se).all()


def test_more_imputations_store_little_more():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(400, 10))).mask(rng.random((400, 10)) < 0.02)
    few, many = (
        len(pickle.dumps(around(n_imputations=m).fit(frame, event_target(DATA)))) for m in (4, 12)
    )
    assert (many - few) / 8 < frame.to_numpy().nbytes / 8


def test_a_pipelines_steps_are_fitted_once_and_what_they_drop_plays_no_part():
    steps = make_column_transformer(
        (SplineTransformer(n_knots=3, degree=2, knots="quantile", include_bias=False), ["x"]),
        (OneHotEncoder(drop="first", sparse_output=False), ["grade"]),
        ("passthrough", ["site", "marker"]),
        verbose_feature_names_out=False,
    ).set_output(transform="pandas")
    pipeline = make_pipeline(steps, CauseSpecificCox(cause=1, strata="site", auxiliary="marker"))
    frame = X[["x", "grade"]].join(DATA[["site", "marker"]])
    model = around(pipeline).fit(frame, Y)
    fits = model.estimators_[:]
    assert list(fits[0].named_steps) == list(pipeline.named_steps)
    assert_allclose(model.coef_, np.mean([own[-1].coef_ for own in fits], axis=0))
    rows = frame.dropna()
    assert_allclose(model.predict(rows), np.mean([own.predict(rows) for own in fits], axis=0))
    assert not hasattr(steps, "transformers_")

    wider = frame.join(DATA[["time", "status", "b"]])
    other = around(pipeline).fit(wider, Y)
    assert other.completed(0).b.equals(DATA.b)
    assert_array_equal(other.predict(wider), other.predict(wider.assign(time=1.0, status=0)))
    assert_allclose(other.coef_, model.coef_)


def test_a_row_gets_the_same_answer_in_any_company():
    model, times = fitted(), [0.2, 0.6]
    risk, curves = model.predict(X), model.predict_cumulative_incidence(X, times)
    for rows in ([0], [5, 3, 0], np.arange(400)[::-7]):
        assert_allclose(model.predict(X.iloc[rows]), risk[rows])
        assert_allclose(model.predict_cumulative_incidence(X.iloc[rows], times), curves[rows])
    assert_allclose(curves.sum(axis=1), 1)
    assert_array_equal(pickle.loads(pickle.dumps(model)).predict(X), risk)
    typed_by_hand = pd.DataFrame({"x": [None], "z": [1], "b": [np.nan], "grade": [np.nan]})
    assert_allclose(model.predict(typed_by_hand), risk[X.isna().sum(axis=1).eq(3) & X.z.eq(1)][0])
    table = predict_curves(model, X[:1], kind="survival", times=times)
    assert_allclose(table.estimate, curves[0, 0])


def test_curves_average_over_what_the_other_columns_imply():
    rng = np.random.default_rng(0)
    z = rng.normal(size=8000)
    x = rng.normal(0.8 * z)
    frame = pd.DataFrame({"x": np.where(rng.random(8000) < 0.3, np.nan, x), "z": z})
    y = make_target(rng.exponential(np.exp(-x)), np.ones(8000, dtype=bool))
    model, row = around(CauseSpecificCox(auxiliary="z")).fit(frame, y), frame[:1] * np.nan
    for given, truth in [(row.assign(z=1.0), rng.normal(0.8, 1, 10**5)), (row[["x"]], x)]:
        survival = model.predict_survival_function(given, times=[0.3, 1])[0]
        assert_allclose(survival, np.exp(-np.outer(np.exp(truth), [0.3, 1])).mean(0), atol=0.025)
        assert_allclose(model.predict(given), truth.mean(), atol=0.08)


def test_searches_and_scorers():
    frame, folds = X[["x", "z"]], SurvivalKFold(2)
    makers = {"c": concordance_scorer, "brier": brier_scorer, "fit": log_likelihood_scorer}
    scorers = {name: make(sampled=[]) for name, make in makers.items()}
    grid = {"estimator__omit": [None, ["x"]]}
    search = GridSearchCV(around(), grid, scoring=scorers, refit="fit", cv=folds).fit(frame, Y)
    assert all(search.cv_results_[f"rank_test_{name}"].tolist() == [1, 2] for name in scorers)
    assert_array_equal(search.best_estimator_.coef_, around().fit(frame, Y).coef_)
    assert len(predict_curves(search, frame[:1], kind="incidence", times=[0.5])) == 2
    scaled = make_pipeline(StandardScaler(), around())
    assert_allclose(
        cross_val_score(scaled, frame, Y, cv=folds).mean(),
        search.cv_results_["mean_test_c"][0],
        0.02,
    )
    assert_allclose(column_importance(search), np.linalg.norm(search.best_estimator_.coef_, axis=0))
    with pytest.raises(ValueError, match="cannot refit submodels of a MultipleImputation"):
        FocusedSelector(around(), optional="z", focus="x").fit(frame, Y)


def test_scattered_nan_leave_every_row_in_a_score():
    scores = [brier_score(fitted(), X, Y, [0.4], sampled=own) for own in (None, [], ["x", "b"])]
    assert scores[0].equals(scores[1])
    assert not scores[0].equals(scores[2])


def test_bootstrap_and_sensitivity():
    frame, model = X[["x", "z"]], around(n_imputations=2)
    table = bootstrap(model, frame, Y, n_resamples=25, random_state=0).summary()
    assert_allclose(table.se, around(n_imputations=12).fit(frame, Y).summary().se, rtol=0.4)

    def risk(fit):
        return predict_curves(fit, frame[1:2], kind="incidence", times=[1])

    table = sensitivity(model, frame, Y, "estimator__cause_shift", [-1, 1], report=risk)
    assert table.query("cause == 1").estimate.diff().min() > 0.03


def test_a_sampling_probability_never_reaches_the_estimator():
    estimator, y = CauseSpecificCox(method="ipw"), target(DATA, "sampling_probability")
    frame = X[["z", "b"]].join(DATA[["marker", "x"]])
    assert_array_equal(*(around(estimator).fit(frame, own).coef_ for own in (y, Y)))
    with pytest.warns(UserWarning, match="`sampling_probability` has nothing to correct"):
        around(estimator).fit(X[["z"]], y)


def test_a_fit_that_fails_in_some_imputation_is_reported_once():
    frame, y = load_pbc()
    with pytest.warns(UserWarning, match="'ascites' for cause 'transplant'") as caught:
        model = around(CauseSpecificCox(), n_imputations=8).fit(frame[["age", "ascites"]], y)
    assert len(caught) == 1
    assert np.isnan(model.coef_se_).tolist() == [[False, False], [False, True]]


def test_users_are_led_to_it():
    frame, y = load_pbc()
    report = describe_missingness(frame, y)
    assert list(report.estimators) == ["MultipleImputation"]
    assert report.patterns.iloc[2].tolist() == [28, 12, "chol, trig"]
    assert report.patterns.rows.tolist() == frame.isna().value_counts().tolist()
    assert "     28      12  chol, trig\n" in repr(report)
    with pytest.warns(UserWarning, match="discards much that was measured. MultipleImputation"):
        TwoPhaseCox().fit(frame[["age", "chol", "platelet"]], y)
    TwoPhaseCox().fit(frame[["age", "chol", "trig"]], y)  # two rows have one of them only

    rng = np.random.default_rng(0)
    scattered = frame.dropna(axis=1).mask(rng.random((418, 5)) < 0.3).add_prefix("<b>")
    report = describe_missingness(scattered, y)
    assert f"({len(report.patterns) - 8} rarer patterns)" in repr(report)
    assert "<b>" not in report._repr_html_()


def test_steps_see_the_same_types_whatever_the_batch():
    frame = pd.DataFrame({"flag": (DATA.b > 0).astype(object).mask(DATA.b.isna()), "z": DATA.z})
    step = FunctionTransformer(lambda own: own.assign(flag=~own.flag, z="z" + own.z.astype(str)))
    model, complete = around(make_pipeline(step, COX)).fit(frame, Y), frame.flag.notna()
    risk = model.predict(frame)
    assert_allclose(model.predict(frame[complete]), risk[complete])
    other = frame.astype({"flag": float, "z": "Int64"})
    other.loc[0, "z"] = pd.NA
    assert_allclose(model.predict(other)[1:], risk[1:])


def test_steps_never_see_a_nan_that_no_fit_reads():
    frame = X[["x"]].assign(clue=DATA.site.where(DATA.status > 0))
    steps = make_column_transformer(
        (OneHotEncoder(drop="first"), ["clue"]), (PolynomialFeatures(include_bias=False), ["x"])
    )
    pipeline = make_pipeline(steps, CauseSpecificCox(cause=1, auxiliary=0))
    model = around(pipeline).fit(frame, Y)
    assert model.completed(0).clue.equals(frame.clue)
    assert_array_equal(model.predict(frame), model.predict(frame.assign(clue="north")))

    pipeline, kept = make_pipeline(PolynomialFeatures(include_bias=False), COX), X.x.notna()
    model = around(pipeline).fit(X[["x"]], Y, 1.0 * kept)
    assert_allclose(model.coef_, pipeline.fit(X[["x"]][kept], Y[kept])[-1].coef_)


def test_a_date_is_not_imputed():
    frame = pd.DataFrame({"born": pd.to_datetime(DATA.b, unit="D")})
    step = FunctionTransformer(lambda own: own.born.dt.hour.to_frame())
    with pytest.raises(ValueError, match="'born' has NaN, but holds neither numbers nor"):
        around(make_pipeline(step, COX)).fit(frame, Y)


def test_complete_case_inside_is_no_complete_case_analysis():
    with pytest.warns(UserWarning, match="removes no row for its NaN"):
        model = around(CauseSpecificCox(method="complete_case")).fit(X, Y)
    assert "removes no row for its NaN" in " ".join(report(model).split())


def test_the_report_names_auxiliaries_and_the_causes_models():
    text = " ".join(report(around(CauseSpecificCox(auxiliary="z")).fit(X, Y)).split())
    assert "The imputations also used z." in text
    assert "Bartlett JW, Taylor JMG (2016)" in text
    assert "Taylor" not in report(around(CauseSpecificCox()).fit(X, event_target(DATA)))
