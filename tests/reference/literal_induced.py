"""Equations (5) to (8) of Liu et al. (2010), one event and one row at a time."""

import numpy as np
from scipy.optimize import root


def windows(data, position, cell, kernel):
    """For each event, return who is at risk, and the weights that smooth for each row."""
    time, entry, weight = (data[name].to_numpy() for name in ("time", "entry", "weight"))
    validated, stratum = data.validated.to_numpy(), data.stratum.to_numpy()
    gap, same = position[:, None] - position, cell[:, None] == cell
    near, distance = kernel(gap).prod(axis=2) * same, (gap**2).sum(axis=2) + 1e6 * ~same
    last = {}
    for i in np.argsort(time):
        if not data.event.iloc[i]:
            continue
        at_risk = (entry < time[i]) & (time[i] <= time) & (stratum == stratum[i])
        if (sources := at_risk & validated).any():
            smooth = near * weight * sources
            apart = np.where(sources, distance, np.inf)
            nearest = (apart == apart.min(axis=1, keepdims=True)) * weight
            smooth = np.where(smooth.any(axis=1, keepdims=True), smooth, nearest)
            last[stratum[i]] = np.where(
                validated[:, None], np.eye(len(time)), smooth / smooth.sum(axis=1, keepdims=True)
            )
        yield i, at_risk, last[stratum[i]]


def estimate(data, hidden, seen, position, cell, kernel):
    """Return the coefficients, hidden ones first, and each event's jump of its baseline."""
    events = list(windows(data, position, cell, kernel))
    hidden, weight, n_hidden = np.nan_to_num(hidden), data.weight.to_numpy(), hidden.shape[1]

    def score_and_jumps(coef):
        own, rest = np.exp(hidden @ coef[:n_hidden]), np.exp(seen @ coef[n_hidden:])
        score, jumps = 0, np.zeros(len(data))
        for i, at_risk, smooth in events:
            induced = smooth @ own
            slope = np.column_stack([smooth @ (own[:, None] * hidden) / induced[:, None], seen])
            risk = weight * at_risk * induced * rest
            score, jumps[i] = (
                score + weight[i] * (slope[i] - risk @ slope / risk.sum()),
                weight[i] / risk.sum(),
            )
        return score, jumps

    coef = root(
        lambda coef: score_and_jumps(coef)[0], np.zeros(n_hidden + seen.shape[1]), tol=1e-14
    ).x
    score, jumps = score_and_jumps(coef)
    assert np.abs(score).max() < 1e-9
    return coef, jumps
