"""Fine and Gray's weights, by which a row stays at risk after a competing event.

Its weight is its chance of still being followed: ``K(t) / K(T)``, with K the chance of having
entered and not been censored (Fine and Gray, 1999; Geskus, 2011). Up to a constant, K is the weight
at risk over the Kaplan-Meier curve of all events, which needs no curve of entry. Dropout that a
later stage weights away counts among those events, so that K leaves it out.
"""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from .._checks import MAX_CURVE_CELLS, check_size, listing, series
from .._notes import Note
from .._types import Array
from ..core._description import Description, independent_censoring
from ..core._estimability import FEW_UNITS, clear_means
from ..core._pseudo_data import Effects, Feature, Gradient, PseudoData, Step
from ..core._sample import Outcome, Sample
from ..core._subjects import Subjects, by_person
from ..inputs._layout import MAX_STRATA_SEEN
from ..solvers._arrays import joint_codes, rows_by_stratum, thin
from ..solvers._kaplan_meier import KaplanMeierSteps
from ..solvers._linalg import standardize
from ..solvers._risk_sets import RiskSets, running_total, scatter
from ..solvers._subdistribution_sets import CompetingRows
from .dropout._weighting import CensoringWeights

# A group's K ends when all at risk have an event. At most this part of all rows may come later.
_MOST_LATER = 0.02
_MOST_UNSEEN = 0.05  # of a group, lost to competing events before it is followed
_MOST_SUBJECTS = 10_000
_LEAST_EFFECT = 0.1  # a log hazard ratio per standard deviation, times the part of rows affected


@dataclass(frozen=True, eq=False)
class CompetingEvents:
    """The stage that keeps rows at risk after a competing event. It follows `UnknownCauses`."""

    gives: ClassVar[frozenset[Feature]] = frozenset({"competing"})

    cause: int
    groups: tuple[str, ...] = ()  # the columns within whose levels K is estimated
    # At a tie, Fine and Gray's curve keeps the events at risk of censoring. Gray's test does not,
    # and nor does a curve with delayed entry.
    events_come_first: bool = False

    def fit(self, pseudo: PseudoData) -> PseudoData:
        """Estimate each group's curve."""
        step = SubdistributionWeights(self, pseudo)
        return pseudo.after(step, competing=tuple(curve.competing for curve in step.curves))

    def group(self, sample: Sample) -> Array:
        """Return each row's group, from 0."""
        layout, columns = sample.layout, [np.zeros((len(sample.stratum), 1))]
        for codings, values in [
            (layout.covariates, sample.covariates),
            (layout.auxiliaries, sample.auxiliaries),
        ]:
            columns.append(values[:, [c.name in self.groups for c in codings for _ in c.terms]])
        levels = layout.stratum_levels[:, [c.name in self.groups for c in layout.strata]]
        keys = np.hstack([*columns, levels[sample.stratum]])
        return joint_codes(keys) if self.groups else keys[:, 0].astype(int)


class SubdistributionWeights(Step):
    """The curve K of each group that has a competing event."""

    def __init__(self, stage: CompetingEvents, pseudo: PseudoData) -> None:
        self.stage, self._pseudo, outcome = stage, pseudo, pseudo.sample.outcome
        self.group = stage.group(pseudo.sample)
        self._others = [at for at in range(len(outcome.causes)) if at != stage.cause]
        competing = pseudo.competing_share(stage.cause)
        event = outcome.exits
        sets = RiskSets.build(outcome.time, event, outcome.entry, 0 * self.group)
        shape = {"groups": self.group.max() + 1, "event times": sets.n_slots}
        check_size("The curves of censoring", shape, MAX_CURVE_CELLS // 10, "Use fewer groups.")
        is_tied = np.zeros(len(competing), dtype=bool)
        subjects = Subjects(by_person(outcome))
        self._is_late = bool(np.ptp(subjects.entry))
        if not (stage.events_come_first or self._is_late):
            is_tied[subjects.last_row] = True
            is_tied &= ~event & (sets.time[sets.stop - 1] == outcome.time)
        order = np.argsort(sets.stop)  # so that the sums read memory in order
        groups = (order[at] for _, at in rows_by_stratum(self.group[order]))
        weight = outcome.weight
        self.curves = [
            _Curve(sets, rows, weight[rows], event[rows], is_tied[rows], competing[rows])
            for rows in groups
            if competing[rows].any()
        ]

    def backpropagate(self, gradient: Gradient) -> Gradient:
        """Carry derivatives to the rows kept at risk on to the weights and competing shares."""
        if gradient.competing == ():  # the results do not depend on these weights
            return gradient
        pseudo, event = self._pseudo, self._pseudo.sample.outcome.event
        total, number = gradient.weight.copy(), np.cumsum(event) - 1
        to_share = np.zeros((event.sum() * (pseudo.shares is not None), total.shape[1]))
        for curve, (to_factor, to_curve) in zip(self.curves, gradient.competing, strict=True):
            to_weight, to_competing = curve.backpropagate(to_factor, to_curve)
            total += pseudo.by_group(to_weight, curve.rows)
            if len(to_share):
                to_share[number[curve.competing.rows]] = to_competing
        shares = dict.fromkeys(self._others if len(to_share) else (), to_share)
        return replace(gradient, weight=total, shares=gradient.shares | shares, competing=())

    def describe(self) -> Description:
        """Say how rows stay at risk after a competing event, if any do."""
        if not self.curves:
            return Description()
        sample, names = self._pseudo.sample, series(self.stage.groups)
        within = f" within each level of {names}" if names else ""
        late = ", which allowed for delayed entry (Geskus, 2011)" if self._is_late else ""
        text = (
            "Those with a competing event stayed in the risk set, weighted by a Kaplan-Meier "
            f"estimate of their chance of still being followed{within}{late}."
        )
        assumes = independent_censoring(sample, f"and of the covariates{within}")
        if sample.outcome.dropout is not None:
            text = "Those with a competing event stayed in the risk set, weighted by their chance "
            text += f"of still being followed{late}."
        return Description("censoring weights", text, [assumes])

    def notes(self, effects: Effects) -> list[Note]:
        """Say if the rows of a group are not followed alike, or not from the start."""
        if not self.curves:
            return []
        cut = self._pseudo.step(CensoringWeights)
        group = self.stage.group(sample := cut.uncut if cut else self._pseudo.sample)
        notes = small_early_risk_sets(sample.outcome, self.stage.cause, group, sample.stratum)
        return dependent_follow_up(sample, group) or notes


class _Curve:
    """One group's K at every event time. `is_tied` marks those censored at one."""

    def __init__(
        self, sets: RiskSets, rows: Array, weight: Array, event: Array, is_tied: Array, share: Array
    ) -> None:
        self.rows, most_later = rows, _MOST_LATER * len(sets.stop)
        sets = replace(
            sets, first=sets.first[rows], stop=sets.stop[rows], events=np.flatnonzero(event)
        )
        self._survival, slot = KaplanMeierSteps(sets, weight, is_tied), sets.stop - 1
        has_rows = sets.at_risk(np.ones(len(rows))) > 0
        self._at_risk = np.where(has_rows, sets.at_risk(weight), np.inf)
        is_emptied = self._survival.is_emptied & (np.arange(sets.n_slots) >= slot[share != 0].min())
        last = is_emptied.argmax() if is_emptied.any() else sets.n_slots
        if (slot > last).sum() > most_later:
            raise ValueError(
                f"At time {sets.time[last]:g}, all who were at risk in a group had "
                "an event before others entered. Earlier competing events then have infinite "
                "weight. Start later: keep the rows followed past that time, and raise their "
                "`entry` to it."
            )
        survival = np.append(1, np.cumprod(self._survival.passing[:-1]))
        curve = np.where(has_rows, self._at_risk, 0) / survival
        curve[last + 1 :], stays = 0, (share != 0) & (slot <= last)
        self._slot = slot[stays]
        self.competing = CompetingRows(
            rows[stays], share[stays] / curve[self._slot], sets.time, curve
        )

    def backpropagate(self, to_factor: Array, to_curve: Array) -> tuple[Array, Array]:
        """Return the derivatives to the rows' log weights, and to the competing events' shares."""
        kept = self.competing
        to_curve -= scatter(self._slot, len(kept.curve), kept.factor, to_factor)
        later = running_total(to_curve[:0:-1])[::-1]
        to_curve /= self._at_risk[:, None]
        total = self._survival.backpropagate(later, to_curve)
        return total, to_factor / kept.curve[self._slot, None]


def dependent_follow_up(sample: Sample, group: Array) -> list[Note]:
    """Test each term's effect on the hazard of censoring, and on that of entry in reverse time."""
    subjects, names = Subjects(by_person(sample.outcome)), sample.layout.terms
    # So many show any effect that matters.
    chosen = thin(np.arange(subjects.size), _MOST_SUBJECTS)
    rows, strata = subjects.last_row[chosen], sample.layout.stratum_names
    columns, outcome, group = sample.covariates[rows], sample.outcome.take(rows), group[rows]
    if 1 < len(strata) <= MAX_STRATA_SEEN:
        columns = np.hstack([columns, np.eye(len(strata))[sample.stratum[rows]]])
        names = names + strata
    columns = standardize(columns, group, group.max() + 1).values
    entry = None if outcome.entry is None else subjects.entry[chosen]
    clocks = {"Censoring": (outcome.time, ~outcome.exits, entry)}
    remedies = {
        "Censoring": "Use CensoringWeighting(FineGray()), which models it on the covariates"
        if outcome.dropout is None
        else "Leave out `dropout`, so that all censoring is modelled",
        "Entry": "List the column, or a few bands of it, in `censoring_groups` of a plain FineGray",
    }
    if entry is not None:
        clocks["Entry"] = (-entry, np.full(len(rows), True), -outcome.time)
    notes = []
    for what, (time, ends, start) in clocks.items():
        if not ends.any():
            continue
        if (found := _has_effect(RiskSets.build(time, ends, start, group), outcome, columns)).any():
            text = (
                f"{what} clearly depends on {listing(np.array(names)[found])}, which biases "
                f"subdistribution hazard ratios. {remedies[what]}. CauseSpecificCox needs no such "
                "model."
            )
            notes.append(Note("dependent_follow_up", text, subject=text))
    return notes


def _has_effect(sets: RiskSets, outcome: Outcome, columns: Array) -> Array:
    """Mark the columns whose score test clearly shows an effect on the hazard of these events."""
    weight = outcome.weight / outcome.weight.sum()
    residual = -sets.while_at_risk(sets.at_event(weight[sets.events]) / sets.at_risk(weight))
    residual[sets.events] += 1
    return clear_means(outcome.sum_by_unit((weight * residual)[:, None] * columns), _LEAST_EFFECT)


def small_early_risk_sets(outcome: Outcome, cause: int, group: Array, stratum: Array) -> list[Note]:
    """Describe competing events that come before enough of a group have entered.

    They are either not seen, or each stands for a large part of the group.
    """
    if outcome.entry is None:
        return []
    subjects = Subjects(by_person(outcome))
    entry, time, rows = subjects.entry, subjects.time, subjects.last_row
    competes = outcome.event[rows] & (outcome.cause[rows] != cause)
    times, origin = np.sort(time[competes]), np.full(stratum.max() + 1, np.inf)
    np.minimum.at(origin, stratum[rows], entry)
    starts = []
    for _, who in rows_by_stratum(group[rows]) if len(times) else ():
        entered = np.sort(entry[who])
        at_risk = np.arange(1, len(who) + 1) - np.searchsorted(np.sort(time[who]), entered, "right")
        start = entered[np.argmax(at_risk >= min(3 * FEW_UNITS, at_risk.max() / 10))]
        # The rate is that of the whole cohort, over as short a time as holds a few events.
        until = max(start, times[:FEW_UNITS][-1])
        rate = (times <= until).sum() / max((np.minimum(time, until) - entry).clip(0).sum(), 1e-300)
        competing_times = time[who][competes[who]]
        beside = at_risk[np.searchsorted(entered, competing_times) - 1]
        is_heavy = (beside < min(FEW_UNITS, at_risk.max() / 10)) & (competing_times < start)
        if is_heavy.any() or rate * (start - origin[stratum[rows[who]]].min()) > _MOST_UNSEEN:
            starts.append(start)
    text = (
        f"Few or none of {'a group' if group.any() else 'the cohort'} are at risk before time "
        f"{max(starts, default=0):g}. Their competing events until then are unseen or weigh too "
        "much, which biases comparisons of incidence. Start at that time: keep the rows followed "
        "past it, and raise their `entry` to it."
    )
    return [Note("late_start", text)] if starts else []
