"""Curves by group where events are seen between visits: Turnbull's estimate."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ..._checks import listing, series
from ..._notes import ConvergenceWarning, Note, warn
from ..._types import Array
from ...core._description import Description, independent_censoring
from ...core._model import Derivative, Model, Request, Solution
from ...core._pseudo_data import Feature, PseudoData
from ...core._sample import Sample
from ...inputs._times import TIME_TOLERANCE
from ...solvers._arrays import rows_by_stratum
from ...solvers._turnbull import turnbull
from ._model import ProductLimit

_MOST_OPEN = 0.05  # of survival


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

    def start(self, pseudo: PseudoData) -> "TurnbullFit":
        """Set up a fit."""
        return TurnbullFit(pseudo)

    def describe(self, pseudo: PseudoData, solution: Solution | None) -> Description:
        """Name the estimator and the groups."""
        columns = series(coding.name for coding in pseudo.sample.layout.strata)
        text = "Survival was estimated by nonparametric maximum likelihood (Turnbull, 1976)"
        text += f", in each group of {columns}." if columns else "."
        given = independent_censoring(pseudo.sample, "within each group" if columns else "")
        return Description("Turnbull's estimator", text, [given.strip()])


@dataclass(eq=False)
class TurnbullFit:
    """Each group's estimate. Its curve steps down at the end of each interval that has a chance."""

    pseudo: PseudoData

    def solve(self, *, with_influence: bool) -> Solution:
        """Estimate the curves. The solution's `path` has the start of each step's interval."""
        sample, parts, failed = self.pseudo.sample, [], []
        outcome = sample.outcome
        bounds = outcome.lower, np.where(outcome.event, outcome.upper, np.inf), outcome.weight
        for stratum, rows in rows_by_stratum(sample.stratum):
            start, end, chance, converged = turnbull(*(each[rows] for each in bounds))
            jump = chance / chance[::-1].cumsum()[::-1]
            parts.append(np.array([start, end, 0 * chance + stratum, jump])[:, np.isfinite(end)])
            failed += [] if converged else [sample.layout.stratum_names[stratum] or "all"]
        start, end, strata, jumps = np.hstack(parts)
        none = np.empty((1, 0)), np.empty((len(sample.layout.stratum_levels), 0))
        follow_up = outcome.upper.min(), outcome.upper.max()
        hazard = ProductLimit(*none, end, strata.astype(int), jumps[:, None], follow_up)
        text = (
            f"Turnbull's estimate did not quite converge in group {listing(failed)}. Round the "
            "times of the visits, or fit SplineHazards."
        )
        failures = [Note("turnbull_unconverged", text, ConvergenceWarning)] * bool(failed)
        return Solution(hazard, none[0], failures=failures, path=start)

    def derivatives(self, solution: Solution, cov: Array, asked: list[Request]) -> list[Derivative]:
        """Refuse, since the estimate has no influence."""
        raise NotImplementedError


def warn_of_open_times(sample: Sample, solution: Solution, times: Array) -> None:
    """Warn of times within an interval that has a large chance, where the estimate could be any."""
    hazard, groups, found = solution.hazard, [], []
    for stratum in np.unique(hazard.slot_stratum).tolist():
        slots, survival = hazard.slots(stratum), hazard.probabilities(stratum)[1]
        is_large = -np.diff(survival) > _MOST_OPEN
        start, end = solution.path[slots][is_large], hazard.slot_time[slots][is_large]
        slack = 1 + TIME_TOLERANCE
        is_open = ((times[:, None] > start * slack) & (times[:, None] * slack < end)).any(axis=1)
        groups += [sample.layout.stratum_names[stratum] or "all"] * bool(is_open.any())
        found += times[is_open].tolist()
    if groups:
        warn(
            "between_visits",
            f"In group {listing(groups)}, the data do not say whether many events came before or "
            f"after time {listing(np.unique(found))}. The estimate counts them as after, so its "
            "risk is the lowest possible. Choose times of visits, or fit SplineHazards.",
        )
