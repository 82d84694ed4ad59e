"""Bias and coverage of `RankAFT` on Experiment 2 of Qiu et al. (2019), with 400 rows."""

import warnings

import numpy as np
import pandas as pd
from simulation import coefficient_result, fit_noting_warnings, run_studies, within
from sklearn.pipeline import make_pipeline

from sksurvmiss import RankAFT, predict_curves
from sksurvmiss.datasets import make_aft_causes
from sksurvmiss.nuisance import KernelClassifier, SlicedInverseRegression

PLUGINS = {
    "default": None,
    "kernel": KernelClassifier(),
    "kernel on an index": make_pipeline(SlicedInverseRegression(), KernelClassifier()),
}


def draw(seed):
    """Normal errors, and half of the causes unknown."""
    return make_aft_causes(400, scenario=2, random_state=seed)


def coefficient(design, X, y, **parameters):
    model, warned = fit_noting_warnings(RankAFT(cause=2, **parameters), X, y)
    return {"design": design, **coefficient_result(model, "z1", 1.0), "warned": warned}


def methods(seed):
    X, y, truth = draw(seed)
    rows = [
        coefficient("every cause known", X, truth.y),
        coefficient("complete cases", X, y, method="complete_case"),
    ]
    for name, plugin in PLUGINS.items():
        plugins = {"cause_model": plugin, "missingness_model": plugin}
        for method in ("imputation", "ipw", "aipw"):
            rows.append(coefficient(f"{method}, {name}", X, y, method=method, **plugins))
    return rows


def unsmoothed(seed):
    X, y, _ = draw(seed)
    return [coefficient("imputation, 50 perturbations", X, y, bandwidth=0, n_resamples=50)]


def curves(seed):
    X, y, truth = draw(seed)
    model, rows = RankAFT(cause=2).fit(X, y), []
    for z1, z2 in [(0.5, 0), (1.0, 1)]:
        # Around the median, and then a range that holds the band's.
        times = np.exp(z1 + z2 + np.append([-0.5, 0, 0.3], np.linspace(-1, 0.6, 40)))
        true = np.exp(-truth.cumulative_hazard(times, z1, z2))
        profile, row = pd.DataFrame({"z1": [z1], "z2": z2}), {"design": f"z1={z1}, z2={z2}"}
        for band in ("equal_precision", "hall_wellner"):
            options = {"kind": "survival", "times": times, "band": band, "random_state": seed}
            with warnings.catch_warnings(action="ignore"):  # the last times may pass the data's
                curve = predict_curves(model, profile, **options)
            inside = within(true, curve.band_lower, curve.band_upper)
            row[band] = inside[curve.band_lower.notna()].all()
        inside = within(true, curve.lower, curve.upper)
        rows.append(row | {f"at survival {true[at]:.2f}": inside[at] for at in range(3)})
    return rows


if __name__ == "__main__":
    run_studies({study.__name__: study for study in (methods, unsmoothed, curves)}, __doc__)
