"""The size of each column's effects, for scikit-learn's feature selectors."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from sklearn.pipeline import make_pipeline

from .._meta import corrections_of, innermost, unwrap
from .._notes import warn
from .._types import Array
from ..core._result import result_of
from ..inputs._frame import column_names, select_columns

_MUST_STAY = 1e150  # RFE squares it
_ROLES = (  # the parameters that choose columns
    *("auxiliary", "strata", "varying_effects", "stratum_effects"),
    *("condition_on", "omit", "cause_columns", "noise_model"),
)


def column_importance(fitted: Any) -> Array:
    """Give one number for each column of X, as the `importance_getter` of a feature selector.

    `RFE` and `SelectFromModel` read ``coef_`` as one entry a column. That is wrong when there are
    auxiliaries, strata or categories, and they then drop the wrong column.

    The number is the root of the sum of squares of the column's coefficients, over its levels,
    causes and strata. Like a coefficient it depends on the column's unit, so standardise first.
    Columns that have no constant effect and must stay get 1e150, in place of the infinity that
    `RFE` refuses: auxiliaries, strata, replicates and `varying_effects`. So give `SelectFromModel`
    a number as its `threshold`. The default, the mean, would keep only those columns. They
    count towards `max_features` and `n_features_to_select`.

    `RFE` passes arrays, so roles are given by position, and positions shift as columns go. Put the
    columns that have a role first.

    Parameters
    ----------
    fitted : estimator, Pipeline or search
        Fitted, and ending in an estimator of this package. Earlier steps must keep each column
        and its name, as scalers do.

    Returns
    -------
    numpy.ndarray of shape (n_columns,)

    Examples
    --------
    >>> from sklearn.feature_selection import RFE
    >>> from sksurvmiss import CauseSpecificCox
    >>> from sksurvmiss.datasets import load_whas500
    >>> from sksurvmiss.model_selection import column_importance
    >>> X, y = load_whas500()
    >>> X = X[["gender", "sysbp", "age", "bmi"]].astype(float)
    >>> model = CauseSpecificCox(strata=[0])
    >>> select = RFE(model, n_features_to_select=3, importance_getter=column_importance)
    >>> select.fit((X - X.mean()) / X.std(), y).get_feature_names_out().tolist()
    ['gender', 'age', 'bmi']
    """
    result, final = result_of(fitted, "fitted"), unwrap(fitted)[1]
    if not (result.has_inference or result.solution.coef.size):
        raise ValueError(
            f"{result.owner} has no coefficients. Use sklearn.inspection.permutation_importance."
        )
    layout, effects = result.sample.layout, result.effects
    sizes = dict.fromkeys(layout.names, _MUST_STAY)
    for coding, terms in layout.covariate_terms():
        marked = np.zeros(len(layout.terms), dtype=bool)
        marked[terms] = True
        if coding.name in sizes and np.isin(np.flatnonzero(marked), effects.term).all():
            coef = final.coef_.ravel()[effects.of_terms(marked).ravel()]
            sizes[coding.name] = float(np.linalg.norm(coef))
    importance = np.array(list(sizes.values()))
    if layout.names == column_names(pd.DataFrame(columns=range(len(sizes)))):  # as RFE passes X
        for part in [*corrections_of(final), innermost(getattr(final, "full_estimator_", final))]:
            _warn_of_shifting_roles(part, importance)
    return importance[_places(result.predictor.all_steps, len(importance))]


def _warn_of_shifting_roles(estimator: Any, importance: Array) -> None:
    """Warn of a role whose position would come to mean another column."""
    every, can_go = np.arange(len(importance)), np.flatnonzero(importance < _MUST_STAY)

    def meant(choice: Any, kept: Array) -> list[int] | None:
        try:
            return kept[list(select_columns(pd.DataFrame([kept]), choice, ""))].tolist()
        except ValueError:  # it no longer fits the columns
            return None

    for role in _ROLES:
        given: Any = getattr(estimator, role, None)
        is_dict = isinstance(given, Mapping)
        choices = given.values() if is_dict else [getattr(given, "columns", given)]
        if any(
            meant(choice, np.delete(every, at)) != [column for column in now if column != at]
            for choice in choices
            if not callable(choice) and (now := meant(choice, every))
            for at in (*can_go[:1], *can_go[-1:], *np.intersect1d(can_go, now)[:1])
        ):
            warn(
                "columns_by_position",
                f"`{role}` chooses columns by position, and will mean others once a selector "
                "drops a column. Put auxiliaries and strata first in X, and give other roles only "
                "after the selection.",
            )


def _places(steps: list[Any], n_columns: int) -> Array:
    """Find where each column of X is after the steps."""
    if not steps:
        return np.arange(n_columns)
    try:
        names = [f"x{at}" for at in range(steps[0].n_features_in_)]
        names = list(getattr(steps[0], "feature_names_in_", names))
        after = list(make_pipeline(*steps).get_feature_names_out(names))
    except AttributeError:  # a step that does not name its columns
        after = []
    if not after or sorted(after) != sorted(names):
        raise ValueError(
            "The Pipeline's earlier steps do not keep each column under its name, so effects "
            "cannot be traced to the columns of X. Put the selector after those steps."
        )
    return np.array([after.index(name) for name in names])
