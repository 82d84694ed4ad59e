"""Cumulative incidence by group, with no regression model."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd

from .._checks import check_option, listing
from .._types import Array, Columns, Seed
from ..core._model import ALL_KINDS, Population
from ..core._recipe import Recipe
from ..core._result import Result
from ..core._sample import Outcome, Sample
from ..core._subjects import count_at_risk, round_times
from ..inference._curves import check_curve_options, curve_support, tabulate
from ..inference._mean_curves import mean_curves
from ..inference._quantiles import quantile_table
from ..inference._requests import profile_curves
from ..inputs._frame import column_names, has_names, select_columns
from ..inputs._layout import MAX_STRATA_SEEN, learn_layout, named
from ..models.product_limit._model import ProductLimitModel
from ..solvers._arrays import rows_by_stratum
from ._base import SurvivalEstimator, cause_attributes
from ._methods._diagnostics import baseline_hazards, cause_model_test, inverse_weights
from ._methods._group_tests import group_test
from ._parameters import cause_stage, training_sample
from ._predicting import predict_cumulative_incidence

MAX_GROUPS = 500


class AalenJohansen(SurvivalEstimator):
    """The cumulative incidence of each cause within groups, where some causes are unknown.

    This is the product-limit estimator of Aalen and Johansen, and with one outcome that of Kaplan
    and Meier. Each combination of the columns of X is a group. An event of unknown cause counts as
    a fraction of an event of each cause, as in `CauseSpecificCox`. It assumes that causes are
    missing at random given the event time, the group and the auxiliaries; that censoring and entry
    are independent of the outcome within each group; and that clusters are independent.

    Parameters
    ----------
    method, cause_model, missingness_model, cause_shift, cv
        The treatment of unknown causes, as in `CauseSpecificCox`.
    cause : label, optional
        The cause that `predict`, `score` and a single `cause_shift` refer to.
    auxiliary : columns, optional
        Columns that only the nuisance models see. All others but `strata` make the groups.
    strata : columns, optional
        Columns within whose levels `test` compares the groups, such as a trial's centres. They make
        no groups, so each group's curve is over all strata. Up to 50 strata, the nuisance models
        see them too.
    informative_cluster_size : bool, default=False
        Whether each subject weighs 1 / its cluster's number of subjects.
    variance : {"sandwich", "small_sample", "jackknife", "model"}, default="sandwich"
        As in `CauseSpecificCox`. For independent, unweighted and complete rows, the default and
        "model" both give the limits of R's ``survfit`` with ``conf.type="log-log"``.
    n_jobs : int, optional
        The number of processes for the jackknife.

    Attributes
    ----------
    causes_ : numpy.ndarray of shape (n_causes,)
        The causes, sorted.
    groups_ : numpy.ndarray of shape (n_groups,)
        The groups' names, such as "sex=F"; "all" if there is only one.
    cause_model_, missingness_model_ : classifier, list of classifiers or None
        The fitted plug-ins, as far as they were needed.
    unique_times_ : numpy.ndarray
        The distinct times of the rows fitted.
    n_features_in_ : int
        The number of columns of X.
    feature_names_in_ : numpy.ndarray of shape (n_columns,)
        Their names, if all are strings.

    Notes
    -----
    `predict` is the group's mean incidence of `cause` over the follow-up.

    Examples
    --------
    >>> from sksurvmiss import AalenJohansen
    >>> from sksurvmiss.datasets import load_flchain_causes
    >>> X, y = load_flchain_causes()
    >>> curves = AalenJohansen().fit(X[["sex"]], y).curves([3652])
    >>> curves[curves["cause"] == "cancer"].round(3)
       group   cause    time  estimate     se  lower  upper  at_risk
    0  sex=F  cancer  3652.0     0.059  0.004  0.052  0.066     2846
    3  sex=M  cancer  3652.0     0.071  0.004  0.062  0.080     2226
    """

    _model = ProductLimitModel
    groups_: Array

    def __init__(
        self,
        *,
        method: str = "imputation",
        cause: Any = None,
        cause_model: Any = None,
        missingness_model: Any = None,
        cause_shift: float | Mapping[Any, float] = 0.0,
        auxiliary: Columns | None = None,
        strata: Columns | None = None,
        informative_cluster_size: bool = False,
        cv: Any = None,
        variance: str = "sandwich",
        n_jobs: int | None = None,
    ) -> None:
        self.method = method
        self.cause = cause
        self.cause_model = cause_model
        self.missingness_model = missingness_model
        self.cause_shift = cause_shift
        self.auxiliary = auxiliary
        self.strata = strata
        self.informative_cluster_size = informative_cluster_size
        self.cv = cv
        self.variance = variance
        self.n_jobs = n_jobs

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Fit the nuisance models, then each group's curves.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n_rows, n_columns), or None
            The groups' columns and any auxiliaries. None makes one group of all rows.
        y : numpy.ndarray of shape (n_rows,)
            A target from `make_target`, or scikit-survival's.
        sample_weight : array-like of shape (n_rows,), optional
            Sampling weights, which multiply the target's. A row of weight 0 counts as absent.

        Returns
        -------
        self
        """
        if X is None and y is not None:
            X = pd.DataFrame(index=range(len(y)))
        return super().fit(X, y, sample_weight)

    def _plan(self, frame: pd.DataFrame, outcome: Outcome) -> tuple[Sample, Recipe]:
        given, frame, names = frame, named(frame), column_names(frame)
        auxiliary = [names[at] for at in select_columns(given, self.auxiliary, "auxiliary")]
        strata = [names[at] for at in select_columns(given, self.strata, "strata")]
        groups = [name for name in names if name not in auxiliary + strata]
        within = learn_layout(frame[strata], None, strata)
        if len(within.stratum_levels) <= MAX_STRATA_SEEN:
            categories = [name for name in strata if name not in auxiliary]
            frame = frame.astype(dict.fromkeys(categories, "category")) if categories else frame
            auxiliary += categories
        used = frame[[name for name in names if name in auxiliary + groups]]
        layout = learn_layout(
            used, auxiliary, groups, nan_in_strata=self._weightings.phase_two is not None
        )
        layout = replace(layout, names=names, is_named=has_names(given))
        n_groups = layout.n_known_strata
        if n_groups > min(MAX_GROUPS, max(len(frame) / 2, 50)):
            raise ValueError(
                f"The columns {listing(groups)} make {n_groups} groups of "
                f"{len(frame)} rows; the limit is {MAX_GROUPS}, with two rows each. Cut a "
                "continuous column with pandas.cut, or list it in `auxiliary`."
            )
        causes = cause_stage(self, outcome)
        sample = training_sample(self, frame, layout, outcome, causes)
        if strata:
            sample = replace(sample, test_stratum=within.read_strata(frame)[sample.positions])
        return sample, Recipe((causes,), ProductLimitModel(tuple(strata)), self.variance)

    def _attributes(self, result: Result, fit: Any) -> dict[str, Any]:
        return cause_attributes(result) | {"groups_": group_names(result)}

    def curves(
        self,
        times: Any = None,
        *,
        kind: str = "incidence",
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
            Compare each other group with the first, as `sksurvmiss.standardize` does. That table
            has a ``p_value``, and no band or ``at_risk``. To choose the first group, order the
            levels of a categorical column.

        Returns
        -------
        pandas.DataFrame
            The columns of `predict_curves`, with ``group`` in place of ``row``. ``at_risk`` counts
            the group's subjects who are followed just before that time, without their weights.
            Where groups were measured in a sample it counts the measured, and where they were
            imputed it is the rounded mean over the imputations.
        """
        result = self.result_
        check_option("kind", kind, ALL_KINDS)
        check_curve_options(band, level)
        check_option("compare", compare, (None, "difference", "ratio"))
        groups, (_, strata) = group_names(result), (profiles := _profiles(result))
        if compare:
            return _compared(result, kind, times, compare, level, band)
        curves = profile_curves(result, profiles, kind, times, with_band=band is not None)
        table = tabulate(curves, kind, level, band, random_state).rename(columns={"row": "group"})
        stratum, ticks = strata[table["group"]], round_times(result.sample.outcome)
        table["group"], table.attrs["groups"] = groups[stratum], groups[strata].tolist()
        if not result.has_inference:  # between visits, nobody knows who is at risk
            return result.with_notes(table, [])
        # A figure needs the counts at its ticks, which need not be among `times`.
        at_ticks, ticks = strata.repeat(len(ticks)), np.tile(ticks, len(strata))
        rows = np.append(stratum, at_ticks), np.append(table["time"], ticks)
        mean = np.mean([_at_risk(member.sample, *rows) for member in result.members()], axis=0)
        table["at_risk"], at_risk = np.split(mean.round().astype(int), [len(table)])
        counts = groups[at_ticks], ticks, at_risk
        names = ("group", "time", "at_risk")
        table.attrs["at_risk"] = {n: each.tolist() for n, each in zip(names, counts, strict=True)}
        return result.with_notes(table, curve_support(curves))

    def quantiles(self, q: Any = 0.5, *, level: float = 0.95) -> pd.DataFrame:
        """Return the time by which a part `q` of each group has had an event of any cause.

        Parameters
        ----------
        q, level
            As in `sksurvmiss.predict_quantiles`. The default gives the median.

        Returns
        -------
        pandas.DataFrame
            The columns of `predict_quantiles`, with ``group`` in place of ``row``.
        """
        profiles = _profiles(result := self.result_)
        table = quantile_table(result, profiles, q, level).rename(columns={"row": "group"})
        table["group"] = group_names(result)[profiles[1][table["group"]]]
        return table

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """Tabulate the default curves at the quartiles of the event times.

        Parameters
        ----------
        level : float, default=0.95
            The confidence level.

        Returns
        -------
        pandas.DataFrame
            ``estimate``, ``se``, ``lower`` and ``upper``, by group, any cause, and time.
        """
        outcome = self.result_.sample.outcome
        times = np.quantile(outcome.upper[outcome.event], [0.25, 0.5, 0.75], method="lower")
        table = self.curves(np.unique(times), level=level)
        return table.set_index([key for key in ("group", "cause", "time") if key in table])

    test = group_test
    predict_cumulative_incidence = predict_cumulative_incidence
    baseline_hazards = baseline_hazards
    inverse_weights = inverse_weights
    cause_model_test = cause_model_test


def group_names(result: Result) -> Array:
    """Name the groups, by their strata's codes."""
    layout = result.sample.layout
    return np.array(
        [n or "all" for n in layout.stratum_names[: layout.n_known_strata]], dtype=object
    )


def _compared(
    result: Result, kind: str, times: Any, compare: str, level: float, band: str | None
) -> pd.DataFrame:
    """Compare the groups' curves, each group as a population of one."""
    if band is not None:
        raise ValueError("A comparison has pointwise intervals only. Leave out `band`.")
    if len(strata := result.fitted_strata) < 2:
        raise ValueError("There is only one group. Fit with the columns of X that make the groups.")
    groups = [Population(np.empty((1, 0)), np.array([at]), np.ones(1)) for at in strata]
    members = ((member, groups) for member in result.members())
    names = group_names(result)[strata].tolist()
    return mean_curves(result, members, names, kind, times, compare, level)


def _profiles(result: Result) -> tuple[Array, Array]:
    strata = result.fitted_strata
    return np.zeros((len(strata), 0)), strata


def _at_risk(sample: Sample, strata: Array, times: Array) -> Array:
    counts, members = np.empty(len(times), dtype=int), dict(rows_by_stratum(sample.stratum))
    for stratum, rows in rows_by_stratum(strata):
        counts[rows] = count_at_risk(sample.outcome.take(members[stratum]), times[rows])
    return counts
