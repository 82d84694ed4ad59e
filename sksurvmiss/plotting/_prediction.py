"""Plots of a prediction model: its path, its validation and its decision curve."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..core._result import result_of
from ..metrics._net_benefit import ALL, NONE
from ._axes import canvas, cause_name, label_axes, label_levels, plain_legend
from ._series import dodges, draw_line, draw_points, next_colours

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_NAMED = 7
# Each measure's name, and its value for a model that is calibrated or knows nothing.
_MEASURES = {
    "auc": ("AUC", None),
    "brier": ("Brier score", None),
    "scaled_brier": ("Scaled Brier score", None),
    "observed_to_expected": ("Observed over expected", 1),
    "calibration_slope": ("Calibration slope", 1),
}
_GUIDE: dict[str, Any] = {"color": "grey", "linewidth": 0.8, "linestyle": "--"}


def plot_path(model: Any, *, cause: Any = None, ax: "Axes | None" = None) -> "Axes":
    """Draw how an `ElasticNetCox`'s coefficients grow as the penalty falls.

    Each is the effect of one standard deviation of its term. The seven largest at the chosen
    penalty, which the dashed line marks, are named.

    Parameters
    ----------
    model : ElasticNetCox, or a correction, Pipeline or search that ends in one
        Fitted.
    cause : label, optional
        The default is the estimator's `cause`.
    ax : matplotlib.axes.Axes, optional
        Where to draw. The default is a new figure.

    Returns
    -------
    matplotlib.axes.Axes
    """
    result = result_of(model)
    if (path := result.solution.path) is None:
        raise ValueError(f"{result.owner} has no path of penalties. Fit ElasticNetCox.")
    at, spread = result.predictor.position(cause), np.nanstd(result.sample.covariates, axis=0)
    alphas, coef = path.alphas[at], path.coef[at] * spread[:, None]
    size = np.abs(np.atleast_2d(result.solution.coef)[at]) * spread
    named = np.argsort(-size, kind="stable")[: min(np.count_nonzero(size), _MOST_NAMED)]
    others = np.setdiff1d(np.flatnonzero(np.nan_to_num(coef).any(axis=1)), named)
    with canvas(ax) as (ax,):
        colours = next_colours(ax, len(named))
        lines = [ax.plot(alphas, coef[j], color=c)[0] for j, c in zip(named, colours, strict=True)]
        ax.plot(alphas, coef[others].T, color="0.75", linewidth=0.6, zorder=1)
        ax.axvline(path.alpha[at], **_GUIDE)
        ax.set_xscale("log")
        ax.xaxis.set_inverted(True)
        title = cause_name(result.causes[at].item()) if result.sample.outcome.has_causes else ""
        label_axes(ax, "Penalty, alpha", "Log hazard ratio for one standard deviation", title)
        if lines:
            plain_legend(ax, lines, list(result.effects.names[named]))
    return ax


def plot_validation(table: pd.DataFrame, *, ax: "Axes | None" = None) -> "Axes":
    """Draw each model's measures with their intervals, in a panel for each measure.

    If the table has a `reference`, it draws the other models' differences from that one.

    Parameters
    ----------
    table : pandas.DataFrame
        The result of `sksurvmiss.metrics.validate`, or some of its rows.
    ax : matplotlib.axes.Axes, optional
        Where to draw a table of one measure. The default is a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        Of several panels the first. Its ``figure.axes`` has them all.
    """
    _check_table(table, "measure", "validate")
    reference = table.attrs.get("reference")
    if is_paired := reference is not None and bool((table["model"] != reference).any()):
        table = table[table["model"] != reference]
    measures, names = (table[key].unique().tolist() for key in ("measure", "model"))
    if ax and len(measures) > 1:
        raise ValueError("`ax` holds one measure. Pass its rows alone, or leave `ax` out.")
    times = np.unique(table["time"])
    shifts = dodges(np.arange(len(times)), len(names), 0.15)
    with canvas(ax, len(measures), 3, (3.2, 2.8)) as panels:
        for panel, measure in zip(panels, measures, strict=True):
            marks, (title, guide) = [], _MEASURES[measure]
            for at, colour in enumerate(next_colours(panel, len(names))):
                rows = table[(table["measure"] == measure) & (table["model"] == names[at])]
                x = np.searchsorted(times, rows["time"]) + shifts[at]
                marks.append(draw_points(panel, rows.assign(x=x), colour, at))
            if is_paired or guide is not None:
                panel.axhline(0 if is_paired else guide or 0, **_GUIDE)
            label_levels(panel, [f"{time:g}" for time in times])
            label_axes(panel, "Time", f"Difference from {reference}" * is_paired, title)
        plain_legend(panels[-1], marks, list(map(str, names)))
    return panels[0]


def plot_net_benefit(
    table: pd.DataFrame, *, intervals: bool = False, ax: "Axes | None" = None
) -> "Axes":
    """Draw decision curves. At each threshold, the highest curve is the best way to decide.

    Parameters
    ----------
    table : pandas.DataFrame
        The result of `sksurvmiss.metrics.net_benefit`, or some of its rows.
    intervals : bool, default=False
        Whether to shade each model's intervals. Two that overlap may still differ clearly.
    ax : matplotlib.axes.Axes, optional
        Where to draw. The default is a new figure.

    Returns
    -------
    matplotlib.axes.Axes
    """
    _check_table(table, "threshold", "net_benefit")
    series = dict(
        list(table.assign(x=table["threshold"]).sort_values("x").groupby("model", sort=False))
    )
    names = table["model"].unique().tolist()
    with canvas(ax) as (ax,):
        colours, lines = iter(next_colours(ax, len(set(names) - {ALL, NONE}))), []
        for name in names:
            is_model = name not in (ALL, NONE)
            style = (next(colours), 0) if is_model else ("grey", 1 + (name == NONE))
            lines.append(
                draw_line(
                    ax, series[name], *style, in_steps=False, intervals=intervals and is_model
                )
            )
        # Treating all falls without bound, and only what is above 0 can be chosen.
        if (top := table["upper" if intervals else "estimate"].max()) > 0:
            ax.set_ylim(-0.15 * top, 1.08 * top)
        when = f" by time {table['time'].iloc[0]:g}"
        label_axes(ax, f"Threshold of risk{when}", "Net benefit")
        plain_legend(ax, lines, list(map(str, names)))
    return ax


def plot_optimism(scores: pd.Series, *, ax: "Axes | None" = None) -> "Axes":
    """Draw the refits' scores on their resamples and on the original rows; the gap is the optimism.

    Parameters
    ----------
    scores : pandas.Series
        The result of `sksurvmiss.metrics.optimism`.
    ax : matplotlib.axes.Axes, optional
        Where to draw. The default is a new figure.

    Returns
    -------
    matplotlib.axes.Axes
    """
    if "resample" not in getattr(scores, "attrs", {}):
        raise ValueError("`scores` must be the result of sksurvmiss.metrics.optimism.")
    parts = [scores.attrs["resample"], scores.attrs["original"]]
    edges = np.histogram_bin_edges(parts, 30)
    with canvas(ax) as (ax,):
        handles: list[Any] = [
            ax.stairs(np.histogram(part, edges)[0], edges, fill=True, alpha=0.55, color=colour)
            for part, colour in zip(parts, next_colours(ax, 2), strict=True)
        ]
        handles += [
            ax.axvline(scores["apparent"], **_GUIDE),
            ax.axvline(scores["corrected"], color="black"),
        ]
        label_axes(ax, str(scores.name).replace("_", " ").capitalize(), "Refits")
        plain_legend(ax, handles, ["on the resample", "on the original", "apparent", "corrected"])
    return ax


def _check_table(table: Any, column: str, source: str) -> None:
    needed = {"model", "time", "estimate", column}
    if not isinstance(table, pd.DataFrame) or not needed <= set(table) or table.empty:
        raise ValueError(
            f"`table` must be the result of sksurvmiss.metrics.{source}, or some of its rows."
        )
