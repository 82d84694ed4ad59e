"""The equations of Chen and Yi (2020), written out with every pair of rows."""

import numpy as np
from scipy.optimize import minimize


def jumps(coef, X, noise, entry, time, event, weight):
    """Equation (3.6). `noise` has shape (rows, columns, columns)."""
    risk = weight * np.exp(X @ coef - noise @ coef @ coef / 2)
    at_risk = (entry < time[:, None]) & (time[:, None] <= time)
    return event * weight / (at_risk @ risk)


def corrected_likelihood(coef, X, noise, entry, time, event, weight):
    """Equation (3.5) with (3.6) put in, less a constant."""
    jump = jumps(coef, X, noise, entry, time, event, weight)
    return (weight * (X @ coef))[event].sum() + weight[event] @ np.log((jump / weight)[event])


def calibrated(X, noise, weight):
    """Equation (3.10), given the exact columns too, and its conditional covariances."""
    centred = X - np.average(X, axis=0, weights=weight)
    true = np.cov(X.T, aweights=weight, ddof=0) - np.average(noise, axis=0, weights=weight)
    gain = true @ np.linalg.inv(true + noise)
    return X - centred + np.einsum("iab,ib->ia", gain, centred), true - gain @ true


def survival_to_entries(coef, X, noise, entry, time, event, weight):
    """Return equation (3.12) for each row, at each row's entry."""
    hazard = (time <= entry[:, None]) @ jumps(coef, X, noise, entry, time, event, weight)
    return np.exp(-np.outer(np.exp(calibrated(X, noise, weight)[0] @ coef), hazard))


def entry_masses(coef, *data):
    """Equation (3.13)."""
    mass = data[-1] / np.diag(survival_to_entries(coef, *data))
    return mass / mass.sum()


def likeliest_masses(coef, *data):
    """Maximise the entry times' likelihood by EM, with those who died first as the missing data."""
    survival, weight = survival_to_entries(coef, *data), data[-1]
    mass = weight / weight.sum()
    unseen = 1 - survival
    for _ in range(10_000):
        mass = weight + mass * ((weight / (survival @ mass)) @ unseen)
        mass /= mass.sum()
    return mass


def augmented_likelihood(coef, mass, *data):
    """Equation (3.15)."""
    survival = survival_to_entries(coef, *data)
    entries = data[-1] @ np.log(mass * np.diag(survival) / (survival @ mass))
    return corrected_likelihood(coef, *data) + entries


def argmax(objective, start, *data):
    return minimize(lambda coef: -objective(coef, *data), start, jac="3-point", tol=1e-7).x
