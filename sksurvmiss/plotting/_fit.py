"""A model's survival curves, laid over those that the data give with no model."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from .._checks import listing
from .._meta import corrections_of
from .._types import Array, Columns
from ..core._result import predictor_of
from ..core._sample import Outcome, read_rows
from ..inference._predictions import as_asked
from ..inputs._frame import computed, select_columns, take_rows
from ..inputs._layout import learn_layout, named
from ..solvers._arrays import rows_by_stratum
from ..solvers._risk_sets import running_total
from ..solvers._turnbull import turnbull
from ._axes import canvas, label_axes, plain_legend
from ._series import PALETTE, next_colours

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_N_TIMES, _WEIGHTINGS = 100, {"TreatmentWeighting", "CensoringWeighting"}


def plot_fit(
    model: Any, X: Any, y: Any, *, by: Columns | None = None, ax: "Axes | None" = None
) -> "Axes":
    """Lay each group's fitted survival over its Kaplan-Meier curve, or between visits Turnbull's.

    The fitted curve is the mean of the predictions for the group's rows. If the model fits, the
    two stay close, but for the steps' noise. Both use the target's weights.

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
    scope = replace(predictor.scope, gaps=predictor.scope.gaps[:0])  # the figure shows them
    predictor = replace(predictor, scope=scope)
    frame, outcome = read_rows(X, y, exact_for=None)
    if outcome.entry is not None and outcome.entry.any():
        raise ValueError(
            "Under delayed entry, the rows at risk are not those whose predictions would be "
            "averaged, so the two curves need not agree. Compare models by their log-likelihood."
        )
    if {type(each).__name__ for each in corrections_of(model)} & _WEIGHTINGS:
        raise ValueError(
            "Curves that are weighted for treatment or dropout need not agree with the observed "
            "ones. Put the same correction around KaplanMeier, and use plot_curves."
        )
    rows = np.flatnonzero(outcome.weight > 0)
    groups = named(frame).iloc[rows, list(select_columns(frame, by, "by"))]
    layout = learn_layout(groups, None, list(groups.columns))
    if (n_groups := len(layout.stratum_levels)) > len(PALETTE):
        raise ValueError(
            f"{listing(groups.columns)} makes {n_groups} groups, and the limit is {len(PALETTE)}. "
            "Merge levels, or cut a number with pandas.cut."
        )
    kind = "Turnbull" if outcome.between.any() else "Kaplan-Meier"
    with canvas(ax, panel=(6.4, 4.2)) as (ax,):
        lines, names, colours = [], [], next_colours(ax, n_groups)
        for group, at in rows_by_stratum(layout.read_strata(groups)):
            own, colour = outcome.take(rows[at]), colours[group]
            lines += ax.plot(*_observed(own), color=colour, linewidth=0.9, alpha=0.7)
            times = np.linspace(0, own.upper.max(), _N_TIMES)
            fitted = as_asked(predictor, "survival", take_rows(X, rows[at]), True, times)
            lines += ax.plot(times, np.average(fitted, 0, own.weight), color=colour, linewidth=2)
            name = layout.stratum_names[group]
            names += [", ".join(filter(None, [name, each])) for each in (kind, "fitted")]
        label_axes(ax, x="Time", y="Survival probability")
        plain_legend(ax, lines, names)
    return ax


def _observed(outcome: Outcome) -> tuple[Array, Array]:
    """Return the corners of Turnbull's curve, which for exact times is Kaplan and Meier's."""
    upper = np.where(outcome.event, outcome.upper, np.inf)
    start, end, chance, _ = turnbull(outcome.lower, upper, outcome.weight)
    corners = np.column_stack([start, end])[np.isfinite(end)].ravel()
    survival = 1 - running_total(chance[np.isfinite(end)])
    return np.hstack([0, corners, outcome.upper.max()]), survival.repeat(2)
