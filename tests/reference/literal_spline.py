"""Royston and Parmar's likelihood, row by row, with their basis and adaptive quadrature."""

import numpy as np
from scipy.integrate import quad


def basis(u, knots):
    """Give 1, u and the restricted cubic terms at one log time, then their derivatives."""
    first, *inner, last = knots
    values, slopes = [1, u], [0, 1]
    for knot in inner:
        part = (last - knot) / (last - first)
        terms = [(1, knot), (-part, first), (part - 1, last)]
        values.append(sum(factor * max(u - at, 0) ** 3 for factor, at in terms))
        slopes.append(sum(3 * factor * max(u - at, 0) ** 2 for factor, at in terms))
    return np.array(values), np.array(slopes)


class Literal:
    """Each cause's `theta` holds the spline's coefficients, and then the effects."""

    def __init__(self, theta, knots):
        self.theta, self.knots = theta, np.log(knots)

    def cumulative(self, t, x):
        if t == 0:
            return np.zeros(len(self.theta))
        return np.exp(self.theta @ np.append(basis(np.log(t), self.knots)[0], x))

    def hazard(self, t, x):
        slopes = self.theta[:, : len(self.knots)] @ basis(np.log(t), self.knots)[1]
        return self.cumulative(t, x) * slopes / t

    def chance(self, lower, upper, cause, x):
        """Integrate one cause's hazard times survival, over log time."""

        def density(u):
            t = np.exp(u)
            return t * self.hazard(t, x)[cause] * np.exp(-self.cumulative(t, x).sum())

        return quad(density, np.log(lower or 1e-30), np.log(upper), epsabs=1e-12, limit=200)[0]

    def log_likelihood(self, x, entry, lower, upper, cause):
        survival = np.exp(-self.cumulative(lower, x).sum())
        if np.isinf(upper):
            chance = survival
        elif upper == lower:
            chance = survival * self.hazard(lower, x)[cause]
        else:
            chance = self.chance(lower, upper, cause, x)
        return np.log(chance) + self.cumulative(entry, x).sum()
