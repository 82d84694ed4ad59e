"""Standard errors that rest on too few units."""

from typing import NamedTuple

import numpy as np

from .._checks import listing
from .._notes import Note
from .._types import Array
from ..inputs._coding import level_groups
from ..solvers._information import effective_count
from ._estimability import FEW_UNITS, of_cause
from ._pseudo_data import Effects
from ._sample import Outcome, Sample

# A large or heavy unit's part in the variance exceeds that in the information, so below these
# degrees of freedom the sandwich's tests reject too often; see docs/reference/measurements.md.
_LEAST_FOR_CLUSTERS = 20
_LARGE = 4  # events, in a typical event's cluster. Smaller ones behave as subjects do.


class Support(NamedTuple):
    """The degrees of freedom behind an interval, or behind a test of `size` effects."""

    name: str
    dof: float
    size: int = 1

    def is_too_few(self, variance: str | None, are_large: bool) -> bool:
        """Tell whether these are too few for a kind of variance. `are_large` is of the clusters."""
        if variance not in ("sandwich", "perturbation"):
            return self.dof < self.size
        # The sandwich then misses a quarter of the variance, as leverage shrinks the residuals.
        is_short = self.dof < 2 * (self.size + 1)
        return is_short or (are_large and self.dof - self.size + 1 < _LEAST_FOR_CLUSTERS)


def few_units(
    cohort: Sample, effects: Effects, variance: str | None, support: list[Support]
) -> list[Note]:
    """Give one note if a table's standard errors rest on too few units, the gravest first."""
    outcome = cohort.outcome
    mass = outcome.sum_by_unit(outcome.subject_weight())
    notes = _few_dofs(support, outcome, mass, variance)
    if variance not in ("sandwich", "small_sample", "perturbation"):
        return notes
    return _dominant_unit(outcome, mass) or _few_events(cohort.measured(), effects) or notes


def _few_dofs(
    support: list[Support], outcome: Outcome, mass: Array, variance: str | None
) -> list[Note]:
    """Describe what has too few degrees of freedom for this kind of variance."""
    events = np.bincount(outcome.unit[outcome.event])
    is_uneven = effective_count(mass) < np.count_nonzero(mass) / 3
    are_large = bool(events @ events >= _LARGE * events.sum() or is_uneven)
    if not (few := [s for s in support if s.is_too_few(variance, are_large)]):
        return []
    names = list(dict.fromkeys(s.name for s in few))
    text = (
        f"The information on {', '.join(names[:5])}{' and more' * (len(names) > 5)} comes "
        f"mostly from as few as {min(s.dof for s in few):.0f} of the {outcome.unit_name}s, so "
    )
    if variance == "sandwich":
        text += "standard errors and p-values may be too small. Refit with variance='small_sample'."
    else:
        text += (
            "p-values and intervals are only rough. Test fewer terms at once, merge rare levels, "
            "or transform skewed columns."
        )
    return [Note("few_units", text, about="errors")]


def _dominant_unit(outcome: Outcome, mass: Array) -> list[Note]:
    """Describe a unit so heavy that it sets the means, from which shares of information start."""
    part, label = mass.max() / mass.sum(), listing(outcome.unit_labels[[mass.argmax()]])
    text = (
        f"The {outcome.unit_name} {label} has {part:.0%} of all the weight, so standard errors and "
        "p-values may be too small, even with variance='small_sample'. Check any weights, or refit "
        "with variance='jackknife'."
    )
    is_dominant = part > max(0.4, 2 / np.count_nonzero(mass))
    return [Note("dominant_unit", text, about="errors")] if is_dominant else []


def levels_with_few_events(sample: Sample, terms: Array | None = None) -> list[str]:
    """Name the levels, of the marked terms or all, with too few events to show a trend in time."""
    groups, event = level_groups(sample.layout.covariates, sample.covariates), sample.outcome.event
    few = ((name, at) for name, at, rows in groups if (rows & event).sum() < 2 * FEW_UNITS)
    return [name for name, at in few if terms is None or terms[at]]


def lone_levels(cohort: Sample) -> list[Note]:
    """Describe the levels that one unit has to itself."""
    sample = cohort.measured()
    groups = level_groups(sample.layout.covariates, sample.covariates)
    n_units = {name: sample.outcome.count_units(rows) for name, _, rows in groups}
    alone, unit = [name for name, n in n_units.items() if n == 1], sample.outcome.unit_name
    text = (
        f"Each of {listing(alone)} occurs in one {unit} only, so its effect cannot be told from "
        f"that {unit}'s, and its standard error is too small. Merge the level, or use the column "
        "as `strata`."
    )
    return [Note("lone_level", text, subject=listing(alone))] if alone else []


def _few_events(sample: Sample, effects: Effects) -> list[Note]:
    """Describe the causes with effects that only a few of many units had."""
    outcome, causes = sample.outcome, effects.causes[effects.free.any(axis=1) | ~effects.free.any()]
    rare = [
        f"the events{of_cause(sample, cause)}"
        for cause in causes.tolist()
        if outcome.count_units(outcome.cause == cause) < FEW_UNITS
    ]
    text = (
        f"Fewer than {FEW_UNITS} {outcome.unit_name}s carry {', '.join(rare[:5])}"
        f"{' and more' if len(rare) > 5 else ''}, so those standard errors and p-values tend to "
        "be too small. Merge rare causes, or refit with variance='jackknife'."
    )
    is_doubtful = rare and outcome.count_units() > FEW_UNITS
    return [Note("few_events", text, about="errors")] if is_doubtful else []
