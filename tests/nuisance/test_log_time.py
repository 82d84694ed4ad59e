"""The default covariate model is least squares on log time."""

import numpy as np
from numpy.testing import assert_allclose

from sksurvmiss.nuisance import LogTimeRegression


def test_weights_are_repeated_rows():
    rng = np.random.default_rng(0)
    X, y, count = rng.exponential(size=(40, 3)), rng.normal(size=(40, 2)), rng.integers(1, 4, 40)
    X[0, 0] = 0
    design = np.column_stack([np.log(X[:, 0].clip(X[1:, 0].min() / 2)), X[:, 1:], np.ones(40)])
    expected = design @ np.linalg.lstsq(design.repeat(count, 0), y.repeat(count, 0))[0]
    assert_allclose(LogTimeRegression().fit(X, y, count).predict(X), expected)
