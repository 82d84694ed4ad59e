"""The induced-risk fit over all strata, and the influence of its results."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial
from typing import Any

import numpy as np

from ..._types import Array
from ...core._estimability import check_columns_vary, diverged_effects
from ...core._model import Derivative, PartialScore, Request, Score, Solution, only
from ...core._pseudo_data import PseudoData
from ...core._sample import Outcome, Sample
from ...solvers._arrays import rows_by_stratum
from ...solvers._cox import CoxProblem
from ...solvers._linalg import column_groups, invert_information, standardize
from ...solvers._newton import maximize
from ...solvers._risk_sets import RiskSets, scatter
from ..cox._curves import curve_derivatives
from ..cox._hazards import Hazards
from ..cox._jump_sums import Sums
from ._likelihood import InducedPoint, InducedProblem, RiskGroups
from ._placement import Placement, place_rows
from ._windows import InducedWindows, TooLargeError


@dataclass(frozen=True, eq=False)
class Stratum:
    """One failure type: its rows in order of time, its columns, and its likelihood."""

    code: int
    rows: Array
    terms: Array
    problem: InducedProblem
    placement: Placement | None


class _Total:
    """The likelihood of all strata. Unless there is only one, their tables are not kept."""

    def __init__(self, strata: list[Stratum], coef: Array) -> None:
        self.coef, self.strata, self.value, self.jumps = coef, strata, 0.0, []
        self.gradient = np.zeros(len(coef))
        self._only: InducedPoint | None = None
        for stratum, point in self.points():
            self.value += point.value
            if not np.isfinite(self.value):
                return
            self.gradient[stratum.terms] += point.gradient
            self.jumps.append(point.hazard_jump)
        self._only = point if len(strata) == 1 else None

    def points(self) -> Iterator[tuple[Stratum, InducedPoint]]:
        for stratum in self.strata:
            yield stratum, self._only or stratum.problem.at(self.coef[stratum.terms])

    @cached_property
    def information(self) -> Array:
        total = np.zeros((len(self.coef),) * 2)
        for stratum, point in self.points():
            total[np.ix_(stratum.terms, stratum.terms)] += point.information
        return total


class InducedFit:
    """The induced-risk likelihood of some pseudo-data, stratum by stratum.

    The sample's terms are those of the coefficients, with NaN in all hidden ones of a row that is
    not validated, and 0 in those of other strata. `columns` is what the smoothers condition on,
    and `conditioned` marks the terms among those.
    """

    def __init__(self, pseudo: PseudoData, columns: Any, smoother: Any, conditioned: Array) -> None:
        self.pseudo, self._columns, self._smoother = pseudo, columns, smoother
        self.sample = sample = pseudo.sample
        self._conditioned = conditioned
        fitted = pseudo.plugins.setdefault("smoother", {})
        self._validated = ~sample.incomplete_rows
        n_strata = len(sample.layout.stratum_levels)
        scaled = standardize(_with_stratum_means(sample), sample.stratum, n_strata)
        self._centre, self.scale = scaled.centre, scaled.scale
        check_columns_vary(sample, scaled.values, sample.outcome.event)
        order = np.argsort(sample.outcome.time, kind="stable")
        groups = (order[at] for _, at in rows_by_stratum(sample.stratum[order]))
        lacking = sample.incomplete_terms
        self.strata = [
            self._stratum(rows, scaled.values.take(rows, axis=0), lacking, fitted)
            for rows in groups
            if sample.outcome.event[rows].any()
        ]

    def _stratum(self, rows: Array, X: Array, lacking: Array, fitted: dict[int, Any]) -> Stratum:
        """Set up one stratum's likelihood, and fit its smoother unless `fitted` has it."""
        sample, validated = self.sample, self._validated[rows]
        code, outcome = int(sample.stratum[rows[0]]), sample.outcome.take(rows)
        missing = np.isnan(sample.covariates[np.ix_(rows, lacking)])
        X[:, lacking], hidden = np.where(missing, 0, X[:, lacking]), lacking.copy()
        hidden[lacking] = missing.any(axis=0)
        terms = np.flatnonzero((np.einsum("ij,ij->j", X, X) > 0) | hidden)
        X, hidden = X if len(terms) == len(hidden) else X.take(terms, axis=1), hidden[terms]
        sets = RiskSets.build(outcome.time, outcome.event, outcome.entry, 0 * rows)
        placement = windows = None
        if not validated.all():
            layout = sample.layout
            where = f" in stratum {layout.stratum_names[code]!r}" if layout.strata else ""
            if not sets.stop[validated].any():
                raise ValueError(
                    f"No validated row is at risk at any event{where}, so nothing there links the "
                    "auxiliaries to the covariates. Merge it with another stratum, or leave it out."
                )
            response = sample.covariates[np.ix_(rows, terms[hidden])]
            columns, groups = self._columns.iloc[rows], partial(self._risk_groups, rows, terms)
            placement = place_rows(
                self._smoother, fitted.get(code), columns, response, X, outcome, groups
            )
            fitted[code] = placement.fitted
            risk = _pilot_risk(X, hidden, validated, outcome)
            try:
                windows = InducedWindows(placement, validated, risk, sets)
            except TooLargeError:
                raise ValueError(
                    f"`smoother` has too many continuous columns for the {len(rows)} rows{where}. "
                    "Put sksurvmiss.nuisance.LinearIndex before it in a Pipeline, or narrow down "
                    "`condition_on`."
                ) from None
        problem = InducedProblem(X, hidden, validated, outcome.weight, sets, windows)
        return Stratum(code, rows, terms, problem, placement)

    def _risk_groups(self, rows: Array, terms: Array, pilot: Array | None) -> tuple[Array, Array]:
        """Return the groups and risks of one stratum's rows. A `pilot` fit sets them anew."""
        code, validated = int(self.sample.stratum[rows[0]]), self._validated[rows]
        covariates = self.sample.covariates[np.ix_(rows, self._conditioned)]
        fitted = self.pseudo.plugins.setdefault("seen_risk", {})
        if pilot is not None:
            slopes = (np.bincount(terms, pilot, len(self.scale)) / self.scale)[self._conditioned]
            data = covariates[validated], self.sample.outcome.take(rows[validated])
            fitted[code] = tuple(RiskGroups.fit(slopes, *data))  # as plain arrays, to be stored
        none = np.zeros(covariates.shape[1]), np.empty(0)
        return RiskGroups(*fitted.get(code, none)).of(covariates)

    def at(self, coef: Array, strata: list[Stratum] | None = None) -> _Total:
        """Evaluate the likelihood, or that of altered `strata`, in the user's units."""
        return _Total(strata or self.strata, coef * self.scale)

    def score_influence(self, total: _Total) -> Array:
        """Differentiate the score at fixed coefficients, into shape (units, terms)."""
        score = np.zeros((self.sample.outcome.n_units, len(self.scale)))
        for stratum, point in total.points():
            for part in column_groups(len(stratum.terms)):
                columns = stratum.terms[part]
                score[:, columns] += self.by_unit(stratum, point.score_sensitivity(part))
        return score

    def solve(self, *, with_influence: bool) -> Solution:
        """Maximise the likelihood."""
        scale, free = self.scale, self.sample.layout.free_terms
        evaluate = partial(_Total, self.strata)
        maximum = maximize(evaluate, self.at(0 * scale), free=free, is_costly=len(scale) > 4)
        total, influence = maximum.point, np.zeros((0, len(scale)))
        inverse = invert_information(total.information, free)[0] / scale
        if with_influence:
            influence = self.score_influence(total) @ inverse
            influence[:, maximum.unsettled] = np.nan
        sets = [stratum.problem.risk_sets for stratum in self.strata]
        hazards = Hazards(
            coef=(total.coef / scale)[None],
            centre=self._centre,
            slot_time=np.concatenate([each.time for each in sets]),
            slot_stratum=np.repeat([s.code for s in self.strata], [each.n_slots for each in sets]),
            jumps=np.concatenate(total.jumps)[:, None],
        )
        return Solution(
            coef=hazards.coef[0],
            hazard=hazards,
            influence=influence,
            inverse_information=inverse / scale[:, None],
            unsettled=maximum.unsettled,
            failures=diverged_effects(self.sample, maximum.unsettled, 0),
            n_iter=maximum.n_iter,
            log_likelihood=total.value,
        )

    def derivatives(self, solution: Solution, cov: Array, asked: list[Request]) -> list[Derivative]:
        """Differentiate curves."""
        by_code, coef = {s.code: s for s in self.strata}, solution.coef * self.scale
        point_of = cache(lambda stratum: stratum.problem.at(coef[stratum.terms]))

        def of_sums(sums: Sums) -> tuple[Array, Array]:
            size = len(next(iter(sums.values()))[0].reached)
            direct = np.zeros((self.sample.outcome.n_units, size))
            slope = np.zeros((1, len(self.scale), size))
            for code in sums.keys() & by_code.keys():
                point, loading = point_of(stratum := by_code[code]), sums[code][0].loading()
                of_mean = (point.mean.T * point.hazard_jump) @ loading
                slope[0, stratum.terms] -= of_mean * self.scale[stratum.terms, None]
                direct += self.by_unit(stratum, point.hazard_sensitivity(loading))
            return direct, slope

        return curve_derivatives(solution.hazard, asked, of_sums)

    def partial_scores(self, solution: Solution) -> list[PartialScore]:
        """Return the score, row by row."""
        sample, free = self.sample, self.sample.layout.free_terms
        expected, deviation = np.zeros(len(sample.stratum)), np.zeros(sample.covariates.shape)
        for stratum, point in self.at(solution.coef).points():
            events = stratum.rows[stratum.problem.risk_sets.events]
            expected[stratum.rows] = point.expected
            deviation[np.ix_(events, stratum.terms)] = point.event_deviation()

        def with_event_weights(factor: Array) -> Score:
            strata = [
                replace(s, problem=replace(s.problem, emphasis=factor[s.rows])) for s in self.strata
            ]
            total = self.at(solution.coef, strata)
            return only(free, total.gradient, total.information, self.score_influence(total))

        parts = (sample.outcome.weight * sample.outcome.event, expected, deviation[:, free])
        return [PartialScore(sample, free, self.scale[free], *parts, with_event_weights)]

    def by_unit(self, stratum: Stratum, sensitivity: Array) -> Array:
        """Return the units' influence, through the rows' weights and their places in the smoother.

        An estimated index moves the fit to first order, so the paper's term H is not enough.
        """
        (direct, *to_places), placement = sensitivity, stratum.placement
        if placement is not None:
            if placement.moves is None:
                direct *= np.nan
            for axis, fields, move in placement.moves or ():
                direct[:, placement.records] += (to_places[axis] @ fields) @ move.T
        return self.sample.outcome.sum_by_unit(direct.T, stratum.rows)


def _pilot_risk(X: Array, hidden: Array, validated: Array, outcome: Outcome) -> Array:
    """Return the hidden columns' relative risk, from a penalised fit to the validation set."""
    known = outcome.take(validated)
    if not known.event.any():
        return np.ones(len(X))
    sets = RiskSets.build(known.time, known.event, known.entry, np.zeros(len(known.time), int))
    data = (X[validated], known.weight, np.ones(known.event.sum()), sets)
    problem = CoxProblem(*data, efron=False, penalty=np.ones(X.shape[1]))
    coef = maximize(problem.at, problem.at(np.zeros(X.shape[1])), tolerance=1e-3).point.coef
    return np.exp(np.clip(X[:, hidden] @ coef[hidden], -30, 30))


def _with_stratum_means(sample: Sample) -> Array:
    """Return the covariates, with each NaN replaced by the mean of its stratum."""
    size, result = len(sample.layout.stratum_levels), sample.covariates.copy()
    for column in (result[:, at] for at in np.flatnonzero(sample.incomplete_terms)):
        missing = np.isnan(column)
        totals = scatter(sample.stratum, size, np.where(missing, 0, column))
        means = totals / np.maximum(scatter(sample.stratum, size, ~missing * 1.0), 1)
        column[missing] = means[sample.stratum[missing]]
    return result
