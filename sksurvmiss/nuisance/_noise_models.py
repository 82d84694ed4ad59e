"""What a user knows of the errors: their size, or the data that show it."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator

from .._checks import check_option, in_rows, listing, series
from .._types import Array, Columns
from ..inputs._frame import column_names, columns_in_order
from ._noise import Measurements, NoiseEstimate, NoisyColumns, patterns_of


class NoiseModel(BaseEstimator):
    """The base of the noise models. `values` are the noisy covariates, beside their `sources`."""

    columns: Any

    def _locate(self, frame: pd.DataFrame) -> NoisyColumns:
        names = _names(frame, self.columns)
        return NoisyColumns(names, ((),) * len(names))

    def _measure(self, columns: NoisyColumns, values: Array, sources: Array) -> Measurements:
        return Measurements.single(values)

    def _estimate(
        self, columns: NoisyColumns, values: Array, sources: Array, weight: Array
    ) -> NoiseEstimate:
        raise NotImplementedError

    def _describe(self, columns: NoisyColumns) -> str:
        """Say in a report where the size of the errors came from."""
        return f"The size of the errors came from {type(self).__name__}."

    def _contrasts(self, columns: NoisyColumns, values: Array, sources: Array) -> dict[str, Array]:
        """Return values by row, or NaN, that should have mean 0, keyed by the message if not."""
        return {}

    def _errors(self, columns: NoisyColumns, values: Array, sources: Array) -> list[Array]:
        """Return for each covariate its errors (or differences of two) and levels, as (2, rows)."""
        return []


class KnownNoise(NoiseModel):
    """Errors with a known covariance, from an earlier study or for a sensitivity analysis.

    The covariance is in the squared units of the columns as they reach the estimator. A scaler
    earlier in a Pipeline changes those units; the other noise models are not affected.

    Parameters
    ----------
    columns : columns
        The noisy covariates, by name, position or callable.
    cov : float, array-like, dict, Series or DataFrame
        One variance for all columns, one for each, or their covariance matrix; not standard
        deviations. Labels are matched by name. Otherwise the order is that of `columns`.

    Attributes
    ----------
    columns_ : numpy.ndarray of shape (n_noisy,)
        The names of the noisy covariates, in an estimator's ``noise_model_``.
    cov_ : numpy.ndarray of shape (n_noisy, n_noisy)
        The covariance of their errors, likewise.
    """

    def __init__(self, columns: Columns, cov: Any) -> None:
        self.columns = columns
        self.cov = cov

    def _matrix(self, columns: NoisyColumns) -> Array:
        cov = _by_column(self.cov, columns.names, "cov", most_axes=2)
        return np.diag(cov) if cov.ndim == 1 else cov

    def _describe(self, columns: NoisyColumns) -> str:
        cov = self._matrix(columns)
        others = ", as were the covariances" if np.triu(cov, 1).any() else ""
        return f"The error variance was taken as known ({_each(columns, np.diag(cov))}){others}."

    def _estimate(
        self, columns: NoisyColumns, values: Array, sources: Array, weight: Array
    ) -> NoiseEstimate:
        cov = self._matrix(columns)
        scale = np.sqrt(np.abs(np.diag(cov)))
        scale[scale == 0] = 1
        corr = cov / np.outer(scale, scale)
        if not np.allclose(corr, corr.T) or np.linalg.eigvalsh(corr)[0] < -1e-8:
            raise ValueError(
                "`cov` must hold variances of at least 0, or be a symmetric and positive "
                f"semi-definite matrix; got {cov.round(4).tolist()}."
            )
        return NoiseEstimate.known((cov + cov.T) / 2, len(values))


class Reliability(NoiseModel):
    """Independent errors that make up a known part of each column's observed variance.

    The error variance is ``1 - ratio`` times the column's variance in the data fitted, over all
    strata together. The standard errors include the estimation of that variance, but not any
    doubt about `ratio`.

    Parameters
    ----------
    columns : columns
        The noisy covariates, by name, position or callable.
    ratio : float, array-like, dict or Series
        The true variance over the observed one, above 0 and at most 1: for all columns, or for
        each. It is the correlation between two measurements in a population like this one.

    Attributes
    ----------
    columns_, cov_ : numpy.ndarray
        As in `KnownNoise`.
    """

    def __init__(self, columns: Columns, ratio: Any) -> None:
        self.columns = columns
        self.ratio = ratio

    def _describe(self, columns: NoisyColumns) -> str:
        ratio = _by_column(self.ratio, columns.names, "ratio", most_axes=1)
        independent = ", with independent errors" if len(ratio) > 1 else ""
        return f"The reliability was taken as known ({_each(columns, ratio)}){independent}."

    def _estimate(
        self, columns: NoisyColumns, values: Array, sources: Array, weight: Array
    ) -> NoiseEstimate:
        ratio = _by_column(self.ratio, columns.names, "ratio", most_axes=1)
        if ((ratio <= 0) | (ratio > 1)).any():
            raise ValueError(
                f"`ratio` must be above 0 and at most 1, such as 0.85; got {self.ratio!r}."
            )
        squares = (1 - ratio) * (values - weight @ values / weight.sum()) ** 2
        squares /= 1 - 1 / max(weight.sum(), 2)  # the weights sum to the number of subjects
        entries, counts = _entries(len(ratio), correlated=False), np.ones_like(squares)
        return NoiseEstimate.from_products(columns.names, entries, squares, counts, weight)


class Replicates(NoiseModel):
    """Errors that repeated measurements show, as in Section 2.3 of Chen and Yi (2020).

    Each covariate is the mean of its replicates, and takes the place of the first in X. NaN marks
    a replicate that was not taken, so subjects may have different numbers of them, and each is
    corrected for its own. Replicates must measure one unchanged value, with independent errors of
    one size.

    Parameters
    ----------
    columns : dict
        Maps the name of each noisy covariate to the columns of its replicates.
    correlated : bool, default=True
        Whether the errors of different covariates may correlate within an occasion, as those of
        systolic and diastolic pressure do. The lists' first columns are one occasion, and so on.

    Attributes
    ----------
    columns_, cov_ : numpy.ndarray
        As in `KnownNoise`. The covariance is that of a single measurement.
    """

    def __init__(self, columns: Mapping[str, Columns], *, correlated: bool = True) -> None:
        self.columns = columns
        self.correlated = correlated

    def _describe(self, columns: NoisyColumns) -> str:
        return f"The error {_spread(self, columns)} estimated from the replicates."

    def _locate(self, frame: pd.DataFrame) -> NoisyColumns:
        _check_mapping(self, "{'pressure': ['first', 'second']}")
        sources = tuple(_names(frame, chosen) for chosen in self.columns.values())
        return NoisyColumns(tuple(map(str, self.columns)), sources, are_derived=True)

    def _measure(self, columns: NoisyColumns, values: Array, sources: Array) -> Measurements:
        replicates = _by_occasion(columns, sources)
        taken = ~np.isnan(replicates)
        unmeasured = taken.sum(axis=2).T == 0
        for name, cols, lacking in zip(columns.names, columns.sources, unmeasured, strict=True):
            if lacking.any():
                raise ValueError(
                    f"{name!r} has no measurement {in_rows(lacking)}: all of {listing(cols)} are "
                    "NaN or absent. Each row needs one. For a covariate measured in a sample, put "
                    "the estimator inside TwoPhaseWeighting."
                )
        distinct, pattern = patterns_of(taken.reshape(len(taken), -1))
        share = distinct.reshape(-1, *taken.shape[1:]) * 1.0
        share /= share.sum(axis=2, keepdims=True)
        return Measurements(np.nanmean(replicates, axis=2), share @ share.mT, pattern)

    def _estimate(
        self, columns: NoisyColumns, values: Array, sources: Array, weight: Array
    ) -> NoiseEstimate:
        centred = _by_occasion(columns, sources) - values[:, :, None]
        for name, counts in zip(columns.names, (~np.isnan(centred)).sum(axis=2).T, strict=True):
            if counts.max() < 2:
                raise ValueError(
                    f"No row has two replicates of {name!r}, so its error cannot be estimated. "
                    "Use KnownNoise or Reliability."
                )
        entries = _entries(values.shape[1], self.correlated)
        products, counts = np.empty((2, len(values), len(entries)))
        for at, (a, b) in enumerate(entries):
            both = ~np.isnan(centred[:, a] + centred[:, b])
            first, second = np.where(both, centred[:, a], 0), np.where(both, centred[:, b], 0)
            size = np.maximum(both.sum(axis=1), 1)
            products[:, at] = (first * second).sum(1) - first.sum(1) * second.sum(1) / size
            counts[:, at] = size - 1
        return NoiseEstimate.from_products(columns.names, entries, products, counts, weight)

    def _contrasts(self, columns: NoisyColumns, values: Array, sources: Array) -> dict[str, Array]:
        contrasts = {}
        for names, block in zip(columns.sources, columns.split(sources), strict=True):
            for name, later in zip(names[1:], block.T[1:], strict=True):
                differ, gap = f"Replicates {name!r} and {names[0]!r} differ", later - block[:, 0]
                contrasts[f"{differ} in their means"] = gap
                contrasts[f"{differ} in their variances"] = _cov_terms(gap, later + block[:, 0])
        return contrasts

    def _errors(self, columns: NoisyColumns, values: Array, sources: Array) -> list[Array]:
        errors = []
        for block in columns.split(sources):
            first_two = np.argsort(np.isnan(block), axis=1, kind="stable")[:, :2]
            first, second = np.take_along_axis(block, first_two, axis=1).T
            errors.append(np.array([first - second, first + second]))
        return errors


class ValidationSample(NoiseModel):
    """Errors that show where the exact value was measured too.

    A validated row is fitted with its exact value, and needs no correction. Validation must not
    depend on the error, and so not on the noisy value.

    Parameters
    ----------
    columns : dict
        Maps each noisy covariate to the column of its exact value, which is NaN outside the
        validation sample and may be absent at prediction.
    correlated : bool, default=True
        Whether the errors of different covariates may correlate.

    Attributes
    ----------
    columns_, cov_ : numpy.ndarray
        As in `KnownNoise`.

    See Also
    --------
    sksurvmiss.AuxiliaryCox : For a surrogate that is not the exact value plus an error.
    """

    def __init__(self, columns: Mapping[str | int, str | int], *, correlated: bool = True) -> None:
        self.columns = columns
        self.correlated = correlated

    def _describe(self, columns: NoisyColumns) -> str:
        return (
            f"The error {_spread(self, columns)} estimated from a validation sample, whose exact "
            "values were used in the fit."
        )

    def _locate(self, frame: pd.DataFrame) -> NoisyColumns:
        _check_mapping(self, "{'reported': 'measured'}")
        sources = tuple(_names(frame, exact) for exact in self.columns.values())
        if any(len(names) > 1 for names in sources):
            raise ValueError(
                f"ValidationSample takes one exact column for each noisy one; got {self.columns!r}."
            )
        return NoisyColumns(_names(frame, list(self.columns)), sources)

    def _measure(self, columns: NoisyColumns, values: Array, sources: Array) -> Measurements:
        noisy, pattern = patterns_of(np.isnan(sources))
        overlap = noisy[:, :, None] * noisy[:, None] * 1.0
        return Measurements(np.where(np.isnan(sources), values, sources), overlap, pattern)

    def _estimate(
        self, columns: NoisyColumns, values: Array, sources: Array, weight: Array
    ) -> NoiseEstimate:
        if (empty := np.isnan(sources).all(axis=0)).any():
            raise ValueError(
                f"The exact column {listing(np.array(columns.all_sources)[empty])} is NaN in all "
                "rows fitted, so the error cannot be estimated. Use KnownNoise or Reliability."
            )
        entries = _entries(values.shape[1], self.correlated)
        products = (values - sources)[:, entries].prod(axis=2)
        return NoiseEstimate.from_products(
            columns.names, entries, np.nan_to_num(products), ~np.isnan(products) * 1.0, weight
        )

    def _contrasts(self, columns: NoisyColumns, values: Array, sources: Array) -> dict[str, Array]:
        contrasts = {}
        for name, error, exact in zip(columns.names, (values - sources).T, sources.T, strict=True):
            subject = f"The error of {name!r}"
            contrasts[f"{subject} does not have mean 0"] = error
            contrasts[f"{subject} is related to the exact value"] = _cov_terms(error, exact)
        return contrasts

    def _errors(self, columns: NoisyColumns, values: Array, sources: Array) -> list[Array]:
        return [np.array(each) for each in zip((values - sources).T, values.T, strict=True)]


def _each(columns: NoisyColumns, values: Array) -> str:
    pairs = zip(values, columns.names, strict=True)
    return series(f"{value:g} for {name}" for value, name in pairs)


def _spread(model: "Replicates | ValidationSample", columns: NoisyColumns) -> str:
    if len(columns.names) == 1:
        return "variance was"
    return "variances and covariances were" if model.correlated else "variances alone were"


def _names(frame: pd.DataFrame, chosen: Columns) -> tuple[str, ...]:
    names = column_names(frame)
    found = tuple(names[at] for at in columns_in_order(frame, chosen, "noise_model"))
    if not found:
        raise ValueError(f"`noise_model` names no column in {chosen!r}. Give at least one.")
    return found


def _check_mapping(model: "Replicates | ValidationSample", example: str) -> None:
    check_option("correlated", model.correlated, (False, True))
    if not isinstance(model.columns, Mapping) or not model.columns:
        raise ValueError(
            f"{type(model).__name__} takes a dict, such as {example}; got {model.columns!r}."
        )


def _by_column(given: Any, names: tuple[str, ...], argument: str, most_axes: int) -> Array:
    """Read one number, one for each column, or a matrix, in the order of `names`."""
    given = pd.Series(given) if isinstance(given, Mapping) else given
    is_labelled = isinstance(given, pd.Series | pd.DataFrame)
    try:
        if is_labelled and not all(isinstance(axis, pd.RangeIndex) for axis in given.axes):
            given = given.loc[(list(names),) * given.ndim]
        values = np.asarray(given, dtype=float)
    except (KeyError, TypeError, ValueError):
        values = np.array(np.nan)
    fits = values.ndim <= most_axes and values.shape == (len(names),) * values.ndim
    if not (fits and np.isfinite(values).all()):
        raise ValueError(
            f"`{argument}` must be one number, {'a matrix, ' if most_axes == 2 else ''}or a number "
            f"for each of {listing(names, 10)}; got {given!r}."
        )
    return values if values.ndim else np.full(len(names), values)


def _entries(size: int, correlated: bool) -> Array:
    return np.column_stack(np.triu_indices(size) if correlated else np.diag_indices(size))


def _by_occasion(columns: NoisyColumns, sources: Array) -> Array:
    """Return shape (rows, noisy, occasions), padded with NaN."""
    shape = (len(sources), len(columns.names), max(map(len, columns.sources)))
    replicates = np.full(shape, np.nan)
    for at, block in enumerate(columns.split(sources)):
        replicates[:, at, : block.shape[1]] = block
    return replicates


def _cov_terms(values: Array, along: Array) -> Array:
    """Return ``values * (along - its mean)``, whose mean is a covariance; NaN where either is."""
    known = ~np.isnan(values + along)
    return values * (along - along[known].sum() / max(known.sum(), 1))
