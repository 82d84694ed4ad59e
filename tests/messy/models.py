"""Each estimator on the incomplete data that it is made for, with a category and strata."""

from dataclasses import dataclass
from functools import cache

import numpy as np
import pytest
from sklearn.base import BaseEstimator, clone

from sksurvmiss import (
    AalenJohansen,
    AdditiveHazards,
    AuxiliaryCox,
    CauseSpecificCox,
    FineGray,
    MeasurementErrorCox,
    RankAFT,
    SplineHazards,
    TwoPhaseCox,
    make_target,
    predict_curves,
)
from sksurvmiss.nuisance import Reliability
from tests.cohorts import UNKNOWN, make_cohort, with_phase_two, with_validation

TIMES = [0.1, 0.3, 0.7]


@cache
def _cohort():
    data = with_validation(with_phase_two(make_cohort(300, tied=False)))
    data["time"] = np.ceil(data["time"] * 100) / 100
    data["arm"] = np.random.default_rng(5).choice(["control", "drug"], len(data))
    numbers = ["x", "marker", "b", "v", "proxy"]
    data[numbers] = (data[numbers] * 64).round() / 64  # exact in single precision
    return data.assign(event=data.status > 0)


def cohort():
    return _cohort().copy()


@dataclass(frozen=True)
class Model:
    estimator: BaseEstimator
    columns: list[str]

    def __str__(self):
        return type(self.estimator).__name__

    def target(self, data, **fields):
        if self.estimator.cause is not None:
            outcome = {"cause": data["status"], "unknown": UNKNOWN}
        else:
            outcome = {"event": data["event"]}
        return make_target(data["time"], **outcome, cluster=data["cluster"], **fields)

    def fit(self, data, **parameters):
        estimator = clone(self.estimator).set_params(**parameters)
        return estimator.fit(data[self.columns], self.target(data))


MODELS = [
    Model(CauseSpecificCox(cause=1, strata="site"), ["x", "arm", "site"]),
    Model(RankAFT(cause=1, strata="site"), ["x", "arm", "site"]),
    Model(TwoPhaseCox(strata="site"), ["x", "arm", "site", "b"]),
    Model(AdditiveHazards(strata="site"), ["x", "arm", "site", "b"]),
    Model(AuxiliaryCox(strata="site", auxiliary="proxy"), ["x", "arm", "site", "v", "proxy"]),
    Model(
        MeasurementErrorCox(strata="site", noise_model=Reliability("x", 0.8)), ["x", "arm", "site"]
    ),
    Model(AalenJohansen(cause=1, auxiliary="x"), ["x", "arm", "site"]),
    Model(FineGray(cause=1, strata="site"), ["x", "arm", "site"]),
    Model(SplineHazards(cause=1, df=2, strata="site"), ["x", "arm", "site"]),
]


def each_model(condition=lambda model: True):
    chosen = [model for model in MODELS if condition(model)]
    small = pytest.mark.filterwarnings("ignore:The bandwidth of `smoother`|This is net survival")
    return pytest.mark.parametrize(
        "model", [pytest.param(model, marks=small, id=str(model)) for model in chosen]
    )


def results(fitted, X, y, profile, times=TIMES):
    """Put all that a user would read off a fit into one array."""
    kind = "incidence" if hasattr(fitted, "predict_incidence") else "survival"
    curves = predict_curves(fitted, profile, kind=kind, times=times)
    parts = [fitted.coef_, fitted.coef_se_, curves[["estimate", "se"]], fitted.score(X, y)]
    return np.concatenate([np.ravel(part) for part in parts])
