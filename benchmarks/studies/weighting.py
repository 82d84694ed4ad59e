"""Weights for dropout and for treatment, each beside the fit that ignores the hole."""

import warnings
from functools import partial

import numpy as np
import pandas as pd
from scipy.special import expit, log_ndtr, softmax

import sksurvmiss as sm
from sksurvmiss.metrics import validate

from .rows import NO_PAPER, PAPER
from .two_holes import UNKNOWN

TIME, RATE, EFFECT = 2.0, 0.25, -0.4
Z = np.linspace(-6, 6, 1201)
MASS = np.exp(-(Z**2) / 2) / np.exp(-(Z**2) / 2).sum()


def judge(design, fit, analyse):
    """Run an analysis, which yields names, rows of tables and truths; a test has no truth."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        found = list(analyse())
    rows = []
    for what, point, truth in found:
        row = {"design": f"{design}: {what}", "fit": fit, "warned": bool(caught), "failed": False}
        row |= dict(zip(PAPER, NO_PAPER, strict=True))
        if truth is None:
            rows.append(row | {"rejected": not point.p_value >= 0.05})
            continue
        value, bounded = (point.coef, np.exp(truth)) if "coef" in point else (point.estimate, truth)
        covered = point.lower <= bounded <= point.upper
        rows.append(
            row | {"error": value - truth, "se": point.se, "covered": covered, "rejected": np.nan}
        )
    return rows


def both(design, analyse, correct, X, y, kept=("arm",), plain_y=None):
    """Judge an analysis with the correction, and then of the `kept` columns without it."""

    def weighted(estimator):
        return correct(estimator).fit(X, y)

    def plain(estimator):
        return estimator.fit(X[list(kept)], y if plain_y is None else plain_y)

    fits = {"weighted": weighted, "uncorrected": plain}
    rows = [judge(design, name, partial(analyse, fit)) for name, fit in fits.items()]
    return [row for pair in zip(*rows, strict=True) for row in pair]


def marginal_times(rng, z, arm, effect=EFFECT):
    """Draw times with proportional hazards in the arm alone, which are short if z is high."""
    score = 0.6 * z + 0.8 * rng.normal(size=len(z))
    return -log_ndtr(score) / (RATE * np.exp(effect * arm))


def of_marginal(fit):
    survival, rates = np.exp(-TIME * (rates := RATE * np.exp([0, EFFECT]))), rates
    curves, mean = fit(sm.KaplanMeier()), (1 - survival) / rates
    yield "survival", curves.curves([TIME]).iloc[1], survival[1]
    yield "difference", curves.curves([TIME], compare="difference").iloc[0], np.diff(survival)[0]
    gained = curves.curves([TIME], kind="restricted_mean", compare="difference")
    yield "restricted mean gained", gained.iloc[0], np.diff(mean)[0]
    yield "log hazard ratio", fit(sm.CauseSpecificCox()).summary().iloc[0], EFFECT


def of_no_effect(fit):
    yield "log-rank test", fit(sm.KaplanMeier()).test().iloc[0], None


def _baseline(rng, n):
    X, rows = pd.DataFrame({"arm": rng.integers(0, 2, n), "z": rng.normal(size=n)}), []
    leaves = rng.exponential(5 * np.exp(-(0.3 + 0.5 * X.arm) * X.z))
    correct = partial(sm.CensoringWeighting, auxiliary="z")
    for design, end, effect, analyse in [
        ("baseline column", leaves, EFFECT, of_marginal),
        ("baseline column", leaves, 0, of_no_effect),
        ("at yearly visits", np.ceil(leaves), EFFECT, lambda fit: [next(of_marginal(fit))]),
    ]:
        time, end = marginal_times(rng, X.z, X.arm, effect), np.minimum(end, 3)
        rows += both(
            design, analyse, correct, X, sm.make_target(np.minimum(time, end), time <= end)
        )
    return rows


def _illness_and_death(rng, n, design, leaves_before, leaves_after, label):
    """Progression raises the hazards of death and of leaving. The latter are given by arm."""
    arm, (before, after) = rng.integers(0, 2, n), (0.08, 0.6)
    rate = 0.5 * np.exp([0, -0.6])
    ill, end = rng.exponential(1 / rate[arm]), rng.uniform(1.5, 5, n)

    def first(early, late):
        time = rng.exponential(size=n) / np.maximum(early, 1e-12)
        return np.where(time < ill, time, ill + rng.exponential(size=n) / np.maximum(late, 1e-12))

    ends = np.array([end, first(before, after), first(leaves_before[arm], leaves_after[arm])])
    time, status = ends.min(axis=0), np.array(["alive", "died", "left"])[ends.argmin(axis=0)]
    later = np.flatnonzero(ill < time)
    subject, stop = np.append(np.arange(n), later), np.append(np.minimum(ill, time), time[later])
    status = np.append(np.where(ill < time, "alive", status), status[later])
    fields = {"entry": np.append(np.zeros(n), ill[later]), "subject": subject}
    y = sm.make_target(stop, status == "died", **fields)
    labelled = sm.make_target(stop, cause=status, censored="alive", **fields) if label else y
    X = pd.DataFrame({"arm": arm[subject], "ill": np.arange(len(subject)) >= n})
    well = np.exp(-(rate + before) * TIME)
    survival = well + rate * (well - np.exp(-after * TIME)) / (after - rate - before)

    def analyse(fit):
        curves = fit(sm.KaplanMeier())
        yield "survival", curves.curves([TIME]).iloc[0], survival[0]
        yield (
            "difference",
            curves.curves([TIME], compare="difference").iloc[0],
            np.diff(survival)[0],
        )

    correct = partial(sm.CensoringWeighting, auxiliary="ill", dropout=label)
    return both(design, analyse, correct, X, labelled, plain_y=y)


def _fine_gray(rng, n, design):
    """Fine and Gray's model holds in x. It is the year of entry, or else hastens dropout."""
    x = rng.uniform(-1, 1, n)
    reached = (1 - rng.random(n) ** np.exp(-0.5 * x)) / 0.4
    first = -np.log1p(-np.minimum(reached, 1 - 1e-12))
    time, entry, end = np.where(reached < 1, first, rng.exponential(0.7, n)), np.zeros(n), 1.1 - x
    if design == "delayed entry":
        entry = rng.uniform(-0.5, 1, n).clip(0)
        end = np.minimum(entry + rng.exponential(2 * np.exp(-x)), 3)
    seen, status = time > entry, (time <= end) * (2 - (reached < 1))
    y = sm.make_target(np.minimum(time, end)[seen], cause=status[seen], entry=entry[seen])

    def analyse(fit):
        yield "log subdistribution hazard ratio", fit(sm.FineGray(cause=1)).summary().iloc[0], 0.5

    return both(design, analyse, sm.CensoringWeighting, pd.DataFrame({"x": x[seen]}), y, ["x"])


def _scores(rng, n):
    X = pd.DataFrame({"z": rng.normal(size=n)})
    time, end = rng.exponential(np.exp(-0.8 * X.z) / RATE), rng.exponential(5 * np.exp(-0.7 * X.z))
    y = sm.make_target(np.minimum(time, end), time <= end)
    risk, given = (-np.expm1(-TIME * RATE * np.exp(0.8 * z)) for z in (Z, X.z.to_numpy()))
    case, control = MASS * risk, MASS * (1 - risk)
    area = case @ (np.cumsum(control) - control / 2) / case.sum() / control.sum()

    def analyse(**options):
        table = validate(given, X, y, [TIME], **options).set_index("measure")
        yield "Brier score", table.loc["brier"], case @ (1 - risk)
        yield "AUC", table.loc["auc"], area

    fits = {"weighted": {"censoring_by": "z"}, "uncorrected": {}}
    rows = [judge("scores", name, partial(analyse, **options)) for name, options in fits.items()]
    return [row for pair in zip(*rows, strict=True) for row in pair]


def dropout(seed, n=1000):
    rng, none, slow = np.random.default_rng(seed), np.zeros(2), np.full(2, 0.08)
    rows = _baseline(rng, n)
    rows += _illness_and_death(rng, n, "changing marker", slow, np.array([0.6, 0.3]), None)
    rows += _illness_and_death(rng, n, "switching", none, np.array([0.7, 0]), "left")
    rows += _fine_gray(rng, n, "year of entry") + _fine_gray(rng, n, "delayed entry")
    return rows + _scores(rng, n)


def confounding(seed, n=1000):
    rng = np.random.default_rng(seed)
    X = pd.DataFrame({"z": rng.normal(size=n), "w": rng.integers(0, 2, n)})
    X["arm"] = 1 * (rng.random(n) < expit(-0.5 + 0.8 * X.z + 0.5 * X.w))
    correct = partial(sm.TreatmentWeighting, treatment="arm", confounders=["z", "w"])

    def draw(arm, effect):
        time, end = marginal_times(rng, X.z, arm, effect), rng.uniform(1, 5, n)
        return sm.make_target(np.minimum(time, end), time <= end)

    rows = both("everyone", of_marginal, correct, X, draw(X.arm, EFFECT))
    rows += both("everyone", of_no_effect, correct, X, y := draw(X.arm, 0))

    def no_difference(fit):
        yield "difference", fit(sm.KaplanMeier()).curves([TIME], compare="difference").iloc[0], 0

    for design, population in {"the treated": 1, "overlap": "overlap"}.items():
        rows += both(design, no_difference, partial(correct, population=population), X, y)
    chance = softmax(np.outer(X.z, [0, 0.5, 0.9]), axis=1).cumsum(axis=1)
    X["arm"] = pd.Categorical((rng.random((n, 1)) > chance).sum(axis=1))

    def of_third(fit):
        yield "log hazard ratio", fit(sm.CauseSpecificCox()).summary().iloc[1], EFFECT

    return rows + both("three treatments", of_third, correct, X, draw(X.arm == 2, EFFECT))


def _rates(arm, z):
    return np.array([0.2 * np.exp(EFFECT * arm + 0.6 * z), 0.1 * np.exp(0.2 * arm + 0.3 * z)])


def all_three(seed, n=1000):
    """A confounder that also drives dropout lacks 30% of its values, as do the causes."""
    rng = np.random.default_rng(seed)
    z = rng.normal(size=n)
    X = pd.DataFrame(
        {"arm": 1 * (rng.random(n) < expit(0.7 * z)), "z": z, "w": z + rng.normal(size=n)}
    )
    leaves = 0.2 * np.exp(0.6 * z + 0.3 * X.arm)
    ends = np.vstack([np.full(n, 3.0), rng.exponential(1 / np.vstack([_rates(X.arm, z), leaves]))])
    time, status = ends.min(axis=0), ends.argmin(axis=0) % 3
    is_hidden = (status > 0) & (rng.random(n) < expit(-0.9 + 0.5 * X.w - 0.4 * X.arm))
    y = sm.make_target(time, cause=np.where(is_hidden, UNKNOWN, status), unknown=UNKNOWN)
    X["z"] = X.z.mask(rng.random(n) < expit(-0.4 - (status > 0) - 0.4 * X.w))
    rates = np.array([_rates(arm, Z) for arm in (0, 1)])
    risk = (rates[:, 0] / rates.sum(axis=1) * -np.expm1(-TIME * rates.sum(axis=1))) @ MASS

    def correct(estimator):
        followed = sm.CensoringWeighting(estimator)
        weighted = sm.TreatmentWeighting(followed, treatment="arm", confounders=["z", "w"])
        return sm.MultipleImputation(weighted, n_imputations=5, random_state=seed, progress=False)

    def analyse(fit):
        curves = fit(sm.AalenJohansen())
        table = curves.curves([TIME])
        yield "incidence", table[table["cause"] == 1].iloc[1], risk[1]
        yield "difference", curves.curves([TIME], compare="difference").iloc[0], np.diff(risk)[0]

    return both("all three", analyse, correct, X, y)
