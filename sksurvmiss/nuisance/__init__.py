"""Models of what is missing, and the pseudo-data that they yield."""

from .._checks import SmootherWarning
from ._index import LinearIndex
from ._kernel import KernelClassifier, KernelRegressor
from ._log_time import LogTimeRegression
from ._noise_models import KnownNoise, Reliability, Replicates, ValidationSample
from ._sir import SlicedInverseRegression
from ._spline import SplineLogisticRegression

__all__ = [
    "KernelClassifier",
    "KernelRegressor",
    "KnownNoise",
    "LinearIndex",
    "LogTimeRegression",
    "Reliability",
    "Replicates",
    "SlicedInverseRegression",
    "SmootherWarning",
    "SplineLogisticRegression",
    "ValidationSample",
]
