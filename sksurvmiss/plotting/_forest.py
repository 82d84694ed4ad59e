"""The forest plot: effects with their intervals, as marks and as text. Lengths are in points."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
from scipy import stats

from .._checks import check_level, listing
from .._meta import is_ours, unwrap
from .._types import Array
from ..core._result import Result, result_of
from ._axes import (
    PLAIN,
    canvas,
    cause_name,
    literal,
    plain_legend,
    points,
    require_matplotlib,
    room,
    width_of,
    wrap,
)
from ._series import (
    MARKERS,
    Scale,
    axis_limits,
    effect_axis,
    interval_scale,
    next_colours,
    part_name,
    row_names,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LINE, _GAP = 1.3, 0.45  # a line's height in font sizes, and the gap between rows in lines
_PLOT_WIDTH, _LABEL_WIDTH, _AXIS_DEPTH = 240, 170, 46


def plot_forest(
    fits: Any,
    *,
    ax: "Axes | None" = None,
    level: float = 0.95,
    labels: Mapping[Any, str] | None = None,
) -> "Axes":
    """Draw the effects of one fit, or of several side by side, and write them out.

    Each cause has a block. A model's categorical columns show their reference levels. An arrow
    marks what runs off the axis. A `FocusedSelector` shows its own estimates with the full model's
    intervals, since selection cannot narrow them; a term that it left out has an open mark.

    Parameters
    ----------
    fits : fitted model or DataFrame, or a dict of them by name
        Estimators, Pipelines or searches, or rows of a `summary` or of `sksurvmiss.contrast`. All
        must be on one scale.
    ax : matplotlib.axes.Axes, optional
        Where to draw, with the text made smaller if need be. The default is a new figure, as large
        as the rows need.
    level : float, default=0.95
        The confidence level, for those that are not tables already.
    labels : dict, optional
        New names for any of those on the left, such as ``{"age": "Age, per year"}``.

    Returns
    -------
    matplotlib.axes.Axes
    """
    check_level(level)
    require_matplotlib()
    named = dict(fits) if isinstance(fits, Mapping) else {"": fits}
    read = [_read_fit(fit, level) for fit in named.values()]
    scales = _read_scales(tables := [table for table, _ in read])
    rows = _relabel(_forest_rows(read, scales), labels)
    effects, names = list(dict.fromkeys(each.name for each in scales)), list(map(str, named))
    axis_name = " or ".join([effects[0], *map(str.lower, effects[1:])])
    scale = Scale("estimate", axis_name, scales[0].null)
    if len(effects) > 1:
        names = [f"{name} ({each.name.lower()})" for name, each in zip(names, scales, strict=True)]
    header = f"{effects[0] if len(effects) == 1 else 'Ratio'} ({_interval_name(tables, scales)})"

    layout = TextLayout.of(rows, scale, header, max(_LABEL_WIDTH, 0.3 * room(ax)[0] if ax else 0))
    size = ((layout.left + _PLOT_WIDTH + layout.right) / 72, (layout.height + _AXIS_DEPTH) / 72)
    if ax is not None:
        layout = layout.within(*room(ax), len(names) if isinstance(fits, Mapping) else 0)

    with canvas(ax, panel=size) as (ax,):
        width = room(ax)[0] - layout.left - layout.right - 12
        entries = pd.DataFrame([entry for row in rows for entry in row.entries])
        _draw_text(ax, layout)
        marks = _draw_entries(ax, entries.assign(y=layout.places), scale, len(names), layout.em)
        _value_axis(ax, scale, width)
        if isinstance(fits, Mapping):
            needed = width_of("".join(names), "small") + 4 * points("small") * len(names)
            span = None if needed < width else (-layout.left, layout.left + width)
            plain_legend(ax, marks, names, span)
    return ax


@dataclass(frozen=True)
class Entry:
    """One fit's effect. A reference level has no limits, and no fit if all fits share it."""

    fit: int | None
    estimate: float
    lower: float = np.nan
    upper: float = np.nan
    status: str = ""  # "Reference" or "Left out", to be written in place of the estimate


@dataclass(frozen=True)
class Row:
    """A term or a level with its entries, or a heading with none."""

    label: str
    indent: int = 0
    entries: list[Entry] = field(default_factory=list)
    is_cause: bool = False
    is_level: bool = False

    @property
    def weight(self) -> str:
        """Give the weight of the label's font."""
        return "bold" if self.is_cause else "normal"


def _read_fit(fit: Any, level: float) -> tuple[pd.DataFrame, Result | None]:
    """Give a fit's flat table, and its result if it is a model.

    A selector's table is the full model's, with the selector's own estimates under `chosen`.
    """
    table, result = fit, None
    if not isinstance(fit, pd.DataFrame):
        if not hasattr(final := unwrap(fit)[1], "summary"):
            raise ValueError(
                "`fits` must be a fitted model of sksurvmiss, its summary, a contrast, or a dict "
                f"of those by name; got {type(final).__name__}."
            )
        result = result_of(final) if is_ours(final) else None
        table = getattr(final, "full_estimator_", final).summary(level)
        if result and hasattr(final, "full_estimator_"):
            table = table.assign(chosen=final.coef_.ravel()[result.effects.free.ravel()])
    if table.index.names != [None]:
        return table.reset_index(), result
    has_keys = {"term", "row", "group", "time"} & set(table)
    return table if has_keys else table.reset_index(names="term"), result


def _read_scales(tables: list[pd.DataFrame]) -> list[Scale]:
    """Give each table's scale. They must agree, but for the kinds of hazard ratio."""
    scales = list(map(interval_scale, tables))
    if len({s.column if s.column.endswith("ratio") else s.name for s in scales}) != 1:
        raise ValueError(
            f"`fits` must hold fits on one scale; got {listing(sorted({s.name for s in scales}))}. "
            "Draw each kind of model on its own axes."
        )
    return scales


def _interval_name(tables: list[pd.DataFrame], scales: list[Scale]) -> str:
    """Name the intervals by their level, which a table shows only through their width."""
    levels: set[float] = set()
    for table, scale in zip(tables, scales, strict=True):
        if not {"se", "df"} <= set(table):
            return "CI"
        with np.errstate(all="ignore"):
            limits = table[["lower", "upper"]].to_numpy(dtype=float)
            width = np.diff(np.log(limits) if scale.is_log else limits)[:, 0] / table["se"]
        finite = np.isfinite(width)
        levels |= set(np.round(100 - 200 * stats.t.sf(width[finite] / 2, table["df"][finite]), 2))
    return f"{levels.pop():g}% CI" if len(levels) == 1 else "CI"


def _forest_rows(fits: list[tuple[pd.DataFrame, Result | None]], scales: list[Scale]) -> list[Row]:
    """Set out the effects by cause, with a categorical column's levels beneath its name."""
    codings = [
        [coding for coding in result.sample.layout.covariates if coding.levels] if result else []
        for _, result in fits
    ]
    places = {
        f"{coding.name}={level}": (coding.name, str(level))
        for of_fit in codings
        for coding in of_fit
        for level in coding.levels or ()
    }
    for name in (name for _, result in fits if result for name in result.sample.layout.names):
        places.pop(name, None)  # a column may be called as another's reference level is
    has_causes = any("cause" in table for table, _ in fits)
    blocks: dict[str, dict[str, dict[str | None, list[Entry]]]] = {}
    for at, ((table, result), scale) in enumerate(zip(fits, scales, strict=True)):
        first = {c.terms[0]: str((c.levels or ())[0]) for c in codings[at] if c.terms}
        # A model of one cause does not name it in its table.
        is_named = has_causes and result is not None and result.sample.outcome.has_causes
        fitted = cause_name(result.causes[0]) if result and is_named else ""
        for term, row in zip(_terms(table), table.to_dict("records"), strict=True):
            column, level = places.get(term, (term, None))
            block = blocks.setdefault(cause_name(row["cause"]) if "cause" in row else fitted, {})
            levels = block.setdefault(column, {})
            if term in first:
                levels = block[column] = {first[term]: [], **levels}
                levels[first[term]].append(Entry(at, scale.null or 0, status="Reference"))
            levels.setdefault(level, []).append(_entry(at, row, scale))
    rows = []
    for cause, block in sorted(blocks.items(), key=lambda item: bool(item[0])):
        rows += [Row(cause, is_cause=True)] if cause else []
        for column, levels in block.items():
            rows.append(Row(column, bool(cause), levels.pop(None, [])))
            for level, entries in levels.items():
                if all(entry.status == "Reference" for entry in entries):  # one mark for all fits
                    entries = [Entry(None, entries[0].estimate, status="Reference")]
                rows.append(Row(str(level), bool(cause) + 1, entries, is_level=True))
    return rows


def _relabel(rows: list[Row], labels: Mapping[Any, str] | None) -> list[Row]:
    """Put the user's names in place of ours."""
    if labels is not None and not isinstance(labels, Mapping):
        raise ValueError("`labels` must be a dict, such as {'age': 'Age, per year'}.")
    names = {str(old): str(new) for old, new in (labels or {}).items()}
    found = list(dict.fromkeys(row.label for row in rows))
    if unknown := [name for name in names if name not in found]:
        raise ValueError(
            f"`labels` renames {listing(unknown)}, which the plot does not show. Choose among "
            f"{listing(found, 30)}."
        )
    return [replace(row, label=names.get(row.label, row.label)) for row in rows]


def _terms(table: pd.DataFrame) -> list[str]:
    """Name the rows, apart from their cause. A lone row or group still needs a name."""
    names = row_names(table.drop(columns="cause", errors="ignore"))
    if any(names) or not (key := next((k for k in ("group", "row", "time") if k in table), None)):
        return names
    return [part_name(key, value, table.attrs) for value in table[key]]


def _entry(fit: int, row: dict[str, Any], scale: Scale) -> Entry:
    estimate, chosen = row[scale.column], row.get("chosen")
    if estimate == row["lower"] == row["upper"] == scale.null:  # a contrast of a row with itself
        return Entry(fit, estimate, status="Reference")
    if chosen is not None:
        estimate = np.exp(chosen) if scale.is_log else chosen
    return Entry(fit, estimate, row["lower"], row["upper"], "Left out" if chosen == 0 else "")


@dataclass(frozen=True, eq=False)
class TextLayout:
    """Labels on the left and numbers on the right. Widths are in points, and places in lines."""

    rows: list[Row]
    labels: list[str]
    header: str
    numbers: list[str]
    edges: Array  # of the rows, downward from the header
    em: float  # the font's size
    left: float
    right: float

    @classmethod
    def of(cls, rows: list[Row], scale: Scale, header: str, label_width: float) -> Self:
        """Format the numbers, wrap the labels, and measure both."""
        em = 0.9 * points("medium")
        labels = [_label(row, label_width, em) for row in rows]
        numbers = [_numbers(entry, scale) for row in rows for entry in row.entries]
        right = max(width_of(text, em) for text in numbers)
        header = wrap(header, max(right, 14 * em), em, "bold")
        right = max(right, width_of(header, em, "bold"))
        pairs = list(zip(labels, rows, strict=True))
        left = max(width_of(label, em, row.weight) for label, row in pairs)
        lines = [max(len(row.entries), label.count("\n") + 1) + _GAP for label, row in pairs]
        return cls(rows, labels, header, numbers, np.cumsum([0, *lines]), em, left + em, right + em)

    @property
    def top(self) -> float:
        """Give the header's upper edge."""
        return -self.header.count("\n") - 1 - _GAP

    @property
    def height(self) -> float:
        """Give the height in points."""
        return (self.edges[-1] - self.top) * _LINE * self.em

    @property
    def centres(self) -> Array:
        """Give each row's middle."""
        return (self.edges[:-1] + self.edges[1:]) / 2

    @property
    def places(self) -> list[float]:
        """Give each entry's vertical position, in lines."""
        return [
            centre + at - (len(row.entries) - 1) / 2
            for row, centre in zip(self.rows, self.centres, strict=True)
            for at in range(len(row.entries))
        ]

    def within(self, width: float, height: float, n_named: int) -> Self:
        """Fit into the user's axes, above an axis and a legend. Gaps close before text shrinks."""
        tallest = np.diff(self.edges).max()
        has_stacks = any(len(row.entries) > 1 for row in self.rows)
        needed = self.height * (1 if has_stacks else 1 - _GAP / tallest)
        spare = 0.85 * height - 40 - 12 * n_named
        factor = max(min(1, 0.55 * width / (self.left + self.right), spare / needed), 0.2)
        left = min(1.15 * factor, 1) * self.left  # small letters are rounded up to whole pixels
        return replace(self, em=factor * self.em, left=left, right=factor * self.right)


def _label(row: Row, width: float, em: float) -> str:
    lines = wrap(row.label, width - row.indent * em, em, row.weight).split("\n")
    return "\n".join("   " * row.indent + line for line in lines)


def _numbers(entry: Entry, scale: Scale) -> str:
    """Write an estimate and its limits, with enough decimals to tell the limits apart."""
    if entry.status == "Reference" or np.isnan(entry.estimate):
        return entry.status or "Not estimated"
    width = entry.upper - entry.lower
    size = width if 0 < width < np.inf else abs(entry.estimate) or 1
    decimals = int(np.clip(np.ceil(-np.log10(size / (2 if scale.is_log else 10))), 2, 10))
    estimate, lower, upper = (
        _number(value, decimals, scale) for value in (entry.estimate, entry.lower, entry.upper)
    )
    limits = "no interval" if np.isnan([entry.lower, entry.upper]).any() else f"{lower} to {upper}"
    return f"{entry.status or estimate} ({limits})"


def _number(value: float, decimals: int, scale: Scale) -> str:
    if scale.is_log and 0 <= value < np.inf and not 0.001 <= value <= 1000:
        return ">1000" if value > 1 else "<0.001"
    decimals = max(decimals, 3) if scale.is_log and value < 0.01 else decimals
    return f"{value:.{decimals}f}".replace("inf", "\N{INFINITY}").replace("-", "\N{MINUS SIGN}")


def _draw_text(ax: "Axes", layout: TextLayout) -> None:
    """Name the rows flush left, write the numbers on the right, and shade every second term."""
    edges, em = layout.edges, layout.em
    ax.set_ylim(edges[-1], layout.top)
    ax.spines[["left", "top", "right"]].set_visible(False)
    ax.tick_params(axis="y", length=0, pad=layout.left)
    labels = list(map(literal, layout.labels))
    ax.set_yticks(layout.centres, labels, ha="left", va="center", fontsize=em, usetex=False)
    is_shaded = False
    for at, (row, tick) in enumerate(zip(layout.rows, ax.get_yticklabels(), strict=True)):
        tick.set_fontweight(row.weight)
        is_shaded = not row.is_cause and (is_shaded if row.is_level else not is_shaded)
        if is_shaded:
            ax.axhspan(*edges[at : at + 2], color="grey", alpha=0.09, linewidth=0, zorder=0)
    style = {"xycoords": ax.get_yaxis_transform(), "textcoords": "offset points", **PLAIN}
    style |= {"xytext": (em, 0), "fontsize": em, "va": "center"}
    ax.annotate(layout.header, (1, layout.top / 2), weight="bold", **style)
    for text, place in zip(layout.numbers, layout.places, strict=True):
        ax.annotate(text, (1, place), **style)


def _draw_entries(
    ax: "Axes", table: pd.DataFrame, scale: Scale, count: int, em: float
) -> list[Any]:
    """Draw each fit's marks and bars, and return the marks."""
    low, high = ax.set_xlim(axis_limits(table, scale))
    handles, style = [], dict[str, Any](linestyle="none", markersize=0.55 * em)
    style |= {"clip_on": False, "in_layout": False}  # the arrows sit on the edge
    for at, colour in enumerate(next_colours(ax, count)):
        rows, marker = table[table["fit"] == at], MARKERS[at % len(MARKERS)]
        style["color"], inside = colour, rows["estimate"].between(low, high)
        lower, upper = (rows[name].clip(low, high) for name in ("lower", "upper"))
        ax.hlines(rows["y"], lower, upper, colour, linewidth=1.3)
        full, empty = rows[inside & (rows["status"] == "")], rows[inside & (rows["status"] != "")]
        handles += ax.plot(full["estimate"], full["y"], marker=marker, **style)
        ax.plot(empty["estimate"], empty["y"], marker=marker, mfc="white", **style)
        values = rows[["estimate", "lower", "upper"]]
        for end, beyond, arrow in [(low, values < low, "<"), (high, values > high, ">")]:
            if len(y := rows["y"][beyond.any(axis=1)]):
                ax.plot(np.full(len(y), end), y, marker=arrow, **style)
    shared = table[table["fit"].isna()]
    style["color"] = "grey"
    ax.plot(shared["estimate"], shared["y"], marker="o", mfc="white", **style)
    return handles


def _value_axis(ax: "Axes", scale: Scale, width: float) -> None:
    """Label the axis, with no more ticks than fit."""
    size = ax.xaxis.label.get_fontsize()
    example = "0.25" if scale.is_log else f"{-np.ptp(ax.get_xlim()) / 8:.2g}"
    most = width / (width_of(example, "medium") + 4)
    if not scale.is_log:
        ax.locator_params(axis="x", nbins=int(np.clip(most - 1, 1, 6)))
    effect_axis(ax, "x", scale, most)
    ax.set_xlabel(wrap(scale.name, max(width + 3 * points(size), 9 * points(size)), size), **PLAIN)
