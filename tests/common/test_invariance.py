"""Ways of writing down the same data give the same results."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone

from sksurvmiss.models.induced import _placement
from tests.common.cases import each_case


def results(case, data, profile, *, time_unit=1.0, x_unit=1.0, sample_weight=None, scored=False):
    model = case.fit(data, sample_weight)
    curves = case.curves(model, profile, case.kind, np.array([0.25, 0.55]) * time_unit)
    scale = np.where(model.coef_names_ == "x", x_unit, 1.0)
    # A difference of hazards is per unit of time.
    scale *= 1.0 if model.result_.recipe.model.ratio else time_unit
    parts = (model.coef_ * scale, model.coef_se_ * scale, curves[["estimate", "se", "upper"]])
    score = model.score(*case.inputs(data)) if scored else []
    return np.concatenate([np.ravel(part) for part in (*parts, score)])


@cache
def plain_results(case):
    return results(case, case.data(), case.data()[:1], scored=True)


def assert_same(actual, expected):
    assert np.isfinite(expected).all()
    assert_allclose(actual, expected, rtol=1e-6, atol=1e-9)


@each_case()
def test_row_order(case):
    data = case.data()
    shuffled = data.sample(frac=1, random_state=0)
    assert_same(results(case, shuffled, data[:1], scored=True), plain_results(case))


@each_case()
def test_time_unit(case):
    data = case.data()
    days = data.assign(time=data.time * 365.25, entry=data.entry * 365.25)
    in_days = replace(case, estimator=clone(case.estimator))
    if getattr(case.estimator, "max_time", None):
        in_days.estimator.max_time *= 365.25
    actual = results(in_days, days, data[:1], time_unit=365.25, scored=True)
    assert_same(actual, plain_results(case))


@each_case()
def test_covariate_unit_and_origin(case):
    data = case.data()
    moved = data.assign(x=1000 * data.x + 20_000)
    assert_same(results(case, moved, moved[:1], x_unit=1000, scored=True), plain_results(case))


@each_case()
def test_scale_of_the_weights(case):
    data = case.data()
    expected = results(case, data, data[:1], sample_weight=data.weight)
    assert_same(results(case, data, data[:1], sample_weight=1000 * data.weight), expected)


@pytest.mark.filterwarnings("ignore:The estimated weights are extreme")
@each_case(lambda case: case.weights_are_counts)
def test_integer_weights_are_repeated_rows(case, monkeypatch):
    monkeypatch.setattr(_placement, "LEAST_EVENTS", 0)  # which counts rows
    data = case.data()
    count = np.random.default_rng(0).integers(0, 4, len(data))
    repeated = data.loc[data.index.repeat(count)]
    expected = results(case, repeated, data[:1])
    assert_same(results(case, data, data[:1], sample_weight=count), expected)


@each_case()
def test_rows_of_weight_zero_are_absent(case):
    data = case.data()
    kept = np.arange(len(data)) % 9 > 0
    expected = results(case, data[kept], data[:1])
    assert_same(results(case, data, data[:1], sample_weight=kept * 1.0), expected)


@each_case(lambda case: case.takes_entry)
def test_follow_up_split_into_start_stop_rows(case):
    data = case.data()
    start = data.entry if "entry" in case.fields else 0.0
    cut = start + (data.time - start) * np.random.default_rng(0).uniform(0.1, 0.9, len(data))
    is_cut = data.subject % 3 > 0
    early = data.assign(entry=start, time=cut, status=0, full_status=0)[is_cut]
    episodes = pd.concat([data.assign(entry=cut.where(is_cut, start)), early], ignore_index=True)
    split = replace(case, fields=tuple({*case.fields, "entry", "subject"}))
    assert_same(results(split, episodes, data[:1], scored=True), plain_results(case))
