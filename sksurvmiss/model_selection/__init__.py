"""Tools for choosing between models."""

from ..core._folds import SurvivalKFold
from ._focus import CumulativeHazard, HazardRatio, LinearCombination, Survival
from ._focused import FocusedSelector
from ._importance import column_importance

__all__ = [
    "CumulativeHazard",
    "FocusedSelector",
    "HazardRatio",
    "LinearCombination",
    "Survival",
    "SurvivalKFold",
    "column_importance",
]
