"""The cohort of the speed benchmark, and each estimator with the data that it is made for."""

import numpy as np
import pandas as pd
from sklearn.base import clone

from sksurvmiss import (
    AalenJohansen,
    AdditiveHazards,
    AuxiliaryCox,
    CauseSpecificCox,
    CensoringWeighting,
    FineGray,
    LearnedHazards,
    MeasurementErrorCox,
    MultipleImputation,
    RankAFT,
    SplineHazards,
    TreatmentWeighting,
    TwoPhaseCox,
    TwoPhaseWeighting,
    make_target,
)
from sksurvmiss.nuisance import KnownNoise


class Cohort:
    """Clusters of 50 with two causes, about 30% censored, and no tied times."""

    def __init__(self, n_rows, n_columns=10, n_strata=1):
        rng = np.random.default_rng(0)
        self.X = pd.DataFrame(rng.normal(size=(n_rows, n_columns))).add_prefix("x")
        self.cluster = rng.permutation(n_rows) // 50
        frailty = rng.gamma(4, 1 / 4, self.cluster.max() + 1)[self.cluster]
        coef = np.linspace(-0.3, 0.3, n_columns) * min(1, (10 / n_columns) ** 0.5)
        failure = rng.exponential(1 / (frailty * np.exp(self.X.to_numpy() @ coef)))
        self.failure = failure
        censoring = rng.exponential(2.5, n_rows)
        # Ranks keep every pair of times apart by more than any package's tolerance for ties.
        self.time = (np.minimum(failure, censoring).argsort().argsort() + 1.0) / n_rows
        self.event, self.cause = failure <= censoring, rng.integers(1, 3, n_rows)
        self.chance, self.draw = np.where(self.event, 0.6, 0.2), rng.random(n_rows)
        self.noise = rng.normal(size=n_rows)
        if n_strata > 1:
            self.X["stratum"] = np.arange(n_rows) % n_strata

    def target(self, **fields):
        return make_target(self.time, self.event, **{"cluster": self.cluster, **fields})

    def complete(self):
        return self.X, self.target()

    def known_causes(self):
        return self.X, self.target(cause=self.cause)

    def unknown_causes(self):
        return self.X, self.target(cause=np.where(self.draw < 0.3, np.nan, self.cause))

    def two_groups(self):
        return self.X[["x0"]] > 0, self.unknown_causes()[1]

    def treated(self):
        """Make the first column a treatment that follows the second. Rows count as independent."""
        treatment = 1 * (self.X["x0"] + self.X["x1"] / 2 > 0)
        return self.X.assign(x0=treatment), self.target(cluster=None)

    def visits(self, **fields):
        """Find the events at five visits, on other days for everyone. Rows count as independent."""
        visits = (np.arange(5) + np.random.default_rng(2).uniform(0.1, 1, (len(self.X), 5))) / 5
        edges, rows = np.column_stack([0 * self.time, visits]), np.arange(len(self.X))
        passed = (visits < self.failure[:, None] / 2).sum(axis=1)
        upper = np.where(passed < 5, edges[rows, (passed + 1).clip(max=5)], np.nan)
        return self.X, make_target(edges[rows, passed], passed < 5, upper=upper, **fields)

    def sampled(self):
        """Measure one column for 60% of the events and 20% of the others."""
        return self.X.assign(x0=self.X["x0"].where(self.draw < self.chance)), self.target()

    def sampled_causes(self, unknown=0.0):
        """Hide a part of the causes too, independently of who is measured."""
        cause = np.where(np.roll(self.draw, 1) < unknown, np.nan, self.cause)
        return self.sampled()[0], self.target(cause=cause)

    def scattered(self):
        """Hide a tenth of every column. The rows count as independent."""
        hidden = np.random.default_rng(1).random(self.X.shape) < 0.1
        return self.X.mask(hidden), self.target(cluster=None)

    def validated(self, fraction=0.1):
        """Measure one column for a random part, and a noisy copy of it for all."""
        x0 = self.X["x0"]
        return self.X.assign(
            x0=x0.where(self.draw < fraction), w=x0 + self.noise / 2
        ), self.target()


def with_parameter(model, name, value):
    """Return a copy with a parameter set, in the inner estimator if the model is a correction."""
    prefix = "estimator__" if "estimator" in model.get_params() else ""
    return clone(model).set_params(**{prefix + name: value})


# Each estimator, with the method of `Cohort` that gives its data.
JOBS = {
    "CauseSpecificCox": (CauseSpecificCox(), "complete"),
    "CauseSpecificCox, 30% unknown": (CauseSpecificCox(), "unknown_causes"),
    "FineGray, 30% unknown": (FineGray(cause=1), "unknown_causes"),
    "RankAFT, 30% unknown": (RankAFT(cause=1), "unknown_causes"),
    "TwoPhaseCox": (TwoPhaseCox(), "sampled"),
    "TwoPhaseWeighting, FineGray": (TwoPhaseWeighting(FineGray(cause=1)), "sampled_causes"),
    "AdditiveHazards": (AdditiveHazards(), "sampled"),
    "AuxiliaryCox": (AuxiliaryCox(auxiliary="w"), "validated"),
    "MeasurementErrorCox": (MeasurementErrorCox(noise_model=KnownNoise([0, 1], 0.1)), "complete"),
    "AalenJohansen, 30% unknown": (AalenJohansen(), "two_groups"),
}
# Too slow for the tables that run every job at a million rows.
SLOW_JOBS = {
    "MultipleImputation": (
        MultipleImputation(CauseSpecificCox(), n_imputations=10, random_state=0),
        "scattered",
    ),
    "TreatmentWeighting": (
        TreatmentWeighting(CauseSpecificCox(), treatment=0, confounders=slice(1, None)),
        "treated",
    ),
    "CensoringWeighting": (CensoringWeighting(CauseSpecificCox(), auxiliary=[8, 9]), "treated"),
    "SplineHazards, visits": (SplineHazards(df=3), "visits"),
    "LearnedHazards, 30% unknown": (LearnedHazards(random_state=0), "unknown_causes"),
}
