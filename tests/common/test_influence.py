"""A unit's influence is the derivative of the estimate when its weight is scaled."""

import numpy as np
from numpy.testing import assert_allclose
from sklearn.base import clone

from sksurvmiss.core._model import KINDS
from tests.cohorts import unit_derivatives
from tests.common.cases import each_case


def units_of(case, data):
    return data["cluster" if "cluster" in case.fields else "subject"].to_numpy()


@each_case()
def test_coefficients(case):
    check_coefficients(case, clone(case.estimator))


@each_case(lambda case: "alpha" in case.estimator.get_params())
def test_penalised_coefficients(case):
    check_coefficients(case, clone(case.estimator).set_params(alpha=8.0))


def check_coefficients(case, estimator):
    data = case.data()
    inputs, unit = case.inputs(data), units_of(case, data)
    model = clone(estimator).fit(*inputs)
    estimator.set_params(**{name: getattr(model, f"{name}_") for name in case.holds})
    labels, code = np.unique(unit, return_inverse=True)
    # Each random direction checks every unit at once.
    for direction in np.random.default_rng(0).normal(size=(2, len(labels))):
        step = 1e-5 * direction[code]
        up, down = (estimator.fit(*inputs, sample_weight=1 + s).coef_ for s in (step, -step))
        assert_allclose(direction @ model.influence_, (up - down).ravel() / 2e-5, atol=1e-6)
    assert_allclose(model.coef_cov_, model.influence_.T @ model.influence_)
    assert_allclose(model.coef_se_.ravel() ** 2, np.diag(model.coef_cov_))


@each_case(lambda case: case.curves_are_smooth and "cluster" in case.fields)
def test_curves(case):
    data = case.data().assign(cluster=lambda d: d.cluster % 6)
    profile, times = data.dropna()[:1], (0.25, 0.55)

    def predictions(sample_weight):
        model = case.fit(data, sample_weight)
        if case.plain_kind == "incidence":
            return model.predict_incidence(profile, times)[0]
        if case.kind == "survival":
            return model.predict_survival_function(profile, times=times)[0]
        if case.kind == "cumulative_hazard":
            return model.predict_cumulative_hazard_function(profile, times=times)[0]
        survival, *incidence = model.predict_cumulative_incidence(profile, times)[0]
        hazards = [
            model.predict_cumulative_hazard_function(profile, times=times, cause=cause)[0]
            for cause in model.causes_
        ]
        return np.concatenate([survival, *hazards, *incidence])

    derivatives = unit_derivatives(predictions, data.cluster, range(6))
    model = case.fit(data)
    kinds = KINDS if case.kind != case.plain_kind else [case.kind]
    tables = [case.curves(model, profile, kind, times) for kind in kinds]
    assert_allclose(np.concatenate([t["estimate"] for t in tables]), predictions(None))
    se = np.concatenate([table["se"] for table in tables])
    assert_allclose(se, np.linalg.norm(derivatives, axis=0), rtol=1e-5)
