"""Labels that may be real are fitted as given, and the remedy in each message works."""

from functools import partial
from re import escape

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose

from sksurvmiss import (
    CauseSpecificCox,
    KaplanMeier,
    MultipleImputation,
    describe_missingness,
    make_target,
    standardize,
)
from tests.cohorts import event_target, make_cohort

DATA = make_cohort(400)
Y = event_target(DATA)
REAL = [["AA", "Aa", "aa"], ["EU", "NA", "SA"], ["null", "one copy", "two copies"]]
DECLARED = [
    lambda labels: pd.DataFrame({"g": pd.Categorical(labels)}),
    lambda labels: pl.DataFrame({"g": pl.Series(labels, dtype=pl.Categorical)}),
    lambda labels: pl.DataFrame({"g": pl.Series(labels, dtype=pl.Enum(sorted(set(labels))))}),
    lambda labels: pa.table({"g": pa.array(labels).dictionary_encode()}),
]


def repeated(levels):
    return [levels[row % len(levels)] for row in range(len(Y))]


def as_text(labels):
    return pd.DataFrame({"g": labels})


def fit(X, y=Y):
    return CauseSpecificCox().fit(X, y)


def impute(X, y):
    X = X.assign(x=DATA.x.mask(DATA.index % 7 == 0))
    return MultipleImputation(CauseSpecificCox(), n_imputations=20, random_state=0).fit(X, y)


@pytest.mark.parametrize("declare", DECLARED)
@pytest.mark.parametrize("levels", REAL)
def test_a_categorical_is_trusted(levels, declare):
    X = declare(repeated(levels))
    assert_allclose(fit(X).coef_, fit(as_text(repeated("abc"))).coef_)
    assert len(KaplanMeier().fit(X, Y).groups_) == 3
    assert set(levels) <= set(standardize(fit(X), X, by="g", times=[0.5])["group"])
    describe_missingness(X, Y)


@pytest.mark.parametrize("levels", REAL)
def test_such_text_is_fitted_with_a_warning(levels):
    with pytest.warns(UserWarning, match=r"Column 'g' .*astype\('category'\)"):
        model = fit(as_text(repeated(levels)))
    assert_allclose(model.coef_, fit(as_text(repeated("abc"))).coef_)


@pytest.mark.parametrize("form", [as_text, *DECLARED])
@pytest.mark.parametrize(
    "mark",
    ["[Not Available]", "[Not Applicable]", "[Unknown]", "[Not Evaluated]", "'--", "--", r"\N"],
)
def test_the_mark_of_an_export_is_never_a_level_in_silence(mark, form):
    with pytest.warns(UserWarning, match=f"holds {escape(repr(mark))}, which seems.*fuller name"):
        assert fit(form(repeated(["1+", "2+", mark]))).coef_.size == 2


@pytest.mark.parametrize("use", [describe_missingness, impute, KaplanMeier().fit])
def test_every_way_in_warns_once_of_a_mark(use):
    with pytest.warns(UserWarning, match="Not Available") as caught:
        use(as_text(repeated(["clear", "involved", "[Not Available]"])), Y)
    assert len(caught) == 1


def test_a_mark_that_is_meant_hides_no_other_doubt():
    with pytest.warns(UserWarning, match="Not Applicable|'Yes', 'yes'") as caught:
        fit(as_text(repeated(["Yes", "yes", "[Not Applicable]"])))
    assert len(caught) == 2


@pytest.mark.parametrize("other", ["", "nan", "#N/A", "-", "A "])
def test_what_is_refused_in_text_is_warned_of_in_a_categorical(other):
    X = as_text(repeated(["a", "b", other]))
    with pytest.raises(ValueError, match=escape(repr(other))):
        fit(X)
    with pytest.warns(UserWarning, match=escape(repr(other))):
        fit(X.astype("category"))


@pytest.mark.parametrize(
    "levels",
    [["++", "+-", "--"], ["Not applicable", "Unknown", "yes"], ["[0, 5)", "[5, 9]", "[x]"]],
)
def test_labels_that_only_resemble_marks(levels):
    assert fit(as_text(repeated(levels))).coef_.size == 2


@pytest.mark.parametrize("name", ["cluster", "subject"])
@pytest.mark.parametrize("pair", [["aB3", "Ab3"], ["NA", "EU"]])
def test_identifiers_are_kept_apart(name, pair):
    build = partial(make_target, [1, 2], [1, 0])
    with pytest.warns(UserWarning, match=f"`{name}` .*'{pair[0]}'.*astype"):
        assert build(**{name: pair})[name].tolist() == pair
    assert build(**{name: pd.Categorical(pair)})[name].tolist() == pair


@pytest.mark.parametrize("labels", [["", "a"], ["a ", "a"], [7, "7"], ["[Unknown]", "a"]])
def test_identifiers_are_never_refused(labels):
    with pytest.warns(UserWarning, match=escape(repr(labels[0]))) as caught:
        make_target([1, 2], [1, 0], cluster=labels)
    assert len(caught) == 1


@pytest.mark.parametrize("form", [as_text, *DECLARED])
@pytest.mark.parametrize(
    "label", ["(not treated)", "<not detected>", "(unknown primary)", "(completed)", "[not given]"]
)
def test_brackets_do_not_make_a_mark(label, form):
    assert fit(form(repeated([label, "drug"]))).coef_.size == 1


@pytest.mark.parametrize("declare", DECLARED)
@pytest.mark.parametrize("levels", REAL)
def test_declared_causes_are_trusted(levels, declare):
    time, X, status = 1 + np.arange(len(Y)) % 37, DATA[["x"]], declare(repeated([*levels, "no"]))
    expected = fit(X, plain := make_target(time, cause=repeated([1, 2, 3, 0])))
    for event in (None, repeated([1, 1, 1, 0])):
        y = make_target(time, event, cause=status["g"], censored="no")
        model = CauseSpecificCox(cause=levels[0]).fit(X, y)
        assert model.causes_.tolist() == levels
        assert_allclose(model.coef_, expected.coef_)
        assert model.score(X, y) == CauseSpecificCox(cause=1).fit(X, plain).score(X, plain)
    with pytest.raises(ValueError, match=r"astype\('category'\)"):
        make_target(time, cause=repeated([*levels, "no"]), censored="no")


def test_a_declared_cause_may_differ_from_the_censored_by_case():
    y = make_target([1, 2], cause=pd.Categorical(["AA", "aa"]), censored="aa", unknown=[])
    assert y["event"].tolist() == [True, False]


def test_a_cause_that_is_the_mark_of_an_export():
    with pytest.warns(UserWarning, match="'--\", which will be fitted as a cause"):
        make_target([1, 2, 3], cause=["no", "cancer", "'--"], censored="no")


@pytest.mark.parametrize("use", [fit, impute, describe_missingness])
@pytest.mark.parametrize("label", ["<1.02", "< 0.5", "≤0.5", ">1000", "<LOD"])
def test_values_beyond_a_detection_limit_are_not_to_become_nan(label, use):
    column = DATA.x.abs().round(2).astype(str).mask(DATA.index % 4 == 0, label)
    advice = f"'{label}'.*Do not turn values beyond a detection limit into NaN.*limit / sqrt"
    with pytest.raises(ValueError, match=advice):
        use(as_text(column.mask(DATA.index % 9 == 1)), Y)


@pytest.mark.parametrize(("low", "high"), [(0.8, np.inf), (0, 3.3)])
def test_the_remedy_for_a_detection_limit_finds_the_effect(low, high):
    rng = np.random.default_rng(0)
    marker = rng.lognormal(0.5, 0.8, 10_000)  # a fifth lie beyond either limit
    y = make_target(rng.exponential(1 / marker), np.ones(len(marker), bool))
    filled = np.select([marker < low, marker > high], [low / 2**0.5, high * 2**0.5], marker)
    assert_allclose(fit(pd.DataFrame({"log2": np.log2(filled)}), y).coef_, np.log(2), atol=0.05)


@pytest.mark.parametrize(
    "columns",
    [
        {"g=q": DATA.x, "g": repeated("pq")},
        {"g": repeated(["a", "h=q"]), "g=h": repeated("pqq")},
    ],
)
def test_two_terms_may_not_share_a_name(columns):
    with pytest.raises(ValueError, match=r"More than one term would be called 'g=(h=)?q'"):
        fit(pd.DataFrame(columns))


@pytest.mark.filterwarnings("ignore:The `auxiliary`")
def test_an_auxiliary_may_be_called_as_a_term_is():
    X = pd.DataFrame({"g=q": DATA.x, "g": repeated("pq")})
    assert CauseSpecificCox(auxiliary="g=q").fit(X, Y).coef_names_.tolist() == ["g=q"]


@pytest.mark.parametrize("estimator", [CauseSpecificCox(), KaplanMeier()])
def test_levels_may_not_print_alike(estimator):
    X = as_text(pd.Categorical(repeated([1, "1", "b"])))
    with pytest.raises(ValueError, match=r"'g' has levels that print alike.*astype\(str\)"):
        estimator.fit(X, Y)
    assert fit(X.astype(str)).coef_names_.tolist() == ["g=b"]
