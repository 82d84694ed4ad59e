"""Drawing estimates with their intervals and bands: colours, scales and lines."""

from collections.abc import Sequence
from copy import deepcopy
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._types import Array
from ._axes import cause_name, label_levels

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Okabe and Ito's palette without its yellow, which is faint on white; then two of Tol's, and grey.
PALETTE = (
    *("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#000000", "#56b4e9"),
    *("#882255", "#332288", "#999999"),
)
MARKERS = "osD^vPX"
LINE_STYLES = ("-", "--", ":", "-.", (0, (8, 2)), (0, (4, 1, 1, 1, 1, 1)))

_EFFECTS = {"hazard_ratio": "Hazard ratio", "time_ratio": "Time ratio", "coef": "Hazard difference"}
_CURVES = {
    "survival": "Survival probability",
    "cumulative_hazard": "Cumulative hazard",
    "hazard": "Hazard",
    "incidence": "Cumulative incidence",
    "restricted_mean": "Restricted mean time",
    "time_lost": "Mean time lost",
    "entry": "Chance to have entered",
    "cumulative_residual": "Cumulative residual",
    "cumulative_effect": "Cumulative effect",
    "effect": "Effect on the hazard",
    "distance_from_constant": "Distance from a constant effect",
}
_COMPARED = _CURVES | {"survival": "Survival", "incidence": "Risk", "time_lost": "Time lost"}
_WIDEST_RATIO = 1000
_LIMITS = ["lower", "upper", "band_lower", "band_upper"]


def next_colours(ax: "Axes", count: int) -> list[str]:
    """Take the axes' next colours, with ours in place of matplotlib's defaults.

    So a second plot on the same axes gets new colours, and a palette that the user set is kept.
    """
    from matplotlib import rcParamsDefault
    from matplotlib.colors import to_hex

    # Only the whole cycle tells the default from a choice of its colours, and it is private.
    cycle = ax._get_lines  # type: ignore[attr-defined]
    default, spare = rcParamsDefault["axes.prop_cycle"].by_key()["color"], deepcopy(cycle)
    safe = dict(zip(map(str, default), PALETTE, strict=True))
    ahead = [str(spare.get_next_color()) for _ in range(2 * len(safe))]
    is_default = any(ahead == ([*safe] * 3)[at : at + len(ahead)] for at in range(len(safe)))
    taken = [cycle.get_next_color() for _ in range(count)]
    return [safe[str(colour)] if is_default else to_hex(colour) for colour in taken]


@dataclass(frozen=True)
class Scale:
    """The column to draw, its name, and its value under no effect, if it is an effect."""

    column: str
    name: str
    null: float | None = None

    @property
    def is_log(self) -> bool:
        """Tell whether the values are ratios."""
        return self.null == 1


def scale_of(table: pd.DataFrame) -> Scale:
    """Read the scale from a table's columns and attributes."""
    attrs, kind = table.attrs, table.attrs.get("kind", "")
    if column := next((name for name in _EFFECTS if name in table), None):
        return Scale(column, attrs.get("effect") or _EFFECTS[column], float(column != "coef"))
    if compare := attrs.get("compare"):
        name = f"{_COMPARED.get(kind, '')} {compare}".strip().capitalize()
        return Scale("estimate", name, float(compare == "ratio"))
    if "row" in table and "p_value" in table:  # a contrast of an additive model
        return Scale("estimate", attrs.get("effect") or _EFFECTS["coef"], 0)
    return Scale("estimate", _CURVES.get(kind, "Estimate"))


def interval_scale(table: pd.DataFrame) -> Scale:
    """Read the scale of a table that must have intervals."""
    if not {(scale := scale_of(table)).column, "lower", "upper"} <= set(table) or not len(table):
        raise ValueError(
            "The table needs rows with an estimate, `lower` and `upper`, as a summary has."
        )
    return scale


def row_names(table: pd.DataFrame) -> list[str]:
    """Name each row by its term, and by whatever else tells the rows apart."""
    keys = [
        key
        for key in ("group", "row", "cause", "term", "time")
        if key in table and (key in ("term", "cause") or table[key].nunique() > 1)
    ]
    return [
        ", ".join(part_name(key, row[key], table.attrs) for key in keys)
        for row in table[[*keys, "lower"]].to_dict("records")
    ]


def part_name(key: str, value: Any, attrs: dict[Any, Any]) -> str:
    """Name a value of one of the columns that tell rows apart."""
    if key == "cause":
        return cause_name(value)
    if key == "group" and attrs.get("by") is not None:
        versus = f" vs {attrs['reference']}" if attrs.get("compare") else ""
        return f"{attrs['by']}={value}{versus}"
    if key == "row" and "values" in attrs:
        value = attrs["values"][int(value)]
        return f"{attrs['along']}={value:{'g' if isinstance(value, float) else ''}}"
    return f"{key} {value:g}" if key in ("row", "time") else str(value)


def axis_limits(table: pd.DataFrame, scale: Scale) -> tuple[float, float]:
    """Return the ends of an axis for effects. A ratio that diverged must not squash the others."""
    values = table.reindex(columns=[scale.column, "lower", "upper"]).to_numpy(float, copy=True)
    if scale.is_log:
        with np.errstate(divide="ignore", invalid="ignore"):
            values, most = np.log(values), np.log(_WIDEST_RATIO)
            diverged = ~(values[:, 2] - values[:, 1] < most)
        values[diverged, 1:] = np.nan
        values[diverged & (np.abs(values[:, 0]) > most), 0] = np.nan
    shown = np.append(values[np.isfinite(values)], 0)
    ends = np.array([shown.min(), shown.max()]) + np.array([-0.06, 0.06]) * (np.ptp(shown) or 1)
    low, high = np.exp(ends) if scale.is_log else ends
    return low, high


def effect_axis(ax: "Axes", which: str, scale: Scale, most_ticks: float = 11) -> None:
    """Mark no effect. Put ratios on a log scale, with plain numbers at the ticks."""
    from matplotlib import ticker

    axis, mark = (ax.xaxis, ax.axvline) if which == "x" else (ax.yaxis, ax.axhline)
    if scale.null is not None:
        mark(scale.null, color="grey", linewidth=0.8, zorder=0)
    if not scale.is_log:
        return
    ax.set(**{f"{which}scale": "log"})
    low, high = sorted(axis.get_view_interval())
    axis.set_major_locator(_log_locator(low, high, most_ticks))
    axis.set_major_formatter("{x:g}")
    axis.set_minor_locator(ticker.NullLocator())


def _log_locator(low: float, high: float, most: float) -> Any:
    """Choose round numbers that give the most ticks, none closer than 1 / `most` of the axis."""
    from matplotlib.ticker import LogLocator, MaxNLocator

    def count(locator: Any) -> int:
        ticks = locator.tick_values(low, high)
        ticks = np.log(ticks[(ticks >= low) & (ticks <= high)])
        fit = np.all(np.diff(ticks) * most >= np.log(high / low))
        return len(ticks) if fit and len(ticks) <= 7 and np.isclose(ticks, 0).any() else 0

    steps = [(1,), (1, 3), (1, 2, 5), (1, 1.5, 2, 3, 5, 7)]
    locators: list[Any] = [LogLocator(base, numticks=99) for base in (1e6, 1e3, 100)]
    locators += [LogLocator(subs=subs, numticks=99) for subs in steps]
    locators += [LogLocator(2, numticks=99)] if high < 100 * low else []
    locators += [MaxNLocator(n, steps=[1, 2, 5, 10]) for n in (2, 4, 7) if high < 4 * low]
    return max(locators, key=count)


def draw_along(
    ax: "Axes", table: pd.DataFrame, scale: Scale, levels: Sequence[str], *, joined: bool
) -> dict[str, Any]:
    """Draw a series for each `name` along the column `x`, whose places may stand for levels."""
    if scale.null is not None:
        set_effect_range(ax, table, scale)
        table = drawable(table, scale)
    series = {name: rows.sort_values("x") for name, rows in table.groupby("name", sort=False)}
    count, lines = len(series), {}
    intervals = "lines" if are_crowded(list(series.values())) else "ribbons"
    shifts = dodges(table["x"], count, 0.12 if levels else None)
    for at, (name, colour) in enumerate(zip(series, next_colours(ax, count), strict=True)):
        rows = series[name]
        if joined:
            lines[name] = draw_line(ax, rows, colour, 0, in_steps=False, intervals=intervals)
        else:
            lines[name] = draw_points(ax, rows.assign(x=rows["x"] + shifts[at]), colour, at)
    if levels:
        label_levels(ax, levels)
    return lines


def draw_line(
    ax: "Axes", table: pd.DataFrame, colour: str, index: int, *, in_steps: bool, intervals: Any
) -> Any:
    """Join the estimates along the column `x`, in line style number `index`, and return the line.

    `intervals` is "lines", another true value for ribbons, or false for neither.
    """
    x, dashes = table["x"], LINE_STYLES[index % len(LINE_STYLES)]
    style: Any = {"color": colour, "drawstyle": "steps-post" if in_steps else "default"}
    for prefix, opacity, limit_dashes in [("band_", 0.12, ":"), ("", 0.2, dashes)]:
        if not {f"{prefix}lower", f"{prefix}upper"} <= set(table):
            continue
        lower, upper = table[f"{prefix}lower"], table[f"{prefix}upper"]
        if intervals == "lines":
            ax.plot(x, lower, x, upper, lw=0.5, ls=limit_dashes, alpha=0.6, zorder=1.8, **style)
        elif intervals:
            step: Any = "post" if in_steps else None
            ax.fill_between(x, lower, upper, step=step, color=colour, alpha=opacity, linewidth=0)
    return ax.plot(x, table["estimate"], linestyle=dashes, **style)[0]


def draw_points(
    ax: "Axes", table: pd.DataFrame, colour: str, index: int, *, intervals: Any = True
) -> Any:
    """Mark the estimates at the column `x`, with bars for intervals and pale ones for bands."""
    for prefix, width, opacity in [("band_", 4, 0.25), ("", 1.2, 1)]:
        if intervals and {f"{prefix}lower", f"{prefix}upper"} <= set(table):
            limits = table[f"{prefix}lower"], table[f"{prefix}upper"]
            ax.vlines(table["x"], *limits, color=colour, linewidth=width, alpha=opacity)
    marker = MARKERS[index % len(MARKERS)]
    return ax.plot(table["x"], table["estimate"], marker, color=colour, markersize=4.5)[0]


def dodges(places: Any, count: int, most: float | None = None) -> Array:
    """Give shifts that set several series' points side by side."""
    places = np.unique(places)
    span = np.ptp(places) or 1
    step = min(most or 0.025 * span, 0.6 * np.diff(places).min(initial=span) / count)
    return (np.arange(count) - (count - 1) / 2) * step


def are_crowded(tables: Sequence[pd.DataFrame]) -> bool:
    """Tell whether three ribbons would lie on one another for long. Two can still be read."""
    names = [name for name in _LIMITS if tables and name in tables[0]][:2]  # a test has only a band
    if len(tables) < 3 or len(names) < 2:
        return False
    x = pd.concat([table["x"] for table in tables])
    grid = np.linspace(x.min(), x.max(), 50)
    lower, upper = (
        np.array([np.interp(grid, table["x"], table[name], np.nan, np.nan) for table in tables])
        for name in names
    )
    layers = ((lower <= lower[:, None]) & (lower[:, None] < upper)).sum(axis=1).max(axis=0)
    return bool(np.mean(layers >= 3) > 0.25)


def set_effect_range(ax: "Axes", table: pd.DataFrame, scale: Scale) -> None:
    """Set the y axis to show these effects, and whatever it or a shared axis showed before."""
    low, high = axis_limits(table, scale)
    if not ax.get_autoscaley_on() or ax.has_data():
        bottom, top = ax.get_ylim()
        low, high = low if scale.is_log and bottom <= 0 else min(low, bottom), max(high, top)
    ax.set_ylim(low, high)
    effect_axis(ax, "y", scale)


def drawable(table: pd.DataFrame, scale: Scale) -> pd.DataFrame:
    """Copy the effect to the column `estimate`, and clip infinite limits so that they are drawn."""
    far = 1000 * np.abs(axis_limits(table, scale)).max()
    ends = (1e-12, 1e12) if scale.is_log else (-far, far)
    estimate = table[scale.column]
    limits = {name: table[name].clip(*ends) for name in _LIMITS if name in table}
    return table.assign(estimate=estimate.where(estimate.between(*ends)), **limits)
