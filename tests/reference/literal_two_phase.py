"""Equations (6), (11) and (12) of Subedi (2021), and raking, with explicit loops."""

import numpy as np
from scipy.optimize import root


def additive(data, U, mean, second, weight, times):
    """Return the constant effects, and the cumulative ones at `times`.

    `U` holds the intercepts too. `mean` and `second` are each row's X and XX'.
    """
    time, event, entry = (np.asarray(data[name]) for name in ("time", "event", "entry"))
    ends = np.unique(np.concatenate([[0], time, entry, times]))
    ends = ends[ends <= max(times)]
    information, score, jumps, drifts = 0, 0, [], []
    for start, end in zip(ends[:-1], ends[1:], strict=True):  # noqa: RUF007
        w = weight * ((entry < end) & (end <= time))
        counted = w * (event & (time == end))
        inverse, E_ux = np.linalg.inv((U.T * w) @ U), (U.T * w) @ mean
        information += (np.tensordot(w, second, 1) - E_ux.T @ inverse @ E_ux) * (end - start)
        score += counted @ mean - E_ux.T @ inverse @ (counted @ U)
        jumps.append(inverse @ (counted @ U))
        drifts.append(inverse @ E_ux * (end - start))
    coef = np.linalg.solve(information, score)
    path = np.cumsum(np.array(jumps) - np.array(drifts) @ coef, axis=0)
    return coef, path[np.searchsorted(ends[1:], times)]


def score_residuals(time, event, X, coef):
    risk, residuals = np.exp(X @ coef), np.zeros(X.shape)
    for i in np.flatnonzero(event):
        part = risk * (time >= time[i]) / risk[time >= time[i]].sum()
        centred = X - part @ X
        residuals[i] += centred[i]
        residuals -= part[:, None] * centred
    return residuals


def raked(weight, columns):
    """Tilt weights that are 0 for the unmeasured until they reproduce the columns' totals."""
    result = root(
        lambda tilt: (weight * np.exp(columns @ tilt) - 1) @ columns,
        np.zeros(columns.shape[1]),
        tol=1e-13,
    )
    assert np.abs(result.fun).max() < 1e-8
    return weight * np.exp(columns @ result.x)
