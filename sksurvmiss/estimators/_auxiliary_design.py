"""From a sample to the model that `AuxiliaryCox` fits, by each of its methods."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .._checks import in_rows, listing
from .._types import Array
from ..data._coding import Coding
from ..data._layout import Layout
from ..data._sample import Sample
from ..nuisance._sampling import Sampling
from ._auxiliary_fit import InducedFit
from ._cause_specific_fit import CauseSpecificFit, Settings, Solution, start_fit
from ._support import depends_on_outcome


@dataclass(frozen=True, eq=False)
class AuxiliaryDesign:
    """The parameters as they were at `fit`, which later refits must follow."""

    method: str
    variance: str
    smoother: Any
    conditioned: Array  # marks the terms that the smoother sees
    term: Array  # of each coefficient
    stratum: Array  # of each coefficient; -1 if all share it

    def names(self, layout: Layout) -> list[str]:
        """Name the coefficients."""
        terms, strata = layout.terms, layout.stratum_names
        return [
            terms[t] if s < 0 else f"{terms[t]}, {strata[s]}"
            for t, s in zip(self.term, self.stratum, strict=True)
        ]

    def expand(self, covariates: Array, stratum: Array) -> Array:
        """Return a column for each coefficient, which is 0 outside its stratum."""
        applies = (self.stratum < 0) | (self.stratum == stratum[:, None])
        return np.where(applies, covariates[:, self.term], 0.0)

    def start(self, sample: Sample, fitted: dict[int, Any]) -> InducedFit | CauseSpecificFit:
        """Set up the fit. With nothing left to induce it is the ordinary one."""
        sampling, covariates = Sampling(sample), sample.covariates.copy()
        lacking = np.ix_(~sampling.measured_rows, sampling.phase_two)
        if sampling.groups:
            _check_validation(sampling, self.method)
            covariates[lacking] = (
                sample.auxiliaries[~sampling.measured_rows] if self.method == "naive" else np.nan
            )
        names, free = self.names(sample.layout), sample.layout.free_terms[self.term]
        layout = replace(sample.layout, covariates=tuple(map(Coding, names))).omitting(~free)
        expanded = replace(
            sample, layout=layout, covariates=self.expand(covariates, sample.stratum)
        )
        if sampling.groups and self.method == "induced":
            return InducedFit(expanded, self.columns(sample), self.smoother, fitted)
        settings = Settings("complete_case", "breslow", 0, self.variance, free[None], None, None)
        return start_fit(expanded, settings)

    def columns(self, sample: Sample) -> pd.DataFrame:
        """Return what the smoother conditions on: the chosen covariates, then the auxiliaries."""
        layout = sample.layout
        names = np.array(layout.terms, dtype=object)[self.conditioned].tolist()
        names += [term for coding in layout.auxiliaries for term in coding.terms]
        values = np.hstack([sample.covariates[:, self.conditioned], sample.auxiliaries])
        return (
            pd.DataFrame(values, columns=names, copy=False)
            if names
            else pd.DataFrame({"all": np.zeros(len(values))})
        )

    def refit(self, sample: Sample) -> Solution:
        """Repeat the whole fit on other rows, without its influence."""
        return self.start(sample, {}).solve(with_influence=False)


def _check_validation(sampling: Sampling, method: str) -> None:
    sample, layout, measured = sampling.sample, sampling.sample.layout, sampling.measured_rows
    sources = [coding.name for coding in layout.auxiliaries for _ in coding.terms]
    lacking = np.setdiff1d(sample.stratum, sample.stratum[measured])
    if len(lacking) and method == "induced":
        where = (
            f"Stratum {listing(np.array(layout.stratum_names)[lacking])}" if layout.strata else "X"
        )
        raise ValueError(
            f"{where} has no validated row, with {sampling.names} measured, so nothing there links "
            "the auxiliaries to it. Merge it with another stratum, or leave it out."
        )
    needed = ~measured if method == "naive" else np.isin(sample.stratum, sample.stratum[~measured])
    for name, values in zip(sources, sample.auxiliaries.T, strict=True):
        if (missing := np.isnan(values) & needed).any():
            raise ValueError(
                f"Auxiliary {name!r} is NaN {in_rows(missing)} of those fitted, and it must be "
                "known for everyone. Fill it in, say with a level for 'not recorded'."
            )
    if method == "naive" and len(sources) != sampling.phase_two.sum():
        raise ValueError(
            f"method='naive' puts the auxiliaries, in order, in place of {sampling.names}, but "
            f"they make {len(sources)} columns against {sampling.phase_two.sum()}. Give one each."
        )
    hidden = [c for c, terms in layout.covariate_terms() if sampling.phase_two[terms].any()]
    for own, other in zip(hidden, layout.auxiliaries, strict=False) if method == "naive" else ():
        if own.levels and other.levels and own.levels != other.levels:
            raise ValueError(
                f"method='naive' puts {other.name!r} in place of {own.name!r}, but their levels "
                f"are {listing(other.levels)} and {listing(own.levels)}. Give them the same "
                "levels, in the same order."
            )


def outcome_dependence(sampling: Sampling, columns: Array) -> list[str]:
    """Describe a validation set that clearly depends on the outcome, beyond these columns."""
    text = (
        f"Whether {sampling.names} was measured clearly depends on the outcome, as in a "
        "case-cohort study. AuxiliaryCox assumes that it does not, and is biased. Use TwoPhaseCox."
    )
    return [text] if depends_on_outcome(sampling.sample, sampling.measured_rows, columns) else []
