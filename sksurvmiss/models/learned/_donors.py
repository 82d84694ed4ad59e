"""Values for a row that lacks the phase-two columns, from measured rows like it.

A learner's risk at a predicted value is far from its mean risk: a tree takes a 30% chance of a
marker for no marker. So the risk is averaged over donors, as in predictive mean matching.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..._types import Array
from ...nuisance._many_columns import screened
from ...solvers._linalg import pseudo_inverse, weighted_centre_and_scale, weighted_gram

N_DONORS, _MOST_GROUPS, _ROWS_PER_GROUP = 12, 8, 50


@dataclass(frozen=True, eq=False)
class Donors:
    """Groups of measured rows, by the phase-two values that their other columns predict."""

    centre: Array
    slopes: Array  # of that prediction, which are 0 for the phase-two columns
    cuts: Array  # between the groups
    rows: Array  # (groups, donors, terms)

    @classmethod
    def of(cls, X: Array, weight: Array, is_sampled: Array) -> Self:
        """Choose donors that stand for the weighted rows, evenly along the sampled terms."""
        centre, scale = weighted_centre_and_scale(X, weight)
        values = (X - centre) / (scale := np.where(scale > 0, scale, 1))
        # Several sampled terms are summed up by their first principal component.
        sampled = values[:, is_sampled]
        component = sampled @ np.linalg.eigh(weighted_gram(sampled, weight))[1][:, -1]
        known = np.flatnonzero(~is_sampled)
        known = known[screened(values[:, known], component[:, None])]
        slopes, inverse = (
            np.zeros(len(centre)),
            pseudo_inverse(weighted_gram(values[:, known], weight)),
        )
        slopes[known] = inverse @ ((weight * component) @ values[:, known]) / scale[known]

        score, count = (X - centre) @ slopes, np.clip(len(X) // _ROWS_PER_GROUP, 1, _MOST_GROUPS)
        cuts = np.quantile(
            score, np.arange(1, count) / count, weights=weight, method="inverted_cdf"
        )
        cuts = np.unique(cuts[cuts < score.max()])
        group, chosen = np.searchsorted(cuts, score), []
        for number in range(len(cuts) + 1):
            members = np.flatnonzero(group == number)
            members = members[np.argsort(component[members], kind="stable")]
            # Each group has its own offset, so that together they reach into the tails.
            levels = (np.arange(N_DONORS) + (0.5 + 0.382 * number) % 1) / N_DONORS
            total = np.cumsum(weight[members])
            chosen.append(members[np.searchsorted(total, levels * total[-1])])
        return cls(centre, slopes, cuts, X[np.array(chosen)])

    def fill(self, X: Array) -> Array:
        """Return shape (rows, donors, terms), with each donor's values in place of the NaN."""
        if not self.rows.size:
            raise ValueError(
                "A row lacks a covariate. Its risk is averaged over training rows, which a "
                "deployed copy does not hold. Predict for complete rows, or deploy "
                "MultipleImputation(LearnedHazards())."
            )
        group = np.searchsorted(self.cuts, np.nan_to_num(X - self.centre) @ self.slopes)
        return np.where(np.isnan(X[:, None]), self.rows[group], X[:, None])

    def for_deployment(self) -> Self:
        """Return a copy without the rows."""
        return replace(self, cuts=self.cuts[:0], rows=np.empty(0))
