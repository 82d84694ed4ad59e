"""The estimated pseudo-partial likelihood of Liu et al. (2010), equation (7), for one stratum.

A validated row has its own relative risk. For any other, the part from the hidden columns (those
that only the validated rows have) is a kernel mean over the validated rows at risk. Ties are
Breslow's.
"""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple, Self

import numpy as np

from ..._types import Array
from ...core._sample import Outcome
from ...solvers._cox import MAX_LOG_RISK
from ...solvers._linalg import add_scaled, column_groups, weighted_gram
from ...solvers._risk_sets import RiskSets
from ._windows import InducedWindows, SlotValues, Table

# The groups for each standard deviation of log risk grow with this power of the events, so that
# the bias that is left within them stays small beside the standard errors.
_GROUPS, _POWER, _MOST_GROUPS = 0.35, 0.3, 20
_MOST_LOG_RISK = 6.0  # beyond which rounding would hide the lightest rows of a window


@dataclass(frozen=True, eq=False)
class InducedProblem:
    """One stratum's data. `X` is centred, and 0 in the hidden columns of the unvalidated rows."""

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

    @cached_property
    def others(self) -> Array:
        """Give the positions of the unvalidated rows."""
        return np.flatnonzero(~self.validated)

    @cached_property
    def known(self) -> Array:
        """Give the hidden columns of the windows' rows."""
        assert self.windows
        return self.X[np.ix_(self.windows.rows, self.hidden)]

    def at(self, coef: Array) -> "InducedPoint":
        """Evaluate the likelihood."""
        return InducedPoint(self, coef)


class InducedPoint:
    """The likelihood at one value of the coefficients."""

    def __init__(self, problem: InducedProblem, coef: Array) -> None:
        self.problem, self.coef, self.value = problem, coef, -np.inf
        X, windows, others = problem.X, problem.windows, problem.others
        log_risk = X @ coef
        if not np.abs(log_risk).max() < MAX_LOG_RISK / 2:
            return
        risk = problem.weight * np.exp(log_risk)
        self._validated_risk = risk * problem.validated
        self._partial_risk = risk.take(others)  # which lacks the induced factor
        self.total = problem.risk_sets.at_risk(self._validated_risk)
        value = problem.event_mass @ log_risk
        if windows:
            self._hidden_risk = np.exp(problem.known @ coef[problem.hidden])
            self._induced = windows.mean(self._hidden_risk)
            self._others = windows.of_rows(self._partial_risk)
            self.total = self.total + windows.at_risk(self._others, self._induced)
            self._mass = problem.event_mass.take(others)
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

    @property
    def _windows(self) -> InducedWindows:
        assert self.problem.windows
        return self.problem.windows

    @cached_property
    def _jumps(self) -> SlotValues:
        return self._windows.of_slots(self.hazard_jump)

    @cached_property
    def _tilted(self) -> list[Table]:
        """Give the tables of the induced risk's derivative to each hidden coefficient."""
        return [self._windows.mean(self._hidden_risk * x) for x in self.problem.known.T]

    @cached_property
    def _effective(self) -> Array:
        """Give the slopes of unvalidated events' log risks, in shape (hidden columns, rows)."""
        return np.array([self._windows.at_exit(table) for table in self._tilted]) / self._at_event

    def _over_hazard(self, table: Table) -> Array:
        """Integrate a table over each unvalidated row's hazard, in place of its induced risk."""
        return self._partial_risk * self._windows.while_at_risk(self._jumps, table)

    @cached_property
    def mean(self) -> Array:
        """Give the derivative of the log of each slot's total risk."""
        problem, windows = self.problem, self.problem.windows
        total = problem.risk_sets.at_risk(self._validated_risk, problem.X)
        if windows:
            tilted = iter(self._tilted)
            for part in column_groups(len(self.coef)):
                sums = []
                for is_hidden, x in zip(problem.hidden[part], self._columns(part), strict=True):
                    rows = self._others if is_hidden else windows.of_rows(self._partial_risk * x)
                    sums.append(windows.at_risk(rows, next(tilted) if is_hidden else self._induced))
                    del rows  # as large as a table
                total[:, part] += np.transpose(sums)
        total /= self.total[:, None]
        return total

    def _columns(self, part: slice) -> Array:
        """Return some columns of the unvalidated rows, in shape (columns, rows)."""
        return self.problem.X[:, part].T.take(self.problem.others, axis=1)

    @cached_property
    def expected(self) -> Array:
        """Give each row's expected event mass."""
        expected = self._validated_risk * self.problem.risk_sets.while_at_risk(self.hazard_jump)
        if self.problem.windows:
            expected[self.problem.others] = self._over_hazard(self._induced)
        return expected

    @cached_property
    def _expected_hidden(self) -> Array:
        """Give `expected` times the hidden columns, in shape (those, unvalidated rows)."""
        return np.array([self._over_hazard(table) for table in self._tilted])

    def frailty_variance(self) -> float:
        """Return the variance of the hidden log risk within the windows, over the time at risk."""
        windows, log_risk = self._windows, np.log(self._hidden_risk)
        exposure = windows.to_table(self._others, self._jumps)
        variance = windows.mean(log_risk**2).cells - windows.mean(log_risk).cells ** 2
        return float(np.vdot(exposure, variance) / exposure.sum()) if exposure.any() else 0.0

    @cached_property
    def gradient(self) -> Array:
        """Give the score, equation (8)."""
        problem = self.problem
        score = (problem.event_mass - self.expected) @ problem.X
        if problem.windows:
            observed = self._effective @ self._mass
            score[problem.hidden] += observed - self._expected_hidden.sum(axis=1)
        return score

    @cached_property
    def _to_induced(self) -> Array:
        """Differentiate the likelihood by the table of induced risks."""
        table = self._windows.exit_table(self._mass / self._at_event)
        table -= self._windows.to_table(self._others, self._jumps)
        return table

    @cached_property
    def information(self) -> Array:
        """Give minus the Hessian."""
        problem = self.problem
        information = weighted_gram(problem.X, self.expected)
        information -= weighted_gram(self.mean, problem.slot_mass)
        if problem.windows:
            by_row = np.zeros((len(self._tilted), len(problem.X)))
            by_row[:, problem.others] = self._expected_hidden
            information[problem.hidden] += (cross := by_row @ problem.X)
            information[:, problem.hidden] += cross.T
            curvature = self._hidden_risk * problem.windows.backpropagate(self._to_induced)[0]
            within = weighted_gram(self._effective.T, self._mass)
            within -= weighted_gram(problem.known, curvature)
            information[np.ix_(problem.hidden, problem.hidden)] += within
        return information

    def event_deviation(self) -> Array:
        """Return each event's covariates, as induced, less their mean in its risk set."""
        problem, X = self.problem, self.problem.X.copy()
        if problem.windows:
            X[np.ix_(problem.others, problem.hidden)] = self._effective.T
        return X[problem.risk_sets.events] - self.mean[problem.risk_sets.event_slot]

    def score_sensitivity(self, part: slice) -> Array:
        """Differentiate some of the score at fixed coefficients, into (1 + axes, results, rows).

        The first derivative is to each row's log-weight, with the windows fixed. The others are to
        its place on each axis of the smoother.
        """
        problem, mean = self.problem, self.mean[:, part]
        to_total, result = self._through_validated(mean, self.hazard_jump, -problem.event_mass)
        result[0] += (problem.event_mass - self.expected) * problem.X[:, part].T
        if not (windows := problem.windows):
            return result
        columns = zip(range(len(self.coef))[part], to_total, self._columns(part), strict=True)
        for (column, by_slot, x), out in zip(columns, result.swapaxes(0, 1), strict=True):
            to_others, to_table = self._through_induced_risk(by_slot)
            if problem.hidden[column]:
                at = int(problem.hidden[:column].sum())
                to_others += self._hidden_terms(at)
                to_table -= windows.exit_table(self._mass * self._effective[at] / self._at_event)
                values = self._hidden_risk * problem.known[:, at]
                moved = self._through_mean(self._to_induced, self._tilted[at], values)
                out[:, windows.rows] += moved
            else:
                to_others[1:] -= x * self._expected_slopes
                to_table -= windows.to_table(windows.of_rows(self._partial_risk * x), self._jumps)
            self._add(out, to_others, to_table)
        return result

    def hazard_sensitivity(self, loading: Array) -> Array:
        """Differentiate `loading.T @ hazard_jump`, in the shape of `score_sensitivity`."""
        per_total, mass = loading / self.total[:, None], self.problem.event_mass
        to_total, result = self._through_validated(per_total, -self.hazard_jump, mass)
        for by_slot, out in zip(to_total, result.swapaxes(0, 1), strict=True):
            if self.problem.windows and by_slot.any():
                self._add(out, *self._through_induced_risk(by_slot))
        return result

    def _through_validated(self, values: Array, jump: Array, mass: Array) -> tuple[Array, Array]:
        """Return `jump * values`, the derivatives to the slots' total risks, one result a row.

        The second result has what those give the validated rows, and `mass * values` at each exit.
        """
        sets, windows = self.problem.risk_sets, self.problem.windows
        direct = sets.while_at_risk(values, jump)
        direct *= self._validated_risk[:, None]
        add_scaled(direct, mass, values, sets.stop - 1)
        result = np.zeros((1 + (windows.n_axes if windows else 0), *direct.shape[::-1]))
        result[0] = direct.T
        return np.multiply(values.T, jump, order="C"), result

    @cached_property
    def _slopes(self) -> list[Table]:
        return self._windows.slopes(self._hidden_risk, self._induced)

    @cached_property
    def _expected_slopes(self) -> Array:
        return np.reshape([self._over_hazard(s) for s in self._slopes], (-1, len(self._mass)))

    def _hidden_terms(self, at: int) -> Array:
        """Give the unvalidated rows' terms in a hidden column's score, then their slopes."""
        windows, effective = self._windows, self._effective[at]
        terms = [self._mass * effective - self._expected_hidden[at]]
        tilted = windows.slopes(self._hidden_risk * self.problem.known[:, at], self._tilted[at])
        for above, below in zip(tilted, self._slopes, strict=True):
            slope = (windows.at_exit(above) - effective * windows.at_exit(below)) / self._at_event
            terms.append(self._mass * slope - self._over_hazard(above))
        return np.array(terms)

    def _through_induced_risk(self, to_total: Array) -> tuple[Array, Array]:
        """Carry a derivative to the slots' total risks to the unvalidated rows, and the table."""
        windows = self._windows
        slots = windows.of_slots(to_total)
        to_others = [windows.while_at_risk(slots, t) for t in (self._induced, *self._slopes)]
        return self._partial_risk * np.array(to_others), windows.to_table(self._others, slots)

    def _add(self, result: Array, to_others: Array, to_table: Array) -> None:
        """Add derivatives to the unvalidated rows and to the induced risks into `result`."""
        to_validated = self._through_mean(to_table, self._induced, self._hidden_risk)
        for out, others, validated in zip(result, to_others, to_validated, strict=True):
            out[self.problem.others] += others
            out[self._windows.rows] += validated

    def _through_mean(self, to_table: Array, table: Table, values: Array) -> Array:
        """Carry a derivative to a table of means back to the validated rows: the paper's term H."""
        backpropagate = partial(self._windows.backpropagate, with_slopes=True)
        return values * backpropagate(to_table) - backpropagate(to_table * table.cells)


class RiskGroups(NamedTuple):
    """Groups of like risk by the complete covariates, which a smoother on an index cannot see.

    Those at high risk leave first. So among the rest, the hidden covariate depends on two things:
    its prediction at the start, and the risk that the complete covariates bring. One index cannot
    follow both at all times, which biases the effects however large the cohort is. So the windows
    keep to these groups. Within them they weight their rows by that risk, as the score does.
    """

    slopes: Array  # the covariates' log hazard ratios
    cuts: Array  # the log risks that divide the groups

    @classmethod
    def fit(cls, slopes: Array, covariates: Array, outcome: Outcome) -> Self:
        """Cut the validated rows into groups with equally many events."""
        # Rounded, so that a small change of the weights leaves the slopes as they are.
        span = np.ptp(covariates, axis=0)
        slopes = (slopes * span).round(1) / np.where(span > 0, span, 1)
        log_risk, event = covariates @ slopes, outcome.event
        spread = np.sqrt(np.cov(log_risk, aweights=outcome.subject_weight(), bias=True))
        count = int(np.clip(np.round(_GROUPS * spread * event.sum() ** _POWER), 1, _MOST_GROUPS))
        values, code = np.unique(log_risk[event].round(9), return_inverse=True)
        below = np.cumsum(np.bincount(code, outcome.weight[event])) / outcome.weight[event].sum()
        # The small offset settles exact ties. A cut lies between two values, so none is on it.
        wanted = np.arange(1, count)[:, None] / count + 1e-3 / len(values)
        distance = np.abs(below[:-1] - wanted)
        at = np.unique(distance.argmin(axis=1)) if distance.size else code[:0]
        return cls(slopes, (values[at] + values[at + 1]) / 2)

    def of(self, covariates: Array) -> tuple[Array, Array]:
        """Return each row's group, and its risk relative to the median."""
        log_risk = covariates @ self.slopes
        relative = (log_risk - np.median(log_risk)).clip(-_MOST_LOG_RISK, _MOST_LOG_RISK)
        return np.searchsorted(self.cuts, log_risk), np.exp(relative)
