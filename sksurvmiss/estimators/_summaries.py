"""The tables of a fit's coefficients: estimates, intervals and tests."""

from collections.abc import Iterator
from typing import ClassVar

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from .._checks import check_level, listing
from .._types import Array, Columns
from ..data._frame import check_not_a_contrast
from ..inference._tables import coefficient_table
from ._cause_tests import no_effect_tests
from ._fitted import FittedState


class Summaries(FittedState):
    """The part of every estimator that reports its effects."""

    _ratio_name: ClassVar[str | None]  # None if the effects are differences

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """Tabulate the effects with their intervals and tests.

        With clusters, intervals and p-values refer to t with clusters - 1 degrees of freedom;
        otherwise to the normal distribution. A warning says when they are missing or doubtful,
        and what to do; the same texts are in the table's ``attrs["notes"]``.

        Parameters
        ----------
        level : float, default=0.95
            The confidence level.

        Returns
        -------
        pandas.DataFrame
            One row an effect. ``coef`` and ``se`` come first. If they are on the log scale, the
            ratio ``exp(coef)`` follows. ``lower`` and ``upper`` bound that ratio, or else ``coef``.
            ``statistic`` and ``p_value`` test for no effect.
        """
        check_is_fitted(self)
        check_level(level)
        index, position = self._effects()
        table = coefficient_table(
            self.coef_.ravel()[position],
            self.coef_se_.ravel()[position],
            index,
            dof=self._sample.outcome.degrees_of_freedom(),
            level=level,
            ratio=self._ratio_name,
        )
        return self._with_caveats(table)

    def wald_test(self, columns: Columns | None = None) -> pd.DataFrame:
        """Test that several effects are all zero.

        Parameters
        ----------
        columns : columns, optional
            Covariates, by name or position in X, or terms of ``coef_names_``. A categorical
            column is tested whole. The default is all covariates. The weights of a contrast are
            refused.

        Returns
        -------
        pandas.DataFrame
            One row, as from `CauseSpecificCox.wald_test`.
        """
        check_is_fitted(self)
        tested, cause = (
            self._effects_of(self._tested_terms(columns)),
            self._sample.outcome.causes[[self._cause_index()]],
        )
        dof = self._sample.outcome.degrees_of_freedom()
        return self._with_caveats(
            no_effect_tests(self.coef_, self.coef_cov_, tested[None], cause, dof)
        )

    def _effects(self) -> tuple[pd.Index, Array]:
        """Label the estimated effects, and give their positions in `coef_.ravel()`."""
        free = self._effects_of(self._coef_terms())
        return pd.Index(self.coef_names_[free], name="term"), np.flatnonzero(free)

    def _effects_of(self, terms: Array) -> Array:
        """Mark, in `coef_.ravel()`, the estimated effects of the marked terms."""
        return (terms & self._sample.layout.free_terms)[self._coef_terms()]

    def _tested_terms(self, columns: Columns | None) -> Array:
        """Mark the terms that `wald_test` was asked for."""
        layout = self._sample.layout
        constant = self._coef_terms() & layout.free_terms
        if not constant.any():
            raise ValueError(
                f"This {type(self).__name__} has no effect to test. To compare groups, fit "
                "CauseSpecificCox with their columns as covariates, and use its `wald_test`."
            )
        columns = list(columns) if isinstance(columns, Iterator) else columns
        check_not_a_contrast(columns, len(layout.names), "columns")
        tested = constant if columns is None else layout.select_fitted_terms(columns, "columns")
        if not tested.any() or (tested & ~constant).any():
            raise ValueError(
                "There is no effect to test for these `columns`, or not for all of them. The "
                f"constant effects are those of {listing(np.array(layout.terms)[constant], 10)}."
            )
        return tested

    def _with_caveats(self, table: pd.DataFrame) -> pd.DataFrame:
        self._repeat_caveats()
        table.attrs["notes"] = list(self._caveats)
        return table
