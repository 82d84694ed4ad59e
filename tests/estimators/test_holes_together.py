"""The manual's table of holes, and what follows from a fit with two."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.model_selection import cross_val_score

import sksurvmiss
from sksurvmiss import (
    AdditiveHazards,
    AuxiliaryCox,
    CauseSpecificCox,
    MeasurementErrorCox,
    MultipleImputation,
    TwoPhaseCox,
    TwoPhaseWeighting,
    bootstrap,
    predict_curves,
    sensitivity,
)
from sksurvmiss.metrics import brier_scorer, concordance_scorer, log_likelihood_scorer
from sksurvmiss.model_selection import FocusedSelector, SurvivalKFold
from sksurvmiss.nuisance import KnownNoise
from tests.cohorts import make_cohort, target, with_phase_two, with_validation, with_visits
from tests.common import table_of_holes
from tests.common.cases import PREDICTORS

DATA = with_validation(with_phase_two(make_cohort(500))).eval("part = index % 8")
X, Y = DATA[["x", "z", "b"]], target(DATA)
NOISY = MeasurementErrorCox(cause=1, noise_model=KnownNoise("x", 0.1))
FITS = {
    "TwoPhaseCox": (TwoPhaseCox(cause=1), X, "status"),
    "AdditiveHazards": (AdditiveHazards(cause=1), X, "status"),
    "MeasurementErrorCox": (NOISY, DATA[["x", "z"]], "status"),
    "AuxiliaryCox": (
        AuxiliaryCox(cause=1, auxiliary="proxy"),
        DATA[["x", "z", "v", "proxy"]],
        "full_status",
    ),
}
each_fit = pytest.mark.parametrize(("model", "X", "status"), FITS.values(), ids=FITS)


def takes(estimator, holes):
    """Tell whether an estimator fits data with these holes, inside the corrections among them."""
    frame, options = DATA[["z"]], {"cause": 1}
    status = "status" if "unknown causes" in holes else "full_status"
    y = target(DATA, *(entry := ["entry"] * ("delayed entry" in holes)), status=status)
    if "times between visits" in holes:
        y, options = target(with_visits(DATA), "upper", *entry, status=status), {}
    if "noisy covariates" in holes:
        frame, options["noise_model"] = frame.assign(x=DATA.x), KnownNoise("x", 0.1)
    if not options.keys() <= estimator().get_params().keys():
        return False
    model = estimator(**options)
    if "`CensoringWeighting`" in holes:
        frame, model = (
            frame.assign(proxy=DATA.proxy),
            sksurvmiss.CensoringWeighting(model, auxiliary="proxy", n_periods=2),
        )
    if "`TreatmentWeighting`" in holes:
        model = sksurvmiss.TreatmentWeighting(model, treatment="z", confounders="marker")
        frame = frame.assign(marker=DATA.marker)
    if "`TwoPhaseWeighting`" in holes:
        frame, model = frame.assign(grade=DATA.grade), TwoPhaseWeighting(model, sampled="grade")
    if "`MultipleImputation`" in holes:
        frame = frame.assign(z=DATA.z.mask(DATA.part == 0))
        model = MultipleImputation(model, n_imputations=2, n_iter=1, random_state=0)
    try:
        model.fit(frame, y)
        if "incidence of each cause" in holes and estimator in PREDICTORS:
            return model.predict_cumulative_incidence(frame[:1], [0.5]).shape[1] == 3
        if "incidence of each cause" in holes:
            return (
                predict_curves(model, frame[:1], kind="incidence", times=[0.5]).cause.nunique() == 2
            )
    except ValueError:
        return False
    return True


def test_the_manuals_table_is_the_generated_one():
    assert table_of_holes.markdown() in table_of_holes.PAGE.read_text("utf-8")


@pytest.mark.parametrize(("name", "row"), list(table_of_holes.declared().iterrows()))
@pytest.mark.filterwarnings("ignore::sksurvmiss.SksurvmissWarning")
def test_what_is_declared_is_true(name, row):
    estimator = getattr(sksurvmiss, name)
    assert [takes(estimator, [hole]) for hole in row.index] == row.str.startswith("yes").tolist()
    assert takes(estimator, list(row.index[row == "yes"]))


@each_fit
@pytest.mark.filterwarnings("ignore:.*clearly depends on the outcome")  # by chance, in 7 clusters
def test_the_jackknife_is_the_spread_of_refits(model, X, status):
    y = target(DATA.assign(cluster=DATA.part), "cluster", status=status)
    refits = [clone(model).fit(X[DATA.part != k], y[DATA.part != k]).coef_ for k in range(8)]
    jackknifed = clone(model).set_params(variance="jackknife").fit(X, y)
    assert_allclose(jackknifed.coef_se_, np.sqrt(7) * np.std(refits, axis=0), rtol=1e-6)


@each_fit
def test_the_bootstrap_agrees_with_the_sandwich(model, X, status):
    y = target(DATA, status=status)
    result = bootstrap(model, X, y, n_resamples=60, random_state=0, progress=False)
    assert_allclose(result.summary().se, clone(model).fit(X, y).coef_se_.ravel(), rtol=0.3)


@each_fit
def test_the_selectors_candidate_is_the_fit_that_omits_the_column(model, X, status):
    y = target(DATA, status=status)
    selector = FocusedSelector(model, optional="z", focus="x").fit(X, y)
    omitted = None if "z" in selector.selected_ else "z"
    assert_allclose(selector.predict(X), clone(model).set_params(omit=omitted).fit(X, y).predict(X))


@each_fit
def test_concordance_judges_the_cause(model, X, status):
    y, options = target(DATA, status=status), {"cv": SurvivalKFold(3)}
    scores = cross_val_score(model, X, y, **options)
    everyone = concordance_scorer(sampled=[])
    assert_allclose(cross_val_score(model, X, y, scoring=everyone, **options), scores)
    assert scores.mean() > 0.55


@pytest.mark.parametrize("scorer", [brier_scorer(), log_likelihood_scorer()])
def test_scorers_prefer_the_fit_with_the_covariates(scorer):
    data = with_phase_two(make_cohort(2000))
    full, empty = (
        cross_val_score(model, data[X.columns], target(data), scoring=scorer, cv=SurvivalKFold(3))
        for model in (TwoPhaseCox(cause=1), TwoPhaseCox(cause=1, omit=["x", "z"]))
    )
    assert (full > empty).all()


def test_bands_checks_and_sensitivity_cover_every_cause():
    model = TwoPhaseCox(cause=1).fit(X, Y)
    curves = predict_curves(model, X[:1], kind="incidence", band="equal_precision").dropna()
    assert set(curves.cause) == {1, 2}
    assert (curves.band_lower < curves.lower).all()
    assert set(model.residuals().cause) == {1, 2}
    assert set(model.proportional_hazards_test().reset_index().cause) == {1, 2}
    assert 0 < model.cause_model_test(along="b", random_state=0).p_value < 1

    def risk(fit):
        return predict_curves(fit, X[:1], kind="incidence", times=[1])

    table = sensitivity(model, X, Y, "cause_shift", [-1, 0, 1], report=risk)
    assert table.query("cause == 1").estimate.diff().min() > 0
    assert table.query("cause == 2").estimate.diff().max() < 0


def test_the_checks_of_a_weighted_fit_are_those_of_its_weighted_rows():
    y, measured = target(DATA, "sampling_probability"), X.b.notna()
    rows = X[measured], Y[measured], 1 / DATA.sampling_probability[measured]
    models = TwoPhaseCox(method="ipw").fit(X, y), CauseSpecificCox().fit(*rows)
    pd.testing.assert_frame_equal(*(model.proportional_hazards_test() for model in models))
    pd.testing.assert_frame_equal(*(model.summary() for model in models))


@pytest.mark.filterwarnings("ignore::sksurvmiss.SksurvmissWarning")
def test_times_between_visits_combine_with_all_but_weights_for_dropout():
    row = table_of_holes.declared().loc["SplineHazards"]
    holes = list(row.index[row.str.startswith("yes")].drop("`CensoringWeighting`"))
    assert takes(sksurvmiss.SplineHazards, holes)
