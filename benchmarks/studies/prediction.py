"""The intervals of `validate`, and a learner's mean risk, when the data have holes."""

from functools import cache

import numpy as np
import pandas as pd
from scipy.optimize import minimize
from scipy.special import expit

import sksurvmiss as sm
from sksurvmiss.metrics import net_benefit, validate

from ..prediction import interacting
from .results import TIME, confounded, hidden, judged, rates, risk, uniforms
from .two_holes import UNKNOWN

THRESHOLD = 0.25


def given_risks(X):
    """Return the risks of a model that is too extreme, and of one that leaves out x."""
    return {
        "a": -np.expm1(-0.2 * np.exp(0.5 * X.x + 0.8 * X.z)),
        "b": -np.expm1(-0.33 * np.exp(0.5 * X.z)),
    }


@cache
def truths():
    """Work out each model's measures by quadrature."""
    X = pd.DataFrame({"x": np.repeat([0, 1], 8001), "z": np.tile(np.linspace(-5, 5, 8001), 2)})
    mass = (np.exp(-(X.z**2) / 2) * expit((2 * X.x - 1) * 0.8 * X.z)).to_numpy()
    case = mass * risk(*X.to_numpy().T) / mass.sum()
    control, found = mass / mass.sum() - case, {}
    for name, given in given_risks(X).items():
        given, rank = given.to_numpy(), np.unique(given, return_inverse=True)[1]
        below, x = np.bincount(rank, control), np.log(-np.log1p(-given))
        brier = case @ (1 - given) ** 2 + control @ given**2

        def deviance(coef, x=x):
            hazard = np.exp(coef[0] + coef[1] * x)
            return control @ hazard - case @ np.log(-np.expm1(-hazard))

        found[name] = {
            "auc": case @ (np.cumsum(below) - below / 2)[rank] / case.sum() / control.sum(),
            "brier": brier,
            "scaled_brier": 1 - brier / case.sum() / control.sum(),
            "observed_to_expected": case.sum() / ((case + control) @ given),
            "calibration_slope": minimize(deviance, [0, 1], tol=1e-10).x[1],
            "net benefit": (case - control * THRESHOLD / (1 - THRESHOLD)) @ (given >= THRESHOLD),
        }
    return found


def _validated(design, X, y, models):
    truth, options = truths(), {"cause": 1, "sampled": ["z"] * bool(X.z.isna().any())}
    table, rows = validate(models, X, y, [TIME], reference="a", **options), []
    for (name, measure), own in table.groupby(["model", "measure"], sort=False):
        value = truth[name][measure] - (truth["a"][measure] if name == "b" else 0)
        rows.append(judged(design, measure + ", difference" * (name == "b"), own, value))
    benefit = net_benefit(models["a"], X, y, TIME, [THRESHOLD], **options)
    return [*rows, judged(design, "net benefit", benefit, truth["a"]["net benefit"])]


def paired_validation(seed, n=1500):
    rng, rows = np.random.default_rng(seed), []
    for design in ("unknown causes", "case-cohort", "both, 150 clusters"):
        cluster = np.arange(n) // (10 if "clusters" in design else 1)
        X = confounded(rng, n)
        first, other = rates(X.x.to_numpy(), X.z.to_numpy())
        first, other = -np.log(uniforms(rng, cluster)) / first, rng.exponential(1 / other)
        events = np.minimum(first, other), 1 + (other < first), rng.uniform(0, 4, n)
        time, status = hidden(rng, X, *events)
        if design == "case-cohort":
            status = events[1] * (status > 0)
        if design != "unknown causes":
            chance = np.where(status == 1, 1, expit(-0.8 + 0.4 * X.s))
            X["z"] = X.z.where(rng.random(n) < chance)
        labels = {"cluster": cluster} if "clusters" in design else {}
        y = sm.make_target(time, cause=status, unknown=UNKNOWN, **labels)
        rows += _validated(design, X, y, given_risks(X))
    return rows


def learned_risks(seed, n=5000):
    """Give the first cause's mean risk in new rows, less that from full data, in points."""
    rng = np.random.default_rng(seed)
    (X, y), new = interacting(n, rng), interacting(2000, rng)[0]
    model, marker = sm.LearnedHazards(random_state=seed), (y["cause"] == 1) + rng.normal(size=n)

    def mean(model, X, y):
        return 100 * model.fit(X, y).predict_cumulative_incidence(new, [1, 2])[:, 1].mean(axis=0)

    full = mean(model, X, y)
    is_hidden = y["event"] & (rng.random(n) < expit(marker - 0.5))
    unknown = sm.make_target(
        y["time"], cause=np.where(is_hidden, UNKNOWN, y["cause"]), unknown=UNKNOWN
    )
    sampled = X.assign(x2=X.x2.where((y["cause"] == 1) | (rng.random(n) < 0.2)))
    means = {
        "half the causes unknown": mean(
            sm.LearnedHazards(auxiliary="marker", random_state=seed),
            X.assign(marker=marker),
            unknown,
        ),
        "those rows dropped": mean(model, X[~is_hidden], y[~is_hidden]),
        "case-cohort, weighted": mean(sm.TwoPhaseWeighting(model), sampled, y),
    }
    return [
        {"design": name, "by time 1": own[0] - full[0], "by time 2": own[1] - full[1]}
        for name, own in means.items()
    ]
