"""Standard errors that rest on too few units."""

import numpy as np

from .._checks import listing
from .._notes import Note
from .._types import Array
from ..data._effects import Effects
from ..data._groups import level_groups
from ..data._sample import Sample
from ..models._support import FEW_UNITS, of_cause

# Below this many clusters the sandwich's standard errors can be short; see docs/measurements.md.
FEW_CLUSTERS = 50


def few_units(cohort: Sample, effects: Effects, is_jackknife: bool) -> list[Note]:
    """List the doubts that hold for every model."""
    sample, n_clusters = cohort.measured(), cohort.outcome.degrees_of_freedom() + 1
    groups = level_groups(sample.layout.covariates, sample.covariates)
    n_units = {name: sample.outcome.count_units(rows) for name, _, rows in groups}
    texts = _dominant_units(cohort)
    if n_clusters < FEW_CLUSTERS:
        texts = [
            f"With only {n_clusters:.0f} clusters, sandwich standard errors tend to be too "
            "small. Refit with variance='jackknife'."
        ]
    if n_clusters > FEW_UNITS:
        has_effects = effects.free.any(axis=1) | ~effects.free.any()
        texts += _thin_effects(sample, n_units, effects.causes[has_effects])
    mild = [] if is_jackknife else [Note(text, about="errors") for text in texts]
    return _lone_levels(sample, n_units) + mild


def _lone_levels(sample: Sample, n_units: dict[str, int]) -> list[Note]:
    """Describe the levels that one unit has to itself."""
    alone, unit = [name for name, n in n_units.items() if n == 1], sample.outcome.unit_name
    text = (
        f"Each of {listing(alone)} occurs in one {unit} only, so its effect cannot be told from "
        f"that {unit}'s, and its standard error is too small. Merge the level, or use the column "
        "as `strata`."
    )
    return [Note(text)] if alone else []


def _thin_effects(sample: Sample, n_units: dict[str, int], causes: Array) -> list[str]:
    """Describe the levels, and those of these causes, that rest on a few units."""
    outcome = sample.outcome
    thin = [repr(name) for name, n in n_units.items() if 1 < n < FEW_UNITS]
    thin += [
        f"the events{of_cause(sample, cause)}"
        for cause in causes.tolist()
        if outcome.count_units(outcome.cause == cause) < FEW_UNITS
    ]
    text = (
        f"Fewer than {FEW_UNITS} {outcome.unit_name}s carry {', '.join(thin[:5])}"
        f"{' and more' if len(thin) > 5 else ''}, so those standard errors and p-values tend to "
        "be too small. Merge rare levels and causes, or refit with variance='jackknife'."
    )
    return [text] if thin else []


def _dominant_units(sample: Sample) -> list[str]:
    """Describe weights or sizes so unequal that a few of many units decide the fit."""
    outcome = sample.outcome
    mass = outcome.sum_by_unit(outcome.subject_weight())
    effective = mass.sum() ** 2 / (mass @ mass)
    text = (
        f"The {outcome.unit_name}s' weights are so unequal that they count as only {effective:.1f} "
        "equal ones, and sandwich standard errors tend to be too small. Check the weights, or "
        "refit with variance='jackknife'."
    )
    return [text] if effective < min(FEW_UNITS, np.count_nonzero(mass) / 3) else []
