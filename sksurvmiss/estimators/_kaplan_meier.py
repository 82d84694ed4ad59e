"""Survival by group, under the name that people look for."""

from typing import Any

import pandas as pd

from .._types import Seed
from ._aalen_johansen import AalenJohansen


class KaplanMeier(AalenJohansen):
    """The chance of no event within groups, by the estimator of Kaplan and Meier.

    This is `AalenJohansen`, with its parameters, attributes and assumptions. Only the default
    curve differs: here it is survival. Under competing risks that is the chance of no event of any
    cause. For the risk of one cause, ask for ``kind="incidence"``; do not mark the other causes as
    censored, which overstates it. An `auxiliary` helps to share events of unknown cause among the
    causes. It does not adjust survival for confounding or dropout: `TreatmentWeighting` and
    `CensoringWeighting` do.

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
