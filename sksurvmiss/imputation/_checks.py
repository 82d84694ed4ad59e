"""Notes on doubtful patterns of NaN and doubtful imputations, and the check of collinearity."""

from collections.abc import Collection, Iterator
from copy import copy
from itertools import chain, combinations
from typing import Any

import numpy as np
import pandas as pd
from scipy.linalg import qr
from scipy.special import gammaln

from .._checks import listing, series
from .._meta import members
from .._notes import Note
from .._types import Array
from ..core._estimability import check_identified
from ..core._model import Model
from ..core._sample import Sample
from ..solvers._linalg import dependent_columns, pseudo_inverse, standardize
from ._chain import Draw
from ._cohort import Cohort
from ._table import Table

_CLEARLY = 4  # standard errors
_SPARE_SUBJECTS = 10  # beyond two for each term
_BY_CHANCE = 1e-6  # under this chance, collinear values are no coincidence
_N_SWEEPS = 3  # of filling by regression


def doubts(cohort: Cohort, draws: list[Draw], kept: Collection[int]) -> list[Note]:
    """List what a user should know before trusting the imputations of the `kept` columns."""
    cohort = copy(cohort)
    cohort.drawn = [at for at in cohort.drawn if at in kept or at < 0]
    return [
        *_thin_patterns(cohort),
        *_crowded_ends(cohort, draws),
        *_hidden_design(cohort, draws[0]),
    ]


def idle_imputers(table: Table, replaced: set[int]) -> list[Note]:
    """Describe the fitted steps that wait for the NaN of these columns, and will see none."""
    others = {name for at, name in enumerate(table.names) if at not in replaced}
    names = dict.fromkeys(
        type(inner).__name__
        for step in (table.steps if replaced else ())
        for inner in _within(step, others)
        if pd.isna(getattr(inner, "missing_values", 0)) is True
    )
    text = (
        f"The Pipeline's {series(names)} sees none of the NaN in X, since MultipleImputation "
        "replaces them first. So it fills in none of them, and makes no indicator for them. Take "
        "it out. To treat the NaN by that step, fit the Pipeline without MultipleImputation."
    )
    return [Note("idle_imputer", text)] if names else []


def _within(step: Any, others: set[str]) -> Iterator[Any]:
    """Yield a fitted step and those inside it, unless it reads only the `others` of the columns."""
    if others.issuperset(getattr(step, "feature_names_in_", [None])):
        return
    yield step
    inner = members(step) if hasattr(step, "get_params") else ()
    if hasattr(step, "transformers_"):  # a ColumnTransformer fits copies of its own
        inner = (member for _, member, columns in step.transformers_ if np.size(columns))
    for member in inner:
        yield from _within(member, others)


def _thin_patterns(cohort: Cohort) -> list[Note]:
    """Describe what the measured values say little or nothing about."""
    texts, outcome = [], cohort.outcome
    drawn = [at for at in cohort.drawn if cohort.variables[at].level != "event"]
    seen = {at: cohort.variables[at].code >= 0 for at in drawn}
    name = {at: cohort.columns[at].coding.name for at in drawn}
    for at in drawn:
        variable = cohort.variables[at]
        n_measured = len(variable.lead) - len(variable.missing)
        if n_measured < min(2 * cohort.related[at].sum() + 5, len(variable.missing) * 4):
            texts.append(
                f"Only {n_measured} values of {name[at]!r} were measured, too few to learn how it "
                "goes with the other columns. Its imputations may be poor. Use fewer columns."
            )
        causes = outcome.cause[seen[at] & (outcome.cause >= 0)]
        counts = np.bincount(causes, minlength=len(outcome.causes))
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
    return [Note("thin_pattern", text) for text in texts]


def _crowded_ends(cohort: Cohort, draws: list[Draw]) -> list[Note]:
    """Describe numbers whose missing values seem to lie beyond all that were measured."""
    names = []
    for at in cohort.drawn:
        column, variable = cohort.columns[at], cohort.variables[at]
        drawn, measured = np.array([draw[at] for draw in draws]), variable.code[variable.lead]
        measured = np.sort(measured[measured >= 0])
        if column.is_ordered and (
            _is_crowded(measured, drawn) or _is_crowded(-measured[::-1], -drawn)
        ):
            names.append(column.coding.name)
    text = (
        f"Many imputed values of {listing(names)} are among the lowest or highest measured, so the "
        "true ones probably lie beyond. Imputations stay within the measured range, which biases "
        "the effects. Keep to the kinds of subject for whom it was measured, or drop the column."
    )
    return [Note("crowded_imputations", text)] if names else []


def _is_crowded(measured: Array, drawn: Array) -> bool:
    """Tell whether the lowest hundredth of the sorted values holds far more of all the rows."""
    edge = measured[: max(3, len(measured) // 100)][-1]
    count = np.sum(measured <= edge)
    share = (count + np.sum(drawn <= edge) / len(drawn)) / (len(measured) + drawn.shape[1])
    return bool(share > 0.015 + (2.5 * count + 3 * np.sqrt(count)) / len(measured))


def _hidden_design(cohort: Cohort, draw: Draw) -> list[Note]:
    """Describe a `sampling_probability` that says more of a column than X and the outcome do."""
    outcome, names = cohort.outcome, set()
    if outcome.sampling_probability is None:
        return []
    codes = {at: cohort.codes(at, draw.get(at)) for at in cohort.predictors.columns}
    X, hazard = cohort.predictors.matrix(codes, len(cohort.rows)), cohort.follow_up.crude_residual
    X = X * ~cohort.predictors.mask(cohort.event_only)
    for at in set(cohort.drawn) & set(cohort.roles.having("covariate")):
        variable, column = cohort.variables[at], cohort.columns[at]
        measured = variable.lead[variable.code[variable.lead] >= 0]
        for status in np.unique(outcome.status[measured]):
            rows = measured[outcome.status[measured] == status]
            others = cohort.related[at] & ~cohort.predictors.mask([at])
            known = np.column_stack([X[:, others], hazard])[rows]
            both = np.column_stack([column.score[codes[at]], outcome.sampling_probability])[rows]
            score, chance = (both - known @ (pseudo_inverse(known.T @ known) @ (known.T @ both))).T
            product = score * chance * (chance.std() > 1e-6)
            if abs(product.sum()) > _CLEARLY * np.sqrt(product @ product):
                names.add(column.coding.name)
    text = (
        f"`sampling_probability` predicts {listing(sorted(names))} beyond the outcome and the "
        "other columns, so the sampling depended on something that the imputations do not see, "
        "and they are biased. Add it to X and to `auxiliary`, or use TwoPhaseWeighting."
    )
    return [Note("hidden_design", text)] if names else []


def check_collinear(cohort: Cohort, sample: Sample, model: Model) -> None:
    """Refuse terms that are collinear wherever they were measured, unless the fit is penalised.

    Imputed values break such a tie a little, so the estimator would fit their noise and not refuse.
    """
    layout, labels = sample.layout, np.array(cohort.terms.labels)
    free = np.isin(labels, np.array(layout.terms)[layout.free_terms])
    if model.effects(sample).is_penalised or not free.any():
        return
    terms = _Measured(cohort, np.flatnonzero(free))
    for tie in chain.from_iterable(map(terms.ties, terms.starts())):
        if terms.is_certain(tie):
            or_else = "" if getattr(model, "alpha", None) is None else ", or set `alpha` > 0"
            marks = (tie & (tie.sum() == 1), tie)
            check_identified(sample, labels[free], *marks, " wherever measured", or_else)


class _Measured:
    """The terms, and where each was measured. A set of terms is a mask."""

    def __init__(self, cohort: Cohort, kept: Array) -> None:
        self._values, columns = cohort.terms.start[:, kept], range(len(cohort.table.names))
        self._sources = np.array([np.isin(kept, cohort.terms.moved_by(at)) for at in columns])
        self._seen: Array = np.ones(self._values.shape, dtype=bool, order="F")
        for at, rows in cohort.holes.items():
            self._seen[np.ix_(rows, self._sources[at])] = False
        self._stratum, self._subject = cohort.terms.stratum, cohort.subjects.of_row

    def _rows(self, terms: Array) -> Array:
        return np.asarray(self._seen[:, terms].all(axis=1))

    def _has_enough(self, rows: Array, n_terms: int) -> bool:
        """Tell whether these rows are too many for so many terms to be tied by their number."""
        n_subjects = np.count_nonzero(np.bincount(self._subject[rows]))
        n_strata = np.count_nonzero(np.bincount(self._stratum[rows]))
        return bool(n_subjects - n_strata >= 2 * n_terms + _SPARE_SUBJECTS)

    def _gram(self, terms: Array, rows: Array) -> Array:
        values, stratum = self._values[np.ix_(rows, terms)], self._stratum[rows]
        scaled = standardize(values, stratum, self._stratum.max() + 1).values
        return scaled.T @ scaled / len(scaled)

    def _closeness(self) -> Array:
        """Rank each term's partial correlations, with its holes filled by regression."""
        values = standardize(self._values, self._stratum, self._stratum.max() + 1).values
        values *= self._seen
        for _ in range(_N_SWEEPS):
            inverse = np.linalg.inv(values.T @ values / len(values) + 0.01 * np.eye(len(values.T)))
            for at, seen in enumerate(self._seen.T):
                values[~seen, at] -= values[~seen] @ inverse[at] / inverse[at, at]
        return np.asarray(np.abs(inverse) / np.sqrt(inverse.diagonal()))

    def starts(self) -> Iterator[Array]:
        """Yield sets of terms that enough rows have in full.

        If few rows are complete, each incomplete term takes as many others as it can, beginning
        with those that predict it best.
        """
        every = np.ones(self._seen.shape[1], dtype=bool)
        if self._has_enough(self._rows(every), len(every)):
            yield every
            return
        closeness = self._closeness()
        for first in np.flatnonzero(~self._seen.all(axis=0)):
            terms, rows = ~every, self._seen[:, first]
            for at in np.argsort(-closeness[first]):
                if self._has_enough(fewer := rows & self._seen[:, at], terms.sum() + 1):
                    terms[at], rows = True, fewer
            if terms.any():
                yield terms

    def ties(self, terms: Array) -> Iterator[Array]:
        """Yield the smallest sets among these terms that are collinear in the rows with all."""
        rows = self._rows(terms)
        gram, tied = self._gram(terms, rows), terms.copy()
        tied[terms] = dependent_columns(gram)
        if not tied.any():
            return
        if self._rows(tied).sum() > rows.sum():  # more rows undo ties that came by chance
            yield from self.ties(tied)
            return
        values, vectors = np.linalg.eigh(gram)
        null = vectors[:, values < 1e-10].T
        pivots = qr(null, mode="r", pivoting=True)[1][: len(null)]
        for weights in np.linalg.solve(null[:, pivots], null):
            tie = terms.copy()
            tie[terms] = np.abs(weights) > 1e-6
            yield tie

    def is_certain(self, tie: Array) -> bool:
        """Tell whether a tie holds in all rows that have its terms, and by more than chance."""
        rows = self._rows(tie)
        values, stratum = self._values[np.ix_(rows, tie)], self._stratum[rows]
        if not dependent_columns(gram := self._gram(tie, rows)).all():
            return False
        # Rare values can coincide. Count the ways to deal a column's part out to the subjects.
        scale = standardize(values, stratum, self._stratum.max() + 1).scale
        values = (values - values[0]) * np.linalg.eigh(gram)[1][:, 0] / scale
        last = values[::-1][np.unique(self._subject[rows][::-1], return_index=True)[1]]
        parts = (last @ source for source in self._sources[:, tie])
        counts = (np.unique(part.round(6), return_counts=True)[1] for part in parts)
        log_ways = max(gammaln(len(last) + 1) - gammaln(count + 1).sum() for count in counts)
        return bool(log_ways > -np.log(_BY_CHANCE))
