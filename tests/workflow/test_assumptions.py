"""`describe_missingness`, `cause_shift` and `sensitivity`."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from sksurvmiss import (
    CauseSpecificCox,
    MeasurementErrorCox,
    RankAFT,
    describe_missingness,
    make_target,
    predict_curves,
    sensitivity,
)
from sksurvmiss.datasets import load_whas500
from sksurvmiss.nuisance import Reliability
from tests.cohorts import event_target, make_cohort, target, with_phase_two, with_validation

DATA = with_validation(with_phase_two(make_cohort(600)))
SAMPLED = ["TwoPhaseCox", "AdditiveHazards", "TwoPhaseWeighting"]
OTHERS = ["AdditiveHazards", "MeasurementErrorCox"]


def test_the_report_counts_what_is_missing():
    report = describe_missingness(DATA[["x", "b"]], target(DATA, "cluster"))
    event, lacking = DATA.status > 0, DATA.b.isna()
    expected = [lacking.sum(), lacking.mean(), lacking[event].mean(), lacking[~event].mean()]
    assert_allclose(report.missing.loc["b"][:4], expected)
    assert_allclose(report.missing.iloc[0]["all"], (DATA.status[event] == 99).mean())
    assert report.missing.p_value["b"] < 0.001
    assert "sharing out the unknown causes" in report.estimators["TwoPhaseCox"]
    assert report.cohort.startswith(f"600 rows of {DATA.cluster.nunique()} clusters")


@pytest.mark.parametrize(
    ("columns", "y", "expected"),
    [
        (
            ["x"],
            target(DATA),
            ["CauseSpecificCox", "RankAFT", "FineGray", "AalenJohansen", *OTHERS],
        ),
        (
            ["x", "autopsy"],
            target(DATA, "entry"),
            ["CauseSpecificCox", "FineGray", "AalenJohansen", *OTHERS],
        ),
        (["x", "v"], target(DATA), [*SAMPLED, "MultipleImputation"]),
        (["x", "b"], event_target(DATA), [*SAMPLED, "MultipleImputation"]),
        (["x", "v"], event_target(DATA), [*SAMPLED, "AuxiliaryCox", "MultipleImputation"]),
    ],
)
def test_the_estimators_that_it_names(columns, y, expected):
    X = DATA.assign(autopsy=DATA.marker.where(DATA.status > 0))[columns]
    assert list(describe_missingness(X, y).estimators) == expected


def test_names_stay_text_in_html():
    report = describe_missingness(pd.DataFrame({"<b>&": DATA.b}), event_target(DATA))
    assert "<b>" not in report._repr_html_()
    assert "&lt;b&gt;&amp;" in report._repr_html_()
    assert "'<b>&'" in str(report)


@pytest.mark.parametrize("estimator", [CauseSpecificCox, RankAFT])
def test_the_true_shift_removes_the_bias(estimator):
    data, rng = make_cohort(12_000), np.random.default_rng(1)
    X, cause = data[["x", "z"]], data.full_status
    # The odds of being unknown are e^1.5 times as high for cause 1, at any x.
    hidden = (cause > 0) & (rng.random(len(X)) < expit(-1 + X.x + 1.5 * (cause == 1)))
    y = make_target(data.time, cause=cause.mask(hidden, 9), unknown=9)
    report = partial(predict_curves, X=0 * X[:1], kind="cumulative_hazard", times=[0.5])
    table = sensitivity(estimator(cause=1), X, y, "cause_shift", [0, 1.5], report=report)
    table = table[table["cause"] == 1]
    distance = (table.estimate - 0.5).abs() / table.se
    assert distance.iloc[1] < 2.5 < distance.iloc[0]


def test_a_huge_shift_gives_every_unknown_event_to_that_cause():
    X, model = DATA[["x", "z"]], CauseSpecificCox(cause_shift={2: 30})
    assigned = CauseSpecificCox().fit(X, make_target(DATA.time, cause=DATA.status.replace(99, 2)))
    assert_allclose(model.fit(X, target(DATA)).coef_cov_, assigned.coef_cov_, rtol=1e-6)
    for parameters, message in [
        ({"method": "aipw"}, "needs method='imputation'"),
        ({"cause_shift": 1.0}, "Set `cause`"),
        ({"cause_shift": {7: 1}}, "names 7"),
        ({"cause_shift": np.nan}, "log-odds between"),
    ]:
        with pytest.raises(ValueError, match=message):
            CauseSpecificCox(**{"cause_shift": {2: 1}, **parameters}).fit(X, target(DATA))


def test_a_failed_fit_is_a_row_of_the_table():
    (X, y), noise = load_whas500(), Reliability(["sysbp", "diasbp"], 1)
    model = make_pipeline(
        StandardScaler().set_output(transform="pandas"), MeasurementErrorCox(noise_model=noise)
    )
    parameter = "measurementerrorcox__noise_model__ratio"
    with pytest.warns(UserWarning, match=r"ratio at 0.5: The fit failed. The noise exceeds"):
        table = sensitivity(model, X, y, parameter, [0.5, 0.9], level=0.8)
    assert table["value"].tolist() == [0.5] + [0.9] * 6
    assert table["coef"].isna().tolist() == (table["error"] != "").tolist() == [True] + [False] * 6
    model.set_params(**{parameter: 0.9}).fit(X, y)
    assert_allclose(table["lower"][1:], model[-1].summary(0.8)["lower"])

    def curve(fitted):
        return predict_curves(fitted, X[:1], kind="survival", times=[365])

    table = sensitivity(model, X, y, parameter, [0.9], report=curve)
    pd.testing.assert_frame_equal(table.iloc[:, 2:-1], curve(model))
    with pytest.raises(ValueError, match="failed for every value"):
        sensitivity(model, X, y, parameter, [2])
