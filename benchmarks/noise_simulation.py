"""`MeasurementErrorCox` and `FocusedSelector` on the design of Chen and Yi (2020)."""

import warnings

import numpy as np
from simulation import coefficient_result, fit_noting_warnings, run_studies, within

from sksurvmiss import MeasurementErrorCox
from sksurvmiss.datasets import make_measurement_error
from sksurvmiss.model_selection import CumulativeHazard, FocusedSelector, LinearCombination
from sksurvmiss.nuisance import KnownNoise

DESIGNS = {
    "weak, 400": (400, None, 0.1),
    "strong, 400": (400, [0.5, -0.5], 0.1),
    "strong, 2000": (2000, [0.5, -0.5], 0.1),
}


def methods(seed):
    rows = []
    for design, (n, coef, noise) in DESIGNS.items():
        X, y, truth = make_measurement_error(n, coef=coef, noise=noise, random_state=seed)
        for method in MeasurementErrorCox._methods:
            model = MeasurementErrorCox(method=method, noise_model=KnownNoise(slice(-2), noise))
            try:
                model, warned = fit_noting_warnings(model, X, y)
            except ValueError:
                print("no maximum:", design, method, seed)
                continue
            of_z = coefficient_result(model, "z2", truth.coef[-1])["coverage"]
            result = coefficient_result(model, "x1", truth.coef[0])
            rows.append(
                {"design": f"{design}, {method}", **result, "of z2": of_z, "warned": warned}
            )
    return rows


def focused(seed):
    X, y, truth = make_measurement_error(1000, coef=[0.1, 0.0], random_state=seed)
    model, rows = MeasurementErrorCox(noise_model=KnownNoise(slice(-2), 0.1)), []
    focuses = {
        "sum": (LinearCombination([1, 1, 1, 1]), truth.coef.sum()),
        "hazard": (CumulativeHazard(1, {"x1": 1, "x2": 1, "z1": 0, "z2": 0}), np.exp(0.1)),
    }
    for name, (focus, value) in focuses.items():
        selector = FocusedSelector(model, optional=["x1", "x2"], focus=focus, average=True)
        with warnings.catch_warnings(action="ignore"):
            result = selector.fit(X, y).summary().iloc[0]
        covers = within(value, result.lower, result.upper)
        for row in selector.candidates_.itertuples():
            errors = {"criterion": row.mse, "real": (row.estimate - value) ** 2}
            rows.append({"design": f"{name}, {row.columns}", **errors, "coverage": np.nan})
        errors = {"criterion": np.nan, "real": (result.estimate - value) ** 2}
        rows.append({"design": f"{name}, averaged", **errors, "coverage": covers * 1.0})
    return rows


if __name__ == "__main__":
    run_studies({study.__name__: study for study in (methods, focused)}, __doc__)
