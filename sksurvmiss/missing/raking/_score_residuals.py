"""Each row's term of the Cox score at given coefficients, and how sums of those terms move."""

from dataclasses import dataclass

import numpy as np

from ..._types import Array
from ...solvers._cox import MAX_LOG_RISK, CoxProblem
from ...solvers._risk_sets import RiskSets


@dataclass(frozen=True, eq=False)
class ResidualSensitivity:
    """Derivatives of shape (rows, results)."""

    weight: Array  # to the log of each row's weight
    log_risk: Array
    column: Array
    share: Array  # (events, results)


class ScoreResiduals:
    """The score residuals under Breslow's ties, per unit of weight. X should be centred."""

    def __init__(
        self, X: Array, weight: Array, share: Array, risk_sets: RiskSets, coef: Array
    ) -> None:
        no_penalty = np.zeros(len(coef))
        # Imputed values far outside the measured ones must not overflow the risks.
        coef = coef * min(1.0, MAX_LOG_RISK / 4 / np.abs(X @ coef).max(initial=1.0))
        problem = CoxProblem(X, weight, share, risk_sets, efron=False, penalty=no_penalty)
        self._point = problem.at(coef)

    def values(self) -> Array:
        """Return shape (rows, columns)."""
        problem = self._point.problem
        # A point of its own, whose cached means, each as large as X, then go with it.
        return problem.at(self._point.coef).score_residuals() / problem.weight[:, None]

    def sensitivity(self, factor: Array, column: Array) -> ResidualSensitivity:
        """Differentiate the sum over rows of `factor` times the residual of a `column`.

        One of the two has shape (rows, results), and the other (rows, 1).
        """
        point, weight = self._point, self._point.problem.weight
        sets, risk, total = point.risk_sets, point.risk, point.denominator[:, None]
        jump, events, relative = point.hazard_jump[:, None], sets.events, risk / weight
        mean, tilted = sets.at_risk(risk, column) / total, sets.at_risk(relative, factor)
        share, of_events = point.problem.share, factor.take(events, axis=0)
        at_events = sets.at_event(share, of_events)
        to_mean = (jump * tilted - at_events) / total
        to_jump = (mean * tilted - sets.at_risk(relative, factor * column)) / total

        through_mean = risk[:, None] * sets.while_at_risk(to_mean)
        to_weight = column * through_mean
        to_weight -= risk[:, None] * sets.while_at_risk(to_mean * mean + to_jump * jump)
        hazard = relative[:, None] * sets.while_at_risk(jump)
        expected = column * hazard - relative[:, None] * sets.while_at_risk(jump * mean)
        to_log_risk = to_weight - factor * expected
        to_share = weight[events, None] * to_jump.take(sets.event_slot, axis=0)
        to_weight[events] += share[:, None] * to_share
        to_share += of_events * (column.take(events, axis=0) - mean.take(sets.event_slot, axis=0))
        hazard[events] -= share[:, None]
        return ResidualSensitivity(to_weight, to_log_risk, through_mean - factor * hazard, to_share)
