"""The time-dependent area under the ROC curve."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from .._checks import check_level, listing
from .._notes import warn
from .._types import Array, Columns
from ..core._estimate import Estimate
from ..inputs._times import read_requested_times
from ._follow_up import COLUMNS, FollowUp, Status, dense_ranks, interval, warn_of_no_pairs
from ._held_out import HeldOut
from ._scorer import Scorer, mean_over_time, scoring_times

_FEW_UNITS = 10
_MOST_BY_ENTRY = 0.55  # the AUC of the time since entry, beyond which it misleads
_FLAT = (
    "the predicted risks are all equal, or part the cases from the controls without an error. No "
    "standard error follows from that, so it is NaN. Choose `times` with more events, both here "
    "and in the data of `fit`."
)


def auc(
    model: Any,
    X: Any,
    y: Any,
    times: Any = None,
    *,
    cause: Any = None,
    sample_weight: Any = None,
    censoring_by: Columns | None = None,
    censoring_model: Any = None,
    sampled: Columns | None = None,
    level: float = 0.95,
) -> pd.DataFrame:
    """Estimate the chance that a case has a higher predicted risk than a control, at each time.

    Cases had the event, of `cause`, by that time. Controls are all others, including those with a
    competing event. The risk is the predicted chance of being a case, and equal risks count a half.
    An event of unknown cause is part case and part control, and nobody is paired with themselves.

    The assumptions are those of `brier_score`. With delayed entry, the risk runs from each
    subject's entry, so the time since entry helps to rank them: even a model without covariates
    then scores above a half.

    Standard errors take the predictions as fixed, so they suit data that the model was not fitted
    to. They allow for clusters, and for the models of censoring, causes and sampling.

    Parameters
    ----------
    model, X, y, cause, sample_weight, censoring_by, censoring_model, sampled
        As in `brier_score`.
    times : array-like, optional
        The default is 50 times, evenly spaced between the 10th and 90th percentiles of the events
        of the cause.
    level : float, default=0.95
        The confidence level.

    Returns
    -------
    pandas.DataFrame
        A row for each time: ``cause`` if one is scored, ``time``, ``estimate``, ``se``, ``lower``
        and ``upper``. They are NaN, with a warning, at a time without a case or a control.

    Examples
    --------
    >>> from sksurvmiss import CauseSpecificCox
    >>> from sksurvmiss.datasets import load_flchain_causes
    >>> from sksurvmiss.metrics import auc
    >>> X, y = load_flchain_causes()
    >>> X = X[["age", "sex"]]
    >>> model = CauseSpecificCox(cause="cancer").fit(X[::2], y[::2])
    >>> auc(model, X[1::2], y[1::2], [1826, 3652]).round(3)
        cause    time  estimate     se  lower  upper
    0  cancer  1826.0     0.653  0.024  0.603  0.699
    1  cancer  3652.0     0.634  0.018  0.596  0.669
    """
    check_level(level)
    data = HeldOut(model, X, y, sample_weight, cause, sampled)
    times = scoring_times(times, data.outcome, data.is_case)
    values, found = np.full((len(times), len(COLUMNS)), np.nan), defaultdict(list)
    for at, pairs in _pairs_by_time(data, times, censoring_by, censoring_model):
        estimate = pairs.estimate()
        values[at] = interval(estimate, level)
        if is_flat := estimate.se[0] < 1e-10:
            values[at, 1:] = np.nan
        for doubt in [("flat_risks", _FLAT)] if is_flat else doubts(pairs.status, estimate.se[0]):
            found[doubt].append(times[at])
    for (code, text), when in found.items():
        warn(code, f"At time {listing(when)}, {text}")
    columns = dict(zip(COLUMNS, values.T, strict=True))
    return pd.DataFrame({**data.labels, "time": times, **columns})


def auc_scorer(
    times: Any = None,
    *,
    cause: Any = None,
    censoring_by: Columns | None = None,
    censoring_model: Any = None,
    sampled: Columns | None = None,
) -> Callable[..., float]:
    """Make a scorer of the AUC, averaged over the range of `times` by the trapezoidal rule.

    Parameters
    ----------
    times, cause, censoring_by, censoring_model, sampled
        As in `auc`. The default times are each fold's own. One time gives the AUC at that time.

    Returns
    -------
    callable
        ``scorer(model, X, y, sample_weight=None)``, for the `scoring` argument. Under metadata
        routing it asks for ``sample_weight``, unless its ``set_score_request`` says otherwise.

    Examples
    --------
    >>> from sksurvmiss import CauseSpecificCox
    >>> from sksurvmiss.datasets import load_whas500
    >>> from sksurvmiss.metrics import auc_scorer
    >>> X, y = load_whas500()
    >>> model = CauseSpecificCox().fit(X[::2], y[::2])
    >>> round(auc_scorer([365, 730])(model, X[1::2], y[1::2]), 2)
    0.78
    """
    times = None if times is None else read_requested_times(times)
    return Scorer(
        "auc_scorer",
        _score,
        times=times,
        cause=cause,
        censoring_by=censoring_by,
        censoring_model=censoring_model,
        sampled=sampled,
    )


def _score(
    model: Any,
    X: Any,
    y: Any,
    sample_weight: Any,
    *,
    times: Array | None,
    censoring_by: Columns | None,
    censoring_model: Any = None,  # which a stored scorer may lack
    **options: Any,
) -> float:
    data = HeldOut(model, X, y, sample_weight, **options)
    times = scoring_times(times, data.outcome, data.is_case)
    values = np.full(len(times), np.nan)
    for at, pairs in _pairs_by_time(data, times, censoring_by, censoring_model):
        values[at] = np.clip(pairs.area, 0, 1)
    return mean_over_time(values, times)


class Pairs:
    """The weighted pairs of a case and another subject as a control, summed through ranks."""

    def __init__(self, status: Status, chance: Array) -> None:
        self.status, self._rank = status, dense_ranks(chance)
        # For each subject as a case: the weight of all other controls, and of those ranked lower.
        self._compared = status.control.sum() - status.control
        self._concordant = _others_below(self._rank, status.control)
        self.total = status.case @ self._compared

    @property
    def area(self) -> float:
        return float(self.status.case @ self._concordant / self.total)

    def estimate(self) -> Estimate:
        status, area, case, control = self.status, self.area, self.status.case, self.status.control
        to_case = self._concordant - area * self._compared
        to_control = (1 - area) * (case.sum() - case) - _others_below(self._rank, case)
        influence = status.influence(to_case / self.total, to_control / self.total)
        spread = (case / case.sum()) ** 2 + (control / control.sum()) ** 2
        return status.estimate(np.array([area]), influence, spread)


def _others_below(rank: Array, weight: Array) -> Array:
    """Sum the weights of the others that rank lower, and half of those that rank equal."""
    by_rank = np.bincount(rank, weight)
    return (np.cumsum(by_rank) - by_rank / 2)[rank] - weight / 2


def doubts(status: Status, se: float) -> Iterator[tuple[str, str]]:
    """Yield the code and the text of each warning about the AUC at one time."""
    if min(map(status.count_units, status.known)) < _FEW_UNITS:
        text = (
            f"the known cases, or the controls, come from fewer than {_FEW_UNITS} "
            f"{status.follow_up.data.outcome.unit_name}s, so the AUC's standard error tends "
            "to be too small. Choose `times` with more of both, or score more data."
        )
        yield "few_units", text
    entry = status.follow_up.censoring.entry
    if np.ptp(entry) and Pairs(status, entry.max() - entry).area > _MOST_BY_ENTRY + 2 * se:
        text = (
            "the time since entry alone tells cases from controls, so even a model without "
            "covariates has an AUC well above 0.5. Report beside it that of AalenJohansen, "
            "fitted and scored with no columns, `X[[]]`. Or measure time from entry."
        )
        yield "entry_predicts", text


def _pairs_by_time(
    data: HeldOut, times: Array, censoring_by: Columns | None, censoring_model: Any
) -> Iterator[tuple[int, Pairs]]:
    """Yield the position and the pairs of each time that has any, and warn of the others."""
    if not data.is_scorable(needs_causes=False):
        return
    follow_up, empty = FollowUp.of(data, censoring_by, censoring_model), []
    for at, (time, chance) in enumerate(zip(times, follow_up.chances(times).T, strict=True)):
        pairs = Pairs(status := Status(follow_up, time), chance)
        if all(known.any() for known in status.known) and pairs.total > 0:
            yield at, pairs
        else:
            empty.append(time)
    if empty:
        warn_of_no_pairs(empty, "the AUC is")
