"""The table and the tests of a result's coefficients."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from ..._checks import check_level, listing
from ..._notes import warn
from ..._types import Array, Columns
from ...core._estimate import Estimate
from ...core._few_units import Support
from ...core._result import Result
from ...inference._tables import (
    coefficient_table,
    equal_effect_contrasts,
    no_effect_contrasts,
    wald_row,
)
from ...inputs._causes import cause_index
from ...inputs._frame import check_not_a_contrast
from .._predicting import PredictingEstimator


def effect_index(result: Result) -> pd.Index:
    """Label the coefficients that were estimated."""
    cause, name = np.nonzero(result.effects.free)
    index = pd.Index(result.effects.names[name], name="term")
    if result.solution.coef.ndim == 2:
        index = pd.MultiIndex.from_arrays([result.causes[cause], index], names=["cause", "term"])
    return index


def free_effects(result: Result) -> Estimate:
    """Return the coefficients that were estimated, each with its degrees of freedom."""
    free = result.effects.free.ravel()
    return replace(result.estimate[free], dof=result.dofs(np.eye(len(free))[free]))


def summary(self: PredictingEstimator, level: float = 0.95) -> pd.DataFrame:
    """Tabulate the effects with their intervals and tests.

    Intervals and p-values refer to t. Its degrees of freedom are about the number of clusters or
    subjects that carry the information on that effect, so they are few for a rare exposure or a
    skewed column. A warning says when standard errors are missing or doubtful, and what to do.
    The table's ``attrs["notes"]`` has those texts, and the warnings of `fit`.

    Parameters
    ----------
    level : float, default=0.95
        The confidence level.

    Returns
    -------
    pandas.DataFrame
        One row an effect. ``coef`` and ``se`` come first. If they are on the log scale, the
        ratio ``exp(coef)`` follows. ``lower`` and ``upper`` bound that ratio, or else ``coef``.
        ``statistic`` and ``p_value`` test for no effect. ``df`` has the degrees of freedom, which
        are infinite under ``variance="model"``.
    """
    result = self.result_
    check_level(level)
    estimate, index = free_effects(result), effect_index(result)
    table = coefficient_table(estimate, index, level, result.recipe.model.ratio)
    table.attrs["effect"] = result.recipe.model.effect
    terms, dofs = index.get_level_values("term"), np.broadcast_to(estimate.dof, len(index))
    return result.with_notes(table, map(Support, map(repr, terms), dofs))


def wald_test(
    self: PredictingEstimator,
    columns: Columns | None = None,
    *,
    cause: Any = None,
    equal_across_causes: bool = False,
) -> pd.DataFrame:
    """Test several effects at once.

    Parameters
    ----------
    columns : columns, optional
        Covariates, by name or position in X, or terms of ``coef_names_``. A categorical
        column is tested whole. The default is all covariates. The weights of a contrast are
        refused.
    cause : label or list of labels, optional
        The causes to test. The default is all that were fitted, whatever
        the estimator's own `cause`.
    equal_across_causes : bool, default=False
        If false, test for each cause that the columns have no effect. If true, test that
        their effects are the same for all the causes.

    Returns
    -------
    pandas.DataFrame
        One row a test: ``statistic``, ``df``, ``df_denominator`` and ``p_value``. The statistic
        is F, and ``df`` the number of effects. ``df_denominator`` is small when few clusters or
        subjects carry those effects. Under ``variance="model"`` it is infinite, unless the test is
        pooled over imputations, and the statistic is then chi-squared.
    """
    (result := self.result_).check_inference()
    tested = result.effects.of_terms(_tested_terms(result, columns))
    if cause is not None:
        labels = cause if pd.api.types.is_list_like(cause) else [cause]
        chosen = [cause_index(result.causes, label) for label in labels]
        tested &= np.isin(np.arange(len(tested)), chosen)[:, None]
    if not tested.any():
        raise ValueError(
            "There is no effect to test for these `columns` and this `cause`. "
            f"The terms are {listing(result.effects.names, 10)}; see also `cause_columns`."
        )
    choose = equal_effect_contrasts if equal_across_causes else no_effect_contrasts
    contrasts = choose(tested, result.causes)
    tests = [result.contrasts(matrix, jointly=True) for matrix in contrasts.values()]
    if (size := max(map(len, tests))) >= result.sample.outcome.count_units():
        raise ValueError(
            f"These {size} effects cannot be tested at once, because their covariance is "
            "singular. Test fewer columns: at most one fewer than there are clusters."
        )
    table = pd.DataFrame(map(wald_row, tests), pd.Index(list(contrasts), name="cause"))
    if any(np.isfinite(test.se).all() for test in compress(tests, table["p_value"].isna())):
        warn(
            "singular_test",
            "The test is NaN, because so few rows or clusters carry these effects that their "
            "covariance is singular. Test fewer columns, or merge rare levels.",
        )
    support = (Support("the tested effects", np.min(test.dof), len(test)) for test in tests)
    return result.with_notes(table, support)


def _tested_terms(result: Result, columns: Columns | None) -> Array:
    """Mark the terms that `wald_test` was asked for."""
    layout = result.sample.layout
    constant = np.isin(np.arange(len(layout.terms)), result.effects.term) & layout.free_terms
    if not constant.any():
        raise ValueError(
            f"This {result.owner} has no effect to test. To compare groups, fit "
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
