"""Data on which a plain fit would give a wrong number in silence."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit

from sksurvmiss import CauseSpecificCox, make_target, predict_curves
from sksurvmiss.inference._curves import limits
from sksurvmiss.nuisance import SplineLogisticRegression
from tests.cohorts import UNKNOWN, make_cohort, target


@pytest.mark.parametrize("role", ["strata", "auxiliary"])
def test_a_group_with_no_known_cause(role):
    data = make_cohort()
    data.loc[(data.site == "south") & (data.status > 0), "status"] = UNKNOWN
    with pytest.warns(UserWarning, match="No event with 'site=south' has a known cause"):
        CauseSpecificCox(**{role: "site"}).fit(data[["x", "site"]], target(data))


def test_strata_whose_baselines_differ_in_shape():
    rng, n = np.random.default_rng(0), 8000
    X = pd.DataFrame({"x": rng.normal(size=n), "site": rng.integers(0, 2, n)})
    shape = np.where(X.site == 1, 2, 0.7)
    first = (rng.exponential(size=n) / np.exp(0.5 * X.x)) ** (1 / shape)
    latent = np.array([np.full(n, 2), first, rng.exponential(size=n) ** (1 / (2.7 - shape))])
    status = np.where(
        (latent.argmin(axis=0) > 0) & (rng.random(n) < 0.45), 9, latent.argmin(axis=0)
    )
    y = make_target(latent.min(axis=0), cause=status, unknown=9)

    def error_in_se(cause_model):
        model = CauseSpecificCox(strata="site", cause_model=cause_model).fit(X, y)
        profile = pd.DataFrame({"x": [0], "site": 1})
        curve = predict_curves(model, profile, kind="cumulative_hazard", times=[0.3]).iloc[0]
        return abs(curve.estimate - 0.3**2) / curve.se

    assert error_in_se(None) == error_in_se(SplineLogisticRegression()) < 3
    assert error_in_se(SplineLogisticRegression(by=None, n_products=0)) > 5


def test_a_saturated_cause_model_has_nothing_to_test():
    rng, n = np.random.default_rng(0), 1000
    X, time = rng.normal(size=(n, 1)), rng.integers(1, 5, n)
    cause = np.where(rng.random(n) < 0.3, 9, 1 + (rng.random(n) < expit(time - 2.5)))
    model = CauseSpecificCox().fit(X, make_target(time, cause=cause, censored=[], unknown=9))
    with pytest.raises(ValueError, match="only 4 values, which the cause model fits exactly"):
        model.cause_model_test()


def test_rare_causes_and_levels():
    data = make_cohort()
    events = data.index[data.full_status > 0]
    data.loc[events[:4], "full_status"] = 3
    model = CauseSpecificCox().fit(data[["x"]], target(data, status="full_status"))
    with pytest.warns(UserWarning, match="Fewer than 10 subjects carry the events for cause 3"):
        model.summary()

    y = make_target(data.time, data.full_status > 0)
    model = CauseSpecificCox().fit(data[["x"]].assign(rare=data.index.isin(events[:4])), y)
    with pytest.warns(UserWarning, match="information on 'rare' comes.*'small_sample'"):
        model.summary()
    with pytest.warns(UserWarning, match="'rare=1' occurs in one subject only"):
        CauseSpecificCox().fit(data[["x"]].assign(rare=data.index == events[0]), y)


def test_ipw_with_heavy_efron_ties():
    model, data = CauseSpecificCox(method="ipw", ties="efron"), make_cohort(tied=True)
    with pytest.warns(UserWarning, match="only part of Efron's correction"):
        model.fit(data[["x"]], target(data))
    data = make_cohort()
    assert model.fit(data[["x"]], target(data)).summary().attrs["notes"] == []


def test_an_uncertain_estimate_on_a_bound_keeps_an_interval():
    bounds = limits("survival", np.array([0.0, 1.0, 1.0]), np.array([0.1, 0.2, 0.0]))
    assert_allclose(bounds, [[0, 0.8, 1], [0.1, 1, 1]])


def test_curves_end_with_their_stratum():
    data = make_cohort()
    end = np.where(data.site == "south", 0.3, np.inf)
    X, y = data[["x", "site"]], make_target(np.minimum(data.time, end), data.time < end)
    model, south = CauseSpecificCox(strata="site").fit(X, y), X[X.site == "south"][:1]
    assert predict_curves(model, south, kind="survival").time.max() == 0.3
    with pytest.warns(UserWarning, match="follow-up ends at 0.3"):
        model.predict_survival_function(south, times=[0.5])
    model.fit(X, y, sample_weight=X.site == "north")
    with pytest.raises(ValueError, match="'south', not seen in `fit`"):
        model.predict_survival_function(south)


def test_a_shift_with_no_unknown_cause():
    data = make_cohort()
    with pytest.warns(UserWarning, match="`cause_shift` has no effect, since every cause is known"):
        CauseSpecificCox(cause=1, cause_shift=1).fit(
            data[["x"]], target(data, status="full_status")
        )
