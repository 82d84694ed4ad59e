"""From the `cv` parameter to a fold for each row."""

import reprlib
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from .._types import Array
from ..data._copies import CopiesTogether, originals
from ..data._sample import Sample
from ._split import SurvivalKFold


def check_cv(cv: Any) -> None:
    """Require None, a number of folds or a splitter."""
    is_count = isinstance(cv, Integral) and int(cv) >= 2
    if not (cv is None or is_count or hasattr(cv, "get_n_splits")):
        raise ValueError(
            "`cv` must be None, a number of folds of at least 2, or a splitter such as "
            f"SurvivalKFold; got {reprlib.repr(cv)}."
        )


def cross_fitting_folds(cv: Any, sample: Sample) -> Array:
    """Return each row's fold. Other splitters are applied to the units, so these stay whole."""
    outcome = sample.outcome
    if isinstance(cv, CopiesTogether):
        columns = [
            outcome.time,
            outcome.status,
            sample.stratum,
            sample.covariates,
            sample.auxiliaries,
        ]
        is_original, twin = originals(pd.DataFrame(np.column_stack(columns)), outcome.unit)
        return cross_fitting_folds(cv.cv, sample.take(is_original))[twin]
    if isinstance(cv, Integral):
        cv = SurvivalKFold(int(cv))
    if isinstance(cv, SurvivalKFold):
        return cv._assign(outcome)

    units, unit = np.unique(outcome.unit, return_inverse=True)
    status = np.zeros(len(units), dtype=int)
    np.maximum.at(status, unit, outcome.status)
    takes_groups = hasattr(cv, "set_split_request")
    splits = cv.split(units[:, None], status, units if takes_groups else None)
    tests = [test for _, test in splits]
    order = np.concatenate(tests)
    if len(tests) < 2 or not np.array_equal(np.sort(order), np.arange(len(units))):
        raise ValueError(
            f"`cv` must put each cluster or subject in exactly one test fold, and {cv!r} does "
            "not. Pass a number of folds, or SurvivalKFold."
        )
    fold = np.repeat(np.arange(len(tests)), [len(test) for test in tests])
    return fold[np.argsort(order)][unit]
