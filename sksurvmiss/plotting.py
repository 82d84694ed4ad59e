"""Plots. They need matplotlib, which is imported only when one is drawn."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import pandas as pd

from ._checks import listing

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = ["plot_curves"]

_AXIS_LABELS = {
    "survival": "Survival probability",
    "cumulative_hazard": "Cumulative hazard",
    "incidence": "Cumulative incidence",
    "cumulative_residual": "Cumulative residual",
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
    keyed = curves.assign(**{key: 0 for key in ("row", "cause") if key not in curves})
    rows, causes = list(keyed["row"].unique()), list(keyed["cause"].unique())
    if row_labels is not None and max(rows, default=0) >= len(row_labels):
        raise ValueError(
            f"`row_labels` has {len(row_labels)} names, but the curves are for rows "
            f"{listing(rows)}. Give one name for each row of X."
        )
    ax = _new_axes() if ax is None else ax

    lines, names = [], []
    colours: dict[Any, Any] = {}
    for (row, cause), curve in keyed.sort_values("time").groupby(["row", "cause"]):
        # Colour tells causes apart if there are several, and otherwise rows.
        hue, dashes = (cause, rows.index(row)) if len(causes) > 1 else (row, 0)
        line = _draw(ax, curve, colours.get(hue), _LINE_STYLES[dashes % len(_LINE_STYLES)])
        colours[hue] = line.get_color()
        parts = [_cause_name(cause)] if "cause" in curves else []
        if row_labels is not None or len(rows) > 1:
            parts.append(f"row {row}" if row_labels is None else str(row_labels[row]))
        if parts:
            lines.append(line)
            names.append(", ".join(parts))
            line.set_label(names[-1])

    along = curves.attrs.get("along", "time")
    ax.set_xlabel("Time" if along == "time" else along, parse_math=False)
    ax.set_ylabel(_AXIS_LABELS.get(curves.attrs.get("kind", ""), "Estimate"))
    if lines:
        # Set afterwards, since matplotlib hides labels that start with "_" and typesets "$".
        legend = ax.legend(lines, ["curve"] * len(lines), frameon=False)
        for text, name in zip(legend.get_texts(), names, strict=True):
            text.set(text=name, parse_math=False, usetex=False)
    return ax


def _cause_name(cause: Any) -> str:
    return cause if isinstance(cause, str) else f"cause {cause}"


def _draw(ax: "Axes", curve: pd.DataFrame, colour: Any, style: str) -> Any:
    (line,) = ax.step(curve["time"], curve["estimate"], where="post", color=colour, linestyle=style)
    for lower, upper, opacity in _SHADINGS:
        if lower in curve and upper in curve:
            limits = (curve["time"], curve[lower], curve[upper])
            ax.fill_between(
                *limits, step="post", color=line.get_color(), alpha=opacity, linewidth=0
            )
    return line


def _new_axes() -> "Axes":
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError(
            "Plots need matplotlib. Install the `plot` extra of sksurvmiss: "
            'pip install ".[plot]" in a clone.'
        ) from error
    return pyplot.subplots(layout="constrained")[1]
