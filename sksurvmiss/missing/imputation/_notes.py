"""Patterns that cannot be imputed, and those that deserve doubt."""

from itertools import combinations
from typing import TYPE_CHECKING

import numpy as np

from ..._checks import in_rows, listing
from ..._notes import Note
from ..._types import Array
from ...data._layout import Layout
from ...data._outcome import Outcome
from ...models._interface import Model
from ._table import Role, Table

if TYPE_CHECKING:
    from ._chain import Draw
    from ._cohort import Cohort

_MOST_AT_AN_END = 0.05  # of a column's rows


def check_design(
    table: Table,
    roles: list[Role],
    outputs: list[set[str]],
    layout: Layout,
    model: Model,
    rows: Array,
    outcome: Outcome,
) -> None:
    """Refuse NaN that no imputation can replace."""
    noisy = model.design_columns
    validated = set(noisy.names if noisy.all_sources else ()) - set(noisy.all_sources)
    lacking = table.frame.isna().to_numpy() & np.isin(np.arange(len(table.frame)), rows)[:, None]
    for name, role, own, missing in zip(table.names, roles, outputs, lacking.T, strict=True):
        if not missing.any() or role in ("design", "unused", "clue"):
            continue
        if own & {coding.name for coding in layout.strata}:
            raise ValueError(
                f"The `strata` column {name!r} is NaN {in_rows(missing)}, and strata are not "
                "imputed. Give those rows a stratum of their own, or make the column a covariate."
            )
        if own & validated:
            raise ValueError(
                f"The noisy column {name!r} is NaN {in_rows(missing)}, and cannot be imputed "
                "beside its exact values. Drop `noise_model`, and impute the exact column with "
                "this one in `auxiliary`."
            )
        for who, group in {"events": outcome.event, "others": ~outcome.event}.items():
            if group.sum() >= 10 * (who == "others") and missing[rows][group].all():
                raise ValueError(
                    f"Column {name!r} was never measured for the {who}, so nothing shows how it "
                    "bears on the outcome. Drop it, or if only events have it, list it in "
                    "`auxiliary`."
                )


def thin_patterns(cohort: "Cohort") -> list[Note]:
    """Describe what the measured values say little or nothing about."""
    texts, outcome = [], cohort.outcome
    drawn = [at for at in cohort.drawn if cohort.variables[at].level != "event"]
    seen = {at: cohort.variables[at].code >= 0 for at in drawn}
    name = {at: cohort.columns[at].coding.name for at in drawn}
    for at in drawn:
        variable = cohort.variables[at]
        n_measured = len(variable.lead) - len(variable.missing)
        if n_measured < 2 * cohort.predictors.width + 5 and n_measured < len(variable.missing) * 4:
            texts.append(
                f"Only {n_measured} values of {name[at]!r} were measured, too few to learn how it "
                "goes with the other columns. Its imputations may be poor. Use fewer columns."
            )
        counts = np.bincount(
            outcome.cause[seen[at] & (outcome.cause >= 0)], None, len(outcome.causes)
        )
        if not counts.all():
            texts.append(
                f"No event of cause {listing(outcome.causes[counts == 0])} has {name[at]!r} "
                "measured, so the data say nothing of its effect on that cause. Merge the cause "
                "with another, or do not report it."
            )
    if apart := [(name[a], name[b]) for a, b in combinations(drawn, 2) if not seen[a] @ seen[b]]:
        texts.append(
            f"No row has both of {listing(apart)} measured, so the data cannot show how they go "
            "together, and the effect of each adjusted for the other is a guess. Drop one."
        )
    if cohort.has_many_strata and outcome.has_clusters and drawn:
        texts.append(
            "With clusters and this many strata, the imputations allow for the clusters only. "
            "If the incomplete columns differ between strata, describe those in `auxiliary`."
        )
    return list(map(Note, texts))


def crowded_ends(cohort: "Cohort", draws: "list[Draw]") -> list[Note]:
    """Describe numbers whose missing values seem to lie beyond all that were measured."""
    names = []
    for at in cohort.drawn:
        column, variable = cohort.columns[at], cohort.variables[at]
        drawn, measured = np.array([own[at] for own in draws]), variable.code[variable.lead]
        if column.is_ordered and any(
            np.sum(measured == end) <= 2
            and np.sum(drawn == end) / len(draws)
            > max(_MOST_AT_AN_END * len(measured), 10 * len(drawn.T) / np.sum(measured >= 0))
            for end in (0, len(column.values) - 1)
        ):
            names.append(column.coding.name)
    text = (
        f"Many imputed values of {listing(names)} are its lowest or highest measured one, so the "
        "true ones probably lie beyond. Imputations stay within the measured range, which biases "
        "the effects. Keep to the kinds of subject for whom it was measured, or drop the column."
    )
    return [Note(text)] if names else []
