"""The correction for a second phase: against its preset, weighted fits, and inside imputation."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.compose import make_column_selector, make_column_transformer
from sklearn.exceptions import NotFittedError
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import (
    FunctionTransformer,
    KBinsDiscretizer,
    OneHotEncoder,
    PolynomialFeatures,
    SplineTransformer,
)

from sksurvmiss import (
    CauseSpecificCox,
    FineGray,
    KaplanMeier,
    MeasurementErrorCox,
    MultipleImputation,
    RankAFT,
    TwoPhaseCox,
    TwoPhaseWeighting,
    make_target,
    predict_curves,
    standardize,
)
from sksurvmiss.estimators._phase_two_steps import PhaseTwoSteps
from sksurvmiss.model_selection import FocusedSelector
from sksurvmiss.nuisance import KnownNoise
from tests.cohorts import event_target, make_cohort, target, with_phase_two

DATA = with_phase_two(make_cohort(600))
X, Y = DATA[["x", "b", "marker"]], target(DATA, "cluster")
MEASURED = DATA.dropna(subset="b").eval("weight = 1 / sampling_probability")
MODELS = [
    FineGray(cause=1),
    RankAFT(cause=1),
    MeasurementErrorCox(cause=1, noise_model=KnownNoise("b", 0.1)),
]


@pytest.mark.parametrize("method", ["raking", "ipw", "complete_case"])
@pytest.mark.parametrize("causes", ["imputation", "aipw"])
def test_around_a_cox_model_it_is_the_preset(method, causes):
    options = {"method": method, "auxiliary": "marker", "cv": 3}
    preset = TwoPhaseCox(cause_method=causes, **options).fit(X, Y)
    model = TwoPhaseWeighting(CauseSpecificCox(method=causes), **options).fit(X, Y)
    pd.testing.assert_frame_equal(model.summary(), preset.summary(), check_exact=True)
    tables = (predict_curves(m, X[10:20], kind="incidence", times=[0.3]) for m in (model, preset))
    pd.testing.assert_frame_equal(*tables, check_exact=True)
    assert model.n_measured_ == preset.n_measured_
    assert list(model.missingness_model_ or ()) == list(preset.missingness_model_ or ())


@pytest.mark.parametrize("estimator", MODELS)
def test_known_chances_give_the_weighted_fit_of_the_measured(estimator):
    model = TwoPhaseWeighting(estimator, method="ipw")
    model.fit(DATA[["x", "b"]], target(DATA, "sampling_probability", status="full_status"))
    alone = estimator.fit(MEASURED[["x", "b"]], target(MEASURED, "weight", status="full_status"))
    assert_allclose(model.coef_, alone.coef_, rtol=1e-6)
    assert_allclose(model.coef_se_, alone.coef_se_, rtol=1e-5)


@pytest.mark.parametrize("estimator", MODELS)
def test_raking_narrows_the_interval_of_what_everyone_has(estimator):
    y = target(DATA, "sampling_probability", status="full_status")
    raked, plain = (
        TwoPhaseWeighting(estimator, method=method, auxiliary="marker").fit(X, y).coef_se_
        for method in ("auto", "ipw")
    )
    assert raked[0] < 0.95 * plain[0]


@pytest.mark.parametrize("as_given", [pd.DataFrame, np.asarray])
def test_a_spline_is_fitted_to_the_measured_rows(as_given):
    spline = SplineTransformer(n_knots=3, degree=2, knots="quantile", include_bias=False)
    steps = make_column_transformer((spline, [1]), remainder="passthrough")
    model = TwoPhaseWeighting(make_pipeline(steps, CauseSpecificCox()), auxiliary=[2])
    model.fit(as_given(X), Y)
    basis = pd.DataFrame(spline.fit_transform(MEASURED[["b"]]), MEASURED.index).add_prefix("s")
    by_hand = pd.concat([basis.reindex(DATA.index), X[["x", "marker"]]], axis=1)
    preset = TwoPhaseCox(auxiliary="marker").fit(by_hand, Y)
    assert_allclose(model.coef_, preset.coef_)
    assert_allclose(model.coef_se_, preset.coef_se_)
    assert_allclose(
        *(
            m.predict_survival_function(rows, times=[0.3])
            for m, rows in [(model, as_given(X)), (preset, by_hand)]
        )
    )


def test_the_sampling_model_sees_a_column_that_the_steps_mix_with_phase_two():
    product = FunctionTransformer(lambda rows: (rows.x * rows.b).to_frame("product"))
    model = TwoPhaseWeighting(make_pipeline(product, CauseSpecificCox())).fit(DATA[["x", "b"]], Y)
    assert "x" in model.missingness_model_["non_events"].feature_names_in_


def test_it_has_the_estimators_methods_and_leaves_the_estimator_unfitted():
    model = TwoPhaseWeighting(inner := FineGray(cause=1), auxiliary="marker")
    assert hasattr(model, "predict_incidence")
    assert not hasattr(model, "curves")
    with pytest.raises(NotFittedError):
        model.predict(X)
    assert {"residuals", "coef_", "inverse_weights"} <= set(dir(model.fit(X, Y)))
    assert not hasattr(inner, "coef_")
    assert inner.auxiliary is None


def test_inside_imputation_only_the_sampled_are_completed():
    holed = DATA[["x", "b", "grade"]].mask(
        np.random.default_rng(0).random((600, 3)) < [0.1, 0.1, 0]
    )
    inner = TwoPhaseWeighting(CauseSpecificCox(), sampled=["b", "grade"], auxiliary="marker")
    holed["marker"] = DATA.marker
    y = event_target(DATA, "sampling_probability")
    model = MultipleImputation(inner, n_imputations=3, random_state=0).fit(holed, y)
    completed = [model.completed(k) for k in range(3)]
    assert completed[0].isna().equals(DATA[holed.columns].isna())
    assert_allclose(model.coef_, np.mean([inner.fit(each, y).coef_ for each in completed], axis=0))
    assert model.inverse_weights().imputation.nunique() == 3
    with pytest.raises(ValueError, match=f"X has NaN in {holed.b.isna().sum()} rows"):
        standardize(model, holed, times=[0.3])


def test_inside_imputation_with_no_other_hole_it_is_itself():
    inner = TwoPhaseWeighting(FineGray(cause=1), sampled="b", auxiliary="marker")
    model = MultipleImputation(inner).fit(X, Y)
    assert model.n_imputations_ == 1
    assert_allclose(model.coef_se_, inner.fit(X, Y).coef_se_)
    assert_allclose(model.predict_incidence(X, [0.3]), inner.predict_incidence(X, [0.3]))


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (TwoPhaseWeighting(FineGray(cause=1), sampled="x"), "'b' has NaN, but is not among"),
        (TwoPhaseWeighting(CauseSpecificCox(), sampled="x", auxiliary="x"), "Give it one role"),
        (TwoPhaseWeighting(CauseSpecificCox(auxiliary="x"), sampled="x"), "known for everyone"),
        (TwoPhaseWeighting(CauseSpecificCox(cv=3), cv=3), "not to both"),
        (TwoPhaseWeighting(KaplanMeier(), method="aipw"), "`method` must be one of"),
        (MultipleImputation(TwoPhaseWeighting(CauseSpecificCox())), "needs `sampled`"),
    ],
)
def test_refusals(model, message):
    with pytest.raises(ValueError, match=message):
        model.fit(X, Y)


@pytest.mark.parametrize(
    "strata", [-1, slice(2, None), [False, False, True], make_column_selector("site|marker")]
)
def test_the_estimator_chooses_its_columns_among_the_outputs(strata):
    frame = DATA[["marker", "x", "b", "site"]]
    behind = make_pipeline(FunctionTransformer(), CauseSpecificCox(strata=strata))
    fits = (
        TwoPhaseWeighting(each, auxiliary="marker").fit(frame, Y).coef_
        for each in (behind, CauseSpecificCox(strata="site"))
    )
    assert_allclose(*fits)


def test_the_nan_of_a_dropped_column_mean_nothing():
    step = make_column_transformer(
        (KBinsDiscretizer(2, encode="ordinal"), ["x"]), ("passthrough", ["b"])
    )
    model = TwoPhaseWeighting(make_pipeline(step, CauseSpecificCox()), auxiliary="marker")
    assert_allclose(model.fit(X.assign(junk=X.x.where(X.x < 0)), Y).coef_, model.fit(X, Y).coef_)


def test_a_rare_level_is_unknown_in_the_unsampled_too():
    """One row of a large sample has it, so a look at some of the rows would miss its term."""
    rng, n = np.random.default_rng(0), 12_000
    frame = pd.DataFrame({"grade": rng.choice(["a", "b"], n)}, dtype=object)
    frame.loc[n - 500 :, "grade"], frame.loc[1, "grade"] = np.nan, "rare"
    encoder = OneHotEncoder(drop="first", sparse_output=False).set_output(transform="pandas")
    y, everyone = make_target(rng.exponential(size=n), np.ones(n, bool)), np.ones(n, bool)
    pipeline = make_pipeline(encoder, CauseSpecificCox())
    outputs = PhaseTwoSteps.fit(
        "", pipeline, frame, y, None, everyone, ["grade"], [], []
    ).transform(frame)
    assert outputs["grade_rare"].isna().equals(frame.grade.isna())


def test_a_step_that_reads_other_rows_is_refused():
    step = FunctionTransformer(lambda rows: rows.assign(b=rows.b - rows.b.mean()))
    with pytest.raises(ValueError, match="makes 'b' from other rows too"):
        TwoPhaseWeighting(make_pipeline(step, CauseSpecificCox())).fit(X, Y)


def test_rows_of_no_weight_never_reach_the_steps():
    pipeline = make_pipeline(PolynomialFeatures(1, include_bias=False), CauseSpecificCox())
    model, y, is_kept = TwoPhaseWeighting(pipeline), target(DATA), X.index >= 5
    weighted = model.fit(X.where(pd.Series(is_kept), axis=0), y, is_kept * 1.0).coef_
    assert_allclose(weighted, model.fit(X[is_kept], y[is_kept]).coef_)


@pytest.mark.parametrize("steps", [[], [FunctionTransformer()]])
def test_focused_selection_is_that_of_the_preset(steps):
    frame, y = DATA[["x", "b", "cluster", "marker"]], event_target(DATA)
    inner = make_pipeline(*steps, CauseSpecificCox()) if steps else CauseSpecificCox()
    ours, preset = (
        FocusedSelector(each, optional=["b", "cluster"], focus="x").fit(frame, y)
        for each in (TwoPhaseWeighting(inner, auxiliary="marker"), TwoPhaseCox(auxiliary="marker"))
    )
    assert "cluster" not in preset.selected_
    pd.testing.assert_frame_equal(ours.summary(), preset.summary())
    assert_allclose(ours.best_estimator_.coef_, preset.best_estimator_.coef_)
    assert_allclose(ours.predict(frame), preset.predict(frame))
