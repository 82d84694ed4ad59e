"""Data as people really have them give the results of clean data."""

from decimal import Decimal
from functools import cache

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.base import clone
from sklearn.model_selection import cross_val_score

from sksurvmiss import (
    AdditiveHazards,
    CauseSpecificCox,
    bootstrap,
    describe_missingness,
    make_target,
    predict_curves,
    sensitivity,
)
from sksurvmiss.metrics import integrated_brier_score, log_likelihood
from sksurvmiss.model_selection import CumulativeHazard, FocusedSelector, SurvivalKFold
from tests.messy.models import MODELS, TIMES, cohort, each_model, results

NUMBERS = ["x", "b", "v", "proxy"]


def typed(**dtypes):
    return lambda data: data.astype(dtypes)


def with_objects(missing):
    return lambda data: data.assign(
        **{name: data[name].astype(object).where(data[name].notna(), missing) for name in NUMBERS}
    )


def as_polars(data):
    columns = {name: [None if pd.isna(v) else v for v in data[name].tolist()] for name in data}
    return pl.DataFrame(columns).with_columns(pl.col("arm").cast(pl.Categorical))


def as_arrow(data):
    """Use Arrow's own types, and chunks with dictionaries of their own."""
    types = {"time": pa.float32(), "x": pa.decimal128(12, 6), "site": pa.binary()}
    halves = [
        {
            name: pa.array(half[name]).cast(types.get(name, pa.array(half[name]).type))
            for name in data
        }
        for half in (data[:100], data[100:])
    ]
    arms = pa.array(["control", "drug"])
    for half in halves:
        half["arm"] = pa.DictionaryArray.from_arrays(
            pa.array(np.array(half["arm"]) == "drug").cast(pa.int8()), arms
        )
    return pa.concat_tables(map(pa.table, halves))


class ArrowFrame:
    """Lets an Arrow table be indexed as the tests index other frames."""

    def __init__(self, table):
        self.table = table

    def __getitem__(self, key):
        return self.table[key] if isinstance(key, str) else self.table.select(key)


def as_from_sas(data):
    text = {name: data[name].astype(object).map(str.encode) for name in ("arm", "site")}
    numbers = data.drop(columns=["arm", "site", "grade"]).astype(float)
    return numbers.replace(0.0, 16.0**-65).assign(**text)


MESSES = {
    "status as floats": typed(event=float, status=float),
    "status as categories": typed(event="category", status="category"),
    "nullable types": lambda data: data.astype({"event": int}).convert_dtypes(),
    "pd.NA in objects": with_objects(pd.NA),
    "None in objects": with_objects(None),
    "Polars nulls": as_polars,
    "an Arrow table": lambda data: ArrowFrame(as_arrow(data)),
    "an Arrow batch": lambda data: ArrowFrame(as_arrow(data).combine_chunks().to_batches()[0]),
    "Arrow types in pandas": lambda data: as_arrow(data).to_pandas(types_mapper=pd.ArrowDtype),
    "SAS bytes and zeros": as_from_sas,
    "float32": typed(**dict.fromkeys([*NUMBERS, "time"], "float32")),
    "timedeltas": lambda data: data.assign(time=pd.to_timedelta(data.time * 86400, unit="s")),
    "times off by rounding": lambda data: data.assign(time=data.time + data.marker - data.marker),
    "clusters as text": lambda data: data.assign(cluster="c" + (900 - 7 * data.cluster).map(str)),
    "clusters of 21 digits": lambda data: data.assign(
        cluster=[Decimal(10**20 + int(label)) for label in data.cluster]
    ),
    "a repeating index": lambda data: data.set_axis(np.arange(len(data)) % 7),
    "a date in seconds": lambda data: data.assign(x=1.7e9 + 2**20 * data.x),
}


def results_of(model, data):
    X = data[model.columns]
    return results(model.fit(data), X, model.target(data), X[:2])


@cache
def clean_results(position):
    return results_of(MODELS[position], cohort())


@each_model()
@pytest.mark.parametrize("mess", MESSES)
def test_every_estimator(model, mess):
    expected, actual = clean_results(MODELS.index(model)), results_of(model, MESSES[mess](cohort()))
    if mess == "a date in seconds" and len(names := model.fit(cohort()).coef_names_):
        size = model.fit(cohort()).coef_.size
        actual[: 2 * size] *= np.resize(np.where(names == "x", 2**20, 1), 2 * size)
    assert np.isfinite(expected).all()
    assert_allclose(actual, expected, rtol=1e-6, atol=1e-9)


def workflow(model, X, y):
    fitted = clone(model).fit(X, y)
    selector = FocusedSelector(model, optional=[0], criterion="aic").fit(X, y)
    parts = [
        integrated_brier_score(fitted, X, y, TIMES),
        log_likelihood(fitted, X, y),
        sensitivity(model, X, y, "cause_shift", [1])["coef"],
        bootstrap(model, X, y, n_resamples=3, random_state=0).replicates,
        cross_val_score(model, X, y, cv=SurvivalKFold(2)),
        selector.predict(X),
        describe_missingness(X, y).missing.select_dtypes("number"),
    ]
    return np.concatenate([np.ravel(part) for part in parts])


@pytest.mark.parametrize(
    "mess",
    [
        "nullable types",
        "Polars nulls",
        "float32",
        "a repeating index",
        "an Arrow table",
        "Arrow types in pandas",
        "SAS bytes and zeros",
    ],
)
def test_every_function(mess):
    model = MODELS[0]
    clean, messy = (
        workflow(model.estimator, data[model.columns], model.target(data))
        for data in (cohort(), MESSES[mess](cohort()))
    )
    assert_allclose(messy, clean, rtol=1e-6)


SPARSE = [sparse.csr_array, sparse.coo_matrix]


@pytest.mark.parametrize("convert", [*SPARSE, lambda X: pd.DataFrame(X, columns=[7, 5])])
def test_every_function_on_other_containers(convert):
    data, model = cohort(), CauseSpecificCox(cause=1)
    X, y = data[["x", "z"]].to_numpy(), MODELS[0].target(data)
    assert_allclose(workflow(model, convert(X), y), workflow(model, X, y))


@each_model()
def test_sparse_matrices(model):
    data = cohort()
    X = data.assign(arm=data.arm == "drug", site=data.site == "south")[model.columns]
    by_position = {
        name: model.columns.index(value)
        for name, value in model.estimator.get_params().items()
        if isinstance(value, str) and value in model.columns
    }
    X, y = sparse.csr_array(X.to_numpy(dtype=float)), model.target(data)
    fitted = clone(model.estimator).set_params(**by_position).fit(X, y)
    assert_allclose(results(fitted, X, y, X[:2]), clean_results(MODELS.index(model)), rtol=1e-6)


def test_booleans_as_a_status_column():
    y = make_target([1, 2, 3], cause=pd.array([True, False, None], "boolean"), unknown=np.nan)
    assert (y["event"].tolist(), y["cause_known"].tolist()) == ([1, 0, 1], [1, 0, 0])


@each_model()
def test_columns_in_another_order(model):
    data = cohort()
    fitted, X = model.fit(data), data[model.columns]
    assert_array_equal(fitted.predict(X.iloc[:, ::-1]), fitted.predict(X))


@each_model(lambda model: str(model) != "FineGray")
def test_times_in_any_order_and_on_any_grid(model):
    data = cohort()
    fitted, X = model.fit(data), data[model.columns][:3]
    fine = fitted.predict_survival_function(X, times=np.arange(71) / 100)
    coarse = fitted.predict_survival_function(X, times=[0.7, 0, 0.1 + 0.2, 0.3])
    assert_allclose(coarse, fine[:, [70, 0, 30, 30]])
    assert_array_equal(coarse[:, 1], 1)
    table = predict_curves(fitted, X[:1], kind="survival", times=pd.to_timedelta([0.7, 0], "D"))
    assert_allclose(table["estimate"], coarse[0, :2])
    with pytest.warns(UserWarning, match="follow-up ends at"):
        late = fitted.predict_survival_function(X, times=[100, 200])
    if str(model) != "SplineHazards":  # which extrapolates
        assert_array_equal(late[:, 0], late[:, 1])


@each_model(lambda model: str(model) not in ("RankAFT", "FineGray", "SplineHazards"))
def test_events_at_time_zero_count(model):
    data = cohort()
    data.loc[data.time <= 0.02, "time"] = 0
    fitted, X = model.fit(data), data[model.columns][:1]
    assert fitted.predict_survival_function(X, times=[0]) < 1
    if str(model) not in ("CauseSpecificCox", "AalenJohansen", "TwoPhaseCox", "AdditiveHazards"):
        # With no nuisance model of time, only the order of the times matters.
        assert_allclose(fitted.coef_, model.fit(data.assign(time=data.time + 1)).coef_)


def test_every_time_tied_is_a_comparison_of_risks():
    data = cohort()
    y, risk = make_target(np.ones(len(data)), data.event), data.groupby("z").event.mean()
    assert_allclose(np.exp(CauseSpecificCox().fit(data[["z"]], y).coef_), risk[1] / risk[0])
    assert_allclose(AdditiveHazards().fit(data[["z"]], y).coef_, risk[1] - risk[0])


def test_parameters_that_are_times_may_be_timedeltas():
    data, half_a_day = cohort(), np.timedelta64(12, "h")
    assert MODELS[3].fit(data, max_time=half_a_day).max_time_ == 0.5
    X, y = data[["x", "z"]], make_target(data.time, data.event)
    tables = [
        FocusedSelector(CauseSpecificCox(), optional="z", focus=CumulativeHazard(time)).fit(X, y)
        for time in (half_a_day, 0.5)
    ]
    pd.testing.assert_frame_equal(*(table.candidates_ for table in tables))


@each_model()
def test_rows_of_weight_zero_may_hold_anything(model):
    data = cohort()
    odd = data[:2].assign(x=[np.nan, np.inf], arm="a new arm", site=["east", None])
    data = pd.concat([odd, data], ignore_index=True)
    X, y = data[model.columns], model.target(data, weight=data.index >= 2)
    fitted = clone(model.estimator).fit(X, y)
    assert_allclose(results(fitted, X, y, X[2:4]), clean_results(MODELS.index(model)), rtol=1e-6)


def test_a_mask_marks_missing_values():
    data = cohort()
    X, y = data[["x", "b"]].to_numpy(), make_target(data.time, data.event)
    masked = np.ma.array(np.nan_to_num(X), mask=np.isnan(X))
    assert_allclose(AdditiveHazards().fit(masked, y).coef_, AdditiveHazards().fit(X, y).coef_)


def test_integer_labels_that_look_like_positions_once_sorted():
    data = cohort()
    X = pd.DataFrame(data[["x", "z"]].to_numpy(), columns=[1, 0])
    model = CauseSpecificCox(cause=1).fit(X, MODELS[0].target(data))
    assert_array_equal(model.predict(X[[0, 1]]), model.predict(X))
