"""Smooth hazards, for exact times and for events that are found at visits."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._checks import check_integer, check_level, check_model_size, listing
from .._types import Array, Columns
from ..core._model import Population
from ..core._recipe import Recipe
from ..core._result import Result
from ..core._sample import Outcome, Sample
from ..inference._mean_curves import mean_curves
from ..inputs._layout import learn_layout
from ..inputs._vectors import read_times
from ..models.spline._design import typical_values
from ..models.spline._fit import MOST_AUTO_DF, SplineSettings
from ..models.spline._model import SplineModel
from ._base import SurvivalEstimator, cause_attributes
from ._methods._diagnostics import baseline_hazards, cause_model_test, inverse_weights
from ._parameters import cause_stage, included_terms, training_sample
from ._predicting import predict_cumulative_incidence

_MOST_DF, _MOST_PARAMETERS = 20, 1000


class SplineHazards(SurvivalEstimator):
    r"""Smooth hazards of competing causes, also where events are seen only between visits.

    Estimates each cause's cumulative hazard by the model of Royston and Parmar (2002),

    .. math:: \log \Lambda_k(t \mid x) = s_k(\log t) + \beta_k^\top x,

    where :math:`s_k` is a natural cubic spline. It takes exact times, and the intervals of
    ``make_target(time, upper=...)``. Its curves are smooth, include the hazard itself, and go on
    past follow-up, with a warning. It assumes that hazards are proportional, but for any
    `varying_effects`; that visits, censoring and entry are independent of the outcome given the
    covariates; that causes are missing at random; and that clusters are independent.

    Parameters
    ----------
    df : int or "auto", default="auto"
        Each spline's degrees of freedom, which is one fewer than its knots. 1 is the Weibull model.
        "auto" takes for each cause the number with the lowest ``aic_``, up to 5, and as far as the
        data identify it. The knots are at equally spaced quantiles of the log times of that
        cause's events, where an interval counts by both its ends.
    knots : array-like, optional
        The knots of all causes, in place of `df`: increasing times, the two outer ones included.
    varying_effects : columns, optional
        Covariates whose effects are splines of time too, with the same knots. They have no
        coefficient. See `hazard_ratios`.
    method, cause, cause_model, missingness_model, cause_shift, cause_columns, cv
        The treatment of causes, as in `CauseSpecificCox`. If `y` has intervals, the plug-ins get
        the time at which an event was found as ``time``, and the visit before as ``lower``.
    auxiliary : columns, optional
        Columns that only the nuisance models see.
    strata : columns, optional
        Columns whose combinations get their own splines. Each stratum needs events of each cause.
    omit : columns, optional
        Covariates whose effects are held at 0, as in `CauseSpecificCox`. "auto" then takes the
        whole model's `df`.
    informative_cluster_size : bool, default=False
        Whether each subject weighs 1 / its cluster's number of subjects.
    variance : {"sandwich", "small_sample", "jackknife", "model"}, default="sandwich"
        As in `CauseSpecificCox`. With df="auto", a curve's variance also includes its spread over
        the other `df`, by their Akaike weights.
    n_jobs : int, optional
        The number of processes for the jackknife.

    Attributes
    ----------
    causes_, coef_, coef_se_, coef_names_, coef_cov_, influence_ : numpy.ndarray
        As in `CauseSpecificCox`, for the constant effects.
    varying_names_ : numpy.ndarray of shape (n_varying,)
        The terms of the varying effects.
    df_ : int, or numpy.ndarray of shape (n_causes,)
        The degrees of freedom; an array if the target has causes.
    knots_ : numpy.ndarray, or list of those
        The knots, as times; a list by cause if the target has causes.
    log_likelihood_ : float
        With the rows' weights, and the events' shares in each cause.
    aic_ : float
        Akaike's criterion: twice the number of parameters, less twice the log-likelihood. Under
        unequal weights, each parameter counts by the weighted mean of the events' weights.
    cause_model_, missingness_model_ : classifier, list of classifiers or None
        The fitted plug-ins, as far as they were needed.
    unique_times_ : numpy.ndarray
        The distinct times and bounds of the rows fitted.
    n_iter_ : int
        Newton's steps for the knots that were taken.
    n_features_in_ : int
        The number of columns of X.
    feature_names_in_ : numpy.ndarray of shape (n_columns,)
        Their names, if all are strings.

    See Also
    --------
    sksurvmiss.predict_curves : Curves with intervals and bands, and with ``kind="hazard"``.
    sksurvmiss.plotting.plot_fit : The fitted curves over Turnbull's.

    Notes
    -----
    On a target with `upper`, `score` is the mean log-likelihood, so that `df` can be searched.
    `predict` is ``X @ coef``, with any varying effect as it is at the median time of the events.
    An event at time 0 counts as one before the first positive time in `y`.

    Examples
    --------
    >>> from sksurvmiss import SplineHazards
    >>> from sksurvmiss.datasets import load_breast_cosmesis
    >>> X, y = load_breast_cosmesis()
    >>> SplineHazards().fit(X, y).summary()[["hazard_ratio", "lower", "upper"]].round(2)
                      hazard_ratio  lower  upper
    term
    chemotherapy=yes          2.59   1.45   4.61
    """

    _model = SplineModel

    def __init__(
        self,
        *,
        df: int | str = "auto",
        knots: Any = None,
        varying_effects: Columns | None = None,
        method: str = "imputation",
        cause: Any = None,
        cause_model: Any = None,
        missingness_model: Any = None,
        cause_shift: float | Mapping[Any, float] = 0.0,
        cause_columns: Mapping[Any, Columns] | None = None,
        auxiliary: Columns | None = None,
        strata: Columns | None = None,
        omit: Columns | None = None,
        informative_cluster_size: bool = False,
        cv: Any = None,
        variance: str = "sandwich",
        n_jobs: int | None = None,
    ) -> None:
        self.df = df
        self.knots = knots
        self.varying_effects = varying_effects
        self.method = method
        self.cause = cause
        self.cause_model = cause_model
        self.missingness_model = missingness_model
        self.cause_shift = cause_shift
        self.cause_columns = cause_columns
        self.auxiliary = auxiliary
        self.strata = strata
        self.omit = omit
        self.informative_cluster_size = informative_cluster_size
        self.cv = cv
        self.variance = variance
        self.n_jobs = n_jobs

    def _plan(self, frame: pd.DataFrame, outcome: Outcome) -> tuple[Sample, Recipe]:
        causes, (df, knots) = cause_stage(self, outcome), self._read_knots()
        layout, n_causes = learn_layout(frame, self.auxiliary, self.strata), len(outcome.causes)
        varying = layout.select_terms(frame, self.varying_effects, "varying_effects")
        included = included_terms(self, frame, layout, outcome.causes)
        n_knots = (df or MOST_AUTO_DF) + 1
        size = n_knots * (len(layout.stratum_levels) + int(varying.sum())) + len(varying)
        remedy = "Use fewer columns, `strata` or `varying_effects`, or a lower `df`."
        shape = {"causes": n_causes, "parameters": size}
        check_model_size(len(frame), shape, remedy, _MOST_PARAMETERS)
        by_cause = None if knots is None else [knots] * n_causes
        model = SplineModel(SplineSettings(df, by_cause, varying, included, outcome.has_causes))
        sample = training_sample(self, frame, layout, outcome, causes)
        return sample, Recipe((causes,), model, self.variance)

    def _read_knots(self) -> tuple[int | None, Array | None]:
        """Return any `df`, and the logarithms of any `knots`."""
        df: Any = None if isinstance(self.df, str) and self.df == "auto" else self.df
        if df is not None or self.df is None:
            check_integer("df", df, 1, or_else="'auto'")
        knots = None
        if self.knots is not None:
            knots = read_times(np.atleast_1d(self.knots), "knots")
            if len(knots) < 2 or knots[0] == 0 or (np.diff(knots) <= 0).any():
                raise ValueError(
                    "`knots` must be two or more increasing times above 0, the outer ones "
                    f"included, and not their logarithms; got {listing(knots, 10)}."
                )
            if df not in (None, len(knots) - 1):
                raise ValueError(
                    f"These {len(knots)} `knots` make df={len(knots) - 1}, but `df` is {df}. Give "
                    "only one of the two."
                )
            df, knots = len(knots) - 1, np.log(knots)
        if (df or 0) > _MOST_DF:
            raise ValueError(
                f"`df` must be at most {_MOST_DF}; got {df}. Five is nearly always enough."
            )
        return df and int(df), knots

    def _attributes(self, result: Result, fit: Any) -> dict[str, Any]:
        knots = [np.exp(spline.knots) for spline in result.solution.hazard.splines]
        df, has_causes = np.array(list(map(len, knots))) - 1, result.sample.outcome.has_causes
        return cause_attributes(result) | {
            "aic_": fit.aic,
            "df_": df if has_causes else int(df[0]),
            "knots_": knots if has_causes else knots[0],
            "varying_names_": np.array(result.sample.layout.terms, dtype=object)[_varying(result)],
        }

    def hazard_ratios(self, times: Any = None, *, level: float = 0.95) -> pd.DataFrame:
        """Estimate the hazard ratio of each varying effect, at each time.

        It is for a level against the first, or for one unit more around a column's mean. Other
        varying effects are held at their first level or their mean. It also depends on the
        baseline, so each stratum has its own. Intervals are formed on the log scale.

        Parameters
        ----------
        times : array-like, optional
            The default is 50 times, evenly spaced from the 5th to the 95th percentile of the
            events' times.
        level : float, default=0.95
            The confidence level.

        Returns
        -------
        pandas.DataFrame
            ``term``, followed by its stratum if there are strata; ``cause`` if the target has
            causes; and ``time``, ``estimate``, ``se``, ``lower``, ``upper`` and ``p_value``.
            `sksurvmiss.plotting.plot_effects` draws it.
        """
        result = self.result_
        check_level(level)
        sample, varying = result.sample.measured(), np.flatnonzero(_varying(result))
        if not len(varying):
            raise ValueError(
                "This model has no `varying_effects`, so `summary` has its hazard ratios at all "
                "times. Name some columns there to let theirs vary."
            )
        if times is None:
            events = sample.outcome.time[sample.outcome.event & (sample.outcome.time > 0)]
            times = np.linspace(np.quantile(events, 0.05), np.quantile(events, 0.95), 50)
        reference, sides = typical_values(sample.covariates)
        tables, layout = [], sample.layout
        for term in varying.tolist():
            profiles = np.where(np.arange(len(reference)) == term, sides, reference)
            for stratum in result.fitted_strata:
                pair = [Population(x[None], np.array([stratum]), np.ones(1)) for x in profiles]
                members = ((member, pair) for member in result.members())
                table = mean_curves(
                    result, members, ["low", "high"], "hazard", times, "ratio", level
                )
                power, ratios = 1 / np.ptp(sides[:, term]), ["estimate", "lower", "upper"]
                table["se"] *= power * table["estimate"] ** (power - 1)
                table[ratios] **= power
                name = ", ".join(filter(None, [layout.terms[term], layout.stratum_names[stratum]]))
                tables.append(table.assign(group=name).rename(columns={"group": "term"}))
        table = pd.concat(tables, ignore_index=True)
        table.attrs = {"kind": "hazard", "compare": "ratio", "notes": tables[0].attrs["notes"]}
        return table if sample.outcome.has_causes else table.drop(columns="cause")

    predict_cumulative_incidence = predict_cumulative_incidence
    baseline_hazards = baseline_hazards
    inverse_weights = inverse_weights
    cause_model_test = cause_model_test


def _varying(result: Result) -> Array:
    return ~np.isin(np.arange(len(result.sample.layout.terms)), result.effects.term)
