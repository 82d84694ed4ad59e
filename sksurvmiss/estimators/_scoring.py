"""The concordance that every estimator's `score` reports."""

from typing import Any

import numpy as np
import pandas as pd

from .._checks import listing, plain, warn
from .._types import Array
from ..data._layout import Layout
from ..data._outcome import Outcome
from ..nuisance._yardstick import scoring_shares
from ..solvers._concordance import concordance
from ..solvers._risk_sets import RiskSets


def fitted_columns(frame: pd.DataFrame, layout: Layout, outcome: Outcome) -> pd.DataFrame:
    """Keep the columns of `fit`, warning of any that unknown causes will have to do without."""
    absent = [name for name in layout.names if name not in frame.columns]
    if absent and outcome.unknown.any():
        warn(
            f"X lacks the auxiliary {listing(absent)}, so the score shares out unknown causes "
            "without it and may be biased. Pass all the columns of `fit`."
        )
    return frame[[name for name in layout.names if name not in absent]]


def harrell_score(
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
