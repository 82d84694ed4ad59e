"""What a two-phase design must satisfy, and what deserves doubt."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..._checks import listing
from ..._notes import Note, warn
from ..._types import Array
from ...inputs._coding import level_groups
from ...inputs._layout import strata_are_hidden
from ...solvers._arrays import joint_codes
from .._inverse_weights import InverseWeights
from ._design import Sampling, is_scattered, left_out_by_design

_BY_CHANCE = 0.01  # of any level's going unsampled, above which that is no feature of the design
_FAR = 5  # standard deviations
_FEW_VALUES = 10
_NEGLIGIBLE = 0.05  # as a part of all subjects with events


def warn_of_partial_rows(sampling: Sampling) -> None:
    """Say if many measured values go unused because others of the row or subject are missing."""
    first = [terms.start for _, terms in sampling.sample.layout.covariate_terms()]
    seen = ~np.isnan(sampling.sample.covariates[:, [at for at in first if sampling.phase_two[at]]])
    if is_scattered(seen, sampling.measured_rows):
        partial = seen.any(axis=1) & ~sampling.measured_rows
        warn(
            "partial_rows",
            f"{partial.sum()} rows have only some of {sampling.names} measured, or belong to a "
            f"subject who has. They count as unsampled, like the {(~seen.any(axis=1)).sum()} rows "
            f"with none; {sampling.measured_rows.sum()} rows are complete. That discards much "
            "that was measured. MultipleImputation around the estimator uses all of it.",
        )


def check_design(sampling: Sampling) -> None:
    """Require a measured subject in every sampling stratum, and chances that allow the data."""
    known = sampling.known_chance()
    if known is not None and (certain := (known == 1) & ~sampling.measured).any():
        raise ValueError(
            f"{certain.sum()} subjects have a `sampling_probability` of 1, but lack "
            f"{sampling.names}. Lower it to allow for failed measurements, or leave it out."
        )
    statuses = sampling.statuses if len(sampling.statuses) > 1 else {}
    groups = [*statuses.values(), ~sampling.subjects.has_event]
    left_out = left_out_by_design(sampling.measured, groups)
    for (name, who), is_left_out in zip(statuses.items(), left_out, strict=False):
        if is_left_out:
            raise ValueError(
                f"None of the {who.sum()} {sampling.who(name)} has {sampling.names} measured, so "
                "nobody can stand for them. Drop that column, or pass `event` alone to make_target "
                "to study all causes together."
            )
    for name, who in sampling.groups.items():
        measured = sampling.measured[who]
        chance = np.full(len(measured), measured.mean()) if known is None else known[who]
        levels = list(_levels(sampling, who))
        empty = [
            level
            for level, members in levels
            if not measured[members].any()
            and np.prod(1 - chance[members]) < _BY_CHANCE / len(levels)
        ]
        if empty or not measured.any():
            where = f" and {listing(empty)}" if measured.any() else ""
            raise ValueError(
                f"None of the {sampling.who(name)}{where} has {sampling.names} measured, so nobody "
                "can stand for them. Merge that group with one that was sampled, or leave it out "
                "of the study."
            )


def _levels(sampling: Sampling, who: Array) -> Iterator[tuple[str, Array]]:
    """Yield the levels of the discrete phase-one columns, among these subjects."""
    sample, rows = sampling.phase_one, sampling.subjects.last_row[who]
    layout = sample.layout
    levels = level_groups(layout.covariates, sample.covariates, _FEW_VALUES, rows)
    for name, term, members in levels:
        if not sampling.phase_two[term]:
            yield name, members
    for name, _, members in level_groups(layout.auxiliaries, sample.auxiliaries, _FEW_VALUES, rows):
        yield name, members
    if layout.strata and not strata_are_hidden(layout):
        for stratum, name in enumerate(layout.stratum_names):
            yield name, sample.stratum[rows] == stratum


def unrepresented_subjects(sampling: Sampling, weights: dict[str, InverseWeights]) -> list[Note]:
    """Describe levels, and cells of several, for which the estimated weights have nobody."""
    problems = []
    for name, who in sampling.groups.items():
        known, levels = weights[name].known, dict(_levels(sampling, who))
        if not (weights[name].model and levels):
            continue
        empty = [level for level, at in levels.items() if at.sum() >= 5 and not known[at].any()]
        members = np.column_stack(list(levels.values()))
        cell = joint_codes(np.packbits(members, axis=1))
        chance_of_none = np.bincount(cell, np.log1p(-np.minimum(weights[name].chance, 1 - 1e-12)))
        chance_of_none[cell[known]] = 0
        if not empty and chance_of_none.min() < np.log(_BY_CHANCE / len(chance_of_none)):
            row = np.argmax(cell == chance_of_none.argmin())
            empty = [" and ".join(np.array(list(levels))[members[row]])]
        if empty:
            problems.append(
                f"None of the {sampling.who(name)} and {listing(empty)} has {sampling.names} "
                "measured, so others stand for them, rightly or not. If they had no chance of "
                "being sampled, leave them out of the study."
            )
    return [Note("unrepresented", text, subject=text) for text in problems]


def contradicted_chances(sampling: Sampling) -> list[Note]:
    """Describe known chances that are far from the numbers measured."""
    notes, chance = [], sampling.known_chance()
    if chance is None:
        return []
    for name, who in sampling.groups.items():
        # Wrong chances can still give the right number in all, so parts of the group are counted.
        is_high = chance[who] > chance[who].mean()
        levels = ((f" and {level!r}", members) for level, members in _levels(sampling, who))
        for where, members in [("", is_high), ("", ~is_high), *levels]:
            part = who.copy()
            part[who] = members
            found, implied = sampling.measured[part].sum(), chance[part].sum()
            residual = part * (sampling.measured - chance * found / max(implied, 1e-300))
            # Whole clusters may have been drawn, which the binomial variance would miss.
            by_unit = sampling.by_unit(residual[:, None])
            variance = max(chance[part] @ (1 - chance[part]), (by_unit**2).sum(), 1)
            if abs(found - implied) > max(_FAR * np.sqrt(variance), implied / 10):
                text = (
                    f"`sampling_probability` implies that about {implied:.0f} of {part.sum()} "
                    f"{sampling.who(name)}{where} were measured, but {found} were. Wrong chances "
                    "bias the fit. Correct them, or leave them out to have them estimated. For the "
                    "cases of a case-cohort study, the chance is 1."
                )
                notes.append(Note("contradicted_probability", text))
                break
    return notes


def thin_samples(sampling: Sampling) -> list[Note]:
    """Describe sampled groups with too few measured for their errors to show."""
    notes, n_events = [], sampling.subjects.has_event.sum()
    statuses = sampling.statuses.items()
    empty = {name: who.sum() for name, who in statuses if not sampling.measured[who].any()}
    largest = max(who.sum() for name, who in statuses if name not in empty)
    if sum(empty.values()) > np.sqrt(largest) / 2:  # half a standard error of that count
        text = (
            f"None of the {sum(empty.values())} {sampling.who(' or '.join(empty))} has "
            f"{sampling.names} measured, so others stand for them, and the causes' risks may "
            "be off. Compare with a fit without that column."
        )
        notes.append(Note("unsampled_cause", text))
    for name, who in sampling.groups.items():
        rows = sampling.subjects.last_row[who & sampling.measured]
        is_negligible = name == "unknown cause" and who.sum() <= _NEGLIGIBLE * n_events
        if len(rows) > 0.8 * who.sum() or is_negligible:
            continue
        doubt = (
            "so the estimates are fragile, and the standard errors may be far too small. Use "
            "fewer columns, or merge levels."
        )
        if len(rows) < sampling.least_measured:
            text = f"Only {len(rows)} of the {sampling.who(name)} were measured, {doubt}"
            notes.append(Note("few_sampled", text))
            continue
        for level, has_level in _phase_two_levels(sampling):
            if (count := (has_level & who).sum()) < 5:
                text = f"{count} of the measured {sampling.who(name)} have {level!r}, {doubt}"
                note = Note("few_sampled_in_level", text, subject=level)
                notes.append(replace(note, about="errors") if count else note)
    return notes


def _phase_two_levels(sampling: Sampling) -> Iterator[tuple[str, Array]]:
    """Yield the levels of the discrete phase-two columns, with the subjects measured at each."""
    sample, rows = sampling.sample, np.flatnonzero(sampling.measured_rows)
    if sample.layout.sampled_strata:
        for stratum in range(sample.layout.n_known_strata):
            members = rows[sample.stratum[rows] == stratum]
            yield sample.layout.stratum_names[stratum], sampling.subjects.any(members)
    levels = level_groups(sample.layout.covariates, sample.covariates, rows=rows)
    for level, term, members in levels:
        if sampling.phase_two[term]:
            yield level, sampling.subjects.any(rows[members])
