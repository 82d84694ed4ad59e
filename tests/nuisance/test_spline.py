import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit
from scipy.stats import rankdata

from sksurvmiss.nuisance import SplineLogisticRegression
from tests.reference import literal


def draw(n):
    rng = np.random.default_rng(0)
    X = np.column_stack([rng.random(n), rng.normal(size=n)])
    chance = expit(2 * np.sin(6 * X[:, 0]) + X[:, 1])
    return X, rng.random(n) < chance, chance


def test_it_follows_a_wave_in_time():
    X, y, chance = draw(5000)
    model = SplineLogisticRegression().fit(X, y)
    assert np.abs(model.predict_proba(X)[:, 1] - chance).mean() < 0.02


def test_it_spans_the_truncated_power_basis_of_a_natural_spline():
    X, y, _ = draw(300)
    rank = (rankdata(X[:, 0]) - 1) / (len(X) - 1)
    first, second, third = (np.maximum(rank - k, 0) ** 3 / (1 - k) for k in (0, 1 / 3, 2 / 3))
    features = np.column_stack([rank, first - third, second - third, X[:, 1]])
    everyone = np.ones(len(X), dtype=bool)
    expected = literal.class_probabilities(features, y, everyone, everyone)
    model = SplineLogisticRegression(n_terms=3, alpha=0).fit(X, y)
    assert_allclose(model.predict_proba(X), expected, atol=1e-8)


@pytest.mark.parametrize(("n_rare", "n_terms"), [(5, 1), (20, 2), (79, 3), (200, 4)])
def test_it_has_fewer_terms_when_a_class_is_small(n_rare, n_terms):
    X, _, _ = draw(500)
    assert SplineLogisticRegression().fit(X, np.arange(500) < n_rare).n_terms_ == n_terms


def test_one_time_for_all_is_no_obstacle():
    X, y, _ = draw(300)
    X[:, 0] = 1
    model = SplineLogisticRegression().fit(X, y)
    assert_allclose(model.predict_proba(X)[:, 1].mean(), y.mean())


def bent(n, strength, is_cause=True):
    """Return a frame and labels whose log-odds hold a product of time and x, and a square."""
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"time": rng.random(n), "x": rng.normal(size=n), "rare": np.arange(n) < 20})
    X.attrs["is_cause"] = is_cause
    chance = expit(X.x + strength * (2 * (X.time - 0.5) * X.x - 0.4 * X.x**2))
    return X, rng.random(n) < chance, chance


def test_products_grow_with_the_known_events_that_ask_for_them():
    counts = [SplineLogisticRegression().fit(*bent(n, 2)[:2]).n_products_ for n in (100, 400, 4000)]
    assert counts[0] == 0 < counts[1] < counts[2] == 5  # none with the rare level
    assert SplineLogisticRegression().fit(*bent(4000, 0)[:2]).n_products_ == 0
    assert SplineLogisticRegression().fit(*bent(4000, 1, is_cause=False)[:2]).n_products_ == 0
    assert SplineLogisticRegression(n_products=2).fit(*bent(4000, 0)[:2]).n_products_ == 2


def test_products_recover_bent_log_odds_in_any_units():
    X, y, chance = bent(20_000, 1)
    fitted = SplineLogisticRegression().fit(X, y).predict_proba(X)[:, 1]
    plain = SplineLogisticRegression(n_products=0).fit(X, y).predict_proba(X)[:, 1]
    assert np.abs(fitted - chance).mean() < 0.01 < 0.05 < np.abs(plain - chance).mean()
    moved = X.assign(x=1000 - 7 * X.x)
    again = SplineLogisticRegression().fit(moved, y).predict_proba(moved)[:, 1]
    assert np.abs(again - fitted).max() < 1e-3


def test_a_factor_with_many_levels_leaves_room_for_products():
    X, y, _ = bent(4000, 1)
    wide = X.assign(**{f"site {at}": X.index % 45 == at for at in range(1, 45)})
    assert SplineLogisticRegression().fit(wide, y).n_products_ == 5
