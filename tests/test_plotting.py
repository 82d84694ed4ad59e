import io

import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_array_equal

from sksurvmiss import AdditiveHazards, CauseSpecificCox, predict_curves
from sksurvmiss.plotting import plot_curves, plot_effects
from tests.cohorts import event_target, make_cohort, target

DATA = make_cohort()
X = DATA[["x", "z"]]
MODEL = CauseSpecificCox().fit(X, target(DATA))


def draw(curves, **options):
    ax = plot_curves(curves, ax=Figure().subplots(), **options)
    ax.figure.savefig(io.BytesIO())
    return ax, [text.get_text() for text in ax.get_legend().get_texts()]


def test_each_curve_is_drawn_with_its_interval_and_band():
    times = [0.6, 0.2, 0.4]
    curves = predict_curves(MODEL, X[:2], kind="incidence", times=times, band="equal_precision")
    ax, legend = draw(curves)
    assert legend == ["cause 1, row 0", "cause 2, row 0", "cause 1, row 1", "cause 2, row 1"]
    last = curves[-3:].sort_values("time")
    assert_array_equal(ax.lines[-1].get_xydata(), last[["time", "estimate"]])
    for shade, prefix in zip(ax.collections[-2:], ["band_", ""], strict=True):
        heights = shade.get_paths()[0].vertices[:, 1]
        assert heights.min() == last[prefix + "lower"].min()
        assert heights.max() == last[prefix + "upper"].max()


def test_labels_stay_text():
    curves = predict_curves(MODEL, X[:2], kind="survival", times=[0.2, 0.4])
    labels = ["_hidden", r"$\nonsense$"]
    assert draw(curves, row_labels=labels)[1] == labels


def test_the_residual_test_plots_along_its_column():
    ax, _ = draw(MODEL.cause_model_test(along="x", random_state=0).curves)
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("x", "Cumulative residual")


def test_bad_arguments():
    with pytest.raises(ValueError, match="Pass the result of predict_curves"):
        plot_curves(X)
    with pytest.raises(ValueError, match="one name for each row"):
        draw(predict_curves(MODEL, X[:2], kind="survival", times=[0.2]), row_labels=["one"])


def test_effects_get_a_panel_each_with_plain_titles():
    data = make_cohort().rename(columns={"x": "$x_$"})
    model = AdditiveHazards(varying_effects="$x_$").fit(data[["$x_$", "z"]], event_target(data))
    for curves in (model.cumulative_effects(), model.smoothed_effects()):
        figure = Figure()
        panels = plot_effects(curves, axes=figure.subplots(1, 2))
        figure.draw_without_rendering()
        assert [panel.get_title() for panel in panels] == ["baseline", "$x_$"]
        assert (
            panels[1].lines[-1].get_ydata().tolist()
            == curves.estimate[curves.term == "$x_$"].tolist()
        )
    with pytest.raises(ValueError, match="`axes` has 2 panels"):
        plot_effects(model.varying_effect_test(random_state=0).curves, axes=panels)
