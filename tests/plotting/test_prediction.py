import numpy as np
import pytest
from numpy.testing import assert_allclose

import sksurvmiss as sm
from sksurvmiss import metrics, plotting
from tests.cohorts import make_cohort, target
from tests.plotting.looking import faults, legend

DATA = make_cohort()
X, Y = DATA[["x", "z"]], target(DATA)
MODELS = {r"$\a$": sm.CauseSpecificCox(cause=1).fit(X, Y), "_b": sm.FineGray(cause=1).fit(X, Y)}


def test_the_path_is_of_one_standard_deviation():
    model = sm.ElasticNetCox(alpha=1e-3, cause=1).fit(X.set_axis([r"$\a$", "_b"], axis=1), Y)
    ax = plotting.plot_path(model)
    assert legend(ax) == [r"$\a$", "_b"]
    assert_allclose(ax.lines[0].get_ydata(), model.coef_path_[0, 0] * X.x.std(ddof=0))
    assert faults(ax.figure) == []
    with pytest.raises(ValueError, match="no path"):
        plotting.plot_path(MODELS["_b"])


@pytest.mark.parametrize("reference", [None, "_b"])
def test_each_measure_has_a_panel(reference):
    table = metrics.validate(MODELS, X, Y, [0.2, 0.5], reference=reference)
    figure = plotting.plot_validation(table).figure
    assert_allclose(
        [ax.lines[0].get_ydata() for ax in figure.axes],
        table.estimate[:10].to_numpy().reshape(5, 2),
    )
    assert legend(figure.axes[-1]) == [name for name in MODELS if name != reference]
    assert faults(figure) == []


def test_decision_curves():
    table = metrics.net_benefit(MODELS, X, Y, 0.5, [0.1, 0.3, 0.5])
    ax = plotting.plot_net_benefit(table, intervals=True)
    assert legend(ax) == [*MODELS, "treat all", "treat none"]
    assert_allclose(np.ravel([line.get_ydata() for line in ax.lines]), table.estimate)
    assert faults(ax.figure) == []


def test_a_smooth_calibration_is_a_line():
    table = metrics.calibration(MODELS["_b"], X, Y, 0.5, smooth=True)
    line = plotting.plot_calibration(table).lines[1]
    assert line.get_linestyle() == "-"
    assert_allclose(line.get_xydata(), table[["predicted", "estimate"]])


def test_optimism():
    scores = metrics.optimism(MODELS["_b"], X, Y, n_resamples=3, random_state=0)
    ax = plotting.plot_optimism(scores)
    assert [line.get_xdata()[0] for line in ax.lines] == scores[["apparent", "corrected"]].tolist()
    assert faults(ax.figure) == []
