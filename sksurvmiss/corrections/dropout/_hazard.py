"""The hazard of dropout in each piece of follow-up, from any classifier.

Each dropout is a case. Each piece is a control, weighted by its exposure. The odds of a case are
then the hazard, so logistic regression is a proportional hazards model however long the periods
are (Hanley and Miettinen, 2009). Where a period is one tied time, the controls are those who stayed
through it, and the chance of a case is that of dropping out there.
"""

from typing import Any

import numpy as np
import pandas as pd
from numpy.polynomial.legendre import legvander
from scipy.special import exprel
from sklearn.base import clone
from sklearn.linear_model import LogisticRegression

from ..._checks import check_size
from ..._notes import Note
from ..._types import Array
from ...core._pseudo_data import PseudoData
from ...core._sample import Outcome
from ...inputs._frame import without_clashes
from ...nuisance._plugins import check_classifier
from ...nuisance._predictions import Classification, Probabilities
from ...solvers._arrays import rows_by_stratum
from ...solvers._linalg import weighted_centre_and_scale
from ...solvers._risk_sets import scatter
from ._pieces import DropoutPieces

STABILISER = "stabiliser"  # its role among the plug-ins

_MOST_CELLS = 150_000_000
_CERTAIN, _MOST_HAZARD = 1 - 1e-12, 1e4
_KNOTS, _TIME_TERMS, _MOST_PRODUCTS, _FLEXIBLE_SCALE = (0.15, 0.5, 0.85), 3, 30, 0.2
_NO_CHANCE = 25  # a cumulative hazard
_MOST_LOST = 0.1  # of the cohort's weight


def read_censoring_model(model: Any) -> Any:
    """Check the parameter `censoring_model`, and return a copy. None stands for the default."""
    if model is None or (isinstance(model, str) and model == "logistic"):
        return None
    check_classifier(model, "censoring_model")
    return clone(model)


class DropoutHazard:
    """Each piece's hazard over its whole interval, as `values`.

    `columns` and `group` are by row of `pseudo.sample`. A `model` of None is logistic regression
    on `_default_terms` within each group. Any other is fitted once, with time first.
    A tie that `is_apart` always gets the default.
    """

    def __init__(
        self,
        pieces: DropoutPieces,
        pseudo: PseudoData,
        columns: pd.DataFrame,
        group: Array,
        model: Any,
        flexible: list[str],
        role: str = "censoring_model",
    ) -> None:
        self.pieces, self._role, self._n_rows = pieces, role, len(columns)
        periods, sample = pieces.periods, pseudo.sample
        shape = {"pieces": len(pieces.row), "columns": columns.shape[1] + periods.level[-1] + 1}
        check_size(
            "The model of dropout", shape, _MOST_CELLS, "Lower `n_periods`, or use fewer columns."
        )
        scale, chance = periods.scale[pieces.interval], np.zeros(len(pieces.row))
        self._fits: list[tuple[Array, Array, Probabilities]] = []
        tie = (periods.is_apart * np.cumsum(periods.is_apart))[pieces.interval]
        part = tie * (group.max() + 1) + group[pieces.row] * ((model is None) | (tie > 0))
        for key, at in rows_by_stratum(part):
            is_apart, at = tie[at[0]] > 0, at[scale[at] > 0]
            if not len(cases := at[pieces.drops_out[at]]):
                continue
            if not pieces.exposure[at].any():  # all who got so far dropped out
                chance[at] = 1
                continue
            row, interval = (each[np.append(at, cases)] for each in (pieces.row, pieces.interval))
            exposure = np.append(pieces.exposure[at] * scale[at], np.ones(len(cases)))
            code = np.where(exposure > 0, np.arange(len(row)) >= len(at), -1)
            if model is None or is_apart:
                level = periods.level[interval]
                features = _default_terms(columns, flexible, row, level, exposure, len(cases))
                # Plug-ins get weights of mean 1, which must not make the penalty depend on cuts.
                strength = 10 * exposure[code >= 0].mean()
                learner = LogisticRegression(C=strength, solver="newton-cholesky", tol=1e-10)
            else:
                features, learner = _with_time(columns, row, periods.cuts[interval]), model
            fold = (
                None if sample.fold is None or is_apart or role == STABILISER else sample.fold[row]
            )
            weight = sample.outcome.weight[row] * exposure
            task = Classification(role, features, np.arange(2), code, weight, fold)
            fit = Probabilities(task, pseudo.fitted(task, learner, key))
            chance[at] = fit.values[: len(at), 1]
            self._fits.append((at, row, fit))
        self._is_certain, chance = chance > _CERTAIN, chance.clip(max=_CERTAIN)
        odds = (scale * chance / (1 - chance)).clip(
            max=np.where(pieces.is_tied, np.inf, _MOST_HAZARD)
        )
        self.values = np.where(pieces.is_tied, np.log1p(odds), odds)
        self._slope = scale / (1 - chance) ** 2 / np.where(pieces.is_tied, 1 + odds, 1)
        self._slope[self._is_certain | (self.values == _MOST_HAZARD)] = 0
        self.until_start = pieces.earlier(self.values * pieces.span)

    @property
    def models(self) -> list[Probabilities]:
        """List the fitted plug-ins."""
        return [fit for *_, fit in self._fits]

    def until(self, place: Array) -> Array:
        """Return the cumulative hazard from entry to a place in each piece's interval."""
        return self.until_start + self.values * (place - self.pieces.start)

    def until_middle(self) -> tuple[Array, Array]:
        """Return minus the log of the mean chance of having stayed, over each piece's interval.

        That is about the chance at the middle of its events, and does not depend on when the piece
        ends. The second result is the place that gives its derivative, for `backpropagate`.
        """
        width = 2 * self.pieces.periods.middle[self.pieces.interval]
        z = np.maximum(width * self.values, 1e-6)
        place = width * (1 / z + np.exp(-z) / np.expm1(-z))
        return self.until(0 * z) - np.log(exprel(-width * self.values)), place

    def check_chances(self, cumulative: Array, is_used: Array) -> None:
        """Refuse a chance of 0 that a weight would divide by."""
        is_infinite = (cumulative > _NO_CHANCE) | (self._is_certain & ~self.pieces.is_tied)
        if count := len(np.unique(self.pieces.subject[is_infinite & is_used])):
            raise ValueError(
                f"`{self._role}` gives {count} subjects a chance of 0 of staying as long as they "
                "did, so their weights are infinite. Use a smoother model, such as the default or "
                "one with larger leaves."
            )

    def backpropagate(self, place: Array, loading: Array) -> Array:
        """Differentiate ``loading.T @ until(place)`` by the rows' log weights."""
        pieces, total = self.pieces, np.zeros((self._n_rows, loading.shape[1]))
        if not all(model.is_differentiable for model in self.models):
            return total * np.nan
        to_chance = pieces.later(loading)
        to_chance *= (pieces.span * self._slope)[:, None]
        to_chance += ((place - pieces.start) * self._slope)[:, None] * loading
        for at, row, fit in self._fits:
            padded = np.zeros((len(row), loading.shape[1]))
            padded[: len(at)] = to_chance.take(at, axis=0)
            total += scatter(row, self._n_rows, np.ones(len(row)), fit.backpropagate(1, padded))
        return total

    def unrepresented(
        self, outcome: Outcome, is_counted: Array, stabiliser: "DropoutHazard | None" = None
    ) -> list[Note]:
        """Say if those who stay do not gain the weight that dropouts take away.

        In each piece the expected gain is 0, unless some subjects had no chance of staying.
        """
        pieces, at = self.pieces, is_counted & self.pieces.is_real
        before, rate = (0 * self.values,) * 2
        if stabiliser:
            before, rate = stabiliser.until_start, stabiliser.values
        weight = outcome.weight[pieces.row[at]] * np.exp((self.until_start - before)[at])
        exposure, stays, rate = pieces.exposure[at], ~pieces.drops_out[at], rate[at]
        excess = ((self.values[at] - rate) * exposure).clip(max=_NO_CHANCE)
        allowed = np.where(
            pieces.is_tied[at],
            -np.expm1(-rate * pieces.span[at] * ((exposure > 0) | ~stays)),
            rate * exposure * exprel(excess),
        )
        lost = weight @ (1 - stays * np.exp(excess) - allowed) / outcome.subject_weight().sum()
        noise = np.linalg.norm(weight[~stays]) / outcome.subject_weight().sum()
        text = (
            f"Those who stay make up for too little of the dropout: about {lost:.0%} of the cohort "
            "has nobody to stand for it, which biases the result. Either some kinds of subject "
            f"nearly always drop out, or `{self._role}` fits badly. End follow-up earlier, or "
            "change that model or its columns."
        )
        return [Note("unrepresented_dropouts", text)] if lost > max(_MOST_LOST, 2 * noise) else []


def _default_terms(
    columns: pd.DataFrame,
    flexible: list[str],
    row: Array,
    level: Array,
    exposure: Array,
    n_cases: int,
) -> pd.DataFrame:
    """Return some rows' standardised columns, an indicator of each level, and flexible terms.

    A `flexible` column may bend at three quantiles of the cases, which come last: a straight line
    in a skewed column gives a few subjects huge weights. The effect of its rank may change with
    time, as when loss of the sick gives way to the study's end. It may differ by each other column
    of two values too: where dropout follows treatment times sickness, main effects leave nearly all
    the bias. These terms are scaled down, so that the ridge penalty keeps them near 0 unless the
    dropouts are many.
    """
    rows, position = np.unique(row, return_inverse=True)
    mass = np.bincount(position, exposure)  # by which a cut of a row changes no mean or rank
    counts = (columns := columns.iloc[rows])[mass > 0].nunique()
    columns, counts = columns.loc[:, counts > 1], counts[counts > 1].to_numpy()
    values, is_flexible = columns.to_numpy(), columns.columns.isin(flexible)
    bends = [
        np.maximum(x - knot, 0)
        for x in values.T[is_flexible][: _MOST_PRODUCTS // len(_KNOTS)]
        for knot in np.unique(np.quantile(x[position[-n_cases:]], _KNOTS, method="lower"))
        if x[mass > 0].min() < knot < x[mass > 0].max()
    ]
    every = np.column_stack([values, *bends, *(_ranks(x, mass) for x in values.T[is_flexible])])
    centre, scale = weighted_centre_and_scale(every, mass)
    every = ((every - centre) / scale).T.take(position, axis=1)
    X, bent, ranks = np.vsplit(every, np.cumsum([len(counts), len(bends)]))
    level = (np.cumsum(np.bincount(level) > 0) - 1)[level]
    levels, count = np.arange(level.max() + 1), max(len(ranks), 1)
    of_time = legvander(np.linspace(-1, 1, len(levels)), min(_TIME_TERMS, levels[-1]))[level, 1:].T
    by = np.vstack([of_time[:1], X[~is_flexible & (counts == 2)], of_time[1:]])
    products = (by[: _MOST_PRODUCTS // count, None] * ranks).reshape(-1, len(row))
    extra = np.vstack([bent, products]) * (_FLEXIBLE_SCALE / np.sqrt(count))
    names = [*columns.columns, *(f"period {at + 1}" for at in levels)]
    names += [f"flexible term {at + 1}" for at in range(len(extra))]
    matrix = np.vstack([X, levels[:, None] == level, extra]).T
    return pd.DataFrame(matrix, columns=without_clashes(names), copy=False)


def _ranks(values: Array, mass: Array) -> Array:
    code = np.unique(values, return_inverse=True)[1]
    return (np.cumsum(total := np.bincount(code, mass)) - total / 2)[code]


def _with_time(columns: pd.DataFrame, row: Array, time: Array) -> pd.DataFrame:
    """Return the end of each piece's interval, and then its row's columns."""
    names = without_clashes(["time", *columns.columns])
    frame = pd.DataFrame(
        np.column_stack([time, columns.to_numpy()[row]]), columns=names, copy=False
    )
    frame.attrs = columns.attrs
    return frame
