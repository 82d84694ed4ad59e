"""Models of what is missing, and the pseudo-data that they yield."""

from ._spline import SplineLogisticRegression

__all__ = ["SplineLogisticRegression"]
