"""The course of a fit by multiple imputation: chains, a fit to each completed X, and the pool."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.pipeline import Pipeline

from .._checks import check_size, listing
from .._meta import (
    corrections_of,
    final_weights,
    fit_steps,
    fit_with_weights,
    innermost,
    seeded,
    unwrap,
)
from .._notes import Note, collect_notes, warn_notes, without_repeats
from .._parallel import one_thread, progress_bar, run_tasks
from .._types import Array
from ..core._estimate import Estimate
from ..core._mixture import Mixture
from ..core._model import Request, Solution
from ..core._pseudo_data import PseudoData
from ..core._recipe import Recipe
from ..core._result import Result
from ..core._sample import Outcome, Sample, read_outcome, without_absent
from ..corrections._causes import UnknownCauses
from ..corrections._nuisance_models import idle_chances
from ..corrections.dropout._pieces import with_dropout
from ..imputation._chain import N_CHAINS, Sampler
from ..imputation._checks import check_collinear, doubts, idle_imputers
from ..imputation._cohort import Cohort, check_measured
from ..imputation._imputations import Imputations
from ..imputation._table import Cells, Table, random_cells
from ..imputation._working_model import imputed_layout
from ..inference._fitted_curves import fitted_curves
from ..inference._pooling import pool, pool_each
from ..inputs._frame import select_columns
from ..inputs._target import pack, read_fields
from ._two_phase_weighting import TwoPhaseWeighting
from ._weighting import Weighting

Unsampled = dict[int, Array]  # by column of a second phase, a mask of the rows that stay NaN

_LEAST_IMPUTATIONS, _MOST_IMPUTATIONS = 20, 100
_MOST_STACKED = 200_000_000


@dataclass(frozen=True)
class Settings:
    """The checked parameters. None stands for "auto"."""

    n_imputations: int | None
    n_iter: int | None
    learners: dict[int, Any]
    seed: int
    n_jobs: int | None
    progress: bool | str


@dataclass(frozen=True, eq=False)
class _Fitted:
    """What the pool needs of one fit."""

    solution: Solution  # without its influence
    cov: Array
    names: list[str]
    notes: tuple[Note, ...]
    curves: Array  # of groups: values and variances at a few times, by which to count imputations


def impute_and_fit(model: Any, table: Table, y: Array, given: Any, settings: Settings) -> Result:
    """Return the pooled result, with the weights `given`.

    Only a second phase's correction sees `sampling_probability`, since imputation takes its place.
    """
    is_two_phase, is_weighted = isinstance(model, TwoPhaseWeighting), isinstance(model, Weighting)
    weight = final_weights(corrections_of(model)[-1].estimator if is_weighted else model, given)
    outcome, fields = read_outcome(y, weight, exact_for=None), read_fields(y, exact_for=None)
    y = pack({n: v for n, v in fields.items() if is_two_phase or n != "sampling_probability"})
    kept = np.flatnonzero(outcome.weight > 0)
    check_measured(table, kept)
    sampled, unsampled = _unsampled(model, table, outcome)
    first_fill = random_cells(table.frame, kept, np.random.default_rng(settings.seed))
    notes: list[Note] = [] if is_two_phase else idle_chances(outcome)
    if first_fill or is_weighted:
        frame = table.filled(_without(first_fill, unsampled)).take(kept)
        data = frame, y[kept], None if given is None else given[kept]
        fitted, final = _fitted(_fit_steps, seeded(model, settings.seed), table, *data)
        with collect_notes():  # each fit gives them again
            X = fitted.transformed(without_absent(table.filled(first_fill), outcome))
            _, sample, recipe = final._prepare(X, y, weight)
        imputations = _imputations(fitted, y, weight, final, sample, recipe, settings, sampled)
        if recipe.noisy_columns.are_derived and set(sampled) & set(imputations.sources):
            raise ValueError(
                "MultipleImputation cannot use replicates that were measured in a sample. Put "
                "their mean in one column, and give its error in KnownNoise."
            )
        replaced = set(_without(first_fill, unsampled)) - set(imputations.roles.having("design"))
        warn_notes(*(idle := idle_imputers(fitted, replaced)))  # now, as it may explain an error
        causes = recipe.stage(UnknownCauses)
        labels, is_modelled = sample.outcome.dropout_labels, sample.outcome.dropout is not None
        outcome = with_dropout(outcome, labels) if is_modelled else outcome.censoring(labels)
        weighted = _as_weighted(outcome, innermost(final).informative_cluster_size)
        if replaced or not is_weighted:
            cohort = Cohort(
                imputations, first_fill, weighted, sample, recipe, causes and causes.shift
            )
            if replaced & set(cohort.holes):
                check_collinear(cohort, sample, recipe.model)
                result = _run(cohort, imputations, settings, unsampled)
                return replace(result, notes=(*idle, *result.notes))
        if replaced or is_weighted:  # the steps may refuse NaN
            result = _single(imputations.fit(table.frame).result_, imputations)
            return replace(result, notes=(*idle, *result.notes, *notes))

    with collect_notes():  # the result has them
        has_nan = table.frame.isna().any(axis=None)
        frame = without_absent(table.frame, outcome) if has_nan else table.frame
        table, final = _fitted(fit_with_weights, model, table, frame, y, given)
    result = final.result_
    plan = clone(final), result.sample, result.recipe
    result = _single(result, _imputations(table, y, weight, *plan, settings, sampled))
    return replace(result, notes=(*result.notes, *notes))


def _imputations(
    table: Table,
    y: Array,
    weight: Any,
    final: Any,
    sample: Sample,
    recipe: Recipe,
    settings: Settings,
    sampled: tuple[str, ...],
) -> Imputations:
    """Gather what makes the completed data and their fits, as yet with no cell imputed."""
    roles = imputed_layout(sample, recipe), recipe.noisy_columns.all_sources
    return Imputations(
        table, y, weight, final, *roles, settings.learners, settings.seed, sampled=sampled
    )


def _unsampled(model: Any, table: Table, outcome: Outcome) -> tuple[tuple[str, ...], Unsampled]:
    """Name a second phase's columns, and find the subjects that have none of them measured."""
    if not isinstance(model, TwoPhaseWeighting):
        return (), {}
    if model.sampled is None:
        raise ValueError(
            "Inside MultipleImputation, TwoPhaseWeighting needs `sampled`, the columns that were "
            "measured in the sample. That tells their NaN from those that are to be imputed."
        )
    columns = list(select_columns(table.frame, model.sampled, "sampled"))
    is_seen = table.frame.iloc[:, columns].notna().any(axis=1).to_numpy() & (outcome.weight > 0)
    rows = np.bincount(outcome.subject, is_seen)[outcome.subject] == 0
    return tuple(table.names[at] for at in columns), dict.fromkeys(columns, rows)


def _without(cells: Cells, unsampled: Unsampled) -> Cells:
    """Leave out the cells that stay NaN, which the chains draw only to impute the rest."""
    kept = dict(cells)
    for at in unsampled.keys() & cells.keys():
        rows, donors = kept.pop(at)
        if (is_kept := ~unsampled[at][rows]).any():
            kept[at] = rows[is_kept], donors[is_kept]
    return kept


def _fitted(
    fit: Callable[..., Any], model: Any, table: Table, frame: Any, *data: Any
) -> tuple[Table, Any]:
    """Fit a copy. Return the table with its fitted steps, and the final estimator."""
    try:
        steps, final = unwrap(fit(clone(model), table.for_steps(frame), *data))
    except Exception:
        if table.library:  # the steps may have been written for pandas
            with suppress(Exception):
                return _fitted(fit, model, replace(table, library=None), frame, *data)
        raise
    return replace(table, steps=tuple(steps)), final


def _fit_steps(model: Any, X: Any, y: Array, weight: Any) -> Any:
    """Fit the steps once, or a spline's knots would move and its effects could not be pooled."""
    if isinstance(model, Weighting):
        steps, final, _ = model._split(X, y, weight)
        return Pipeline([(str(at), step) for at, step in enumerate([*steps, final])])
    fit_steps(unwrap(model)[0], X, y, weight)
    return model


def _as_weighted(outcome: Outcome, equal_clusters: bool) -> Outcome:
    """Weight the rows as the estimator will."""
    if not equal_clusters:
        return outcome
    kept, weight = outcome.weight > 0, outcome.weight.copy()
    weight[kept] = outcome.take(kept).with_equal_clusters().weight
    return replace(outcome, weight=weight)


def _single(result: Result, imputations: Imputations) -> Result:
    """Keep a fit that needed no imputation, though the rows that it predicts for may."""
    mixture, sample = Mixture([result.solution.hazard]), replace(result.sample)
    return replace(result, sample=sample, imputations=imputations, mixture=mixture)


def _run(
    cohort: Cohort, imputations: Imputations, settings: Settings, unsampled: Unsampled
) -> Result:
    """Impute and fit until there are enough. The bar counts both."""
    count, is_auto = settings.n_imputations or _LEAST_IMPUTATIONS, settings.n_imputations is None
    with progress_bar(2 * count, "Imputation", "step", settings.progress) as bar, one_thread():
        sampler = Sampler(cohort, settings.n_iter, settings.seed, settings.n_jobs, bar.update)
        sampler.start(count)
        cells = [_without(cohort.cells(draw), unsampled) for draw in sampler.draws]
        first: Result = imputations.fit(imputations.table.filled(cells[0])).result_
        fits = [_summarised(first, imputations, is_auto)]
        bar.update()
        while not first.recipe.model.stacks_imputations:
            tasks = ((imputations, each, is_auto) for each in cells[len(fits) :])
            done = run_tasks(_fit, tasks, settings.n_jobs, lambda _: bar.update())
            fits += [fit for fit, _ in done]
            if settings.n_imputations or (count := _needed(fits)) <= len(fits):
                break
            bar.total = 2 * count
            sampler.extend(count)
            cells += [_without(cohort.cells(d), unsampled) for d in sampler.draws[len(cells) :]]
    kind = np.min_scalar_type(len(imputations.y))
    donors = {
        at: (rows, np.array([each[at][1] for each in cells], dtype=kind))
        for at, (rows, _) in cells[0].items()
    }
    imputations = replace(
        imputations, cells=donors, count=len(cells), n_iter=sampler.n_iter, traces=sampler.traces
    )
    notes = doubts(cohort, sampler.draws, donors) + sampler.notes()
    if getattr(innermost(imputations.estimator), "method", None) == "complete_case":
        text = (
            "method='complete_case' removes no row for its NaN here, since those are imputed "
            "first. For a complete-case analysis, fit the estimator alone to the complete rows."
        )
        notes.append(Note("idle_complete_case", text))
    if first.recipe.model.stacks_imputations:
        return _stacked(first, imputations, notes)
    return _pooled(first, fits, imputations, notes)


def _stacked(first: Result, imputations: Imputations, notes: list[Note]) -> Result:
    """Fit one model to all the completed data, each after its own stages."""
    shape = dict(zip(("rows", "columns"), first.sample.covariates.shape, strict=True))
    shape["imputations"] = imputations.count
    check_size("The stacked data", shape, _MOST_STACKED, "Lower `n_imputations`.")
    with collect_notes(), one_thread():  # the first fit has them
        plans = (imputations.plan(imputations.completed(at)) for at in range(imputations.count))
        pseudo = PseudoData.stacked([recipe.pseudo_data(sample) for sample, recipe in plans])
        solution = first.recipe.model.start(pseudo).solve(with_influence=False)
    kept = [note for note in first.notes if note not in first.solution.failures]
    pooled = _single(replace(first, solution=solution), imputations)
    filling = first.filling if imputations.sampled else None
    return replace(pooled, plugins={}, filling=filling, notes=(*notes, *kept, *solution.failures))


def _fit(imputations: Imputations, cells: Cells, is_auto: bool) -> _Fitted:
    with one_thread():
        result = imputations.fit(imputations.table.filled(cells)).result_
        return _summarised(result, imputations, is_auto)


def _summarised(result: Result, imputations: Imputations, is_auto: bool) -> _Fitted:
    solution = replace(result.solution, influence=result.solution.influence[:0].copy())
    layout, curves = result.sample.layout, np.empty((2, 0))
    if result.recipe.model.is_nonparametric:
        _check_groups(result, imputations)
        curves = _quartile_curves(result) if is_auto and result.has_inference else curves
    return _Fitted(
        solution, result.cov, [*layout.terms, *layout.stratum_names], result.notes, curves
    )


def _check_groups(result: Result, imputations: Imputations) -> None:
    """Require in each group a row whose columns were all measured."""
    groups = {coding.name for coding in result.sample.layout.strata}
    makes_groups = [bool(outputs & groups) for outputs in imputations.roles.outputs]
    is_seen = imputations.table.frame.loc[:, makes_groups].notna().all(axis=1).to_numpy()
    seen = result.sample.stratum[is_seen[result.sample.positions]]
    if len(unseen := np.setdiff1d(result.fitted_strata, seen)):
        raise ValueError(
            "Only imputed rows fall in the group "
            f"{listing(np.array(result.sample.layout.stratum_names)[unseen])}, so the data do not "
            "show that it exists. Merge rare levels, or make the groups one column."
        )


def _quartile_curves(result: Result) -> Array:
    """Return the groups' incidences at the quartiles of the event times, and their variances."""
    outcome = result.sample.outcome
    times = np.quantile(outcome.time[outcome.event], [0.25, 0.5, 0.75])
    asked = [
        Request("incidence", {}, np.empty(0), stratum, times, cause)
        for stratum in result.fitted_strata
        for cause in range(len(result.causes))
    ]
    with collect_notes():
        by_formula = replace(result, recipe=replace(result.recipe, variance="sandwich"))
        estimates = [curve.estimate for curve in fitted_curves(by_formula, asked, with_dof=False)]
    return np.hstack([[estimate.value, estimate.se**2] for estimate in estimates])


def _coefficients(fits: list[_Fitted]) -> Estimate:
    if any(fit.names != fits[0].names for fit in fits):
        raise ValueError(
            "The terms differ between imputations, so their effects cannot be pooled. A step of "
            "the Pipeline makes a level that only some imputed values have: merge it with another."
        )
    coef = np.array([fit.solution.coef.ravel() for fit in fits])
    return pool(coef, [fit.cov for fit in fits], np.inf)


def _needed(fits: list[_Fitted]) -> int:
    """Count the imputations that put each Monte Carlo error under a tenth of its standard error."""
    missing = _coefficients(fits).missing_information
    values, variances = np.stack([fit.curves for fit in fits], axis=1)
    curves = pool_each(values, variances, np.inf)
    needed = (
        100 * np.nan_to_num(np.append(missing, curves.missing_information)) / (1 + 1 / len(fits))
    )
    return min(N_CHAINS * int(np.ceil(needed.max(initial=0) / N_CHAINS)), _MOST_IMPUTATIONS)


def _pooled(
    first: Result, fits: list[_Fitted], imputations: Imputations, notes: list[Note]
) -> Result:
    """Apply Rubin's rules. The first fit's sample and hazard still say how far the data reach."""
    solutions, coef = [fit.solution for fit in fits], _coefficients(fits)
    solution = replace(
        solutions[0],
        coef=coef.value.reshape(solutions[0].coef.shape),
        unsettled=np.any([each.unsettled for each in solutions], axis=0),
        failures=list(dict.fromkeys(note for each in solutions for note in each.failures)),
        n_iter=None,
        log_likelihood=None,
    )
    return replace(
        first,
        solution=solution,
        deviations=coef.influence(slice(None)),
        plugins={},
        sample=replace(first.sample),  # a copy, since predictions know the first fit by its sample
        filling=first.filling if imputations.sampled else None,
        notes=(*notes, *without_repeats(fit.notes for fit in fits)),
        imputations=imputations,
        mixture=Mixture.of_imputations(each.hazard for each in solutions),
    )
