"""What every estimator's `score` reports: concordance, or the likelihood of intervals."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._checks import listing, plain
from .._notes import warn
from .._types import Array
from ..core._prediction_checks import check_values
from ..core._predictor import Predictor
from ..core._sample import Outcome, read_rows, without_absent
from ..corrections._scoring import ScoringWeights, scoring_shares
from ..inputs._labels import spelling
from ..inputs._target import has_upper
from ..solvers._rank_sums import concordance
from ..solvers._risk_sets import RiskSets


def _fitted_columns(frame: pd.DataFrame, names: tuple[str, ...], outcome: Outcome) -> pd.DataFrame:
    """Keep the columns of `fit`, warning of any that unknown causes will have to do without."""
    absent = [name for name in names if name not in frame.columns]
    if absent and outcome.unknown.any():
        warn(
            "absent_auxiliary",
            f"X lacks the auxiliary {listing(absent)}, so the score shares out unknown causes "
            "without it and may be biased. Pass all the columns of `fit`.",
        )
    return frame[[name for name in names if name not in absent]]


def warn_of_nan(cause: str, remedy: str = "") -> None:
    """Say why a score is NaN."""
    warn(
        "undefined_score",
        f"{cause}, so the score is NaN. In cross-validation, use SurvivalKFold, which puts events "
        f"into every fold, or fewer folds.{remedy}",
    )


def warn_of_unmeasured(sampled: Sequence[str]) -> None:
    """Say that a score is NaN because some subjects have nobody to stand for them."""
    warn_of_nan(
        f"Among some kind of event or the others, no subject has all of {sampled} measured",
        " If those are not the phase-two columns, name the right ones in `sampled`.",
    )


def check_scorable(predictor: Predictor, outcome: Outcome) -> None:
    """Require a target that was built like that of `fit`."""
    if outcome.has_causes != predictor.has_causes:
        raise ValueError(
            "Only one of `y` and the target of `fit` has causes. Build both the same way."
        )
    old, new = predictor.all_causes.tolist(), outcome.causes.tolist()
    lost = {spelling(label): label for label in old if label not in new}
    for label in new:
        if label not in old and spelling(label) in lost:
            raise ValueError(
                "`y`, taken with the target of `fit`, has labels that are one cause spelled two "
                f"ways: {listing([lost[spelling(label)], label])}. Build both the same way."
            )


def score_of(
    predictor: Predictor,
    X: Any,
    y: Any,
    sample_weight: Any,
    scoring: pd.DataFrame | None = None,
    sampled: Sequence[str] = (),
    *,
    by_likelihood: bool = False,
) -> float:
    """Return Harrell's concordance; NaN, with a warning, if it is undefined.

    Unknown causes are shared out by the columns of `scoring`, or else of X. Only subjects with
    its `sampled` columns take part, weighted by their inverse chances. Where `by_likelihood`
    holds, it is the mean log-likelihood instead.
    """
    exact_for = None if by_likelihood else f"The score of {predictor.owner}"
    whole = read_rows(X, y, sample_weight, exact_for=exact_for)[1]
    whole = whole.censoring(predictor.dropout_labels)
    layout = predictor.layout
    frame = predictor.align(X, check=False)
    check_scorable(predictor, whole)
    kept = whole.weight > 0
    cause = None if by_likelihood else predictor.causes[predictor.position()]
    if scoring is None:
        scoring = _fitted_columns(frame, predictor.names, whole)
    scoring, outcome = (scoring, whole) if kept.all() else (scoring[kept], whole.take(kept))
    sampling = ScoringWeights(scoring, outcome, list(sampled))
    if np.isnan(sampling.values).any():
        warn_of_unmeasured(sampled)
        return np.nan
    weight = np.zeros(len(kept))
    weight[kept] = sampling.values
    check_values(predictor, X, frame, weight > 0)
    covariates, inputs = predictor.covariates(without_absent(frame, replace(whole, weight=weight)))
    if by_likelihood:
        profiles = covariates[kept], predictor.strata(covariates, inputs)[kept]
        return _log_likelihood(predictor, profiles, scoring, outcome, sampling)
    risk = predictor.risk(covariates, inputs)
    # Groups that have nothing but their baselines are compared with each other.
    is_pooled = predictor.model.is_nonparametric
    stratum = np.zeros(len(frame), dtype=int) if is_pooled else layout.group_strata(inputs)

    return harrell(risk[kept], scoring, outcome, sampling, cause, stratum[kept])


def scores_by_likelihood(predictor: Predictor, y: Any) -> bool:
    """Tell whether a model is scored by its own likelihood. All folds of a target agree on that."""
    return predictor.model.is_parametric and has_upper(y)


def _log_likelihood(
    predictor: Predictor,
    profiles: tuple[Array, Array],
    frame: pd.DataFrame,
    outcome: Outcome,
    sampling: ScoringWeights,
) -> float:
    """Return the subjects' mean log-likelihood, with each event shared out among the causes."""
    predictor.horizon(*profiles)
    share = np.ones((len(frame), len(predictor.causes))) / len(predictor.causes)
    if outcome.has_causes and outcome.event.any():
        if not len(outcome.causes):
            warn_of_nan("There is no event of known cause in the data being scored")
            return np.nan
        is_fitted = outcome.causes.astype(object)[:, None] == predictor.causes.astype(object)
        if len(new := outcome.causes[~is_fitted.any(axis=1)]):
            raise ValueError(
                f"`y` has the cause {listing(new)}, which the model was not fitted to. Merge rare "
                "causes, or use SurvivalKFold with fewer folds."
            )
        share[outcome.event] = scoring_shares(frame, outcome, sampling) @ is_fitted
    logs = np.log(predictor.hazard.likelihood(*profiles, outcome).clip(1e-300))
    n_subjects = replace(outcome, weight=sampling.values).subject_weight().sum()
    return float(sampling.values @ (share * logs).sum(axis=1) / n_subjects)


def harrell(
    risk: Array,
    frame: pd.DataFrame,
    outcome: Outcome,
    sampling: ScoringWeights,
    cause: Any,
    stratum: Array,
) -> float:
    """Return the concordance of risk scores with one cause, or with None any event."""
    score, causes = np.nan, outcome.causes.tolist()
    if cause is None or cause in causes:
        share = np.ones(outcome.event.sum())
        if cause is not None:
            share = scoring_shares(frame, outcome, sampling)[:, causes.index(cause)]
        risk_sets = RiskSets.build(outcome.time, outcome.event, outcome.entry, stratum)
        score = concordance(risk, sampling.values, share, risk_sets)
    if np.isnan(score):
        which = f" of cause {plain(cause)!r}" if outcome.has_causes and cause is not None else ""
        warn_of_nan(f"No event{which} can be compared with another row at risk")
    return score
