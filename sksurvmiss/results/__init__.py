"""What is asked of any fitted model."""

from ..reporting._rendering import report
from ._contrast import contrast
from ._curves import predict_curves, predict_quantiles
from ._standardize import standardize

__all__ = ["contrast", "predict_curves", "predict_quantiles", "report", "standardize"]
