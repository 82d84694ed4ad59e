"""Data on which a correction for noise misleads. Checks raise; the others return notes."""

import numpy as np
from scipy import stats

from ..._checks import listing
from ..._notes import Note
from ..._types import Array
from ...core._estimability import FEW_UNITS, clear_means, depends_on_outcome
from ...core._sample import Outcome
from ...solvers._linalg import whitening
from ._problem import NoisyProblem, NoisySolution


def check_entries_are_modelled(outcome: Outcome, what: str) -> None:
    """Refuse other causes, of which rows die before entry too, and starts that are not entries."""
    if not outcome.take(outcome.weight > 0).is_single:
        raise ValueError(
            f"{what} needs the chance of surviving every cause until entry, but `y` has several or "
            "unknown causes, and this model fits one. Use the coefficients of method='corrected'."
        )
    if np.bincount(outcome.subject[outcome.weight > 0]).max() > 1:
        raise ValueError(
            f"{what} needs one row a subject, with covariates that hold from time 0, but `y` has "
            "start-stop rows. Use the coefficients and curves of method='corrected'."
        )


def doubtful_noise(fit: NoisyProblem) -> list[Note]:
    """Describe replicates or exact values that contradict the error model, or are too few."""
    design, outcome = fit.design, fit.sample.outcome
    if design.model is None or not design.corrects:
        return []
    values, sources, _ = design.parts(fit.sample)
    problems = [
        f"{text}. The correction assumes errors of mean 0 and one size, independent of the true "
        "value, and is biased. Put the columns on one scale first, or, with a validation sample, "
        "use AuxiliaryCox or TwoPhaseCox."
        for text, contrast in design.model._contrasts(design.columns, values, sources).items()
        if _clearly_off(contrast, outcome)
    ]
    flags = [name for name, x in zip(design.columns.names, values.T, strict=True) if _is_binary(x)]
    if flags:
        problems.append(
            f"{listing(flags)} has two values only, so its error is not an added normal one, and "
            "the correction is biased. For misclassification, use AuxiliaryCox."
        )
    notes = [Note("contradicted_noise", text) for text in problems]
    for name, columns in zip(design.columns.names, design.columns.split(sources), strict=True):
        shown = (~np.isnan(columns)).sum(axis=1) > design.columns.are_derived
        if columns.size and outcome.count_units(shown) < min(2 * FEW_UNITS, outcome.count_units()):
            text = (
                f"The error of {name!r} is estimated from only {outcome.count_units(shown)} "
                f"{outcome.unit_name}s, so standard errors tend to be too small. Try a range of "
                "values in KnownNoise."
            )
            notes.append(Note("few_replicates", text, about="errors"))
    return notes


def misshapen_errors(fit: NoisyProblem, coef: Array) -> list[Note]:
    """Describe errors that are copies, or clearly not normal where the effect makes that matter."""
    design, outcome, problems = fit.design, fit.sample.outcome, list[str]()
    if design.model is None or not design.corrects:
        return []
    errors = design.model._errors(design.columns, *design.parts(fit.sample)[:2])
    sizes = np.abs(coef[fit.noise.columns]) * np.sqrt(np.diag(fit.noise.cov))
    for name, (error, level), size in zip(design.columns.names, errors, sizes, strict=False):
        seen = ~np.isnan(error)
        distinct, counts = np.unique(np.abs(error[seen]), return_counts=True)
        if distinct[0] == 0 and counts[0] > 3 * counts[1:].max(initial=0) + 0.02 * seen.sum() + 3:
            problems.append(
                f"In {counts[0]} rows, two measurements of {name!r} are exactly equal. If one was "
                "copied from the other, the noise is underestimated: leave NaN there instead."
            )
        elif size > 0.15:
            weight = outcome.subject_weight()[seen]
            square = error**2 / np.average(error[seen] ** 2, weights=weight)
            excess = np.average(square[seen] ** 2, weights=weight) - 3
            centred = level - np.average(level[seen], weights=weight)
            has_tails = excess > max(1, 5 * np.sqrt(24 / outcome.count_units(seen)))
            if has_tails or _clearly_off((square - 1) * centred, outcome):
                problems.append(
                    f"The errors of {name!r} have long tails, are skewed, or grow with its level. "
                    "The correction assumes normal errors of one size, and is biased. Check for "
                    "outliers, or take logarithms; method='calibration' is less sensitive."
                )
    return [Note("misshapen_errors", text) for text in problems]


def _is_binary(values: Array) -> bool:
    return len(np.unique(values[:64])) <= 2 and len(np.unique(values)) == 2


def _clearly_off(contrast: Array, outcome: Outcome) -> bool:
    """Tell whether a mean is far from 0, both in its standard errors and for its spread."""
    weight, values = outcome.subject_weight() * ~np.isnan(contrast), np.nan_to_num(contrast)
    if not weight @ values**2 > 0:
        return False
    terms = weight * values / np.sqrt(weight.sum() * (weight @ values**2))
    return bool(clear_means(outcome.sum_by_unit(terms[:, None]), 0.1)[0])


def uneven_precision(fit: NoisyProblem) -> list[Note]:
    """Describe a calibration whose rows were measured better or worse by their outcome."""
    noise = fit.noise
    if fit.design.method != "calibration" or len(noise.overlap) == 1:
        return []
    error = np.trace(noise.by_pattern, axis1=1, axis2=2)[noise.pattern]
    exact = np.delete(fit.rows.columns, noise.columns, axis=1)
    text = (
        "How often or how exactly a row was measured clearly depends on its outcome, which biases "
        "method='calibration'. Use method='corrected'."
    )
    is_dependent = depends_on_outcome(fit.sample, error, exact)
    return [Note("outcome_dependent_precision", text)] if is_dependent else []


def dependent_entry(fit: NoisyProblem, solution: NoisySolution) -> list[Note]:
    """Describe entry times that contradict the corrected fit, by Hausman's test at 0.001.

    That test misses most dependence that matters, so also describe a bias that it leaves open.
    """
    if (first := solution.first) is None or first.influence is None or solution.influence is None:
        return []
    notes, sample, method = [], fit.sample, fit.design.method
    if method == "profile" or sample.layout.free_terms.all():
        influence, gap = solution.influence - first.influence, solution.coef - first.coef
        distance = gap @ whitening(influence.T @ influence)
        se, terms = np.linalg.norm(solution.influence, axis=0), np.array(sample.layout.terms)
        moved = np.abs(gap) > 0.5 * se
        room = (np.abs(gap) + 2 * np.linalg.norm(influence, axis=0)) / np.where(se > 0, se, np.inf)
        # Hotelling's degrees of freedom, since the covariance comes from the same units.
        size, n_units = len(distance), sample.outcome.count_units()
        statistic = distance @ distance * (n_units - size) / (n_units * max(size, 1))
        if moved.any() and stats.f.sf(statistic, size, n_units - size) < 1e-3:
            text = (
                "The entry times contradict the follow-up on the effect of "
                f"{listing(terms[moved])}. method={method!r} assumes that "
                "entry is independent of the covariates, and is biased otherwise or by much noise. "
                "Use method='corrected'."
            )
            notes.append(Note("dependent_entry", text, subject=text))
        elif (room > 1).any():
            text = (
                f"method={method!r} assumes that entry is independent of the covariates. The data "
                f"cannot confirm that: they leave room for a bias of {room.max():.1f} standard "
                f"errors in the effect of {listing(terms[[room.argmax()]])}. Unless the study's "
                "design assures it, report method='corrected'."
            )
            subject = terms[room.argmax()]
            notes.append(Note("unconfirmed_entry", text, about="errors", subject=subject))
    sizes = np.bincount(sample.stratum)
    if len(sizes) > 1 and (typical := sizes @ sizes / sizes.sum()) < 5 * FEW_UNITS:
        text = (
            f"The strata hold only about {typical:.0f} rows each, too few for "
            f"their entry distributions, which biases method={method!r}. Use method='corrected'."
        )
        notes.append(Note("small_entry_strata", text))
    return notes


def is_heavily_truncated(fit: NoisyProblem, coef: Array) -> bool:
    """Tell whether inverse chances of surviving to entry are heavy-tailed.

    Samples without a large one are the worst, so this looks at what rows could have had.
    """
    hazard = fit.entries.before.while_at_risk(fit.at(coef).cox.hazard_jump)
    return bool(np.quantile(hazard, 0.99) * np.exp(np.quantile(fit.calibrated @ coef, 0.9)) > 3)


def heavy_truncation(fit: NoisyProblem, solution: NoisySolution) -> list[Note]:
    """Describe heavy-tailed weights under method='augmented'."""
    text = (
        "Rows at high risk had almost no chance to live to the later entry times. The weights of "
        "method='augmented' are then heavy-tailed, and its estimates unstable. Its intervals "
        "allow for that only roughly. Use method='profile'."
    )
    is_weighted = fit.design.method == "augmented" and solution.first is not None
    is_heavy = is_weighted and is_heavily_truncated(fit, solution.coef)
    return [Note("heavy_truncation", text)] if is_heavy else []
