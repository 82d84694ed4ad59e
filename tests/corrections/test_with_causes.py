"""Sampling beside competing and unknown causes."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone

from sksurvmiss import AdditiveHazards, CauseSpecificCox, TwoPhaseCox, make_target, predict_curves
from sksurvmiss.metrics import log_likelihood
from tests.cohorts import UNKNOWN, logistic, make_cohort, target, with_phase_two
from tests.reference import literal

DATA = with_phase_two(make_cohort(400))
X = DATA[["x", "b"]]
both = pytest.mark.parametrize("estimator", [AdditiveHazards, TwoPhaseCox])


@pytest.mark.parametrize("cause_method", ["imputation", "aipw", "ipw"])
def test_weights_by_status_then_shares_written_out(cause_method):
    roles = ("missingness_model", "cause_model", "cause_missingness_model")
    model = TwoPhaseCox(method="ipw", cause_method=cause_method, **dict.fromkeys(roles, logistic()))
    model.fit(X, target(DATA))
    measured, weight = X.b.notna().to_numpy(), np.ones(len(X))
    for group in (DATA.status.to_numpy() == own for own in DATA.status.unique()):
        chance = literal.class_probabilities(DATA[["time", "x"]], measured, 1.0, group)[:, 1]
        weight[group] = 1 / chance[group]
    kept, weight, zeros = DATA[measured], weight[measured], np.zeros(measured.sum())
    W, time = kept[["time", "x", "b"]].to_numpy(), kept.time.to_numpy()
    shares = literal.event_shares(cause_method, W, kept.status.to_numpy(), UNKNOWN, weight)
    for share, coef in zip(shares.T, model.coef_, strict=True):
        assert_allclose(coef, literal.cox(W[:, 1:], time, zeros, zeros, weight, share)[0], 1e-6)
    assert set(model.missingness_model_) == {"non_events", "cause 1", "cause 2", "unknown cause"}


@pytest.mark.parametrize("method", TwoPhaseCox._methods)
def test_with_every_covariate_it_is_the_cause_specific_model(method):
    frame, y = DATA[["x", "full_b"]], target(DATA, "entry", "cluster", "cause_known_probability")
    models = [TwoPhaseCox(method=method, cause_method="ipw"), CauseSpecificCox(method="ipw")]
    pd.testing.assert_frame_equal(*(model.fit(frame, y).summary() for model in models))
    pd.testing.assert_frame_equal(*(predict_curves(m, frame[:2], kind="incidence") for m in models))


def test_without_a_second_phase_either_chance_is_that_of_a_known_cause():
    data = DATA.assign(sampling_probability=DATA.cause_known_probability)
    fits = [
        CauseSpecificCox(method="ipw").fit(data[["x"]], target(data, *fields)).coef_
        for fields in (["sampling_probability"], ["cause_known_probability"], [])
    ]
    assert_allclose(fits[0], fits[1])
    assert np.abs(fits[1] - fits[2]).min() > 1e-4


@pytest.mark.parametrize("method", ["raking", "ipw"])
@pytest.mark.filterwarnings("ignore:The `auxiliary` .* has no effect")
def test_sampling_by_cause_gives_the_whole_cohorts_answer(method):
    data = make_cohort(20_000)
    chance = data.status.map({0: 0.2, 1: 1.0, 2: 0.15, UNKNOWN: 0.5})
    full = data[["x", "z", "marker"]]
    frame = full.assign(x=full.x.where(np.random.default_rng(1).random(len(data)) < chance))
    whole = CauseSpecificCox(auxiliary="marker").fit(full, target(data, status="full_status"))
    model = TwoPhaseCox(method=method, auxiliary="marker").fit(frame, target(data))
    assert (np.abs(model.coef_ - whole.coef_) < 3 * model.coef_se_).all()
    assert model.coef_se_.max() < 0.06
    own, exact = (
        predict_curves(m, full[:2], kind="incidence", times=[0.5, 1]) for m in (model, whole)
    )
    assert (np.abs(own.estimate - exact.estimate) < 3 * own.se).all()


def with_two_unknown(n_measured):
    status, rows = DATA.full_status.copy(), DATA.index[DATA.full_status > 0][:2]
    status[rows] = UNKNOWN
    frame = X.copy()
    frame.loc[rows, "b"] = DATA.full_b[rows].where(np.arange(2) < n_measured)
    return frame, make_target(DATA.time, cause=status, unknown=UNKNOWN)


@both
@pytest.mark.parametrize("n_measured", [0, 1, 2])
def test_a_group_of_two_rows_changes_little(estimator, n_measured):
    model = estimator(cause=1).fit(*with_two_unknown(n_measured))
    known = clone(model).fit(X, target(DATA, status="full_status"))
    assert (np.abs(model.coef_ - known.coef_) < 0.5 * known.coef_se_).all()
    assert_allclose(model.coef_se_, known.coef_se_, rtol=0.1)
    assert model.summary().attrs["notes"] == []


def test_a_small_group_gets_its_own_fraction():
    weights = TwoPhaseCox(method="ipw").fit(*with_two_unknown(1)).inverse_weights()
    assert_allclose(weights.query("group == 'unknown cause'").weight, [2], rtol=1e-6)


def case_cohort(n_unknown):
    """Measure all of cause 1 and a tenth of the others, among which no unknown cause falls."""
    data = make_cohort(1500)
    status = data.full_status.copy()
    status[data.index[status > 0][:n_unknown]] = UNKNOWN
    measured = (status == 1) | ((data.index % 10 == 0) & (status != UNKNOWN))
    frame = data[["x", "z"]].assign(x=data.x.where(measured))
    return frame, make_target(data.time, cause=status, unknown=UNKNOWN)


def test_unknown_causes_of_which_none_was_measured():
    assert TwoPhaseCox().fit(*case_cohort(8)).summary().attrs["notes"] == []
    with pytest.warns(UserWarning, match="`cause_shift` has no effect"):
        TwoPhaseCox(cause=1, cause_shift=1).fit(*case_cohort(8))
    with pytest.warns(UserWarning, match="None of the 30 subjects with an event of unknown cause"):
        TwoPhaseCox().fit(*case_cohort(30))
    frame, y = case_cohort(200)
    with pytest.raises(ValueError, match=r"None of the 200 .* pass `event` alone"):
        TwoPhaseCox().fit(frame, y)
    assert np.isfinite(TwoPhaseCox().fit(frame, make_target(y["time"], y["event"])).coef_se_).all()


def test_a_cause_that_was_certain_to_be_known_cannot_be_unknown():
    with pytest.raises(ValueError, match=r"is 1 in .* where the cause is unknown"):
        target(DATA.assign(cause_known_probability=1.0), "cause_known_probability")


def test_subjects_with_several_events_go_with_their_rarest_cause():
    rng, n = np.random.default_rng(0), 900
    status = rng.choice([0, 1, 2, 3, UNKNOWN], (n, 3), p=[0.55, 0.25, 0.1, 0.03, 0.07])
    x, has_third = rng.normal(size=n), (status == 3).any(axis=1)
    frame = pd.DataFrame({"x": np.where(has_third | (rng.random(n) < 0.4), x, np.nan).repeat(3)})
    stop = rng.uniform(0.5, 1, (n, 3)).cumsum(axis=1)
    fields = {
        "entry": np.insert(stop[:, :2], 0, 0, axis=1).ravel(),
        "subject": np.arange(3 * n) // 3,
    }
    y = make_target(stop.ravel(), cause=status.ravel(), unknown=UNKNOWN, **fields)
    model = TwoPhaseCox(method="ipw").fit(frame, y)
    assert set(model.missingness_model_) == {"non_events", "cause 1", "cause 2", "unknown cause"}
    weights = model.inverse_weights()
    had = (status[:, :, None] == [1, 2]).any(axis=1) & ~has_third[:, None]
    assert_allclose(weights.weight @ had[weights.row // 3], had.sum(axis=0), rtol=0.03)


@both
def test_an_auxiliary_of_events_only_serves_the_causes_and_no_prediction(estimator):
    frame, y = X.assign(marker=DATA.marker.where(DATA.status > 0)), target(DATA)
    model = estimator(cause=1, auxiliary="marker").fit(frame, y)
    assert_allclose(model.coef_, clone(model).fit(frame.fillna({"marker": 7}), y).coef_, rtol=1e-6)
    assert "marker" in model.cause_model_.feature_names_in_
    assert_allclose(model.predict(frame), model.predict(X))


@pytest.mark.parametrize("status", [1, UNKNOWN])
def test_a_column_that_one_status_never_has_does_not_move_a_score(status):
    model, y = TwoPhaseCox(cause=1, auxiliary="note"), target(DATA)
    model.fit(X.assign(note=0.0), y)
    gap, none = X.assign(note=np.where(DATA.status == status, np.nan, 0)), X.assign(note=0.0)
    assert_allclose(log_likelihood(model, gap, y), log_likelihood(model, none, y), rtol=1e-6)
    with pytest.warns(UserWarning, match="the score is NaN"):
        assert np.isnan(log_likelihood(model, gap, y, sampled=["b", "note"]))
