"""Bias and coverage of `AuxiliaryCox` on the design of Liu et al. (2010), with 30% validated."""

import warnings

import numpy as np
from simulation import coefficient_result, fit_noting_warnings, run_studies, within

from sksurvmiss import AuxiliaryCox
from sksurvmiss.datasets import make_validation

SETTINGS = {
    "the paper's smoother": {"condition_on": []},
    "default": {},
    "complete_case": {"method": "complete_case"},
    "naive": {"method": "naive"},
}


def fit(X, y, **parameters):
    return fit_noting_warnings(AuxiliaryCox(auxiliary="w", strata="type", **parameters), X, y)


def methods(seed):
    rows = []
    for noise in (0.1, 0.6):
        X, y, truth = make_validation(300, noise=noise, random_state=seed)
        for name, parameters in SETTINGS.items():
            model, warned = fit(X, y, **parameters)
            result = coefficient_result(model, "x", truth.coef[0])
            of_z = coefficient_result(model, "z", truth.coef[1])["coverage"]
            rows.append(
                {"design": f"{noise}, {name}", **result, "coverage of z": of_z, "warned": warned}
            )
    return rows


def baseline(seed):
    X, y, _ = make_validation(600, random_state=seed)
    times = np.linspace(0.01, 0.25, 25)
    with warnings.catch_warnings(action="ignore"):  # those of the fit, repeated
        curve = fit(X, y)[0].baseline_hazards(times, band="equal_precision", random_state=seed)[:25]
    band = within(times, curve.band_lower, curve.band_upper)[curve.band_lower.notna()].all()
    return [
        {
            "design": "default",
            "interval at 0.1": within(times, curve.lower, curve.upper)[9],
            "band": band,
        }
    ]


if __name__ == "__main__":
    run_studies({study.__name__: study for study in (methods, baseline)}, __doc__)
