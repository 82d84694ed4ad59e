"""The arithmetic of estimates, against numerical derivatives."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from sksurvmiss.core._estimate import Estimate

RNG = np.random.default_rng(0)
VALUES, INFLUENCES, MIX = RNG.uniform(1, 2, (2, 9)), RNG.normal(size=(2, 30, 9)), RNG.random((3, 9))


def apply(name, value):
    return getattr(value, name)() if isinstance(value, Estimate) else getattr(np, name)(value)


@pytest.mark.parametrize("n_cells", [30, 2**30], ids=["one block", "several blocks"])
@pytest.mark.parametrize(
    "formula",
    [
        lambda a, b: a + b,
        lambda a, b: a - 2 * b - 1,
        lambda a, b: 1 - a * b,
        lambda a, b: a / b + a / 3 + 2 / b,
        lambda a, b: MIX[0] * apply("exp", -a) + apply("log", b),
        lambda a, b: MIX @ (a * a),
        lambda a, b: a[2:8] * b[np.array([8, 0, 3, 3, 1, 5])],
        lambda a, b: a[::-2] + b[::2],
    ],
)
def test_a_formulas_influence_is_its_derivative(formula, n_cells):
    a, b = (
        Estimate(value, lambda block, own=own: own[:, block], 29, n_cells)
        for value, own in zip(VALUES, INFLUENCES, strict=True)
    )
    steps = 1e-6 * INFLUENCES.swapaxes(0, 1)
    slopes = np.array([formula(*(VALUES + h)) - formula(*(VALUES - h)) for h in steps]) / 2e-6
    result = formula(a, b)
    assert_allclose(result.value, formula(*VALUES))
    assert_allclose(result.cov, slopes.T @ slopes, atol=1e-6)
    assert_allclose(result.se, np.linalg.norm(slopes, axis=0))
