"""Risk scores for new rows, and their concordance."""

from collections.abc import Callable
from typing import Any

import pandas as pd

from .._types import Array
from ..data._labels import check_labels
from ..data._outcome import Outcome
from ..data._sample import read_rows, without_absent
from ._fitted import FittedState
from ._scoring import fitted_columns, harrell_score


class RiskScores(FittedState):
    """The part of every estimator that orders rows by their risk."""

    def predict(self, X: Any) -> Array:
        """Return a risk score for each row: higher means earlier.

        For the Cox models it is ``X @ coef``, of `cause` if there are several; the other
        estimators' notes say what theirs is. Where `fit` takes NaN for an unmeasured covariate,
        such a value is replaced by its linear prediction from the row's other covariates,
        auxiliaries and stratum, as far as they are present. The outcome plays no part.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n_rows, n_columns)
            The covariates. In a frame, auxiliaries may be absent, and so may strata on which the
            score does not depend.

        Returns
        -------
        numpy.ndarray of shape (n_rows,)
        """
        return self._risk(self._align(X))

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """Return Harrell's concordance of `predict`, within strata and risk sets.

        It judges predictions from the columns at hand. Rows with unmeasured covariates take part,
        and on noisy columns it cannot choose a method or the size of the noise.

        Events of another cause than `cause` count as censored. An event of unknown cause counts by
        its share, from the default cause model fitted to all columns of the data being scored. No
        parameter of this estimator affects those shares, so its settings compete on equal terms.
        Earlier steps of a Pipeline do: to search over them, use
        `sksurvmiss.metrics.concordance_scorer`.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n_rows, n_columns)
            Columns as in `fit`.
        y : numpy.ndarray of shape (n_rows,)
            A target like that of `fit`.
        sample_weight : array-like of shape (n_rows,), optional
            Multiplies the target's weights. A pair weighs the product of its rows' weights.

        Returns
        -------
        float
            NaN, with a warning, if no pair can be compared.
        """
        return self._score(X, y, sample_weight, yardstick=None)

    def _score(
        self,
        X: Any,
        y: Any,
        sample_weight: Any,
        yardstick: pd.DataFrame | None,
        risk_of: Callable[[pd.DataFrame], Array] | None = None,
    ) -> float:
        """Score, with unknown causes shared out by the columns of `yardstick`, or else of X."""
        outcome = read_rows(X, y, sample_weight)[1]
        frame = without_absent(self._align(X), outcome)
        self._fitted_causes(outcome)
        layout, cause = self._sample.layout, self._sample.outcome.causes[self._cause_index()]
        risk, stratum = (risk_of or self._risk)(frame), self._compared_within(frame)
        if yardstick is None:
            yardstick = fitted_columns(frame, layout, outcome)
        return harrell_score(risk, stratum, yardstick, outcome, cause)

    def _fitted_causes(self, outcome: Outcome) -> Array:
        """List the causes that have curves, given that they can be scored on this outcome."""
        if outcome.has_causes != self._sample.outcome.has_causes:
            raise ValueError(
                "Only one of `y` and the target of `fit` has causes. Build both the same way."
            )
        causes = self._sample.outcome.causes
        both = dict.fromkeys([*causes.tolist(), *outcome.causes.tolist()])
        check_labels(both, "`y`, taken with the target of `fit`,", "")
        return causes

    def _compared_within(self, frame: pd.DataFrame) -> Array:
        """Group the rows whose risk scores can be compared."""
        return self._sample.layout.group_strata(frame)

    def _risk(self, frame: pd.DataFrame) -> Array:
        raise NotImplementedError

    def _covariates(self, frame: pd.DataFrame) -> Array:
        """Return the terms of rows to predict for."""
        return self._sample.layout.read_covariates(frame)
