"""What a report holds, whichever way it is shown."""

from dataclasses import dataclass
from functools import singledispatch
from typing import Any

import numpy as np
import pandas as pd
from sklearn.frozen import FrozenEstimator

from .._checks import series
from .._meta import is_search, last_step
from .._notes import collect_notes
from ..core._description import Description, cause_name
from ..core._result import Result
from ..corrections._auxiliaries import idle_auxiliaries
from ._methods import descriptions, overview, paragraph
from ._references import cited_in

# A display computes no more curves than this, nor more curves times rows.
_MOST_CURVES, _MOST_CURVE_ROWS = 100, 5_000_000
_FORMATS = {"df": ".1f", "statistic": ".2f", "criterion": ".7g"}


@dataclass(frozen=True, eq=False)
class Findings:
    """A model's table and caption, and descriptions of what it did beyond its `Result`."""

    table: pd.DataFrame | None
    caption: str  # says why, if there is no table
    descriptions: tuple[Description, ...] = ()


@dataclass(frozen=True)
class Report:
    """The parts of a report as plain text. It may quote the user's labels, so escape it in HTML."""

    title: str
    facts: dict[str, str]
    caption: str
    rows: list[list[str]]  # the table, under a row of headings; empty if there is none
    n_labels: int  # of its columns, which come first
    notes: list[str]
    methods: str
    references: list[str]


@singledispatch
def findings(model: Any, *, quick: bool) -> Findings:
    """Give the table of `summary`. If `quick`, leave out one that would take long."""
    result = model.result_
    if quick and _has_slow_curves(result):
        return Findings(None, "The table takes a while to compute. Call summary() for it.")
    if not hasattr(model, "summary"):
        return Findings(None, "This model predicts, and has no effects to tabulate.")
    table = model.summary()
    if not (result.has_inference or result.recipe.model.is_nonparametric):
        return Findings(table[table["coef"] != 0], "These are the terms that the penalty kept.")
    if table.empty:
        return Findings(None, "There is no constant effect to tabulate.")
    if kind := table.attrs.get("kind"):
        what = "the cumulative incidence" if kind == "incidence" else kind.replace("_", " ")
        limits = ", with 95% confidence limits" * result.has_inference
        return Findings(table, f"Estimates of {what}{limits}.")
    fitted = result.recipe.model
    caption = f"The 95% confidence limits are those of {fitted.ratio or 'coef'}"
    caption += f", the {fitted.effect.lower()}"
    if not result.predictor.has_all_causes:
        caption += f" of {cause_name(result.sample.outcome, result.effects.causes[0])}"
    return Findings(table, f"{caption}.")


def build(model: Any, result: Result, *earlier: Description, quick: bool = False) -> Report:
    """Gather the report of one of our estimators. Its warnings become notes."""
    with collect_notes() as warned:
        found = findings(model, quick=quick)
    parts, table = [*descriptions(result), *earlier, *found.descriptions], found.table
    notes = [note.text for note in (*result.notes, *idle_auxiliaries(result), *warned)]
    notes += [] if table is None else table.attrs.get("notes", [])
    facts = overview(result) | {"Method": "; ".join(part.label for part in parts if part.label)}
    name = type(model).__name__
    return Report(
        title=name if name == result.owner else f"{name} of {result.owner}",
        facts={heading: text for heading, text in facts.items() if text},
        caption=found.caption,
        rows=[] if table is None else _cells(table),
        n_labels=0 if table is None else table.index.nlevels,
        notes=list(dict.fromkeys(notes)),
        methods=(methods := paragraph(parts)),
        references=cited_in(methods),
    )


def _has_slow_curves(result: Result) -> bool:
    """Tell whether the table is of groups' curves, which are computed anew, and by many refits."""
    sample = result.sample
    if not result.recipe.model.is_nonparametric:
        return False
    n_curves = len(np.unique(sample.stratum)) * len(result.causes)
    is_large = n_curves > _MOST_CURVES or n_curves * len(sample.stratum) > _MOST_CURVE_ROWS
    return is_large or result.recipe.is_refitted


def _cells(table: pd.DataFrame) -> list[list[str]]:
    index = table.index.to_frame()
    columns = [
        [name, *(f"{value:g}" if name == "time" else str(value) for value in index.iloc[:, at])]
        for at, name in enumerate(level or "" for level in table.index.names)
    ]
    columns += [[name, *(_number(name, x) for x in values)] for name, values in table.items()]
    return list(map(list, zip(*columns, strict=True)))


def _number(column: str, value: float) -> str:
    if isinstance(value, int):
        return f"{value:,}"
    if np.isnan(value):
        return "NaN"
    if column == "p_value":
        return "<0.001" if value < 0.001 else f"{value:.3f}"
    return format(value, _FORMATS.get(column, "#.4g")).rstrip(".")


def tuned_parameters(model: Any) -> list[str]:
    """List what the searches within a fitted model chose, as "name=value"."""
    if isinstance(model := last_step(model), FrozenEstimator):
        return tuned_parameters(model.estimator)
    if not is_search(model):
        return []
    chosen = [f"{name}={_short(value)}" for name, value in model.best_params_.items()]
    return chosen + tuned_parameters(model.best_estimator_)


def describe_tuning(chosen: list[str]) -> Description:
    """Say that the data chose some parameters, if they did."""
    text = f"Cross-validation chose {series(chosen)}; the intervals do not allow for that choice."
    return Description("tuned by cross-validation", text) if chosen else Description()


def _short(value: Any) -> str:
    return f"{value:.4g}" if isinstance(value, float) else " ".join(str(value).split())
