"""The variance that a Cox model itself implies, which is what R prints by default."""

from typing import Any

import numpy as np

from .._types import Array
from ..data._sample import Sample
from ..models._interface import Model, Request
from ._leverage import Leverage


def check_likelihood_holds(owner: str, model: Model, sample: Sample) -> None:
    """Require a likelihood, and rows that are independent, unweighted and complete."""
    outcome = sample.outcome
    reasons = {
        f"{owner} has no likelihood": not model.has_likelihood,
        "`y` has clusters": outcome.has_clusters,
        "a subject has several events": np.bincount(outcome.subject[outcome.event]).max() > 1,
        "the rows have unequal weights": np.ptp(outcome.weight) > 1e-12,
        "some causes are unknown": outcome.unknown.any(),
        "X has NaN": np.isnan(sample.covariates).any(),
        "the fit uses a `noise_model` or the entry times' likelihood": not model.is_ordinary,
    }
    if found := [text for text, holds in reasons.items() if holds]:
        raise ValueError(
            "variance='model' is the inverse information of an ordinary Cox model, on rows that "
            f"are independent, unweighted and complete. Here {' and '.join(found)}. Use "
            "variance='sandwich' or variance='small_sample'."
        )


def jump_deviations(hazard: Any, leverage: Leverage, request: Request, block: slice) -> Array:
    """Move each baseline jump by its standard error, and return a curve's changes, one a row.

    The jumps are independent of each other, and of the coefficients.
    """
    hazards, stratum = hazard.cox, request.stratum or 0
    times = request.all_times
    slots, risk = hazards.slots(stratum), hazards.relative_risk(request.x, stratum)
    sums = hazards.gradient(request.x, stratum, request.kind, request.cause).at(times[block])
    result = np.zeros((len(risk), len(hazards.jumps), len(times[block])))
    for cause, own in sums.items():
        point = leverage.causes[cause].plain.point
        # The stand-in has a slot for the events of every cause, even if one alone was fitted.
        known = np.searchsorted(point.risk_sets.stratum, [stratum, stratum + 1])
        at = known[0] + np.searchsorted(
            point.risk_sets.time[slice(*known)], hazards.slot_time[slots]
        )
        relative = np.sqrt(-point.jump_sensitivity[0][at]) / point.hazard_jump[at].clip(1e-300)
        error = risk[cause] * hazards.jumps[slots, cause] * relative
        result[cause, slots] = own.loading() * error[:, None]
    return result.reshape(-1, result.shape[2])
