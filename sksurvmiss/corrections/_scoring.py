"""Shares, weights and hazards for scoring, from models that no parameter of an estimator affects.

Each is fitted to the data being scored. The frame's columns take part whatever role an estimator
gives them, so that the result depends on the data alone.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from .._checks import MAX_PENALISED_COLUMNS
from .._types import Array
from ..core._pseudo_data import Gradient, PseudoData
from ..core._sample import Outcome, Sample, read_sample
from ..inputs._coding import learn_coding
from ..inputs._layout import MAX_STRATA_SEEN, learn_layout
from ..inputs._times import steps_reached
from ..solvers._cox import CoxProblem
from ..solvers._linalg import standardize
from ..solvers._newton import maximize
from ..solvers._risk_sets import RiskSets, running_total
from ._causes import UnknownCauses
from .two_phase._design import Sampling, is_scattered, left_out_by_design
from .two_phase._weighting import InverseSampling, SamplingWeights

_MOST_WEIGHT = 10  # in typical inverse chances; the cause model makes up for what is cut off


class ScoringWeights:
    """The weights that let subjects with the `sampled` columns stand for all.

    They are 0 for the other subjects, and all NaN if a group has nobody to stand for it.
    """

    def __init__(self, frame: pd.DataFrame, outcome: Outcome, sampled: list[str]) -> None:
        self._outcome, self.sampled, self.values = outcome, sampled, outcome.weight
        self._step: SamplingWeights | None = None
        lacking = frame[sampled].isna().any(axis=1).to_numpy()
        if not lacking.any():
            return
        columns = np.column_stack(
            [_as_numbers(frame.drop(columns=sampled)), np.where(lacking, np.nan, 0)]
        )
        sampling = Sampling(_as_sample(columns, outcome.with_unit_mean_weight()))
        is_empty = [not sampling.measured[who].any() for who in sampling.groups.values()]
        if any(is_empty) or _lacks_a_status(~lacking, outcome):
            self.values = outcome.weight * np.nan
            return
        stage = InverseSampling(is_checked=False, screens=True)
        self._step = SamplingWeights(stage, PseudoData.of(sampling.sample))
        self.values = outcome.weight * self._step.values[sampling.subjects.of_row]

    def backpropagate(self, to_weight: Array, rows: Array) -> Array:
        """Turn derivatives to the log weights of some rows into the units' influence."""
        if self._step is None:
            return self._outcome.sum_by_unit(to_weight, rows)
        by_subject = self._step.sampling.subjects.sum(to_weight, rows)
        return self._step.backpropagate(Gradient(by_subject)).weight


class ScoringShares:
    """The shares by the default cause model, with `values` in shape (events, causes).

    `robust` shares are AIPW's, which do not favour candidates that share that model's faults.
    Events that lack a sampled column get theirs from the other columns. The rest get theirs from
    a model that is weighted for the sampling, which may favour some causes.
    """

    def __init__(
        self, frame: pd.DataFrame, outcome: Outcome, weights: ScoringWeights, *, robust: bool
    ) -> None:
        self._outcome, self._rows = outcome, np.flatnonzero(outcome.event)
        self._weights: ScoringWeights | None = None
        if not (outcome.unknown.any() and _events_lack(frame, outcome, weights.sampled)):
            self.values, self._pseudo = _shares(frame, outcome, robust)
            return
        outcome, kept = replace(outcome, sampling_probability=None), weights.values > 0
        self.values, self._pseudo = _shares(frame.drop(columns=weights.sampled), outcome, robust)
        if np.isin(np.arange(len(outcome.causes)), outcome.cause[kept]).all():
            measured = replace(outcome, weight=weights.values).take(kept)
            self.values[kept[outcome.event]], self._pseudo = _shares(frame[kept], measured, robust)
            self._rows, self._weights = np.flatnonzero(kept & outcome.event), weights

    def backpropagate(self, cause: int, to_share: Array) -> Array | float:
        """Turn derivatives to each row's share, 0 unless it is measured, into the influence."""
        if self._pseudo is None:
            return 0.0
        to_events = to_share[self._rows]
        to_weight = self._pseudo.influence_of(cause, np.zeros_like(to_events), to_events)
        if self._weights is None:
            return self._outcome.sum_by_unit(to_weight, self._rows)
        return self._weights.backpropagate(to_weight, self._rows)


def scoring_shares(frame: pd.DataFrame, outcome: Outcome, weights: ScoringWeights) -> Array:
    """Return the imputed shares. Their model allows for a sampling even if the score does not."""
    if not weights.sampled and outcome.unknown.any():
        sampled = sampled_columns(frame, outcome)
        sampled = sampled if _events_lack(frame, outcome, sampled) else []
        weights = ScoringWeights(frame, outcome, sampled)
    return ScoringShares(frame, outcome, weights, robust=False).values


def _events_lack(frame: pd.DataFrame, outcome: Outcome, columns: list[str]) -> bool:
    return bool(frame[columns][outcome.event].isna().any(axis=None))


def _shares(frame: pd.DataFrame, outcome: Outcome, robust: bool) -> tuple[Array, PseudoData | None]:
    if not outcome.unknown.any():
        return (outcome.cause[outcome.event, None] == np.arange(len(outcome.causes))) * 1.0, None
    events = outcome.take(outcome.event).with_unit_mean_weight()
    # Each event is its own unit here, since its weight may come from a model of the sampling.
    events = replace(events, unit=(each := np.arange(len(events.time))), unit_labels=each)
    # A column that each status has either always or never would only repeat the status.
    frame = frame[outcome.event]
    missing = frame.isna().groupby(events.status).mean().to_numpy()
    usable = ~missing.any(axis=0) | (missing % 1).any(axis=0)
    sample = _as_sample(_as_numbers(frame.loc[:, usable]), events)
    stage = UnknownCauses(
        "aipw" if robust else "imputation", most_weight=_MOST_WEIGHT, screens=True
    )
    pseudo = stage.fit(PseudoData.of(sample))
    return np.asarray(pseudo.shares), pseudo


def sampled_columns(frame: pd.DataFrame, outcome: Outcome) -> list[str]:
    """Name the columns with NaN, but for those that some status, or every event, never has."""
    both = [rows for rows in (outcome.event, ~outcome.event) if rows.any()]
    return [
        name
        for name, seen in frame.notna().items()
        if not seen.all()
        and all(seen[rows].any() for rows in both)
        and not _lacks_a_status(seen.to_numpy(), outcome)
    ]


def weighted_columns(frame: pd.DataFrame, outcome: Outcome) -> list[str]:
    """Name the columns that a score weights for. If NaN are scattered, it scores all rows."""
    seen = frame[names := sampled_columns(frame, outcome)].notna().to_numpy()
    is_designed = outcome.sampling_probability is not None
    return names if is_designed or not is_scattered(seen, np.asarray(seen.all(axis=1))) else []


def _lacks_a_status(seen: Array, outcome: Outcome) -> bool:
    status = outcome.status
    return bool(left_out_by_design(seen, [status == level for level in np.unique(status)]).any())


def scoring_hazard(
    frame: pd.DataFrame, outcome: Outcome, share: Array, times: Array
) -> tuple[Array, Array]:
    """Return the rows' risks and the cumulative baseline, by a Cox model with a slight penalty."""
    stratum, weight = np.zeros(len(frame), dtype=int), outcome.with_unit_mean_weight().weight
    X = standardize(_as_numbers(frame), stratum, 1).values
    sets = RiskSets.build(outcome.time, outcome.event, outcome.entry, stratum)
    share = np.clip(share[outcome.event], 0, 1)
    problem = CoxProblem(X, weight, share, sets, efron=False, penalty=np.ones(X.shape[1]))
    point = maximize(problem.at, problem.at(np.zeros(X.shape[1]))).point
    return point.risk / weight, running_total(point.hazard_jump)[steps_reached(sets.time, times)]


def _as_sample(columns: Array, outcome: Outcome) -> Sample:
    frame = pd.DataFrame(columns, copy=False)
    layout = learn_layout(frame, None, None, is_screened=True, most_columns=MAX_PENALISED_COLUMNS)
    return read_sample(frame, layout, outcome, allow_nan=True)


def _as_numbers(frame: pd.DataFrame) -> Array:
    columns = [_code(column, str(name)) for name, column in frame.items()]
    return np.hstack([np.empty((len(frame), 0)), *columns])


def _code(column: pd.Series, name: str) -> Array:
    """Code a column, with its mean and a flag where it is missing; or not at all if it is an ID."""
    try:
        coding = learn_coding(column, name)
        values = coding.encode(column) if len(coding.terms) < MAX_STRATA_SEEN else None
    except ValueError:  # such as labels of strata, which may be anything
        values = None
    missing = column.isna().to_numpy()
    if values is None or missing.all():
        return np.empty((len(column), 0))
    if not missing.any():
        return values
    filled = np.where(missing[:, None], values[~missing].mean(axis=0), values)
    return np.column_stack([filled, missing])
