"""Cutting follow-up, by hand and by what must not change."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from sksurvmiss import CauseSpecificCox, make_target, split_follow_up
from tests.cohorts import make_cohort, target

DATA = make_cohort(tied=True)


def test_a_case_worked_by_hand():
    X = pd.DataFrame({"arm": ["a", "b", "c"]}, index=[7, 8, 9])
    y = make_target(
        [0.1 + 0.2, 2, 0.9],
        cause=["x", "none", "?"],
        censored="none",
        unknown="?",
        entry=[0, 0.3, 0.1],
    )
    cut, y = split_follow_up(X, y, [1, 0.3, 0.3])
    assert cut.index.tolist() == [7, 8, 8, 9, 9]
    assert cut.to_dict("list") == {"arm": list("abbcc"), "period": [0, 1, 2, 0, 1]}
    assert_allclose([y["entry"], y["time"]], [[0, 0.3, 1, 0.1, 0.3], [0.3, 1, 2, 0.3, 0.9]])
    assert y[["event", "cause_known", "subject"]].tolist() == [
        (True, True, 0), (False, False, 1), (False, False, 1), (False, False, 2), (True, False, 2)
    ]  # fmt: skip


@pytest.mark.parametrize("fields", [(), ("entry", "cluster", "weight"), ("subject",)])
def test_a_fit_stays_as_it_was_even_after_two_cuts(fields):
    X, y = DATA[["x", "z"]], target(DATA, *fields)
    expected = CauseSpecificCox().fit(X, y).summary()[["coef", "se"]]
    for times in ([0.2, 0.5, 99], [0.25]):
        X, y = split_follow_up(X[["x", "z"]], y, times)
    assert_allclose(CauseSpecificCox().fit(X[["x", "z"]], y).summary()[["coef", "se"]], expected)


def test_an_array_gets_names():
    X, y = split_follow_up(DATA[["x"]].to_numpy(), target(DATA), [0.5])
    assert CauseSpecificCox(strata="period").fit(X, y).coef_.shape == (2, 1)


@pytest.mark.parametrize(
    ("column", "time", "cuts", "message"),
    [
        ("period", 1, [0.5], "has a column 'period'"),
        ("x", 1, [0, 0.5], "must be after 0"),
        ("x", 0, [0.5], "`time` is 0 in 1 row"),
        ("x", 1, [np.nan], "`times`"),
    ],
)
def test_refusals(column, time, cuts, message):
    with pytest.raises(ValueError, match=message):
        split_follow_up(pd.DataFrame({column: [1, 2]}), make_target([time, 2], [1, 0]), cuts)
