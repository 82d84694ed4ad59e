"""Draws for the NaN of rows to predict for, from their other columns alone."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from .._notes import collect_notes
from .._types import Array
from ..inputs._coding import Coding
from ..inputs._frame import as_frame, has_names
from ..inputs._layout import Layout, named
from ..inputs._vectors import holds_numbers, to_floats
from ..nuisance._expectation import LinearExpectation
from ..nuisance._many_columns import screened
from ..solvers._arrays import blocks, rounded
from ._columns import Column, Predictors, read_columns
from ._learners import CrossFit, conditional
from ._table import Role, Roles, Table, typical_value

N_DRAWS = 20
_N_SWEEPS, _N_REFITS = 5, 10
_FEW_VALUES, _N_QUANTILES = 30, 1024  # of a number in a deployed copy


@dataclass(frozen=True, eq=False)
class RowImputer:
    """Reads rows to predict for as an imputed fit read its X, and draws values for their NaN."""

    table: Table
    layout: Layout  # of the estimator
    roles: Roles
    types: pd.Series | None  # of the columns as any steps were fitted to them
    filler: "Filler | Callable[[], Filler]"  # which is fitted when a row first needs it

    def align(self, X: Any, owner: str) -> pd.DataFrame:
        """Read X with the names that it had in `fit`."""
        names, layout = self.table.names, self.layout
        optional = () if self.table.steps else layout.auxiliaries
        given = replace(layout, names=names, is_named=has_names(self.table.frame))
        return replace(given, auxiliaries=tuple(Coding(c.name) for c in optional)).align(X, owner)

    def holes(self, frame: pd.DataFrame) -> list[str]:
        """Name the columns of aligned rows whose NaN stand for values that are drawn."""
        return [
            name
            for at, name in enumerate(self.table.names)
            if name in frame.columns
            and frame[name].isna().any()
            and self.roles.role[at] not in ("design", "stratum")
        ]

    def draws(self, frame: pd.DataFrame) -> tuple[pd.DataFrame, Array]:
        """Return completed rows, and the positions of each row's draws in shape (rows, draws)."""
        if not self.holes(frame):
            return frame, np.arange(len(frame))[:, None]
        return (self.filler() if callable(self.filler) else self.filler).draws(frame)

    def transformed_draws(self, frame: pd.DataFrame) -> tuple[pd.DataFrame, Array]:
        """Return what `draws` does, with the completed rows passed through the Pipeline's steps."""
        (frame, index), names = self.draws(frame), list(self.table.names)
        if self.types is None:
            return frame, index
        labels = dict(zip(names, self.table.frame.columns, strict=True))
        frame = frame[[name for name in names if name in frame.columns]].rename(columns=labels)
        for at, label in enumerate(frame.columns):
            frame.isetitem(at, as_type(frame.iloc[:, at], self.types[label]))
        with collect_notes():  # the steps name their columns as they did in `fit`
            return self.layout.align(as_frame(self.table.transformed(frame)), "the steps"), index

    def for_deployment(self) -> Self:
        """Return a copy that holds the columns' models, and no training row."""
        filler = (self.filler() if callable(self.filler) else self.filler).for_deployment()
        frame = filler.donors[:0].set_axis(self.table.frame.columns, axis=1)
        # The categories of a column that has no model could be the rows' identifiers.
        has_model = np.isin(np.arange(frame.shape[1]), list(filler.columns))
        types = None if self.types is None else self.types.where(has_model, frame.dtypes)
        return replace(self, table=replace(self.table, frame=frame), types=types, filler=filler)


class _Training(NamedTuple):
    """The completed data, to which a column's model is fitted when it is first needed."""

    features: Array
    weight: Array
    subject: Array
    learners: dict[int, Any]
    screens: bool  # whether a model sees only some of very many columns


@dataclass(frozen=True, eq=False)
class Filler:
    """A model of each column given the others, from which the NaN of new rows are drawn.

    Every row gets the same evenly spread quantiles, so its draws do not depend on other rows.
    """

    donors: pd.DataFrame  # the rows from which `Column.donor` takes each value
    roles: list[Role]
    columns: dict[int, Column]
    start: LinearExpectation  # gives the features' first values
    seed: int
    models: dict[int, tuple[Any, CrossFit | None]]
    training: _Training | None = None

    @classmethod
    def fit(
        cls,
        table: Table,
        roles: Roles,
        weight: Array,
        subject: Array,
        learners: dict[int, Any],
        seed: int,
        screens: bool,
    ) -> Self:
        """Read completed data. The models follow on demand."""
        columns = read_columns(frame := named(table.frame), roles, None)
        X = Predictors(columns).matrix({at: c.code for at, c in columns.items()}, len(weight))
        start = LinearExpectation.fit(X, weight)
        training = _Training(X, weight, subject, learners, screens)
        return cls(frame, roles.role, columns, start, seed, {}, training)

    @cached_property
    def _predictors(self) -> Predictors:
        return Predictors(self.columns)

    def _model(self, at: int) -> tuple[Any, CrossFit | None]:
        if at not in self.models and self.training:
            features, weight, subject, learners, screens = self.training
            column, rng = self.columns[at], np.random.default_rng([self.seed, at])
            learner = learners.get(at) if self.roles[at] != "stratum" else None
            width = self._predictors.model_width(at, with_itself=learner is not None)
            X = np.delete(features, block := self._predictors.block[at], axis=1)
            used = np.ones(width, dtype=bool)
            if screens and learner is None:
                used[1:] = screened(X[:, 1:], features[:, block], len(np.unique(subject)))
            model, fitted = conditional(column, learner, int(used.sum())), None
            if learner is not None:
                terms = self._predictors.terms(features, [at])
                fitted = CrossFit(learner, column, terms, column.code, weight, subject, rng)
                X, used = fitted.held_out, np.ones(fitted.held_out.shape[1], dtype=bool)
            for _ in range(_N_REFITS if column.is_ordered else 1):
                model.refit(X if used.all() else X[:, used], column.code, weight, None, rng)
            coef = np.zeros((len(model.coef) // used.sum(), len(used)))
            coef[:, used] = model.coef.reshape(len(coef), -1)
            model.coef = coef.ravel()
            self.models[at] = model, fitted
        return self.models[at]

    def for_deployment(self) -> Self:
        """Fit every model, and put rounded quantiles in place of a number's many values."""
        if self.training is None:
            return self
        if self.training.learners:
            raise ValueError(
                "A learner in `covariate_model` may keep its training rows, so this model cannot "
                "be deployed. Fit MultipleImputation with the default `covariate_model`."
            )
        columns, models, values = {}, {}, {}
        for at, (name, given) in enumerate(self.donors.items()):
            if (column := self.columns.get(at)) is None:
                values[name] = pd.Series([typical_value(given)])
                continue
            if len(column.values) > 1:
                models[at] = self._model(at)
            if column.is_ordered and len(column.values) > _FEW_VALUES:
                model, means = models[at][0].with_size(column.values, _N_QUANTILES)
                means = np.maximum.accumulate(rounded(means, np.ptp(means)))
                score = np.interp(means, column.values, column.score)
                column = replace(column, values=means, score=score)
                models[at], values[name] = (model, None), pd.Series(means)
            else:
                values[name] = given.take(column.donor).reset_index(drop=True)
            none, each = np.empty(0, dtype=int), np.arange(len(column.values))
            columns[at] = replace(column, code=none, donor=each, shown=none)
        rows = np.arange(max(map(len, values.values())))
        donors = {n: v.take(rows.clip(max=len(v) - 1)).set_axis(rows) for n, v in values.items()}
        start = self.start.for_deployment()
        return type(self)(pd.DataFrame(donors), self.roles, columns, start, self.seed, models)

    def _codes(self, X: Array, unknown: dict[int, Array]) -> dict[int, Array]:
        """Draw each column's unknown codes, in shape (rows, draws). X holds the starting values."""
        predictors, shape = self._predictors, (len(X), N_DRAWS)
        X, codes = X.repeat(N_DRAWS, axis=0), {at: np.zeros(shape, dtype=int) for at in unknown}
        for sweep in range(_N_SWEEPS):
            for at, lacks in unknown.items():
                if not lacks.any() or len(predictors.columns[at].values) < 2:
                    continue
                (model, fitted), rows = self._model(at), lacks.repeat(N_DRAWS)
                order = np.random.default_rng([self.seed, at, sweep + 1]).permutation(N_DRAWS)
                if fitted is None:
                    given = np.delete(X[rows], predictors.block[at], axis=1)
                else:
                    given = fitted.features(predictors.terms(X[rows], [at]))
                code = model.quantile(given, np.tile((order + 0.5) / N_DRAWS, lacks.sum()))
                X[rows, predictors.block[at]] = predictors.tables[at][code]
                codes[at][lacks] = code.reshape(-1, N_DRAWS)
        return codes

    def draws(self, frame: pd.DataFrame) -> tuple[pd.DataFrame, Array]:
        """Return complete rows, and the positions of each row's draws in shape (rows, draws).

        The first draw of every row comes first, so that messages count rows as the user does.
        """
        names, predictors, n = self.donors.columns, self._predictors, len(frame)
        holes = {
            at: frame[name].isna().to_numpy()
            for at, name in enumerate(names)
            if name in frame.columns and self.roles[at] not in ("stratum", "design")
        }
        drawn = [at for at in holes if at in predictors.columns and holes[at].any()]
        rows = np.flatnonzero(np.any([np.zeros(n), *(holes[at] for at in drawn)], axis=0))
        X = np.ones((len(rows), predictors.width))
        for at, column in predictors.columns.items():
            given = frame[names[at]].iloc[rows] if names[at] in frame.columns else None
            numbers = np.full(len(rows), np.nan) if given is None else column.numbers(given)
            X[:, predictors.block[at]] = column.features(numbers)
        unknown: dict[int, Any] = {
            at: np.isnan(X[:, block]).any(axis=1) for at, block in predictors.block.items()
        }
        donors = {at: np.zeros((len(rows), N_DRAWS), dtype=np.int32) for at in drawn}
        for part in blocks(len(rows), N_DRAWS * predictors.width):
            in_part = {at: mask[part] for at, mask in unknown.items()}
            codes = self._codes(self.start.fill(X[part]), in_part)
            for at in drawn:
                donors[at][part] = predictors.columns[at].donor[codes[at]]

        source = np.append(np.arange(n), rows.repeat(N_DRAWS - 1))
        index = np.arange(n)[:, None].repeat(N_DRAWS if len(rows) else 1, axis=1)
        index[rows, 1:] = np.arange(n, len(source)).reshape(len(rows), index.shape[1] - 1)
        result = frame.take(source).reset_index(drop=True)
        for at, missing in holes.items():
            if missing.any():
                values = self.donors.iloc[:, at]
                # Any measured value will do where no term uses it.
                donor = np.full(len(source), values.notna().argmax())
                donor[index[rows]] = donors.get(at, donor[0])
                result[names[at]] = merged(result[names[at]], values.take(donor))
        return result, index


def merged(given: pd.Series, drawn: pd.Series) -> pd.Series:
    """Take the drawn values where the given ones are NaN."""
    missing = given.isna().to_numpy()
    if missing.all():
        return drawn.reset_index(drop=True)
    if holds_numbers(drawn) and holds_numbers(given):
        return pd.Series(np.where(missing, to_floats(drawn), to_floats(given)))
    return pd.Series(np.where(missing, drawn.astype(object), given.astype(object)), dtype=object)


def as_type(column: pd.Series, dtype: Any) -> pd.Series:
    """Give a column the type that the steps were fitted to, unless that would alter a value."""
    if isinstance(dtype, pd.CategoricalDtype):
        return column.astype(dtype) if column.isin(dtype.categories).all() else column
    if column.dtype == dtype or column.isna().any():
        return column
    try:
        converted = column.astype(dtype)
    except (TypeError, ValueError):
        return column
    return converted if np.array_equal(converted.astype(object), column.astype(object)) else column
