"""The methods that show a Cox model's baseline, and that check a fit or its nuisance models."""

from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from ..._checks import check_level, check_option, generator
from ..._notes import warn
from ..._types import Array, Seed
from ...core._result import Result
from ...corrections._causes import EventShares
from ...corrections.treatment._weighting import TreatmentWeights
from ...inference._cox_checks import RESIDUALS, residual_table, trend_tests
from ...inference._curves import check_curve_options, curve_support, tabulate
from ...inference._requests import profile_curves
from ...inference._supremum_tests import CauseModelTest, cumulative_residual_test
from .._predicting import PredictingEstimator

_FAR_LOG_RATIO = 25
_WEIGHT_COLUMNS = ("weight", "entry", "time")


def baseline_hazards(
    self: PredictingEstimator,
    times: Any = None,
    *,
    level: float = 0.95,
    band: str | None = None,
    random_state: Seed = None,
) -> pd.DataFrame:
    """Estimate each stratum's cumulative hazard for covariates of 0, with its uncertainty.

    Parameters
    ----------
    times, level, band, random_state
        As in `sksurvmiss.predict_curves`.

    Returns
    -------
    pandas.DataFrame
        The columns of `predict_curves`, with ``term`` in place of ``row``. That is
        "baseline", followed by its stratum if there are strata. ``cause`` is there only if the
        target has causes.
    """
    result = self.result_
    check_curve_options(band, level)
    sample, strata = result.sample, result.fitted_strata
    hazards = getattr(result.solution.hazard, "cox", result.solution.hazard)
    origin = np.zeros((len(strata), hazards.coef.shape[1]))
    if np.abs(hazards.centre @ hazards.coef.T).max() > _FAR_LOG_RATIO:
        warn(
            "far_baseline",
            "Covariates of 0 lie so far from the data that their hazard may round to 0 or "
            "overflow. Centre columns such as a calendar date, or use predict_curves.",
        )
    kind, with_band = "cumulative_hazard", band is not None
    curves = profile_curves(result, (origin, strata), kind, times, with_band=with_band)
    table = tabulate(curves, kind, level, band, random_state)
    names = np.array([sample.layout.baseline_name(stratum) for stratum in strata], dtype=object)
    table.insert(0, "term", names[table.pop("row")])
    table = table if sample.outcome.has_causes else table.drop(columns="cause")
    return result.with_notes(table, curve_support(curves))


def residuals(self: PredictingEstimator, kind: str = "martingale") -> pd.DataFrame:
    """Return the residuals of the rows fitted.

    Smooth or sum them by their ``weight``, which holds the sampling weights, any inverse
    chances, and for a Schoenfeld residual the event's share in the cause. In a two-phase
    design only measured rows have residuals. With noisy covariates, a martingale residual
    has mean 0 given the true values, not the observed ones.

    Parameters
    ----------
    kind : {"martingale", "schoenfeld", "scaled_schoenfeld"}, default="martingale"
        A martingale residual is a row's event, by its share, less its fitted cumulative
        hazard. Against a covariate it shows a wrong functional form. A Schoenfeld residual is
        an event's covariate less the mean in its risk set. Scaled, its mean at each time is
        about the coefficient at that time.

    Returns
    -------
    pandas.DataFrame
        The columns ``row`` (position in the X of `fit`), ``cause`` if the target has causes,
        ``term`` for Schoenfeld's, ``time``, ``weight`` and ``residual``.
    """
    check_option("kind", kind, RESIDUALS)
    return residual_table(self.result_, kind)


def proportional_hazards_test(self: PredictingEstimator, transform: str = "rank") -> pd.DataFrame:
    """Test that effects are constant, against a trend in time.

    This is the score test for a product of each covariate with a function of time. Its variance
    comes from each unit's influence, so it allows for clusters, weights and the estimation of
    the nuisance models. It is the sandwich whatever the estimator's `variance`. The statistic is
    F, with degrees of freedom that count the units which carry the trend.

    Parameters
    ----------
    transform : {"rank", "time", "log"}, default="rank"
        The function of time: the weighted rank among the events, time itself, or its logarithm.

    Returns
    -------
    pandas.DataFrame
        A row for each covariate, with a categorical tested whole, then "all" together; for
        each cause if there are causes. The columns are those of `wald_test`.
    """
    check_option("transform", transform, ("rank", "time", "log"))
    result = self.result_
    return result.with_notes(*trend_tests(result, transform), is_score_test=True)


def inverse_weights(self: PredictingEstimator) -> pd.DataFrame:
    """Return the weights by which some rows stand for others.

    Those are the measured subjects, each treatment's subjects, the rows that are still followed, or
    the events of known cause. A row with several weights counts by their product. Under raking they
    are the raked ones. A group that was measured in full is left out.

    Returns
    -------
    pandas.DataFrame
        ``row`` (position in the X of `fit`; for a subject, its last), ``group`` and ``weight``, for
        `plot_weights`. A weight for dropout holds from its ``entry`` to its ``time``, two further
        columns. Under imputation, a first column ``imputation`` tells the fits apart.
    """
    tables = list(map(_weights_of, (result := self.result_).members()))
    if not result.n_pooled:
        return tables[0]
    table = pd.concat(tables, keys=range(len(tables)), names=["imputation"])
    return table.reset_index(level=0).reset_index(drop=True)


def _weights_of(result: Result) -> pd.DataFrame:
    groups: dict[str, tuple[Array, ...]] = {}
    for step in result.pseudo.steps:
        groups |= step.inverse_weights()
    if not groups:
        raise ValueError(
            "This fit has no inverse probability weights. They belong to a sample in which not "
            "every subject was measured, to 'ipw' or 'aipw' when some causes are unknown, or to "
            "TreatmentWeighting and CensoringWeighting when they have columns to weight by."
        )
    tables = [
        pd.DataFrame({"row": at, "group": group, **dict(zip(_WEIGHT_COLUMNS, rest, strict=False))})
        for group, (at, *rest) in groups.items()
    ]
    return pd.concat(tables, ignore_index=True)


def balance(self: PredictingEstimator) -> pd.DataFrame:
    """Show how much the treatment groups differ in each confounder, before and after weighting.

    A standardised difference is that of two groups' means, over the root of the groups' mean
    variance before weighting. Under 0.1 is the usual aim. Balanced means do not show that the
    groups overlap, or that nothing else confounds them. Under imputation, the differences are
    averaged over the completed data sets.

    Returns
    -------
    pandas.DataFrame
        ``before`` and ``after``, by ``term``, for `plot_balance`. Each is the second treatment less
        the first. With more treatments, a first level ``treatment`` names the one that is compared
        with the first.
    """
    steps = (member.pseudo.step(TreatmentWeights) for member in self.result_.members())
    tables = [step.balance().table() for step in steps if step]
    if not tables:
        raise ValueError("This fit has no `confounders` to balance. Name some, and fit again.")
    return reduce(pd.DataFrame.add, tables) / len(tables)


def cause_model_test(
    self: PredictingEstimator,
    *,
    along: str = "time",
    level: float = 0.95,
    random_state: Seed = None,
) -> CauseModelTest:
    """Test the fit of the cause model by its cumulative residuals.

    Among events of known cause, observed minus predicted causes are summed along one column.
    If the model is right the sum stays near zero. Its null distribution allows for clusters,
    weights and the model's own estimation. This cannot test whether causes are missing at
    random.

    Parameters
    ----------
    along : str, default="time"
        A column of the frame that the cause model sees: time, a covariate or an auxiliary.
    level : float, default=0.95
        The level of the band.
    random_state : int or numpy.random.Generator, optional
        Seeds the simulation.

    Returns
    -------
    sksurvmiss.inference.CauseModelTest
        With ``statistic``, ``p_value``, and ``curves`` for `sksurvmiss.plotting.plot_curves`.
    """
    check_level(level)
    shares = self.result_.rebuild().pseudo.step(EventShares)
    if (model := shares and shares.cause_model) is None:
        raise ValueError(
            "This fit has no cause model to test. One is fitted for 'imputation' or "
            "'aipw', when there are several causes and some measured events are of unknown cause."
        )
    if not model.is_logistic:
        raise ValueError(
            "The test needs a parametric `cause_model` with a known derivative: the "
            "default, or LogisticRegression without L1 or `class_weight`. Use one of those."
        )
    rng = generator(random_state)
    return cumulative_residual_test(model, shares.sample.outcome, along, level, rng)
