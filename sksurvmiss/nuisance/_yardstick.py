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
    columns = [_as_numbers(column, name) for name, column in frame[outcome.event].items()]
    events = pd.DataFrame(np.hstack([np.empty((outcome.event.sum(), 0)), *columns]), copy=False)
    layout = learn_layout(events, auxiliary=None, strata=None)
    sample = read_sample(events, layout, outcome.take(outcome.event))
    return fit_shares(sample, "imputation", None, None).of(cause)


def _as_numbers(column: pd.Series, name: str) -> Array:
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
