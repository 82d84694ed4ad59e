"""What is only suspicious brings a warning and is fitted as given. The ordinary brings none."""

import re

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose

from sksurvmiss import CauseSpecificCox, datasets, describe_missingness, make_target
from tests.cohorts import event_target, make_cohort
from tests.messy.models import cohort, each_model

DATA = make_cohort(400)
Y, ROW, RNG = event_target(DATA), np.arange(400), np.random.default_rng(0)
AGE = pd.Series(RNG.normal(60, 10, 400).round().clip(30, 89))
STAGE = pd.Series(RNG.integers(1, 5, 400))
COST = pd.Series(RNG.lognormal(8, 1, 400).round())


def fit(column, name="lab"):
    return CauseSpecificCox().fit(pd.DataFrame({name: column}), Y)


def coded(column, *codes, every=25):
    return column.mask(ROW % every == 0, np.resize(codes, 400))


@pytest.mark.parametrize(
    ("column", "found"),
    [
        (coded(AGE, 999), "999 in 16 rows"),
        (coded(AGE, 999, every=400), "999 in 1 row"),
        (coded(AGE, 998, 999), "998, 999 in 16 rows"),
        (coded(AGE, 999.9).astype("float32"), "999.9 in"),
        (coded(AGE, -1), "-1 in"),
        (coded(AGE / 2, 99), "99 in"),
        (coded(AGE.mask(ROW == 1, 99), 9999), "9999 in 16 rows"),
        (coded(STAGE, 9), "9 in"),
        (coded(STAGE % 2, 9).astype("Int64"), "9 in"),
        (coded(COST, -99), "-99 in"),
        (coded(DATA.x, -999), "-999 in"),
        (coded(AGE.mask(ROW == 1, 1958), 999), "999, 1958 in 17 rows"),
        (coded(AGE.mask(ROW == 1, 600), 999), "600, 999 in 17 rows"),
        (coded(AGE, 666, 999), "666, 999 in"),
        (coded(AGE, *range(995, 1000), every=13), "995, 996, 997, 998, 999 in"),
        (coded(COST, -99, -96), "-96, -99 in"),
        (coded(STAGE, -9, -6), "-6, -9 in"),
    ],
)
def test_codes_for_missing_values(column, found):
    with pytest.warns(UserWarning, match=f"'lab' holds {found}.*replace it by NaN"):
        model = fit(column)
    assert_allclose(model.coef_, fit(column + 0.5).coef_, rtol=1e-4)


@each_model()
def test_every_estimator_warns_of_codes(model):
    with pytest.warns(UserWarning) as caught:  # noqa: PT030  (other doubts follow from the outlier)
        model.fit(cohort().assign(x=lambda data: data.x.mask(data.index % 30 == 0, -99)))
    assert sum("'x' holds -99" in str(each.message) for each in caught) == 1


def test_a_description_and_a_target_warn_of_codes():
    with pytest.warns(UserWarning, match="'age' holds 999"):
        describe_missingness(pd.DataFrame({"age": coded(AGE, 999)}), Y)
    with pytest.warns(UserWarning, match="`time` holds 999"):
        make_target(coded(DATA.time, 999), Y["event"])


@pytest.mark.parametrize(
    "column",
    [
        coded(AGE, 99),
        coded(AGE, 9),
        COST.clip(upper=9999),
        3 * STAGE.clip(upper=3),
        3 ** (STAGE % 3),
        STAGE - 2,
        pd.Series(ROW % 17 - 8),
        coded(STAGE, 9, 14, 30, every=151),
        99 * (STAGE > 2),
        COST,
        AGE.sort_values().reset_index(drop=True),
    ],
)
def test_ordinary_numbers(column):
    assert np.isfinite(fit(column).coef_se_).all()


@pytest.mark.parametrize(
    ("name", "column"),
    [
        ("Unnamed: 0", ROW % 200),
        ("index", ROW),
        ("__index_level_0__", 1000 * ROW),
        ("patient_id", 1000 * ROW),
        ("id", 1001.0 + RNG.permutation(400)),
        ("X", np.sort(RNG.choice(2000, 400, replace=False))),
    ],
)
def test_row_numbers(name, column):
    with pytest.warns(UserWarning, match=f"'{name}' seems to number the rows"):
        fit(column, name)


def test_a_rank_and_the_codes_of_strata_are_as_meant():
    assert np.isfinite(fit(DATA.x.rank(), "x_rank").coef_se_).all()
    CauseSpecificCox(strata="site").fit(DATA[["x"]].assign(site=coded(STAGE, 999)), Y)


def test_partly_labelled_numbers_from_stata(tmp_path):
    file, labels = tmp_path / "cohort.dta", {"age": {70: "70 or over"}}
    pd.DataFrame({"age": AGE.clip(50, 70).astype(int)}).to_stata(
        file, value_labels=labels, write_index=False
    )
    with pytest.warns(UserWarning, match="'70 or over', so its 21 values.*convert_categoricals"):
        fit(pd.read_stata(file).age)
    assert_allclose(
        fit(pd.read_stata(file, convert_categoricals=False).age).coef_, fit(AGE.clip(50, 70)).coef_
    )


@pytest.mark.parametrize(("word", "every"), [("missing", 5), ("see note", 25), ("<1", 25)])
def test_a_short_scale_with_stray_text(word, every):
    column = STAGE.astype(str).mask(ROW % every == 0, word)
    with pytest.warns(UserWarning, match=f"'{word}', so its 5 values count as unordered"):
        model = fit(column)
    assert_allclose(model.coef_, fit(column.astype("category")).coef_)


@pytest.mark.parametrize(
    ("unit", "label"),
    [(0.1, "<0.1 ng/mL"), (0.1, "0.9 H"), (0.1, "0.1-0.2"), (1, ">8"), (1, "2-3"), (1, ".A")],
)
@pytest.mark.parametrize("every", [10, 50])
def test_a_coarse_measurement_with_any_text(unit, label, every):
    column = pd.Series(unit * (1 + ROW % 8)).map("{:g}".format).mask(ROW % every == 0, label)
    with pytest.warns(UserWarning, match="so its 9 values count as unordered"):
        fit(column)


@pytest.mark.parametrize("levels", [["placebo", "0.5", "1.0"], ["0", "0.5", "1", ">1"]])
def test_doses_may_be_categories(levels):
    column = pd.Series(np.resize(levels, 400))
    with pytest.warns(UserWarning, match="count as unordered"):
        model = fit(column)
    assert_allclose(model.coef_, fit(column.astype("category")).coef_)


def test_many_numbers_as_a_categorical():
    age = AGE.clip(50, 70).astype(int)
    for column in (
        age.astype("category").cat.add_categories("refused"),
        age.astype("category").cat.as_ordered(),  # as Stata's are when no row has a label
        age.astype(float).astype("category"),  # as SPSS's are
        (age / 10).astype("category"),
        pd.arrays.ArrowExtensionArray(pa.array(age).dictionary_encode()),
    ):
        with pytest.warns(UserWarning, match="so its 21 values count as unordered"):
            fit(column)
    assert fit(age.astype("category")).coef_.size == 20  # as the codes of clinics are


def test_a_word_for_no_value_does_not_pass_for_measured():
    table = pd.DataFrame({"stage": STAGE.astype(str).mask(ROW % 10 == 0, "missing")})
    with pytest.warns(UserWarning, match="'missing', so its 5 values"):
        describe_missingness(table, Y)


@pytest.mark.parametrize("name", [name for name in datasets.__all__ if name.startswith("load_")])
def test_real_cohorts_raise_no_alarm(name):
    X, y = getattr(datasets, name)()
    assert f"{len(y):,} rows" in describe_missingness(X, y).cohort


def test_a_status_coded_one_and_two():
    with pytest.warns(UserWarning, match="`censored=0` matches none of 1, 2"):
        make_target([1, 2, 3], cause=[1, 2, 2])
    assert make_target([1, 2, 3], cause=[1, 2, 2], censored=1)["event"].tolist() == [0, 1, 1]


@pytest.mark.parametrize(
    "label",
    [
        "Unknown",
        "UNK",
        "Dead, cause unknown",
        "unknown_cause",
        "Not recorded",
        "Censored",
        "no event",
        "Unknown or missing",
        "9. Unknown",
        "Dead (missing/unknown COD)",
        "Don\u2019t know",
        "Not ascertained",
        "[Not Applicable]",
        "[Discrepancy]",
    ],
)
@pytest.mark.parametrize("event", [None, [0, 1, 1]])
def test_a_word_that_is_no_cause(label, event):
    arguments = {"cause": ["well", "cancer", label], "censored": "well"}
    said = f"holds '{re.escape(label)}', which will be fitted.*`unknown=`"
    with pytest.warns(UserWarning, match=said):
        y = make_target([1, 2, 3], event, **arguments)
    assert y.tolist() == make_target([1, 2, 3], event, **arguments, unknown=[]).tolist()


@pytest.mark.parametrize("code", [9, 99, -1, -9])
def test_a_number_that_is_no_cause(code):
    with pytest.warns(UserWarning, match=f"holds {code}, which will be fitted"):
        make_target([1, 2, 3, 4], cause=[0, 1, 2, code])
    with pytest.warns(UserWarning, match=f"holds {code}, which will be fitted"):
        make_target([1, 2, 3, 4], cause=["0", "1", "2", str(code)], censored="0")


def test_a_slip_beside_the_label_itself():
    with pytest.warns(UserWarning, match="holds 'unkown', which will be fitted"):
        make_target([1, 2, 3], cause=["no", "unknown", "unkown"], censored="no", unknown="unknown")


@pytest.mark.parametrize(
    ("censored", "causes", "absent"),
    [
        ("ICD-R90", ["ICD-R91", "ICD-R92"], "ICD-R99"),
        ("outcome 0", ["outcome 1", "outcome 2"], "outcome 9"),
        ("outcomeN", ["outcomeA", "outcomeB"], "outcomeU"),
        ("alive", ["death, type I", "death, type II"], "death, type III"),
        ("alive", ["death, cause known"], "death, cause unknown"),
        (
            "alive",
            ["Cancer of unknown primary", "discharged alive", "lost to follow-up"],
            "unknown",
        ),
        (0, list(range(1, 10)), 99),
        ("remission", ["readmission", "transformed"], "transferred"),
    ],
)
def test_a_code_list_with_a_code_that_does_not_occur(censored, causes, absent):
    status = [censored, *causes]
    y = make_target(np.ones(len(status)), cause=status, censored=censored, unknown=absent)
    assert y["cause"][y["cause_known"]].tolist() == causes
