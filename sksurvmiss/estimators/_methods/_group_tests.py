"""The method that tests whether the groups of `AalenJohansen` differ."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._checks import MAX_CURVE_CELLS, check_option, check_size, listing
from ..._notes import Note, collect_notes, warn_notes
from ..._types import Array
from ...core._estimability import FEW_UNITS, of_cause
from ...core._estimate import Estimate
from ...core._few_units import Support
from ...core._leverage import Leverage
from ...core._matched_sets import shared_within_sets, with_sets_as_units
from ...core._model import Fit, Solution
from ...core._pseudo_data import PseudoData
from ...core._result import Result
from ...core._sample import NO_CAUSE, Sample
from ...core._subjects import check_first_events
from ...corrections._competing_events import CompetingEvents, small_early_risk_sets
from ...corrections.two_phase._weighting import InverseSampling
from ...inference._pooling import pool
from ...inference._tables import wald_row
from ...inputs._layout import MAX_STRATA_SEEN
from ...models.cox._subdistribution import SubdistributionModel
from ...models.product_limit._group_tests import (
    count_by_group,
    gray,
    groups_as_covariates,
    log_rank,
    strata_of,
    with_strata,
)
from ...solvers._arrays import joint_codes, rows_by_stratum
from ...solvers._linalg import whitening
from .._predicting import PredictingEstimator

_LEAST_EXPECTED = 5  # events in a group, for the chi-squared distribution to hold
_UNTESTABLE = Estimate.of(np.full(1, np.nan), np.full((1, 1), np.nan), np.inf)


def group_test(self: PredictingEstimator, kind: str = "hazard") -> pd.DataFrame:
    """Test that all groups have the same curve.

    On complete, independent and unweighted data the statistic is chi-squared, as in R's
    ``survdiff`` and ``cuminc``. Otherwise its variance comes from each unit's influence, by the
    estimator's `variance`, and so allows for clusters, weights and unknown causes. The statistic
    is then F, as in `CauseSpecificCox.wald_test`. No test here has much power if curves cross.

    With the estimator's `strata`, the groups are compared within each stratum, and the scores are
    added up. Under imputation, the scores and their covariances are pooled by Rubin's rules.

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
    (result := self.result_).check_inference()
    sample, n_groups = _as_tested(result.sample.measured(), kind), len(result.fitted_strata)
    outcome, causes = sample.outcome, range(len(sample.outcome.causes))
    if n_groups < 2:
        raise ValueError("There is only one group. Fit with the columns of X that make the groups.")
    shape = {"rows": len(sample.stratum), "groups": n_groups}
    check_size("The test", shape, MAX_CURVE_CELLS // 5, "Merge some groups.")
    if kind == "incidence":
        check_first_events(sample, {"strata": strata_of(sample)}, "Gray's test")
    is_plain = not result.recipe.departures(_as_tested(result.sample, kind))
    method = _by_counts if is_plain else _by_influence
    by_fit = [[method(member, kind, at) for at in causes] for member in result.members()]
    scores = list(map(_pooled, zip(*by_fit, strict=True)))
    rows = [wald_row(score if len(score) else _UNTESTABLE) for score in scores]
    table = pd.DataFrame(rows, pd.Index(outcome.causes, name="cause"))

    notes = [_nothing_to_compare(sample, at) for at in causes if not len(scores[at])]
    notes += _unseen_strata(result, kind)
    if kind == "incidence":
        for at in causes:
            notes += small_early_risk_sets(outcome, at, _cells(sample), strata_of(sample))
    if is_plain:
        notes += [note for at in causes for note in _early_events(sample, at)]
    warn_notes(*notes)
    # Every event counts alike in the test of survival, so doubts about causes do not bear on it.
    is_weighted = result.recipe.is_weighted or result.recipe.stage(InverseSampling)
    earlier = result.notes if kind != "survival" or result.n_pooled or is_weighted else ()
    if is_plain:
        table.attrs["notes"] = [
            note.text for note in (*(earlier if result.n_pooled else ()), *notes)
        ]
        return table
    notes += [note for at in causes for note in _few_expected(sample, at)]
    support = (Support("the groups", np.min(s.dof), len(s)) for s in scores if len(s))
    tested = replace(result, sample=_as_tested(result.sample, kind), notes=(*earlier, *notes))
    return tested.with_notes(table, support)


class _Score(NamedTuple):
    """One fit's comparison of the groups, for one cause."""

    value: Array
    covariance: Array
    information: Array  # which is singular in the directions that cannot be tested
    dof: float = np.inf


def _pooled(scores: Sequence[_Score]) -> Estimate:
    """Return the testable directions of a score, pooled by Rubin's rules if there are several."""
    directions = _directions(np.mean([score.information for score in scores], axis=0))
    if not directions.size:
        return _UNTESTABLE[:0]
    values = np.array([score.value for score in scores]) @ directions
    return pool(values, [directions.T @ s.covariance @ directions for s in scores], scores[0].dof)


def _as_tested(sample: Sample, kind: str) -> Sample:
    """For the test of survival, count every event alike, which leaves no cause unknown."""
    if kind != "survival":
        return sample
    cause, causes = np.where(sample.outcome.event, 0, NO_CAUSE), np.array(["any"])
    outcome = replace(sample.outcome, has_causes=False, cause=cause, causes=causes)
    return replace(sample, outcome=outcome)


def _cells(sample: Sample) -> Array:
    """Return a code for each combination of a group and one of the test's strata."""
    return joint_codes(np.column_stack([sample.stratum, strata_of(sample)]))


def _by_counts(result: Result, kind: str, cause: int) -> _Score:
    """Return the log-rank or Gray's score, with its classical covariance."""
    sample = _as_tested(result.sample, kind)
    if kind == "incidence":
        strata = (sample.at(rows) for _, rows in rows_by_stratum(strata_of(sample)))
        parts = [gray(*count_by_group(each, cause)) for each in strata if each.outcome.event.any()]
        score, cov = (np.sum(each, axis=0) for each in zip(*parts, strict=True))
    else:
        score, cov = log_rank(*count_by_group(sample, cause))
    # The scores sum to 0, which the rounding of a large group's variance would hide.
    np.fill_diagonal(cov, 0)
    cov -= np.diag(cov.sum(axis=1))
    return _Score(score, cov, cov)


def _by_influence(result: Result, kind: str, cause: int) -> _Score:
    """Return the score of a Cox model of the groups at no effect, with its robust covariance.

    It is taken as one Newton step, so that the tools for coefficients apply.
    """
    recipe = result.recipe
    if kind == "survival":
        recipe = replace(recipe, stages=tuple(s for s in recipe.stages if "shares" not in s.gives))
    with collect_notes():  # which `fit` has given
        pseudo = _for_test(recipe.pseudo_data(result.sample, result.plugins), kind, cause)
    model, outcome = SubdistributionModel(cause=cause), result.sample.outcome
    score, information, influence = model.start(pseudo).null_score()
    if not (directions := _directions(information)).size:
        return _Score(score, 0 * information, information)
    inverse, zeros = directions @ directions.T, np.zeros(len(score))
    leverage = Leverage(model, pseudo, Solution(None, zeros, unsettled=zeros > 0))
    if recipe.is_refitted:
        units = with_sets_as_units(groups_as_covariates(result.sample)).outcome
        statistic, sample = partial(_refitted, kind, cause), replace(result.sample, outcome=units)
        influence = recipe.deviations(statistic, sample, result.solution, result.n_jobs)
        influence *= outcome.subject_weight().sum()
    else:
        mass = outcome.sum_by_unit(outcome.subject_weight())
        influence -= np.outer(mass / mass.sum(), score)
        if recipe.variance == "small_sample":
            influence = leverage.one_step(influence @ inverse) @ information
        else:
            influence = shared_within_sets(pseudo.cohort, influence)
    dof = leverage.joint_dof(directions.T @ information)
    return _Score(score, influence.T @ influence, information, dof)


def _for_test(pseudo: PseudoData, kind: str, cause: int) -> PseudoData:
    """Return the pseudo-data on which the test's score is that of a Cox model."""
    sample = _as_tested(pseudo.sample, kind)
    if kind == "survival":
        pseudo = replace(pseudo, shares=None)
    if kind == "incidence":
        by_cell = replace(pseudo, sample=with_strata(sample, _cells(sample)))
        pseudo = CompetingEvents(cause, ("stratum",), events_come_first=True).fit(by_cell)
    sample = groups_as_covariates(sample)
    return replace(pseudo, cohort=sample, sample=sample)


def _refitted(kind: str, cause: int, fit: Fit, solution: Solution) -> Any:
    test = SubdistributionModel(cause=cause).start(_for_test(fit.pseudo, kind, cause))
    return test.null_score()[0] / fit.pseudo.cohort.outcome.subject_weight().sum()


def _unseen_strata(result: Result, kind: str) -> list[Note]:
    """Describe strata that are too many for the nuisance and imputation models to have seen."""
    strata = getattr(result.recipe.model, "strata", ())
    seen = {coding.name for coding in result.sample.layout.auxiliaries}
    roles = set(result.plugins) - ({"cause_model"} if kind == "survival" else set())
    text = (
        f"With more than {MAX_STRATA_SEEN} `strata`, the models of what is missing do not see "
        "them. That biases the test if what is missing differs between strata. Describe the "
        "strata in `auxiliary` columns, or merge some."
    )
    is_biased = not seen.issuperset(strata) and (roles or result.n_pooled)
    return [Note("hidden_strata", text)] if is_biased else []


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
    present = np.unique(sample.stratum)
    names = np.array(sample.layout.stratum_names)[present]
    return names, events.sum(axis=0)[present], expected[present]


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
