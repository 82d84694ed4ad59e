"""The validation set, and what stands in for the values outside it."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone

from sksurvmiss import AuxiliaryCox, CauseSpecificCox, make_target
from tests.cohorts import event_target, make_cohort, target, with_validation

DATA = with_validation(make_cohort())
X, Y = DATA[["v", "x", "proxy"]], event_target(DATA)
MODEL = AuxiliaryCox(auxiliary="proxy")


def test_the_comparators():
    known = X.v.notna()
    naive = CauseSpecificCox().fit(X[["v", "x"]].fillna({"v": X.proxy}), Y)
    alone = CauseSpecificCox().fit(X[["v", "x"]][known], Y[known])
    for method, expected in {"naive": naive, "complete_case": alone}.items():
        model = clone(MODEL).set_params(method=method).fit(X, Y)
        pd.testing.assert_frame_equal(model.summary(), expected.summary())
        assert np.isfinite(model.predict(X)).all()
        assert model.smoother_ is None


def test_a_competing_cause_censors_the_hazard_of_the_one_fitted():
    model = clone(MODEL).set_params(cause=2).fit(X, target(DATA, status="full_status"))
    alone = clone(MODEL).fit(X, make_target(DATA.time, DATA.full_status == 2))
    pd.testing.assert_frame_equal(model.summary(), alone.summary())
    assert_allclose(
        *(m.predict_cumulative_hazard_function(X[:3], times=[0.5]) for m in (model, alone))
    )


def test_validation_that_depends_on_the_cause_warns():
    data = with_validation(make_cohort(1500))
    frame = data[X.columns].assign(v=data.v.mask((data.full_status == 2) & (data.index % 4 > 0)))
    with pytest.warns(UserWarning, match="clearly depends on the outcome"):
        clone(MODEL).set_params(cause=1).fit(frame, target(data, status="full_status"))
