"""Plots. They need matplotlib, which is imported only when one is drawn."""

from ._curves import plot_curves, plot_effects
from ._focused import plot_focused

__all__ = ["plot_curves", "plot_effects", "plot_focused"]
