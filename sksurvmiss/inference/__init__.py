"""From influence to tables, tests, curves and bands. Nothing here knows an estimator."""

from ._curves import predict_curves
from ._residual_test import CauseModelTest

__all__ = ["CauseModelTest", "predict_curves"]
