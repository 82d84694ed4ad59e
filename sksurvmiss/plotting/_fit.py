"""A model's survival curves, laid over those that the data give with no model."""

from typing import TYPE_CHECKING, Any

import numpy as np

from .._checks import listing
from .._types import Columns
from ..core._result import predictor_of
from ..core._sample import read_rows
from ..estimators._kaplan_meier import KaplanMeier
from ..inference._predictions import as_asked
from ..inputs._frame import computed, select_columns, take_rows
from ..inputs._layout import named
from ..solvers._arrays import rows_by_stratum
from ._axes import canvas, label_axes, plain_legend
from ._series import PALETTE, next_colours

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_N_TIMES = 100


def plot_fit(
    model: Any, X: Any, y: Any, *, by: Columns | None = None, ax: "Axes | None" = None
) -> "Axes":
    """Lay each group's fitted survival over its Kaplan-Meier curve, or between visits Turnbull's.

    The fitted curve is the mean of the predictions for the group's rows. If the model fits, the
    two stay close, but for the steps' noise. Both use the target's weights, and no correction's.
    So they need not agree where a correction makes up for confounding or dropout.

    Parameters
    ----------
    model : estimator, Pipeline or search
        Fitted, and ending in an estimator of this package.
    X, y : array-like
        The data of `fit`, or new data, with one row a subject and no delayed entry.
    by : columns, optional
        The columns of X that make up to 10 groups. The default is one group.
    ax : matplotlib.axes.Axes, optional
        Where to draw. The default is a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> from sksurvmiss import SplineHazards
    >>> from sksurvmiss.datasets import load_breast_cosmesis
    >>> from sksurvmiss.plotting import plot_fit
    >>> X, y = load_breast_cosmesis()
    >>> ax = plot_fit(SplineHazards().fit(X, y), X, y, by="chemotherapy", ax=Figure().subplots())
    >>> ax.get_lines()[0].get_label()
    'chemotherapy=no, Turnbull'
    """
    predictor, X = predictor_of(model), computed(X)
    frame, outcome = read_rows(X, y, exact_for=None)
    if outcome.entry is not None and outcome.entry.any():
        raise ValueError(
            "Under delayed entry, the rows at risk are not those whose predictions would be "
            "averaged, so the two curves need not agree. Compare models by their log-likelihood."
        )
    groups = named(frame).iloc[:, list(select_columns(frame, by, "by"))]
    observed = KaplanMeier().fit(groups, y).result_
    if len(observed.fitted_strata) > len(PALETTE):
        raise ValueError(
            f"{listing(groups.columns)} makes {len(observed.fitted_strata)} groups, and the limit "
            f"is {len(PALETTE)}. Merge levels, or cut a number with pandas.cut."
        )
    sample, kind = observed.sample, "Kaplan-Meier" if observed.has_inference else "Turnbull"
    with canvas(ax, panel=(6.4, 4.2)) as (ax,):
        lines, names = [], []
        colours = next_colours(ax, len(observed.fitted_strata))
        for (stratum, rows), colour in zip(rows_by_stratum(sample.stratum), colours, strict=True):
            own = sample.outcome.take(rows)
            steps, times = np.append(0, own.seen_times), np.linspace(0, own.upper.max(), _N_TIMES)
            profile = np.empty((1, 0)), np.array([stratum])
            survival = observed.solution.hazard.predict("survival", *profile, steps)[0, 0]
            lines += ax.step(steps, survival, where="post", color=colour, linewidth=0.9, alpha=0.7)
            members = take_rows(X, sample.positions[rows])
            fitted = as_asked(predictor, "survival", members, True, times)
            lines += ax.plot(times, np.average(fitted, 0, own.weight), color=colour, linewidth=2)
            group = sample.layout.stratum_names[stratum]
            names += [", ".join(filter(None, [group, each])) for each in (kind, "fitted")]
        label_axes(ax, x="Time", y="Survival probability")
        plain_legend(ax, lines, names)
    return ax
