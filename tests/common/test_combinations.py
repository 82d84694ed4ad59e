"""Every correction goes around every estimator, or gets the one refusal."""

import pickle
from functools import cache
from itertools import product

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.compose import make_column_transformer
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import KBinsDiscretizer, SplineTransformer

import sksurvmiss as sm
from sksurvmiss import MultipleImputation, TwoPhaseWeighting, metrics
from sksurvmiss.corrections.two_phase._raking import Raking
from sksurvmiss.model_selection import SurvivalKFold
from sksurvmiss.nuisance import KnownNoise, Replicates
from tests.cohorts import make_cohort, target, unit_derivatives, with_noise, with_phase_two
from tests.common.cases import CORRECTIONS, PREDICTORS, around, estimators_of

pytestmark = pytest.mark.filterwarnings("ignore::sksurvmiss.SksurvmissWarning")

DATA = with_noise(with_phase_two(make_cohort(400)))
DATA = DATA.assign(
    holed=DATA.z.where(np.random.default_rng(1).random(400) < 0.8),
    b1=DATA.b + DATA.r1 - DATA.x,
    b2=DATA.b + DATA.r2 - DATA.x,
    cluster=DATA.index % 40,
)
TIMES = [0.2, 0.5]


def first_step(step, column):
    return make_column_transformer(
        (step, [column]), remainder="passthrough", verbose_feature_names_out=False
    ).set_output(transform="pandas")


SPLINE = first_step(SplineTransformer(n_knots=2, degree=2, include_bias=False), "b")
BINS = first_step(KBinsDiscretizer(2, encode="ordinal", strategy="uniform"), "b")
# Each model with its phase-two columns, and a kind of curve that it has.
MODELS = {
    "cox": (sm.CauseSpecificCox(cause=1), ["b"], "incidence"),
    "cox-ipw": (sm.CauseSpecificCox(cause=1, method="ipw"), ["b", "grade"], "incidence"),
    "fine-gray": (sm.FineGray(cause=1), ["b"], "incidence"),
    "fine-gray-groups": (sm.FineGray(cause=1, censoring_groups="grade"), ["grade"], "incidence"),
    "rank": (sm.RankAFT(cause=1, bandwidth=0.3), ["b"], "cumulative_hazard"),
    "kaplan-meier": (sm.KaplanMeier(cause=1), ["grade"], "survival"),
    "aalen-johansen": (sm.AalenJohansen(cause=1), ["grade"], "incidence"),
    "noisy": (
        sm.MeasurementErrorCox(cause=1, noise_model=KnownNoise("b", 0.1)),
        ["b"],
        "cumulative_hazard",
    ),
    "replicates": (
        sm.MeasurementErrorCox(cause=1, noise_model=Replicates({"true": ["b1", "b2"]})),
        ["b1", "b2"],
        "cumulative_hazard",
    ),
    "spline": (make_pipeline(SPLINE, sm.FineGray(cause=1)), ["b"], "incidence"),
    "bins": (make_pipeline(BINS, sm.AalenJohansen(cause=1)), ["b"], "incidence"),
}
Y = target(DATA, "cluster")


def weighted(name, **parameters):
    model, sampled, _ = MODELS[name]
    return TwoPhaseWeighting(clone(model), sampled=sampled, auxiliary="marker", **parameters)


def nested(name, nesting):
    """Return a corrected model, and an X with the holes that it is for."""
    model, sampled, _ = MODELS[name]
    options = {"n_imputations": 2, "n_iter": 2, "random_state": 0}
    if nesting == "weighted":
        return weighted(name), DATA[[*sampled, "z", "marker"]]
    if nesting == "both":
        return MultipleImputation(weighted(name), **options), DATA[[*sampled, "holed", "marker"]]
    columns = ["r1", "r2"] if name == "replicates" else sampled
    X = DATA[columns].set_axis(sampled, axis=1).assign(holed=DATA.holed)
    return MultipleImputation(clone(model), **options), X


@cache
def fitted(name, nesting):
    model, X = nested(name, nesting)
    return model.fit(X, Y), X


each_nesting = pytest.mark.parametrize(
    ("name", "nesting"),
    [p for p in product(MODELS, ["weighted", "imputed", "both"]) if p != ("replicates", "both")],
)


@pytest.mark.parametrize("correction", CORRECTIONS)
@pytest.mark.parametrize("kind", [k for k in estimators_of(sm) if k not in CORRECTIONS])
def test_each_pair_works_as_declared_or_is_refused(kind, correction):
    data = DATA.assign(full_status=DATA.full_status.clip(0, 1))
    X, y = data[["grade"]], target(data, status="full_status")
    if correction not in CORRECTIONS[:2]:  # which take no NaN
        X = X.fillna("a")
    model = around(correction, kind(), "grade")
    model.set_params(**({"n_imputations": 2} if correction is MultipleImputation else {}))
    if kind in PREDICTORS:
        assert np.isfinite(model.fit(X, y).predict(X)).all()
    elif correction._gives <= kind._accepts():
        assert np.isfinite(model.fit(X, y).summary()["se"]).all()
    else:
        with pytest.raises(
            ValueError, match=f"^{kind.__name__} cannot take the weights of {correction.__name__}"
        ):
            model.fit(X, y)


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("method", ["ipw", "raking"])
def test_influence_is_the_derivative(name, method, monkeypatch):
    model, X = weighted(name, method=method), nested(name, "weighted")[1]
    kind, profile = MODELS[name][2], X.dropna()[:1]
    if not fitted(name, "weighted")[0].coef_.size and method == "raking":
        with pytest.raises(ValueError, match="Use method='ipw'"):
            model.fit(X, Y)
        return
    # Where hazards are not proportional, the values that raking calibrates to are held fixed.
    held, influence = [], Raking._influence
    monkeypatch.setattr(
        Raking, "_influence", lambda *a: held[0] if held else held.append(influence(*a)) or held[0]
    )
    y = target(DATA.assign(cluster=DATA.cluster % 6), "cluster")
    whole = clone(model).fit(X, y)

    def estimates(sample_weight):
        fit = clone(model).fit(X, y, sample_weight=sample_weight)
        curves = fit._predictor.hazard.predict(
            kind, *fit._predictor.profiles(profile), np.array(TIMES)
        )
        return np.append(fit.coef_, curves)

    derivatives = unit_derivatives(estimates, DATA.cluster % 6, range(6))
    of_coef, of_curves = np.hsplit(derivatives, [whole.coef_.size])
    assert_allclose(whole.influence_, of_coef, atol=1e-6)
    if name not in ("rank", "cox-ipw"):  # whose curves are not smooth in the weights
        se = sm.predict_curves(whole, profile, kind=kind, times=TIMES)["se"]
        assert_allclose(se, np.linalg.norm(of_curves, axis=0), rtol=1e-5)


@each_nesting
def test_every_function_of_results(name, nesting):
    (model, X), kind = fitted(name, nesting), MODELS[name][2]
    assert np.isfinite(model.summary()["se"]).all()
    rows = pd.concat([X.dropna()[:4], X[X.iloc[:, 0].isna() | X.iloc[:, -1].isna()][:4]])
    curves = sm.predict_curves(model, rows[::7], kind=kind, times=TIMES, band="hall_wellner")
    assert (curves["lower"] <= curves["upper"]).all()
    assert np.isfinite(model.predict(X)).all()
    assert 0 < model.score(X, Y) < 1
    assert 0 < metrics.concordance_scorer()(model, X, Y) < 1
    by = "z" if nesting == "weighted" else "holed"
    # Noisy values stand for true ones only where every cause is modelled.
    cohort = (X.dropna(),) if name in ("noisy", "replicates") else (X, Y)
    table = sm.standardize(model, *cohort, by=by, kind=kind, times=TIMES, compare="difference")
    assert (table["se"] > 0).all()
    text = " ".join(sm.report(model).split())
    assert ("inverse sampling weights" in text) == (nesting != "imputed")
    assert ("Rubin" in text) == (nesting != "weighted")
    assert type(model).__name__ in model._repr_html_()
    if nesting != "imputed":
        assert (model.inverse_weights()["weight"] > 0).all()
        assert_allclose(model.predict(X.dropna().drop(columns="marker")), model.predict(X.dropna()))
    if kind != "cumulative_hazard":
        assert metrics.brier_score(model, X, Y, TIMES, sampled=[]).between(0, 0.3).all()
    if model.coef_.size:
        rows = X.dropna()[:1]
        change = sm.contrast(model, rows.assign(**{by: 1}), rows.assign(**{by: 0}))
        assert_allclose(change["estimate"], model.coef_[..., model.coef_names_ == by].ravel())
    else:
        assert len(sm.predict_quantiles(model, rows[::7], 0.3)) == 2
        assert model.test()["p_value"].between(0, 1).all()
    if nesting != "weighted":
        assert np.isfinite(model.estimators_[1].predict(model.completed(1))).all()
    stored = pickle.loads(pickle.dumps(model))
    assert_allclose(stored.predict(X), model.predict(X))
    pd.testing.assert_frame_equal(stored.summary(), model.summary())


@pytest.mark.parametrize("nesting", ["weighted", "both"])
def test_searches_the_bootstrap_and_sensitivity_reach_the_innermost_estimator(nesting):
    model, X = nested("spline", nesting)
    prefix = "estimator__" * (1 + (nesting == "both")) + "finegray__"
    search = GridSearchCV(model, {f"{prefix}alpha": [0, 1e4]}, cv=SurvivalKFold(2)).fit(X, Y)
    assert np.ptp(search.cv_results_["mean_test_score"]) > 0
    assert "Cross-validation chose" in " ".join(sm.report(search).split())
    shifted = sm.sensitivity(model, X, Y, f"{prefix}cause_shift", [0, 2])
    assert_allclose(shifted["coef"][:3], fitted("spline", nesting)[0].coef_)
    assert not np.allclose(shifted["coef"][:3], shifted["coef"][3:])
    assert sm.bootstrap(model, X, Y, n_resamples=4, random_state=0).replicates.shape == (4, 3)


@pytest.mark.parametrize(
    ("name", "correction"),
    [
        pair
        for pair in product(
            ["cox", "fine-gray", "rank", "aalen-johansen", "noisy", "spline"], CORRECTIONS
        )
        if pair != ("rank", sm.CensoringWeighting)
    ],
)
def test_with_nothing_to_correct_it_is_the_estimator(name, correction):
    (model, sampled, kind), data = MODELS[name], DATA.dropna(subset="b")
    if correction is sm.CensoringWeighting and name in ("fine-gray", "spline"):
        data = data[data.status > 0]  # or else their censoring would be modelled
    X, y = data[[*sampled, "z"]], target(data, "cluster")
    alone, inside = clone(model).fit(X, y), around(correction, model).fit(X, y)
    for table in (
        lambda fit: sm.predict_curves(fit, X[:2], kind=kind, times=TIMES),
        lambda fit: (fit[-1] if hasattr(fit, "steps") else fit).summary()[["se", "lower", "upper"]],
    ):
        pd.testing.assert_frame_equal(table(inside), table(alone), rtol=1e-10)


@pytest.mark.parametrize(
    ("model", "right"),
    [
        (
            TwoPhaseWeighting(MultipleImputation(sm.FineGray())),
            "MultipleImputation(TwoPhaseWeighting(FineGray(...)))",
        ),
        (
            sm.CensoringWeighting(around(sm.TreatmentWeighting, sm.KaplanMeier())),
            "TreatmentWeighting(CensoringWeighting(KaplanMeier(...)))",
        ),
        (TwoPhaseWeighting(TwoPhaseWeighting(sm.RankAFT())), "TwoPhaseWeighting(RankAFT(...))"),
        (
            MultipleImputation(make_pipeline(SPLINE, TwoPhaseWeighting(sm.FineGray()))),
            "MultipleImputation(TwoPhaseWeighting(make_pipeline(..., FineGray(...))))",
        ),
    ],
)
def test_another_order_is_refused_with_the_right_one(model, right):
    with pytest.raises(ValueError, match="nest in this order") as caught:
        model.fit(DATA[["b"]], Y)
    assert str(caught.value).endswith(f"Write {right}.")


def test_imputation_refuses_replicates_that_were_sampled():
    model, X = nested("replicates", "both")
    with pytest.raises(ValueError, match="replicates that were measured in a sample"):
        model.fit(X, Y)
