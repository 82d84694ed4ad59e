"""Standard errors that rest on too few units."""

from collections.abc import Iterable
from typing import NamedTuple

from .._checks import listing
from .._notes import Note
from .._types import Array
from ..data._effects import Effects
from ..data._groups import level_groups
from ..data._outcome import Outcome
from ..data._sample import Sample
from ..models._support import FEW_UNITS, of_cause

# A large cluster's part in the variance exceeds that in the information, so below these degrees of
# freedom the sandwich's tests reject too often; see docs/measurements.md.
_LEAST_FOR_CLUSTERS = 20


class Support(NamedTuple):
    """The degrees of freedom behind an interval, or behind a test of `size` effects."""

    name: str
    dof: float
    size: int = 1

    def is_thin(self, variance: str, has_clusters: bool) -> bool:
        """Tell whether these are too few for a kind of variance."""
        if variance not in ("sandwich", "perturbation"):
            return self.dof < self.size
        # The sandwich then misses a quarter of the variance, by each unit's pull on its residual.
        is_short = self.dof < 2 * (self.size + 1)
        return is_short or (has_clusters and self.dof - self.size + 1 < _LEAST_FOR_CLUSTERS)


def thin_support(support: Iterable[Support], outcome: Outcome, variance: str) -> list[Note]:
    """Describe, in one note, what too few units carry for this kind of variance."""
    if not (thin := [own for own in support if own.is_thin(variance, outcome.has_clusters)]):
        return []
    names = list(dict.fromkeys(own.name for own in thin))
    text = (
        f"The information on {', '.join(names[:5])}{' and more' * (len(names) > 5)} comes in "
        f"effect from as few as {min(own.dof for own in thin):.0f} of the {outcome.unit_name}s, so "
    )
    if variance == "sandwich":
        text += "standard errors and p-values may be too small. Refit with variance='small_sample'."
    else:
        text += (
            "p-values and intervals are only rough. Test fewer terms at once, merge rare levels, "
            "or transform skewed columns."
        )
    return [Note(text, about="errors")]


def few_units(cohort: Sample, effects: Effects, variance: str) -> list[Note]:
    """List the doubts that hold for every model, and that degrees of freedom do not show."""
    sample = cohort.measured()
    groups = level_groups(sample.layout.covariates, sample.covariates)
    notes = _lone_levels(sample, {n: sample.outcome.count_units(rows) for n, _, rows in groups})
    if variance in ("sandwich", "perturbation") and cohort.outcome.count_units() > FEW_UNITS:
        has_effects = effects.free.any(axis=1) | ~effects.free.any()
        notes += _few_events(sample, effects.causes[has_effects])
    return notes


def _lone_levels(sample: Sample, n_units: dict[str, int]) -> list[Note]:
    """Describe the levels that one unit has to itself."""
    alone, unit = [name for name, n in n_units.items() if n == 1], sample.outcome.unit_name
    text = (
        f"Each of {listing(alone)} occurs in one {unit} only, so its effect cannot be told from "
        f"that {unit}'s, and its standard error is too small. Merge the level, or use the column "
        "as `strata`."
    )
    return [Note(text)] if alone else []


def _few_events(sample: Sample, causes: Array) -> list[Note]:
    """Describe those of these causes that a few units had."""
    outcome = sample.outcome
    thin = [
        f"the events{of_cause(sample, cause)}"
        for cause in causes.tolist()
        if outcome.count_units(outcome.cause == cause) < FEW_UNITS
    ]
    text = (
        f"Fewer than {FEW_UNITS} {outcome.unit_name}s carry {', '.join(thin[:5])}"
        f"{' and more' if len(thin) > 5 else ''}, so those standard errors and p-values tend to "
        "be too small. Merge rare causes, or refit with variance='jackknife'."
    )
    return [Note(text, about="errors")] if thin else []
