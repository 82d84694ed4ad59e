"""Data on which a correction for noise misleads. Checks raise; the others return texts, if any."""

import numpy as np
from scipy import stats

from .._checks import listing
from .._types import Array
from ..data._outcome import Outcome
from ..solvers._augmented import EntryDistribution
from ..solvers._linalg import whitening
from ._noise_fit import NoisyFit, NoisySolution
from ._support import FEW_UNITS, clear_means, depends_on_outcome


def check_one_row_each(outcome: Outcome, what: str) -> None:
    """Refuse start-stop rows, whose starts are not entries."""
    if np.bincount(outcome.subject[outcome.weight > 0]).max() > 1:
        raise ValueError(
            f"{what} needs one row a subject, with covariates that hold from time 0, but `y` has "
            "start-stop rows. Use the coefficients and curves of method='corrected'."
        )


def doubtful_noise(fit: NoisyFit) -> list[str]:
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
    flags = [
        name for name, own in zip(design.columns.names, values.T, strict=True) if _is_flag(own)
    ]
    if flags:
        problems.append(
            f"{listing(flags)} has two values only, so its error is not an added normal one, and "
            "the correction is biased. For misclassification, use AuxiliaryCox."
        )
    for name, own in zip(design.columns.names, design.columns.split(sources), strict=True):
        shown = (~np.isnan(own)).sum(axis=1) > design.columns.are_derived
        if own.size and outcome.count_units(shown) < min(2 * FEW_UNITS, outcome.count_units()):
            problems.append(
                f"The error of {name!r} is estimated from only {outcome.count_units(shown)} "
                f"{outcome.unit_name}s, so standard errors tend to be too small. Try a range of "
                "values in KnownNoise."
            )
    return problems


def _is_flag(values: Array) -> bool:
    return len(np.unique(values[:64])) <= 2 and len(np.unique(values)) == 2


def _clearly_off(contrast: Array, outcome: Outcome) -> bool:
    """Tell whether a mean is far from 0, both in its standard errors and for its spread."""
    weight, values = outcome.subject_weight() * ~np.isnan(contrast), np.nan_to_num(contrast)
    if not weight @ values**2 > 0:
        return False
    terms = weight * values / np.sqrt(weight.sum() * (weight @ values**2))
    return bool(clear_means(outcome.sum_by_unit(terms[:, None]), 0.1)[0])


def uneven_precision(fit: NoisyFit) -> list[str]:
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
    return [text] if depends_on_outcome(fit.sample, error, exact) else []


def dependent_entry(fit: NoisyFit, solution: NoisySolution) -> list[str]:
    """Describe entry times that contradict the corrected fit, by Hausman's test at 0.001."""
    if (first := solution.first) is None or first.influence is None or solution.influence is None:
        return []
    problems = []
    if fit.sample.layout.free_terms.all():
        influence = solution.influence - first.influence
        distance = (solution.coef - first.coef) @ whitening(influence.T @ influence)
        moved = np.abs(solution.coef - first.coef) > 0.5 * np.linalg.norm(
            solution.influence, axis=0
        )
        if moved.any() and stats.chi2.sf(distance @ distance, len(distance)) < 1e-3:
            problems.append(
                "The entry times contradict the follow-up on the effect of "
                f"{listing(np.array(fit.sample.layout.terms)[moved])}. method='augmented' assumes "
                "that entry is independent of the covariates, and is biased otherwise or by much "
                "noise. Use method='corrected'."
            )
    size = np.bincount(fit.sample.stratum)
    if len(size) > 1 and size @ size / size.sum() < 5 * FEW_UNITS:
        problems.append(
            f"The strata hold only about {size @ size / size.sum():.0f} rows each, too few for "
            "their entry distributions, which biases method='augmented'. Use method='corrected'."
        )
    return problems + heavy_entries(EntryDistribution(fit.entries, fit.at(first.coef)))


def heavy_entries(distribution: EntryDistribution) -> list[str]:
    """Describe an entry distribution that rests on a few unlikely survivors."""
    entries = distribution.entries
    total = np.bincount(entries.stratum, entries.weight)[entries.stratum]
    mass = distribution.mass * total / entries.weight.sum()
    plain = entries.weight / entries.weight.sum()
    effective = 1 / (mass @ mass)
    text = (
        "A few rows entered so late for their risk that they decide the entry distribution: the "
        f"{len(mass)} rows count as {effective:.0f}. That distribution, and method='augmented', "
        "are then unreliable, with intervals that are too narrow. Use method='corrected'."
    )
    return [text] if effective < 0.1 / (plain @ plain) else []
