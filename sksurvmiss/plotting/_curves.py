"""Curves with their intervals and bands, and the numbers at risk beneath them."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._checks import check_option, listing
from .._types import Array
from ._axes import (
    PLAIN,
    canvas,
    cause_name,
    depth,
    inner_width,
    label_axes,
    name_artist,
    plain_legend,
    points,
    room,
    stack,
    width_of,
    wrap,
)
from ._series import (
    PALETTE,
    Scale,
    are_crowded,
    dodges,
    draw_line,
    draw_points,
    drawable,
    next_colours,
    part_name,
    scale_of,
    set_effect_range,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SMOOTH = ("effect", "hazard", "restricted_mean", "time_lost")  # the kinds without steps
# The value of each kind of curve at the start of follow-up.
_ORIGINS = {"survival": 1.0} | dict.fromkeys(
    ("incidence", "cumulative_hazard", "restricted_mean", "time_lost"), 0.0
)
_FEW_TIMES, _MOST_GROUPS = 12, 10
_COUNT_COLUMNS = ["group", "time", "at_risk"]
_LINE_HEIGHT = 1.35  # in font sizes


@dataclass(frozen=True)
class _Style:
    kind: str | None
    scale: Scale
    joined: bool
    intervals: str | bool
    by_cause: bool  # whether colour tells causes apart, and not rows


def plot_curves(
    curves: pd.DataFrame,
    *,
    ax: "Axes | None" = None,
    row_labels: Sequence[str] | None = None,
    at_risk: pd.DataFrame | bool | None = None,
    intervals: str | bool = True,
    joined: bool | None = None,
) -> "Axes":
    """Draw curves with their intervals and any bands, and the numbers at risk beneath.

    Parameters
    ----------
    curves : pandas.DataFrame
        The result of `predict_curves`, `standardize` or an estimator's `curves`, or some of its
        rows; or the ``curves`` of a test.
    ax : matplotlib.axes.Axes, optional
        Where to draw all the curves. The default is a new figure, in which each cause has a panel
        if there are several groups too, or if their ribbons would hide one another.
    row_labels : sequence of str, optional
        A name for each row of the X that the curves were predicted for, or for each group, in
        the order that they first had. Name either all of them, or just those that you kept.
    at_risk : bool or pandas.DataFrame, optional
        The default shows the numbers that the curves hold, if there is room. A table with the
        columns ``group``, ``time`` and ``at_risk`` gives others. Times too close to print are
        thinned.
    intervals : bool or {"ribbons", "lines"}, default=True
        True draws ribbons, or thin lines where three ribbons would overlap. A band is a paler
        ribbon, or dotted lines. False draws neither.
    joined : bool, optional
        Whether to draw curves, or points with bars. The default is points for at most 12 times,
        since such a table does not say what happens between them.

    Returns
    -------
    matplotlib.axes.Axes
        Of several panels the lowest, which has the time axis. Its ``figure.axes`` has them all.

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> from sksurvmiss import CauseSpecificCox, predict_curves
    >>> from sksurvmiss.datasets import make_clustered_causes
    >>> from sksurvmiss.plotting import plot_curves
    >>> X, y, _ = make_clustered_causes(50, random_state=0)
    >>> curves = predict_curves(CauseSpecificCox().fit(X, y), X[:1], kind="incidence")
    >>> plot_curves(curves, ax=Figure().subplots()).get_ylabel()
    'Cumulative incidence'
    """
    is_table = isinstance(curves, pd.DataFrame) and {"time", "estimate"} <= set(curves)
    if not is_table or not len(curves):
        raise ValueError(
            "`curves` must be a DataFrame with rows of 'time' and 'estimate'. Pass the result "
            "of predict_curves, or the `curves` of a test."
        )
    check_option("intervals", intervals, (True, False, "ribbons", "lines"))
    check_option("joined", joined, (None, True, False))
    joined = _is_dense(curves) if joined is None else joined
    table, groups, names = _name_rows(curves, row_labels)
    table = _from_start(table) if joined else table
    table = table.assign(x=table["time"]).sort_values("time", kind="stable")
    table.attrs = curves.attrs
    counts = _read_counts(at_risk, table, list(groups.values()), is_few=not joined)
    parts = dict(list(table.groupby("cause", observed=True)))
    is_crowded = joined and bool(intervals) and are_crowded(_series(table))
    is_split = ax is None and len(parts) > 1 and (len(names) > 1 or is_crowded)
    by_cause = len(parts) > 1 and not is_split

    with stack(ax, len(parts) if is_split else 1) as panels:
        hues, last = list(parts if by_cause else names), panels[-1]
        colours = dict(zip(hues, next_colours(last, len(hues)), strict=True))
        style = _Style(curves.attrs.get("kind"), scale_of(curves), joined, intervals, by_cause)
        lines = {}
        for panel, cause in zip(panels, parts, strict=False):
            drawn = _draw_panel(panel, parts[cause] if is_split else table, style, colours, names)
            label_axes(panel, y=style.scale.name, title=cause_name(cause) if is_split else "")
            for (row, of_cause), line in drawn.items():
                named = cause_name(of_cause) if "cause" in curves and not is_split else ""
                name_artist(line, name := ", ".join(filter(None, [named, names[row]])))
                lines[row, of_cause if by_cause else None] = line, name
        along = curves.attrs.get("along", "time")
        label_axes(last, x="Time" if along == "time" else along)
        if not joined:
            if len(times := np.unique(table["time"])) == 1:
                last.update_datalim([(times[0] - 0.1, 0), (times[0] + 0.1, 0)], updatey=False)
                last.autoscale_view(scaley=False)
            _time_ticks(last, times)
        if counts is not None:
            counts = counts.rename(index={groups[row]: names[row] for row in groups})
            fits = _has_room(last, counts, len(lines)) if ax else len(counts) <= _MOST_GROUPS
            if fits or at_risk is not None:
                by_name = {} if by_cause else {names[row]: colours[row] for row in names}
                _draw_counts(last, counts, by_name)
        if ("cause" in curves and not is_split) or any(names.values()):
            plain_legend(last, *zip(*lines.values(), strict=True))
    return last


def plot_effects(curves: pd.DataFrame, *, axes: "Sequence[Axes] | None" = None) -> "list[Axes]":
    """Draw each term whose effect varies with time in its own panel, since their units differ.

    Parameters
    ----------
    curves : pandas.DataFrame
        The result of `AdditiveHazards.cumulative_effects` or `smoothed_effects`, or the ``curves``
        of its `varying_effect_test`; or that of `SplineHazards.hazard_ratios`.
    axes : sequence of matplotlib.axes.Axes, optional
        One for each term. The default is a new figure.

    Returns
    -------
    list of matplotlib.axes.Axes
    """
    if not isinstance(curves, pd.DataFrame) or "term" not in curves:
        raise ValueError(
            "`curves` must be a DataFrame with the column 'term'. Pass the result of "
            "cumulative_effects or smoothed_effects, or the `curves` of varying_effect_test."
        )
    terms = curves["term"].unique()
    if axes is not None and np.size(given := np.array(axes)) != len(terms):
        raise ValueError(f"`axes` has {given.size} panels. Give one for each of {listing(terms)}.")
    with canvas(axes, len(terms), 3, (3.6, 3.2) if len(terms) > 1 else None) as panels:
        for ax, term in zip(panels, terms, strict=True):
            ax.axhline(scale_of(curves).null or 0, color="grey", linewidth=0.8)
            label_axes(ax, title=str(term))
            plot_curves(curves[curves["term"] == term].drop(columns="term"), ax=ax)
    return panels


def _name_rows(
    curves: pd.DataFrame, row_labels: Sequence[str] | None
) -> tuple[pd.DataFrame, dict[int, str], dict[int, str]]:
    """Return the curves with columns `row` and `cause`, then each row's group, and its label."""
    groups = {}
    if key := next((key for key in ("group", "term") if key in curves), None):
        # Labels go by the whole table's order, whichever of its rows were kept.
        values = pd.Index(curves.attrs.get("groups", []))
        if not curves[key].isin(values).all():
            values = pd.Index(curves[key].unique())
        if row_labels is not None and len(row_labels) < len(values):
            values = values[values.isin(curves[key])]
        row = values.get_indexer(curves[key])
        groups = {at: part_name(key, values[at], curves.attrs) for at in np.unique(row).tolist()}
        curves = curves.assign(row=row)
    table = curves.assign(**{key: 0 for key in ("row", "cause") if key not in curves})
    rows = sorted(table["row"].unique())
    if row_labels is None:
        names = groups or {row: f"row {row}" for row in rows}
        is_nameless = len(rows) == 1 and groups.get(rows[0], "all") == "all"
        return table, groups, {rows[0]: ""} if is_nameless else names
    if max(rows) >= len(row_labels):
        raise ValueError(
            f"`row_labels` has {len(row_labels)} names, but the curves are for rows "
            f"{listing(rows)}. Give one name for each row of X."
        )
    return table, groups, {row: str(list(row_labels)[row]) for row in rows}


def _is_dense(curves: pd.DataFrame) -> bool:
    """Tell whether to join the points: there are many times, or one for each of a few subjects."""
    if curves["time"].nunique() > _FEW_TIMES:
        return True
    if not {"group", "at_risk"} <= set(curves):
        return False
    counts = curves.drop_duplicates(["group", "time"]).groupby("time")["at_risk"].sum()
    return len(counts) > 2 and bool((counts - counts.shift(-1, fill_value=0)).between(1, 2).all())


def _series(table: pd.DataFrame) -> list[pd.DataFrame]:
    return [curve for _, curve in table.groupby(["row", "cause"], observed=True)]


def _from_start(table: pd.DataFrame) -> pd.DataFrame:
    """Draw curves back to the start of follow-up, unless the table begins after they have moved.

    That is time 0, or with delayed entry the first time of the numbers at risk.
    """
    attrs, first = table.attrs, table["time"].min()
    if attrs.get("kind") not in _ORIGINS or attrs.get("compare") == "ratio":
        return table
    origin = 0.0 if attrs.get("compare") else _ORIGINS[attrs["kind"]]
    start = min(attrs["at_risk"]["time"]) if "at_risk" in attrs else 0.0
    series = _series(table.sort_values("time"))
    if start > first:
        return table
    if first - start > 0.02 * (table["time"].max() - start):
        for curve in series:
            jumps = np.abs(np.diff(curve["estimate"], prepend=origin))
            if jumps[0] > 2 * jumps[1:][jumps[1:] > 0][:3].max(initial=0):
                return table
    values = {name: origin for name in ("estimate", "lower", "upper") if name in table}
    values |= {name: np.nan for name in ("band_lower", "band_upper") if name in table}
    return pd.concat([*(curve[:1].assign(time=start, **values) for curve in series), table])


def _draw_panel(
    ax: "Axes", table: pd.DataFrame, style: _Style, colours: dict[Any, str], rows: Collection[int]
) -> dict[tuple[int, Any], Any]:
    """Draw curves on one axes, and return their lines by row and cause."""
    _value_axis(ax, table, style.scale, style.kind, joined=style.joined)
    ax.set_xmargin(0.02 if style.joined else 0.08)
    series = _series(table if style.scale.null is None else drawable(table, style.scale))
    intervals = "lines" if style.intervals is True and are_crowded(series) else style.intervals
    lines = {}
    for curve, shift in zip(series, dodges(table["time"], len(series)), strict=True):
        row, cause = curve["row"].iloc[0], curve["cause"].iloc[0]
        colour, index = colours[cause if style.by_cause else row], list(rows).index(row)
        if style.joined:
            # Dashes tell rows apart if colour is taken, or has run out.
            dashes = index if style.by_cause else index // len(PALETTE)
            in_steps = style.kind not in _SMOOTH and not table.attrs.get("is_smooth")
            line = draw_line(ax, curve, colour, dashes, in_steps=in_steps, intervals=intervals)
        else:
            shifted = curve.assign(x=curve["x"] + shift)
            line = draw_points(ax, shifted, colour, index, intervals=intervals)
        if style.kind in _ORIGINS:
            line.sticky_edges.y.append(0)
        lines[row, cause] = line
    return lines


def _value_axis(ax: "Axes", table: pd.DataFrame, scale: Scale, kind: Any, *, joined: bool) -> None:
    """Show the whole range of survival, unless the event is rare; and 0 for what rises from it."""
    if scale.null is not None:
        limits = table.reindex(columns=["lower", "upper", "band_lower", "band_upper"])
        if scale.is_log and joined:  # the first few events give enormous intervals
            limits = limits.where(table["time"] > table["time"].max() / 10, axis=0)
        widest = table.assign(lower=limits.min(axis=1), upper=limits.max(axis=1))
        set_effect_range(ax, widest, scale)
    elif kind in _ORIGINS:
        is_full = joined and kind == "survival" and table["estimate"].min() < 0.75
        ax.update_datalim([(0, _ORIGINS[kind]), (0, 0 if is_full else _ORIGINS[kind])], False)


def _read_counts(at_risk: Any, curves: pd.DataFrame, groups: list[str], *, is_few: bool) -> Any:
    """Return the numbers at risk, with a row for each group and a column for each time, or None."""
    if isinstance(at_risk, pd.DataFrame) and set(_COUNT_COLUMNS) <= set(at_risk) and len(at_risk):
        counts = _pivot(at_risk)
        return counts.loc[groups] if groups and set(groups) <= set(counts.index) else counts
    if at_risk is not None and not isinstance(at_risk, bool | np.bool_):
        raise ValueError(
            "`at_risk` must be True, False, or a DataFrame with rows of 'group', 'time' and "
            "'at_risk', such as KaplanMeier().fit(X, y).curves([0, 5, 10])."
        )
    counts = _stored_counts(curves, groups, is_few=is_few) if at_risk or at_risk is None else None
    if at_risk and counts is None:
        raise ValueError(
            "These curves hold no numbers at risk for their groups and times. Pass them as "
            "`at_risk`, such as KaplanMeier().fit(X, y).curves([0, 5, 10])."
        )
    return counts


def _stored_counts(curves: pd.DataFrame, groups: list[str], *, is_few: bool) -> Any:
    """Return the numbers at risk from the curves' column or attributes, or None if neither fits."""
    if is_few and set(_COUNT_COLUMNS) <= set(curves):
        return _pivot(curves)
    if "at_risk" not in curves.attrs:
        return None
    counts, shown = _pivot(pd.DataFrame(curves.attrs["at_risk"])), curves.dropna(subset="estimate")
    groups = groups or ["all"]
    inside = (counts.columns >= curves["time"].min()) & (counts.columns <= shown["time"].max())
    if not set(groups) <= set(counts.index) or inside.sum() < 2:
        return None
    counts = counts.loc[groups, inside]
    return counts if _agree(counts, curves) else None


def _agree(counts: pd.DataFrame, curves: pd.DataFrame) -> bool:
    """Tell whether `counts` match the column `at_risk`, as they do not if time was rescaled."""
    if not set(_COUNT_COLUMNS) <= set(curves):
        return True
    for group, curve in curves.sort_values("time").groupby("group", observed=True):
        stored, column = counts.loc[group].iloc[1:], curve["at_risk"].to_numpy()
        after = np.searchsorted(curve["time"], stored.index)
        around = np.append(column, 0)[[np.maximum(after - 1, 0), after]]
        slack = 2 + 0.05 * column.max()  # rows may enter between the curves' times
        if not stored.between(around.min(axis=0) - slack, around.max(axis=0) + slack).all():
            return False
    return True


def _pivot(table: pd.DataFrame) -> pd.DataFrame:
    table = table[_COUNT_COLUMNS].astype({"group": str}).drop_duplicates()  # causes repeat them
    if table.duplicated(["group", "time"]).any():
        raise ValueError(
            "The numbers at risk differ for the same group and time. Give each group its own name, "
            "or pass at_risk=False."
        )
    return table.pivot(index="group", columns="time", values="at_risk").loc[table["group"].unique()]


def _has_room(ax: "Axes", counts: pd.DataFrame, n_curves: int) -> bool:
    """Tell whether the table and a legend would leave most of the height to the curves."""
    is_long = _has_long_names(ax, counts)
    lines = sum(name.count("\n") + 1 + is_long for name in _wrapped_names(ax, counts))
    return (lines + 1 + n_curves // 2) * _LINE_HEIGHT * points("small") < 0.45 * room(ax)[1]


def _spaced(ax: "Axes", times: Array, width: float) -> Array:
    """Mark times whose texts of this width stay apart: every second or third, if evenly spread."""
    least, kept = (width + 5) * np.ptp(ax.get_xlim()) / inner_width(ax), times[:1].tolist()
    for time in times[1:]:
        if time - kept[-1] >= least:
            kept.append(time)
    return np.isin(times, kept)


def _time_ticks(ax: "Axes", times: Array, width: float = 0) -> Array:
    """Put ticks at those of the times whose labels fit, and return a mask of them."""
    kept = _spaced(ax, times, max(width, *(width_of(f"{time:g}", "medium") for time in times)))
    ax.set_xticks(times[kept])
    ax.xaxis.set_major_formatter("{x:g}")
    return kept


def _draw_counts(ax: "Axes", counts: pd.DataFrame, colours: Mapping[str, str]) -> None:
    """Write the counts beneath their times, and each group's name in its colour."""
    em, times = points("small"), counts.columns.to_numpy(dtype=float)
    cells = counts.map(lambda count: "" if pd.isna(count) else f"{count:,.0f}").to_numpy()
    width = width_of(max(cells.ravel(), key=len), em)
    ax.update_datalim(np.column_stack([times, times]), updatey=False)
    ax.autoscale_view(scaley=False)
    # A count or two in one half of the axis would leave too few ticks.
    is_sparse = np.ptp(times) < 0.5 * np.ptp(ax.get_xlim()) and len(times) < 3
    kept = _spaced(ax, times, width) if is_sparse else _time_ticks(ax, times, width)
    style = {"textcoords": "offset points", "va": "top", "fontsize": em, **PLAIN}
    names, is_long = _wrapped_names(ax, counts), _has_long_names(ax, counts)
    along = ax.get_xaxis_transform()
    left, y = -width / 2, -depth(ax) - em / 2
    if not is_long:
        left = left - em - max(width_of(name, em) for name in names)
    ax.annotate("Number at risk", (0, 0), (left, y), "axes fraction", weight="bold", **style)
    for group, name, row in zip(counts.index, names, cells, strict=True):
        y -= _LINE_HEIGHT * em
        ax.annotate(name, (0, 0), (left, y), "axes fraction", color=colours.get(group), **style)
        y -= _LINE_HEIGHT * em * (name.count("\n") + is_long)
        for time, cell in zip(times[kept], row[kept], strict=True):
            # Clipped, so that a count goes if the user narrows the time axis.
            ax.annotate(cell, (time, 0), (0, y), along, ha="center", annotation_clip=True, **style)


def _wrapped_names(ax: "Axes", counts: pd.DataFrame) -> list[str]:
    return [wrap(name, inner_width(ax), "small") for name in counts.index]


def _has_long_names(ax: "Axes", counts: pd.DataFrame) -> bool:
    """Tell whether the names need lines of their own, since the margin is too narrow."""
    margin = max(room(ax)[0] - inner_width(ax) - 35, 0.17 * room(ax)[0])
    return max(width_of(name, "small") for name in counts.index) > margin
