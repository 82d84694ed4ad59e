"""Refitting a model over the values of a parameter that the data cannot settle."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

import pandas as pd
from sklearn.base import clone

from .._checks import check_level, listing
from .._meta import fit_with_weights, unwrap
from .._notes import Note, warn_notes
from .._parallel import run_tasks


def sensitivity(
    model: Any,
    X: Any,
    y: Any,
    parameter: str,
    values: Iterable[Any],
    *,
    report: Callable[[Any], pd.DataFrame] | None = None,
    level: float = 0.95,
    sample_weight: Any = None,
    n_jobs: int | None = None,
) -> pd.DataFrame:
    """Refit a model for each value of one parameter, and put the results in one table.

    Use it for an assumption that the data cannot test, such as a `cause_shift` or a reliability,
    or to see how much a choice such as a bandwidth matters. Each row's interval takes its value as
    true.

    Parameters
    ----------
    model : estimator, Pipeline or search
        It need not be fitted, and is not changed.
    X, y, sample_weight
        As for ``model.fit``.
    parameter : str
        As for ``model.set_params``, such as "cause_shift" or "noise_model__ratio".
    values : iterable
        Its values.
    report : callable, optional
        From the fitted model to a DataFrame, such as that of `predict_curves`. The default is the
        final estimator's `summary`.
    level : float, default=0.95
        The confidence level of that summary.
    n_jobs : int, optional
        The number of processes.

    Returns
    -------
    pandas.DataFrame
        The ``parameter`` and its ``value``, then the report with its index as columns, then
        ``error``. That is empty unless the fit failed, which gives one row of NaN and a warning.
        Values are kept as they were given. To save learners, dicts or a mix of numbers and text to
        Parquet, first call ``astype({"value": str})``.

    Examples
    --------
    >>> from sksurvmiss import CauseSpecificCox, sensitivity
    >>> from sksurvmiss.datasets import make_clustered_causes
    >>> X, y, _ = make_clustered_causes(100, random_state=0)
    >>> table = sensitivity(CauseSpecificCox(cause=1), X, y, "cause_shift", [-1, 0, 1])
    >>> table.query("cause == 1 and term == 'z1'")[["value", "hazard_ratio"]].round(2)
       value  hazard_ratio
    0     -1          0.77
    4      0          0.82
    8      1          0.87
    """
    check_level(level)
    if isinstance(values, str) or not isinstance(values, Iterable) or not (values := list(values)):
        raise ValueError(f"`values` must list some values of {parameter!r}; got {values!r}.")
    models = [clone(model).set_params(**{parameter: clone(value, safe=False)}) for value in values]
    tasks = ((each, X, y, sample_weight, report, level) for each in models)
    results = run_tasks(_refit, tasks, n_jobs)
    if all(errors := [error for (_, error), _ in results]):
        raise ValueError(f"The fit failed for every value of {parameter!r}. {errors[0]}")

    tables, sources = [], dict[Note, list[Any]]()
    for value, ((table, error), notes) in zip(values, results, strict=True):
        table.insert(0, "value", pd.Series([value] * len(table)))
        table.insert(0, "parameter", parameter)
        tables.append(table.assign(error=error))
        if error:
            notes = [Note("refit_failed", f"The fit failed. {error}")]
        for note in dict.fromkeys(notes):
            sources.setdefault(note, []).append(value)
    for note, where in sources.items():
        warn_notes(replace(note, text=f"With {parameter} at {listing(where)}: {note.text}"))
    first = next(table for table in tables if not table["error"].any())
    result = pd.concat(tables, ignore_index=True)[first.columns]
    result.attrs = first.attrs
    return result


def _refit(
    model: Any, X: Any, y: Any, sample_weight: Any, report: Any, level: float
) -> tuple[pd.DataFrame, str]:
    """Return the report's table and an empty text, or one blank row and the error's message."""
    try:
        fitted = fit_with_weights(model, X, y, sample_weight)
    except ValueError as error:
        return pd.DataFrame(index=[0]), str(error)
    final = unwrap(fitted)[1]
    if report is None and not hasattr(final, "summary"):
        raise ValueError(f"{type(final).__name__} has no `summary`. Pass `report`.")
    table = final.summary(level) if report is None else report(fitted)
    if not isinstance(table, pd.DataFrame):
        raise ValueError(f"`report` must return a DataFrame; got {type(table).__name__}.")
    is_labelled = any(name is not None for name in table.index.names)
    return table.reset_index(drop=not is_labelled), ""
