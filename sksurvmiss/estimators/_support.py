"""Finding effects that the data cannot support, though a solver returns numbers for them."""

from collections.abc import Iterator

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from .._checks import listing, warn
from .._types import Array
from ..data._sample import Sample
from ._cause_specific_fit import CauseSpecificFit, of_cause


def _groups(sample: Sample) -> Iterator[tuple[str, int, Array]]:
    """Yield the name, a term and the rows of each level of a categorical or two-valued column."""
    at = 0
    for coding in sample.layout.covariates:
        block = sample.covariates[:, at : at + len(coding.terms)]
        if coding.levels and len(coding.levels) > 1:
            members = np.vstack([~block.any(axis=1), block.T == 1])
            for level, rows in zip(coding.levels, members, strict=True):
                yield f"{coding.name}={level}", at, rows
        elif block.size and len(np.unique(block[:64])) <= 2:  # a quick look spares most columns
            values = np.unique(block)
            for value in values if len(values) == 2 else ():
                yield f"{coding.name}={value:g}", at, np.equal(block[:, 0], value)
        at += len(coding.terms)


def warn_of_unsupported_effects(fit: CauseSpecificFit, unsettled: Array) -> tuple[str, ...]:
    """Warn of coefficients with no finite estimate or no sound standard error; return the texts."""
    sample, outcome, problems = fit.sample, fit.sample.outcome, []
    terms = np.array(sample.layout.terms)
    for cause in np.flatnonzero(unsettled.any(axis=1)).tolist():
        problems.append(
            f"The coefficient of {listing(terms[unsettled[cause]], 10)}{of_cause(sample, cause)} "
            "did not converge and may be infinite, as when a level has no event or a column "
            "orders the events perfectly. Its standard error is NaN. Merge rare levels, drop the "
            "column, or set `alpha` > 0."
        )

    imputed = fit.shares.cause_model is not None and fit.settings.alpha == 0
    alone = []
    for name, term, rows in _groups(sample) if imputed or outcome.has_clusters else ():
        if outcome.has_clusters and outcome.count_units(rows) == 1:
            alone.append(name)
        if imputed and (rows & outcome.unknown).any():
            unseen = ~np.isin(np.arange(fit.n_causes), outcome.cause[rows])
            for cause in np.flatnonzero(unseen & fit.settings.included[:, term]).tolist():
                problems.append(
                    f"No event with {name!r} is known to have cause "
                    f"{listing(outcome.causes[[cause]])}, so that coefficient rests on the cause "
                    "model alone and may be infinite. Merge the level with another, or leave the "
                    "column out of that cause with `cause_columns`."
                )
    for problem in problems:
        warn(problem, ConvergenceWarning)
    if alone:
        problems.append(
            f"Each of {listing(alone)} occurs in one cluster only, so its effect cannot be told "
            "from that cluster's, and its standard error is too small. Merge the level, or use "
            "the column as `strata`."
        )
        warn(problems[-1])
    return tuple(problems)
