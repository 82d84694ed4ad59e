"""Tools for choosing between models."""

from ._split import SurvivalKFold

__all__ = ["SurvivalKFold"]
