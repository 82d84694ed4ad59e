import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from sksurvmiss import CauseSpecificCox, TwoPhaseCox, make_target, predict_curves
from tests.cohorts import curve_dofs, curves_of, make_cohort, target

BANDS = ["equal_precision", "hall_wellner"]


@pytest.mark.parametrize("n", [100, 1500], ids=["every-step", "thinned"])
@pytest.mark.parametrize("band", BANDS)
def test_bands_match_multipliers_on_every_row_at_every_time(band, n):
    # The Nelson-Aalen estimate, whose influence is dM / (number at risk).
    rng = np.random.default_rng(0)
    time, event = np.sort(rng.exponential(size=n)), rng.random(n) < 0.8
    at_risk = n - np.arange(n)
    increments = (np.eye(n) - np.tri(n) / at_risk) * event / at_risk
    start, end = np.quantile(time[event], 0.1, method="lower"), np.quantile(time[event], 0.9)
    inside = event & (time >= start) & (time <= end)
    influence = np.cumsum(increments, axis=1)[:, inside]
    se = np.linalg.norm(influence, axis=0)
    shape = se if band == "equal_precision" else 1 + n * se**2
    no_columns = pd.DataFrame(index=range(n))
    model = CauseSpecificCox().fit(no_columns, make_target(time, event))
    dofs = curve_dofs(model, no_columns[:1], kind="cumulative_hazard", times=time[inside])
    (curve,) = curves_of(model, no_columns[:1], "cumulative_hazard", [0], with_band=True)
    middle = np.median(curve.estimate.dofs[1:])
    suprema = np.abs(rng.standard_normal((10_000, n)) @ influence / shape).max(axis=1)
    suprema /= np.sqrt(rng.chisquare(middle, 10_000) / middle)

    table = predict_curves(
        model,
        no_columns[:1],
        kind="cumulative_hazard",
        times=time[inside],
        band=band,
        random_state=1,
    )
    assert_allclose(table["se"], se)
    multiple = table["estimate"] * np.log(table["band_upper"] / table["estimate"]) / shape
    if band == "equal_precision":
        dof = 2 / ((influence**4).sum(axis=0) / se**4 - 1 / n)
        multiple = stats.t.isf(stats.t.sf(multiple, np.minimum(dof, dofs.clip(max=middle))), middle)
    assert np.ptp(multiple) < 1e-9 * multiple[0]
    # Each side has 10,000 draws, so the standard error of this chance is 0.003.
    assert np.mean(suprema <= multiple[0]) == pytest.approx(0.95, abs=0.009)


@pytest.mark.parametrize("band", BANDS)
def test_a_band_spans_the_middle_event_times_whatever_is_asked(band):
    data = make_cohort()
    X, y = data[["x", "z"]], target(data, "cluster")
    model, options = CauseSpecificCox().fit(X, y), {"band": band, "random_state": 0}
    whole = predict_curves(model, X[:2], kind="incidence", **options).query("row == 1")
    inside = whole.dropna()
    assert np.mean(y["time"][y["event"]] < inside["time"].min()) == pytest.approx(0.1, abs=0.01)
    assert np.mean(y["time"][y["event"]] > inside["time"].max()) == pytest.approx(0.1, abs=0.01)
    assert (
        (inside["band_lower"] < inside["lower"]) & (inside["upper"] < inside["band_upper"])
    ).all()

    time = inside["time"].iloc[50]
    alone = predict_curves(model, X[1:2], kind="incidence", times=[time], **options)
    assert_allclose(alone["band_upper"], whole.loc[whole["time"] == time, "band_upper"])


@pytest.mark.parametrize("band", BANDS)
@pytest.mark.parametrize("kind", ["survival", "cumulative_hazard", "incidence"])
def test_until_enough_clusters_have_had_an_event_a_band_follows_from_later_times(kind, band):
    # One cluster has the first 30 events, so the fifteenth cluster's first is at time 44.
    time, no_columns = np.arange(1.0, 101), pd.DataFrame(index=range(100))
    y = make_target(time, time > 0, cluster=np.maximum(time, 30))
    model = CauseSpecificCox().fit(no_columns, y)
    table = predict_curves(model, no_columns[:1], kind=kind, times=[9, 10, 43, 44], band=band)
    outside, *early, (lower, upper) = table[["band_lower", "band_upper"]].to_numpy()
    assert np.isnan(outside).all()
    assert 0 < lower < table["estimate"].iloc[-1] < upper
    assert_allclose(early, [[lower, 1] if kind == "survival" else [0, upper]] * 2)


@pytest.mark.filterwarnings("ignore:The information on")
def test_a_band_holds_the_wide_intervals_of_the_first_events():
    rng, options = np.random.default_rng(0), {"kind": "cumulative_hazard", "band": "hall_wellner"}
    for _ in range(40):
        X = pd.DataFrame({"x": rng.normal(size=30)})
        y = make_target(rng.exponential(np.exp(-X.x)), np.ones(30), cluster=np.arange(30) % 6)
        model = CauseSpecificCox().fit(X, y)
        table = predict_curves(model, X[:1].assign(x=-2), **options, random_state=0).dropna()
        assert len(table) > 20
        assert (table["band_upper"] >= table["upper"]).all()


def test_only_measured_events_support_a_two_phase_band():
    # The measured events are at 10, 20 and so on, so the fifth is at 50.
    time = np.arange(1.0, 201)
    X = pd.DataFrame({"b": np.where((time % 10 == 0) | (time > 100), np.sin(time), np.nan)})
    y = make_target(time, time <= 100, sampling_probability=np.where(time > 100, 1, 0.1))
    options = {"kind": "cumulative_hazard", "times": [20, 49, 50], "band": "equal_precision"}
    table = predict_curves(TwoPhaseCox(method="ipw").fit(X, y), X[-1:], **options)
    assert (table["band_lower"] > 0).tolist() == [False, False, True]
