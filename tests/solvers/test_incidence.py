import numpy as np
from numpy.testing import assert_allclose

from sksurvmiss.solvers._incidence import incidence_jumps, monotone_jumps


def test_lost_survival_is_split_in_proportion_to_the_jumps():
    jumps = np.log([[2, 4], [1, 1], [1, 2]])  # survival falls to 1/8, stays, then halves
    expected = [[7 / 24, 14 / 24], [0, 0], [0, 1 / 16]]
    assert_allclose(incidence_jumps(jumps), expected)


def test_a_falling_baseline_becomes_its_isotonic_fit_floored_at_zero():
    cumulative = np.array([-1.0, 3, 1, 4])
    assert_allclose(np.cumsum(monotone_jumps(np.diff(cumulative, prepend=0))), [0, 2, 2, 4])
