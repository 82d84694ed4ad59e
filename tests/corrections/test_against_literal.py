"""Agreement with literal versions of the equations, and with a case worked by hand."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from sksurvmiss import CauseSpecificCox, make_target
from tests.cohorts import UNKNOWN, logistic, make_cohort, target
from tests.reference import literal


@pytest.mark.parametrize("alpha", [0.0, 3.0])
@pytest.mark.parametrize("method", ["imputation", "ipw", "aipw"])
def test_three_causes_with_every_feature(method, alpha):
    data = make_cohort(n_causes=3, tied=True)
    model = CauseSpecificCox(
        method=method,
        cause_model=logistic(),
        missingness_model=logistic(),
        auxiliary="marker",
        strata="site",
        informative_cluster_size=True,
        alpha=alpha,
    ).fit(data[["x", "z", "marker", "site"]], target(data, "entry", "cluster", "weight"))

    weight = (data.weight / data.groupby("cluster").x.transform("size")).to_numpy()
    weight = weight / weight.mean()
    south, time = (data.site == "south").to_numpy(), data.time.to_numpy()
    features = np.column_stack([data[["time", "x", "z", "marker"]], south])
    shares = literal.event_shares(method, features, data.status.to_numpy(), UNKNOWN, weight)
    rows = (data[["x", "z"]].to_numpy(), time, data.entry.to_numpy(), south, weight)
    profile = data[:1].assign(x=0.0, z=0, site="south")
    for k, share in enumerate(shares.T):
        coef, jump = literal.cox(*rows, share, alpha)
        assert_allclose(model.coef_[k], coef, rtol=1e-7)
        if method != "aipw":  # whose baseline is then made monotone
            hazard = model.predict_cumulative_hazard_function(profile, times=0.5, cause=k + 1)
            assert_allclose(hazard, jump[south & (time <= 0.5)].sum(), rtol=1e-7)


def test_complete_case_is_the_fit_without_the_unknown_rows():
    data = make_cohort()
    kept = data[data.status != UNKNOWN]
    model = CauseSpecificCox(method="complete_case", informative_cluster_size=True)
    expected = CauseSpecificCox(informative_cluster_size=True)
    model.fit(data[["x", "z"]], target(data, "cluster"))
    expected.fit(kept[["x", "z"]], target(kept, "cluster"))
    assert_allclose(model.summary(), expected.summary(), rtol=1e-10)


def test_known_sampling_probabilities_replace_the_missingness_model():
    data = make_cohort().assign(sampling_probability=lambda d: 0.5 + 0.3 * d.z)
    X, zeros = data[["x", "z"]].to_numpy(), np.zeros(len(data))
    model = CauseSpecificCox(method="ipw").fit(X, target(data, "sampling_probability"))
    share = ((data.status == 1) / data.sampling_probability).to_numpy()
    coef, _ = literal.cox(X, data.time.to_numpy(), zeros, zeros, zeros + 1, share)
    assert_allclose(model.coef_[0], coef, rtol=1e-7)
    assert model.missingness_model_ is None


@pytest.mark.filterwarnings("ignore:Each of .x0=0. occurs in one subject")
def test_three_subjects_by_hand():
    # The likelihood is r / (2r + 1) * 1 / (r + 1), which is largest at r = 1 / sqrt(2).
    model = CauseSpecificCox().fit([[1], [0], [1]], make_target([0, 2, 3], [1, 1, 0]))
    r = 2**-0.5
    first, second = 1 / (2 * r + 1), 1 / (r + 1)
    assert_allclose(model.coef_, [np.log(r)])
    assert_allclose(
        model.predict_cumulative_hazard_function([[0]], times=[0, 1, 2, 3]),
        [[first, first, first + second, first + second]],
    )
