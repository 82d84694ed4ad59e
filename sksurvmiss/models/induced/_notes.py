"""What the smoothers of an induced-risk fit did, and what in that deserves doubt."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import stats

from ..._checks import listing
from ..._meta import unwrap
from ..._notes import Note
from ..._types import Array
from ...core._pseudo_data import PseudoData
from ...core._sample import Sample
from ...nuisance._plugins import REDUCTIONS
from ...nuisance._smoother import looks_discrete, rule_of_thumb
from ..cox._model import CoxFit, CoxModel
from ._fit import InducedFit, Stratum

_MANY_EMPTY = 0.1
_FEW_VALIDATED = 20
# Beyond these, simulated biases reached half a standard error. Each stratum brings its own bias, so
# the first is of their number, times the share not validated, over the root of the validated rows.
_MANY_STRATA, _SKEWED = 0.15, 2.0
# A window this wide, in standard deviations, flattens a normal column's effect by a tenth.
_WIDE = {"epanechnikov": 0.75, "gaussian": 0.33}


def validation_table(fit: InducedFit | CoxFit) -> pd.DataFrame:
    """Describe each stratum that was smoothed."""
    rows, layout = {}, fit.sample.layout
    for stratum in fit.strata if isinstance(fit, InducedFit) else ():
        if (placement := stratum.placement) and (windows := stratum.problem.windows):
            rows[layout.stratum_names[stratum.code] or "all"] = (
                len(stratum.rows),
                len(windows.rows),
                unwrap(placement.fitted)[1].bandwidth_.max(),
                round(windows.n_needed),
                windows.n_empty / max(windows.n_needed, 1),
                windows.is_exact,
            )
    columns = ["n_rows", "n_validated", "bandwidth", "n_windows", "empty_fraction", "exact"]
    return pd.DataFrame.from_dict(rows, orient="index", columns=columns)


def empty_fraction(table: pd.DataFrame) -> float:
    """Pool the strata's shares of empty windows."""
    return float(table["empty_fraction"] @ table["n_windows"] / max(table["n_windows"].sum(), 1))


def sparse_windows(table: pd.DataFrame) -> list[Note]:
    """Describe windows that hold too few validated rows."""
    problems, n_validated = [], table["n_validated"].sum()
    lacking = 1 - n_validated / max(table["n_rows"].sum(), 1)
    if (fraction := empty_fraction(table)) > _MANY_EMPTY:
        problems.append(
            f"{fraction:.0%} of the windows held no validated row at risk, and borrowed the "
            "nearest. That adds noise, which pulls effects towards 0. Raise the bandwidth of "
            "`smoother`, or narrow down `condition_on`."
        )
    if (few := table["n_validated"] < _FEW_VALIDATED).any():
        problems.append(
            f"Fewer than {_FEW_VALIDATED} rows are validated in {listing(table.index[few])}, too "
            "few to smooth. Effects may be pulled towards 0, with standard errors too small. Merge "
            "strata, or use method='complete_case'."
        )
    elif len(table) > 1 and len(table) * lacking > _MANY_STRATA * np.sqrt(n_validated):
        problems.append(
            f"Each of the {len(table)} strata is smoothed alone, so their small biases add up. "
            "With a noisy auxiliary, effects may be off by over half a standard error. Merge "
            "strata, or use TwoPhaseCox."
        )
    return [Note("sparse_windows", text) for text in problems]


def skewed_auxiliaries(fit: InducedFit) -> list[Note]:
    """Describe the columns for which a widened default window does not balance the two biases."""
    smoothers = (unwrap(s.placement.fitted)[1] for s in fit.strata if s.placement)
    if all(smoother.bandwidth == "liu" for smoother in smoothers):
        return []
    values, codings = fit.sample.auxiliaries, fit.sample.layout.auxiliaries
    names = np.array([term for coding in codings for term in coding.terms])
    smooth = ~looks_discrete(values, len(values))
    names = names[smooth][np.abs(stats.skew(values[:, smooth])) > _SKEWED]
    text = (
        f"The auxiliary {listing(names)} is very skewed, which the default bandwidth does not "
        "allow for. Effects may be off by over half a standard error. Transform it, as by a "
        "logarithm."
    )
    return [Note("skewed_auxiliary", text, subject=listing(names))] if len(names) else []


def wide_windows(strata: list[Stratum]) -> list[Note]:
    """Describe a bandwidth so far above the paper's rule that it flattens the induced risk."""
    for placement in (stratum.placement for stratum in strata if stratum.placement):
        final = unwrap(placement.fitted)[1]
        widest, n_continuous = final.bandwidth_.max(), int(np.count_nonzero(final.bandwidth_))
        rule = rule_of_thumb("liu", final.kernel, len(placement.records), n_continuous)
        if widest > max(_WIDE[final.kernel], 1.01 * rule):
            text = (
                f"The bandwidth of `smoother`, {widest:.2g}, flattens the induced risk, which "
                "inflates the effects of the partly measured covariates. The intervals do not "
                f"allow for this bias. The paper's rule, bandwidth='liu', gives {rule:.2g}."
            )
            return [Note("wide_windows", text, about="errors")]
    return []


def unmatched_rows(strata: list[Stratum]) -> list[Note]:
    """Describe rows whose discrete columns match those of no validated row."""
    count = 0
    for stratum in strata:
        if stratum.placement:
            group = stratum.placement.points.group
            count += int(np.count_nonzero(~np.isin(group, group[stratum.problem.validated])))
    text = (
        f"{count} rows match no validated row on the smoother's discrete columns, so they borrow "
        "from an unrelated level. Merge rare levels, or narrow down `condition_on`."
    )
    return [Note("unmatched_rows", text)] if count else []


def opaque_steps(strata: list[Stratum]) -> list[Note]:
    """Describe a smoother whose derivative is not known."""
    text = (
        "The standard errors are NaN: a step of `smoother` may read the response, and no formula "
        "covers it. Use LinearIndex, variance='jackknife' or a bootstrap."
    )
    is_opaque = any(s.placement and s.placement.moves is None for s in strata)
    return [Note("no_variance_formula", text, about="formula")] if is_opaque else []


def unseen_selection(
    fit: InducedFit, cause: int, term: Array, conditioned: Array, coef: Array, se: Array
) -> list[Note]:
    """Describe effects that selection biases by half a standard error. `term` gives their columns.

    Those at high risk leave first, so among the rest the hidden covariate comes to depend on every
    covariate that has an effect. A smoother that does not see such a covariate misses that, as does
    any index but that of `slopes_at_risk`, and what the smoother leaves unexplained then acts as a
    frailty. To first order, that damps an effect by the frailty's variance times the cumulative
    hazard at which events happen. Each competing cause adds a like term.
    """
    unseen = np.zeros(len(coef), dtype=bool)
    for stratum in fit.strata:
        if stratum.placement:
            steps = unwrap(stratum.placement.fitted)[0]
            reductions = (step for step in steps if isinstance(step, REDUCTIONS))
            has_reduction = not all(getattr(step, "_is_imposed", False) for step in reductions)
            seen = stratum.terms[~stratum.problem.hidden]
            unseen[seen] |= has_reduction | ~conditioned[term[seen]]
    if not (unseen := unseen & fit.sample.layout.free_terms).any():
        return []
    damping, frailty, outcome = 0.0, 0.0, fit.sample.outcome
    for stratum in (s for s in fit.strata if s.placement):
        problem, subject = stratum.problem, outcome.subject[stratum.rows]
        point = problem.at((coef * fit.scale)[stratum.terms])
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
    return [Note("unseen_selection", text, subject=text)]


def _by_other_causes(fit: InducedFit, cause: int, coef: Array) -> Array:
    """Return each column's bias per unit of frailty variance, by fits to the validation set."""
    cohort, total = fit.pseudo.cohort, np.zeros(fit.pseudo.cohort.covariates.shape[1])
    if len(cohort.outcome.causes) == 1:
        return total
    known = replace(cohort.measured(), layout=replace(cohort.layout, omitted=()))
    outcome, events = known.outcome, known.outcome.cause == cause
    hidden_risk = _hidden_log_risk(fit.sample, coef)
    if not (events.any() and hidden_risk.any()):
        return total
    for other in np.setdiff1d(outcome.cause[outcome.event], cause):
        plain = CoxModel(alpha=1e-9).start(PseudoData.of(known.only_cause(other)))
        if (solution := plain.solve(with_influence=False)).failures:
            continue
        score = plain.partial_scores(solution)[0]
        rows = score.sample.outcome
        hazard = np.bincount(rows.subject, score.expected / rows.weight)[outcome.subject[events]]
        slope = hidden_risk @ _hidden_log_risk(cohort, solution.coef) / (hidden_risk @ hidden_risk)
        total += slope * np.average(hazard, weights=outcome.weight[events]) * solution.coef
    return total


def _hidden_log_risk(sample: Sample, coef: Array) -> Array:
    """Return the validated rows' log risk from the partly measured columns, centred."""
    hidden = np.isnan(sample.covariates).any(axis=0)
    log_risk = sample.measured().covariates[:, hidden] @ coef[hidden]
    return log_risk - log_risk.mean()
