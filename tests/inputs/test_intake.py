"""Columns from other libraries and file formats."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from dask.callbacks import Callback
from numpy.testing import assert_allclose, assert_array_equal

from sksurvmiss import (
    AalenJohansen,
    CauseSpecificCox,
    TwoPhaseCox,
    bootstrap,
    make_target,
    to_sksurv,
)
from sksurvmiss.metrics import brier_scorer
from tests.cohorts import event_target, make_cohort, with_phase_two

DATA = with_phase_two(make_cohort())
Y = event_target(DATA)
SAS_ZERO = 5.397605346934028e-79


@pytest.mark.parametrize("convert", [pa.table, pa.record_batch, pl.from_pandas])
def test_foreign_frames_predict_by_name(convert):
    X = DATA[["x", "marker"]]
    model = CauseSpecificCox().fit(convert(X), Y)
    assert model.feature_names_in_.tolist() == ["x", "marker"]
    assert_allclose(model.predict(convert(X[["marker", "x"]])), X @ model.coef_)


def test_a_dictionary_keeps_its_nulls_and_its_first_level():
    X = DATA[["x"]].assign(grade=DATA.grade.cat.reorder_categories(list("cab")))
    table = pa.concat_tables([pa.table(X[:100]), pa.table(X[100:])])
    expected = TwoPhaseCox().fit(X, Y).summary()
    for frame in (table, table.to_pandas(types_mapper=pd.ArrowDtype)):
        pd.testing.assert_frame_equal(TwoPhaseCox().fit(frame, Y).summary(), expected)


@pytest.mark.parametrize(
    ("dtype", "term"), [(pl.Categorical, "site=south"), (pl.Enum(["south", "north"]), "site=north")]
)
def test_only_an_enum_orders_the_levels_of_polars(dtype, term):
    X = pl.DataFrame({"site": pl.Series(["south", *DATA.site[1:]], dtype=dtype)})
    assert CauseSpecificCox().fit(X, Y).coef_names_.tolist() == [term]


def test_a_lazy_frame_is_taken_only_if_its_rows_have_an_order():
    X = DATA[["x", "z"]]
    with pytest.raises(ValueError, match=r"lazy LazyFrame.*`.collect\(\)`"):
        CauseSpecificCox().fit(pl.from_pandas(X).lazy(), Y)
    assert_allclose(
        CauseSpecificCox().fit(dd.from_pandas(X, npartitions=3), Y).coef_,
        CauseSpecificCox().fit(X, Y).coef_,
    )
    lazy, eager = (
        bootstrap(CauseSpecificCox(), own, Y, n_resamples=3, random_state=0).replicates
        for own in (dd.from_pandas(X, npartitions=3), X)
    )
    assert_allclose(lazy, eager)


def test_a_lazy_frame_is_run_once_for_all_resamples_and_can_be_scored():
    X, runs = DATA[["x", "z"]], []
    lazy, model = dd.from_pandas(X, npartitions=3), CauseSpecificCox().fit(X, Y)
    with Callback(start=runs.append):
        bootstrap(model, lazy, Y, n_resamples=3, random_state=0)
    assert len(runs) == 1
    scorer = brier_scorer([0.5])
    assert_allclose(scorer(model, lazy, Y), scorer(model, X, Y))


@pytest.mark.parametrize(
    "convert",
    [
        pa.array,
        pl.Series,
        lambda times: pa.chunked_array([times]),
        lambda times: pd.Series(times, dtype="Float32"),
        lambda times: pd.Series(times, dtype="float32[pyarrow]"),
        lambda times: pd.Series(times, dtype="category"),
    ],
)
def test_single_precision_times(convert):
    assert make_target(convert(np.float32([0.1, 0.3])), [1, 0])["time"].tolist() == [0.1, 0.3]


@pytest.mark.parametrize("convert", [list, np.array, pd.Categorical, pl.Series, pa.array])
@pytest.mark.parametrize("censored", ["Alive", b"Alive"])
def test_bytes_are_text(convert, censored):
    status = convert([b"Alive", "Cœur".encode(), "Décès".encode("cp1252")])
    y = make_target([1, 2, 3], cause=status, censored=censored, cluster=convert([b"a", b"b", b"b"]))
    assert (y["cause"].tolist(), y["cluster"].tolist()) == (["", "Cœur", "Décès"], list("abb"))
    assert to_sksurv(y, "Cœur".encode())["event"].tolist() == [False, True, False]


@pytest.mark.parametrize("dtype", [float, "Float64", object, "category"])
def test_the_zero_of_sas(dtype):
    clean = {"cause": [0, 1, 2], "entry": [0, 0, 1], "weight": [1, 0, 1], "cluster": [0, 0, 1]}
    read = {
        name: pd.Series([v or SAS_ZERO for v in own], dtype=dtype) for name, own in clean.items()
    }
    assert_array_equal(make_target([1, 2, 3], **read), make_target([1, 2, 3], **clean))
    X = pd.DataFrame({"z": DATA.z.astype(float).replace(0, SAS_ZERO).astype(dtype)})
    assert AalenJohansen().fit(X, Y).groups_.tolist() == ["z=0.0", "z=1.0"]


def test_the_users_frame_is_left_as_it_is():
    X = DATA[["x"]].assign(z=DATA.z + SAS_ZERO, site=DATA.site.astype(object).map(str.encode))
    X = X.rename(columns={"x": b"x"})
    before = X.copy()
    assert CauseSpecificCox().fit(X, Y).coef_names_.tolist() == ["x", "z", "site=south"]
    pd.testing.assert_frame_equal(X, before, check_exact=True)
