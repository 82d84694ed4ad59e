"""Plots. They need matplotlib, which is imported only when one is drawn."""

from ._checks import plot_balance, plot_calibration, plot_imputations, plot_residuals, plot_weights
from ._curves import plot_curves, plot_effects
from ._effects import plot_contrast, plot_focused, plot_sensitivity
from ._fit import plot_fit
from ._forest import plot_forest
from ._prediction import plot_net_benefit, plot_optimism, plot_path, plot_validation

__all__ = [
    "plot_balance",
    "plot_calibration",
    "plot_contrast",
    "plot_curves",
    "plot_effects",
    "plot_fit",
    "plot_focused",
    "plot_forest",
    "plot_imputations",
    "plot_net_benefit",
    "plot_optimism",
    "plot_path",
    "plot_residuals",
    "plot_sensitivity",
    "plot_validation",
    "plot_weights",
]
