"""The concordance that every estimator's `score` reports."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._checks import listing, plain
from .._meta import transform
from .._notes import warn
from .._types import Array
from ..data._labels import check_labels
from ..data._outcome import Outcome
from ..data._sample import read_rows, without_absent
from ..missing._yardstick import scoring_shares
from ..solvers._concordance import concordance
from ..solvers._risk_sets import RiskSets
from ._result import Result


def _fitted_columns(frame: pd.DataFrame, names: tuple[str, ...], outcome: Outcome) -> pd.DataFrame:
    """Keep the columns of `fit`, warning of any that unknown causes will have to do without."""
    absent = [name for name in names if name not in frame.columns]
    if absent and outcome.unknown.any():
        warn(
            f"X lacks the auxiliary {listing(absent)}, so the score shares out unknown causes "
            "without it and may be biased. Pass all the columns of `fit`."
        )
    return frame[[name for name in names if name not in absent]]


def _harrell_score(
    risk: Array, stratum: Array, frame: pd.DataFrame, outcome: Outcome, cause: Any
) -> float:
    """Return the concordance for the cause with this label; NaN, with a warning, if undefined."""
    if not (kept := outcome.weight > 0).all():
        risk, frame, stratum, outcome = risk[kept], frame[kept], stratum[kept], outcome.take(kept)

    score, causes = np.nan, outcome.causes.tolist()
    if cause in causes:
        share = scoring_shares(frame, outcome)[:, causes.index(cause)]
        risk_sets = RiskSets.build(outcome.time, outcome.event, outcome.entry, stratum)
        score = concordance(risk, outcome.weight, share, risk_sets)
    if np.isnan(score):
        which = f" of cause {plain(cause)!r}" if outcome.has_causes else ""
        warn(
            f"No event{which} can be compared with another row at risk, so the score is NaN. "
            "In cross-validation, use SurvivalKFold, which puts events into every fold."
        )
    return score


def check_scorable(result: Result, outcome: Outcome) -> None:
    """Require a target that was built like that of `fit`."""
    fitted = result.sample.outcome
    if outcome.has_causes != fitted.has_causes:
        raise ValueError(
            "Only one of `y` and the target of `fit` has causes. Build both the same way."
        )
    both = dict.fromkeys([*fitted.causes.tolist(), *outcome.causes.tolist()])
    check_labels(both, "`y`, taken with the target of `fit`,", "")


def score_of(
    result: Result, X: Any, y: Any, sample_weight: Any, yardstick: pd.DataFrame | None = None
) -> float:
    """Score, with unknown causes shared out by the columns of `yardstick`, or else of X."""
    X, result = transform(list(result.steps), X), replace(result, steps=())
    outcome, layout = read_rows(X, y, sample_weight)[1], result.sample.layout
    frame = without_absent(result.align(X), outcome)
    check_scorable(result, outcome)
    cause, (covariates, inputs) = result.causes[result.position()], result.covariates(frame)
    risk = result.risk(covariates, inputs)
    # Groups that have nothing but their baselines are compared with each other.
    is_pooled = result.recipe.model.risk_needs_strata and not layout.covariates
    stratum = np.zeros(len(frame), dtype=int) if is_pooled else layout.group_strata(inputs)
    if yardstick is None:
        names = result.imputations.table.names if result.imputations else layout.names
        yardstick = _fitted_columns(frame, names, outcome)
    return _harrell_score(risk, stratum, yardstick, outcome, cause)
