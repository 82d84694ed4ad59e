"""The estimated pseudo-partial likelihood of Liu et al. (2010), equation (7), for one stratum.

A validated row has its own relative risk. For any other, the part from the hidden columns is a
kernel mean over the validated rows at risk. Ties are Breslow's.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._types import Array
from ...solvers._cox import MAX_LOG_RISK
from ...solvers._linalg import column_groups, weighted_gram
from ...solvers._risk_sets import RiskSets
from ._windows import InducedWindows


@dataclass(frozen=True, eq=False)
class InducedProblem:
    """The data. `X` is centred, and 0 in the hidden columns of the unvalidated rows."""

    X: Array
    hidden: Array  # marks columns
    validated: Array
    weight: Array
    risk_sets: RiskSets
    windows: InducedWindows | None  # None if every row is validated
    emphasis: Array | float = 1.0  # a positive function of each row's time, by which it counts

    @cached_property
    def event_mass(self) -> Array:
        """Give each row's weight if it has an event."""
        mass = np.zeros(len(self.weight))
        mass[self.risk_sets.events] = self.weight[self.risk_sets.events]
        return mass * self.emphasis

    @cached_property
    def slot_mass(self) -> Array:
        """Give the weight of each slot's events."""
        return self.risk_sets.at_event(self.event_mass[self.risk_sets.events])

    def at(self, coef: Array) -> "InducedPoint":
        """Evaluate the likelihood."""
        return InducedPoint(self, coef)

    def moved(self, shift: Array) -> "InducedProblem":
        """Move the rows within the smoother."""
        return replace(self, windows=self.windows and self.windows.moved(shift))


class InducedPoint:
    """The likelihood at one value of the coefficients."""

    def __init__(self, problem: InducedProblem, coef: Array) -> None:
        self.problem, self.coef, self.value = problem, coef, -np.inf
        X, windows, others = problem.X, problem.windows, ~problem.validated
        log_risk = X @ coef
        if not np.abs(log_risk).max() < MAX_LOG_RISK / 2:
            return
        risk = problem.weight * np.exp(log_risk)
        self._own_risk, self._seen_risk = risk * problem.validated, risk[others]
        self.total = problem.risk_sets.at_risk(self._own_risk)
        value = problem.event_mass @ log_risk
        if windows:
            self._hidden = X[windows.rows][:, problem.hidden]
            self._hidden_risk = np.exp(self._hidden @ coef[problem.hidden])
            self._induced = windows.mean(self._hidden_risk)
            self.total = self.total + windows.at_risk(self._seen_risk, self._induced)
            self._mass = problem.event_mass[others]
            self._at_event = np.where(self._mass > 0, windows.at_exit(self._induced), 1)
            if not self._at_event.min() > 0:
                return
            value += self._mass @ np.log(self._at_event)
        if self.total.min() > 0:
            self.value = float(value - problem.slot_mass @ np.log(self.total))

    @cached_property
    def hazard_jump(self) -> Array:
        """Give the baseline hazard's jump in each slot, for columns of zero."""
        return self.problem.slot_mass / self.total

    @cached_property
    def _tilted(self) -> list[Array]:
        """Give the tables of the induced risk's derivative to each hidden coefficient."""
        windows = self.problem.windows
        return [windows.mean(self._hidden_risk * x) for x in self._hidden.T] if windows else []

    @cached_property
    def _effective(self) -> Array:
        """Give the derivative of each event's log risk to the hidden columns' coefficients."""
        problem = self.problem
        X = problem.X[:, problem.hidden]
        for at, table in enumerate(self._tilted):
            assert problem.windows
            X[~problem.validated, at] = problem.windows.at_exit(table) / self._at_event
        return X

    def _by_column(self) -> Iterator[tuple[Array, Array]]:
        """Yield, for each column, the values and the table that make its unvalidated sums."""
        problem, tilted, risk = self.problem, iter(self._tilted), self._seen_risk
        for is_hidden, x in zip(problem.hidden, problem.X[~problem.validated].T, strict=True):
            yield (risk, next(tilted)) if is_hidden else (risk * x, self._induced)

    @cached_property
    def mean(self) -> Array:
        """Give the derivative of the log of each slot's total risk."""
        problem = self.problem
        total = problem.risk_sets.at_risk(self._own_risk, problem.X)
        if problem.windows:
            for at, each in enumerate(self._by_column()):
                total[:, at] += problem.windows.at_risk(*each)
        return total / self.total[:, None]

    @cached_property
    def _expected(self) -> tuple[Array, Array]:
        """Give each row's expected event mass, and that times any hidden columns that it lacks."""
        problem, windows, jump = self.problem, self.problem.windows, self.hazard_jump
        expected = self._own_risk * problem.risk_sets.while_at_risk(jump)
        hidden = np.zeros((len(expected), problem.hidden.sum()))
        if windows:
            expected[~problem.validated] = self._seen_risk * windows.while_at_risk(
                jump, self._induced
            )
            for at, table in enumerate(self._tilted):
                hidden[~problem.validated, at] = self._seen_risk * windows.while_at_risk(
                    jump, table
                )
        return expected, hidden

    @property
    def expected(self) -> Array:
        """Give each row's expected event mass."""
        return self._expected[0]

    def frailty_variance(self) -> float:
        """Return the variance of the hidden log risk within the windows, over the time at risk."""
        windows = self.problem.windows
        assert windows
        log_risk = np.log(self._hidden_risk)
        exposure = windows.to_table(self._seen_risk, self.hazard_jump)
        variance = windows.mean(log_risk**2) - windows.mean(log_risk) ** 2
        return float(exposure @ variance / exposure.sum()) if exposure.any() else 0.0

    @cached_property
    def gradient(self) -> Array:
        """Give the score, equation (8)."""
        score = (self.problem.event_mass - self.expected) @ self.problem.X
        score[self.problem.hidden] = self._hidden_terms().sum(axis=0)
        return score

    def _hidden_terms(self) -> Array:
        """Give each row's observed less its expected values of the hidden columns."""
        problem, (expected, hidden) = self.problem, self._expected
        observed = problem.event_mass[:, None] * self._effective
        return observed - expected[:, None] * problem.X[:, problem.hidden] - hidden

    @cached_property
    def _to_induced(self) -> Array:
        """Differentiate the likelihood by the table of induced risks."""
        windows = self.problem.windows
        assert windows
        return windows.exit_table(self._mass / self._at_event) - windows.to_table(
            self._seen_risk, self.hazard_jump
        )

    @cached_property
    def information(self) -> Array:
        """Give minus the Hessian."""
        problem, (expected, hidden) = self.problem, self._expected
        cross = np.zeros((len(self.coef),) * 2)
        cross[:, problem.hidden] = problem.X.T @ hidden
        information = weighted_gram(problem.X, expected) + cross + cross.T
        information -= weighted_gram(self.mean, problem.slot_mass)
        if problem.windows:
            induced = self._effective[~problem.validated]
            curvature = self._hidden_risk * problem.windows.pull_back(self._to_induced)
            within = weighted_gram(induced, self._mass) - weighted_gram(self._hidden, curvature)
            information[np.ix_(problem.hidden, problem.hidden)] += within
        return information

    def event_deviation(self) -> Array:
        """Return each event's covariates, as induced, less their mean in its risk set."""
        sets = self.problem.risk_sets
        X = self.problem.X[sets.events]
        X[:, self.problem.hidden] = self._effective[sets.events]
        return X - self.mean[sets.event_slot]

    def score_sensitivity(self) -> Array:
        """Differentiate the score by each row's log-weight, at fixed coefficients and windows."""
        problem = self.problem
        sets, windows = problem.risk_sets, problem.windows
        result = (problem.event_mass - self.expected)[:, None] * problem.X
        result[:, problem.hidden] = self._hidden_terms()
        for part in column_groups(len(self.coef)):
            mean, mass = self.mean[:, part], problem.event_mass[sets.events, None]
            result[sets.events, part] -= mass * mean[sets.event_slot]
            result[:, part] += self._through_total(mean * self.hazard_jump[:, None])
        if not windows:
            return result
        columns = zip(self._hidden.T, self._effective[~problem.validated].T, strict=True)
        for at, (values, table) in enumerate(self._by_column()):
            if problem.hidden[at]:
                known, induced = next(columns)
                own = self._mass * induced / self._at_event
                change = self._through_mean(-windows.exit_table(own), self._induced, 1.0)
                change += self._through_mean(self._to_induced, table, known)
            else:
                change = self._through_mean(-windows.to_table(values, self.hazard_jump), table, 1.0)
            result[windows.rows, at] += change
        return result

    def hazard_sensitivity(self, loading: Array) -> Array:
        """Differentiate `loading.T @ hazard_jump` likewise, for a loading (slots, results)."""
        sets, per_total = self.problem.risk_sets, loading / self.total[:, None]
        result = self._through_total(-per_total * self.hazard_jump[:, None])
        result[sets.events] += self.problem.weight[sets.events, None] * per_total[sets.event_slot]
        return result

    def _through_total(self, to_total: Array) -> Array:
        """Carry derivatives to the slots' total risks back to the rows' log-weights."""
        problem, windows = self.problem, self.problem.windows
        result = self._own_risk[:, None] * problem.risk_sets.while_at_risk(to_total)
        others = np.flatnonzero(~problem.validated)
        for at, by_slot in enumerate(to_total.T):
            if windows and by_slot.any():
                result[others, at] = self._seen_risk * windows.while_at_risk(by_slot, self._induced)
                result[windows.rows, at] += self._through_mean(
                    windows.to_table(self._seen_risk, by_slot), self._induced, 1.0
                )
        return result

    def _through_mean(self, to_table: Array, table: Array, column: Array | float) -> Array:
        """Carry a derivative to a table of means back to the validated rows: the paper's term H."""
        windows = self.problem.windows
        assert windows
        return self._hidden_risk * column * windows.pull_back(to_table) - windows.pull_back(
            to_table * table
        )
