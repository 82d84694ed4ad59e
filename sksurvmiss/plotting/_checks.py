"""Plots that check a fit: its weights, residuals, imputations and calibration."""

from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._checks import listing
from .._meta import unwrap
from .._types import Array, Columns
from ..core._result import result_of
from ..inputs._frame import columns_in_order
from ..inputs._layout import named
from ..inputs._vectors import as_series, holds_numbers, read_numbers
from ._axes import canvas, cause_name, label_axes, label_levels, literal, plain_legend
from ._series import PALETTE, draw_line, draw_points, next_colours, row_names

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_POINTS = 5000
_MOST_BARS, _MOST_COLUMNS = 8, 20
_MEASURED, _IMPUTED = PALETTE[:2]
_RISKS = ["predicted", "estimate", "lower", "upper"]


def plot_weights(model: Any, *, ax: "Axes | None" = None) -> "Axes":
    """Draw the distribution of a fit's inverse probability weights, with their effective number.

    Parameters
    ----------
    model : estimator, Pipeline or search
        Fitted by a correction or a method that weights, such as "ipw". Under imputation, the
        weights are those of the first completed data set.
    ax : matplotlib.axes.Axes, optional
        Where to draw. The default is a new figure.

    Returns
    -------
    matplotlib.axes.Axes
    """
    if not hasattr(final := unwrap(model)[1], "inverse_weights"):
        raise ValueError(f"{type(final).__name__} has no inverse probability weights to draw.")
    table = final.inverse_weights()
    table = table[table["imputation"] == 0] if "imputation" in table else table
    edges = np.linspace(min(table["weight"].min(), 1) * 0.98, table["weight"].max() * 1.02, 41)
    handles, names = [], []
    with canvas(ax) as (ax,):
        for group, weight in table.groupby("group", sort=False)["weight"]:
            (colour,), heights = next_colours(ax, 1), np.histogram(weight, edges)[0]
            handles.append(ax.stairs(heights, edges, fill=True, alpha=0.55, color=colour))
            # A single large weight makes too low a bar to see.
            largest = weight.nlargest(10)
            ax.plot(largest, np.zeros(len(largest)), "|", markersize=14, color=colour)
            effective = weight.sum() ** 2 / (weight @ weight)
            name = str(group).replace("_", "-")
            names.append(f"{name}: {len(weight):,}, worth {effective:,.0f}")
        label_axes(ax, "Weight", "Count")
        plain_legend(ax, handles, names)
    return ax


def plot_balance(model: Any, *, ax: "Axes | None" = None) -> "Axes":
    """Draw each confounder's standardised difference, before and after weighting for treatment.

    The dotted lines are at 0.1, under which a difference is usually taken as small.

    Parameters
    ----------
    model : estimator, Pipeline, search or pandas.DataFrame
        A fitted model with `TreatmentWeighting` in it, or the table of its `balance`.
    ax : matplotlib.axes.Axes, optional
        Where to draw. The default is a new figure.

    Returns
    -------
    matplotlib.axes.Axes
    """
    table = model
    if not isinstance(model, pd.DataFrame) and hasattr(final := unwrap(model)[1], "balance"):
        table = final.balance()
    if not (isinstance(table, pd.DataFrame) and {"before", "after"} <= set(table)):
        raise ValueError("Give a model with TreatmentWeighting in it, or its `balance()`.")
    row, terms = pd.factorize(table.index.get_level_values(-1))
    with canvas(ax, panel=(6.4, max(3, 1.2 + 0.28 * len(terms)))) as (ax,):
        for position, style in {-0.1: ":", 0: "-", 0.1: ":"}.items():
            ax.axvline(position, color="0.6", linewidth=1, linestyle=style)
        before, after = next_colours(ax, 2)
        handles = ax.plot(table["before"], row, "o", color=before, markerfacecolor="none")
        handles += ax.plot(table["after"], row, "o", color=after)
        ax.set_yticks(range(len(terms)), [literal(str(term)) for term in terms])
        ax.set_ylim(len(terms) - 0.5, -0.5)
        label_axes(ax, "Standardised difference")
        plain_legend(ax, handles, ["before weighting", "after weighting"])
    return ax


def plot_residuals(
    residuals: pd.DataFrame, *, against: Any = None, ax: "Axes | None" = None
) -> "Axes":
    """Draw residuals with their weighted local mean, which is flat if the model fits.

    Parameters
    ----------
    residuals : pandas.DataFrame
        The rows for one cause and one term of a Cox model's `residuals`.
    against : array-like, optional
        A value for each row of the X of `fit`, such as a covariate. Martingale residuals need it.
        The default for Schoenfeld's is time.
    ax : matplotlib.axes.Axes, optional
        Where to draw. The default is a new figure.

    Returns
    -------
    matplotlib.axes.Axes
    """
    if not isinstance(residuals, pd.DataFrame) or "residual" not in residuals or not len(residuals):
        raise ValueError("`residuals` must be some rows of a Cox model's `residuals()`.")
    keys = [key for key in ("cause", "term") if key in residuals]
    for key in keys:
        if len(found := residuals[key].unique()) > 1:
            raise ValueError(
                f"`residuals` has more than one {key}: {listing(found)}. Draw one at a time, as in "
                f"residuals[residuals[{key!r}] == {listing(found[:1])}]."
            )
    x, levels = _positions(residuals, against)
    y, weight = residuals["residual"].to_numpy(), residuals["weight"].to_numpy()
    shown = slice(None, None, -(-len(x) // _MOST_POINTS))
    size = 10 * np.minimum(np.abs(weight) / np.abs(weight).mean(), 8)
    name = "Time" if against is None else getattr(against, "name", None) or "Covariate"
    kind = residuals.attrs.get("kind", "").replace("_s", " S").capitalize().replace("sch", "Sch")
    parts = [(cause_name if key == "cause" else str)(residuals[key].iloc[0]) for key in keys]
    with canvas(ax) as (ax,):
        ax.scatter(x[shown], y[shown], s=size[shown], alpha=0.3, linewidths=0, color="grey")
        ax.axhline(np.average(y, weights=weight), color="black", linewidth=0.8, linestyle="--")
        ax.plot(*_local_means(x, y, weight), "o-", markersize=4, color=next_colours(ax, 1)[0])
        if levels:
            label_levels(ax, levels)
        label_axes(ax, str(name), f"{kind} residual".strip(), ", ".join(parts))
    return ax


def _positions(residuals: pd.DataFrame, against: Any) -> tuple[Array, list[str]]:
    """Return where each residual goes, and the levels if those places stand for categories."""
    if against is None:
        if "term" not in residuals:
            raise ValueError(
                "Martingale residuals always fall with time. Pass a covariate or the risk score as "
                "`against`."
            )
        return residuals["time"].to_numpy(), []
    values, rows = as_series(against, "against"), residuals["row"].to_numpy()
    if len(values) <= rows.max():
        raise ValueError(
            f"`against` has {len(values)} values. Give one for each row of X in `fit`."
        )
    values = values.iloc[rows]
    if holds_numbers(values) or values.isna().any():
        return read_numbers(values, "against", signed=True), []
    categories = pd.Categorical(values)
    return categories.codes * 1.0, [str(level) for level in categories.categories]


def _local_means(x: Array, y: Array, weight: Array) -> tuple[Array, Array]:
    """Return the weighted means of x and of y, in up to 12 bins of x that have equal weight."""
    levels = np.linspace(0, 1, int(np.clip(np.sqrt(len(x)) / 2, 2, 12)) + 1)[1:-1]
    edges = np.quantile(x, levels, weights=np.abs(weight), method="inverted_cdf")
    group = np.unique(np.searchsorted(edges, x), return_inverse=True)[1]
    centre = np.bincount(group, np.abs(weight) * x) / np.bincount(group, np.abs(weight))
    return centre, np.bincount(group, weight * y) / np.bincount(group, weight)


def plot_imputations(model: Any, columns: Columns | None = None, *, axes: Any = None) -> Array:
    """Draw each column's imputed values beside its measured ones, and the chains' traces.

    The two distributions may differ, if values are missing more often for some kinds of subject.
    Ask whether the difference is plausible. The traces should overlap, and show no trend beyond
    the grey sweeps, which were discarded.

    Parameters
    ----------
    model : MultipleImputation, or a Pipeline or search that ends in one
        Fitted.
    columns : columns, optional
        The default is all that were imputed, if there are at most 20.
    axes : array of matplotlib.axes.Axes of shape (n_columns, 2), optional
        Where to draw. The default is a new figure.

    Returns
    -------
    numpy.ndarray of matplotlib.axes.Axes, of shape (n_columns, 2)
    """
    if (imputations := result_of(model).imputations) is None or not imputations.cells:
        raise ValueError("`model` imputed nothing. Pass a MultipleImputation fitted to X with NaN.")
    frame, cells = named(imputations.table.frame), imputations.cells
    chosen = tuple(cells) if columns is None else columns_in_order(frame, columns, "columns")
    if not 0 < len(chosen) <= _MOST_COLUMNS or not set(chosen) <= set(cells):
        raise ValueError(
            f"Give `columns` from 1 to {_MOST_COLUMNS} of those that were imputed: "
            f"{listing(frame.columns[list(cells)], 10)}."
        )
    if axes is not None and np.size(axes) != 2 * len(chosen):
        raise ValueError(f"`axes` must have shape ({len(chosen)}, 2); got {np.shape(axes)}.")
    with canvas(axes, 2 * len(chosen), 2, (4.0, 2.1)) as panels:
        grid, kept = np.reshape(np.array(panels), (-1, 2)), imputations.outcome.weight > 0
        for at, (left, right) in zip(chosen, grid, strict=True):
            column, (rows, donors) = frame.iloc[:, at], cells[at]
            measured, imputed = column[kept].dropna(), column.take(donors.ravel())
            handles = _draw_shares(left, measured, imputed, len(donors))
            label_axes(left, title=f"{column.name}: {len(rows):,} imputed")
            traces = [chain[at] for chain in imputations.traces if at in chain]
            for trace, colour in zip(traces, next_colours(right, len(traces)), strict=True):
                right.plot(np.arange(len(trace)) + 1, trace, linewidth=0.8, color=colour)
            if traces:
                n_kept = len(range(0, imputations.count, len(traces))) * imputations.n_iter
                right.axvspan(0, len(traces[0]) - n_kept, color="grey", alpha=0.15, linewidth=0)
            last = pd.Categorical(measured).remove_unused_categories().categories[-1]
            what = "Mean" if holds_numbers(column) else f"Share of {last}"
            label_axes(right, title=f"{what}, as imputed by each chain")
        grid[-1, 1].set_xlabel("Sweep")
        plain_legend(grid[-1, 0], handles, ["measured", "imputed"])
    return grid


def _draw_shares(ax: "Axes", measured: pd.Series, imputed: pd.Series, count: int) -> list[Any]:
    """Draw shares by level, or for a number with many values the cumulative shares."""
    if holds_numbers(measured) and measured.nunique() > _MOST_BARS:
        levels = np.linspace(0, 1, 201)
        for draw in imputed.to_numpy(dtype=float).reshape(count, -1)[:20]:
            (line,) = ax.plot(np.quantile(draw, levels), levels, color=_IMPUTED, lw=0.7, alpha=0.5)
        ax.set_ylabel("Share at or below")
        return [*ax.plot(np.quantile(measured.astype(float), levels), levels, _MEASURED), line]
    values = pd.Categorical(measured).remove_unused_categories().categories
    place, bars = np.arange(len(values)), []
    for column, shift, colour in [(measured, -0.2, _MEASURED), (imputed, 0.2, _IMPUTED)]:
        share = np.bincount(values.get_indexer(column), minlength=len(values)) / len(column)
        bars.append(ax.bar(place + shift, share, 0.4, color=colour))
    label_levels(ax, [f"{value:g}" if isinstance(value, float) else str(value) for value in values])
    ax.set_ylabel("Share")
    return bars


def plot_calibration(table: pd.DataFrame, *, ax: "Axes | None" = None) -> "Axes":
    """Draw each group's observed risk, with its interval, against its mean predicted risk.

    Points above the dashed diagonal are groups whose risk the model understates. A table from
    ``smooth=True`` is drawn as a curve.

    Parameters
    ----------
    table : pandas.DataFrame
        The result of `sksurvmiss.metrics.calibration`, or some of its rows.
    ax : matplotlib.axes.Axes, optional
        Where to draw all the causes. The default is a new figure, with a panel for each.

    Returns
    -------
    matplotlib.axes.Axes
        Of several panels the first. Its ``figure.axes`` has them all.
    """
    if not isinstance(table, pd.DataFrame) or not {"time", *_RISKS} <= set(table) or table.empty:
        raise ValueError(
            "`table` must be the result of sksurvmiss.metrics.calibration, or some of its rows."
        )
    names = row_names(table.drop(columns="group", errors="ignore"))
    series = dict(list(table.assign(x=table["predicted"], name=names).groupby("name", sort=False)))
    parts = [series] if ax else [{name: rows} for name, rows in series.items()]
    is_grouped = "group" in table or "n" in table
    when = f" by time {table['time'].iloc[0]:g}" if table["time"].nunique() == 1 else ""
    with canvas(ax, len(parts), 3, (4.2, 4.1) if len(parts) == 1 else (3.4, 3.4)) as panels:
        for panel, part in zip(panels, parts, strict=True):
            top = 1.05 * max(rows[_RISKS].max(axis=None) for rows in part.values())
            panel.plot([0, top], [0, top], "--", color="grey", linewidth=0.8)
            # Its ends bound both axes alike, and still let a second table widen them.
            panel.margins(0)
            coloured = enumerate(zip(part.values(), next_colours(panel, len(part)), strict=True))
            draw = draw_points if is_grouped else partial(draw_line, in_steps=False, intervals=True)
            marks = [draw(panel, rows, colour, at) for at, (rows, colour) in coloured]
            for mark in marks:
                mark.set(clip_on=False, in_layout=False)  # a risk of 0 is on the edge
            panel.locator_params(nbins=6, steps=[1, 2, 5, 10])
            title = next(iter(part)) if len(part) == 1 else ""
            label_axes(panel, f"Predicted risk{when}", "Observed risk", title)
            if len(part) > 1:
                plain_legend(panel, marks, list(part))
    return panels[0]
