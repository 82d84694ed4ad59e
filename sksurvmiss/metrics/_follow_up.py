"""Held-out subjects as weighted cases and controls at a time, with their predicted risks.

The Brier score, the AUC and calibration are all sums over these weights.
"""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from .._checks import MAX_CURVE_CELLS, check_curve_size, listing
from .._notes import warn
from .._types import Array, Columns
from ..core._estimate import Estimate
from ..core._prediction_checks import changing_columns, warn_of_changes
from ..core._sample import Outcome
from ..core._subjects import by_person
from ..corrections._scoring import scoring_hazard
from ..corrections.dropout._hazard import read_censoring_model
from ..corrections.dropout._pieces import with_dropout
from ..inference._curves import limits
from ..inference._tables import critical_value
from ..inputs._frame import select_columns
from ..inputs._layout import learn_layout
from ..inputs._times import merge_near_ties
from ..solvers._arrays import blocks, thin
from ..solvers._incidence import incidence_jumps
from ..solvers._information import effective_count
from ..solvers._risk_sets import running_total
from ._censoring import CensoringWeights, fit_censoring
from ._censoring_model import ModelledCensoring
from ._held_out import HeldOut
from ._predictions import GivenRisks

_GRID_SIZE = 256
COLUMNS = ("estimate", "se", "lower", "upper")
_FEW_CLUSTERS = 20  # as for coefficients; with 10, the AUC's 95% intervals covered 92%


@dataclass(frozen=True, eq=False)
class FollowUp:
    """Some subjects, each from its first row to its first event, and a model of their censoring."""

    data: HeldOut
    first: Array  # each subject's first row in `data`
    last: Array  # and the row that ends its follow-up
    censoring: CensoringWeights | ModelledCensoring
    fitted: Array | None  # the rows of that model; None if it has `last`, with sampling weights

    @classmethod
    def of(cls, data: HeldOut, censoring_by: Columns | None, model: Any) -> Self:
        """Follow everyone, since censoring is seen whether or not the covariates are."""
        outcome, (first, last) = data.outcome, data.first_spells()
        entry = np.full(len(first), -1.0) if outcome.entry is None else outcome.entry[first]
        frame = data.frame.iloc[:, list(select_columns(data.frame, censoring_by, "censoring_by"))]
        group = _censoring_groups(frame.iloc[first]) if model is None else None
        if group is None:
            frame = data.frame if censoring_by is None else frame
            (rows, spells), model = _spells(outcome, last), read_censoring_model(model)
            if np.any(spells.dropout):
                modelled = ModelledCensoring(frame.iloc[rows], spells, entry, model)
                return cls(data, first, last, modelled, rows).of_model(data)
        ends = outcome.time[last], outcome.event[last], entry, outcome.weight[last]
        censoring = fit_censoring(*ends, 0 * last if group is None else group)
        return cls(data, first, last, censoring, last).of_model(data)

    def of_model(self, data: HeldOut) -> Self:
        """Keep the subjects for another model, and warn if its columns change within them."""
        if len(self.first) < len(data.frame):
            columns = data.predictions.columns(data.rows[kept := data.weight > 0])
            warn_of_changes(changing_columns(data.outcome.take(kept), columns))
        return replace(self, data=data)

    def among(self, subjects: Array) -> Self:
        """Keep some measured subjects, and fit any curves of censoring to them alone."""
        censoring = self.censoring.among(subjects, self.weight[subjects])
        fitted = self.fitted if isinstance(censoring, ModelledCensoring) else None
        return type(self)(self.data, self.first[subjects], self.last[subjects], censoring, fitted)

    @property
    def weight(self) -> Array:
        """Give the subjects' weights, which are 0 for the unmeasured."""
        return self.data.weight[self.last]

    def chances(self, times: Array) -> Array:
        """Predict the event by each time, in shape (subjects, times); 0 for the unmeasured."""
        check_curve_size(len(self.data.frame), 1, len(times), MAX_CURVE_CELLS)
        kept, result = self.weight > 0, np.zeros((len(self.first), len(times)))
        entry = self.censoring.entry[kept]
        if isinstance(given := self.data.predictions, GivenRisks):
            result[kept] = given.at(self.data.rows[self.first[kept]], times)
        else:
            result[kept] = _predicted_chances(self.data, self.first[kept], entry, times)
        if not given.names_its_outcome:
            _check_outcome(self, times.max(), result[:, times.argmax()])
        return result


class Status:
    """Each subject's weight as a `case` by a time, as a `control`, and in `total`.

    Controls are those still at risk and those with another cause. An unknown cause is part of each.
    """

    def __init__(self, follow_up: FollowUp, time: float) -> None:
        self.follow_up, self.time = follow_up, time
        self._ended, self._at_risk = np.array(follow_up.censoring.weights(time)) * follow_up.weight
        self.total = self._ended + self._at_risk
        self.case = self._ended * follow_up.data.share[follow_up.last]
        self.control = self.total - self.case

    @property
    def known(self) -> tuple[Array, Array]:
        """Mark the subjects that are known to be cases, and those known to be controls."""
        data, rows, ended = self.follow_up.data, self.follow_up.last, self._ended > 0
        is_case = data.is_case[rows]
        is_other = ~is_case & ~data.outcome.unknown[rows]
        return ended & is_case, (ended & is_other) | (self._at_risk > 0)

    @property
    def has_both(self) -> bool:
        """Tell whether there is a known case and a known control, and warn if not."""
        if not (has_both := all(known.any() for known in self.known)):
            warn_of_no_pairs([self.time], "the results there are")
        return has_both

    def mean(self, of_case: Array | float, of_control: Array | float) -> Estimate:
        """Estimate the mean of what has one value for a case and another for a control."""
        total = self.total.sum()
        value = (self.case * of_case + self.control * of_control).sum() / total
        influence = self.influence((of_case - value) / total, (of_control - value) / total)
        return self.estimate(np.array([value]), influence, self.total**2)

    def mean_prediction(self, chance: Array) -> Estimate:
        """Estimate the mean predicted risk of those who count at this time."""
        follow_up = self.follow_up
        weight = follow_up.censoring.followed(self.time)[0] * follow_up.weight
        value = np.average(chance, weights=weight)
        to_weight = (weight * (chance - value) / weight.sum())[:, None]
        influence = follow_up.data.sampling.backpropagate(to_weight, follow_up.last)
        return self.estimate(np.array([value]), influence, weight**2)

    def influence(self, to_case: Array | float, to_control: Array | float) -> Array:
        """Turn derivatives to `case` and `control` into the influence, in shape (units, 1)."""
        censoring, data, rows = self.follow_up.censoring, self.follow_up.data, self.follow_up.last
        to_weight = self.case * to_case + self.control * to_control
        to_at_risk = self._at_risk * to_control
        to_censoring = censoring.backpropagate(self.time, to_weight - to_at_risk, to_at_risk)
        result = data.share_influence((self._ended * (to_case - to_control))[:, None], rows)
        if self.follow_up.fitted is None:
            to_weight += to_censoring
        else:
            result += data.outcome.sum_by_unit(to_censoring[:, None], self.follow_up.fitted)
        return result + data.sampling.backpropagate(to_weight[:, None], rows)

    def count_units(self, subjects: Array) -> int:
        """Count the units that have any of the marked subjects."""
        return self.follow_up.data.outcome.count_units(self.follow_up.last[subjects])

    def effective_units(self, values: Array) -> float:
        """Return the effective number of units, from the subjects' values summed by unit."""
        by_unit = self.follow_up.data.outcome.sum_by_unit(values, self.follow_up.last)
        return float(effective_count(by_unit))

    def estimate(self, value: Array, influence: Array, spread: Array) -> Estimate:
        """Add degrees of freedom, from `spread`: each subject's expected part in the variance."""
        n_units = self.count_units(self.total > 0)
        if n_units < 2:
            warn(
                "lone_unit",
                "All who are scored, or a group of them, are one subject or in one cluster, so the "
                "standard error is NaN. Score more clusters, or fewer groups.",
            )
            influence = influence * np.nan
        elif 0 < (n_clusters := self.follow_up.data.outcome.count_clusters()) < _FEW_CLUSTERS:
            warn(
                "few_units",
                f"The data being scored have only {n_clusters} clusters, so the standard errors "
                "tend to be too small. Report the intervals as approximate, or score more "
                "clusters.",
            )
        dof = max(min(self.effective_units(spread), n_units - 1), 1)
        return Estimate.of(value, influence, dof)


def warn_of_no_pairs(times: list[float], what: str) -> None:
    """Say why a result is NaN at some times."""
    warn(
        "undefined_score",
        f"At time {listing(times)}, the data being scored have no known case or no control, or "
        f"they or a group of `censoring_by` are no longer followed, so {what} NaN. Choose "
        "`times` after the first events and within the follow-up of every fold.",
    )


def _check_outcome(follow_up: FollowUp, time: float, chance: Array) -> None:
    """Warn of risks whose size suggests that they are of another event than the one scored."""
    given = follow_up.data.predictions
    is_unnamed = given.cause is None and len(given.causes) > 1
    is_late = isinstance(given, GivenRisks) and (follow_up.censoring.entry > 0).any()
    if not (is_unnamed or is_late) or not (status := Status(follow_up, time)).total.any():
        return
    ratio = status.total @ chance / max(status.case.sum(), 1e-300)
    margin = max(0.1, 3 / np.sqrt(max(status.known[0].sum(), 1)))
    if is_unnamed and ratio < 1 - margin:
        warn(
            "unnamed_cause",
            "No `cause` is named, so the risks are scored as those of any event, for which they "
            "are far too low. If they are those of one cause, name it in `cause`.",
        )
    if is_late and ratio > 1 + margin:
        warn(
            "risks_from_zero",
            "The risks are scored as running from each subject's `entry`, for which they are far "
            "too high. If they run from time 0, as those of RiskAt do, pass the model itself.",
        )


def _predicted_chances(data: HeldOut, rows: Array, entry: Array, times: Array) -> Array:
    """Predict an event by each time, given none by the row's entry, in shape (rows, times)."""
    entries = thin(np.unique(entry[entry >= 0]), _GRID_SIZE)
    grid, other_hazard = np.union1d(times, entries), None
    outcome, is_direct = data.outcome, data.predictions.is_of_incidence
    if is_direct:  # such a model does not say who is free of every cause at entry
        all_causes = np.zeros(len(data.rows)), np.zeros(len(grid))
        if entries.any():
            all_causes = scoring_hazard(data.frame, outcome, outcome.event * 1.0, grid)
    elif not data.predictions.covers_all_causes:
        grid = np.union1d(grid, thin(np.unique(outcome.time[outcome.event]), _GRID_SIZE))
        others = outcome.event - data.shares[:, 0]
        other_hazard = scoring_hazard(data.frame, outcome, others, grid)
    result, wanted = np.empty((len(rows), len(times))), np.searchsorted(grid, times)
    curves = data.predictions.curves(data.rows[rows], times.max(), held_fixed=True)
    for block in blocks(len(rows), len(grid)):
        at = rows[block]
        if is_direct:
            incidence = curves("incidence", block, grid)[:, 0]
            survival = np.exp(-np.outer(all_causes[0][at], all_causes[1]))
        elif other_hazard is None:
            survival = curves("survival", block, grid)[:, 0]
            incidence = 1 - survival
            if data.cause is not None and len(data.predictions.causes) > 1:
                incidence = curves("incidence", block, grid)[:, data.cause]
        else:
            hazard = curves("cumulative_hazard", block, grid)[:, 0]
            both = np.stack([hazard, np.outer(other_hazard[0][at], other_hazard[1])], axis=-1)
            jumps = np.diff(both, axis=1, prepend=0).transpose(1, 0, 2)
            survival = np.exp(-both.sum(axis=2))
            incidence = running_total(incidence_jumps(jumps)[..., 0])[1:].T
        before = _at_entry(incidence, grid, entry[block], 0)
        alive = np.maximum(_at_entry(survival, grid, entry[block], 1), 1e-12)
        result[block] = np.clip((incidence[:, wanted] - before) / alive, 0, 1)
    return result


def _at_entry(curves: Array, grid: Array, entry: Array, start: float) -> Array:
    """Read each row's curve at its own entry, between the grid's times if need be."""
    place, rows = np.interp(entry, grid, np.arange(len(grid))), np.arange(len(curves))
    low, high = curves[rows, np.floor(place).astype(int)], curves[rows, np.ceil(place).astype(int)]
    return np.where(entry < 0, start, low + (high - low) * (place % 1))[:, None]


def _censoring_groups(columns: pd.DataFrame) -> Array | None:
    """Return each subject's group; None if the groups are too small for curves of their own."""
    layout = learn_layout(columns, None, slice(None))
    is_discrete = len(layout.stratum_levels) <= max(len(columns) / 5, 1)
    return layout.read_strata(columns) if is_discrete else None


def _spells(outcome: Outcome, last: Array) -> tuple[Array, Outcome]:
    """Return each subject's rows up to its `last`, in order, and their outcome with dropouts."""
    outcome, end = by_person(outcome), np.zeros(max(outcome.subject.max(), outcome.n_units) + 1)
    end[outcome.subject[last]] = outcome.time[last]
    order = np.lexsort((outcome.time, outcome.subject))
    rows = order[(outcome.time <= end[outcome.subject])[order]]
    return rows, with_dropout(outcome.take(rows), ())


def dense_ranks(chance: Array) -> Array:
    """Rank from 0, with one rank for chances that are equal but for rounding."""
    return np.unique(merge_near_ties(chance)[0], return_inverse=True)[1]


def interval(estimate: Estimate, level: float) -> Array:
    """Return the estimate, its standard error, and limits formed on the scale of an incidence."""
    # AIPW's shares can be negative, and so carry a proportion past its bounds.
    value, se = estimate.value.clip(0, 1), estimate.se
    margin = critical_value(level, estimate.dofs) * se
    return np.hstack([value, se, *limits("incidence", value, margin)])
