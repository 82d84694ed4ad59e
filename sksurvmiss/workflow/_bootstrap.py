"""Refitting a whole model on resampled clusters, subjects or rows."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from .._checks import check_integer, check_option, generator
from .._meta import fit_with_weights, innermost, is_frozen, is_ours, unwrap
from .._notes import warn
from .._parallel import one_thread, progress_bar, run_tasks
from .._types import Array, Seed
from ..core._matched_sets import LARGEST_SET, set_of_unit, small_strata
from ..core._result import result_of
from ..core._sample import Outcome, read_rows
from ..corrections._scoring import sampled_columns
from ..inputs._frame import computed, take_rows
from ..inputs._layout import named
from ..inputs._vectors import read_weights
from ._bootstrap_result import BootstrapResult
from ._resamples import BareRefits, Units, prepared, relabelled

_N_BATCHES = 100


def bootstrap(
    model: Any,
    X: Any,
    y: Any,
    *,
    statistic: Callable[[Any], Any] | None = None,
    n_resamples: int = 1000,
    sample_weight: Any = None,
    stratify: bool = False,
    n_jobs: int | None = None,
    random_state: Seed = None,
    progress: bool | str = "auto",
) -> BootstrapResult:
    """Estimate a statistic's uncertainty by refitting everything on resampled data.

    It draws clusters if the target has them, else subjects, else rows, and assumes that those are
    independent. Matched sets of up to 10 people are drawn whole. Every Pipeline step, search
    and nuisance model is refitted, unless it is frozen. A unit drawn twice counts as two in the
    fit, but both copies stay on one side of any cross-validation inside it.

    Parameters
    ----------
    model : estimator, Pipeline or search
        It need not be fitted, and is not changed.
    X, y
        As for ``model.fit``.
    statistic : callable, optional
        From the fitted model to a number, an array, or a pandas Series or DataFrame of numbers. The
        default is the final estimator's ``coef_``.
    n_resamples : int, default=1000
        The number of refits.
    sample_weight : array-like of shape (n_rows,), optional
        Goes with its rows to the final estimator. Rows of weight 0 are never drawn.
    stratify : bool, default=False
        Whether to keep the numbers of cases and of others, measured and not, as a two-phase design
        or a fixed share of verified causes does. It suits effects. Absolute risks then come out too
        certain, since the number of cases does vary.
    n_jobs : int, optional
        The number of processes. `joblib.parallel_config` chooses the backend, such as Dask.
    random_state : int or numpy.random.Generator, optional
        Seeds the draws, and anything inside `model` that has no seed of its own. The results then
        do not depend on `n_jobs` or the backend.
    progress : bool or "auto", default="auto"
        Whether to show a progress bar; "auto" does for long runs in a terminal or a notebook.

    Returns
    -------
    sksurvmiss.workflow.BootstrapResult
        Resamples that cannot be fitted are left out, counted, and reported with their reasons.

    Examples
    --------
    >>> from sksurvmiss import CauseSpecificCox, bootstrap
    >>> from sksurvmiss.datasets import load_whas500
    >>> X, y = load_whas500()
    >>> result = bootstrap(CauseSpecificCox(), X[["age"]], y, n_resamples=50, random_state=0)
    >>> result.summary().loc["age", ["estimate", "lower", "upper"]].round(2).tolist()
    [0.07, 0.05, 0.08]
    """
    check_option("stratify", stratify, (False, True))
    if statistic is not None and not callable(statistic):
        raise ValueError(f"`statistic` must be a function of the fitted model; got {statistic!r}.")
    of_fit = statistic and partial(_of_model, statistic)
    options = sample_weight, stratify, n_jobs, random_state, progress
    return refit_resamples(model, X, y, of_fit, n_resamples, *options)


def _of_model(statistic: Callable[[Any], Any], fitted: Any, *data: Any) -> Any:
    return statistic(fitted)


def refit_resamples(
    model: Any,
    X: Any,
    y: Any,
    statistic: Callable[..., Any] | None,
    n_resamples: int,
    sample_weight: Any,
    stratify: bool,
    n_jobs: int | None,
    random_state: Seed,
    progress: bool | str,
) -> BootstrapResult:
    """Bootstrap a statistic of the fitted model and of the X, y and weights that it was given."""
    check_integer("n_resamples", n_resamples, 2)
    check_option("progress", progress, ("auto", False, True))
    if is_frozen(model):
        raise ValueError(
            "`model` ends in a FrozenEstimator, which no resample refits, so its uncertainty would "
            "be left out. Pass the estimator inside it."
        )
    X = computed(X)
    frame, outcome = read_rows(X, y, sample_weight, exact_for=None)
    frame = named(frame)
    weight = None if sample_weight is None else read_weights(sample_weight, len(frame))
    seed = int(generator(random_state).integers(2**31 - 1))
    with one_thread():
        fitted = fit_with_weights(prepared(model, seed, has_copies=False), X, y, weight)
        result = final.result_ if is_ours(final := _innermost(fitted)) else None
        if result and result.recipe.model.is_nonparametric:
            result.check_inference()
        estimate = _evaluate(statistic, fitted, X, y, weight)
    if statistic is None and result and not result.has_inference:
        warn(
            "penalised_bootstrap",
            "The resamples show how much the penalised coefficients vary, but their intervals and "
            "p-values are not valid, since the penalty biases them all alike. Do not report those.",
        )
    lacking = None
    if stratify:
        lacking = frame[sampled_columns(frame, outcome)].isna().any(axis=1).to_numpy()
    bare = BareRefits.of(model, fitted, frame) if statistic is None else None
    drawn = _with_matched_sets(outcome, fitted)
    job = _Job(model, statistic, estimate, Units.of(drawn, lacking), seed, bare)
    del fitted
    batches = np.array_split(np.arange(n_resamples), min(n_resamples, _N_BATCHES))
    # X and y are arguments of their own, so that Dask sends them to each worker once.
    tasks = ((job, X, y, weight, batch) for batch in batches)
    with one_thread(), progress_bar(n_resamples, "Bootstrap", "fit", progress) as bar:
        done = run_tasks(_run, tasks, n_jobs, lambda batch: bar.update(len(batch)))
    # The notes are dropped, since the fit to the whole data has warned of anything in them.
    results = [value for batch, _ in done for value in batch]
    dof = drawn.count_units() - 1.0 if drawn.has_clusters else np.inf
    result = BootstrapResult.of(estimate.values, estimate.labels, results, dof)
    for text in result.notes:
        warn("refit_failed", text)
    return result


def _with_matched_sets(outcome: Outcome, fitted: Any) -> Outcome:
    """Make clusters of a fit's matched sets, so that each is drawn whole."""
    try:
        result = result_of(fitted)
    except ValueError:  # the model is not ours, and so has no strata
        return outcome
    if small_strata(result.sample).any() and getattr(result.recipe.model, "ties", "") == "efron":
        warn(
            "efron_in_resamples",
            "The copies of a matched set share one stratum in a resample, where Efron's method "
            "takes their events for ties and inflates the effects. Use ties='breslow'.",
        )
    if not result.solution.coef.size or (sets := set_of_unit(result.sample, LARGEST_SET)) is None:
        return outcome
    return replace(outcome, unit=sets[outcome.unit], has_clusters=True)


@dataclass(frozen=True, eq=False)
class _Statistic:
    values: Array
    labels: pd.Index | None  # of `values.ravel()`


@dataclass(frozen=True, eq=False)
class _Job:
    model: Any
    statistic: Callable[..., Any] | None
    estimate: _Statistic
    units: Units
    seed: int
    bare: BareRefits | None

    def __sizeof__(self) -> int:
        """Tell Dask the size, by which it decides what to send once."""
        arrays = [*vars(self.units).values(), *([self.bare.sample.covariates] if self.bare else [])]
        return sum(array.nbytes for array in arrays) + 2**12


def _run(job: _Job, X: Any, y: Any, weight: Array | None, batch: Array) -> list[Array | str]:
    """Return each resample's statistic, or why it failed."""
    results: list[Array | str] = []
    # BLAS rounds differently with more threads. What overflows is reported as a failure.
    with one_thread(), np.errstate(all="ignore"):
        for number in batch.tolist():
            try:
                results.append(_resampled(job, X, y, weight, number))
            except Exception as error:  # whatever a user's learner or statistic raises
                results.append(f"{type(error).__name__}: {error}")
    return results


def _resampled(job: _Job, X: Any, y: Any, weight: Array | None, number: int) -> Array:
    """Return the statistic on the resample of this number, which seeds its draw."""
    rng = np.random.default_rng([job.seed, number])
    rows, draw = job.units.draw(rng)
    if job.bare and (coef := job.bare(rows, draw)) is not None:
        return coef
    model = prepared(job.model, int(rng.integers(2**31 - 1)), has_copies=True)
    if job.statistic is None and is_ours(final := innermost(model)) and "variance" in vars(final):
        final.set_params(variance="sandwich")
    weight = None if weight is None else weight[rows]
    data = take_rows(X, rows), relabelled(y[rows], draw), weight
    value, expected = _evaluate(job.statistic, fit_with_weights(model, *data), *data), job.estimate
    has_other_labels = expected.labels is not None and not expected.labels.equals(value.labels)
    if value.values.shape != expected.values.shape or has_other_labels:
        raise ValueError(
            "The statistic has other terms than for the whole data, as when a rare level or cause "
            "was not drawn, or a search chose other columns or times. Merge rare levels, or give a "
            "`statistic` such as a prediction at fixed times."
        )
    return value.values


def _innermost(fitted: Any) -> Any:
    final = unwrap(fitted)[1]
    return getattr(final, "best_estimator_", final)


def _evaluate(statistic: Callable[..., Any] | None, fitted: Any, *data: Any) -> _Statistic:
    if is_ours(inner := _innermost(fitted)) and inner.result_.solution.failures:
        raise ValueError(
            "A coefficient did not converge, and may be infinite. Merge rare levels, or simplify "
            "the model."
        )
    value = _coefficients(fitted) if statistic is None else _labelled(statistic(fitted, *data))
    if not np.isfinite(value.values).all():
        raise ValueError("The statistic is NaN or infinite. Make it return finite numbers only.")
    return value


def _coefficients(fitted: Any) -> _Statistic:
    final, inner = unwrap(fitted)[1], _innermost(fitted)
    if not np.size(getattr(final, "coef_", ())):
        raise ValueError(
            f"{type(final).__name__} has no coefficients. Give a `statistic`, such as a prediction."
        )
    coef = np.array(final.coef_, dtype=float)
    names = getattr(final, "coef_names_", getattr(final, "feature_names_in_", None))
    if names is not None and coef.ndim == 2 and hasattr(inner, "causes_"):
        labels = pd.MultiIndex.from_product([inner.causes_, names], names=["cause", "term"])
        return _Statistic(coef, labels)
    is_named = names is not None and coef.shape == (len(names),)
    return _Statistic(coef, pd.Index(names, name="term") if is_named else None)


def _labelled(value: Any) -> _Statistic:
    try:
        values = np.array(value, dtype=float)
    except (TypeError, ValueError):
        raise ValueError(
            "`statistic` must return numbers only. Of a table, return one column, as in "
            "`predict_curves(...)['estimate']`."
        ) from None
    if isinstance(value, pd.DataFrame):
        value = value.stack(future_stack=True)
    return _Statistic(values, value.index if isinstance(value, pd.Series) else None)
