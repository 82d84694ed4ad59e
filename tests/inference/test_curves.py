import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.base import clone
from sklearn.linear_model import LinearRegression
from sklearn.naive_bayes import GaussianNB

from sksurvmiss import CauseSpecificCox, predict_curves
from sksurvmiss.solvers import _arrays as _blocks
from tests.cohorts import curve_dofs, make_cohort, target, unit_derivatives

DATA = make_cohort()
X, Y = DATA[["x", "z"]], target(DATA)
MODEL = CauseSpecificCox().fit(X, Y)


def test_the_table_is_tidy_and_keeps_the_order_of_times():
    times = [0.9, 0.0, 0.3]
    table = predict_curves(MODEL, X[5:7], kind="incidence", times=times, band="hall_wellner")
    columns = ["row", "cause", "time", "estimate", "se", "lower", "upper"]
    assert table.columns.tolist() == [*columns, "band_lower", "band_upper"]
    index = pd.MultiIndex.from_product([[0, 1], [1, 2], times])
    assert pd.MultiIndex.from_frame(table[columns[:3]]).tolist() == index.tolist()
    expected = MODEL.predict_cumulative_incidence(X[5:7], times)[:, 1:]
    assert_allclose(table["estimate"], expected.ravel())
    assert (table.loc[table["time"] == 0, columns[3:]] == 0).all(axis=None)
    assert "cause" not in predict_curves(MODEL, X[:1], kind="survival", times=times)


@pytest.mark.parametrize("method", ["imputation", "aipw", "ipw", "complete_case"])
def test_probabilities_move_one_way_and_sum_to_one(method):
    profiles = pd.DataFrame({"x": [-30.0, -2, 0, 2, 30], "z": 1})
    model = CauseSpecificCox(method=method).fit(X, Y)
    curves = model.predict_cumulative_incidence(profiles)
    assert curves.shape == (5, 3, len(model.unique_times_))
    assert_allclose(curves.sum(axis=1), 1)
    assert ((curves >= 0) & (curves <= 1)).all()
    assert (np.diff(curves[:, 0]) <= 0).all()
    assert (np.diff(curves[:, 1:]) >= 0).all()


def test_intervals_are_formed_on_the_log_and_log_log_scales():
    model = CauseSpecificCox().fit(X, target(DATA, "cluster"))
    t, t_survival = (
        stats.t.ppf(0.95, curve_dofs(model, X[:1], kind, [0.5]))
        for kind in ("cumulative_hazard", "survival")
    )
    hazard, survival = (
        predict_curves(model, X[:1], kind=kind, times=[0.5], level=0.9)
        for kind in ("cumulative_hazard", "survival")
    )
    assert_allclose(np.log(hazard.upper / hazard.estimate), t * hazard.se / hazard.estimate)
    assert_allclose(hazard.lower * hazard.upper, hazard.estimate**2)
    total = -np.log(survival.estimate)
    margin = t_survival * survival.se / survival.estimate / total
    assert_allclose(-np.log(survival.lower), total * np.exp(margin))
    assert_allclose(-np.log(survival.upper), total / np.exp(margin))


def test_aipw_curves_are_differentiated_exactly_while_no_jump_is_negative():
    # Every unknown cause comes before time 0.15, where ties pool them with known ones.
    data = make_cohort(tied=True).assign(cluster=lambda d: d.subject % 4)
    data = data.assign(status=data.status.where(data.time < 0.15, data.full_status))
    data["sampling_probability"] = np.where(data.time < 0.15, 0.7, 1)
    frame, y = data[["x", "z"]], target(data, "cluster", "sampling_probability")
    model = CauseSpecificCox(method="aipw")
    derivatives = unit_derivatives(
        lambda w: model.fit(frame, y, w).predict_cumulative_incidence(X[:1], [0.5])[0, 1:, 0],
        data.cluster,
        range(4),
    )
    with pytest.warns(UserWarning, match="as few as . of the clusters"):
        table = predict_curves(model.fit(frame, y), X[:1], kind="incidence", times=[0.5])
    assert_allclose(table["se"], np.linalg.norm(derivatives, axis=0), rtol=1e-6)


def test_jackknife_curves_are_the_spread_of_refits():
    cluster = DATA.subject % 6
    y = target(DATA.assign(cluster=cluster), "cluster")
    model = CauseSpecificCox(cause_model=GaussianNB())
    refits = [clone(model).fit(X[cluster != c], y[cluster != c]) for c in range(6)]
    values = [refit.predict_cumulative_incidence(X[:2], [0.2, 0.6])[:, 1:] for refit in refits]
    model.set_params(variance="jackknife").fit(X, y)
    table = predict_curves(model, X[:2], kind="incidence", times=[0.2, 0.6], band="equal_precision")
    assert_allclose(table["se"], np.sqrt(5) * np.std(values, axis=0).ravel())
    assert (table["band_upper"] > table["upper"]).all()


def test_an_opaque_learner_gives_no_intervals():
    model = CauseSpecificCox(cause_model=GaussianNB()).fit(X, Y)
    with pytest.warns(UserWarning, match="standard errors are NaN"):
        table = predict_curves(model, X[:1], kind="survival", times=[0, 0.3], band="hall_wellner")
    assert table.drop(columns=["row", "time", "estimate"]).isna().all(axis=None)


@pytest.mark.filterwarnings("ignore:The cluster -1 has")
def test_a_stratum_within_one_cluster_gives_no_intervals():
    data = DATA.assign(cluster=DATA.subject.where(DATA.site == "north", -1))
    frame = data[["x", "site"]]
    model = CauseSpecificCox(strata="site").fit(frame, target(data, "cluster"))
    profiles = pd.DataFrame({"x": 0.0, "site": ["north", "south"]})
    with pytest.warns(UserWarning, match="'site=south' holds one cluster"):
        table = predict_curves(model, profiles, kind="survival", times=[0.3])
    assert table["se"].isna().tolist() == [False, True]


def test_blocks_of_times_do_not_change_the_result(monkeypatch):
    arguments = {"kind": "incidence", "band": "equal_precision", "random_state": 0}
    expected = predict_curves(MODEL, X[:1], **arguments)
    monkeypatch.setattr(_blocks, "_BLOCK_CELLS", 7 * len(X))
    pd.testing.assert_frame_equal(predict_curves(MODEL, X[:1], **arguments), expected)


def test_times_after_the_follow_up_warn():
    with pytest.warns(UserWarning, match="follow-up ends at"):
        late = MODEL.predict_survival_function(X[:1], times=[100])
    assert_allclose(late, MODEL.predict_survival_function(X[:1], return_array=True)[0, -1])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"kind": "density"}, "`kind` must be one of"),
        ({"band": True}, "`band` must be one of"),
        ({"level": 95}, "`level` must lie between 0 and 1"),
        ({"times": [-1]}, "`times` is negative"),
        ({"times": []}, "`times` is empty"),
        ({"model": LinearRegression()}, "must be an estimator of sksurvmiss"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(ValueError, match=message):
        predict_curves(**{"model": MODEL, "X": X[:1], "kind": "survival", **arguments})
