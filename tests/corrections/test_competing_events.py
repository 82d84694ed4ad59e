"""`FineGray`'s risk sets, against a literal version with a weight for each row and time."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from sksurvmiss import AalenJohansen, FineGray, make_target, standardize
from sksurvmiss.metrics import auc
from sksurvmiss.solvers import _risk_sets
from tests.cohorts import FixedChance, make_cohort, target


def literal_score(data, share, coef):
    """Give the score of Fine and Gray (1999), with strata and a curve of censoring for each z."""
    X, time, weight = data[["x", "z"]].to_numpy(), data.time.to_numpy(), data.weight.to_numpy()

    def followed(group, until):
        own = data.z.to_numpy() == group
        ends = np.unique(time[own & (data.status == 0) & (time < until)])
        lost = [
            weight[own & (time == u) & (data.status == 0)].sum() / weight[own & (time >= u)].sum()
            for u in ends
        ]
        return np.prod(1 - np.array(lost)) * (until <= time[own].max())

    at_exit, score = np.array(list(map(followed, data.z, time))), 0
    for row in np.flatnonzero(share[:, 0]):
        now = np.array([followed(z, time[row]) for z in (0, 1)])[data.z]
        presence = np.where(time >= time[row], 1, share[:, 1] * now / at_exit)
        risk = (data.site == data.site[row]).to_numpy() * presence * weight * np.exp(X @ coef)
        score += weight[row] * share[row, 0] * (X[row] - risk @ X / risk.sum())
    return score


@pytest.mark.filterwarnings("ignore:.*FixedChance")
@pytest.mark.parametrize("most_cancellation", [1e7, 0])
def test_the_literal_score_is_zero(most_cancellation, monkeypatch):
    monkeypatch.setattr(_risk_sets, "_MAX_CANCELLATION", most_cancellation)
    data = make_cohort(70, tied=True)
    model = FineGray(cause=1, cause_model=FixedChance(), strata="site", censoring_groups="z")
    model.fit(data[["x", "z", "site"]], target(data, "weight"))
    share = (data.status.to_numpy()[:, None] == [1, 2]) * 1.0
    share[data.status == 99] = FixedChance().predict_proba(data[data.status == 99])
    assert_allclose(literal_score(data, share, model.coef_), 0, atol=1e-7)


def test_with_no_covariate_the_jumps_are_those_of_aalen_and_johansen():
    data = make_cohort()
    X, y = data[[]], target(data, "entry", "weight")
    hazard = -np.log1p(-FineGray(cause=1).fit(X, y).predict_incidence(X[:1])[0])
    expected = AalenJohansen().fit(X, y).predict_cumulative_incidence(X[:1])[0, 1]
    assert_allclose(1 - np.cumprod(1 - np.diff(hazard, prepend=0)), expected, atol=1e-12)


@pytest.mark.parametrize("what", ["Censoring", "Entry"])
def test_follow_up_that_depends_on_a_covariate_is_warned_of(what):
    data, rng = make_cohort(1500), np.random.default_rng(1)
    draw = rng.exponential(0.2 + 2 * data.z) if what == "Censoring" else np.inf
    entry = rng.uniform(-0.1, 0.3, len(data)).clip(0) * data.z * (what == "Entry")
    data = data.assign(
        time=np.minimum(data.time, draw), status=data.full_status * (data.time < draw), entry=entry
    )
    X, y = data.query("entry < time")[["x", "z"]], target(data.query("entry < time"), "entry")
    with pytest.warns(UserWarning, match=f"{what} clearly depends on 'z'"):
        FineGray(cause=1).fit(X, y)
    assert FineGray(cause=1, censoring_groups="z").fit(X, y).result_.notes == ()


def test_a_risk_set_that_empties_before_others_enter_is_refused():
    y = make_target([1, 3, 4, 5, 6], cause=[2, 1, 0, 1, 2], entry=[0, 2, 2, 2, 2])
    with pytest.raises(ValueError, match="At time 1, all who were at risk"):
        FineGray(cause=1).fit(pd.DataFrame({"x": [0, 1, 0, 0, 1]}), y)


def test_a_group_that_enters_late_is_warned_of_until_all_start_then():
    data = make_cohort(1500).assign(entry=lambda d: 0.2 * d.z).query("entry < time")
    model = FineGray(cause=1, censoring_groups="z")
    with pytest.warns(UserWarning, match="none of a group are at risk before time 0.2"):
        model.fit(data[["z"]], target(data, "entry"))
    with pytest.warns(UserWarning, match="none of a group are at risk before time 0.2"):
        AalenJohansen().fit(data[["z"]], target(data, "entry")).test("incidence")
    data = data.assign(entry=0.2).query("entry < time")
    assert model.fit(data[["z"]], target(data, "entry")).result_.notes == ()


def test_an_early_event_that_stands_for_much_of_the_cohort_is_warned_of():
    data = make_cohort().assign(entry=0.01, time=lambda d: d.time + 0.01)
    data.loc[:2, "entry"], data.loc[0, ["time", "status"]] = 0.0, (0.005, 2)
    with pytest.warns(UserWarning, match="none of the cohort are at risk before time 0.01"):
        FineGray(cause=1).fit(data[["x"]], target(data, "entry"))


def test_rows_of_one_person_may_be_tied_by_cluster():
    data = make_cohort(tied=True).assign(cluster=lambda d: d.subject)
    cut = data.time > 0.3
    early = data[cut].assign(entry=0.0, time=0.3, status=0)
    rows = pd.concat([data.assign(entry=0.3 * cut), early], ignore_index=True)
    results = []
    for own, fields in [(data, []), (rows, ["entry", "cluster"])]:
        model = FineGray(cause=1).fit(X := own[["x", "z"]], y := target(own, *fields))
        table = standardize(model, X, y, kind="incidence", times=0.6)
        results.append(
            [*table.loc[0, ["estimate", "se"]], auc(model, X, y, 0.6).loc[0, "estimate"]]
        )
    assert_allclose(*results, rtol=1e-6)
    with pytest.raises(ValueError, match="'x' changes within subjects"):
        model.fit(X.assign(x=rows.entry), y)


def test_clusters_of_people_who_are_followed_at_different_times_are_not_persons():
    data = make_cohort().assign(
        cluster=lambda d: d.subject // 2, entry=lambda d: d.subject % 2 * 0.3
    )
    data["time"] = np.where(data.entry, data.time + 0.3, data.time.clip(upper=0.29))
    data.loc[:40, "cluster"], data.loc[:40, "entry"] = np.arange(200, 241), 0.0
    model = FineGray(cause=1).fit(data[["x"]], target(data, "entry", "cluster"))
    assert_allclose(model.coef_, FineGray(cause=1).fit(data[["x"]], target(data, "entry")).coef_)


def test_a_straggler_after_the_risk_set_has_emptied_changes_nothing():
    data = make_cohort().assign(entry=0.0)
    data.loc[data.time.idxmax(), "status"] = 1
    late = pd.concat([data, data[:1].assign(entry=8.0, time=9.0, status=2)], ignore_index=True)
    late["status"] = late.status.replace(99, 2)
    fits = [FineGray(cause=1).fit(own[["x"]], target(own, "entry")) for own in (late, late[:-1])]
    assert_allclose(*([own.coef_, own.coef_se_] for own in fits), rtol=1e-7)
