"""Making axes, and writing the user's names on them as plain text."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.axes import Axes

PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}


def plain_legend(ax: "Axes", handles: Sequence[Any], names: Sequence[str]) -> None:
    """Set the names afterwards, since matplotlib hides those that start with "_"."""
    legend = ax.legend(handles, ["name"] * len(handles), framealpha=0.85)
    for text, name in zip(legend.get_texts(), names, strict=True):
        text.set(text=name, **PLAIN)


def axes_or_new(ax: "Axes | None") -> "Axes":
    """Return the user's axes, or those of a new figure."""
    return new_axes(1)[0] if ax is None else ax


def new_axes(count: int, across: int = 3, panel: tuple[float, float] = (3.6, 3.2)) -> "list[Axes]":
    """Make a figure with this many panels."""
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError(
            "Plots need matplotlib. Install the `plot` extra of sksurvmiss: "
            'pip install ".[plot]" in a clone.'
        ) from error
    n_columns = min(count, across)
    n_rows = -(-count // n_columns)
    size = None if count == 1 else (panel[0] * n_columns, panel[1] * n_rows)
    figure = pyplot.figure(figsize=size, layout="constrained")
    return [figure.add_subplot(n_rows, n_columns, at + 1) for at in range(count)]


def cause_name(cause: Any) -> str:
    """Name a cause in a legend. A failed fit's row can have made a number a float."""
    return cause if isinstance(cause, str) else f"cause {cause:g}"


def log_axis(ax: "Axes", which: str) -> None:
    """Put ratios on a log scale, with plain numbers at the ticks."""
    from matplotlib import ticker

    ax.set(**{f"{which}scale": "log"})
    axis = ax.xaxis if which == "x" else ax.yaxis
    low, high = sorted(axis.get_view_interval())
    wide = ticker.LogLocator(subs=(1, 2, 5) if high < 1000 * low else (1,))
    axis.set_major_locator(wide if high > 5 * low else ticker.MaxNLocator(7, steps=[1, 2, 5, 10]))
    axis.set_major_formatter("{x:g}")
    axis.set_minor_locator(ticker.NullLocator())
