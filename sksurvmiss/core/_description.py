"""What a step or a model says of itself in a report, and the sentences that they share."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .._checks import plain, series
from ._sample import Outcome, Sample
from ._subjects import Subjects


@dataclass(frozen=True)
class Description:
    """What took place in one part of a fit. An empty one says that nothing did.

    `text` cites a work as "(Cox, 1972)", by its key in `reporting/_references`.
    """

    label: str = ""  # a few words for the overview
    text: str = ""  # whole sentences, for a methods section
    assumes: Sequence[str] = ()  # clauses that can follow "assumes that"
    plugins: Sequence[Any] = ()  # the `Probabilities` and `Means` that it fitted


def counted(number: Any, noun: str) -> str:
    """Put a number before its noun."""
    return f"{number:,} {noun}{'s' * int(number != 1)}"


def count_subjects(outcome: Outcome) -> int:
    """Count the subjects that have a row."""
    return int(np.count_nonzero(np.bincount(outcome.subject)))


def subject_noun(outcome: Outcome) -> str:
    """Name what is counted. Unless `subject` ties rows together, a row need not be a person."""
    return "subject" if count_subjects(outcome) < len(outcome.time) else "observation"


def cause_name(outcome: Outcome, cause: int | np.integer) -> str:
    """Name a cause by its position."""
    return f"cause {plain(outcome.causes[cause])!r}"


def missing_columns(sample: Sample) -> tuple[tuple[str, int], ...]:
    """Count the NaN of each covariate that has any."""
    counts = np.isnan(sample.covariates.sum(axis=0)) * 1
    counts[counts > 0] = np.isnan(sample.covariates.compress(counts, axis=1)).sum(axis=0)
    columns = sample.layout.covariate_terms()
    found = [(c.name, int(counts[terms].max(initial=0))) for c, terms in columns]
    if sample.layout.sampled_strata:
        lacking = (sample.layout.stratum_levels < 0)[sample.stratum].sum(axis=0).tolist()
        found += zip((c.name for c in sample.layout.strata), lacking, strict=True)
    found += [(name, int(rows.sum())) for name, rows in sample.lacking_for_weights.items()]
    return tuple(dict.fromkeys((name, n) for name, n in found if n))


def hazard_of(sample: Sample, cause: int | None) -> str:
    """Name the hazard that was fitted: of one cause, or with None of each."""
    outcome = sample.outcome
    hazard = "the marginal" if outcome.has_clusters else "the"
    if len(outcome.causes) == 1:
        return f"{hazard} hazard"
    whose = "each cause" if cause is None else cause_name(outcome, cause)
    return f"{hazard} cause-specific hazard of {whose}"


def strata_sentence(sample: Sample, what: str = "baseline hazard") -> str:
    """Say what each stratum has to itself, if there are strata."""
    if not sample.layout.strata:
        return ""
    names, count = series(c.name for c in sample.layout.strata), len(np.unique(sample.stratum))
    return f" Each stratum of {names} ({count:,} in all) had its own {what}."


def ties_sentence(sample: Sample, ties: str) -> str:
    """Name the treatment of ties, if a stratum has any."""
    outcome = sample.outcome
    events = pd.DataFrame({"time": outcome.time, "stratum": sample.stratum})[outcome.event]
    cited = {"breslow": "Breslow's method (Breslow, 1974)", "efron": "Efron's method (Efron, 1977)"}
    return f" Tied event times were handled by {cited[ties]}." if events.duplicated().any() else ""


def independent_censoring(sample: Sample, given: str = "given the covariates") -> str:
    """State the assumption about late entry, and about any censoring that is not weighted away."""
    outcome, what = sample.outcome, ["censoring"]
    if outcome.dropout is not None:
        what = ["other censoring"] * bool(outcome.dropout_labels)
    if outcome.entry is not None and (Subjects(outcome).entry > 0).any():
        what.append("entry")
    what += ["the timing of visits"] * bool(outcome.between.any())
    verb = "are" if len(what) > 1 else "is"
    return f"{series(what)} {verb} independent of the outcome {given}" if what else ""


def cox_description(sample: Sample, cause: int | None, ties: str = "breslow") -> Description:
    """Describe a Cox model of one cause, or with None of each."""
    text = f"A Cox model (Cox, 1972) was fitted to {hazard_of(sample, cause)}."
    text += strata_sentence(sample) + ties_sentence(sample, ties)
    label = "Cox model" if len(sample.outcome.causes) == 1 else "cause-specific Cox model"
    return Description(label, text, ["hazards are proportional", independent_censoring(sample)])


def with_penalty(model: Description, alpha: float | None) -> Description:
    """Add any ridge penalty to a model's description."""
    if not alpha:
        return model
    text = (
        f" A ridge penalty of {alpha:g}/2 times the sum of squared coefficients was "
        "subtracted from the log partial likelihood; the intervals do not allow for its bias."
    )
    return replace(model, label=f"ridge-penalised {model.label}", text=model.text + text)
