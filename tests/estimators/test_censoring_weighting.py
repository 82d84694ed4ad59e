"""Weights for dropout: against R and the truth, with their warnings and refusals."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.compose import make_column_transformer
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler
from sklearn.tree import DecisionTreeClassifier

import sksurvmiss as sm
from sksurvmiss import CensoringWeighting, metrics
from sksurvmiss.datasets import load_rotterdam
from tests.cohorts import (
    event_target,
    logistic,
    make_cohort,
    target,
    unit_derivatives,
    with_dropout,
)

R = json.loads((Path(__file__).parents[1] / "reference" / "weighting.json").read_text())
DATA = with_dropout(make_cohort(400))
X, Y, LOST = DATA[["z", "x"]], event_target(DATA), target(DATA, status="full_ended")
COX = sm.CauseSpecificCox()


def followed(estimator=COX, **options):
    return CensoringWeighting(estimator, **{"auxiliary": "x", **options})


def sick_leave(n, leaves):
    """Return a cohort with two causes: in full, and as seen when some leave at these rates."""
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"z": rng.integers(0, 2, n), "x": rng.normal(size=n)})
    latent = rng.exponential(size=(3, n)) / [
        0.3 * np.exp(X.x - 0.5 * X.z),
        np.full(n, 0.2),
        leaves(X),
    ]
    full = np.vstack([np.full(n, 2.0), latent[:2]])
    seen = np.vstack([np.minimum(latent[2], 2), latent[:2]])
    return X, *(sm.make_target(t.min(axis=0), cause=t.argmin(axis=0)) for t in (full, seen))


def test_whole_years_give_the_pooled_logistic_regression_of_r():
    X, y = load_rotterdam()
    X, y = X.loc[X.nodes > 0, ["age", "nodes"]], y[X.nodes > 0]
    y = sm.make_target(np.ceil(y["time"]).clip(max=8), y["event"] & (y["time"] <= 8))
    levels = make_column_transformer(
        (OneHotEncoder(drop="first"), ["time"]), remainder="passthrough", sparse_threshold=0
    )
    model = followed(
        sm.KaplanMeier(), auxiliary=list(X), censoring_model=make_pipeline(levels, logistic())
    )
    assert_allclose(model.fit(X, y).curves([4, 8])["estimate"], R["dropout"], atol=1e-8)


@pytest.mark.parametrize("estimator", [COX, sm.KaplanMeier(), sm.AdditiveHazards()])
def test_it_is_the_estimator_on_its_weighted_rows(estimator):
    model = followed(estimator).fit(X, Y)
    rows = model.inverse_weights()
    event = Y["event"][rows.row] & (rows.time == Y["time"][rows.row])
    y = sm.make_target(rows.time, event, entry=rows.entry, subject=rows.row, weight=rows.weight)
    known = clone(estimator).fit(X[["z"]].iloc[rows.row].reset_index(drop=True), y)
    assert np.ptp(rows.weight) > 0.2
    curves = (each.predict_survival_function(X[:5], times=[0.2, 0.7]) for each in (model, known))
    assert_allclose(*curves, atol=1e-9)


def test_it_recovers_the_full_cohort_where_dropout_follows_a_term_times_sickness():
    X, full, seen = sick_leave(8000, lambda X: 0.4 * np.exp(0.8 * X.x * X.z))
    X["w"] = X.index % 7  # so that z is not the lone covariate
    for estimator in (COX, sm.FineGray(cause=1)):
        truth, naive = (clone(estimator).fit(X[["z", "w"]], y).coef_.flat[0] for y in (full, seen))
        model = followed(estimator, n_periods=6).fit(X, seen)
        assert abs(model.coef_.flat[0] - truth) < 0.05 < abs(naive - truth) / 2


def test_fine_gray_needs_no_bands():
    rng, n = np.random.default_rng(0), 4000
    year, draw = rng.uniform(-1, 1, n), rng.random(n)
    reached = (1 - (1 - draw) ** np.exp(-0.5 * year)) / 0.4  # Fine and Gray's own design
    time, cause = -np.log1p(-np.where(reached < 1, reached, rng.random(n))), 1 + (reached < 1)
    X, end = pd.DataFrame({"z": rng.integers(0, 2, n), "year": year}), 1.1 - year
    full, seen = (
        sm.make_target(np.minimum(time, t), cause=cause * (time <= t)) for t in (2.1, end)
    )
    truth = sm.FineGray(cause=2).fit(X, full).coef_[1]
    with pytest.warns(sm.SksurvmissWarning, match=r"Use CensoringWeighting\(FineGray\(\)\)"):
        naive = sm.FineGray(cause=2).fit(X, seen).coef_[1]
    model = CensoringWeighting(sm.FineGray(cause=2)).fit(X, seen)
    assert abs(model.coef_[1] - truth) < 0.05 < abs(naive - truth) / 2


@pytest.mark.parametrize("estimator", [COX, sm.FineGray(cause=1)])
def test_finer_rows_in_any_order_change_nothing(estimator):
    y = target(DATA, "entry", "subject")
    frame, split = sm.split_follow_up(X, y, [0.05, 0.21, 0.4])
    order = np.random.default_rng(0).permutation(len(split))
    fits = (
        followed(estimator).fit(X, y),
        followed(estimator).fit(frame[list(X)].iloc[order], split[order]),
    )
    assert_allclose(*(np.append(fit.coef_, fit.coef_se_) for fit in fits), atol=1e-5)


def test_a_label_for_all_the_censoring_changes_nothing():
    status = DATA.full_status.mask(DATA.time == DATA.time.max(), 1)
    labelled = sm.make_target(DATA.time, cause=status, censored=[])
    model, plain = followed(sm.FineGray(cause=1), dropout=0), followed(sm.FineGray(cause=1))
    plain.fit(X, sm.make_target(DATA.time, cause=status))
    assert_allclose(model.fit(X, labelled).summary(), plain.summary())


def test_scores_and_standardising_count_the_label_as_censored():
    model, y = followed(dropout=3).fit(X, LOST), target(DATA, status="full_status")
    assert model.causes_.tolist() == [1, 2]
    assert_allclose(*(metrics.brier_score(model, X, each, [0.5]) for each in (LOST, y)))
    tables = [
        metrics.validate({"a": X.x.rank() / 401, "b": model}, X, each, [0.5], cause=1)
        for each in (LOST, y)
    ]
    pd.testing.assert_frame_equal(*tables)
    assert len(sm.standardize(model, X, LOST, by="z", times=[0.5])) == 2
    text = " ".join(sm.report(model).split())
    assert f"the {(DATA.ended == 3).sum()} whose follow-up ended in 3" in text
    assert "other censoring is independent" in text


def test_an_event_at_time_zero_stays_at_risk():
    y = sm.make_target(DATA.time.mask(DATA.index < 8, 0), Y["event"])
    curve = followed(sm.KaplanMeier()).fit(X[["x"]], y).curves([0])
    assert_allclose(curve["estimate"], 1 - Y["event"][:8].sum() / 400, atol=1e-4)


def test_the_imputations_follow_the_dropout():
    X, _, seen = sick_leave(1500, lambda X: 0.5 * np.exp(1.2 * X.x))
    has_left = ~seen["event"] & (seen["time"] < 2)
    hidden = has_left & (np.arange(1500) % 4 > 0)
    model = sm.MultipleImputation(
        followed(sm.KaplanMeier(), n_periods=3, max_weight=5), n_imputations=2, random_state=0
    )
    model.fit(X[["x"]].mask(pd.DataFrame({"x": hidden})), seen)
    assert X.x[hidden].mean() > 0.35
    assert abs(model.completed(0).x[hidden].mean() - X.x[hidden].mean()) < 0.15
    assert model.inverse_weights()["weight"].max() == 5
    assert "truncated at 5" in " ".join(sm.report(model).split())


def test_it_warns_if_the_sick_all_leave():
    X, _, y = sick_leave(1000, lambda X: np.full(len(X), 0.05))
    end = np.where(X.x > 0.5, 0.2, 2)
    seen = sm.make_target(np.minimum(y["time"], end), y["event"] & (y["time"] <= end))
    with pytest.warns(sm.SksurvmissWarning, match="nobody to stand for it"):
        followed(sm.KaplanMeier()).fit(X[["x"]] > 0.5, seen)
    with pytest.warns(sm.SksurvmissWarning, match="every weight is 1"):
        CensoringWeighting(COX, max_weight=3).fit(X, seen)


@pytest.mark.parametrize(
    ("model", "y", "message"),
    [
        (followed(dropout="lost"), LOST, "names 'lost', but no row .* causes are 1, 2, 3"),
        (followed(dropout=1), Y, "causes are not given"),
        (followed(dropout=[1, 2, 3]), LOST, "no event but the `dropout`"),
        (followed(n_periods=0), Y, "`n_periods` must be"),
        (followed(censoring_model=StandardScaler()), Y, "must be a scikit-learn classifier"),
        (
            followed(censoring_model=DecisionTreeClassifier(random_state=0), cv=2),
            sm.make_target(np.ceil(DATA.time * 5), Y["event"]),
            "a chance of 0",
        ),
        (followed(sm.FineGray(cause=1, censoring_groups="z")), LOST, "give only one"),
        (
            followed(dropout=3),
            sm.make_target(
                DATA.index % 2 + 1,
                cause=DATA.full_ended,
                entry=DATA.index % 2,
                subject=DATA.index // 2,
            ),
            "goes on after",
        ),
    ],
)
def test_refusals(model, y, message):
    with pytest.raises(ValueError, match=message):
        model.fit(X, y)


def test_scores_with_a_model_of_censoring_are_those_of_the_full_cohort():
    X, full, seen = sick_leave(6000, lambda X: 0.4 * np.exp(0.7 * X.x))
    model = sm.CauseSpecificCox(cause=1).fit(X[:500], full[:500])
    truth, naive, ours = (
        metrics.brier_score(model, X, y, [1, 2], censoring_by=by)
        for y, by in [(full, None), (seen, None), (seen, "x")]
    )
    assert (abs(ours - truth) < 0.004).all()
    assert (abs(naive - truth) > 0.008).all()
    groups = metrics.calibration(model, X, seen, 1, n_groups=2, censoring_model="logistic")
    assert_allclose(
        groups.estimate, metrics.calibration(model, X, full, 1, n_groups=2).estimate, atol=0.015
    )


@pytest.mark.filterwarnings("ignore:.* (3|10) clusters")
def test_the_scores_influence_includes_the_model_of_censoring():
    frame, y = sm.split_follow_up(
        X, event_target(DATA.assign(cluster=DATA.index % 3), "cluster"), [0.2]
    )
    model = sm.CauseSpecificCox().fit(X[["x"]], Y)

    def score(weight):
        return metrics.auc(model, frame, y, [0.5], sample_weight=weight, censoring_model="logistic")

    derivatives = unit_derivatives(lambda w: score(w).estimate[0], y["cluster"], range(3))
    assert_allclose(score(None).se, np.linalg.norm(derivatives), rtol=1e-4)
    with pytest.raises(ValueError, match="under delayed entry"):
        metrics.auc(model, X, event_target(DATA, "entry"), [0.5], censoring_by="x")
    tree = DecisionTreeClassifier(max_depth=1)
    with pytest.warns(sm.SksurvmissWarning, match="no formula covers"):
        assert metrics.auc(model, X, Y, [0.5], censoring_model=tree).se.isna().all()


def test_a_few_who_outlast_the_study_change_nothing_before():
    X, _, seen = sick_leave(1500, lambda X: 0.3 * np.exp(0.7 * X.x))
    time = seen["time"].copy()
    time[np.flatnonzero(time == 2)[:4]] = 2.01
    fits = (
        followed(sm.KaplanMeier()).fit(X, sm.make_target(t, seen["event"]))
        for t in (seen["time"], time)
    )
    assert_allclose(
        *(fit.curves([1, 1.9])[["estimate", "se"]] for fit in fits), atol=0.004
    )  # the periods differ


def test_an_omitted_covariate_is_weighted_for():
    omitted = CensoringWeighting(sm.CauseSpecificCox(omit="x")).fit(X, Y)
    assert np.ptp(omitted.inverse_weights()["weight"]) > 0.2


def test_fine_gray_under_delayed_entry():
    rng, n = np.random.default_rng(0), 12_000
    x, entry = rng.integers(0, 2, n), rng.uniform(-0.3, 1, n).clip(0)
    reached = (1 - rng.random(n) ** np.exp(-0.5 * x)) / 0.4
    time, cause = -np.log1p(-np.where(reached < 1, reached, rng.random(n))), 1 + (reached < 1)
    end, kept = np.minimum(entry + rng.exponential(1 / (0.1 + x)), 2), time > entry
    X, y = pd.DataFrame({"x": x[kept]}), []
    for last in (2, end):
        data = np.minimum(time, last), cause * (time <= last), entry
        y.append(sm.make_target(data[0][kept], cause=data[1][kept], entry=data[2][kept]))
    truth = sm.FineGray(cause=2).fit(X, y[0]).coef_
    assert_allclose(
        CensoringWeighting(sm.FineGray(cause=2), n_periods=8).fit(X, y[1]).coef_, truth, atol=0.06
    )


def test_rows_of_one_person_need_their_subject():
    frame, y = sm.split_follow_up(X, Y, [0.2, 0.5])
    with pytest.warns(sm.SksurvmissWarning, match="Pass `subject`"):
        followed().fit(frame[list(X)], sm.make_target(y["time"], y["event"], entry=y["entry"]))
    ages = np.random.default_rng(0).integers(40, 60, 400)
    followed().fit(X, sm.make_target(ages + np.ceil(10 * DATA.time), Y["event"], entry=ages))
