"""A penalised Cox model for each cause, with its path and the choice of its penalty."""

from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from ..._checks import series
from ..._notes import Note
from ..._types import Array
from ...core._description import Description, cox_description
from ...core._estimability import (
    check_causes_are_seen,
    check_identified,
    diverged_effects,
    of_cause,
)
from ...core._folds import cross_fitting_folds
from ...core._model import Model, Solution
from ...core._pseudo_data import Effects, PseudoData
from ...core._sample import Sample
from ...solvers._cox import CoxProblem
from ...solvers._elastic_net import FINE, ElasticNet
from ...solvers._linalg import standardize, weighted_centre_and_scale
from ...solvers._risk_sets import RiskSets
from ..cox._hazards import Hazards
from ..cox._model import CoxModel

_N_ALPHAS, _CLEAR_GAIN = 100, 3
_HOPELESS = 20  # this far below its best, a cross-validated log-likelihood is not followed further


@dataclass(frozen=True, eq=False)
class Path:
    """The fits at falling penalties, by cause. What was not reached is NaN."""

    alpha: Array  # (causes,), that of the fit
    alphas: Array  # (causes, penalties)
    coef: Array  # (causes, terms, penalties)
    score: Array  # (causes, penalties): the cross-validated log-likelihood


@dataclass(frozen=True, eq=False)
class ElasticNetModel(Model):
    """Cause-specific Cox models under the elastic net. An `alpha` of None is chosen by `cv`."""

    has_inference: ClassVar[bool] = False
    has_likelihood: ClassVar[bool] = False
    stacks_imputations: ClassVar[bool] = True
    why_no_inference: ClassVar[str] = (
        "The penalty shrinks the coefficients, and the same data chose which to keep, so the usual "
        "p-values and intervals would be wrong. For those, choose the columns beforehand, or on "
        "other data, and fit CauseSpecificCox."
    )

    alpha: float | None
    alphas: Array | None
    l1_ratio: float
    standardize: bool
    unpenalized: tuple[int, ...]
    cv: Any
    by_cause: bool

    def effects(self, sample: Sample) -> Effects:
        """Give every cause its coefficients."""
        return replace(CoxModel().effects(sample), is_penalised=True)

    def start(self, pseudo: PseudoData) -> Any:
        """Set up a fit."""
        return ElasticNetFit(pseudo, self)

    def notes(self, fit: Any, solution: Solution, se: Array) -> list[Note]:
        """Note if the cross-validated likelihood was still climbing at the end of the path."""
        score = solution.path.score
        earlier = score[:, -1 - max(score.shape[1] // 10, 1) :][:, 0]
        text = (
            "The smallest penalty on the path was the best, and a smaller one would predict "
            "clearly better. Pass `alphas` that go further down."
        )
        is_climbing = (score[:, -1] > earlier + _CLEAR_GAIN) & (score[:, -1] >= score.max(axis=1))
        return [Note("path_too_short", text)] if is_climbing.any() and self.alphas is None else []

    def describe(self, pseudo: PseudoData, solution: Solution | None) -> Description:
        """Describe the Cox model, its penalty, and how that was chosen."""
        cox, name = cox_description(pseudo.sample, None), "an elastic-net"
        name = {1.0: "a lasso", 0.0: "a ridge"}.get(self.l1_ratio, name)
        text = f" The coefficients had {name} penalty (Simon et al., 2011)"
        text += f", with a lasso part of {self.l1_ratio:g}" * (0 < self.l1_ratio < 1)
        text += ", on the scale of standardised columns" * self.standardize
        free = series(pseudo.sample.layout.terms[at] for at in self.unpenalized)
        text += f", except for {free}." if free else "."
        text += f" Its strength was {self.alpha:g}." if self.alpha else ""
        if solution and not self.alpha:
            text += f" Its strength, {series(f'{each:.3g}' for each in solution.path.alpha)}, gave"
            text += " the best cross-validated partial likelihood"
            text += " (Verweij and van Houwelingen, 1993)."
        return replace(cox, label=f"{cox.label} with {name} penalty", text=cox.text + text)


class ElasticNetFit:
    """The standardised columns, and the factor by which each counts in the penalty."""

    def __init__(self, pseudo: PseudoData, model: ElasticNetModel) -> None:
        check_causes_are_seen(sample := pseudo.sample)
        self.pseudo, self._model, self._sample = pseudo, model, sample
        self._weight = sample.outcome.subject_weight()
        scaled = standardize(sample.covariates, sample.stratum, len(sample.layout.stratum_levels))
        self._centre, self._scale = scaled.centre, scaled.scale
        self._columns, self._factor = np.ascontiguousarray(scaled.values.T), 1 / scaled.scale
        if model.standardize:
            spread = weighted_centre_and_scale(sample.covariates, self._weight)[1]
            self._factor *= np.where(spread > 0, spread, 1)
        self._factor[list(model.unpenalized)] = 0

    def _net(self, cause: int, rows: Array | slice = slice(None)) -> ElasticNet:
        outcome, share = self._sample.outcome, np.zeros(len(self._weight))
        share[outcome.event] = self.pseudo.share(cause)
        event, entry = share[rows] != 0, None if outcome.entry is None else outcome.entry[rows]
        sets = RiskSets.build(outcome.time[rows], event, entry, self._sample.stratum[rows])
        columns = (
            self._columns[:, rows] if isinstance(rows, slice) else self._columns.compress(rows, 1)
        )
        data = columns.T, outcome.weight[rows], share[rows][event], sets
        problem = CoxProblem(*data, efron=False, penalty=np.zeros(1))
        # As in glmnet and Coxnet, what the free columns are spared is added to the others.
        size = self._weight[rows].sum() / np.mean(self._factor > 0)
        return ElasticNet(problem, columns, size, self._model.l1_ratio, self._factor)

    def solve(self, *, with_influence: bool) -> Solution:
        """Fit each cause's path, and then its chosen penalty to more digits."""
        model, sample, fold = self._model, self._sample, None
        if model.alpha is None:
            # A resample's copies are known by their outcomes, since imputed values differ.
            fold = cross_fitting_folds(
                model.cv,
                replace(
                    sample,
                    covariates=sample.covariates[:, :0],
                    auxiliaries=sample.auxiliaries[:, :0],
                ),
            )
        times = RiskSets.build(sample.outcome.time, sample.outcome.event, None, sample.stratum)
        causes = range(len(sample.outcome.causes))
        coef, jumps = (
            np.empty((len(causes), len(self._scale))),
            np.zeros((times.n_slots, len(causes))),
        )
        paths, failures = [], list[Note]()
        for cause in causes:
            net = self._net(cause)
            failures += self._check_free_columns(net, cause)
            alphas = self._alphas(net)
            path = np.full((len(alphas), len(self._scale)), np.nan)
            n_reached = 0
            for n_reached, found in enumerate(net.path(alphas), 1):
                path[n_reached - 1] = found
            score = np.full(len(alphas), np.nan)
            if fold is not None and n_reached:
                score[:n_reached] = self._cross_validated(net, cause, alphas[:n_reached], fold)
            alpha = model.alpha or alphas[np.nan_to_num(score, nan=-np.inf).argmax()]
            nearest = np.abs(np.log(alphas[: max(n_reached, 1)] / alpha)).argmin()
            if (fitted := net.solve(np.nan_to_num(path[nearest]), alpha, FINE)) is None:
                raise ValueError(
                    f"The fit{of_cause(sample, cause)} did not converge at alpha={alpha:.3g}. "
                    "Raise `alpha`, or use method='imputation' for unknown causes."
                )
            coef[cause], point = fitted[0] / self._scale, fitted[1]
            has_share = self.pseudo.share(cause) != 0
            jumps[np.unique(times.event_slot[has_share]), cause] = point.hazard_jump
            paths.append((alpha, alphas, (path / self._scale).T, score))
        return Solution(
            hazard=Hazards(coef, self._centre, times.time, times.stratum, jumps),
            coef=coef if model.by_cause else coef[0],
            failures=failures,
            path=Path(*map(np.array, zip(*paths, strict=True))),
        )

    def _check_free_columns(self, net: ElasticNet, cause: int) -> list[Note]:
        """Refuse unpenalised columns that have no unique effect, and note any that is infinite."""
        if net.free is None:
            return []
        sample, remedy = self._sample, ", or take it out of `unpenalized`"
        names = np.array(sample.layout.terms)[self._factor == 0]
        where = f" among the rows at risk{of_cause(sample, cause)}"
        check_identified(
            sample, names, *net.free.at(net.free.penalty).unidentified(), where, remedy
        )
        return diverged_effects(sample, net.unsettled, cause, f"Merge rare levels{remedy}.")

    def _alphas(self, net: ElasticNet) -> Array:
        """Fall evenly on the log scale, from where every penalised coefficient is 0."""
        model = self._model
        if model.alphas is not None:
            return model.alphas
        top, typical = net.largest_alphas()
        if model.alpha:
            return np.geomspace(max(top, model.alpha), model.alpha, _N_ALPHAS)
        # With few events a column, small penalties take long and fit noise.
        ratio = 1e-4 if 10 * len(self._scale) <= net.n_events else 1e-2
        ratio *= np.clip(10 * model.l1_ratio, 0.01, 1)  # as ridge regression starts far higher
        ratio *= 1 if model.standardize else min(typical / top, 1)
        return np.geomspace(top, top * ratio, _N_ALPHAS)

    def _cross_validated(self, whole: ElasticNet, cause: int, alphas: Array, fold: Array) -> Array:
        """Add up what each fold adds to the log-likelihood of the others, at their coefficients.

        This needs no risk sets within a fold, which small strata would not have.
        """
        score = np.full(len(alphas), np.nan)
        if np.ptp(fold[self._sample.outcome.event][self.pseudo.share(cause) != 0]) == 0:
            return score  # one fold has every event, so nothing supports a penalty below the first
        nets = [self._net(cause, fold != number) for number in np.unique(fold)]
        for at, fits in enumerate(zip(*(net.path(alphas) for net in nets), strict=False)):
            score[at] = sum(
                whole.log_likelihood(coef) - net.log_likelihood(coef)
                for net, coef in zip(nets, fits, strict=True)
            )
            if score[at] < np.nanmax(score) - _HOPELESS:
                break
        return score
