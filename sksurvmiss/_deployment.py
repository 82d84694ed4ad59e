"""A copy of a fitted model that can leave the place where its data are kept."""

from collections.abc import Iterator
from copy import deepcopy
from dataclasses import replace
from typing import Any, NoReturn

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.base import BaseEstimator
from sklearn.ensemble import HistGradientBoostingClassifier
from sklearn.exceptions import NotFittedError
from sklearn.kernel_approximation import Nystroem
from sklearn.utils.metaestimators import available_if

from ._checks import check_level, listing
from ._meta import unwrap
from ._notes import collect_notes
from ._types import Array
from .core._estimate import Estimate
from .core._mixture import first_draw
from .core._prediction_checks import ColumnRange, Scope
from .core._predictor import Predictor
from .core._result import Result, result_of
from .estimators._fine_gray import predict_incidence
from .estimators._predicting import PredictingEstimator, predict_cumulative_incidence
from .inference._tables import coefficient_table
from .inputs._times import read_requested_times
from .solvers._arrays import rounded, thin

_GRID_SIZES = (250, 1000, 4000, 16000)  # of which the first that is close enough is taken
_CLOSE = 0.002  # in risk, on the profiles that are tried; 0.005 is promised for all
_N_TRIED, _N_QUANTILES, _LEAST_SUBJECTS, _LEAST_LEAF = 200, 101, 5, 20
# Learners of these kinds keep some of the rows, or leaves of single rows.
_KEEPERS = tuple(
    f"sklearn.{kind}"
    for kind in ("neighbors", "svm", "tree", "ensemble", "kernel_ridge", "gaussian_process")
)
_KEPT = ("coef_", "coef_se_", "coef_cov_", "coef_names_", "causes_", "groups_")


def for_deployment(model: Any, times: Any = None) -> "DeployedModel":
    """Return a copy of a fitted model that predicts, and that holds no training row.

    A fitted model keeps every row of its data, for its intervals. This copy can be shared without
    them. Its risks at `times` are the model's to within 0.005. It has the model's `summary`, but no
    intervals for curves. Both `pickle` and skops can save it.

    Parameters
    ----------
    model : estimator, Pipeline or search
        A fitted model that ends in an estimator of this package, in any corrections.
    times : array-like, optional
        The times at which it will predict. The copy then holds its curves on an even grid up to
        the last of them, and at these times, so that its size does not grow with the cohort.
        Between the grid's times a curve keeps its last value, with a warning if that may be off by
        more than 0.005. Without `times`, the copy holds every event time. Give them for any copy
        that others will see.

    Returns
    -------
    DeployedModel

    Notes
    -----
    The copy is no formal guarantee of privacy. It still reveals:

    - the table of `summary` and its notes, the covariance of the coefficients, and the names of
      columns, levels and causes;
    - each stratum's mean covariates, end of follow-up and baseline curve. A step of that curve
      shows that an event fell in that cell of the grid, and its height how many were at risk. Where
      a cell is shorter than a day, that gives away the day. For effects that vary with time, a step
      also tells of those events' covariates;
    - for `RankAFT`, 999 quantiles of the residual times in place of the grid. With fewer events
      than that, and few patterns of covariates, the event times can be worked out from them;
    - 101 quantiles of each numeric column, the least and the greatest included, rounded to about a
      thousandth of the column's range;
    - if NaN are predicted or imputed, the columns' means, covariances and regressions on each
      other. An imputation keeps 1,024 quantiles of each number, rounded alike. In a smaller
      cohort those are the column's sorted values, apart from their rows. Of a column that the
      Pipeline drops, it keeps one typical value;
    - whatever the Pipeline's steps learned, such as means, knots and categories;
    - for `LearnedHazards`, its fitted classifier. Boosted trees hold up to 255 quantiles of each
      column, and leaves that each sum up at least 20 periods of follow-up.

    The rounding can change one of the 20 draws for a row that lacks both a number and a category.
    That is rare, but may move its risk by more than 0.005.

    A step that keeps rows, such as ``KNNImputer``, is refused, and so is one that holds trees or
    another learner that does. So is such a `learner` of `LearnedHazards`, though its default is
    taken. So is a learner in an imputation, and a stratum or group of fewer than 5 subjects.

    Examples
    --------
    >>> from sksurvmiss import CauseSpecificCox, for_deployment
    >>> from sksurvmiss.datasets import load_flchain_causes
    >>> X, y = load_flchain_causes()
    >>> model = CauseSpecificCox().fit(X[["age", "sex"]], y)
    >>> copy = for_deployment(model, times=[1826, 3652])
    >>> copy.predict_survival_function(X[["age", "sex"]][-1:], times=[3652]).round(3)
    array([[0.965]])
    """
    result, final = result_of(model), unwrap(model)[1]
    predictor = result.predictor
    _check_holds_no_rows(result)
    imputer = predictor.imputer and predictor.imputer.for_deployment()
    filling = predictor.filling and predictor.filling.for_deployment()
    if times is not None:
        times = np.unique(read_requested_times(times))
    copy = replace(_with_curves(result, times), imputer=imputer, filling=filling)
    with collect_notes():  # the table has them
        has_table = hasattr(final, "_interval") or not hasattr(final, "candidates_")
        table = final.summary() if has_table and hasattr(final, "summary") else None
    deployed = DeployedModel()
    deployed._copy, deployed._table = deepcopy(copy), _without_intervals(table, copy, times)
    deployed.__dict__.update({n: deepcopy(getattr(final, n)) for n in _KEPT if hasattr(final, n)})
    for name in ("n_features_in_", "feature_names_in_"):
        if hasattr(model, name):
            setattr(deployed, name, getattr(model, name))
    optional = ("predict_cumulative_incidence", "predict_incidence")
    deployed._methods = [name for name in optional if hasattr(final, name)]
    deployed.unique_times_ = copy.unique_times
    return deployed


def _without_intervals(table: pd.DataFrame | None, copy: Predictor, times: Array | None) -> Any:
    """Keep a table of effects as it is. For curves by group, give their values at the times."""
    if table is None or not copy.model.is_nonparametric:
        return table
    kind, strata = table.attrs["kind"], np.flatnonzero(copy.scope.ends >= 0)
    times = np.unique(table.index.get_level_values("time")) if times is None else times
    values = copy.hazard.predict(kind, np.empty((len(strata), 0)), strata, times)
    names = [copy.layout.stratum_names[stratum] or "all" for stratum in strata]
    labels = {"group": names, "cause": copy.causes, "time": times}
    labels = {name: each for name, each in labels.items() if name in table.index.names}
    index = pd.MultiIndex.from_product(labels.values(), names=labels)
    is_followed = times <= copy.scope.ends[strata, None, None]
    return pd.DataFrame({"estimate": np.where(is_followed, values, np.nan).ravel()}, index)


def _with_curves(result: Result, times: Array | None) -> Predictor:
    """Return the predictor with curves and a scope that hold no row, on a fine enough grid."""
    whole, outcome = result.predictor, result.sample.outcome
    if times is None:
        events = np.unique(np.append(outcome.upper[outcome.event], outcome.upper.max()))
        return replace(_on_grid(whole, None), unique_times=events)
    profiles = _tried_profiles(result)
    for size in _GRID_SIZES:
        copy = _on_grid(whole, np.union1d(np.linspace(0, times[-1], size + 1), times))
        gaps = (
            np.abs(copy.hazard.predict(*asked) - whole.hazard.predict(*asked)).max()
            for asked in ((kind, *profiles, times) for kind in ("survival", "incidence"))
        )
        if max(gaps) <= _CLOSE:
            return replace(copy, unique_times=times)
    raise ValueError(
        "The events are too crowded in time for a grid to give this model's risks. End `times` "
        "earlier, or leave it out."
    )


def _on_grid(whole: Predictor, grid: Array | None) -> Predictor:
    """Separate a predictor's hazards and scope from the training rows."""
    mixture = whole.mixture and whole.mixture.for_deployment(grid)
    fitted = whole.fitted.for_deployment(grid)
    if whole.model.ratio == "time_ratio":  # each profile has its own clock, so no grid is kept
        grid = None
    used = {name: seen for name, seen in whole.scope.columns.items() if whole.outputs([name])}
    scope = _rounded_scope(replace(whole.scope, columns=used), grid)
    return replace(whole, fitted=fitted, mixture=mixture, scope=scope, grid=grid)


def _tried_profiles(result: Result) -> tuple[Array, Array]:
    """Return some training rows as profiles, from the lowest risk to the highest."""
    sample = result.sample.measured()
    X = result.effects.expand(sample.covariates, sample.stratum)
    rows = np.argsort(result.solution.hazard.risk(X, sample.stratum, 0))
    rows = np.union1d(thin(rows, _N_TRIED), np.unique(sample.stratum, return_index=True)[1])
    return first_draw(X[rows]), sample.stratum[rows]


def _rounded_scope(scope: Scope, grid: Array | None) -> Scope:
    """Put rounded quantiles in place of each column's values, and end follow-up on any grid."""
    columns, ends = {}, scope.ends
    for name, seen in scope.columns.items():
        span = seen.high - seen.low
        quantiles = rounded(np.nanquantile(seen.values, np.linspace(0, 1, _N_QUANTILES)), span)
        quantiles[[0, -1]] = low, high = rounded(seen.low, span, -1), rounded(seen.high, span, 1)
        columns[name] = ColumnRange(quantiles, float(low), float(high))
    if grid is not None:
        ends = np.append(-np.inf, grid)[np.searchsorted(grid, ends, side="right")]
    stratum, start, end = scope.gaps.T
    gaps = np.column_stack([stratum, rounded(start, end, 1), rounded(end, end, -1)])
    return replace(scope, columns=columns, ends=ends, gaps=gaps)


def _check_holds_no_rows(result: Result) -> None:
    """Refuse strata whose means would be a few rows', and steps that keep rows."""
    sample = result.sample.measured()
    _, first = np.unique(
        sample.outcome.subject * len(sample.layout.stratum_levels) + sample.stratum,
        return_index=True,
    )
    size = np.bincount(sample.stratum[first])
    if len(small := np.flatnonzero((size > 0) & (size < _LEAST_SUBJECTS))):
        raise ValueError(
            f"{listing(np.array(sample.layout.stratum_names)[small])} has fewer than "
            f"{_LEAST_SUBJECTS} subjects, so its curve would reveal them. Merge small strata or "
            "groups."
        )
    n_rows = {len(sample.stratum), len(result.sample.stratum)}
    hazards = getattr(result.mixture, "members", [result.solution.hazard])
    learners = [learner for hazard in hazards for learner in getattr(hazard, "learners", ())]
    learners = [part for steps, final in map(unwrap, learners) for part in (*steps, final)]
    learners = [part for part in learners if not _has_large_leaves(part)]
    for part in [*result.predictor.all_steps, result.recipe.model, *learners]:
        for holder, length in _arrays_in(part, part, set()):
            is_learner = type(holder).__module__.startswith(_KEEPERS)
            if is_learner or isinstance(holder, Nystroem) or length >= min(n_rows):
                raise ValueError(
                    f"{type(holder).__name__} keeps training rows, or as many values, so this "
                    "model cannot be deployed. Fit it with another step or learner in that place."
                )


def _has_large_leaves(learner: Any) -> bool:
    """Tell whether a learner is histogram boosting whose leaves each sum up many rows."""
    is_boosting = isinstance(learner, HistGradientBoostingClassifier)
    return is_boosting and learner.min_samples_leaf >= _LEAST_LEAF


def _arrays_in(item: Any, holder: Any, seen: set[int]) -> Iterator[tuple[Any, int]]:
    """Yield the length of each array or list within an object, with the estimator that holds it."""
    if id(item) in seen or isinstance(item, type):
        return
    seen.add(id(item))
    holder = item if hasattr(item, "fit") else holder
    if isinstance(item, np.ndarray | pd.DataFrame | pd.Series) or sparse.issparse(item):
        yield holder, max(item.shape, default=0)
    elif isinstance(item, list | tuple | set | dict):
        yield holder, len(item)
        for part in item.values() if isinstance(item, dict) else item:
            yield from _arrays_in(part, holder, seen)
    elif not callable(item):
        for part in getattr(item, "__dict__", {}).values():
            yield from _arrays_in(part, holder, seen)


class DeployedModel(PredictingEstimator):
    """A fitted model without its training rows, as `for_deployment` makes it.

    It has the model's predictions, `score` and `summary`, and every scorer takes it. Whatever needs
    the rows is refused: intervals for curves, tests, reports and a new fit.
    """

    _copy: Predictor
    _table: pd.DataFrame | None
    _methods: list[str]  # of the model, among those that not all models have
    unique_times_: Array

    def __sklearn_clone__(self) -> "DeployedModel":
        """Stay fitted, since there is nothing to fit again."""
        return self

    # scikit-learn's display, without the report that needs the rows.
    _repr_html_, _repr_mimebundle_ = BaseEstimator._repr_html_, BaseEstimator._repr_mimebundle_

    def fit(self, X: Any, y: Any) -> NoReturn:
        """Refuse, since the copy does not know how the model was fitted."""
        raise ValueError("A deployed copy cannot be fitted. Fit the model that it was made from.")

    @property
    def result_(self) -> Result:
        """Refuse whatever needs the training rows."""
        raise NotFittedError(  # which `hasattr` takes for absence
            "A deployed copy holds no training rows, and so has only predictions, scores and "
            "`summary`. For anything else, use the model that it was made from."
        )

    @property
    def _predictor(self) -> Predictor:
        """The part of the fit that predicts."""
        return self._copy

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """Tabulate the effects as the model did; for curves by group, their values alone.

        Parameters
        ----------
        level : float, default=0.95
            The confidence level.

        Returns
        -------
        pandas.DataFrame
        """
        check_level(level)
        if self._table is None or (level != 0.95 and not {"coef", "se"} <= set(self._table)):
            raise ValueError("This copy keeps no such table. Use the model that it was made from.")
        table = self._table.copy()
        if level != 0.95:
            coef, se, dof = table[["coef", "se", "df"]].to_numpy().T
            estimate, ratio = Estimate.of(coef, se[None], dof), self._predictor.model.ratio
            limits = coefficient_table(estimate, table.index, level, ratio)
            table[["lower", "upper"]] = limits[["lower", "upper"]]
        return table

    predict_cumulative_incidence = available_if(
        lambda self: "predict_cumulative_incidence" in self._methods
    )(predict_cumulative_incidence)
    predict_incidence = available_if(lambda self: "predict_incidence" in self._methods)(
        predict_incidence
    )
