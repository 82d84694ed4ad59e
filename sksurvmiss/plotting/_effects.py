"""Effects along a covariate, over a parameter's values, or across candidate models."""

from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._checks import check_integer
from .._meta import unwrap
from ..inputs._vectors import as_series, holds_numbers
from ._axes import canvas, cause_name, label_axes, plain_legend, stack
from ._series import MARKERS, draw_along, interval_scale, next_colours, row_names

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_FEW_VALUES = 5
_MOST_POINTS = 2000


def plot_contrast(table: pd.DataFrame, along: Any = None, *, ax: "Axes | None" = None) -> "Axes":
    """Draw a ratio or difference against a covariate, with its intervals.

    More than five numbers give a curve. Fewer, or levels, give points with bars.

    Parameters
    ----------
    table : pandas.DataFrame
        The result of `sksurvmiss.contrast`, or some of its rows.
    along : array-like, optional
        A value for each row of the X of `contrast`. A Series' name labels the axis. The default is
        the one column in which those rows differ.
    ax : matplotlib.axes.Axes, optional
        Where to draw all the causes. The default is a new figure, with a panel for each.

    Returns
    -------
    matplotlib.axes.Axes
        Of several panels the lowest. Its ``figure.axes`` has them all.
    """
    if not isinstance(table, pd.DataFrame) or "row" not in table or "time" in table:
        raise ValueError("`table` must be the result of sksurvmiss.contrast, or some of its rows.")
    scale, (values, name) = interval_scale(table), _values(table, along)
    x, levels = values.to_numpy(), []
    if not holds_numbers(values) or values.dtype == bool:
        x, found = pd.factorize(values, sort=isinstance(values.dtype, pd.CategoricalDtype))
        levels = [str(level) for level in found]
    table = table.assign(x=x * 1.0, name=table["cause"].map(cause_name) if "cause" in table else "")
    if (table.groupby(["name", "x"])["estimate"].std() > 1e-9).any():
        raise ValueError(
            f"Rows with the same value of {name!r} have different contrasts. Draw one subgroup's "
            "rows at a time, on the same `ax`."
        )
    parts = [table] if ax else [rows for _, rows in table.groupby("name", sort=False)]
    joined = not levels and values.nunique() > _FEW_VALUES
    with stack(ax, len(parts)) as panels:
        for panel, rows in zip(panels, parts, strict=True):
            lines = draw_along(panel, rows, scale, levels, joined=joined)
            label_axes(panel, y=scale.name, title=next(iter(lines)) if len(lines) == 1 else "")
        if not levels and not joined:
            panel.set_xticks(values.unique().astype(float))
        label_axes(panel, x=name)
        if len(lines) > 1:
            plain_legend(panel, list(lines.values()), list(lines))
    return panel


def _values(table: pd.DataFrame, along: Any) -> tuple[pd.Series, str]:
    """Give the covariate's value for each row of the table, and its name."""
    name = getattr(along, "name", None)
    if along is None:
        along, name = table.attrs.get("values"), table.attrs.get("along")
    if not pd.api.types.is_list_like(along):
        raise ValueError(
            "Pass `along`, with a value for each row of the X of `contrast`, such as X['age']. It "
            "can be left out only if those rows differ in exactly one column."
        )
    values, rows = as_series(along, "along"), table["row"].to_numpy()
    if len(values) <= rows.max() or values.iloc[rows].isna().any():
        raise ValueError(
            f"`along` has {values.count()} values that are not NaN, but the table reaches row "
            f"{rows.max()}. Give one for each row of the X of `contrast`."
        )
    return values.iloc[rows], "Covariate" if name is None else str(name)


def plot_sensitivity(table: pd.DataFrame, *, ax: "Axes | None" = None) -> "Axes":
    """Draw estimates and their intervals against the parameter that was varied.

    Parameters
    ----------
    table : pandas.DataFrame
        The result of `sksurvmiss.sensitivity`, or the rows of it for the terms of interest.
    ax : matplotlib.axes.Axes, optional
        Where to draw. The default is a new figure.

    Returns
    -------
    matplotlib.axes.Axes
    """
    if not isinstance(table, pd.DataFrame) or not {"parameter", "value"} <= set(table.columns):
        raise ValueError(
            "`table` must be the result of sksurvmiss.sensitivity, or some of its rows."
        )
    scale, values = interval_scale(table), table["value"]
    are_numbers = all(isinstance(value, Real) for value in values)
    x, levels = (values.astype(float), []) if are_numbers else pd.factorize(values.map(str))
    drawn = table.assign(x=x).dropna(subset=scale.column)
    drawn = drawn.assign(name=row_names(drawn))
    joined = are_numbers and values.nunique() > 1
    with canvas(ax) as (ax,):
        lines = draw_along(ax, drawn, scale, list(levels), joined=joined)
        for at, line in enumerate(lines.values()):
            line.set(marker=MARKERS[at % len(MARKERS)], markersize=4.5)
        label_axes(ax, str(table["parameter"].iloc[0]), scale.name)
        if any(lines):
            plain_legend(ax, list(lines.values()), list(lines))
    return ax


def plot_focused(selector: Any, *, ax: "Axes | None" = None, n_labels: int = 3) -> "Axes":
    """Draw each candidate's estimate of the focus against its estimated root mean squared error.

    The best candidates are on the left; of very many, the best 2,000 are drawn. The shade is the
    95% interval that allows for the selection.

    Parameters
    ----------
    selector : FocusedSelector, Pipeline or search
        Fitted with a focus.
    ax : matplotlib.axes.Axes, optional
        Where to draw. The default is a new figure.
    n_labels : int, default=3
        How many of the best candidates to name in the legend, by their optional columns.

    Returns
    -------
    matplotlib.axes.Axes
    """
    check_integer("n_labels", n_labels, 0)
    selector = unwrap(selector)[1]
    if not hasattr(selector, "focus_estimate_"):
        raise ValueError("`selector` must be a FocusedSelector that was fitted with a `focus`.")
    table, result = selector.candidates_[:_MOST_POINTS], selector.summary()
    error = np.sqrt(table["se"] ** 2 + table["squared_bias"].clip(lower=0))
    with canvas(ax) as (ax,):
        shade = ax.axhspan(*result.loc["focus", ["lower", "upper"]], color="grey", alpha=0.15, lw=0)
        handles: list[Any] = [ax.axhline(selector.focus_estimate_, color="black", lw=1), shade]
        names = ["reported estimate", "its 95% interval"]
        ax.scatter(error[n_labels:], table["estimate"][n_labels:], s=14, color="grey")
        for rank, columns in enumerate(table["columns"][:n_labels]):
            style: Any = {"color": next_colours(ax, 1)[0], "marker": MARKERS[rank % len(MARKERS)]}
            handles.append(ax.scatter(error[rank], table["estimate"][rank], 45, zorder=3, **style))
            names.append(f"{rank + 1}: {', '.join(columns) or 'no optional column'}")
        label_axes(ax, "Estimated root mean squared error", "Estimate of the focus")
        plain_legend(ax, handles, names)
    return ax
