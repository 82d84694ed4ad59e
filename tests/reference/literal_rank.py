"""The equations of Qiu et al. (2019), with every pair of rows written out."""

import numpy as np
from scipy import sparse
from scipy.optimize import linprog, root
from scipy.stats import norm


def _pairs(X, weight, share, stratum):
    """Return the weight of each pair (event i, row j), and Z_i - Z_j. `share` is for all rows."""
    same = np.equal.outer(stratum, stratum)
    return same * np.outer(weight * share, weight), X[:, None] - X[None]


def gehan(coef, X, log_time, weight, share, stratum, bandwidth):
    """Return the smoothed loss, equation (7), and its Jacobian."""
    pair, difference = _pairs(X, weight, share, stratum)
    residual = log_time - X @ coef
    gap = (residual[None] - residual[:, None]) / bandwidth
    loss = bandwidth * (pair * (gap * norm.cdf(gap) + norm.pdf(gap))).sum()
    equation = np.einsum("ij,ijk->k", pair * norm.cdf(gap), difference)
    slope = np.einsum("ij,ijk,ijl->kl", pair * norm.pdf(gap) / bandwidth, difference, difference)
    return loss, equation, slope


def smoothed_estimate(X, *data):
    result = root(lambda coef: gehan(coef, X, *data)[1:], np.zeros(X.shape[1]), jac=True, tol=1e-13)
    assert np.abs(result.fun).max() < 1e-6
    return result.x


def unsmoothed_loss(coef, X, log_time, weight, share, stratum):
    residual = log_time - X @ coef
    gap = residual[None] - residual[:, None]
    return (_pairs(X, weight, share, stratum)[0] * np.maximum(gap, 0)).sum()


def unsmoothed_estimate(X, log_time, weight, share, stratum):
    """Minimise the loss of Experiment 3 through the dual of its linear program."""
    pair, difference = _pairs(X, weight, share, stratum)
    i, j = np.nonzero(pair)
    result = linprog(
        log_time[i] - log_time[j],
        A_eq=sparse.csr_array(difference[i, j].T),
        b_eq=np.zeros(X.shape[1]),
        bounds=np.column_stack([np.zeros(len(i)), pair[i, j]]),
    )
    return result.eqlin.marginals


def residual_hazard(at, residual, weight, share):
    """Equation (4), integrated up to each of `at`."""
    at_risk = (residual[None] >= residual[:, None] - 1e-12) @ weight
    return (residual[None] <= np.asarray(at)[:, None]) @ (weight * share / at_risk)


def kernel(name, order, u):
    """The kernels of Section 4.1 and their Gaussian kin, each with variance 1 at order 2."""
    if name == "gaussian":
        return norm.pdf(u) * (1 if order == 2 else (3 - u**2) / 2)
    second = 3 / (4 * np.sqrt(5)) * (1 - u**2 / 5) * (u**2 < 5)
    return second * (1 if order == 2 else 15 / 8 - 7 / 8 * u**2)


def nadaraya_watson(new, X, y, weight, *, h, name="epanechnikov", order=2):
    """Equations (10) and (13). Columns where `h` is 0 are matched exactly."""
    near = np.ones((len(new), len(X))) * weight
    for column, width in enumerate(h):
        gap = X[None, :, column] - new[:, None, column]
        near *= kernel(name, order, gap / width) if width else gap == 0
    with np.errstate(invalid="ignore"):
        return near @ y / near.sum(axis=1), near.sum(axis=1)
