"""Sampling weights raked to the cohort's totals of imputed influence values.

This follows Breslow, Lumley, Ballantyne, Chambless and Kulich (2009), except that the influence
values are taken at the weighted fit's coefficients. A fit to the imputed cohort itself can run to
infinity, because the imputations depend on the outcome.
"""

from functools import cached_property

import numpy as np

from .._types import Array
from ..solvers._calibration import rake
from ..solvers._linalg import pseudo_inverse, weighted_gram, whitening
from ..solvers._risk_sets import RiskSets
from ..solvers._score_residuals import ScoreResiduals
from ._imputation import Imputation
from ._sampling import Plugins, SamplingWeights


class RakedWeights:
    """The weights of the groups that were sampled, tilted to reproduce those groups' totals.

    `coef` and `coef_influence` are those of the fit with the plain weights.
    """

    def __init__(
        self, plain: SamplingWeights, plugins: Plugins, coef: Array, coef_influence: Array
    ) -> None:
        self.plain, self._coef, self._coef_influence = plain, coef, coef_influence
        self.sampling = sampling = plain.sampling
        sample, outcome = sampling.sample, sampling.sample.outcome
        names = np.array(sample.layout.terms)[sampling.phase_two].tolist()
        response = dict(zip(names, sample.covariates[:, sampling.phase_two].T, strict=True))
        self.imputation = Imputation(sampling, plugins, response)
        self._X = sample.covariates.copy()
        self._X[:, sampling.phase_two] = self.imputation.values
        self._X -= self._X.mean(axis=0)
        sets = RiskSets.build(outcome.time, outcome.event, outcome.entry, sample.stratum)
        self._residuals = ScoreResiduals(self._X, outcome.weight, sets, coef)

        members = np.column_stack(list(sampling.groups.values()))
        self._pooled, measured = np.asarray(members.any(axis=1)), sampling.measured
        self._columns = np.hstack([sampling.subjects.sum(self._residuals.values()), members])
        self._columns[~self._pooled] = 0
        part = sampling.weight / sampling.weight[self._pooled].sum()
        to_white = whitening(weighted_gram(self._columns, part))
        rows = measured & self._pooled
        totals = part @ self._columns @ to_white
        tilt = rake(self._columns[rows] @ to_white, (part * plain.values)[rows], totals)
        if tilt is None:
            raise ValueError(
                f"No weights of the {rows.sum()} sampled subjects reproduce the cohort's "
                f"{len(totals)} totals, so raking has no solution. They are too few, or lack a "
                "rare level. Use method='ipw', or fewer columns."
            )
        self._tilt = to_white @ tilt
        self.values = plain.values * np.exp(measured * (self._columns @ self._tilt))

    @cached_property
    def _inverse(self) -> Array:
        return pseudo_inverse(weighted_gram(self._columns, self.sampling.weight * self.values))

    def influence(self, to_log_weight: Array) -> Array:
        """Turn derivatives to the logs of the subjects' final weights into the units' influence.

        What the calibration explains is charged to the whole cohort, and the rest to the sample.
        """
        sampling, final = self.sampling, self.sampling.weight * self.values
        slope = self._inverse @ (self._columns.T @ to_log_weight)
        explained = self._columns @ slope
        rest = to_log_weight - final[:, None] * explained
        total = self.plain.influence(rest) + sampling.by_unit(sampling.weight[:, None] * explained)
        del explained  # like `rest`, as large as X

        # The influence values move too. Their part vanishes in large samples, but is kept exact.
        n_terms, of_row = len(self._coef), sampling.subjects.of_row
        shortfall = (self._pooled * (sampling.weight - final))[of_row, None]
        tilt, slope = self._tilt[:n_terms, None], slope[:n_terms]
        rest = (self._pooled[:, None] * rest)[of_row]
        first = self._residuals.sensitivity(rest, self._X @ tilt)
        del rest
        second = self._residuals.sensitivity(shortfall, self._X @ slope)
        to_log_risk = first.log_risk + second.log_risk
        total += sampling.sample.outcome.sum_by_unit(first.weight + second.weight)
        total += self._coef_influence @ (self._X.T @ to_log_risk)
        terms = np.flatnonzero(sampling.phase_two)

        def to_imputed(output: int) -> Array:
            at = terms[output]
            return (
                self._coef[at] * to_log_risk + tilt[at] * first.column + slope[at] * second.column
            )

        return total + self.imputation.influence(to_imputed)
