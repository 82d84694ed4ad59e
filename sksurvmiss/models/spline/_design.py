"""The spline model's parameters, and the columns by which they make a log cumulative hazard."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np

from ..._types import Array
from ...core._sample import Sample
from ...solvers._arrays import rows_by_stratum
from ...solvers._linalg import Standardized, dependent_columns, standardize
from ._basis import event_ends, natural_spline
from ._hazard import Spline

_N_CHECKED = 10  # slopes between two knots


def typical_values(X: Array) -> tuple[Array, Array]:
    """Return a reference for each column, and in shape (2, columns) a low and a high value.

    Those are the means of the two sides of its mean. The reference is that mean, or the lower
    value of a column that has only two, such as a level's.
    """
    is_high = X.mean(axis=0) < X
    sides = np.array([(X * side).sum(0) / side.sum(0).clip(1) for side in (~is_high, is_high)])
    has_two = ((X.min(axis=0) == X) | (X.max(axis=0) == X)).all(axis=0)
    return np.where(has_two, sides[0], X.mean(axis=0)), sides


@dataclass(frozen=True, eq=False)
class Terms:
    """What all choices of knots share."""

    sample: Sample
    scaled: Standardized
    varying: Array  # marks the terms
    included: Array  # (causes, terms)
    strata: Array  # those that have rows
    ends: list[tuple[Array, Array]]  # by cause, as from `event_ends`

    @classmethod
    def of(cls, sample: Sample, varying: Array, included: Array) -> Self:
        """Standardise the covariates within strata, which the baselines make up for."""
        scaled = standardize(sample.covariates, sample.stratum, len(sample.layout.stratum_levels))
        strata = np.flatnonzero(np.bincount(sample.stratum))
        return cls(sample, scaled, varying, included, strata, event_ends(sample.outcome))


class Design:
    """Numbers the parameters of each cause's `Spline`, which are on the standardised scale.

    A constant effect is one parameter, which is the value at every knot. `index` has -1 for a value
    that is held at 0.
    """

    def __init__(self, terms: Terms, knots: list[Array]) -> None:
        self.terms, self.knots, self._bases = terms, knots, list(map(natural_spline, knots))
        self._n_strata = n_strata = len(terms.scaled.centre)
        self._varying = [np.flatnonzero(each & terms.varying) for each in terms.included]
        self._constant = [np.flatnonzero(each & ~terms.varying) for each in terms.included]
        self.scale = np.append(np.ones(n_strata), terms.scaled.scale)[:, None]
        self.index, self.size = list[Array](), 0
        for each, varying, constant in zip(knots, self._varying, self._constant, strict=True):
            self.index.append(index := np.full((len(self.scale), len(each)), -1))
            curved = np.append(terms.strata, n_strata + varying)
            for rows, width in (curved, len(each)), (n_strata + constant, 1):
                index[rows] = self.size + np.arange(len(rows) * width).reshape(-1, width)
                self.size += len(rows) * width
        # Of each cause's constant effects, raveled.
        self.coef = np.ravel([index[n_strata:, 0][~terms.varying] for index in self.index])
        self.is_shape = ~np.isin(np.arange(self.size), self.coef)

    def splines(self, theta: Array) -> list[Spline]:
        """Turn parameters into splines in the user's units."""
        values = (np.append(theta, 0)[index] / self.scale for index in self.index)
        starts = (
            min(k[0], ends.min()) for k, (_, ends) in zip(self.knots, self.terms.ends, strict=True)
        )
        return list(map(Spline, self.knots, values, starts))

    def theta(self, splines: list[Spline]) -> Array:
        """Return the parameters that agree with some splines at this design's knots."""
        theta = np.empty(self.size + 1)
        for spline, knots, index in zip(splines, self.knots, self.index, strict=True):
            theta[index] = spline.with_knots(knots).values * self.scale
        return theta[:-1]

    def to_theta(self, to_values: list[Array]) -> Array:
        """Turn derivatives to the splines' values into shape (parameters, results)."""
        total = np.zeros((self.size + 1, to_values[0].shape[-1]))
        for each, index in zip(to_values, self.index, strict=True):
            np.add.at(total, index, each / self.scale[..., None])
        return total[:-1]

    def parameters(self, cause: int, stratum: int) -> Array:
        """List one cause's parameters in one stratum, in the order of `level`."""
        index, of_terms = self.index[cause], self.index[cause][self._n_strata :]
        varying, constant = of_terms[self._varying[cause]], of_terms[self._constant[cause], 0]
        return np.concatenate([index[stratum], varying.ravel(), constant])

    def level(self, cause: int, rows: Array, log_time: Array, order: int = 0) -> Array:
        """Return the columns of the log cumulative hazard, or with `order` 1 those of its slope.

        They come first in the shape, and the rows are the last axis of `log_time`. A slope
        lacks the last columns, which are the constant effects'.
        """
        return self._columns(cause, self.terms.scaled.values[rows].T, log_time, order)

    def _columns(self, cause: int, X: Array, log_time: Array, order: int) -> Array:
        varying, constant = self._varying[cause], self._constant[cause][: 0 if order else None]
        basis = np.moveaxis(self._bases[cause](log_time, order), -1, 0)
        width = len(basis)
        columns = np.empty((width * (1 + len(varying)) + len(constant), *log_time.shape))
        for at, factor in enumerate([1.0, *X[varying]]):
            np.multiply(basis, factor, out=columns[at * width : (at + 1) * width])
        for column, term in zip(columns[len(columns) - len(constant) :], constant, strict=True):
            column[:] = X[term]
        return columns

    def typical_slopes(self) -> Iterator[tuple[Array, Array]]:
        """Yield each spline's `parameters`, and the columns of typical rows' slopes on a grid."""
        terms = self.terms
        reference, sides = typical_values(terms.sample.covariates[:, terms.varying])
        is_moved = np.eye(len(reference), dtype=bool)
        moved = np.vstack([reference, *(np.where(is_moved, side, reference) for side in sides)])
        typical = np.zeros((len(moved), len(terms.varying)))
        typical[:, terms.varying] = moved
        for cause, knots in enumerate(self.knots):
            steps = np.arange((len(knots) - 1) * _N_CHECKED + 1) / _N_CHECKED
            grid = np.interp(steps, np.arange(len(knots)), knots)[:, None].repeat(len(moved), 1)
            for stratum in terms.strata.tolist():
                X = (typical - terms.scaled.centre[stratum]) / terms.scaled.scale
                columns = self._columns(cause, X.T, grid, 1).reshape(-1, grid.size)
                yield self.parameters(cause, stratum), columns

    def unidentified(self) -> list[int]:
        """List the causes whose events' times are too few to tell all the splines' values apart."""
        gram, stratum = np.zeros((self.size, self.size)), self.terms.sample.stratum
        for cause, (rows, log_time) in enumerate(self.terms.ends):
            for code, own in rows_by_stratum(stratum[rows]):
                columns, at = (
                    self.level(cause, rows[own], log_time[own]),
                    self.parameters(cause, code),
                )
                gram[at[:, None], at] += columns @ columns.T
        shape = np.flatnonzero(self.is_shape)
        dependent = shape[dependent_columns(gram[shape[:, None], shape])]
        return [cause for cause, index in enumerate(self.index) if np.isin(index, dependent).any()]
