"""The course of a fit by multiple imputation: chains, a fit to each completed X, and the pool."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from sklearn.base import clone

from .._meta import final_weights, fit_steps, fit_with_weights, seeded, unwrap
from .._notes import Note, collect_notes, warn_notes, without_repeats
from .._parallel import one_thread, progress_bar, run_tasks
from .._types import Array
from ..core._estimate import Estimate
from ..core._mixture import Mixture
from ..core._model import Solution
from ..core._result import Result
from ..core._sample import Outcome, read_outcome, without_absent
from ..corrections._causes import UnknownCauses
from ..corrections._nuisance_models import idle_chances
from ..imputation._chain import N_CHAINS, Sampler
from ..imputation._checks import check_collinear, doubts, idle_imputers
from ..imputation._cohort import Cohort, check_measured
from ..imputation._imputations import Imputations
from ..imputation._table import Cells, Table, random_cells
from ..inference._pooling import pool
from ..inputs._target import pack, read_fields
from ._parameters import read_training_rows

_LEAST_IMPUTATIONS, _MOST_IMPUTATIONS = 20, 100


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


def impute_and_fit(model: Any, table: Table, y: Array, given: Any, settings: Settings) -> Result:
    """Return the pooled result, with the weights `given`. No fit sees `sampling_probability`."""
    weight = final_weights(model, given)
    outcome, fields = read_outcome(y, weight), read_fields(y)
    y = pack({name: own for name, own in fields.items() if name != "sampling_probability"})
    kept = np.flatnonzero(outcome.weight > 0)
    check_measured(table, kept)
    first_fill = random_cells(table.frame, kept, np.random.default_rng(settings.seed))
    if first_fill:
        data = (
            table.filled(first_fill).take(kept),
            y[kept],
            None if given is None else given[kept],
        )
        fitted, final = _fitted(_fit_steps, seeded(model, settings.seed), table, *data)
        with collect_notes():  # each fit gives them again
            X = fitted.transformed(without_absent(table.filled(first_fill), outcome))
            sample, recipe = final._plan(*read_training_rows(X, y, weight))
        shift = next((own.shift for own in recipe.stages if isinstance(own, UnknownCauses)), None)
        weighted = _as_weighted(outcome, final.informative_cluster_size)
        sources = recipe.noisy_columns.all_sources
        parts = (final, sample.layout, sources, settings.learners, settings.seed)
        imputations = Imputations(fitted, y, weight, *parts)
        replaced = set(first_fill) - set(imputations.roles.having("design"))
        warn_notes(
            *(notes := idle_imputers(fitted, replaced))
        )  # at once, since it may explain an error
        cohort = Cohort(imputations, first_fill, weighted, sample, recipe, shift)
        if cohort.holes:
            check_collinear(cohort, sample, recipe.model)
            result = _run(cohort, imputations, settings)
            return replace(result, notes=(*notes, *result.notes))
        if replaced:  # the steps may refuse NaN
            result = _single(imputations.fit(table.frame).result_, imputations, outcome)
            return replace(result, notes=(*notes, *result.notes))
    with collect_notes():  # the result has them
        has_nan = table.frame.isna().any(axis=None)
        frame = without_absent(table.frame, outcome) if has_nan else table.frame
        table, final = _fitted(fit_with_weights, model, table, frame, y, given)
    result = final.result_
    sources = result.recipe.noisy_columns.all_sources
    parts = (clone(final), result.sample.layout, sources, settings.learners, settings.seed)
    return _single(result, Imputations(table, y, weight, *parts), outcome)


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
    fit_steps(unwrap(model)[0], X, y, weight)
    return model


def _as_weighted(outcome: Outcome, equal_clusters: bool) -> Outcome:
    """Weight the rows as the estimator will."""
    if not equal_clusters:
        return outcome
    kept, weight = outcome.weight > 0, outcome.weight.copy()
    weight[kept] = outcome.take(kept).with_equal_clusters().weight
    return replace(outcome, weight=weight)


def _single(result: Result, imputations: Imputations, outcome: Outcome) -> Result:
    """Keep a fit that needed no imputation, though the rows that it predicts for may."""
    notes = (*result.notes, *idle_chances(outcome))
    return replace(result, imputations=imputations, mixture=Mixture([result.hazard]), notes=notes)


def _run(cohort: Cohort, imputations: Imputations, settings: Settings) -> Result:
    """Impute and fit until there are enough. The bar counts both."""
    count = settings.n_imputations or _LEAST_IMPUTATIONS
    with progress_bar(2 * count, "Imputation", "step", settings.progress) as bar, one_thread():
        sampler = Sampler(cohort, settings.n_iter, settings.seed, settings.n_jobs, bar.update)
        sampler.start(count)
        cells = list(map(cohort.cells, sampler.draws))
        first: Result = imputations.fit(imputations.table.filled(cells[0])).result_
        fits = [_summarised(first)]
        bar.update()
        while True:
            tasks = ((imputations, own) for own in cells[len(fits) :])
            done = run_tasks(_fit, tasks, settings.n_jobs, lambda _: bar.update())
            fits += [own for own, _ in done]
            if settings.n_imputations or (count := _needed(fits)) <= len(fits):
                break
            bar.total = 2 * count
            sampler.extend(count)
            cells += map(cohort.cells, sampler.draws[len(cells) :])
    kind = np.min_scalar_type(len(imputations.y))
    donors = {
        at: (rows, np.array([own[at][1] for own in cells], dtype=kind))
        for at, (rows, _) in cells[0].items()
    }
    imputations = replace(
        imputations, cells=donors, count=len(fits), n_iter=sampler.n_iter, traces=sampler.traces
    )
    notes = doubts(cohort, sampler.draws) + sampler.notes()
    if imputations.estimator.method == "complete_case":
        text = (
            "method='complete_case' removes no row for its NaN here, since those are imputed "
            "first. For a complete-case analysis, fit the estimator alone to the complete rows."
        )
        notes.append(Note("idle_complete_case", text))
    return _pooled(first, fits, imputations, notes)


def _fit(imputations: Imputations, cells: Cells) -> _Fitted:
    with one_thread():
        return _summarised(imputations.fit(imputations.table.filled(cells)).result_)


def _summarised(result: Result) -> _Fitted:
    solution = replace(result.solution, influence=result.solution.influence[:0].copy())
    cov = result.deviations.T @ result.deviations
    return _Fitted(solution, cov, result.sample.layout.terms, result.notes)


def _coefficients(fits: list[_Fitted]) -> Estimate:
    if any(own.names != fits[0].names for own in fits):
        raise ValueError(
            "The terms differ between imputations, so their effects cannot be pooled. A step of "
            "the Pipeline makes a level that only some imputed values have: merge it with another."
        )
    coef = np.array([own.solution.coef.ravel() for own in fits])
    return pool(coef, [own.cov for own in fits], np.inf)


def _needed(fits: list[_Fitted]) -> int:
    """Count the imputations that put each Monte Carlo error under a tenth of its standard error."""
    needed = 100 * np.nan_to_num(_coefficients(fits).missing_information) / (1 + 1 / len(fits))
    return min(N_CHAINS * int(np.ceil(needed.max(initial=0) / N_CHAINS)), _MOST_IMPUTATIONS)


def _pooled(
    first: Result, fits: list[_Fitted], imputations: Imputations, notes: list[Note]
) -> Result:
    """Apply Rubin's rules. The first fit's sample and hazard still say how far the data reach."""
    solutions, coef = [own.solution for own in fits], _coefficients(fits)
    solution = replace(
        solutions[0],
        coef=coef.value.reshape(solutions[0].coef.shape),
        unsettled=np.any([own.unsettled for own in solutions], axis=0),
        failures=list(dict.fromkeys(note for own in solutions for note in own.failures)),
        n_iter=None,
        log_likelihood=None,
    )
    return replace(
        first,
        solution=solution,
        deviations=coef.influence(slice(None)),
        plugins={},
        filling=None,
        notes=(*notes, *without_repeats(fit.notes for fit in fits)),
        imputations=imputations,
        mixture=Mixture.of_imputations(own.hazard for own in solutions),
    )
