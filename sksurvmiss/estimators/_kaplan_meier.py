"""Survival by group, under the name that people look for."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._types import Seed
from ..core._pseudo_data import Feature
from ..core._recipe import Recipe
from ..core._sample import NO_CAUSE, Outcome, Sample
from ..models.product_limit._turnbull import TurnbullModel
from ._aalen_johansen import AalenJohansen


class KaplanMeier(AalenJohansen):
    """The chance of no event within groups, by the estimator of Kaplan and Meier.

    This is `AalenJohansen`, with its parameters, attributes and assumptions. Only the default
    curve differs: here it is survival. Under competing risks that is the chance of no event of any
    cause. For the risk of one cause, ask for ``kind="incidence"``; do not mark the other causes as
    censored, which overstates it. An `auxiliary` helps to share events of unknown cause among the
    causes. It does not adjust survival for confounding or dropout: `TreatmentWeighting` and
    `CensoringWeighting` do.

    If some events are known only to lie between two visits, this is the estimate of Turnbull
    (1976), for events of any cause. It assumes that visits are independent of the outcome within
    each group. The data then put each fall of the curve somewhere within an interval, over which
    it is spread evenly. There are no valid standard errors, limits or tests, so those are
    NaN or refused, as are delayed entry and numbers at risk. `SplineHazards` has them.

    Examples
    --------
    >>> from sksurvmiss import KaplanMeier
    >>> from sksurvmiss.datasets import load_flchain_causes
    >>> X, y = load_flchain_causes()
    >>> KaplanMeier().fit(X[["sex"]], y).curves([3652]).round(3)
       group    time  estimate     se  lower  upper  at_risk
    0  sex=F  3652.0     0.770  0.007  0.757  0.782     2846
    1  sex=M  3652.0     0.759  0.007  0.744  0.773     2226
    """

    @classmethod
    def _accepts(cls) -> frozenset[Feature]:
        return super()._accepts() | TurnbullModel.accepts

    def _plan(self, frame: pd.DataFrame, outcome: Outcome) -> tuple[Sample, Recipe]:
        if not (outcome.between & (outcome.weight > 0)).any():
            return super()._plan(frame, outcome)
        if outcome.entry is not None and outcome.entry.any():
            raise ValueError(
                "Turnbull's estimate cannot take delayed entry or start-stop rows. Fit "
                "SplineHazards, with the groups as `strata`."
            )
        if self.variance != "sandwich" or self.strata is not None or self.cause is not None:
            raise ValueError(
                "With events between visits, KaplanMeier has no use for `variance`, `strata` or "
                f"`cause`, so leave them out. {TurnbullModel.why_no_inference}"
            )
        if outcome.has_causes:
            cause = np.where(outcome.event, 0, NO_CAUSE)
            outcome = replace(outcome, cause=cause, causes=np.array(["any"]))
        sample, recipe = super()._plan(frame, outcome)
        return sample, replace(recipe, model=TurnbullModel())

    def curves(
        self,
        times: Any = None,
        *,
        kind: str = "survival",
        compare: str | None = None,
        level: float = 0.95,
        band: str | None = None,
        random_state: Seed = None,
    ) -> pd.DataFrame:
        """Return every group's curves, with their uncertainty.

        Parameters
        ----------
        times, kind, level, band, random_state
            As in `sksurvmiss.predict_curves`.
        compare : {"difference", "ratio"}, optional
            As in `AalenJohansen.curves`.

        Returns
        -------
        pandas.DataFrame
            As from `AalenJohansen.curves`.
        """
        return super().curves(
            times, kind=kind, compare=compare, level=level, band=band, random_state=random_state
        )
