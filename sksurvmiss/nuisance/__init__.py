"""Plug-ins: learners, smoothers and noise models. Nothing here knows a survival model."""

from .._notes import SmootherWarning
from ._kernel import KernelClassifier, KernelRegressor
from ._log_time import LogTimeRegression
from ._noise_models import KnownNoise, Reliability, Replicates, ValidationSample
from ._reduction import LinearIndex, SlicedInverseRegression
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
