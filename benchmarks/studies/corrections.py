"""`TwoPhaseWeighting` and `MultipleImputation`, around the models that they can correct."""

import warnings

import numpy as np
import pandas as pd
from scipy.special import expit
from sklearn.base import clone

import sksurvmiss as sm
from sksurvmiss.nuisance import KnownNoise

from .results import confounded, draw_subdistribution
from .two_holes import effect, row

EFFECTS = {"x": 0.5, "z": -0.5}
METHODS = {"raking": "default", "ipw": "ipw", "complete_case": "complete cases"}
# Each group's Weibull scale and shape.
RARE = np.array([[10, 1], [4, 1]])
PROPORTIONAL = np.array([[1.8, 1], [0.9, 1]])
CROSSING = np.array([[1.2, 0.5], [1.2, 3]])


def watched(judge, model, X, y):
    """Fit, and return the rows that `judge` makes of the fit, with whether either warned."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        rows = judge(clone(model).fit(X, y))
    return [own | {"warned": bool(caught)} for own in rows]


def censored(rng, time, end, cause=1):
    censoring = rng.uniform(0, end, len(time))
    return sm.make_target(np.minimum(time, censoring), cause=cause * (time < censoring))


def sampled(rng, X, y, column):
    """Measure the column for all events of cause 1, and a sixth of the rest, by the auxiliary."""
    chance = np.where(y["cause"] == 1, 1, expit(-1.7 + 0.5 * (X.s - X.s.mean()) / X.s.std()))
    return X.assign(**{column: X[column].where(rng.random(len(X)) < chance)})


def hidden(rng, X, y, column):
    """Hide the column in about 35% of the rows, more often with an event or a long follow-up."""
    chance = expit(-1.7 + 1.2 * y["event"] + 0.5 * y["time"])
    return X.assign(**{column: X[column].mask(rng.random(len(X)) < chance)})


def imputed(model, rng):
    seed = int(rng.integers(2**32))
    return sm.MultipleImputation(model, n_imputations=10, n_iter=2, random_state=seed)


def effects(design, name, model, X, y):
    def judge(fitted):
        table = fitted.summary()
        table = table.loc[1] if table.index.nlevels > 1 else table
        return [effect(f"{design}: {t}", name, table.loc[t], EFFECTS[t]) for t in EFFECTS]

    return watched(judge, model, X, y)


def case_cohort(rng, model, X, y):
    X, design, rows = sampled(rng, X, y, "z"), f"weighted `{type(model).__name__}`", []
    for method, name in METHODS.items():
        rows += effects(
            design, name, sm.TwoPhaseWeighting(model, method=method, auxiliary="s"), X, y
        )
    return sorted(rows, key=lambda own: own["design"])


def linear(X):
    return X[list(EFFECTS)].to_numpy() @ list(EFFECTS.values())


def weighted_cox(rng, n=2000):
    X = confounded(rng, n)
    first, other = rng.exponential([10 / np.exp(linear(X)), 10 / np.exp(0.3 * X.z)])
    y = censored(rng, np.minimum(first, other), 3, 1 + (other < first))
    return case_cohort(rng, sm.CauseSpecificCox(), X, y)


def weighted_fine_gray(rng, n=2000):
    X = confounded(rng, n)
    time, cause = draw_subdistribution(rng, X, np.arange(n), list(EFFECTS.values()))
    return case_cohort(rng, sm.FineGray(cause=1), X, censored(rng, time, 1, cause))


def weighted_rank(rng, n=2000):
    X = confounded(rng, n)
    time = np.exp(1.3 + linear(X) + rng.normal(size=n))
    return case_cohort(rng, sm.RankAFT(), X, censored(rng, time, 3))


def weighted_noisy(rng, n=2000):
    """Even in the sample, z has a reliability of only 0.8."""
    X = confounded(rng, n)
    y = censored(rng, rng.exponential(10 / np.exp(linear(X))), 3)
    model = sm.MeasurementErrorCox(noise_model=KnownNoise("z", 0.25))
    return case_cohort(rng, model, X.assign(z=X.z + rng.normal(0, 0.5, n)), y)


def imputed_and_weighted(rng, n=1000):
    """z is measured in a sample, and x, which everyone should have, has holes."""
    X = confounded(rng, n)
    y = censored(rng, rng.exponential(6 / np.exp(linear(X))), 3)
    X = hidden(rng, sampled(rng, X, y, "z"), y, "x")
    model = sm.TwoPhaseWeighting(sm.CauseSpecificCox(), sampled="z", auxiliary="s")
    return effects("imputed and weighted `CauseSpecificCox`", "default", imputed(model, rng), X, y)


def draw_groups(rng, n, weibull):
    """Return two groups of equal chance with an auxiliary s, and their outcome."""
    group = rng.integers(0, 2, n)
    scale, shape = weibull[group].T
    X = pd.DataFrame({"group": group, "s": group + rng.normal(0, 0.4, n)})
    return X, censored(rng, scale * rng.weibull(shape), 3)


def curves(design, name, model, X, y, weibull, times):
    """Judge both groups' survival, and the second's less the first's."""
    survival = np.exp(-((np.array(times) / weibull[:, :1]) ** weibull[:, 1:]))
    truths = [*survival.ravel(), *(survival[1] - survival[0])]
    labels = [f"{of} at {t}" for of in ("group 0", "group 1", "difference") for t in times]

    def judge(fitted):
        table = pd.concat([fitted.curves(times), fitted.curves(times, compare="difference")])
        return [
            row(f"{design}: {label}", name, p.estimate - true, p.se, p.lower <= true <= p.upper)
            for label, true, p in zip(labels, truths, table.itertuples(), strict=True)
        ]

    return watched(judge, model, X, y)


def weighted_curves(rng, n=2000):
    X, y = draw_groups(rng, n, RARE)
    model, X = sm.TwoPhaseWeighting(sm.KaplanMeier(), auxiliary="s"), sampled(rng, X, y, "group")
    return curves("weighted `KaplanMeier`", "default", model, X, y, RARE, [1, 2])


def imputed_curves(rng, design, weibull, n=600):
    X, y = draw_groups(rng, n, weibull)
    model, X = imputed(sm.KaplanMeier(), rng), hidden(rng, X[["group"]], y, "group")
    design = f"imputed `KaplanMeier`, {design}"
    return curves(design, "default", model, X, y, weibull, [0.4, 1, 1.6])


def proportional_curves(rng):
    return imputed_curves(rng, "proportional", PROPORTIONAL)


def crossing_curves(rng):
    return imputed_curves(rng, "crossing", CROSSING)


def size(design, name, model, X, y):
    """Record a log-rank test of a true hypothesis. A p-value of NaN counts against it."""

    def judge(fitted):
        is_kept = fitted.test()["p_value"].iloc[0] >= 0.05
        return [{"design": f"log-rank test, {design}", "fit": name, "rejected": not is_kept}]

    return watched(judge, model, X, y)


def imputed_test(rng):
    X, y = draw_groups(rng, 600, PROPORTIONAL[[0, 0]])
    X = hidden(rng, X[["group"]], y, "group")
    return size("no strata", "imputed", imputed(sm.KaplanMeier(), rng), X, y)


def weighted_test(rng):
    X, y = draw_groups(rng, 2000, RARE[[0, 0]])
    model = sm.TwoPhaseWeighting(sm.KaplanMeier(), auxiliary="s")
    return size("no strata", "weighted", model, sampled(rng, X, y, "group"), y)


def stratified_tests(rng, n=1000):
    """The groups are alike within three centres, which differ in their hazards and their groups."""
    centre = rng.integers(0, 3, n)
    group = (rng.random(n) < 0.25 * (1 + centre)) * 1
    X = pd.DataFrame({"group": group, "centre": centre, "s": group + rng.normal(0, 0.4, n)})
    y = censored(rng, rng.exponential(10 / 2.0**centre), 3)
    model = sm.KaplanMeier(strata="centre")
    fits = {
        "full data": (model, X[["group", "centre"]]),
        "weighted": (sm.TwoPhaseWeighting(model, auxiliary="s"), sampled(rng, X, y, "group")),
        "strata ignored": (sm.KaplanMeier(), X[["group"]]),
    }
    return [own for name, fit in fits.items() for own in size("confounding strata", name, *fit, y)]


DESIGNS = [
    weighted_cox,
    weighted_fine_gray,
    weighted_rank,
    weighted_noisy,
    imputed_and_weighted,
    weighted_curves,
    proportional_curves,
    crossing_curves,
    imputed_test,
    weighted_test,
    stratified_tests,
]


def corrections(seed):
    """Each design has its own stream of random numbers, so it can be repeated alone."""
    return [
        own
        for at, design in enumerate(DESIGNS)
        for own in design(np.random.default_rng([seed, at]))
    ]
