"""A validation set. The other subjects get NaN in all phase-two terms, or their surrogates."""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from .._checks import in_rows, listing, series
from .._notes import Note
from .._types import Array
from ..core._description import Description
from ..core._estimability import depends_on_outcome
from ..core._pseudo_data import Effects, Feature, PseudoData, Step
from ..models.induced._placement import smoother_columns
from .two_phase._design import Sampling


@dataclass(frozen=True, eq=False)
class Validation:
    """The stage that sets the validated subjects apart from the others."""

    gives: ClassVar[frozenset[Feature]] = frozenset()

    is_naive: bool  # whether the auxiliaries take the place of what is missing
    conditioned: Array  # marks the terms on which validation may depend

    def fit(self, pseudo: PseudoData) -> PseudoData:
        """Check the design, and blank or fill the rows outside the set."""
        sample, sampling = pseudo.sample, Sampling(pseudo.sample)
        if not sampling.groups:
            return pseudo
        _check_validation(sampling, self.is_naive)
        covariates, lacking = sample.covariates.copy(), ~sampling.measured_rows
        surrogate = sample.auxiliaries[lacking] if self.is_naive else np.nan
        covariates[np.ix_(lacking, sampling.phase_two)] = surrogate
        step = _Validated(sampling, self.conditioned, self.is_naive)
        return pseudo.after(step, sample=replace(sample, covariates=covariates))


@dataclass(frozen=True, eq=False)
class _Validated(Step):
    sampling: Sampling
    conditioned: Array
    is_naive: bool

    def describe(self) -> Description:
        layout, text = self.sampling.sample.layout, self.sampling.sentence
        auxiliaries = [coding.name for coding in layout.auxiliaries]
        if self.is_naive:
            text += (
                f" For the others, {series(auxiliaries)} stood in with no correction, which is "
                "biased in general."
            )
            return Description("stand-ins taken as true values", text)
        given = [*np.array(layout.terms, dtype=object)[self.conditioned], *auxiliaries]
        smoothing = f", given {series(given)}, by kernel smoothing" if given else ""
        text += (
            " For the others, that part of the relative risk was replaced by its mean among the "
            f"validated observations still at risk{smoothing} (Liu et al., 2010)."
        )
        at_random = "validation depends neither on the outcome nor on the unmeasured values"
        at_random += ", given the kernel's variables" if given else ""
        idle = f"the hazard does not depend on {series(auxiliaries)} given the covariates"
        assumes = [at_random, idle] if auxiliaries else [at_random]
        return Description("induced relative risks", text, assumes)

    def notes(self, effects: Effects) -> list[Note]:
        sample, measured = self.sampling.sample, self.sampling.measured_rows
        text = (
            f"Whether {self.sampling.names} was measured clearly depends on the outcome, as in a "
            "case-cohort study. AuxiliaryCox assumes that it does not, and is biased. Use "
            "TwoPhaseCox."
        )
        columns = smoother_columns(sample, self.conditioned).to_numpy()
        by_cause = map(sample.only_cause, range(len(sample.outcome.causes)))
        depends = any(depends_on_outcome(one_cause, measured, columns) for one_cause in by_cause)
        return [Note("outcome_dependent_validation", text)] if depends else []


def _check_validation(sampling: Sampling, is_naive: bool) -> None:
    sample, layout, measured = sampling.sample, sampling.sample.layout, sampling.measured_rows
    sources = [coding.name for coding in layout.auxiliaries for _ in coding.terms]
    lacking = np.setdiff1d(sample.stratum, sample.stratum[measured])
    if len(lacking) and not is_naive:
        where = "X"
        if layout.strata:
            where = f"Stratum {listing(np.array(layout.stratum_names)[lacking])}"
        raise ValueError(
            f"{where} has no validated row, with {sampling.names} measured, so nothing there links "
            "the auxiliaries to it. Merge it with another stratum, or leave it out."
        )
    needed = ~measured if is_naive else np.isin(sample.stratum, sample.stratum[~measured])
    for name, values in zip(sources, sample.auxiliaries.T, strict=True):
        if (missing := np.isnan(values) & needed).any():
            raise ValueError(
                f"Auxiliary {name!r} is NaN {in_rows(missing)} of those fitted, and it must be "
                "known for everyone. Fill it in, say with a level for 'not recorded'."
            )
    if not is_naive:
        return
    if len(sources) != sampling.phase_two.sum():
        raise ValueError(
            f"method='naive' puts the auxiliaries, in order, in place of {sampling.names}, but "
            f"they make {len(sources)} columns against {sampling.phase_two.sum()}. Give one each."
        )
    hidden = [c for c, terms in layout.covariate_terms() if sampling.phase_two[terms].any()]
    for true, proxy in zip(hidden, layout.auxiliaries, strict=False):
        if true.levels and proxy.levels and true.levels != proxy.levels:
            raise ValueError(
                f"method='naive' puts {proxy.name!r} in place of {true.name!r}, but their levels "
                f"are {listing(proxy.levels)} and {listing(true.levels)}. Give them the same "
                "levels, in the same order."
            )
