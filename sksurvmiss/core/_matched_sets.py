"""Small strata, such as matched sets, as the units of the coefficients' variance.

The members of a stratum are compared with each other, so their residuals are not independent. In
a pair, a sandwich that sums over people misses up to half of the variance.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from .._notes import Note
from .._types import Array
from ..solvers._arrays import distinct, joint_codes
from ..solvers._linalg import standardize, whitening
from ..solvers._risk_sets import scatter
from ._sample import Sample

# In subjects. Up to the first size, a sandwich over people is too small. Up to the second, a
# stratum is a matched set in the usual sense: too small for ties, or for a resample of its rows.
LARGEST_UNIT, LARGEST_SET = 50, 10
_FEW = 0.05  # of the events
_LEAST_COUNT = 1 / 1.5  # of strata, for each subject in one
_MOST_LEVERAGE = 0.2


def small_strata(sample: Sample, largest: int = LARGEST_SET) -> Array:
    """Mark the rows whose stratum has few subjects, where there are enough such strata."""
    n_strata, subject = len(sample.layout.stratum_levels), sample.outcome.subject
    if n_strata < 2 or sample.layout.has_stratum_effects:
        return np.zeros(len(subject), dtype=bool)
    size = np.bincount(distinct(subject * n_strata + sample.stratum)[0] % n_strata)
    count = int(np.count_nonzero((size > 1) & (size <= largest)))
    is_small = (size > 1) & (size <= min(count / _LEAST_COUNT, largest))
    if is_small.any() and sample.covariates.size:
        most = np.maximum(_MOST_LEVERAGE, 1 / (_LEAST_COUNT * size.clip(1)))
        is_small[_dominant(sample.measured(), most)] = False
    return is_small[sample.stratum]


def _dominant(sample: Sample, most: Array) -> list[int]:
    """List the strata with more than their `most` share in the information on some effect.

    As a unit, such a stratum would hide the variance: a fit brings its score close to 0.
    """
    outcome, stratum, found = sample.outcome, sample.stratum, []
    centred = standardize(sample.covariates, stratum, len(most)).values
    weight = outcome.subject_weight()
    mass = np.bincount(stratum, weight, len(most))
    for cause in range(len(outcome.causes)):
        events = np.bincount(stratum, outcome.weight * (outcome.cause == cause), len(most))
        rows = centred * np.sqrt(weight * events[stratum] / mass[stratum].clip(1e-300))[:, None]
        white = rows @ whitening(rows.T @ rows)
        # The trace bounds the largest share, and leaves few strata to look at.
        trace = np.bincount(stratum, np.einsum("ij,ij->i", white, white), len(most))
        found += [
            at
            for at in np.flatnonzero(trace > most).tolist()
            if np.linalg.norm(white[stratum == at], 2) ** 2 > most[at]
        ]
    return found


def set_of_unit(sample: Sample, largest: int = LARGEST_UNIT) -> Array | None:
    """Give each unit the code of the first in its matched set; None if no two share a set.

    Units that are in several sets link those into one, unless a long chain of sets would result.
    """
    if not (rows := small_strata(sample, largest)).any():
        return None
    unit, n_units = sample.outcome.unit[rows], sample.outcome.n_units
    ends, size = (unit, n_units + sample.stratum[rows]), n_units + sample.stratum.max() + 1
    links = sparse.coo_array((np.ones(len(unit)), ends), shape=(size, size))
    linked = connected_components(links, directed=False)[1][:n_units]
    _, first, code, count = np.unique(
        linked, return_index=True, return_inverse=True, return_counts=True
    )
    is_short = count[code] <= min(LARGEST_UNIT, sample.outcome.count_units() / 2)
    sets = np.where(is_short, first[code], np.arange(n_units))
    return None if (sets == np.arange(n_units)).all() else sets


def with_sets_as_units(sample: Sample) -> Sample:
    """Return the sample with each matched set as one cluster."""
    if (sets := set_of_unit(sample)) is None:
        return sample
    return replace(sample, outcome=replace(sample.outcome, unit=sets[sample.outcome.unit]))


def shared_within_sets(sample: Sample, influence: Array) -> Array:
    """Spread each set's total influence over its units, so that their squares sum to its square.

    That keeps a row for each unit, to which a curve adds its baseline's influence.
    """
    if (sets := set_of_unit(sample)) is None:
        return influence
    return scatter(sets, len(sets), np.bincount(sets)[sets] ** -0.5, influence)[sets]


def linked_sets(sample: Sample) -> list[Note]:
    """Describe small strata that cannot be units, because clusters link too many of them."""
    if not (rows := small_strata(sample)).any():
        return []
    unit, event = with_sets_as_units(sample).outcome.unit, sample.outcome.event
    is_split = sample.stratum_varies(unit)[sample.stratum]
    text = (
        f"The strata are small, as matched sets are, but {sample.outcome.unit_name}s link too many "
        "of them for each to count as independent. Standard errors may then be too small. In a "
        "nested case-control study, give the matched set as `cluster`, in place of the person."
    )
    are_many = (rows & is_split)[event].mean() > 0.25
    return [Note("linked_sets", text, about="errors")] if are_many else []


def several_cases(sample: Sample) -> list[Note]:
    """Describe matched sets with tied events, whose conditional likelihood is not Cox's."""
    outcome, event = sample.outcome, sample.outcome.event
    if len(sample.layout.stratum_levels) < 2:
        return []
    latest, earliest = (
        sign * sample.stratum_maximum(np.where(event, sign * outcome.time, -np.inf))
        for sign in (1, -1)
    )
    is_case_control = bool((latest <= earliest).all())
    if not (rows := event & (is_case_control | small_strata(sample))).any():
        return []
    tie = joint_codes(np.column_stack([sample.stratum, outcome.time, outcome.cause])[rows])
    is_tied = np.bincount(tie)[tie] > 1
    text = (
        f"{len(np.unique(sample.stratum[rows][is_tied]))} of the strata have several cases at one "
        "time. In matched sets, both treatments of `ties` then pull effects towards none. Use "
        "finer times, or sets of one case each, or else an exact conditional logistic regression, "
        "such as R's clogit."
    )
    allowed = 0 if is_case_control else _FEW * event.sum()
    return [Note("tied_cases", text)] if is_tied.sum() > allowed else []
