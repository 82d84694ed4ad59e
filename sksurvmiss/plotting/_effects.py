"""Effects with their intervals: of several fits side by side, or over a parameter's values."""

from collections.abc import Mapping
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._checks import check_level, listing
from .._meta import unwrap
from ._axes import PLAIN, axes_or_new, cause_name, log_axis, plain_legend

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SCALES = {
    "hazard_ratio": "Hazard ratio",
    "time_ratio": "Time ratio",
    "coef": "Hazard difference",
    "estimate": "Estimate",
}
_KEYS = ("group", "row", "cause", "term", "time")
_MARKERS = "osD^v"


def plot_forest(fits: Any, *, ax: "Axes | None" = None, level: float = 0.95) -> "Axes":
    """Draw the effects of one fit, or of several side by side, with their intervals.

    Parameters
    ----------
    fits : fitted model or DataFrame, or a dict of them by name
        Estimators, Pipelines or searches, or rows of their `summary`. All must be on one scale.
    ax : matplotlib.axes.Axes, optional
        Where to draw. The default is a new figure.
    level : float, default=0.95
        The confidence level, for those that are not tables already.

    Returns
    -------
    matplotlib.axes.Axes
    """
    check_level(level)
    named = dict(fits) if isinstance(fits, Mapping) else {"": fits}
    tables = {name: _summary(fit, level) for name, fit in named.items()}
    scales = {_scale(table) for table in tables.values()}
    if len(scales) != 1:
        raise ValueError(
            f"`fits` must hold fits on one scale; got {listing(sorted(scales))}. Draw each kind of "
            "model on its own axes."
        )
    scale, ax = scales.pop(), axes_or_new(ax)
    labels = list(dict.fromkeys(label for table in tables.values() for label in _labels(table)))
    handles = []
    for at, table in enumerate(tables.values()):
        offset = 0.6 * (at - (len(tables) - 1) / 2) / len(tables)
        place = np.array([labels.index(label) for label in _labels(table)]) + offset
        (points,) = ax.plot(table[scale], place, _MARKERS[at % len(_MARKERS)], markersize=5)
        ax.hlines(place, table["lower"], table["upper"], color=points.get_color())
        handles.append(points)
    ax.set_yticks(range(len(labels)), labels, **PLAIN)
    ax.set_ylim(len(labels) - 0.5, -0.5)
    ax.axvline(1 if scale.endswith("ratio") else 0, color="grey", linewidth=0.8, zorder=0)
    if scale.endswith("ratio"):
        log_axis(ax, "x")
    ax.set_xlabel(_SCALES[scale])
    if isinstance(fits, Mapping):
        plain_legend(ax, handles, [str(name) for name in tables])
    return ax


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
    scale, ax = _scale(table), axes_or_new(ax)
    are_numbers = all(isinstance(value, Real) for value in table["value"])
    if are_numbers:
        place = table["value"].to_numpy(dtype=float)
    else:
        place, values = pd.factorize(table["value"].map(str))
        ax.set_xticks(range(len(values)), list(values), **PLAIN)
    drawn = (
        table.assign(place=place, label=_labels(table)).dropna(subset=scale).sort_values("place")
    )
    lines, groups = [], list(drawn.sort_index().groupby("label", sort=False))
    for at, (_, own) in enumerate(groups):
        own = own.sort_values("place")
        x = own["place"] + (0 if are_numbers else 0.4 * (at - (len(groups) - 1) / 2) / len(groups))
        lines += ax.plot(x, own[scale], "o-" if are_numbers else "o", markersize=4)
        limits, colour = (x, own["lower"], own["upper"]), lines[-1].get_color()
        if are_numbers and len(own) > 1:
            ax.fill_between(*limits, color=colour, alpha=0.18, linewidth=0)
        else:
            ax.vlines(*limits, color=colour)
    if scale != "estimate":
        ax.axhline(1 if scale.endswith("ratio") else 0, color="grey", linewidth=0.8, zorder=0)
    if scale.endswith("ratio"):
        log_axis(ax, "y")
    ax.set_xlabel(str(table["parameter"].iloc[0]), **PLAIN)
    ax.set_ylabel(_SCALES[scale])
    if any(label for label, _ in groups):
        plain_legend(ax, lines, [str(label) for label, _ in groups])
    return ax


def _summary(fit: Any, level: float) -> pd.DataFrame:
    if not isinstance(fit, pd.DataFrame):
        if not hasattr(final := unwrap(fit)[1], "summary"):
            raise ValueError(
                "`fits` must be a fitted model of sksurvmiss, its summary, or a dict of those by "
                f"name; got {type(final).__name__}."
            )
        fit = final.summary(level)
    return fit.reset_index(names="term" if fit.index.names == [None] else None)


def _scale(table: pd.DataFrame) -> str:
    scale = next((name for name in _SCALES if name in table), None)
    if scale is None or not {"lower", "upper"} <= set(table.columns) or not len(table):
        raise ValueError(
            "The table needs rows with an estimate, `lower` and `upper`, as a summary has."
        )
    return scale


def _labels(table: pd.DataFrame) -> list[str]:
    """Name each row by its term, and by whatever else tells the rows apart."""
    keys = [
        key
        for key in _KEYS
        if key in table and (key in ("term", "cause") or table[key].nunique() > 1)
    ]
    return [
        ", ".join(_part(key, row[key]) for key in keys)
        for row in table[[*keys, "lower"]].to_dict("records")
    ]


def _part(key: str, value: Any) -> str:
    if key == "cause":
        return cause_name(value)
    return f"{key} {value:g}" if key in ("row", "time") else str(value)
