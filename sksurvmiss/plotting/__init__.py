"""Plots. They need matplotlib, which is imported only when one is drawn."""

from ._checks import plot_residuals, plot_weights
from ._curves import plot_curves, plot_effects
from ._effects import plot_forest, plot_sensitivity
from ._focused import plot_focused
from ._imputations import plot_imputations

__all__ = [
    "plot_curves",
    "plot_effects",
    "plot_focused",
    "plot_forest",
    "plot_imputations",
    "plot_residuals",
    "plot_sensitivity",
    "plot_weights",
]
