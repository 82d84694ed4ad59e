"""Auxiliary columns that look like an adjustment, but that nothing reads."""

from .._checks import listing
from .._notes import Note
from ..core._result import Result
from ._competing_events import CompetingEvents
from .two_phase._weighting import InverseSampling


def idle_auxiliaries(result: Result) -> list[Note]:
    """Describe the auxiliaries of a fit that has nothing missing for them to predict.

    The result does not keep this note: a correction around the estimator would pass it on, though
    the correction itself uses those columns.
    """
    sample, layout, data = result.sample, result.sample.layout, result.sample.provenance
    if not layout.auxiliaries or data is None or data.n_unknown or data.missing or data.is_imputed:
        return []
    # A chance of a known cause shows that this is a part of data in which some are unknown.
    is_part = sample.outcome.cause_known_probability is not None
    # The two-phase Cox models get complete data only as a benchmark for a sample, with the same
    # settings. The additive one is also the ordinary model of its kind.
    is_benchmark = result.recipe.stage(InverseSampling) or result.filling
    if (
        is_part
        or (is_benchmark and result.recipe.model.ratio)
        or result.imputations
        or result.recipe.noisy_columns.names
    ):
        return []
    used = {coding.name for coding in layout.strata} | set(
        getattr(result.recipe.model, "strata", ())
    )
    used.update(
        *(each.groups for each in result.recipe.stages if isinstance(each, CompetingEvents))
    )
    used.update(layout.weighted_by)
    idle = [coding.name for coding in layout.auxiliaries if coding.name not in used]
    text = (
        f"The `auxiliary` {listing(idle)} has no effect on this fit, since no cause is unknown and "
        "no covariate is missing. It adjusts neither for confounding nor for dropout. For those, "
        "name it in TreatmentWeighting or CensoringWeighting, or make it a covariate of a "
        "regression such as CauseSpecificCox. Otherwise drop it from X and from `auxiliary`."
    )
    return [Note("idle_auxiliary", text)] if idle else []
