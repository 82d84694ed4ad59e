"""The counts at the head of a report, and the paragraph for a paper's methods section."""

from collections.abc import Sequence

import numpy as np

from .._checks import listing, series
from .._notes import collect_notes
from ..core._description import (
    Description,
    cause_name,
    count_subjects,
    counted,
    missing_columns,
    subject_noun,
)
from ..core._matched_sets import set_of_unit
from ..core._result import Result
from ..core._sample import Outcome, Sample
from ..core._subjects import Subjects, persons
from ..corrections._nuisance_models import DoublyRobust
from ..inference._fitted_curves import is_classical


def overview(result: Result) -> dict[str, str]:
    """Give each heading's line, which is empty where there is nothing to say."""
    sample, outcome = result.sample, result.sample.outcome
    causes = f" ({_by_cause(outcome)})" if outcome.has_causes else ""
    levels = (f"{c.name}={c.levels[0]}" for c in sample.layout.covariates if c.levels)
    return {
        "Rows": _rows(outcome),
        "Left out": _left_out(sample),
        "Events": f"{outcome.event.sum():,}{causes}",
        "Missing": _missing(result),
        "Noisy": series(result.recipe.noisy_columns.names),
        "Reference": series(levels),
    }


def descriptions(result: Result) -> list[Description]:
    """Describe each part of a fit, in the order of the paragraph."""
    # The steps know what took place, where the stages know only what was asked for.
    with collect_notes():  # which `fit` has given
        pseudo = result.recipe.pseudo_data(result.sample, result.plugins)
        is_pooled = result.n_pooled and not result.recipe.model.stacks_imputations
        model = result.recipe.model.describe(pseudo, None if is_pooled else result.solution)
    refitted, parts = result.recipe.is_refitted, (step.describe() for step in pseudo.steps)
    steps = [p.with_assumption(refitted) if isinstance(p, DoublyRobust) else p for p in parts]
    sample, imputed = result.sample, [result.imputations.describe()] if result.imputations else []
    data = [_cohort(sample), _complete_cases(sample), _weights(sample), *imputed]
    terms = [_transformers(result), _covariates(result)]
    return [*data, model, *terms, *steps, _uncertainty(result, steps)]


def paragraph(parts: Sequence[Description]) -> str:
    """Join the sentences, and end with all that they assume."""
    clauses = (clause for part in parts for clause in part.assumes)
    *first, last = dict.fromkeys(f"that {clause}" for clause in clauses if clause)
    assumed = f"The analysis assumes {'; '.join(first)}; and {last}."
    return " ".join([*(part.text.strip() for part in parts if part.text), assumed])


def _in_clusters(outcome: Outcome) -> str:
    """Count the clusters, if there are any."""
    return f" in {counted(outcome.count_units(), 'cluster')}" if outcome.has_clusters else ""


def _by_cause(outcome: Outcome) -> str:
    """Count the events of each cause. The unknown ones are named however many causes there are."""
    counts = np.bincount(outcome.cause[outcome.cause >= 0], minlength=len(outcome.causes))
    parts = [f"{n:,} of {cause_name(outcome, at)}" for at, n in enumerate(counts[:10])]
    if len(counts) > 10:
        parts.append(f"{counts[10:].sum():,} of other causes")
    if n_unknown := outcome.unknown.sum():
        parts.append(f"{n_unknown:,} of unknown cause")
    return series(parts)


def _incomplete_cases(sample: Sample) -> str:
    """Say which subjects a complete-case method left out; nothing if none or not recorded."""
    if (record := sample.provenance) is None:
        return ""
    noun = "subject" if record.n_subjects < record.n_rows else "observation"
    columns = series(name for name, _ in record.missing)
    further = "further " if record.left_for_cause else ""
    reasons = [
        (record.left_for_cause, noun, "an event of unknown cause"),
        (record.left_for_covariates, further + noun, f"incomplete data on {columns}"),
    ]
    return " and ".join(f"{counted(n, who)} with {why}" for n, who, why in reasons if n)


def _is_uncounted(sample: Sample) -> bool:
    """Tell whether rows were left out by a release that kept no count of them."""
    return sample.provenance is None and sample.row is not None


def _rows(outcome: Outcome) -> str:
    n_rows, n_subjects = len(outcome.time), count_subjects(outcome)
    subjects = f" of {counted(n_subjects, 'subject')}" if n_subjects < n_rows else ""
    return f"{n_rows:,}{subjects}{_in_clusters(outcome)}"


def _left_out(sample: Sample) -> str:
    if _is_uncounted(sample):
        return "some rows, as incomplete or of weight 0; fit again to count them"
    n_absent = sample.provenance.n_absent if sample.provenance else 0
    absent = f"{counted(n_absent, 'row')} of weight 0" if n_absent else ""
    return "; ".join(filter(None, [absent, _incomplete_cases(sample)]))


def _missing(result: Result) -> str:
    """Count the missing causes and covariates, before anything was imputed or left out."""
    sample, record = result.sample, result.sample.provenance
    columns = [*(result.imputations.imputed if result.imputations else [])]
    columns += record.missing if record and not sample.layout.takes_nan else missing_columns(sample)
    n_unknown = record.n_unknown if record else sample.outcome.unknown.sum()
    gaps = [f"the cause of {counted(n_unknown, 'event')}"] if n_unknown else []
    if n_between := sample.outcome.between.sum():
        gaps.append(f"the exact time of {counted(n_between, 'event')}")
    gaps += [f"{name} in {counted(n, 'row')}" for name, n in columns]
    if _incomplete_cases(sample):
        return f"{series(gaps)}, before any rows were left out"
    # An earlier step of a Pipeline may have filled NaN, which the estimator cannot know.
    return series(gaps) or "none among the causes and covariates that the estimator fitted"


def _cohort(sample: Sample) -> Description:
    outcome, noun, subjects = sample.outcome, subject_noun(sample.outcome), Subjects(sample.outcome)
    rows = f" ({len(outcome.time):,} start-stop rows)" if noun == "subject" else ""
    causes = f": {_by_cause(outcome)}" if outcome.has_causes else ""
    text = f"The analysis included {counted(subjects.size, noun)}{rows}{_in_clusters(outcome)}, "
    text += f"with {counted(outcome.event.sum(), 'event')}{causes}."
    if n_between := outcome.between.sum():
        text += f" The time of {counted(n_between, 'event')} was known only to lie between two"
        text += " visits, or before the first (interval censoring)."
    if outcome.dropout_labels:
        text += f" Follow-up that ended in {listing(outcome.dropout_labels)} was censored."
    if n_several := np.count_nonzero(subjects.n_events > 1):
        text += f" There were recurrent events in {counted(n_several, noun)}."
    if n_late := np.count_nonzero(subjects.entry > 0):
        # Clusters whose rows follow one another may be persons, whose entry was not delayed.
        is_delayed = len(np.unique(persons(outcome))) == subjects.size
        text += f" Time at risk began after time 0 for {counted(n_late, noun)}"
        text += " (delayed entry)." if is_delayed else "."
    return Description(text=text)


def _complete_cases(sample: Sample) -> Description:
    if _is_uncounted(sample):
        return Description(text="Other rows were left out, as incomplete or of weight 0.")
    if not (left_out := _incomplete_cases(sample)) or not (record := sample.provenance):
        return Description()
    text = f"This was a complete-case analysis: of {record.n_subjects:,} in all, "
    text += f"it left out {left_out}."
    if record.left_for_cause:
        text += " Leaving out events biases the estimates in general."
    unrelated = "having complete covariates is unrelated to the outcome, given the covariates"
    return Description("complete cases", text, [unrelated] if record.left_for_covariates else [])


def _weights(sample: Sample) -> Description:
    record, outcome = sample.provenance, sample.outcome
    if record is None:
        ways = ["unequal weights"] if np.ptp(outcome.weight) > 1e-12 else []
    else:
        ways = ["the sampling weights that were supplied"] if record.is_weighted else []
        ways += ["the inverse of the cluster's size"] if record.equal_clusters else []
    text = f"These counts are unweighted, but the fit was weighted by {' times '.join(ways)}."
    return Description("weights", text) if ways else Description()


def _transformers(result: Result) -> Description:
    steps = result.predictor.all_steps
    names = series(type(step).__name__ for step in steps)
    fixed = ", which the standard errors take as fixed" * result.has_inference
    text = f"The columns first passed through {names}{fixed}."
    return Description(text=text if steps else "")


def _covariates(result: Result) -> Description:
    """Name the columns that have an effect, cause by cause if those differ."""
    layout, effects = result.sample.layout, result.effects
    terms, lists = np.array(layout.terms, dtype=object), list[list[str]]()
    for free in effects.free:
        # A term with no coefficient at all has an effect that varies with time.
        used = ~np.isin(at := np.arange(len(terms)), effects.term) | np.isin(at, effects.term[free])
        lists.append([])
        for coding, span in layout.covariate_terms():
            lists[-1].extend([coding.name] if used[span].all() else terms[span][used[span]])
    if all(columns == lists[0] for columns in lists):
        verb = "covariate was" if len(lists[0]) == 1 else "covariates were"
        return Description(text=f"The {verb} {series(lists[0])}." if lists[0] else "")
    names = (cause_name(result.sample.outcome, cause) for cause in effects.causes)
    pairs = zip(names, lists, strict=True)
    each = (f"for {name}, {series(columns) or 'none'}" for name, columns in pairs)
    return Description(text=f"The covariates were: {'; '.join(each)}.")


def _uncertainty(result: Result, steps: Sequence[Description]) -> Description:
    """Say how the plug-ins were fitted, and what the standard errors and intervals are."""
    recipe, outcome = result.recipe, result.sample.outcome
    unit = "cluster" if outcome.has_clusters else subject_noun(outcome)
    if result.solution.coef.size and set_of_unit(result.sample) is not None:
        unit = "matched set"
    independent = [f"{unit}s are independent"]
    plugins, text = [fit for step in steps for fit in step.plugins], ""
    if folds := [len(fit.models) for fit in plugins if fit.task.fold is not None]:
        text = f"The nuisance models were cross-fitted in {max(folds)} folds. "
    if not result.has_inference:
        return Description("no standard errors", text, independent)
    se = result.estimate.se[result.effects.free.ravel()]
    if se.size and np.isnan(se).all():
        text += "No standard errors could be computed."
        return Description("no standard errors", text, independent)

    variance, classical = recipe.variance, is_classical(result, "incidence")
    one_step = f"a one-step jackknife over {unit}s (Mancl and DeRouen, 2001)"
    refits = f"{recipe.n_resamples:,} refits with a random weight for each {unit}"
    label, source = {
        "sandwich": ("robust", f"the robust sandwich estimator, with the {unit} as the unit"),
        "small_sample": ("small-sample", f"the sandwich estimator, with {one_step}"),
        "jackknife": ("jackknife", f"the jackknife, which left out each {unit} in turn"),
        "perturbation": ("perturbation", refits),
        "model": ("model-based", "the inverse of the information"),
    }["sandwich" if classical else variance]
    if classical and outcome.is_single:
        label, source = "Greenwood's", "Greenwood's formula"
    within = " within an imputation" if result.n_pooled else ""
    text += f"Standard errors{within} came from {source}"
    if plugins and all(
        not fit.is_fixed and (fit.is_differentiable or recipe.is_refitted) for fit in plugins
    ):
        text += ", and allow for the estimation of the nuisance models"
    if result.n_pooled:
        reference = "t, with degrees of freedom for imputed data (Barnard and Rubin, 1999)"
    elif variance == "model" or classical:
        reference = "the normal distribution"
    else:
        reference = "t, with degrees of freedom based on leverage (Bell and McCaffrey, 2002)"
    text += f". Intervals refer to {reference}."
    return Description(f"{label} standard errors", text, independent)
