"""Events that are seen only between visits, fitted by SplineHazards with `df` left to AIC."""

import warnings
from functools import partial

import numpy as np
import pandas as pd
from scipy.integrate import quad
from scipy.special import expit, log_ndtr

import sksurvmiss as sm

from .rows import rate
from .weighting import judge, marginal_times

END, TIMES, COEF = 5.0, np.array([1.0, 3.0]), np.array([-0.4, 0.5])
PROFILE = pd.DataFrame({"arm": [1], "z": [0.0]})
# Each cumulative hazard, and its inverse. The log-logistic hazard rises, and then falls.
BASELINES = {
    "Weibull": (lambda t: (t / 4) ** 1.3, lambda h: 4 * h ** (1 / 1.3)),
    "log-logistic": (
        lambda t: np.log1p((t / 2) ** 2.5),
        lambda h: 2 * np.expm1(h.clip(0, 50)) ** 0.4,
    ),
}


def seen_at_visits(rng, time, n_visits=5, end=END):
    """Return the bounds of each time, from visits at random. A late one ends follow-up."""
    n_visits = np.broadcast_to(n_visits, len(time))[:, None]
    number = np.arange(n_visits.max())
    visits = (number + rng.uniform(0.1, 1, (len(time), len(number)))) * end / n_visits
    visits[number >= n_visits] = np.nan
    before, after = (
        np.where(side, visits, np.nan) for side in (visits < time[:, None], visits >= time[:, None])
    )
    return np.nan_to_num(np.fmax.reduce(before, axis=1)), np.fmin.reduce(after, axis=1)


def _cohort(rng, n, baseline, coef=COEF, exponential=None):
    X = pd.DataFrame({"arm": rng.integers(0, 2, n), "z": rng.normal(size=n)})
    exponential = rng.exponential(size=n) if exponential is None else exponential
    return X, BASELINES[baseline][1](exponential * np.exp(-X.to_numpy() @ coef))


def _of_one_cause(model, X, y, baseline, coef=COEF, term="arm"):
    cumulative, at = BASELINES[baseline][0](TIMES) * np.exp(coef[0]), list(X).index(term)
    yield f"log hazard ratio of {term}", model.fit(X, y).summary().loc[term], coef[at]
    curve = sm.predict_curves(model, PROFILE, kind="incidence", times=TIMES)
    for at, time in enumerate(TIMES):
        yield f"risk by {time:g}", curve.iloc[at], -np.expm1(-cumulative[at])


def _by_arm(rng):
    X, time = _cohort(rng, 600, "Weibull", coef := np.array([0, 0.5]))
    lower, upper = seen_at_visits(rng, time, np.where(X.arm, 9, 3))
    y, design = sm.make_target(lower, upper=upper), "one arm seen three times as often"
    rows = judge(
        design, "spline", partial(_of_one_cause, sm.SplineHazards(), X, y, "Weibull", coef)
    )
    cox = sm.CauseSpecificCox().fit(X, sm.make_target(np.fmax(lower, upper), y["event"]))
    found = [("log hazard ratio of arm", cox.summary().loc["arm"], 0)]
    return rows[:1] + judge(design, "Cox, at the visit's date", lambda: found) + rows[1:]


def _log_logistic(rng):
    X, time = _cohort(rng, 600, "log-logistic")
    lower, upper = seen_at_visits(rng, time)
    model, (cumulative, inverse) = sm.SplineHazards(), BASELINES["log-logistic"]

    def analyse():
        yield from _of_one_cause(model, X, sm.make_target(lower, upper=upper), "log-logistic")
        hazard = (cumulative(2 + 1e-6) - cumulative(2.0)) / 1e-6 * np.exp(COEF[0])
        yield (
            "hazard at 2",
            sm.predict_curves(model, PROFILE, kind="hazard", times=2).iloc[0],
            hazard,
        )
        median = inverse(np.log(2) * np.exp(-COEF[0]))
        yield "median", sm.predict_quantiles(model, PROFILE).iloc[0], median

    return judge("log-logistic baseline", "spline", analyse)


def _current_status(rng):
    X, time = _cohort(rng, 1000, "log-logistic")
    lower, upper = seen_at_visits(rng, time, 1)
    y = sm.make_target(lower, upper=upper)
    analyse = partial(_of_one_cause, sm.SplineHazards(), X, y, "log-logistic")
    return judge("current status", "spline", analyse)


def _clusters(rng):
    cluster = np.arange(800) // 20
    normal = np.sqrt(0.2) * rng.normal(size=40)[cluster] + np.sqrt(0.8) * rng.normal(size=800)
    X, time = _cohort(rng, 800, "log-logistic", exponential=-log_ndtr(normal))
    lower, upper = seen_at_visits(rng, time)
    y = sm.make_target(lower, upper=upper, cluster=cluster)
    analyse = partial(_of_one_cause, sm.SplineHazards(), X, y, "log-logistic")
    return judge("40 clusters", "spline", analyse)


def _two_causes(rng):
    """A third of the causes are unknown: more of the late ones, and more in one arm."""
    X, first = _cohort(rng, 1000, "log-logistic")
    second = (rng.exponential(size=len(X)) * np.exp(-0.3 * X.arm.to_numpy()) / 0.2) ** (1 / 0.8)
    lower, upper = seen_at_visits(rng, np.minimum(first, second))
    is_hidden = rng.random(len(X)) < expit(-1.65 + 0.3 * upper + 0.5 * X.arm)
    cause = np.where(np.isnan(upper) | is_hidden, np.nan, 1 + (second < first))
    cumulative = BASELINES["log-logistic"][0]

    def survival(t):
        return np.exp(-cumulative(t) * np.exp(COEF[0]) - 0.2 * np.exp(0.3) * t**0.8)

    def analyse():
        model = sm.SplineHazards().fit(X, sm.make_target(lower, upper=upper, cause=cause))
        table, curves = (
            model.summary(),
            sm.predict_curves(model, PROFILE, kind="incidence", times=3),
        )
        second = quad(lambda t: 0.16 * np.exp(0.3) * t**-0.2 * survival(t), 0, 3)[0]
        for at, coef, risk in [(0, COEF[0], 1 - survival(3) - second), (1, 0.3, second)]:
            yield f"cause {at + 1}, log hazard ratio of arm", table.loc[at + 1, "arm"], coef
            yield f"cause {at + 1}, risk by 3", curves.iloc[at], risk

    return judge("two causes, a third unknown", "spline", analyse)


def _varying(rng):
    """The arms have Weibull hazards of different shapes, and people enter late."""
    arm = rng.integers(0, 2, 900)
    shape, entry = np.array([0.9, 1.5]), rng.uniform(-1, 1, len(arm)).clip(0)
    time = 4 * rng.exponential(size=len(arm)) ** (1 / shape[arm])
    arm, entry, time = (each[time > entry] for each in (arm, entry, time))
    lower, upper = seen_at_visits(rng, time - entry)
    y = sm.make_target(entry + lower, upper=entry + upper, entry=entry)

    def analyse():
        model = sm.SplineHazards(varying_effects="arm").fit(pd.DataFrame({"arm": arm}), y)
        for (_, row), time in zip(model.hazard_ratios(TIMES).iterrows(), TIMES, strict=True):
            on_log_scale = row.rename({"estimate": "coef"})
            on_log_scale[["coef", "se"]] = np.log(row.estimate), row.se / row.estimate
            yield (
                f"log hazard ratio at {time:g}",
                on_log_scale,
                np.log(1.5 / 0.9 * (time / 4) ** 0.6),
            )

    return judge("a varying effect, with delayed entry", "spline", analyse)


def visits(seed):
    rng = np.random.default_rng([34, seed])
    designs = _by_arm, _log_logistic, _current_status, _two_causes, _clusters, _varying
    return [row for design in designs for row in design(rng)]


def corrected_visits(seed):
    """Each correction around the spline."""
    rng, rows = np.random.default_rng([35, seed]), []
    imputed = sm.MultipleImputation(sm.SplineHazards(), n_imputations=10, random_state=seed)
    for design, n_visits, model, cases_until in [
        ("NaN in z", 5, imputed, 3),
        ("NaN in z, current status", 1, imputed, 3),
        ("z in a sample", 5, sm.TwoPhaseWeighting(sm.SplineHazards()), END),
    ]:
        X, time = _cohort(rng, 800, "log-logistic")
        lower, upper = seen_at_visits(rng, time, n_visits)
        X["z"] = X["z"].mask(rng.random(len(X)) < np.where(upper < cases_until, 0.2, 0.5))
        y = sm.make_target(lower, upper=upper)
        analyse = partial(_of_one_cause, model, X, y, "log-logistic", term="z")
        rows += judge(design, type(model).__name__, analyse)

    z = rng.normal(size=800)
    X = pd.DataFrame({"arm": (rng.random(len(z)) < expit(0.8 * z)) * 1, "z": z})
    lower, upper = seen_at_visits(rng, marginal_times(rng, z, X.arm.to_numpy(), COEF[0]))
    model = sm.TreatmentWeighting(sm.SplineHazards(), treatment="arm", confounders="z")

    def weighted():
        model.fit(X, sm.make_target(lower, upper=upper))
        yield "log hazard ratio of arm", model.summary().loc["arm"], COEF[0]
        risk = sm.predict_curves(model, PROFILE, kind="incidence", times=3).iloc[0]
        yield "risk by 3", risk, -np.expm1(-0.75 * np.exp(COEF[0]))

    return rows + judge("confounding", "TreatmentWeighting", weighted)


def small_sample(seed):
    """Draw a small and awkward cohort. Return the model's parameters, X and y."""
    rng = np.random.default_rng([36, seed])
    n, shape, unit = (
        int(30 * 10 ** rng.random()),
        10 ** rng.uniform(-0.5, 0.7),
        10 ** rng.uniform(-3, 4),
    )
    X = pd.DataFrame({"arm": rng.random(n) < rng.uniform(0.15, 0.5), "z": rng.lognormal(size=n)})
    X["site"], risk = (
        rng.integers(0, 2, n),
        np.exp(rng.normal() * X.arm + 0.3 * np.log(X.z)).to_numpy(),
    )
    time = (rng.exponential(size=n) / risk) ** (1 / shape) * rng.uniform(1, 8)
    time[rng.random(n) < rng.choice([0, 0, 0.5])] = np.inf  # the cured
    entry = rng.uniform(0, 1, n) * time.clip(max=2) * rng.integers(0, 2, n) * (rng.random() < 0.25)
    lower, upper = entry + seen_at_visits(rng, time - entry, rng.choice([1, 2, 3, 10]))
    if rng.random() < 0.3 and not entry.any():  # the same visits for everyone
        step = END / rng.choice([2, 3, 5])
        lower = np.floor(time.clip(max=END) / step) * step
        upper = np.where(time < END, lower + step, np.nan)
    is_exact = (rng.random(n) < rng.choice([0, 0, 0.3, 1])) & ~np.isnan(upper)
    lower[is_exact] = upper[is_exact] = time[is_exact]
    fields = {"entry": entry * unit} if entry.any() else {}
    parameters = {"df": rng.choice(np.array(["auto", "auto", "auto", 1, 2, 3, 5], dtype=object))}
    if rng.random() < 0.3:
        cause = np.where(rng.random(n) < 0.2, np.nan, rng.integers(1, 3, n))
        fields["cause"] = np.where(np.isnan(upper), np.nan, cause)
        parameters["method"] = rng.choice(["imputation", "imputation", "aipw", "ipw"]).item()
    if rng.random() < 0.2:
        fields["weight"] = rng.lognormal(size=n)
    parameters |= [
        {},
        {},
        {"strata": "site"},
        {"varying_effects": "arm"},
        {"varying_effects": "z"},
    ][rng.integers(5)]
    y = sm.make_target(lower * unit, upper=upper * unit, **fields)
    return parameters, X.assign(z=X.z * 10 ** rng.uniform(-3, 3)), y


def small_visits(seed):
    """A fit that is not refused must warn of a failure or be sound. Any other error stops this."""
    parameters, X, y = small_sample(seed)
    design = f"df={'`auto`' if parameters['df'] == 'auto' else 'given'}".replace("`", '"')
    with warnings.catch_warnings(record=True, action="always") as caught:
        try:
            model = sm.SplineHazards(**parameters).fit(X, y)
        except ValueError as error:
            if not any(
                words in str(error) for words in ("cannot identify", "no event", "No event")
            ):
                raise
            return [rate(design, "refused, with the reason", True)]
        times = y["time"].max() * np.append(0, np.geomspace(1e-6, 1e3, 500))
        curves = model.predict_cumulative_incidence(X, times)
        hazard = sm.predict_curves(model, X[:3], kind="hazard", times=times[1::25])
    codes = {getattr(each.message, "code", "other") for each in caught}
    steps = np.diff(curves) * np.append(-1, np.ones(curves.shape[1] - 1))[:, None]
    is_sound = np.isfinite(model.coef_se_).all() and np.isfinite(hazard["se"]).all()
    found = {
        "refused, with the reason": False,
        "warned of an infinite effect": "diverged" in codes,
        "failed in silence, or with a warning from NumPy": "other" in codes
        or not (is_sound or "diverged" in codes),
        "a curve goes the wrong way, or a hazard is negative": not (
            (steps > -1e-12).all() and (hazard[["estimate", "lower"]].fillna(0) >= 0).all(axis=None)
        ),
    }
    return [rate(design, what, happened) for what, happened in found.items()]
