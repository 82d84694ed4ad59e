"""Curves by group where events are seen between visits: Turnbull's estimate."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from ..._checks import listing, series
from ..._notes import ConvergenceWarning, Note
from ..._types import Array
from ...core._description import Description, independent_censoring
from ...core._model import Model, Solution
from ...core._pseudo_data import Feature, PseudoData
from ...core._sample import Sample
from ...solvers._arrays import rows_by_stratum
from ...solvers._turnbull import turnbull
from ._model import ProductLimit

_MOST_OPEN, _STEP = 0.05, 0.001  # of survival


@dataclass(frozen=True, eq=False)
class TurnbullModel(Model):
    """The nonparametric maximum likelihood estimate in each stratum, for events of any cause."""

    accepts: ClassVar[frozenset[Feature]] = frozenset(
        {"weights", "treatment", "shares", "intervals"}
    )
    is_nonparametric: ClassVar[bool] = True
    is_proportional: ClassVar[bool] = False
    has_inference: ClassVar[bool] = False
    why_no_inference: ClassVar[str] = (
        "Turnbull's estimate is not normal even in large samples, so neither standard errors nor "
        "the bootstrap are valid for it. For intervals, fit SplineHazards with the groups as "
        "`strata`. For a test, give it the groups as a covariate."
    )

    def start(self, pseudo: PseudoData) -> Any:
        """Set up a fit."""
        return TurnbullFit(pseudo)

    def gaps(self, hazard: ProductLimit, sample: Sample) -> Array:
        """List the stretches between visits that hide many events.

        Where visits scatter around a schedule, the estimate puts those just after the stretch.
        """
        found = []
        for stratum, rows in rows_by_stratum(sample.stratum):
            outcome, profile = sample.outcome.take(rows), (np.empty((1, 0)), np.array([stratum]))
            end = outcome.seen_times
            start = np.append(0, end[:-1])
            before, after = (
                hazard.predict("survival", *profile, times)[0, 0]
                for times in (start, end + (end - start) / 4)
            )
            n_begun, n_over = (
                np.searchsorted(np.sort(each), start, "right")
                for each in (outcome.lower, outcome.upper)
            )
            is_open = np.minimum(before - after, (n_begun - n_over) / len(rows)) > _MOST_OPEN
            found.append(np.column_stack([0 * end + stratum, start, end])[is_open])
        return np.vstack(found)

    def describe(self, pseudo: PseudoData, solution: Solution | None) -> Description:
        """Name the estimator and the groups."""
        columns = series(coding.name for coding in pseudo.sample.layout.strata)
        text = "Survival was estimated by nonparametric maximum likelihood (Turnbull, 1976)"
        text += f", in each group of {columns}." if columns else "."
        given = independent_censoring(pseudo.sample, "within each group" if columns else "")
        return Description("Turnbull's estimator", text, [given.strip()])


@dataclass(frozen=True, eq=False)
class TurnbullFit:
    """Each group's estimate. Each interval's chance is spread evenly over it, in small steps."""

    pseudo: PseudoData

    def solve(self, *, with_influence: bool) -> Solution:
        """Estimate the curves."""
        sample, parts, failed = self.pseudo.sample, [], []
        outcome = sample.outcome
        bounds = outcome.lower, np.where(outcome.event, outcome.upper, np.inf), outcome.weight
        for stratum, rows in rows_by_stratum(sample.stratum):
            start, end, chance, converged = turnbull(*(each[rows] for each in bounds))
            count = np.where((start < end) & np.isfinite(end), chance // _STEP + 1, 1).astype(int)
            at = np.arange(len(count)).repeat(count)
            to_go = (count.cumsum()[at] - 1 - np.arange(len(at))) / count[at]
            time = end[at] - to_go * np.nan_to_num(end - start)[at]
            chance = (chance / count)[at]
            jump = chance / chance[::-1].cumsum()[::-1]
            parts.append(np.array([time, 0 * jump + stratum, jump])[:, np.isfinite(time)])
            failed += [] if converged else [sample.layout.stratum_names[stratum] or "all"]
        time, strata, jumps = np.hstack(parts)
        none = np.empty((1, 0)), np.empty((len(sample.layout.stratum_levels), 0))
        follow_up = outcome.upper.min(), outcome.upper.max()
        hazard = ProductLimit(*none, time, strata.astype(int), jumps[:, None], follow_up)
        text = (
            f"Turnbull's estimate did not quite converge in group {listing(failed)}. Round the "
            "times of the visits, or fit SplineHazards."
        )
        failures = [Note("turnbull_unconverged", text, ConvergenceWarning)] * bool(failed)
        return Solution(hazard, none[0], failures=failures)
