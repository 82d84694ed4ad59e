"""The data being scored, beside a model's predictions for them.

Fixed scoring models, which the scored model does not affect, supply the sampling weights and the
shares of events of unknown cause.
"""

from copy import copy
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from .._checks import listing, plain
from .._meta import is_ours, unwrap
from .._notes import warn, warn_notes
from .._types import Array, Columns
from ..core._result import predictor_of
from ..core._sample import Outcome, read_rows
from ..core._subjects import by_person
from ..corrections._nuisance_models import idle_chances
from ..corrections._scoring import ScoringShares, ScoringWeights, weighted_columns
from ..inference._concordance import warn_of_nan, warn_of_unmeasured
from ..inputs._frame import select_columns
from ..inputs._layout import named
from ..solvers._risk_sets import scatter
from ._predictions import is_array, predictions_of


class HeldOut:
    """The rows of positive weight, beside a model's predictions for them.

    A cause that it or one of the `others` was fitted to take for dropout counts as censored.
    """

    def __init__(
        self,
        model: Any,
        X: Any,
        y: Any,
        sample_weight: Any,
        cause: Any,
        sampled: Columns | None,
        *others: Any,
    ) -> None:
        X = pd.DataFrame(index=range(len(y))) if X is None and is_array(model) else X
        frame, outcome = read_rows(X, y, sample_weight, exact_for="This score")
        ours = (m for m in (model, *others) if not is_array(m) and is_ours(unwrap(m)[1]))
        outcome = outcome.censoring(tuple(x for m in ours for x in predictor_of(m).dropout_labels))
        self._read = frame, outcome
        self.rows = np.flatnonzero(outcome.weight > 0)
        self.frame, self.outcome = named(frame).iloc[self.rows], outcome.take(self.rows)
        self.predictions = predictions_of(model, X, outcome, cause)
        self.sampled, self._choice = read_sampled(model, X, frame, outcome, sampled), sampled

    def with_model(self, model: Any, X: Any, cause: Any) -> Self:
        """Put another model's predictions beside the same rows and weights."""
        other, (frame, outcome) = copy(self), self._read
        other.predictions = predictions_of(model, X, outcome, cause)
        for name in ("_codes", "shares"):  # which follow the model's causes
            vars(other).pop(name, None)
        read_sampled(model, X, frame, outcome, self._choice)  # for its warnings
        return other

    @property
    def cause(self) -> int | None:
        """Give the position of the scored cause among the model's; None for any event."""
        return self.predictions.cause

    @cached_property
    def sampling(self) -> ScoringWeights:
        """Fit the sampling model, of who had the phase-two columns measured."""
        return ScoringWeights(self.frame, self.outcome, self.sampled)

    @property
    def weight(self) -> Array:
        """Give the rows' weights over their chance of being measured; 0 if they were not."""
        return self.sampling.values

    @cached_property
    def _cause_model(self) -> ScoringShares:
        return ScoringShares(self.frame, self.outcome, self.sampling, robust=True)

    @cached_property
    def _codes(self) -> list[int]:
        """Find each of the model's causes among the target's; -1 if it is not there."""
        labels = self.outcome.causes.tolist()
        return [labels.index(c) if c in labels else -1 for c in self.predictions.causes.tolist()]

    @cached_property
    def shares(self) -> Array:
        """Give each row's share in each of the model's causes, in shape (rows, causes)."""
        outcome = self.outcome
        if not outcome.has_causes or len(outcome.causes) == 0:
            return np.outer(outcome.event, np.ones(len(self.predictions.causes)))
        shares = np.zeros((len(outcome.time), len(outcome.causes) + 1))
        shares[outcome.event, :-1] = self._cause_model.values
        return shares[:, self._codes]

    @property
    def share(self) -> Array:
        """Give each row's share in what is scored: one cause, or all."""
        return self.outcome.event if self.cause is None else self.shares[:, self.cause]

    def share_influence(self, to_share: Array, rows: Array) -> Array | float:
        """Turn derivatives to some rows' `share` into the units' influence."""
        if self.cause is None or not self.outcome.unknown.any():
            return 0.0
        by_row = scatter(rows, len(self.frame), np.ones(len(rows)), to_share)
        return self._cause_model.backpropagate(self._codes[self.cause], by_row)

    @property
    def labels(self) -> dict[str, Any]:
        """Give ``{"cause": label}`` for a table, or nothing if no single cause is scored."""
        if self.cause is None or not self.outcome.has_causes:
            return {}
        return {"cause": plain(self.predictions.causes[self.cause])}

    @property
    def is_case(self) -> Array:
        """Mark the rows that are known to end in what is scored."""
        if self.cause is None or not self.outcome.has_causes:
            return self.outcome.event
        return (self.outcome.cause >= 0) & (self.outcome.cause == self._codes[self.cause])

    def is_scorable(self, needs_causes: bool) -> bool:
        """Tell whether there is an event to score, and warn if not."""
        outcome, scored, which = self.outcome, self.is_case, ""
        if self.labels:
            which = f" of cause {self.labels['cause']!r}"
        elif needs_causes and outcome.has_causes:
            scored, which = outcome.cause >= 0, " of known cause"
        if not scored.any():
            warn_of_nan(f"There is no event{which} in the data being scored")
        elif np.isnan(self.weight).any() or not self.weight[scored].any():
            warn_of_unmeasured(self.sampled)
        else:
            return True
        return False

    def first_spells(self) -> tuple[Array, Array]:
        """Follow each subject from its first row to its first event, or to a gap in follow-up.

        Returns the positions of the first and the last rows.
        """
        outcome = by_person(self.outcome)
        order = np.lexsort((outcome.time, outcome.subject))
        is_first = np.diff(outcome.subject[order], prepend=-1) != 0
        ends = outcome.event[order] | np.append(is_first[1:], True)
        if outcome.entry is not None:
            ends[:-1] |= outcome.entry[order][1:] > outcome.time[order][:-1]
        first, last = np.flatnonzero(is_first), np.flatnonzero(ends)
        return order[first], order[last[np.searchsorted(last, first)]]


def read_sampled(
    model: Any, X: Any, frame: pd.DataFrame, outcome: Outcome, sampled: Columns | None
) -> list[str]:
    """Name the columns that a subject must have to be scored, and warn if they are a guess.

    `frame` and `outcome` are all the rows of X and y, as they were read.
    """
    frame = named(frame)
    if sampled is not None:
        return list(frame.columns[list(select_columns(frame, sampled, "sampled"))])
    if not (kept := outcome.weight > 0).all():
        frame, outcome = frame[kept], outcome.take(kept)
    names, needed = weighted_columns(frame, outcome), _phase_two(model, X, frame, kept)
    if not names and (hidden := weighted_columns(needed, outcome)):
        warn(
            "unweighted_sample",
            f"The model takes {listing(hidden)} to be measured in a sample. But other columns of X "
            "have NaN too, so everyone is scored, with no weights for the sampling. Name the "
            "columns of the sample in `sampled`, or pass `sampled=[]` if that is what you mean.",
        )
    elif not names:
        if not outcome.unknown.any():
            warn_notes(*idle_chances(outcome))
    elif (frame[names].isna().to_numpy().any(axis=1) & needed.notna().to_numpy().all(axis=1)).any():
        warn(
            "guessed_sample",
            f"{listing(names)} has NaN, and is taken for a column that was measured in a sample: "
            "only the subjects that have it are scored, weighted to stand for the rest. Pass "
            f"`sampled=[]` to score everyone, or `sampled={names}` if that is what you mean.",
        )
    return names


def _phase_two(model: Any, X: Any, frame: pd.DataFrame, kept: Array) -> pd.DataFrame:
    """Give the kept rows' covariates, if the model takes their NaN for a two-phase sample."""
    is_needed = frame.isna().any(axis=None) and is_ours(unwrap(model)[1])
    predictor = predictor_of(model) if is_needed else None
    if predictor is None or predictor.imputer:
        return frame[[]]
    return predictor.sampled_columns(predictor.align(X, check=False)).loc[kept]
