"""Every route to the kernel sums against all pairs."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from sksurvmiss.solvers._kernel_sums import box_sums, direct_sums, kernel_sums, window_sums
from sksurvmiss.solvers._kernels import KERNELS, Boxes, Points


def draw(n, n_axes, shape, rng):
    position = 2 * rng.normal(size=(n, n_axes))
    if shape == "on the edges":
        position = np.round(2 * position) / 2
    if shape == "far outliers":
        position[:6] += [[1e9], [1e9], [1e9], [-1e5], [-1e5], [40]]
    return Points(position, rng.integers(0, 3, n))


def fast_sums(kernels, sources, values, targets):
    if not kernels[0].is_gaussian:
        return window_sums(kernels, sources, values, targets)
    position = np.concatenate([sources.position, targets.position])
    return box_sums(kernels, Boxes(position, np.append(sources.group, targets.group)), values)


@pytest.mark.parametrize("differentiated", [False, True])
@pytest.mark.parametrize("shape", ["plain", "on the edges", "far outliers"])
@pytest.mark.parametrize("n_axes", [1, 2])
@pytest.mark.parametrize("key", KERNELS)
def test_routes(key, n_axes, shape, differentiated):
    rng = np.random.default_rng(0)
    sources, targets = draw(700, n_axes, shape, rng), draw(150, n_axes, shape, rng)
    targets.group[-1], values = 7, rng.normal(size=(700, 2))
    kernels = [KERNELS[key]] * n_axes
    if differentiated:
        kernels[-1] = kernels[-1].derivative()
    gaps = sources.position.T[:, None] - targets.position.T[:, :, None]
    near = np.prod([kernel(gap) for kernel, gap in zip(kernels, gaps, strict=True)], axis=0)
    expected = (near * (sources.group == targets.group[:, None])) @ values
    for route in (direct_sums, fast_sums, kernel_sums):
        assert_allclose(route(kernels, sources, values, targets), expected, rtol=0, atol=1e-7)


@pytest.mark.parametrize("kernel", KERNELS.values())
def test_derivatives(kernel):
    gap = np.linspace(-2.95, 2.95, 60)
    assert_allclose(
        kernel.derivative()(gap), (kernel(gap + 1e-6) - kernel(gap - 1e-6)) / 2e-6, atol=1e-8
    )


@pytest.mark.parametrize(("name", "order"), KERNELS)
def test_orders(name, order):
    gap = np.linspace(-8, 8, 160_001)
    weight = KERNELS[name, order](gap)
    assert (abs(weight @ gap**2 / weight.sum()) < 1e-6) == (order == 4)
