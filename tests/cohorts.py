"""Small simulated cohorts, and the plug-ins that many tests share."""

import tracemalloc
from contextlib import contextmanager

import numpy as np
import pandas as pd
from scipy.special import expit
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.linear_model import LogisticRegression

from sksurvmiss import make_target
from sksurvmiss.inference._requests import profile_curves

UNKNOWN = 99


def make_cohort(n=240, *, seed=0, n_causes=2, tied=False):
    """Return every column a test may want. `status` hides some causes of `full_status`."""
    rng = np.random.default_rng(seed)
    x, z = rng.normal(size=n), rng.integers(0, 2, n)
    effects = [0.5 * x, 0.5 * z - 0.2 * x, -0.3 * z][:n_causes]
    latent = rng.exponential(size=(n_causes + 1, n)) / np.exp([np.full(n, -0.3), *effects])
    time, status = latent.min(axis=0), latent.argmin(axis=0)
    if tied:
        time = np.ceil(time * 10) / 10
    marker = (status == 1) + rng.normal(size=n)
    chance_known = expit(0.8 + 0.4 * marker - 0.4 * x)
    hidden = (status > 0) & (rng.random(n) > chance_known)
    return pd.DataFrame(
        {
            "x": x,
            "z": z,
            "marker": marker,
            "site": rng.choice(["north", "south"], n),
            "time": time,
            "entry": time * rng.random(n) * (rng.random(n) < 0.4),
            "status": np.where(hidden, UNKNOWN, status),
            "full_status": status,
            "cluster": rng.permutation(np.minimum(np.arange(n) // 3, rng.integers(40, 120, n))),
            "subject": np.arange(n),
            "weight": rng.uniform(0.5, 2, n),
            "cause_known_probability": chance_known,
        }
    )


def with_phase_two(data):
    """Add the number `b` and the category `grade`, measured in a sample that favours events."""
    rng, event = np.random.default_rng([0, 2]), data.status > 0
    b = 0.6 * data.marker + 0.3 * data.x + rng.normal(size=len(data))
    grade = pd.cut(b + rng.normal(size=len(data)), [-np.inf, -0.5, 0.7, np.inf], labels=list("abc"))
    chance = expit(0.2 + event + 0.3 * data.marker)
    measured = rng.random(len(data)) < chance
    columns = {"b": b.where(measured), "grade": grade.where(measured)}
    return data.assign(**columns, full_b=b, sampling_probability=chance)


def with_validation(data):
    """Add `v` and `v2`, measured in a random half, and a `proxy` of `v` for everyone."""
    rng = np.random.default_rng([0, 3])
    v, v2, error = rng.normal(size=(3, len(data)))
    v, validated = v + 0.5 * data.x - 0.3 * np.log(data.time), rng.random(len(data)) < 0.5
    return data.assign(
        v=v.where(validated), v2=(v2 + data.marker).where(validated), proxy=v + 0.5 * error
    )


def with_noise(data):
    """Add up to three replicates of `x` and two of `marker`, and an exact `x` for a third."""
    rng = np.random.default_rng([0, 4])
    errors, kept = 0.4 * rng.normal(size=(5, len(data))), rng.random((4, len(data))) < 0.6
    errors[3:] += 0.5 * errors[:2]
    return data.assign(
        r1=data.x + errors[0],
        r2=(data.x + errors[1]).where(kept[0]),
        r3=(data.x + errors[2]).where(kept[1]),
        m1=data.marker + errors[3],
        m2=(data.marker + errors[4]).where(kept[2]),
        exact=data.x.where(~kept[3]),
    )


def with_dropout(data):
    """Add an `arm` and a `dose` that follow `x`; and call some censoring "lost" (3) in `ended`."""
    rng = np.random.default_rng([0, 5])
    score = data.x + rng.logistic(size=len(data))
    is_lost = (data.status == 0) & (rng.random(len(data)) < expit(0.5 + data.x))
    return data.assign(
        arm=np.where(score > 0, "new", "old"),
        dose=np.digitize(score, [-0.8, 0.8]),
        ended=data.status.mask(is_lost, 3),
        full_ended=data.full_status.mask(is_lost, 3),
    )


def with_visits(data):
    """Move `time` back to the last visit, and add `upper`. Every fifth time stays exact."""
    gap = np.random.default_rng([0, 6]).uniform(0.1, 0.5, len(data))
    lower = data.entry + np.floor((data.time - data.entry) / gap) * gap
    is_between, upper = (data.status > 0) & (data.index % 5 > 0), data.time.where(data.status > 0)
    return data.assign(
        true_time=data.time,
        time=data.time.mask(is_between, lower),
        upper=upper.mask(is_between, lower + gap),
    )


def event_target(data, *fields):
    """Build y for an event of any cause."""
    return make_target(data["time"], data["status"] > 0, **{name: data[name] for name in fields})


def target(data, *fields, status="status"):
    """Build y with the named optional fields."""
    optional = {name: data[name] for name in fields}
    return make_target(data["time"], cause=data[status], unknown=UNKNOWN, **optional)


def logistic(**parameters):
    """Return a logistic regression that is solved to all digits."""
    return LogisticRegression(
        **{"C": np.inf, "solver": "newton-cholesky", "tol": 1e-12, **parameters}
    )


class FixedChance(ClassifierMixin, BaseEstimator):
    """Gives the first of two classes the chance expit(x), whatever it is fitted to."""

    def fit(self, X, y, sample_weight=None):
        self.classes_, self.seen_, self.weight_ = np.unique(y), X.copy(), sample_weight
        return self

    def predict_proba(self, X):
        return expit(np.outer(X["x"], [1, -1]))


@contextmanager
def peak_memory():
    """Yield a list that ends up holding the most bytes allocated at once."""
    peak = []
    tracemalloc.start()
    try:
        yield peak
    finally:
        peak.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()


def unit_derivatives(statistic, unit, units, step=1e-5):
    """Differentiate statistic(sample_weight) as each of these units' weights is scaled."""
    rows = [np.asarray(unit) == label for label in units]
    return np.array(
        [(statistic(1 + step * own) - statistic(1 - step * own)) / (2 * step) for own in rows]
    )


def curves_of(model, profiles, kind, times, with_band=False):
    result = model.result_
    return profile_curves(
        result, result.predictor.profiles(profiles), kind, times, with_band=with_band
    )


def curve_dofs(model, profiles, kind, times):
    """Give the degrees of freedom of each row of `predict_curves`."""
    return np.hstack([own.estimate.dofs for own in curves_of(model, profiles, kind, times)])
