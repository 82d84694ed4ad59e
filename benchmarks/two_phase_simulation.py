"""Bias, coverage and test size of the two-phase estimators, on the design of Subedi (2021)."""

import warnings

import numpy as np
import pandas as pd
from simulation import coefficient_result, fit_noting_warnings, run_studies, within

from sksurvmiss import AdditiveHazards, TwoPhaseCox, make_target
from sksurvmiss.datasets import make_two_phase

SAMPLES = {"1,000, 25%": (1000, 0.25), "600, 10%": (600, 0.1)}


def additive(**parameters):
    return AdditiveHazards(varying_effects="u", auxiliary="s", **parameters)


def coefficient(design, model, X, y, truth):
    model, warned = fit_noting_warnings(model, X, y)
    return {"design": design, **coefficient_result(model, "z", truth), "warned": warned}


def additive_methods(seed):
    rows = []
    for name, (n_rows, fraction) in SAMPLES.items():
        X, y, truth = make_two_phase(n_rows, non_case_fraction=fraction, random_state=seed)
        rows.append(coefficient(f"{name}, full cohort", additive(), truth.X, y, 0.02))
        for method in ("aipw", "ipw", "complete_case"):
            rows.append(coefficient(f"{name}, {method}", additive(method=method), X, y, 0.02))
    return rows


def additive_curves(seed):
    X, y, truth = make_two_phase(1000, random_state=seed)
    X["idle"] = np.random.default_rng([seed, 1]).integers(0, 2, len(X))
    model = additive().set_params(varying_effects=["u", "idle"])
    times = np.linspace(0.05, 1.5, 30)
    with warnings.catch_warnings(action="ignore"):  # of extreme weights, counted in the other study
        curve = model.fit(X, y).cumulative_effects(times, band="equal_precision", random_state=seed)
    curve, true = curve[curve.term == "u"].reset_index(), truth.cumulative_effects(times)[1]
    smoothed = model.smoothed_effects([0.75]).iloc[1]
    test = model.varying_effect_test(random_state=seed).table.loc["idle"]
    row = {
        "design": "1,000, 25%",
        "interval at 0.75": within(true, curve.lower, curve.upper)[14],
        "band": within(true, curve.band_lower, curve.band_upper)[curve.band_lower.notna()].all(),
        "smoothed at 0.75": within(0.03 + 0.05 * 0.75, smoothed.lower, smoothed.upper),
        "zero rejected": test.p_value_zero < 0.05,
        "constant rejected": test.p_value_constant < 0.05,
    }
    return [row]


def cox_methods(seed):
    """Proportional hazards in 2,000 subjects; half the events and 15% of the rest are measured."""
    rng = np.random.default_rng(seed)
    x, z, noise = rng.normal(size=(3, 2000))
    time = rng.exponential(5 / np.exp(0.5 * x + 0.5 * z))
    full = pd.DataFrame({"x": x, "z": z, "s": z + 0.75 * noise})
    y = make_target(np.minimum(time, 1), time < 1)
    X = full.assign(z=full["z"].where(rng.random(2000) < np.where(y["event"], 0.5, 0.15)))
    rows = [coefficient("full cohort", TwoPhaseCox(auxiliary="s"), full, y, 0.5)]
    for method in ("raking", "ipw", "complete_case"):
        rows.append(coefficient(method, TwoPhaseCox(auxiliary="s", method=method), X, y, 0.5))
    return rows


if __name__ == "__main__":
    studies = (additive_methods, additive_curves, cox_methods)
    run_studies({study.__name__: study for study in studies}, __doc__)
