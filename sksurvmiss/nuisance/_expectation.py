"""Filling in a row's missing covariates for prediction, from its other columns alone."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from .._types import Array
from ..solvers._kernels import joint_codes
from ..solvers._linalg import pseudo_inverse, weighted_gram
from ..solvers._scaling import weighted_centre_and_scale


@dataclass(frozen=True, eq=False)
class LinearExpectation:
    """The moments that give the least squares prediction of any columns from any others."""

    mean: Array
    covariance: Array
    least: Array
    most: Array

    @classmethod
    def fit(cls, columns: Array, weight: Array) -> Self:
        """Take weighted moments. A column with any NaN is given no variance, and so no say."""
        columns = np.where(np.isnan(columns).any(axis=0), 0, columns)
        mean, _ = weighted_centre_and_scale(columns, weight)
        covariance = weighted_gram(columns - mean, weight / weight.sum())
        return cls(mean, covariance, columns.min(axis=0), columns.max(axis=0))

    def fill(self, columns: Array) -> Array:
        """Replace each NaN by its prediction, held within the values seen."""
        filled, missing = columns.copy(), np.isnan(columns)
        pattern = joint_codes(missing[:, missing.any(axis=0)])
        order = np.argsort(pattern, kind="stable")
        for rows in np.split(order, np.flatnonzero(np.diff(pattern[order])) + 1):
            lacks = missing[rows[0]]
            inverse = pseudo_inverse(self.covariance[np.ix_(~lacks, ~lacks)])
            slopes = inverse @ self.covariance[np.ix_(~lacks, lacks)]
            predicted = (
                self.mean[lacks] + (columns[np.ix_(rows, ~lacks)] - self.mean[~lacks]) @ slopes
            )
            filled[np.ix_(rows, lacks)] = predicted.clip(self.least[lacks], self.most[lacks])
        return filled
