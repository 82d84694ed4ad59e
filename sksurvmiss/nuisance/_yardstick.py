"""Event shares for scoring, from a model that no parameter of an estimator affects."""

import numpy as np
import pandas as pd

from .._types import Array
from ..data._coding import learn_coding
from ..data._layout import learn_layout
from ..data._outcome import Outcome
from ..data._sample import read_sample
from ._features import MAX_STRATA_SEEN
from ._shares import fit_shares


def scoring_shares(frame: pd.DataFrame, outcome: Outcome, cause: int) -> Array:
    """Return each event's share in a cause, by the default cause model fitted to these data.

    The model sees every usable column alike, because the columns' roles are parameters too.
    All weights must be positive.
    """
    if not outcome.unknown.any():
        return (outcome.cause[outcome.event] == cause) * 1.0
    events = frame[outcome.event]
    events = events[[name for name in events.columns if _is_usable(events[name], name)]]
    layout = learn_layout(events, auxiliary=None, strata=None)
    sample = read_sample(events, layout, outcome.take(outcome.event))
    return fit_shares(sample, "imputation", None, None).of(cause)


def _is_usable(column: pd.Series, name: str) -> bool:
    try:
        coding = learn_coding(column, name)
    except ValueError:  # such as labels of strata, which may be anything
        return False
    if len(coding.terms) >= MAX_STRATA_SEEN:
        return False
    return not column.isna().any() and bool(np.isfinite(coding.encode(column)).all())
