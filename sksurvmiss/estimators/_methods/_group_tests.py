"""The method that tests whether the groups of `AalenJohansen` differ."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ..._checks import MAX_CURVE_CELLS, check_option, check_size, listing
from ..._notes import Note, warn_notes
from ..._types import Array
from ...core._estimability import FEW_UNITS, of_cause
from ...core._estimate import Estimate
from ...core._few_units import Support
from ...core._leverage import Leverage
from ...core._model import Fit, Solution
from ...core._pseudo_data import PseudoData
from ...core._result import Result
from ...core._sample import NO_CAUSE, Sample, departures
from ...core._subjects import check_first_events
from ...corrections._competing_events import CompetingEvents, small_early_risk_sets
from ...inference._tables import wald_row
from ...models.cox._subdistribution import SubdistributionModel
from ...models.product_limit._group_tests import (
    count_by_group,
    gray,
    groups_as_covariates,
    log_rank,
)
from ...solvers._linalg import whitening
from .._predictor import Predictor

_LEAST_EXPECTED = 5  # events in a group, for the chi-squared distribution to hold
_UNTESTABLE = Estimate.of(np.full(1, np.nan), np.full((1, 1), np.nan), np.inf)


def group_test(self: Predictor, kind: str = "hazard") -> pd.DataFrame:
    """Test that all groups have the same curve.

    On complete, independent and unweighted data the statistic is chi-squared, as in R's
    ``survdiff`` and ``cuminc``. Otherwise its variance comes from each unit's influence, by the
    estimator's `variance`, and so allows for clusters, weights and unknown causes. The statistic
    is then F, as in `CauseSpecificCox.wald_test`. No test here has much power if curves cross.

    Parameters
    ----------
    kind : {"hazard", "incidence", "survival"}, default="hazard"
        "hazard" is the log-rank test of each cause's hazard, among those free of every cause.
        "incidence" is Gray's test of each cause's cumulative incidence. "survival" is the log-rank
        test for an event of any cause.

    Returns
    -------
    pandas.DataFrame
        ``statistic``, ``df``, ``df_denominator`` and ``p_value``, with a row for each cause; for
        "survival", one row.
    """
    check_option("kind", kind, ("hazard", "incidence", "survival"))
    result = _all_causes(self.result_) if kind == "survival" else self.result_
    sample, outcome = result.sample, result.sample.outcome
    if (n_groups := len(np.unique(sample.stratum))) < 2:
        raise ValueError("There is only one group. Fit with the columns of X that make the groups.")
    shape = {"rows": len(sample.stratum), "groups": n_groups}
    check_size("The test", shape, MAX_CURVE_CELLS // 5, "Merge some groups.")
    if kind == "incidence":
        check_first_events(sample, {}, "Gray's test")
    is_plain = not departures(sample)
    causes = range(len(outcome.causes))
    scores = [(_by_counts if is_plain else _by_influence)(result, kind, at) for at in causes]
    rows = [wald_row(score if len(score) else _UNTESTABLE) for score in scores]
    table = pd.DataFrame(rows, pd.Index(outcome.causes, name="cause"))
    notes = [_nothing_to_compare(sample, at) for at in causes if not len(scores[at])]
    if kind == "incidence":
        for at in causes:
            notes += small_early_risk_sets(outcome, at, sample.stratum, 0 * sample.stratum)
    if is_plain:
        notes += [note for at in causes for note in _early_events(sample, at)]
    warn_notes(*notes)
    if is_plain:
        table.attrs["notes"] = [note.text for note in notes]
        return table
    notes += [note for at in causes for note in _few_expected(sample, at)]
    support = (Support("the groups", np.min(s.dof), len(s)) for s in scores if len(s))
    return replace(result, notes=(*result.notes, *notes)).with_notes(table, support)


def _all_causes(result: Result) -> Result:
    """Count every event alike, which leaves no cause unknown."""
    cause, causes = np.where(result.sample.outcome.event, 0, NO_CAUSE), np.array(["any"])
    outcome = replace(result.sample.outcome, has_causes=False, cause=cause, causes=causes)
    sample = replace(result.sample, outcome=outcome)
    return replace(result, sample=sample, recipe=replace(result.recipe, stages=()), notes=())


def _by_counts(result: Result, kind: str, cause: int) -> Estimate:
    """Return the log-rank or Gray's score, whitened by its classical covariance."""
    score, cov = (gray if kind == "incidence" else log_rank)(*count_by_group(result.sample, cause))
    # The scores sum to 0, which the rounding of a large group's variance would hide.
    np.fill_diagonal(cov, 0)
    directions = _directions(cov - np.diag(cov.sum(axis=1)))
    return Estimate.of(score @ directions, np.eye(directions.shape[1]), np.inf)


def _by_influence(result: Result, kind: str, cause: int) -> Estimate:
    """Return the whitened score of a Cox model of the groups at no effect, with its influence.

    It is taken as one Newton step, so that the tools for coefficients apply.
    """
    model, pseudo = SubdistributionModel(cause=cause), _for_test(result.pseudo, kind, cause)
    score, information, influence = model.start(pseudo).null_score()
    outcome, directions = result.sample.outcome, _directions(information)
    if not directions.size:
        return _UNTESTABLE[:0]
    inverse, zeros = directions @ directions.T, np.zeros(len(score))
    leverage = Leverage(model, pseudo, Solution(zeros, None, zeros, inverse, zeros > 0, []))
    if result.recipe.is_refitted:
        statistic, recipe = partial(_refitted, kind, cause), result.recipe
        influence = recipe.deviations(statistic, result.sample, result.solution, result.n_jobs)
        influence *= outcome.subject_weight().sum()
    else:
        mass = outcome.sum_by_unit(outcome.subject_weight())
        influence -= np.outer(mass / mass.sum(), score)
    if result.recipe.variance == "small_sample":
        influence = leverage.one_step(influence @ inverse) @ information
    dof = leverage.joint_dof(directions.T @ information)
    return Estimate.of(score @ directions, influence @ directions, dof)


def _for_test(pseudo: PseudoData, kind: str, cause: int) -> PseudoData:
    if kind == "incidence":
        groups = tuple(coding.name for coding in pseudo.sample.layout.strata)
        pseudo = CompetingEvents(cause, groups, events_come_first=True).fit(pseudo)
    return groups_as_covariates(pseudo)


def _refitted(kind: str, cause: int, fit: Fit, solution: Solution) -> Any:
    test = SubdistributionModel(cause=cause).start(_for_test(fit.pseudo, kind, cause))
    return test.null_score()[0] / fit.pseudo.sample.outcome.subject_weight().sum()


def _directions(cov: Array) -> Array:
    """Whiten the scores, leaving out the groups that are never at risk with others."""
    is_seen = np.diag(cov) > 1e-10
    return whitening(cov * np.outer(is_seen, is_seen))


def _nothing_to_compare(sample: Sample, cause: int) -> Note:
    return Note(
        "nothing_to_compare",
        f"No event{of_cause(sample, cause)} happens while two groups are at risk and some stay so, "
        "so its test is NaN. Merge rare causes.",
    )


def _observed_and_expected(sample: Sample, cause: int) -> tuple[Array, Array, Array]:
    """Return the groups' names, their events, and those expected if all groups were alike."""
    at_risk, events, _ = count_by_group(sample, cause)
    expected = events.sum(axis=1) @ (at_risk / at_risk.sum(axis=1, keepdims=True))
    names = np.array(sample.layout.stratum_names)[np.unique(sample.stratum)]
    return names, events.sum(axis=0), expected


def _early_events(sample: Sample, cause: int) -> list[Note]:
    """Describe the groups whose excess of events is far likelier than chi-squared says."""
    names, observed, expected = _observed_and_expected(sample, cause)
    is_doubtful = (expected < _LEAST_EXPECTED) & (observed - expected > 1.5 * np.sqrt(expected))
    text = (
        f"Group {listing(names[is_doubtful])} would have fewer than {_LEAST_EXPECTED} events"
        f"{of_cause(sample, cause)} if all groups were alike. With so few, a chance excess makes "
        "the p-value too small, perhaps by far. Merge small groups or rare causes."
    )
    return [Note("few_expected", text)] if is_doubtful.any() else []


def _few_expected(sample: Sample, cause: int) -> list[Note]:
    """Describe the groups in which, by chance, few events can leave little influence."""
    names, _, expected = _observed_and_expected(sample, cause)
    names = names[expected < FEW_UNITS]
    text = (
        f"Group {listing(names)} would have fewer than {FEW_UNITS} known events"
        f"{of_cause(sample, cause)} if all groups were alike, so the test rejects too often. Merge "
        "small groups or rare causes."
    )
    return [Note("few_expected", text, about="errors")] if len(names) else []
