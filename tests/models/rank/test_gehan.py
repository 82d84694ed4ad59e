"""The fast pair sums against all pairs, and the unsmoothed minimum against a linear program."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from sksurvmiss.models.rank._gehan import GehanProblem, minimize_kinked
from sksurvmiss.solvers._newton import maximize
from tests.reference import literal_rank as literal

SHAPES = ["plain", "far outliers", "tied times", "all discrete", "many strata"]


def draw(shape, seed=0, n=150, n_columns=3, least_share=0.0):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n, n_columns))
    if shape == "all discrete":
        X = np.sign(X)
    log_time = 0.3 * X.sum(axis=1) + rng.normal(size=n)
    if shape == "far outliers":
        log_time[:4], X[4, 0] = [-700, -300, 400, 700], 1e4
    if shape in ("tied times", "all discrete"):
        log_time = np.round(log_time)
    share = (rng.random(n) < 0.6) * rng.uniform(least_share, 1.5, n)
    stratum = rng.integers(0, 40 if shape == "many strata" else 2, n)
    return X, log_time, rng.uniform(0.5, 2, n), share, stratum


def problem_of(X, log_time, weight, share, stratum):
    problem = GehanProblem(X, log_time, weight, share != 0, share[share != 0], stratum)
    return problem, weight[0] / problem.unit_mass[0]


@pytest.mark.parametrize("bandwidth", [0.01, 0.2, 30.0])
@pytest.mark.parametrize("coef", [[0.0, 0.0, 0.0], [0.3, -0.1, 0.5]])
@pytest.mark.parametrize("shape", SHAPES)
def test_pair_sums(shape, coef, bandwidth):
    data, coef = draw(shape, least_share=-0.5), np.array(coef)
    problem, n_pairs = problem_of(*data)
    point = problem.at(coef, bandwidth)
    expected = literal.gehan(coef, *data, bandwidth)
    for fast, slow in zip(
        (-point.value, -point.gradient, point.information), expected, strict=True
    ):
        assert_allclose(fast * n_pairs, slow, rtol=0, atol=1e-7 * np.abs(slow).max())
    assert_allclose(problem.unsmoothed(coef)[0] * n_pairs, literal.unsmoothed_loss(coef, *data))


@pytest.mark.parametrize("shape", SHAPES)
def test_sensitivity(shape):
    X, log_time, weight, share, stratum = data = draw(shape, n=60, least_share=-0.5)
    (problem, n_pairs), coef = problem_of(*data), np.array([0.3, -0.1, 0.5])
    sensitivity = problem.at(coef, 0.2).gradient_sensitivity()
    nudge, events = np.random.default_rng(1).normal(size=len(X)), share != 0

    def equation(weight, share):
        return literal.gehan(coef, X, log_time, weight, share, stratum, 0.2)[1] / -n_pairs

    # Central differences are exact, as the equation is quadratic in the weights.
    by_weight = equation(weight * (1 + nudge), share) - equation(weight * (1 - nudge), share)
    assert_allclose(nudge @ sensitivity.weight, by_weight / 2, rtol=1e-7)
    assert_allclose(nudge[events] @ sensitivity.share, equation(weight, nudge * events), rtol=1e-7)


@pytest.mark.parametrize("n_columns", [1, 2, 6])
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("shape", [shape for shape in SHAPES if shape != "far outliers"])
def test_unsmoothed_minimum(shape, seed, n_columns):
    data = draw(shape, seed, n=70, n_columns=n_columns)
    problem, _ = problem_of(*data)
    start = maximize(lambda coef: problem.at(coef, 0.3), problem.at(np.zeros(n_columns), 0.3)).point
    coef, converged = minimize_kinked(
        problem.unsmoothed, start.coef, start.inverse_information, 1e-11
    )
    assert converged
    assert_allclose(coef, literal.unsmoothed_estimate(*data), atol=1e-7)


@pytest.mark.parametrize(("seed", "n_columns"), [(15, 2), (49, 2), (62, 2), (133, 6)])
def test_a_valley_so_level_that_rounding_hides_the_gain_of_a_step(seed, n_columns):
    test_unsmoothed_minimum("plain", seed, n_columns)


def test_a_loss_without_a_floor_is_reported():
    _, converged = minimize_kinked(lambda x: (-x[0], -np.ones(1)), np.zeros(1), np.eye(1), 1e-8)
    assert not converged
