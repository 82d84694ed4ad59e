"""Weights for treatment: against R, with their warnings and refusals."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.compose import make_column_transformer
from sklearn.dummy import DummyClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler
from sklearn.tree import DecisionTreeClassifier

import sksurvmiss as sm
from sksurvmiss import TreatmentWeighting
from sksurvmiss.datasets import load_rotterdam
from sksurvmiss.plotting import plot_balance
from tests.cohorts import event_target, make_cohort, target, with_dropout, with_phase_two

R = json.loads((Path(__file__).parents[1] / "reference" / "weighting.json").read_text())
DATA = with_dropout(with_phase_two(make_cohort(400)))
X, Y = DATA[["arm", "x"]], event_target(DATA)
COX = sm.CauseSpecificCox()


def treated(estimator=COX, **options):
    return TreatmentWeighting(estimator, **{"treatment": "arm", "confounders": "x", **options})


def weights_of(model):
    return model.inverse_weights().sort_values("row")["weight"].to_numpy()


@pytest.mark.parametrize("population", ["everyone", "yes", "overlap"])
def test_against_r(population):
    X, y = load_rotterdam()
    X, y = X.loc[X.nodes > 0, ["hormones", "age", "size", "nodes"]], y[X.nodes > 0]
    options = {"treatment": "hormones", "confounders": list(X)[1:], "population": population}
    cox, curves = (treated(each, **options).fit(X, y) for each in (COX, sm.KaplanMeier()))
    assert_allclose(cox.coef_, R[population]["coef"], atol=1e-6)
    assert_allclose(curves.curves([5])["estimate"], R[population]["survival"], atol=1e-6)
    assert_allclose(curves.balance().loc["age", "after"], R[population]["after"], atol=1e-6)


def test_the_warning_names_the_confounder_with_no_overlap():
    X, y = load_rotterdam()
    model = treated(treatment="hormones", confounders=["age", "nodes"])
    with pytest.warns(sm.SksurvmissWarning, match="overlap in 'nodes'.*nodes under 1, as 48%"):
        model.fit(X[["hormones", "age", "nodes"]], y)
    # Every treated woman has her like among the others.
    model.set_params(population="yes").fit(np.log1p(X[["age", "nodes"]]).join(X.hormones), y)
    X = X.assign(nodes=pd.cut(X.nodes, [-1, 0, 3, 50], labels=["none", "few", "many"]))
    with pytest.warns(sm.SksurvmissWarning, match="has nodes=none, as 48%"):
        model.set_params(population="everyone").fit(X[["hormones", "age", "nodes"]], y)


def test_one_category_gives_the_weights_worked_by_hand():
    frame = DATA[["dose", "site"]]
    model = treated(sm.KaplanMeier(), treatment="dose", confounders="site").fit(frame, Y)
    expected = frame.groupby("site").transform("size") / frame.groupby(list(frame)).transform(
        "size"
    )
    assert_allclose(weights_of(model), expected, rtol=1e-5)
    assert model.balance().index.tolist() == [(f"dose={at}", "site=south") for at in (1, 2)]
    assert_allclose(model.balance()["after"], 0, atol=1e-5)


def test_it_is_the_estimator_under_its_weights_and_the_cause_model_sees_the_confounders():
    model = treated(sm.AalenJohansen()).fit(X, target(DATA))
    known = sm.AalenJohansen(auxiliary="x").fit(X, target(DATA), sample_weight=weights_of(model))
    ours, theirs = model.summary(), known.summary()
    assert_allclose(ours["estimate"], theirs["estimate"], atol=1e-8)
    assert not np.allclose(ours["se"], theirs["se"], rtol=1e-3)
    assert_allclose(model.test()["df_denominator"], known.test()["df_denominator"])


def test_adjusting_and_steps_leave_the_weights_alone():
    frame, plain = DATA[["arm", "x", "z"]], treated(confounders=["x", "z"])
    weights = weights_of(clone(plain).fit(frame, Y))
    for adjust, terms in [(True, ["arm=old", "x", "z"]), ("z", ["arm=old", "z"])]:
        model = clone(plain).set_params(adjust=adjust).fit(frame, Y)
        assert model.coef_names_.tolist() == terms
        assert_allclose(weights_of(model), weights)
    steps = make_column_transformer(
        (OneHotEncoder(drop="first"), ["arm"]), (StandardScaler(), ["z"])
    )
    piped = clone(plain).set_params(estimator=make_pipeline(steps, COX), adjust="z")
    for each in (piped, sm.MultipleImputation(piped)):
        assert_allclose(each.fit(frame, Y).coef_[0], model.coef_[0])
        assert_allclose(each.balance(), model.balance())
        assert each.predict(frame.drop(columns="x")).shape == (400,)


def test_standardising_is_over_the_target_population():
    model = treated(adjust=True, population="new").fit(X, Y)
    risks = 1 - model.predict_survival_function(X.assign(arm="old"), times=[0.5])[:, 0]
    table = sm.standardize(model, X, Y, by="arm", values=["old"], kind="incidence", times=[0.5])
    assert_allclose(table["estimate"], np.average(risks, weights=weights_of(model)))


def test_the_jackknife_fits_the_weights_again():
    unit = DATA.index.to_numpy() % 5
    y = event_target(DATA.assign(cluster=unit), "cluster")
    refits = [treated().fit(X[unit != at], y[unit != at]).coef_ for at in range(5)]
    model = treated(sm.CauseSpecificCox(variance="jackknife")).fit(X, y)
    assert_allclose(model.coef_se_, 2 * np.std(refits, axis=0), rtol=1e-6)


def test_a_confounder_may_be_sampled_or_imputed():
    frame, y = DATA[["arm", "b"]], event_target(DATA, "sampling_probability")
    model, seen = treated(confounders="b"), DATA.b.notna()
    by_hand = clone(model).fit(frame[seen], Y[seen], 1 / DATA.sampling_probability[seen])
    assert_allclose(sm.TwoPhaseWeighting(model).fit(frame, y).coef_, by_hand.coef_, atol=1e-8)
    imputed = sm.MultipleImputation(model, n_imputations=2, n_iter=1, random_state=0).fit(frame, Y)
    fits = [clone(model).fit(imputed.completed(at), Y) for at in range(2)]
    assert_allclose(imputed.coef_, np.mean([fit.coef_ for fit in fits], axis=0))
    assert_allclose(imputed.balance(), (fits[0].balance() + fits[1].balance()) / 2)
    ax = plot_balance(imputed)
    assert_allclose(ax.lines[-1].get_xdata(), imputed.balance()["after"])
    assert [label.get_text() for label in ax.get_yticklabels()] == ["b"]
    ax.figure.clf()


def test_the_report_states_the_assumptions_and_any_truncation():
    model = treated(max_weight=3).fit(X, Y)
    part, text = np.mean(weights_of(treated().fit(X, Y)) > 3), " ".join(sm.report(model).split())
    assert weights_of(model).max() == 3
    assert f"truncated at 3, which changed {100 * part:.2g}%" in text
    assert "no confounding beyond x" in text
    assert "doubly" not in text
    assert "sampling weights" not in text


def test_imbalance_and_extreme_weights_are_warned_of():
    with pytest.warns(sm.SksurvmissWarning) as caught:
        treated(propensity_model=DummyClassifier()).fit(X, Y)
    assert {warning.message.code for warning in caught} == {"imbalance", "overfitting"}
    with pytest.warns(sm.SksurvmissWarning, match="still differ in 'high'.*`adjust`"):
        treated(sm.KaplanMeier(), confounders="z").fit(DATA[["arm", "z"]].assign(high=X.x > 0), Y)
    odd = X.assign(x=X.x.mask(X.index == X.arm.eq("old").idxmax(), 6))
    with pytest.warns(sm.SksurvmissWarning) as caught:
        treated().fit(odd, Y)
    assert "weights are extreme" in str(caught[0].message)
    assert "differ most in 'x'" in str(caught[0].message)


def test_a_learner_has_no_formula():
    tree = DecisionTreeClassifier(max_depth=2, min_samples_leaf=60, random_state=0)
    with pytest.warns(sm.SksurvmissWarning, match="no formula covers"):
        assert treated(propensity_model=tree, cv=2).fit(X, Y).summary()["se"].isna().all()


@pytest.mark.parametrize(
    ("options", "frame", "message"),
    [
        ({"population": "treated"}, X, "no subject has 'treated'. Its levels are 'new', 'old'"),
        ({"treatment": "x", "confounders": "arm"}, X, "from 2 to 20 levels"),
        ({"confounders": ["arm", "x"]}, X, "not among the `confounders`"),
        ({"adjust": "arm"}, X, "`adjust` must be"),
        ({"max_weight": 0.5}, X, "above 1"),
        ({"propensity_model": DecisionTreeClassifier(), "cv": 2}, X, "a chance of 0"),
        ({"estimator": sm.KaplanMeier(strata="arm")}, X, "does not compare"),
        ({"estimator": sm.CauseSpecificCox(variance="model")}, X, "unequal weights"),
        ({}, X.assign(x=DATA.b), "'x' is NaN .* Put MultipleImputation"),
        (
            {"estimator": make_pipeline(make_column_transformer(("passthrough", ["z"])), COX)},
            X.assign(z=DATA.z),
            "drops 'arm'",
        ),
    ],
)
def test_refusals(options, frame, message):
    with pytest.raises(ValueError, match=message):
        treated(**options).fit(frame, Y)


def test_a_treatment_that_changes_is_refused():
    frame, y = sm.split_follow_up(X, Y, [0.3])
    with pytest.raises(ValueError, match="changes within subjects"):
        treated(treatment="period").fit(frame, y)


def test_late_entry_is_warned_of():
    y = sm.make_target(DATA.time, Y["event"], entry=DATA.time / 2 * (DATA.index % 4 > 0))
    with pytest.warns(sm.SksurvmissWarning, match="only those who lived to enter"):
        treated().fit(X, y)
