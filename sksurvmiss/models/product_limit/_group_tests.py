"""The scores that compare groups: the log-rank test's, and that of Gray (1988)."""

from dataclasses import replace

import numpy as np

from ..._types import Array
from ...core._sample import Sample
from ...inputs._coding import Coding
from ...solvers._risk_sets import RiskSets, running_total


def groups_as_covariates(sample: Sample) -> Sample:
    """Turn the groups into dummies, and take the test's strata for the sample's.

    Either score is then a stratified Cox model's, at coefficients of 0.
    """
    names, stratum = (
        sample.layout.stratum_names[1 : sample.layout.n_known_strata],
        strata_of(sample),
    )
    dummies = (sample.stratum[:, None] == np.arange(1, len(names) + 1)) * 1.0
    layout = replace(sample.layout, covariates=tuple(map(Coding, names)))
    return with_strata(replace(sample, layout=layout, covariates=dummies), stratum)


def strata_of(sample: Sample) -> Array:
    """Return the stratum within which a test compares each row."""
    return 0 * sample.stratum if sample.test_stratum is None else sample.test_stratum


def with_strata(sample: Sample, stratum: Array) -> Sample:
    """Give the rows these strata, as if from one column that is named "stratum"."""
    levels = np.arange(stratum.max() + 1)
    strata = (Coding("stratum", tuple(levels.tolist())),)
    layout = replace(sample.layout, strata=strata, stratum_levels=levels[:, None], weighted_by=())
    return replace(sample, layout=layout, stratum=stratum)


def count_by_group(sample: Sample, cause: int) -> tuple[Array, Array, Array]:
    """Count those at risk, the cause's events and the others', in shape (event times, groups).

    The event times are those of each of the test's strata in turn.
    """
    outcome, event = sample.outcome, sample.outcome.event
    sets = RiskSets.build(outcome.time, event, outcome.entry, strata_of(sample))
    member = (sample.stratum[:, None] == np.arange(sample.layout.n_known_strata)) * 1.0
    has_cause = outcome.cause[event] == cause
    events, others = (sets.at_event(mark * 1.0, member[event]) for mark in (has_cause, ~has_cause))
    return sets.at_risk(np.ones(len(member)), member), events, others


def log_rank(at_risk: Array, events: Array, others: Array) -> tuple[Array, Array]:
    """Return the observed less the expected events, and their hypergeometric covariance."""
    total, n_events = at_risk.sum(axis=1), events.sum(axis=1)
    part, spread = at_risk / total[:, None], n_events * _over(total - n_events, total - 1)
    return events.sum(axis=0) - n_events @ part, np.diag(spread @ part) - (part.T * spread) @ part


def gray(at_risk: Array, events: Array, others: Array) -> tuple[Array, Array]:
    """Return Gray's scores, and their covariance if all groups have the same incidence."""
    after = np.cumprod(1 - _over(events + others, at_risk), axis=0)
    before = np.vstack([np.ones_like(after[:1]), after[:-1]])
    incidence = running_total(before * _over(events, at_risk))[:-1]
    followed, n_events = _over(at_risk, before), events.sum(axis=1)
    # The subdistribution's risk sets keep those who had a competing event.
    risk_set, total = followed * (1 - incidence), followed.sum(axis=1)
    score = events.sum(axis=0) - n_events @ _over(risk_set, risk_set.sum(axis=1, keepdims=True))

    jump = _over(n_events, total)  # of the common incidence
    free = 1 - running_total(jump)
    cov = np.zeros((len(score),) * 2)
    for at, (size, was_alive, alive) in enumerate(zip(at_risk.T, before.T, after.T, strict=True)):
        # A group's jump moves the scores at once, and through the risk sets of all later times.
        now = followed[:, [at]] * ((np.arange(len(score)) == at) - _over(followed, total[:, None]))
        later = running_total((now * _over(jump, free[:-1])[:, None])[:0:-1])[::-1]
        ratio = _over(free[1:], alive)[:, None]
        ties = 1 - _over(n_events - 1, total * was_alive - 1) * (n_events > 1)
        of_cause = now + (1 - ratio) * later, ties * _over(was_alive * jump, size)
        ties = 1 - _over(others[:, at] - 1, size - 1)
        competing = ratio * later, ties * others[:, at] * _over(was_alive, size) ** 2
        cov += sum((effect.T * variance) @ effect for effect, variance in (of_cause, competing))
    return score, cov


def _over(top: Array, bottom: Array) -> Array:
    """Divide, with 0 where nobody is left."""
    return top / np.where(bottom != 0, bottom, np.inf)
