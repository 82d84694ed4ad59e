"""The treatment of the sampling that both estimators share."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.linear_model import LinearRegression, Ridge
from sklearn.model_selection import GridSearchCV
from sklearn.naive_bayes import GaussianNB

from sksurvmiss import AdditiveHazards, CauseSpecificCox, TwoPhaseCox, make_target, predict_curves
from tests.cohorts import event_target, logistic, make_cohort, with_phase_two

DATA = with_phase_two(make_cohort())
X, Y = DATA[["x", "z", "b", "marker"]], event_target(DATA)
both = pytest.mark.parametrize("estimator", [AdditiveHazards, TwoPhaseCox])


@pytest.mark.parametrize("method", TwoPhaseCox._methods)
def test_on_complete_data_it_is_the_cox_model(method):
    frame, y = DATA[["x", "full_b", "site"]], event_target(DATA, "entry", "cluster", "weight")
    options = {"strata": "site", "ties": "efron", "alpha": 2.0}
    models = [
        m.fit(frame, y)
        for m in (TwoPhaseCox(method=method, **options), CauseSpecificCox(**options))
    ]
    pd.testing.assert_frame_equal(*(model.summary() for model in models))
    pd.testing.assert_frame_equal(*(predict_curves(m, frame[:2], kind="survival") for m in models))
    assert models[0].missingness_model_ is models[0].covariate_model_ is None


def test_the_penalty_is_on_the_cohorts_scale():
    measured, weight = X.b.notna(), 1 / DATA.sampling_probability
    model = TwoPhaseCox(method="ipw", alpha=30).fit(X, event_target(DATA, "sampling_probability"))
    plain = CauseSpecificCox(alpha=30 / weight[measured].mean()).fit(
        X[measured], Y[measured], weight[measured]
    )
    assert_allclose(model.coef_, plain.coef_)
    assert_allclose(
        *(m.predict_survival_function(X[measured], times=[0.5]) for m in (model, plain))
    )


@both
def test_complete_cases_are_the_measured_rows(estimator):
    model, measured = estimator(method="complete_case").fit(X, Y), X.b.notna()
    assert_allclose(model.coef_se_, estimator().fit(X[measured], Y[measured]).coef_se_)


@both
def test_a_group_measured_in_full_needs_no_model_and_no_auxiliary(estimator):
    frame = X.assign(b=DATA.full_b.where(Y["event"], X.b), marker=X.marker.mask(Y["event"]))
    model = estimator(auxiliary="marker").fit(frame, Y)
    assert list(model.missingness_model_) == list(model.covariate_model_) == ["non_events"]
    assert model.covariate_model_["non_events"].feature_names_in_.tolist() == [
        "time",
        "x",
        "z",
        "marker",
    ]
    assert model.n_measured_ == frame.b.notna().sum()
    assert np.isfinite(model.predict(frame)).all()


@both
def test_a_level_measured_in_full_gives_the_exact_weights(estimator):
    frame = X.assign(b=DATA.full_b.where(X.z == 1, X.b))[["z", "b"]]
    model = estimator(method="ipw").fit(frame, Y)
    for name, group in {"events": Y["event"], "non_events": ~Y["event"]}.items():
        features = DATA[["time", "z"]][group & (X.z == 1)]
        assert model.missingness_model_[name].predict_proba(features)[:, 1].min() > 0.98
    assert model.summary().attrs["notes"] == []


@both
@pytest.mark.parametrize(
    ("unsampled", "role", "message"),
    [
        (~Y["event"], "auxiliary", "None of the subjects without an event has 'b' measured"),
        (Y["event"] & (DATA.site == "south"), "auxiliary", "with an event and 'site=south' has"),
        (Y["event"] & (DATA.site == "south"), "strata", "with an event and 'site=south' has"),
        (~Y["event"] & (DATA.z == 0), "strata", "without an event and 'z=0' has"),
    ],
)
def test_a_stratum_with_no_measured_row(estimator, unsampled, role, message):
    with pytest.raises(ValueError, match=message):
        estimator(**{role: "site"}).fit(X.assign(b=X.b.mask(unsampled), site=DATA.site), Y)


@both
def test_partly_measured_rows_count_as_unsampled(estimator):
    frame = DATA[["x", "b", "grade"]]
    partly = frame.assign(b=frame.b.fillna(DATA.full_b[:-50]))
    n_partial, n_complete = frame.b[:-50].isna().sum(), frame.b.notna().sum()
    with pytest.warns(
        UserWarning, match=f"{n_partial} rows have only some of 'b', 'grade'.*{n_complete} rows are"
    ):
        model = estimator().fit(partly, Y)
    assert_allclose(model.coef_se_, estimator().fit(frame, Y).coef_se_)


@both
def test_covariates_that_change_within_a_subject(estimator):
    rng = np.random.default_rng(0)
    early = DATA.assign(
        entry=0.0, time=DATA.time / 2, status=0, b=DATA.b + rng.normal(size=len(DATA)), x=-DATA.x
    )
    rows = pd.concat([early, DATA.assign(entry=DATA.time / 2)], ignore_index=True)
    frame, y = rows[X.columns], event_target(rows, "entry", "subject")
    model = estimator(auxiliary="marker").fit(frame, y)
    assert model.n_measured_ == X.b.notna().sum()
    assert model.covariate_model_["events"].feature_names_in_[:4].tolist() == [
        "time",
        "first x",
        "stop",
        "last x",
    ]
    direction = rng.normal(size=len(DATA))
    up, down = (
        clone(model).fit(frame, y, 1 + s * direction[rows.subject]).coef_ for s in (1e-5, -1e-5)
    )
    assert_allclose(direction @ model.influence_, (up - down) / 2e-5, atol=1e-6)


@both
def test_prediction_fills_in_from_the_other_columns(estimator):
    model = estimator(auxiliary="marker").fit(X, event_target(DATA, "sampling_probability"))
    measured, weight = X.b.notna(), 1 / DATA.sampling_probability
    for frame in (X, X.drop(columns="marker")):
        others = frame.drop(columns="b")
        line = LinearRegression().fit(others[measured], X.b[measured], weight[measured])
        filled = frame.assign(
            b=X.b.where(measured, line.predict(others).clip(X.b.min(), X.b.max()))
        )
        assert_allclose(model.predict(frame), filled[["x", "z", "b"]] @ model.coef_)
        curves = [
            predict_curves(model, rows[~measured][:2], kind="survival") for rows in (frame, filled)
        ]
        pd.testing.assert_frame_equal(*curves)
    blank = pd.DataFrame(np.nan, [0], X.columns)
    mean = np.average(X[["x", "z", "b"]][measured], axis=0, weights=weight[measured])
    assert_allclose(model.predict(blank), mean @ model.coef_)


@both
def test_other_learners(estimator):
    boosted = estimator(
        auxiliary="marker", covariate_model=HistGradientBoostingRegressor(max_iter=5)
    )
    with pytest.warns(UserWarning, match="'covariate_model' predicted the rows it was fitted on"):
        boosted.fit(X, Y)
    expected = estimator(auxiliary="marker").fit(X, Y).coef_se_
    assert_allclose(boosted.set_params(cv=3).fit(X, Y).coef_se_, expected, rtol=0.3)
    search = GridSearchCV(Ridge(), {"alpha": [1e-9]}, cv=2)
    searched, plain = (estimator(covariate_model=m).fit(X, Y) for m in (search, LinearRegression()))
    assert_allclose(searched.influence_, plain.influence_, atol=1e-9)

    opaque = estimator(method="ipw", missingness_model=GaussianNB()).fit(X, Y)
    with pytest.warns(UserWarning, match="standard errors are NaN.*known `sampling_probability`"):
        assert opaque.summary()["se"].isna().all()


@both
def test_bad_designs(estimator):
    with pytest.raises(ValueError, match="`sampling_probability` of 1, but lack 'b'"):
        estimator().fit(X, make_target(Y["time"], Y["event"], sampling_probability=np.ones(len(X))))
    with pytest.warns(UserWarning, match="nothing to correct"):
        estimator().fit(X[["x"]], event_target(DATA, "sampling_probability"))
    with pytest.raises(ValueError, match="Auxiliary 'marker' is NaN for 1 of"):
        estimator(auxiliary="marker").fit(X.assign(marker=X.marker.mask(X.index == 0)), Y)
    with pytest.raises(ValueError, match="is a classifier, so 'b' must take the values 0 and 1"):
        estimator(covariate_model=logistic()).fit(X, Y)
    with pytest.raises(ValueError, match="`covariate_model` must be a scikit-learn regressor"):
        estimator(covariate_model="linear").fit(X, Y)
    with pytest.raises(ValueError, match="'b', 'twice' are collinear"):
        estimator().fit(X.assign(twice=2 * X.b), Y)


def test_sampling_that_depends_on_a_covariates_first_value():
    rng, n = np.random.default_rng(0), 6000
    first, second = (rng.random((2, n)) < [[0.3], [0.5]]) * 1.0
    z = (rng.random(n) < 0.1 + 0.7 * first) * 1.0
    time = rng.exponential(1 / (0.05 * 2**z))
    measured = (time < 2) | (rng.random(n) < np.where(first, 0.6, 0.1))
    subject = np.append(np.arange(n), np.flatnonzero(time > 1))
    entry = (np.arange(len(subject)) >= n) * 1.0
    stop = np.minimum(time[subject], entry + 1)
    y = make_target(stop, stop == time[subject], entry=entry, subject=subject)
    frame = pd.DataFrame(
        {
            "z": np.where(measured, z, np.nan)[subject],
            "x": np.where(entry, second[subject], first[subject]),
        }
    )
    for model, truth in [(AdditiveHazards(), 0.05), (TwoPhaseCox(method="ipw"), np.log(2))]:
        assert abs(model.fit(frame, y).coef_[0] - truth) < 3 * model.coef_se_[0]


def test_recurrent_events_are_counted():
    rows = pd.concat(
        [
            DATA.assign(entry=0.0, time=DATA.time / 2, status=DATA.z),
            DATA.assign(entry=DATA.time / 2),
        ],
        ignore_index=True,
    )
    model = TwoPhaseCox(method="ipw").fit(rows[["x", "b"]], event_target(rows, "entry", "subject"))
    assert model.missingness_model_["events"].feature_names_in_.tolist() == [
        "time",
        "n_events",
        "x",
    ]


@both
def test_unsampled_numbered_levels_and_cells(estimator):
    data = with_phase_two(make_cohort(2000))
    y, ward = event_target(data), data.index % 3 + 1
    frame = data[["z", "b", "site"]].assign(ward=ward)
    with pytest.raises(ValueError, match="without an event and 'ward=2' has 'b' measured"):
        estimator().fit(frame.assign(b=frame.b.mask(~y["event"] & (ward == 2))), y)
    cell = ~y["event"] & (data.z == 1) & (data.site == "south")
    with pytest.warns(UserWarning, match="without an event and 'z=1 and site=south' has"):
        estimator().fit(frame.assign(b=frame.b.mask(cell)).drop(columns="ward"), y)


@both
def test_a_sample_too_thin_to_show_its_errors(estimator):
    exposed = (DATA.z * Y["event"]).where(X.b.notna())
    with pytest.warns(UserWarning, match="0 of the measured subjects without an event have 'e=1'"):
        estimator().fit(X[["x"]].assign(e=exposed), Y)
    few = Y["event"] | (np.cumsum(~Y["event"]) <= 6)
    y = make_target(Y["time"], Y["event"], sampling_probability=np.where(Y["event"], 1, 0.1))
    with pytest.warns(UserWarning, match="Only 6 of the subjects without an event were measured"):
        estimator(method="ipw").fit(X[["x"]].assign(b=DATA.full_b.where(few)), y)


def test_an_auxiliary_with_a_permitted_gap_still_serves_prediction():
    frame = X.assign(b=DATA.full_b.where(Y["event"], X.b))
    gap = frame.assign(marker=X.marker.mask(X.index == Y["event"].argmax()))
    models = [TwoPhaseCox(auxiliary="marker").fit(columns, Y) for columns in (gap, frame)]
    assert_allclose(*(model.predict(X) for model in models), atol=0.01)


@both
def test_a_function_of_time_alone_is_refused(estimator):
    later = DATA[DATA.time > 0.3].assign(entry=0.3, late=1.0)
    early = DATA.assign(
        entry=0.0, late=0.0, time=DATA.time.clip(upper=0.3), status=DATA.status * (DATA.time <= 0.3)
    )
    rows = pd.concat([early, later], ignore_index=True)
    with pytest.raises(ValueError, match="'late' is constant among the rows at risk"):
        estimator().fit(rows[["b", "late"]], event_target(rows, "entry", "subject"))


def case_cohort(n=2000):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"x": rng.normal(size=n), "high": rng.integers(0, 2, n)})
    time, event = rng.exponential(size=n), rng.random(n) < 0.2
    chance = np.where(event, 1, np.where(frame.high == 1, 0.3, 0.1))
    return frame.assign(x=frame.x.where(rng.random(n) < chance)), time, event, chance


@both
@pytest.mark.parametrize(
    "mistake", ["swapped", "averaged", "too high", "the subcohort's for cases"]
)
def test_known_chances_that_the_data_contradict(estimator, mistake):
    frame, time, event, chance = case_cohort()
    estimator().fit(frame, make_target(time, event, sampling_probability=chance))
    if mistake == "the subcohort's for cases":
        frame.loc[event.argmax(), "x"] = np.nan  # else the cases would need no chances
        chance[event] = 0.2
    else:
        chance[~event] = {"swapped": 0.4 - chance[~event], "averaged": 0.2, "too high": 0.9}[
            mistake
        ]
    with pytest.warns(UserWarning, match="`sampling_probability` implies that about"):
        estimator().fit(frame, make_target(time, event, sampling_probability=chance))


def test_drawing_whole_clusters_contradicts_no_chance():
    rng, cluster = np.random.default_rng(0), np.arange(8000) // 200
    frame = pd.DataFrame({"x": np.where(cluster < 16, rng.normal(size=8000), np.nan)})
    time, event = rng.exponential(size=8000), rng.random(8000) < 0.3
    y = make_target(time, event, cluster=cluster, sampling_probability=np.full(8000, 0.3))
    assert TwoPhaseCox(method="ipw").fit(frame, y).n_measured_ == 3200  # 16 clusters for 12
