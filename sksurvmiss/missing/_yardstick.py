"""Shares, weights and hazards for scoring, from models that no parameter of an estimator affects.

Each is fitted to the data being scored. The frame's columns take part whatever role an estimator
gives them, so that the result depends on the data alone.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from .._types import Array
from ..data._coding import learn_coding
from ..data._layout import learn_layout
from ..data._outcome import Outcome
from ..data._pseudo import PseudoData
from ..data._sample import Sample, read_sample
from ..data._times import steps_reached
from ..solvers._cox import CoxProblem
from ..solvers._newton import maximize
from ..solvers._risk_sets import RiskSets, running_total
from ..solvers._scaling import standardize
from ._features import MAX_STRATA_SEEN
from .causes._stage import EventShares, UnknownCauses
from .sampling._design import Sampling, is_scattered, left_out_by_design
from .sampling._stage import InverseSampling, SamplingWeights

_MOST_WEIGHT = 10  # in typical inverse chances; the cause model makes up for what is cut off


def scoring_shares(
    frame: pd.DataFrame, outcome: Outcome, sampled: list[str] | None = None, *, robust: bool = False
) -> Array:
    """Return the shares by the default cause model, in shape (events, causes).

    `robust` shares are AIPW's, which do not favour candidates that share that model's faults.
    Events that lack a `sampled` column get theirs from the other columns. The rest get theirs from
    a model that is weighted for the sampling, which may favour some causes.
    """
    if not outcome.unknown.any():
        return _shares(frame, outcome, robust)
    sampled = sampled_columns(frame, outcome) if sampled is None else sampled
    if not frame[sampled][outcome.event].isna().any(axis=None):
        return _shares(frame, outcome, robust)
    weight = scoring_weights(frame, outcome, sampled)
    outcome = replace(outcome, sampling_probability=None)
    shares, kept = _shares(frame.drop(columns=sampled), outcome, robust), weight > 0
    if np.isin(np.arange(len(outcome.causes)), outcome.cause[kept]).all():
        measured = replace(outcome, weight=weight).take(kept)
        shares[kept[outcome.event]] = _shares(frame[kept], measured, robust)
    return shares


def _shares(frame: pd.DataFrame, outcome: Outcome, robust: bool) -> Array:
    if not outcome.unknown.any():
        return (outcome.cause[outcome.event, None] == np.arange(len(outcome.causes))) * 1.0
    events = outcome.take(outcome.event)
    # A column that each status has either always or never would only repeat the status.
    frame = frame[outcome.event]
    missing = frame.isna().groupby(events.status).mean().to_numpy()
    usable = ~missing.any(axis=0) | (missing % 1).any(axis=0)
    sample = _as_sample(_as_numbers(frame.loc[:, usable]), events.with_unit_mean_weight())
    stage = UnknownCauses("aipw" if robust else "imputation")
    shares = stage.fit(PseudoData.of(sample)).step(EventShares)
    most = _MOST_WEIGHT / shares.weights.known.mean() if shares.weights.model else np.inf
    return shares.values(np.minimum(shares.weights.values, most))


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
    """Name those that a score weights for: none if NaN are scattered, and all rows are scored."""
    seen = frame[names := sampled_columns(frame, outcome)].notna().to_numpy()
    is_designed = outcome.sampling_probability is not None
    return names if is_designed or not is_scattered(seen, np.asarray(seen.all(axis=1))) else []


def _lacks_a_status(seen: Array, outcome: Outcome) -> bool:
    status = outcome.status
    return bool(left_out_by_design(seen, [status == own for own in np.unique(status)]).any())


def scoring_weights(frame: pd.DataFrame, outcome: Outcome, sampled: list[str]) -> Array:
    """Weight the subjects that have these columns for all; NaN if a group has no such subject."""
    lacking = frame[sampled].isna().any(axis=1).to_numpy()
    if not lacking.any():
        return outcome.weight
    columns = np.column_stack(
        [_as_numbers(frame.drop(columns=sampled)), np.where(lacking, np.nan, 0)]
    )
    sampling = Sampling(_as_sample(columns, outcome.with_unit_mean_weight()))
    is_empty = [not sampling.measured[who].any() for who in sampling.groups.values()]
    if any(is_empty) or _lacks_a_status(~lacking, outcome):
        return outcome.weight * np.nan
    weights = SamplingWeights(InverseSampling(is_checked=False), PseudoData.of(sampling.sample))
    return outcome.weight * weights.values[sampling.subjects.of_row]


def yardstick_hazard(
    frame: pd.DataFrame, outcome: Outcome, share: Array, times: Array
) -> tuple[Array, Array]:
    """Return the rows' risks and the cumulative baseline, by a Cox model with a slight penalty."""
    stratum, weight = np.zeros(len(frame), dtype=int), outcome.with_unit_mean_weight().weight
    X = standardize(_as_numbers(frame), stratum, 1).values
    sets = RiskSets.build(outcome.time, outcome.event, outcome.entry, stratum)
    data = (X, weight, np.clip(share[outcome.event], 0, 1), sets)
    problem = CoxProblem(*data, efron=False, penalty=np.ones(X.shape[1]))
    point = maximize(problem.at, problem.at(np.zeros(X.shape[1]))).point
    return point.risk / weight, running_total(point.hazard_jump)[steps_reached(sets.time, times)]


def _as_sample(columns: Array, outcome: Outcome) -> Sample:
    frame = pd.DataFrame(columns, copy=False)
    return read_sample(
        frame, learn_layout(frame, None, None, is_screened=True), outcome, allow_nan=True
    )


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
