"""From X, y and the parameters that estimators share, to the rows, stages and model to fit."""

from collections.abc import Mapping
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone

from .._checks import (
    FEWER_CAUSES,
    MAX_CAUSE_MODEL,
    check_model_size,
    check_non_negative,
    check_option,
    check_size,
    in_rows,
    listing,
)
from .._meta import corrections_of, innermost
from .._types import Array
from ..core._description import count_subjects, missing_columns
from ..core._folds import check_folds, cross_fitting_folds
from ..core._sample import Outcome, Provenance, Sample, read_rows, read_sample
from ..corrections._causes import CAUSE_METHODS, UnknownCauses
from ..corrections.two_phase._checks import warn_of_partial_rows
from ..corrections.two_phase._design import Sampling
from ..inputs._causes import cause_index, chosen_cause
from ..inputs._layout import Layout
from ..models.cox._model import CoxModel
from ..nuisance._plugins import check_classifier, check_regressor

_MOST_SHIFT = 30


def read_training_rows(
    model: Any, X: Any, y: Any, sample_weight: Any
) -> tuple[pd.DataFrame, Outcome]:
    """Read X and y for an estimator or a correction, and require an event of known cause."""
    final, names = innermost(model), [each._name for each in corrections_of(model)]
    exact_for = None if "intervals" in final._accepts() else type(final).__name__
    if "CensoringWeighting" in names or final._weightings.dropout:
        exact_for = "CensoringWeighting"
    frame, outcome = read_rows(X, y, sample_weight, exact_for=exact_for)
    if not (outcome.event & (outcome.weight > 0)).any():
        raise ValueError(
            "`y` has no events: every row is censored or has weight 0. Check `event`, or the "
            "`censored` label, in make_target."
        )
    if not len(outcome.causes):
        raise ValueError(
            "No event in `y` has a known cause. Check the `unknown` label in make_target, or "
            "pass `event` alone to study all causes together."
        )
    return frame, outcome


def takes_nan(estimator: Any) -> bool:
    """Tell whether NaN in X mark a second phase: for the estimator, or a correction around it."""
    return bool(estimator._allows_nan or estimator._weightings.phase_two)


def nuisance_cv(estimator: Any) -> Any:
    """Return the folds in which an estimator asks for its nuisance models to be cross-fitted."""
    return getattr(estimator, "cv", None) if estimator._cross_fits else None


def training_sample(
    estimator: Any,
    frame: pd.DataFrame,
    layout: Layout,
    outcome: Outcome,
    causes: UnknownCauses | None = None,
) -> Sample:
    """Return the rows to fit, with their final weights and any folds."""
    check_option("informative_cluster_size", estimator.informative_cluster_size, (False, True))
    weightings, cv = estimator._weightings, nuisance_cv(estimator)
    check_folds(cv := weightings.cv if cv is None else cv)
    layout = replace(layout, weighted_by=weightings.columns) if weightings.columns else layout
    if constant := [coding.name for coding in layout.covariates if not coding.terms]:
        raise ValueError(
            f"Column {listing(constant)} is constant, with one level only, so its effect "
            "cannot be estimated. Drop it."
        )
    has_cause_model = causes and causes.method in ("imputation", "aipw") and not causes.screens
    if has_cause_model and outcome.unknown.any():
        n_columns = sum(len(c.terms) for c in (*layout.covariates, *layout.auxiliaries))
        shape = {"causes": len(outcome.causes), "columns": n_columns}
        check_size("The cause model", shape, MAX_CAUSE_MODEL, FEWER_CAUSES)
    if getattr(estimator, "omit", None) is not None:
        layout = layout.omitting(layout.select_fitted_terms(estimator.omit, "omit"))
    sample = whole = read_sample(frame, layout, outcome, allow_nan=takes_nan(estimator))
    for name, rows in () if takes_nan(estimator) else sample.lacking_for_weights.items():
        raise ValueError(
            f"{name!r} is NaN {in_rows(rows)}, and the weights need it. Put MultipleImputation "
            "around the correction, or TwoPhaseWeighting if it was measured in a sample. Over "
            "start-stop rows, carry a subject's last value forward."
        )
    if causes and causes.method == "complete_case":
        sample = sample.without_subjects(sample.outcome.unknown)
    known = sample
    if takes_nan(estimator):
        warn_of_partial_rows(sampling := Sampling(sample))
        if (weightings.phase_two or estimator).method == "complete_case":
            sample = _complete_cases(sampling)
    provenance = Provenance(
        n_absent=len(frame) - len(whole.stratum),
        n_rows=len(whole.stratum),
        n_subjects=count_subjects(whole.outcome),
        n_unknown=int(whole.outcome.unknown.sum()),
        missing=missing_columns(whole) if takes_nan(estimator) else (),
        left_for_cause=_n_left_out(whole, known),
        left_for_covariates=_n_left_out(known, sample),
        is_weighted=bool(np.ptp(sample.outcome.weight)),
        equal_clusters=bool(estimator.informative_cluster_size),
    )
    sample = _weighted(replace(sample, provenance=provenance), estimator.informative_cluster_size)
    is_weighted = weightings.treatment or weightings.dropout
    if cv is not None and (
        is_weighted or sample.outcome.unknown.any() or sample.incomplete_rows.any()
    ):
        sample = replace(sample, fold=cross_fitting_folds(cv, sample))
    return sample


def _n_left_out(before: Sample, after: Sample) -> int:
    return 0 if after is before else count_subjects(before.outcome) - count_subjects(after.outcome)


def _complete_cases(sampling: Sampling) -> Sample:
    sample = sampling.sample.take(sampling.measured_rows)
    if not sample.outcome.event.any():
        raise ValueError(
            f"No subject with an event has {sampling.names} measured. Drop the column."
        )
    return replace(sample, outcome=replace(sample.outcome, sampling_probability=None))


def _weighted(sample: Sample, equal_clusters: bool) -> Sample:
    """Give the final weights to the rows that will be fitted."""
    outcome = sample.outcome
    if equal_clusters:
        if not outcome.has_clusters:
            raise ValueError(
                "`informative_cluster_size=True` needs clusters. Pass `cluster` to make_target."
            )
        outcome = outcome.with_equal_clusters()
    if outcome.count_units() < 2:
        raise ValueError(
            "The data hold one `cluster` or subject only, and 1 sample says nothing of its own "
            "uncertainty. To treat the rows of a single cluster as independent, leave "
            "`cluster` out of make_target."
        )
    return replace(sample, outcome=outcome.with_unit_mean_weight())


def plugin(estimator: Any, role: str) -> Any:
    """Check a plug-in, and return a copy that later changes to the parameter do not reach."""
    if (model := getattr(estimator, role)) is not None:
        (check_regressor if role == "covariate_model" else check_classifier)(model, role)
    return clone(model, safe=False)


def cause_stage(estimator: Any, outcome: Outcome, prefix: str = "") -> UnknownCauses:
    """Read the parameters for unknown causes, two of whose names have the `prefix`."""
    check_option(f"{prefix}method", method := getattr(estimator, f"{prefix}method"), CAUSE_METHODS)
    models = plugin(estimator, "cause_model"), plugin(estimator, f"{prefix}missingness_model")
    if estimator.cause is not None:
        cause_index(outcome.causes, estimator.cause)
    return UnknownCauses(method, *models, _read_shift(estimator, prefix, outcome), prefix)


def the_cause(estimator: Any, outcome: Outcome) -> int:
    """Find the position of the estimator's `cause`."""
    return chosen_cause(outcome.causes, estimator.cause, type(estimator).__name__)


def _read_shift(estimator: Any, prefix: str, outcome: Outcome) -> Array | None:
    given, causes = estimator.cause_shift, outcome.causes
    method = getattr(estimator, f"{prefix}method")
    sizes = list(given.values()) if isinstance(given, Mapping) else [given]
    if not all(isinstance(size, Real) and abs(float(size)) <= _MOST_SHIFT for size in sizes):
        raise ValueError(
            f"`cause_shift` must be a change in log-odds between -{_MOST_SHIFT} and "
            f"{_MOST_SHIFT}, or a dict of them by cause; got {given!r}."
        )
    if not any(sizes):
        return None
    if method != "imputation" or len(causes) < 2:
        raise ValueError(
            f"`cause_shift` alters the imputed causes, so it needs {prefix}method='imputation' and "
            f"several causes; got {method!r} and {listing(causes)}. Leave it at 0."
        )
    shift = np.zeros(len(causes))
    if isinstance(given, Mapping):
        shift[[cause_index(causes, cause, "cause_shift") for cause in given]] = sizes
    else:
        shift[the_cause(estimator, outcome)] = given
    return shift


def included_terms(estimator: Any, frame: pd.DataFrame, layout: Layout, causes: Array) -> Array:
    """Read `cause_columns`, into a mark for each cause and term."""
    included = np.ones((len(causes), len(layout.terms)), dtype=bool)
    if estimator.cause_columns is None:
        return included
    if not isinstance(estimator.cause_columns, Mapping):
        raise ValueError(
            "`cause_columns` must map causes to columns, as in {'cancer': ['age', 'sex']}; "
            f"got {estimator.cause_columns!r}."
        )
    for cause, columns in estimator.cause_columns.items():
        terms = layout.select_terms(frame, columns, "cause_columns")
        included[cause_index(causes, cause, "cause_columns")] &= terms
    return included


def cox_model(estimator: Any, layout: Layout, outcome: Outcome, *, by_cause: bool) -> CoxModel:
    """Read `ties` and `alpha`, and refuse a model that is too large."""
    check_option("ties", estimator.ties, ("breslow", "efron"))
    check_non_negative("alpha", estimator.alpha)
    shape = {"causes": len(outcome.causes), "columns": len(layout.terms)}
    check_model_size(outcome.n_units, shape, FEWER_CAUSES)
    return CoxModel(estimator.ties, estimator.alpha, by_cause)
