"""Pooled tables, tests and curves, against Rubin's rules by hand and R's mice."""

import json
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from sksurvmiss import AdditiveHazards, CauseSpecificCox, MultipleImputation, predict_curves
from sksurvmiss.inference._pooling import pool
from sksurvmiss.inference._tables import wald_row
from tests.cohorts import curve_dofs, event_target, make_cohort, target, with_phase_two

DATA, M = with_phase_two(make_cohort(400)), 6
X = DATA[["x", "b", "grade"]]
PROFILE = X.dropna()[:1]


@cache
def fits(*fields):
    model = MultipleImputation(CauseSpecificCox(cause=1), n_imputations=M, random_state=0)
    return model.fit(X, target(DATA, *fields)), list(model.estimators_)


def rubin(values, errors, complete=np.inf):
    between = (1 + 1 / M) * np.var(values, axis=0, ddof=1)
    total = np.mean(np.square(errors), axis=0) + between
    part = between / total
    observed = (1 - 2 / (complete + 3)) * complete * (1 - part)
    return np.mean(values, axis=0), np.sqrt(total), part, 1 / (part**2 / (M - 1) + 1 / observed)


def test_the_rules_are_those_of_mice():
    expected = json.loads((Path(__file__).parents[1] / "reference/imputation.json").read_text())
    own = pool(np.c_[[0.3, 0.5, 0.45, 0.2]], np.reshape([0.04, 0.05, 0.03, 0.06], (4, 1, 1)), 30)
    assert_allclose(np.ravel([own.value, own.se**2, own.dofs]), expected["small"])


@pytest.mark.parametrize("fields", [(), ("cluster",)])
def test_the_table(fields):
    model, members = fits(*fields)
    complete = model.result_.contrasts(np.eye(8)).dof  # of the first fit, at the pooled effects
    assert_allclose(complete, members[0].summary()["df"], rtol=0.25)
    values = np.array([own.coef_.ravel() for own in members])
    coef, se, part, dof = rubin(values, [own.coef_se_.ravel() for own in members], complete)
    table, margin = model.summary(), stats.t.ppf(0.975, dof) * se
    expected = [coef, se, np.exp(coef - margin), 2 * stats.t.sf(abs(coef / se), dof), part]
    assert_allclose(table[["coef", "se", "lower", "p_value", "missing_information"]].T, expected)
    assert_allclose(model.diagnostics().T, [part, values.std(axis=0, ddof=1) / np.sqrt(M), dof])
    within = np.mean([own.coef_cov_ for own in members], axis=0)
    assert_allclose(model.coef_cov_, within + (1 + 1 / M) * np.cov(values.T), atol=1e-12)
    assert_allclose(model.wald_test("b").p_value, table.xs("b", level="term").p_value)


def test_a_contrast_between_causes():
    model, members = fits()
    weights = np.array([0, 1, 0, 0, 0, -1, 0, 0])
    errors = [np.sqrt(weights @ own.coef_cov_ @ weights) for own in members]
    complete = model.result_.contrasts(weights[None]).dof.item()
    value, se, _, dof = rubin([weights @ own.coef_.ravel() for own in members], errors, complete)
    test = model.wald_test("b", equal_across_causes=True)
    assert_allclose(test[["statistic", "df_denominator"]], [[(value / se) ** 2, dof]])


def test_a_joint_test_holds_its_level_with_few_imputations():
    rng, size, p_values = np.random.default_rng(0), 6, []
    for _ in range(1500):  # half of the information is missing
        values = rng.normal(0, np.sqrt(2), size) + rng.normal(size=(10, size))
        p_values.append(wald_row(pool(values, [np.eye(size)], np.inf))["p_value"])
    assert 0.03 < np.mean(np.less(p_values, 0.05)) < 0.07


@pytest.mark.parametrize("kind", ["survival", "incidence", "cumulative_hazard"])
def test_curves_are_pooled_on_the_scale_of_their_intervals(kind):
    (model, members), options = fits(), {"kind": kind, "times": [0.2, 0.4]}
    values, errors = np.transpose(
        [predict_curves(own, PROFILE, **options)[["estimate", "se"]] for own in members], (2, 0, 1)
    )
    is_hazard, hazard = kind == "cumulative_hazard", -np.log(values)
    scaled = (
        (np.log(values), errors / values)
        if is_hazard
        else (np.log(hazard), errors / values / hazard)
    )
    centre, se, _, dof = rubin(*scaled, curve_dofs(members[0], PROFILE, **options))
    limits = np.exp(centre + np.outer([-1, 1], stats.t.ppf(0.975, dof) * se))
    table = predict_curves(model, PROFILE, band="equal_precision", random_state=0, **options)
    assert_allclose(table[["lower", "upper"]].T, limits if is_hazard else np.exp(-limits[::-1]))
    assert_allclose(table.estimate, values.mean(axis=0))
    assert ((table.band_lower < table.lower) & (table.upper < table.band_upper)).all()


def test_a_curve_at_its_bound_stays_there():
    table = predict_curves(fits()[0], PROFILE, kind="survival", times=[0])
    assert table[["estimate", "se", "lower", "upper"]].to_numpy().tolist() == [[1, 0, 1, 1]]


def test_effects_through_time_and_the_test_of_trends():
    estimator = AdditiveHazards(varying_effects="b", max_time=1.0)
    model = MultipleImputation(estimator, n_imputations=M, random_state=0)
    model.fit(X[["x", "b"]], event_target(DATA))
    own = [each.cumulative_effects([0.5])[["estimate", "se"]] for each in model.estimators_]
    expected = rubin(*np.transpose(own, (2, 0, 1)))[:2]
    assert_allclose(model.cumulative_effects([0.5])[["estimate", "se"]].T, expected)
    assert 0 < model.varying_effect_test(random_state=0).table.p_value_constant["b"] < 1
    assert not hasattr(model, "proportional_hazards_test")

    model, members = fits()
    each = pd.concat([own.proportional_hazards_test().statistic for own in members], axis=1)
    pooled = model.proportional_hazards_test()
    assert (pooled.statistic < each.max(axis=1)).all()
    assert_allclose(pooled.statistic[1, "x"], each.mean(axis=1)[1, "x"], rtol=0.3, atol=0.1)
