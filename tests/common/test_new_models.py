"""A model that can only predict gets every correction with no further code."""

from dataclasses import dataclass

import numpy as np
import pytest
from numpy.testing import assert_allclose

from sksurvmiss import (
    MultipleImputation,
    TwoPhaseWeighting,
    for_deployment,
    metrics,
    predict_curves,
    report,
)
from sksurvmiss.core._description import Description
from sksurvmiss.core._model import Hazard, Model, Solution
from sksurvmiss.core._recipe import Recipe
from sksurvmiss.estimators._base import SurvivalEstimator
from sksurvmiss.estimators._parameters import training_sample
from sksurvmiss.inputs._layout import learn_layout
from tests.cohorts import event_target, make_cohort, with_phase_two


@dataclass(frozen=True, eq=False)
class TwoRates(Hazard):
    """One constant hazard where the first column is negative, and another elsewhere."""

    rates: np.ndarray

    def risk(self, X, strata, cause):
        return self.rates[(X[:, 0] >= 0) * 1]

    def cumulative(self, X, strata, times):
        return np.outer(self.risk(X, strata, 0), times)

    def for_deployment(self, grid):
        return self


@dataclass
class RatesFit:
    pseudo: object

    def solve(self, *, with_influence):
        outcome, side = self.pseudo.sample.outcome, self.pseudo.sample.covariates[:, 0] >= 0
        events, time = (
            np.bincount(side, outcome.weight * x) for x in (outcome.event, outcome.time)
        )
        return Solution(TwoRates(events / time))


@dataclass(frozen=True, eq=False)
class RatesModel(Model):
    accepts = frozenset({"weights"})
    has_inference = False

    def start(self, pseudo):
        return RatesFit(pseudo)

    def describe(self, pseudo, solution):
        return Description("two rates", "Two constant hazards were fitted.", ["they are constant"])


class Rates(SurvivalEstimator):
    _model = RatesModel

    def __init__(
        self, auxiliary=None, informative_cluster_size=False, variance="sandwich", n_jobs=None
    ):
        self.auxiliary, self.informative_cluster_size = auxiliary, informative_cluster_size
        self.variance, self.n_jobs = variance, n_jobs

    def _plan(self, frame, outcome):
        sample = training_sample(self, frame, learn_layout(frame, self.auxiliary, None), outcome)
        return sample, Recipe((), RatesModel(), self.variance)


DATA = with_phase_two(make_cohort(600))
X, Y = DATA[["b", "marker"]], event_target(DATA)


def test_it_is_weighted():
    model = TwoPhaseWeighting(Rates(), auxiliary="marker")
    model.fit(X, event_target(DATA, "sampling_probability"))
    high = DATA[DATA.b >= 0]
    events, time = (x @ (1 / high.sampling_probability) for x in (high.status > 0, high.time))
    assert_allclose(model.predict(X.loc[high.index]), events / time)


@pytest.mark.parametrize(
    "model",
    [
        TwoPhaseWeighting(Rates(), auxiliary="marker"),
        MultipleImputation(Rates(auxiliary="marker"), n_imputations=3, random_state=0),
    ],
)
def test_it_predicts_and_says_that_it_has_no_intervals(model):
    survival = model.fit(X, Y).predict_survival_function(X, times=[0.3])
    copy = for_deployment(model, [0.3])
    assert_allclose(copy.predict_survival_function(X.dropna(), times=[0.3]), survival[X.b.notna()])
    assert 0 < metrics.brier_score(model, X, Y, [0.3], sampled="b").item() < 0.26
    assert "no standard errors" in report(model)
    with pytest.raises(ValueError, match="has no intervals"):
        predict_curves(model, X[:1], kind="survival")


def test_what_it_does_not_accept_is_refused():
    with pytest.raises(ValueError, match="Rates cannot take delayed entry"):
        Rates().fit(DATA[["x"]], event_target(DATA, "entry"))
