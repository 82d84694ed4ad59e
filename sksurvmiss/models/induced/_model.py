"""From pseudo-data with NaN outside a validation set, to the induced-risk fit."""

from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from ..._checks import series
from ..._notes import Note
from ..._types import Array
from ...core._description import Description, cox_description
from ...core._estimability import FEW_UNITS, check_causes_are_seen
from ...core._model import BandGrid, CoxApproximation, Model, Request, Solution
from ...core._pseudo_data import Effects, Feature, PseudoData
from ...core._sample import Sample
from ...inputs._coding import Coding
from ...nuisance._expectation import LinearExpectation
from ...solvers._information import effective_count
from ..cox._hazards import Hazards
from ..cox._model import CoxFit, CoxModel
from ._fit import InducedFit
from ._notes import (
    opaque_steps,
    skewed_auxiliaries,
    sparse_windows,
    unmatched_rows,
    unseen_selection,
    validation_table,
    wide_windows,
)
from ._placement import LEAST_EVENTS, smoother_columns


@dataclass(frozen=True, eq=False)
class InducedModel(Model):
    """A Cox model for one `cause`, with the risks of unvalidated rows induced by a `smoother`."""

    accepts: ClassVar[frozenset[Feature]] = frozenset({"entry"})

    cause: int
    smoother: Any
    conditioned: Array  # marks the terms that the smoother sees
    term: Array  # of each coefficient
    stratum: Array  # of each coefficient; -1 if all share it

    def effects(self, sample: Sample) -> Effects:
        """Describe the coefficients, some of which belong to one stratum."""
        effects = Effects.of(sample.layout, self.cause, self.term)
        pairs, strata = zip(effects.names, self.stratum, strict=True), sample.layout.stratum_names
        names = [name if s < 0 else f"{name}, {strata[s]}" for name, s in pairs]
        stratum = None if (self.stratum < 0).all() else self.stratum
        return replace(effects, names=np.array(names, dtype=object), stratum=stratum)

    def start(self, pseudo: PseudoData) -> InducedFit | CoxFit:
        """Set up the fit. With nothing left to induce it is the ordinary one."""
        sample, effects = pseudo.sample.only_cause(self.cause), self.effects(pseudo.sample)
        check_causes_are_seen(sample)
        layout = replace(sample.layout, covariates=tuple(map(Coding, effects.names)))
        covariates = effects.expand(sample.covariates, sample.stratum)
        expanded = replace(sample, layout=layout.omitting(~effects.free[0]), covariates=covariates)
        pseudo = replace(pseudo, sample=expanded)
        if not np.isnan(sample.covariates).any():
            return CoxModel().start(pseudo)
        columns = smoother_columns(sample, self.conditioned)
        return InducedFit(pseudo, columns, self.smoother, self.conditioned[self.term])

    def cox_approximation(self, pseudo: PseudoData, solution: Solution) -> CoxApproximation:
        """Put linear predictions in place of the values that are not validated."""
        sample, covariates = pseudo.sample, pseudo.sample.covariates
        if np.isnan(covariates).any():
            columns = np.hstack([covariates, sample.auxiliaries])
            known = ~np.isnan(covariates).any(1)
            filling = LinearExpectation.fit(columns[known], sample.outcome.subject_weight()[known])
            covariates = filling.fill(columns)[:, : covariates.shape[1]]
        filled = replace(sample, covariates=self.effects(sample).expand(covariates, sample.stratum))
        shares, columns = pseudo.share(self.cause)[:, None], np.arange(len(self.term))
        max_dof = self._max_dof(sample, solution)
        return CoxApproximation(filled, shares, solution.coef[None], columns, max_dof=max_dof)

    def _max_dof(self, sample: Sample, solution: Solution) -> float:
        """Count the units that carry the hidden effects, as a few in sparse windows may do.

        With few validated events, the standard errors are too large already.
        """
        lacking, outcome = sample.incomplete_rows, sample.outcome
        squares = solution.influence[:, sample.incomplete_terms[self.term]] ** 2
        squares = squares[:, squares.sum(axis=0) > 0]
        if not squares.size or (outcome.cause[~lacking] == self.cause).sum() < LEAST_EVENTS:
            return np.inf
        count = effective_count((squares / squares.sum(axis=0)).sum(axis=1))
        # Most samples lack the largest influences. Simulations chose the factor.
        part = np.average(lacking, weights=outcome.subject_weight())
        return float(max(count / (2 * part) ** 2, FEW_UNITS))

    def notes(self, fit: InducedFit | CoxFit, solution: Solution, se: Array) -> list[Note]:
        """List the doubts about the smoother and its windows."""
        if not isinstance(fit, InducedFit):
            return []
        notes = sparse_windows(validation_table(fit)) + unmatched_rows(fit.strata)
        if self.smoother is not None:
            notes += wide_windows(fit.strata) + opaque_steps(fit.strata)
        else:
            notes += skewed_auxiliaries(fit)
        if solution.failures:
            return notes
        coef = solution.coef
        return notes + unseen_selection(fit, self.cause, self.term, self.conditioned, coef, se)

    def describe(self, pseudo: PseudoData, solution: Solution | None) -> Description:
        """Name the effects that differ by stratum. The stage says what was induced."""
        cox, terms = cox_description(pseudo.sample, self.cause), pseudo.sample.layout.terms
        names = series(terms[at] for at in np.unique(self.term[self.stratum >= 0]))
        text = f" The effect of {names} was estimated separately in each stratum."
        return replace(cox, text=cox.text + text) if names else cox

    def follow_up(self, hazard: Hazards, sample: Sample) -> Array:
        """Return each stratum's last time. Rows outside the validation set count too."""
        return sample.stratum_maximum(sample.outcome.time)

    def band(self, hazard: Hazards, sample: Sample, request: Request) -> BandGrid:
        """Return the range of a curve's band."""
        return hazard.band(sample, sample, request, self.cause)
