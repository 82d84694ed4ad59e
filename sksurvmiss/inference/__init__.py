"""From influence to tables, tests, curves and bands. Nothing here knows an estimator."""

from ._curves import predict_curves
from ._effect_test import EffectTest
from ._residual_test import CauseModelTest

__all__ = ["CauseModelTest", "EffectTest", "predict_curves"]
