"""Harrell's concordance as a scorer."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from .._meta import is_ours, unwrap
from .._types import Columns
from ..core._result import predictor_of
from ..core._sample import read_rows
from ..inference._concordance import harrell, score_of
from ..inputs._layout import named
from ._held_out import HeldOut, read_sampled
from ._scorer import Scorer, scoring_times


def concordance_scorer(
    *, cause: Any = None, sampled: Columns | None = None
) -> Callable[..., float]:
    """Make a scorer of Harrell's concordance that no step of a Pipeline can tilt.

    It is the estimator's own `score`, except that events of unknown cause are shared out by a
    model of X as it enters the Pipeline. `score` sees only what leaves the earlier steps, so a
    candidate that drops a column would be judged by shares that ignore it too, and would gain.
    Use this scorer whenever causes are unknown and a search changes the earlier steps.

    It also takes another library's model, by its `predict` or else by its mean risk over time, and
    an array of scores that are higher for earlier events.

    Parameters
    ----------
    cause : label, optional
        Other causes count as censored. The default is the estimator's `cause`; for another
        library's model or an array, it is any event.
    sampled : columns, optional
        As in `brier_score`. A pair weighs the product of its subjects' inverse chances. The
        estimator's own `score` takes all rows, as ``[]`` does.

    Returns
    -------
    callable
        ``scorer(model, X, y, sample_weight=None)``, for the `scoring` argument. Under metadata
        routing it asks for ``sample_weight``, unless its ``set_score_request`` says otherwise.

    Examples
    --------
    >>> from sksurvmiss import CauseSpecificCox
    >>> from sksurvmiss.datasets import make_clustered_causes
    >>> from sksurvmiss.metrics import concordance_scorer
    >>> X, y, _ = make_clustered_causes(50, random_state=0)
    >>> model = CauseSpecificCox(cause=1).fit(X, y)
    >>> concordance_scorer()(model, X, y) == model.score(X, y)
    True
    """
    return Scorer("concordance_scorer", _concordance, cause=cause, sampled=sampled)


def _concordance(
    model: Any,
    X: Any,
    y: Any,
    sample_weight: Any = None,
    sampled: Columns | None = None,
    cause: Any = None,
) -> float:
    if is_ours(unwrap(model)[1]):
        predictor, (frame, outcome) = predictor_of(model), read_rows(X, y, sample_weight)
        names = read_sampled(model, X, frame, outcome.censoring(predictor.dropout_labels), sampled)
        predictor = predictor if cause is None else replace(predictor, cause=cause)
        return score_of(predictor, X, y, sample_weight, named(frame), names)
    data = HeldOut(model, X, y, sample_weight, cause, sampled)
    if not data.is_scorable(needs_causes=False):
        return np.nan
    outcome, risk, kept = data.outcome, np.zeros(len(data.rows)), data.weight > 0
    risk[kept] = data.predictions.ranking(
        data.rows[kept], scoring_times(None, outcome, data.is_case)
    )
    return harrell(
        risk, data.frame, outcome, data.sampling, data.labels.get("cause"), 0 * data.rows
    )
