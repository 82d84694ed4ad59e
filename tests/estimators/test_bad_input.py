"""Errors and warnings of `CauseSpecificCox`."""

import numpy as np
import pytest
from sklearn.exceptions import ConvergenceWarning

from sksurvmiss import CauseSpecificCox, make_target
from tests.cohorts import UNKNOWN, make_cohort, target

DATA = make_cohort()
X, Y, COMPLETE = DATA[["x", "z"]], target(DATA), target(DATA, status="full_status")


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"method": "mice"}, "`method` must be one of 'imputation'"),
        ({"ties": "exact"}, "`ties` must be one of"),
        ({"variance": "robust"}, "`variance` must be one of"),
        ({"alpha": -1}, "`alpha` must be a finite number of at least 0"),
        ({"cause": 3}, "`cause` names 3, but no event of that cause was seen.* Choose among 1, 2"),
        ({"cause_columns": {"1": ["x"]}}, "`cause_columns` names '1', but no event"),
        ({"cause_columns": ["x"]}, "`cause_columns` must map causes to columns"),
        ({"cause_columns": {1: "z"}, "strata": "z"}, "replicates have no coefficient"),
        ({"informative_cluster_size": True}, "needs clusters"),
    ],
)
def test_bad_parameters(parameters, message):
    with pytest.raises(ValueError, match=message):
        CauseSpecificCox(**parameters).fit(X, Y)


def edited(field, value):
    y = Y.copy()
    y[field][0] = value
    return y


@pytest.mark.parametrize(
    ("y", "message"),
    [
        (target(DATA.assign(status=0)), "`y` has no events"),
        (
            target(DATA.assign(status=UNKNOWN * (DATA.status > 0))),
            "No event in `y` has a known cause",
        ),
        (target(DATA.assign(cluster="only"), "cluster"), "one `cluster` or subject only"),
        (target(DATA.assign(weight=0), "weight"), "Every weight is zero"),
        (edited("time", -1), "`time` is negative"),
        (DATA.time, "`y` must be a survival target.*make_target"),
    ],
)
def test_bad_targets(y, message):
    with pytest.raises(ValueError, match=message):
        CauseSpecificCox().fit(X, y)


@pytest.mark.parametrize(
    ("frame", "strata", "message"),
    [
        (X.assign(year=2020.1), None, "Column 'year' is constant"),
        (X.assign(site="north"), None, "Column 'site' is constant"),
        (X.assign(w=DATA.marker, s=2 * X.x - X.z), None, "Columns 'x', 'z', 's' are collinear"),
        (X.assign(copy=X.z), "copy", "'z' is constant .* within each stratum"),
    ],
)
@pytest.mark.parametrize("method", ["imputation", "aipw"])
def test_columns_without_information(frame, strata, message, method):
    with pytest.raises(ValueError, match=message):
        CauseSpecificCox(method=method, strata=strata).fit(frame, Y)


def test_a_penalty_shares_an_effect_between_collinear_columns():
    coef = CauseSpecificCox(alpha=1.0).fit(X.assign(copy=X.x), Y).coef_
    np.testing.assert_allclose(coef[:, 0], coef[:, 2])


def test_an_infinite_coefficient_is_named():
    frame = X.assign(spared=(DATA.full_status != 2) & (DATA.subject < 60))
    with pytest.warns(ConvergenceWarning, match="'spared' for cause 2 did not converge"):
        model = CauseSpecificCox().fit(frame, COMPLETE)
    assert np.isnan(model.coef_se_).tolist() == [[False] * 3, [False, False, True]]
    assert "'spared'" in model.summary().attrs["notes"][0]
    assert np.isfinite(CauseSpecificCox(alpha=1.0).fit(frame, COMPLETE).coef_se_).all()


def test_a_column_that_orders_the_events_is_named():
    with pytest.warns(ConvergenceWarning, match="'leak'"):
        CauseSpecificCox().fit(X.assign(leak=-DATA.time), make_target(DATA.time, Y["event"]))


def test_an_effect_that_only_the_cause_model_keeps_finite_is_named():
    frame = X.assign(spared=(DATA.status != 2) & (DATA.subject < 60))
    with pytest.warns(ConvergenceWarning, match="'spared=1' is known to have cause 2"):
        CauseSpecificCox().fit(frame, Y)


def test_a_level_within_one_cluster_is_named():
    data = DATA.assign(cluster=DATA.subject.clip(lower=60))
    with pytest.warns(UserWarning, match="'first=1' occurs in one cluster only"):
        CauseSpecificCox().fit(X.assign(first=data.cluster == 60), target(data, "cluster"))


def test_a_jackknife_refit_that_fails_is_named():
    status = DATA.status.mask(DATA.subject == 0, 3)
    y = target(DATA.assign(status=status, cluster=DATA.subject % 5), "cluster")
    with pytest.raises(ValueError, match=r"without cluster 0\. No event of cause 3"):
        CauseSpecificCox(variance="jackknife", alpha=1.0).fit(X, y)


def test_several_causes_need_one_named_for_a_risk_score():
    model = CauseSpecificCox().fit(X, Y)
    with pytest.raises(ValueError, match="Set `cause`"):
        model.predict(X)
    with pytest.raises(ValueError, match="Set `cause`"):
        model.score(X, Y)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"columns": "age"}, "`columns` names the column 'age'"),
        ({"cause": 7}, "no event of that cause"),
        ({"columns": "z", "cause": 1}, "no effect to test"),
        ({"equal_across_causes": True}, "each have all the tested columns"),
    ],
)
def test_bad_wald_tests(arguments, message):
    with pytest.raises(ValueError, match=message):
        CauseSpecificCox(cause_columns={1: "x"}).fit(X, Y).wald_test(**arguments)
