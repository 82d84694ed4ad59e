"""A bare estimator's resamples, which skip the reading of X and y, against whole fits."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.pipeline import make_pipeline

from sksurvmiss import CauseSpecificCox, bootstrap
from tests.cohorts import event_target, make_cohort, target
from tests.common.cases import each_case


def both_ways(model, X, y, **options):
    """A Pipeline is refitted whole."""
    options = {"n_resamples": 2, "random_state": 0} | options
    return (bootstrap(own, X, y, **options) for own in (model, make_pipeline(model)))


@each_case()
@pytest.mark.filterwarnings("ignore:.*resamples")
def test_every_estimator(case):
    bare, whole = both_ways(case.estimator, *case.inputs(case.data()))
    assert_allclose(bare.replicates, whole.replicates, atol=1e-7)


@pytest.mark.parametrize("fields", [("subject",), ("subject", "cluster")])
def test_subjects_of_several_rows_with_weights(fields, monkeypatch):
    data = make_cohort()
    middle = data.time / 2
    data = pd.concat([data.assign(entry=middle), data.assign(entry=0, time=middle, status=0)])
    model = CauseSpecificCox(alpha=5.0, informative_cluster_size="cluster" in fields)
    fits, fit = [], CauseSpecificCox.fit

    def counted(self, X, y, sample_weight=None):
        fits.append(self)
        return fit(self, X, y, sample_weight)

    monkeypatch.setattr(CauseSpecificCox, "fit", counted)
    X, y = data[["x", "z"]], target(data, "entry", *fields)
    bare, whole = both_ways(model, X, y, sample_weight=data.weight, n_resamples=3)
    assert_allclose(bare.replicates, whole.replicates, atol=1e-9)
    assert len(fits) == 1 + (1 + 3)


def test_a_subclass_keeps_its_own_fit():
    class InTenths(CauseSpecificCox):
        def fit(self, X, y, sample_weight=None):
            return super().fit(X / X.std() / 10, y, sample_weight)

    data = make_cohort()
    bare, whole = both_ways(InTenths(), data[["x"]], event_target(data))
    assert_allclose(bare.replicates, whole.replicates)


@pytest.mark.parametrize("alpha", [0.0, 1.0])
def test_a_level_that_is_not_drawn_fails_alike(alpha):
    data = make_cohort()
    rare = data.index.isin(data.index[data.status > 0][:2])
    X = data[["x"]].assign(arm=np.where(rare, "rare", data.site))
    with pytest.warns(UserWarning, match="resamples"):
        bare, whole = both_ways(
            CauseSpecificCox(alpha=alpha), X, event_target(data), n_resamples=20
        )
    assert bare.n_failed == whole.n_failed > 0
    assert dict(bare.failures) == dict(whole.failures)
    assert_allclose(bare.replicates, whole.replicates, atol=1e-9)
