"""Censoring weights for scores from the model of `CensoringWeighting`, with no stabiliser."""

from copy import copy
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd

from .._checks import listing
from .._notes import warn, warn_notes
from .._types import Array
from ..core._folds import balanced_folds
from ..core._pseudo_data import PseudoData
from ..core._sample import Outcome, read_sample
from ..corrections._inverse_weights import dominant_weights
from ..corrections._nuisance_models import nuisance_frame
from ..corrections.dropout._hazard import DropoutHazard
from ..corrections.dropout._pieces import DropoutPeriods, DropoutPieces
from ..inputs._layout import learn_layout
from ..inputs._times import TIME_TOLERANCE

_N_FOLDS = 5


class ModelledCensoring:
    """Each subject's chance of being followed, with the methods of `CensoringWeights`.

    `frame` and `outcome` hold the subjects' rows up to their first events, subject by subject, and
    `outcome` marks the dropouts. A `model` of None is the default.
    """

    def __init__(self, frame: pd.DataFrame, outcome: Outcome, entry: Array, model: Any) -> None:
        if (entry > 0).any():
            raise ValueError(
                "A model of censoring does not serve scores under delayed entry. Leave out "
                "`censoring_model`, and give `censoring_by` discrete columns with few levels."
            )
        if (lacking := frame.isna().any()).any():
            raise ValueError(
                f"The model of censoring cannot use {listing(frame.columns[lacking])}, which has "
                "NaN. Name columns that everyone has in `censoring_by`."
            )
        self.entry, self._outcome, self._subjects = entry, outcome, np.arange(len(entry))
        self._pieces = pieces = DropoutPieces(DropoutPeriods.of(outcome, None), outcome)
        sample = read_sample(frame, learn_layout(frame, None, None), outcome)
        columns = nuisance_frame(sample, np.arange(len(frame)), {})
        data = columns, sample.stratum, model, list(columns)
        self._hazard = DropoutHazard(pieces, PseudoData.of(sample), *data)
        if not all(fit.is_differentiable for fit in self._hazard.models):
            fold = balanced_folds(replace(outcome, event=np.asarray(outcome.dropout)), _N_FOLDS)
            self._hazard = DropoutHazard(pieces, PseudoData.of(replace(sample, fold=fold)), *data)
        self._last = np.flatnonzero(np.diff(pieces.subject, append=-1))

    def among(self, rows: Array, weight: Array) -> Self:
        """Keep some subjects. Their chances stay those of the model of all."""
        other = copy(self)
        other._subjects, other.entry = self._subjects[rows], self.entry[rows]
        return other

    def followed(self, time: float) -> tuple[Array]:
        """Mark the subjects that count at this time: all, or after the follow-up none."""
        is_within = time <= self._outcome.time.max() * (1 + TIME_TOLERANCE)
        return (np.full(len(self.entry), is_within),)

    def _at(self, time: float) -> tuple[Array, Array, Array, Array]:
        """Mark the subjects with an event and those at risk; give their pieces, and all places."""
        pieces, outcome, periods = self._pieces, self._outcome, self._pieces.periods
        last = pieces.row[self._last]
        now = min(time * (1 + TIME_TOLERANCE), outcome.time.max())
        has_ended = outcome.event[last] & (outcome.time[last] <= now)
        at_risk = ~has_ended & (outcome.time[last] >= now)
        at_risk &= ~(np.asarray(outcome.dropout)[last] & (outcome.time[last] == now))
        interval = np.searchsorted(periods.cuts, now)
        is_before = (pieces.interval < interval) | (outcome.time[pieces.row] < now)
        first = np.append(0, self._last[:-1] + 1)
        piece = np.minimum(first + np.bincount(pieces.subject, is_before).astype(int), self._last)
        piece = np.where(has_ended, self._last, piece)
        place = pieces.start + pieces.exposure
        place[piece[at_risk]] = periods.periods.at(np.array([time]))[0] - interval
        return has_ended[self._subjects], at_risk[self._subjects], piece[self._subjects], place

    def weights(self, time: float) -> tuple[Array, Array]:
        """Return the weights of the subjects with an event by this time, and of those at risk."""
        (has_ended, at_risk, piece, place), pieces = self._at(time), self._pieces
        cumulative, is_used = self._hazard.until(place), np.zeros(len(place), dtype=bool)
        is_used[piece] = (has_ended | at_risk) & self.followed(time)[0]
        self._hazard.check_chances(cumulative, is_used)
        is_judged = pieces.interval < np.searchsorted(pieces.periods.cuts, time, side="right")
        warn_notes(*self._hazard.unrepresented(self._outcome, is_judged))
        weight = is_used[piece] * np.exp(is_used[piece] * cumulative[piece])
        used, remedy = (
            weight[weight > 0],
            "Choose earlier times, or fewer columns in `censoring_by`.",
        )
        warn_notes(
            *dominant_weights(used, np.zeros(len(used), dtype=int), "who are scored", remedy)
        )
        return has_ended * weight, at_risk * weight

    def backpropagate(self, time: float, to_ended: Array, to_at_risk: Array) -> Array:
        """Turn derivatives to the logs of both `weights` into ones to all rows' log-weights."""
        if not all(fit.is_differentiable for fit in self._hazard.models):
            warn(
                "no_variance_formula",
                "The standard errors are NaN, since no formula covers this `censoring_model`. Use "
                "censoring_model='logistic', or a LogisticRegression without L1 or `class_weight`.",
            )
        *_, piece, place = self._at(time)
        loading = np.bincount(piece, to_ended + to_at_risk, len(place))
        return self._hazard.backpropagate(place, loading[:, None])[:, 0]
