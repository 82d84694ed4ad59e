"""Draws for the NaN of rows to predict for, from their other columns alone."""

from typing import Any

import numpy as np
import pandas as pd

from .._types import Array
from ..inputs._layout import named
from ..inputs._vectors import holds_numbers, to_floats
from ..nuisance._expectation import LinearExpectation
from ..solvers._arrays import blocks
from ._columns import Predictors, read_columns
from ._learners import CrossFit, conditional
from ._table import Roles, Table

N_DRAWS = 20
_N_SWEEPS, _N_REFITS = 5, 10


class Filler:
    """A model of each column given the others, fitted to completed data when it is first needed.

    Every row gets the same evenly spread quantiles, so its draws do not depend on other rows.
    """

    def __init__(
        self,
        table: Table,
        roles: Roles,
        weight: Array,
        subject: Array,
        learners: dict[int, Any],
        seed: int,
    ) -> None:
        self._table, self._roles, self._learners, self._seed = table, roles.role, learners, seed
        columns = read_columns(named(table.frame), roles, None)
        self._predictors, self._weight, self._subject = Predictors(columns), weight, subject
        self._X = self._predictors.matrix({at: c.code for at, c in columns.items()}, len(weight))
        self._start = LinearExpectation.fit(self._X, weight)
        self._models: dict[int, tuple[Any, CrossFit | None]] = {}

    def _model(self, at: int) -> tuple[Any, CrossFit | None]:
        if at not in self._models:
            column, rng = self._predictors.columns[at], np.random.default_rng([self._seed, at])
            learner = self._learners.get(at) if self._roles[at] != "stratum" else None
            width = self._predictors.model_width(at, with_itself=learner is not None)
            model, fitted = conditional(column, learner, width), None
            X = np.delete(self._X, self._predictors.block[at], axis=1)
            if learner is not None:
                terms, code = self._predictors.terms(self._X, [at]), column.code
                fitted = CrossFit(learner, column, terms, code, self._weight, self._subject, rng)
                X = fitted.held_out
            for _ in range(_N_REFITS if column.is_ordered else 1):
                model.refit(X, column.code, self._weight, None, rng)
            self._models[at] = model, fitted
        return self._models[at]

    def _codes(self, X: Array, unknown: dict[int, Array]) -> dict[int, Array]:
        """Draw each column's unknown codes, in shape (rows, draws). X holds the starting values."""
        predictors, shape = self._predictors, (len(X), N_DRAWS)
        X, codes = X.repeat(N_DRAWS, axis=0), {at: np.zeros(shape, dtype=int) for at in unknown}
        for sweep in range(_N_SWEEPS):
            for at, lacks in unknown.items():
                if not lacks.any() or len(predictors.columns[at].values) < 2:
                    continue
                (model, fitted), rows = self._model(at), lacks.repeat(N_DRAWS)
                order = np.random.default_rng([self._seed, at, sweep + 1]).permutation(N_DRAWS)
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
        names, predictors, n = self._table.names, self._predictors, len(frame)
        holes = {
            at: frame[name].isna().to_numpy()
            for at, name in enumerate(names)
            if name in frame.columns and self._roles[at] not in ("stratum", "design")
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
            codes = self._codes(self._start.fill(X[part]), in_part)
            for at in drawn:
                donors[at][part] = predictors.columns[at].donor[codes[at]]

        source = np.append(np.arange(n), rows.repeat(N_DRAWS - 1))
        index = np.arange(n)[:, None].repeat(N_DRAWS if len(rows) else 1, axis=1)
        index[rows, 1:] = np.arange(n, len(source)).reshape(len(rows), index.shape[1] - 1)
        result = frame.take(source).reset_index(drop=True)
        for at, missing in holes.items():
            if missing.any():
                values = self._table.frame.iloc[:, at]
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
