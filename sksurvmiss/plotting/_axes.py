"""Making axes, and finding room for the text around them. Lengths are in points."""

import textwrap
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from .._types import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_PAD, _TICKS_AND_LABEL = 4, 36

PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}  # text that is not read as TeX


def require_matplotlib() -> None:
    """Say how to get matplotlib, if it is absent."""
    try:
        from matplotlib import figure  # noqa: F401
    except ImportError as error:
        raise ImportError(
            "Plots need matplotlib. Install the `plot` extra of sksurvmiss: "
            'pip install ".[plot]" in a clone.'
        ) from error


@contextmanager
def canvas(
    given: Any, count: int = 1, across: int = 1, panel: tuple[float, float] | None = None
) -> "Iterator[list[Axes]]":
    """Yield the `given` axes, or `count` new ones of `panel` inches; then fit what was drawn.

    A new figure grows to hold what hangs beneath. The user's keeps its size, so the axes shrink.
    """
    require_matplotlib()
    if given is not None:
        yield (axes := list(np.ravel(given)))
        for ax in axes:
            if _shrink(ax):
                _shrink(ax)  # smaller axes can get other ticks, with wider labels
        return
    from matplotlib import pyplot

    n_columns = min(count, across)
    n_rows = -(-count // n_columns)
    size = panel and (panel[0] * n_columns, panel[1] * n_rows)
    figure = pyplot.figure(figsize=size, layout="constrained")
    axes = [figure.add_subplot(n_rows, n_columns, at + 1) for at in range(count)]
    for ax in axes:
        ax.spines[["top", "right"]].set_visible(False)
    yield axes
    figure.align_ylabels()
    extra = max(map(depth, axes[-n_columns:])) - _TICKS_AND_LABEL
    figure.set_size_inches(figure.get_size_inches() + np.array([0, max(extra, 0) / 72]))


@contextmanager
def stack(given: "Axes | None", count: int) -> "Iterator[list[Axes]]":
    """Yield a `canvas` whose panels lie one above another, and share the last one's x axis."""
    with canvas(given, count, panel=(6.0, 4.0 if count == 1 else 2.2)) as axes:
        for ax in axes[:-1]:
            ax.sharex(axes[-1])
            ax.tick_params(labelbottom=False)
        yield axes


def depth(ax: "Axes") -> float:
    """Measure how far the labels, and all else so far, reach beneath the axes."""
    outer: Any = ax.get_tightbbox()
    return (ax.bbox.y0 - outer.y0) * 72 / ax.figure.dpi


def room(ax: "Axes") -> tuple[float, float]:
    """Give the width and height that the axes and their surroundings may take."""
    low, high = _cell(ax)
    if _is_managed(ax):  # then the grid is spread over the whole figure
        corners = np.vstack([place.get_points() for place in _places(ax)])
        low, high = _place(ax).get_points() / np.ptp(corners, axis=0)
    width, height = (high - low) * ax.figure.bbox.size * 72 / ax.figure.dpi
    return width, height


def inner_width(ax: "Axes") -> float:
    """Give a width that the axes will have at least, once they are laid out."""
    width = room(ax)[0]
    return max(min(width - 75, 0.7 * width), 0.3 * width)


def _place(ax: "Axes") -> Any:
    spec: Any = ax.get_subplotspec()
    return spec.get_position(ax.figure) if spec else ax.get_position(original=True)


def _places(ax: "Axes") -> list[Any]:
    return [_place(other) for other in ax.figure.axes if other.figure is ax.figure]


def _is_managed(ax: "Axes") -> bool:
    """Tell whether a layout engine makes room around the axes."""
    from matplotlib.layout_engine import ConstrainedLayoutEngine, TightLayoutEngine

    figure: Any = ax.figure
    has_engine = isinstance(figure.get_layout_engine(), ConstrainedLayoutEngine | TightLayoutEngine)
    return has_engine and ax.get_subplotspec() is not None


def _cell(ax: "Axes") -> tuple[Any, Any]:
    """Return the lower left and upper right corners of the axes' share of the figure, from 0 to 1.

    A gap belongs to the axes right of or above it.
    """
    place, low, high = _place(ax), np.zeros(2), np.ones(2)
    for other in _places(ax):
        low = np.where(other.max <= place.min + 1e-9, np.maximum(low, other.max), low)
        high = np.where(other.min >= place.max - 1e-9, place.max, high)
    return low, high


@dataclass(eq=False)
class _Inset:
    """Places axes inside their own position. A new position would not survive `tight_layout`."""

    ax: "Axes"
    margins: Array  # (2, 2): left and bottom, then right and top, in inches

    def __call__(self, ax: Any, renderer: Any) -> Any:
        place = ax.get_position(original=True)
        before, after = self.margins * ax.figure.dpi / ax.figure.bbox.size
        size = np.maximum(place.size - before - after, np.multiply(0.15, place.size))
        return place.from_bounds(*(place.max - after - size), *size)

    def get_subplotspec(self) -> Any:
        """Tell `tight_layout` where the axes belong."""
        return self.ax.get_subplotspec()


def _shrink(ax: "Axes") -> bool:
    """Shrink axes until their labels fit the cell, if no layout engine will. Tell if they moved."""
    locator: Any = ax.get_axes_locator()
    inset = locator or _Inset(ax, np.zeros((2, 2)))
    if _is_managed(ax) or not isinstance(inset, _Inset):
        return False
    figure: Any = ax.figure
    outer: Any = ax.get_tightbbox()
    outer = outer.padded(_PAD * figure.dpi / 72).transformed(figure.transSubfigure.inverted())
    low, high = _cell(ax)
    excess = np.maximum([low - outer.min, outer.max - high], 0)
    if excess.any():
        inset.margins += excess * figure.bbox.size / figure.dpi
        ax.set_axes_locator(inset)
    return bool(excess.any())


def literal(text: str) -> str:
    """Escape dollar signs. Legends and ticks are rebuilt from strings, which loses `PLAIN`."""
    from matplotlib import rcParams

    return text.replace("$", r"\$") if rcParams["text.parse_math"] else text


def name_artist(artist: Any, name: str) -> None:
    """Label a line for any legend that the user draws, which would hide a name starting "_"."""
    artist.set_label(" " * name.startswith("_") + literal(name))


def cause_name(cause: Any) -> str:
    """Name a cause in a legend. A failed fit's row can have made a number a float."""
    return cause if isinstance(cause, str) else f"cause {cause:.15g}"


def points(size: Any) -> float:
    """Turn a font size such as "small" into a number."""
    from matplotlib.font_manager import FontProperties

    return FontProperties(size=size).get_size_in_points()


def width_of(text: str, size: Any, weight: str = "normal") -> float:
    """Measure the longest line, with a little to spare for a renderer's rounding."""
    from matplotlib.font_manager import FontProperties
    from matplotlib.textpath import text_to_path

    font = FontProperties(size=size, weight=weight)
    measure = text_to_path.get_text_width_height_descent
    return 1.04 * max(measure(line, font, ismath=False)[0] for line in text.split("\n"))


def wrap(text: str, width: float, size: Any, weight: str = "normal") -> str:
    """Break a text into lines no wider than this."""
    wrapped, letters = text, len(text)
    while letters > 4 and (found := width_of(wrapped, size, weight)) > width:
        longest = max(map(len, wrapped.split("\n")))
        letters = max(min(letters - 1, int(longest * width / found) + 1), 4)
        wrapped = textwrap.fill(text, letters)
    return wrapped


def label_axes(ax: "Axes", x: str = "", y: str = "", title: str = "") -> None:
    """Write those of the labels that are given."""
    size = ax.xaxis.label.get_fontsize()
    if x:
        ax.set_xlabel(wrap(x, inner_width(ax), size), **PLAIN)
    if y:
        ax.set_ylabel(wrap(y, max(0.85 * room(ax)[1], 9 * points(size)), size), **PLAIN)
    if title:
        ax.set_title(wrap(title, inner_width(ax), size), fontsize=size, **PLAIN)


def label_levels(ax: "Axes", levels: Sequence[str]) -> None:
    """Name the places 0, 1, ... of the x axis; upright, if a word is too wide for its place."""
    slot = 0.9 * inner_width(ax) / len(levels)
    fits = all(width_of(word, "medium") <= slot for level in levels for word in level.split())
    names = [wrap(level, slot if fits else 0.3 * room(ax)[1], "medium") for level in levels]
    names = list(map(literal, names))
    ax.set_xticks(range(len(levels)), names, rotation=0 if fits else 90, usetex=False)
    ax.set_xlim(-0.5, len(levels) - 0.5)


def plain_legend(
    ax: "Axes",
    handles: Sequence[Any],
    names: Sequence[str],
    span: tuple[float, float] | None = None,
) -> None:
    """Put a legend beneath all else, where it hides no data and no title can meet it.

    `span` is where it starts, from the axes' left edge, and its width. By default it is centred.
    """
    from matplotlib.transforms import offset_copy

    if (earlier := ax.get_legend()) is not None:
        earlier.remove()
    for handle, name in zip(handles, names, strict=True):
        name_artist(handle, name)
    (start, width), em = span or (0, inner_width(ax)), points("small")
    names = [wrap(name, width - 3 * em, em) for name in names]
    widths = [width_of(name, em) + 4 * em for name in names]
    most = len(names) if sum(widths) <= width + em else max(int((width + em) / max(widths)), 1)
    n_rows = -(-len(names) // most)
    figure: Any = ax.figure
    legend = ax.legend(
        handles,
        ["name"] * len(handles),
        loc="upper left" if span else "upper center",
        bbox_to_anchor=(0 if span else 0.5, 0),
        bbox_transform=offset_copy(ax.transAxes, figure, start, -depth(ax) - 0.8 * em, "points"),
        ncols=-(-len(names) // n_rows),
        fontsize=em,
        frameon=False,
        borderpad=0,
        borderaxespad=0,
        columnspacing=1.4,
        handlelength=2,
        handletextpad=0.6,
        labelspacing=0.3,
    )
    # Set afterwards, since matplotlib hides names that start with "_".
    for text, name in zip(legend.get_texts(), names, strict=True):
        text.set(text=literal(name), usetex=False)
