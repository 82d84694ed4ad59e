"""The bias in complete covariates' effects when the smoother cannot see those covariates.

Those at high risk leave first, so among the rest the hidden covariate comes to depend on every
covariate that has an effect. A smoother that does not see such a covariate misses that, as does any
index but that of `_risk_index`, and what the smoother leaves unexplained then acts as a frailty. To
first order, that damps an effect by the frailty's variance times the cumulative hazard at which
events happen. Each competing cause adds a like term.
"""

from dataclasses import replace

import numpy as np

from ..._checks import listing
from ..._meta import unwrap
from ..._notes import Note
from ..._types import Array
from ...data._pseudo import PseudoData
from ...data._sample import Sample
from ...nuisance._plugins import REDUCTIONS
from ..cox._model import CoxModel
from ._fit import InducedFit


def unseen_selection(
    fit: InducedFit, cause: int, term: Array, conditioned: Array, coef: Array, se: Array
) -> list[Note]:
    """Describe the effects that are off by half a standard error. `term` is each one's column."""
    unseen = np.zeros(len(coef), dtype=bool)
    for stratum in fit.strata:
        if stratum.placement:
            steps = unwrap(stratum.placement.fitted)[0]
            reductions = (own for own in steps if isinstance(own, REDUCTIONS))
            has_reduction = not all(getattr(own, "_is_imposed", False) for own in reductions)
            seen = stratum.terms[~stratum.problem.hidden]
            unseen[seen] |= has_reduction | ~conditioned[term[seen]]
    if not (unseen := unseen & fit.sample.layout.free_terms).any():
        return []
    damping, frailty, outcome = 0.0, 0.0, fit.sample.outcome
    for stratum in (own for own in fit.strata if own.placement):
        problem = stratum.problem
        point, subject = (
            problem.at((coef * fit.scale)[stratum.terms]),
            outcome.subject[stratum.rows],
        )
        hazard = np.bincount(subject, point.expected / problem.weight)[subject]
        mass = problem.event_mass * ~problem.validated / outcome.weight[outcome.event].sum()
        mass *= point.frailty_variance()
        damping, frailty = damping + mass @ hazard, frailty + mass.sum()
    by_others = frailty * _by_other_causes(fit, cause, coef)[term]
    bias = np.abs(damping * coef + by_others)
    if not (damped := unseen & (bias > 0.5 * se)).any():
        return []
    how = f"too small by about {damping / (1 + damping):.0%}"
    if (np.abs(by_others) > 0.25 * bias)[damped].any():
        how = f"off by up to {bias[damped].max():.2g} through the competing causes"
    text = (
        f"The effect of {listing(np.array(fit.sample.layout.terms)[damped])} may be {how}, which "
        "its interval does not allow for. Events are common and the auxiliaries leave much of the "
        "hidden risk unexplained, so the smoother must see that column. Put it in `condition_on` "
        "and use smoother=KernelRegressor(bandwidth='liu'), or use TwoPhaseCox."
    )
    return [Note(text)]


def _by_other_causes(fit: InducedFit, cause: int, coef: Array) -> Array:
    """Return each column's bias per unit of frailty variance, by fits to the validation set."""
    cohort, total = fit.pseudo.cohort, np.zeros(fit.pseudo.cohort.covariates.shape[1])
    if len(cohort.outcome.causes) == 1:
        return total
    known = replace(cohort.measured(), layout=replace(cohort.layout, omitted=()))
    outcome, is_own = known.outcome, known.outcome.cause == cause
    hidden_risk = _hidden_log_risk(fit.sample, coef)
    if not (is_own.any() and hidden_risk.any()):
        return total
    for other in np.setdiff1d(outcome.cause[outcome.event], cause):
        plain = CoxModel(alpha=1e-9).start(PseudoData.of(known.only_cause(other)))
        if (solution := plain.solve(with_influence=False)).failures:
            continue
        score = plain.partial_scores(solution)[0]
        rows = score.sample.outcome
        hazard = np.bincount(rows.subject, score.expected / rows.weight)[outcome.subject[is_own]]
        slope = hidden_risk @ _hidden_log_risk(cohort, solution.coef) / (hidden_risk @ hidden_risk)
        total += slope * np.average(hazard, weights=outcome.weight[is_own]) * solution.coef
    return total


def _hidden_log_risk(sample: Sample, coef: Array) -> Array:
    """Return the validated rows' log risk from the partly measured columns, centred."""
    hidden = np.isnan(sample.covariates).any(axis=0)
    log_risk = sample.measured().covariates[:, hidden] @ coef[hidden]
    return log_risk - log_risk.mean()
