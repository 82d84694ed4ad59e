import io

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_array_equal
from sksurv.metrics import concordance_index_ipcw

from sksurvmiss import make_target, to_sksurv

TIME = [2.0, 5.0, 3.0, 1.0]
WORDS = {"censored": "alive", "unknown": "lost"}


@pytest.mark.parametrize(
    ("arguments", "causes"),
    [
        ({"cause": ["a", "alive", "lost", "b"], **WORDS}, ["a", "b"]),
        ({"cause": pd.Categorical(["a", "alive", "lost", "b"]), **WORDS}, ["a", "b"]),
        ({"cause": pl.Series(["a", "alive", "lost", "b"]), **WORDS}, ["a", "b"]),
        ({"cause": ["a", "moved", None, "b"], "censored": ["moved", "x"], "unknown": np.nan}, "ab"),
        ({"cause": [1, 0, 99, 2], "unknown": [98, 99]}, [1, 2]),
        ({"cause": [1, 0, np.nan, 2], "unknown": np.nan}, [1, 2]),
        ({"cause": [0, np.nan, 9, 1], "censored": np.nan, "unknown": 9}, [0, 1]),
        ({"cause": pd.array([1, 0, pd.NA, 2], "Int64"), "unknown": np.nan}, [1, 2]),
        ({"event": [1, 0, 1, 1], "cause": ["a", "ignored", np.nan, "b"]}, ["a", "b"]),
        ({"event": [1.0, 0.0, 1.0, 1.0], "cause": [0, 0, np.nan, 2.5]}, [0, 2.5]),
    ],
)
def test_ways_of_giving_causes(arguments, causes):
    y = make_target(TIME, **arguments)
    assert y.dtype.names == ("event", "time", "cause", "cause_known")
    assert y["event"].tolist() == [True, False, True, True]
    assert y["cause_known"].tolist() == [True, False, False, True]
    assert y["cause"][y["cause_known"]].tolist() == list(causes)


def test_a_full_target_survives_np_save():
    further = {
        "entry": [0, 2, 0, 0.5],
        "cluster": pd.Series(["é", "é", "b", "b"], dtype=object),
        "subject": [7, 7, 8, 9],
        "weight": [1, 2, 0, 1],
        "sampling_probability": [1, 0.5, 0.5, 0.1],
    }
    y = make_target(TIME, cause=["alive", "a", "lost", "b"], **WORDS, **further)
    file = io.BytesIO()
    np.save(file, y, allow_pickle=False)
    loaded = np.load(io.BytesIO(file.getvalue()))
    assert_array_equal(loaded, y)
    assert loaded.dtype.names == ("event", "time", "cause", "cause_known", *further)
    assert all(loaded[name].tolist() == list(values) for name, values in further.items())


def test_timedeltas_become_days():
    hours = pd.to_timedelta([12, 48], unit="h")
    y = make_target(hours, [1, 0], entry=(hours / 2).to_numpy())
    assert (y["time"].tolist(), y["entry"].tolist()) == ([0.5, 2], [0.25, 1])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"event": [1, 2, 2, 1]}, r"`event` must be boolean or 0/1.*`event == 2`"),
        ({"event": [1, np.nan, 0, 1]}, "`event` is missing in 1 row"),
        ({"event": None}, "Pass `event`"),
        ({"event": [1, 0]}, "one value for each row"),
        ({"unknown": 9}, "`cause`, which was not given"),
        ({"time": [2, -1, 3, 1]}, r"`time` is negative in 1 row \(position 1\)"),
        ({"time": [2, np.inf, np.nan, 1]}, "`time` is NaN or infinite in 2 rows"),
        ({"time": ["2", "1,5", "3", "1"]}, "`time` must hold numbers.*'1,5'"),
        ({"time": pd.date_range("2020", periods=4)}, "`time` holds dates"),
        ({"time": np.ones((4, 1))}, "one-dimensional"),
        ({"entry": [0, 5, 0, 0]}, "`entry` is not before `time` in 1 row"),
        ({"time": [0.1 + 0.2] * 4, "entry": [0.3, 0, 0, 0]}, "`entry` is not before `time`"),
        ({"entry": pd.to_timedelta([0, 0, 0, 0])}, "units may differ"),
        ({"subject": [1, 1, 2, 3]}, "`subject` 1 overlap"),
        ({"subject": [1, 1, 2, 3], "entry": [0, 1, 0, 0]}, "`subject` 1 overlap"),
        ({"subject": [1, 1, 2, 3], "entry": [0, 2, 0, 0], "cluster": TIME}, "more than one"),
        ({"cluster": ["a", None, "b", "b"]}, "`cluster` is missing"),
        ({"weight": [1, -1, 1, 1]}, "`weight` is negative"),
        ({"sampling_probability": [1, 0, 50, 1]}, r"outside \(0, 1\] in 2 rows"),
        ({"event": None, "cause": ["a", "alive", "b", "a"]}, "`censored` is left at 0"),
        ({"event": None, "cause": [1, 0, np.nan, 2]}, "`unknown=np.nan`"),
        ({"event": None, "cause": ["a", "Alive ", "a", "a"], **WORDS}, "holds 'Alive '"),
        ({"event": None, "cause": ["a", "alive", "A", "a"], **WORDS}, "differ only by case"),
        ({"event": None, "cause": [1, 0, 1, 2], "unknown": 0}, "the same label"),
        ({"cause": ["alive", "alive", "a", "a"], **WORDS}, "`event` marks an event where"),
        ({"time": pd.Series(TIME), "weight": pd.Series(TIME)[::-1]}, "different indexes"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(ValueError, match=message):
        make_target(**{"time": TIME, "event": [1, 0, 1, 1], **arguments})


def test_a_continuous_column_is_no_cause():
    with pytest.raises(ValueError, match="100 different causes"):
        make_target(np.ones(100), cause=np.linspace(1, 2, 100))


def test_a_censored_label_that_matches_nothing_warns():
    with pytest.warns(UserWarning, match="every row counts as an event"):
        make_target(TIME, cause=["a", "b", "well", "a"], censored="alive")
    assert make_target(TIME, cause=["a", "b", "b", "a"], censored=[])["event"].all()


def test_scikit_survival_takes_the_reduced_target():
    y = make_target(TIME, cause=[1, 0, 2, 1], cluster=[1, 1, 2, 2])
    assert to_sksurv(y).tolist() == [(True, 2), (False, 5), (True, 3), (True, 1)]
    reduced = to_sksurv(y, cause=1)
    assert reduced["event"].tolist() == [True, False, False, True]
    assert concordance_index_ipcw(reduced, reduced, -reduced["time"], tau=2.5)[0] == 1


@pytest.mark.parametrize(
    ("y", "cause", "message"),
    [
        (make_target(TIME, cause=[1, 0, 9, 2], unknown=9), 1, "unknown cause in 1 row"),
        (make_target(TIME, [1, 0, 1, 1], entry=[1, 0, 0, 0]), None, "delayed `entry`"),
        (make_target(TIME, cause=[1, 0, 1, 2]), 3, "no event of that cause"),
        (make_target(TIME, [1, 0, 1, 1]), 1, "has no causes"),
        (np.array(TIME), None, "must be a survival target"),
    ],
)
def test_reduction_refuses_to_mislead(y, cause, message):
    with pytest.raises(ValueError, match=message):
        to_sksurv(y, cause)


def test_reduction_warns_of_lost_weights():
    with pytest.warns(UserWarning, match="unequal `weight`"):
        to_sksurv(make_target(TIME, [1, 0, 1, 1], weight=TIME))
