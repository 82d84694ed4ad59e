from types import SimpleNamespace

import numpy as np
from numpy.testing import assert_allclose

from sksurvmiss.solvers._newton import maximize


def climb(value, slope, curvature, start):
    """Maximise a sum of functions of one coefficient each."""

    def evaluate(coef):
        return SimpleNamespace(
            coef=coef,
            value=value(coef).sum(),
            gradient=slope(coef),
            information=-np.diag(curvature(coef)),
        )

    return maximize(evaluate, evaluate(np.array(start, dtype=float)))


def test_it_converges_where_full_steps_would_not():
    found = climb(
        lambda b: -np.hypot(1, b - 3),
        lambda b: (3 - b) / np.hypot(1, b - 3),
        lambda b: -(np.hypot(1, b - 3) ** -3),
        start=[0, 10],
    )
    assert_allclose(found.point.coef, 3)
    assert not found.unsettled.any()


def test_it_climbs_out_of_a_convex_region():
    found = climb(np.sin, np.cos, lambda b: -np.sin(b), start=[-0.5])
    assert_allclose(found.point.coef, np.pi / 2)
    assert not found.unsettled.any()


def test_a_minimum_is_not_reported_as_settled():
    assert climb(np.cos, lambda b: -np.sin(b), lambda b: -np.cos(b), start=[np.pi]).unsettled.all()


def test_only_the_coefficient_that_runs_away_is_unsettled():
    slope = np.array([0.0, 2.0])
    found = climb(
        lambda b: slope * b - np.exp(b), lambda b: slope - np.exp(b), lambda b: -np.exp(b), [0, 0]
    )
    assert found.unsettled.tolist() == [True, False]
    assert_allclose(found.point.coef[1], np.log(2))
