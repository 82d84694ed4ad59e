"""Curves with their intervals and bands."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._checks import listing
from ._axes import PLAIN, axes_or_new, cause_name, new_axes, plain_legend

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_AXIS_LABELS = {
    "survival": "Survival probability",
    "cumulative_hazard": "Cumulative hazard",
    "incidence": "Cumulative incidence",
    "entry": "Chance to have entered",
    "cumulative_residual": "Cumulative residual",
    "cumulative_effect": "Cumulative effect",
    "effect": "Effect on the hazard",
    "distance_from_constant": "Distance from a constant effect",
}
_LINE_STYLES = ("-", "--", ":", "-.")
_SHADINGS = (("band_lower", "band_upper", 0.13), ("lower", "upper", 0.22))


def plot_curves(
    curves: pd.DataFrame, *, ax: "Axes | None" = None, row_labels: Sequence[str] | None = None
) -> "Axes":
    """Draw step curves, with pointwise intervals in a darker shade and bands in a lighter one.

    Parameters
    ----------
    curves : pandas.DataFrame
        The result of `predict_curves` or some of its rows, or the ``curves`` of a test.
    ax : matplotlib.axes.Axes, optional
        Where to draw. The default is a new figure.
    row_labels : sequence of str, optional
        A name for each row of the X that the curves were predicted for.

    Returns
    -------
    matplotlib.axes.Axes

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
    if not isinstance(curves, pd.DataFrame) or not {"time", "estimate"} <= set(curves.columns):
        raise ValueError(
            "`curves` must be a DataFrame with the columns 'time' and 'estimate'. Pass the result "
            "of predict_curves, or the `curves` of a test."
        )
    if key := next((key for key in ("group", "term") if key in curves), None):
        row, labels = pd.factorize(curves[key])
        curves = curves.assign(row=row)
        row_labels = list(labels) if row_labels is None else row_labels
    keyed = curves.assign(**{key: 0 for key in ("row", "cause") if key not in curves})
    rows, causes = list(keyed["row"].unique()), list(keyed["cause"].unique())
    if row_labels is not None and max(rows, default=0) >= len(row_labels):
        raise ValueError(
            f"`row_labels` has {len(row_labels)} names, but the curves are for rows "
            f"{listing(rows)}. Give one name for each row of X."
        )
    ax = axes_or_new(ax)

    lines, names = [], []
    colours: dict[Any, Any] = {}
    for (row, cause), curve in keyed.sort_values("time").groupby(["row", "cause"]):
        # Colour tells causes apart if there are several, and otherwise rows.
        hue, dashes = (cause, rows.index(row)) if len(causes) > 1 else (row, 0)
        style = _LINE_STYLES[dashes % len(_LINE_STYLES)]
        line = _draw(ax, curve, colours.get(hue), style, curves.attrs.get("kind") != "effect")
        colours[hue] = line.get_color()
        parts = [cause_name(cause)] if "cause" in curves else []
        if row_labels is not None or len(rows) > 1:
            parts.append(f"row {row}" if row_labels is None else str(row_labels[row]))
        if parts:
            lines.append(line)
            names.append(", ".join(parts))
            line.set_label(names[-1])

    along = curves.attrs.get("along", "time")
    ax.set_xlabel("Time" if along == "time" else along, **PLAIN)
    ax.set_ylabel(_AXIS_LABELS.get(curves.attrs.get("kind", ""), "Estimate"))
    if lines:
        plain_legend(ax, lines, names)
    return ax


def plot_effects(curves: pd.DataFrame, *, axes: "Sequence[Axes] | None" = None) -> "list[Axes]":
    """Draw each term of an additive model in its own panel, since their units differ.

    Parameters
    ----------
    curves : pandas.DataFrame
        The result of `AdditiveHazards.cumulative_effects` or `smoothed_effects`, or the ``curves``
        of its `varying_effect_test`.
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
    panels = new_axes(len(terms)) if axes is None else list(np.ravel(np.array(axes)))
    if len(panels) != len(terms):
        raise ValueError(f"`axes` has {len(panels)} panels. Give one for each of {listing(terms)}.")
    for ax, term in zip(panels, terms, strict=True):
        ax.axhline(0, color="grey", linewidth=0.8)
        plot_curves(curves[curves["term"] == term].drop(columns="term"), ax=ax)
        ax.set_title(str(term), **PLAIN)
    return panels


def _draw(ax: "Axes", curve: pd.DataFrame, colour: Any, style: str, in_steps: bool) -> Any:
    joins = "steps-post" if in_steps else "default"
    (line,) = ax.plot(
        curve["time"], curve["estimate"], drawstyle=joins, color=colour, linestyle=style
    )
    for lower, upper, opacity in _SHADINGS:
        if lower in curve and upper in curve:
            limits = (curve["time"], curve[lower], curve[upper])
            ax.fill_between(
                *limits,
                step="post" if in_steps else None,
                color=line.get_color(),
                alpha=opacity,
                linewidth=0,
            )
    return line
