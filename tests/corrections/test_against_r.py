"""Agreement with R's timereg and survey, whose values tests/reference/two_phase.R stores."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from sksurvmiss import AdditiveHazards, TwoPhaseCox, make_target
from sksurvmiss.datasets import load_nwtco

R = json.loads((Path(__file__).parents[1] / "reference" / "two_phase.json").read_text())
COHORT = pd.DataFrame(R["cohort"])


def prepare(features, *more):
    strata = ["site"] if "strata" in features else []
    fields = {name: COHORT[name] for name in (*features, *more) if name != "strata"}
    return (
        COHORT[["u", "x", "z", *strata]],
        make_target(COHORT.time, COHORT.event, **fields),
        strata,
    )


@pytest.mark.parametrize(
    "case", R["additive"], ids=lambda c: "-".join(c["varying"] + c["features"])
)
def test_timereg(case):
    X, y, strata = prepare(case["features"])
    model = AdditiveHazards(varying_effects=case["varying"], strata=strata).fit(X, y)
    assert_allclose(model.coef_, case["coef"], rtol=1e-7)
    assert_allclose(model.coef_se_, case["se"], rtol=1e-7)
    curves = model.cumulative_effects(R["times"])
    varying = curves[curves.term.isin(case["varying"])]
    assert_allclose(varying["estimate"], np.ravel(case["cumulative"]), rtol=1e-7)
    assert_allclose(varying["se"], np.ravel(case["cumulative_se"]), rtol=1e-7)
    assert_allclose(curves["estimate"][:2], case["baseline"], rtol=1e-7)
    assert_allclose(curves["se"][:2], case["baseline_se"], rtol=1e-7)


@pytest.mark.filterwarnings("ignore:The information on")
@pytest.mark.parametrize("case", R["cox"], ids=lambda case: case["ties"])
def test_survey(case):
    X, y, strata = prepare(case["features"], "sampling_probability")
    model = TwoPhaseCox(method="ipw", ties=case["ties"], strata=strata)
    model.fit(X.assign(x=X.x.where(COHORT.measured)), y)
    assert_allclose(model.coef_, case["coef"], rtol=1e-7)
    assert_allclose(model.coef_se_, case["se"], rtol=1e-7)


def test_raking_on_the_wilms_cohort():
    model = TwoPhaseCox(auxiliary="local_histology")
    full = model.fit(*load_nwtco(full_cohort=True)).coef_
    model.fit(*load_nwtco())
    assert (np.abs(model.coef_ - full) < 2 * model.coef_se_).all()
    raked_by_survey = np.array([0.130, 0.104, 0.0206])
    assert (model.coef_se_ < 1.05 * raked_by_survey).all()
