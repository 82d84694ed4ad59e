"""A column that changes within subjects is imputed once a visit, however its rows are cut."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sksurvmiss import CauseSpecificCox, MultipleImputation, make_target
from sksurvmiss.core._sample import read_outcome
from sksurvmiss.imputation._columns import Column
from sksurvmiss.imputation._variables import visits


def followed(n_pieces, *, is_binary, n=500):
    """Give three yearly visits, each cut into pieces that say nothing new, in shuffled order."""
    rng = np.random.default_rng(0)
    x = rng.multivariate_normal(np.zeros(3), 0.6 ** np.abs(np.arange(3) - np.c_[:3]), n)
    x = 1.5 * (x > 0) if is_binary else x
    wait = rng.exponential(4 * np.exp(-x))
    time = np.where(wait < 1, wait + np.arange(3), np.inf).min(axis=1)
    seen = np.where(rng.random(x.shape) < 0.4, np.nan, x)
    who, piece = np.nonzero(time[:, None] > np.arange(3 * n_pieces) / n_pieces)
    rows = pd.DataFrame({"who": who, "visit": piece // n_pieces, "start": piece / n_pieces})
    rows["stop"], rows["x"] = np.minimum(time[who], (piece + 1) / n_pieces), seen[who, rows.visit]
    rows = rows.sample(frac=1, random_state=0, ignore_index=True)
    y = make_target(rows.stop, rows.stop == time[rows.who], entry=rows.start, subject=rows.who)
    return rows, y


@pytest.mark.parametrize("is_binary", [False, True])
@pytest.mark.parametrize("n_pieces", [1, 2, 7])
def test_the_visits_are_found(n_pieces, is_binary):
    rows, y = followed(n_pieces, is_binary=is_binary)
    visit, first = visits(Column.of_numbers(rows.x, "x"), read_outcome(y))
    assert_array_equal(visit, rows.groupby(["who", "visit"]).ngroup())
    assert_array_equal(rows.start[first], rows.visit[first])


def test_uneven_visits_that_are_not_cut_stay_as_they_are():
    rows, _ = followed(1, is_binary=True)
    pace = np.random.default_rng(1).uniform(0.7, 1.3, 500)[rows.who]
    y = make_target(rows.stop * pace, rows.stop < 1, entry=rows.start * pace, subject=rows.who)
    assert len(visits(Column.of_numbers(rows.x, "x"), read_outcome(y))[1]) == len(rows)


@pytest.mark.parametrize("is_binary", [False, True])
def test_finer_rows_give_the_same_effect(is_binary):
    fits = []
    for n_pieces in (1, 5):
        rows, y = followed(n_pieces, is_binary=is_binary)
        model = MultipleImputation(CauseSpecificCox(), n_imputations=20, random_state=0)
        fits.append(model.fit(rows[["x"]], y))
    assert (model.completed(0).x.groupby([rows.who, rows.visit]).nunique() == 1).all()
    assert_allclose(fits[1].coef_, fits[0].coef_, atol=0.5 * fits[0].coef_se_[0])


@pytest.mark.parametrize("is_shared", [False, True])
def test_cuts_are_told_from_an_uneven_schedule(is_shared):
    """The cuts are at the same times for all, or at each person's own."""
    rows, _ = followed(4, is_binary=True)
    power = np.random.default_rng(1).uniform(0.8, 1.2, 500)[rows.who] ** (not is_shared)
    start, stop = (
        np.interp(rows.visit + (own - rows.visit) ** power, range(4), [0, 0.25, 0.5, 3])
        for own in (rows.start, rows.stop)
    )
    y = make_target(stop, stop == 3, entry=start, subject=rows.who)
    visit = visits(Column.of_numbers(rows.x, "x"), read_outcome(y))[0]
    assert_array_equal(visit, rows.groupby(["who", "visit"]).ngroup())


def test_a_level_that_changes_within_subjects_only_in_some_sweeps():
    """Only imputed rows move into or out of it, and a fixed column's model must outlast that."""
    rows, y = followed(1, is_binary=True)
    rng = np.random.default_rng(1)
    grade = pd.Series(rng.choice(["a", "b"], len(rows)), dtype=object).mask(rows.who < 150, "c")
    fixed = np.where(rng.random(500) < 0.8, rng.normal(size=500), np.nan)[rows.who]
    is_lost = rows.index.isin(rows.query("who >= 150 and visit == 1").index)
    X = pd.DataFrame({"grade": grade.mask(is_lost), "fixed": fixed})
    model = MultipleImputation(CauseSpecificCox(), n_imputations=8, random_state=0).fit(X, y)
    assert (model.completed(0).fixed.groupby(rows.who).nunique() == 1).all()
