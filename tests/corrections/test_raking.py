"""Raking against its equations written out."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.linear_model import LinearRegression

from sksurvmiss import CauseSpecificCox, TwoPhaseCox, make_target, predict_curves
from tests.cohorts import event_target, logistic, make_cohort, target, with_phase_two
from tests.reference import literal_two_phase as literal

DATA = with_phase_two(make_cohort())
X, Y = DATA[["x", "z", "b", "marker"]], event_target(DATA)


def test_raking_written_out():
    model = TwoPhaseCox(auxiliary="marker", covariate_model=LinearRegression())
    model.fit(X, event_target(DATA, "sampling_probability"))
    measured, event = X.b.notna().to_numpy(), Y["event"]
    terms, W = X[["x", "z", "b"]].to_numpy(copy=True), DATA[["time", "x", "z", "marker"]]

    def cox(weight):
        return (
            CauseSpecificCox()
            .fit(X[["x", "z", "b"]][measured], Y[measured], weight[measured])
            .coef_
        )

    for group in (event, ~event):
        terms[group, 2] = (
            LinearRegression().fit(W[group & measured], X.b[group & measured]).predict(W[group])
        )
    plain = measured / DATA.sampling_probability.to_numpy()
    residuals = literal.score_residuals(Y["time"], event, terms, cox(plain))
    assert_allclose(
        model.coef_,
        cox(literal.raked(plain, np.column_stack([residuals, event, ~event]))),
        rtol=1e-7,
    )


def test_the_jackknife_repeats_the_raking():
    data = DATA.assign(cluster=DATA.cluster % 10)
    model = TwoPhaseCox(auxiliary="marker", missingness_model=logistic())
    fits = [clone(model).fit(X[data.cluster != at], Y[data.cluster != at]) for at in range(10)]
    model.set_params(variance="jackknife").fit(X, event_target(data, "cluster"))
    assert_allclose(model.coef_se_, 3 * np.std([fit.coef_ for fit in fits], axis=0))
    survival = [fit.predict_survival_function(X.dropna()[:1], times=[0.5])[0] for fit in fits]
    curve = predict_curves(model, X.dropna()[:1], kind="survival", times=[0.5])
    assert_allclose(curve["se"], 3 * np.std(survival))


def test_without_a_solution_the_plain_weights_stay():
    few = Y["event"] | (np.cumsum(~Y["event"]) <= 3)
    y = make_target(Y["time"], Y["event"], sampling_probability=np.where(Y["event"], 1, 0.05))
    frame = X.assign(b=DATA.full_b.where(few))
    with pytest.warns(UserWarning, match="Only 3 of"):
        plain = TwoPhaseCox(method="ipw").fit(frame, y)
    with pytest.warns(UserWarning, match="Only 3 of|Raking has no solution") as caught:
        model = TwoPhaseCox().fit(frame, y)
    assert "method='ipw'" in str(caught[0].message)
    assert_allclose([model.coef_, model.coef_se_], [plain.coef_, plain.coef_se_])
    pd.testing.assert_frame_equal(model.inverse_weights(), plain.inverse_weights())


def test_raking_to_every_causes_influence_written_out():
    model = TwoPhaseCox(auxiliary="marker", covariate_model=LinearRegression())
    model.fit(X, y := target(DATA, "sampling_probability", status="full_status"))
    measured, status = X.b.notna().to_numpy(), DATA.full_status.to_numpy()
    terms, W = X[["x", "z", "b"]].to_numpy(copy=True), DATA[["time", "x", "z", "marker"]]
    known = X[["x", "z", "b"]][measured], target(DATA[measured], status="full_status")
    groups = [status == own for own in range(3)]
    for group in groups:
        line = LinearRegression().fit(W[group & measured], X.b[group & measured])
        terms[group, 2] = line.predict(W[group])
    plain = measured / DATA.sampling_probability.to_numpy()
    first = CauseSpecificCox().fit(*known, plain[measured]).coef_
    residuals = [
        literal.score_residuals(y["time"], status == cause, terms, first[cause - 1])
        for cause in (1, 2)
    ]
    raked = literal.raked(plain, np.column_stack([*residuals, *groups]))
    assert_allclose(model.coef_, CauseSpecificCox().fit(*known, raked[measured]).coef_, rtol=1e-7)
