"""Residuals, and the test of proportional hazards, for all the Cox models."""

from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from .._checks import check_option, listing, warn
from .._types import Array
from ..data._groups import level_groups
from ..inference._tables import wald_row
from ..solvers._linalg import dependent_columns, invert_information
from ._base import SurvivalEstimator
from ._partial_scores import PartialScore
from ._support import FEW_UNITS, of_cause

RESIDUALS = ("martingale", "schoenfeld", "scaled_schoenfeld")


class CoxChecks(SurvivalEstimator):
    """The part of the Cox estimators that checks their fit."""

    def _partial_scores(self) -> list[PartialScore]:
        """Rebuild the working state of `fit`, for each cause."""
        raise NotImplementedError

    def residuals(self, kind: str = "martingale") -> pd.DataFrame:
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
        check_is_fitted(self)
        check_option("kind", kind, RESIDUALS)
        tables, coef = [], np.atleast_2d(self.coef_)
        for cause, score in enumerate(self._partial_scores()):
            if kind == "martingale":
                table = _martingale(score)
            else:
                own = coef[cause, score.terms] if kind == "scaled_schoenfeld" else None
                table = _schoenfeld(score, self.coef_names_[score.terms], own)
            tables.append(self._with_cause(table, cause, 1))
        table = pd.concat(tables, ignore_index=True)
        table.attrs["kind"] = kind
        return table

    def proportional_hazards_test(self, transform: str = "rank") -> pd.DataFrame:
        """Test that effects are constant, against a trend in time.

        This is the score test for a product of each covariate with a function of time. Its variance
        comes from each unit's influence, so it allows for clusters, weights and the estimation of
        the nuisance models. It is the sandwich whatever the estimator's `variance`.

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
        check_is_fitted(self)
        check_option("transform", transform, ("rank", "time", "log"))
        if not np.isfinite(self.influence_).all():
            raise ValueError(
                "The test needs the fit's influence, which is NaN: a coefficient did not converge, "
                "or no formula covers a plug-in. Simplify the model, or use the default plug-ins."
            )
        for doubt in self._doubts_of_trends():
            warn(doubt)
        sample, tables = self._sample, []
        dof, n_terms = sample.outcome.degrees_of_freedom(), len(self.coef_names_)
        for cause, score in enumerate(self._partial_scores()):
            if not score.terms.any():
                continue
            trend, covariance, is_regular = _trend(score, transform, of_cause(sample, cause))
            rows = {}
            for name, terms in self._terms_by_column():
                own = self._effects_of(terms).reshape(-1, n_terms)[cause][score.terms]
                if own.any():
                    block = covariance[np.ix_(own, own)]
                    is_testable = own.sum() <= dof and is_regular[own].all()
                    if not is_testable or dependent_columns(block).any():
                        block = block * np.nan
                    rows[name] = wald_row(trend[own], block, dof)
            table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("term").reset_index()
            tables.append(self._with_cause(table, cause, 0))
        if not tables:
            raise ValueError("This model has no effect to test. Fit it with some covariate.")
        table = pd.concat(tables)
        table = table.set_index([name for name in ("cause", "term") if name in table])
        if table["p_value"].isna().any():
            self._report_untestable(table)
        return self._with_caveats(table)

    def _doubts_of_trends(self) -> list[str]:
        """Describe what makes the test reject too often."""
        sample = self._sample
        groups = level_groups(sample.layout.covariates, sample.covariates)
        thin = [
            name for name, _, rows in groups if (rows & sample.outcome.event).sum() < 2 * FEW_UNITS
        ]
        text = f"Few events have {listing(thin)}, so the test of that column rejects too often."
        return [text] if thin else []

    def _terms_by_column(self) -> list[tuple[str, Array]]:
        layout = self._sample.layout
        positions = np.arange(len(layout.terms))
        own = [(c.name, np.isin(positions, positions[at])) for c, at in layout.covariate_terms()]
        together = "all" if "all" not in layout.names else "all columns"
        return [*own, (together, positions >= 0)]

    def _report_untestable(self, table: pd.DataFrame) -> None:
        warn(
            f"The test of {listing(table.index[table['p_value'].isna()])} is NaN: it has more "
            "terms than the clusters allow, or a level whose events say nothing of a trend. Merge "
            "rare levels, or rely on the other rows."
        )

    def _with_cause(self, table: pd.DataFrame, cause: int, position: int) -> pd.DataFrame:
        outcome = self._sample.outcome
        if outcome.has_causes:
            table.insert(position, "cause", outcome.causes[cause].item())
        return table


def _by_row(score: PartialScore, rows: Array, **columns: Any) -> pd.DataFrame:
    sample = score.sample
    table = pd.DataFrame({"row": sample.positions[rows], "time": sample.outcome.time[rows]})
    return table.assign(**columns).sort_values("row")


def _martingale(score: PartialScore) -> pd.DataFrame:
    weight = score.sample.outcome.weight
    residual = (score.observed - score.expected) / weight
    return _by_row(score, weight > 0, weight=weight, residual=residual)


def _schoenfeld(score: PartialScore, names: Array, coef: Array | None) -> pd.DataFrame:
    """Scale them as Grambsch and Therneau do if `coef` is given."""
    events = score.observed != 0
    values, weight = score.deviation[events] * score.scale, score.observed[events]
    if coef is not None:
        inverse = invert_information(score.emphasised(np.ones(len(events)))[1])[0]
        values = coef + weight.sum() * score.deviation[events] @ inverse / score.scale
    tables = [_by_row(score, events, weight=weight, residual=column) for column in values.T]
    for name, table in zip(names, tables, strict=True):
        table.insert(1, "term", name)
    return pd.concat(tables) if tables else pd.DataFrame()


def _trend(score: PartialScore, transform: str, where: str) -> tuple[Array, Array, Array]:
    """Return the trends' score, less what the constant effects explain, and its covariance.

    The last result marks the terms that carry any information on a trend.
    """
    time, mass = score.sample.outcome.time, np.abs(score.observed)
    if transform == "rank":
        code = np.unique(time, return_inverse=True)[1]
        at_time = np.bincount(code, mass)
        time = (np.cumsum(at_time) - at_time / 2)[code]
    elif transform == "log":
        if not time[mass > 0].all():
            raise ValueError("An event at time 0 has no logarithm. Use transform='rank'.")
        time = np.log(np.maximum(time, time[mass > 0].min()))
    low, high = time[mass > 0].min(), time[mass > 0].max()
    if low == high:
        raise ValueError(f"All events{where} are at one time, so there is no trend to test.")
    # Adding a constant changes nothing, and keeps the events' masses positive.
    trend, influence = _efficient_score(score, 1 + np.clip((time - low) / (high - low), 0, 1))
    covariance = influence.T @ influence
    return trend, covariance, np.diag(covariance) > 1e-12 * mass.sum()


def _efficient_score(score: PartialScore, factor: Array) -> tuple[Array, Array]:
    """Return the score with these factors, less what the plain one explains, and its influence."""
    (plain, information, influence), timed = map(score.emphasised, (np.ones(len(factor)), factor))
    slopes = invert_information(information)[0] @ timed[1]
    return timed[0] - plain @ slopes, timed[2] - influence @ slopes
