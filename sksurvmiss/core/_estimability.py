"""Finding effects that the data cannot support, though a solver returns numbers for them.

The checks raise an error; the other functions say what they found.
"""

from typing import Any

import numpy as np

from .._checks import listing
from .._notes import ConvergenceWarning, Note
from .._types import Array
from ..solvers._arrays import distinct
from ..solvers._linalg import dependent_columns, pseudo_inverse, standardize, weighted_gram
from ._sample import Sample

# With fewer units behind an effect, the sandwich misses much of its variance.
FEW_UNITS = 10


def of_cause(sample: Sample, cause: int) -> str:
    """Name a cause in a message, if the target has causes."""
    outcome = sample.outcome
    return f" for cause {listing(outcome.causes[[cause]])}" if outcome.has_causes else ""


def check_causes_are_seen(sample: Sample) -> None:
    """Require a known event of each cause, which a refit on fewer rows may lack."""
    outcome = sample.outcome
    seen = np.bincount(outcome.cause + 1, minlength=len(outcome.causes) + 1)[1:] > 0
    if not seen.all():
        raise ValueError(
            f"No event of cause {listing(outcome.causes[~seen])} is left to fit, or none has all "
            "its covariates measured. Merge it with another cause."
        )


def check_identified(
    sample: Sample, terms: Any, constant: Array, collinear: Array, where: str, or_else: str
) -> None:
    """Refuse the terms that are marked as constant or collinear."""
    terms = np.asarray(terms)
    where = where + (" within each stratum" if sample.layout.strata else "")
    if constant.any():
        raise ValueError(
            f"Column {listing(terms[constant])} is constant{where}, so its effect cannot be "
            "estimated. Drop it."
        )
    if collinear.any():
        raise ValueError(
            f"Columns {listing(terms[collinear], 10)} are collinear{where}, so their effects "
            f"cannot be told apart. Drop one of them{or_else}. A SplineTransformer needs "
            "include_bias=False, and a OneHotEncoder drop='first'."
        )


def check_columns_vary(sample: Sample, scaled: Array, events: Array) -> None:
    """Require that the standardised columns vary, each in its own way, in the events' strata."""
    rows = np.bincount(sample.stratum, events)[sample.stratum] > 0
    gram = weighted_gram(scaled, rows / rows.sum())
    constant = np.diag(gram) < 1e-12
    check_identified(sample, sample.layout.terms, constant, dependent_columns(gram), "", "")


def diverged_effects(sample: Sample, unsettled: Array, cause: int, remedy: str = "") -> list[Note]:
    """Describe the coefficients of one cause that `unsettled` marks."""
    terms = np.array(sample.layout.terms)[unsettled]
    text = (
        f"The coefficient of {listing(terms, 10)}{of_cause(sample, cause)} did not converge and "
        "may be infinite, as when a level has no event or a column orders the events perfectly. "
        f"Its standard error is NaN. {remedy or 'Merge rare levels, or drop the column.'}"
    )
    note = Note("diverged", text, ConvergenceWarning, subject=f"{terms}{cause}")
    return [note] if len(terms) else []


def clear_means(by_unit: Array, least: float) -> Array:
    """Mark the columns whose sums are beyond `least`, and four standard errors from 0."""
    total = np.abs(by_unit.sum(axis=0))
    return (total > 4 * np.linalg.norm(by_unit - by_unit.mean(axis=0), axis=0)) & (total > least)


def depends_on_outcome(sample: Sample, values: Array, columns: Array) -> bool:
    """Tell whether the rows' values clearly go with the event or its time, beyond these columns."""
    outcome = sample.outcome
    rank = distinct(outcome.time)[1]
    both = np.column_stack([values, outcome.event, rank, np.where(np.isnan(columns), 0, columns)])
    both = standardize(both, sample.stratum, len(sample.layout.stratum_levels)).values
    tested, known = both[:, :3], both[:, 3:]
    weight = outcome.weight / outcome.weight.sum()
    slopes = pseudo_inverse(weighted_gram(known, weight)) @ (known.T @ (weight[:, None] * tested))
    residual = tested - known @ slopes
    products = outcome.sum_by_unit(weight[:, None] * residual[:, :1] * residual[:, 1:])
    return bool(clear_means(products, 0.05).any())
