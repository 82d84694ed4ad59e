"""One chain of imputations: each sweep draws the models anew, and then every missing value."""

from dataclasses import dataclass, field
from typing import Self

import numpy as np
import pandas as pd

from ..._types import Array
from ._cohort import CAUSE, Cohort
from ._conditionals import Ordered, Unordered, choose
from ._learners import CrossFit, Named, conditional
from ._variables import surprises
from ._working import Working

Draw = dict[int, Array]  # by column, the code of each owner that lacks one


@dataclass
class Chain:
    """Where a chain stands, and what it has seen."""

    rng: np.random.Generator
    drawn: Draw
    models: dict[int, Ordered | Unordered]
    working: Working
    trace: list[Array] = field(default_factory=list)  # for each sweep, (variables, statistics)

    @classmethod
    def start(cls, cohort: Cohort, seed: list[int]) -> Self:
        """Begin with random measured values."""
        rng, drawn, models = np.random.default_rng(seed), {}, {}
        for at in cohort.drawn:
            column, n_missing = cohort.columns[at], len(cohort.variables[at].missing)
            drawn[at] = rng.choice(column.code[column.code >= 0], n_missing)
            models[at] = conditional(column, cohort.learners.get(at), 0)
        working = Working(cohort.hazards, cohort.terms.whitening.shape[1])
        return cls(rng, drawn, models, working)


def advance(cohort: Cohort, chain: Chain, steps: list[int]) -> tuple[Chain, list[Draw]]:
    """Sweep so many times for each step, and return the values at the end of each."""
    state, draws = _State(cohort, chain), []
    for n_sweeps in steps:
        for _ in range(n_sweeps):
            state.sweep()
        draws.append(dict(chain.drawn))
    chain.working.observed = chain.working.expected = np.empty(0)  # the next sweep remakes them
    return chain, draws


class _State:
    """The completed data of a chain, in each form that a sweep reads."""

    def __init__(self, cohort: Cohort, chain: Chain) -> None:
        self.cohort, self.chain, rows = cohort, chain, np.arange(len(cohort.rows))
        self.codes = {at: cohort.codes(at, chain.drawn.get(at)) for at in cohort.columns}
        self.X = cohort.predictors.matrix(self.codes, len(rows))
        terms = cohort.terms.of(self._frame(rows, {}), rows)
        self.terms = np.hstack([terms, cohort.terms.design])

    def _frame(self, rows: Array, instead: dict[int, Array]) -> pd.DataFrame:
        """Return some rows of X as they stand, but for the codes given `instead`."""
        cells, columns = {}, self.cohort.columns
        for at in self.cohort.holes:
            code = instead[at] if at in instead else self.codes[at][rows]
            cells[at] = np.flatnonzero(code >= 0), columns[at].donor[code[code >= 0]]
        return self.cohort.table.filled(cells, rows)

    def sweep(self) -> None:
        """Draw what only events have, then the working model, then the other columns."""
        cohort, chain, outcome = self.cohort, self.chain, self.cohort.outcome
        subjects = cohort.subjects
        weight = outcome.weight * chain.rng.standard_exponential(subjects.size)[subjects.of_row]
        whitened = (self.terms - cohort.terms.centre) @ cohort.terms.whitening
        late = [at for at in cohort.drawn if cohort.variables[at].level == "event"]
        for at in late:
            self._draw_for_events(at, whitened[outcome.event], weight[outcome.event])
        chain.working.refit(cohort.hazards, whitened, self.codes[CAUSE][outcome.event], chain.rng)
        for at in cohort.drawn:
            if at not in late:
                self._draw(at, weight)
        chain.trace.append(np.array([self._statistics(at) for at in cohort.drawn]))

    def _propose(
        self, at: int, X: Array, named: Named | None, weight: Array
    ) -> tuple[Array, Array]:
        """Refit a column's model to its owners, and return candidates with their log weights."""
        cohort, rng, model = self.cohort, self.chain.rng, self.chain.models[at]
        variable = cohort.variables[at]
        code, group = self.codes[at][variable.lead], cohort.group(variable)
        if named is not None:
            data = (named, code, weight, cohort.outcome.subject[variable.lead], rng)
            X = CrossFit(cohort.learners[at], cohort.columns[at], *data).held_out
        model.refit(X, code, weight, group, rng)
        own = None if group is None else group[variable.missing]
        return model.propose(X[variable.missing], own, self.chain.drawn[at], rng)

    def _keep(self, at: int, candidates: Array, log_weight: Array) -> Array:
        """Choose among each owner's candidates, and return the choice for each of its rows."""
        variable = self.cohort.variables[at]
        choice = choose(log_weight, self.chain.rng.random(len(variable.missing)))
        self.chain.drawn[at] = candidates[choice, np.arange(len(choice))].astype(np.int32)
        self.codes[at][variable.rows] = self.chain.drawn[at][variable.cell]
        return choice[variable.cell]

    def _draw_for_events(self, at: int, terms: Array, weight: Array) -> None:
        """Draw a cause or a clue to it. These follow the outcome, so no likelihood is needed."""
        cohort, variable = self.cohort, self.cohort.variables[at]
        predictors = cohort.event_predictors
        codes = {own: self.codes[own][variable.lead] for own in predictors.columns}
        own, named = predictors.matrix(codes, len(terms)), None
        X = np.hstack([np.delete(own, predictors.block[at], axis=1), terms, cohort.event_time])
        if at in cohort.learners:
            named = [("time", cohort.outcome.time[variable.lead])]
            named += cohort.predictors.terms(self.X[variable.lead], at)
            named += cohort.event_predictors.terms(own, at)
        weight = weight * (variable.code[variable.lead] >= 0)
        candidates, log_weight = self._propose(at, X, named, weight)
        if at == CAUSE and cohort.shift is not None:
            log_weight = log_weight + cohort.shift[:, None]
        self._keep(at, candidates, np.broadcast_to(log_weight, candidates.shape))

    def _draw(self, at: int, weight: Array) -> None:
        """Draw a column in proportion to its model times the outcome's likelihood."""
        cohort, working, variable = self.cohort, self.chain.working, self.cohort.variables[at]
        rows, block = variable.rows, cohort.predictors.block[at]
        candidates, log_weight = self._propose(at, *self._predictors(at), weight[variable.lead])
        moved = cohort.terms.moved_by(at)
        terms = self._candidate_terms(at, candidates[:, variable.cell], moved)
        step, whitening = terms - self.terms[np.ix_(rows, moved)], cohort.terms.whitening[moved]
        change = working.change(rows, step, whitening)
        by_unit = len(variable.lead) == cohort.hazards.unit.max() + 1
        gain = working.log_likelihood(cohort.hazards, rows, change, variable.cell, by_unit)
        chosen = self._keep(at, candidates, log_weight + gain), np.arange(len(rows))
        self.X[rows, block] = cohort.predictors.tables[at][self.codes[at][rows]]
        self.terms[np.ix_(rows, moved)] = terms[chosen]
        working.move(rows, step[chosen], whitening)
        if by_unit:
            working.draw_frailties(cohort.hazards, self.chain.rng)

    def _predictors(self, at: int) -> tuple[Array, Named | None]:
        """Return the other columns for each owner, and as any learner sees them."""
        cohort, variable, X = self.cohort, self.cohort.variables[at], self.X
        changes = np.empty((len(variable.lead), 0))
        if variable.averaging is not None:
            X, first = variable.averaging @ X, cohort.subjects.first_row[cohort.subjects.of_row]
            varies = (self.X[first] != self.X).any(axis=0)
            if cohort.outcome.entry is not None:
                varies[cohort.predictors.block[min(cohort.columns)]] = False
            if varies.any():
                changes = surprises(self.X[:, varies], cohort.outcome, variable)
        if at in cohort.learners:
            return X, cohort.predictors.terms(X, at) + [("change", own) for own in changes.T]
        block = cohort.predictors.block[at]
        return np.hstack([X[:, : block.start], X[:, block.stop :], changes]), None

    def _candidate_terms(self, at: int, candidates: Array, moved: Array) -> Array:
        """Return the terms that a column moves, in shape (candidates, rows, terms)."""
        if at in self.cohort.lookup:
            return self.cohort.lookup[at][candidates]
        rows = np.tile(self.cohort.variables[at].rows, len(candidates))
        terms = self.cohort.terms.of(self._frame(rows, {at: candidates.ravel()}), rows)
        return terms[:, moved].reshape(*candidates.shape, -1)

    def _statistics(self, at: int) -> list[float]:
        """Return the mean that is plotted, then moments by which mixing is judged."""
        column, rows = self.cohort.columns[at], self.cohort.variables[at].rows
        code = self.codes[at][rows]
        score, residual = column.score[code], self.cohort.hazards.crude_residual[rows]
        shown = code == len(column.values) - 1 if column.coding.levels else column.values[code]
        return [
            own / len(rows) for own in (shown.sum(), score.sum(), score @ score, score @ residual)
        ]
