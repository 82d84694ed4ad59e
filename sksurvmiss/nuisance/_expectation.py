"""Filling in a row's missing covariates for prediction, from its other columns alone."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from .._types import Array
from ..solvers._arrays import joint_codes, rounded, rows_by_stratum
from ..solvers._linalg import pseudo_inverse, weighted_gram


@dataclass(frozen=True, eq=False)
class LinearExpectation:
    """The moments that give the least squares prediction of any columns from any others."""

    mean: Array
    covariance: Array
    least: Array
    most: Array

    @classmethod
    def fit(cls, columns: Array, weight: Array) -> Self:
        """Take weighted moments, completing any NaN from the rows that have none."""
        unexplained, complete = np.zeros((columns.shape[1],) * 2), np.full(len(columns), True)
        if (missing := np.isnan(columns)).any():
            # A column that too few rows have is given no variance, and so predicts nothing.
            rare = np.asarray(weight @ missing > 0.9 * weight.sum())
            if missing[:, ~rare].any(axis=1).all():
                rare = np.asarray(missing.any(axis=0))
            columns = np.where(rare, 0, columns)
            complete = ~np.asarray(np.isnan(columns).any(axis=1))
        if not complete.all():
            first = cls.fit(columns[complete], weight[complete])
            for rows, lacks, slopes in first._patterns(columns):
                explained = first.covariance[np.ix_(lacks, ~lacks)] @ slopes
                block = np.ix_(lacks, lacks)
                unexplained[block] += weight[rows].sum() * (first.covariance[block] - explained)
            columns = first.fill(columns)
        centred = np.subtract(columns, columns[0], order="F")  # a constant becomes exactly 0
        centred -= (shift := weight @ centred / weight.sum())
        covariance = (weighted_gram(centred, weight) + unexplained) / weight.sum()
        centred[:] = columns
        return cls(columns[0] + shift, covariance, centred.min(axis=0), centred.max(axis=0))

    def _patterns(self, columns: Array) -> Iterator[tuple[Array, Array, Array]]:
        """Yield rows that lack the same columns, those columns, and their slopes on the rest."""
        missing = np.isnan(columns)
        for _, rows in rows_by_stratum(joint_codes(np.packbits(missing, axis=1))):
            lacks = missing[rows[0]]
            inverse = pseudo_inverse(self.covariance[np.ix_(~lacks, ~lacks)])
            yield rows, lacks, inverse @ self.covariance[np.ix_(~lacks, lacks)]

    def for_deployment(self) -> Self:
        """Round the least and the greatest values outwards, since each is one row's."""
        span = self.most - self.least
        return replace(self, least=rounded(self.least, span, -1), most=rounded(self.most, span, 1))

    def fill(self, columns: Array) -> Array:
        """Replace each NaN by its prediction, held within the values seen."""
        filled, mean = columns.copy(), self.mean
        for rows, lacks, slopes in self._patterns(columns):
            predicted = mean[lacks] + (columns[np.ix_(rows, ~lacks)] - mean[~lacks]) @ slopes
            filled[np.ix_(rows, lacks)] = predicted.clip(self.least[lacks], self.most[lacks])
        return filled
