"""The data being scored, completed by fixed models that see only them."""

from functools import cached_property
from typing import Any

import numpy as np

from .._checks import plain
from .._notes import warn
from .._types import Array, Columns
from ..data._frame import select_columns
from ..data._layout import named
from ..data._sample import read_rows
from ..missing._notes import idle_chances
from ..missing._yardstick import scoring_shares, scoring_weights, weighted_columns
from ._predictions import Predictions


class HeldOut:
    """The rows of positive weight, beside a model's predictions for them."""

    def __init__(
        self, model: Any, X: Any, y: Any, sample_weight: Any, cause: Any, sampled: Columns | None
    ) -> None:
        frame, outcome = read_rows(X, y, sample_weight)
        self.rows = np.flatnonzero(outcome.weight > 0)
        self.frame, self.outcome = named(frame).iloc[self.rows], outcome.take(self.rows)
        self.predictions = Predictions(model, X, self.outcome)
        self.cause = self.predictions.scored_cause(cause)
        if sampled is None:
            self.sampled = weighted_columns(self.frame, self.outcome)
        else:
            self.sampled = list(self.frame.columns[list(select_columns(frame, sampled, "sampled"))])
        if not self.sampled and not self.outcome.unknown.any() and sampled is None:
            warn(*idle_chances(self.outcome))

    @cached_property
    def weight(self) -> Array:
        """Give the rows' weights over their chance of being measured; 0 if they were not."""
        return scoring_weights(self.frame, self.outcome, self.sampled)

    @cached_property
    def shares(self) -> Array:
        """Give each row's share in each of the model's causes, in shape (rows, causes)."""
        outcome, labels = self.outcome, self.outcome.causes.tolist()
        if not outcome.has_causes or len(labels) == 0:
            return np.outer(outcome.event, np.ones(len(self.predictions.causes)))
        shares = np.zeros((len(outcome.time), len(labels) + 1))
        shares[outcome.event, :-1] = scoring_shares(self.frame, outcome, self.sampled, robust=True)
        own = [labels.index(c) if c in labels else -1 for c in self.predictions.causes.tolist()]
        return shares[:, own]

    def is_scorable(self, needs_causes: bool) -> bool:
        """Tell whether there is an event to score, and warn if not."""
        outcome, scored, which = self.outcome, self.outcome.event, ""
        if self.cause is not None and outcome.has_causes:
            label = plain(self.predictions.causes[self.cause])
            own = [at for at, each in enumerate(outcome.causes.tolist()) if each == label]
            scored, which = np.isin(outcome.cause, own), f" of cause {label!r}"
        elif needs_causes and outcome.has_causes:
            scored, which = outcome.cause >= 0, " of known cause"
        if not scored.any():
            warn_of_nan(f"There is no event{which} in the data being scored")
        elif np.isnan(self.weight).any() or not self.weight[scored].any():
            warn_of_nan(
                f"Among some kind of event or the others, no subject has all of {self.sampled} "
                "measured",
                " If those are not the phase-two columns, name the right ones in `sampled`.",
            )
        else:
            return True
        return False

    def first_spells(self) -> tuple[Array, Array]:
        """Follow each subject from its first row to its first event, or to a gap in follow-up.

        Returns the positions of the first and the last rows.
        """
        outcome = self.outcome
        order = np.lexsort((outcome.time, outcome.subject))
        is_first = np.diff(outcome.subject[order], prepend=-1) != 0
        ends = outcome.event[order] | np.append(is_first[1:], True)
        if outcome.entry is not None:
            ends[:-1] |= outcome.entry[order][1:] > outcome.time[order][:-1]
        first, last = np.flatnonzero(is_first), np.flatnonzero(ends)
        return order[first], order[last[np.searchsorted(last, first)]]


def warn_of_nan(cause: str, remedy: str = "") -> None:
    """Say why a score is NaN."""
    warn(
        f"{cause}, so the score is NaN. In cross-validation, use SurvivalKFold, which puts events "
        f"into every fold, or fewer folds.{remedy}"
    )
