"""A Cox fit to noisy covariates by each method, and the influence of its results."""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from ..._checks import listing
from ..._types import Array
from ...core._estimability import check_causes_are_seen, check_identified, of_cause
from ...core._pseudo_data import PseudoData
from ...nuisance._noise import RowNoise
from ...nuisance._noise_calibration import CalibrationFit, ExpectationDerivatives, NoisyRows
from ...solvers._cox import CoxPoint, CoxProblem
from ...solvers._linalg import invert_information, standardize, times_in_place, whitening
from ...solvers._newton import Maximum, is_large, maximize
from ...solvers._risk_sets import RiskSets
from ..cox._hazards import Hazards
from ._augmented import AugmentedPoint, Entries, EntryDistribution, ProfilePoint
from ._corrected import (
    CorrectedPoint,
    NoMaximumError,
    RowDerivatives,
    concave_maximum,
    follow_maximum,
)
from ._design import ENTRY_METHODS, NoiseDesign
from ._hazard import NoisyHazard


@dataclass(frozen=True, eq=False)
class NoisySolution:
    """The result of one method, for standardised columns."""

    coef: Array
    influence: Array | None  # (units, terms)
    inverse_information: Array
    unsettled: Array
    n_iter: int
    log_likelihood: float
    first: "NoisySolution | None" = None  # the corrected fit that an augmented one builds on


class NoisyProblem:
    """The likelihoods of some pseudo-data, with rows in order of time and standardised columns."""

    def __init__(self, pseudo: PseudoData, design: NoiseDesign, cause: int) -> None:
        # The stages' rows and weights, with the columns as they were read.
        layout = replace(pseudo.cohort.layout, omitted=pseudo.sample.layout.omitted)
        is_whole = pseudo.sample.row is pseudo.cohort.row
        sample = pseudo.cohort if is_whole else pseudo.cohort.at(pseudo.kept_rows)
        check_causes_are_seen(
            sample := replace(sample, layout=layout, outcome=pseudo.sample.outcome)
        )
        self.pseudo, self.design, self.cause = pseudo, design, cause
        self._order = np.argsort(sample.outcome.time)
        self.sample = sample.at(self._order)
        outcome, stratum = self.sample.outcome, self.sample.stratum
        measured, estimate = design.measure(self.sample)
        noisy, n_terms = design.positions(sample.layout), sample.covariates.shape[1]
        auxiliaries = design.parts(self.sample)[2]
        auxiliaries = auxiliaries if design.corrects else auxiliaries[:, :0]
        columns = np.hstack([self.sample.covariates, auxiliaries])
        columns[:, noisy] = measured.values
        self.scaled = standardize(columns, stratum, len(sample.layout.stratum_levels))
        self.scale, self.noise_cov = self.scaled.scale[:n_terms], estimate.cov
        self._estimate = estimate.scaled(1 / self.scale[noisy])
        self.noise = RowNoise(noisy, self._estimate.cov, measured.overlap, measured.pattern)
        self.rows = NoisyRows(self.scaled.values, stratum, self.noise)
        sets = RiskSets.build(outcome.time, outcome.event, outcome.entry, stratum)
        X = np.ascontiguousarray(self.scaled.values[:, :n_terms])
        share = pseudo.share(cause)[sample.outcome.event_rank(self._order[sets.events])]
        penalty = np.zeros(n_terms)
        self.problem = CoxProblem(X, outcome.weight, share, sets, efron=False, penalty=penalty)

    @cached_property
    def moments(self) -> CalibrationFit:
        """Give the calibration model, if the noise leaves the true values any variance."""
        weights = self.sample.outcome.weight, self.sample.outcome.subject_weight()
        fit = CalibrationFit(self.rows, *weights, len(self.scaled.centre))
        to_white = whitening(fit.observed_cov)
        parts, directions = np.linalg.eigh(to_white.T @ fit.mean_noise @ to_white)
        if len(parts) and parts[-1] >= 1 - 1e-9:
            part_of_each = np.abs(to_white @ directions[:, -1]) * np.diag(fit.observed_cov) ** 0.5
            names = np.array(self.design.columns.names)[part_of_each > 0.3 * part_of_each.max()]
            raise ValueError(
                "The noise exceeds the observed variance: it is "
                f"{parts[-1]:.3g} times what is left of {'a combination of ' * (len(names) > 1)}"
                f"{listing(names)}, given any other columns and strata. The true values would have "
                "a negative variance, so no correction exists, nor one by method='calibration'. "
                "Assume less noise, or correlated errors, or drop one of two closely related "
                "columns. A known variance must be in the units that X has after any scaler."
            )
        return fit

    @cached_property
    def calibrated(self) -> Array:
        """Give the covariates' expected true values."""
        if not self.design.corrects:
            return self.problem.X
        expected = self.moments.calibration.expect(self.rows)
        return np.ascontiguousarray(expected[:, : len(self.scale)])

    @cached_property
    def entries(self) -> Entries:
        """Give what the entry times' likelihood and distribution need."""
        outcome, stratum = self.sample.outcome, self.sample.stratum
        entry = np.full(len(stratum), -1.0) if outcome.entry is None else outcome.entry
        before = self.problem.risk_sets.until(entry, stratum)
        return Entries(before, stratum, outcome.weight, self.calibrated)

    def at(self, coef: Array) -> CorrectedPoint:
        """Evaluate the corrected likelihood, whose baseline (3.6) serves every method."""
        return CorrectedPoint(self.problem, self.noise, coef)

    def distribution(self, coef: Array) -> EntryDistribution | ProfilePoint:
        """Estimate the entry distribution: as the paper does for its method, else by likelihood."""
        if self.design.method == "augmented":
            return EntryDistribution(self.entries, self.at(coef))
        point = ProfilePoint(self.problem, self.noise, self.entries, self.entries.weight, coef)
        if not np.isfinite(point.value):
            raise ValueError(
                "The entry distribution cannot be estimated: by the fitted hazards, almost nobody "
                "would have lived to some of the entry times. Use the coefficients of "
                "method='corrected'."
            )
        return point

    def solve(self, *, with_influence: bool) -> NoisySolution:
        """Fit by the design's method."""
        origin, layout = self.problem.at(np.zeros(len(self.scale))), self.sample.layout
        where = f" among the rows at risk{of_cause(self.sample, self.cause)}"
        check_identified(self.sample, layout.terms, *origin.unidentified(), where, "")
        method, free = self.design.method, layout.free_terms
        if self.design.corrects:
            self.moments  # noqa: B018 (for its check)
            if method == "calibration":
                return self._calibration(free, with_influence)
        if method not in ENTRY_METHODS or not self.entries.before.stop.any():
            return self.corrected(origin, free, with_influence)
        # A fixed entry distribution is the same whatever is omitted.
        first = self.corrected(origin, free | (method == "augmented"), with_influence)
        return self._augmented(first, free, with_influence)

    def corrected(self, origin: CoxPoint, free: Array, with_influence: bool) -> NoisySolution:
        """Maximise (3.5), from the naive fit."""
        is_costly = is_large(self.problem.X)
        naive = maximize(self.problem.at, origin, 1e-6, free=free, is_costly=is_costly)
        try:
            maximum = follow_maximum(self.problem, self.noise, naive, free)
        except NoMaximumError as error:
            raise ValueError(
                "The corrected likelihood has no local maximum: the noise in "
                f"{listing(self.design.columns.names)} is too large for so few events or such "
                f"strong effects. One exists up to about {error.fraction:.0%} of this noise. Use "
                "method='calibration', which is approximate but stable, or fewer noisy columns, or "
                "check the noise's size and units."
            ) from None
        score = self.score_influence(maximum.point) if with_influence else None
        return self._solution(maximum, free, score)

    def _calibration(self, free: Array, with_influence: bool) -> NoisySolution:
        evaluate = partial(self.partial_likelihood, self.problem)
        maximum = maximize(evaluate, evaluate(np.zeros(len(free))), free=free)
        score = self.score_influence(maximum.point) if with_influence else None
        return self._solution(maximum, free, score)

    def partial_likelihood(self, problem: CoxProblem, coef: Array) -> CorrectedPoint:
        """Evaluate the corrected likelihood, or under calibration that of the calibrated values."""
        if self.design.method == "calibration":
            return CorrectedPoint(problem.with_columns(self.calibrated), self.noise.times(0), coef)
        return CorrectedPoint(problem, self.noise, coef)

    def score_influence(self, point: CorrectedPoint) -> Array:
        """Differentiate the score of `partial_likelihood`, into shape (units, terms)."""
        moved, problem, to_share = point.score_derivatives(), point.cox.problem, None
        if self.pseudo.shares is not None:
            to_share = problem.event_weight[:, None] * point.deviation()[problem.risk_sets.events]
        if self.design.method != "calibration":
            return self.by_unit(self.through_noise(point, moved), to_share)
        to_values = ExpectationDerivatives(moved.log_risk, point.event_mass - point.cox.expected)
        to_weight = moved.weight + self.through_calibration(self.rows, point.coef, to_values)
        return self.by_unit(to_weight, to_share)

    def by_unit(self, to_weight: Array, to_share: Any = None) -> Array:
        """Carry derivatives to the rows' log weights, and to any estimated shares, to the units."""
        pseudo, outcome = self.pseudo, self.pseudo.sample.outcome
        rank = outcome.event_rank(self._order[outcome.event[self._order]])
        by_group = pseudo.by_group(to_weight, self._order)
        return pseudo.influence_of(self.cause, by_group, to_share, rank)

    def _augmented(self, first: NoisySolution, free: Array, with_influence: bool) -> NoisySolution:
        """Maximise the likelihood with that of the entry times added, from the corrected fit."""
        fixed, start = self.distribution(first.coef), first.coef
        kind = ProfilePoint if isinstance(fixed, ProfilePoint) else AugmentedPoint
        try:
            if first.unsettled.any():
                raise NoMaximumError
            if start[~free].any():
                start = self.corrected(self.problem.at(0 * start), free, False).coef
            evaluate = partial(kind, self.problem, self.noise, self.entries, fixed.mass)
            maximum = concave_maximum(evaluate, start, free, first.unsettled)
        except NoMaximumError:
            raise ValueError(
                "The augmented likelihood has no local maximum near the corrected fit. The noise "
                "may be too large, a coefficient infinite, or entry not independent of the "
                "covariates. Use method='corrected' or method='calibration'."
            ) from None
        if not with_influence:
            return replace(self._solution(maximum, free, None), first=first)
        point = maximum.point
        through_risks = point.corrected.score_derivatives() + point.through_baseline
        score = point.score_to_log_weight() + self.through_noise(point.corrected, through_risks)
        to_values = ExpectationDerivatives(point.score_to_log_risk, point.to_log_risk)
        score += self.through_calibration(self.rows, point.coef, to_values)
        distribution = point if isinstance(point, ProfilePoint) else fixed
        to_weight, to_first = self.through_entries(distribution, point.score_to_log_mass)
        solution = self._solution(maximum, free, self.by_unit(score + to_weight))
        if distribution is point:
            return replace(solution, first=first)
        assert first.influence is not None
        through_first = first.influence @ (to_first @ solution.inverse_information)
        return replace(solution, influence=solution.influence + through_first, first=first)

    def _solution(self, maximum: Maximum, free: Array, score: Array | None) -> NoisySolution:
        point, unsettled, influence = maximum.point, maximum.unsettled, None
        inverse = invert_information(point.information, free & ~unsettled)[0]
        if score is not None:
            influence = times_in_place(score, inverse)
            influence[:, unsettled] = np.nan
        return NoisySolution(point.coef, influence, inverse, unsettled, maximum.n_iter, point.value)

    def through_noise(self, point: CorrectedPoint, derivatives: RowDerivatives) -> Array:
        """Return derivatives to the rows' log weights, with their effect on the estimated noise."""
        if not len(self._estimate.entries):
            return derivatives.weight
        return derivatives.weight + self._estimate.backpropagate(point.to_noise(derivatives))

    def through_calibration(
        self, rows: NoisyRows, coef: Array, derivatives: ExpectationDerivatives
    ) -> Array:
        """Carry derivatives to these rows' expected values back to the fitted rows' log weights."""
        if not self.design.corrects:
            return np.zeros((len(self.problem.X), derivatives.log_risk.shape[1]))
        to_weight, to_cov = self.moments.backpropagate(rows, coef, derivatives)
        return to_weight + self._estimate.backpropagate(to_cov)

    def through_entries(
        self, distribution: EntryDistribution | ProfilePoint, to_log_mass: Array
    ) -> tuple[Array, Array]:
        """Carry derivatives to the entry distribution back to the rows and its coefficients."""
        to_weight, to_log_risk, to_hazard = distribution.backpropagate(to_log_mass)
        point = distribution.corrected
        loading = self.entries.before.at_risk(np.ones(len(to_hazard)), to_hazard)
        of_baseline = point.hazard_derivatives(loading)
        to_weight = to_weight + self.through_noise(point, of_baseline)
        to_values = ExpectationDerivatives(to_log_risk)
        to_weight += self.through_calibration(self.rows, point.coef, to_values)
        return to_weight, point.to_coef(of_baseline) + self.calibrated.T @ to_log_risk

    def hazard(self, coef: Array) -> NoisyHazard:
        """Return the fitted hazard for predictions, given standardised coefficients."""
        if not np.isfinite((point := self.at(coef)).value):
            raise ValueError(
                "The coefficients ran towards infinity, which leaves no baseline hazard. Merge "
                "rare levels, or use fewer columns."
            )
        sets, jumps, scaled = self.problem.risk_sets, point.cox.hazard_jump[:, None], self.scaled
        centre, noisy = scaled.centre[:, : len(coef)], self.noise.columns
        hazards = Hazards((coef / self.scale)[None], centre, sets.time, sets.stratum, jumps)
        calibration = self.moments.calibration if self.design.corrects else None
        return NoisyHazard(hazards, scaled.centre, scaled.scale, noisy, self.noise_cov, calibration)
