"""The augmented moments against the equations of Subedi (2021), and their double robustness."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit
from sklearn.compose import make_column_transformer
from sklearn.dummy import DummyRegressor
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline

from sksurvmiss import AdditiveHazards, make_target
from sksurvmiss.nuisance import LogTimeRegression
from tests.cohorts import UNKNOWN, event_target, logistic, make_cohort, target, with_phase_two
from tests.reference import literal_two_phase as literal

DATA = with_phase_two(make_cohort(tied=True)).assign(event=lambda d: d.status > 0)
TIMES = [0.25, 0.5, 1.0]


@pytest.mark.parametrize("method", ["aipw", "ipw"])
def test_equations_11_and_12(method):
    model = AdditiveHazards(
        method=method,
        varying_effects="x",
        covariate_model=LinearRegression(),
        missingness_model=logistic(),
        auxiliary="marker",
        strata="site",
        max_time=1,
    ).fit(DATA[["x", "z", "b", "grade", "marker", "site"]], event_target(DATA, "entry", "weight"))

    south, measured, weight = (
        DATA.site == "south",
        DATA.b.notna().to_numpy(),
        DATA.weight.to_numpy(),
    )
    W = np.column_stack([DATA[["time", "entry", "x", "z", "marker"]], south]).astype(float)
    Z = np.nan_to_num(np.column_stack([DATA.b, DATA.grade == "b", DATA.grade == "c"]))
    moments = np.column_stack([Z, (Z[:, :, None] * Z[:, None]).reshape(len(Z), -1)])
    q, expected = np.zeros(len(Z)), np.zeros_like(moments)
    for group in (DATA.event.to_numpy(), ~DATA.event.to_numpy()):
        chance = logistic().fit(W[group], measured[group], weight[group]).predict_proba(W[group])
        q[group], rows = measured[group] / chance[:, 1], group & measured
        expected[group] = (
            LinearRegression().fit(W[rows], moments[rows], weight[rows]).predict(W[group])
        )
    if method == "aipw":
        moments = q[:, None] * moments + (1 - q[:, None]) * expected
    mean = np.column_stack([DATA.z, moments[:, :3]])
    second = mean[:, :, None] * mean[:, None]
    second[:, 1:, 1:] = moments[:, 3:].reshape(-1, 3, 3)
    U = np.column_stack([~south, south, DATA.x]).astype(float)
    coef, path = literal.additive(
        DATA, U, mean, second, weight * (q if method == "ipw" else 1), TIMES
    )

    assert model.coef_names_.tolist() == ["z", "b", "grade=b", "grade=c"]
    assert_allclose(model.coef_, coef, rtol=1e-7)
    curves = model.cumulative_effects(TIMES)
    assert curves.term.unique().tolist() == ["baseline, site=north", "baseline, site=south", "x"]
    assert_allclose(curves.estimate, path.T.ravel(), rtol=1e-7)


def only(columns, model):
    return make_pipeline(make_column_transformer(("passthrough", columns)), model)


@pytest.mark.filterwarnings("ignore:The `auxiliary` .* has no effect")
def test_double_robustness():
    """The sampling favours a high auxiliary among non-events. A wrong model omits the auxiliary."""
    settings = {
        "aipw, wrong sampling model": {"missingness_model": only(["x"], logistic())},
        "aipw, wrong covariate model": {"covariate_model": only(["x"], LinearRegression())},
        "ipw": {"method": "ipw"},
        "ipw, wrong sampling model": {
            "method": "ipw",
            "missingness_model": only(["x"], logistic()),
        },
        "aipw, both wrong": {
            "missingness_model": only(["x"], logistic()),
            "covariate_model": DummyRegressor(),
        },
    }
    errors = []
    for seed in range(12):
        rng, n = np.random.default_rng(seed), 6000
        x, s = rng.random(n), rng.integers(0, 2, n)
        z = s + 0.5 * rng.random(n)
        time = rng.exponential(1 / (0.1 + 0.1 * x + 0.2 * z))
        measured = (time < 1) | (rng.random(n) < expit(-2 + 1.5 * s))
        X, y = pd.DataFrame({"x": x, "z": z, "s": s}), make_target(np.minimum(time, 1), time < 1)
        full = AdditiveHazards(auxiliary="s").fit(X, y).coef_[1]
        with pytest.warns(UserWarning, match="predicted the rows it was fitted on"):
            fits = [
                AdditiveHazards(auxiliary="s", **own).fit(X.assign(z=X.z.where(measured)), y)
                for own in settings.values()
            ]
        errors.append([fit.coef_[1] - full for fit in fits])
    in_monte_carlo_errors = (
        np.abs(np.mean(errors, axis=0)) / np.std(errors, axis=0, ddof=1) * np.sqrt(12)
    )
    assert (in_monte_carlo_errors[:3] < 3.5).all()
    assert (np.abs(np.mean(errors, axis=0))[3:] > 0.1).all()


def test_moments_that_imply_a_negative_variance():
    measured = DATA.b.notna()
    y = make_target(DATA.time, DATA.event, sampling_probability=np.where(measured, 0.05, 0.5))
    model = AdditiveHazards(covariate_model=DummyRegressor(strategy="constant", constant=[5, 99]))
    with (
        pytest.warns(ConvergenceWarning, match="negative variance"),
        pytest.warns(UserWarning, match="cv=5"),
        pytest.warns(UserWarning, match="`sampling_probability` implies"),
    ):
        model.fit(DATA[["x", "b"]], y)
    assert np.isnan(model.coef_se_).all()


def test_the_moments_of_an_unknown_causes_share_written_out():
    """The score needs the mean of share * b, which is not the product of their means."""
    data = with_phase_two(make_cohort(500))
    model = AdditiveHazards(cause=1, cause_model=logistic(), auxiliary="marker")
    model.fit(data[["x", "b", "marker"]], target(data, "sampling_probability"))
    measured, status = data.b.notna().to_numpy(), data.status.to_numpy()
    q, b = measured / data.sampling_probability.to_numpy(), data.b.fillna(0).to_numpy()
    W, known = data[["time", "x", "marker"]], measured & np.isin(status, [1, 2])
    seen = W.assign(b=b)
    rho = logistic().fit(seen[known], status[known], q[known]).predict_proba(seen)[:, 0]
    share = np.where(status == UNKNOWN, rho, status == 1)
    observed = np.column_stack([b, b**2, share, share * b])
    moments = q[:, None] * observed
    for group in (status == own for own in np.unique(status)):
        line = LogTimeRegression().fit(W[group & measured], observed[group & measured])
        moments[group] += (1 - q[group, None]) * line.predict(W[group])

    mean, time = np.column_stack([data.x, moments[:, 0]]), data.time.to_numpy()
    second = mean[:, :, None] * mean[:, None]
    second[:, 1, 1] = moments[:, 1]
    information, score, start = 0, np.array([moments[:, 2] @ data.x, moments[:, 3].sum()]), 0
    for row in np.argsort(time):
        at_risk = time >= time[row]
        centre = mean[at_risk].mean(axis=0)
        spread = second[at_risk].sum(axis=0) - at_risk.sum() * np.outer(centre, centre)
        information, start = information + spread * (time[row] - start), time[row]
        score -= moments[row, 2] * centre
    assert_allclose(model.coef_, np.linalg.solve(information, score), rtol=1e-7)
