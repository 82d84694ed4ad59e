"""All that the chains share and never change, and the checks of which NaN they can replace."""

from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.polynomial.legendre import legvander
from scipy.stats import rankdata

from .._checks import in_rows, listing
from .._types import Array
from ..core._recipe import Recipe
from ..core._sample import Outcome, Sample
from ..core._subjects import Subjects, persons
from ..inputs._coding import Coding
from ..inputs._layout import MAX_STRATA_SEEN, Layout, named
from ..nuisance._many_columns import screened
from ..solvers._linalg import pseudo_inverse, weighted_gram
from ..solvers._risk_sets import RiskSets
from ._columns import Column, Predictors, read_columns
from ._imputations import Imputations
from ._learners import conditional
from ._table import BEYOND_CHANCE, Cells, Roles, Table
from ._variables import Variable, of_events, read_variable
from ._working_model import Terms, WorkingData

# Of an auxiliary's variance given the covariates. A hazard ratio of 2 a deviation explains less.
_MOST_EXPLAINED = 0.35

CAUSE = -1  # its key among the columns' positions; other fixed predictors follow downwards


class Cohort:
    """The rows of positive weight in order of time, with their columns coded."""

    def __init__(
        self,
        imputations: Imputations,
        first_fill: Cells,
        outcome: Outcome,
        sample: Sample,
        recipe: Recipe,
        shift: Array | None,
    ) -> None:
        table, roles, learners = imputations.table, imputations.roles, imputations.learners
        kept = np.flatnonzero(outcome.weight > 0)
        self.rows = kept[np.argsort(outcome.time[kept], kind="stable")]
        outcome = outcome.take(self.rows).with_unit_mean_weight()
        self.outcome = outcome = replace(outcome, subject=persons(outcome))
        self.subjects, self.learners, self.shift = Subjects(outcome), learners, shift
        check_design(table, roles, imputations.layout, recipe, self.rows, outcome)
        self.roles = roles
        # Confounders and predictors of dropout precede the outcome, so they count as covariates.
        weighted_by, self.event_only = set(sample.layout.weighted_by), roles.having("event_only")
        self.auxiliaries = [
            at for at in roles.having("auxiliary") if not roles.outputs[at] & weighted_by
        ]

        # The steps may need a value in columns that no term uses.
        unread = roles.having("unused", "event_only")
        idle = {at: cells for at, cells in first_fill.items() if at in unread}
        self.table = replace(table, frame=table.filled(idle).take(self.rows))
        self.columns = read_columns(named(table.frame.take(self.rows)), roles, outcome.event)
        self.variables: dict[int, Variable] = {}
        for at, column in self.columns.items():
            if at in self.event_only and (column.code[outcome.event] < 0).any():
                self.variables[at] = of_events(column, outcome.event)
            elif at not in self.event_only and (column.code < 0).any():
                self.variables[at] = read_variable(column, outcome, self.subjects)
        self.holes = {
            at: np.flatnonzero((self.columns[at].code < 0) & (variable.owner >= 0))
            for at, variable in self.variables.items()
        }
        filled = table.filled({at: first_fill[at] for at in (*idle, *self.variables)})
        # Only a model for prediction may have more columns than a regression could take.
        self._screens = not recipe.model.has_inference
        choose = self._related_terms if self._screens else None
        self.terms = Terms(table, filled.take(self.rows), roles.outputs, sample, recipe, choose)
        self.lookup = {
            at: self.terms.start[self.columns[at].donor][:, self.terms.moved_by(at)]
            for at in self.variables
            if self.terms.is_alone(at)
        }
        self._add_predictors()
        self.is_auxiliary = self.predictors.mask(self.event_only + self.auxiliaries)
        self.related = self._related_predictors()
        self.n_terms = self.terms.whitening.shape[1] + int(self.is_auxiliary.sum())
        self.follow_up = WorkingData(outcome, self.terms.stratum, self.n_terms, recipe.model)
        exposure = self.follow_up.outcome.event - self.follow_up.crude_residual
        self.summaries = Summaries(outcome, self.subjects, exposure)
        self.has_many_strata = len(imputations.layout.stratum_levels) > MAX_STRATA_SEEN
        self.drawn = [
            at
            for at, variable in self.variables.items()
            if len(variable.missing) and len(self.columns[at].values) > 1
        ]
        for at in self.drawn:  # so that a model which cannot be fitted is refused at once
            with_itself = at in learners or self.variables[at].runs is not None
            width = self.predictors.model_width(at, with_itself=with_itself)
            conditional(self.columns[at], learners.get(at), min(width, self.related[at].sum()))

    def _related_terms(self, terms: Terms) -> Array:
        """Screen the terms by each cause's residuals. A few incomplete columns' always stay."""
        outcome, start = self.outcome, terms.start
        sets = RiskSets.build(outcome.time, outcome.event, outcome.entry, terms.stratum)
        is_cause = (outcome.cause[:, None] == np.arange(len(outcome.causes))) * 1.0
        jumps = sets.at_event(outcome.weight[sets.events], is_cause[sets.events])
        expected = sets.while_at_risk(jumps / sets.at_risk(outcome.weight)[:, None])
        kept = screened(start, is_cause - expected)
        incomplete = np.hstack([np.empty(0, dtype=int), *map(terms.moved_by, self.variables)])
        kept[incomplete] |= 10 * len(incomplete) <= outcome.event.sum()
        return kept

    def _related_predictors(self) -> dict[int, Array]:
        """Mark the predictors of each column that is drawn, and of the auxiliaries."""
        predictors, modelled = (
            self.predictors,
            {*self.variables, *self.event_only, *self.auxiliaries},
        )
        if not self._screens:
            return dict.fromkeys(modelled, np.ones(predictors.width, dtype=bool))
        codes = {at: column.code for at, column in predictors.columns.items()}
        X = predictors.matrix(codes, len(self.rows))
        for at, block in predictors.block.items():
            X[codes[at] < 0, block] = np.nan
        always, related = self.is_auxiliary | self.is_entry, {}
        for at in modelled:
            column, seen = self.columns[at], self.columns[at].code >= 0
            response = column.features(column.values * 1.0)[column.code[seen]]
            related[at] = always | screened(X[seen], response)
            related[at][0] = True
        return related

    def _add_predictors(self) -> None:
        """Add the cause, and the predictors that are no columns of X."""
        outcome, columns = self.outcome, self.columns
        code = pd.Series(outcome.cause).where(outcome.cause >= 0)
        columns[CAUSE] = Column.read(code, Coding("cause", tuple(range(len(outcome.causes)))))
        self.variables[CAUSE] = of_events(columns[CAUSE], outcome.event)
        fixed = [(f"noise term {at}", term) for at, term in enumerate(self.terms.design.T)]
        # Those who enter late have lived that long, which selects among the values.
        fixed += [] if outcome.entry is None else [("entry", outcome.entry)]
        for at, (name, values) in enumerate(fixed, 1):
            columns[CAUSE - at] = Column.of_numbers(values, name)
        self.predictors = Predictors({at: column for at, column in columns.items() if at != CAUSE})
        self.is_entry = self.predictors.mask([] if outcome.entry is None else [min(columns)])

    def group(self, variable: Variable) -> Array | None:
        """Return each owner's group for a random effect: a subject, cluster or stratum, if any."""
        if variable.runs:
            return self.subjects.of_row[variable.lead]
        if self.outcome.has_clusters and variable.level != "cluster":
            return self.follow_up.unit[variable.lead]
        return self.terms.stratum[variable.lead] if self.has_many_strata else None

    def cells(self, drawn: dict[int, Array]) -> Cells:
        """Turn the codes of each variable's missing owners into the cells of X."""
        cells = {}
        for at, holes in self.holes.items():
            code = self.codes(at, drawn.get(at))[holes]
            cells[at] = self.rows[holes], self.rows[self.columns[at].donor[code]]
        return cells

    def codes(self, at: int, drawn: Array | None) -> Array:
        """Return a column's code in every row. One that has a single value needs no draw."""
        if at not in self.variables:
            return self.columns[at].code
        variable = self.variables[at]
        code = variable.code.copy()
        code[variable.rows] = 0 if drawn is None else drawn[variable.cell]
        return code


class Summaries:
    """The outcome as predictors, on a scale of about 1."""

    def __init__(self, outcome: Outcome, subjects: Subjects, exposure: Array) -> None:
        self._event, self._subjects, self._n_causes = outcome.event, subjects, len(outcome.causes)
        n_known = np.count_nonzero(outcome.cause >= 0) / self._n_causes
        degree = 1 + int(np.searchsorted([20, 40, 80], n_known))
        self.event_time = _polynomials(outcome.time[outcome.event], degree)
        if outcome.bounds is not None:
            width = _polynomials((outcome.upper - outcome.lower)[outcome.event], 1)
            self.event_time = np.hstack([self.event_time, width])
        time, hazard = _polynomials(subjects.time, degree), subjects.sum(exposure)
        parts = [hazard / hazard.std().clip(1e-9), time, time * subjects.has_event[:, None]]
        self._follow_up = np.column_stack(parts)

    def of_events(self, cause: Array) -> Array:
        """Return predictors from each event's time and cause, given the cause of every row."""
        is_cause = cause[self._event, None] == np.arange(1, self._n_causes)
        return np.hstack([self.event_time, is_cause])

    def of_rows(self, cause: Array) -> Array:
        """Return predictors, for each row, from the whole follow-up of its subject."""
        counts = self._subjects.sum(1.0 * (cause[:, None] == np.arange(self._n_causes)))
        return np.hstack([self._follow_up, counts])[self._subjects.of_row]


def _polynomials(time: Array, degree: int) -> Array:
    return 2 * legvander(2 * rankdata(time) / len(time) - 1, degree)[:, 1:]


def without_outcome(
    values: Array, X: Array, summaries: Array, rows: Array, weight: Array, rng: np.random.Generator
) -> Array:
    """Regress the values of some rows on X and the outcome, and take out the outcome's part.

    A risk factor enters the working Cox model as it is. But no Cox model follows an auxiliary that
    is measured after the event, or that nearly gives its time away, so only its rest may count.
    The other rows get what they might have had, since to lack a value would reveal the outcome.
    """
    coef, residual = _regress(values[rows], np.hstack([X[rows], summaries]), weight[rows])
    result = X @ coef[: X.shape[1]]
    result[rows] += residual
    result[~rows] += residual[rng.integers(len(residual), size=np.count_nonzero(~rows))]
    result -= result.mean(axis=0)
    if not rows.all():
        return result
    left = weight @ residual**2
    follows = left < (1 - _MOST_EXPLAINED) * (weight @ _regress(values, X, weight)[1] ** 2)
    return np.where(follows, result, values)


def _regress(values: Array, X: Array, weight: Array) -> tuple[Array, Array]:
    coef = pseudo_inverse(weighted_gram(X, weight)) @ ((X.T * weight) @ values)
    return coef, values - X @ coef


def check_measured(table: Table, rows: Array) -> None:
    """Require some value in every column."""
    if (empty := table.frame.isna().to_numpy()[rows].all(axis=0)).any():
        names = listing(np.array(table.names)[empty])
        raise ValueError(f"Column {names} was never measured: it is NaN in every row. Drop it.")


def check_design(
    table: Table, roles: Roles, layout: Layout, recipe: Recipe, rows: Array, outcome: Outcome
) -> None:
    """Check the incomplete columns. `outcome` is that of the `rows` of X that are fitted."""
    noisy = recipe.noisy_columns
    validated = set(noisy.names if noisy.all_sources else ()) - set(noisy.all_sources)
    lacking = table.frame.isna().to_numpy() & np.isin(np.arange(len(table.frame)), rows)[:, None]
    columns = zip(table.names, roles.role, roles.outputs, lacking.T, strict=True)
    for name, role, outputs, missing in columns:
        if not missing.any() or role in ("design", "unused", "event_only"):
            continue
        if outputs & {coding.name for coding in layout.strata}:
            raise ValueError(
                f"The `strata` column {name!r} is NaN {in_rows(missing)}, and strata are not "
                "imputed. Make the column a covariate. A stratum for the missing is biased if they "
                "are missing by their outcome."
            )
        if outputs & validated:
            raise ValueError(
                f"The noisy column {name!r} is NaN {in_rows(missing)}, and cannot be imputed "
                "beside its exact values. Drop `noise_model`, and impute the exact column with "
                "this one in `auxiliary`."
            )
        for who, group in {"events": outcome.event, "others": ~outcome.event}.items():
            if missing[rows][group].all() and (who == "events" or group.sum() >= BEYOND_CHANCE):
                way_out = ", or list it in `auxiliary`" if who == "others" else ""
                raise ValueError(
                    f"Column {name!r} was never measured for the {who}, so nothing shows how it "
                    f"bears on the outcome. Drop it{way_out}."
                )
