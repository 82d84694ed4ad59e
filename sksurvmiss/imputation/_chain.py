"""The Markov chains that draw the imputations: how long they run, and one sweep of each."""

from collections.abc import Callable
from copy import copy
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy.stats import chi2

from .._checks import listing
from .._notes import Note
from .._parallel import one_thread, run_tasks
from .._types import Array
from ..solvers._risk_sets import scatter
from ._cohort import CAUSE, Cohort, without_outcome
from ._conditionals import choose
from ._learners import CrossFit, conditional
from ._variables import Conditional, innovations
from ._working_model import WorkingModel

Draw = dict[int, Array]  # by column, the code of each owner that lacks one

N_CHAINS = 4
_FIRST_SWEEPS = 3  # in which a covariate's model is fitted to the measured values alone
_BURN_IN = 2  # in units of the sweeps between two imputations
_BY_CHANCE = 0.01  # that chains which mix well are taken not to
_LEAST_SWEEPS, _MOST_SWEEPS, _DOUBLINGS = 3, 50, 3
_SLOWEST = 0.9  # of its state that a sweep keeps, where everyone was seen only once


@dataclass
class Chain:
    """The state of one chain, and its trace so far."""

    rng: np.random.Generator
    drawn: Draw
    models: dict[int, tuple[Conditional, Conditional]]  # the second is for later rows of a path
    working: WorkingModel
    trace: list[Array] = field(default_factory=list)  # for each sweep, (variables, statistics)
    # By fixed column, the features that change within subjects. Its model must keep one width.
    varying: dict[int, Array] = field(default_factory=dict)

    @classmethod
    def start(cls, cohort: Cohort, seed: list[int]) -> Self:
        """Begin with random measured values."""
        rng, drawn, models = np.random.default_rng(seed), {}, {}
        for at in cohort.drawn:
            column, n_missing = cohort.columns[at], len(cohort.variables[at].missing)
            drawn[at] = rng.choice(column.code[column.code >= 0], n_missing)
            model = conditional(column, cohort.learners.get(at), 0)
            models[at] = model, copy(model)
        return cls(rng, drawn, models, WorkingModel(cohort.follow_up, cohort.n_terms))


def _advance(cohort: Cohort, chain: Chain, steps: list[int]) -> tuple[Chain, list[Draw]]:
    """Sweep so many times for each step, and return the values at the end of each."""
    with one_thread():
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
        """Draw the causes and the auxiliaries, then the working model, then the covariates."""
        cohort, chain, outcome = self.cohort, self.chain, self.cohort.outcome
        subjects, responses = cohort.subjects, [CAUSE, *cohort.event_only, *cohort.auxiliaries]
        weight = outcome.weight * chain.rng.standard_exponential(subjects.size)[subjects.of_row]
        terms = (self.terms - cohort.terms.centre) @ cohort.terms.whitening
        for at in responses:
            self._update_features(at, slice(None))
        for at in cohort.drawn:
            if at in responses:
                self._draw_response(at, terms, weight)
        if cohort.is_auxiliary.any():
            self._take_out_the_outcome(terms, weight)
            terms = np.hstack([terms, self.X[:, cohort.is_auxiliary]])
        chain.working.refit(
            cohort.follow_up, terms, cohort.follow_up.kinds(self.codes[CAUSE]), chain.rng
        )
        for at in cohort.drawn:
            if at not in responses:
                self._draw_covariate(at, weight)
        chain.trace.append(np.array([self._statistics(at) for at in cohort.drawn]))

    def _update_features(self, at: int, rows: Array | slice) -> None:
        predictors = self.cohort.predictors
        if at in predictors.block:
            self.X[rows, predictors.block[at]] = predictors.tables[at][self.codes[at][rows]]

    def _take_out_the_outcome(self, terms: Array, weight: Array) -> None:
        """Replace the auxiliaries' features by their part that the outcome does not explain."""
        cohort, cause, event = self.cohort, self.codes[CAUSE], self.cohort.outcome.event
        related = np.any([cohort.related[at] for at in cohort.auxiliaries + cohort.event_only], 0)
        X = np.hstack([self.X[:, related & ~cohort.is_auxiliary], terms])
        for columns, rows, summarise in [
            (cohort.auxiliaries, event | True, cohort.summaries.of_rows),
            (cohort.event_only, event, cohort.summaries.of_events),
        ]:
            if (at := cohort.predictors.mask(columns)).any():
                summaries, rng = summarise(cause), self.chain.rng
                self.X[:, at] = without_outcome(self.X[:, at], X, summaries, rows, weight, rng)

    def _predictors(self, at: int, more: Array, weight: Array, without: list[int]) -> Array:
        """Return each owner's other columns, any learner's prediction from them, and `more`."""
        cohort, variable, X = self.cohort, self.cohort.variables[at], self.X
        kept = cohort.related[at] & ~cohort.predictors.mask([at, *without])
        if variable.averaging is not None:
            X, first = variable.averaging @ X, cohort.subjects.first_row[cohort.subjects.of_row]
            varies = (self.X[first] != self.X).any(axis=0) & kept & ~cohort.is_entry
            if (varies := self.chain.varying.setdefault(at, varies)).any():
                more = np.hstack([more, innovations(self.X[:, varies], cohort.outcome, variable)])
        elif variable.level != "row":
            X = X[variable.lead]
        if at in cohort.learners:
            # Beside the columns, not in their place: an effect is biased if the draws miss the
            # linear relation with its column, as those from a learner's mean alone would.
            named, code = cohort.predictors.terms(X, [at, *without]), self.codes[at][variable.lead]
            learner, column = cohort.learners[at], cohort.columns[at]
            subject, rng = cohort.outcome.subject[variable.lead], self.chain.rng
            learned = CrossFit(learner, column, named, code, weight, subject, rng).held_out
            more = np.hstack([learned[:, 1:], more])
        return np.hstack([X[:, kept], more]) if more.size else X[:, kept]

    def _propose(self, at: int, X: Array, weight: Array) -> tuple[Array, Array]:
        """Refit a column's model to its owners, and return candidates with their log weights."""
        variable, model, rng = self.cohort.variables[at], self.chain.models[at][0], self.chain.rng
        group = self.cohort.group(variable)
        model.refit(X, self.codes[at][variable.lead], weight, group, rng)
        of_missing = None if group is None else group[variable.missing]
        return model.propose(X[variable.missing], of_missing, self.chain.drawn[at], rng)

    def _keep(self, at: int, candidates: Array, choice: Array) -> None:
        variable = self.cohort.variables[at]
        self.chain.drawn[at] = candidates[choice, np.arange(len(choice))].astype(np.int32)
        self.codes[at][variable.rows] = self.chain.drawn[at][variable.cell]
        self._update_features(at, variable.rows)

    def _draw_response(self, at: int, terms: Array, weight: Array) -> None:
        """Draw a cause or an auxiliary from its regression on all else, the outcome included."""
        cohort, variable, cause = self.cohort, self.cohort.variables[at], self.codes[CAUSE]
        if variable.level != "event":
            more, without = cohort.summaries.of_rows(cause)[variable.lead], cohort.event_only
        else:
            summaries = cohort.summaries
            more, without = summaries.event_time if at == CAUSE else summaries.of_events(cause), []
        if cohort.table.steps:  # else the terms are among the other columns
            more = np.hstack([more, terms[variable.lead]])
        weight = (weight * (variable.code >= 0))[variable.lead]
        candidates, odds = self._propose(at, self._predictors(at, more, weight, without), weight)
        if at == CAUSE and cohort.shift is not None:
            odds = odds + cohort.shift[:, None]
        chance = self.chain.rng.random(candidates.shape[1:])
        self._keep(at, candidates, choose(np.broadcast_to(odds, candidates.shape), chance))

    def _draw_covariate(self, at: int, weight: Array) -> None:
        """Draw a column in proportion to its model times the outcome's likelihood."""
        cohort, chain, variable = self.cohort, self.chain, self.cohort.variables[at]
        rows, weight = variable.rows, weight[variable.lead]
        X = self._predictors(at, np.empty((len(weight), 0)), weight, [])
        if variable.runs:
            models, features = chain.models[at], cohort.predictors.tables[at]
            code = self.codes[at][variable.lead]
            candidates, odds = variable.runs.propose(models, X, features, code, weight, chain.rng)
            cell = variable.runs.run[variable.cell]
        else:
            if len(chain.trace) < _FIRST_SWEEPS:  # the random start would only hold the model back
                weight = weight * (variable.code[variable.lead] >= 0)
            candidates, odds = self._propose(at, _with_means(X, cohort.group(variable)), weight)
            cell = variable.cell
        moved = cohort.terms.moved_by(at)
        terms = self._candidate_terms(at, candidates[:, variable.cell], moved)
        step, whitening = terms - self.terms[np.ix_(rows, moved)], cohort.terms.whitening[moved]
        change = chain.working.change(rows, step, whitening)
        by_unit = len(variable.lead) == cohort.follow_up.unit.max() + 1
        odds = odds + chain.working.log_likelihood(cohort.follow_up, rows, change, cell, by_unit)
        choice = choose(odds, chain.rng.random(odds.shape[1:]))
        self._keep(at, candidates, choice[variable.runs.run] if variable.runs else choice)
        chosen = choice[cell], np.arange(len(rows))
        self.terms[np.ix_(rows, moved)] = terms[chosen]
        chain.working.move(rows, step[chosen], whitening)
        if by_unit:
            chain.working.draw_frailties(cohort.follow_up, chain.rng)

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
        score, residual = column.score[code], self.cohort.follow_up.crude_residual[rows]
        sums = [column.shown[code].sum(), score.sum(), score @ score, score @ residual]
        return [total / len(rows) for total in sums]


def _with_means(X: Array, group: Array | None) -> Array:
    """Add each group's mean predictors, with which its random effect may go."""
    if group is None:
        return X
    size = np.bincount(group)
    return np.hstack([X, scatter(group, len(size), 1 / size[group], X[:, 1:])[group]])


class Sampler:
    """Up to `N_CHAINS` chains, each with its own random numbers, and the imputations they made."""

    def __init__(
        self,
        cohort: Cohort,
        n_iter: int | None,
        seed: int,
        n_jobs: int | None,
        on_draws: Callable[[int], Any],
    ) -> None:
        self.cohort, self._seed, self._n_jobs, self._on_draws = cohort, seed, n_jobs, on_draws
        self.n_iter, self._doublings = n_iter or _sweeps(cohort), 0 if n_iter else _DOUBLINGS
        self.chains: list[Chain] = []
        self._kept: list[list[Draw]] = []  # by chain; the first is the end of the burn-in

    @property
    def draws(self) -> list[Draw]:
        """List the imputations, by turns among the chains."""
        longest = max(map(len, self._kept))
        return [kept[at] for at in range(1, longest) for kept in self._kept if at < len(kept)]

    @property
    def traces(self) -> tuple[dict[int, Array], ...]:
        """Give by chain and column of X the mean of the imputed values after each sweep."""
        places = {at: place for place, at in enumerate(self.cohort.drawn) if at >= 0}
        traces = (np.array(chain.trace) for chain in self.chains)
        return tuple({at: trace[:, place, 0] for at, place in places.items()} for trace in traces)

    def start(self, count: int) -> None:
        """Make the first imputations, and begin again with more sweeps while they do not mix."""
        n_chains = min(count, N_CHAINS)
        self.chains = [Chain.start(self.cohort, [self._seed, at]) for at in range(n_chains)]
        while True:
            self._kept = [[] for _ in self.chains]
            self.extend(count)
            if not (self._doublings and self._unmixed()):
                return
            self.n_iter, self._doublings = 2 * self.n_iter, self._doublings - 1
            self._on_draws(-count)

    def extend(self, count: int) -> None:
        """Go on until there are this many imputations."""
        n_chains, tasks, counts = len(self.chains), [], []
        for at, (chain, kept) in enumerate(zip(self.chains, self._kept, strict=True)):
            counts.append(len(range(at, count, n_chains)) - len(kept[1:]))
            burn_in = [] if kept else [_BURN_IN * self.n_iter]
            tasks.append((self.cohort, chain, burn_in + [self.n_iter] * counts[-1]))
        new = iter(counts)
        results = run_tasks(_advance, tasks, self._n_jobs, lambda _: self._on_draws(next(new)))
        for at, ((self.chains[at], draws), _) in enumerate(results):
            self._kept[at] += draws

    def _unmixed(self) -> list[str]:
        """Name the columns whose successive imputations are clearly more alike than others are."""
        cohort, lag = self.cohort, self.n_iter
        if not cohort.drawn:
            return []
        traces = [
            np.array(chain.trace[-(len(kept) - 1) * lag - 1 :])[..., 1:]
            for chain, kept in zip(self.chains, self._kept, strict=True)
        ]
        steps = np.concatenate([trace[lag:] - trace[:-lag] for trace in traces])
        # Drift and chains that stay apart both add to the spread, and not to the steps.
        renewal = _ratio(np.mean(steps**2, axis=0), 2 * np.concatenate(traces).var(axis=0))
        dof = 1.5 * len(self.draws) - len(self.chains) / 2  # of steps that overlap
        is_slow = renewal.min(axis=1) < 0.9 * chi2.ppf(_BY_CHANCE / renewal.size, dof) / dof
        for position, at in enumerate(cohort.drawn):
            is_slow[position] |= self._cells_stick(at)
        return [cohort.columns[at].coding.name for at in np.array(cohort.drawn)[is_slow]]

    def _cells_stick(self, at: int) -> bool:
        """Tell whether imputed values change much less within chains than they differ between."""
        score = self.cohort.columns[at].score
        chains = [score[np.array([draw[at] for draw in each])] for each in self._kept]
        within = np.vstack([np.diff(each, axis=0) for each in chains]) ** 2
        shortest = min(map(len, chains))
        stacked = np.array([each[:shortest] for each in chains])
        between = 2 * stacked.var(axis=0, ddof=1).mean(axis=0)
        n_changes = np.count_nonzero(within) + 1
        return bool(_ratio(within.mean(), between.mean()) < 0.85 * np.exp(-6 / np.sqrt(n_changes)))

    def notes(self) -> list[Note]:
        """Describe chains that have not mixed."""
        text = (
            f"The imputations of {listing(names := self._unmixed())} have not mixed with "
            f"{self.n_iter} sweeps between them, so estimates may still lean towards their random "
            "start, and standard errors may be too small. Raise `n_iter`, and look at "
            "plot_imputations. If two incomplete columns nearly repeat each other, drop one."
        )
        return [Note("unmixed", text)] if names else []


def _sweeps(cohort: Cohort) -> int:
    """Choose the sweeps after which a tenth of a chain's state is left.

    A sweep forgets about the part of a column that was measured.
    """
    drawn = [cohort.variables[at] for at in cohort.drawn]
    missing = max((len(v.missing) / len(v.lead) for v in drawn if v.level != "event"), default=0.1)
    if (outcome := cohort.outcome).between.any():  # wide intervals slow the drawn times as much
        known = np.divide(
            outcome.lower, outcome.upper, out=1.0 * outcome.event, where=outcome.between
        )
        missing = max(missing, _SLOWEST * (1 - known[outcome.event].mean()))
    return int(np.clip(np.ceil(np.log(0.1) / np.log(missing)), _LEAST_SWEEPS, _MOST_SWEEPS))


def _ratio(part: Array, whole: Array) -> Array:
    return np.where(whole > 1e-20, part / np.maximum(whole, 1e-20), 1.0)
