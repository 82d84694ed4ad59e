"""`wald_test` takes columns, and says so when it is given anything else."""

import numpy as np
import pandas as pd
import pytest

from sksurvmiss import AalenJohansen, CauseSpecificCox, TwoPhaseCox
from sksurvmiss.model_selection import FocusedSelector
from tests.cohorts import event_target, make_cohort

DATA = make_cohort()
X, Y = DATA[["x", "z", "marker"]], event_target(DATA)
FITS = [CauseSpecificCox().fit(X, Y), TwoPhaseCox().fit(X, Y)]


@pytest.mark.parametrize("model", FITS)
@pytest.mark.parametrize(
    "weights",
    [
        {"x": 1, "z": -1},
        pd.Series({"x": 1, "z": 0}),
        [1.0, -1.0, 0.0],
        0.5,
        [[1, -1, 0]],
        np.eye(3, dtype=int),
        pd.DataFrame([{"x": 1, "z": -1}]),
        [1, 0, 0],
        np.array([2, -1]),
    ],
)
def test_weights_are_refused(model, weights):
    with pytest.raises(ValueError, match=r"takes columns.*not the weights of a contrast"):
        model.wald_test(weights)


@pytest.mark.parametrize("model", FITS)
@pytest.mark.parametrize(
    "columns", [[1, -1], np.array([2, 1]), range(1, 3), [False, True, True], ["z", "marker", "z"]]
)
def test_other_integers_stay_positions(model, columns):
    expected = model.coef_[1:] @ np.linalg.solve(model.coef_cov_[1:, 1:], model.coef_[1:])
    statistic, _, dof, _ = model.wald_test(columns).iloc[0]
    assert statistic == pytest.approx(expected * dof / (2 * dof + 2))


@pytest.mark.parametrize("columns", [None, "z"])
def test_a_model_without_covariates_says_so(columns):
    with pytest.raises(ValueError, match=r"AalenJohansen has no effect to test.*CauseSpecificCox"):
        AalenJohansen().fit(X[["z"]], Y).wald_test(columns)
    with pytest.raises(ValueError, match=r"This model has no covariates\.$"):
        FocusedSelector(AalenJohansen(), optional="z", criterion="aic").fit(X[["z"]], Y)


def test_columns_from_a_generator():
    assert FITS[0].wald_test(name for name in "xz").equals(FITS[0].wald_test(["x", "z"]))
