"""Each unit's information in a Cox model, event time by event time, and what follows from it."""

import numpy as np


def steps(data, X, coef, efron=False):
    """Yield each step's time and stratum, each row's expected events, and the risk set's total."""
    risk = data.weight.to_numpy() * np.exp(X @ coef)
    for (stratum, time), tied in data[data.event].groupby(["stratum", "time"]):
        at_risk = ((data.entry < time) & (data.time >= time) & (data.stratum == stratum)).to_numpy()
        count = len(tied) if efron else 1
        for gone in np.arange(count) / count:
            own = risk * at_risk * (1 - gone * data.index.isin(tied.index))
            yield time, stratum, own / own.sum() * tied.weight.sum() / count, own.sum()


def by_unit(data, values):
    return np.array([values[data.unit == unit].sum(axis=0) for unit in np.unique(data.unit)])


def informations(data, X, coef, efron=False, factor=lambda time: 1):
    total = 0
    for time, _, expected, _ in steps(data, X, coef, efron):
        centred = X - expected @ X / expected.sum()
        total += factor(time) * np.einsum("i,ia,ib->iab", expected, centred, centred)
    return by_unit(data, total)


def wishart_dof(parts):
    """The formula of Tipton and Pustejovsky (2015), for parts of shape (units, q, q)."""
    shares, size = np.linalg.solve(parts.sum(axis=0), parts), parts.shape[1]
    spread = sum(np.trace(own @ own) + np.trace(own) ** 2 for own in shares)
    return min(size * (size + 1) / spread, len(parts) - 1)


def dof(parts, contrasts):
    directions = np.linalg.solve(parts.sum(axis=0), np.atleast_2d(contrasts).T)
    return wishart_dof(directions.T @ parts @ directions)


def one_step(parts, influence, penalty=0):
    """The deviations of Mancl and DeRouen (2001)."""
    total = parts.sum(axis=0) + penalty * np.eye(parts.shape[1])
    return np.array(
        [np.linalg.solve(total - a, total @ u) for a, u in zip(parts, influence, strict=True)]
    )


def curve_shares(data, X, coef, x, end):
    """Each unit's part of the model's variance of a profile's cumulative hazard, in stratum 0."""
    every = list(steps(data, X, coef))
    means = [expected @ X / expected.sum() for _, _, expected, _ in every]
    counts = [(time <= end and stratum == 0) / total for time, stratum, _, total in every]
    slope = sum(c * own[2].sum() * (x - m) for c, own, m in zip(counts, every, means, strict=True))
    direction = np.linalg.solve(informations(data, X, coef).sum(axis=0), slope)
    parts = zip(counts, every, means, strict=True)
    shares = by_unit(data, sum(own[2] * (c + (X - m) @ direction) ** 2 for c, own, m in parts))
    return shares / shares.sum()
